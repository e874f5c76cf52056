"""The HBS direct solver: recursive skeletonization of the boundary operator.

From the leaves of the panels' tree up, each box is reduced to a skeleton, and a solve sweeps up and down
through the stored factors. A box is factored by ranks that have panels in it.
"""

from typing import Generic, TypeVar

import numpy as np

from parinsefiem.base.arrays import Array, distinct, storage_type
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.local_panels import PanelTree
from parinsefiem.geometry.panels import ORDER
from parinsefiem.parallel.exchange import Exchange

from .rank_groups import RankGroups
from .skeletons import (
    Blocks,
    Decomposition,
    Factor,
    Root,
    Sides,
    circle_around,
    decomposed,
    eliminate,
    own_block,
)
from .sweeps import Sweep

Tree = TypeVar("Tree", bound=PanelTree)


class TooLargeError(Exception):
    """The factors would not fit in the memory allowed. Raised on all ranks."""


class HBSInverse(Generic[Tree]):
    """The inverse, to a tolerance.

    With placement "root" it lives on rank 0. With "replicated" each rank sweeps the subtrees of its own
    panels, and `RankGroups` do the rest.
    """

    def __init__(self, local: Tree, entries: Blocks, tolerance: float, placement: str, budget: float) -> None:
        """`budget` is the most bytes that a rank may use."""
        self.local = local
        world = local.world
        dtype = storage_type(tolerance)
        keepers = local.keepers * (placement != "root")
        groups = RankGroups(world, keepers)
        private = []
        held = 0
        width = entries.unknowns * ORDER  # a panel's unknowns
        active = [(_unknowns(leaf, width),) * 2 for leaf in local.leaves]
        blocks: dict[int, Array] = {}
        self._weights = np.ones((2, len(entries.scale)))
        sides = np.arange(2)[:, None]
        for level in range(local.depth, 0, -1):
            world.heed_signals()
            factors, blocks = self._factor(entries, active, blocks, tolerance, budget - held)
            skeletons = sum(
                world.collect([(f.skeleton, self._weights[sides, f.skeleton]) for f in factors.values()]), []
            )
            active = [skeleton for skeleton, _ in skeletons]
            for skeleton, sizes in skeletons:
                self._weights[sides, skeleton] = sizes
            parcels: list[dict[int, Factor]] = [{} for _ in range(world.size)]
            for box, factor in factors.items():
                for rank in groups.users(level, box):
                    parcels[rank][box] = factor
            factors, parcels[world.rank] = parcels[world.rank], {}
            factors |= {box: factor for parcel in world.trade(parcels) for box, factor in parcel.items()}
            private += [factor.stored_as(dtype) for factor in groups.enter(level, active, factors)]
            held += sum(matrix.size for f in factors.values() for matrix in f) * np.dtype(dtype).itemsize

            active = [
                (np.append(a[0], b[0]), np.append(a[1], b[1])) for a, b in zip(active[::2], active[1::2])
            ]
        del self._weights
        root = None
        self._check_room(([len(active[0][0])] if world.rank == 0 else []), budget - held)
        if world.rank == 0:
            root = Root(active[0], own_block(entries, active[0], [blocks.pop(k) for k in sorted(blocks)]))
        panels = np.concatenate(
            [np.empty(0, int), *(leaf for leaf, k in zip(local.leaves, keepers) if k == world.rank)]
        )
        unknowns = _unknowns(panels[np.argsort(local.positions[panels])], width)
        places = np.full(len(entries.scale), -1)
        places[unknowns] = np.arange(len(unknowns))
        self._scale = entries.scale[unknowns]
        self._sweep = Sweep(private, places, dtype)
        self._top = groups.top(root, places)
        self._to_root = (
            Exchange(world, width * local.bounds, np.arange(len(unknowns))) if placement == "root" else None
        )
        self.nbytes = self._sweep.nbytes + self._top.nbytes

    def _check_room(self, sizes: list[int], budget: float) -> None:
        """Raise TooLargeError if there is no room for this rank to factor boxes of so many unknowns."""
        if any(
            self.local.world.collect(48 * max(sizes, default=0) ** 2 + 8 * sum(n * n for n in sizes) > budget)
        ):
            raise TooLargeError

    def _factor(
        self,
        entries: Blocks,
        active: list[Sides],
        children: dict[int, Array],
        tolerance: float,
        budget: float,
    ) -> tuple[dict[int, Factor], dict[int, Array]]:
        """Factor this rank's boxes of one level, and pass their skeletons' blocks to the parents' ranks."""
        world = self.local.world
        keepers = self.local.keepers.reshape(len(active), -1)
        mine = np.flatnonzero(keepers[:, 0] == world.rank).tolist()
        self._check_room([len(active[box][0]) for box in mine], budget)
        decompositions = self._decomposed(entries, active, keepers, tolerance)
        factors: dict[int, Factor] = {}
        parcels: list[dict[int, Array]] = [{} for _ in range(world.size)]
        for box in mine:
            block = own_block(entries, active[box], [children.pop(2 * box + k) for k in (0, 1) if children])
            factors[box], block = eliminate(
                self._weights, active[box], block, decompositions.pop((box, 0)), decompositions.pop((box, 1))
            )
            parcels[keepers[box - box % 2, 0]][box] = block
        staying, parcels[world.rank] = parcels[world.rank], {}
        return factors, staying | {
            box: block for parcel in world.trade(parcels) for box, block in parcel.items()
        }

    def _decomposed(
        self, entries: Blocks, active: list[Sides], keepers: Array, tolerance: float
    ) -> dict[tuple[int, int], Decomposition]:
        """Return the interpolative decompositions, by box and side.

        A box's first rank does its rows, and its last rank the columns.
        """
        world = self.local.world
        cell = entries.cell
        box_of = np.full((2, len(entries.points)), -1)
        for side, boxes in enumerate(zip(*active)):
            box_of[side, np.concatenate(boxes)] = np.repeat(np.arange(len(boxes)), list(map(len, boxes)))
        mine = np.flatnonzero((keepers[:, [0, -1]] == world.rank).any(axis=1)).tolist()
        total = np.sum(box_of[0] >= 0)
        circles = [circle_around(entries.points[np.concatenate(active[box])]) for box in mine]
        centers, radii = np.array(circles, complex).reshape(-1, 2).T
        unknowns = entries.unknowns
        nodes = np.flatnonzero((box_of >= 0).reshape(2, -1, unknowns).any(axis=(0, 2)) & bool(mine))
        nearby = Nearby(
            entries.points[unknowns * nodes], cell, min(radii.real.max(initial=0), abs(cell.period) / 2)
        )
        parcels: list[dict[tuple[int, int], Decomposition]] = [{} for _ in range(world.size)]
        for box, circle, (inside, _) in zip(mine, circles, nearby.within(centers, radii.real)):
            around = distinct(
                [_unknowns(nodes[inside], unknowns), entries.corrections.linked(np.concatenate(active[box]))]
            )
            for side in np.flatnonzero(keepers[box, [0, -1]] == world.rank).tolist():
                in_box, others = active[box][side], box_of[1 - side, around]
                near = around[(others >= 0) & (others != box)]
                far = bool(cell) or len(in_box) + len(near) < total
                parcels[keepers[box, 0]][box, side] = decomposed(
                    entries, self._weights, in_box, near, not side, circle, far, tolerance
                )
        staying, parcels[world.rank] = parcels[world.rank], {}
        return staying | {
            key: decomposition for parcel in world.trade(parcels) for key, decomposition in parcel.items()
        }

    def __call__(self, data: Array) -> Array:
        """Return the density whose layer has these boundary data; or a row for each of their rows."""
        values = data.view(float)
        if data.ndim > 1:
            return (
                np.array(list(map(self, data)))
                if self._to_root
                else self._solved_rows(values).view(data.dtype)
            )
        if not self._to_root:
            return self._solved(values).view(data.dtype)
        density = np.zeros((1, 1, len(values)))
        on_root = self._solved(self._to_root.gather(values[None, None])[:, 0])
        sums = self._to_root.sums(density)
        sums.outgoing[:, 0] = on_root
        sums.start()
        self._to_root.add(sums, density)
        return density[0, 0].view(data.dtype)

    def _solved(self, data: Array) -> Array:
        b = data * self._scale
        x = np.empty(len(data))
        self._sweep(b, x, True)
        self._top(b, x)
        self._sweep(b, x, False)
        x /= self._scale
        return x

    def _solved_rows(self, rows: Array) -> Array:
        b = np.ascontiguousarray((rows * self._scale).T)
        x = np.empty_like(b)
        self._sweep.up_with_columns(b, x)
        self._top.with_columns(b, x)
        self._sweep.down_with_columns(x)
        return np.divide(x.T, self._scale, order="C")


def _unknowns(items: Array, width: int) -> Array:
    """Return the unknowns of some nodes or panels, each of which has `width`."""
    return (width * items[:, None] + np.arange(width)).ravel()
