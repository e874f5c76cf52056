"""Refusing sizes, speeds and times that are so far apart that no survey of the flow could be made."""

import numpy as np

from parinsefiem.base.exceptions import CaseError
from parinsefiem.flow.problem import Problem

from .grading import rough_grading
from .memory import grid_points
from .request import CaseData

MOST_LENGTHS = 1e6  # the domain's size, over the smallest length that a grid is to follow
THINNEST = 1e-10  # of the domain's size: a thinner layer on a wall is lost in the rounding of its points
SLOWEST = 1e-150  # of speeds that are not zero, so that their squares are not
FEWEST_CELLS = 8  # that a survey, or any chosen grid, has across that length
FEW = 1000  # cells along a uniform grid that is sure to fit
POINT_BYTES = 100  # that any grid takes


def _key_of_speed(problem: Problem) -> str:
    """Return the keys of the data that give the flow a speed."""
    fields = [problem.kind.through, problem.force, *(wall.velocity for wall in problem.walls)]
    keys = [field.key for field in fields if field and not field.zero]
    keys += [f"boundary.{problem.walls[k].name}.motion" for k in problem.effects.moving]
    return " and ".join(keys[:3]) or "flow.initial"


def refuse_speeds(data: CaseData) -> None:
    problem, scales, time = data.case.problem, data.scales, data.case.settings.time
    speed, length = scales.given_speed, scales.length
    if 0 < speed < SLOWEST:
        raise CaseError(f"{_key_of_speed(problem)}: a speed of {speed:.2g} is too small to compute with")
    if not (problem.convection and problem.walls):
        return
    if not problem.force.zero:  # it would reach this speed in falling through the length
        force = max(np.abs(problem.force(problem.force_points, t)).max() for t in scales.instants)
        speed = max(speed, min(np.sqrt(force * length), np.inf if time.steady else force * time.duration))
    if problem.viscosity < THINNEST**2 * speed * length:
        raise CaseError(
            f"{_key_of_speed(problem)}: a speed of {speed:.2g} at a viscosity of {problem.viscosity:.2g} "
            f"makes a Reynolds number above {THINNEST**-2:.0e}. Check the units."
        )


def refuse_for_a_grid(data: CaseData, room: float) -> None:
    """`room` is the memory of all ranks, in bytes."""
    settings, problem, length = data.case.settings, data.case.problem, data.scales.length
    (low, high), time = problem.domain.box, settings.time
    size = abs(high - low)
    coarsest = length / FEWEST_CELLS
    is_graded = size < MOST_LENGTHS * length and settings.grid.growth != 0
    grading = rough_grading(problem, data.scales, coarsest) if is_graded and size > FEW * coarsest else None
    points = grid_points(problem.domain, coarsest, grading) if problem.kind.is_bounded or not is_graded else 0
    if size > MOST_LENGTHS * length or (not settings.grid.spacing and POINT_BYTES * points > room):
        smallest = min(problem.walls, key=lambda wall: wall.curve.size, default=None)
        is_body = smallest and smallest.is_body and smallest.curve.size <= length
        key = f"boundary.{smallest.name}" if smallest and is_body else "grid.spacing"
        raise CaseError(
            f"{key}: a grid that follows a length of {length:.2g} across a domain of {size:.2g} would have "
            f"{points:.2g} points or more, and the memory does not hold it. Check the sizes and their units."
        )
    key, span = ("step", time.step) if time.step else ("end", time.duration)
    if problem.walls and not time.steady and problem.viscosity * span < 10 * (THINNEST * size) ** 2:
        raise CaseError(
            f"time.{key}: in a time of {span:.2g} viscosity reaches {np.sqrt(problem.viscosity * span):.2g} "
            f"from a wall, which is lost in rounding in a domain of {size:.2g}"
        )
