"""The HBS direct solver: recursive skeletonization of the boundary operator.

Panels are sorted into a binary tree by position. From the leaves up, each box is reduced to a skeleton, and
a solve sweeps up and down through the stored factors. The boxes of a level are factored on different ranks.
"""

import numpy as np

from ..arrays import Array, Precision, distinct, storage_type
from ..compiled import kernel
from ..geometry.panels import ORDER, Boundary, tree_of
from ..parallel.world import SharedArray, World
from .matrix import Entries
from .skeletons import Factor, bisect, circle_around, couplings, eliminate

LEAF_PANELS = 5
EVERYONE = -1


class TooLargeError(Exception):
    """The factors would not fit in the memory allowed. Raised on all ranks."""


@kernel("void(REAL[:, ::1], f8[::1], f8[::1])", reorder=True)
def _subtract_product(matrix: Array, x: Array, y: Array) -> None:
    for i in range(len(y)):
        total = 0.0
        for j in range(len(x)):
            total += matrix[i, j] * x[j]
        y[i] -= total


@kernel("void(f8[::1], i8[:, ::1], i8[::1], REAL[::1], b1)", reorder=True)
def _sweep(x: Array, table: Array, unknowns: Array, values: Array, upward: bool) -> None:
    """Apply packed factors in place. A row of `table` is: first unknown, first value, len(s), len(r).

    The arithmetic is double however the factors are stored: GMRES needs a preconditioner that is linear.
    """
    for box in range(len(table)):
        first, start, k, n = table[box if upward else len(table) - 1 - box]
        skeleton, redundant = unknowns[first : first + k], unknowns[first + k : first + k + n]
        interpolation = values[start : start + k * n].reshape(k, n)
        lower = values[start + k * n : start + 2 * k * n].reshape(k, n)
        upper = values[start + 2 * k * n : start + 3 * k * n].reshape(n, k)
        inverse = values[start + 3 * k * n : start + 3 * k * n + n * n].reshape(n, n)
        s, r = x[skeleton], x[redundant]
        if upward:
            negated = -r
            for i in range(k):
                for j in range(n):
                    negated[j] += s[i] * interpolation[i, j]
            r[:] = 0
            _subtract_product(inverse, negated, r)
            _subtract_product(lower, r, s)
        else:
            _subtract_product(upper, s, r)
            _subtract_product(interpolation, r, s)
        for i in range(k):
            x[skeleton[i]] = s[i]
        for i in range(n):
            x[redundant[i]] = r[i]


class _Stage:
    """Consecutive levels that a rank sweeps without talking to the others."""

    def __init__(self, factors: list[Factor], dtype: Precision) -> None:
        factors = [factor for factor in factors if len(factor.redundant)]
        k, n = np.array([(len(f.skeleton), len(f.redundant)) for f in factors], int).reshape(-1, 2).T
        sizes = 3 * k * n + n * n
        self.table = np.stack([np.cumsum(k + n) - k - n, np.cumsum(sizes) - sizes, k, n], 1)
        self.unknowns = np.concatenate(
            [np.empty(0, int), *(np.append(f.skeleton, f.redundant) for f in factors)]
        )
        parts = (m.ravel() for f in factors for m in (f.interpolation, f.lower, f.upper, f.inverse))
        self.values = np.concatenate([np.empty(0), *parts], dtype=dtype)
        # For each rank, the unknowns that it hands on after the upward and after the downward sweep.
        self.handed: dict[bool, tuple[Array, Array, Array]] = {}

    def run(self, world: World, x: Array, upward: bool) -> None:
        _sweep(x, self.table, self.unknowns, self.values, upward)
        if upward in self.handed:
            own, every, counts = self.handed[upward]
            x[every] = world.join(x[own], counts)


class HBSInverse:
    """The inverse, to a tolerance.

    With placement "root" it lives on rank 0. With "replicated" the top levels are on every node, and the
    subtrees below them are dealt to the ranks, so that the sweep is not the serial part of a large run.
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
        self._shared: SharedArray | None = None
        dtype = storage_type(tolerance)
        depth = max(int(np.ceil(np.log2(boundary.panels / LEAF_PANELS))), 0)
        cuts = [0]  # the top level of each stage
        if placement != "root" and world.size > 1:
            cuts = [*range(min((world.size - 1).bit_length() + 1, depth), 1, -3), EVERYONE]
        groups = bisect(boundary.middles, depth)
        active = [(2 * ORDER * group[:, None] + np.arange(2 * ORDER)).ravel() for group in groups]
        diagonals: dict[int, Array] = {}
        self._stages: list[_Stage] = []
        level, held = depth, 0
        for cut in cuts:
            inputs, kept = active, []
            while level >= max(cut, 0):
                if level < depth:
                    active = [np.append(*active[i : i + 2]) for i in range(0, len(active), 2)]
                factors, diagonals = self._factor(entries, active, diagonals, tolerance, budget - held)
                skeletons = [{box: f.skeleton for box, f in factors.items()}]
                active = [keys for part in world.collect(*skeletons) for keys in part.values()]
                keepers = self._keepers(len(active), cut)
                parcels = [
                    [f for b, f in factors.items() if keepers[b] in (r, EVERYONE)] for r in range(world.size)
                ]
                arrived = [factor for parcel in world.trade(parcels) for factor in parcel]
                # Packing the factors holds them twice for a moment.
                held += sum(2 * (f.inverse.nbytes + 3 * f.upper.nbytes) for f in arrived)
                kept += arrived
                level -= 1
            stage = _Stage(kept, dtype)
            self._stages.append(stage)
            if cut == EVERYONE:
                self._shared = world.once_a_node(stage.values)
                stage.values = self._shared.values
            elif world.size > 1:
                stage.handed[False] = self._by_keeper(inputs, cut)
                if cut > 0:
                    stage.handed[True] = self._by_keeper(active, cut)
        self.nbytes = sum(stage.values.nbytes for stage in self._stages)

    def _keepers(self, boxes: int, cut: int) -> Array:
        """The rank that holds each box of a level: that of its ancestor at the top of the stage."""
        if cut == EVERYONE:
            return np.full(boxes, EVERYONE)
        return ((np.arange(boxes) << cut) // boxes * self._world.size) >> cut

    def _by_keeper(self, boxes: list[Array], cut: int) -> tuple[Array, Array, Array]:
        every = np.concatenate(boxes)
        ranks = np.repeat(self._keepers(len(boxes), cut), [len(box) for box in boxes])
        return every[ranks == self._world.rank], every, np.bincount(ranks, minlength=self._world.size)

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
        nearby = tree_of(entries.points[every])
        near = {}
        for box in mine:
            center, radius = circle_around(entries.points[active[box]])
            inside = every[nearby.query_ball_point([center.real, center.imag], radius)]
            found = distinct([inside, entries.linked(active[box])])
            near[box] = found[(box_of[found] >= 0) & (box_of[found] != box)]
        work = max((32 * len(active[box]) * (len(near[box]) + len(active[box])) for box in mine), default=0)
        if any(world.collect(work + sum(16 * len(active[box]) ** 2 for box in mine) > budget)):
            raise TooLargeError

        factors: dict[int, Factor] = {}
        parcels: list[dict[int, Array]] = [{} for _ in range(world.size)]
        for box in mine:
            own = active[box]
            diagonal = entries.block(own, own)
            if children:
                first, second = children.pop(2 * box), children.pop(2 * box + 1)
                diagonal[: len(first), : len(first)], diagonal[len(first) :, len(first) :] = first, second
            far = len(own) + len(near[box]) < len(every)
            outside = couplings(entries, own, near[box], far, tolerance)
            factors[box], block = eliminate(own, diagonal, outside, tolerance)
            parcels[(box - box % 2) * world.size // count][box] = block
        return factors, {box: block for parcel in world.trade(parcels) for box, block in parcel.items()}

    def __call__(self, velocity: Array) -> Array:
        """The density whose layer has this boundary velocity. Both are whole on every rank."""
        x = velocity.view(float) * self._scale
        for stage in self._stages:
            stage.run(self._world, x, True)
        for stage in reversed(self._stages):
            stage.run(self._world, x, False)
        return (x / self._scale).view(complex)

    def close(self) -> None:
        self._stages = []
        if self._shared is not None:
            self._shared.free()
