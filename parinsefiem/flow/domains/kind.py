"""What differs between the kinds of domain. `domains.choice` picks one, and nothing else asks which it is.

The defaults here are those of an enclosure. A kind overrides what it does otherwise.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.geometry.graded import Far
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes
from parinsefiem.method.solvers.shallow_stokes import ShallowStokes
from parinsefiem.method.solvers.solution import Solution, Stress
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.surroundings import Surroundings
from parinsefiem.method.volume.far_field import FarField

from .data import FlowData, Period
from .mean_flow import MeanFlow
from .wake import Wake


class PressureReadings(NamedTuple):
    """What a kind may fix the pressure's constant by. They are of the solver's pressure, p + |u|²/2."""

    on_walls: float  # the mean excess over the openings' given pressures, or else the mean on the outer wall
    gauge_points: Array
    at_gauges: Array
    stress: Stress
    fields: Array  # u, v, ω on the slab
    time: float
    frame: complex  # the velocity of the solver's frame


@dataclass(frozen=True, eq=False)
class DomainKind(Surroundings):
    """`through` is the uniform flow that the case gives: a stream far away, or a cell's mean velocity."""

    through: Field | None = None
    convection: bool = True  # as the case states it

    is_driven: ClassVar[bool] = False  # whether a uniform force drives a mean flow through it
    ways: ClassVar[tuple[complex, ...]] = ()  # the directions that such a flow can take
    has_permeability: ClassVar[bool] = False
    solve_error: ClassVar[float] = 0  # in tolerances: what its results owe to one, which levels may all share
    solve_cost: ClassVar[float] = 1  # over that of a planar solve on the same grid
    suits_low_order_model: ClassVar[bool] = True
    most_extent: ClassVar[float] = np.inf  # of an unbounded grid, in the size of the bodies

    # The case.

    def check(self, problem: FlowData, period: Period) -> None:  # noqa: B027
        """Raise CaseError for what this kind cannot have."""

    @abstractmethod
    def description(self, problem: FlowData) -> str:
        """Return the words that follow the number of boundaries, in a run's first line."""

    def through_at(self, time: float) -> complex:
        if self._constant_through is not None:
            return self._constant_through
        return complex(self.through.checked(np.zeros(1, complex), time)[0]) if self.through else 0j

    @cached_property
    def _constant_through(self) -> complex | None:
        if self.through and self.through.steady:
            return complex(self.through.checked(np.zeros(1, complex), 0)[0])
        return None

    def stream_at(self, time: float) -> complex:
        """Return the velocity far away."""
        return 0j

    @property
    def porosity(self) -> float:
        """The mean velocity over the mean speed in the fluid."""
        return 1

    def relaxation_time(self, viscosity: float) -> float:
        """Return how long its slowest motion lasts, if no stream carries that out. Else zero."""
        return 0.0

    def solve_growth(self, reach: float) -> float:
        """Return the factor on its `solve_error`, if a solve's 1 / α is this `reach`."""
        return 1.0

    def along_ways(self, force: complex) -> complex:
        """Return the part of a uniform force that no wall bears."""
        return sum((way * (force / way).real for way in self.ways), 0j)

    def unheld(self, force: complex) -> complex:
        """Return a uniform force, less the part that the drive of a mean velocity takes up."""
        return force - self.along_ways(force) if self.through else force

    def force_samples(self, force: Field) -> Array | None:
        """Return the points over which the mean of a force drives the flow, if it does."""
        return None

    # The discretization.

    @property
    def grid_solver(self) -> type[ModifiedStokes]:
        return ShallowStokes if self.domain.measure.screening else ModifiedStokes

    def far(self, wake: Wake, probes: Array) -> Far | None:
        """Return how its grid goes on beyond the bodies, if it does."""
        return None

    def far_error(self, grid: Grid) -> float:
        """Return any relative error of a steady flow's far field that its levels may all share."""
        return 0.0

    def grid_description(self, grid: Grid, growth: float) -> list[str]:
        """Return any lines about the grid beyond its cells' sizes."""
        return []

    # A solve.

    def far_velocity(self, time: float, local: LocalPanels, walls: Array) -> FarField:
        """Return the stream, and the net flux that the bodies blow into it. Collective."""
        return FarField()

    def far_forcing(self, carried: FarField, impulse: complex) -> FarField:
        """Return R's far field, given that of the past velocities, and the substep times the driving
        force.
        """
        return carried

    def mean_flow(
        self, solver: Solver, moving: Sequence[int], response: Callable[[complex], Solution]
    ) -> MeanFlow:
        """Return what measures and holds the mean flow, with the volume that the `moving` curves carry.

        `response` solves for a uniform R alone. Collective.
        """
        return MeanFlow()

    def free_mean_flow(self, solver: Solver, moving: Sequence[int] = ()) -> MeanFlow:
        """Return what only measures it. Collective."""
        return MeanFlow()

    def stream_for(self, boundary_solver: BoundarySolver, mean: complex) -> complex:
        """Return the uniform flow that, with its layer, has this mean velocity, if one is driven.

        Collective.
        """
        return 0j

    def steady_preconditioner(
        self, solver: Solver, drift: complex, oseen_length: float
    ) -> Callable[[Array], Array] | None:
        """Return a map on u, v, ω that speeds Newton's steps up, for a stream that moves by `drift` in a
        substep.
        """
        return None

    # The results.

    @property
    def columns(self) -> list[str]:
        """The names of `MeanFlow.values`, which are columns of the series."""
        return []

    def summary(self) -> dict[str, float]:
        return {}

    def gauge_points(self, grid: Grid) -> Array:
        """Return the points in the fluid at which `pressure_level` needs the pressure."""
        return np.empty(0, complex)

    def pressure_level(self, problem: FlowData, solver: Solver, readings: PressureReadings) -> float:
        """Return the constant to subtract from the pressure. Collective."""
        return readings.on_walls

    def refuse_openings(self, problem: FlowData, reason: str) -> None:
        for _, patch in problem.patches:
            if patch.pressure:
                raise CaseError(f"{patch.key}.pressure: {reason}. Give it a flow_rate.")
