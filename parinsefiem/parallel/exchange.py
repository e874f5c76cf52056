"""Moving scattered grid values between the slabs that own them and the ranks that work on them."""

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from .world import World


@kernel("void(REAL[:, :, ::1], u4[::1], REAL[:, ::1], i8)")
def _take(fields: Array, where: Array, values: Array, column: int) -> None:
    for k in range(len(fields)):
        field, out = fields[k].ravel(), values[:, column + k]
        for i in range(len(where)):
            out[i] = field[where[i]]


@kernel("void(REAL[:, :, ::1], u4[::1], REAL[:, ::1])")
def _add(fields: Array, where: Array, values: Array) -> None:
    for k in range(values.shape[1]):
        field = fields[k].ravel()
        for i in range(len(where)):
            field[where[i]] += values[i, k]


class Exchange:
    """A plan, made once, for one rank's list of points.

    Rank r owns the flat indices bounds[r]:bounds[r + 1]. `points` is sorted by owner and may be empty;
    several ranks may list one point. Fields have shape (components, rows, nx) and values (points,
    components).
    """

    def __init__(self, world: World, bounds: Array, points: Array) -> None:
        cuts = np.searchsorted(points, bounds)
        asked = world.trade([points[a:b] for a, b in zip(cuts, cuts[1:])])
        listed, served = np.diff(cuts), np.array([len(part) for part in asked])
        self._fetch, self._deliver = world.plan_swap(served, listed), world.plan_swap(listed, served)
        self._where = (np.concatenate(asked) - bounds[world.rank]).astype(np.uint32)

    def gather(self, *sets: Array) -> Array:
        """The values at this rank's points of some sets of equally many fields, side by side."""
        count = len(sets[0])
        values = np.empty((len(self._where), count * len(sets)), sets[0].dtype)
        for k, fields in enumerate(sets):
            _take(fields, self._where, values, count * k)
        return self._fetch(values)

    def add(self, values: Array, fields: Array) -> None:
        """Add values at this rank's points to the fields."""
        _add(fields, self._where, self._deliver(values))
