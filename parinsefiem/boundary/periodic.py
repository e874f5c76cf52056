"""Blocks of the boundary operator among periodic images."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, dot
from ..geometry.panels import Boundary
from ..parallel.world import World
from . import expansions
from .kernels import U, V
from .lattice import Lattice
from .matrix import Entries

SEPARATION = 2.4  # in sizes of a square around a block's points: nearer images are summed one by one


class PeriodicEntries(Entries):
    """The far images make a term of low rank, which proxies span like any far field."""

    def __init__(self, world: World, boundary: Boundary, alpha: float, tolerance: float) -> None:
        super().__init__(world, boundary, alpha, tolerance)
        self._tolerance = tolerance
        self._lattices: dict[int, tuple[Array, int, bool, Array]] = {}

    def blocks(self, rows: Array, columns: Array) -> Array:
        both = np.append(self.points[rows], self.points[columns])
        center = complex(both.real.min() + both.real.max(), both.imag.min() + both.imag.max()) / 2
        rung = int(np.ceil(4 * np.log2(max(np.abs(both - center).max() * 2**0.5 / self.cell.shortest, 1e-3))))
        size, (shifts, order, yukawa, lattice) = self.cell.shortest * 2 ** (rung / 4), self._lattice(rung)

        def factors(own: Array) -> tuple[Array, Array]:
            """Of the far images' term, with these unknowns as its rows, and as its columns."""
            z, units, normals = self.points[own] - center, self._units[own], self._normals[own]
            u, v = expansions.to_targets(order, self.alpha, size, z, yukawa, (U, V))
            first, second = expansions.from_sources(order, self.alpha, size, z, normals, yukawa).swapaxes(0, 1)
            x, y, sources = units.real[:, None], units.imag[:, None], dot(units, normals) / (2 * self.cell.area or np.inf)
            return (
                np.column_stack([(x * u + y * v) @ lattice, -dot(units, z), x, y]),
                np.column_stack([x * first + y * second, sources, sources * z.real, sources * z.imag]),
            )

        found, (gets, gives) = self._plain(rows, columns, shifts), factors(rows)
        others = (gets, gives) if columns is rows else factors(columns)
        found[0] += gets @ others[1].T
        found[1] += gives @ others[0].T
        return self._corrected(found, rows, columns)

    def _lattice(self, rung: int) -> tuple[Array, int, bool, Array]:
        """For boxes of one size: the images that are near, and the order, kind and matrix of the others."""
        if rung not in self._lattices:
            cell, size = self.cell, self.cell.shortest * 2 ** (rung / 4)
            turns = cell.around(*[SEPARATION * size + abs(cell.period)] * 2)
            distances = np.abs(cell.vector(turns)) / size
            near, closest = turns[distances < SEPARATION], distances[distances >= SEPARATION].min()
            order = expansions.order_for(self._tolerance / 10, closest)
            yukawa = (closest - 2**0.5) * size < expansions.yukawa_reach(self.alpha, self._tolerance / 10)
            lattice = Lattice(cell, self.alpha, self._tolerance, near, 2 * size)
            self._lattices[rung] = cell.vector(near), order, yukawa, lattice.matrix(order, size, 0j, yukawa)
        return self._lattices[rung]

    def everywhere(self, own: Array, center: complex) -> Array:
        """No proxy makes the flow with which a cell drinks a source."""
        return dot(self._units[own], self.points[own] - center) / (self.cell.area**0.75 or np.inf)

    def couplings(self, own: Array, near: Array, center: complex, radius: float) -> Iterator[Array]:
        """Each image in the circle has rows of its own. The nearest take the corrections."""
        cell, offsets = self.cell, self.points[near] - center
        nearest = -cell.turns(offsets + cell.middle)
        for turn in cell.around(radius + cell.period.real / 2, radius + cell.period.imag / 2):
            inside = np.abs(offsets + cell.vector(nearest + turn)) < (radius if turn else np.inf)
            for turns in np.unique(nearest[inside]):
                rows = near[inside & (nearest == turns)]
                found = self._plain(rows, own, cell.vector(np.array([turns + turn])))
                yield found if turn else self._corrected(found, rows, own)
