"""A march with explicit convection."""

from collections.abc import Mapping

from parinsefiem.base.undo import Undo
from parinsefiem.flow.convection import RightSide
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.stored_solutions import load_solutions, save_solutions
from parinsefiem.method.solvers.solution import Solution, Stress
from parinsefiem.method.stepping.stepper import Stepper
from parinsefiem.method.stepping.system import Terms
from parinsefiem.method.stepping.tables import March
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.state import State

from .flow import MarchedFlow


class ExplicitFlow(MarchedFlow):
    """It is the `stepping.system.System` of its own stepper."""

    stepper: Stepper[Solution]

    def __init__(self, equations: Equations, march: March, expected: float) -> None:
        super().__init__(equations, march, expected)
        self._set_up_stepped(None)
        self.stepper = Stepper(march, self, equations.at_rest())

    def solve(self, terms: Terms[Solution], sources: Mapping[float, float], time: float) -> Solution:
        right_side = RightSide(terms, self.equations.stage.substep, self.problem.advection)
        solution = self._solve_stage(
            right_side, sources, time, [(term.explicit, term.solution) for term in terms]
        )
        for part in self.stepped:
            part.solve_explicitly(solution, terms, sources, time, self.conditions.solved(time, solution))
        return solution

    def undo(self) -> Undo:
        (undo := Undo()).note(self.solver.equation, "previous")
        undo.note(self.stepper, "steps", "history", "means")
        return undo

    def reaction(self, solution: Solution) -> Stress:
        return solution.stress

    def _reported(self) -> tuple[Solution, Stress]:
        return self.solution, self.stepper.reaction()

    def _save_history(self, state: State, whole: bool) -> None:
        if whole:
            save_solutions(state, self.equations, self.stepper.history, self.stepper.means)
        else:
            state.rows["fields"], state.whole["far"] = self.solution.fields, self.solution.far_fields
            state.keep("free_part", self.solution.free, self.conditions.free)

    def _load_history(self, state: State, whole: bool) -> None:
        if whole:
            self.stepper.history, self.stepper.means = load_solutions(state, self.equations)
        else:
            current = self.solution
            current.fields[:] = state.rows["fields"]
            current.free[:] = state.kept("free_part", self.conditions.free)
            current.far_velocity, current.far_forcing = map(FarField.of, state.whole["far"])
