"""From the boundaries' `motion` tables to a problem whose bodies move."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.case.data_checks import NOWHERE, Position, check_datum
from parinsefiem.case.features import CaseFeature
from parinsefiem.case.fields import Scope
from parinsefiem.case.settings import Settings, TimeSettings
from parinsefiem.flow.problem import Problem

from .bodies import AXES, COLUMNS, NAME, RADIANS, Motion, Motions, Trajectory, motions_of
from .path import path_of
from .placing import Placement, centers_of, placed
from .settings import FREE, MotionSettings, motion_table

SPAN = 1e-6  # of the run: the time between the values of a motion that give its rate
_REPLACED_MASSES = {"density": ("mass", "inertia"), "mass": ("density",), "inertia": ("density",)}


@dataclass(frozen=True)
class _Part:
    function: Callable[[float], Sequence[float]]
    axis: int

    def __call__(self, time: float) -> float:
        return self.function(time)[self.axis]


def load_fields(load: Any, key: str, signal: Callable[[Any, str], Field]) -> list[Field]:
    return [signal(_Part(load, k) if callable(load) else load[k], key) for k in range(3)]


def _is_round(problem: Problem, k: int) -> bool:
    wall = problem.walls[k]
    radii = np.abs(wall.curve.polygon - wall.center)
    is_even = k not in problem.effects.marked
    return bool(np.ptp(radii) < 1e-12 * radii[0] and wall.velocity.zero and not wall.patches and is_even)


def _motion(given: MotionSettings, problem: Problem, k: int, signal: Callable[[Any, str], Field]) -> Motion:
    wall, measure = problem.walls[k], problem.domain.measure
    key, density = f"boundary.{wall.name}.motion", wall.copies * problem.density  # an image bears half
    if measure.screening:
        raise CaseError(
            f"{key}: with flow.depth no body can move, since it would scrape the floor and the roof"
        )
    for name, axis, is_possible in zip(AXES, given.axes, measure.resultant):
        if axis != 0 and not is_possible:
            raise CaseError(f"{key}.{name}: with flow.axisymmetric a body can only move along x")
    mass = given.mass
    if mass is None:
        mass = (
            wall.copies
            * measure.enclosed(wall.curve)
            * (problem.density if given.density is None else given.density)
        )
    inertia, offset = given.inertia, 0j
    if inertia is None:
        inertia = mass * wall.curve.polar_moment(wall.center) / wall.curve.area
        offset = wall.curve.centroid - wall.center
    return Motion(
        key,
        [None if axis == FREE else signal(axis, f"{key}.{name}") for name, axis in zip(AXES, given.axes)],
        load_fields(given.load, f"{key}.load", signal),
        mass / density,
        inertia / density,
        offset,
        np.array(given.stiffness) / density,
        np.array(given.damping) / density,
        np.array(given.velocity, float),
        _is_round(problem, k),
    )


def is_drifting(settings: Settings, problem: Problem) -> bool:
    """Return whether a march of moving bodies is Stokes flow with no inertia, and so needs no grid."""
    wants = not (problem.convection or problem.effects.carried or settings.solver.kernel == "modified")
    return wants and problem.kind.is_bounded and problem.domain.measure.is_even


def frame_and_moved(problem: Problem, by_wall: dict[int, Motion], steady: bool) -> tuple[bool, Array]:
    motions = list(by_wall.values())
    travels = [any(motion.varies[:2]) for motion in motions]
    is_anywhere = not problem.effects.is_anchored
    has_frame = not (problem.kind.is_bounded or steady) and sum(travels) == len(problem.walls) and is_anywhere
    first = motions[0].given[:2]
    is_one_group = len(motions) == 1 or all(m.given[:2] == first and all(first) for m in motions)
    moved = np.zeros(len(problem.walls), bool)
    for (k, motion), does_travel in zip(by_wall.items(), travels):
        moved[k] = (
            does_travel and not (has_frame and is_one_group) or motion.varies[2] and not motion.is_round
        )
    return has_frame, moved


def _refuse(settings: Settings, problem: Problem, motions: Motions) -> None:
    """Refuse what does not go with a motion."""
    time, domain = settings.time, problem.domain
    for k, motion in motions.by_wall.items():
        if time.steady and (problem.convection or problem.effects.carried) and motions.moved[k]:
            raise CaseError(
                f"{motion.key}: with time.steady only a plain circle may turn, about its center. Any motion "
                "will do in Stokes flow with no scalar. Else march it, or move the fluid past the body."
            )
        if (what := dict(problem.effects.held).get(k)) and any(motion.varies):
            raise CaseError(f"{motion.key}: {what} cannot move")
        for name in sorted({*problem.effects.carried} & {*COLUMNS}):
            raise CaseError(f"scalar.{name}: {motion.key} has another use for this name")
    key = next(iter(motions.by_wall.values())).key
    if time.steady and not problem.kind.is_bounded and motions.moved.any():
        raise CaseError(f"{key}: with time.steady in a flow.stream, only a plain circle may turn")
    if settings.output.average_from != "never" and (motions.passing.any() or is_drifting(settings, problem)):
        raise CaseError(
            f"output.average_from: there are no time averages with {key}, unless it only turns a circle in "
            "a flow with convection"
        )
    if time.scheme not in ("", "implicit"):
        raise CaseError(f'time.scheme: with {key} it must be "implicit", or be left out')
    is_quasi_steady = time.steady or is_drifting(settings, problem)
    if is_quasi_steady and domain.cell.area and not domain.channel and not problem.kind.through:
        is_held = ~motions.is_free[:, :2] | (motions.damping[:, :2] > 0)
        if not is_held.any(axis=0).all():
            raise CaseError(
                f"flow.mean_velocity: missing; with {key}, no body holds the fluid of this cell to any speed"
            )


def position_of(problem: Problem, wall: int, axis: int, span: float) -> Position:
    """Return what one of a body's `AXES` is checked by."""
    size = 1 / RADIANS[2] if axis == 2 else problem.walls[wall].curve.size
    return Position(f"boundary.{problem.walls[wall].name}.motion.{AXES[axis]}", size, span)


def _check_data(problem: Problem, by_wall: dict[int, Motion], time: TimeSettings, span: float) -> None:
    """A signal that bodies share is checked once."""
    loads = {id(part): part for motion in by_wall.values() for part in motion.load}
    given = {
        id(part): (part, k, axis)
        for k, motion in reversed(by_wall.items())
        for axis, part in enumerate(motion.given)
        if part
    }
    for part, k, axis in given.values():
        check_datum(part, NOWHERE, time, position_of(problem, k, axis, span))
    for part in loads.values():
        check_datum(part, NOWHERE, time)


def with_motions(settings: Settings, problem: Problem, scope: Scope, stored: Trajectory | None) -> Problem:
    """Return the problem with its motions, and with its bodies where they are at the start."""
    numbers: dict[str, list[int]] = {}
    for k in problem.domain.body_numbers:
        numbers.setdefault(problem.walls[k].name, []).append(k)
    signals: dict[Any, Field] = {}

    def signal(source: Any, key: str) -> Field:
        """Bodies that are given the same expression share it."""
        if source not in signals:
            signals[source] = scope.signal(source, key)
        return signals[source]

    by_wall = {}
    for entry in (entry for entry in settings.boundaries if NAME in entry.extras):
        if entry.merge_with:
            raise CaseError(
                f"{entry.prefix}.motion: it is merged, and moves with boundary.{entry.merge_with}"
            )
        if entry.name not in numbers:
            raise CaseError(f"{entry.prefix}.motion: only a body can move. Give this wall a velocity.")
        for k in numbers[entry.name]:
            by_wall[k] = _motion(MotionSettings(**entry.extras[NAME]), problem, k, signal)
    if not by_wall:
        return problem
    time, by_wall = settings.time, dict(sorted(by_wall.items()))
    span = min(SPAN * (time.duration or max(abs(time.stop), 1)), (time.step or np.inf) / 256)
    unknown = Trajectory(
        np.empty(0), problem.domain.box, stored.span if stored else 2.0 ** np.floor(np.log2(span))
    )
    if any(m.is_driven for m in by_wall.values()) and span < 4 * np.spacing(abs(time.start)):
        raise CaseError(
            f"time.start: a clock that starts at {time.start:.2g} has too few digits left to give the "
            "rate of a motion. Count the time from nearer the start."
        )
    _check_data(problem, by_wall, time, unknown.span)
    start = time.stop if time.steady else time.start
    motions = Motions(
        by_wall,
        len(problem.walls),
        problem.density * problem.copies[: len(problem.walls), None],
        start,
        *frame_and_moved(problem, by_wall, time.steady),
        unknown,
    )
    _refuse(settings, problem, motions)
    problem = placed(problem, Placement.of(centers_of(problem), motions.first_pose))
    problem = problem.with_feature(NAME, motions, **_effects(motions))
    found = path_of(problem, time.stop)
    motions.path = stored or found
    domain = replace(
        problem.domain,
        swept=motions.path.swept if motions.moved.any() and not problem.kind.is_bounded else None,
    )
    return replace(problem, kind=replace(problem.kind, domain=domain))


def _effects(motions: Motions) -> dict[str, Any]:
    turning = [k for k, motion in motions.by_wall.items() if motion.varies[2]]
    marks = {
        "free": motions.is_free.any(axis=1),
        "floating": motions.is_free[:, :2].all(axis=1),
        "grazing": motions.moved | np.isin(np.arange(motions.count), turning),
        "crossing": motions.moved,
        "passing": motions.passing,
    }
    walls = {name: tuple(np.flatnonzero(marked).tolist()) for name, marked in marks.items()}
    return walls | {
        "moving": tuple(motions.by_wall),
        "has_frame": motions.has_frame,
        "is_set_going": motions.is_set_going,
    }


class MotionKeys(CaseFeature):
    boundary_keys = {NAME: motion_table}
    stored_as = ("path/",)

    def located(self, table: Any, dotted: str) -> tuple[Any, str]:
        for other in _REPLACED_MASSES.get(dotted, ()) if isinstance(table, dict) else ():
            table.pop(other, None)
        return table, dotted

    def added_to(
        self, problem: Problem, settings: Settings, scope: Scope, stored: Mapping[str, Array] | None
    ) -> Problem:
        path = None
        if stored and "path/span" in stored:
            swept = tuple(stored["path/swept"].tolist())
            path = Trajectory(stored["path/closest"], swept, float(stored["path/span"][0]))
        return with_motions(settings, problem, scope, path)

    def choices(self, problem: Problem) -> dict[str, Array]:
        path = motions_of(problem).path
        return {f"path/{name}": np.array(values, ndmin=1) for name, values in path._asdict().items()}


FEATURE = MotionKeys()
