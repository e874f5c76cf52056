"""Solvers for the Stokes equations inside a wall: with a right-hand side on the grid, and with none."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..boundary.checked import allowed_error
from ..discretization import Discretization
from ..kernels.flow_quantities import FLOW, PRESSURE
from ..kernels.stokes.kernel import StokesKernel
from ..parallel.world import World
from ..volume.stokes_potential import StokesPotential
from .boundary_solver import BoundarySolver
from .modified_stokes import ModifiedStokes
from .solution import Amendment, Solution, Stress
from .volume_solver import GridOperators

NOISE = 30  # times the tolerance: a tail of the density that is clear of the inverse's own error
ROUNDING = 3e-11  # times the slenderness: one that is clear of the rounding of the nodes


def stokes_kernel(space: Discretization, slenderness: float = 1) -> StokesKernel:
    domain = space.kind.domain
    low, high = domain.box
    return StokesKernel(abs(high - low), 1 / min(domain.width, domain.smallest_radius), slenderness)


def stokes_boundary(
    world: World, space: Discretization, slenderness: float, say: Callable[[str], None]
) -> BoundarySolver:
    """Set up the boundary solver that a `Stokes` needs. It may have more panels than `space`."""
    tolerance = space.options.tolerance
    allowed = min(allowed_error(tolerance), max(NOISE * tolerance, ROUNDING * slenderness))
    given = (
        world.decide(stokes_kernel(space, slenderness)),
        space.boundary,
        space.counts,
        space.options,
        space.dtype,
    )
    return BoundarySolver.checked(world, space.kind, *given, say, refines=True, allowed=allowed)


class Stokes(ModifiedStokes):
    """Solves −Δu + ∇p = α²R, which is the modified equation at the kernel's vanishing α.

    The velocity is then no part of R, so the grid need only resolve the force and the convection.
    """

    def _grid_operators(self) -> GridOperators:
        return GridOperators(self.world, self.space, self.alpha, StokesPotential)


class GridlessStokes(ModifiedStokes):
    """Solves −Δu + ∇p = 0 by the layer alone.

    The grid's operators are set up only if fields are asked for.
    """

    def _set_up_volume(self) -> None:
        pass

    def particular_pressure(self, stress: Stress) -> Array:
        return np.zeros(len(self.local.points) + len(self.stations))

    def solve_on_walls(self, walls: Array, amend: Amendment | None) -> Solution:
        """Solve for the complex velocity at the nodes. The solution has no fields yet."""
        free, nothing = np.empty(0), np.empty((0, 0, 0))
        with self.world.meter.phase("boundary solve"):
            stress = Stress(nothing, self.equation.solve(walls, refine=True), np.zeros(len(walls)))
            if amend:
                for _ in range(2):  # the second pass removes the error of the first
                    walls, free = amend(stress, walls)
                    stress.density = self.equation.solve(walls, refine=True)
        self.solves += 1
        return Solution(nothing, nothing, stress, np.zeros((3, len(self.stations))), free)

    def fields(self, stress: Stress) -> Array:
        """Return u, v and ω on the slab."""
        fields = np.zeros((len(FLOW), *self.mask.shape))
        self.volume.layer.add(stress.density, FLOW, fields)
        return fields

    def pressure(self, stress: Stress) -> Array:
        field = np.zeros((1, *self.mask.shape))
        self.volume.layer.add(stress.density, (PRESSURE,), field)
        return field[0]
