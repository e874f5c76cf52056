"""A scalar as a problem states it: ∂T/∂t + u·∇T = κΔT + source. A number is the real part of its `Field`."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...fields import Field
from ..patches import Patch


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
    """The solver works with T less the `reference`, so that an offset such as 300 K costs no accuracy."""

    name: str
    fluid: Material
    ambient: float
    buoyancy: complex
    conditions: Sequence[WallScalar]
    reference: float = 0.0
    extent: tuple[float, float] = (0.0, 0.0)  # the least and the greatest value that its data give it

    @property
    def key(self) -> str:
        return f"scalar.{self.name}"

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
