"""Stokes flow in a periodic cell, as a sum of flows that the layer gives with a uniform flow added."""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.problem import Problem
from parinsefiem.method.solvers.solution import Solution


class CellDrive:
    """Each such flow has a mean velocity and a drive of its own. All methods are collective."""

    def __init__(self, equations: Equations, response: Callable[[complex], Solution]) -> None:
        self._equations = equations
        self._responses = [response(way) for way in (1, 1j)]
        conditions, time = equations.conditions, equations.stage.start
        measured = [
            self._measured(response, conditions.solved(time, response) - conditions.velocity(time))
            for response in self._responses
        ]
        self._means, self._drives = np.transpose(measured, (1, 2, 0))

    def _measured(self, solution: Solution, walls: Array) -> Array:
        """Return the mean velocity and the drive over the viscosity, (2, 2)."""
        mean = self._equations.mean_flow.mean(solution, walls)
        return as_pairs(np.array([mean, solution.stress.far_gradient.uniform]))

    @property
    def permeability(self) -> Array:
        return self._means @ np.linalg.inv(self._drives) / self._equations.problem.domain.measure.inertia

    def driven(self, solution: Solution, walls: Array, time: float) -> Solution:
        """Add the flow that gives the case's mean velocity where that is held, and else its force."""
        equations = self._equations
        kind = equations.problem.kind
        wanted = np.array(
            [kind.through_at(time), equations.force.uniform(time) / equations.problem.viscosity]
        )
        misses = as_pairs(wanted) - self._measured(solution, walls)
        is_held = np.isin([1, 1j], kind.ways) & bool(kind.through)
        matrix = np.where(is_held[:, None], self._means, self._drives)
        amounts = np.linalg.solve(matrix, np.where(is_held, *misses))
        return Solution.combination([1, *amounts], [solution, *self._responses])


def has_permeability(problem: Problem) -> bool:
    """Return whether it is Stokes flow through the fixed bodies of a cell."""
    is_linear = not (problem.convection or problem.effects.stirs)
    return bool(problem.kind.has_permeability and problem.walls and is_linear and not problem.effects.free)
