"""A steady flow on one grid, by Newton's method.

Where Newton's method does not converge at once, the convection is brought in by stages. That is continuation
in the Reynolds number.
"""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.exceptions import DivergedError
from parinsefiem.base.undo import Undo
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.parts import Origin
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.stored_solutions import load_solutions, save_solutions
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.state import State

from .fixed_point import SteadyMap
from .flow import SteadyFlow
from .newton import MOST_TRIES, Goals, Newton

FIRST_REYNOLDS = 100  # up to about which Newton's method converges from Stokes flow
GROWTH = 2.5  # of the Reynolds number, from one stage to the next
STAGE_RESIDUAL = 3e-2  # near enough to a stage's flow to start the next from
MOST_STEPS = 200
LEAST_STRIDE = (
    0.02  # of the Reynolds number reached: a shorter stride means that the branch of solutions ends
)


def _relaxation_time(problem: Problem) -> float:
    """Return how long the slowest motion lasts. Between two openings, only viscosity holds the flux."""
    openings = sum(bool(patch.pressure) for _, patch in problem.patches)
    through = problem.domain.width**2 / problem.viscosity / 4 if openings > 1 and problem.convection else 0
    return max(problem.kind.relaxation_time(problem.viscosity), through)


class NewtonFlow(SteadyFlow):
    """`advance` is one of Newton's steps."""

    def __init__(self, equations: Equations, accuracy: float, reynolds: float, lasting: float = 0) -> None:
        """`reynolds` is a rough one, or whatever stands for it in a flow that its coupled fields drive.

        `lasting` is any time for which the flow's largest eddies are known to last.
        """
        super().__init__(equations)
        solver, problem = equations.solver, equations.problem
        self.newton = Newton(SteadyMap(equations))
        # A motion that outlasts many substeps changes little in one, and so hides behind a small residual.
        self._hidden = max(_relaxation_time(problem), lasting) / equations.stage.substep
        self._goals = Goals.of(accuracy / max(self._hidden, 1), solver.space.options.tolerance)
        # These are fractions of the convection. An unbounded fluid has no Stokes flow to fall back on.
        self._first = min(FIRST_REYNOLDS / reynolds, 1.0)
        self._least = 0.0 if problem.kind.is_bounded else self._first / 30
        self._full = float(problem.convection or problem.effects.stirs)
        self._reached = -1.0  # by the last stage that converged; negative before any has
        self._safe = self.newton.x  # that stage's flow
        self._accuracy = accuracy
        self._uncoupled_error = 0.0  # of what was solved for after the flow

    @property
    def residual(self) -> float:
        return self.newton.residual

    @property
    def leftover(self) -> float:
        kind, solver = self.problem.kind, self.solver
        of_solves = kind.solve_error * kind.solve_growth(1 / solver.alpha) * solver.space.options.tolerance
        of_solves = max(of_solves, kind.far_error(solver.grid))
        return max(super().leftover, self._hidden * self.residual, of_solves, self._uncoupled_error)

    @property
    def fraction(self) -> float:
        return self.newton.fraction

    @property
    def model_points(self) -> int:
        return max(self.newton.step_solver.model_points, 0)

    def direct(self, halt: Callable[[], bool], model_points: int) -> None:
        self.newton.step_solver.halt, self.newton.step_solver.model_points = halt, model_points

    @property
    def solution(self) -> Solution:
        return self.newton.solution

    def begin(self, origin: Origin | None = None) -> None:
        """A flow that is given is tried with all the convection. Otherwise any Stokes flow comes first."""
        newton = self.newton
        newton.map.coupling.begin(self.solution, origin)
        if origin or not isinstance(self.problem.initial, str):
            self._begin_as_given(origin)
            newton.fraction = self._full
        elif stream := self.problem.kind.stream_at(self.time):
            self.solution.fields[:2] = np.reshape([stream.real, stream.imag], (2, 1, 1))
            newton.move_to(newton.map.vector(self.solution))
            newton.fraction = self._first * self._full
        newton.move_to(newton.map.vector(self.solution))

    def advance(self, loads: bool = True) -> None:
        """Raises DivergedError, with the best state that there is, if there is no way on.

        A step that is halted is taken back, so that a restart takes it as an unbroken run does. If it is
        halted again, its work is kept.
        """
        newton, is_again = self.newton, self.is_cut_short
        self.steps_taken -= is_again
        (undo := Undo()).note(self, "_reached", "_safe")
        undo.note(newton, "x", "solution", "residual", "tries", "fraction")
        undo.note(newton.step_solver, "model_points")
        undo.note(newton.solution, "extras")
        undo.note(newton.map.coupling, "uncoupled")
        was_solved = self.converged
        self._take_step()
        self.is_cut_short = (
            not was_solved and newton.step_solver.is_halted() and not (is_again and self.converged)
        )
        if self.is_cut_short and not is_again:
            undo.restore()
            self.converged = False
            self._observe()
            self._measure()

    def _take_step(self) -> None:
        newton = self.newton
        with np.errstate(all="ignore"):
            was_solved = self.converged
            try:
                stuck = not was_solved and not self._iterate()
            except DivergedError:  # of a solve. The state before it is written out
                self._observe()
                self._measure()
                raise
            self.steps_taken += 1
            stuck |= self.steps % MOST_STEPS == 0 and not self.converged
            if stuck and not (newton.fraction == self._full and newton.residual < STAGE_RESIDUAL):
                self._start_stage(max(self._reached, 0.0))
            self._observe()
            self._measure()
            if self.converged and not was_solved:
                self.converged = False  # if the next line raises
                error = newton.map.coupling.finish(self.solution, self._accuracy, newton.step_solver.halt)
                self.converged, self._uncoupled_error = error is not None, error or 0.0
                self._measure_parts()
        if stuck:
            raise DivergedError(
                f"No steady flow was found. The best state is at {newton.fraction:.0%} of the Reynolds "
                f"number, with a residual of {newton.residual:.1e}."
            )

    def _start_stage(self, fraction: float) -> None:
        self.newton.fraction, self.newton.tries = fraction, 0
        self.newton.move_to(self._safe)

    def _iterate(self) -> bool:
        """Take one step, and choose the stage of the next. Returns whether there is a next."""
        newton = self.newton
        is_last = newton.fraction == self._full
        goal = self._goals.target if is_last else STAGE_RESIDUAL
        improved = newton.residual <= goal or newton.step(goal)
        if newton.residual <= goal or (is_last and not improved and newton.residual < self._goals.floor):
            self._reached, self._safe, self.converged = newton.fraction, newton.x, is_last
            fraction = min(GROWTH * newton.fraction or self._first, 1.0)
            fraction = 1.0 if fraction > 0.8 else fraction
        elif newton.step_solver.is_halted() or (improved and newton.tries < MOST_TRIES):
            return True
        elif self._reached < 0:
            if newton.fraction <= self._least:
                return False
            fraction = self._least
        else:
            fraction = self._reached + (newton.fraction - self._reached) / 3
            if fraction - self._reached < LEAST_STRIDE * max(self._reached, self._first / 10):
                return False
        if not self.converged:
            self._start_stage(fraction)
        return True

    @property
    def _on_openings(self) -> Share:
        traction = self.equations.traction
        return traction.opening if traction else self.conditions.free

    def save(self, state: State) -> None:
        newton = self.newton
        state.notes |= {"step": self.steps, "time": self.time}
        save_solutions(state, self.equations, [self.solution], [])
        for part in self.parts:
            part.save_solutions(state, [self.solution])
        self._save_parts(state)
        state.notes["newton"] = {
            "share": newton.fraction,
            "reached": self._reached,
            "tries": newton.tries,
            "residual": newton.residual,
            "converged": self.converged,
            "cut_short": self.is_cut_short,
            "model_points": newton.step_solver.model_points,
        }
        for name, x in (("newton/iterate", newton.x), ("newton/safe", self._safe)):
            state.rows[name], velocity, states = newton.map.parts(x)
            newton.map.coupling.save(state, name, states)
            state.keep(f"{name}_opening", velocity.view(float), self._on_openings)

    def load(self, state: State) -> None:
        newton, notes = self.newton, state.notes["newton"]
        self.steps_taken = state.notes["step"]
        newton.solution = load_solutions(state, self.equations)[0][0]
        for part in self.parts:
            part.load_solutions(state, [newton.solution])
        newton.map.coupling.resume(newton.solution)
        self._load_parts(state)
        newton.fraction, newton.tries, newton.residual = notes["share"], notes["tries"], notes["residual"]
        newton.step_solver.model_points = notes.get("model_points", 0)
        newton.x, self._safe = (
            newton.map.joined(
                state.rows[name],
                state.kept(f"{name}_opening", self._on_openings),
                newton.map.coupling.loaded(state, name),
            )
            for name in ("newton/iterate", "newton/safe")
        )
        self._reached, self.is_cut_short = notes["reached"], notes.get("cut_short", False)
        self.converged = (
            notes["converged"] and newton.residual < self._goals.floor
        )  # a restart may ask for more

    def still_holds(self) -> bool:
        newton = self.newton
        stored = newton.residual, newton.solution
        newton.move_to(newton.x)
        if newton.residual < max(2 * stored[0], self._goals.floor):
            newton.residual, newton.solution = stored
            return True
        self.converged, newton.tries = False, 0
        return False
