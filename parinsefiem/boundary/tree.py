"""Quadtree bookkeeping for the FMM. A box is one integer key; level 0 holds the leaves."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array

_ROW = 2**31
OFFSETS = [(i, j) for i in range(-3, 4) for j in range(-3, 4) if max(abs(i), abs(j)) > 1]
QUADRANTS = [(0, 0), (1, 0), (0, 1), (1, 1)]


def key(column: Array, row: Array) -> Array:
    return np.asarray(row, np.int64) * _ROW + np.asarray(column, np.int64)


def column_and_row(keys: Array) -> tuple[Array, Array]:
    return keys % _ROW, keys // _ROW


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


def quadrants(keys: Array) -> Array:
    """Each box's place in its parent, as an index into QUADRANTS."""
    column, row = column_and_row(keys)
    return (column & 1) + 2 * (row & 1)


def adjacent(a: Array, b: Array) -> Array:
    (ai, aj), (bi, bj) = column_and_row(a), column_and_row(b)
    return (np.abs(ai - bi) <= 1) & (np.abs(aj - bj) <= 1)


def depth(keys: Array) -> int:
    """The number of levels below the one at which all these leaves are neighbours."""
    return max(int(np.max(column_and_row(keys), initial=0)).bit_length() - 1, 1)


def interactions(sources: Array, targets: Array) -> Iterator[tuple[tuple[int, int], Array, Array]]:
    """For each offset, the pairs of one level that are apart while their parents touch.

    Both lists are sorted. Yields the offset from source to target, source keys and target keys.
    """
    for i, j in OFFSETS if len(targets) else []:
        shifted = sources + i + j * _ROW
        found = targets[np.minimum(np.searchsorted(targets, shifted), len(targets) - 1)] == shifted
        found[found] = adjacent(parents(sources[found]), parents(shifted[found]))
        if found.any():
            yield (i, j), sources[found], shifted[found]
