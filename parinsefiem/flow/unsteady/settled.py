"""Telling when a flow has become steady for good, so that a march need only step what it carries."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from parinsefiem.flow.equations import Equations
from parinsefiem.flow.problem import Problem
from parinsefiem.method.solvers.solution import Solution

from .features import SPARSE

# On the peak speed and the fluid's width. A faster flow may seem steady while a disturbance grows.
MOST_REYNOLDS = 20
SHARE = 1e-2


def may_settle(problem: Problem) -> bool:
    """Return whether it carries fields that do not push it, between fixed walls, on data that stay."""
    effects, kind = problem.effects, problem.kind
    if not (effects.carried and kind.is_bounded and problem.walls) or effects.stirs or effects.moving:
        return False
    data = [problem.force, kind.through, *(wall.velocity for wall in problem.walls)]
    data += [patch.pressure for _, patch in problem.patches]
    return all(field.steady for field in data if field)


def has_settled(equations: Equations, past: Sequence[Solution], step: float, time: float) -> bool:
    """Return whether its rate of change adds up to under a `SHARE` of the accuracy in a viscous time.

    It goes by the last solutions alone, so a restart decides alike. Collective.
    """
    problem, solver = equations.problem, equations.grid_solver
    if len(past) < 3 or equations.force.pushes(time - step, np.inf):
        return False
    rows = slice(-solver.rows.start % SPARSE, None, SPARSE)
    velocities = [solution.fields[:2, rows] * solver.mask[rows] for solution in past]
    sizes = [
        np.abs(part).max(initial=0) for part in (velocities[0], *(a - b for a, b in pairwise(velocities)))
    ]
    speed, *changes = solver.world.max(np.array(sizes, float)).tolist()
    width = problem.domain.width
    if problem.convection and speed * width > MOST_REYNOLDS * problem.viscosity:
        return False
    viscous_steps = max(width**2 / problem.viscosity / step, 1)
    return bool(max(changes) * viscous_steps <= SHARE * solver.space.options.accuracy * speed)
