"""Bodies in a stream that fills the whole plane."""

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.graded import Far, Grading
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import FLUX_ROUNDING, LocalPanels
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.method.volume.partitions import Layout
from parinsefiem.method.volume.stream_potential import StreamPotential

from .data import FlowData, Period
from .kind import PressureReadings
from .unbounded import Unbounded
from .wake import Wake

FASTEST_GROWTH = 0.45
GAUGE = 30  # the grid's extent, in the distance of the points that fix the pressure


class OpenStream(Unbounded):
    def check(self, problem: FlowData, period: Period) -> None:
        super().check(problem, period)
        if period.steady and not self.stream_at(period.end):
            raise CaseError("flow.stream: time.steady needs one that is not zero; march a flow with none")

    def description(self, problem: FlowData) -> str:
        return " in an open stream"

    def far(self, wake: Wake, probes: Array) -> Far:
        return wake.far(FASTEST_GROWTH)

    def grid(self, spacing: float, layout: Layout, trace_width: int, grading: Grading | None) -> Grid:
        assert grading and grading.far
        across, up = (self._axis(axis, spacing, layout, grading) for axis in range(2))
        return Grid(across, up, spacing, grading.far.inertia)

    def _extent(self, x: Array, y: Array) -> float:
        return min(np.ptp(x), np.ptp(y)) / 2

    def potential(self, slabs: Slabs, alpha: float, dtype: Precision) -> StreamPotential:
        return StreamPotential(slabs, alpha, dtype)

    def is_distant(self, points: Array) -> Array:
        low, high = self.domain.box
        return np.abs(points - (low + high) / 2) > 2 * abs(high - low)

    def far_velocity(self, time: float, local: LocalPanels, walls: Array) -> FarField:
        totals = local.totals(walls)
        blows = abs(totals.flux) > FLUX_ROUNDING * totals.speed
        return FarField(self.stream_at(time), totals.flux if blows else 0.0)

    def gauge_points(self, grid: Grid) -> Array:
        """Two points lie far to either side of the bodies.

        What a lift, a drag or the stream's acceleration adds to the pressure at one, it takes at the other.
        """
        middle = sum(self.domain.box) / 2
        x, y = grid.x - middle.real, grid.y - middle.imag
        # The wake goes where the grid's points are, so the sides are across that.
        wake = complex(np.sign(x).sum(), np.sign(y).sum())
        aside = 1j * (wake / abs(wake) if abs(wake) > 4 else np.exp(0.3j))
        return middle + aside * min(x[-1], y[-1]) / GAUGE * np.array([1, -1])

    def pressure_level(self, problem: FlowData, solver: Solver, readings: PressureReadings) -> float:
        return self._upstream_level(problem, readings.at_gauges, readings)
