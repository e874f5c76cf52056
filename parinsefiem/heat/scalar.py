"""A scalar as a problem states it: ∂T/∂t + u·∇T = κΔT + source. A number is the real part of its `Field`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.flow.patches import Patch
from parinsefiem.flow.problem import Problem
from parinsefiem.planning.spots import Spot

NAME = "heat"  # of this feature


@dataclass(frozen=True, eq=False)
class Material:
    diffusivity: float
    capacity: float
    source: Field
    initial: Field

    @property
    def conductivity(self) -> float:
        return self.diffusivity * self.capacity


@dataclass(frozen=True, eq=False)
class WallScalar:
    """What holds on a wall, or on a `part` of it. It has a value, a flux, a transfer or a solid."""

    key: str
    wall: int
    part: Patch | None
    value: Field | None = None
    flux: Field | None = None
    transfer: Field | None = None
    outside: Field | None = None
    solid: Material | None = None

    @property
    def fields(self) -> list[Field]:
        return [field for field in (self.value, self.flux, self.transfer, self.outside) if field]


@dataclass(frozen=True, eq=False)
class Scalar:
    """The solver works with T less the `reference`, so that an offset such as 300 K costs no accuracy.

    Its values and its data are in its `unit`, as `units` chooses it. What is written or reported is `stated`.
    """

    name: str
    fluid: Material
    ambient: float
    buoyancy: complex
    conditions: Sequence[WallScalar]
    reference: float = 0.0
    source_spots: Sequence[Spot] = ()  # in the fluid, with heights in the user's unit
    initial_spots: Sequence[Spot] = ()
    extent: tuple[float, float] = (0.0, 0.0)  # the least and the greatest value that its data give it
    least_range: float = 0.0  # that its errors and changes are measured against
    unit: float = 1.0  # in the user's units

    @property
    def spots(self) -> list[Spot]:
        return [*self.source_spots, *self.initial_spots]

    def raised_by_spots(self, reach: float) -> float:
        """Return the rise that its source's spots make by conduction over a distance, in the user's unit."""
        rises = (abs(spot.volume) * np.log1p(reach / spot.width) for spot in self.source_spots)
        return float(max(rises, default=0) / (2 * np.pi * self.fluid.diffusivity))

    @property
    def key(self) -> str:
        return f"scalar.{self.name}"

    def span(self, *values: float) -> float:
        """Return the range of its data and of these values, and never zero."""
        return max(max(*self.extent, *values) - min(*self.extent, *values), self.least_range)

    def stated_span(self, *values: float) -> float:
        """Return the `span` in the user's units, of values in those."""
        return self.unit * self.span(*(value / self.unit for value in values))

    def stated(self, values: Array) -> Array:
        """Return values or fluxes in the user's units."""
        return values if self.unit == 1 else values.astype(float) * self.unit

    @property
    def solids(self) -> dict[int, Material]:
        """The bodies that conduct, by their walls' numbers."""
        return {condition.wall: condition.solid for condition in self.conditions if condition.solid}

    @property
    def materials(self) -> list[Material]:
        return [self.fluid, *self.solids.values()]

    @property
    def stays_within_extent(self) -> bool:
        """Whether the maximum principle holds, as it does with no source and no given flux."""
        supplies = [material.source for material in self.materials] + [
            c.flux for c in self.conditions if c.flux
        ]
        return all(supply.zero for supply in supplies)


def scalars_of(problem: Problem) -> Sequence[Scalar]:
    return problem.features.get(NAME, ())
