"""The modified-biharmonic FMM, planned once: from a density to local expansions at a rank's own targets.

Each rank forms the multipoles of its share of the panels, up to the root. One exchange adds up those that
each rank needs, and the downward pass is local. All translations with one matrix are one product.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Precision, distinct, scaled
from ..compiled import kernel
from ..geometry.panels import ORDER, Boundary
from ..parallel.world import World
from . import expansions, tree
from .lattice import FarImages
from .leaves import Leaves
from .rows import RowMatrix
from .translations import Step, Translations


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
        world: World,
        boundary: Boundary,
        alpha: float,
        tolerance: float,
        leaves: Leaves,
        targeted: Array,
        dtype: Precision,
        coarsest: int = 0,
    ) -> None:
        self.world, self.alpha, self.leaves, self.size, self.dtype = world, alpha, leaves, leaves.size, dtype
        self._tolerance, self._aspect, cell = tolerance, leaves.sides / leaves.size, leaves.cell
        closest = 2 * min(self._aspect.real, self._aspect.imag)
        self.order, self._reach = world.decide(
            (expansions.order_for(tolerance, closest), expansions.yukawa_reach(alpha, tolerance))
        )
        self._source_leaves, self._turns = leaves.of(boundary.points)
        world.agree(boxes_of_the_FMM=self._source_leaves)
        self._half = 2 * self.order + 2
        self._width = self._half * (2 if self.size < self._reach else 1)
        farthest = np.append(leaves.moved(self._source_leaves, np.array(1 + 1j)), targeted)
        self._levels = range(max(*world.collect(tree.depth(farthest)), leaves.top + 1 if cell else 0))
        self._sources = leaves.levels(self._source_leaves, len(self._levels))
        self._first = np.cumsum([0] + [len(keys) for keys in self._sources])
        targets = [np.unique(tree.parents(targeted, level)) for level in self._levels]
        pairs = [tree.interactions(*both) for both in zip(self._sources, targets)]
        wanted = [self._number(level, pairs[level][0]) for level in self._levels]
        self._needed = distinct([*wanted, self._lone()[1]] if cell else wanted)
        self._images: FarImages | None = None

        self.locals: list[Locals] = []
        self._upward = Translations(self._plan_upward(boundary), self.order, dtype)
        self._plan_exchange()
        steps, length = self._plan_downward(targets, pairs, min(coarsest, leaves.top) if cell else coarsest)
        self._downward, self._store = Translations(steps, self.order, dtype), np.zeros(length, dtype)
        self.flops = self._upward.flops + self._downward.flops + (self._images.flops if self._images else 0)

    def __call__(self, density: Array) -> Array:
        """Local expansions, placed as `locals` says, from the real density vector. Valid until next call."""
        partial, store = self._partial.reshape(-1), self._store
        partial[:] = store[:] = 0
        self._form.add_product(density, partial)
        self._upward(partial)
        _add_rows(self._swap(self._partial.take(self._outgoing, axis=0)), self._incoming, store)
        if self._images:
            self._images(store)
        self._downward(store)
        return store

    def _number(self, level: int, keys: Array) -> Array:
        """Source boxes, numbered through all levels.

        An image has its original's number, if they are alike.
        """
        keys = self.leaves.home(keys, level) if self.leaves.cell and level <= self.leaves.aligned else keys
        return self._first[level] + np.searchsorted(self._sources[level], keys)

    def _lone(self) -> tuple[Array, Array]:
        """The centres and numbers of the top boxes that hold a cell's own sources and no images."""
        leaves, top = self.leaves, self.leaves.top
        keys = np.unique(tree.parents(self._source_leaves, top))
        return leaves.centers(keys, top), self._number(top, keys + tree.key(0, leaves.apart >> top))

    def skipped(self, panel: int, keys: Array, turns: Array) -> Array:
        """The nodes of a panel that are left out at targets, given as by `Leaves.of`: (targets, 16)."""
        nodes = slice(ORDER * panel, ORDER * (panel + 1))
        away = self._turns[nodes.start]
        own, of_node = np.unique(
            self.leaves.moved(self._source_leaves[nodes], self._turns[nodes] - away), return_inverse=True
        )
        return tree.adjacent(self.leaves.moved(keys, turns - away)[:, None], own)[:, of_node]

    def source_centers(self, nodes: slice = slice(None)) -> Array:
        """Of the leaves that nodes lie in."""
        return self.leaves.centers(self._source_leaves[nodes]) + self.leaves.cell.vector(self._turns[nodes])

    def _shift(self, level: int, yukawa: bool, upward: bool) -> Array:
        return expansions.shift(self.order, self.alpha * self.size * 2**level if yukawa else None, upward)

    def _plan_upward(self, boundary: Boundary) -> list[Step]:
        panels = range(boundary.panels)[self.world.share(boundary.panels)]
        nodes = slice(ORDER * panels.start, ORDER * panels.stop)
        leaves, cell = self._source_leaves[nodes], self.leaves.cell
        own = self.leaves.levels(leaves, len(self._levels))
        self._own = distinct(self._number(level, own[level]) for level in self._levels)
        self._partial = np.zeros((len(self._own), self._width), self.dtype)

        def place(level: int, keys: Array) -> Array:
            return self._width * np.searchsorted(self._own, self._number(level, keys))

        offsets = boundary.points[nodes] - self.source_centers(nodes)
        normals = (boundary.normals * boundary.weights)[nodes]
        yukawa = self._width > self._half
        moments = expansions.from_sources(self.order, self.alpha, self.size, offsets, normals, yukawa)
        # Half a panel at a time: it lies in one leaf or two, so few zeros are stored.
        run = ORDER // 2
        halves, keys = np.unique([np.arange(len(leaves)) // run, leaves], axis=1)
        members = leaves.reshape(-1, run)[halves] == keys[:, None]
        blocks = moments.reshape(-1, run, 2, self._width)[halves] * members[..., None, None]
        rows = place(0, keys)[:, None] + np.arange(self._width)
        starts = 2 * (nodes.start + run * halves[:, None])
        self._form = RowMatrix([(blocks.transpose(0, 3, 1, 2), rows, starts)], 2 * run, self.dtype)

        steps = []
        for level, children in enumerate(own[:-1]):
            if cell and level < self.leaves.aligned:
                children = np.unique(self.leaves.home(children, level))
            children = children[np.isin(tree.parents(children), own[level + 1])]
            matrix = self._shift(level, self.size * 2 ** (level + 1) < self._reach, True)
            places = place(level, children), place(level + 1, tree.parents(children))
            steps.append(Step(matrix, *places, scaled(tree.from_parents(children), self._aspect)))
        return steps

    def _plan_exchange(self) -> None:
        offered = [np.intersect1d(self._own, needed) for needed in self.world.collect(self._needed)]
        arriving = self.world.trade(offered)
        self._swap = self.world.plan_swap(*(np.array(list(map(len, parts))) for parts in (offered, arriving)))
        self._outgoing = np.searchsorted(self._own, np.concatenate(offered))
        self._incoming = self._width * np.searchsorted(self._needed, np.concatenate(arriving))

    def _plan_downward(
        self, targets: list[Array], pairs: list[tuple[Array, Array, Array]], coarsest: int
    ) -> tuple[list[Step], int]:
        """Lay out the local expansions from the root down. Returns the steps, and the store's length."""
        # A box must be divided if a box inside it receives a multipole of its own.
        divided = [np.empty(0, int)]
        for level in self._levels[:-1]:
            busy = np.append(divided[level], pairs[level][1])
            divided.append(np.unique(tree.parents(busy)) if level < coarsest else targets[level + 1])

        end = self._width * len(self._needed)
        harmonic: list[list[Array]] = []
        steps: list[Step] = []
        inherited: list[Step] = []
        above = above_starts = above_yukawa = np.empty(0, int)
        for level in reversed(self._levels):
            size, keys = self.size * 2**level, targets[level]
            top = level == self._levels[-1]
            if not top:
                keys = keys[np.isin(tree.parents(keys), divided[level + 1])]
            parent = np.searchsorted(above, tree.parents(keys))
            inherits = np.zeros(len(keys), bool) if top else above_yukawa[parent]
            senders, receivers, offsets = pairs[level]
            gaps = np.hypot(*(np.maximum(np.abs(part) - 1, 0) for part in (offsets.real, offsets.imag)))
            close = size * gaps < self._reach
            yukawa = inherits | np.isin(keys, receivers[close])
            lattice = bool(self.leaves.cell) and level == self.leaves.top
            yukawa |= lattice and size < self._reach
            ends = end + np.cumsum(np.append(0, self._half * (1 + yukawa)))
            starts, end = ends[:-1], ends[-1]

            multipoles = self._width * np.searchsorted(self._needed, self._number(level, senders))
            moves = multipoles, starts[np.searchsorted(keys, receivers)], scaled(offsets, self._aspect)
            if lattice:
                self._images = self._plan_images(level, keys, starts)
            steps += self._across([part[close] for part in moves], self.alpha * size)
            harmonic.append([part[~close] for part in moves])
            # The harmonic matrices serve all levels, but for this term from net source to pressure.
            steps.append(Step(np.diag([0, -np.log(size)]), *moves))

            for kind in [] if top else np.unique(inherits):
                chosen = inherits == kind
                places = above_starts[parent[chosen]], starts[chosen]
                ways = scaled(tree.from_parents(keys[chosen]), self._aspect)
                inherited.append(Step(self._shift(level, kind, False), *places, ways))
            final = ~np.isin(keys, divided[level])
            for kind in np.unique(yukawa[final]):
                chosen = final & (yukawa == kind)
                self.locals.append(Locals(level, bool(kind), keys[chosen], starts[chosen]))
            above, above_starts, above_yukawa = keys, starts, yukawa

        return steps + self._across(list(map(np.concatenate, zip(*harmonic))), None) + inherited, end

    def _plan_images(self, level: int, keys: Array, starts: Array) -> FarImages:
        (centers, numbers), size = self._lone(), self.size * 2**level
        sources = centers, self._width * np.searchsorted(self._needed, numbers)
        boxes, targets = (self.order, size, size < self._reach), (self.leaves.centers(keys, level), starts)
        return FarImages(self.leaves.cell, self.alpha, self._tolerance, boxes, sources, targets, self.dtype)

    def _across(self, moves: list[Array], x: float | None) -> list[Step]:
        """Multipoles to local expansions, a step for each distance. x is as in `multipole_to_local`."""
        sources, targets, offsets = moves
        steps, distances = [], np.abs(offsets).round(9)
        for distance in np.unique(distances):
            chosen = distances == distance
            # Farther boxes need fewer terms.
            enough = int(np.ceil(self.order * np.log(2 * 2**0.5 - 1) / np.log(distance * 2**0.5 - 1))) + 2
            order = self.order if x else min(enough, self.order)
            matrix = expansions.multipole_to_local(order, abs(offsets[chosen][0]), x)
            steps.append(Step(matrix, sources[chosen], targets[chosen], offsets[chosen]))
        return steps


@kernel("void(REAL[:, ::1], i8[::1], REAL[::1])")
def _add_rows(rows: Array, starts: Array, store: Array) -> None:
    for i in range(len(starts)):
        run = store[starts[i] :]
        for j in range(rows.shape[1]):
            run[j] += rows[i, j]
