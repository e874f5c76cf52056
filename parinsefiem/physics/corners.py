"""A wall's velocity at corners that are meant as sharp."""

from typing import Any

import numpy as np

from ..arrays import Array, as_pairs, dot
from ..geometry.panels import tree_of
from .fields import Field

TIGHT = 1e-6  # of the speed: a side with less across it lets nothing through


class Sealed:
    """A `Field` that crosses a corner only if it crosses a side of it.

    A lid given as `where(y > 0.499, 1, 0)` would otherwise blow through the top of a cavity's sides, and that
    changes the whole flow by 1%. `corners` are as in `geometry.rounded`.
    """

    def __init__(self, field: Field, corners: Array, side: int) -> None:
        self._field, self._corners = field, corners[0]
        self.key, self.steady, self.uniform, self.zero = field.key, field.steady, False, field.zero
        self._ends = corners[1:3].ravel(), 1j * side * corners[3:].ravel(), corners[3:].ravel()
        self._reach = np.abs(corners[1:3] - corners[0]).min(axis=0)
        self._nearest = tree_of(self._corners)

    def _sealed(self, values: Array, at_ends: Array, points: Array, normals: Any) -> Array:
        across, speeds = (
            np.abs(part).reshape(*at_ends.shape[:-1], 2, -1).max(axis=-2)
            for part in (dot(at_ends, self._ends[1]), at_ends)
        )
        distances, corner = self._nearest.query(as_pairs(points))
        shut = (across <= TIGHT * speeds)[..., corner] & (distances < self._reach[corner])
        return values - shut * dot(values, normals) * normals

    def __call__(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        at_ends = self._field(self._ends[0], time, *self._ends[1:])
        return self._sealed(self._field(points, time, normals, tangents), at_ends, points, normals)

    def checked(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        at_ends = self._field(self._ends[0], time, *self._ends[1:])
        return self._sealed(self._field.checked(points, time, normals, tangents), at_ends, points, normals)

    def over_time(self, points: Array, times: Array, normals: Any = 0j, tangents: Any = 0j) -> Array:
        return self._field.over_time(points, times, normals, tangents)

    def bounds(self, points: Array, spans: Array, normals: Any = 0j, tangents: Any = 0j) -> Array | None:
        return self._field.bounds(points, spans, normals, tangents)
