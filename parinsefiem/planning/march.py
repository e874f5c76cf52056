"""The choices of a run that marches in time: its scheme, its step, its tolerance and any push."""

import numpy as np

from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.settings import Settings
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.push import Push
from parinsefiem.method.stepping.tables import SCHEMES, March, factor

from . import defaults, symmetry
from .defaults import GIVEN_START, IMPULSIVE_START, starts_moving
from .features import PlanFeature
from .plan import MODIFIED, MarchPlan
from .request import CaseData, Request, Resumed
from .scales import Scales
from .space import DRIVE_SLACK, Chosen, discretized, with_grid
from .speeds import first_solves

MOST_STEPS = 10**9


def plan_march(request: Request, data: CaseData) -> MarchPlan:
    """Collective."""
    world, resumed = request.world, request.resumed
    data = data._replace(scales=(scales := _surveyed(request, data)))
    case, space = discretized(request, data, MODIFIED, lambda: _choose(request, data))
    settings, problem = case.settings, case.problem
    scheme, start = SCHEMES[settings.time.scheme], float(settings.time.start)
    is_adaptive = settings.time.adaptive and scheme.implicit
    if resumed:
        stored = resumed.stored
        # The case of an explicit step that was halved has the present one. Only whole levels divide exactly.
        level = sum(rise for _, rise in stored.changes)
        first = float(settings.time.step if level % 1 else stored.step / factor(level))
        march = March(scheme, start, first, stored.changes, *stored.step_scales)
    else:
        inertia = scales.peak_speed**2 / problem.viscosity if problem.convection and scheme.implicit else 0.0
        carried = scales.peak_speed**2 / min(scales.diffusivities, default=np.inf) if scheme.implicit else 0.0
        rounded = (float(f"{value:.2g}") for value in (scales.given_speed, inertia, carried))
        march = March(scheme, start, float(settings.time.step), (), *rounded)
        if is_adaptive:
            march = march.changed(0, world.on_root(lambda: _first_level(settings, problem, scales)))
    return MarchPlan(
        case,
        scales,
        data.split,
        space,
        request.aim,
        solver=MODIFIED,
        driver="adaptive march" if is_adaptive else "march",
        substep=march.substep,
        march=march,
        settled=data.settled,
        push=world.on_root(lambda: _push(settings, problem, scales, data.settled, resumed)),
    )


def _surveyed(request: Request, data: CaseData) -> Scales:
    problem, time = data.case.problem, request.given.time
    # The implicit scheme chooses its formula by the flow's peak speed.
    may_be_implicit = (
        time.scheme == "implicit" or time.adaptive or problem.effects.moving
    ) and not request.resumed
    is_choosing = bool(may_be_implicit) or not (time.step and request.given.grid.spacing)
    scales = first_solves(request, data, is_choosing=is_choosing, needs_speed=False)
    spacing = defaults.choose_spacing(scales, problem.viscosity, 1e-2, problem.domain.width)
    for feature in problem.using(PlanFeature):
        scales = feature.after_survey(problem, scales, spacing, time)
    return request.world.decide(scales)


def _choose(request: Request, data: CaseData) -> Chosen:
    problem, scales = data.case.problem, data.scales
    settings, tolerance = with_grid(request, data)
    given = settings.time
    # Only a step that follows the flow can start short.
    is_sudden = (
        not (given.step or given.adaptive is False) and _features_level(problem, scales, given.start) < 0
    )
    name = given.scheme or (
        "implicit"
        if given.adaptive or problem.effects.moving or is_sudden
        else "sisdc2"
        if given.step
        else ""
    )
    choices = (
        settings.grid.spacing,
        settings.solver.extension_order,
        given,
        problem.domain.smallest_radius,
    )
    scheme, step = defaults.choose_march(scales, problem.viscosity, request.aim, *choices, name)
    settings = settings.or_else("time", scheme=scheme, step=step)
    if scheme == "implicit" and not given.step:
        settings = settings.or_else("time", adaptive=True)
    step = settings.time.step
    if (count := given.duration / step) > MOST_STEPS:
        key, cause = ("step", "makes") if given.step else ("end", "is so late for this flow that it takes")
        raise CaseError(
            f"time.{key}: {getattr(given, key):g} {cause} {count:.2g} steps; the limit is {MOST_STEPS:.0e}"
        )
    settings = settings.or_else(
        "solver", tolerance=min(tolerance, _needed_tolerance(problem, scales, step, request.aim))
    )
    every = max(defaults.round_down(given.duration / 100), 10 * float(step))
    return Chosen(settings.or_else("output", fields_every=every))


def _needed_tolerance(problem: Problem, scales: Scales, step: float, aim: float) -> float:
    """Return the loosest tolerance at which steps of this length lose nothing to rounding or
    cancellation.
    """
    tolerance = np.inf
    # Near Stokes flow a body's density is large, and mostly cancels: single precision would lose the
    # rest.
    if problem.domain.smallest_radius**2 < 1e-2 * problem.viscosity * step:
        tolerance = 1e-7
    # So does a cell's drive, where the step is long enough for the bodies to hold it back.
    if (cancelled := step * scales.drive / scales.given_speed / DRIVE_SLACK) > 1:
        tighter = float(f"{defaults.choose_tolerance(aim) / cancelled:.1g}")
        tolerance = min(tolerance, max(tighter, 1e-13))
    if defaults.outlasts_single_precision(scales, problem.domain, problem.viscosity, step, aim):
        tolerance = min(tolerance, defaults.LOOSEST_DOUBLE)
    return tolerance


def longest_stable_step(plan: MarchPlan) -> float:
    """Return an estimate of the longest stable step, on the safe side."""
    choices = plan.march.scheme, plan.space.grid.spacing, plan.space.layout.degree
    return defaults.stable_step(plan.scales, plan.problem.viscosity, *choices)


def _first_level(settings: Settings, problem: Problem, scales: Scales) -> int:
    """Return the power of two by which a step that follows the flow starts shorter."""
    if settings.flow.start_from or not isinstance(problem.initial, str):
        return GIVEN_START
    start = settings.time.start
    if problem.initial == "rest" and starts_moving(problem, scales, start):
        return IMPULSIVE_START
    return _features_level(problem, scales, start)


def _features_level(problem: Problem, scales: Scales, start: float) -> int:
    return min(
        (feature.first_level(problem, scales, start) for feature in problem.using(PlanFeature)), default=0
    )


def _push(
    settings: Settings, problem: Problem, scales: Scales, settled: float, resumed: Resumed | None
) -> Push | None:
    """Unless its time is given, it waits for a ramp to end and a wake to form."""
    asked, time = settings.flow.push, settings.time
    if asked is False:
        return None
    if resumed and (kept := resumed.push(settings)):
        return kept
    now = resumed.stored.time if resumed else time.start
    if asked is True:
        ramped = np.clip(settled if settled < np.inf else 0, time.start, time.start + time.duration / 4)
        return symmetry.push_for(
            problem, scales, max(float(ramped) + symmetry.wake_time(problem, scales), now)
        )
    if not now <= asked < time.stop:
        raise CaseError(
            f"flow.push: {asked:g} is not within the run, which goes from {now:g} to {time.stop:g}"
        )
    return symmetry.push_for(problem, scales, asked)
