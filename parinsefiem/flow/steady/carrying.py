"""A steady Stokes flow from the boundary alone, which carries fields on the grid that do not push it."""

from collections.abc import Callable

from parinsefiem.flow.equations import Equations
from parinsefiem.flow.parts import Origin
from parinsefiem.parallel.state import State

from .features import coupling_for
from .stokes_flow import StokesFlow


class CarryingFlow(StokesFlow):
    """One `advance` solves the flow, and then those fields. Another goes on with them if that was halted."""

    def __init__(self, equations: Equations, accuracy: float) -> None:
        super().__init__(equations)
        self._coupling, self._accuracy, self._error = coupling_for(equations, 1), accuracy, 0.0
        self._halt: Callable[[], bool] = lambda: False

    @property
    def leftover(self) -> float:
        return max(super().leftover, self._error)

    def direct(self, halt: Callable[[], bool], model_points: int) -> None:
        self._halt = halt

    def _solve_flow(self) -> None:
        super()._solve_flow()
        self._evaluate()

    def begin(self, origin: Origin | None = None) -> None:
        self._solve_flow()
        self._coupling.begin(self.solution, origin)

    def _solve(self) -> None:
        self._observe()
        self._measure()
        error = self._coupling.finish(self.solution, self._accuracy, self._halt)
        self.converged, self.is_cut_short, self._error = error is not None, error is None, error or 0.0
        self._measure_parts()

    def advance(self, loads: bool = True) -> None:
        self.steps_taken -= self.is_cut_short
        super().advance(loads)

    def save(self, state: State) -> None:
        state.notes |= {"step": self.steps, "time": self.time, "carried": [self.converged, self._error]}
        for part in self.parts:
            part.save_solutions(state, [self.solution])
        self._save_parts(state)

    def load(self, state: State) -> None:
        self.steps_taken, (self.converged, self._error) = state.notes["step"], state.notes["carried"]
        self.is_cut_short = not self.converged
        self._solve_flow()
        for part in self.parts:
            part.load_solutions(state, [self.solution])
        self._coupling.resume(self.solution)
        self._observe()
        self._measure()
