"""Starting a new run from the velocity of another: `flow.start_from`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse

from ..arrays import Array, lagrange
from ..errors import CaseError
from ..geometry.grid import Grid
from ..output.checkpoints import Checkpoint, newest_sound, numbered_files
from ..parallel.world import World
from ..planning.plan import Plan
from .checkpointing import stored_grid

WIDTH = 12  # of the interpolation, in grid points


class StoredVelocity:
    """It was stored extended, so it is smooth across the old walls, and constant beyond the old grid."""

    def __init__(self, checkpoint: Checkpoint, origin: complex) -> None:
        """`origin` is that of the new run's coordinates."""
        self.checkpoint, (self._grid, old_origin) = checkpoint, stored_grid(checkpoint)
        self._shift = origin - old_origin

    def _cells(self, points: Array) -> Array:
        return self._grid.in_cells(points + self._shift)

    def _weights(self, cells: Array, count: int) -> sparse.csr_array:
        cell, fraction = np.divmod(np.clip(cells, -WIDTH, count + WIDTH), 1)
        columns = np.clip(cell.astype(int)[:, None] + np.arange(WIDTH) - (WIDTH // 2 - 1), 0, count - 1)
        places = np.repeat(np.arange(len(cells)), WIDTH), columns.ravel()
        return sparse.csr_array((lagrange(fraction, WIDTH).ravel(), places), shape=(len(cells), count))

    def _on_lines(self, y: Array) -> list[Array]:
        along = self._weights(self._cells(1j * y).imag, self._grid.ny)
        first = along.indices.min(initial=self._grid.ny - 1)
        used = slice(first, along.indices.max(initial=first) + 1)
        return [along[:, used] @ part for part in self.checkpoint.read("velocity", used)]

    def on_grid(self, grid: Grid, rows: slice) -> Array:
        along = self._weights(self._cells(grid.x).real, self._grid.nx)
        return np.array([part @ along.T for part in self._on_lines(grid.y[rows])])

    def at(self, points: Array) -> Array:
        along = self._weights(self._cells(points).real, self._grid.nx)
        u, v = ((along * part).sum(axis=1) for part in self._on_lines(points.imag))
        return u + 1j * v


def find_start(world: World, plan: Plan, say: Callable[[str], None]) -> StoredVelocity | None:
    """From the checkpoint that `flow.start_from` names: a file, or the newest of a run's folder."""
    if not plan.settings.flow.start_from:
        return None
    source = Path(plan.settings.flow.start_from)

    def candidates() -> list[Path]:
        found = numbered_files(source / "checkpoints", "checkpoint") or numbered_files(source, "checkpoint")
        if not found and not source.is_file():
            raise CaseError(f"flow.start_from: {source} is neither a checkpoint nor a run's folder with one")
        return list(found.values()) or [source]

    return StoredVelocity(newest_sound(world, world.on_root(candidates), say), plan.problem.domain.origin)
