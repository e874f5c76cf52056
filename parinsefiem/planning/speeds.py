"""The speeds that the data cause but do not show: in a throat, or from a force. All functions are collective.

The walls' data are met by one modified Stokes solve on the boundary alone, with a layer about as thick as the
real one. That is potential flow round a body and Poiseuille's in a gap.
"""

from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.conditions.condition import WallVelocity
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.paneling import discretize
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.boundary.layer import PointLayer
from parinsefiem.method.kernels.flow_quantities import U, V
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.parallel.world import World

from .details import of_walls
from .driven import driven, pressures_drive
from .request import CaseData, Request
from .scales import Scales
from .survey import MARGIN, Survey

TOLERANCE = 1e-3
MOST_PANELS = 200  # that a wall begins with, however small another is
LAYER = 0.7  # of √(viscosity · length / speed): with it, the peak beside a cylinder is that of the real flow
CIRCULATION = 0.6  # of its speed: what a body that spins in a stream adds on one side, once it has had time
SLIDING = 0.3  # of the speed: between the two walls of a gap that counts as sheared
INERTIAL = 3  # the Reynolds number of a gap, below which it needs no grid
FEWEST_CELLS = 5  # across any other gap
THROAT = 0.9  # or √Re over this, if that is more
# Beside a body, a gap's cells carry the layer of a stable step, unless that takes too many.
LAYER_REYNOLDS = 2  # of a cell that carries it
MOST_GAP_CELLS = 9
ROUND_THROAT = 1.5  # on its cells: a jet's head goes as its radius to the power −4, and not −2
ROUNDER = 4 / 3  # a pipe's peak over its mean speed, over that of a channel


def surveyed(world: World, problem: Problem, scales: Scales) -> Scales:
    """Return the scales with the peak speed and the throats' spacing of the flow that the walls drive."""
    still = all(wall.velocity.zero for wall in problem.walls) and not (scales.far_speed or scales.mean_speed)
    if still or not (scales.given_speed and problem.walls):
        return replace(scales, peak_speed=MARGIN * scales.given_speed)
    layer = LAYER * np.sqrt(problem.viscosity * scales.length / scales.given_speed)
    layer = min(layer if problem.convection else np.inf, scales.length / 2, scales.wall_layer)
    longest = np.array([max(2 * scales.length, wall.curve.length / MOST_PANELS) for wall in problem.walls])
    boundary = world.on_root(
        lambda: discretize(problem.domain, longest, TOLERANCE, cuts=[wall.cuts for wall in problem.walls])
    )
    kernel = ModifiedStokesKernel(1 / layer)
    solver = BoundarySolver.unchecked(world, problem.kind, kernel, boundary, TOLERANCE, np.float64)
    mean = scales.mean_speed * np.exp(1j * np.radians(scales.stream_angle))
    through = problem.kind.stream_for(solver, mean) if mean else 0j
    data = world.on_root(
        lambda: [
            (_balanced(problem, boundary, t), problem.kind.stream_at(t) + through) for t in scales.instants
        ]
    )

    def speeds_at(points: Array) -> Array:
        own, speeds = world.part_of(len(points)), np.zeros(len(points))
        flow = PointLayer(solver.local, kernel, TOLERANCE, points[own], (U, V))
        for velocity, stream in data:
            u, v = flow(solver.equation.solve(solver.local.nodes.own(velocity) - stream))
            speeds[own] = np.maximum(speeds[own], np.abs(u + 1j * v + stream))
        return world.max(speeds)

    survey = Survey.of(world, problem, boundary, scales.instants, layer * np.array([1.5, 3, 6]))
    survey = survey.with_flow(speeds_at(survey.points))
    solver.close()
    if not problem.domain.measure.is_even and problem.kind.is_bounded:
        survey = _in_space(problem, boundary, survey, [velocity for velocity, _ in data])
    gaps, reynolds = survey.gaps, survey.speeds * survey.gaps.widths / problem.viscosity
    cells = np.maximum(
        np.sqrt(reynolds) / THROAT, gaps.apart * np.minimum(reynolds / LAYER_REYNOLDS, MOST_GAP_CELLS)
    )
    cells *= 1 if problem.domain.measure.is_even else ROUND_THROAT
    spacings = gaps.widths / np.maximum(FEWEST_CELLS, cells)
    throats = survey.throats(np.where((reynolds > INERTIAL) & problem.convection, spacings, np.inf))
    is_sheared = gaps.apart & (survey.sliding > SLIDING * scales.given_speed)
    # What leaves by the openings is shared out evenly, but will have a profile, and may favour one of them.
    openings = [problem.nodes_on(boundary, k, patch) for k, patch in problem.patches if patch.pressure]
    sucked = [dot(velocity, boundary.normals)[on].max(initial=0) for velocity, _ in data for on in openings]
    peak = MARGIN * max(survey.peak, scales.given_speed) * problem.domain.measure.advection
    return world.decide(
        replace(
            scales,
            peak_speed=peak + CIRCULATION * min(scales.body_speed, scales.through_speed),
            drive=scales.drive or abs(through) * problem.viscosity / layer**2,
            opening_speed=2 * float(max(sucked, default=0)),
            narrowest=gaps.narrowest,
            narrowest_sheared=float(gaps.widths[is_sheared].min(initial=np.inf)),
            throat_spacing=min(one.spacing for one in (*throats, *of_walls(problem))),
            throats=throats,
        )
    )


def _in_space(problem: Problem, boundary: Boundary, survey: Survey, data: list[Array]) -> Survey:
    """Return a planar survey with the speeds that carry its flux through gaps whose span varies."""
    measure, (first, second) = problem.domain.measure, boundary.points[survey.gaps.ends]

    def mean_span(starts: Array, ends: Array) -> Array:
        return measure.span(starts + (ends - starts) * np.linspace(0.05, 0.95, 10)[:, None]).mean(axis=0)

    entering = np.maximum(dot(np.array(data), boundary.normals), 0).sum(axis=0)
    if problem.domain.channel:
        at_entry = problem.domain.section / problem.domain.channel[0].height
    elif (entering @ boundary.weights) > 0:
        at_entry = (entering @ boundary.areas) / (entering @ boundary.weights)
    else:
        return survey
    speeds = survey.speeds * ROUNDER * at_entry / mean_span(first, second)
    return survey._replace(speeds=speeds, peak=max(survey.peak, float(speeds.max(initial=0))))


def _balanced(problem: Problem, boundary: Boundary, time: float) -> Array:
    """Return the data at the nodes, with what does not balance leaving evenly through the openings."""
    velocity = WallVelocity(problem.walls, boundary, time).values
    if any(wall.is_open for wall in problem.walls):
        outlet = np.zeros(len(velocity), bool)
        if problem.outflow:
            outlet[boundary.outer] = problem.outflow.holds(boundary.points, boundary.normals)[boundary.outer]
        for k, patch in problem.patches:
            outlet[problem.nodes_on(boundary, k, patch)] |= bool(patch.pressure)
        excess = dot(velocity, boundary.normals) @ boundary.weights
        velocity = velocity - outlet * boundary.normals * excess / (boundary.weights[outlet].sum() or np.inf)
    return velocity


def first_solves(
    request: Request,
    data: CaseData,
    *,
    is_choosing: bool,
    needs_speed: bool,
) -> Scales:
    """Survey the flow if a setting `is_choosing` from it, and a force's flow also if the run
    `needs_speed`.
    """
    world, reference_speed = request.world, request.given.output.reference_speed
    problem, scales, split, lasting = data.case.problem, data.scales, data.split, data.lasting
    is_driven = split.stirs or split.samples is not None or pressures_drive(problem)
    if is_choosing:
        scales = surveyed(world, problem, scales)
    needs_speed |= is_choosing or not (scales.given_speed or reference_speed)
    if is_driven and lasting and needs_speed:
        scales = driven(world, problem, scales, split, lasting)
        if is_choosing and scales.mean_speed:  # only now is there a flow through a cell's throats
            in_pores = replace(scales, given_speed=scales.mean_speed / problem.kind.porosity)
            throats = surveyed(world, problem, in_pores)
            scales = replace(
                throats,
                peak_speed=max(throats.peak_speed, scales.peak_speed),
                given_speed=max(throats.given_speed, scales.given_speed / 2),
            )
    elif is_driven:  # only the checks on a running flow use this, so a bound will do
        scales = replace(scales, given_speed=scales.given_speed or reference_speed)
    return with_some_speed(world, problem, scales)


def with_some_speed(world: World, problem: Problem, scales: Scales) -> Scales:
    """Give a flow with no speed that of diffusion. Collective."""
    length = problem.domain.diameter if problem.domain.enclosure else scales.length
    least = scales.given_speed or problem.viscosity / length
    return world.decide(replace(scales, given_speed=least, peak_speed=max(scales.peak_speed, least)))
