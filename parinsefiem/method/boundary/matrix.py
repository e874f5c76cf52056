"""The boundary operator ½ + D + W of the integral equation: by the FMM, and entry by entry.

W = s ⊗ s / length, with the kernel's source weights s, removes the null space of an enclosed fluid. An
unbounded one has none, and with no W its bodies may blow a net flux. Nor has a periodic one.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from parinsefiem.base.arrays import Array, dot
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.method.kernels.kernel import Kernel
from parinsefiem.method.kernels.sites import NO_SHIFT, SCALE, sites, sites_on_circle
from parinsefiem.parallel.world import World

from .corrections import Corrections, close_weights
from .layer import PointLayer


def _length(boundary: Boundary) -> float:
    return boundary.weights.sum() if boundary.domain.enclosure else np.inf


class FastOperator:
    """The operator's action. Collective."""

    def __init__(self, local: LocalPanels, kernel: Kernel, tolerance: float) -> None:
        self.local, self.kernel = local, kernel
        cell = local.boundary.domain.cell
        self._sources = kernel.source_weights(local.normals)
        # The rows' response to the net source. In a cell it is the sink that the FMM leaves out.
        sink = (cell.wrapped(local.points) - cell.middle) / (2 * cell.area or np.inf)
        self._response = self._sources / _length(local.boundary) - kernel.as_density(sink)
        self._layer = PointLayer(local, kernel, tolerance, local.points, kernel.data, False)

    def net_source(self, density: Array) -> float:
        return float(self.local.world.sum(dot(density, self._sources) @ self.local.weights))

    def __call__(self, density: Array) -> Array:
        values: Array = self._layer(density).T.ravel().view(self.kernel.density_type)
        values = values + self.net_source(density) * self._response
        return values + self.kernel.cell_flow(self.local, density) if self.kernel.lacks_dipole else values


class Entries:
    """The `skeletons.Blocks` of the matrix. The weights' square roots scale them, so that norms are L²."""

    def __init__(self, world: World, boundary: Boundary, kernel: Kernel, tolerance: float) -> None:
        self.kernel, self.cell = kernel, boundary.domain.cell
        self._enclosed = bool(boundary.domain.enclosure)
        self.unknowns = unknowns = kernel.unknowns
        home = np.repeat(self.cell.vector(self.cell.turns(boundary.middles)), ORDER)
        self._sites = sites(boundary.points - home, boundary.normals, np.sqrt(boundary.weights))
        self.points = np.repeat(boundary.points - home, unknowns)
        self.scale = np.repeat(self._sites[:, SCALE], unknowns)
        self._normals = np.repeat(boundary.normals, unknowns)
        # Each unknown as a density, and the strength of its source.
        self._units = self.scale * np.tile([1, 1j][:unknowns], len(boundary.points))
        self._sources = dot(self._units, kernel.source_weights(self._normals))
        self.flux = self._sources / np.sqrt(_length(boundary))  # W = flux ⊗ flux
        own = np.arange(boundary.panels)[world.part_of(boundary.panels)]
        self.corrections = Corrections(
            world, close_weights(boundary, kernel, tolerance, own, kernel.data), unknowns
        )

    def block(self, rows: Array, columns: Array) -> Array:
        block = self._corrected(self._plain(rows, columns), rows, columns)
        if self._enclosed and block.size:
            block = blas.dger(1.0, self.flux[columns], self.flux[rows], a=block.T, overwrite_a=True).T
        return block

    def couplings(
        self, near: Array, in_box: Array, back: bool, center: complex, radius: float
    ) -> Iterator[tuple[Array, Array]]:
        yield near, self._corrected(self._plain(near, in_box, NO_SHIFT, back), near, in_box, back)

    def with_proxies(self, in_box: Array, back: bool, center: complex, radius: float, count: int) -> Array:
        proxies = sites_on_circle(center, radius, count)
        return self.kernel.coupled(
            proxies, np.arange(self.kernel.unknowns * len(proxies)), self._sites, in_box, NO_SHIFT, back
        )

    def everywhere(self, in_box: Array, back: bool, center: complex) -> Array:
        """Return the coupling by the term of rank one, which reaches all unknowns."""
        return self.flux[in_box]

    def _plain(self, rows: Array, columns: Array, shifts: Array = NO_SHIFT, back: bool = False) -> Array:
        return self.kernel.coupled(self._sites, rows, self._sites, columns, shifts, back)

    def _corrected(self, block: Array, rows: Array, columns: Array, back: bool = False) -> Array:
        forward, rows, columns = (block.T, columns, rows) if back else (block, rows, columns)
        self.corrections.add_to(forward, rows, columns, self.scale)
        return block
