"""The extension of a scalar, which fades to each wall's own level and not to zero.

The window's error is in proportion to the step that it makes. On an insulated wall, a march would add that
error up. This extension is still linear, and keeps a constant exactly.
"""

import numpy as np

from ..arrays import Array
from ..geometry.cell import Nearby
from ..geometry.panels import Boundary
from .volume_solver import VolumeSolver


class LevelledExtension:
    """Making one and calling it are collective."""

    def __init__(self, volume: VolumeSolver, boundary: Boundary) -> None:
        self._volume, slabs, domain = volume, volume.slabs, boundary.domain
        self._world, self._count = slabs.world, len(boundary.curves)
        volume.extend(ones := np.ones((1, *volume.mask.shape)).astype(volume.dtype))
        self._solid = np.flatnonzero(~volume.fitted)
        self._kept = ones.ravel()[self._solid].astype(float)  # by the window
        self._owners = np.empty(0, int)
        if len(self._solid):
            points = slabs.grid.points(self._solid + slabs.grid.nx * slabs.rows.start)
            nearest = Nearby(boundary.points, domain.cell, abs(domain.cell.period) / 2).nearest(points)[1]
            self._owners = boundary.curve_of[nearest]
            self._owners[self._owners < len(domain.channel)] = 0  # those two walls share one solid
        self._weights = self._sums(self._kept) + 1e-300

    def _sums(self, values: Array) -> Array:
        return self._world.sum(np.bincount(self._owners, values, self._count).astype(float))

    def __call__(self, field: Array) -> None:
        """Overwrite the points outside the region, of a field (1, rows, nx)."""
        self._volume.extend(field)
        values = field.ravel()[self._solid]
        levels = self._sums(values) / self._weights
        field.ravel()[self._solid] = values + (1 - self._kept) * levels[self._owners]
