"""A pass of the FMM: many small matrices, each applied to many expansions, in one compiled call.

An expansion is turned so that it moves along the real axis, and turned back afterwards. Along that axis its
real and imaginary parts do not mix, which halves the work, and all moves of one length share a matrix.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Precision
from ..compiled import kernel

BATCH = 64  # expansions translated at a time, to stay in cache


class Step(NamedTuple):
    matrix: Array  # of the move along the real axis
    sources: Array  # where in the store the expansions start that it reads
    targets: Array  # and those that it adds to
    directions: Array  # of the true moves, complex


@kernel("void(COMPLEX[::1], i8[:, ::1], REAL[::1], u4[:, ::1], COMPLEX[:, ::1])", reorder=True)
def _translate(store: Array, table: Array, matrices: Array, moves: Array, turns: Array) -> None:
    """A row of `table` is a number of terms and of moves. One of `moves` is a source, a target and a turn."""
    room = np.empty((4, BATCH * turns.shape[1]), matrices.dtype)
    for terms, total in table:
        both = matrices[: 2 * terms**2].reshape(2, terms, terms)
        for first in range(0, total, BATCH):
            count = min(BATCH, total - first)
            x, y = room[0][: count * terms], room[1][: count * terms]
            new_x, new_y = room[2][: count * terms], room[3][: count * terms]
            n = np.uint64(terms)  # unsigned, so that indices are not checked for wrapping
            for i in range(np.uint64(count)):
                source, turn = moves[np.uint64(first) + i, 0], moves[np.uint64(first) + i, 2]
                for j in range(n):
                    value = store[source + j] * turns[turn, j]
                    x[i * n + j], y[i * n + j] = value.real, value.imag
            np.dot(x.reshape(count, terms), both[0], new_x.reshape(count, terms))
            np.dot(y.reshape(count, terms), both[1], new_y.reshape(count, terms))
            for i in range(np.uint64(count)):
                target, turn = moves[np.uint64(first) + i, 1], moves[np.uint64(first) + i, 2]
                for j in range(n):
                    store[target + j] += complex(new_x[i * n + j], new_y[i * n + j]) * np.conj(turns[turn, j])
        matrices, moves = matrices[2 * terms**2 :], moves[total:]


class Translations:
    """The steps are taken in order, on a real store of expansions of this order."""

    def __init__(self, steps: Iterable[Step], order: int, dtype: Precision) -> None:
        steps = [step for step in steps if len(step.sources)]
        table = np.array([(len(step.matrix) // 2, len(step.sources)) for step in steps], np.int64)
        self.flops = sum(len(step.matrix) ** 2 * len(step.sources) for step in steps)
        if not self.flops:
            return
        matrices = np.concatenate([step.matrix[k::2, k::2].T.ravel() for step in steps for k in (0, 1)])
        matrices[np.abs(matrices) < np.finfo(dtype).tiny ** 0.6] = 0  # they would make slow subnormals
        sources, targets, directions = (np.concatenate(parts) for parts in list(zip(*steps))[1:])
        angles, turn = np.unique(np.angle(directions), return_inverse=True)
        turns = np.exp(1j * np.outer(angles, np.tile(np.arange(order + 1), 2)))
        self._complex = np.result_type(dtype, np.complex64)
        moves = np.stack([sources // 2, targets // 2, turn], 1).astype(np.uint32)
        self._plan = table, matrices.astype(dtype), moves, turns.astype(self._complex)

    def __call__(self, store: Array) -> None:
        if self.flops:
            _translate(store.view(self._complex), *self._plan)
