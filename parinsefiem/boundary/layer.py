"""The double layer potential at fixed targets: the FMM's far field plus a stored near field.

A density is complex, one value a node, and the same on every rank.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Precision, as_pairs, distinct, scaled
from ..geometry.cell import Nearby
from ..geometry.grid import Grid
from ..geometry.panels import ORDER, Boundary
from ..parallel.exchange import Exchange
from ..parallel.world import World
from . import expansions, tree
from .fmm import FMM
from .leaves import Leaves
from .near import NearField, Quantities, near_weights, panel_reach
from .rows import RowMatrix
from .tiles import Tiles

PANEL_LEAF = 0.9  # in panels of the median length, which balances the near field against the translations
NEIGHBOURS = 2.9  # leaves: just over 2√2, the farthest apart that points of neighbouring ones can be


class DirectLayer:
    """Some quantities of `kernels` at a few targets that all ranks know. Each sums over its own panels."""

    def __init__(
        self,
        world: World,
        boundary: Boundary,
        alpha: float,
        tolerance: float,
        targets: Array,
        quantities: Quantities,
    ) -> None:
        panels = range(boundary.panels)[world.share(boundary.panels)]
        self._world, self._nodes = world, slice(ORDER * panels.start, ORDER * panels.stop)
        blocks = [near_weights(boundary, alpha, tolerance, p, targets, True, quantities)[1] for p in panels]
        self._matrix = np.concatenate([np.empty((len(targets), len(quantities), 0)), *blocks], 2)

    def __call__(self, density: Array) -> Array:
        """(quantities, targets), on every rank."""
        return self._world.sum(self._matrix @ density[self._nodes].view(float)).T


class PointLayer:
    """Some quantities of `kernels` at this rank's own scattered targets, in the fluid or on its boundary."""

    def __init__(
        self,
        world: World,
        boundary: Boundary,
        alpha: float,
        tolerance: float,
        targets: Array,
        quantities: Quantities,
        join: bool = True,
        dtype: Precision = np.float64,
    ) -> None:
        size, cell = PANEL_LEAF * float(np.median(boundary.lengths)), boundary.domain.cell
        lowest = complex(*-world.max(-as_pairs(np.append(boundary.points, targets)).min(axis=0)))
        frame = world.decide(Leaves.of_size(size, lowest, cell))
        (leaves, away), size = frame.of(targets), frame.size
        self._fmm = fmm = FMM(world, boundary, alpha, tolerance, frame, np.unique(leaves), dtype)
        self._shape = len(targets), len(quantities)
        rows = np.arange(np.prod(self._shape)).reshape(self._shape)

        self._far = []
        for group in fmm.locals:
            members = np.flatnonzero(np.isin(leaves, group.keys))
            offsets = targets[members] - cell.vector(away[members]) - frame.centers(leaves[members])
            values = expansions.to_targets(fmm.order, alpha, size, offsets, group.yukawa, quantities)
            starts = group.starts[np.searchsorted(group.keys, leaves[members])]
            self._far.append(RowMatrix([(values, rows[members].T, starts)], values.shape[-1], dtype))

        reach = np.maximum(panel_reach(boundary, tolerance), 0.7 * boundary.lengths + NEIGHBOURS * size)
        self._near = NearField(alpha, tolerance, quantities, dtype)
        places, panels = [], []
        for panel, (found, turns) in enumerate(
            Nearby(targets, cell, reach.max()).within(boundary.middles, reach)
        ):
            if len(found):
                points = targets[found] + cell.vector(turns)
                skipped = fmm.skipped(panel, leaves[found], away[found] + turns)
                kept, weights = near_weights(
                    boundary, alpha, tolerance, panel, points, skipped, quantities, join
                )
                self._near.append(weights)
                places.append(rows[found[kept]])
                panels.append(panel)
        self._near.finish(places, panels)

    def __call__(self, density: Array) -> Array:
        """(quantities, targets)."""
        vector = density.view(float).astype(self._fmm.dtype, copy=False)
        values, expansion = np.zeros(self._shape, vector.dtype), self._fmm(vector)
        for far in self._far:
            far.add_product(expansion, values)
        self._near.add_product(vector, values)
        return values.T


class GridLayer:
    """Groups of quantities at the fluid points of each rank's slab. The FMM's tree is aligned with the grid.

    Panels are dealt by the cost of their near field, which is then sent to the slabs.
    """

    def __init__(
        self,
        world: World,
        boundary: Boundary,
        alpha: float,
        tolerance: float,
        grid: Grid,
        mask: Array,
        groups: Sequence[Quantities],
        dtype: Precision = np.float64,
        start: tuple[int, int] | None = None,
    ) -> None:
        """With `start`, the first row and column of the mask's points, no leaf without one is written to."""
        self._meter, self._dtype = world.meter, dtype
        slab, leaf, cell = world.share(grid.ny), grid.leaf, boundary.domain.cell
        row, column = np.nonzero(mask[slab])
        bottom, left = start or (0, 0)
        frame = Leaves(
            grid.origin + complex(scaled(complex(left - 0.5, bottom - 0.5), grid.steps)),
            leaf * grid.steps,
            cell,
        )
        bottom, left = bottom - leaf * frame.first[1], left - leaf * frame.first[0]
        leaves = distinct([tree.key((column - left) // leaf, (row + slab.start - bottom) // leaf)])
        coarsest = 0 if start else int(np.log2(np.clip((slab.stop - slab.start) / (4 * leaf), 1, 4)))
        self._fmm = fmm = FMM(world, boundary, alpha, tolerance, frame, leaves, self._dtype, coarsest)
        walls, shift = Nearby(boundary.points, cell, abs(cell.period) / 2), (bottom - slab.start, left)
        self._tiles = {
            group: [Tiles(fmm, boxes, group, leaf, shift, walls) for boxes in fmm.locals] for group in groups
        }

        # The box around each panel that holds its neighbour leaves and its close targets.
        centers, sides = as_pairs(fmm.source_centers()).reshape(-1, ORDER, 2), as_pairs(np.array(frame.sides))
        middles, reach = as_pairs(boundary.middles), panel_reach(boundary, tolerance)[:, None]
        low = np.minimum(centers.min(axis=1) - 1.5 * sides, middles - reach) @ [1, 1j]
        high = np.maximum(centers.max(axis=1) + 1.5 * sides, middles + reach) @ [1, 1j]
        panels = world.deal((high - low).real * (high - low).imag)

        self.near = {group: NearField(alpha, tolerance, group, self._dtype) for group in groups}
        found, every, ends = [], sum(groups, ()), np.cumsum([len(group) for group in groups])
        for panel in panels:
            indices, points = grid.block(low[panel], high[panel])
            indices, points = indices[wet := mask.ravel()[indices]], points[wet]
            skipped = fmm.skipped(panel, *frame.of(points))
            kept, weights = near_weights(boundary, alpha, tolerance, panel, points, skipped, every)
            found.append(indices[kept])
            for (group, near), end in zip(self.near.items(), ends):
                near.append(weights[:, end - len(group) : end])
        band = distinct(found)
        self._exchange, self._band = Exchange(world, grid.nx * world.bounds(grid.ny), band), len(band)
        places = [np.searchsorted(band, part)[:, None] for part in found]
        for group, near in self.near.items():
            near.finish([len(group) * place + np.arange(len(group)) for place in places], panels)

    def flops(self, group: Quantities) -> int:
        """In the matrix products of the far field."""
        return self._fmm.flops + sum(tiles.flops for tiles in self._tiles[group])

    def add(self, density: Array, group: Quantities, fields: Array) -> None:
        """Add a group's quantities to fields of shape (quantities, rows, nx)."""
        vector = density.view(float).astype(self._dtype, copy=False)
        with self._meter.phase("far field"):
            expansion = self._fmm(vector)
            for tiles in self._tiles[group]:
                tiles.add(expansion, fields)
        with self._meter.phase("near field"):
            values = np.zeros((self._band, len(group)), self._dtype)
            self.near[group].add_product(vector, values)
            self._exchange.add(values, fields)


class NoLayer:
    """As `GridLayer`, for a cell with no body."""

    def add(self, density: Array, group: Quantities, fields: Array) -> None:
        pass
