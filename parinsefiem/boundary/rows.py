"""A sparse matrix whose rows are short dense runs: the near field, and the FMM's first and last step."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import MIXED_TOLERANCE, Array, Precision
from ..compiled import kernel
from ..geometry.panels import ORDER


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


class NearField:
    """Rows of weights on one panel's density each. Streaming them from memory is what a solve pays for.

    So at moderate tolerances only each row's response to the panel's mean density is kept in double
    precision. The rest acts on the variation about that mean, which is small, and is kept in single.
    """

    def __init__(self, tolerance: float, dtype: Precision) -> None:
        self._split = dtype == np.float64 and tolerance >= MIXED_TOLERANCE
        self._stored = np.float32 if self._split else dtype
        self._blocks: list[tuple[Array, Array]] = []

    def append(self, weights: Array) -> None:
        """The next panel's weights, (targets, quantities, 32)."""
        sums = weights.reshape(*weights.shape[:2], ORDER, 2).sum(axis=2) if self._split else np.empty(0)
        self._blocks.append((weights.astype(self._stored), sums))

    def finish(self, rows: list[Array], panels: Sequence[int] | Array) -> None:
        """Given where each block's results go, (targets, quantities), and its panel."""
        parts = list(zip(self._blocks, rows, panels))
        self._blocks = []
        self._rest = RowMatrix(
            ((b[0], where, 2 * ORDER * p) for b, where, p in parts), 2 * ORDER, self._stored
        )
        self._means = RowMatrix(((b[1], where, 2 * p) for b, where, p in parts if self._split), 2, np.float64)
        self.nbytes = self._rest.nbytes + self._means.nbytes

    def add_product(self, x: Array, y: Array) -> None:
        if self._split:
            by_panel = x.view(complex).reshape(-1, ORDER)
            means = by_panel.mean(axis=1)
            self._means.add_product(means.view(float), y)
            x = (by_panel - means[:, None]).view(float).ravel()
        self._rest.add_product(x, y)
