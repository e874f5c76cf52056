"""The nearest place on a curve, and where two curves cross."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs, cross
from parinsefiem.geometry.curves import Curve

NEWTON_STEPS = 5
INSIDE = 1e-13  # of the parameter: so far within a chord, a derivative is that of its own side
GLANCING = 0.01  # the sine of an angle, below which two curves run together and do not cross


class Feet(NamedTuple):
    """The places on a curve that are nearest to some points."""

    parameters: Array
    offsets: Array  # from there to each point
    tangents: Array  # the mean of the two at a corner

    @property
    def heights(self) -> Array:
        """The distances, which are positive on the curve's left."""
        return np.copysign(np.abs(self.offsets), cross(self.tangents, self.offsets))


class Locator:
    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.size = curve.stride or float(np.hypot(np.ptp(curve.polygon.real), np.ptp(curve.polygon.imag)))
        self.line = np.append(curve.polygon, curve.polygon[0] + curve.stride)
        self._marks = np.append(curve.parameters, 2 * np.pi)

    def _chords(self, shift: complex) -> Array:
        points = as_pairs(self.line + shift)
        return shapely.linestrings(np.stack([points[:-1], points[1:]], 1))

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self._chords(0))

    def feet(self, points: Array) -> Feet:
        """A channel's wall goes on through all its periods."""
        if not (stride := self.curve.stride):
            return self.feet_in_period(points)
        inner = points - stride * np.floor((points - self.line[0]).real / stride)
        images = [self.feet_in_period(inner + stride * turn) for turn in (0, -1, 1)]
        nearest = np.abs([image.offsets for image in images]).argmin(axis=0), np.arange(len(points))
        return Feet(*(np.array(parts)[nearest] for parts in zip(*images)))

    def feet_in_period(self, points: Array) -> Feet:
        curve, chords = self.curve, np.diff(self.line)
        nearest = self._tree.nearest(shapely.points(as_pairs(points)))
        low, high = self._marks[nearest] + INSIDE, self._marks[nearest + 1] - INSIDE
        s = (low + high) / 2
        for _ in range(NEWTON_STEPS):
            s = np.clip(s + ((points - curve(s)) / curve(s, 1)).real, low, high)
        slopes, ways = curve(s, 1), chords / np.abs(chords)
        beside = ways[(nearest + (s == high) - (s == low)) % len(ways)]
        tangents = np.where((s == low) | (s == high), ways[nearest] + beside, slopes)
        return Feet(s, points - curve(s), tangents / np.abs(tangents))

    def crossings(self, other: "Locator", shift: complex) -> Array:
        """Return this curve's parameters where another crosses it, once that is shifted."""
        theirs, own = self._tree.query(other._chords(shift), "intersects")
        s, t = (one._marks[at] / 2 + one._marks[at + 1] / 2 for one, at in ((self, own), (other, theirs)))
        for _ in range(NEWTON_STEPS):
            a, b = self.curve(s, 1), other.curve(t, 1)
            crosses = np.abs(cross(a, b)) > GLANCING * np.abs(a * b)
            s, t, a, b = s[crosses], t[crosses], a[crosses], b[crosses]
            gaps = other.curve(t) + shift - self.curve(s)
            s, t = s + cross(gaps, b) / cross(a, b), t + cross(gaps, a) / cross(a, b)
        return s[np.abs(other.curve(t) + shift - self.curve(s)) < 1e-9 * self.size] % (2 * np.pi)
