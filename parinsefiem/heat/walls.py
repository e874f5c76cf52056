"""A scalar's conditions, node by node.

A value on a wall whose velocity is given holds all along it. On an opening, or a patch with a flow rate, it
is that of the fluid that enters. Where fluid enters and nothing is given, it brings the ambient value. Where
fluid leaves and no value holds, nothing is conducted.
"""

from collections.abc import Callable, Sequence

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import CROSSING
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.parallel.share import Share

from .conditions import Sampled, sampled_conditions
from .diffusion.exchange import RobinData
from .layout.pieces import Piece
from .scalar import DryScalar, Scalar, WallScalar

ONE_WAY = 1e-3  # of the flux through a passage: less than this the other way is none
JUMP = 0.2  # of a scalar's range, between neighbouring nodes


def wall_samples(problem: Problem, condition: WallScalar | DryScalar) -> tuple[Array, Array, Array]:
    """Return some points at which a condition is given, with their normals and tangents."""
    if isinstance(condition, DryScalar):
        return condition.samples[0], condition.samples[1], condition.samples[2]
    wall, part = problem.walls[condition.wall], condition.part
    points, normals, tangents, _ = wall.samples
    if not part:
        return points[::8], normals[::8], tangents[::8]
    on = wall.on(part, points, tangents)
    if not on.any():  # it lies between two of them
        start = wall.curve(wall.ruler.parameters(part.stretches[0]))[0]
        on[np.abs(points - start).argmin()] = True
    return points[on], normals[on], tangents[on]


def supplied_fluxes(problem: Problem, scalar: Scalar, largest: Callable[..., float]) -> list[float]:
    """Return the size of each given flux, and of that which each solid's supply makes through the walls.

    `largest` gives a field's size at some points, which on a wall have their normals and tangents.
    """
    fluxes = [largest(c.flux, *wall_samples(problem, c)) for c in scalar.conditions if c.flux]
    wet = dict.fromkeys(scalar.solids, 0.0)
    for c in scalar.conditions:
        if c.solid is not None:
            wet[c.solid] += c.part.length if c.part else problem.walls[c.wall].curve.length
    supplies = dict.fromkeys(scalar.solids, 0.0)
    for _, piece, solid in scalar.pieces:
        if not solid.material.source.zero:
            rate = largest(solid.material.source, inside_of(piece))
            supplies[piece.solid] += solid.material.capacity * rate * piece.domain.area
    for one in (one for one in scalar.dry if one.flux):
        supplies[one.solid] += largest(one.flux, *one.samples[:3]) * one.length
    every = sum(wet.values()) or problem.domain.width
    return fluxes + [supply / (wet[k] or every) for k, supply in supplies.items()]


def inside_of(piece: Piece) -> Array:
    """Return some points of a piece, on its faces and between them."""
    starts, ways = piece.rays
    return np.append(starts, starts + ways / 2)


class Passages:
    """The stretches of the walls that fluid may cross. `numbers` has each node's, or −1."""

    def __init__(self, problem: Problem, boundary: Boundary, times: Sequence[float]) -> None:
        self.numbers = np.full(len(boundary.points), -1)
        self.is_free = np.zeros(len(boundary.points), bool)  # where a solve finds the velocity
        self.is_named = np.zeros(len(boundary.points), bool)  # where it is a patch or an outflow
        self.is_given = np.zeros(len(boundary.points), bool)  # where a `velocity` makes it one
        self._count = 0
        for k, wall in enumerate(problem.walls):
            nodes = np.arange(len(boundary.points))[boundary.nodes_of(k)]
            places = boundary.points[nodes], boundary.normals[nodes], boundary.tangents[nodes]
            is_crossed = np.repeat(
                wall.inflow(*places, times).any(axis=0).reshape(-1, ORDER).any(axis=1), ORDER
            )
            self._add(nodes[is_crossed], is_given=True)
            for patch in wall.patches:
                on = problem.nodes_on(boundary, k, patch)
                if patch.flow_rate or patch.pressure or (patch.velocity and is_crossed[on - nodes[0]].any()):
                    self._add(on, bool(patch.velocity), bool(patch.pressure), is_named=True)
            if wall.outflow:
                self._add(nodes[wall.outflow.holds(*places[:2])], False, True, is_named=True)

    def _add(self, nodes: Array, is_given: bool, is_free: bool = False, is_named: bool = False) -> None:
        self.numbers[nodes], self.is_given[nodes] = self._count, is_given
        self.is_free[nodes], self.is_named[nodes] = is_free, is_named
        self._count += bool(len(nodes))


class ScalarWalls:
    """What holds at each node of the fluid's whole boundary. `owners` has its condition's number, or −1.

    `transfer` is the part that never changes, and is infinite where the value is given. The nodes that are
    `exchanging` have a further one, which does.
    """

    def __init__(
        self, problem: Problem, scalar: Scalar, boundary: Boundary, passages: Passages, start: float
    ) -> None:
        self._scalar, self._boundary, self._passages = scalar, boundary, passages
        self.owners = _owners(problem, scalar, boundary, passages)
        self.is_wet = self._marked([c.solid is not None for c in scalar.conditions])  # where a solid conducts
        has_value = self._marked([bool(c.value) for c in scalar.conditions])
        is_carried = (passages.numbers >= 0) & ((self.owners < 0) | (has_value & ~passages.is_given))
        self._is_fixed, self._carried = has_value & ~is_carried, np.flatnonzero(is_carried)
        self.may_bring_ambient = bool((self.owners[self._carried] < 0).any())
        self._varies = self._marked([bool(c.transfer and not c.transfer.steady) for c in scalar.conditions])
        self.transfer = np.where(is_carried | self._varies, 0, self.sampled(start).transfer)
        # Where a wall's own velocity is steady, it is known now where fluid enters.
        is_known = np.array([w.velocity.steady and not problem.effects.moving for w in problem.walls], bool)
        known = np.flatnonzero(is_carried & ~passages.is_free & is_known[boundary.curve_of])
        self.transfer[known] = self._carried_in(known, _speeds_in(problem, boundary, known, start))
        is_carried[known] = False
        self.exchanging = np.flatnonzero(is_carried | self._varies)

    def _marked(self, by_condition: list[bool]) -> Array:
        return np.array([*by_condition, False])[self.owners]

    def sampled(self, time: float, nodes: Array | slice = slice(None)) -> Sampled:
        boundary, scalar = self._boundary, self._scalar
        places = [part[nodes] for part in (boundary.points, boundary.normals, boundary.tangents)]
        return sampled_conditions(scalar, scalar.conditions, self.owners[nodes], places, time)

    def robin(self, given: Sampled, entering: Array) -> RobinData:
        """Return the condition at the `exchanging` nodes, from what is given there and the fluid's speed."""
        transfer, is_carried = given.transfer.copy(), ~self._varies[self.exchanging]
        transfer[is_carried] = self._carried_in(self.exchanging[is_carried], entering[is_carried])
        return RobinData(transfer, given.levels)

    def _carried_in(self, nodes: Array, speeds: Array) -> Array:
        """Return the transfer that gives the entering fluid its value.

        It is infinite on an inlet. Where fluid comes back in at an opening, it is Danckwerts's: all that
        enters is what that fluid carries.
        """
        numbers, weights = self._passages.numbers[nodes], self._boundary.areas[nodes]
        inward = np.maximum(speeds, 0)
        entering, leaving = (
            np.bincount(numbers, weights * part)[numbers] for part in (inward, inward - speeds)
        )
        danckwerts = (
            self._scalar.fluid.capacity * inward * np.maximum(entering / (leaving + 1e-300), 1).clip(0, 1e9)
        )
        is_entering = inward > CROSSING * np.abs(speeds).max(initial=0)
        both_ways = np.where(self._passages.is_free[nodes], danckwerts, np.where(is_entering, np.inf, 0))
        return np.select(
            [entering <= ONE_WAY * leaving, leaving <= ONE_WAY * entering], [0, np.inf], both_ways
        )

    def jumps(self, is_entering: Array, time: float) -> Array:
        """Return the nodes beside a jump between values that hold. The flux there has no finite integral."""
        is_held, after = self.is_held(is_entering), self._boundary.next_nodes
        levels = self.sampled(time).levels
        at = np.flatnonzero(
            is_held & is_held[after] & (np.abs(levels[after] - levels) > JUMP * self._scalar.span())
        )
        return np.append(at, after[at])

    def is_held(self, is_entering: Array) -> Array:
        """Mark the nodes at which the value is given."""
        is_held = self._is_fixed.copy()
        is_held[self._carried] = is_entering[self._carried]
        return is_held


def _owners(problem: Problem, scalar: Scalar, boundary: Boundary, passages: Passages) -> Array:
    owners = np.full(len(boundary.points), -1)
    numbered = {(c.wall, id(c.part)): k for k, c in enumerate(scalar.conditions) if c.solid is None}
    for k, wall in enumerate(problem.walls):
        owners[boundary.nodes_of(k)] = numbered.get((k, id(None)), -1)
        for member in wall.members:
            owners[problem.nodes_on(boundary, k, member.part)] = numbered.get((k, id(member.part)), -1)
    owners[passages.is_named] = -1  # an inlet or an outlet does not take its wall's condition
    for k, patch in problem.patches:
        if (k, id(patch)) in numbered:
            owners[problem.nodes_on(boundary, k, patch)] = numbered[k, id(patch)]
    for k, c in enumerate(scalar.conditions):
        if c.solid is not None:
            on = problem.nodes_on(boundary, c.wall, c.part) if c.part else boundary.nodes_of(c.wall)
            owners[on] = np.where(passages.numbers[on] < 0, k, owners[on])
    return owners


def _speeds_in(problem: Problem, boundary: Boundary, nodes: Array, time: float) -> Array:
    """Return the speed at which the walls' own velocities enter the fluid, at some nodes."""
    speeds = np.zeros(len(nodes))
    for k in np.unique(boundary.curve_of[nodes]):
        at = nodes[on := boundary.curve_of[nodes] == k]
        normals = boundary.normals[at]
        speeds[on] = dot(
            problem.walls[k].velocity(boundary.points[at], time, normals, boundary.tangents[at]), normals
        )
    return speeds


class WallData:
    """The data of each solve. A rank samples them at its own nodes, and at those that are exchanging."""

    def __init__(self, scalar: Scalar, walls: ScalarWalls, nodes: Share, start: float) -> None:
        self._walls, self._nodes = walls, nodes
        self._exchanging, self._own = nodes.within(walls.exchanging)
        self._is_steady = all(field.steady for c in scalar.conditions for field in c.fields)
        self._sample(start)

    def _sample(self, time: float) -> None:
        walls, self._time = self._walls, time
        self._data = (
            walls.sampled(time, self._nodes.index)._replace(transfer=self._nodes.own(walls.transfer)).data
        )
        self._given = walls.sampled(time, walls.exchanging)

    def __call__(self, time: float, entering: Array) -> tuple[Array, RobinData]:
        """Fluid is `entering` at this speed at each of this rank's nodes. Collective."""
        world = self._nodes.world
        if time != self._time and not self._is_steady:
            world.together(lambda: self._sample(time))
        speeds = np.zeros(self._exchanging.total)
        speeds[self._exchanging.index] = entering[self._own]
        return self._data, self._walls.robin(
            self._given, world.sum_in_place(speeds) if len(speeds) else speeds
        )
