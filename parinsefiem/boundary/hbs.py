"""The HBS direct solver: recursive skeletonization of the boundary operator.

Panels are sorted into a binary tree by position. From the leaves up, each box is reduced to a skeleton, and
a solve sweeps up and down through the stored factors. The boxes of a level are factored on different ranks.
"""

import numpy as np

from ..arrays import Array, distinct, storage_type
from ..geometry.cell import Nearby
from ..geometry.panels import ORDER, Boundary
from ..parallel.world import World
from .matrix import Entries
from .skeletons import Factor, bisect, circle_around, couplings, eliminate, own_block
from .sweeps import Handover, Stage, Top

LEAF_PANELS = 5
EVERYONE = -1


class TooLargeError(Exception):
    """The factors would not fit in the memory allowed. Raised on all ranks."""


class HBSInverse:
    """The inverse, to a tolerance.

    With placement "root" it lives on rank 0. With "replicated" every rank gets the density from a part of
    its own: subtrees are dealt to the ranks, and the top is split by columns, so no sweep is serial.
    """

    def __init__(
        self,
        world: World,
        boundary: Boundary,
        entries: Entries,
        tolerance: float,
        placement: str,
        budget: float,
    ) -> None:
        """`budget` is the most bytes that a rank may use."""
        self._world, self._scale = world, entries.scale
        dtype = storage_type(tolerance)
        depth = ((boundary.panels - 1) // LEAF_PANELS).bit_length()
        groups = world.on_root(lambda: bisect(entries.cell.wrapped(boundary.middles), depth))
        active = [(2 * ORDER * group[:, None] + np.arange(2 * ORDER)).ravel() for group in groups]
        diagonals: dict[int, Array] = {}
        self._stages: list[Stage | Top] = []
        level, held = depth, 0
        for cut in _cuts(1 if placement == "root" else world.size, depth):
            inputs, kept = active, []
            while level >= max(cut, 0):
                if level < depth:
                    active = [np.append(*active[i : i + 2]) for i in range(0, len(active), 2)]
                factors, diagonals = self._factor(entries, active, diagonals, tolerance, budget - held)
                skeletons = world.collect([factor.skeleton for factor in factors.values()])
                active = [skeleton for part in skeletons for skeleton in part]
                keepers = self._keepers(len(active), cut)
                parcels = [
                    [f for b, f in factors.items() if keepers[b] in (r, EVERYONE)] for r in range(world.size)
                ]
                own, parcels[world.rank] = parcels[world.rank], []
                arrived = own + [factor for parcel in world.trade(parcels) for factor in parcel]
                # Packing the factors holds them twice for a moment.
                held += sum(2 * (f.inverse.nbytes + 3 * f.upper.nbytes) for f in arrived)
                kept += arrived
                level -= 1
            if cut == EVERYONE:
                self._stages.append(Top(world, kept, np.concatenate(inputs), dtype))
                continue
            handed = {False: inputs, True: active} if cut else {False: inputs} if world.size > 1 else {}
            after = {
                up: Handover(world, boxes, self._keepers(len(boxes), cut)) for up, boxes in handed.items()
            }
            self._stages.append(Stage(kept, dtype, after))
        self.nbytes = sum(stage.nbytes for stage in self._stages)

    def _keepers(self, boxes: int, cut: int) -> Array:
        """The rank that holds each box of a level: that of its ancestor at the top of the stage."""
        if cut == EVERYONE:
            return np.full(boxes, EVERYONE)
        return ((np.arange(boxes) << cut) // boxes * self._world.size) >> cut

    def _factor(
        self,
        entries: Entries,
        active: list[Array],
        children: dict[int, Array],
        tolerance: float,
        budget: float,
    ) -> tuple[dict[int, Factor], dict[int, Array]]:
        """Factor this rank's boxes of one level, and pass their skeletons' blocks to the parents' ranks."""
        world, count = self._world, len(active)
        mine = [box for box in range(count) if box * world.size // count == world.rank]
        every, box_of = np.concatenate(active), np.full(len(entries.points), -1)
        box_of[every] = np.repeat(np.arange(count), [len(own) for own in active])
        centers, radii = (
            np.array([circle_around(entries.points[active[box]]) for box in mine], complex).reshape(-1, 2).T
        )
        nearby, near = (
            Nearby(
                entries.points[every],
                entries.cell,
                min(radii.real.max(initial=0), abs(entries.cell.period) / 2),
            ),
            {},
        )
        for box, (inside, _) in zip(mine, nearby.within(centers, radii.real)):
            found = distinct([every[inside], entries.linked(active[box])])
            near[box] = found[(box_of[found] >= 0) & (box_of[found] != box)]
        work = max((64 * len(active[box]) ** 2 for box in mine), default=0)
        if any(world.collect(work + sum(16 * len(active[box]) ** 2 for box in mine) > budget)):
            raise TooLargeError

        factors: dict[int, Factor] = {}
        parcels: list[dict[int, Array]] = [{} for _ in range(world.size)]
        for box in mine:
            own = active[box]
            diagonal = own_block(entries, own, [children.pop(2 * box + k) for k in (0, 1) if children])
            far = len(own) + len(near[box]) * (not entries.cell) < len(every)
            outside = couplings(entries, own, near[box], far, tolerance)
            factors[box], block = eliminate(own, diagonal, outside, tolerance)
            parcels[(box - box % 2) * world.size // count][box] = block
        return factors, {box: block for parcel in world.trade(parcels) for box, block in parcel.items()}

    def __call__(self, velocity: Array) -> Array:
        """The density whose layer has this boundary velocity. Both are whole on every rank."""
        x = velocity.view(float) * self._scale
        for stage in self._stages:
            stage(x, True)
        for stage in reversed(self._stages):
            stage(x, False)
        return (x / self._scale).view(complex)


def _cuts(ranks: int, depth: int) -> list[int]:
    """The top level of each stage. The first has a subtree for each rank, or several if they go unevenly."""
    cuts = [min((ranks - 1).bit_length() + (ranks.bit_count() > 1), depth)]
    while cuts[-1] > 4:
        cuts.append(max(cuts[-1] - 3, 3))
    return [*cuts, EVERYONE] if cuts[0] else cuts
