"""The stretches of wall that have a scalar's conditions, and what the fluid gets from each.

Where a wall's value differs from that of an inlet beside it, the flux from one to the other has no finite
integral. It never reaches the stream. So a part's net flux leaves out what is conducted out of that inlet.
"""

from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.panels import Boundary

from .equations import OnAllWalls
from .scalar import Scalar
from .walls import ONE_WAY, Passages, ScalarWalls


class Heated(NamedTuple):
    """A boundary or a patch that has a condition, on the stretch where that holds."""

    nodes: Array
    inlet: Array  # the nodes of any inlets that it jumps to, as far as it is the nearest part that does
    is_whole: bool  # whether the series' columns of its name are of these nodes alone
    has_net: bool  # whether its net flux may differ from the column of its flux
    is_bounded: bool  # whether its net flux has a limit, as it has not beside a jump to another wall
    is_given: bool = False  # whether its value is


def gain_name(scalar: str) -> str:
    return f"{scalar}_gain"


def net_name(scalar: str, part: str) -> str:
    return f"{part}_{scalar}_net_flux"


def _nodes_by(owners: Array, count: int) -> list[Array]:
    """Return the nodes of each of so many owners. Those of −1 have none."""
    order = np.argsort(owners, kind="stable")
    return np.split(order, np.searchsorted(owners[order], np.arange(count)))[1:]


def _enter(parts: dict[str, Heated], name: str, part: Heated) -> None:
    """A mirror image joins its original."""
    if known := parts.get(name):
        part = part._replace(
            nodes=np.union1d(known.nodes, part.nodes), inlet=np.union1d(known.inlet, part.inlet)
        )
    parts[name] = part


def heated_parts(
    problem: Problem,
    scalar: Scalar,
    boundary: Boundary,
    passages: Passages,
    walls: ScalarWalls,
    entering: Array,
    time: float,
) -> dict[str, Heated]:
    """Return them by name, for fluid that is `entering` at this speed at each node."""
    numbers, is_wall = passages.numbers, passages.numbers < 0
    inward, outward = (
        np.bincount(numbers + 1, boundary.areas * np.maximum(way * entering, 0)) for way in (1, -1)
    )
    is_inlet = ~is_wall & (outward < ONE_WAY * inward)[numbers + 1]
    pairs = walls.jumps(entering > 0, time).reshape(2, -1)
    near, far = np.concatenate([pairs, pairs[::-1]], axis=1)
    unbounded = walls.owners[near[is_wall[near] & is_wall[far]]]
    near, far = (nodes[is_wall[near] & is_inlet[far]] for nodes in (near, far))
    losers = np.full(len(numbers), -1)  # the condition whose flux each node of an inlet takes away
    for number in np.unique(numbers[far]):
        on, ends = numbers == number, near[numbers[far] == number]
        losers[on] = walls.owners[
            ends[np.abs(boundary.points[on, None] - boundary.points[ends]).argmin(axis=1)]
        ]
    parts, by_solid, every = dict[str, Heated](), dict[int, list[int]](), np.arange(len(numbers))
    owned, lost = (_nodes_by(owners, len(scalar.conditions)) for owners in (walls.owners, losers))
    for k, condition in enumerate(scalar.conditions):
        if condition.solid is not None:
            by_solid.setdefault(condition.solid, []).append(k)
        elif len(nodes := owned[k][is_wall[owned[k]]]):
            wall, part = condition.wall, condition.part
            of_wall = every[boundary.nodes_of(wall)]
            if part:
                named = problem.nodes_on(boundary, wall, part)
            else:
                merged = [problem.nodes_on(boundary, wall, m.part) for m in problem.walls[wall].members]
                named = np.setdiff1d(of_wall, np.concatenate([np.empty(0, int), *merged]))
            is_whole = len(nodes) == len(named)
            heated = Heated(
                nodes,
                lost[k],
                is_whole,
                has_net=not (is_whole and is_wall[of_wall].all()),
                is_bounded=k not in unbounded,
                is_given=bool(condition.value),
            )
            _enter(parts, part.name if part else problem.walls[wall].name, heated)
    for solid, own in by_solid.items():
        if len(nodes := np.sort(np.concatenate([owned[k] for k in own]))):
            conductor, is_all = scalar.solids[solid], not scalar.conditions[own[0]].part
            _enter(parts, conductor.name, Heated(nodes, nodes[:0], conductor.is_body and is_all, False, True))
    return parts


def net_fluxes(
    scalar: Scalar, parts: dict[str, Heated], on_walls: OnAllWalls, weights: Array
) -> dict[str, float]:
    """Return those of the parts that have one, by their names among a steady run's errors.

    With them comes the gain, which is what the fluid carries out less what it carries in.
    """
    values, conducted = scalar.stated(np.array(on_walls[:2])) * weights
    fluxes = {
        net_name(scalar.name, name): float(conducted[part.nodes].sum() + conducted[part.inlet].sum())
        for name, part in parts.items()
        if part.has_net
    }
    gain = -scalar.fluid.capacity * float(on_walls.entering @ values)
    return fluxes and fluxes | {gain_name(scalar.name): gain}
