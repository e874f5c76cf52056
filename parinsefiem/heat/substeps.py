"""The substep of a scalar's solves, and what goes with it."""

from collections.abc import Sequence
from typing import NamedTuple

from parinsefiem.flow.problem import Problem

from .scalar import Scalar

PASSES = 2  # of the flow over the smallest length
PER_WIDTH, PER_PERIOD = (
    2,
    8,
)  # the least α times each: the kernel must die away, or a bed's inverse would be dear
THINNEST = 1.2  # the greatest α, times the spacing


def resolved_substep(substep: float, diffusivity: float, spacing: float) -> float:
    """Return the substep, or a longer one whose layer the grid can see.

    The heat in a layer that is thinner than a cell would be lost at every solve.
    """
    return max(substep, (spacing / THINNEST) ** 2 / diffusivity)


class Substeps(NamedTuple):
    """What one scalar's solves must know of a plan."""

    fluid: float  # and the solids', in a march
    tolerance: float  # of the layers
    is_steady: bool
    spacings: Sequence[float]  # of each piece's grid
    accuracy: float  # of the pieces' panels
    instants: Sequence[float]  # at which the data have their peaks


def steady_substep(problem: Problem, scalar: Scalar, speed: float, length: float, substep: float) -> float:
    """A steady state does not depend on it. But an open stream's damping is made for the flow's `substep`."""
    if not problem.kind.is_bounded:
        return substep
    reach = min(problem.domain.width / PER_WIDTH, problem.domain.cell.shortest / PER_PERIOD)
    return min(reach**2 / scalar.fluid.diffusivity, PASSES * length / speed)
