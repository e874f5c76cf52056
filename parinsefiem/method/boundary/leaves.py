"""Where the FMM's leaves lie: rectangles, nearly or wholly square, that fill a periodic cell if
there is one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs, scaled
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.grid import boxes_in

from . import tree

SEPARATION = 2 - 1e-9  # in sides: boxes whose centres are so far apart along an axis see only expansions


@dataclass(frozen=True)
class Leaves:
    """`sides` are a leaf's width + i · height. They are laid from `low`, which is below and left of all
    points.

    In a cell, the tree also holds the nearest images of the sources. Its own first leaf is at `first`, and a
    copy of it with no images beside it is `apart` rows higher.
    """

    low: complex
    sides: complex
    cell: Cell

    @classmethod
    def of_size(cls, size: float, lowest: complex, cell: Cell) -> "Leaves":
        """Return leaves of about this size, for points that are above and right of `lowest`."""
        if cell.area:
            least = as_pairs(np.array(cell.period))[0] / min(1.1 * size, cell.shortest / 4)
            across, up = boxes_in(cell, least)[1]
            return cls(cell.low, complex(cell.period.real / across, cell.period.imag / up), cell)
        if cell:
            size = cell.period.imag / (2 * max(round(cell.period.imag / size / 2), 2))
            return cls(complex(lowest.real - size, cell.low.imag), complex(size, size), cell)
        return cls(lowest - complex(size, size), complex(size, size), cell)

    @property
    def size(self) -> float:
        """The side of a square with the same diagonal."""
        return self.sides.real if self.sides.real == self.sides.imag else abs(self.sides) / 2**0.5

    @cached_property
    def counts(self) -> tuple[int, int]:
        """The number of leaves in a period, across and up; zero where there is none."""
        return round(self.cell.period.real / self.sides.real), round(self.cell.period.imag / self.sides.imag)

    @cached_property
    def first(self) -> tuple[int, int]:
        start = 1 << max(self.counts).bit_length()
        return (start if self.counts[0] else 0), (start if self.counts[1] else 0)

    @property
    def apart(self) -> int:
        return 8 * self.first[1]

    @cached_property
    def top(self) -> int:
        """The highest level whose boxes are well apart from those of every image but the nearest."""
        level = 0
        while all(2 * n / 2 ** (level + 1) - ((n - 1) >> level + 1) >= SEPARATION for n in self.counts if n):
            level += 1
        return level

    @cached_property
    def aligned(self) -> int:
        """The highest level, up to the top, whose boxes fill the cell exactly."""
        return min(self.top, *((n & -n).bit_length() - 1 for n in self.counts if n))

    def of(self, points: Array) -> tuple[Array, Array]:
        """Return the leaf of each point's image in the cell, and the turns from there to the point."""
        turns = self.cell.turns(points)
        offsets = points - self.cell.vector(turns) - self.low
        places = []
        for part, side, count, first in zip(
            (offsets.real, offsets.imag), (self.sides.real, self.sides.imag), self.counts, self.first
        ):
            places.append(first + (np.clip(part // side, 0, count - 1) if count else np.floor(part / side)))
        return tree.key(*places), turns

    def moved(self, keys: Array, turns: Array, level: int = 0) -> Array:
        """Return these boxes of an aligned level, moved by so many periods.

        A key may then be out of the tree's range.
        """
        return keys + tree.key(turns.real * (self.counts[0] >> level), turns.imag * (self.counts[1] >> level))

    def home(self, keys: Array, level: int) -> Array:
        """Return the boxes of the cell itself that these of an aligned level are copies of."""
        column, row = tree.column_and_row(keys)
        row = row % (self.apart >> level)
        return tree.key(
            *(
                (first >> level) + (index - (first >> level)) % (count >> level) if count else index
                for index, first, count in zip((column, row), self.first, self.counts)
            )
        )

    def centers(self, keys: Array, level: Array | int = 0) -> Array:
        column, row = tree.column_and_row(keys)
        return self.low + scaled(
            2**level * (column + 0.5 + 1j * (row + 0.5)) - complex(*self.first), self.sides
        )

    def levels(self, keys: Array, count: int) -> list[Array]:
        """Return the boxes of each level that hold these leaves, or any of their nearest images."""
        if not self.cell:
            return [np.unique(tree.parents(keys, level)) for level in range(count)]
        nearest = self.cell.around(1.5 * self.cell.period.real, 1.5 * self.cell.period.imag)
        by_level = []
        for level in range(count):
            if level <= self.aligned:
                boxes = np.unique(tree.parents(keys, level))
                images = self.moved(boxes[:, None], nearest, level)
                lone = boxes + tree.key(0, self.apart >> level)
            else:
                images = tree.parents(images)
                lone = np.unique(tree.parents(lone))
            images = np.unique(images)
            by_level.append(np.append(images, lone) if self.aligned <= level <= self.top else images)
        return by_level
