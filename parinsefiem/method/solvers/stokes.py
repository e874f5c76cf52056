"""Solvers for the Stokes equations on the boundary alone, and the kernel that they share with a grid's.

With this kernel and `StokesPotential`, a `ModifiedStokes` solves −Δu + ∇p = α²R at a vanishing α. The
velocity is then no part of R, so the grid need only resolve the force and the convection.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs, dot
from parinsefiem.geometry.panels import ORDER, tails
from parinsefiem.method.boundary.checked import allowed_error
from parinsefiem.method.boundary.equation import BoundaryEquation, Use
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.kernels.flow_quantities import FLOW, PRESSURE
from parinsefiem.method.kernels.kernel import Quantities
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel
from parinsefiem.method.kernels.stokes.kernel import StokesKernel
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.world import World

from .boundary_solver import BoundarySolver, Layers, Legacy
from .solution import Correction, Solution, Stress
from .solver import AT_REST, Solver
from .volume_solver import GridOperators

NOISE = 30  # times the tolerance: a tail of the density that is clear of the inverse's own error
ROUNDING = 3e-11  # times the slenderness: one that is clear of the rounding of the nodes
FEW_POINTS = 2  # of the grid in the fluid, for each node
LENIENCE = 8  # on the error that is allowed of panels that others will follow


def slow_kernel(space: Discretization, slenderness: float = 1) -> StokesKernel | ModifiedStokesKernel:
    """Return that of a flow with no inertia. A shallow one has friction, and so the modified kernel."""
    if screening := space.kind.domain.measure.screening:
        kernel = ModifiedStokesKernel(screening)
        kernel.magnification = slenderness
        return kernel
    return stokes_kernel(space, slenderness)


def stokes_kernel(space: Discretization, slenderness: float = 1) -> StokesKernel:
    domain = space.kind.domain
    low, high = domain.box
    eta = 1 / min(domain.width, domain.smallest_radius)
    return StokesKernel(abs(high - low), eta, slenderness, domain.width if domain.cell else np.inf)


def _allowed(tolerance: float, slenderness: float, is_lenient: bool) -> float:
    allowed = min(allowed_error(tolerance), max(NOISE * tolerance, ROUNDING * slenderness))
    return LENIENCE * allowed if is_lenient else allowed


def stokes_boundary(
    world: World,
    space: Discretization,
    slenderness: float,
    is_lenient: bool,
    say: Callable[[str], None],
    legacy: Legacy | None = None,
) -> BoundarySolver:
    """Set up the boundary solver of the Stokes kernel. It may have more panels than `space`.

    One that `is_lenient` leaves slight faults of its panels for a later one to mend.
    """
    allowed = _allowed(space.options.tolerance, slenderness, is_lenient)
    kernel = world.decide(slow_kernel(space, slenderness))
    given = kernel, space.boundary, space.counts, space.options, space.dtype
    return BoundarySolver.checked(world, space.kind, *given, say, Use.FEW_SOLVES, allowed, legacy)


def kept_of(
    earlier: BoundarySolver, space: Discretization, slenderness: float, is_lenient: bool
) -> BoundarySolver | Legacy:
    """Return an earlier solver if `stokes_boundary` would make the same, and else what it leaves."""
    (errors, needs), equation, tolerance = earlier.findings, earlier.equation, space.options.tolerance
    assert isinstance(equation, BoundaryEquation)
    faulty = errors > _allowed(tolerance, slenderness, is_lenient)
    fitted = np.repeat([not count for count in space.counts], np.diff(earlier.boundary.first))
    needs = needs.with_halves(earlier.boundary, fitted & faulty)

    def serves() -> bool:
        if (
            faulty.any()
            or equation.gmres
            or (equation.tolerance, equation.kernel.magnification) != (tolerance, slenderness)
        ):
            return False
        return np.array_equal(needs.met_by(space.boundary, space.counts).points, earlier.boundary.points)

    return earlier if earlier.local.world.on_root(serves) else Legacy(needs, equation.offer)


class GridlessSolver(Solver):
    """It solves a flow with no inertia by a layer alone. A solution has no fields until `fields` gives them.

    In a cell, the layer is added to a `uniform` flow. The drive that this needs is found as the stress's
    `far_gradient`.
    """

    def __init__(self, space: Discretization, alpha: float, layers: Layers, stations: Array | None) -> None:
        super().__init__(space, GridOperators(space, layers.local, alpha), layers, stations)

    def _solution(self, density: Array, free: int) -> Solution:
        nothing = np.empty((2, 0, 0))
        stress = Stress(nothing, density, np.zeros(len(self.local.points)))
        return Solution(nothing, nothing, stress, np.zeros((3, len(self.stations))), np.zeros(free))

    @abstractmethod
    def uniform_flow(self, solution: Solution) -> complex:
        """Return the velocity that is added to the layer's."""

    @abstractmethod
    def fields(self, solution: Solution) -> Array:
        """Return u, v and ω on the slab."""

    @abstractmethod
    def unresolved(self, stress: Stress) -> float:
        """Return about what the layer misses between the nodes, relative to the flow."""


class PanelSolver(GridlessSolver):
    """Its density is on the panels, and comes from a `BoundarySolver`."""

    def __init__(
        self,
        space: Discretization,
        alpha: float,
        boundary_solver: BoundarySolver,
        stations: Array | None = None,
    ) -> None:
        super().__init__(space, alpha, boundary_solver, stations)
        self._boundary_solver, self._equation = boundary_solver, boundary_solver.equation

    def at_rest(self, free: int = 0) -> Solution:
        return self._solution(np.zeros(len(self.local.points), complex), free)

    def unforced(
        self,
        walls: Array,
        correction: Correction | None = None,
        uniform: complex = 0j,
        far_velocity: FarField = AT_REST,
        refine: bool = True,
    ) -> Solution:
        solution = self.at_rest()
        stress, solution.far_forcing = solution.stress, FarField(uniform)
        with self.world.meter.phase("boundary solve"):
            solution.free = self._boundary_solver.meet(stress, walls, uniform, correction, refine=True)[1]
        stress.far_gradient = FarField(self._drive(stress.density, uniform))
        solution.stations[:2] = as_pairs(np.array(self.uniform_flow(solution))).T
        self.solves += 1
        return solution

    @abstractmethod
    def _drive(self, density: Array, uniform: complex) -> complex:
        """Return the uniform force that holds a layer and a uniform flow, over the viscosity."""

    @abstractmethod
    def _periodic_part(self, stress: Stress, points: Array) -> Array:
        """Return what makes the layer's pressure periodic."""

    def particular_pressure(self, stress: Stress) -> Array:
        return self._periodic_part(stress, np.append(self.local.points, self.stations))

    def unresolved(self, stress: Stress) -> float:
        """It is the mean tail of the density's series."""
        by_panel = tails(stress.density), np.abs(stress.density).reshape(-1, ORDER).max(axis=1)
        tail, size = self.world.sum(np.array(by_panel) @ self.boundary.lengths[self.local.panels])
        return float(tail / (size or 1))

    @cached_property
    def _at_few_points(self) -> Callable[[Array], Array] | None:
        """The layer at the fluid's points, if those are few: the grid's leaves then hold too many nodes."""
        if self.world.sum(self.mask.sum()) > FEW_POINTS * len(self.boundary.points):
            return None
        return self.layers.layer_at(self.grid.slab(self.rows)[self.mask], (*FLOW, PRESSURE))

    def _add_layer(self, density: Array, group: Quantities, fields: Array) -> None:
        if self._at_few_points:
            fields[:, self.mask] += self._at_few_points(density)[
                [(*FLOW, PRESSURE).index(one) for one in group]
            ]
        else:
            self.volume.layer.add(density, group, fields)

    def fields(self, solution: Solution) -> Array:
        fields = np.zeros((len(FLOW), *self.mask.shape))
        fields[:2] = as_pairs(np.array(self.uniform_flow(solution))).reshape(2, 1, 1)
        self._add_layer(solution.stress.density, FLOW, fields)
        return fields

    def pressure(self, stress: Stress) -> Array:
        field = self._periodic_part(stress, self.grid.slab(self.rows))[None].copy()
        self._add_layer(stress.density, (PRESSURE,), field)
        return field[0]


class GridlessStokes(PanelSolver):
    """In a cell, some drive balances the layer's net force."""

    def _drive(self, density: Array, uniform: complex) -> complex:
        if not (area := self.boundary.domain.cell.area):
            return 0j
        total = self.world.sum(density @ self.local.weights)
        return -cast(StokesKernel, self._equation.kernel).eta * complex(total) / area

    def uniform_flow(self, solution: Solution) -> complex:
        return (
            self._equation.kernel.cell_flow(self.local, solution.stress.density)
            + solution.far_forcing.uniform
        )

    def _periodic_part(self, stress: Stress, points: Array) -> Array:
        """It has the drive's gradient, reversed."""
        cell = self.boundary.domain.cell
        return dot(cell.wrapped(points) - cell.middle, np.array(stress.far_gradient.uniform))
