"""The uniform periodic grid, cut into slabs of rows."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Grid:
    """Points origin + spacing · (i + ij). A field has shape (ny, nx), and flat index j · nx + i.

    A `GradedGrid` is this only around the walls. So code that may reach farther goes through `in_cells`,
    `points` and the axes.
    """

    origin: complex
    spacing: float
    nx: int
    ny: int

    @classmethod
    def around(cls, box: tuple[complex, complex], spacing: float, margin: int) -> "Grid":
        """A grid with `margin` points to spare around a box, and sizes that suit the FFT.

        Its points are multiples of the spacing, so grids of related spacings share points.
        """
        first, sizes = [], []
        for values in (np.real(box), np.imag(box)):
            low = int(np.floor(values.min() / spacing + 1e-6))
            high = int(np.ceil(values.max() / spacing - 1e-6))
            sizes.append(_fast_size(high - low + 1 + 2 * margin))
            first.append(low - (sizes[-1] - (high - low)) // 2)
        return cls(spacing * complex(*first), spacing, *sizes)

    @property
    def x(self) -> Array:
        return self.origin.real + self.spacing * np.arange(self.nx)

    @property
    def y(self) -> Array:
        return self.origin.imag + self.spacing * np.arange(self.ny)

    def axes(self, origin: complex) -> tuple[Array, Array]:
        """x and y in the user's coordinates, of a domain with this origin."""
        return self.x + origin.real, self.y + origin.imag

    def in_cells(self, points: Array) -> Array:
        """Positions as column + i · row, with fractions."""
        return (points - self.origin) / self.spacing

    def points(self, indices: Array) -> Array:
        """The positions of flat indices."""
        return self.origin + self.spacing * (indices % self.nx + 1j * (indices // self.nx))

    def slab(self, rows: slice) -> Array:
        """The positions of whole rows, (rows, nx)."""
        return self.x + 1j * self.y[rows, None]

    def block(self, low: complex, high: complex) -> Array:
        """The flat indices of the points in a rectangle, in increasing order."""
        a, b = (low - self.origin) / self.spacing, (high - self.origin) / self.spacing
        columns = np.arange(max(int(np.ceil(a.real)), 0), min(int(np.floor(b.real)) + 1, self.nx))
        rows = np.arange(max(int(np.ceil(a.imag)), 0), min(int(np.floor(b.imag)) + 1, self.ny))
        return (rows[:, None] * self.nx + columns).ravel()


def _fast_size(least: int) -> int:
    """The next even number with no prime factor above 7."""
    return next(n for n in itertools.count(least + least % 2, 2) if 210**40 % n == 0)
