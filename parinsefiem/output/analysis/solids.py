"""The solids of a snapshot, as triangles with the scalars at their corners."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs, cross

ON_A_FACE = 0.1  # of a triangle's size: the triangles follow a curved face only by chords


@dataclass(frozen=True)
class Solids:
    """`points` are (n, 2) and `triangles` (m, 3). By point, `solid` has the number among the `names`.

    `scalars` has the values by point. They are NaN in a solid that does not conduct that scalar.
    """

    names: Sequence[str]
    points: Array
    triangles: Array
    solid: Array
    scalars: dict[str, Array]

    @classmethod
    def of(cls, names: Sequence[str], arrays: Mapping[str, Any], scalars: Sequence[str]) -> "Solids":
        """Make them from the arrays of a snapshot's group."""
        points, triangles, solid = (arrays[name][()] for name in ("points", "triangles", "solid"))
        return cls(names, points, triangles, solid, {name: arrays[f"scalars/{name}"][()] for name in scalars})

    @cached_property
    def edges(self) -> Array:
        """The sides that only one triangle has, (k, 2). They outline the solids."""
        sides = np.sort(self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        distinct, counts = np.unique(sides, axis=0, return_counts=True)
        return distinct[counts == 1]

    def at(self, points: Array) -> dict[str, Array]:
        """Return each scalar at complex points, by linear interpolation. It is NaN outside the solids."""
        tree = shapely.STRtree(shapely.polygons(self.points[self.triangles]))
        nearest = self.triangles[tree.nearest(shapely.points(as_pairs(points)))]
        corners = self.points[nearest] @ [1, 1j]
        weights = cross(np.roll(corners, 1, 1) - points[:, None], np.roll(corners, 2, 1) - points[:, None])
        weights /= weights.sum(axis=1, keepdims=True)
        weights[weights.min(axis=1) < -ON_A_FACE] = np.nan
        return {name: (values[nearest] * weights).sum(axis=1) for name, values in self.scalars.items()}

    def repeated(self, period: Sequence[float], window: Sequence[float]) -> "Solids":
        """Return them with all their periodic images that reach into [x0, x1, y0, y1]."""
        x, y = (
            length * np.arange(np.ceil((low - own.max()) / length), np.floor((high - own.min()) / length) + 1)
            if length
            else np.zeros(1)
            for length, own, low, high in zip(period, self.points.T, window[::2], window[1::2])
        )
        shifts = as_pairs((x + 1j * y[:, None]).ravel()) if len(x) and len(y) else np.zeros((1, 2))
        return replace(
            self,
            points=(self.points + shifts[:, None]).reshape(-1, 2),
            triangles=(self.triangles + len(self.points) * np.arange(len(shifts))[:, None, None]).reshape(
                -1, 3
            ),
            solid=np.tile(self.solid, len(shifts)),
            scalars={name: np.tile(values, len(shifts)) for name, values in self.scalars.items()},
        )
