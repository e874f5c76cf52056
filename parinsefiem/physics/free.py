"""Boundaries whose velocity a solve must find: openings at a given pressure, and walls that slip.

A solve is linear in its boundary data. So the velocity there is expanded in continuous piecewise polynomials
on the panels, whose tractions are found once. A small dense system in each solve then gives the coefficients
for which the right traction holds against every one of them, with no net flux. With n into the fluid,

    an opening:   ν ∂u/∂n − p n = −c n + β (u − U),          slip:   u·n = 0, and no shear stress.

The first holds exactly for any parallel flow. Its constant c is whatever gives the opening its mean pressure.
β is zero but where fluid comes back in, and there takes away the energy that it would bring; U is the
boundary's own `velocity`.

The solver's pressure is p + |u|²/2. That term is the `push`, which is explicit like the convection. β's
lags by a step: extrapolated too, it would halve the stable step.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..arrays import Array, dot
from ..boundary.kernels import PRESSURE, VORTICITY
from ..geometry.panels import DIFFERENTIATE, NODES, ORDER, TO_LEGENDRE, Boundary
from ..parallel.state import State
from ..stepping.combine import Forcing
from ..stokes import Amendment, ModifiedStokes, Solution, Stress
from .conditions import Condition, Sampler
from .forcing import BodyForce
from .patches import value_at
from .problem import Problem

FIXED, SLIP = -2, -1  # a panel's kind; an opening's is its number
HARMLESS = 1.0  # the cell Reynolds number up to which viscosity copes with fluid that comes back in
_HATS = np.array([1 - NODES, 1 + NODES]) / 2
_AT_ENDS = legendre.legvander([-1, 1], ORDER - 1) @ TO_LEGENDRE


class FreeBoundary(Condition):
    """All such patches, which are coupled.

    Its part of a `Solution` is the coefficients, and then the velocity and the push at the openings' nodes.
    """

    def __init__(self, problem: Problem, boundary: Boundary, spacing: float, tolerance: float) -> None:
        self._problem, self._boundary, self._spacing = problem, boundary, spacing
        kinds = np.full(boundary.panels, FIXED)
        self._openings = [(k, patch) for k, patch in problem.patches if patch.pressure]
        for k, patch in problem.patches:
            if patch.free:
                kind = SLIP if patch.slip else self._openings.index((k, patch))
                kinds[problem.nodes_on(boundary, k, patch) // ORDER] = kind
        by_node = np.repeat(kinds, ORDER)
        self.nodes, self._open = np.flatnonzero(by_node != FIXED), np.flatnonzero(by_node >= 0)
        self._opening_of, self.crossed = by_node[self._open], self._open
        self._among = by_node[self.nodes] >= 0  # which of the free nodes are an opening's
        # The shear stress is of the symmetric gradient, which has the data's own derivative twice.
        self._stretching = np.where(by_node[self.nodes] == SLIP, 2, 1)
        degree = int(np.clip(round(1 - np.log10(tolerance)), 5, 9))
        # The short panels at a corner need only follow its singularity, and each polynomial costs a solve.
        degrees = np.where(boundary.lengths > spacing, degree, degree - 3)
        self._basis, self._lifts = _basis(boundary, kinds, degrees)
        self._coefficients = np.zeros(self._basis.shape[1])
        self._last = np.zeros(len(self._open), complex)  # the openings' velocity after the last step
        self.extra = len(self._coefficients) + 3 * len(self._open)

    def prepare(self, solver: ModifiedStokes, force: BodyForce) -> None:
        self._solver, self._force, boundary, nodes = solver, force, self._boundary, self.nodes
        self._layer = solver.layer_at(boundary.points[nodes], (VORTICITY, PRESSURE))
        weights = sparse.diags_array(boundary.weights[nodes])
        self._tests = (self._basis[nodes].conj().T @ weights).tocsr()
        on = np.zeros((len(self._openings), len(boundary.points)))
        on[self._opening_of, self._open] = 1
        self._means = on[:, nodes] * boundary.weights[nodes] / (on @ boundary.weights)[:, None]
        responses, previous = [], solver.equation.previous
        for column in self._basis.T.tocsr():
            velocity = column.toarray().ravel()
            responses.append(self._measured(solver.equation.solve(velocity), velocity))
        solver.equation.previous = previous
        # Further unknowns: the constant in each opening's traction, and the pressure's own constant.
        for own in on:
            responses.append(
                self._with_flux((self._tests @ (own * boundary.normals)[nodes]).real, 0 * on[:, 0], 0)
            )
        if self._openings:
            responses.append(self._with_flux(np.zeros(len(self._coefficients)), 1 + 0 * on[:, 0], 0))
        self._inverse = solver.world.on_root(lambda: _inverted(np.array(responses).T))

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
        """The traction against each polynomial, each opening's mean pressure, and the net flux.

        They are a layer's, with those of a particular solution and of the explicit terms if there are any.
        """
        solver, nodes, boundary, viscosity = self._solver, self.nodes, self._boundary, self._problem.viscosity
        spin, head = self._layer(density).astype(float)
        if stress is not None:
            spin += stress.vorticity[nodes]
            if self._openings:
                head += solver.particular_pressure(stress)[nodes]
        speeds, normals = np.abs(boundary.slopes).ravel()[nodes], boundary.normals[nodes]
        stretch = self._stretching * (velocity[nodes].reshape(-1, ORDER) @ DIFFERENTIATE.T).ravel() / speeds
        pressure, traction = viscosity * head, 1j * viscosity * (spin * normals - stretch)
        pressure[self._among] -= push
        traction[self._among] += drag
        flux = dot(velocity, boundary.normals) @ boundary.weights
        return self._with_flux(
            (self._tests @ (traction - pressure * normals)).real, self._means @ pressure, float(flux)
        )

    def parts(self, free: Array) -> tuple[Array, Array, Array]:
        """The coefficients, and the velocity and the push at the openings' nodes."""
        coefficients, velocity, push = np.split(
            free, len(self._coefficients) + np.array([0, 2 * len(self._open)])
        )
        return coefficients, velocity.view(complex), push

    def drag(self, velocity: Array, time: float) -> Array:
        """The term in β, from the velocity at the openings' nodes."""
        boundary, nodes, problem = self._boundary, self._open, self._problem
        normals, weights = boundary.normals[nodes], boundary.weights[nodes]
        across, relative = dot(velocity, normals), velocity.copy()
        if not problem.convection:
            return 0 * velocity
        for k, wall in enumerate(problem.walls):
            if not wall.ambient.zero and (own := boundary.curve_of[nodes] == k).any():
                places = boundary.points[nodes[own]], time, normals[own], boundary.tangents[nodes[own]]
                relative[own] -= np.nan_to_num(wall.ambient(*places))
        entering, leaving = (
            np.bincount(self._opening_of, weights * np.maximum(s * across, 0)) for s in (1, -1)
        )
        # An inlet's own stream is no backflow, and must keep its profile. It is only kept from veering.
        backflow = np.minimum(4 * leaving / (entering + 1e-300), 1)[self._opening_of]
        backflow = backflow * np.maximum(across - HARMLESS * problem.viscosity / self._spacing, 0)
        straight = dot(relative, normals) * normals
        return -(backflow * straight + np.maximum(across, 0) * (relative - straight)) / 2

    def pressures(self, time: float) -> Array:
        """Of the openings, less the mean of the force's potential, which is hydrostatic along them."""
        given = np.array([value_at(patch.pressure, time) for _, patch in self._openings if patch.pressure])
        given, weights = given / self._problem.density, self._boundary.weights[self._open]
        if self._force.potential.degree and len(given):
            static = self._force.potential.at(self._force.series(time), self._boundary.points[self._open])
            given -= np.bincount(self._opening_of, weights * static) / np.bincount(self._opening_of, weights)
        return given - given[:1]

    def amending(
        self, push: Array | float, drag: Array | float, pressures: Array | float, start: Array | float = 0
    ) -> Amendment:
        """For a solve whose boundary data have the coefficients `start`."""
        count = len(self._coefficients)

        def amend(stress: Stress, velocity: Array) -> tuple[Array, Array]:
            nonlocal start
            miss = self._measured(stress.density, velocity, stress, push, drag)
            miss[count:-1] -= pressures
            change = -(self._inverse[:count] @ miss)
            velocity = velocity + self._basis @ change
            start, opening = start + change, velocity[self._open]
            return velocity, np.concatenate([start, opening.view(float), np.broadcast_to(push, len(opening))])

        return amend

    def amendment(self, forcing: Forcing | None, time: float) -> Amendment:
        if not forcing or not self._openings:
            return self.amending(0, 0, 0, self._coefficients)
        push = np.zeros(len(self._open))
        for solution, convection, carried in forcing.boundary_terms():
            _, velocity, earlier = self.parts(solution.free)
            push += carried * earlier + convection * kinetic(velocity)
        return self.amending(push, self.drag(self._last, time), self.pressures(time), self._coefficients)

    def velocity(self, given: Array, time: float) -> Array:
        velocity = given.copy()
        velocity[self.nodes] = 0
        for panel, end, other, tangent in self._lifts:
            value, own = _AT_ENDS[1 - end] @ given[_nodes(other)], _nodes(panel)
            velocity[own] += _HATS[end] * (
                -1j * self._boundary.normals[own] * (value / tangent).real if tangent else value
            )
        return velocity + self._basis @ self._coefficients

    def amended(self, velocity: Array, solution: Solution) -> Array:
        return velocity + self._basis @ (self.parts(solution.free)[0] - self._coefficients)

    def start(self, given: Array, time: float, initial: Sampler | None, solution: Solution) -> None:
        if initial is not None and len(self._open):
            self.parts(solution.free)[1][:] = np.nan_to_num(initial(self._boundary.points[self._open]))

    def after_step(self, given: Array, time: float, inside: Array, solution: Solution) -> None:
        self._coefficients, self._last, _ = self.parts(solution.free)
        if self._openings:
            # A multistep scheme's first states are interpolated in time, and so miss the data's flux a
            # little.
            net = dot(self.velocity(given, time), self._boundary.normals) @ self._boundary.weights
            self._coefficients = self._coefficients - net * self._inverse[: len(self._coefficients), -1]

    def save(self, state: State) -> None:
        state.whole |= {"free/coefficients": self._coefficients, "free/last": self._last}

    def load(self, state: State) -> None:
        self._coefficients, self._last = state.whole["free/coefficients"], state.whole["free/last"]


def kinetic(velocity: Array) -> Array:
    return np.abs(velocity) ** 2 / 2


def _inverted(matrix: Array) -> Array:
    """Its rows and columns are in different units, so they are first scaled to like sizes."""
    rows, columns = np.ones((2, len(matrix)))
    for _ in range(8):
        sizes = np.abs(rows[:, None] * matrix * columns)
        rows, columns = rows / np.sqrt(sizes.max(axis=1)), columns / np.sqrt(sizes.max(axis=0))
    return columns[:, None] * np.linalg.inv(rows[:, None] * matrix * columns) * rows


def _nodes(panel: int) -> Array:
    return ORDER * panel + np.arange(ORDER)


def _basis(
    boundary: Boundary, kinds: Array, degrees: Array
) -> tuple[sparse.csr_array, list[tuple[int, int, int, complex]]]:
    """The velocities that can be chosen, (nodes, count); and the ends at which they meet given data.

    Each such end is a panel, which of its ends, the panel beyond, and the tangent there if the first slips.
    """
    tangents, polynomials = -1j * boundary.normals, legendre.legvander(NODES, degrees.max()).T
    bubbles = polynomials[2:] - polynomials[:-2]
    functions: list[tuple[Array, Array]] = []
    lifts: list[tuple[int, int, int, complex]] = []

    def tangent_at(panel: int, end: int) -> complex:
        return complex(_AT_ENDS[end] @ tangents[_nodes(panel)]) if kinds[panel] == SLIP else 0j

    def along(panel: int, direction: complex) -> Array | complex:
        return tangents[_nodes(panel)] if kinds[panel] == SLIP else direction

    for panel in np.flatnonzero(kinds != FIXED).tolist():
        own, after = _nodes(panel), int(boundary.neighbours[panel, 1])
        directions = [1j] if kinds[panel] == SLIP else [1 + 0j, 1j]
        functions += [
            (own, bubble * along(panel, direction))
            for bubble in bubbles[: degrees[panel] - 1]
            for direction in directions
        ]
        ends = enumerate(boundary.neighbours[panel].tolist())
        lifts += [(panel, end, other, tangent_at(panel, end)) for end, other in ends if kinds[other] == FIXED]
        if kinds[after] != FIXED:
            tangent = tangent_at(panel, 1) or tangent_at(after, 0)
            for direction in [tangent] if tangent else directions:
                halves = _HATS[1] * along(panel, direction), _HATS[0] * along(after, direction)
                functions.append((np.append(own, _nodes(after)), np.concatenate(halves)))
    rows, values = (np.concatenate(part) for part in zip(*functions))
    columns = np.repeat(np.arange(len(functions)), [len(nodes) for nodes, _ in functions])
    return sparse.csr_array((values, (rows, columns)), shape=(len(boundary.points), len(functions))), lifts
