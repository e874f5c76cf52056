"""The kinds of domain of an axisymmetric flow: an enclosure, a stream along the axis, and a periodic pipe."""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.graded import Grading
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.geometry.staggering import staggered, symmetric
from parinsefiem.method.solvers.revolved_stokes import RevolvedStokes
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.method.volume.modes import FRINGE
from parinsefiem.method.volume.partitions import Layout
from parinsefiem.method.volume.revolved import RevolvedPotential, RevolvedStreamPotential

from .channel_flux import PipeMeanFlow
from .enclosure import Enclosure
from .kind import DomainKind
from .mean_flow import DrivenMeanFlow
from .open_stream import OpenStream
from .periodic_channel import PeriodicChannel

SPARE_ROWS = 3  # more than a planar grid has beyond a wall, so that y is continued gently across the seam


class Revolving(DomainKind):
    """What they share. A domain that lies on both sides of the axis is its own mirror image."""

    @property
    def grid_solver(self) -> type[RevolvedStokes]:
        return RevolvedStokes

    @property
    def _radii(self) -> tuple[float, float]:
        heights = np.concatenate([curve.polygon.imag for curve in self.domain.curves])
        return float(heights.min()), float(heights.max())

    def grid(self, spacing: float, layout: Layout, trace_width: int, grading: Grading | None) -> Grid:
        low, high = self._radii
        width = 2 * (max(layout.margin, trace_width // 2) + SPARE_ROWS)
        if not low < 0 < high:
            return super().grid(spacing, layout, width, grading)  # type: ignore[safe-super]
        return staggered(super().grid(spacing, layout, width, symmetric(grading)))  # type: ignore[safe-super]

    def potential(self, slabs: Slabs, alpha: float, dtype: Precision) -> RevolvedPotential:
        return RevolvedPotential(slabs, alpha, dtype, self._radii)


class RevolvedEnclosure(Revolving, Enclosure):
    pass


class RevolvedStream(Revolving, OpenStream):  # type: ignore[misc]
    def potential(self, slabs: Slabs, alpha: float, dtype: Precision) -> RevolvedStreamPotential:  # type: ignore[override]
        reach = float(slabs.grid.y[-FRINGE.cells])
        return RevolvedStreamPotential(slabs, alpha, dtype, (-reach, reach))

    def far_velocity(self, time: float, local: LocalPanels, walls: Array) -> FarField:
        """In space, what a body blows dies away fast enough for the grid."""
        return FarField(self.stream_at(time))


class Pipe(Revolving, PeriodicChannel):
    def free_mean_flow(self, solver: Solver, moving: Sequence[int] = ()) -> DrivenMeanFlow:
        return PipeMeanFlow(solver, moving)
