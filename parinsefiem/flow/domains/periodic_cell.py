"""A cell that is periodic both ways. A uniform force drives its flow, or holds it at a mean velocity."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.geometry.graded import Grading, over_period
from parinsefiem.geometry.grid import Grid
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.method.volume.partitions import Layout

from .data import FlowData, Period
from .kind import DomainKind, PressureReadings
from .mean_flow import (
    DRIVE_COLUMNS,
    MEAN_COLUMNS,
    CellMeanFlow,
    DrivenMeanFlow,
    HeldMeanFlow,
    MeanFlow,
    body_weights,
)
from .periodic_fields import refuse_aperiodic_fields

FORCE_SAMPLES = 48  # along each side


class PeriodicCell(DomainKind):
    is_driven = True
    ways: ClassVar[tuple[complex, ...]] = 1, 1j
    has_permeability = True

    def check(self, problem: FlowData, period: Period) -> None:
        self.refuse_openings(problem, "with flow.periodic there can be no opening")
        refuse_aperiodic_fields(problem, period)
        if period.steady and not (problem.walls or self.through or self.domain.measure.screening):
            force = problem.force.checked(self.domain.cell.lattice(256), period.end)
            if abs(force.mean()) > 1e-9 * np.abs(force).max():
                raise CaseError(
                    "flow.force: with no body to resist it, its mean speeds the fluid up for ever, so "
                    "there is no steady flow. Add a boundary, or march without time.steady."
                )

    def description(self, problem: FlowData) -> str:
        period = self.domain.cell.period
        return f" in a periodic cell of {period.real:g} x {period.imag:g}, porosity {self.porosity:.5g}"

    @property
    def porosity(self) -> float:
        return self.domain.volume / self.domain.gross_volume

    def force_samples(self, force: Field) -> Array:
        if force.uniform:
            return self.domain.cell.lattice(1)
        samples = self.domain.cell.lattice(FORCE_SAMPLES)
        return samples[self.domain.roughly_contains(samples)]

    def grid(self, spacing: float, layout: Layout, trace_width: int, grading: Grading | None) -> Grid:
        if not grading:
            return Grid.filling(self.domain.cell, spacing)
        across, up = (over_period(grading.profile(axis, self.domain.box, spacing, True)) for axis in range(2))
        return Grid(across, up, spacing)

    def far_forcing(self, carried: FarField, impulse: complex) -> FarField:
        return FarField(self.unheld(impulse))

    def mean_flow(
        self, solver: Solver, moving: Sequence[int], response: Callable[[complex], Solution]
    ) -> MeanFlow:
        free = self.free_mean_flow(solver, moving)
        return (
            HeldMeanFlow(free, [response(way) for way in self.ways], self.through_at)
            if self.through
            else free
        )

    def free_mean_flow(self, solver: Solver, moving: Sequence[int] = ()) -> DrivenMeanFlow:
        return CellMeanFlow(solver, moving)

    def stream_for(self, boundary_solver: BoundarySolver, mean: complex) -> complex:
        equation, local = boundary_solver.equation, boundary_solver.local
        ones = np.ones(len(local.points), complex)
        weights = local.nodes.own(body_weights(local.boundary))
        means = np.array(
            [
                [way + local.world.sum(dot(equation.solve(-way * ones), local.normals) @ weights)]
                for way in (1, 1j)
            ]
        )
        return complex(*np.linalg.solve(means.view(float).T, np.array([mean]).view(float)))

    @property
    def columns(self) -> list[str]:
        return [*MEAN_COLUMNS, *DRIVE_COLUMNS] if self.through else list(MEAN_COLUMNS)

    def summary(self) -> dict[str, float]:
        return {"porosity": self.porosity}

    def pressure_level(self, problem: FlowData, solver: Solver, readings: PressureReadings) -> float:
        """The mean is zero on the walls, or over the cell if there are none."""
        if problem.walls:
            return readings.on_walls
        squares = solver.world.sum(
            solver.grid.integrals(np.square(readings.fields[:2], dtype=float), solver.rows).sum()
        )
        return -float(problem.dynamic_pressure(squares)) / self.domain.cell.area

    def relaxation_time(self, viscosity: float) -> float:
        """Only the bodies' drag holds the mean flow. That of small ones is Hasimoto's."""
        if not self.domain.bodies:
            return 0.0
        width = self.domain.width
        return width**2 / (4 * np.pi * viscosity) * max(np.log(width / self.domain.smallest_radius), 1)
