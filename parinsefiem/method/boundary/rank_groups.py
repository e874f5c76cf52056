"""The boxes of the HBS tree that have panels on several ranks, as two exchanges and two dense products.

A rank's own subtrees end in roots. The ranks under each box of one level, about √ranks of them, are a group,
and show each other the right-hand sides on their roots' skeletons. Those on the groups' own skeletons are
summed over all ranks. From both, each rank has the rows of the inverse that give the solution on its roots.
"""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.parallel.exchange import Halo
from parinsefiem.parallel.world import World

from .products import product
from .skeletons import Factor, Root, Sides

ONE_GROUP = 8  # ranks


class Alone:
    """The top of a tree that is all on rank 0."""

    def __init__(self, root: Root | None, places: Array) -> None:
        self._root = root
        self.nbytes = root.nbytes if root else 0
        if root:
            self._rows, self._columns = places[root.rows], places[root.columns]

    def __call__(self, b: Array, x: Array) -> None:
        if self._root:
            x[self._columns] = self._root.solve(b[self._rows])

    with_columns = __call__


class Top:
    def __init__(
        self,
        world: World,
        on_roots: Sides,
        halo: Halo,
        rising: Array,
        where: Array,
        total: int,
        solving: Array,
    ) -> None:
        """`rising` takes the rows `on_roots` to their groups' skeletons, which are at `where` among the
        `total`.
        """
        self._world, (self._rows, self._columns), self._halo = world, on_roots, halo
        self._rising = rising.ravel()
        self._where = where
        self._total = total
        self._solving = solving.ravel()
        self.nbytes = rising.nbytes + solving.nbytes

    def __call__(self, b: Array, x: Array) -> None:
        on_roots = b[self._rows]
        skeletons = np.zeros(self._total)
        shown = self._halo.start(on_roots[:, None])
        if self._total:
            skeletons[self._where] = product(self._rising, on_roots, len(self._where))
            self._world.sum_in_place(skeletons)
        x[self._columns] = product(
            self._solving, np.concatenate([shown.finish()[:, 0], skeletons]), len(on_roots)
        )

    def with_columns(self, b: Array, x: Array) -> None:
        """Do the same for each column, in the same two exchanges."""
        on_roots = b[self._rows]
        skeletons = np.zeros((self._total, b.shape[1]))
        shown = self._halo.start(on_roots)
        if self._total:
            skeletons[self._where] = self._rising.reshape(len(self._where), len(on_roots)) @ on_roots
            self._world.sum_in_place(skeletons)
        known = np.concatenate([shown.finish(), skeletons])
        x[self._columns] = self._solving.reshape(len(on_roots), len(known)) @ known


class RankGroups:
    """`keepers` are the ranks of the leaves.

    Enter the levels from there up to the root's children, and then take the `top`.
    """

    def __init__(self, world: World, keepers: Array) -> None:
        self._world, self._keepers = world, keepers
        ranks = len(set(keepers.tolist()))
        self._level = (ranks - 1).bit_length() // 2 if ranks > ONE_GROUP else 0
        self._members = [
            np.unique(ranks_under).tolist() for ranks_under in keepers.reshape(2**self._level, -1)
        ]
        self._roots: list[tuple[int, int, Sides]] = []  # each with its rank and its group
        self._lower: list[Factor] = []  # of this rank's groups
        self._upper: list[Factor] = []  # above the groups
        self._skeletons: list[Sides] = [(np.empty(0, int), np.empty(0, int))]  # of the groups

    def _keeper(self, level: int, box: int) -> int | None:
        """Return the rank that has a box, or none for a box that is shared."""
        if level < self._level:
            return None
        ranks = self._keepers.reshape(2**level, -1)[box]
        return int(ranks[0]) if ranks[0] == ranks[-1] else None

    def users(self, level: int, box: int) -> list[int]:
        """Return the ranks that need a box's factor."""
        if (keeper := self._keeper(level, box)) is not None:
            return [keeper]
        return (
            self._members[box >> level - self._level]
            if level >= self._level
            else sorted(set(sum(self._members, [])))
        )

    def enter(self, level: int, skeletons: list[Sides], factors: dict[int, Factor]) -> list[Factor]:
        """Take in one level's factors that this rank uses, and return those that are its alone."""
        keepers = [self._keeper(level, box) for box in range(len(skeletons))]
        for box, keeper in enumerate(keepers):
            if keeper is not None and self._keeper(level - 1, box // 2) is None:
                self._roots.append((keeper, box >> level - self._level, skeletons[box]))
        if level == self._level:
            self._skeletons = skeletons
        shared = [factor for box, factor in factors.items() if keepers[box] is None]
        (self._lower if level >= self._level else self._upper).extend(shared)
        return [factor for box, factor in factors.items() if keepers[box] is not None]

    def top(self, root: Root | None, places: Array) -> Top | Alone:
        """Rank 0 has the root. Collective."""
        world = self._world
        roots = sorted(self._roots, key=lambda on_roots: on_roots[0])
        if not roots:
            return Alone(root, places)
        mine = [group for group, members in enumerate(self._members) if world.rank in members]
        ranks, groups = np.repeat(
            [subtree[:2] for subtree in roots], [len(subtree[2][0]) for subtree in roots], axis=0
        ).T
        every = np.concatenate([subtree[2] for subtree in roots], 1)
        seen = np.flatnonzero(np.isin(groups, mine))
        halo = Halo(world, np.searchsorted(ranks, np.arange(world.size + 1)), seen)
        on_roots, tops = (
            every[:, ranks == world.rank],
            np.hstack([np.array(skeleton) for skeleton in self._skeletons]),
        )
        where = np.flatnonzero(
            np.isin(np.repeat(np.arange(len(self._members)), [len(s) for s, _ in self._skeletons]), mine)
        )
        inner = _Numbered(every[:, seen], self._lower, len(places))
        outer = _Numbered(tops, self._upper, len(places))

        rising = inner.units(0, on_roots[0])
        inner.up(rising)
        # Rows of the inverse come from its transpose, which takes the same steps backwards.
        weights = inner.units(1, on_roots[1])
        above = np.zeros((tops.shape[1], on_roots.shape[1]))
        inner.down_transposed(weights)
        above[where] = weights[inner.places[1, tops[1, where]]]
        outer.down_transposed(above)
        last = world.decide(root)
        assert last
        lower, upper = (None, last) if self._level else (last if mine else None, None)
        solving = np.concatenate([inner.up_transposed(weights, lower), outer.up_transposed(above, upper)]).T
        rising = rising[inner.places[0, tops[0, where]]]
        return Top(
            world,
            tuple(places[on_roots]),
            halo,
            rising,
            where,
            tops.shape[1],
            np.ascontiguousarray(solving),
        )


class _Numbered:
    """Some factors, from the lowest up, on matrices with a row for each of some unknowns (2, count)."""

    def __init__(self, unknowns: Array, factors: list[Factor], total: int) -> None:
        self._count = unknowns.shape[1]
        self.places = np.full((2, total), -1)
        np.put_along_axis(self.places, unknowns, np.arange(self._count), 1)
        self._steps = [(f, len(f.lower), self.places[0, f.rows], self.places[1, f.columns]) for f in factors]

    def units(self, side: int, unknowns: Array) -> Array:
        vectors = np.zeros((self._count, len(unknowns)))
        vectors[self.places[side, unknowns], np.arange(len(unknowns))] = 1
        return vectors

    def up(self, b: Array) -> None:
        for factor, k, rows, _ in self._steps:
            b[rows[:k]] -= factor.lower @ (factor.solving @ b[rows])

    def down_transposed(self, x: Array) -> None:
        for factor, k, _, columns in self._steps:
            x[columns[k:]] -= factor.sending.T @ x[columns[:k]]
            x[columns[:k]] -= factor.upper.T @ x[columns[k:]]

    def up_transposed(self, x: Array, root: Root | None) -> Array:
        b = np.zeros_like(x)
        if root:
            b[self.places[0, root.rows]] = root.solve(x[self.places[1, root.columns]], transposed=True)
        for factor, k, rows, columns in reversed(self._steps):
            b[rows] += factor.solving.T @ (x[columns[k:]] - factor.lower.T @ b[rows[:k]])
        return b
