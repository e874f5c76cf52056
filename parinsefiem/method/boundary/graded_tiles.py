"""From the FMM's local expansions to a graded grid, whose boxes each hold other points.

An expansion is evaluated on a tensor product of Chebyshev points, by one matrix for its level. Those values
are interpolated along each axis in turn. So nothing is stored for each point.
"""

import numpy as np
from numpy.polynomial import chebyshev

from parinsefiem.base.arrays import Array, scaled
from parinsefiem.compiled.jit import compiled
from parinsefiem.compiled.simd import LANES, broadcast, load, put, zeros
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.kernels.kernel import Quantities

from .adaptive_tree import NUDGE
from .fmm import FMM, Locals

BATCH = 64  # boxes, whose values stay in the cache


def points_for(tolerance: float) -> int:
    """Return the Chebyshev points along a box. Sources are a side away, so each gains a factor of four."""
    return int(np.ceil(1.5 - 1.6 * np.log10(tolerance)))


@compiled("void(REAL[::1], i8[:, ::1], REAL[:, ::1], REAL[:, ::1], REAL[:, ::1], REAL[:, :, ::1])")
def _add_boxes(
    store: Array, boxes: Array, matrix: Array, along_x: Array, along_y: Array, fields: Array
) -> None:
    """A row of `boxes` is an expansion's start, its first and end column, and its first and end row.

    `along_x` has each column's weights, (points, nx and some lanes more), and `along_y` is (rows, points).
    """
    flat = fields.reshape(-1)
    _, ny, nx = fields.shape
    count, stride = along_x.shape
    terms, size = matrix.shape
    lines, spare = np.empty(count * LANES, store.dtype), np.empty(LANES, store.dtype)
    kept = np.zeros(2 * LANES, store.dtype)
    kept[:LANES] = 1
    for batch in range(0, len(boxes), BATCH):
        some = boxes[batch : batch + BATCH]
        expansions = np.empty((len(some), terms), store.dtype)
        for n in range(len(some)):
            for k in range(terms):
                expansions[n, k] = store[some[n, 0] + k]
        values = np.dot(expansions, matrix)
        for n in range(len(some)):
            _, left, right, bottom, top = some[n]
            for k in range(size // count**2):
                first = n * size + k * count**2
                for column in range(left, right, LANES):
                    inside = load(kept, max(column + LANES - right, 0), store)
                    for b in range(count):
                        line = zeros(store)
                        for a in range(count):
                            weights = load(along_x, a * stride + column, store)
                            line = line + weights * broadcast(values, first + b * count + a)
                        put(lines, b * LANES, line * inside)
                    for row in range(bottom, top):
                        line = zeros(store)
                        for b in range(count):
                            line = line + load(lines, b * LANES, store) * broadcast(along_y, row * count + b)
                        place = (k * ny + row) * nx + column
                        if place + LANES <= len(flat):
                            put(flat, place, load(flat, place, store) + line)
                        else:
                            put(spare, 0, line)
                            for lane in range(len(flat) - place):
                                flat[place + lane] += spare[lane]


def _weights(places: Array, side: float, level: int, count: int) -> Array:
    """Return the weights on the Chebyshev points of their boxes, for places along an axis of the frame.

    `side` is that of level 0.
    """
    fractions = (places / side + NUDGE) / 2**level % 1 - NUDGE / 2**level
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
    return chebyshev.chebvander(2 * fractions - 1, count - 1) @ to_series


class GradedTiles:
    """Some quantities on a slab, in the boxes of one level and kind."""

    def __init__(
        self, fmm: FMM, boxes: Locals, spans: Array, quantities: Quantities, slabs: Slabs, tolerance: float
    ) -> None:
        """`spans` are as `AdaptiveTree.spans` gives them."""
        grid, slab, frame, count = slabs.grid, slabs.rows, fmm.leaves, points_for(tolerance)
        sides = frame.sides * 2**boxes.level

        def matrices() -> tuple[Array, ...]:
            line = chebyshev.chebpts1(count) / 2
            offsets = scaled(line + 1j * line[:, None], sides).ravel()
            size = fmm.size * 2**boxes.level
            values = fmm.expansions.to_targets(fmm.order, size, offsets, boxes.yukawa, quantities)
            while not values[-1].any():  # the harmonic part has no vorticity
                values = values[:-1]
            along_x = np.zeros((count, grid.nx + LANES))
            along_x[:, : grid.nx] = _weights(grid.x - frame.low.real, frame.sides.real, boxes.level, count).T
            along_y = _weights(grid.y[slab] - frame.low.imag, frame.sides.imag, boxes.level, count)
            parts = values.reshape(-1, values.shape[-1]).T, along_x, along_y
            return tuple(np.ascontiguousarray(part, fmm.dtype) for part in parts)

        key: tuple = GradedTiles, *fmm.name, boxes.level, boxes.yukawa, quantities, id(slabs)
        self._matrices = fmm.cache.get(lambda: key, matrices)
        rows = np.clip(spans[2:], slab.start, slab.stop) - slab.start
        self._boxes = np.ascontiguousarray(np.vstack([boxes.starts, spans[:2], rows]).T)
        matrix, (columns, heights) = (
            self._matrices[0],
            (np.diff(part, axis=0)[0] for part in (spans[:2], rows)),
        )
        self.flops = 2 * (
            len(boxes.keys) * matrix.size + int(columns @ (count + heights)) * matrix.shape[1] // count
        )

    def add(self, store: Array, fields: Array) -> None:
        _add_boxes(store, self._boxes, *self._matrices, fields)
