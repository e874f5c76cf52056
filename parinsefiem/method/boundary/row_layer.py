"""The double layer of an endless row: by the FMM around the bodies, and as plane waves on either side."""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.kernels.kernel import LayerKernel, Quantities

from .grid_layer import GridLayer

CLEAR = 11  # cells from the bodies to the first plane waves: there a panel's plain quadrature is exact


class DistantLayer:
    """A row's layer at targets well to its side. It is called like a `DirectLayer`."""

    def __init__(
        self,
        local: LocalPanels,
        kernel: LayerKernel,
        tolerance: float,
        targets: Array,
        quantities: Quantities,
    ) -> None:
        self._waves = kernel.plane_waves(local, tolerance, targets.real)
        self._quantities = quantities
        self._phases = np.exp(1j * np.outer(targets.imag, self._waves.k))

    def __call__(self, density: Array) -> Array:
        return (self._waves(density, self._quantities) * self._phases).real.sum(axis=2)


class RowLayer:
    """The `FieldLayer` of a row."""

    def __init__(
        self,
        local: LocalPanels,
        kernel: LayerKernel,
        tolerance: float,
        slabs: Slabs,
        mask: Array,
        groups: Sequence[Quantities],
        dtype: Precision,
    ) -> None:
        world, grid = local.world, slabs.grid
        inner, cells = grid.across.inner, grid.across.in_cells(local.boundary.points.real)
        first, end = max(int(cells.min()) - CLEAR, inner.start), min(int(cells.max()) + CLEAR + 2, inner.stop)
        self._columns = columns = world.decide(slice(first, end))
        self._inner = GridLayer(local, kernel, tolerance, slabs, mask, groups, dtype, columns)
        self.near, self._meter = self._inner.near, world.meter
        self._waves = kernel.plane_waves(local, tolerance, np.delete(grid.x, columns))
        self._phases = np.exp(-1j * np.outer(grid.y[slabs.rows], self._waves.k)).view(float)
        self._outside = grid.nx - (columns.stop - columns.start)

    def flops(self, group: Quantities) -> int:
        return self._inner.flops(group) + 2 * len(group) * self._phases.size * self._outside

    def add(self, density: Array, group: Quantities, fields: Array) -> None:
        self._inner.add(density, group, fields)
        with self._meter.phase("far field"):
            values = self._phases @ self._waves(density, group).view(float).swapaxes(1, 2)
            left = self._columns.start
            fields[..., :left] += values[..., :left]
            fields[..., self._columns.stop :] += values[..., left:]
