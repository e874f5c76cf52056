"""The measure of a shallow flow between a flat floor and roof.

Its equations are projected on a parabola across the depth d. For the mean velocity that gives

    (6/5) ∂u/∂t + (54/35) u·∇u = −∇p + (6/5) ν Δu − 12 ν u / d² + f.

The solver has them divided by 6/5. So it sees a denser fluid, a weaker force, and a friction of 10 ν / d².
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array

from .curves import Curve
from .measure import Measure

NARROW = 1e-2  # α times a duct's width, below which its profile is a parabola


@dataclass(frozen=True)
class Shallow(Measure):
    depth: float

    inertia = 6 / 5
    advection = 9 / 7

    @property
    def screening(self) -> float:
        return float(10**0.5 / self.depth)

    def notes(self) -> dict[str, Any]:
        return {"depth": self.depth}

    def span(self, points: Array) -> Array:
        return np.full(np.shape(points), float(self.depth))

    def enclosed(self, curve: Curve) -> float:
        return self.depth * curve.area

    def between(self, floor: Curve, roof: Curve, area: float) -> float:
        return self.depth * area

    def frontal_area(self, length: float) -> float:
        return self.depth * length

    def developed(self, along: Array, ends: Array, width: float) -> Array:
        """It is 1 − cosh(αs) / cosh(αw / 2), at the distance s from the middle."""
        if (decay := self.screening * width) < NARROW:
            return super().developed(along, ends, width)
        return np.expm1(-decay * along) * np.expm1(-decay * (1 - along))
