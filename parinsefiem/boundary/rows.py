"""A sparse matrix whose rows are short dense runs: the near field, and the FMM's first and last step."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..compiled import kernel


@kernel("void(REAL[:, ::1], i4[::1], i4[::1], REAL[::1], REAL[::1])", reorder=True)
def _multiply(values: Array, rows: Array, starts: Array, x: Array, y: Array) -> None:
    for i in range(len(rows)):
        run, row = x[starts[i] :], values[i]
        total = values.dtype.type(0)
        for j in range(len(row)):
            total += row[j] * run[j]
        y[rows[i]] += total


class RowMatrix:
    """y[rows[i]] += values[i] · x[starts[i] : starts[i] + width]."""

    def __init__(self, parts: Iterable[tuple[Array, Array, Array | int]], width: int, dtype: type) -> None:
        """`parts` are groups of (values, rows, starts)."""
        values, rows, starts = [np.empty((0, width), dtype)], [np.empty(0, int)], [np.empty(0, int)]
        for block, where, start in parts:
            values.append(block.reshape(-1, width).astype(dtype, copy=False))
            rows.append(where.ravel())
            starts.append(np.broadcast_to(start, where.shape).ravel())
        self.values = np.concatenate(values)
        self.rows, self.starts = (np.concatenate(index).astype(np.int32) for index in (rows, starts))

    def add_product(self, x: Array, y: Array) -> None:
        _multiply(self.values, self.rows, self.starts, x, y.reshape(-1))
