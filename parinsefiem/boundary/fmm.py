"""The modified-biharmonic FMM, planned once: from a density to local expansions at a rank's own targets.

Each rank forms the multipoles of its share of the panels, up to the root. One exchange adds up those that
each rank needs, and the downward pass is local. All translations with one matrix are one product.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Precision
from ..compiled import kernel
from ..geometry.panels import ORDER, Boundary
from ..parallel.world import World
from . import expansions, tree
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

    Leaves are squares of side `size` laid from `corner`. Boxes up to level `coarsest` are not divided if
    their children would only inherit their expansion.
    """

    def __init__(
        self,
        world: World,
        boundary: Boundary,
        alpha: float,
        tolerance: float,
        corner: complex,
        size: float,
        leaves: Array,
        dtype: Precision,
        coarsest: int = 0,
    ) -> None:
        self.world, self.alpha, self.corner, self.size, self.dtype = world, alpha, corner, size, dtype
        self.order = expansions.order_for(tolerance)
        self.source_leaves = tree.boxes_of(boundary.points, corner, size)
        self._reach = (2 - np.log(tolerance)) / alpha  # beyond it, the Yukawa part is negligible
        self._half = 2 * self.order + 2
        self._width = self._half * (2 if size < self._reach else 1)
        self._levels = range(max(world.collect(tree.depth(np.append(self.source_leaves, leaves)))))
        self._sources = [np.unique(tree.parents(self.source_leaves, level)) for level in self._levels]
        self._first = np.cumsum([0] + [len(keys) for keys in self._sources])
        targets = [np.unique(tree.parents(leaves, level)) for level in self._levels]
        pairs = [list(tree.interactions(*both)) for both in zip(self._sources, targets)]
        needed = [self._number(level, found) for level in self._levels for _, found, _ in pairs[level]]
        self._needed = np.unique(np.concatenate([np.empty(0, int), *needed]))

        self.locals: list[Locals] = []
        self._upward = Translations(self._plan_upward(boundary), dtype)
        self._plan_exchange()
        steps, length = self._plan_downward(targets, pairs, coarsest)
        self._downward, self._store = Translations(steps, dtype), np.zeros(length, dtype)
        self.flops = self._upward.flops + self._downward.flops

    def __call__(self, density: Array) -> Array:
        """Local expansions, placed as `locals` says, from the real density vector. Valid until next call."""
        partial, store = self._partial.reshape(-1), self._store
        partial[:] = store[:] = 0
        self._form.add_product(density, partial)
        self._upward(partial)
        received = self.world.swap(self._partial[self._outgoing], self._sent, self._received)
        _add_rows(received, self._incoming, store)
        self._downward(store)
        return store

    def _number(self, level: int, keys: Array) -> Array:
        """Source boxes, numbered through all levels."""
        return self._first[level] + np.searchsorted(self._sources[level], keys)

    def _shift(self, level: int, quadrant: int, yukawa: bool, upward: bool) -> Array:
        offset = complex(*tree.QUADRANTS[quadrant]) - (0.5 + 0.5j)
        x = self.alpha * self.size * 2**level if yukawa else None
        return expansions.shift(self.order, offset, x, upward)

    def _plan_upward(self, boundary: Boundary) -> list[Step]:
        panels = range(boundary.panels)[self.world.share(boundary.panels)]
        nodes = slice(ORDER * panels.start, ORDER * panels.stop)
        leaves = self.source_leaves[nodes]
        own = [np.unique(tree.parents(leaves, level)) for level in self._levels]
        self._own = np.concatenate([self._number(level, own[level]) for level in self._levels])
        self._partial = np.zeros((len(self._own), self._width), self.dtype)

        def place(level: int, keys: Array) -> Array:
            return self._width * np.searchsorted(self._own, self._number(level, keys))

        offsets = boundary.points[nodes] - tree.centers(leaves, self.corner, self.size)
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
        for level in self._levels[:-1]:
            for quadrant in np.unique(tree.quadrants(own[level])):
                children = own[level][tree.quadrants(own[level]) == quadrant]
                matrix = self._shift(level, quadrant, self.size * 2 ** (level + 1) < self._reach, True)
                places = place(level, children), place(level + 1, tree.parents(children))
                steps.append((matrix, *places))
        return steps

    def _plan_exchange(self) -> None:
        offered = [np.intersect1d(self._own, needed) for needed in self.world.collect(self._needed)]
        arriving = self.world.trade(offered)
        self._sent, self._received = (
            np.array([len(part) for part in parts]) for parts in (offered, arriving)
        )
        self._outgoing = np.searchsorted(self._own, np.concatenate(offered))
        self._incoming = self._width * np.searchsorted(self._needed, np.concatenate(arriving))

    def _plan_downward(
        self, targets: list[Array], pairs: list[list[tuple]], coarsest: int
    ) -> tuple[list[Step], int]:
        """Lay out the local expansions from the root down. Returns the steps, and the store's length."""
        # A box must be divided if a box inside it receives a multipole of its own.
        divided = [np.empty(0, int)]
        for level in self._levels[:-1]:
            busy = np.concatenate([divided[level], *(found for _, _, found in pairs[level])])
            divided.append(np.unique(tree.parents(busy)) if level < coarsest else targets[level + 1])

        end = self._width * len(self._needed)
        harmonic: dict[tuple[int, int], list[Array]] = {}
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
            close = {o: size * np.hypot(*np.maximum(np.abs(o) - 1, 0)) < self._reach for o in tree.OFFSETS}
            screened = [found for offset, _, found in pairs[level] if close[offset]]
            yukawa = inherits | np.isin(keys, np.concatenate([np.empty(0, int), *screened]))
            ends = end + np.cumsum(np.append(0, self._half * (1 + yukawa)))
            starts, end = ends[:-1], ends[-1]

            every = [np.empty((2, 0), int)]
            for offset, source, target in pairs[level]:
                multipoles = self._width * np.searchsorted(self._needed, self._number(level, source))
                every.append(np.array([multipoles, starts[np.searchsorted(keys, target)]]))
                if close[offset]:
                    matrix = expansions.multipole_to_local(self.order, complex(*offset), self.alpha * size)
                    steps.append((matrix, every[-1][0], every[-1][1]))
                else:
                    harmonic.setdefault(offset, []).append(every[-1])
            # The harmonic matrices serve all levels, but for this term from net source to pressure.
            source, target = np.hstack(every) + 1
            steps.append((np.array([[-np.log(size)]]), source, target))

            kinds = 2 * tree.quadrants(keys) + inherits
            for kind in [] if top else np.unique(kinds):
                matrix = self._shift(level, kind // 2, kind % 2, False)
                inherited.append((matrix, above_starts[parent[kinds == kind]], starts[kinds == kind]))
            final = ~np.isin(keys, divided[level])
            for kind in np.unique(yukawa[final]):
                chosen = final & (yukawa == kind)
                self.locals.append(Locals(level, bool(kind), keys[chosen], starts[chosen]))
            above, above_starts, above_yukawa = keys, starts, yukawa

        for offset, found in harmonic.items():
            # Farther boxes need fewer terms.
            order = (
                int(np.ceil(self.order * np.log(2 * 2**0.5 - 1) / np.log(np.hypot(*offset) * 2**0.5 - 1))) + 2
            )
            matrix = expansions.multipole_to_local(min(order, self.order), complex(*offset), None)
            source, target = np.hstack(found)
            steps.append((matrix, source, target))
        return steps + inherited, end


@kernel("void(REAL[:, ::1], i8[::1], REAL[::1])")
def _add_rows(rows: Array, starts: Array, store: Array) -> None:
    for i in range(len(starts)):
        run = store[starts[i] :]
        for j in range(rows.shape[1]):
            run[j] += rows[i, j]
