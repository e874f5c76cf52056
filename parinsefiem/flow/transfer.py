"""Carrying a velocity from one grid to another."""

import numpy as np
from scipy import sparse

from parinsefiem.base.arrays import Array, lagrange
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.slabs import Slabs

from .state import Flow

WIDTH = 12  # of the interpolation, in grid points


class StoredVelocity:
    """An extended velocity: smooth across the old walls, and periodic or constant beyond the old grid.

    It is held in slabs. Sampling is collective.
    """

    def __init__(self, slabs: Slabs, origin: complex, velocity: Array) -> None:
        """`velocity` is (2, rows, nx), on a grid that is relative to `origin`. A field that it carries is (1,
        rows, nx).
        """
        self.fields: dict[str, StoredVelocity] = {}
        self._world = slabs.world
        self._grid = slabs.grid
        self._origin = origin
        self._own = velocity
        self._rows, self._shift = slabs.rows, 0j

    @classmethod
    def of(cls, flow: Flow) -> "StoredVelocity":
        origin = flow.problem.domain.origin
        stored = cls(flow.solver.slabs, origin, flow.extended_velocity())
        for name, field in flow.extended_fields().items():
            stored.fields[name] = cls(flow.solver.slabs, origin, field)
        return stored

    def carried(self, name: str) -> "StoredVelocity | None":
        return self.fields[name].seen_from(self._origin + self._shift) if name in self.fields else None

    def seen_from(self, origin: complex) -> "StoredVelocity":
        """Shift it for a flow whose coordinates have this origin, and return it."""
        self._shift = origin - self._origin
        return self

    def _weights(self, points: Array, axis: int) -> sparse.csr_array:
        cells = self._grid.in_cells(points + self._shift)
        cells, count = (cells.imag, self._grid.ny) if axis else (cells.real, self._grid.nx)
        wraps = (np.imag if axis else np.real)(self._grid.torus.period)
        cell, fraction = np.divmod(cells if wraps else np.clip(cells, -WIDTH, count + WIDTH), 1)
        columns = cell.astype(int)[:, None] + np.arange(WIDTH) - (WIDTH // 2 - 1)
        columns = columns % count if wraps else np.clip(columns, 0, count - 1)
        places = np.repeat(np.arange(len(cells)), WIDTH), columns.ravel()
        return sparse.csr_array((lagrange(fraction, WIDTH).ravel(), places), shape=(len(cells), count))

    def on_grid(self, grid: Grid, rows: slice) -> Array:
        up = self._weights(1j * grid.y[rows], 1)
        across = self._weights(grid.x, 0)
        top = self._rows.start
        needed = np.unique(up.indices)
        parcels = [
            self._own[:, rows_asked[(rows_asked >= top) & (rows_asked < self._rows.stop)] - top]
            for rows_asked in self._world.collect(needed)
        ]
        used = np.concatenate(self._world.trade(parcels), axis=1)
        return np.array([(up[:, needed] @ part) @ across.T for part in used])

    def at(self, points: Array) -> Array:
        up = self._weights(points, 1)[:, self._rows]
        across = self._weights(points, 0)
        u, v = self._world.sum(np.array([(across * (up @ part)).sum(axis=1) for part in self._own]))
        return u + 1j * v
