"""A flow problem: where the fluid is, what it is, and what drives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.features import F, implementations
from parinsefiem.base.fields import Field
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.panels import ORDER, Boundary

from .domains.kind import DomainKind
from .patches import Member, Patch
from .walls import Region, Wall


@dataclass(frozen=True)
class Effects:
    """What the features do to a flow, as far as the general code and the other features must know.

    Walls are given by their numbers.
    """

    carried: tuple[str, ...] = ()  # the names of further fields, which the flow carries on its grid
    carriers: tuple[str, ...] = ()  # the features that have them
    stirs: bool = False  # whether those fields push the fluid
    draws_in: bool = False  # whether they may draw fluid in by an opening
    is_anchored: bool = False  # whether any data vary from place to place in the fluid
    marked: tuple[int, ...] = ()  # walls with data that vary along them
    held: tuple[tuple[int, str], ...] = ()  # walls that must stay at rest, each with the reason
    solids: tuple[str, ...] = ()  # the names of the solids that conduct them
    solid_probes: tuple[int, ...] = ()  # probes that lie in a solid, and so have no flow

    moving: tuple[int, ...] = ()  # walls that have a motion of their own
    free: tuple[int, ...] = ()  # those whose velocity the fluid's load decides
    floating: tuple[int, ...] = ()  # those that are free both ways, so that the load may be zero
    grazing: tuple[int, ...] = ()  # those whose surfaces pass the grid's points
    crossing: tuple[int, ...] = ()  # those whose curves move through the grid
    passing: tuple[int, ...] = ()  # those whose curves do not keep their places in the fixed frame
    has_frame: bool = False  # whether the grid travels
    is_set_going: bool = False  # whether anything but the fluid and gravity moves a wall


@dataclass(frozen=True)
class Problem:
    """`walls` are in the order of the domain's curves. `initial` is a velocity, "auto" or "rest".

    The `density` is the case's times the measure's `inertia`, and the `force` is the case's over that.
    """

    kind: DomainKind
    walls: Sequence[Wall]
    viscosity: float
    force: Field
    initial: Field | str
    probes: Array
    density: float = 1  # scales the pressures and loads that are given and reported
    convection: bool = True
    features: Mapping[str, Any] = field(default_factory=dict)  # what each one that is in use has stated
    effects: Effects = Effects()

    def using(self, protocol: type[F]) -> list[F]:
        """Return the implementations by the features that are in use."""
        return list(implementations(protocol, self.features).values())

    def with_feature(self, name: str, stated: Any, **effects: Any) -> "Problem":
        if effects.get("carried"):
            effects["carriers"] = (*self.effects.carriers, name)
        return replace(
            self, features={**self.features, name: stated}, effects=replace(self.effects, **effects)
        )

    def without_carried(self) -> "Problem":
        """Return the problem of the flow alone. The fields that it carries must not push it."""
        features = {name: one for name, one in self.features.items() if name not in self.effects.carriers}
        return replace(self, features=features, effects=replace(self.effects, carried=(), carriers=()))

    @property
    def domain(self) -> Domain:
        return self.kind.domain

    @property
    def advection(self) -> float:
        """The factor on the convection."""
        return self.convection * self.domain.measure.advection

    @property
    def friction(self) -> float:
        """The rate at which walls outside the plane slow the fluid."""
        return self.viscosity * self.domain.measure.screening**2

    def gravity(self, time: float) -> complex:
        """Return the force that acts on the bodies' masses too."""
        if self.force.zero or not self.force.uniform:
            return 0j
        return complex(self.force.checked(np.zeros(1, complex), time)[0])

    @property
    def force_points(self) -> Array:
        """Enough points of the fluid to show the force."""
        return np.array([self.domain.box[0]]) if self.force.uniform else self.domain.scattered(400)

    @cached_property
    def patches(self) -> list[tuple[int, Patch]]:
        """Each with its wall's number."""
        return [(k, patch) for k, wall in enumerate(self.walls) for patch in wall.patches]

    @cached_property
    def named_patches(self) -> list[tuple[int, Patch]]:
        """Those of mirror images are left out."""
        return [(k, patch) for k, patch in self.patches if patch.name and not self.walls[k].is_image]

    @cached_property
    def members(self) -> list[tuple[int, Member]]:
        return [(k, member) for k, wall in enumerate(self.walls) for member in wall.members]

    @cached_property
    def names(self) -> list[str]:
        """The names of all that bears a load: the walls, and then what was merged into them."""
        return [wall.name for wall in self.walls] + [member.part.name for _, member in self.members]

    @cached_property
    def copies(self) -> Array:
        """For each of the `names`: how many times its part makes up the whole. See `Wall.copies`."""
        owners = [*range(len(self.walls)), *(k for k, _ in self.members)]
        return np.array([self.walls[k].copies for k in owners], int)

    def whole_areas(self, boundary: Boundary) -> Array:
        """Return the nodes' areas with those of any mirror image, for what is reported by name."""
        return boundary.areas * self.copies[boundary.curve_of]

    def velocity_jumps(self, time: float) -> bool:
        return any(wall.velocity_jumps(time) for wall in self.walls)

    def dynamic_pressure(self, squared_speed: Any) -> Array:
        """Return what the solver's pressure has in it beside the true one, since its convection is u × ω."""
        return squared_speed / 2 * self.advection

    def nodes_on(self, boundary: Boundary, wall: int, patch: Patch) -> Array:
        """Return the nodes of the panels whose middles are on a patch."""
        nodes = np.arange(len(boundary.points))[boundary.nodes_of(wall)].reshape(-1, ORDER)
        middles = nodes[:, ORDER // 2]
        return nodes[self.walls[wall].on(patch, boundary.points[middles], boundary.tangents[middles])].ravel()

    @cached_property
    def outflow(self) -> Region | None:
        return next((wall.outflow for wall in self.walls if wall.outflow), None)

    @cached_property
    def leading(self) -> list[int]:
        """Which of `names` matter most: the bodies and bumps, if there are any."""
        return [*self.domain.body_numbers, *range(len(self.walls), len(self.names))] or list(
            range(len(self.walls))
        )
