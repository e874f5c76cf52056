"""What all domains with a stream far away share: a graded grid, and a pressure that is zero upstream."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.axis import Axis
from parinsefiem.geometry.graded import Grading
from parinsefiem.geometry.grid import Grid
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.volume.partitions import Layout
from parinsefiem.method.volume.revolved import RevolvedStreamPotential
from parinsefiem.method.volume.stream_potential import StreamPotential

from .data import FlowData, Period
from .kind import DomainKind, PressureReadings

CORE_MARGIN = (
    1.5,
    5,
)  # uniform cells around the bodies, for a momentum balance: so many windows, and so many more
OSEEN_REACH = 15  # of the preconditioner, in the size of the bodies: from 4 to 30 it hardly matters


class Unbounded(DomainKind):
    is_bounded = False

    def check(self, problem: FlowData, period: Period) -> None:
        if not problem.force.uniform:
            raise CaseError(
                "flow.force: in a flow.stream it must be an expression that is the same everywhere"
            )
        self.refuse_openings(
            problem,
            "a body in a flow.stream can have no opening, since a changing flux into an unbounded plane "
            "takes an infinite pressure",
        )

    def stream_at(self, time: float) -> complex:
        return self.through_at(time)

    def _axis(self, axis: int, spacing: float, layout: Layout, grading: Grading) -> Axis:
        margin = int(CORE_MARGIN[0] * layout.window + CORE_MARGIN[1])
        return grading.in_stream(axis, self.domain.box, spacing, margin)

    @abstractmethod
    def _extent(self, x: Array, y: Array) -> float:
        """Return how far a grid with these axes reaches from its middle."""

    def grid_description(self, grid: Grid, growth: float) -> list[str]:
        extent = self._extent(grid.x, grid.y)
        return [
            f"  far      beyond the bodies, the wake's cells grow by {growth:.1%} each, out to {extent:.2g}"
        ]

    def field_precision(self, tolerance: float, double: bool) -> Precision:
        """Beside the stream, single precision loses what a step does to the far cells, and the losses add up.

        The transforms see only what differs from the stream.
        """
        return np.float64

    def steady_preconditioner(
        self, solver: Solver, drift: complex, oseen_length: float
    ) -> Callable[[Array], Array]:
        potential, (low, high) = solver.volume.potential, self.domain.box
        assert isinstance(potential, StreamPotential | RevolvedStreamPotential)
        return potential.oseen_inverse(drift, OSEEN_REACH * max(abs(high - low), oseen_length))

    def _upstream_level(self, problem: FlowData, heads: Array, readings: PressureReadings) -> float:
        """Return the mean of the upstream pair of gauges, less the stream's dynamic pressure."""
        stream = self.stream_at(readings.time) - readings.frame
        upstream = heads[:2] if stream.real >= 0 else heads[-2:]
        return float(upstream.sum() / 2 - problem.dynamic_pressure(np.square(abs(stream))))
