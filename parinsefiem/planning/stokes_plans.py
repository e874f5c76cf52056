"""The plans of steady flows that use the Stokes kernel: with a little inertia, and with none."""

from dataclasses import dataclass

from ..case.settings import Settings
from ..geometry.domain import Domain
from ..parallel.world import World
from ..physics.equations import Equations, Stage
from ..solver.bed_equation import BedEquation, Densities, is_bed
from ..solver.boundary_solver import BoundarySolver
from ..solver.stokes import GridlessStokes, Stokes, bed_boundary, stokes_boundary
from ..steady.continuation import NewtonFlow
from ..steady.flow import SteadyFlow
from ..steady.stokes_flow import StokesFlow
from .plan import Kept, Say, SteadyPlan
from .scales import Scales


def slenderness(domain: Domain, scales: Scales) -> float:
    """Return about how much larger the density is than the velocity.

    The pressure that drives a flow along a duct, or through a narrow gap, is in the density.
    """
    longest = max(curve.length for curve in domain.curves)
    return max(longest / 2 / domain.width, scales.length / scales.narrowest, 1)


@dataclass(frozen=True)
class SlowFlowPlan(SteadyPlan):
    """Its substep is so long that the map is the Stokes solution for the flow's own convection."""

    solver_type = Stokes

    def _boundary_solver(
        self, world: World, stage: Stage, say: Say, earlier: Densities | None
    ) -> BoundarySolver:
        return stokes_boundary(world, self.space, slenderness(self.problem.domain, self.scales), say)

    def _flow(self, equations: Equations) -> SteadyFlow:
        """No body has a ring: on so coarse a grid, the wall's stress is the more accurate."""
        return NewtonFlow(equations, [], *self._for_newton)


@dataclass(frozen=True)
class GridlessPlan(SlowFlowPlan):
    """Its grid serves only the snapshots."""

    solver_type = GridlessStokes  # type: ignore[assignment]
    uses_grid = False
    fixed_by = "grid.spacing and solver.tolerance are given"

    @property
    def size_in_words(self) -> str:
        return f"{self.space.boundary.panels} panels, tolerance {self.space.options.tolerance:g}"

    def is_refined(self, given: Settings) -> bool:
        return not (given.grid.spacing and given.solver.tolerance)

    def kept_from(self, other: SteadyPlan, boundary_solver: BoundarySolver) -> Kept:
        equation = boundary_solver.equation
        return (
            equation.densities()
            if isinstance(equation, BedEquation)
            else super().kept_from(other, boundary_solver)
        )

    def _boundary_solver(
        self, world: World, stage: Stage, say: Say, earlier: Densities | None
    ) -> BoundarySolver:
        """Each polynomial on a wall that slips would cost an iterated solve."""
        problem = self.problem
        if not is_bed(problem.domain) or any(patch.free for _, patch in problem.patches):
            return super()._boundary_solver(world, stage, say, earlier)
        return bed_boundary(world, self.space, slenderness(problem.domain, self.scales), say, earlier)

    def _flow(self, equations: Equations) -> SteadyFlow:
        return StokesFlow(equations)
