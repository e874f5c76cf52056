"""Boundaries whose velocity a solve must find: openings at a given pressure, and walls that slip.

A solve is linear in its boundary data. So the velocity there is expanded in continuous piecewise polynomials
on the panels, whose tractions are found once. A small dense system in each solve then gives the coefficients
for which the right traction holds against every one of them, with no net flux. With n into the fluid,

    an opening:   ν ∂u/∂n − p n = −c n + β (u − U),          slip:   u·n = 0, and no shear stress.

The first holds exactly for any parallel flow. Its constant c is whatever gives the opening its mean pressure.
β is zero but where fluid comes back in, and there takes away the energy that it would bring; U is the
boundary's own `velocity`. A feature's force may make c vary along it: see `Part.on_openings`.

The solver's pressure is p + |u|²/2. That term is the `push`, which is explicit like the convection. β's
lags by a step: extrapolated too, it would halve the stable step. `opening_lag` has what a long step needs.
"""

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import ContactError
from parinsefiem.flow.convection import RightSide
from parinsefiem.flow.forcing import BodyForce
from parinsefiem.flow.loads.corner_stress import GRADED, extrapolation
from parinsefiem.flow.patches import value_at
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.method.boundary.products import product
from parinsefiem.method.kernels.flow_quantities import PRESSURE, VORTICITY
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.method.solvers.solution import Correction, Solution, Stress
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.stepping.tables import March
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.state import State

from .condition import Condition, Sampler
from .opening_lag import OpeningLag
from .traction_basis import FIXED, SLIP, basis_of

HARMLESS = 1.0  # the cell Reynolds number up to which viscosity copes with fluid that comes back in

MOST_PASSES = 50  # of a correction that is not exact
AT_A_TIME = 48  # polynomials whose responses are solved for together


class TractionBoundary(Condition):
    """All such patches, which are coupled.

    Its part of a `Solution` is the coefficients, and then the velocity and the push at the openings' nodes.
    """

    def __init__(
        self,
        problem: Problem,
        boundary: Boundary,
        grid: Grid,
        tolerance: float,
        march: March | None = None,
    ) -> None:
        self._problem = problem
        self._long = march if march and march.scheme.implicit and problem.convection else None
        kinds = np.full(boundary.panels, FIXED)
        self._openings = [(k, patch) for k, patch in problem.patches if patch.pressure]
        for k, patch in problem.patches:
            if patch.free:
                kind = SLIP if patch.slip else self._openings.index((k, patch))
                kinds[problem.nodes_on(boundary, k, patch) // ORDER] = kind
        # Each node of the whole boundary has its opening's number, or else SLIP or FIXED.
        self.kinds = by_node = np.repeat(kinds, ORDER)
        self.nodes = np.flatnonzero(by_node != FIXED)
        self.open_nodes = np.flatnonzero(by_node >= 0)
        self._opening_of, self.crossed = by_node[self.open_nodes], self.open_nodes
        self._among = by_node[self.nodes] >= 0  # which of the free nodes are an opening's
        # The shear stress is of the symmetric gradient, which has the data's own derivative twice.
        self._stretching = np.where(by_node[self.nodes] == SLIP, 2, 1)
        degree = int(np.clip(round(1 - np.log10(tolerance)), 5, 9))
        # The short panels at a corner need only follow its singularity, and each polynomial costs a solve.
        cells = grid.length_at(boundary.points, boundary.tangents)[ORDER // 2 :: ORDER]
        degrees = np.where(boundary.lengths > cells, degree, degree - 3)
        degrees[
            boundary.at_corner.any(axis=1)
            & (boundary.lengths < boundary.lengths[boundary.neighbours].max(axis=1) / GRADED)
        ] = 2
        self._basis, self._lifts = basis_of(boundary, kinds, degrees)
        self._count = self._basis.shape[1]
        self._open_points = boundary.points[self.open_nodes]
        self._depths = grid.depth_at(self._open_points, boundary.normals[self.open_nodes])
        self.opens = bool(self._openings)
        self._areas = np.bincount(self._opening_of, boundary.areas[self.open_nodes])
        on = (by_node == np.arange(len(self._openings))[:, None]) * boundary.areas / self._areas[:, None]
        # The weights of the free nodes in each opening's mean pressure, as the loads take it.
        self._means = (on + on @ extrapolation(problem, boundary))[:, self.nodes]

    def deal(self, local: LocalPanels) -> None:
        """A rank has the coefficients of the polynomials on its own panels."""
        self._local = local
        count = self._count
        every = len(self.open_nodes)
        part, self.nodes = local.nodes.within(self.nodes)
        self.open_part, self.open_nodes = local.nodes.within(self.open_nodes)
        self.opening = self.open_part.pairs()
        self._opening_of, self._depths = (
            self.open_part.own(self._opening_of),
            self.open_part.own(self._depths),
        )
        self._among, self._means = part.own(self._among), self._means[:, part.index]
        self._stretching = part.own(self._stretching)
        self._every = self._basis[local.nodes.index]
        self._kept = Share(local.world, np.unique(self._every.indices).astype(int), count)
        self._basis = self._every[:, self._kept.index]
        self._lifts = self._lifts._replace(
            ends=self._lifts.ends[:, local.nodes.index], hats=self._lifts.hats[local.nodes.index]
        )
        index = np.concatenate(
            [self._kept.index, count + self.opening.index, count + 2 * every + self.open_part.index]
        )
        self.free = Share(local.world, index, count + 3 * every)
        self._coefficients = np.zeros(len(self._kept.index))
        self._given = np.empty(0)
        self._used = np.empty(0)
        self._last = np.zeros(len(self.open_nodes), complex)  # the openings' velocity that β's term has
        self._lag = None
        if self._long and self.opens:
            self._lag = OpeningLag(self._long, self._problem.viscosity, self.open_part)

    def _opening_means(self, values: Array) -> Array:
        return (self._by_opening(values)[0] / self._areas)[self._opening_of]

    def prepare(self, solver: Solver, force: BodyForce, first: Condition | None = None) -> None:
        self._solver = solver
        self._force = force
        local = self._local
        nodes = self.nodes
        self._layer = solver.layers.layer_at(local.points[nodes], (VORTICITY, PRESSURE))
        self._tests = self._every[nodes].conj().multiply(local.weights[nodes, None]).T.tocsr()
        on = np.zeros((len(self._openings), len(local.points)))
        on[self._opening_of, self.open_nodes] = 1
        self._inverse: Array
        self._is_exact, self._tolerance = first is None, solver.space.options.tolerance
        if isinstance(first, TractionBoundary):
            self._inverse = first._inverse
            return
        responses: list[Array] = []
        assert isinstance(solver.layers, BoundarySolver)
        for start in range(0, self._count, AT_A_TIME):
            solver.world.heed_signals()
            velocities = self._every[:, start : start + AT_A_TIME].T.toarray(order="C")
            responses += map(self._measured, solver.layers.equation.estimates(velocities), velocities)
        # Further unknowns: the constant in each opening's traction, and the pressure's own constant.
        none = np.zeros(len(on))
        responses += [
            self._with_flux(
                local.world.sum((self._tests @ (on_opening * local.normals)[nodes]).real), none, 0
            )
            for on_opening in on
        ]
        if self.opens:
            responses.append(self._with_flux(np.zeros(self._count), none + 1, 0))
        self._inverse = solver.world.on_root(lambda: _inverted(np.array(responses).T))[self._kept.index]

    def _with_flux(self, tested: Array, means: Array, flux: float) -> Array:
        return np.concatenate([tested, means, [flux] if self._openings else []])

    def _measured(
        self,
        density: Array,
        velocity: Array,
        stress: Stress | None = None,
        push: Array | float = 0,
        drag: Array | float = 0,
    ) -> Array:
        """Return the traction against each polynomial, each opening's mean pressure, and the net flux.

        They are a layer's, with those of a particular solution and of the explicit terms if there are any.
        """
        solver = self._solver
        nodes = self.nodes
        local = self._local
        viscosity = self._problem.viscosity
        spin, head = self._layer(density).astype(float)
        if stress is not None:
            spin += stress.vorticity[nodes]
            if self._openings:
                head += solver.particular_pressure(stress)[nodes]
        normals = local.normals[nodes]
        stretch = self._stretching * local.derivative(velocity)[nodes]
        pressure = viscosity * head
        traction = 1j * viscosity * (spin * normals - stretch)
        pressure[self._among] -= push
        traction[self._among] += drag
        tested = (self._tests @ (traction - pressure * normals)).real
        flux = dot(velocity, local.normals) @ local.areas
        return local.world.sum_in_place(self._with_flux(tested, self._means @ pressure, float(flux)))

    def parts(self, free: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients, and the velocity and the push at the openings' nodes."""
        first = len(self._coefficients)
        end = len(free) - len(self.open_nodes)
        return free[:first], free[first:end].view(complex), free[end:]

    def _by_opening(self, *values: Array) -> Array:
        """Return the values' integrals over each opening."""
        weights = self._local.areas[self.open_nodes]
        return self._local.world.sum(
            np.array(
                [
                    np.bincount(self._opening_of, weights * integrand, len(self._areas))
                    for integrand in values
                ],
                float,
            )
        )

    def drag(self, velocity: Array, time: float) -> Array:
        """Return the term in β, from the velocity at the openings' nodes."""
        local, nodes, problem = self._local, self.open_nodes, self._problem
        normals = local.normals[nodes]
        across = dot(velocity, normals)
        relative = velocity.copy()
        if not problem.convection:
            return 0 * velocity
        for k, wall in enumerate(problem.walls):
            if not wall.ambient.zero and (of_wall := local.curve_of[nodes] == k).any():
                places = local.points[nodes[of_wall]], time, normals[of_wall], local.tangents[nodes[of_wall]]
                relative[of_wall] -= np.nan_to_num(wall.ambient(*places))
        entering, leaving = self._by_opening(np.maximum(across, 0), np.maximum(-across, 0))
        # An inlet's own stream is no backflow, and must keep its profile. It is only kept from veering.
        backflow = np.minimum(4 * leaving / (entering + 1e-300), 1)[self._opening_of]
        backflow = backflow * np.maximum(across - HARMLESS * problem.viscosity / self._depths, 0)
        straight = dot(relative, normals) * normals
        return -(backflow * straight + np.maximum(across, 0) * (relative - straight)) / 2

    def pressures(self, time: float) -> Array:
        """Return the pressures of the openings, less the mean of the force's potential, which is hydrostatic
        along them.
        """
        given = np.array([value_at(patch.pressure, time) for _, patch in self._openings if patch.pressure])
        given = given / self._problem.density
        if self._force.potential.degree and len(given):
            static = self._force.potential.at(self._force.series(time), self._local.points[self.open_nodes])
            given -= self._by_opening(static)[0] / self._areas
        return given - given[:1]

    def correcting(
        self, push: Array | float, drag: Array | float, pressures: Array | float, start: Array | float = 0
    ) -> Correction:
        """Return the correction for a solve whose boundary data have the coefficients `start`."""

        def correct(stress: Stress, velocity: Array) -> tuple[Array, Array]:
            nonlocal start
            miss = self._measured(stress.density, velocity, stress, push, drag)
            miss[self._count : -1] -= pressures
            change = -product(
                self._inverse.ravel(), miss, len(self._inverse)
            )  # alike on ranks that share one
            velocity = velocity + self._basis @ change
            start = start + change
            opening = velocity[self.open_nodes]
            return velocity, np.concatenate([start, opening.view(float), np.broadcast_to(push, len(opening))])

        return Correction(correct, self._respond, None if self._is_exact else self._has_settled)

    def _respond(self, density: Array) -> Array:
        miss = self._measured(density, np.zeros_like(density))
        return self._basis @ -product(self._inverse.ravel(), miss, len(self._inverse))

    def _has_settled(self, passes: int, before: Array, after: Array) -> bool:
        """Once the walls have moved, the first set-up's inverse is repeated until the data stay."""
        change, size = self._local.world.sum(np.abs([after - before, after]) ** 2 @ self._local.weights)
        if (is_done := not change > self._tolerance**2 * size) or passes < MOST_PASSES:
            return is_done
        raise ContactError("The bodies block the openings too much more than they did at the start.")

    def correction(self, forcing: RightSide | None, time: float, weight: Array | float) -> Correction:
        if not forcing or not self._openings:
            return self.correcting(0, 0, 0, self._coefficients)
        push = forcing.push(lambda solution: self.parts(solution.free)[1:])
        drag = self._problem.advection * self.drag(self._last, time)
        if self._lag:  # the weight must keep up with the buoyancy, which does not lag
            push, drag = self._lag.push(push, self._opening_means), drag + self.pressing(weight)
        else:  # a later stage may take over this one's R, and its push with it
            push = push + weight
        return self.correcting(push, drag, self.pressures(time), self._coefficients)

    def pressing(self, pressure: Array | float) -> Array:
        """Return the term beside β's that adds this to the openings' pressure. It must have no mean."""
        return pressure * self._local.normals[self.open_nodes]

    def velocity(self, given: Array, time: float) -> Array:
        if given is not self._given:
            self._given = given
            self._used = np.empty(0)
            self._fixed = given.copy()
            self._fixed[self.nodes] = 0
            self._fixed += self._lifts.hats @ self._local.world.sum(self._lifts.ends @ given).real
        if self._used is not self._coefficients:
            self._used = self._coefficients
            self._velocity = self._fixed + self._basis @ self._coefficients
        return self._velocity

    def corrected(self, velocity: Array, solution: Solution) -> Array:
        return velocity + self._basis @ (self.parts(solution.free)[0] - self._coefficients)

    def start(self, given: Array, time: float, initial: Sampler | None, solution: Solution) -> None:
        if initial is not None and self.opens:
            self.parts(solution.free)[1][:] = self.open_part.own(np.nan_to_num(initial(self._open_points)))

    def after_step(self, given: Array, time: float, inside: Array, solution: Solution) -> None:
        self._coefficients, velocity, push = self.parts(solution.free)
        entering = dot(velocity, self._local.normals[self.open_nodes]) > 0
        self._last = self._lag.after_step(push, velocity, entering, self._last) if self._lag else velocity
        if self.opens:
            # A multistep scheme's first states are interpolated in time, and so miss the data's flux a
            # little.
            self._coefficients = (
                self._coefficients - self._local.flux(self.velocity(given, time)) * self._inverse[:, -1]
            )

    def save(self, state: State) -> None:
        state.keep("free/coefficients", self._coefficients, self._kept)
        state.keep("free/last", self._last, self.open_part)
        if self._lag:
            self._lag.save(state)

    def load(self, state: State) -> None:
        if self._lag:
            self._lag.load(state)
        self._coefficients = state.kept("free/coefficients", self._kept)
        self._last = state.kept("free/last", self.open_part)


def _inverted(matrix: Array) -> Array:
    """Its rows and columns are in different units, so they are first scaled to like sizes."""
    rows, columns = np.ones((2, len(matrix)))
    for _ in range(8):
        sizes = np.abs(rows[:, None] * matrix * columns)
        rows = rows / np.sqrt(sizes.max(axis=1))
        columns = columns / np.sqrt(sizes.max(axis=0))
    return columns[:, None] * np.linalg.inv(rows[:, None] * matrix * columns) * rows
