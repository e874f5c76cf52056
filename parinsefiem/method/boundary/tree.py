"""Quadtree bookkeeping for the FMM. A box is one integer key; level 0 holds the smallest."""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import compiled

_BITS = 31
_ROW = 2**_BITS
_SHIFT = 2**30 * (_ROW + 1)  # it keeps the column and the row of any periodic image positive
MOST_ACROSS = _ROW / 64  # leaves over the walls, which leaves room for targets around them
_OFFSETS = np.array([complex(i, j) for i in range(-3, 4) for j in range(-3, 4) if max(abs(i), abs(j)) > 1])


def key(column: Array | int, row: Array | int) -> Array:
    return np.asarray(row, np.int64) * _ROW + np.asarray(column, np.int64)


def column_and_row(keys: Array) -> tuple[Array, Array]:
    return keys & (_ROW - 1), keys >> _BITS


def parents(keys: Array, generations: Array | int = 1) -> Array:
    column, row = column_and_row(keys)
    return key(column >> generations, row >> generations)


def from_parents(keys: Array) -> Array:
    """Return each box's centre from its parent's, in its own sides."""
    column, row = column_and_row(keys)
    return (column & 1) - 0.5 + 1j * ((row & 1) - 0.5)


@compiled("b1[:, ::1](i8[::1], i8[::1], i8[::1])")
def adjacent(first: Array, second: Array, levels: Array) -> Array:
    """Return whether each of the first boxes touches each of the second. All are of level 0, and each of the
    first compares their ancestors of its own level.
    """
    out = np.empty((len(first), len(second)), np.bool_)
    for i, level in enumerate(levels):
        box = first[i] + _SHIFT
        column, row = (box & (_ROW - 1)) >> level, box >> (_BITS + level)
        for j in range(len(second)):
            other = second[j] + _SHIFT
            across, up = ((other & (_ROW - 1)) >> level) - column, (other >> (_BITS + level)) - row
            out[i, j] = (abs(across) <= 1) & (abs(up) <= 1)
    return out


def depth(keys: Array) -> int:
    """Return the number of levels below the one at which all these leaves are neighbours."""
    return max(int(np.max(column_and_row(keys), initial=0)).bit_length() - 1, 1)


def interactions(sources: Array, targets: Array) -> tuple[Array, Array, Array]:
    """Return the pairs of one level that are apart while their parents touch, in the order of their sources.

    Both lists are sorted. Returns source keys, target keys, and the complex offsets between them.
    """
    shifted = sources[:, None] + key(_OFFSETS.real, _OFFSETS.imag)
    is_target = np.append(targets, -1)[np.searchsorted(targets, shifted)] == shifted
    source, offset = np.nonzero(is_target & (shifted >= 0))
    senders, receivers = sources[source], shifted[source, offset]
    a, b = column_and_row(parents(senders))
    c, d = column_and_row(parents(receivers))
    kept = (np.abs(a - c) <= 1) & (np.abs(b - d) <= 1)
    return senders[kept], receivers[kept], _OFFSETS[offset[kept]]
