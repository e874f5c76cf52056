"""The FMM's tree on a graded grid. Its leaves follow the points, and so are of any level.

A box is divided while the direct sums between its points and the nodes around it would cost more than its
children's expansions. A tensor grid's points are counted from its axes, so every rank builds the same tree.
"""

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.grid import Grid, boxes_in
from parinsefiem.geometry.panels import ORDER, Boundary

from . import tree
from .leaves import Leaves

SMALLEST = 5  # cells of the finest size along a box of level 0
MOST_PAIRS = 3500  # of a leaf's points and the nodes around it
WIDEST = 1.5  # a leaf beside a wall, in the panels there: each panel searches the leaves around it
FARTHEST = 2**27  # boxes of level 0 from the bodies. Beyond that, a layer is below rounding
# Grid points often lie on the boxes' edges. So that rounding does not choose their box, they count as so many
# sides further on.
NUDGE = 1e-6
_AROUND = tree.key(*np.indices((3, 3)).reshape(2, -1) - 1)


def frame_for(grid: Grid, cell: Cell) -> Leaves:
    """Return the boxes of level 0. In a period there is a whole number of those of many levels."""
    size = SMALLEST * min(grid.across.finest, grid.up.finest)
    if cell.area:
        across, up = boxes_in(cell, 2 * as_pairs(np.array(cell.period))[0] / cell.shortest)[1]
        sides = complex(cell.period.real / across, cell.period.imag / up)
        return Leaves(cell.low, sides / 2 ** max(round(np.log2(sides.real / size)), 1), cell)
    # With a side of few digits, the boxes' centres are exact however far away they are.
    size = cell.period.imag / 2 ** max(round(np.log2(cell.period.imag / size)), 2) if cell else size
    size = size if cell else float(np.float32(size))
    x, y = (
        size * max(axis.points[0] // size - 1, axis.points[axis.inner.start] // size - FARTHEST)
        for axis in (grid.across, grid.up)
    )
    return Leaves(complex(x, cell.low.imag if cell else y), complex(size, size), cell)


class AdaptiveTree:
    """`leaves` has the sorted keys of each level's.

    Each node is first needed in a multipole of its level in `formed`. Its level in `beside` is that of the
    largest leaf that sums it directly.
    """

    def __init__(self, frame: Leaves, grid: Grid, columns: slice, boundary: Boundary) -> None:
        """The targets are the grid's points in these `columns`."""
        self.frame = frame
        self._indices = [
            first + np.clip(np.floor((axis.points - low) / side + NUDGE), -1, 4 * FARTHEST).astype(np.int64)
            for axis, low, side, first in zip(
                (grid.across, grid.up),
                as_pairs(np.array(frame.low))[0],
                as_pairs(np.array(frame.sides))[0],
                frame.first,
            )
        ]
        self._indices[0][: columns.start] = -1
        self._indices[0][columns.stop :] = 4 * FARTHEST
        across, up = (index[(index >= 0) & (index < 4 * FARTHEST)] for index in self._indices)
        sources, self._lengths = frame.of(boundary.points)[0], np.repeat(boundary.lengths, ORDER)
        top = (
            frame.aligned if frame.cell else tree.depth(np.append(sources, tree.key(across[-1], up[-1]))) - 1
        )
        boxes = tree.key(np.unique(across >> top), np.unique(up >> top)[:, None]).ravel()
        self.leaves = [np.empty(0, np.int64)] * (top + 1)
        self.formed, self.beside = np.full(len(sources), top), np.zeros(len(sources), int)
        for level in range(top, -1, -1):
            boxes = self._divided(level, boxes, sources)

    def spans(self, keys: Array, level: int) -> Array:
        """Return the first column, the end one, the first row and the end one of some boxes, (4, boxes)."""
        ends = (
            np.searchsorted(index, np.minimum(place + k << level, 4 * FARTHEST))
            for index, place in zip(self._indices, tree.column_and_row(keys))
            for k in range(2)
        )
        return np.array(list(ends))

    def _divided(self, level: int, boxes: Array, sources: Array) -> Array:
        """Keep the leaves among these boxes, and return the children of the others."""
        left, right, bottom, top = self.spans(boxes, level)
        points = (right - left) * (top - bottom)
        boxes, points = boxes[points > 0], points[points > 0]
        held, holder, counts = np.unique(
            tree.parents(sources, level), return_inverse=True, return_counts=True
        )
        around = held[:, None] + _AROUND
        around = self.frame.home(around, level) if self.frame.cell else around
        places = np.searchsorted(boxes, around)
        places[np.append(boxes, -1)[places] != around] = len(boxes)
        nodes = np.bincount(places.ravel(), np.repeat(counts, len(_AROUND)), len(boxes) + 1)[:-1]
        longest = np.zeros(len(boxes) + 1)
        np.maximum.at(longest, places[holder].ravel(), np.repeat(self._lengths, len(_AROUND)))
        is_dear = ((nodes + ORDER) * points > MOST_PAIRS) | (
            self.frame.size * 2**level > WIDEST * longest[:-1]
        )
        is_divided = (nodes > 0) & is_dear & (level > 0)
        self.leaves[level] = boxes[~is_divided]
        self.formed[np.append(is_divided, False)[places[holder]].any(axis=1)] = level - 1
        is_summed = np.append(~is_divided, False)[places[holder]].any(axis=1)
        self.beside = np.maximum(self.beside, level * is_summed)
        column, row = tree.column_and_row(boxes[is_divided, None])
        return np.sort(tree.key(2 * column + [0, 1, 0, 1], 2 * row + [0, 0, 1, 1]), axis=None)
