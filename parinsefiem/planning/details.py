"""The details of a problem that the grid must follow: where each is, and how large."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import Wall
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.mirroring import is_clear

from .peaks import peaks_of

WAVE_POINTS = 256  # along a cell
WEAK = 3e-3  # the share of a field that is in waves that do not count
CORNERED = 1 / 3  # the share of its size that counts for a thick wall with a sharp edge
SHARP = 160  # the curvature that a corner counts as, for each radian that it turns, over its curve's size
STRAIGHT = 0.995  # the length of the mean of its normals, for a stretch of wall that is straight
THIN = 1 / 6  # and for a thin one
PER_RADIUS = 5  # cells between the axis and a wall that is clear of it, since the equations have 1 / y


class Detail(NamedTuple):
    """The lengths are those of `Scales`, for this place alone."""

    points: Array  # it lies in the box around them
    length: float = np.inf
    layer_length: float = np.inf
    outlet: float = np.inf
    spacing: float = np.inf  # any that it needs beside those, for an error of 1%
    wall: int | None = None  # its number, if the detail is a whole wall
    normal: complex = 0j  # of the wall that it is a part of, if that is straight there
    wake: float = np.inf  # the width of the wake or the jet that it leaves, if that is not its length
    is_gap: bool = False  # whether it is the fluid between two walls

    @property
    def width(self) -> float:
        return min(self.length, self.wake)


def radial_spacing(measure: Measure, outline: Array) -> float:
    """Return the spacing that follows 1 / y on an outline that is clear of the axis."""
    if measure.is_even or not (is_clear(outline) or is_clear(outline.conj())):
        return np.inf
    return float(np.abs(outline.imag).min()) / PER_RADIUS


def of_walls(problem: Problem) -> list[Detail]:
    details = []
    for k, wall in enumerate(problem.walls):
        size = problem.domain.diameter / 2 if wall.side > 0 else wall.curve.size
        bumps = problem.domain.channel[k].bump_size if k < len(problem.domain.channel) else np.inf
        lengths, points = (min(size, bumps), min(layer_length(wall, size), bumps)), wall.curve.polygon
        details.append(Detail(points, *lengths, spacing=radial_spacing(wall.measure, points), wall=k))
    return details


def _common(normals: Array) -> complex:
    """Return the normal of a straight stretch of wall, and zero for any other."""
    mean = complex(normals.sum()) / max(len(normals), 1)
    return mean if abs(mean) > STRAIGHT else 0j


def points_on(wall: Wall, stretches: Array) -> Array:
    """Return some points along these stretches of a wall's arclength."""
    return wall.curve(wall.ruler.parameters(np.linspace(stretches[:, 0], stretches[:, 1], 17).ravel()))


def of_parts(problem: Problem) -> list[Detail]:
    """Return the shapes that were merged into walls, and the openings."""
    walls = problem.walls
    details = [
        Detail(points_on(walls[k], member.part.stretches), member.size, member.size)
        for k, member in problem.members
    ]
    for k, patch in ((k, patch) for k, patch in problem.patches if patch.pressure):
        width = float(np.diff(patch.stretches).max())
        length, outlet = width if patch.name else np.inf, np.inf if walls[k].outflow else width
        points = points_on(walls[k], patch.stretches)
        normal = _common(1j * np.exp(1j * np.angle(np.diff(points))))
        details.append(Detail(points, length, length, outlet, normal=normal))
    return details + [_outflow(wall) for wall in walls if wall.outflow]


def _outflow(wall: Wall) -> Detail:
    assert wall.outflow
    points, normals, _, weights = wall.samples
    marked = wall.outflow.holds(points, normals)
    order = np.roll(np.arange(len(marked)), -int(marked.argmin()))
    labels, count = ndimage.label(marked[order])
    longest = ndimage.sum_labels(weights[order], labels, np.arange(1, count + 1)).max()
    return Detail(points[marked], outlet=float(longest))


def layer_length(wall: Wall, size: float) -> float:
    """A layer starts afresh at a sharp edge, and is thinner there than on a round body of the same size.

    CORNERED and THIN are what bring a square and a thin wing to the error that a circle has.
    """
    bends = np.append(wall.curve.bends, SHARP * wall.curve.turns / wall.curve.size)
    bend = float((-wall.side * bends).max())
    size = min([size, *(member.size for member in wall.members)])
    least = np.clip(8 * wall.curve.area / wall.curve.length / size, THIN, CORNERED)  # by its thickness
    return size * float(np.clip(10 / (bend * size), least, 1)) if bend > 0 else size


def of_data(wall: Wall, velocity: Array, speed: float) -> list[Detail]:
    """Return the jets and the lulls in a wall's data. A jump has no width, and a fillet's does not count."""
    points, normals, tangents, weights = wall.samples
    count = len(weights)
    speeds = np.tile(np.abs(velocity), 3)
    arcs = np.cumsum(np.tile(weights, 3))
    turns = np.cumsum(np.tile(np.abs(np.angle(tangents / np.roll(tangents, 1))), 3))
    peaks = peaks_of(speeds, 0.1 * speed + 1e-300)
    ends = peaks[(peaks[:, 0] >= count) & (peaks[:, 0] < 2 * count), 1:].T
    widths, turned = (
        np.diff(np.interp(ends, np.arange(3 * count), along), axis=0)[0] for along in (arcs, turns)
    )
    fillet = (turned > 0.2) & (turned * wall.curve.length > 100 * widths)
    details = []
    for (first, last), width in zip(ends.T[~fillet], widths[~fillet].tolist()):
        length = width / 0.7  # at half its height a parabola is 0.7 of its width
        within = np.arange(int(first), int(last) + 2) % count
        details.append(Detail(points[within], length, length, normal=_common(normals[within[1:-1]])))
    return details


def eddy_lengths(problem: Problem, instants: Sequence[float]) -> Array:
    """Return the length of the eddies in a periodic flow's force and start: in any direction, along x, and
    along y.
    """
    fields = [
        field for field in (problem.force, problem.initial) if not (isinstance(field, str) or field.uniform)
    ]
    lengths = [
        _eddies(field, problem.domain, time)
        for field in fields
        if problem.kind.is_driven
        for time in instants
    ]
    return np.min([np.full(3, np.inf), *lengths], axis=0)


def _eddies(field: Field, domain: Domain, time: float) -> Array:
    """Each length is half the field's typical wave, and a few of its shortest that counts."""
    cell = domain.cell
    points = cell.lattice(WAVE_POINTS).reshape(WAVE_POINTS, -1)
    with np.errstate(all="ignore"):
        values = field(points, time)
        if domain.channel:  # it need not be periodic in y, so it is faded out towards the walls
            low, high = domain.channel[0].polygon.imag.min(), domain.channel[1].polygon.imag.max()
            across = (points.imag - low) / (high - low)
            values = np.where((across > 0) & (across < 1), values * np.sin(np.pi * across) ** 2, 0)
    if not (np.isfinite(values).all() and np.abs(values - values[0, 0]).max()):
        return np.full(3, np.inf)
    line = np.abs(np.fft.fftfreq(WAVE_POINTS, 1 / WAVE_POINTS))
    along = np.array(np.meshgrid(line / cell.period.real, line / cell.period.imag)).reshape(2, -1)[:, 1:]
    energies, lengths = np.abs(np.fft.fft2(values).ravel()[1:]) ** 2, []
    for numbers in (np.hypot(*along), *along):
        order = np.argsort(-numbers)
        shares = np.cumsum(energies[order])
        lengths.append(
            1 / (numbers[order][np.searchsorted(shares, shares[-1] * np.array([0.5, WEAK**2]))] + 1e-300)
        )
    typical, shortest = np.transpose(lengths)
    # A jump has no shortest wave, and is left to viscosity.
    return np.clip(4 * shortest, typical[0] / 10, typical * 0.71)
