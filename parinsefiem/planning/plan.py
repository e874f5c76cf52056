"""A case with every choice made. It is plain data: `choice` makes one, and `set_up` builds its flow."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from parinsefiem.case.case import Case
from parinsefiem.case.settings import Settings
from parinsefiem.flow.forcing import Split
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.push import Push
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.stepping.tables import March

from .scales import Scales

STEADY = 1e-5  # of the flow's own acceleration, speed² / length: below it, a flow is called steady


class SolverKind(NamedTuple):
    kernel: str  # as `solver.kernel` names it
    uses_grid: bool  # in a solve
    is_bed: bool = False  # whether the single layer of `beds` takes the place of the HBS inverse
    only_carries: bool = False  # whether the grid has only the fields that the flow carries


MODIFIED = SolverKind("modified", uses_grid=True)  # the paper's
SLOW_FLOW = SolverKind("stokes", uses_grid=True)  # the grid has only what a little inertia adds
GRIDLESS = SolverKind("stokes", uses_grid=False)
BED = SolverKind("stokes", uses_grid=False, is_bed=True)
CARRYING = SolverKind("stokes", uses_grid=True, only_carries=True)
CARRYING_BED = CARRYING._replace(is_bed=True)


@dataclass(frozen=True)
class Plan:
    case: Case  # with no setting left to choose
    scales: Scales
    split: Split
    space: Discretization
    aim: float  # the accuracy that the choices were made for
    solver: SolverKind
    driver: str  # how time passes: the name of the driver that runs it
    substep: float  # τ, of each solve
    # The layers of any survey, until the first set-up takes them. They alone are not plain data.
    surveyed: list[Layers] = field(default_factory=list, kw_only=True, compare=False, repr=False)

    @property
    def settings(self) -> Settings:
        return self.case.settings

    @property
    def problem(self) -> Problem:
        return self.case.problem

    @property
    def reference_area(self) -> float:
        return self.problem.domain.measure.frontal_area(self.settings.output.reference_length)

    @property
    def reference_force(self) -> float:
        """The force whose coefficient is 1."""
        return self.settings.flow.density * self.settings.output.reference_speed**2 * self.reference_area / 2

    @property
    def uses_grid(self) -> bool:
        return self.solver.uses_grid

    @property
    def uses_newton(self) -> bool:
        """Whether a steady flow is found by Newton's method, and not by one solve."""
        return self.uses_grid and not self.solver.only_carries

    @property
    def leaves_out_inertia(self) -> bool:
        """Whether the case has convection, and its problem none, since that is far below the accuracy."""
        return self.settings.flow.convection and not self.problem.convection

    @property
    def is_followed(self) -> bool:
        """Whether it is so coarse a level that another must follow."""
        return self.aim > 15 * self.settings.solver.accuracy

    @property
    def start(self) -> float:
        """The time of its first data. A steady run takes those of the end."""
        time = self.settings.time
        return float(time.stop if time.steady else time.start)

    @property
    def alpha(self) -> float:
        """With the modified kernel it holds any friction too. A slow flow's substep stands for that."""
        screening = self.problem.domain.measure.screening * (self.solver == MODIFIED)
        return float(np.hypot((self.problem.viscosity * self.substep) ** -0.5, screening))


@dataclass(frozen=True)
class MarchPlan(Plan):
    march: March
    settled: float  # the time from which the data no longer change
    push: Push | None

    @property
    def steps(self) -> int:
        return self.march.steps_in(self.settings.time.duration)

    @property
    def is_adaptive(self) -> bool:
        """Whether the step follows the flow."""
        return self.driver == "adaptive march"

    def with_march(self, march: March) -> "MarchPlan":
        return replace(self, march=march, substep=march.substep)
