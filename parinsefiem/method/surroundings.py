"""What the method must know of a fluid's surroundings: the grid that covers it, and its far field.

The defaults are those of a bounded fluid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from parinsefiem.base.arrays import Array, Precision, storage_type
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.graded import Grading
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.slabs import Slabs

from .boundary.grid_layer import FieldLayer, GridLayer
from .boundary.layer import DirectLayer
from .kernels.kernel import LayerKernel, Quantities
from .volume.graded import GradedPotential
from .volume.partitions import Layout
from .volume.potential import VolumePotential
from .volume.revolved import RevolvedPotential
from .volume.stokes_potential import StokesPotential

Potential = VolumePotential | GradedPotential | StokesPotential | RevolvedPotential
PointPlan = Callable[[Array], Array]  # takes a density to (quantities, points)


@dataclass(frozen=True, eq=False)
class Surroundings(ABC):
    domain: Domain

    is_bounded: ClassVar[bool] = True  # if not, the grid reaches far out, and the pressure is zero far away

    @abstractmethod
    def grid(self, spacing: float, layout: Layout, trace_width: int, grading: Grading | None) -> Grid: ...

    def transform_precision(self, tolerance: float, double: bool) -> Precision:
        return np.float64 if double else storage_type(tolerance)

    def field_precision(self, tolerance: float, double: bool) -> Precision:
        return self.transform_precision(tolerance, double)

    def potential(self, slabs: Slabs, alpha: float, dtype: Precision) -> Potential:
        return (VolumePotential if slabs.grid.is_uniform else GradedPotential)(slabs, alpha, dtype)

    def grid_layer(
        self,
        local: LocalPanels,
        kernel: LayerKernel,
        tolerance: float,
        slabs: Slabs,
        mask: Array,
        groups: Sequence[Quantities],
        dtype: Precision,
    ) -> FieldLayer:
        return GridLayer(local, kernel, tolerance, slabs, mask, groups, dtype)

    def is_distant(self, points: Array) -> Array:
        """Mark the points at which `distant_layer` is to be used."""
        return np.zeros(len(points), bool)

    def distant_layer(
        self, local: LocalPanels, kernel: LayerKernel, tolerance: float, points: Array, quantities: Quantities
    ) -> PointPlan:
        return DirectLayer(local, kernel, tolerance, points, quantities)

    def plane_integral(self, grid: Grid, rows: slice, fields: Array) -> Array | float:
        """Return this slab's part of the fields' integrals over the whole grid, if no wall surrounds the
        fluid.
        """
        if self.domain.enclosure:
            return 0.0
        return grid.integrals(fields * self.domain.measure.row_spans(grid.up)[rows, None], rows)
