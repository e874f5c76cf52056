"""The mean flow through a periodic cell, and the uniform force that drives it.

The mean needs no quadrature on the grid. Over the whole cell it is that of R, since the layer has none.
Inside a body the fields go on without divergence, and meet the wall at the data less the density; so what
they add there is an integral over the wall.
"""

import numpy as np

from ..arrays import Array, dot
from ..geometry.panels import Boundary
from ..stepping.combine import combine_solutions
from ..stokes import ModifiedStokes, Solution


def body_weights(boundary: Boundary) -> Array:
    """Times the velocity along the normals inside the bodies, these sum to its share of the cell's mean."""
    middles = boundary.integrals(boundary.points) / boundary.integrals(np.ones(1))
    return (boundary.points - middles[boundary.curve_of]) * boundary.weights / boundary.domain.cell.area


class Drive:
    """Means are integrals over the fluid, divided by the whole cell's area. All methods are collective."""

    def __init__(self, solver: ModifiedStokes) -> None:
        self._solver, self._weights = solver, solver.local.nodes.own(body_weights(solver.boundary))

    def mean(self, solution: Solution, walls: Array | float) -> complex:
        """Of the data on the walls, only what crosses them counts."""
        solver, grid = self._solver, self._solver.grid
        whole = solution.forcing.sum(axis=(1, 2), dtype=float) @ [1, 1j] / (grid.nx * grid.ny)
        inside = dot(walls - solution.stress.density, solver.local.normals) @ self._weights
        return complex(solver.world.sum(whole - inside) + solution.far[1, 0])

    def prepare(self, responses: list[Solution]) -> None:
        """For `held`: the solves for a uniform R along each axis, with no other data."""
        self._responses = responses
        self._inverse = np.linalg.inv(np.array([[self.mean(own, 0.0)] for own in responses]).view(float).T)

    def held(self, solution: Solution, walls: Array, mean: complex) -> Solution:
        """With the uniform force added that gives it this mean."""
        miss = mean - self.mean(solution, walls)
        return combine_solutions([1, *self._inverse @ [miss.real, miss.imag]], [solution, *self._responses])
