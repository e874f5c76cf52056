"""The map G whose fixed point is the steady flow: one long implicit Euler step.

The fixed point does not depend on the step. With a long one, G is nearly the Stokes solution for the flow's
own convection. Newton's method does not mind that such a step is unstable, nor that the steady flow itself
may be.

An iterate is a vector: u, v and ω at this rank's fluid points, and then the velocity at its nodes of the
openings; and then any coupled fields. A `fraction` scales all convection, and so the Reynolds number.
"""

from typing import Any, NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.convection import convection, kinetic
from parinsefiem.flow.equations import Equations
from parinsefiem.method.solvers.solution import Correction, Solution
from parinsefiem.method.volume.extension import Anchor
from parinsefiem.parallel import krylov

from .features import States, coupling_for, mobility_for


class Sources(NamedTuple):
    """What drives a solve beside its boundary data: R on the slab, and the openings' explicit terms."""

    forcing: Array
    push: Array
    drag: Array
    coupled: Array  # the coupled fields' R


class SteadyMap:
    """All methods that solve or take a norm are collective."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.solver, self._traction = equations, equations.grid_solver, equations.traction
        self._time, self.substep = equations.stage.start, equations.stage.substep
        self.walls = equations.conditions.velocity(self._time)
        self._still = 0 * self.walls
        self.has_openings = bool(self._traction and self._traction.opens)
        # On a wall at rest the right-hand side is known to be zero, which holds its extension down.
        at_rest = (self.walls == 0) & (not (equations.force.stirs or equations.problem.effects.stirs))
        if self._traction:
            at_rest[self._traction.nodes] = False
        at_rest &= ~np.isin(self.solver.local.curve_of, equations.problem.effects.free)
        self._mobility = mobility_for(equations, holds_mean=True)
        self._firmness = at_rest.astype(float)
        # These are powers of two, so that a checkpoint gives back the same bits.
        self._weights = np.array(
            [[1], [1], [2.0 ** np.frexp(self.solver.grid.spacing)[1] / 2]], self.solver.dtype
        )
        self.coupling = coupling_for(equations, float(self._weights[2, 0]))

    def vector(self, solution: Solution) -> Array:
        return self._vector(solution, self.coupling.states_of(solution))

    def _vector(self, solution: Solution, states: States) -> Array:
        on_openings = self._traction.parts(solution.free)[1].view(float) if self._traction else np.empty(0)
        return self.joined(solution.fields, on_openings, states)

    def joined(self, fields: Array, on_openings: Array, states: States) -> Array:
        weighted = (fields[:, self.solver.mask] * self._weights).ravel()
        return np.concatenate([weighted, on_openings, self.coupling.vector(states)], dtype=weighted.dtype)

    def parts(self, x: Array) -> tuple[Array, Array, States]:
        """Return an iterate's fields on the slab, its complex velocity on the openings, and its states."""
        mask = self.solver.mask
        count, end = 3 * int(mask.sum()), len(x) - self.coupling.size
        fields = np.zeros((3, *mask.shape), x.dtype)
        fields[:, mask] = x[:count].reshape(3, -1) / self._weights
        return fields, x[count:end].astype(float).view(complex), self.coupling.states(x[end:])

    def norm(self, x: Array) -> float:
        return krylov.norm(self.solver.world, x)

    def __call__(self, x: Array, fraction: float) -> Solution:
        """Return G(x). Only this sets the answer, so only this is refined against the FMM."""
        equations, time = self.equations, self._time
        sources = self._sources(x, fraction)
        equations.force.add(sources.forcing, {time: 1})
        pressures = self._traction.pressures(time) if self._traction else 0.0
        far_velocity = equations.far_velocity(time)
        far = {"far_velocity": far_velocity, "far_forcing": equations.far_forcing(far_velocity, time)}
        solution = self._solve(sources, self.walls, pressures, refine=True, **far)
        solution = self._mobility.balanced(equations.mean_flow.held(solution, self.walls, time), True)
        self.coupling.solve(sources.coupled, solution)
        return solution

    def response(self, sources: Sources) -> Array:
        """Return the change in G that a change in its sources makes."""
        return self._change(self._solve(sources, self._still, 0.0), sources)

    def rough_response(self, sources: Sources, unmet: Array) -> tuple[Array, Array]:
        """Return the same more cheaply, and what that leaves unmet. See `ModifiedStokes.solve_roughly`."""
        solution, unmet = self.solver.solve_roughly(sources.forcing, *self._conditions(sources, 0.0), unmet)
        return self._change(solution, sources), unmet

    def _change(self, solution: Solution, sources: Sources) -> Array:
        solution = self._mobility.balanced(self.equations.mean_flow.held(solution, self._still, None), False)
        return self._vector(solution, self.coupling.response(sources.coupled))

    def _conditions(self, sources: Sources, pressures: Array | float) -> tuple[Anchor, Correction | None]:
        forcing, push, drag, _ = sources
        correction = self._traction.correcting(push, drag, pressures) if self._traction else None
        return Anchor(forcing, self._still, self._firmness), correction

    def _solve(self, sources: Sources, walls: Array, pressures: Array | float, **options: Any) -> Solution:
        return self.solver.solve(sources.forcing, walls, *self._conditions(sources, pressures), **options)

    def _sources(self, x: Array, fraction: float) -> Sources:
        fields, on_openings, states = self.parts(x)
        forcing = fields[:2] + self.inertia(fraction) * self.substep * convection(fields, fields)
        self.coupling.add_force(forcing, states, is_change=False)
        coupled = self.coupling.right_sides(states, fraction * fields[:2]) if states else np.empty(0)
        push, drag = self.opening_terms(on_openings, fraction)
        return Sources(forcing, push, drag + self.coupling.on_openings(states, is_change=False), coupled)

    def inertia(self, fraction: float) -> float:
        """Return the fraction of the flow's own convection.

        Stokes flow has none, though it may carry other fields.
        """
        return fraction * self.equations.problem.advection

    def opening_terms(self, velocity: Array, fraction: float) -> tuple[Array, Array]:
        """Return the push and the drag on the openings, where the fluid has this velocity."""
        drag = self._traction.drag(velocity, self._time) if self._traction and self.has_openings else velocity
        return self.inertia(fraction) * kinetic(velocity), self.inertia(fraction) * drag


class Linearisation:
    """The derivative of a map's sources at one iterate."""

    def __init__(self, steady_map: SteadyMap, x: Array, fraction: float) -> None:
        self.map, self.fraction = steady_map, fraction
        self.fields, self.on_openings, self.states = steady_map.parts(x)
        self._speed = self._largest(self.on_openings)

    def _largest(self, velocity: Array) -> float:
        if not self.map.has_openings:
            return 1.0
        return float(self.map.solver.world.max(np.abs(velocity).max(initial=0))) or 1.0

    def sources(self, direction: Array) -> Sources:
        """Return their change, for a change in the iterate. Collective."""
        change, shift, states = self.map.parts(direction)
        carried = convection(self.fields, change) + convection(change, self.fields)
        forcing = change[:2] + self.map.inertia(self.fraction) * self.map.substep * carried
        coupling = self.map.coupling
        coupling.add_force(forcing, states, is_change=True)
        coupled = np.empty(0)
        if states:
            coupled = coupling.right_sides(states, self.fraction * self.fields[:2])
            coupled += coupling.carried(self.states, self.fraction * change[:2])
        push, drag = self.opening_terms(shift)
        return Sources(forcing, push, drag + coupling.on_openings(states, is_change=True), coupled)

    def opening_terms(self, shift: Array) -> tuple[Array, Array]:
        """Return the change in the push and the drag, by a difference that is exact for a quadratic.

        Collective.
        """
        small = 1e-6 * self._speed / self._largest(shift)
        ahead = self.map.opening_terms(self.on_openings + small * shift, self.fraction)
        behind = self.map.opening_terms(self.on_openings - small * shift, self.fraction)
        return (ahead[0] - behind[0]) / (2 * small), (ahead[1] - behind[1]) / (2 * small)
