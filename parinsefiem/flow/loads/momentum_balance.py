"""The force and the torque on a body, from the momentum of the fluid in its shell.

The grid's error acts as a force in the cells beside a wall. The flow hardly minds, but the wall's stress
takes most of that force, and is up to tens of times less accurate. So the stress is taken on a contour C
beyond those cells. With n away from the wall, and c the velocity of the wall or the contour itself,

    F = ∮_C (σn − u (u − c)·n) + ∮_wall u (u − c)·n + ∫ f − dM/dt,        M = ∫ u,

where the area integrals are between the two. The torque is the same with moments about the wall's middle, and
with M × V for that point's velocity V. The mean over a shell's contours is the momentum equation, tested with
a field that is a rigid motion on the wall and fades to zero. Every integral is weighted by the span, and f
holds any friction from outside the plane.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, cross, dot
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.method.kernels.flow_quantities import FLOW, PRESSURE
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.stepping.polynomials import latest_slope
from parinsefiem.parallel.state import State

from .integrals import owners_of
from .shells import SHARES, Shells
from .wall_loads import Loads


def shell_owners(problem: Problem, boundary: Boundary) -> Array:
    """Return the name whose shell each panel has, or −1. Bodies have one, and shapes that were merged.

    A body that moves has one shell for all its shapes, so that it keeps whatever momentum the fluid loses.
    """
    names, curves = (by_node[::ORDER] for by_node in (owners_of(problem, boundary)[0], boundary.curve_of))
    names = np.where(np.isin(curves, problem.effects.moving), curves, names)
    return np.where(np.isin(names, problem.domain.body_numbers) | (names >= len(problem.walls)), names, -1)


class Travel(NamedTuple):
    """How shells move through the grid."""

    points: Array  # the velocity of each of their points
    lacking: Array  # the velocity whose product with u the solver's pressure lacks, on the contours


class MomentumBalance:
    """The solver's last stations are the shells' contours. Methods are collective.

    Loads and momenta have a row for each of the shells' names: x, y, and the moment about its middle.
    """

    def __init__(self, solver: Solver, problem: Problem, shells: Shells) -> None:
        self._solver, self._problem, self.shells = solver, problem, shells
        contours, feet = shells.points[1:].ravel(), len(shells.feet)
        self._stations = slice(len(solver.stations) - len(contours), None)
        self._layer = solver.layers.layer_at(contours, (*FLOW, PRESSURE))
        self._density: Array | None = None
        spans = problem.domain.measure.span(shells.points)
        self._volumes, self._steps = spans * shells.areas, spans * shells.steps
        self._arms = shells.points - shells.middles[shells.owners[:feet]]
        centers = [wall.center for wall in problem.walls] + [member.center for _, member in problem.members]
        self._centers = np.array(centers, complex)

    def _of_layer(self, density: Array) -> Array:
        if density is not self._density:
            self._density, self._values = density, self._layer(density).reshape(4, 3, -1)
        return self._values

    def _totals(self, vectors: Array, moments: Array) -> Array:
        """Sum by name. The values are those of the rays, and then of any bare nodes."""
        owners, count = self.shells.owners[: len(moments)], len(self.shells.names)
        sums = [np.bincount(owners, part, count) for part in (vectors.real, vectors.imag, moments)]
        return self._solver.world.sum_in_place(np.array(sums, float)).T

    def flow(self, solution: Solution, walls: Array) -> tuple[Array, Array]:
        """Return the velocity at the shells' points, and the vorticity on their contours."""
        particular = solution.stations[:, self._stations].reshape(3, 3, -1)
        u, v, vorticity = particular + self._of_layer(solution.stress.density)[:3]
        return np.vstack([walls[self.shells.feet], u + 1j * v]), vorticity

    def at_points(self, fields: Array) -> Array:
        """Return a vector field that has been extended, at the shells' points."""
        x, y = self._solver.volume.trace(fields)
        values, nodes = x + 1j * y, len(self._solver.local.points)
        return np.vstack([values[self.shells.feet], values[nodes:][self._stations].reshape(3, -1)])

    def momenta(self, velocity: Array) -> Array:
        parts = self._volumes * velocity
        return self._totals(parts.sum(axis=0), cross(self._arms, parts).sum(axis=0))

    def fluxes(
        self,
        velocity: Array,
        vorticity: Array,
        loads: Loads,
        force: Array | complex,
        travel: Travel | None = None,
    ) -> Array:
        """Return the loads but for the change of momentum. `force` is the body force at the points."""
        problem, shells, local = self._problem, self.shells, self._solver.local
        viscosity, normals, flow = problem.viscosity, 1j * self._steps, velocity[1:]
        head = loads.particular[self._stations].reshape(3, -1) + self._of_layer(loads.stress.density)[3]
        pressure = viscosity * head - problem.dynamic_pressure(dot(flow, flow)) - loads.level
        relative = problem.advection * velocity
        if travel:
            pressure, relative = pressure + dot(flow, travel.lacking), relative - travel.points
        forces = self._volumes * (force - problem.friction * velocity)
        forces += np.append(1, -SHARES)[:, None] * velocity * dot(relative, normals)
        forces[1:] += SHARES[:, None] * (1j * viscosity * vorticity - pressure) * normals[1:]
        # The static pressure is exact on the wall. So is the stress −2iν du/ds, but for the circulation.
        stretching = -2 * viscosity * loads.strains * local.areas
        forces[0] += stretching[shells.feet] - loads.static[shells.feet] * normals[0]
        circulation = np.append(-1, SHARES) @ dot(velocity, self._steps)
        moments = cross(self._arms, forces).sum(axis=0) + 2 * viscosity * circulation

        bare = shells.bare
        stress = 1j * viscosity * loads.vorticity[bare] - loads.pressure[bare]
        on_bare = stress * local.normals[bare] * local.areas[bare] + stretching[bare]
        arms = local.points[bare] - shells.middles[shells.owners[len(shells.feet) :]]
        return self._totals(np.append(forces.sum(axis=0), on_bare), np.append(moments, cross(arms, on_bare)))

    def correct(self, loads: Loads, balanced: Array, spinning: Sequence[int] = ()) -> None:
        """Replace the loads of the wall's stress by these, except where they are NaN. Not collective.

        The `spinning` bodies keep the torque that their spin was found from.
        """
        problem, names = self._problem, self.shells.names
        of_walls = loads.forces.copy()
        for number, (k, _) in enumerate(problem.members, len(problem.walls)):
            if k in problem.effects.moving:
                load, arm = loads.forces[number], self._centers[number] - self._centers[k]
                of_walls[k] += load + [0, 0, cross(arm, load[:2] @ [1, 1j])]
        mismatch = balanced - of_walls[names]
        mismatch[:, 2] += cross(self.shells.middles - self._centers[names], balanced[:, :2] @ [1, 1j])
        mismatch[np.isin(names, spinning), 2] = 0
        mismatch[np.isnan(mismatch)] = 0
        mismatch *= problem.domain.measure.resultant
        loads.forces[names] += mismatch
        loads.mismatch[names] = mismatch[:, :2] @ [1, 1j]


class MomentumHistory:
    """The last few `momenta` of shells that stay where they are, for their rate of change."""

    def __init__(self, shells: Shells, step: float, kept: int) -> None:
        """A steady flow keeps one."""
        self._step, self._kept, self._depths = step, kept, shells.depths
        self.momenta = np.empty((0, len(shells.names), 3))
        self._ages: tuple[float, ...] = ()  # in steps

    def add(self, momenta: Array) -> None:
        self.momenta = np.concatenate([[momenta], self.momenta[: self._kept - 1]])
        self._ages = (0.0, *(age + 1 for age in self._ages[: self._kept - 1]))

    @property
    def has_rate(self) -> bool:
        """The shell is thin, so a rate of low order serves until there are more steps."""
        return len(self.momenta) >= min(self._kept, 2)

    @property
    def rate(self) -> Array:
        return np.tensordot(latest_slope(self._ages), self.momenta, 1) / self._step

    def save(self, state: State) -> None:
        state.whole["shells/depths"], state.whole["shells/momenta"] = self._depths, self.momenta
        state.notes["momenta_ages"] = [self._step, self._ages]

    def load(self, state: State) -> None:
        """With other shells, or none, the history starts again."""
        stored = state.whole.get("shells/depths", np.empty(0))
        self.momenta, self._ages = self.momenta[:0], ()
        if stored.shape == self._depths.shape and np.allclose(stored, self._depths, 1e-5, 0):
            self.momenta = state.whole["shells/momenta"][: self._kept]
            step, ages = state.notes["momenta_ages"]
            self._ages = tuple(age * (step / self._step) for age in ages[: self._kept])
