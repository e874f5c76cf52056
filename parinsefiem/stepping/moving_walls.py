"""The grid points beside walls that have a velocity: sliding or blowing ones, openings, and slip walls.

There a solve's own layer is still convected explicitly, with a gain of about −√c / 2 a step, for c = τU²/ν.
So within a few cells of such a wall the convection is extrapolated at second order, and keeps a share of its
last value. Both vanish with c, and so with the step. δω also passes through that wall, at the wall's
velocity.
"""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..compiled import inline
from ..geometry.cell import Nearby
from ..geometry.panels import ORDER
from ..stokes import ModifiedStokes

FADING, DEPTH = 4, 10  # cells: the width of the Gaussian by which both fade, and where they end


@inline
def lowering(c: float) -> float:
    """The share of the second-order extrapolation on the wall."""
    return min(2 * np.sqrt(c), 1.0)


@inline
def lag(c: float) -> float:
    """The share of the last step's convection on the wall."""
    return c / (1 + c)


class WallBand:
    """This rank's points within DEPTH cells of a node that may move: `fluid` ones, and `solid` ones.

    Each is a table of the row, the column, and the nearest node's place in `velocities`. Making one is
    collective.
    """

    def __init__(self, solver: ModifiedStokes, may_move: Array) -> None:
        """`may_move` marks nodes of the whole boundary."""
        grid, boundary, rows = solver.grid, solver.boundary, solver.rows
        places, nodes, cells = np.empty((0, 2), int), np.empty(0, int), np.empty(0)
        if may_move.any():
            at = np.round(grid.in_cells(boundary.points[may_move]))
            marks = np.zeros((grid.ny, grid.nx), bool)
            marks[at.imag.astype(int) % grid.ny, at.real.astype(int) % grid.nx] = True
            marks = marks.take(np.arange(rows.start - DEPTH, rows.stop + DEPTH), 0, mode="wrap")
            places = np.argwhere(ndimage.maximum_filter(marks, 2 * DEPTH + 1, mode="wrap")[DEPTH:-DEPTH])
            walls = Nearby(boundary.points, boundary.domain.cell, 2 * DEPTH * grid.spacing)
            distances, nodes, _ = walls.nearest(grid.x[places[:, 1]] + 1j * grid.y[rows][places[:, 0]])
            kept = may_move[nodes] & (distances < DEPTH * grid.spacing)
            places, nodes, cells = places[kept], nodes[kept], distances[kept] / grid.spacing
        self._halo, panels = solver.share.halo(np.unique(nodes // ORDER))
        numbers = np.zeros((boundary.panels, ORDER), int)
        numbers[panels] = np.arange(ORDER * len(panels)).reshape(-1, ORDER)
        table, in_fluid = np.column_stack([places, numbers.take(nodes)]), solver.mask[tuple(places.T)]
        self.fluid, self.solid, self.cells = table[in_fluid], table[~in_fluid], cells[in_fluid]
        self.fading = np.exp(-((self.cells / FADING) ** 2))
        self._walls: Array | None = None

    def velocities(self, walls: Array) -> Array:
        """From the velocity at this rank's nodes. Collective, unless it is the same array again."""
        if walls is not self._walls:
            self._walls, self._values = (
                walls,
                self._halo.start(walls.reshape(-1, ORDER)).finish().ravel().copy(),
            )
        return self._values
