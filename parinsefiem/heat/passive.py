"""The steady state of a scalar that does not act on the flow. It is linear, and is solved after the flow."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import DivergedError
from parinsefiem.flow.steady.model_grid import ModelGrid, factored
from parinsefiem.parallel import krylov
from parinsefiem.parallel.memory import memory_per_rank

from .diffusion.solution import ScalarSolution
from .steady_map import ScalarMap
from .steady_model import ScalarModel

MODEL_POINTS = 600_000
MOST_KRYLOV, MOST_CYCLES = 200, 12


class PassiveScalar:
    """Making one and `solve` are collective."""

    leak = 0.0  # of the model, per substep

    def __init__(self, scalar_map: ScalarMap, velocity: Array, entering: Array) -> None:
        self._map, self._velocity, self._entering = scalar_map, velocity, entering
        self._equation, self._world = scalar_map.equation, scalar_map.equation.solver.world
        self._grid = ModelGrid(self._equation.solver, MODEL_POINTS)
        self._model, self._is_factored = ScalarModel(self._equation, self._grid), False

    def _factor(self) -> None:
        """The conditions must be those of a solve with this flow."""
        velocity = self._grid.restricted(self._velocity[:2]).reshape(2, -1)

        def factor() -> None:
            matrix, self._answer = self._model.linearised(velocity)
            if not (factors := factored(matrix + self.leak * sparse.eye_array(matrix.shape[0]))):
                raise self._failure("nothing sets its level")
            self._factors = factors

        self._world.on_root(factor)
        self._is_factored = True

    def _failure(self, why: str) -> DivergedError:
        return DivergedError(f"No steady state of the scalar {self._equation.scalar.name} was found: {why}.")

    def _inverse(self, defect: Array) -> Array:
        """Return the model's unknowns for a flat defect. Only rank 0 can."""
        return self._factors.solve(self._model.tests @ defect)

    def _answer_to(self, delta: Array) -> Array:
        return self._answer @ delta

    def _modelled(self, defect: Array, read: Callable[[Array], Array]) -> Array:
        coarse = self._grid.restricted(self._map.spread(defect)).ravel()
        return self._world.on_root(lambda: read(self._inverse(coarse)))

    def _corrected(self, defect: Array) -> Array:
        extra = self._grid.prolonged(self._modelled(defect, self._answer_to))
        change = defect.copy()
        change[: self._map.in_fluid] += extra[0][self._equation.solver.mask]
        return change

    def _error(self, defect: Array) -> float:
        """Return about the largest error in the scalar that this defect stands for."""
        on_walls = self._world.max(np.abs(defect[self._map.in_fluid :]).max(initial=0))
        return float(self._modelled(defect, lambda delta: np.abs(delta).max()) + on_walls)

    def _product(self, defect: Array) -> Array:
        change = self._corrected(defect)
        return change - self._map.right_side(self._map.response(change), self._velocity)

    def solve(
        self, guess: ScalarSolution, target: float, floor: float, halt: Callable[[], bool]
    ) -> tuple[ScalarSolution, float | None]:
        """Return the solution and its error over its range, which is None if the work was halted.

        That error is brought below the `target`, or else below the `floor`.
        """
        solution, _, error = self._converged(self._map.right_side(guess, self._velocity), target, floor, halt)
        return solution, error

    def _converged(
        self, right_side: Array, target: float, floor: float, halt: Callable[[], bool]
    ) -> tuple[ScalarSolution, Array, float | None]:
        """Also return the right-hand side that gave the solution."""
        world, before = self._world, np.inf
        most = int(np.clip(memory_per_rank(world) / 32 / max(world.collect(self._map.size)), 30, MOST_KRYLOV))
        for _ in range(MOST_CYCLES):
            solution = self._map.solve(right_side, self._entering)
            if not self._is_factored:
                self._factor()
            defect = self._map.right_side(solution, self._velocity) - right_side
            error = self._error(defect) / self._equation.size(solution)
            if error <= target or (error <= floor and error > before / 2):
                return solution, right_side, error
            if any(world.collect(halt())):
                return solution, right_side, None
            reduction, before = float(np.clip(target / error / 3, 1e-9, 0.1)), error
            right_side = right_side + self._corrected(
                krylov.gmres(world, self._product, defect, reduction, most, halt)[0]
            )
        raise self._failure(f"its error stalled at {error:.1e} of its range")
