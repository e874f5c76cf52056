"""The speeds and the times that the bodies' motions bring."""

from dataclasses import replace
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.case.settings import TimeSettings
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.curves import Curve
from parinsefiem.method.volume.fits import TIP
from parinsefiem.planning.defaults import GENTLE, starts_moving
from parinsefiem.planning.pace import Pace
from parinsefiem.planning.scales import Scales, Timeline, with_stream
from parinsefiem.planning.speeds import FEWEST_CELLS, INERTIAL, LAYER_REYNOLDS, MOST_GAP_CELLS
from parinsefiem.planning.survey import MARGIN
from parinsefiem.planning.timeline import Course, follow

from .bodies import Motions, motions_of, vectors

MOST_FOLLOWED = 8  # bodies with motions of their own
VISCOUS_DRAG = 8  # a body's, over viscosity · speed
DRAG = 1  # its coefficient, where that gives more
QUICKEST = 0.2  # of the time to pass a body: the shortest swing on a spring that the step must follow
# Of the spacing that the flow needs, for a wall that moves through the grid. The grid's error beside it
# changes in every step, and the forces feel that.
THROUGH = 0.65
FINEST = 0.4  # of the spacing that the flow needs: a gap that is only passed gets no finer grid
# That error is greatest at a tip, and falls as the fifth power of the spacing.
TIP_CELLS = 2.8  # in its radius
SHARPEST = 0.45  # of the spacing that the flow needs: a corner gets no finer grid


class _Driven:
    """A `Field` of the velocity that a body's given motion has at some arms; or else the frame's stream."""

    steady = uniform = zero = False

    def __init__(self, problem: Problem, motions: Motions, wall: int | None) -> None:
        self._through, self._motions, self._wall = problem.kind.through, motions, wall
        self.key = motions.by_wall[next(iter(motions.by_wall)) if wall is None else wall].key

    def over_time(self, points: Array, times: Array, normals: Any = 0j, tangents: Any = 0j) -> Array:
        motions = self._motions
        parts = np.array_split(times, len(times) * motions.count // 2**16 + 1)
        if self._wall is None:
            assert self._through
            frame = np.concatenate([motions.frame(motions.sharp_rates(part)) for part in parts])
            return self._through.over_time(points, times) - frame[:, None]
        rates = np.concatenate([motions.sharp_rates(part)[:, self._wall] for part in parts])
        return vectors(rates)[:, None] + 1j * rates[:, 2:] * points

    def __call__(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        return self.over_time(points, np.array([time]))[0]

    checked = __call__

    def bounds(self, points: Array, spans: Array, normals: Any = 0j, tangents: Any = 0j) -> Array | None:
        return None


def _arms(problem: Problem, wall: int) -> Array:
    arms = problem.walls[wall].curve.polygon - problem.walls[wall].center
    return np.abs(arms).max() * 1j ** np.arange(4)


def _driven_walls(motions: Motions) -> list[int]:
    """Return a few bodies that stand for all whose given motion varies."""
    kinds = {tuple(map(id, m.given)): k for k, m in motions.by_wall.items() if m.is_driven}
    return list(kinds.values())[:MOST_FOLLOWED]


def with_courses(problem: Problem, timeline: Timeline, time: TimeSettings) -> Timeline:
    """Add the courses of the given motions, and of the loads on the free ones."""
    motions = motions_of(problem)
    if time.steady:
        return timeline
    courses: list[Course] = []
    for k in _driven_walls(motions):
        arms = _arms(problem, k)
        courses.append(follow(_Driven(problem, motions, k), (arms, 0 * arms, 0 * arms), time))
    nowhere = (np.zeros(1, complex),) * 3
    loads = {id(part): part for m in motions.by_wall.values() for part in m.load if not part.steady}
    pushes = [follow(load, nowhere, time) for load in list(loads.values())[:MOST_FOLLOWED]]
    timeline = replace(timeline, walls=timeline.walls + courses, pushes=timeline.pushes + pushes)
    if motions.has_frame and courses:
        timeline.stream = follow(_Driven(problem, motions, None), nowhere, time)
    return timeline


def _free(problem: Problem, motions: Motions, times: list[float]) -> tuple[float, complex, float]:
    """Return the free motions' likely speed and direction, and their shortest time on a spring."""
    sizes, areas = np.transpose([(wall.curve.size, wall.curve.area) for wall in problem.walls])
    arms = np.stack([1 + 0 * sizes, 1 + 0 * sizes, sizes / 2], 1)
    units = np.eye(3)[:, None] + 0 * arms
    masses = np.array([motions.inertial(0 * arms, 0 * arms, unit)[:, k] for k, unit in enumerate(units)]).T
    spans = np.array(
        [wall.measure.enclosed(wall.curve) / wall.curve.area if wall.is_body else 1 for wall in problem.walls]
    )[:, None]
    masses /= spans  # all is for a unit span from here on
    masses += np.stack([areas, areas, areas * sizes**2 / 32], 1)  # about what the fluid adds
    pushes = []
    for time in times:
        gravity = problem.gravity(time)
        lifts = np.outer(areas, [gravity.real, gravity.imag, 0])
        pushes.append((motions.applied(0 * arms, time, gravity) / spans - lifts) * motions.is_free / arms)
    push = max(pushes, key=lambda push: np.abs(push).max())
    viscous, inertial = VISCOUS_DRAG * problem.viscosity, DRAG * sizes[:, None] / 2 * problem.convection
    speeds = 2 * np.abs(push) / (viscous + np.sqrt(viscous**2 + 4 * inertial * np.abs(push)))
    with np.errstate(divide="ignore", invalid="ignore"):
        swings = np.where(motions.is_free, np.sqrt(masses * spans / motions.stiffness), np.inf)
        speeds = np.fmin(speeds, np.abs(push) * arms**2 * swings / masses)
    rates = np.sign(push) * speeds + motions.first_rates * arms
    fastest = np.maximum(speeds, np.abs(motions.first_rates) * arms)
    return float(np.linalg.norm(fastest, axis=1).max()), complex(motions.frame(rates)), float(swings.min())


def with_motions(problem: Problem, scales: Scales, timeline: Timeline, time: TimeSettings) -> Scales:
    """Add the bodies' speeds, and the times of their springs."""
    motions = motions_of(problem)
    instants = np.array(scales.instants)
    given = [
        np.abs(_Driven(problem, motions, k).over_time(_arms(problem, k), instants)).max()
        for k in _driven_walls(motions)
    ]
    free, falling, swing = _free(problem, motions, scales.instants)
    moving = float(max([free, *given]))
    if falling:  # the fluid streams past the frame
        scales = with_stream(scales, np.array([problem.kind.stream_at(time.start) - falling]))
    speed = max(
        scales.given_speed,
        scales.far_speed,
        float(np.hypot(moving, abs(problem.kind.through_at(time.start)))),
    )
    swing = max(swing, QUICKEST * scales.length / (speed or np.inf) * (speed > free))
    paces = [course.pace(speed) for course in timeline.walls] + [c.pace(c.size) for c in timeline.pushes]
    if swing < np.inf and not time.steady:
        paces.append(Pace.between(np.array([time.start, time.stop]), np.array([swing])))
    pace = Pace.of(paces)
    return replace(
        scales,
        given_speed=speed,
        peak_speed=speed,
        body_speed=max(scales.body_speed, moving),
        pace=pace,
        time=pace.shortest,
    )


def is_sudden(problem: Problem, scales: Scales, start: float) -> bool:
    """Return whether a wall, a body or a stream has a speed at the very start."""
    motions = motions_of(problem)
    speed = np.abs(motions.given(start)[1] + motions.first_rates).max() * scales.length
    return bool(speed > GENTLE * scales.given_speed) or starts_moving(problem, scales, start)


def _tip(curve: Curve) -> float:
    """Return the least radius of a body's convex parts, which is zero at a corner."""
    turn = curve.turns.max(initial=0)
    return 0.0 if turn > TIP / 2 else 1 / max(curve.bends.max(), 1 / curve.size)


def with_passages(problem: Problem, scales: Scales, spacing: float) -> Scales:
    """Add the speed beside a body that moves, and the gaps on its way. `spacing` serves elsewhere."""
    motions = motions_of(problem)
    if not motions.passing.any():
        return scales
    tips = [_tip(problem.walls[k].curve) for k in problem.effects.crossing]
    most = np.clip(min(tips) / TIP_CELLS, SHARPEST * spacing, THROUGH * spacing) if tips else np.inf
    gap = float(motions.path.closest[motions.moved].min(initial=np.inf))
    reynolds = scales.given_speed * gap / problem.viscosity * problem.convection
    cells = np.clip(reynolds / LAYER_REYNOLDS, FEWEST_CELLS, MOST_GAP_CELLS) if reynolds > INERTIAL else 2
    return replace(
        scales,
        peak_speed=max(scales.peak_speed, MARGIN * 1.5 * scales.given_speed),
        throat_spacing=min(scales.throat_spacing, float(np.clip(gap / cells, FINEST * spacing, most))),
    )
