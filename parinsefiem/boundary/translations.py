"""A pass of the FMM: many small matrices, each applied to many expansions, in one compiled call."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, Precision
from ..compiled import kernel

BATCH = 96  # expansions translated at a time, to stay in cache

# A matrix, and where in the store the expansions start that it reads, and those that it adds to.
Step = tuple[Array, Array, Array]


@kernel("void(REAL[::1], i8[:, ::1], REAL[::1], i8[::1], i8[::1])")
def _translate(store: Array, table: Array, matrices: Array, sources: Array, targets: Array) -> None:
    """A row of `table` is a matrix's width and height, and its number of expansions."""
    room = np.empty((2, BATCH * table[:, :2].max()), store.dtype)
    for width, height, total in table:
        matrix = matrices[: width * height].reshape(width, height)
        for first in range(0, total, BATCH):
            count = min(BATCH, total - first)
            taken = room[0][: count * width].reshape(count, width)
            product = room[1][: count * height].reshape(count, height)
            for i in range(count):
                run = store[sources[first + i] :]
                for j in range(width):
                    taken[i, j] = run[j]
            np.dot(taken, matrix, product)
            for i in range(count):
                run = store[targets[first + i] :]
                for j in range(height):
                    run[j] += product[i, j]
        matrices, sources, targets = matrices[width * height :], sources[total:], targets[total:]


class Translations:
    """The steps are taken in order."""

    def __init__(self, steps: Iterable[Step], dtype: Precision) -> None:
        steps = [step for step in steps if len(step[1])]
        table = np.array([(*matrix.T.shape, len(sources)) for matrix, sources, _ in steps], np.int64)
        matrices = np.concatenate([np.empty(0), *(step[0].T.ravel() for step in steps)])
        matrices[np.abs(matrices) < np.finfo(dtype).tiny ** 0.6] = (
            0  # their products would be slow subnormals
        )
        places = (np.concatenate([np.empty(0, np.int64), *(step[k] for step in steps)]) for k in (1, 2))
        self._plan = table, matrices.astype(dtype), *places
        self.flops = 2 * int(table.reshape(-1, 3).prod(axis=1).sum())

    def __call__(self, store: Array) -> None:
        if self.flops:
            _translate(store, *self._plan)
