"""The length that Nusselt numbers are taken on, where there is no body to give one."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import spatial

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.flow.problem import Problem

from .scalar import WallScalar, scalars_of
from .walls import wall_samples

APART = 0.1  # of the hydraulic diameter: parts that come nearer than this meet at a corner


def nusselt_length(problem: Problem, instants: list[float]) -> float:
    """Return the gap that a scalar is conducted across, between the two parts whose values differ most.

    If there is none, or if fluid enters, return the hydraulic diameter: 4 · volume / the walls' area.
    """
    is_open = [wall.is_crossed(*wall.samples[:3], instants) for wall in problem.walls]
    wetted = sum(float(wall.areas[~marks].sum()) for wall, marks in zip(problem.walls, is_open))
    diameter = 4 * problem.domain.volume / wetted if wetted else problem.domain.diameter
    if any(marks.any() for marks in is_open) or any(scalar.developed for scalar in scalars_of(problem)):
        return diameter
    gaps = []
    for scalar in scalars_of(problem):
        parts = [c for c in scalar.conditions if c.solid is None and not (c.flux and c.flux.zero)]
        places = {part: _points(problem, part, scalar.conditions) for part in parts}
        levels = {part: _level(problem, part, instants[-1]) for part in parts}
        for first, second in combinations(parts, 2):
            if not (first.flux and second.flux) and levels[first] != levels[second]:
                contrast = abs(levels[first] - levels[second]) / scalar.span()
                gaps.append((contrast, _gap(places[first], places[second], APART * diameter)))
    return max((pair for pair in gaps if pair[1]), default=(0, diameter))[1]


def _gap(first: Array, second: Array, near: float) -> float:
    """Return the usual distance from the shorter part to the other, or zero if they come `near`."""
    shorter, longer = sorted((first, second), key=len)
    distances = spatial.KDTree(as_pairs(longer)).query(as_pairs(shorter))[0]
    return float(np.median(distances)) if len(distances) and distances.min() > near else 0.0


def _points(problem: Problem, condition: WallScalar, every: Sequence[WallScalar]) -> Array:
    """Return points where a condition holds: a wall's does not on the parts that have their own."""
    wall = problem.walls[condition.wall]
    points, _, tangents, _ = wall.samples
    if condition.part:
        return wall_samples(problem, condition)[0]
    for other in every:
        if other.wall == condition.wall and other.part:
            is_left = ~wall.on(other.part, points, tangents)
            points, tangents = points[is_left], tangents[is_left]
    return points


def _level(problem: Problem, condition: WallScalar, time: float) -> float:
    """Return the mean of its given value. That of a flux is not known, and counts as the most extreme."""
    if not (field := condition.value or condition.outside):
        return np.inf
    points, normals, tangents = wall_samples(problem, condition)
    return float(field(points, time, normals, tangents).real.mean())
