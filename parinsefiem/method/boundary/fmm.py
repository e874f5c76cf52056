"""The FMM, planned once: from a density to local expansions at a rank's own targets.

Each rank forms the multipoles of its own panels. Those of the fine levels go to the ranks whose targets need
them, where the parts are added up. Those of one coarse level, which nearly all would need, are summed over
all ranks, and each goes on from there. The downward pass is local. All translations with one matrix are one
product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from parinsefiem.base.arrays import Array, Precision, distinct, scaled
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER
from parinsefiem.method.kernels.kernel import LayerKernel
from parinsefiem.parallel.routes import traded
from parinsefiem.parallel.world import MESSAGE_BYTES

from . import tree
from .lattice import FarImages
from .leaves import Leaves
from .run_matrix import RunMatrix
from .translations import SLACK, Step, Translations

RUN = ORDER // 2  # nodes
# The weights from a density to the leaves' multipoles, for as long as any FMM has them.
_FORMING: WeakKeyDictionary[LocalPanels, WeakValueDictionary[tuple, Array]] = WeakKeyDictionary()


@dataclass
class Locals:
    """Boxes of one level and kind, at which the downward pass ends."""

    level: int
    yukawa: bool
    keys: Array
    starts: Array  # of their expansions, in the vector that the FMM returns


class FMM:
    """The field of all sources outside the nine leaves around each target leaf.

    Boxes up to level `coarsest` are not divided if their children would only inherit their expansion. In a
    periodic cell the sources are all the images, and must have no net flux.
    """

    def __init__(
        self,
        local: LocalPanels,
        kernel: LayerKernel,
        tolerance: float,
        leaves: Leaves,
        targeted: Sequence[Array],
        dtype: Precision,
        coarsest: int = 0,
        formed: Array | None = None,
    ) -> None:
        """`targeted` has this rank's target leaves of each level, from 0 up.

        Each node of the whole boundary enters the multipoles at its level in `formed`, or else at level 0.
        """
        world, boundary = local.world, local.boundary
        self.world = world
        self.leaves = leaves
        self.size = leaves.size
        self.dtype, self.cache = dtype, boundary.cache
        self.expansions = expansions = kernel.expansions
        self._tolerance = tolerance
        self._aspect = leaves.sides / leaves.size
        cell = leaves.cell
        closest = 2 * min(self._aspect.real, self._aspect.imag)
        self._closest = closest
        self.order, self.leaf_order, self._reach = world.decide(
            (self._order_at(abs(cell.period) / 2), self._order_at(self.size), expansions.reach(tolerance))
        )
        self._source_leaves, self._turns = leaves.of(boundary.points)
        world.agree(boxes_of_the_FMM=self._source_leaves)
        self._half = 2 * self.order + 2
        self.name = expansions, tolerance, dtype  # of what its matrices depend on
        # Half a panel is formed at a time: it lies in one box or two, so few zeros are stored.
        formed = np.zeros(len(boundary.points), int) if formed is None else formed
        self._formed_at = np.repeat(formed.reshape(-1, RUN).min(axis=1), RUN)
        farthest = [keys << level for level, keys in enumerate(targeted)]
        farthest.append(leaves.moved(self._source_leaves, np.array(1 + 1j)))
        depths = world.collect(tree.depth(np.concatenate(farthest)))
        self._levels = range(max(*depths, len(targeted), leaves.top + 1 if cell else 0))
        self._sources = leaves.levels(self._source_leaves, len(self._levels))
        self._first = np.cumsum([0] + [len(keys) for keys in self._sources])
        targets = [targeted[0]]
        for level in self._levels[1:]:
            targets.append(distinct([tree.parents(targets[-1]), *targeted[level : level + 1]]))
        pairs = [tree.interactions(*both) for both in zip(self._sources, targets)]
        wanted = [self._number(level, pairs[level][0]) for level in self._levels]
        self._images: FarImages | None = None
        self.locals: list[Locals] = []

        halves = [1 + (self.size * 2**level < self._reach) for level in self._levels]
        self._halves = np.repeat(halves, np.diff(self._first))  # of each source box's multipole
        local_boxes = leaves.levels(self._source_leaves[local.nodes.index], len(self._levels))
        end = self._plan_exchange(local_boxes, distinct([*wanted, self._lone()[1]] if cell else wanted))
        own_levels = np.unique(self._formed_at[local.nodes.index]).tolist()
        self._forming = [self._plan_forming(local, level) for level in own_levels]
        common = self._levels[self._common : -1]
        self._upward = Translations(
            [self._rise(level, local_boxes) for level in self._levels[:-1][: self._common]], self.order, dtype
        )
        self._onward = Translations([self._rise(level, self._sources) for level in common], self.order, dtype)
        steps, length = self._plan_downward(
            targets, pairs, min(coarsest, leaves.top) if cell else coarsest, end
        )
        self._downward = Translations(steps, self.order, dtype)
        self._store = np.zeros(length + (SLACK // self._half + 1) * self._half, dtype)
        self.flops = sum(
            part.flops for part in (self._upward, self._onward, self._downward, self._images) if part
        )

    def start(self, density: Array) -> None:
        """Form the multipoles from the real density vector.

        Other work may be done while the multipoles travel.
        """
        store = self._store
        store.fill(0)
        for forming in self._forming:
            forming.add_product(density, store)
        self._upward(store)
        store.reshape(-1, self._half).take(self._outgoing, 0, self._channel.outgoing, "clip")
        self._channel.start()

    def finish(self) -> Array:
        """Return local expansions, placed as `locals` says. Valid until the next start."""
        store = self._store
        if self._common in self._levels:
            self.world.sum_in_place(store[self._summed])
            self._onward(store)
        _add_rows(self._channel.finish(), self._incoming, store)
        if self._images:
            self._images(store)
        self._logarithms.add_product(store, store)
        self._downward(store)
        return store

    def _order_at(self, size: float) -> int:
        """Return the terms that boxes of this size use. All have room for `order`."""
        largest = max(abs(self.leaves.cell.period) / 2, self.size)
        tolerance = self.expansions.tolerance_at(self._tolerance, np.clip(size, self.size, largest))
        return self.expansions.order_for(tolerance, self._closest)

    def _number(self, level: int, keys: Array) -> Array:
        """Return the numbers of some source boxes, which count through all levels.

        An image has its original's number, if they are alike.
        """
        keys = self.leaves.home(keys, level) if self.leaves.cell and level <= self.leaves.aligned else keys
        return self._first[level] + np.searchsorted(self._sources[level], keys)

    def _lone(self) -> tuple[Array, Array]:
        """Return the centres and numbers of the top boxes that hold a cell's own sources and no images."""
        leaves, top = self.leaves, self.leaves.top
        keys = np.unique(tree.parents(self._source_leaves, top))
        return leaves.centers(keys, top), self._number(top, keys + tree.key(0, leaves.apart >> top))

    def leaf_slots(self, yukawa: bool) -> Array:
        """Return where the terms up to `leaf_order` are in an expansion, with a row for each part."""
        return self._half * np.arange(1 + yukawa)[:, None] + np.arange(2 * self.leaf_order + 2)

    def skipped(self, panel: int, keys: Array, turns: Array, levels: Array | None = None) -> Array:
        """Return the nodes of a panel that are left out at some targets, (targets, 16).

        The targets are given as by `Leaves.of`. Their leaves are of these `levels`, or else of level 0.
        """
        nodes = slice(ORDER * panel, ORDER * (panel + 1))
        leaves = self.leaves
        node_leaves = self._source_leaves[nodes]
        if leaves.cell:
            away = self._turns[nodes.start]
            node_leaves = leaves.moved(node_leaves, self._turns[nodes] - away)
            keys = leaves.moved(keys, turns - away)
        return tree.adjacent(keys, node_leaves, np.zeros(len(keys), int) if levels is None else levels)

    def source_centers(self, nodes: Array, level: Array | int = 0) -> Array:
        """Return the centres of the boxes that nodes lie in."""
        centers = self.leaves.centers(tree.parents(self._source_leaves[nodes], level), level)
        return centers + self.leaves.cell.vector(self._turns[nodes])

    def _shift(self, level: int, yukawa: bool, upward: bool) -> Array:
        return self.expansions.shift(self.order, self.size * 2**level, yukawa, upward)

    def _plan_forming(self, local: LocalPanels, level: int) -> RunMatrix:
        nodes = np.flatnonzero(self._formed_at[local.nodes.index] == level)
        boxes = tree.parents(self._source_leaves[local.nodes.index[nodes]], level)
        size, order = self.size * 2**level, self.order if level else self.leaf_order
        yukawa = size < self._reach
        by_half = np.sort(boxes.reshape(-1, RUN))
        halves, places = np.nonzero(np.diff(by_half, prepend=-1))
        keys = by_half[halves, places]
        # Other targets often have the same leaves, and so the same weights.
        name = self.expansions, order, yukawa, self.leaves, level, nodes.tobytes(), self.dtype
        if (values := _FORMING.setdefault(local, WeakValueDictionary()).get(name)) is None:
            offsets = local.points[nodes] - self.source_centers(local.nodes.index[nodes], level)
            normals = (local.normals * local.weights)[nodes]
            moments = self.expansions.from_sources(order, size, offsets, normals, yukawa)
            unknowns, width = moments.shape[1:]
            values = _FORMING[local][name] = np.empty((len(halves), width, unknowns * RUN), self.dtype)
            _by_leaf(np.ascontiguousarray(moments), boxes, halves.copy(), keys, values)
        _, width, length = values.shape
        slots = self._half * np.arange(1 + yukawa)[:, None] + np.arange(2 * order + 2)
        rows = self._formed[self._number(level, keys)][:, None] + slots.ravel()[:width]
        return RunMatrix.around(values, rows, length * (nodes[::RUN] // RUN)[halves, None])

    def _rise(self, level: int, boxes: list[Array]) -> Step:
        """Return the step from some boxes' multipoles of one level to their parents'."""
        children = boxes[level]
        if self.leaves.cell and level < self.leaves.aligned:
            children = np.unique(self.leaves.home(children, level))
        children = children[np.isin(tree.parents(children), boxes[level + 1])]
        if level < self._formed_at.max():
            filled = tree.parents(self._source_leaves[self._formed_at <= level], level)
            children = children[np.isin(children, filled)]
        yukawa = self.size * 2 ** (level + 1) < self._reach
        places = (self._formed[self._number(level + k, tree.parents(children, k))] for k in (0, 1))
        ways = scaled(tree.from_parents(children), self._aspect)
        return Step(self._shift(level, yukawa, True), next(places), next(places), ways, 1 + yukawa)

    def _plan_exchange(self, boxes: list[Array], needed: Array) -> int:
        """Choose the level that is summed, and lay out the multipoles. Returns where they end in the store.

        A box's starts at `_formed` in the upward pass, where it may be a part, and at `_whole` after it.
        """
        world, firsts = self.world, self._first
        local_boxes, every = (
            distinct(self._number(level, keys[level]) for level in self._levels)
            for keys in (boxes, self._sources)
        )
        offered = [np.intersect1d(local_boxes, theirs, True) for theirs in world.collect(needed)]

        def below(numbers: Array) -> Array:
            """Return the bytes of those below each level."""
            sizes = self._halves[numbers] * self._half * np.dtype(self.dtype).itemsize
            return np.append(0, np.cumsum(sizes))[np.searchsorted(numbers, firsts)]

        sent = np.array([below(numbers) * (rank != world.rank) for rank, numbers in enumerate(offered)])
        costs = world.max((sent + MESSAGE_BYTES * (sent > 0)).sum(axis=0))
        costs[:-1] += 2 * np.diff(below(every)) + MESSAGE_BYTES * world.rounds  # a sum goes there and back
        self._common = int(costs.argmin()) if world.size > 1 else 0
        highest = max(self._common, int(self._formed_at.max()))  # a node that enters higher is summed there
        cut, above = np.append(firsts, firsts[-1])[[self._common, highest + 1]]

        held = np.append(needed[needed < cut], every[every >= cut])
        parts = local_boxes[local_boxes < cut]
        starts = self._half * np.append(0, np.cumsum(self._halves[np.append(held, parts)]))
        self._whole = np.full(firsts[-1], -1)
        self._whole[held] = starts[: len(held)]
        self._formed = self._whole.copy()
        self._formed[parts] = starts[len(held) : -1]
        self._summed = slice(*starts[np.searchsorted(held, [cut, above])])

        def halves(numbers: Array) -> Array:
            """Return an index for each half of these multipoles: twice the number, and one more for a Yukawa
            part.
            """
            return distinct([2 * numbers, 2 * numbers[self._halves[numbers] > 1] + 1])

        parcels = [halves(numbers[numbers < cut]) for numbers in offered]
        route, arriving = traded(world, parcels)
        leaving = np.concatenate(parcels)
        self._channel = route.channel(self._half, self.dtype)
        self._outgoing = self._formed[leaving // 2] // self._half + leaving % 2
        self._incoming = self._whole[arriving // 2] + self._half * (arriving % 2)
        return int(starts[-1])

    def _plan_downward(
        self, targets: list[Array], pairs: list[tuple[Array, Array, Array]], coarsest: int, end: int
    ) -> tuple[list[Step], int]:
        """Lay out the local expansions from the root down. Returns the steps, and the store's length."""
        # A box must be divided if a box inside it receives a multipole of its own.
        divided = [np.empty(0, int)]
        for level in self._levels[:-1]:
            busy = np.append(divided[level], pairs[level][1]) if level < coarsest else targets[level]
            divided.append(np.unique(tree.parents(busy)))

        harmonic: list[list[Array]] = []
        steps: list[Step] = []
        inherited: list[Step] = []
        sources: list[tuple[Array, Array, Array]] = []
        above = above_starts = above_yukawa = np.empty(0, int)
        for level in reversed(self._levels):
            size = self.size * 2**level
            keys = targets[level]
            top = level == self._levels[-1]
            if not top:
                keys = keys[np.isin(tree.parents(keys), divided[level + 1])]
            parent = np.searchsorted(above, tree.parents(keys))
            inherits = np.zeros(len(keys), bool) if top else above_yukawa[parent]
            senders, receivers, offsets = pairs[level]
            gaps = np.hypot(*(np.maximum(np.abs(part) - 1, 0) for part in (offsets.real, offsets.imag)))
            close = size * gaps < self._reach
            distant = ~close & (not self.expansions.is_screened)
            yukawa = inherits | np.isin(keys, receivers[close])
            lattice = bool(self.leaves.cell) and level == self.leaves.top
            yukawa |= lattice and size < self._reach
            ends = end + np.cumsum(np.append(0, self._half * (1 + yukawa)))
            starts, end = ends[:-1], ends[-1]

            multipoles = self._whole[self._number(level, senders)]
            moves = multipoles, starts[np.searchsorted(keys, receivers)], scaled(offsets, self._aspect)
            if lattice:
                self._images = self._plan_images(level, keys, starts)
            steps += self._across([part[close] for part in moves], size, yukawa=True)
            harmonic.append([part[distant] for part in moves])
            # The harmonic matrices serve all levels, but for the net source's logarithm.
            slot = self.expansions.source_slot
            if not self.expansions.is_screened:
                sources.append((np.full((len(senders), 1), -np.log(size)), moves[1] + slot, moves[0] + slot))

            for kind in [] if top else self._kinds(inherits):
                chosen = inherits == kind
                places = above_starts[parent[chosen]], starts[chosen]
                ways = scaled(tree.from_parents(keys[chosen]), self._aspect)
                inherited.append(Step(self._shift(level, kind, False), *places, ways, 1 + int(kind)))
            final = ~np.isin(keys, divided[level])
            for kind in self._kinds(yukawa[final]):
                chosen = final & (yukawa == kind)
                self.locals.append(Locals(level, kind, keys[chosen], starts[chosen]))
            above, above_starts, above_yukawa = keys, starts, yukawa

        self._logarithms = RunMatrix(sources, 1, self.dtype)
        return steps + self._across(
            list(map(np.concatenate, zip(*harmonic))), 1.0, yukawa=False
        ) + inherited, end

    def _kinds(self, yukawa: Array) -> list[bool]:
        """Return the kinds of expansion among some boxes, but for any that is zero."""
        return [kind for kind in np.unique(yukawa).tolist() if kind or not self.expansions.is_screened]

    def _plan_images(self, level: int, keys: Array, starts: Array) -> FarImages:
        centers, numbers = self._lone()
        size = self.size * 2**level
        sources = centers, self._whole[numbers]
        boxes = self.order, size, size < self._reach
        targets = self.leaves.centers(keys, level), starts
        return FarImages(
            self.leaves.cell, self.expansions, self._tolerance, boxes, sources, targets, self.dtype
        )

    def _across(self, moves: list[Array], size: float, yukawa: bool) -> list[Step]:
        """Return the steps from multipoles to local expansions, a step for each distance."""
        sources, targets, offsets = moves
        steps = []
        distances = np.abs(offsets).round(9)
        full = self._order_at(size) if yukawa else self.order
        for distance in np.unique(distances):
            chosen = distances == distance
            # Farther boxes need fewer terms.
            enough = int(np.ceil(full * np.log(2 * 2**0.5 - 1) / np.log(distance * 2**0.5 - 1))) + 2
            if yukawa:  # near Stokes flow, that part converges a little later
                enough += full // 10
            order = min(enough, full)
            matrix = self.expansions.multipole_to_local(order, size, yukawa, abs(offsets[chosen][0]))
            steps.append(Step(matrix, sources[chosen], targets[chosen], offsets[chosen], 1 + yukawa))
        return steps


@compiled("void(f8[:, :, ::1], i8[::1], i8[::1], i8[::1], REAL[:, :, ::1])")
def _by_leaf(moments: Array, leaves: Array, halves: Array, keys: Array, out: Array) -> None:
    """Fill in a block for each of the `halves` of panels, with the moments of its nodes in one leaf."""
    unknowns = moments.shape[1]
    run = out.shape[2] // unknowns
    for i in range(len(halves)):
        for j in range(run):
            node = run * halves[i] + j
            for part in range(unknowns):
                for k in range(out.shape[1]):
                    out[i, k, unknowns * j + part] = moments[node, part, k] if leaves[node] == keys[i] else 0


@compiled("void(REAL[:, ::1], i8[::1], REAL[::1])")
def _add_rows(rows: Array, starts: Array, store: Array) -> None:
    for i in range(len(starts)):
        run = store[starts[i] :]
        for j in range(rows.shape[1]):
            run[j] += rows[i, j]
