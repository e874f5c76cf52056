"""Compressing one box of the HBS tree: interpolative decompositions against neighbours and proxies.

Rows and columns have skeletons of their own. One for both would be half as large again, since a box gets
velocities and gives through tractions.

An unknown in a skeleton stands for those that are interpolated from it, and its errors spread to them. So
each has a weight, which is the norm of all that it stands for, and the tolerance holds for the matrix with
these weights.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas, lapack

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.cell import Cell

from .corrections import Corrections
from .interpolative import Sketch, interpolative

PROXY_RADIUS = 1.5  # in radii of the box
AT_A_TIME = 512  # rows of couplings
LEAST_PIVOT = 0.1  # unknowns with a smaller one wait for a higher level, so that rounding does not grow

Sides = tuple[Array, Array]  # unknowns as rows, and as columns
Decomposition = tuple[Array, Array, Array]  # as from `interpolative`


class Blocks(Protocol):
    """A matrix that can be compressed. Its diagonal is about 1, since the tolerance is absolute.

    A box's couplings have a column for each of its unknowns. They are what those give to others, or `back`
    what they get from them.
    """

    unknowns: int  # at each node
    cell: Cell
    points: Array  # of each unknown, in the cell
    scale: Array  # by which each unknown and its data are multiplied
    corrections: Corrections

    def block(self, rows: Array, columns: Array) -> Array: ...

    def couplings(
        self, near: Array, in_box: Array, back: bool, center: complex, radius: float
    ) -> Iterator[tuple[Array, Array]]:
        """Yield some of the `near` unknowns, which are in a circle, with the box's couplings to them."""

    def with_proxies(self, in_box: Array, back: bool, center: complex, radius: float, count: int) -> Array:
        """Return the couplings with so many points on a circle, which stand for all beyond it."""

    def everywhere(self, in_box: Array, back: bool, center: complex) -> Array:
        """Return any couplings that no proxy has."""


class Factor(NamedTuple):
    """The elimination of a box's redundant unknowns r, which leaves its skeleton s.

    `rows` and `columns` list s and then r. Going up with the right-hand side b, x_r = solving · b and
    b_s −= lower · x_r. Coming down, x_r −= upper · x_s and x_s −= sending · x_r.
    """

    rows: Array
    columns: Array
    solving: Array
    lower: Array
    upper: Array
    sending: Array

    @property
    def skeleton(self) -> Sides:
        return self.rows[: len(self.lower)], self.columns[: len(self.lower)]

    def stored_as(self, dtype: Precision) -> "Factor":
        return Factor(self.rows, self.columns, *(np.ascontiguousarray(matrix, dtype) for matrix in self[2:]))


def circle_around(points: Array) -> tuple[complex, float]:
    center = complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
    return center, PROXY_RADIUS * float(np.abs(points - center).max())


def decomposed(
    entries: Blocks,
    weights: Array,
    in_box: Array,
    near: Array,
    back: bool,
    circle: tuple[complex, float],
    far: bool,
    tolerance: float,
) -> Decomposition:
    """Return the decomposition of a box's columns, or with `back` that of its rows.

    Proxy points on the circle stand in for the far unknowns.
    """
    center, radius = circle
    sketch = Sketch(len(in_box))
    for first in range(0, len(near), AT_A_TIME):
        for rows, block in entries.couplings(near[first : first + AT_A_TIME], in_box, back, center, radius):
            sketch.add(block, weights[int(back), rows])
    if far:
        count = int(-1.7 * np.log(tolerance) / np.log(PROXY_RADIUS)) + 8
        sketch.add(entries.with_proxies(in_box, back, center, radius, count))
    sketch.add(entries.everywhere(in_box, back, center))
    sizes = weights[1 - back, in_box]
    s, r, interpolation = interpolative(np.multiply(sketch.rows, sizes, out=sketch.rows), tolerance)
    return s, r, sizes[s, None] * interpolation / sizes[r]


def own_block(entries: Blocks, in_box: Sides, children: Sequence[Array]) -> Array:
    """Return a box's block of the matrix, given those of its two children's skeletons if it is no leaf."""
    if not children:
        return entries.block(*in_box)
    rows, columns = in_box
    first, second = children
    block = np.empty((len(in_box[0]), len(in_box[0])))
    k = len(first)
    block[:k, :k], block[k:, k:] = first, second
    block[:k, k:] = entries.block(rows[:k], columns[k:])
    block[k:, :k] = entries.block(rows[k:], columns[:k])
    return block


def eliminate(
    weights: Array, in_box: Sides, block: Array, gets: Decomposition, gives: Decomposition
) -> tuple[Factor, Array]:
    """Factor a box, given its own block. Also returns the skeleton's new block, and raises its `weights`."""
    (s, r, receiving), (t, c, sending) = gets, gives
    reduced = block[r] - receiving.T @ block[s]
    core = reduced.take(c, 1) - reduced.take(t, 1) @ sending
    i, j = _pivots(weights[0, in_box[0][r], None] * core * weights[1, in_box[1][c]])
    for sizes, unknowns, (left, gone, interpolation), chosen in zip(weights, in_box, (gets, gives), (i, j)):
        sizes[unknowns[left]] = np.sqrt(
            sizes[unknowns[left]] ** 2 + interpolation[:, chosen] ** 2 @ sizes[unknowns[gone[chosen]]] ** 2
        )
    rows, columns = (np.flatnonzero(np.bincount(gone, minlength=len(block)) == 0) for gone in (r[i], c[j]))
    inverse = _inverse(core[i].take(j, 1))
    kept = block[rows]
    solving = np.zeros((len(i), len(block)))
    spread = np.zeros((len(columns), len(j)))
    solving[:, np.searchsorted(rows, s)] = -inverse @ receiving.take(i, 1).T
    solving[:, len(rows) :] = inverse
    spread[np.searchsorted(columns, t)] = sending.take(j, 1)
    inner = kept.take(columns, 1)
    lower = kept.take(c[j], 1) - inner @ spread
    upper = inverse @ reduced[i].take(columns, 1)
    inner -= lower @ upper
    return Factor(
        in_box[0][np.append(rows, r[i])], in_box[1][np.append(columns, c[j])], solving, lower, upper, spread
    ), inner


class Root:
    """The last block, which holds whatever is ill-conditioned.

    So it stays in double precision, as its LU factors.
    """

    def __init__(self, unknowns: Sides, block: Array) -> None:
        self.rows, self.columns = unknowns
        self._factors = lapack.dgetrf(block.T, overwrite_a=True)[:2]
        self.nbytes = block.nbytes

    def solve(self, b: Array, transposed: bool = False) -> Array:
        return lapack.dgetrs(*self._factors, b, trans=not transposed)[0] if b.size else b


def _pivots(matrix: Array) -> tuple[Array, Array]:
    """Return the rows and the columns of a large square part that is far from singular."""
    rows = columns = np.empty(0, int)
    if matrix.size and (gram := blas.dsyrk(1.0, matrix.T)).diagonal().max() > LEAST_PIVOT**2:
        _, order, count, _ = lapack.dpstrf(gram, LEAST_PIVOT**2, overwrite_a=True)
        columns = order[: min(count, len(matrix))].astype(int) - 1
        swaps = lapack.dgetrf(matrix.T[columns].T, overwrite_a=True)[1]
        rows = lapack.dlaswp(np.arange(len(matrix), dtype=float)[:, None], swaps)[: len(columns), 0].astype(
            int
        )
    return rows, columns


def _inverse(matrix: Array) -> Array:
    """Return the inverse. The matrix is overwritten."""
    if not len(matrix):
        return matrix
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return lapack.dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T
