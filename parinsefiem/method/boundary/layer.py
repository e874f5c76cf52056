"""The double layer potential at fixed targets: the FMM's far field plus a stored near field.

A density has one value for each of a rank's own nodes. All calls are collective.
"""

import numpy as np

from parinsefiem.base.arrays import Array, Precision, as_pairs
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER
from parinsefiem.method.kernels.kernel import LayerKernel, Quantities

from . import tree
from .fmm import FMM
from .leaves import Leaves
from .near import NearField, near_weights, panel_reach
from .run_matrix import RunMatrix

PANEL_LEAF = 0.9  # in panels of the median length, which balances the near field against the translations
NEIGHBOURS = 2.9  # leaves: just over 2√2, the farthest apart that points of neighbouring ones can be


class DirectLayer:
    """Some of a kernel's quantities at each rank's own targets, which are few. It sums its panels for all."""

    def __init__(
        self,
        local: LocalPanels,
        kernel: LayerKernel,
        tolerance: float,
        targets: Array,
        quantities: Quantities,
        join: bool = True,
    ) -> None:
        self._world = local.world
        self._own = local.world.among(len(targets))
        targets = local.world.join(targets)
        blocks = [
            near_weights(local.boundary, kernel, tolerance, p, targets, True, quantities, join)[1]
            for p in local.panels
        ]
        self._shape = len(targets), len(quantities)
        self._matrix = np.concatenate([np.empty((*self._shape, 0)), *blocks], 2).reshape(
            np.prod(self._shape), kernel.unknowns * len(local.points)
        )

    def __call__(self, density: Array) -> Array:
        """Return the layer's values, (quantities, targets)."""
        return self._world.sum_in_place(self._matrix @ density.view(float)).reshape(self._shape)[self._own].T


class PointLayer:
    """A kernel's layer at any number of targets, in the fluid or on its boundary, by the FMM."""

    def __init__(
        self,
        local: LocalPanels,
        kernel: LayerKernel,
        tolerance: float,
        targets: Array,
        quantities: Quantities,
        join: bool = True,
        dtype: Precision = np.float64,
    ) -> None:
        world, boundary = local.world, local.boundary
        size = PANEL_LEAF * float(np.median(boundary.lengths))
        size = max(size, abs(np.subtract(*boundary.domain.box)) / tree.MOST_ACROSS)
        cell = boundary.domain.cell
        lowest = complex(*-world.max(-as_pairs(np.append(boundary.points, targets)).min(axis=0)))
        frame = world.decide(Leaves.of_size(size, lowest, cell))
        leaves, away = frame.of(targets)
        size = frame.size
        self._fmm = fmm = FMM(local, kernel, tolerance, frame, [np.unique(leaves)], dtype)
        self._shape = len(targets), len(quantities)
        self._panel_unknowns = kernel.unknowns * ORDER
        rows = np.arange(np.prod(self._shape)).reshape(self._shape)

        self._far = []
        for group in fmm.locals:
            members = np.flatnonzero(np.isin(leaves, group.keys))
            offsets = targets[members] - cell.vector(away[members]) - frame.centers(leaves[members])
            values = kernel.expansions.to_targets(fmm.leaf_order, size, offsets, group.yukawa, quantities)
            starts = group.starts[np.searchsorted(group.keys, leaves[members])]
            slots = fmm.leaf_slots(group.yukawa)
            parts = zip(np.split(values, len(slots), axis=-1), slots[:, 0])
            runs = [(part, rows[members].T, starts + first) for part, first in parts]
            self._far.append(RunMatrix(runs, slots.shape[1], dtype))

        reach = np.maximum(panel_reach(boundary, tolerance), 0.7 * boundary.lengths + NEIGHBOURS * size)
        self._near = NearField(kernel, tolerance, quantities, dtype)
        nearby = Nearby(targets, cell, reach.max())
        places = []
        close = nearby.nearest(boundary.middles)[0] <= reach if len(targets) else reach < 0
        self._halo, panels = local.halo(np.flatnonzero(close))
        for panel, (in_reach, turns) in zip(panels, nearby.within(boundary.middles[panels], reach[panels])):
            points = targets[in_reach] + cell.vector(turns)
            skipped = fmm.skipped(panel, leaves[in_reach], away[in_reach] + turns)
            kept, weights = near_weights(
                boundary, kernel, tolerance, panel, points, skipped, quantities, join
            )
            self._near.append(weights)
            places.append(rows[in_reach[kept]])
        self._near.finish(places)

    def __call__(self, density: Array) -> Array:
        """Return the layer's values, (quantities, targets)."""
        vector = density.view(float).astype(self._fmm.dtype, copy=False)
        values = np.zeros(self._shape, vector.dtype)
        halo = self._halo.start(vector.reshape(-1, self._panel_unknowns))
        self._fmm.start(vector)
        self._near.add_product(halo.finish().reshape(-1), values)
        expansion = self._fmm.finish()
        for far in self._far:
            far.add_product(expansion, values)
        return values.T
