"""An approximate inverse of the Stokes equation on many bodies in a cell, at a cost in proportion to them.

The layer is split by scale. Its short part is kept only on each body itself, as the matrix B. Its long part
is the spline flow U K⁻¹ V that the bodies' forces drive. By Woodbury's formula the sum is inverted through K
+ V B⁻¹ U, which is sparse: it is Brinkman's equation for the bed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..geometry.local_panels import LocalPanels
from ..geometry.panels import ORDER
from ..kernels.stokes.kernel import StokesKernel
from ..volume.stream_splines import StreamSplines

SHORT = 0.7  # in the splines' spacing: the range of what they leave out
BATCH = 64  # bodies, whose matrices are inverted together


class Batch(NamedTuple):
    """Some bodies with equally many nodes. Each array has a row for each body."""

    unknowns: Array  # where theirs are in the halo
    splines: Array  # the numbers of those that reach it
    inverse: Array  # B⁻¹
    gather: Array  # V, but zero at other ranks' nodes
    spread: Array  # B⁻¹ U


class BedPreconditioner:
    """A rank inverts each body that it has a panel of. Making one and calling it are collective."""

    def __init__(self, local: LocalPanels, kernel: StokesKernel) -> None:
        world, boundary = local.world, local.boundary
        self._local, self._kernel, domain = local, kernel, boundary.domain
        self._spacing = world.decide((domain.cell.area / len(domain.bodies)) ** 0.5)
        self._splines = StreamSplines(domain.cell, self._spacing)
        bodies = np.unique(local.curve_of)
        self._halo, panels = local.halo(np.flatnonzero(np.isin(boundary.curve_of[::ORDER], bodies)))
        self._places = np.zeros(boundary.panels, int)
        self._places[panels] = np.arange(len(panels))
        self._own = self._in_halo(local.nodes.index)
        self._forces = np.zeros(2 * ORDER * len(panels))  # of a unit density at each of this rank's unknowns
        self._forces[self._own] = kernel.eta * np.repeat(local.weights, 2)

        self._batches = []
        counts = ORDER * np.diff(boundary.first)[bodies]
        for count in np.unique(counts):
            alike = bodies[counts == count]
            for some in np.array_split(alike, len(alike) // BATCH + 1):
                self._batches.append(self._batch(ORDER * boundary.first[some, None] + np.arange(count)))
        nothing = sparse.csc_array((self._splines.size,) * 2)
        drag = sum(map(self._drag, self._batches), nothing)
        brinkman = sum(world.collect(drag), self._splines.dissipation())
        self._factors = splu(brinkman, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def _in_halo(self, nodes: Array) -> Array:
        first = 2 * (ORDER * self._places[nodes // ORDER] + nodes % ORDER)
        return (first[..., None] + [0, 1]).reshape(*nodes.shape[:-1], 2 * nodes.shape[-1])

    def _batch(self, nodes: Array) -> Batch:
        """`nodes` has a row for each body."""
        boundary, unknowns = self._local.boundary, self._in_halo(nodes)
        reaches = np.maximum(SHORT * self._spacing, boundary.weights[nodes].sum(axis=1) / np.pi)
        blocks = [self._kernel.rough_block(boundary, on, reach) for on, reach in zip(nodes, reaches)]
        inverse = np.linalg.inv(np.array(blocks))
        splines, flows = self._splines.on_bodies(boundary.points[nodes])
        gather = np.ascontiguousarray((self._forces[unknowns, None] * flows).swapaxes(1, 2))
        return Batch(unknowns, splines, inverse.astype(np.float32), gather, inverse @ flows)

    def _drag(self, batch: Batch) -> sparse.csc_array:
        """Return these bodies' part of V B⁻¹ U."""
        rows, columns = np.broadcast_arrays(batch.splines[:, :, None], batch.splines[:, None])
        values = (batch.gather @ batch.spread).ravel()
        return sparse.csc_array((values, (rows.ravel(), columns.ravel())), shape=(self._splines.size,) * 2)

    def __call__(self, data: Array) -> Array:
        values = self._halo.start(data.view(float).reshape(-1, 2 * ORDER)).finish().ravel()
        density, forces = np.empty(len(values)), np.zeros(self._splines.size)
        for batch in self._batches:
            short = (batch.inverse @ values[batch.unknowns, None].astype(np.float32)).astype(float)
            density[batch.unknowns] = short[..., 0]
            np.add.at(forces, batch.splines, (batch.gather @ short)[..., 0])
        stream = self._factors.solve(self._local.world.sum(forces))
        for batch in self._batches:
            density[batch.unknowns] -= (batch.spread @ stream[batch.splines, None])[..., 0]
        return density[self._own].view(complex)
