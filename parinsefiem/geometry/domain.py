"""The fluid's domain: its bodies, and what encloses them, if anything."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array
from .curves import Curve


@dataclass(frozen=True, eq=False)
class Domain:
    """Curves are numbered as in `curves`.

    All positions are relative to `origin`, in the user's coordinates.
    """

    enclosure: Curve | None
    bodies: Sequence[Curve]
    origin: complex = 0j

    @property
    def curves(self) -> list[Curve]:
        return [self.enclosure, *self.bodies] if self.enclosure else list(self.bodies)

    @property
    def body_numbers(self) -> range:
        first = int(self.enclosure is not None)
        return range(first, first + len(self.bodies))

    def side(self, curve: int) -> int:
        """1 if the fluid is inside a curve, and so on its left; −1 for a body."""
        return -1 if curve in self.body_numbers else 1

    @property
    def sides(self) -> Array:
        return np.array([self.side(k) for k in range(self.body_numbers.stop)])

    @property
    def box(self) -> tuple[complex, complex]:
        """The lower left and upper right corners of the smallest rectangle around all the curves."""
        points = np.concatenate(
            [curve.polygon for curve in ([self.enclosure] if self.enclosure else self.bodies)]
        )
        return complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())

    @property
    def diameter(self) -> float:
        """The enclosure's hydraulic diameter."""
        return 4 * self.enclosure.area / self.enclosure.length if self.enclosure else np.inf

    @property
    def smallest_radius(self) -> float:
        """Of the circle as long as the shortest body's outline."""
        return min((body.length / (2 * np.pi) for body in self.bodies), default=np.inf)

    @property
    def width(self) -> float:
        """The fluid's mean width between walls."""
        area = (self.enclosure.area if self.enclosure else np.inf) - sum(body.area for body in self.bodies)
        return 2 * area / sum(curve.length for curve in self.curves)

    def roughly_contains(self, points: Array) -> Array:
        """Whether each point is in the fluid, by the curves' polygons."""
        inside = np.ones(len(points), bool)
        for curve, side in zip(self.curves, self.sides):
            polygon = shapely.Polygon(np.stack([curve.polygon.real, curve.polygon.imag], 1))
            inside &= shapely.contains_xy(polygon, points.real, points.imag) == (side > 0)
        return inside

    def scattered(self, count: int) -> Array:
        """About `count` points spread evenly over the fluid; or if it is unbounded, near the bodies."""
        (low, high), tried = self.box, count
        low, high = (low, high) if self.enclosure else (2 * low - high, 2 * high - low)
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
    """For a message. Map coordinates get the digits that they need."""
    digits = 6 if abs(point) < 1e4 else 10
    return f"({point.real:.{digits}g}, {point.imag:.{digits}g})"
