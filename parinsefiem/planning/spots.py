"""The spots in a field: peaks or pits so small that a grid, or a few thousand samples, could miss them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.grid import Grid

from .details import Detail

SAMPLES, CLOSE_SAMPLES = 2**19, 81**2  # over the domain, and over one spot
FOOT = 0.01  # of the greatest height: where a spot ends
SMALL = 0.1  # of the domain's size: the largest spot
MOST_SPOTS, MOST_TIMES = 200, 6
ROUND_CELLS, SHEER_CELLS = (
    4.5,
    24,
)  # across one at half its height: if it is smooth, and with a jump
MISSED = 2.5  # times that size of cell, from which a spot is miscounted


class Spot(NamedTuple):
    """It is plain numbers, so that a checkpoint can hold it. The first four are the box around its foot."""

    x0: float
    x1: float
    y0: float
    y1: float
    width: float  # at half its height
    spacing: float  # that it needs, for an error of 1%
    height: float  # above the field around it. A pit's is negative
    volume: float

    @property
    def corners(self) -> Array:
        return np.array([complex(self.x0, self.y0), complex(self.x1, self.y1)])

    @property
    def detail(self) -> Detail:
        return Detail(self.corners, spacing=self.spacing, wake=self.width)

    def holds(self, points: Array) -> Array:
        """Mark those in its box, or within its width of that."""
        beyond = points - np.clip(points.real, self.x0, self.x1) - 1j * np.clip(points.imag, self.y0, self.y1)
        return np.abs(beyond) < self.width


def _lattice(low: complex, high: complex, count: int) -> tuple[Array, complex]:
    """Return the middles of about so many cells that fill a box, and their sides."""
    sides = high - low
    nx, ny = (
        int(np.clip((count * (sides.real / sides.imag) ** way) ** 0.5, 9, count / 9)) for way in (1, -1)
    )
    cell = complex(sides.real / nx, sides.imag / ny)
    return low + cell.real * (np.arange(nx) + 0.5) + 1j * cell.imag * (np.arange(ny) + 0.5)[:, None], cell


def _values(field: Field, points: Array, time: float, is_fluid: Array) -> Array:
    """Return NaN outside the fluid. A vector is measured by its length."""
    with np.errstate(all="ignore"):
        found = field(points[is_fluid], time)
    values = np.full(points.shape, np.nan)
    values[is_fluid] = np.abs(found) if found.imag.any() else found.real
    return np.where(np.isfinite(values), values, np.nan)


def _in_fluid(domain: Domain, points: Array, stride: int = 1) -> Array:
    """Only every so many rows and columns are tested."""
    some = points[::stride, ::stride]
    marks = domain.roughly_contains(some.ravel()).reshape(some.shape)
    return marks.repeat(stride, 0).repeat(stride, 1)[: len(points), : points.shape[1]]


def _measured(
    field: Field, domain: Domain, time: float, level: float, points: Array, cell: complex
) -> Spot | None:
    """Look ever closer at what is at these points of a lattice."""
    for _ in range(3):
        low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
        lattice, cell = _lattice(low - cell, high + cell, CLOSE_SAMPLES)
        raw = _values(field, lattice, time, _in_fluid(domain, lattice)) - level
        values = np.nan_to_num(raw)
        if not (height := float(values.flat[np.abs(values).argmax()])):
            return None
        points = lattice[values / height > FOOT]
    top = lattice[values / height > 0.5]
    width = float(min(np.ptp(top.real) + cell.real, np.ptp(top.imag) + cell.imag))
    is_sheer = any((np.abs(np.diff(raw, axis=axis)) > 0.3 * abs(height)).any() for axis in range(2))
    box = map(float, (points.real.min(), points.real.max(), points.imag.min(), points.imag.max()))
    spacing = width / (SHEER_CELLS if is_sheer else ROUND_CELLS)
    return Spot._make([*box, width, spacing, height, float(values.sum() * cell.real * cell.imag)])


def _at(field: Field, domain: Domain, time: float) -> list[Spot]:
    low, high = domain.box
    if not domain.is_bounded:
        reach = 10 * abs(high - low) * (1 + 1j)
        low, high = low - reach, high + reach
    points, cell = _lattice(low, high, SAMPLES)
    values = _values(field, points, time, _in_fluid(domain, points, 6))
    if np.isnan(some := values[::6, ::6]).all():
        return []
    level = float(np.nanmedian(some))
    heights = np.nan_to_num(np.abs(values - level))
    labels, count = ndimage.label(heights > FOOT * heights.max(), np.ones((3, 3)))
    largest = SMALL * min(abs(high - low) / 2**0.5, 4 * domain.width if domain.is_bounded else np.inf)
    found = []
    for part in ndimage.find_objects(labels) if count <= MOST_SPOTS else ():
        block = points[part]
        if abs(block[-1, -1] - block[0, 0]) < largest:
            found.append(_measured(field, domain, time, level, block, cell))
    return [spot for spot in found if spot]


def spots_of(field: Field, domain: Domain, instants: Sequence[float]) -> list[Spot]:
    """Return those in the fluid. Spots that move are joined into one, whose box holds all their places."""
    if field.uniform or domain.box[0] == domain.box[1]:
        return []
    times = instants[:1] if field.steady else instants[:: -(-len(instants) // MOST_TIMES)]
    by_time = [spots for time in times if (spots := _at(field, domain, time))]
    every = np.array([spot for spots in by_time for spot in spots])
    if all(len(spots) == len(by_time[0]) for spots in by_time) and all(
        one.holds(other.corners).all() for spots in by_time for one, other in zip(by_time[0], spots)
    ):
        return max(by_time, key=lambda spots: abs(spots[0].volume), default=[])
    least, most = every.min(axis=0).tolist(), every.max(axis=0).tolist()
    tallest = every[np.abs(every[:, 6]).argmax()].tolist()
    return [Spot(least[0], most[1], least[2], most[3], least[4], least[5], tallest[6], tallest[7])]


def missed_spot(key: str, spots: Sequence[Spot], grid: Grid, domain: Domain) -> list[str]:
    """Return a warning, if the cells at any are far too large for it."""
    for spot in spots:
        middle = spot.corners.mean(keepdims=True)
        cell = grid.cell_at(middle)[0]
        if (size := max(cell.real, cell.imag)) > MISSED * spot.spacing:
            return [
                f"{key} has a spot {spot.width:.2g} wide near {domain.place(middle[0])}, which cells of "
                f"{size:.2g} will miscount. It needs a grid.spacing of {spot.spacing:.2g}, "
                "and a grid.fine there."
            ]
    return []
