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
from parinsefiem.method.volume.revolved import HELD, RevolvedPotential, RevolvedStreamPotential

from .channel_flux import PipeMeanFlow
from .enclosure import Enclosure
from .kind import DomainKind
from .mean_flow import DrivenMeanFlow
from .open_stream import OpenStream
from .periodic_channel import PeriodicChannel

FAR_ROUNDING = 2.5e-4  # of the drag in Stokes flow, with the widest grid
SPARE_ROWS = 3  # more than a planar grid has beyond a wall, so that y is continued gently across the seam


class Revolving(DomainKind):
    """What they share. A domain that lies on both sides of the axis is its own mirror image."""

    solve_cost = 2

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
    suits_low_order_model = False  # Oseen's operator takes fewer solves
    most_extent = 2e5  # beyond that, the longest radial waves are lost in rounding

    def far_error(self, grid: Grid) -> float:
        """It is that of the friction which holds the far fluid, or of rounding, as measured on a sphere."""
        size = abs(np.subtract(*self.domain.box)) / 2**0.5
        reynolds = grid.inertia * size * self.convection
        return float(max(HELD * size / grid.y[-1], FAR_ROUNDING) / (1 + reynolds) ** 2)

    def potential(self, slabs: Slabs, alpha: float, dtype: Precision) -> RevolvedStreamPotential:  # type: ignore[override]
        reach = float(slabs.grid.y[-FRINGE.cells])
        return RevolvedStreamPotential(slabs, alpha, dtype, (-reach, reach), self.convection)

    def far_velocity(self, time: float, local: LocalPanels, walls: Array) -> FarField:
        """In space, what a body blows dies away fast enough for the grid."""
        return FarField(self.stream_at(time))


class Pipe(Revolving, PeriodicChannel):
    def free_mean_flow(self, solver: Solver, moving: Sequence[int] = ()) -> DrivenMeanFlow:
        return PipeMeanFlow(solver, moving)
