"""Quadtree bookkeeping for the FMM. A box is one integer key; level 0 holds the leaves."""

import numpy as np

from ..arrays import Array

_BITS = 31
_ROW = 2**_BITS
_OFFSETS = np.array([complex(i, j) for i in range(-3, 4) for j in range(-3, 4) if max(abs(i), abs(j)) > 1])


def key(column: Array, row: Array) -> Array:
    return np.asarray(row, np.int64) * _ROW + np.asarray(column, np.int64)


def column_and_row(keys: Array) -> tuple[Array, Array]:
    return keys & (_ROW - 1), keys >> _BITS


def boxes_of(points: Array, corner: complex, size: float) -> Array:
    """The box of each point, among squares laid from `corner`, which is below and left of them all."""
    scaled = (points - corner) / size
    return key(np.floor(scaled.real), np.floor(scaled.imag))


def centers(keys: Array, corner: complex, size: float) -> Array:
    column, row = column_and_row(keys)
    return corner + size * (column + 0.5 + 1j * (row + 0.5))


def parents(keys: Array, generations: int = 1) -> Array:
    column, row = column_and_row(keys)
    return key(column >> generations, row >> generations)


def from_parents(keys: Array) -> Array:
    """Each box's centre from its parent's, in its own sizes."""
    column, row = column_and_row(keys)
    return (column & 1) - 0.5 + 1j * ((row & 1) - 0.5)


def adjacent(a: Array, b: Array) -> Array:
    (ai, aj), (bi, bj) = column_and_row(a), column_and_row(b)
    return (np.abs(ai - bi) <= 1) & (np.abs(aj - bj) <= 1)


def depth(keys: Array) -> int:
    """The number of levels below the one at which all these leaves are neighbours."""
    return max(int(np.max(column_and_row(keys), initial=0)).bit_length() - 1, 1)


def interactions(sources: Array, targets: Array) -> tuple[Array, Array, Array]:
    """The pairs of one level that are apart while their parents touch, in the order of their sources.

    Both lists are sorted. Returns source keys, target keys, and the complex offsets between them.
    """
    shifted = sources[:, None] + key(_OFFSETS.real, _OFFSETS.imag)
    found = np.append(targets, -1)[np.searchsorted(targets, shifted)] == shifted
    source, offset = np.nonzero(found & (shifted >= 0))
    senders, receivers = sources[source], shifted[source, offset]
    kept = adjacent(parents(senders), parents(receivers))
    return senders[kept], receivers[kept], _OFFSETS[offset[kept]]
