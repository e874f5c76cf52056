"""The floor and the roof of a channel that is periodic in x.

The channel is a periodic cell in y too. The solid between its roof and the floor of its image above is then
one more body, and the cell's sums and transforms serve as they are.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError

from .curves import Curve
from .fourier_curves import MOST_SAMPLES, FourierCurve
from .outline import Path
from .piecewise_curves import PiecewiseCurve

SPLINE_TAIL = 1e-11  # of the period: what the series of a table's spline still has at the most samples
SAG = 0.01  # of a polygon's longest side: more than its curve can be away from it


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelWall(Curve):
    """One period of a wall. It runs along +x, and ends 2π · `drift` beyond its start.

    `height` is the mean distance to the other wall.
    """

    drift: float = 1.0
    height: float = 0.0

    @property
    def stride(self) -> float:
        return 2 * np.pi * self.drift

    @cached_property
    def area(self) -> float:
        return 0.0

    @property
    def size(self) -> float:  # type: ignore[override]
        """The channel's height, since a wall has no size of its own."""
        return self.height

    @property
    def level(self) -> float:
        """Its mean y: that of a flat wall with as much area beneath it."""
        points, slopes, weights = self.quadrature
        return float((points.imag * slopes.real) @ weights / self.stride)

    @cached_property
    def bump_size(self) -> float:
        """The size of body that its bumps are like: by its sharpest bend, but no less than they are high."""
        return max(2 / (np.abs(self.bends).max() + 1e-300), float(np.ptp(self.polygon.imag)))

    def wrapped(self, points: Array) -> Array:
        """Return the points' images in the period from its start to its end."""
        return points - self.stride * np.floor((points.real - self.polygon[0].real) / self.stride)

    @abstractmethod
    def feet(self, points: Array, reach: float) -> tuple[Array, Array]:
        """Return the place on the wall, or on an image, beside each point; and the point's height above it.

        Of a point that is out of reach, only the sign of the height need be right.
        """


@dataclass(frozen=True, eq=False)
class SmoothWall(ChannelWall, FourierCurve):
    """A graph y(x): the series plus s · `drift`."""

    @classmethod
    def of(cls, function: Callable[[Array], Array], left: float, period: float) -> Self:
        """Fit y(x), from x = `left`."""
        count = 256
        while True:
            y = function(left + period * np.arange(count + 1) / count)
            if not np.isfinite(y).all():
                raise CaseError("it has values that are not finite")
            size = max(np.abs(y).max(), period)
            if abs(y[-1] - y[0]) > 1e-9 * size:
                raise CaseError(
                    f"it must be periodic like flow.periodic.x, but is {y[0]:.6g} at x = {left:g} "
                    f"and {y[-1]:.6g} at x = {left + period:g}"
                )
            series = np.fft.fftshift(np.fft.fft(1j * y[:-1]))[1:] / count
            modes = np.abs(np.arange(1 - count // 2, count // 2))
            tail = np.abs(series[modes > count // 4]).max()
            if tail < 1e-15 * size and count >= 4096 or count == MOST_SAMPLES:
                break
            count *= 4 if count < 4096 else 2
        if tail > SPLINE_TAIL * period:
            raise CaseError(
                "it has a corner or a jump, perhaps where its period ends. Give such a wall by its `points`"
            )
        kept = np.abs(series) > max(tail, 1e-15 * size)
        series = series[modes <= modes[kept].max(initial=0)]
        series[len(series) // 2] += left
        return cls(series, drift=period / (2 * np.pi))

    def __call__(self, s: Array, derivative: int = 0) -> Array:
        return super().__call__(s, derivative) + self._drifted(s, derivative)

    def reflected(self) -> Self:
        return replace(self, coefficients=self.coefficients[::-1].conj())

    def _on_parameters(self, derivative: int) -> Array:
        return super()._on_parameters(derivative) + self._drifted(self.parameters, derivative)

    def _drifted(self, s: Array, derivative: int) -> Array | float:
        return self.drift * s if derivative == 0 else self.drift * (derivative == 1)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"drift": self.drift, "height": self.height}

    def feet(self, points: Array, reach: float) -> tuple[Array, Array]:
        x, places = np.unique(points.real, return_inverse=True)
        start = self.coefficients[len(self.coefficients) // 2].real
        y = self((x - start) / self.drift % (2 * np.pi)).imag[places]
        return points.real + 1j * y, points.imag - y


@dataclass(frozen=True, eq=False)
class PiecewiseWall(ChannelWall, PiecewiseCurve):
    """A wall that may have corners, and may overhang by less than a period. It starts at a break."""

    @classmethod
    def part_of(cls, path: Path, pieces: slice) -> Self:
        """Take one period from a path that goes through several."""
        arcs = path.arcs[pieces.start : pieces.stop + 1] - path.arcs[pieces.start]
        scale = arcs[-1] / (2 * np.pi)
        is_break = np.isin(np.arange(pieces.start, pieces.stop), [pieces.start, *path.breaks])
        return cls(
            np.append(arcs[:-1] / scale, 2 * np.pi),
            path.cubics[:, pieces] * scale ** np.arange(3.0, -1, -1)[:, None],
            is_break,
            drift=(path.points[pieces.stop] - path.points[pieces.start]).real / (2 * np.pi),
        )

    def __call__(self, s: Array, derivative: int = 0) -> Array:
        return super().__call__(s, derivative) + (derivative == 0) * self.stride * (s // (2 * np.pi))

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"drift": self.drift, "height": self.height}

    def reflected(self) -> Self:
        return replace(self, cubics=self.cubics.conj())

    @cached_property
    def bump_size(self) -> float:
        """A wall with corners is like a body as wide as its bumps are high, or as they are far apart."""
        rise = float(np.ptp(self.polygon.imag))
        turning = np.abs(np.angle(np.roll(self.slopes, -1) / self.slopes)).sum()
        return max(rise, min(2 * self.length / (turning + 1e-300), super().bump_size))

    def feet(self, points: Array, reach: float) -> tuple[Array, Array]:
        inner, periods = self.wrapped(points), self.stride * np.arange(-1, 2)[:, None]
        line = np.append(self.polygon + periods, self.polygon[0] + 2 * self.stride)
        top = max(line.imag.max(), points.imag.max(initial=-np.inf)) + self.stride
        above = shapely.Polygon(as_pairs(np.append(line, line[[-1, 0]].real + 1j * top)))
        band = shapely.LineString(as_pairs(line)).buffer(reach + SAG * np.abs(np.diff(line)).max())
        feet = points.copy()
        heights = np.where(shapely.contains_xy(above, inner.real, inner.imag), np.inf, -np.inf)
        near = np.flatnonzero(shapely.contains_xy(band, inner.real, inner.imag))
        images = inner[near] + periods
        found, depths = (part.reshape(images.shape) for part in self.nearest(images.ravel()))
        nearest = np.abs(depths).argmin(axis=0), np.arange(len(near))
        feet[near] += (found - images)[nearest]
        heights[near] = -depths[nearest]
        return feet, heights
