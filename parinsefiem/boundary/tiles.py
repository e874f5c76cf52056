"""From the FMM's local expansions to the grid. Boxes are tiles of it, so a level shares one matrix."""

import numpy as np

from ..arrays import Array, scaled
from ..compiled import kernel
from ..geometry.cell import Nearby
from . import expansions, tree
from .fmm import FMM, Locals
from .near import Quantities

FULL_ORDER_AT = 0.3  # a box's radius over its distance from the sources; farther boxes use fewer terms


@kernel("void(REAL[::1], i8[:, ::1], REAL[:, ::1], i8, i8, REAL[:, :, ::1])")
def _add_tiles(store: Array, tiles: Array, matrix: Array, side: int, tall: int, fields: Array) -> None:
    """A row of `tiles` is an expansion's start and its length, and the tile's first column and row."""
    height, flat, (_, ny, nx) = matrix.shape[1], fields.reshape(-1), fields.shape
    batch = max(16, 32768 // height)
    room, product = np.empty(batch * len(matrix), store.dtype), np.empty((batch, height), store.dtype)
    for first in range(0, len(tiles), batch):
        some = tiles[first : first + batch]
        count, width = len(some), some[:, 1].max()
        taken = room[: count * width].reshape(count, width)
        for i in range(count):
            run = store[some[i, 0] :]
            for j in range(width):
                taken[i, j] = run[j]
        np.dot(taken, matrix[:width], product[:count])
        for k in range(height // (side * tall)):
            for j in range(tall):
                source = np.uint64((k * tall + j) * side)
                for i in range(count):
                    # Unsigned, so that it is not checked for wrapping.
                    target = np.uint64((k * ny + some[i, 3] + j) * nx + some[i, 2])
                    for m in range(np.uint64(min(side, nx - some[i, 2]))):
                        flat[target + m] += product[i, source + m]


class Tiles:
    """Some quantities on boxes of one size, whose corner is at this row and column of a slab so high.

    A box that the slab cuts is worked out on the rows within it alone.
    """

    def __init__(
        self,
        fmm: FMM,
        boxes: Locals,
        quantities: Quantities,
        leaf: int,
        corner: tuple[int, int],
        height: int,
        walls: Nearby,
    ):
        self._side, size = leaf * 2**boxes.level, fmm.size * 2**boxes.level
        line = (np.arange(self._side) + 0.5) / self._side - 0.5
        offsets = scaled(line + 1j * line[:, None], fmm.leaves.sides * 2**boxes.level).ravel()
        values = expansions.to_targets(fmm.order, fmm.alpha, size, offsets, boxes.yukawa, quantities)
        while not values[-1].any():  # the harmonic part has no vorticity
            values = values[:-1]
        values = values.reshape(len(values), self._side, self._side, -1)

        widths = np.full(len(boxes.keys), values.shape[-1])
        if not boxes.yukawa:
            distances = walls.nearest(fmm.leaves.centers(boxes.keys, boxes.level))[0]
            ratios = size / np.maximum(2**0.5 * distances, size / FULL_ORDER_AT)
            orders = np.ceil(fmm.order * np.log(FULL_ORDER_AT) / np.log(ratios))
            widths = np.minimum(widths, 2 * orders.astype(int) + 4)
        columns, rows = tree.column_and_row(boxes.keys)
        rows = self._side * rows + corner[0]
        tiles = np.stack([boxes.starts, widths, self._side * columns + corner[1], np.maximum(rows, 0)], 1)
        spans = np.clip([-rows, height - rows], 0, self._side).T
        self._plans = [
            (
                tiles[(spans == (first, end)).all(axis=1)],
                np.ascontiguousarray(values[:, first:end].reshape(-1, values.shape[-1]).T, fmm.dtype),
                self._side,
                end - first,
            )
            for first, end in np.unique(spans, axis=0).tolist()
        ]
        self.flops = sum(2 * int(own[:, 1].sum()) * matrix.shape[1] for own, matrix, *_ in self._plans)

    def add(self, store: Array, fields: Array) -> None:
        for plan in self._plans:
            _add_tiles(store, *plan, fields)
