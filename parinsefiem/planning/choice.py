"""From a case to its plan. The functions are collective, and raise CaseError for bad input."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.case import agreed_settings
from parinsefiem.case.settings import Settings
from parinsefiem.case.source import CaseSource
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.parallel.world import World

from . import inertia, limits, memory
from .data import read_data
from .driven import creeping
from .features import PlanFeature
from .march import plan_march
from .plan import BED, CARRYING, CARRYING_BED, GRIDLESS, MODIFIED, SLOW_FLOW, Plan, SolverKind
from .request import CaseData, Level, Request, Resumed
from .slow_flow import has_slow_data, slow_scales
from .steady import plan_steady
from .stokes import is_bed, plan_stokes


def make_plan(
    world: World, settings: Settings, resumed: Resumed | None = None, level: Level | None = None
) -> Plan:
    """Choose how time passes, and the solver. `settings` are the same on all ranks."""
    request = Request(world, settings, resumed, level)
    data = read_data(request)
    for feature in data.case.problem.using(PlanFeature):
        if plan := feature.plan(request, data):
            return plan
    surveyed: list[Layers] = []
    solver, data = _steady_solver(request, data, surveyed) if settings.time.steady else (MODIFIED, data)
    if solver != MODIFIED:
        return replace(plan_stokes(request, data, solver), surveyed=surveyed)
    surveyed.clear()
    if settings.solver.kernel == "stokes":
        raise _not_for_stokes()
    room = memory.available(world)
    world.on_root(lambda: limits.refuse_for_a_grid(data, room))
    return plan_steady(request, data) if settings.time.steady else plan_march(request, data)


def _steady_solver(request: Request, data: CaseData, surveyed: list[Layers]) -> tuple[SolverKind, CaseData]:
    """Take the Stokes kernel where it is asked for, or else where it serves.

    Its survey adds to the data, and leaves any layers in `surveyed`.
    """
    world, settings, resumed, level = request
    problem, kernel = data.case.problem, settings.solver.kernel
    needs_grid = problem.convection or problem.effects.carried
    is_a_bed = not (problem.convection or (needs_grid and problem.effects.moving)) and is_bed(
        problem, data.scales.instants
    )
    is_a_bed = is_a_bed and not problem.friction
    in_a_cell = problem.kind.is_driven and problem.walls and (is_a_bed or problem.friction or not needs_grid)
    is_possible = bool(problem.domain.enclosure or in_a_cell) and not (
        data.split.stirs or problem.effects.stirs
    )
    is_possible &= problem.domain.measure.is_even  # else the layer needs a grid to correct it
    # A spacing that was given for a flow with inertia was chosen for the modified kernel.
    is_doubtful = problem.convection and (settings.grid.spacing or not has_slow_data(problem, data.scales))
    if kernel == "modified" or not is_possible or (is_doubtful and not kernel):
        return MODIFIED, data
    is_first = not (level or resumed)
    if is_a_bed:
        data = data._replace(scales=world.decide(creeping(problem, data.scales))) if is_first else data
        return CARRYING_BED if needs_grid else BED, data
    if is_first:
        scales, is_slow = slow_scales(world, data, surveyed)
        if problem.convection and not (is_slow or kernel):
            return MODIFIED, data
        data = data._replace(scales=scales)
    if resumed:
        is_left_out = resumed.stored.leaves_out_inertia
    else:
        is_left_out = inertia.is_negligible(level.scales if level else data.scales, settings.solver.accuracy)
    if problem.convection and is_left_out:
        problem = replace(problem, convection=False)
        data, needs_grid = data._replace(case=replace(data.case, problem=problem)), problem.effects.carried
    if problem.friction and needs_grid:  # any inertia is in the walls' layers, which a coarse grid would miss
        return MODIFIED if problem.convection else CARRYING, data
    return SLOW_FLOW if needs_grid else GRIDLESS, data


def _not_for_stokes() -> CaseError:
    return CaseError(
        'solver.kernel: "stokes" is for a steady flow with a force that is uniform or a gradient, '
        "and no buoyancy: inside a wall, or periodic with no convection, and no scalar unless it is a bed. "
        "It is not for flow.axisymmetric, nor for flow.depth with inertia. Leave the key out."
    )


def plan_case(world: World, source: CaseSource, changes: Mapping[str, Any] | None = None) -> Plan:
    """Plan a new run of a built-in name, a file or a dictionary, with `changes` by dotted key."""
    return make_plan(world, agreed_settings(world, source, changes))
