"""The speeds, lengths and times in a problem's data."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.fields import Field
from parinsefiem.case.settings import TimeSettings
from parinsefiem.flow.patches import value_at
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import Wall, check_flux

from . import details
from .details import Detail
from .pace import Pace
from .timeline import Course, follow

MOST_INSTANTS = 6
TRICKLE = 0.05  # of speed × length: a smaller inflow is a leak at a corner, and no stream
SLACK = 0.2  # of its greatest speed: a slower stream carries no wake far


@dataclass(frozen=True)
class Scales:
    given_speed: float  # the largest in the data
    crossing_speed: float  # the largest through the boundary
    body_speed: float  # the largest given on a body
    length: float  # the smallest that the grid must follow
    layer_length: float  # the smallest along which a boundary layer grows
    time: float  # over which the data change
    instants: list[float]  # the start, and the times of the data's peaks
    inflow: float  # the greatest flux that enters
    inflow_time: float
    stream_angle: float  # of that flux, in degrees
    outlet: float  # the length of the shortest
    convection: bool
    # Only a first solve knows these. Until then they are what the data alone show.
    peak_speed: float  # the largest expected in the fluid
    opening_speed: float = 0.0  # the largest at which fluid enters by an opening
    narrowest: float = np.inf  # of the gaps between a body and another wall
    narrowest_sheared: float = np.inf  # of those whose walls slide past each other
    throat_spacing: float = np.inf  # the coarsest grid that follows the flow through narrow places
    throats: Sequence[Detail] = ()  # those places
    inertia: float = np.inf  # a bound on what it changes in a slow steady flow, relative to the results

    far_speed: float = 0.0  # the greatest of an open stream
    wakes: Sequence[float] = ()  # and its greatest cosine with −x, x, −y and y
    mean_speed: float = 0.0  # the greatest of a periodic cell's mean velocity
    drive: float = 0.0  # and of the uniform force behind it
    pace: Pace = Pace()  # `time` at each moment

    diffusivities: Sequence[float] = ()  # of the fields that the flow carries
    switches: Sequence[float] = ()  # the times at which any data jump, in order
    wall_layer: float = np.inf  # the thickness that friction from outside the plane leaves on the walls
    extras: Mapping[str, Any] = dataclasses.field(
        default_factory=dict
    )  # the features' own: numbers, and lists of them

    def notes(self) -> dict[str, Any]:
        """Return them for a checkpoint, but for the `pace` and the `throats`."""
        left_out = "pace", "throats", "extras"
        return {name: value for name, value in vars(self).items() if name not in left_out} | dict(self.extras)

    @classmethod
    def noted(cls, notes: Mapping[str, Any]) -> "Scales":
        own = {name: notes[name] for name in notes.keys() & cls.__dataclass_fields__}
        return cls(**own, extras={name: value for name, value in notes.items() if name not in own})

    @property
    def convects(self) -> bool:
        """Whether the flow carries anything: its own momentum, or another field."""
        return self.convection or bool(self.diffusivities)

    def least_diffusivity(self, viscosity: float) -> float:
        """Return that of all that the flow carries."""
        return min(viscosity if self.convection else np.inf, *self.diffusivities, np.inf)

    @property
    def through_speed(self) -> float:
        """The speed of a stream that passes the bodies, if there is one."""
        return self.far_speed or self.mean_speed or self.crossing_speed

    @property
    def stream_speed(self) -> float:
        return self.through_speed or self.given_speed


@dataclass
class Timeline:
    """The courses of the data that vary."""

    walls: list[Course]
    pushes: list[Course]  # of the force, the pressures and the features' data
    lasting: float  # the longest that those can push one way
    stream: Course | None = None  # or a cell's mean velocity; it is among the walls' too

    @property
    def switches(self) -> list[float]:
        """The times at which any of the data jump, in order."""
        return sorted({time for course in (*self.walls, *self.pushes) for time in course.jumps()})

    @classmethod
    def of(cls, problem: Problem, time: TimeSettings, varying: Sequence[tuple[Field, Any]]) -> "Timeline":
        """`varying` are as `PlanFeature.varying_data`."""
        if not time.duration > 0:
            return cls([], [], np.inf)
        unsteady = [wall for wall in problem.walls if not wall.velocity.steady]
        walls = [follow(wall.velocity, wall.samples[:3], time) for wall in unsteady]
        pushes = []
        lasting = 0.0
        points = np.zeros(1, complex)
        for field in filter(None, [problem.force, *(patch.pressure for _, patch in problem.patches)]):
            if field.steady:
                lasting = lasting if field.zero else time.duration
                continue
            places = problem.domain.scattered(400) if field is problem.force else points
            course = follow(field, (places, 0 * places, 0 * places), time)
            pushes.append(course if field is problem.force else course.about_its_middle())
            lasting = max(lasting, course.impulse())
        others = [follow(field, places, time).about_its_middle() for field, places in varying]
        if not (through := problem.kind.through) or through.steady:
            return cls(walls, pushes + others, lasting)
        stream = follow(through, (points, points, points), time)
        return cls([*walls, stream], pushes + others, lasting, stream)

    def settles(self, speed: float, fraction: float) -> float:
        """Return the time from which the data change by less than a fraction of their size."""
        sizes = [(course, speed) for course in self.walls] + [(course, course.size) for course in self.pushes]
        return max((course.settles(fraction * size) for course, size in sizes), default=-np.inf)


def data_scales(problem: Problem, timeline: Timeline, start: float, end: float) -> Scales:
    """Return the data's scales. It also checks that the data are finite, and that their flux balances."""
    domain, walls = problem.domain, problem.walls
    courses = [*timeline.pushes, *sorted(timeline.walls, key=lambda course: -course.size)]
    instants = list(dict.fromkeys([start, *(time for course in courses for time in course.peaks())]))[
        :MOST_INSTANTS
    ]
    for time in (
        [*instants, *start + (end - start) * (np.arange(1, 33) * 0.618034 % 1)] if timeline.walls else [start]
    ):
        check_flux(walls, domain, time)
    data = moving_data(problem, instants)
    moving = list({id(wall): wall for wall, *_ in data}.values())
    given = max((float(np.abs(velocity).max()) for *_, velocity in data), default=0.0)
    streams = timeline.stream.values[:, 0] if timeline.stream else np.array([problem.kind.through_at(start)])
    given = max(given, float(np.abs(streams).max()) / problem.kind.porosity)
    sliding = max((float(np.abs(v).max()) for wall, _, v in data if wall.is_body), default=0.0)
    every = details.of_walls(problem) + details.of_parts(problem)
    every += [detail for wall, _, velocity in data for detail in details.of_data(wall, velocity, given)]
    largest = min(domain.cell.shortest, float(details.eddy_lengths(problem, instants)[0]))
    length = min([largest, *(detail.length for detail in every)])
    layer = min([largest, *(detail.layer_length for detail in every)])

    crossing = max((float(np.abs(dot(v, wall.samples[1])).max()) for wall, _, v in data), default=0.0)
    inflow, carried, when = max(
        ((*_entering(moving, time), time) for time in instants), key=lambda entering: entering[0]
    )
    leaving = max((-np.minimum(dot(v, w.samples[1]), 0) @ w.samples[3] for w, _, v in data), default=0.0)
    if crossing < 1e-6 * given or max(inflow, leaving) < TRICKLE * crossing * length:
        crossing = inflow = carried = 0
    angle = round(float(np.angle(carried, deg=True)), 3) + 0.0 if abs(carried) > 0.5 * inflow else 0.0

    if not isinstance(problem.initial, str):
        given = max(
            given, float(np.abs(problem.initial.checked(domain.scattered(400), start)).max(initial=0))
        )
    for pressure in filter(None, (patch.pressure for _, patch in problem.patches)):
        value_at(pressure, start)
    for time in [] if problem.force.zero else instants:
        problem.force.checked(problem.force_points, time)
    paces = [course.pace(given or course.size) for course in timeline.walls]
    pace = Pace.of(paces + [course.pace(course.size) for course in timeline.pushes])
    outlet = min((detail.outlet for detail in every), default=np.inf)
    scales = Scales(
        given,
        crossing,
        sliding,
        length,
        layer,
        pace.shortest,
        instants,
        inflow,
        when,
        angle,
        outlet,
        problem.convection,
        given,
        throat_spacing=min((detail.spacing for detail in every), default=np.inf),
        pace=pace,
        switches=timeline.switches,
        wall_layer=1 / domain.measure.screening if domain.measure.screening else np.inf,
    )
    if not streams.any():
        return scales
    scales = with_stream(scales, streams)
    if problem.kind.is_driven:
        return replace(scales, far_speed=0.0, wakes=(), mean_speed=scales.far_speed)
    return scales


def moving_data(problem: Problem, instants: list[float]) -> list[tuple[Wall, float, Array]]:
    """Return each wall that has a velocity, with each time at which that may peak, and its samples then."""
    return [
        (wall, time, wall.sampled(time))
        for wall in problem.walls
        if not (wall.velocity.zero or _vanishes(wall, instants))
        for time in instants[: 1 if wall.velocity.steady else None]
    ]


def _vanishes(wall: Wall, times: list[float]) -> bool:
    """Return whether a formula is zero on a wall but for rounding, as a parabola is on a duct's sides.

    Its noise would otherwise pass for a speed, and for jets as narrow as the samples.
    """
    points, normals, tangents, _ = wall.samples
    times = times[:1] if wall.velocity.steady else times
    beside = points + 1e-4 * wall.curve.size * normals
    with np.errstate(all="ignore"):
        nearby = max(
            np.nan_to_num(np.abs(wall.velocity(beside, time, normals, tangents)), posinf=0).max()
            for time in times
        )
    return bool(max(np.abs(wall.sampled(time)).max() for time in times) < 1e-5 * nearby)


def with_stream(scales: Scales, streams: Array) -> Scales:
    """Add a stream's scales, from its values in time.

    Drag is along its mean, or else the way that it swings.
    """
    speed = float(np.abs(streams).max())
    moving = streams[np.abs(streams) > SLACK * speed]
    wakes = [
        round(max(float(dot(moving / np.abs(moving), axis).max()), 0), 2)
        for axis in np.array([-1, 1, -1j, 1j])
    ]
    mean = streams.mean()
    angle = (
        np.angle(mean, deg=True) if abs(mean) > 0.3 * speed else np.angle((streams**2).sum(), deg=True) / 2
    )
    return replace(scales, far_speed=speed, wakes=wakes, stream_angle=round(float(angle), 3) + 0.0)


def _entering(walls: list[Wall], time: float) -> tuple[float, complex]:
    """Return the flux into the fluid, and its integral with the unit direction that it has."""
    flux, carried = 0.0, 0j
    for wall in walls:
        _, normals, _, weights = wall.samples
        velocity = wall.sampled(time)
        parts = np.maximum(dot(velocity, normals), 0) * weights
        flux += parts.sum()
        carried += parts @ np.exp(1j * np.angle(velocity))
    return float(flux), complex(carried)
