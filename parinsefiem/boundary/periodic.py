"""Blocks of the boundary operator among periodic images."""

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

    def block(self, rows: Array, columns: Array) -> Array:
        x, y = self.points[rows], self.points[columns]
        both = np.append(x, y)
        center = complex(both.real.min() + both.real.max(), both.imag.min() + both.imag.max()) / 2
        rung = int(np.ceil(4 * np.log2(max(np.abs(both - center).max() * 2**0.5 / self.cell.shortest, 1e-3))))
        size, (shifts, order, yukawa, lattice) = self.cell.shortest * 2 ** (rung / 4), self._lattice(rung)
        block = self.radiated(x, self._units[rows], columns)
        for shift in shifts[1:]:
            block += self.radiated(x - shift, self._units[rows], columns)

        along, densities, normals = self._units[rows], self._units[columns], self._normals[columns]
        u, v = expansions.to_targets(order, self.alpha, size, x - center, yukawa, (U, V))
        first, second = expansions.from_sources(
            order, self.alpha, size, y - center, normals, yukawa
        ).swapaxes(0, 1)
        sources = dot(densities, normals) / (2 * self.cell.area or np.inf)
        left = (along.real[:, None] * u + along.imag[:, None] * v) @ lattice
        right = densities.real[:, None] * first + densities.imag[:, None] * second
        left = np.column_stack([left, -dot(along, x - center), along.real, along.imag])
        right = np.column_stack([right, sources, sources * (y - center).real, sources * (y - center).imag])
        block += left @ right.T
        return self._completed(block, rows, columns)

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

    def couplings(self, own: Array, near: Array, center: complex, radius: float) -> list[Array]:
        """Each image in the circle has rows of its own. The nearest take the corrections."""
        cell, found = self.cell, []
        nearest = center - cell.middle + cell.wrapped(self.points[near] - center + cell.middle)
        for shift in cell.vector(cell.around(radius + cell.period.real / 2, radius + cell.period.imag / 2)):
            kept = np.abs(nearest + shift - center) < (radius if shift else np.inf)
            points, units = nearest[kept] + shift, self._units[near[kept]]
            sent = self.radiated(points, units, own)
            got = self.received(own, points, self._normals[near[kept]], units)
            found += (
                [sent, got.T]
                if shift
                else [self._completed(sent, near, own), self._completed(got, own, near).T]
            )
        return found
