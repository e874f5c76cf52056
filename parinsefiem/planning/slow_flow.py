"""Whether a steady flow is slow: the speeds of a rough Stokes flow, and how much inertia matters at them."""

from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.steady.stokes_flow import stokes_flow_at
from parinsefiem.geometry.corner_panels import off_corners
from parinsefiem.geometry.paneling import discretize
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.parallel.world import World

from . import inertia
from .driven import creeping, pressures_drive
from .plan import GRIDLESS
from .request import CaseData, Level, Request
from .scales import Scales
from .set_up import steady_equations
from .stokes import LONGEST, plan_stokes
from .survey import Survey

AIM = 0.16  # the accuracy of its solve: that of the first level, on the defaults
THROAT = 0.5  # of the mean width
SPARSEST = 8  # a panel, in mean widths: a disc must not slip between the nodes of the opposite wall
# The cells across a gap or a body at a Reynolds number of 1. The grid's error is in proportion to that
# number.
CELLS = 4
SLOW = 10  # the Reynolds number, of any gap and of the data, up to which inertia is taken as a correction
MOST_POINTS = 1e6  # of a grid that is fine for one gap's sake


def has_slow_data(problem: Problem, scales: Scales) -> bool:
    size = max(scales.length, problem.domain.width)
    return bool(inertia.reynolds_of(problem, scales.given_speed, size) <= SLOW)


def slow_scales(world: World, data: CaseData, surveyed: list[Layers]) -> tuple[Scales, bool]:
    """Return the scales, and whether a coarse grid resolves what inertia adds. Collective.

    The layers of any solve are left in `surveyed`, for the first level.
    """
    problem, scales, domain = data.case.problem, data.scales, data.case.problem.domain
    boundary = world.on_root(
        lambda: discretize(domain, LONGEST * domain.width, 1e-3).no_longer_than(SPARSEST * domain.width)
    )
    survey = Survey.of(world, problem, boundary, scales.instants[:1], np.empty(0))
    widths = survey.gaps.widths
    scales = replace(scales, narrowest=survey.gaps.narrowest)
    if problem.kind.is_driven:
        scales = creeping(problem, scales)
    is_driven = pressures_drive(problem)
    if not (problem.convection or is_driven):
        return world.decide((scales, True))
    accuracy = data.case.settings.solver.accuracy
    bounded = np.maximum(1.5 * scales.inflow / widths, scales.given_speed)  # by the data
    sizes = np.append(widths, scales.length)
    roughly = float(inertia.reynolds_of(problem, np.append(bounded, scales.given_speed), sizes).max())
    is_faint = inertia.may_be_negligible(problem, 0 if is_driven else roughly, accuracy)
    pressures = None
    if is_driven or is_faint or widths.min(initial=np.inf) < THROAT * domain.width:
        beside = survey.gaps.places + inertia.ACROSS * widths * boundary.normals[survey.gaps.ends[0]]
        points = np.append(survey.points, beside if is_faint else [])
        speeds, heads = _solved_at(world, data._replace(scales=scales), surveyed, points)
        survey = survey.with_flow(speeds[: len(survey.points)])
        if is_faint:
            pressures = np.append(heads[: len(widths)], heads[len(heads) - beside.size :]).reshape(3, -1)
    else:
        survey = survey._replace(speeds=bounded, peak=float(bounded.max(initial=0)))
    peak = max(survey.peak, scales.given_speed)
    scales = replace(scales, given_speed=peak if is_driven else scales.given_speed, peak_speed=peak)
    speeds = np.append(np.maximum(survey.speeds, survey.wall_speeds), scales.given_speed)
    reynolds = inertia.reynolds_of(problem, speeds, sizes)
    if pressures is not None:
        scales = replace(
            scales, inertia=inertia.bound(problem, peak, float(reynolds.max()), widths, pressures)
        )
    spacings = sizes / CELLS / (reynolds + 1e-300) ** 0.25
    # All that inertia does in a slower gap is far below the accuracy.
    spacing = float(spacings[reynolds > accuracy].min(initial=np.inf))
    diagonal = np.subtract(*problem.domain.box)
    is_coarse = diagonal.real * diagonal.imag < MOST_POINTS * spacing**2 or spacing > spacings[-1] / 2
    is_slow = bool(is_coarse and reynolds.max() <= SLOW and has_slow_data(problem, scales))
    return world.decide((replace(scales, throat_spacing=spacing), is_slow))


def _solved_at(world: World, data: CaseData, surveyed: list[Layers], points: Array) -> Array:
    """Return the speed of a rough Stokes flow at all these points, and its pressure over the viscosity."""
    case, scales = data.case, data.scales
    settings = case.settings.leaving(["grid.spacing", "solver.tolerance"])
    settings = settings.having("solver", panel_accuracy=AIM, accuracy=AIM / 16)
    problem = replace(case.problem.without_carried(), probes=case.problem.probes[:0], convection=False)
    level = Level(AIM, case.problem.domain.width, replace(scales, given_speed=scales.given_speed or 1))
    alone = data._replace(case=replace(case, settings=settings, problem=problem))
    plan = plan_stokes(Request(world, settings, level=level), alone, GRIDLESS)
    with world.meter.phase("set-up"):
        equations = steady_equations(
            world, replace(plan, space=plan.space.with_fixed_panels()), lambda _: None
        )
    own = off_corners(equations.solver.boundary, points[world.part_of(len(points))])
    velocity, pressure = stokes_flow_at(equations, own)
    equations.solver.close()
    surveyed.append(equations.solver.layers)
    return world.join(np.stack([np.abs(velocity), pressure], 1)).T
