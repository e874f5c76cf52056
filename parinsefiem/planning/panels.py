"""The panels of a problem: short where the boundary data are rough, and graded towards the corners."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.case.settings import Settings
from parinsefiem.flow.patches import Patch
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import JUMP
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.corner_panels import SHARP, CornerPanels, lengths_at_corners
from parinsefiem.geometry.paneling import discretize
from parinsefiem.geometry.panels import ORDER, Boundary, tails
from parinsefiem.geometry.tracing import REACH
from parinsefiem.method.discretization import PanelSizes

from .features import PlanFeature
from .scales import Scales

# The accuracy that a right angle is taken to meet with no grading, when its loads err by 1.5e-3. Below an
# accuracy of 0.01 it then has shorter panels on every level of a steady run, so the levels show its error.
UNGRADED = 0.2
LONGEST = 1 / 16  # of the lengths nearby: a corner's panel, so that the next one has a clean stress
# Where the velocity jumps, the error counts so many times. Every level of a steady run then has shorter
# panels there, and so shows that the load has no limit.
AT_A_JUMP = 20
# With the Stokes kernel, what a panel misses leaks in proportion to the pressure. So a duct needs finer
# panels, by as many times as it is longer than a short one.
SHORT_DUCT = 30  # widths
LEAK = 0.1  # well above a short duct's leak at a corner, over its flux and the share of the corner's panel
# The least share of the lengths nearby, at an opening's mild corner. The error in its traction is the nodes'
# rounding over that length.
AT_AN_OPENING = 4e-6
MILDEST = 1.54  # the power of its panel's length by which the error of any corner falls


def fitted_panels(
    problem: Problem,
    scales: Scales,
    settings: Settings,
    counts: Sequence[int | None],
    sizes: PanelSizes,
) -> Boundary:
    tolerance, accuracy = settings.solver.tolerance, settings.solver.panel_accuracy
    excess = max(problem.domain.widths / SHORT_DUCT - 1, 0) * (settings.solver.kernel == "stokes")

    def rough(boundary: Boundary) -> Array:
        too_long = _too_long_for_data(problem, scales, accuracy, boundary)
        for feature in problem.using(PlanFeature):
            too_long |= feature.too_long(problem, boundary, accuracy)
        return too_long | sizes.too_long(boundary) if sizes.too_long else too_long

    return discretize(
        problem.domain,
        sizes.longest,
        max(tolerance / max(excess, 1), min(tolerance, 1e-12)),
        counts,
        rough=rough,
        cuts=[wall.cuts for wall in problem.walls],
        fewest=sizes.fewest,
        at_corners=partial(_corner_panels, problem, scales, accuracy, LEAK * excess),
    )


def _exponents(angles: Array) -> Array:
    """Return the power λ of the distance by which Stokes flow leaves a corner with these angles of fluid.

    Above 180° it is the root of sin λθ = −λ sin θ between ½ and 1. Below, it is more than 1.
    """
    low, high = np.full(len(angles), 0.5), np.ones(len(angles))
    for _ in range(12):
        middle = (low + high) / 2
        is_below = np.sin(middle * angles) + middle * np.sin(angles) > 0
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return high


def _given_velocities(problem: Problem, scales: Scales, boundary: Boundary) -> Iterator[tuple[int, Array]]:
    """Return each wall's number with its velocity at its nodes, at each time that the data peak."""
    for k, wall in enumerate(problem.walls):
        points, normals, tangents = (
            part[boundary.nodes_of(k)] for part in (boundary.points, boundary.normals, boundary.tangents)
        )
        for time in [] if wall.velocity.zero else scales.instants[: 1 if wall.velocity.steady else None]:
            yield k, wall.velocity(points, time, normals, tangents)


def _panels_on(problem: Problem, boundary: Boundary, wall: int, part: Patch) -> Array:
    return np.isin(np.arange(boundary.panels), problem.nodes_on(boundary, wall, part) // ORDER)


def _starts_on_free_patches(problem: Problem, boundary: Boundary) -> Array:
    """Mark the panels that start on a patch whose velocity a solve finds, or at the end of one."""
    on = np.zeros(boundary.panels, bool)
    for k, patch in problem.patches:
        if patch.free:
            on |= _panels_on(problem, boundary, k, patch)
    return on | on[boundary.neighbours[:, 0]]


def _velocity_jumps(problem: Problem, scales: Scales, boundary: Boundary) -> Array:
    """Mark the panels at whose start the given velocity jumps."""
    jumps = np.zeros(boundary.panels, bool)
    for k, values in _given_velocities(problem, scales, boundary):
        steps = np.abs(values - np.roll(values, 1))[::ORDER]
        jumps[slice(*boundary.first[k : k + 2])] |= steps > JUMP * np.abs(values).max()
    return jumps


def _corner_panels(
    problem: Problem, scales: Scales, accuracy: float, leak: float, boundary: Boundary
) -> CornerPanels:
    """Return how long the panels may be at a corner, by each panel's start.

    A load errs as the power 2λ of that length, over the other lengths nearby; and as the square of a slight
    turn. Where a patch ends, its condition may differ from its neighbour's, and λ may be as low as π / 2θ.
    A double layer needs a large density to bear the load on a thin tip, whose error grows as its angle⁻².
    """
    lengths, angles = lengths_at_corners(boundary), boundary.angles
    exponents, strengths = _exponents(angles), np.minimum(np.abs(2 * angles / np.pi - 2), 1) ** 2
    for k, wall in enumerate(problem.walls):
        panels = np.arange(*boundary.first[k : k + 2])
        if len(wall.corners.points):
            starts = Nearby(boundary.starts[panels], boundary.domain.cell, wall.corners.reach.max())
            at = panels[starts.nearest(wall.corners.points)[1]]
            lengths[at] = np.minimum(lengths[at], wall.corners.reach / REACH)
        for part in (*wall.patches, *(member.part for member in wall.members)):
            on = _panels_on(problem, boundary, k, part)
            ends = on != on[boundary.neighbours[:, 0]]
            exponents[ends], strengths[ends] = np.minimum(exponents, np.pi / 2 / angles)[ends], 1
    is_free = _starts_on_free_patches(problem, boundary)
    jumps = _velocity_jumps(problem, scales, boundary) & ~is_free
    exponents[jumps], strengths[jumps] = np.minimum(exponents[jumps], 0.5), AT_A_JUMP
    strengths *= np.maximum(np.pi / 2 / (2 * np.pi - angles), 1) ** 2
    shares = np.minimum(accuracy / UNGRADED / (strengths + 1e-300), 1) ** (
        1 / np.minimum(2 * exponents, MILDEST)
    )
    shares = np.minimum(shares, accuracy / (leak * np.minimum(strengths, 1) + 1e-300))
    shares = np.minimum(shares, np.where(np.abs(angles - np.pi) > SHARP, LONGEST, 1))
    for feature in problem.using(PlanFeature):
        shares = np.minimum(shares, feature.corner_lengths(problem, boundary, lengths, accuracy) / lengths)
    is_limited = is_free & (2 * exponents >= MILDEST)
    shares[is_limited] = np.maximum(shares[is_limited], AT_AN_OPENING)
    return CornerPanels(lengths * shares, jumps)


def interpolation_errors(values: Array, boundary: Boundary, curve: int) -> Array:
    """Return by how much each panel of one curve misses these values at its nodes."""
    # A jump can also fall between the last node of one panel and the first of the next, but for a corner.
    steps = np.abs(np.roll(values, -1) - values).reshape(-1, ORDER)
    steps[boundary.at_corner[slice(*boundary.first[curve : curve + 2]), 1], -1] = 0
    beside = np.maximum(steps[:, -2], np.roll(steps[:, 0], -1))
    jumps = np.where(steps[:, -1] > 4 * beside, steps[:, -1] / ORDER, 0)
    return np.fmax(tails(values), np.maximum(jumps, np.roll(jumps, 1)))


def _too_long_for_data(problem: Problem, scales: Scales, accuracy: float, boundary: Boundary) -> Array:
    """Return the panels with a jump or a kink in their data, until the flux that they can misplace is
    negligible.
    """
    errors = np.zeros(boundary.panels)
    for k, values in _given_velocities(problem, scales, boundary):
        panels = slice(*boundary.first[k : k + 2])
        errors[panels] = np.fmax(errors[panels], interpolation_errors(values, boundary, k))
    # Where a free patch ends, the flow is singular like the square root of the distance.
    for on in (_panels_on(problem, boundary, k, patch) for k, patch in problem.patches if patch.free):
        ends = boundary.beside_ends_of(on)
        errors[ends] = np.fmax(errors[ends], scales.given_speed / 40)
    for feature in problem.using(PlanFeature):
        errors = np.fmax(errors, scales.given_speed * feature.panel_errors(problem, scales, boundary))
    return errors * boundary.lengths > accuracy / 8 * scales.given_speed * scales.length
