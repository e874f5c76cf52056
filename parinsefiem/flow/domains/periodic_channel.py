"""A channel between two walls that is periodic in x.

It is a periodic cell, as `geometry.channel_walls` says.
"""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.exceptions import CaseError
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.method.solvers.shallow_stokes import GridlessShallow
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.solvers.stokes import GridlessSolver

from .channel_flux import ChannelMeanFlow, GridlessChannelFlow, LayerIntegral, ShallowChannelFlow
from .data import FlowData, Period
from .mean_flow import DrivenMeanFlow
from .periodic_cell import PeriodicCell

FLUX = "flux"


class PeriodicChannel(PeriodicCell):
    ways = (1,)
    has_permeability = False
    solve_error = 15  # as measured on flat walls, whose levels have the same panels
    suits_low_order_model = False  # its stream function has one value on a solid, and the walls share one

    def check(self, problem: FlowData, period: Period) -> None:
        super().check(problem, period)
        for time in np.linspace(period.start, period.end, 18):
            if self.through_at(time).imag:
                raise CaseError(
                    "flow.mean_velocity: in a channel it is along x, so its second number must be 0"
                )
        slipping = [
            any(patch.slip and wall.ruler.is_whole(patch.stretches) for patch in wall.patches)
            for wall in problem.walls
        ]
        if period.steady and not self.through and all(slipping) and not self.domain.measure.screening:
            raise CaseError(
                "flow.mean_velocity: all the walls slip, so they may not hold the flow to a steady speed. "
                "Give this, or march without time.steady."
            )

    def description(self, problem: FlowData) -> str:
        floor = self.domain.channel[0]
        return f" in a channel of period {floor.stride:g} and mean height {floor.height:g}"

    def relaxation_time(self, viscosity: float) -> float:
        """The mean flow diffuses across the channel, and back if one wall slips."""
        return (2 * self.domain.channel[0].height / np.pi) ** 2 / viscosity

    def solve_growth(self, reach: float) -> float:
        """Its flux comes from the stress on the walls, divided by α²."""
        return max(1, (8 * reach / self.domain.width) ** 2)

    def free_mean_flow(self, solver: Solver, moving: Sequence[int] = ()) -> DrivenMeanFlow:
        if isinstance(solver, GridlessShallow):
            return ShallowChannelFlow(solver, moving)
        flow_type = GridlessChannelFlow if isinstance(solver, GridlessSolver) else ChannelMeanFlow
        return flow_type(solver, moving)

    def stream_for(self, boundary_solver: BoundarySolver, mean: complex) -> complex:
        density = boundary_solver.equation.solve(np.full(len(boundary_solver.local.points), -1 + 0j))
        integral = self.domain.area + LayerIntegral(boundary_solver)(density).real
        return mean.real * self.domain.gross_area / integral

    @property
    def columns(self) -> list[str]:
        return [FLUX, *super().columns]
