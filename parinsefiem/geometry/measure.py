"""How the plane stands for a flow in space: the weight of a length or an area.

A length of wall times its *span* is an area, and an area of fluid times its span is a volume. The general
code asks a domain's `Measure` for those, and never which kind it is.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from parinsefiem.base.arrays import Array

from .axis import Axis
from .curves import Curve


@dataclass(frozen=True)
class Measure:
    """That of a planar flow, whose values are for a unit depth."""

    # The factors on the equations' terms: on all mass, and on the convection over that.
    inertia: ClassVar[float] = 1
    advection: ClassVar[float] = 1
    # Which of a load's x, y and moment do not cancel in space.
    resultant: ClassVar[tuple[int, int, int]] = 1, 1, 1
    is_even: ClassVar[bool] = True  # whether the span is the same everywhere

    @property
    def screening(self) -> float:
        """One over the distance in which friction from outside the plane undoes a wall's shear."""
        return 0.0

    def notes(self) -> dict[str, Any]:
        """Return the keys of `[flow]` that state it."""
        return {}

    def span(self, points: Array) -> Array:
        return np.ones(np.shape(points))

    def row_spans(self, axis: Axis) -> Array:
        """Return the spans that make a sum over a grid's rows an integral, to high order."""
        return self.span(1j * axis.points)

    def enclosed(self, curve: Curve) -> float:
        """Return the volume within a closed curve."""
        return curve.area

    def between(self, floor: Curve, roof: Curve, area: float) -> float:
        """Return the volume of a channel's period, which has this area."""
        return area

    def frontal_area(self, length: float) -> float:
        """Return the area that a force's coefficient is taken on, for a reference length."""
        return length

    def reference_length(self, outline: Array, size: float) -> float:
        """Return that of a body with these points and this greatest extent."""
        return size

    def hoop_strain(self, points: Array, velocity: Array) -> Array | float:
        """Return the rate at which the fluid is stretched out of the plane."""
        return 0.0

    def seams(self, curve: Curve) -> tuple[float, ...]:
        """Return the parameters at which the span along a curve has a kink."""
        return ()

    def developed(self, along: Array, ends: Array, width: float) -> Array:
        """Return the shape of a duct's developed flow, at fractions `along` its width between two `ends`."""
        return 6 * along * (1 - along)

    @property
    def is_lateral(self) -> bool:
        """Whether anything can move across, along y, as a whole."""
        return bool(self.resultant[1])

    def as_resultant(self, vector: Any) -> Any:
        """Return what is left in space of a complex vector's integral."""
        return vector if self.is_lateral else vector.real + 0j
