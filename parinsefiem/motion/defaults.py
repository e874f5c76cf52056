"""What the bodies' motions add to a plan. With no inertia, they have a plan of their own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.settings import Settings, TimeSettings
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.unsteady.flow import MarchedFlow
from parinsefiem.method.discretization import Discretization
from parinsefiem.planning.defaults import IMPULSIVE_START, dividing
from parinsefiem.planning.details import Detail
from parinsefiem.planning.driven import rough_speeds
from parinsefiem.planning.features import Costs, PlanFeature
from parinsefiem.planning.march import MOST_STEPS
from parinsefiem.planning.plan import BED, GRIDLESS, MarchPlan, Plan
from parinsefiem.planning.request import CaseData, Request
from parinsefiem.planning.scales import Scales, Timeline
from parinsefiem.planning.stokes import plan_stokes, suits_single_layer

from .costs import affordable_interval, crossing_costs
from .fixed_frame import FixedFrameFlow
from .instants import PER_PACE
from .keys import is_drifting
from .path import sweeps_within_walls
from .scales import is_sudden, with_courses, with_motions, with_passages

FEWEST_STEPS = 50  # of a drift


def _with_steps(settings: Settings, scales: Scales) -> Settings:
    """Choose a drift's longest step."""
    time = settings.time
    for key, is_given in (
        ("time.adaptive", time.adaptive is False),
        ("flow.push", settings.flow.push is not False),
    ):
        if is_given:
            raise CaseError(
                f"{key}: with a motion and no convection there is no inertia, "
                "and the steps follow the bodies. Leave the key out."
            )
    if time.step and time.duration > MOST_STEPS * time.step:
        raise CaseError(f"time.step: {time.step:g} makes more steps than the limit of {MOST_STEPS:.0e}")
    usual = scales.pace.usual(time.start, time.stop)
    step = dividing(time.duration, min(time.duration / FEWEST_STEPS, usual / PER_PACE))
    return settings.or_else("time", step=step).or_else("output", energy_every=0)


class MotionDefaults(PlanFeature):
    def with_courses(self, problem: Problem, timeline: Timeline, time: TimeSettings) -> Timeline:
        return with_courses(problem, timeline, time)

    def with_scales(self, problem: Problem, scales: Scales, timeline: Timeline, time: TimeSettings) -> Scales:
        return with_motions(problem, scales, timeline, time)

    def after_survey(self, problem: Problem, scales: Scales, spacing: float, time: TimeSettings) -> Scales:
        return with_passages(problem, scales, spacing)

    def details(self, problem: Problem, scales: Scales, time: TimeSettings) -> list[Detail]:
        """What a body sweeps has the finest cells, so that its partitions can move with it."""
        if time.steady or not problem.kind.is_bounded:
            return []
        sweeps = sweeps_within_walls(problem, time.stop)
        return [Detail(box, spacing=0, wake=problem.walls[k].curve.size) for k, box in sweeps.items()]

    def plan(self, request: Request, data: CaseData) -> Plan | None:
        world, case, problem = request.world, data.case, data.case.problem
        if case.settings.time.steady or not is_drifting(request.given, problem):
            return None
        if data.split.stirs:
            raise CaseError(
                "flow.force: with a motion and no convection it must be uniform or a gradient. "
                "solver.kernel = \"modified\" takes any, and keeps the fluid's and the bodies' accelerations."
            )
        # Data that vary are looked at at times that do not depend on the end.
        times = case.settings.time.start + np.append(0, np.pi ** np.arange(-6.0, 7))
        solver = BED if world.on_root(lambda: suits_single_layer(problem, times.tolist())) else GRIDLESS
        settings = world.shared(lambda: _with_steps(case.settings, data.scales), request.given.functions())
        data = data._replace(case=replace(case, settings=settings), scales=rough_speeds(problem, data.scales))
        plan = plan_stokes(request, data, solver, "drift")
        if settings.output.fields_every is not None:
            return plan
        settings = plan.settings.having("output", fields_every=affordable_interval(plan))
        return replace(plan, case=replace(plan.case, settings=settings))

    def errors_last(self, problem: Problem, scales: Scales, start: float) -> bool:
        """A free body's first layer is thinner than a cell, and the momentum that it misses stays lost."""
        return bool(problem.effects.free) and is_sudden(problem, scales, start)

    def first_level(self, problem: Problem, scales: Scales, start: float) -> int:
        """The default start leaves the layers on free bodies to the first step."""
        has_bare_walls = problem.initial == "rest" or problem.effects.free
        return IMPULSIVE_START if has_bare_walls and is_sudden(problem, scales, start) else 0

    def with_output(self, settings: Settings, problem: Problem, scales: Scales) -> Settings:
        """Coefficients are of the stream itself, and not of the one that a body sees."""
        through = problem.kind.through
        if not (through and through.steady and (stream := problem.kind.stream_at(scales.instants[0]))):
            return settings
        angle = round(float(np.angle(stream, deg=True)), 3) + 0.0
        return settings.or_else("output", reference_speed=float(f"{abs(stream):.4g}"), reference_angle=angle)

    def costs(
        self, problem: Problem, settings: Settings, space: Discretization | None, value_bytes: int
    ) -> Costs:
        return crossing_costs(problem, settings) if problem.effects.crossing else Costs()

    def marched_flow(self, plan: MarchPlan, equations_of: Callable[[Problem], Equations]) -> MarchedFlow:
        problem = plan.problem
        if problem.effects.passing:  # the flow itself reads the probes
            problem = replace(problem, probes=problem.probes[:0])
        return FixedFrameFlow(
            equations_of(problem), plan.march, plan.scales.given_speed, plan.problem.probes, plan.push
        )


FEATURE = MotionDefaults()
