"""An endless row of bodies in a stream: periodic in y, and unbounded in x."""

from dataclasses import replace
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array, Precision, dot
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.axis import Axis
from parinsefiem.geometry.graded import Far, Grading, over_period
from parinsefiem.geometry.grid import Grid, points_in
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.boundary.grid_layer import FieldLayer
from parinsefiem.method.boundary.row_layer import DistantLayer, RowLayer
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.surroundings import PointPlan
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.method.volume.modes import ROW_FRINGE
from parinsefiem.method.volume.partitions import Layout
from parinsefiem.method.volume.row_potential import RowPotential

from .data import FlowData, Period
from .kind import PressureReadings
from .periodic_fields import refuse_aperiodic_fields
from .unbounded import Unbounded
from .wake import Wake

FASTEST_GROWTH = 0.25
SHORTER = 100  # than an open stream's grid: a row's field dies exponentially, and the fringe adds much more


class Row(Unbounded):
    suits_low_order_model = (
        False  # it lacks the turn of the wake, an error in which hardly shows in the residual
    )

    def check(self, problem: FlowData, period: Period) -> None:
        super().check(problem, period)
        refuse_aperiodic_fields(problem, period)
        if period.steady and not self.stream_at(period.end).real:
            raise CaseError(
                "flow.stream: time.steady needs one that passes through the row, with a part along x"
            )

    def description(self, problem: FlowData) -> str:
        return f" in an endless row of period {self.domain.cell.period.imag:g}"

    def far(self, wake: Wake, probes: Array) -> Far:
        """The wakes fill the period, whichever way they go."""
        cosines = [cosine / (max(wake.cosines[:2]) or 1) for cosine in wake.cosines]
        farthest = np.abs(probes.real - sum(self.domain.box).real / 2).max(initial=0)
        wake = replace(wake, cosines=cosines, extent=max(wake.extent / SHORTER, 2 * farthest))
        return wake.far(FASTEST_GROWTH, ROW_FRINGE.cells + 1)

    def grid(self, spacing: float, layout: Layout, trace_width: int, grading: Grading | None) -> Grid:
        """The period holds an odd number of rows, since both axes are transformed by matrices."""
        assert grading and grading.far
        cell = self.domain.cell
        rows = int(np.ceil(points_in(cell.period.imag, spacing) - 1e-6)) | 1
        spacing = cell.period.imag / rows
        profile = grading.profile(1, self.domain.box, spacing, True)
        up = (
            Axis.uniform(cell.low.imag + spacing / 2, spacing, rows, True)
            if profile.is_uniform
            else over_period(profile)
        )
        return Grid(self._axis(0, spacing, layout, grading), up, spacing, grading.far.inertia)

    def _extent(self, x: Array, y: Array) -> float:
        return np.ptp(x) / 2

    def transform_precision(self, tolerance: float, double: bool) -> Precision:
        """A turned wake fills the largest cells, which single precision could not tell the smallest from."""
        return np.float64

    def potential(self, slabs: Slabs, alpha: float, dtype: Precision) -> RowPotential:
        return RowPotential(slabs, alpha, dtype)

    def grid_layer(self, *given: Any) -> FieldLayer:  # type: ignore[override]
        return RowLayer(*given)

    def is_distant(self, points: Array) -> Array:
        low, high = self.domain.box
        return np.abs((points - (low + high) / 2).real) > 2 * abs(high - low)

    def distant_layer(self, *given: Any) -> PointPlan:  # type: ignore[override]
        return DistantLayer(*given)

    def far_velocity(self, time: float, local: LocalPanels, walls: Array) -> FarField:
        return FarField(self.stream_at(time))

    def gauge_points(self, grid: Grid) -> Array:
        """Two points lie far to the left of the row, and two far to its right."""
        inner = ROW_FRINGE.cells + 1
        heights = 1j * sum(self.domain.box).imag / 2 + self.domain.cell.period * np.array([-0.25, 0.25])
        return np.add.outer(grid.x[[inner, -1 - inner]], heights).ravel()

    def pressure_level(self, problem: FlowData, solver: Solver, readings: PressureReadings) -> float:
        """The gradient that accelerates the stream is left out."""
        offsets = readings.gauge_points - sum(self.domain.box) / 2
        accelerating = problem.viscosity * dot(np.array(readings.stress.far_gradient.uniform), offsets)
        return self._upstream_level(problem, readings.at_gauges - accelerating, readings)
