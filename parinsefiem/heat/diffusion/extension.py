"""The extension of a scalar, which fades to each wall's own level and not to zero.

The window's error is in proportion to the step that it makes. On an insulated wall, a march would add that
error up. This extension is still linear, and keeps a constant exactly.

A level is the mean of the region's own values beside the wall. That of the fits would be wild after a jump in
the data, and would take the jump to the far end of the wall at once.
"""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.solvers.volume_solver import VolumeSolver

DEPTHS = np.arange(1, 5)  # cells from a wall, at which its level is read
# Not quite a half, so that rounding does not choose between two points beside a wall along the grid.
HALF = 0.4999


class LevelledExtension:
    """Making one and calling it are collective. `places` are the slab's points beside the walls, flat."""

    def __init__(self, volume: VolumeSolver, boundary: Boundary) -> None:
        self._volume, slabs, domain = volume, volume.slabs, boundary.domain
        self._world, self._count, grid = slabs.world, len(boundary.curves), slabs.grid
        volume.extend(ones := np.ones((1, *volume.mask.shape)).astype(volume.dtype))
        self._solid = np.flatnonzero(~volume.fitted)
        self._kept = ones.ravel()[self._solid].astype(float)  # by the window
        # A channel's two walls share one solid.
        solids = np.where(boundary.curve_of < len(domain.channel), 0, boundary.curve_of)
        self._owners = np.empty(0, int)
        if len(self._solid):
            points = grid.points(self._solid + grid.nx * slabs.rows.start)
            nearest = Nearby(boundary.points, domain.cell, abs(domain.cell.period) / 2).nearest(points)[1]
            self._owners = solids[nearest]

        inwards = grid.depth_at(boundary.points, boundary.normals) * boundary.normals
        cells = grid.in_cells(boundary.points[:, None] + DEPTHS * inwards[:, None])
        places = grid.flat(*(np.floor(part + HALF).astype(int) for part in (cells.real, cells.imag)))
        places -= grid.nx * slabs.rows.start
        is_read = (places >= 0) & (places < volume.fitted.size)
        is_read[is_read] = volume.fitted.ravel()[places[is_read]]
        nodes = np.nonzero(is_read)[0]
        self.places, self._read_for, self._weights = places[is_read], solids[nodes], boundary.weights[nodes]
        self._totals = self._sums(1.0) + 1e-300

    def _sums(self, values: Array | float) -> Array:
        return self._world.sum(np.bincount(self._read_for, self._weights * values, self._count).astype(float))

    def __call__(self, field: Array) -> None:
        """Overwrite the points outside the region, of a field (1, rows, nx)."""
        levels = self._sums(field.ravel()[self.places]) / self._totals
        self._volume.extend(field)
        field.ravel()[self._solid] += (1 - self._kept) * levels[self._owners]
