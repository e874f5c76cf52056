"""Fields on a slab with copies of the rows and columns around it, for stencils."""

import numpy as np

from ..arrays import Array
from ..compiled import bare
from ..geometry.slabs import Slabs
from ..lanes import LANES, padded
from ..parallel.exchange import Halo

MARGIN = LANES  # columns on each side


@bare
def wrap(values: Array, start: int, nx: int, reach: int) -> None:
    """Fill so many columns on each side of a row from its other end.

    `start` is the flat place of column 0.
    """
    for k in range(reach):
        values[start - 1 - k], values[start + nx + k] = values[start + nx - 1 - k], values[start + k]


class HaloFields:
    """`values` is (depth + rows + depth, count, width), in single precision. Column i is at MARGIN + i.

    The grid is taken as periodic. Making one is collective.
    """

    def __init__(self, slabs: Slabs, count: int, depth: int) -> None:
        grid, rows = slabs.grid, slabs.rows
        height, self.depth = rows.stop - rows.start, depth
        self.values = np.zeros((height + 2 * depth, count, padded(grid.nx) + 2 * MARGIN), np.float32)
        self.own = self.values[depth : depth + height]
        self._outer = np.r_[:depth, depth + height : 2 * depth + height][: 2 * depth * bool(height)]
        wanted, self._sources = np.unique((rows.start - depth + self._outer) % grid.ny, return_inverse=True)
        self._halo = Halo(slabs.world, slabs.bounds, wanted)
        self._rows = self.values.reshape(len(self.values), -1)
        self._own_rows = self._rows[depth : depth + height]

    def exchange(self) -> None:
        """Bring the rows around the slab up to date. Collective."""
        self._rows[self._outer] = self._halo.start(self._own_rows).finish()[self._sources]
