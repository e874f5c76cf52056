"""A scalar as a problem states it: ∂T/∂t + u·∇T = κΔT + source. A number is the real part of its `Field`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.flow.patches import Patch
from parinsefiem.flow.problem import Problem
from parinsefiem.planning.spots import Spot

from .layout.layout import Layout
from .layout.pieces import Piece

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
class Conductor:
    """A solid, as one scalar has it."""

    name: str
    key: str
    material: Material
    is_body: bool  # whether it is a boundary that is merged with no other
    original: int  # its own number; or that of the solid whose mirror image it is
    spot_spacing: float = np.inf  # that the smallest spot in its source or its start needs


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition:
    """It has at most one of a value, a flux and a transfer."""

    key: str
    value: Field | None = None
    flux: Field | None = None
    transfer: Field | None = None
    outside: Field | None = None

    @property
    def fields(self) -> list[Field]:
        return [field for field in (self.value, self.flux, self.transfer, self.outside) if field]

    @property
    def sets_level(self) -> bool:
        return bool(self.value or (self.transfer and not self.transfer.zero))


@dataclass(frozen=True, eq=False, kw_only=True)
class WallScalar(Condition):
    """What holds on a wall, or on a `part` of it. That may be that a solid lies behind it."""

    wall: int
    part: Patch | None
    solid: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class DryScalar(Condition):
    """What holds on a solid's patch. A flux is into the solid."""

    name: str
    solid: int
    patch: int  # its number among that solid's
    samples: Sequence[Array]  # points, normals, tangents and weights

    @property
    def length(self) -> float:
        return float(self.samples[3].sum())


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
    layout: Layout | None = None  # of all the solids, which the scalars share
    solids: Mapping[int, Conductor] = field(default_factory=dict)  # those that conduct it, by their numbers
    dry: Sequence[DryScalar] = ()
    resistances: Mapping[tuple[int, int], float] = field(default_factory=dict)  # the lesser number first
    probes: Mapping[int, tuple[int, complex]] = field(
        default_factory=dict
    )  # in solids: the piece and the point
    has_released_grids: bool = False  # whether release 1.2.0 began the run, and so chose its solids' grids
    developed: str | None = None  # how it changes along a period: "rise", "decay" or "periodic"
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

    @cached_property
    def pieces(self) -> list[tuple[int, Piece, Conductor]]:
        """Those of its solids, with their numbers in the layout."""
        every = enumerate(self.layout.pieces if self.layout else ())
        return [(k, piece, self.solids[piece.solid]) for k, piece in every if piece.solid in self.solids]

    @property
    def named_solids(self) -> dict[int, Conductor]:
        """The `solids` but for mirror images, which share their originals' names and values."""
        return {k: solid for k, solid in self.solids.items() if solid.original == k}

    @property
    def named_dry(self) -> list[DryScalar]:
        return [one for one in self.dry if self.solids[one.solid].original == one.solid]

    def resistance(self, first: int, second: int) -> float:
        return self.resistances.get((min(first, second), max(first, second)), 0.0)

    @property
    def every_condition(self) -> list[WallScalar | DryScalar]:
        return [*self.conditions, *self.dry]

    @property
    def materials(self) -> list[Material]:
        return [self.fluid, *(solid.material for solid in self.solids.values())]

    @property
    def stays_within_extent(self) -> bool:
        """Whether the maximum principle holds, as it does with no source and no given flux."""
        supplies = [material.source for material in self.materials]
        supplies += [condition.flux for condition in self.every_condition if condition.flux]
        return all(supply.zero for supply in supplies) and self.developed != "decay"


def scalars_of(problem: Problem) -> Sequence[Scalar]:
    return problem.features.get(NAME, ())
