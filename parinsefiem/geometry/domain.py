"""The fluid's domain: its bodies, and the wall or the periodic cell around them, if any."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs

from .cell import Cell
from .channel_walls import ChannelWall
from .curves import Curve
from .measure import Measure


@dataclass(frozen=True, eq=False)
class Domain:
    """Curves are numbered as in `curves`.

    All positions are relative to `origin`, in the user's coordinates.
    """

    enclosure: Curve | None
    bodies: Sequence[Curve]
    origin: complex = 0j
    cell: Cell = Cell()  # its bodies lie where they were given, and so perhaps outside it
    channel: tuple[ChannelWall, ...] = ()  # the floor and the roof, if the cell has them
    swept: tuple[complex, complex] | None = None  # the box that moving bodies stay in, in an unbounded fluid
    measure: Measure = Measure()

    @property
    def is_bounded(self) -> bool:
        return bool(self.enclosure or self.cell.area)

    def tiled(self, reach: float = 0) -> tuple["Domain", Array]:
        """Return a domain with no period, but all the images that come within reach of the cell; and the
        curve that each is of. A channel's walls are left out.
        """
        if not self.cell:
            return self, np.arange(len(self.curves))
        middles = np.array([body.polygon.mean() for body in self.bodies], complex)
        radii = np.array([np.abs(body.polygon - middle).max() for body, middle in zip(self.bodies, middles)])
        owners, turns = self.cell.copies(middles, 1.01 * radii + reach)
        images = [self.bodies[k].placed(shift, 0) for k, shift in zip(owners, self.cell.vector(turns))]
        return Domain(None, images, self.origin), owners + len(self.channel)

    @property
    def curves(self) -> list[Curve]:
        return [self.enclosure, *self.bodies] if self.enclosure else [*self.channel, *self.bodies]

    @property
    def body_numbers(self) -> range:
        first = int(self.enclosure is not None) + len(self.channel)
        return range(first, first + len(self.bodies))

    def side(self, curve: int) -> int:
        """Return 1 if the fluid is on a curve's left, as it is inside an enclosure and above a floor; else
        −1.
        """
        return 1 if curve == 0 and self.body_numbers.start else -1

    @property
    def sides(self) -> Array:
        return np.array([self.side(k) for k in range(self.body_numbers.stop)], int)

    @cached_property
    def box(self) -> tuple[complex, complex]:
        """The lower left and upper right corners of the cell, or of the smallest rectangle around
        the curves.
        """
        if self.cell.area:
            return self.cell.low, self.cell.low + self.cell.period
        curves = [self.enclosure] if self.enclosure else self.bodies
        points = np.array(self.swept) if self.swept else np.concatenate([curve.polygon for curve in curves])
        ends = (self.cell.low.imag, (self.cell.low + self.cell.period).imag) if self.cell else points.imag
        return complex(points.real.min(), np.min(ends)), complex(points.real.max(), np.max(ends))

    @property
    def diameter(self) -> float:
        """The hydraulic diameter of the enclosure or the channel, or the shortest period."""
        if self.channel:
            return 2 * self.channel[0].height
        return 4 * self.enclosure.area / self.enclosure.length if self.enclosure else self.cell.shortest

    @property
    def smallest_radius(self) -> float:
        """The radius of the circle as long as the shortest body's outline."""
        return min((body.length / (2 * np.pi) for body in self.bodies), default=np.inf)

    @cached_property
    def area(self) -> float:
        """The area of the fluid."""
        return self.gross_area - sum(body.area for body in self.bodies)

    @property
    def gross_area(self) -> float:
        """The area of the fluid and the bodies."""
        if self.channel:
            return self.cell.period.real * self.channel[0].height
        return self.enclosure.area if self.enclosure else self.cell.area or np.inf

    @cached_property
    def volume(self) -> float:
        """The volume of the fluid."""
        return self.gross_volume - sum(map(self.measure.enclosed, self.bodies))

    @cached_property
    def gross_volume(self) -> float:
        """The volume of the fluid and the bodies."""
        if self.channel:
            return self.measure.between(self.channel[0], self.channel[1], self.gross_area)
        return self.measure.enclosed(self.enclosure) if self.enclosure else self.gross_area * self.span

    @property
    def section(self) -> float:
        """The mean area across a channel."""
        return self.gross_volume / self.cell.period.real

    @cached_property
    def span(self) -> float:
        """A typical span, for the scale of a flux or a load: its mean over the walls' points."""
        points = np.concatenate([curve.polygon for curve in self.curves] or [np.zeros(1)])
        spans = self.measure.span(points)
        return float(spans.mean() if np.ptp(spans) else spans[0])

    def between_walls(self, points: Array) -> Array:
        """Return whether each point is in the channel, or within rounding of it. With no channel, all are."""
        if not self.channel:
            return np.ones(len(points), bool)
        rounding = 1e-14 * np.abs(self.box).max()
        over_floor, over_roof = (wall.feet(points, rounding)[1] for wall in self.channel)
        return (over_floor >= -rounding) & (over_roof <= rounding)

    @property
    def width(self) -> float:
        """The fluid's mean width between walls; in a cell, no more than its longer side."""
        length = sum(curve.length for curve in self.curves)
        period = self.cell.period
        width = 2 * self.area / length if length else np.inf
        return min(width, max(period.real, period.imag)) if self.cell.area else width

    @property
    def widths(self) -> float:
        """How many widths long a duct with its longest curve would be."""
        return max((curve.length for curve in self.curves), default=0) / 2 / self.width

    def roughly_contains(self, points: Array) -> Array:
        """Return whether each point is in the fluid, by the curves' polygons."""
        if self.cell:
            points = self.cell.wrapped(points)
            return self.tiled()[0].roughly_contains(points) & self.between_walls(points)
        inside = np.ones(len(points), bool)
        order = np.argsort(points.real)
        for curve, side in zip(self.curves, self.sides):
            spanned = np.searchsorted(
                points.real[order], [curve.polygon.real.min(), curve.polygon.real.max()]
            )
            some = order if side > 0 else order[slice(*spanned)]
            polygon = shapely.Polygon(as_pairs(curve.polygon))
            inside[some] &= shapely.contains_xy(polygon, points.real[some], points.imag[some]) == (side > 0)
        return inside

    def scattered(self, count: int) -> Array:
        """Return about `count` points spread evenly over the fluid; or if it is unbounded, near the
        bodies.
        """
        (low, high), tried = self.box, count
        low, high = (low, high) if self.is_bounded else (2 * low - high, 2 * high - low)
        while True:
            fractions = (
                np.arange(1, tried + 1)[:, None] * [0.7548776662, 0.5698402910]
            ) % 1  # the R2 sequence
            points = low + fractions @ [(high - low).real, 1j * (high - low).imag]
            points = points[self.roughly_contains(points)]
            if 2 * len(points) >= count or tried > 1000 * count:
                return points[:count]
            tried *= 4

    def place(self, point: complex) -> str:
        return place(point + self.origin)


def place(point: complex) -> str:
    """Return a point as a message gives it. Map coordinates get the digits that they need."""
    digits = 6 if abs(point) < 1e4 else 10
    return f"({point.real:.{digits}g}, {point.imag:.{digits}g})"
