"""Moving scattered grid values between the slabs that own them and the ranks that work on them."""

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from .world import World


@kernel("void(REAL[:, ::1], i8[::1], REAL[:, ::1])")
def _take(fields: Array, where: Array, values: Array) -> None:
    for k in range(values.shape[1]):
        for i in range(len(where)):
            values[i, k] = fields[k, where[i]]


@kernel("void(REAL[:, ::1], i8[::1], REAL[:, ::1])")
def _add(fields: Array, where: Array, values: Array) -> None:
    for k in range(values.shape[1]):
        for i in range(len(where)):
            fields[k, where[i]] += values[i, k]


class Exchange:
    """A plan, made once, for one rank's list of points.

    Rank r owns the flat indices bounds[r]:bounds[r + 1]. `points` is sorted and may be empty; several
    ranks may list one point. Fields have shape (components, ...) and values (points, components).
    """

    def __init__(self, world: World, bounds: Array, points: Array) -> None:
        self._world = world
        cuts = np.searchsorted(points, bounds)
        asked = world.trade([points[a:b] for a, b in zip(cuts, cuts[1:])])
        self._listed = np.diff(cuts)
        self._served = np.array([len(part) for part in asked])
        self._where = np.concatenate(asked).astype(np.int64) - bounds[world.rank]

    def gather(self, fields: Array) -> Array:
        """The values of the fields at this rank's points."""
        values = np.empty((len(self._where), len(fields)), fields.dtype)
        _take(fields.reshape(len(fields), fields[0].size), self._where, values)
        return self._world.swap(values, self._served, self._listed)

    def add(self, values: Array, fields: Array) -> None:
        """Add values at this rank's points to the fields."""
        received = self._world.swap(values, self._listed, self._served)
        _add(fields.reshape(len(fields), fields[0].size), self._where, received)
