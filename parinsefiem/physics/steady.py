"""Steady flow, by Newton's method around the solve.

One implicit Euler step is a map G, whose fixed point does not depend on the step. With a long one, G is
nearly the Stokes solution for the flow's own convection, and GMRES needs few solves for each of Newton's
steps. Newton does not mind that such a step is unstable, nor that the steady flow itself may be.

Where Newton does not converge at once, the convection is brought in by stages: the `share` of it is that of
the Reynolds number.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DivergedError
from ..parallel import krylov
from ..parallel.memory import memory_per_rank
from ..parallel.state import State
from ..stepping.combine import kinetic
from ..stokes import Solution
from ..volume.extension import Anchor
from ..volume.graded import GradedPotential
from .flow import Flow, Origin
from .low_order import GIVEN, OPEN, SLIP, LowOrderModel

FIRST_REYNOLDS = 100  # up to about which Newton converges from Stokes flow
GROWTH = 2.5  # of the share, from one stage to the next
STAGE_RESIDUAL = 3e-2  # near enough to a stage's flow to start the next from
FORCING = 0.03  # the share of the residual that GMRES may leave: each of its starts is slow, so few are best
MOST_IN_A_STAGE, MOST_STEPS, MOST_KRYLOV = 12, 200, 600
OSEEN_REACH = 15  # of the preconditioner, in the size of the bodies: from 4 to 30 it hardly matters
LEAST_STRIDE = 0.02  # of the share reached: a shorter stride means that the branch of solutions ends
SLOW, SLOW_WITH_MODEL = 20, 40  # solves in a Newton step, from which a model pays; and a larger one
NEAR_ENOUGH = 2  # times the residual that was asked of GMRES
FIRST_MODEL_POINTS, MODEL_GROWTH, MOST_MODEL_POINTS = 12_000, 3, 108_000
LOOSEST = 0.3  # of the reductions that GMRES is asked for


@dataclass
class Progress:
    share: float = 0.0  # of the convection, in this stage
    reached: float = -1.0  # the share of the last stage that converged; negative before Stokes flow has
    tries: int = 0  # Newton's steps in this stage
    residual: float = 1.0  # of G(x) − x, relative to the flow
    converged: bool = False
    model_points: int = 0  # of the low-order model; zero before it is needed, and negative if it failed


class Sources(NamedTuple):
    """What drives a solve that has no boundary data: R on the slab, and the openings' explicit terms."""

    forcing: Array
    push: Array
    drag: Array


class SteadyFlow(Flow):
    """`advance` is one of Newton's steps. `halt` is asked often, and cuts that step short if it is true."""

    marches = False

    def aim(self, accuracy: float, reynolds: float) -> None:
        """Before anything else. `reynolds` is a rough one."""
        solver, self.progress = self.solver, Progress()
        self.halt: Callable[[], bool] = lambda: False
        self._model: LowOrderModel | None = None
        self._first = min(FIRST_REYNOLDS / reynolds, 1.0)
        self._least = self._first / 30 if self.problem.stream else 0.0  # an open stream has no Stokes flow
        self._full = float(self.problem.convection)
        self._target = min(accuracy / 100, max(100 * solver.space.options.tolerance, 1e-6))
        self._floor = accuracy / 10  # rounding may keep the residual above the target, but not above this
        self._trial: complex | None = None  # a uniform force that takes the place of all the data
        self._walls = self.conditions.velocity(self.stepper.time)
        # On a wall at rest the right-hand side is known to be zero, which holds its extension down.
        at_rest = (self._walls == 0) & (not self.force.stirs)
        at_rest[self._free.nodes if self._free else []] = False
        self._firmness = at_rest.astype(float)
        self._still, self._opens = 0 * self._walls, bool(self._free and self._free.opens)
        self._opening = self._free.opening if self._free else self.conditions.free
        # Powers of two, so that a checkpoint gives back the same bits.
        self._weights = np.array([[1], [1], [2.0 ** np.frexp(solver.grid.spacing)[1] / 2]], solver.dtype)
        self._x = self._safe = self._vector(self.stepper.current)
        room = memory_per_rank(solver.world) / 4 / max(solver.world.collect(self._x.nbytes))
        self._krylov = int(np.clip(room, 30, MOST_KRYLOV))

    def _vector(self, solution: Solution) -> Array:
        """u, v and ω at this rank's fluid points, and then the velocity at its nodes of the openings."""
        opening = self._free.parts(solution.free)[1].view(float) if self._free else np.empty(0)
        return self._joined(solution.fields, opening)

    def _joined(self, fields: Array, rest: Array) -> Array:
        weighted = (fields[:, self.solver.mask] * self._weights).ravel()
        return np.concatenate([weighted, rest], dtype=weighted.dtype)

    def _parts(self, x: Array) -> tuple[Array, Array]:
        mask, count = self.solver.mask, 3 * int(self.solver.mask.sum())
        fields = np.zeros((3, *mask.shape), x.dtype)
        fields[:, mask] = x[:count].reshape(3, -1) / self._weights
        return fields, x[count:].astype(float).view(complex)

    def _solved(
        self,
        forcing: Array,
        walls: Array,
        explicit: tuple[Array, Array],
        pressures: Array | float,
        polish: bool,
    ) -> Solution:
        """Only G itself is polished, and only it has a stream or a drive."""
        time, amend = self.stepper.time, self._free.amending(*explicit, pressures) if self._free else None
        far = np.tile(self.far_at(time) * polish, (2, 1))
        if self.drive and polish:
            far[1] = self._driving(self._trial or self.force.uniform(time))
        solution = self.solver.solve(
            forcing, walls, Anchor(forcing, self._still, self._firmness), amend, polish, far
        )
        if self.drive and self.problem.mean_velocity and not self._trial:
            return self.drive.held(solution, walls, self.problem.mean_at(time) * polish)
        return solution

    def _explicit(self, opening: Array) -> tuple[Array, Array]:
        """The push and the drag on the openings."""
        drag = self._free.drag(opening, self.stepper.time) if self._free and self._opens else opening
        return self.progress.share * kinetic(opening), self.progress.share * drag

    def _mapped(self, x: Array) -> tuple[Solution, float]:
        """G(x), and the residual's norm. Only this sets the answer, so only this is polished."""
        (fields, opening), time = self._parts(x), self.stepper.time
        forcing = fields[:2] + self.progress.share * self.march.substep * _convection(fields, fields)
        if not self._trial:
            self.force.add(forcing, {time: 1})
        pressures = self._free.pressures(time) if self._free else 0.0
        solution = self._solved(
            forcing,
            self._still if self._trial else self._walls,
            self._explicit(opening),
            pressures,
            polish=True,
        )
        return solution, krylov.norm(self.solver.world, self._vector(solution) - x)

    def _linearised(self) -> Callable[[Array], Sources]:
        """From a change in the iterate to that in a solve's sources.

        The openings' terms are differenced, which is exact for a quadratic.
        """
        fields, weight = self._parts(self._x)[0], self.progress.share * self.march.substep
        on_openings = self._linearised_openings()

        def sources(direction: Array) -> Sources:
            change, shift = self._parts(direction)
            forcing = change[:2] + weight * (_convection(fields, change) + _convection(change, fields))
            return Sources(forcing, *on_openings(shift))

        return sources

    def _linearised_openings(self) -> Callable[[Array], tuple[Array, Array]]:
        opening = self._parts(self._x)[1]

        def largest(velocity: Array) -> float:
            return float(self._opens and self.solver.world.max(np.abs(velocity).max(initial=0))) or 1.0

        speed = largest(opening)

        def terms(shift: Array) -> tuple[Array, Array]:
            small = 1e-6 * speed / largest(shift)
            ahead, behind = self._explicit(opening + small * shift), self._explicit(opening - small * shift)
            push, drag = ((a - b) / (2 * small) for a, b in zip(ahead, behind))
            return push, drag

        return terms

    def _response_to(self, sources: Sources) -> Array:
        forcing, push, drag = sources
        return self._vector(self._solved(forcing, self._still, (push, drag), 0.0, polish=False))

    def _plain_step(self, miss: Array, reduction: float, most: int) -> tuple[Array, float]:
        """Newton's step, and its linear residual over the one that was asked for."""
        sources, guide = self._linearised(), self._preconditioner()

        def product(direction: Array) -> Array:
            guided = guide(direction)
            return guided - self._response_to(sources(guided))

        step, excess = krylov.gmres(self.solver.world, product, miss, reduction, most, self.halt)
        return guide(step), excess

    def _modelled_step(self, miss: Array, reduction: float) -> tuple[Array, float]:
        """The same, with the low-order model as a left preconditioner.

        The step is the miss, plus a solve's response to some sources. GMRES's vectors hold such a response,
        and then its sources. So the model's correction rides on the one solve that a product needs.
        """
        world, mask, count = self.solver.world, self.solver.mask, len(miss)
        if not (self._model and self._model.points == self.progress.model_points):
            conditions = np.full(len(self.solver.boundary.points), GIVEN)
            for k, patch in self.problem.patches:
                if patch.free:
                    conditions[self.problem.nodes_on(self.solver.boundary, k, patch)] = (
                        SLIP if patch.slip else OPEN
                    )
            self._model = LowOrderModel(
                self.solver, self.march.substep, conditions, self.progress.model_points
            )
            self._open_nodes = self.solver.local.nodes.within(np.flatnonzero(conditions == OPEN))
        model, (part, nodes), (fields, opening) = self._model, self._open_nodes, self._parts(self._x)
        if not model.linearise(fields, part.whole(opening), self.progress.share):
            return 0 * miss, np.inf
        sources, on_openings, normals = (
            self._linearised(),
            self._linearised_openings(),
            self.solver.local.normals[nodes],
        )

        def corrected(response: Array, earlier: Array) -> Array:
            forcing, push, drag = sources(response)
            defect, places = forcing.copy(), len(normals)
            defect[:, mask] -= earlier[3 * places :].reshape(2, -1)
            traction = (push - earlier[:places]) * normals + drag - earlier[places : 3 * places].view(complex)
            extra, velocity = model.correction(defect, part.whole(traction) if self._opens else traction)
            extra_push, extra_drag = on_openings(part.own(velocity))
            forcing, push, drag = forcing + extra, push + extra_push, drag + extra_drag
            packed = push, drag.view(float), forcing[:, mask].ravel()
            return np.concatenate([self._response_to(Sources(forcing, push, drag)), *packed])

        def shortfall(found: Array) -> float:
            left = self._response_to(sources(miss + found[:count])) - found[:count]
            return krylov.norm(world, left) / allowed

        first = corrected(miss, np.zeros(3 * len(normals) + 2 * mask.sum()))
        allowed = reduction * krylov.norm(world, miss)
        found, excess = krylov.gmres(
            world,
            lambda vector: vector - corrected(vector[:count], vector[count:]),
            first,
            min(allowed / krylov.norm(world, first[:count]), LOOSEST),
            self._krylov * 3 // 5,
            self.halt,
            count,
            shortfall,
        )
        return miss + found[:count], excess

    def _step_for(self, miss: Array, reduction: float) -> Array:
        """The model is taken up, and then enlarged, when GMRES has cost more than its factors would."""
        progress, before = self.progress, self.solver.solves
        if progress.model_points > 0 and progress.share:
            step, excess = self._modelled_step(miss, reduction)
            if excess <= 1 or any(self.solver.world.collect(self.halt())):
                if self.solver.solves - before > SLOW_WITH_MODEL:
                    progress.model_points = min(MODEL_GROWTH * progress.model_points, MOST_MODEL_POINTS)
                return step
            progress.model_points = -1
        # The model lacks the turn of a row's wake, an error in which hardly shows in the residual.
        is_trial = progress.model_points == 0 and progress.share and not self.problem.domain.cell.is_row
        step, excess = self._plain_step(miss, reduction, SLOW if is_trial else self._krylov)
        if is_trial and excess > NEAR_ENOUGH and not any(self.solver.world.collect(self.halt())):
            progress.model_points = FIRST_MODEL_POINTS
            return self._step_for(miss, reduction)
        return step

    def _preconditioner(self) -> Callable[[Array], Array]:
        """Only an open stream needs one."""
        potential, stream = self.solver.potential, self.problem.stream_at(self.stepper.time)
        if not isinstance(potential, GradedPotential):
            return lambda x: x
        drift, (low, high) = self.progress.share * self.march.substep * stream, self.problem.domain.box
        inverse = potential.against(
            drift, OSEEN_REACH * max(abs(high - low), self.problem.viscosity / abs(stream))
        )
        return lambda x: self._joined(inverse(self._parts(x)[0]), np.empty(0))

    def _move_to(self, x: Array, mapped: tuple[Solution, float] | None = None) -> None:
        solution, miss = mapped or self._mapped(x)
        self._x, self.stepper.history = x, [solution]
        size = max(krylov.norm(self.solver.world, part) for part in (x, self._vector(solution)))
        self.progress.residual = miss / size if miss else 0.0

    def begin(self, origin: Origin | None = None) -> None:
        """A flow that is given is tried with all the convection. Else any Stokes flow comes first."""
        if origin or not isinstance(self.problem.initial, str):
            super().begin(origin)
            self.progress.share = self._full
        elif stream := self.problem.stream_at(self.stepper.time):
            self.stepper.current.fields[:2] = np.reshape([stream.real, stream.imag], (2, 1, 1))
            self._move_to(self._vector(self.stepper.current))
            self.progress.share = self._first * self._full
        self._move_to(self._vector(self.stepper.current))

    def advance(self, loads: bool = True) -> None:
        """Raises DivergedError, with the best state that there is, if there is no way on."""
        progress = self.progress
        with np.errstate(all="ignore"):
            stuck = not progress.converged and not self._iterate()
            self.stepper.steps += 1
            stuck |= self.stepper.steps % MOST_STEPS == 0 and not progress.converged
            if stuck and not (progress.share == self._full and progress.residual < STAGE_RESIDUAL):
                progress.share, progress.tries = max(progress.reached, 0.0), 0
                self._move_to(self._safe)
            self.observe()
            self.measure()
        if stuck:
            raise DivergedError(
                f"No steady flow was found. The best state is at {progress.share:.0%} of the Reynolds "
                f"number, with a residual of {progress.residual:.1e}."
            )

    def _iterate(self) -> bool:
        """One step, and the choice of the next. Returns whether there is one."""
        progress, last = self.progress, self.progress.share == self._full
        goal = self._target if last else STAGE_RESIDUAL
        improved = progress.residual <= goal or self._newton(goal)
        if progress.residual <= goal or (last and not improved and progress.residual < self._floor):
            progress.reached, progress.converged, self._safe = progress.share, last, self._x
            share = min(GROWTH * progress.share or self._first, 1.0)
            share = 1.0 if share > 0.8 else share
        elif any(self.solver.world.collect(self.halt())) or (improved and progress.tries < MOST_IN_A_STAGE):
            return True
        elif progress.reached < 0:
            if progress.share <= self._least:
                return False
            share = self._least
        else:
            share = progress.reached + (progress.share - progress.reached) / 3
            if share - progress.reached < LEAST_STRIDE * max(progress.reached, self._first / 10):
                return False
        if not progress.converged:
            progress.share, progress.tries = share, 0
            self._move_to(self._safe)
        return True

    def _newton(self, goal: float) -> bool:
        """Returns whether the residual fell."""
        world, progress = self.solver.world, self.progress
        miss = self._vector(self.stepper.current) - self._x
        # Stokes flow is linear, so GMRES may go all the way; but not below what rounding lets it see.
        reduction = max(
            min(FORCING, progress.residual) if progress.share else 0, goal / progress.residual / 2
        )
        reduction = max(reduction, 1e-8)
        step = self._step_for(miss, reduction)
        before, progress.tries = krylov.norm(world, miss), progress.tries + 1
        for length in (1.0, 0.5, 0.25):
            mapped = self._mapped(x := self._x + length * step)
            if mapped[1] < (1 - length / 10) * before:
                self._move_to(x, mapped)
                return True
        return False

    @cached_property
    def permeability(self) -> Array | None:
        """Of Stokes flow through a cell's bodies: viscosity times the mean velocity for a unit
        force, (2, 2).
        """
        problem, now = self.problem, self.stepper.current
        if not self.drive or problem.convection or not problem.walls:
            return None
        force, mean = problem.viscosity * now.stress.far[0], self.drive.mean(now, self._walls)
        if (
            not (force and self.progress.converged)
            or self.force.stirs
            or self.solver.local.totals(self._walls).speed
        ):  # else it is one of the two
            force, mean = 1 + 0j, self._driven_by(1)
        forces, means = (
            np.array(pair)[:, None].view(float)
            for pair in ([force, 1j * force], [mean, self._driven_by(1j * force)])
        )
        return problem.viscosity * np.linalg.solve(forces, means).T

    def _driven_by(self, force: complex) -> complex:
        """The mean velocity that a uniform force gives past walls at rest. The state stays as it is."""
        assert self.drive
        kept = self._x, self.progress, self.stepper.history, self.halt, self.solver.equation.previous
        self._trial, self.progress, self.halt = force, Progress(), lambda: False
        self._move_to(0 * self._x)
        while (
            self.progress.residual > self._target
            and self.progress.tries < MOST_IN_A_STAGE
            and self._newton(self._target)
        ):
            pass
        mean, residual, self._trial = self.drive.mean(self.stepper.current, 0.0), self.progress.residual, None
        self._x, self.progress, self.stepper.history, self.halt, self.solver.equation.previous = kept
        if not residual <= max(self._floor, self._target):
            raise DivergedError(f"The solve for the permeability stalled at a residual of {residual:.1e}.")
        return mean

    def save(self, state: State) -> None:
        super().save(state)
        state.notes["newton"] = asdict(self.progress)
        for name, x in (("newton/iterate", self._x), ("newton/safe", self._safe)):
            state.rows[name], opening = self._parts(x)
            state.keep(f"{name}_opening", opening.view(float), self._opening)

    def load(self, state: State) -> None:
        super().load(state)
        self.progress = Progress(**state.notes["newton"])

        def vector(name: str) -> Array:
            return self._joined(state.rows[name], state.kept(f"{name}_opening", self._opening))

        self._x, self._safe = vector("newton/iterate"), vector("newton/safe")
        # A restart may ask for more.
        self.progress.converged &= self.progress.residual < self._floor

    def still_holds(self) -> bool:
        """Whether a stored state solves the equations as well as it did.

        If not, Newton's steps go on from it.
        """
        progress, stored, history = self.progress, self.progress.residual, self.stepper.history
        self._move_to(self._x)
        if progress.residual < max(2 * stored, self._floor):
            progress.residual, self.stepper.history = stored, history
            return True
        progress.converged, progress.tries = False, 0
        return False


def _convection(carrier: Array, spinning: Array) -> Array:
    """u × ω, of the first's velocity and the second's vorticity."""
    return np.array([carrier[1] * spinning[2], -carrier[0] * spinning[2]])
