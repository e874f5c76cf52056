"""A case with every choice made. Rank 0 makes them, so that all ranks have the same bits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..boundary.equation import BoundaryEquation
from ..case.case import Case, agreed_settings, build_case, sharpness_for
from ..case.geometry import Stored
from ..case.settings import Settings, TimeSettings
from ..case.source import CaseSource
from ..discretization import Discretization, extension_order_for
from ..errors import CaseError
from ..geometry.grid import Grid
from ..geometry.panels import ORDER, Boundary, tails
from ..parallel.world import World
from ..physics.fields import Field
from ..physics.flow import Flow
from ..physics.forcing import Split
from ..physics.problem import Problem
from ..physics.push import Push
from ..physics.steady import SteadyFlow
from ..stepping.tables import SCHEMES, March
from ..volume.partitions import Partitions
from . import defaults, memory, survey, symmetry
from .grading import choose_growth, grading_for
from .scales import Scales, Timeline, data_scales

MOST_STEPS = 10**9
# Levels of the step. The first steps are of a lower order, and an impulse's layer grows from nothing.
GIVEN_START, IMPULSIVE_START = -2, -4
DRIVE_SLACK = 10  # times the velocity: a right-hand side that the tolerance has a margin for
ENERGY_EVERY = 20  # steps: the integrals cost about as much as one
GIVEN_GRID_TOLERANCE = 1e-8  # someone who sets the spacing is after its own accuracy
FILLET_TAIL = 1e-3  # of the normal's Legendre series on a panel of a wall with patches
STEADY = 1e-5  # of the flow's own acceleration, speed² / length: below it, a flow is called steady


@dataclass(frozen=True)
class Resumed:
    """What a restart takes from its checkpoint as it is: the rules that chose it may have changed since."""

    geometry: Stored
    grid: Grid
    edges: list[Array]
    partitions: Partitions | None
    potential_degree: int
    step: float
    changes: tuple[tuple[int, int], ...]
    step_scales: tuple[float, ...]
    time: float
    push: Callable[[Settings], Push | None]  # the run's own, if these settings ask for the same
    check: Callable[[Case], None]  # refuses another problem


@dataclass(frozen=True)
class Level:
    """One of several resolutions of a case. What the case leaves open is chosen for the accuracy `aim`."""

    aim: float
    spacing: float
    scales: Scales  # of the first level, so that no survey is repeated


@dataclass(frozen=True)
class Plan:
    case: Case  # with no setting left to choose
    scales: Scales
    split: Split
    space: Discretization
    march: March  # for a steady flow, that of its map
    settled: float  # the time from which the data no longer change
    aim: float  # the accuracy that the choices were made for
    push: Push | None

    @property
    def settings(self) -> Settings:
        return self.case.settings

    @property
    def problem(self) -> Problem:
        return self.case.problem

    @property
    def steps(self) -> int:
        return self.march.steps_in(self.settings.time.duration)

    @property
    def is_adaptive(self) -> bool:
        """Whether the step follows the flow."""
        return bool(self.settings.time.adaptive) and self.march.scheme.implicit

    @property
    def alpha(self) -> float:
        return self.march.alpha(self.problem.viscosity)

    @property
    def reynolds(self) -> float:
        """A rough one."""
        return self.scales.given_speed * self.scales.length / self.problem.viscosity

    @property
    def stable_step(self) -> float:
        """An estimate, on the safe side."""
        choices = self.march.scheme, self.space.grid.spacing, self.space.layout.degree
        return defaults.stable_step(self.scales, self.problem.viscosity, *choices)

    @property
    def steady_acceleration(self) -> float:
        speed, length = self.settings.output.reference_speed, self.scales.length
        return STEADY * speed / length * max(speed, self.problem.viscosity / length)

    def has_the_equation_of(self, other: "Plan") -> bool:
        """As a steady run's levels often do among many small bodies, whose panels owe nothing to the grid."""
        same = self.march == other.march and self.space.options.tolerance == other.space.options.tolerance
        return same and np.array_equal(self.space.boundary.points, other.space.boundary.points)

    def flow(
        self, world: World, say: Callable[[str], None], equation: BoundaryEquation | None = None
    ) -> Flow:
        """Set up, and at rest; with another plan's `equation`, if it is the same. Collective."""
        world.agree(number_of_steps=self.steps)
        scales, steady = self.scales, self.settings.time.steady
        with world.meter.phase("set-up"):
            flow = (SteadyFlow if steady else Flow)(
                world,
                self.problem,
                self.space,
                self.march,
                self.split,
                scales.given_speed,
                say,
                self.push,
                equation,
            )
        if isinstance(flow, SteadyFlow):
            flow.aim(self.aim, self.reynolds)
        return flow

    def divergence_advice(self) -> str:
        step = self.march.step
        if self.is_adaptive:
            return (
                f"A step as short as {step:.3g} did not help, so the grid is too coarse: halve grid.spacing "
                f"({self.space.grid.spacing:g})."
            )
        return (
            f"Reduce time.step from {step:g} to {defaults.round_down(min(self.stable_step, step / 2)):g} or "
            f"less. If that does not help, the grid is too coarse: halve grid.spacing "
            f"({self.space.grid.spacing:g})."
        )


def plan_case(world: World, source: CaseSource, changes: Mapping[str, Any] | None = None) -> Plan:
    """For a new run of a built-in name, a file or a dictionary, with `changes` by dotted key. Collective."""
    return make_plan(world, agreed_settings(world, source, changes))


def make_plan(
    world: World, settings: Settings, resumed: Resumed | None = None, level: Level | None = None
) -> Plan:
    """Collective. `settings` are the same on all ranks. Raises CaseError for bad input."""
    own, time = settings.functions(), settings.time
    aim = level.aim if level else settings.solver.accuracy
    sharpened = settings.or_else("solver", sharpness=sharpness_for(aim))

    def read() -> tuple[Case, Scales, Split, float, float]:
        case = build_case(sharpened, resumed.geometry if resumed else None)
        if resumed:
            resumed.check(replace(case, settings=replace(case.settings, solver=settings.solver)))
        problem, timeline = case.problem, Timeline.of(case.problem, time)
        if time.steady:
            if problem.stream and not problem.stream_at(time.stop):
                raise CaseError("flow.stream: time.steady needs one that is not zero; march a flow with none")
            _refuse_unsettled(problem, timeline, time)
            timeline = Timeline([], [], np.inf)
        scales = data_scales(problem, timeline, time.stop if time.steady else time.start, time.stop)
        split = Split.of(
            problem.domain, problem.force, scales.instants, resumed.potential_degree if resumed else None
        )
        # Data may still creep by what the steady tolerance lets the flow itself do, but not by much.
        creep = time.steady_tolerance * scales.length / (scales.given_speed**2 or np.inf)
        settled = timeline.settles(scales.given_speed, float(np.clip(creep, STEADY, 1e-3)))
        return case, scales, split, settled, timeline.lasting

    case, scales, split, settled, lasting = world.shared(read, own)
    problem = case.problem
    scales = level.scales if level else _surveyed(world, case, scales, split, lasting, bool(resumed))
    room = memory.available(world)

    def choose() -> tuple[Settings, Discretization]:
        chosen = _output(_resolution(case, scales, aim, level.spacing if level else 0), problem, scales)
        check = partial(memory.check, chosen, world.size, room, bool(settings.grid.spacing))
        check(*memory.sizes_at_least(case, chosen))
        grading = grading_for(problem, scales, chosen.grid) if problem.stream else None
        # In the long step of a steady solve, the extension amplifies single precision's rounding to 1e-3.
        discretized = partial(
            Discretization.of,
            problem.domain,
            chosen.grid.spacing,
            chosen.solver,
            double=time.steady,
            grading=grading,
        )
        if resumed:
            boundary, space = Boundary(problem.domain, resumed.edges), discretized([3] * len(problem.walls))
            counts, partitions = np.diff(boundary.first).tolist(), resumed.partitions or space.partitions
            space = replace(space, grid=resumed.grid, boundary=boundary, counts=counts, partitions=partitions)
        else:
            rough = partial(_too_long_for_data, problem, scales, 4 * chosen.solver.sharpness)
            space = discretized(case.panel_counts, rough, [wall.cuts for wall in problem.walls])
        check(*memory.sizes_of(space))
        return chosen, space

    chosen, space = world.shared(choose, [*own, problem.domain])
    method = SCHEMES[chosen.time.scheme or "euler"]
    if resumed:
        march = March(method, float(time.start), float(resumed.step), resumed.changes, *resumed.step_scales)
    else:
        inertia = scales.peak_speed**2 / problem.viscosity * (problem.convection and method.implicit)
        march = March(
            method,
            float(time.start),
            float(chosen.time.step),
            (),
            *(float(f"{value:.2g}") for value in (scales.given_speed, inertia)),
        )
        if chosen.time.adaptive and method.implicit:
            march = march.changed(0, world.on_root(lambda: _first_level(chosen, problem, scales)))
    if time.steady:
        step = resumed.step if resumed else world.decide(_steady_step(problem, scales))
        march = March(SCHEMES["euler"], float(time.stop), step)
    push = world.on_root(lambda: _push(chosen, problem, scales, settled, resumed))
    return Plan(replace(case, settings=chosen), scales, split, space, march, settled, aim, push)


def _first_level(settings: Settings, problem: Problem, scales: Scales) -> int:
    """The power of two by which a step that follows the flow starts shorter."""
    start = settings.time.start
    if settings.flow.start_from or not isinstance(problem.initial, str):
        return GIVEN_START
    speeds = [np.abs(wall.sampled(start)).max() for wall in problem.walls]
    speeds += [abs(problem.stream_at(start)), abs(problem.mean_at(start))]
    return IMPULSIVE_START * bool(problem.initial == "rest" and max(speeds) > 1e-3 * scales.given_speed)


def _push(
    settings: Settings, problem: Problem, scales: Scales, settled: float, resumed: Resumed | None
) -> Push | None:
    """Unless its time is given, it waits for a ramp to end and a wake to form."""
    asked, time = settings.flow.push, settings.time
    if asked is False:
        return None
    if resumed and (kept := resumed.push(settings)):
        return kept
    now = resumed.time if resumed else time.start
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


def _surveyed(
    world: World, case: Case, scales: Scales, split: Split, lasting: float, resumed: bool
) -> Scales:
    """With what only a first solve can tell, if anything is to be chosen from it."""
    settings, problem, time = case.settings, case.problem, case.settings.time
    choosing = not ((time.step or time.steady) and settings.grid.spacing)
    choosing |= (time.scheme == "implicit" or bool(time.adaptive)) and not (
        resumed or time.steady
    )  # for its formula
    is_cell, driven = (
        bool(problem.domain.cell.area),
        split.stirs or split.samples is not None or _pressures_drive(problem),
    )
    if is_cell and time.steady and not problem.convection:
        scales, choosing, driven = survey.creeping(problem, scales), False, False
    if choosing:
        scales = survey.surveyed(world, problem, scales)
    unknown = not (scales.given_speed or settings.output.reference_speed)
    if driven and lasting and (choosing or (time.steady and not resumed) or unknown):
        scales = survey.driven(world, problem, scales, split, lasting)
        if choosing and is_cell and scales.mean_speed:  # only now is there a flow through its throats
            throats = survey.surveyed(
                world, problem, replace(scales, given_speed=scales.mean_speed / problem.porosity)
            )
            scales = replace(
                throats,
                peak_speed=max(throats.peak_speed, scales.peak_speed),
                given_speed=max(throats.given_speed, scales.given_speed / 2),
            )
    elif driven:  # only the checks on a running flow use this, so a bound will do
        scales = replace(scales, given_speed=scales.given_speed or settings.output.reference_speed)
    least = scales.given_speed or problem.viscosity / (
        problem.domain.diameter if problem.domain.enclosure else scales.length
    )
    return world.decide(replace(scales, given_speed=least, peak_speed=max(scales.peak_speed, least)))


def _steady_step(problem: Problem, scales: Scales) -> float:
    size = min(2 * problem.domain.smallest_radius, problem.domain.diameter)
    return defaults.steady_step(scales, problem.viscosity, size, problem.domain.width)


def _pressures_drive(problem: Problem) -> bool:
    pressures = [patch.pressure for _, patch in problem.patches if patch.pressure]
    return len(pressures) > 1 and not (problem.force.zero and all(pressure.zero for pressure in pressures))


def _refuse_unsettled(problem: Problem, timeline: Timeline, time: TimeSettings) -> None:
    """A steady flow takes the data of `time.end`, by when they must have stopped changing."""
    fields = [
        problem.force,
        problem.stream,
        problem.mean_velocity,
        *(w.velocity for w in problem.walls),
        *(p.pressure for _, p in problem.patches),
    ]
    # Of a Python function, nothing tells whether it uses the time.
    timed = [f for f in fields if f and not f.steady and _is_expression(f, problem)]
    speed = max((course.size for course in timeline.walls), default=0.0)
    if timed and (time.duration <= 0 or timeline.settles(speed, STEADY) == np.inf):
        raise CaseError(
            f"{timed[0].key}: it varies in time, so there is no steady flow for time.steady to find. "
            "If it settles, give a time.end by which it has."
        )


def _is_expression(field: Field, problem: Problem) -> bool:
    places = next(
        (wall.samples for wall in problem.walls if wall.velocity is field), np.zeros((3, 1), complex)
    )
    return field.bounds(places[0], np.zeros((2, 1)), *places[1:3]) is not None


def _resolution(case: Case, scales: Scales, accuracy: float, spacing: float) -> Settings:
    given, viscosity, domain = case.settings, case.problem.viscosity, case.problem.domain
    duration = given.time.duration
    if given.grid.spacing > domain.width / 2:
        raise CaseError(
            f"grid.spacing: {given.grid.spacing:g} is too coarse for a fluid region about "
            f"{domain.width:.2g} wide"
        )
    tolerance = GIVEN_GRID_TOLERANCE if given.grid.spacing else defaults.choose_tolerance(accuracy)
    spacing = spacing or min(
        defaults.choose_spacing(scales, viscosity, accuracy, domain.width),
        defaults.round_down(min(domain.cell.shortest, 1e100) / 22),
    )
    settings = given.or_else("grid", spacing=spacing)
    if case.problem.stream:
        settings = settings.or_else("grid", growth=choose_growth(accuracy))
    settings = settings.or_else(
        "solver", extension_order=extension_order_for(given.solver.tolerance or tolerance)
    )
    if given.time.steady:
        # A solve's error grows with its right-hand side, which is many times the velocity here, and with the
        # density in a narrow gap.
        passes = _steady_step(case.problem, scales) * scales.given_speed / scales.length * scales.convection
        passes = max(
            passes, _steady_step(case.problem, scales) * scales.drive / scales.given_speed / DRIVE_SLACK
        )
        tighter = defaults.choose_tolerance(accuracy) / max(passes, scales.length / scales.narrowest / 4, 1)
        return settings.or_else("solver", tolerance=min(tolerance, max(float(f"{tighter:.1g}"), 1e-13)))
    radius = domain.smallest_radius
    choices = settings.grid.spacing, settings.solver.extension_order, given.time, radius
    name = given.time.scheme or ("implicit" if given.time.adaptive else "sisdc2" if given.time.step else "")
    scheme, step = defaults.choose_march(scales, viscosity, accuracy, *choices, name)
    settings = settings.or_else("time", scheme=scheme, step=step)
    if scheme == "implicit" and not given.time.step:
        settings = settings.or_else("time", adaptive=True)
    # Near Stokes flow a body's density is large, and mostly cancels: single precision would lose the rest.
    if radius**2 < 1e-2 * viscosity * settings.time.step:
        tolerance = min(tolerance, 1e-7)
    # So does a cell's drive, where the step is long enough for the bodies to hold it back.
    if (cancelled := settings.time.step * scales.drive / scales.given_speed / DRIVE_SLACK) > 1:
        tolerance = min(
            tolerance, max(float(f"{defaults.choose_tolerance(accuracy) / cancelled:.1g}"), 1e-13)
        )
    if defaults.outlasts_single_precision(scales, domain, viscosity, settings.time.step, accuracy):
        tolerance = min(tolerance, defaults.LOOSEST_DOUBLE)
    if (count := duration / settings.time.step) > MOST_STEPS:
        key, cause = (
            ("step", "makes") if given.time.step else ("end", "is so late for this flow that it takes")
        )
        raise CaseError(
            f"time.{key}: {getattr(given.time, key):g} {cause} {count:.2g} steps; the limit is "
            f"{MOST_STEPS:.0e}"
        )
    return settings.or_else("solver", tolerance=tolerance)


def _output(settings: Settings, problem: Problem, scales: Scales) -> Settings:
    sizes = [wall.curve.size for wall in problem.walls] + [member.size for _, member in problem.members]
    return settings.or_else(
        "output",
        fields_every=0
        if settings.time.steady
        else max(defaults.round_down(settings.time.duration / 100), 10 * float(settings.time.step)),
        energy_every=ENERGY_EVERY * float(settings.time.step),
        reference_length=float(f"{sizes[problem.leading[0]] if sizes else problem.domain.diameter:.4g}"),
        reference_speed=float(f"{scales.stream_speed:.4g}"),
        reference_angle=scales.stream_angle,
    )


def _too_long_for_data(problem: Problem, scales: Scales, accuracy: float, boundary: Boundary) -> Array:
    """The panels with a jump or a kink in their data, until the flux that they can misplace is negligible."""
    errors = np.zeros(boundary.panels)
    for k, wall in enumerate(problem.walls):
        own, panels = boundary.nodes_of(k), slice(*boundary.first[k : k + 2])
        for time in [] if wall.velocity.zero else scales.instants[: 1 if wall.velocity.steady else None]:
            values = wall.velocity(boundary.points[own], time, boundary.normals[own], boundary.tangents[own])
            errors[panels] = np.fmax(errors[panels], tails(values))
            # A jump can also fall between the last node of one panel and the first of the next.
            steps = np.abs(np.roll(values, -1) - values).reshape(-1, ORDER)
            beside = np.maximum(steps[:, -2], np.roll(steps[:, 0], -1))
            jumps = np.where(steps[:, -1] > 4 * beside, steps[:, -1] / ORDER, 0)
            errors[panels] = np.fmax(errors[panels], np.maximum(jumps, np.roll(jumps, 1)))
        # Where a free patch ends, the flow is singular like the square root of the distance.
        for patch in wall.patches:
            if patch.free:
                on = np.isin(np.arange(boundary.panels), problem.nodes_on(boundary, k, patch) // ORDER)
                ends = (on != on[boundary.neighbours].T).any(axis=0)
                errors[ends] = np.fmax(errors[ends], scales.given_speed / 40)
    # A patch's loads come from the wall's stress, which has a spike on a panel that only just follows a
    # fillet.
    patched = np.repeat(
        [bool(wall.patches and wall.corners.size) for wall in problem.walls], np.diff(boundary.first)
    )
    spiked = patched & (tails(boundary.normals) > FILLET_TAIL)
    return spiked | (errors * boundary.lengths > accuracy / 8 * scales.given_speed * scales.length)
