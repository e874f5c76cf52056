"""A sparse matrix whose rows are short dense runs: the near field, and the FMM's first and last step."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, Precision
from ..compiled import kernel


@kernel("void(STORED[:, ::1], u4[::1], u4[::1], REAL[::1], REAL[::1])", reorder=True)
def _multiply(values: Array, rows: Array, starts: Array, x: Array, y: Array) -> None:
    for i in range(len(rows)):
        start, total = np.uint64(starts[i]), x.dtype.type(0)
        for j in range(np.uint64(values.shape[1])):
            total += values[i, j] * x[start + j]
        y[rows[i]] += total


class RowMatrix:
    """y[rows[i]] += values[i] · x[starts[i] : starts[i] + width]."""

    def __init__(
        self, parts: Iterable[tuple[Array, Array, Array | int]], width: int, dtype: Precision
    ) -> None:
        """`parts` are groups of (values, rows, starts)."""
        values: list[Array] = [np.empty((0, width), dtype)]
        rows, starts = [np.empty(0, np.uint32)], [np.empty(0, np.uint32)]
        for block, where, start in parts:
            values.append(np.ascontiguousarray(block, dtype).reshape(-1, width))
            rows.append(where.astype(np.uint32).ravel())
            starts.append(np.broadcast_to(start, where.shape).astype(np.uint32).ravel())
        self.values = np.concatenate(values)
        self._rows, self._starts = np.concatenate(rows), np.concatenate(starts)
        self.nbytes = self.values.nbytes + 2 * self._rows.nbytes

    def add_product(self, x: Array, y: Array) -> None:
        _multiply(self.values, self._rows, self._starts, x, y.reshape(-1))
