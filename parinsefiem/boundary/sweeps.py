"""Applying the HBS factors: a sweep up the tree and one down, shared out over the ranks."""

import numpy as np

from ..arrays import Array, Precision
from ..compiled import kernel
from ..parallel.world import World
from .skeletons import Factor


@kernel("void(REAL[:, ::1], f8[::1], f8[::1])", reorder=True)
def _subtract_product(matrix: Array, x: Array, y: Array) -> None:
    last = len(y) - 1
    for i in range(0, len(y), 2):  # two rows at a time, to load x half as often
        first, second, a, b = matrix[i], matrix[min(i + 1, last)], 0.0, 0.0
        for j in range(len(x)):
            a += first[j] * x[j]
            b += second[j] * x[j]
        y[i] -= a
        if i < last:
            y[i + 1] -= b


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


class Handover:
    """Gives every rank the values of some boxes' unknowns, from the ranks that keep those boxes."""

    def __init__(self, world: World, boxes: list[Array], keepers: Array) -> None:
        self._every, ranks = np.concatenate(boxes), np.repeat(keepers, [len(box) for box in boxes])
        self._own = self._every[ranks == world.rank]
        self._join = world.plan_join(np.bincount(ranks, minlength=world.size))

    def __call__(self, x: Array) -> None:
        x[self._every] = self._join(x[self._own])


class Stage:
    """Consecutive levels that a rank sweeps without talking to the others, and what it then hands over."""

    def __init__(self, factors: list[Factor], dtype: Precision, after: dict[bool, Handover]) -> None:
        """`after` is keyed by whether the sweep was upward."""
        factors = [factor for factor in factors if len(factor.redundant)]
        k, n = np.array([(len(f.skeleton), len(f.redundant)) for f in factors], int).reshape(-1, 2).T
        sizes = 3 * k * n + n * n
        table = np.stack([np.cumsum(k + n) - k - n, np.cumsum(sizes) - sizes, k, n], 1)
        unknowns = np.concatenate([np.empty(0, int), *(np.append(f.skeleton, f.redundant) for f in factors)])
        parts = (m.ravel() for f in factors for m in (f.interpolation, f.lower, f.upper, f.inverse))
        values = np.concatenate([np.empty(0), *parts], dtype=dtype)
        self._plan, self._after, self.nbytes = (table, unknowns, values), after, values.nbytes

    def __call__(self, x: Array, upward: bool) -> None:
        _sweep(x, *self._plan, upward)
        if upward in self._after:
            self._after[upward](x)


class Top:
    """The top levels, which have too few boxes to deal, as a dense inverse split by columns."""

    def __init__(self, world: World, factors: list[Factor], unknowns: Array, dtype: Precision) -> None:
        self._world, self._unknowns = world, np.sort(unknowns)
        own = np.arange(len(unknowns))[world.share(len(unknowns))]
        x = np.zeros((len(unknowns), len(own)))
        x[own, np.arange(len(own))] = 1
        places = [
            [np.searchsorted(self._unknowns, part) for part in (f.skeleton, f.redundant)] for f in factors
        ]
        for factor, (s, r) in zip(factors, places):
            x[r] = factor.inverse @ (x[r] - factor.interpolation.T @ x[s])
            x[s] -= factor.lower @ x[r]
        for factor, (s, r) in zip(factors[::-1], places[::-1]):
            x[r] -= factor.upper @ x[s]
            x[s] -= factor.interpolation @ x[r]
        self._own, self._negated = self._unknowns[own], np.ascontiguousarray(-x, dtype)
        self.nbytes = self._negated.nbytes

    def __call__(self, x: Array, upward: bool) -> None:
        if upward:
            part = np.zeros(len(self._unknowns))
            _subtract_product(self._negated, x[self._own], part)
            x[self._unknowns] = self._world.sum(part)
