"""A grid spacing and a step from the geometry, the viscosity and the speeds, for a wanted accuracy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, dot
from ..geometry.topology import encloses
from ..stepping.tables import Scheme
from .expressions import VectorField
from .walls import Wall, sampled_velocities


@dataclass
class Scales:
    """Estimates of the flow, made without solving it."""

    given_speed: float  # the largest in the data
    crossing_speed: float  # the largest through the boundary
    body_speed: float  # the largest given on a body
    peak_speed: float  # the largest expected in the fluid
    length: float  # the smallest that the grid must follow
    time: float  # over which the data change

    @property
    def stream_speed(self) -> float:
        return self.crossing_speed if self.crossing_speed > 1e-6 * self.given_speed else self.given_speed


def fluid_samples(walls: Sequence[Wall]) -> Array:
    """A few hundred points spread over the fluid."""
    outer = walls[0].curve.polygon
    fractions = (np.arange(1, 401)[:, None] * [0.7548776662, 0.5698402910]) % 1
    points = outer.real.min() + np.ptp(outer.real) * fractions[:, 0]
    points = points + 1j * (outer.imag.min() + np.ptp(outer.imag) * fractions[:, 1])
    points = points[encloses(outer[:: len(outer) // 512], points)]
    for wall in walls[1:]:
        polygon = wall.curve.polygon[:: len(wall.curve.polygon) // 512]
        close = np.flatnonzero(np.abs(points - polygon[0]) < wall.curve.length / 2)
        points = np.delete(points, close[encloses(polygon, points[close])])
    return points


def estimate_scales(
    walls: Sequence[Wall], viscosity: float, times: Array, force: VectorField, initial: VectorField | None
) -> Scales:
    width = 4 * walls[0].curve.area / walls[0].curve.length  # the hydraulic diameter
    lengths = [width / 2, *(wall.size for wall in walls[1:])]
    given = through = sliding = change = 0.0
    details = []
    direction, instant = 1 + 0j, 1e-6 * (times[-1] - times[0])
    for time in times[:1] if all(wall.velocity.steady for wall in walls) else times:
        later = sampled_velocities(walls, time + instant)
        for (wall, velocity, flux), (_, next_velocity, _) in zip(sampled_velocities(walls, time), later):
            speed = float(np.abs(velocity).max())
            given, change = max(given, speed), max(change, np.abs(next_velocity - velocity).max() / instant)
            if wall is not walls[0]:
                sliding = max(sliding, speed)
            if speed and np.abs(flux / wall.samples[2]).max() > through:
                through, direction = (
                    np.abs(flux / wall.samples[2]).max(),
                    velocity[flux.argmax()] or direction,
                )
            # The data's own length: the distance over which it changes by its size, less steeply than a jump.
            slope = np.sort(np.abs(velocity - np.roll(velocity, 1)) / wall.samples[2])[-16]
            if slope * min(lengths) > 4 * speed:
                details.append((speed, 4 * speed / slope))
    lengths += [length for speed, length in details if speed > 1e-6 * given]  # weaker data may be round-off

    inside = fluid_samples(walls) if initial or not force.zero else np.empty(0, complex)
    if initial:
        given = max(given, np.abs(initial.checked(inside, times[0])).max(initial=0))
    if not force.zero:
        push = max(np.abs(force.checked(inside, time)).max(initial=0) for time in times)
        given = max(
            given, min(push * width**2 / (32 * viscosity), push * np.ptp(times), 2 * np.sqrt(push * width))
        )
    squeeze = 1.5 / (1 - _blockage(walls, direction)) if len(walls) > 1 else 1.2
    given = given or viscosity / width
    # The circulation round a spinning body adds to the stream on one side of it.
    peak = max(1.2 * given, squeeze * through + 0.6 * sliding)
    return Scales(given, through, sliding, peak, min(lengths), given / change if change else np.inf)


def _blockage(walls: Sequence[Wall], direction: complex) -> float:
    """The largest share of a cross-section of the stream that bodies fill."""
    turned = [wall.curve.polygon[:: len(wall.curve.polygon) // 512] * np.conj(direction) for wall in walls]
    sections = np.array([(polygon.real.min() + polygon.real.max()) / 2 for polygon in turned[1:]])

    def widths(polygon: Array) -> Array:
        a, b = polygon, np.roll(polygon, -1)
        crossed = (a.real <= sections[:, None]) != (b.real <= sections[:, None])
        return np.abs(crossed @ (np.sign(b.real - a.real) * dot(a + b, np.array(0.5j))))

    return float(np.clip(sum(map(widths, turned[1:])) / widths(turned[0]), 0, 0.9).max())


def round_down(value: float) -> float:
    """To a number that is pleasant to read, at most a fifth smaller."""
    decade = 10 ** np.floor(np.log10(value) + 1e-9)
    steps = [
        m for m in (1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9) if m * decade <= value * (1 + 1e-9)
    ]
    return float(f"{steps[-1] * decade:.3g}")


def choose_spacing(scales: Scales, viscosity: float, accuracy: float) -> float:
    """A fraction of the boundary layer's thickness, and of the smallest body."""
    layer = np.sqrt(viscosity * scales.length / scales.given_speed)
    return round_down(min(0.45 * layer, scales.length / 14) * (accuracy / 1e-2) ** 0.25)


def stable_step(scales: Scales, viscosity: float, scheme: Scheme, spacing: float, degree: int) -> float:
    """The step below which diffusion holds explicit advection in check, on any grid.

    An inflow has a lower limit of its own: a Courant number, on a grid that is coarse for it. So has a
    body whose wall slides, for a multistep scheme: a grid line that grazes it can start a growing mode.
    """
    step = scheme.limit * viscosity / scales.peak_speed**2
    if scales.crossing_speed * spacing > 1.5 * viscosity:
        courant = (0.28 if scheme.past else 0.7) * min(1, 4 / degree) ** 1.2
        step = min(step, courant * spacing / scales.crossing_speed)
    elif scales.crossing_speed:
        step = min(step, 1.5 * viscosity / max(scales.crossing_speed**2, 1e-200))
    if scheme.order > 1 and scheme.past and scales.body_speed * spacing > 1.5 * viscosity:
        step = min(step, 0.13 * spacing / scales.body_speed)
    return step


def accurate_step(scales: Scales, viscosity: float, scheme: Scheme, accuracy: float) -> float:
    shortest = min(scales.length / scales.peak_speed, scales.time, scales.length**2 / (10 * viscosity))
    return (0.3 if scheme.past else 0.7) * shortest * accuracy ** (1 / scheme.order)


def choose_tolerance(accuracy: float) -> float:
    """Forces feel an error in the velocity divided by the step, so solves must be far more accurate."""
    return float(f"{min(1e-2 * accuracy * min(accuracy / 1e-3, 1), 1e-4):.1g}")
