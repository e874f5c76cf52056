"""The measure of a flow that turns about the axis y = 0, with no swirl.

A fluid that meets the axis is solved with its mirror image, and each half stands for half a turn. An annulus
that never meets the axis needs no image.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special

from parinsefiem.base.arrays import Array

from .axis import Axis
from .curves import Curve
from .measure import Measure

SAMPLES = 2**14  # along a curve, for a volume
CORRECTED_ROWS = 5  # on each side of the axis
AT_A_CORNER = 1e-7  # in the parameter: a crossing that is so near a break is on it
THIN_ANNULUS = 1e-4  # the logarithm of its radii's ratio, below which its profile is a parabola


@cache
def _corrections() -> Array:
    """Return the factors on the midpoint rule's first weights, for an odd function from zero on.

    They remove the terms of Euler and Maclaurin, which are values of Hurwitz's zeta function.
    """
    powers, places = 2 * np.arange(CORRECTED_ROWS) + 1, np.arange(CORRECTED_ROWS) + 0.5
    excess = -(2.0**-powers - 1) * special.bernoulli(2 * CORRECTED_ROWS)[powers + 1] / (powers + 1)
    return 1 - np.linalg.solve(places ** powers[:, None], excess)


@dataclass(frozen=True)
class Revolved(Measure):
    is_mirrored: bool

    resultant = 1, 0, 0
    is_even = False

    @property
    def _turn(self) -> float:
        return np.pi if self.is_mirrored else 2 * np.pi

    def notes(self) -> dict[str, Any]:
        return {"axisymmetric": True}

    def span(self, points: Array) -> Array:
        return self._turn * np.abs(np.imag(points))

    def row_spans(self, axis: Axis) -> Array:
        """The axis lies midway between two rows, where the span has a kink."""
        spans, first = super().row_spans(axis), int(np.searchsorted(axis.points, 0))
        if CORRECTED_ROWS <= first <= len(axis) - CORRECTED_ROWS:
            spans[first - CORRECTED_ROWS : first + CORRECTED_ROWS] *= np.r_[
                _corrections()[::-1], _corrections()
            ]
        return spans

    def _beneath(self, curve: Curve) -> float:
        """Return the integral along a curve, by x, of the span's primitive in y."""
        if len(curve.breaks) and not self.seams(curve):
            points, slopes, weights = curve.quadrature
        else:
            s, weights = curve.samples(SAMPLES)
            points, slopes = curve(s), curve(s, 1)
        return float((self.span(points) * points.imag / 2 * slopes.real) @ weights)

    def enclosed(self, curve: Curve) -> float:
        return 0.0 if curve.stride else -self._beneath(curve)

    def between(self, floor: Curve, roof: Curve, area: float) -> float:
        return self._beneath(roof) - self._beneath(floor)

    def frontal_area(self, length: float) -> float:
        return np.pi * length**2 / 4

    def reference_length(self, outline: Array, size: float) -> float:
        """It is the diameter about the axis."""
        return 2 * float(np.abs(outline.imag).max())

    def hoop_strain(self, points: Array, velocity: Array) -> Array:
        return velocity.imag / points.imag

    def seams(self, curve: Curve) -> tuple[float, ...]:
        """They are where it crosses the axis, if that is at no corner."""
        s, is_above = np.append(curve.parameters, 2 * np.pi), curve.polygon.imag > 0

        def height(parameter: float) -> float:
            return float(curve(np.array(parameter)).imag)

        seams = []
        for k in np.flatnonzero(is_above != np.roll(is_above, -1)):
            low, high = s[k : k + 2]
            is_bracketed = height(low) * height(high) < 0
            at = (
                optimize.brentq(height, low, high)
                if is_bracketed
                else min(low, high, key=lambda t: abs(height(t)))
            )
            if not (np.abs(np.exp(1j * at) - np.exp(1j * curve.breaks)) < AT_A_CORNER).any():
                seams.append(float(at) % (2 * np.pi))
        return tuple(seams)

    def developed(self, along: Array, ends: Array, width: float) -> Array:
        """It is a pipe's across the axis, and else that of the annulus between the two ends' radii."""
        first, last = ends.imag
        if first * last <= 0 or abs(ratio := np.log(last / first)) < THIN_ANNULUS:
            return super().developed(along, ends, width)
        y = first + (last - first) * along
        return (last**2 - first**2) * np.log(y / first) / ratio - (y**2 - first**2)
