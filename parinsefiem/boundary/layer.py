"""The double layer potential at fixed targets: the FMM's far field plus a stored near field.

The near field holds, for each panel, final weights at every target that the FMM leaves out or that is too
close for plain quadrature. So a solve evaluates no Bessel function, and nothing large is added only to be
subtracted again. A density is complex, one value a node, and the same on every rank.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Precision, distinct, storage_type
from ..compiled import kernel
from ..geometry.grid import Grid
from ..geometry.panels import ORDER, Boundary, as_pairs, tree_of
from ..geometry.preimage import bernstein_radii
from ..parallel.exchange import Exchange
from ..parallel.world import World
from . import expansions, tree
from .fmm import FMM
from .kernels import double_layer_matrix
from .quadrature import near_radius, panel_preimages, special_weights
from .rows import NearField, RowMatrix

Quantities = tuple[int, ...]
LEAF = 6  # grid points along a leaf: it balances the stored near field against the translations


def panel_reach(boundary: Boundary, tolerance: float) -> Array:
    """A distance from each panel's middle beyond which plain quadrature will do."""
    radius = near_radius(tolerance)
    return 1.15 * np.abs(boundary.slopes).max(axis=1) * (radius + 1 / radius) / 2


def too_close(boundary: Boundary, panel: int, targets: Array, tolerance: float) -> tuple[Array, Array]:
    """Which of the targets need special quadrature, and the preimages of those."""
    roots = panel_preimages(boundary, panel, targets)
    close = bernstein_radii(roots) < near_radius(tolerance)
    return close, roots[close]


def plain_weights(boundary: Boundary, alpha: float, panel: int, targets: Array) -> Array:
    nodes = slice(ORDER * panel, ORDER * (panel + 1))
    normals = boundary.normals[nodes] * boundary.weights[nodes]
    return double_layer_matrix(alpha, targets, boundary.points[nodes], normals)


def _near_field(
    fmm: FMM, boundary: Boundary, panel: int, targets: Array, tolerance: float, join: bool
) -> tuple[Array, Array]:
    """The targets that this panel needs weights for, and those weights, (targets, quantities, 32)."""
    leaves = tree.boxes_of(targets, fmm.corner, fmm.size)
    skipped = tree.adjacent(leaves[:, None], fmm.source_leaves[ORDER * panel : ORDER * (panel + 1)])
    close, roots = too_close(boundary, panel, targets, tolerance)
    kept = close | skipped.any(axis=1)
    weights = plain_weights(boundary, fmm.alpha, panel, targets[kept])
    weights *= (skipped[kept].astype(float) - close[kept, None])[..., None, None]
    weights[close[kept]] += special_weights(boundary, fmm.alpha, panel, targets[close], roots, join)
    return kept, weights.transpose(0, 2, 1, 3).reshape(len(weights), weights.shape[2], 2 * ORDER)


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
        size = 0.9 * float(np.median(boundary.lengths))
        corner = complex(boundary.points.real.min(), boundary.points.imag.min()) - size * (1 + 1j)
        leaves = tree.boxes_of(targets, corner, size)
        self._fmm = fmm = FMM(world, boundary, alpha, tolerance, corner, size, np.unique(leaves), dtype)
        self._shape = len(quantities), len(targets)
        rows = np.arange(np.prod(self._shape)).reshape(self._shape)

        self._far = []
        for group in fmm.locals:
            members = np.flatnonzero(np.isin(leaves, group.keys))
            offsets = targets[members] - tree.centers(leaves[members], corner, size)
            values = expansions.to_targets(fmm.order, alpha, size, offsets, group.yukawa)[list(quantities)]
            starts = group.starts[np.searchsorted(group.keys, leaves[members])]
            self._far.append(RowMatrix([(values, rows[:, members], starts)], values.shape[-1], dtype))

        reach = np.maximum(panel_reach(boundary, tolerance), 0.7 * boundary.lengths + 2.9 * size)
        self._near = NearField(tolerance, dtype)
        places, panels = [], []
        for panel, found in enumerate(tree_of(targets).query_ball_point(as_pairs(boundary.middles), reach)):
            if found:
                kept, weights = _near_field(fmm, boundary, panel, targets[found], tolerance, join)
                self._near.append(weights[:, quantities])
                places.append(rows[:, found][:, kept].T)
                panels.append(panel)
        self._near.finish(places, panels)

    def __call__(self, density: Array) -> Array:
        """(quantities, targets)."""
        vector = density.view(float).astype(self._fmm.dtype, copy=False)
        values, expansion = np.zeros(self._shape, vector.dtype), self._fmm(vector)
        for far in self._far:
            far.add_product(expansion, values)
        self._near.add_product(vector, values)
        return values


@kernel("void(REAL[::1], i8[::1], REAL[:, ::1], i8[::1], i8[::1], i8, REAL[:, :, ::1])")
def _add_tiles(
    store: Array, starts: Array, matrix: Array, columns: Array, rows: Array, side: int, fields: Array
) -> None:
    """Add local expansions to square tiles of a slab, whose corners are at (columns, rows)."""
    width, height = matrix.shape
    flat, (_, ny, nx) = fields.reshape(-1), fields.shape
    batch = max(16, 32768 // height)
    taken, product = np.empty((batch, width), store.dtype), np.empty((batch, height), store.dtype)
    for first in range(0, len(starts), batch):
        count = min(batch, len(starts) - first)
        for i in range(count):
            run = store[starts[first + i] :]
            for j in range(width):
                taken[i, j] = run[j]
        np.dot(taken[:count], matrix, product[:count])
        for k in range(height // side**2):
            for j in range(side):
                source = np.uint64((k * side + j) * side)
                for i in range(count):
                    row, column = rows[first + i] + j, columns[first + i]
                    if 0 <= row < ny:
                        # Unsigned, so that it is not checked for wrapping.
                        target = np.uint64((k * ny + row) * nx + column)
                        for m in range(np.uint64(min(side, nx - column))):
                            flat[target + m] += product[i, source + m]


class GridLayer:
    """Groups of quantities at the fluid points of each rank's slab.

    The tree is aligned with the grid, so all boxes of a level share one matrix from expansion to targets.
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
    ) -> None:
        self._meter, self._dtype = world.meter, storage_type(tolerance)
        slab, h = world.share(grid.ny), grid.spacing
        row, column = np.nonzero(mask[slab])
        leaves = np.unique(tree.key(column // LEAF, (row + slab.start) // LEAF))
        coarsest = int(np.log2(np.clip((slab.stop - slab.start) / (4 * LEAF), 1, 4)))
        corner = grid.origin - h * (0.5 + 0.5j)
        fmm = FMM(world, boundary, alpha, tolerance, corner, LEAF * h, leaves, self._dtype, coarsest)
        self._fmm = fmm

        self._tiles: dict[Quantities, list[tuple]] = {group: [] for group in groups}
        for boxes in fmm.locals:
            side = LEAF * 2**boxes.level
            line = h * (np.arange(side) - (side - 1) / 2)
            values = expansions.to_targets(
                fmm.order, alpha, side * h, (line + 1j * line[:, None]).ravel(), boxes.yukawa
            )
            column, row = tree.column_and_row(boxes.keys)
            for group in groups:
                used = list(group)
                while not values[used[-1]].any():  # the harmonic part has no vorticity
                    used.pop()
                matrix = np.ascontiguousarray(np.concatenate(values[used]).T, self._dtype)
                self._tiles[group].append(
                    (boxes.starts, matrix, side * column, side * row - slab.start, side)
                )

        # The box around each panel that holds its neighbour leaves and its close targets.
        centers = as_pairs(tree.centers(fmm.source_leaves, corner, fmm.size)).reshape(-1, ORDER, 2)
        middles, reach = as_pairs(boundary.middles), panel_reach(boundary, tolerance)[:, None]
        low = np.minimum(centers.min(axis=1) - 1.5 * fmm.size, middles - reach) @ [1, 1j]
        high = np.maximum(centers.max(axis=1) + 1.5 * fmm.size, middles + reach) @ [1, 1j]
        panels = world.deal((high - low).real * (high - low).imag)

        self.near = {group: NearField(tolerance, self._dtype) for group in groups}
        found = []
        for panel in panels:
            indices = grid.block(low[panel], high[panel])
            indices = indices[mask.ravel()[indices]]
            kept, weights = _near_field(fmm, boundary, panel, grid.points(indices), tolerance, True)
            found.append(indices[kept])
            for group, near in self.near.items():
                near.append(weights[:, group])
        band = distinct(found)
        self._exchange, self._band = Exchange(world, grid.nx * world.bounds(grid.ny), band), len(band)
        places = [np.searchsorted(band, part)[:, None] for part in found]
        for group, near in self.near.items():
            near.finish([len(group) * place + np.arange(len(group)) for place in places], panels)

    def flops(self, group: Quantities) -> int:
        """In the matrix products of the far field."""
        return self._fmm.flops + sum(
            2 * len(starts) * matrix.size for starts, matrix, *_ in self._tiles[group]
        )

    def add(self, density: Array, group: Quantities, fields: Array) -> None:
        """Add a group's quantities to fields of shape (quantities, rows, nx)."""
        vector = density.view(float).astype(self._dtype, copy=False)
        with self._meter.phase("far field"):
            expansion = self._fmm(vector)
            for tiles in self._tiles[group]:
                _add_tiles(expansion, *tiles, fields)
        with self._meter.phase("near field"):
            values = np.zeros((self._band, len(group)), self._dtype)
            self.near[group].add_product(vector, values)
            self._exchange.add(values, fields)
