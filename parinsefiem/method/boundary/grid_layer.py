"""The double layer potential at the fluid's points of the grid: the FMM's far field plus a stored near field.

A density has one value for each of a rank's own nodes. All calls are collective.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from parinsefiem.base.arrays import Array, Precision, as_pairs, distinct
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER
from parinsefiem.geometry.slabs import Slabs, Window
from parinsefiem.method.kernels.kernel import LayerKernel, Quantities

from . import tree
from .adaptive_tree import NUDGE, AdaptiveTree, frame_for
from .fmm import FMM
from .graded_tiles import GradedTiles
from .leaves import Leaves
from .near import NearField, near_weights, panel_reach
from .tiles import Tiles


class _FarField(NamedTuple):
    fmm: FMM
    tiles: dict[Quantities, Sequence[Tiles | GradedTiles]]
    levels: Array  # of the leaf at each point of the slab; −1 where there is no target
    beside: Array  # by node, as in `AdaptiveTree`


def _on_lattice(
    local: LocalPanels,
    kernel: LayerKernel,
    tolerance: float,
    slabs: Slabs,
    mask: Array,
    groups: Sequence[Quantities],
    dtype: Precision,
) -> _FarField:
    """The tree is aligned with the grid, and all its leaves are of level 0."""
    boundary, grid = local.boundary, slabs.grid
    slab, leaf, cell = slabs.rows, grid.leaf, boundary.domain.cell
    row, column = np.nonzero(mask)
    frame = Leaves(grid.origin - grid.steps / 2, leaf * grid.steps, cell)
    bottom, left = -leaf * frame.first[1], -leaf * frame.first[0]
    leaves = distinct([tree.key((column - left) // leaf, (row + slab.start - bottom) // leaf)])
    coarsest = int(np.log2(np.clip(grid.ny / (4 * leaf), 1, 4)))
    fmm = FMM(local, kernel, tolerance, frame, [leaves], dtype, coarsest)
    walls = Nearby(boundary.points, cell, abs(cell.period) / 2)
    shift = bottom - slab.start, left
    tiles: dict[Quantities, Sequence[Tiles | GradedTiles]] = {
        group: [Tiles(fmm, boxes, group, leaf, shift, len(mask), walls) for boxes in fmm.locals]
        for group in groups
    }
    return _FarField(fmm, tiles, mask.astype(np.int8) - 1, np.zeros(len(boundary.points), int))


def _on_graded(
    local: LocalPanels,
    kernel: LayerKernel,
    tolerance: float,
    slabs: Slabs,
    mask: Array,
    groups: Sequence[Quantities],
    dtype: Precision,
    columns: slice,
) -> _FarField:
    boundary, grid, slab = local.boundary, slabs.grid, slabs.rows
    frame = local.world.decide(frame_for(grid, boundary.domain.cell))
    adaptive = AdaptiveTree(frame, grid, columns, boundary)
    levels, targeted = np.full(mask.shape, -1, np.int8), []
    for level, keys in enumerate(adaptive.leaves):
        spans = adaptive.spans(keys, level)
        spans[2:] = np.clip(spans[2:], slab.start, slab.stop) - slab.start
        targeted.append(keys[_paint(spans, level, mask, levels)])
    fmm = FMM(local, kernel, tolerance, frame, targeted, dtype, formed=adaptive.formed)
    every = [(boxes, adaptive.spans(boxes.keys, boxes.level)) for boxes in fmm.locals]
    tiles: dict[Quantities, Sequence[Tiles | GradedTiles]] = {
        group: [GradedTiles(fmm, *of_level, group, slabs, tolerance) for of_level in every]
        for group in groups
    }
    return _FarField(fmm, tiles, levels, adaptive.beside)


@compiled("b1[::1](i8[:, ::1], i8, b1[:, ::1], i1[:, ::1])")
def _paint(spans: Array, level: int, mask: Array, levels: Array) -> Array:
    """Enter a level at the fluid's points in some boxes. Returns which of them have any."""
    is_wet = np.zeros(spans.shape[1], np.bool_)
    for box in range(len(is_wet)):
        for j in range(spans[2, box], spans[3, box]):
            for i in range(spans[0, box], spans[1, box]):
                if mask[j, i]:
                    levels[j, i], is_wet[box] = level, True
    return is_wet


class GridLayer:
    """Groups of quantities at the fluid points of each rank's slab.

    A panel's near field is worked out where its density is, and then sent to the slabs.
    """

    def __init__(
        self,
        local: LocalPanels,
        kernel: LayerKernel,
        tolerance: float,
        slabs: Slabs,
        mask: Array,
        groups: Sequence[Quantities],
        dtype: Precision = np.float64,
        columns: slice | None = None,
    ) -> None:
        """On a graded grid it may be kept to some `columns`."""
        self._meter, self._dtype = local.world.meter, dtype
        boundary, grid = local.boundary, slabs.grid
        given = local, kernel, tolerance, slabs, mask, groups, dtype
        far = _on_lattice(*given) if grid.is_lattice else _on_graded(*given, columns or slice(0, grid.nx))
        self._fmm, self._tiles = fmm, _ = far[:2]

        # The box around each panel that holds its neighbour leaves and its close targets.
        beside = far.beside[local.nodes.index]
        centers = as_pairs(fmm.source_centers(local.nodes.index, beside)).reshape(-1, ORDER, 2)
        sides = as_pairs((1.5 + 2 * NUDGE) * fmm.leaves.sides * 2.0**beside).reshape(centers.shape)
        middles = as_pairs(boundary.middles[local.panels])
        reach = panel_reach(boundary, tolerance)[local.panels, None]
        low = np.minimum((centers - sides).min(axis=1), middles - reach) @ [1, 1j]
        high = np.maximum((centers + sides).max(axis=1), middles + reach) @ [1, 1j]
        blocks = list(map(grid.block, low, high))
        window = Window(slabs, far.levels, (block[0] for block in blocks), (block[1] for block in blocks))

        self.near = {group: NearField(kernel, tolerance, group, dtype) for group in groups}
        touched = []
        every = sum(groups, ())
        ends = np.cumsum([len(group) for group in groups])
        for panel, (rows, across, points) in zip(local.panels, blocks):
            levels = window(rows, across)
            indices = grid.flat(across, rows[:, None])[wet := levels >= 0]
            points = points[wet]
            leaves = fmm.leaves.of(points + NUDGE * fmm.leaves.sides)
            skipped = fmm.skipped(panel, *leaves, levels[wet].astype(int))
            kept, weights = near_weights(boundary, kernel, tolerance, panel, points, skipped, every)
            touched.append(indices[kept])
            for (group, near), end in zip(self.near.items(), ends):
                near.append(weights[:, end - len(group) : end])
        band = distinct(touched)
        self._exchange = slabs.exchange(band)
        places = [np.searchsorted(band, part)[:, None] for part in touched]
        for group, near in self.near.items():
            near.finish([len(group) * place + np.arange(len(group)) for place in places])

    def flops(self, group: Quantities) -> int:
        """Return the number of flops in the matrix products of the far field."""
        return self._fmm.flops + sum(tiles.flops for tiles in self._tiles[group])

    def add(self, density: Array, group: Quantities, fields: Array) -> None:
        """Add a group's quantities to fields of shape (quantities, rows, nx).

        Each field works while the other travels.
        """
        vector = density.view(float).astype(self._dtype, copy=False)
        phase = self._meter.phase
        with phase("far field"):
            self._fmm.start(vector)
            with phase("near field"):
                sums = self._exchange.sums(fields)
                self.near[group].add_product(vector, sums.outgoing)
                sums.start()
            expansion = self._fmm.finish()
            for tiles in self._tiles[group]:
                tiles.add(expansion, fields)
        with phase("near field"):
            self._exchange.add(sums, fields)


class FieldLayer(Protocol):
    """A layer at the fluid points of each rank's slab. `GridLayer` has the meaning of the methods."""

    def add(self, density: Array, group: Quantities, fields: Array) -> None: ...
    def flops(self, group: Quantities) -> int: ...

    near: dict[Quantities, NearField]


class NoLayer:
    """The `FieldLayer` of a periodic cell with no body."""

    near: dict[Quantities, NearField] = {}

    def add(self, density: Array, group: Quantities, fields: Array) -> None:
        pass

    def flops(self, group: Quantities) -> int:
        return 0
