"""Steady Stokes flow, from one solve on the boundary. Its fields are evaluated when they are asked for."""

from typing import cast

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.loads.resolution import Resolution
from parinsefiem.flow.parts import Origin
from parinsefiem.method.kernels.flow_quantities import FLOW, PRESSURE, U, V
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.solvers.stokes import GridlessSolver
from parinsefiem.parallel.state import State

from .cell_drive import CellDrive
from .features import Mobility, mobility_for
from .flow import SteadyFlow

FEWEST_CELLS = 3  # across the fluid's mean width, for the grid to carry an extension and an integral
THICK_LAYER = 0.7  # α times a cell on a wall, up to which it also carries a shallow flow's layer
# The error that rounding leaves on every level, in a duct with corners at its openings: for each width of
# its length, and for the square of their number.
ROUNDING = 6e-10, 3e-13


def _drive_for(equations: Equations, mobility: Mobility) -> CellDrive | None:
    return CellDrive(equations, mobility.response) if equations.problem.kind.is_driven else None


def _solved(equations: Equations, mobility: Mobility, drive: CellDrive | None) -> Solution:
    solution, time = mobility.stokes_flow(), equations.stage.start
    return drive.driven(solution, equations.conditions.solved(time, solution), time) if drive else solution


def stokes_flow_at(equations: Equations, points: Array) -> tuple[Array, Array]:
    """Solve for the complex velocity and the layer's pressure at this rank's points alone. Collective."""
    solver, mobility = cast(GridlessSolver, equations.solver), mobility_for(equations)
    solution = _solved(equations, mobility, _drive_for(equations, mobility))
    u, v, pressure = solver.layers.layer_at(points, (U, V, PRESSURE))(solution.stress.density)
    return u + 1j * v + solver.uniform_flow(solution), pressure


class StokesFlow(SteadyFlow):
    """A checkpoint has nothing that it needs: it is solved again, on the stored panels."""

    solver: GridlessSolver

    def __init__(self, equations: Equations, mobility: Mobility | None = None) -> None:
        super().__init__(equations)
        self._residual = 1.0
        self._solution: Solution | None = None
        self._energies: list[float] | None = None
        self._mobility = mobility or mobility_for(equations)
        self._drive = _drive_for(equations, self._mobility)

    @property
    def residual(self) -> float:
        """The tolerance; or if it is more, the mean tail of the density's series.

        That is about what the layer misses between the nodes.
        """
        return self._residual

    @property
    def leftover(self) -> float:
        widths = self.problem.domain.widths
        has_openings = any(patch.free for _, patch in self.problem.patches)
        is_limited = has_openings and self.solver.boundary.at_corner.any()
        return max(super().leftover, (ROUNDING[0] + ROUNDING[1] * widths) * widths if is_limited else 0.0)

    @property
    def solution(self) -> Solution:
        assert self._solution
        return self._solution

    @property
    def permeability(self) -> Array:
        """Of a cell."""
        assert self._drive
        return self._drive.permeability

    def begin(self, origin: Origin | None = None) -> None:
        pass

    def advance(self, loads: bool = True) -> None:
        self.steps_taken += 1
        if not self.converged:
            self._solve()

    def _solve_flow(self) -> None:
        self._solution = _solved(self.equations, self._mobility, self._drive)
        unresolved = self.solver.unresolved(self._solution.stress)
        self._residual = max(unresolved, self.solver.space.options.tolerance) if unresolved else 0.0

    def _solve(self) -> None:
        self._solve_flow()
        self.converged = True
        self._observe()
        self._measure()

    def _evaluate(self) -> None:
        if len(self.solution.fields) < len(FLOW):
            self.solution.fields = self.solver.fields(self.solution)

    @property
    def _grid_resolves(self) -> bool:
        return FEWEST_CELLS * self.solver.grid.spacing <= self.problem.domain.width

    def fields(self) -> dict[str, Array]:
        self._evaluate()
        return super().fields()

    def energies(self) -> list[float]:
        """The kinetic energy is the grid's, and NaN if that is too coarse.

        The enstrophy is exact: by the equations, ν∫ω² is the integral of p u·n + ν ω u × n along the walls,
        and the work of a cell's drive. A shallow flow has both only if the grid resolves its walls' layers.
        """
        if not self.converged:  # it is still at rest
            return [0.0, 0.0]
        if self._energies is None and (screening := self.problem.domain.measure.screening):
            self._evaluate()
            is_resolved = self._grid_resolves and screening * self.solver.space.deepest < THICK_LAYER
            self._energies = super().energies() if is_resolved else [np.nan, np.nan]
        if self._energies is None:
            self._evaluate()
            local, loads = self.solver.local, self.loads
            velocity = self.conditions.velocity(self.time)
            static = self.equations.force.potential.at(loads.series, local.points)
            work = (loads.pressure - static) / self.problem.viscosity * dot(velocity, local.normals)
            work += loads.vorticity * dot(1j * velocity, local.normals)
            total = float(local.world.sum(work @ local.weights))
            if self._drive:
                mean = self.equations.mean_flow.of_fluid(self.solution, velocity)
                total += (
                    (np.conj(mean) * self.drive).real
                    * self.problem.domain.gross_area
                    / self.problem.viscosity
                )
            enstrophy = max(total / 2, 0.0)
            self._energies = [super().energies()[0] if self._grid_resolves else np.nan, enstrophy]
        return self._energies

    def resolution(self) -> Resolution:
        return Resolution(0.0, 0j, np.zeros(0))

    def extended_velocity(self) -> Array:
        self._evaluate()
        if self._grid_resolves:
            return super().extended_velocity()
        return np.where(self.solver.mask, self.solution.fields[:2], 0)

    def save(self, state: State) -> None:
        state.notes |= {"step": self.steps, "time": self.time}
        state.rows["velocity"] = self.extended_velocity()

    def load(self, state: State) -> None:
        self.steps_taken = state.notes["step"]
        self._solve()
