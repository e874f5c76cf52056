"""One direction of the grid: its points, and the sizes of its cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from parinsefiem.base.arrays import Array

SPLINE_DEGREE = 9  # of the position as a function of the index
TABLE_STEPS = 8  # in each cell, of the table that inverts it


@dataclass(frozen=True, eq=False)
class Axis:
    """`sizes` are the positions' derivative by the index, and are smooth in it.

    `period` is the fluid's, or zero. An axis of an unbounded fluid has `cores`: the ranges of indices around
    the bodies. Beyond them it reaches far away, and short waves are damped.
    """

    points: Array
    sizes: Array
    period: float = 0.0
    cores: tuple[tuple[int, int], ...] = ()

    @classmethod
    def uniform(cls, first: float, size: float, count: int, is_periodic: bool = False) -> "Axis":
        return cls(first + size * np.arange(count), np.full(count, size), size * count * is_periodic)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def finest(self) -> float:
        return float(self.sizes.min())

    @cached_property
    def is_uniform(self) -> bool:
        return bool(self.sizes.max() == self.finest)

    @property
    def inner(self) -> slice:
        """The indices from the first core to the last, or else all of them."""
        return slice(self.cores[0][0], self.cores[-1][1]) if self.cores else slice(0, len(self))

    @cached_property
    def beyond_cores(self) -> Array:
        """How many cells each point is from the nearest core. It is zero if there are none."""
        index = np.arange(len(self))
        distances = [np.maximum(start - index, index - stop + 1) for start, stop in self.cores]
        return np.maximum(np.min(distances, axis=0), 0) if distances else 0 * index

    def at(self, indices: Array) -> Array:
        """Return the positions of whole indices, which may be beyond its ends."""
        turns, within = np.divmod(indices, len(self))
        if self.period:
            return self.points[within] + self.period * turns
        nearest = np.clip(indices, 0, len(self) - 1)
        return self.points[nearest] + (indices - nearest) * self.sizes[nearest]

    @cached_property
    def _inverse(self) -> "scipy.interpolate.CubicHermiteSpline":
        spare = 4 * SPLINE_DEGREE * bool(self.period)
        index = np.arange(-spare, len(self) + spare)
        position = scipy.interpolate.make_interp_spline(index, self.at(index), SPLINE_DEGREE)
        table = np.linspace(index[0], index[-1], TABLE_STEPS * (len(index) - 1) + 1)
        return scipy.interpolate.CubicHermiteSpline(position(table), table, 1 / position(table, 1))

    def in_cells(self, places: Array) -> Array:
        """Return positions as indices, with fractions."""
        first = self.points[0]
        if self.is_uniform:
            return (places - first) / self.finest
        if self.period:
            turns, within = np.divmod(places - first, self.period)
            return self._inverse(first + within) + len(self) * turns
        return self._inverse(np.clip(places, first, self.points[-1]))

    def size_at(self, places: Array) -> Array:
        return np.interp(places, self.points, self.sizes, period=self.period or None)

    def between(self, low: float, high: float) -> Array:
        """Return the indices of the points from `low` to `high`, images included."""
        ends = np.array([low, high])
        turns = np.floor((ends - self.points[0]) / self.period) if self.period else np.zeros(2)
        first, end = np.searchsorted(self.points, ends - turns * self.period) + len(self) * turns.astype(int)
        return np.arange(first, end)
