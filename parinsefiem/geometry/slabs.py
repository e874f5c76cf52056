"""Which rank has which of the grid's rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parinsefiem.base.arrays import Array, distinct
from parinsefiem.parallel.exchange import Exchange
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.world import World

from .grid import Grid
from .panels import Boundary

BAND_COST = 3  # of a point beside a wall, for its exchanges and its part of the FMM, on top of any point's


@dataclass(frozen=True, eq=False)
class Slabs:
    """Rank r has the rows bounds[r]:bounds[r + 1]."""

    world: World
    grid: Grid
    bounds: Array

    @classmethod
    def even(cls, world: World, grid: Grid) -> "Slabs":
        return cls(world, grid, world.bounds(grid.ny))

    @classmethod
    def balanced(cls, world: World, grid: Grid, boundary: Boundary, band: float) -> "Slabs":
        """Return slabs that are thinner where rows run along a wall, in a band so many cells deep.

        Collective.
        """

        def bounds() -> Array:
            costs = np.full(grid.ny, float(grid.nx))
            inwards = grid.depth_at(boundary.points, boundary.normals) * boundary.normals
            cells = boundary.weights / grid.length_at(boundary.points, boundary.tangents)
            for depth in (np.arange(8) + 0.5) / 8 * band:
                rows = np.round(grid.in_cells(boundary.points + depth * inwards).imag).astype(int)
                areas = np.bincount(rows % grid.ny, cells * band / 8, grid.ny)
                costs += BAND_COST * np.convolve(areas, np.ones(3) / 3)[1:-1]
            marks = costs.sum() * np.arange(world.size + 1) / world.size
            return np.searchsorted(np.cumsum(costs) - costs / 2, marks)

        return cls(world, grid, world.on_root(bounds)) if world.size > 1 else cls.even(world, grid)

    @property
    def rows(self) -> slice:
        return slice(*self.bounds[self.world.rank : self.world.rank + 2].tolist())

    @property
    def points(self) -> Share:
        """This rank's part of the grid's points, by their flat indices."""
        nx = self.grid.nx
        return Share(self.world, np.arange(nx * self.rows.start, nx * self.rows.stop), nx * self.grid.ny)

    def corner(self, fields: Array) -> Array:
        """Return the values of some fields at the grid's first point. Collective."""
        return self.world.sum(fields[:, :1, 0].sum(axis=1) * (self.rows.start == 0))

    def exchange(self, points: Array) -> Exchange:
        """Return an exchange for these flat indices. Collective."""
        return Exchange(self.world, self.grid.nx * self.bounds, points)


class Window:
    """A copy of some rows and columns of a field that is held in slabs. Making one is collective."""

    def __init__(self, slabs: Slabs, field: Array, rows: Iterable[Array], columns: Iterable[Array]) -> None:
        """They may be a period away."""
        grid, world = slabs.grid, slabs.world
        up = distinct(some % grid.ny for some in rows)
        across = distinct(some % grid.nx for some in columns)
        parts = np.split(up, np.searchsorted(up, slabs.bounds[1:-1]))
        asked = world.trade([(part, across[: (len(across) if len(part) else 0)]) for part in parts])
        given = world.trade([field[asked_rows - slabs.rows.start][:, which] for asked_rows, which in asked])
        self._values = np.concatenate([part.reshape(len(part), len(across)) for part in given])
        self._rows = np.searchsorted(up, np.arange(grid.ny))
        self._columns = np.searchsorted(across, np.arange(grid.nx))

    def __call__(self, rows: Array, columns: Array) -> Array:
        """Return the values, (rows, columns)."""
        return self._values[
            self._rows.take(rows, mode="wrap")[:, None], self._columns.take(columns, mode="wrap")
        ]
