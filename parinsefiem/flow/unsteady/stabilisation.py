"""What keeps a flow stable and its forces accurate when the layer of thickness 1/α is thinner than a cell.

There are three measures: the margins of `wall_margins`, an anchor for the extension, and a momentum balance.
None changes the order of a resolved flow.
"""

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.problem import Problem
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.stepping.tables import March
from parinsefiem.method.volume.extension import Anchor

# Up to this order of the extension, the momentum balance gives more accurate forces than the wall's stress,
# even on a fine grid.
LOW_ORDER = 5
MOST_THICKENINGS = 200


def needs_balance(problem: Problem, space: Discretization, march: March) -> bool:
    """Return whether a momentum balance beats the wall's stress.

    It always does for a free body, which would keep any error in its loads as momentum.
    """
    cell = march.alpha(problem.viscosity) * space.deepest  # in thicknesses of the layer
    # A step that follows the flow keeps the choice of the case's own.
    if march.scheme.implicit:
        cell *= (march.step / march.first) ** 0.5
    return cell > 1 or space.layout.degree <= LOW_ORDER or bool(problem.effects.free)


class Anchoring:
    """Keeps the `anchor` of a march's next solve."""

    def __init__(self, solver: Solver, viscosity: float) -> None:
        self.normals, self._viscosity = solver.local.normals, viscosity
        self._depths = solver.grid.depth_at(solver.local.points, self.normals)
        self._cell = solver.alpha * solver.grid.spacing  # in thicknesses of the layer
        self.anchor: Anchor | None = None

    @property
    def thickenings(self) -> int:
        """How many solves spread a layer over enough cells for the grid to carry it."""
        return int(np.clip(2 * self._cell * self._cell, 1, MOST_THICKENINGS))

    def hold(self, fields: Array, wall: Array) -> None:
        """Anchor the next solve to this velocity and its boundary data.

        Where fluid leaves, a layer thinner than a cell is better ignored than forced onto the grid.
        """
        if self.anchor and self.anchor.wall is wall:
            self.anchor = Anchor(fields[:2], wall, self.anchor.firmness)
            return
        self.anchor = Anchor(fields[:2], wall, self.firmness(wall))

    def firmness(self, wall: Array) -> Array:
        peclet = np.maximum(-dot(wall, self.normals), 0) * self._depths / self._viscosity
        return 1 / (1 + np.square(4 * peclet * peclet))
