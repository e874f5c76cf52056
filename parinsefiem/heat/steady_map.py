"""A scalar's part of the steady map: R = T − τu·∇T + τ · source, and then a solve."""

import numpy as np

from parinsefiem.base.arrays import Array

from .diffusion.solution import ScalarSolution
from .scalar_equation import ScalarEquation, convected


class ScalarMap:
    """A vector starts with this rank's points of the fluid, of which there are `in_fluid`."""

    def __init__(self, equation: ScalarEquation, time: float) -> None:
        self.equation, self.time, self.mask = equation, time, equation.solver.mask
        self.size = self.in_fluid = int(self.mask.sum())
        source = equation.source(0, time)
        self.sources = np.zeros(self.size) if source is None else equation.substep * source[0][self.mask]

    def spread(self, vector: Array) -> Array:
        """Return the field of a vector, (1, rows, nx)."""
        field = np.zeros((1, *self.mask.shape))
        field[0][self.mask] = vector[: self.in_fluid]
        return field

    def carried(self, velocity: Array, fields: Array) -> Array:
        """Return the vector of −τu·∇T, from the fluid's fields."""
        return -self.equation.substep * convected(velocity, fields)[0][self.mask]

    def right_side(self, solution: ScalarSolution, velocity: Array) -> Array:
        """Return R without the source."""
        return solution.fields[0][0][self.mask] + self.carried(velocity, solution.fields[0])

    def solve(self, right_side: Array, entering: Array) -> ScalarSolution:
        """The source is added to R. Collective."""
        return self.equation.solve([self.spread(right_side + self.sources)], self.time, entering)

    def response(self, change: Array) -> ScalarSolution:
        """Collective."""
        return self.equation.response([self.spread(change)])
