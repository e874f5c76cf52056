"""The grid: a tensor product of two axes, each uniform or graded. The transforms take it as periodic."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array, scaled
from parinsefiem.base.exceptions import CaseError
from parinsefiem.parallel.state import State

from .axis import Axis
from .cell import Cell

# Grid points along a leaf of the FMM. The first best balances the stored near field against the translations,
# and the others cost so many times more. A periodic cell must hold whole leaves.
LEAVES = {6: 1.0, 5: 1.03, 7: 1.03, 8: 1.08, 4: 1.12}
FEWEST_IN_A_PERIOD = 10
MOST_STRETCH = 0.1  # by which the sides of a cell may differ, and it still counts as square


@dataclass(frozen=True, eq=False)
class Grid:
    """A field has shape (ny, nx), and flat index j · nx + i.

    `spacing` is about the size of the finest cells. A rule for one place reads the cell there instead.
    In an unbounded fluid, `inertia` is a speed over the viscosity: it says how fast eddies cross the cells
    that cannot carry them.
    """

    across: Axis
    up: Axis
    spacing: float
    inertia: float = 0.0

    @classmethod
    def uniform(cls, origin: complex, spacing: float, nx: int, ny: int) -> "Grid":
        return cls(Axis.uniform(origin.real, spacing, nx), Axis.uniform(origin.imag, spacing, ny), spacing)

    @classmethod
    def around(cls, box: tuple[complex, complex], spacing: float, margin: int) -> "Grid":
        """Return a uniform grid with `margin` points to spare around a box, and sizes that suit the FFT.

        Its points are multiples of the spacing, so grids of related spacings share points.
        """
        first, sizes = [], []
        for values in (np.real(box), np.imag(box)):
            low = int(np.floor(values.min() / spacing + 1e-6))
            high = int(np.ceil(values.max() / spacing - 1e-6))
            sizes.append(fast_size(high - low + 1 + 2 * margin))
            first.append(low - (sizes[-1] - (high - low)) // 2)
        return cls.uniform(spacing * complex(*first), spacing, *sizes)

    @classmethod
    def filling(cls, cell: Cell, spacing: float) -> "Grid":
        """Return the cheapest uniform grid that fills a periodic cell, and is no coarser than this."""
        least = np.array([points_in(cell.period.real, spacing), points_in(cell.period.imag, spacing)])
        options = [(boxes_in(cell, least / leaf), leaf) for leaf in LEAVES]
        (_, counts), leaf = min(options, key=lambda option: option[0][0] * option[1] ** 2 * LEAVES[option[1]])
        nx, ny = leaf * counts[0], leaf * counts[1]
        width, height = cell.period.real / nx, cell.period.imag / ny
        across = Axis.uniform(cell.low.real + width / 2, width, nx, is_periodic=True)
        return cls(across, Axis.uniform(cell.low.imag + height / 2, height, ny, is_periodic=True), width)

    def save(self, state: State) -> None:
        origin = [self.origin.real, self.origin.imag]
        notes = state.notes["grid"] = {"origin": origin, "spacing": self.spacing, "shape": [self.ny, self.nx]}
        if self.is_lattice:
            notes |= {"rise": self.up.finest} if self.torus else {}
            return
        axes = self.across, self.up
        notes |= {"inertia": self.inertia, "periods": [axis.period for axis in axes]}
        notes["cores"] = [axis.cores for axis in axes]
        state.whole |= {f"axes/{k}": np.array([axis.points, axis.sizes]) for k, axis in enumerate(axes)}

    @classmethod
    def loaded(cls, notes: Mapping[str, Any], read: Callable[[str], Array]) -> "Grid":
        """Rebuild a grid from the notes that `save` made. `read` returns a stored array."""
        (x, y), spacing, (ny, nx) = notes["origin"], notes["spacing"], notes["shape"]
        is_periodic = "rise" in notes
        if "inertia" not in notes:
            up = Axis.uniform(y, notes.get("rise", spacing), ny, is_periodic)
            return cls(Axis.uniform(x, spacing, nx, is_periodic), up, spacing)
        axes = []
        for k in range(2):
            points, sizes = read(f"axes/{k}")
            if "cores" in notes:
                axes.append(Axis(points, sizes, notes["periods"][k], tuple(map(tuple, notes["cores"][k]))))
            elif k and is_periodic:  # up to version 4, only a stream's grid was graded, around one core
                axes.append(Axis(points, sizes, spacing * ny))
            else:
                core = np.flatnonzero(sizes == sizes.min()).tolist()
                axes.append(Axis(points, sizes, cores=((core[0], core[-1] + 1),)))
        return cls(axes[0], axes[1], spacing, notes["inertia"])

    @property
    def nx(self) -> int:
        return len(self.across)

    @property
    def ny(self) -> int:
        return len(self.up)

    @property
    def x(self) -> Array:
        return self.across.points

    @property
    def y(self) -> Array:
        return self.up.points

    @property
    def origin(self) -> complex:
        return complex(self.x[0], self.y[0])

    @property
    def steps(self) -> complex:
        """The least size of a cell in x, + i times that in y."""
        return complex(self.across.finest, self.up.finest)

    @property
    def relative_sizes(self) -> tuple[Array, Array]:
        """The cells' sizes along x and along y, over the spacing."""
        return self.across.sizes / self.spacing, self.up.sizes / self.spacing

    @cached_property
    def torus(self) -> Cell:
        """The fluid's periodic cell, in the units of `in_cells`."""
        along = complex(bool(self.across.period), bool(self.up.period))
        return Cell(-along / 2, complex(along.real * self.nx, along.imag * self.ny))

    @property
    def is_uniform(self) -> bool:
        return self.across.is_uniform and self.up.is_uniform

    @cached_property
    def leaf(self) -> int:
        """The points along a leaf of the FMM on a lattice. Zero on any other grid."""
        width, height, period = self.across.finest, self.up.finest, self.torus.period
        stretch = max(width / height, height / width) - 1
        if not (self.is_uniform and width == self.spacing and stretch <= MOST_STRETCH * bool(period)):
            return 0
        return next((leaf for leaf in LEAVES if period.real % leaf == period.imag % leaf == 0), 0)

    @property
    def is_lattice(self) -> bool:
        """Whether all its cells are squares of the spacing, or nearly so in a periodic cell."""
        return bool(self.leaf)

    def axes(self, origin: complex) -> tuple[Array, Array]:
        """Return x and y in the user's coordinates, of a domain with this origin."""
        return self.x + origin.real, self.y + origin.imag

    def in_cells(self, points: Array) -> Array:
        """Return positions as column + i · row, with fractions."""
        return self.across.in_cells(points.real) + 1j * self.up.in_cells(points.imag)

    def cell_at(self, points: Array) -> Array:
        """Return the cells' width + i · height at some points."""
        if self.is_lattice:
            return np.full(np.shape(points), self.spacing * (1 + 1j))
        return self.across.size_at(points.real) + 1j * self.up.size_at(points.imag)

    def depth_at(self, points: Array, normals: Array) -> Array:
        """Return the distance from walls with these normals that is one cell in the grid's indices."""
        if self.is_lattice:
            return np.full(np.shape(points), self.spacing)
        return np.abs(scaled(normals, self.cell_at(points)))

    def length_at(self, points: Array, ways: Array) -> Array:
        """Return how far one must go in these directions to cross one cell."""
        if self.is_lattice:
            return np.full(np.shape(points), self.spacing)
        cells = self.cell_at(points)
        return 1 / np.hypot(ways.real / cells.real, ways.imag / cells.imag)

    def integrals(self, fields: Array, rows: slice) -> Array:
        """Return the integrals of fields over whole rows, the solid included."""
        return fields @ self.across.sizes @ self.up.sizes[rows]

    def flat(self, columns: Array, rows: Array) -> Array:
        """Return indices, from columns and rows that may be a period away."""
        return rows % self.ny * self.nx + columns % self.nx

    def points(self, indices: Array) -> Array:
        """Return the positions of flat indices."""
        return self.x[indices % self.nx] + 1j * self.y[indices // self.nx]

    def slab(self, rows: slice) -> Array:
        """Return the positions of whole rows, (rows, nx)."""
        return self.x + 1j * self.y[rows, None]

    def block(self, low: complex, high: complex) -> tuple[Array, Array, Array]:
        """Return the rows, the columns and the positions of the points in a rectangle, images included."""
        columns, rows = self.across.between(low.real, high.real), self.up.between(low.imag, high.imag)
        return rows, columns, self.across.at(columns) + 1j * self.up.at(rows)[:, None]


def points_in(period: float, spacing: float) -> float:
    if period < FEWEST_IN_A_PERIOD * spacing * (1 - 1e-9):
        raise CaseError(
            f"grid.spacing: {spacing:g} is too coarse for a period of {period:g}, which needs "
            f"{FEWEST_IN_A_PERIOD} points or more"
        )
    return period / spacing


def boxes_in(cell: Cell, least: Array) -> tuple[float, tuple[int, int]]:
    """Return at least so many boxes across and up that fill a cell and are nearly square, and what they cost.

    Even numbers let the images share more of the FMM's tree, and small prime factors suit the FFT.
    """
    first = np.maximum(np.ceil(least - 1e-6).astype(int), 2)
    options = []
    for counts, sides in ((first, cell.period), (first[::-1], 1j * cell.period.conjugate())):
        for count in range(counts[0], counts[0] + 8):
            square = count * sides.imag / sides.real
            for other in range(max(counts[1], int(square) - 2), int(square) + 4):
                if (stretch := max(other / square, square / other) - 1) < MOST_STRETCH:
                    rough = sum(210**40 % n > 0 for n in (count, other))
                    cost = count * other * (1 + 2 * stretch + 0.03 * ((count | other) & 1) + 0.08 * rough)
                    options.append(
                        (round(cost, 6), (int(count), int(other))[:: 1 if counts is first else -1])
                    )
    return min(options)  # type: ignore[return-value]


def fast_size(least: int) -> int:
    """Return the next even number with no prime factor above 7."""
    return next(n for n in itertools.count(least + least % 2, 2) if 210**40 % n == 0)
