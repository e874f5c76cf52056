"""The grid points beside walls that have a velocity: sliding or blowing ones, openings, and slip walls.

There a solve's own layer is still convected explicitly, with a gain of about −√c / 2 a step, for c = τU²/ν.
So within a few cells of such a wall the convection is extrapolated at second order, and is blended with the
last step's, carried on at its own rate of change. A steady rise is then followed with no delay, and the error
is of second order in the step. δω also passes through that wall, at the wall's velocity.

The constants were found on ducts, boxes and discs, at cell Reynolds numbers up to 25 and Courant numbers up
to 6.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import compiled, inline
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.panels import ORDER
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes

# The band's depth in cells: the least and the most, and as it grows with the cells that cross the wall in a
# substep.
LEAST_DEPTH, MOST_DEPTH, BASE_DEPTH, DEPTH_PER_CELL = 8.5, 24.0, 5.0, 5.6
TREND = 0.5  # the last convection's rate of change follows at this share of the pace of the convection itself
LONG = 1.5  # cells in a substep
LAYER = 1.001  # cells, within which vorticity is taken for a solve's own layer
SLIDING = 0.5  # what a velocity along the wall counts for in the lag, against one across it
LOWERING, LAG, FOLLOWING, DEPTH, QUIET = range(5)  # the columns of a node's `rules`


@inline
def lag_steps(c: Any) -> Any:
    """Return the steps that the convection takes to follow a sudden change."""
    return np.minimum(c, 2 * np.sqrt(c))


@inline
def depth_for(crossing: float) -> float:
    return min(max(LEAST_DEPTH, BASE_DEPTH + DEPTH_PER_CELL * crossing), MOST_DEPTH)


@inline
def fading(cells: float, depth: float) -> float:
    """Return a weight that falls from 1 on the wall to 0 at this depth, much like a Gaussian."""
    rest = max(1 - (cells / depth) ** 2, 0.0)
    return (rest * rest * rest) ** 2


@compiled("f8[:, ::1](c16[::1], c16[::1], f8, f8[:, ::1], f8)")
def rules_for(velocity: Array, normals: Array, inertia: float, rates: Array, depth: float) -> Array:
    """Return five numbers for each node: the share of the second-order extrapolation on the wall, and that of
    the last convection; the share of a surprise that its rate takes up; the band's depth; and the cells
    within which the layer's own vorticity is no source of δω.

    `inertia` is τ/ν, and `rates` are τ over each node's cell: across the wall, and along it.
    """
    rules = np.empty((len(velocity), 5))
    for n in range(len(velocity)):
        turned = velocity[n] * normals[n].conjugate()
        across, along, rate = turned.real, turned.imag, rates[n, 0]
        rules[n, LOWERING] = min(2 * np.sqrt(inertia * (across * across + along * along)), 1.0)
        # In a short step the grid bounds the gain, and short waves that the lag holds back can grow.
        length = min(((rate * across) ** 2 + (rates[n, 1] * along) ** 2) / LONG**2, 1.0)
        c = inertia * (across * across + SLIDING * length * along * along)
        # Where fluid crosses, the extension's error feeds back too, up to a lag of the cell Reynolds number.
        cell = inertia / rate * abs(across)
        steps = max(lag_steps(c), min(3 * c, cell) if across > 0 else min(c, cell / 2))
        rules[n, LAG] = steps / (1 + steps)
        rules[n, FOLLOWING] = TREND * length / (1 + steps)
        rules[n, DEPTH] = min(depth_for(rate * abs(across)), depth)
        rules[n, QUIET] = LAYER if rules[n, LOWERING] > 0.5 else -1.0
    return rules


class WallBand:
    """This rank's points within `depth` cells of a node that may move: `fluid` ones, and `solid` ones.

    Each is a table of the row, the column, and the nearest node's place in `velocities` and `normals`.
    `cells` are the fluid ones' distances from it, and `sizes` the depth and the length of each node's cell.
    Making one is collective.
    """

    def __init__(self, solver: ModifiedStokes, may_move: Array, courant: float) -> None:
        """`may_move` marks nodes of the whole boundary.

        `courant` is the most that is expected in a substep.
        """
        grid, boundary, rows = solver.grid, solver.boundary, solver.rows
        self.depth = float(depth_for.py_func(courant))
        places = np.empty((0, 2), int)
        nodes = np.empty(0, int)
        cells = np.empty(0)
        if may_move.any():
            reach = int(self.depth) + 1
            at = np.round(grid.in_cells(boundary.points[may_move]))
            marks = np.zeros((grid.ny, grid.nx), bool)
            marks[at.imag.astype(int) % grid.ny, at.real.astype(int) % grid.nx] = True
            marks = marks.take(np.arange(rows.start - reach, rows.stop + reach), 0, mode="wrap")
            places = np.argwhere(ndimage.maximum_filter(marks, 2 * reach + 1, mode="wrap")[reach:-reach])
            walls = Nearby(grid.in_cells(boundary.points), grid.torus, 2 * reach)
            distances, nodes, _ = walls.nearest(places[:, 1] + 1j * (rows.start + places[:, 0]))
            kept = may_move[nodes] & (distances < self.depth)
            places = places[kept]
            nodes = nodes[kept]
            cells = distances[kept]
        self._halo, panels = solver.local.halo(np.unique(nodes // ORDER))
        numbers = np.zeros((boundary.panels, ORDER), int)
        numbers[panels] = np.arange(ORDER * len(panels)).reshape(-1, ORDER)
        table = np.column_stack([places, numbers.take(nodes)])
        in_fluid = solver.volume.fitted[tuple(places.T)]
        self.fluid, self.solid, self.cells = table[in_fluid], table[~in_fluid], cells[in_fluid]
        self.normals = boundary.normals.reshape(-1, ORDER)[panels].ravel()
        points = boundary.points.reshape(-1, ORDER)[panels].ravel()
        self.sizes = np.column_stack(
            [grid.depth_at(points, self.normals), grid.length_at(points, 1j * self.normals)]
        )

    def velocities(self, walls: Array) -> Array:
        """Return the velocity at the band's nodes, from that at this rank's. Collective."""
        return self._halo.start(walls.reshape(-1, ORDER)).finish().ravel().copy()
