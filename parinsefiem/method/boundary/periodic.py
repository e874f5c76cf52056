"""Blocks of the boundary operator among periodic images."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.kernels.kernel import Expansions, Kernel
from parinsefiem.parallel.world import World

from .lattice import Lattice
from .matrix import Entries

SEPARATION = 2.4  # in sizes of a square around a block's points: nearer images are summed one by one


class ImageSums(NamedTuple):
    """How the images of a block's sources are summed, about a box that holds its points."""

    center: complex
    size: float
    shifts: Array  # of those that are near, and are summed one by one
    order: int  # of the others' expansions
    yukawa: bool
    lattice: Array | None  # from the box's multipole to its local expansion. None if the others are screened


class BlockImages:
    """It keeps the sums for each size of box."""

    def __init__(self, cell: Cell, expansions: Expansions, tolerance: float) -> None:
        self._cell, self._expansions, self._tolerance = cell, expansions, tolerance
        self._by_size: dict[int, ImageSums] = {}

    def around(self, points: Array) -> ImageSums:
        center = complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
        share = max(np.abs(points - center).max() * 2**0.5 / self._cell.shortest, 1e-3)
        if (size_class := int(np.ceil(4 * np.log2(share)))) not in self._by_size:
            self._by_size[size_class] = self._for_size(self._cell.shortest * 2 ** (size_class / 4))
        return self._by_size[size_class]._replace(center=center)

    def _for_size(self, size: float) -> ImageSums:
        cell, expansions = self._cell, self._expansions
        turns = cell.around(*[SEPARATION * size + abs(cell.period)] * 2)
        distances = np.abs(cell.vector(turns)) / size
        near = turns[distances < SEPARATION]
        closest = distances[distances >= SEPARATION].min()
        order = expansions.order_for(expansions.tolerance_at(self._tolerance / 10, size), closest)
        yukawa = (closest - 2**0.5) * size < expansions.reach(self._tolerance / 10)
        matrix = None
        if yukawa or not expansions.is_screened:
            matrix = Lattice(cell, expansions, self._tolerance, near, 2 * size).matrix(
                order, size, 0j, yukawa
            )
        return ImageSums(0j, size, cell.vector(near), order, yukawa, matrix)


class PeriodicEntries(Entries):
    """The far images make a term of low rank, which proxies span like any far field."""

    def __init__(self, world: World, boundary: Boundary, kernel: Kernel, tolerance: float) -> None:
        super().__init__(world, boundary, kernel, tolerance)
        self._images = BlockImages(self.cell, kernel.expansions, tolerance)

    def block(self, rows: Array, columns: Array) -> Array:
        both = np.append(self.points[rows], self.points[columns])
        center, size, shifts, order, yukawa, lattice = self._images.around(both)
        x, y = self.points[rows] - center, self.points[columns] - center
        expansions, unknowns = self.kernel.expansions, self.kernel.unknowns
        values = expansions.to_targets(order, size, x, yukawa, self.kernel.data)
        left = (self.scale[rows, None] * values[rows % unknowns, np.arange(len(rows))]) @ lattice
        multipoles = expansions.from_sources(order, size, y, self._normals[columns], yukawa)
        right = self.scale[columns, None] * multipoles[np.arange(len(columns)), columns % unknowns]
        # The cell absorbs each source evenly.
        along = self._units[rows]
        sources = self._sources[columns] / (2 * self.cell.area or np.inf)
        left = np.column_stack([left, -dot(along, x), along.real, along.imag])
        dipoles = sources * y * (1 + self.kernel.lacks_dipole)  # the matrix has half of their flow, or none
        right = np.column_stack([right, sources, dipoles.real, dipoles.imag])
        block = self._plain(rows, columns, shifts)
        block += left @ right.T
        return self._corrected(block, rows, columns)

    def everywhere(self, in_box: Array, back: bool, center: complex) -> Array:
        """No proxy makes the flow by which a cell absorbs a source, so it is added here."""
        return (
            back * dot(self._units[in_box], self.points[in_box] - center) / (self.cell.area**0.75 or np.inf)
        )

    def couplings(
        self, near: Array, in_box: Array, back: bool, center: complex, radius: float
    ) -> Iterator[tuple[Array, Array]]:
        """Each image in the circle has rows of its own. The nearest take the corrections."""
        cell = self.cell
        offsets = self.points[near] - center
        nearest = -cell.turns(offsets + cell.middle)
        for turn in cell.around(radius + cell.period.real / 2, radius + cell.period.imag / 2):
            inside = np.abs(offsets + cell.vector(nearest + turn)) < (radius if turn else np.inf)
            for turns in np.unique(nearest[inside]):
                rows = near[inside & (nearest == turns)]
                block = self._plain(rows, in_box, cell.vector(np.array([turns + turn])), back)
                yield rows, block if turn else self._corrected(block, rows, in_box, back)
