"""Whether a case is its own mirror image about the stream, and a push that would break that."""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.push import Push
from parinsefiem.geometry.cell import Nearby

from .scales import Scales

SHEDS = 45  # the Reynolds number, on a body's width, at about which its wake becomes unsteady
ALIKE = 2e-3  # of a length or a speed: an asymmetry below this takes as long to grow as rounding does
MOST_MIRRORED = 200  # walls, beyond which no symmetry is looked for
STRENGTH = 1.0  # of the stream's speed


def _stream(problem: Problem, scales: Scales) -> tuple[complex, complex, float]:
    """Return its direction, the rear of the widest body, and that body's width.

    With none, the fluid's own.
    """
    along = np.exp(1j * np.radians(scales.stream_angle))
    domain = problem.domain
    if not domain.bodies:
        return along, sum(domain.box) / 2, domain.width
    outline = max((body.polygon / along for body in domain.bodies), key=lambda points: np.ptp(points.imag))
    rear = complex(outline.real.max(), (outline.imag.min() + outline.imag.max()) / 2)
    return along, rear * along, float(np.ptp(outline.imag))


def push_for(problem: Problem, scales: Scales, start: float) -> Push:
    """Return a push that is as near to a width behind the body as there is room for."""
    along, rear, width = _stream(problem, scales)
    cell = problem.domain.cell
    outlines = [wall.curve.polygon if cell else wall.samples[0] for wall in problem.walls]
    walls = Nearby(np.concatenate([np.empty(0, complex), *outlines]), cell, abs(cell.period) / 2)
    places = np.append(rear + along * width * np.geomspace(0.25, 4, 17), problem.domain.scattered(2000))
    places = places[problem.domain.roughly_contains(places)]
    room = 0.9 * np.minimum(
        walls.nearest(places)[0] if outlines else np.inf + 0 * places.real, cell.shortest / 2
    )
    radius = min(0.75 * width, 0.7 * room.max())
    center = min(places[room >= radius], key=lambda place: abs(place - rear - along * width))
    speed = scales.stream_speed
    return Push(center.real, center.imag, float(radius), STRENGTH * speed, start, width / speed)


def wake_time(problem: Problem, scales: Scales) -> float:
    """Return how long a wake takes to form."""
    return 2 * _stream(problem, scales)[2] / scales.stream_speed


def sheds_late(problem: Problem, scales: Scales, duration: float) -> bool:
    """Return whether a wake would shed but for a mirror symmetry, which only rounding errors break."""
    along, rear, width = _stream(problem, scales)
    if not (problem.convection and problem.domain.bodies and scales.through_speed):
        return False
    if scales.through_speed * width < SHEDS * problem.viscosity or duration < 2 * wake_time(problem, scales):
        return False

    if problem.effects.is_set_going or not problem.domain.measure.is_lateral:
        return False
    if len(problem.walls) > MOST_MIRRORED or (problem.domain.cell and scales.stream_angle % 90):
        return False
    if np.count_nonzero(scales.wakes) > 1 + bool(scales.stream_angle % 90):
        return False  # it swings, or turns

    def mirrored(vectors: Array) -> Array:
        return along**2 * vectors.conj()

    points, weights = (np.concatenate([wall.samples[k] for wall in problem.walls]) for k in (0, 3))
    velocity = np.concatenate([wall.sampled(scales.inflow_time) for wall in problem.walls])
    distances, images, _ = Nearby(points, problem.domain.cell, width).nearest(rear + mirrored(points - rear))
    misses = np.abs(velocity[images] - mirrored(velocity))
    if not isinstance(problem.initial, str):
        inside = problem.domain.scattered(400)
        time = scales.instants[0]
        other = problem.initial(rear + mirrored(inside - rear), time)
        if np.abs(other - mirrored(problem.initial(inside, time))).max() > ALIKE * scales.given_speed:
            return False
    return bool(
        np.all(distances < ALIKE * width + weights[images])
        and np.percentile(misses, 99) < 10 * ALIKE * scales.given_speed
    )
