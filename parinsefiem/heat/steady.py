"""The scalars of a steady flow. The buoyant ones are in Newton's iterate, and the others are solved after it.

For each buoyant one, an iterate has T at this rank's points of the fluid, and then its two derivatives.
"""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.parts import Origin
from parinsefiem.flow.steady.features import Coupling, FieldModel, States, SteadyFeature
from parinsefiem.flow.steady.model_grid import ModelGrid
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.parallel.state import State

from . import scalar_state
from .developed import DevelopedMap, DevelopedScalar
from .diffusion.solution import ScalarSolution
from .equations import part_of, scalars_in, set_scalars
from .passive import PassiveScalar
from .scalar_equation import ScalarEquation
from .steady_map import ScalarMap
from .steady_model import ScalarModel


def _first_guess(equation: ScalarEquation, time: float, origin: Origin | None) -> ScalarSolution:
    """A start that lies wholly beyond a scalar's data, as a default of 0 may, gives way to their middle."""
    guess = scalar_state.initial(equation, time, origin)
    (low, high), (least, most) = equation.extremes(guess), equation.scalar.extent
    return equation.at_rest() if not origin and (high < least or low > most) else guess


class SteadyScalars(Coupling):
    """`maps` has every scalar's. A vector of right-hand sides has each buoyant one's in turn."""

    def __init__(self, equations: Equations, slope_weight: float) -> None:
        self._equations, self._scalars = equations, part_of(equations)
        self._mask, self._substep = equations.solver.mask, equations.stage.substep
        # They make a speed of each scalar. As powers of two, they give a checkpoint's bits back.
        weights = (2.0 ** np.frexp(self._scalars.stages.speeds)[1]).tolist()
        self.uncoupled = scalars_in(equations.at_rest())
        self.maps = [
            (DevelopedMap if equation.scalar.developed in ("rise", "decay") else ScalarMap)(
                equation, equations.stage.start
            )
            for equation in self._scalars.equations
        ]
        self.numbers = list(self._scalars.buoyancies)
        self._buoyant = [self.maps[k] for k in self.numbers]
        self._weights = [(weights[k], weights[k] * slope_weight) for k in self.numbers]
        self._lengths = [3 * scalar.size for scalar in self._buoyant]
        self.size, self.sources = sum(self._lengths), sum(scalar.size for scalar in self._buoyant)

    def begin(self, solution: Solution, origin: Origin | None) -> None:
        time = self._equations.stage.start
        set_scalars(solution, (_first_guess(equation, time, origin) for equation in self._scalars.equations))
        self.resume(solution)

    def resume(self, solution: Solution) -> None:
        self.uncoupled = scalars_in(solution)

    def states_of(self, solution: Solution) -> States:
        return [scalars_in(solution)[k] for k in self.numbers]

    def vector(self, states: States) -> Array:
        parts = [np.empty(0)]
        for state, (weight, of_slope) in zip(states, self._weights):
            parts += [
                weight * state.fields[0][0, self._mask],
                of_slope * state.fields[0][1:, self._mask].ravel(),
            ]
        return np.concatenate(parts)

    def states(self, vector: Array) -> list[ScalarSolution]:
        """They have only the fields that a `vector` holds."""
        states = []
        for scalar, part, (weight, of_slope) in zip(
            self._buoyant, np.split(vector, np.cumsum(self._lengths, dtype=int)), self._weights
        ):
            states.append(state := scalar.equation.at_rest())
            state.fields[0][0, self._mask] = part[: scalar.size] / weight
            state.fields[0][1:, self._mask] = part[scalar.size :].reshape(2, -1) / of_slope
        return states

    def add_force(self, forcing: Array, states: States, is_change: bool) -> None:
        for k, state in zip(self.numbers, states):
            self._scalars.buoyancies[k].add(forcing, state.fields[0][0], self._substep, is_change)

    def on_openings(self, states: States, is_change: bool) -> Array | float:
        traction, ducts = self._equations.traction, self._scalars.ducts
        if not (traction and ducts):
            return 0.0
        weight = ducts.borne(lambda force: self.add_force(force, states, is_change))
        return traction.pressing(weight / self._substep)

    def right_sides(self, states: States, velocity: Array) -> Array:
        return np.concatenate(
            [np.empty(0), *(m.right_side(state, velocity) for m, state in zip(self._buoyant, states))]
        )

    def carried(self, states: States, velocity: Array) -> Array:
        return np.concatenate(
            [np.empty(0), *(m.carried(velocity, s.fields[0]) for m, s in zip(self._buoyant, states))]
        )

    def _split(self, right_sides: Array) -> list[Array]:
        return np.split(right_sides, np.cumsum([scalar.size for scalar in self._buoyant], dtype=int))[:-1]

    def solve(self, right_sides: Array, solution: Solution) -> None:
        scalars = list(self.uncoupled)
        if self.numbers:
            walls = self._equations.conditions.solved(self._equations.stage.start, solution)
            for k, part in zip(self.numbers, self._split(right_sides)):
                scalars[k] = self.maps[k].solve(part, self._scalars.speeds_in(walls))
        set_scalars(solution, scalars)

    def response(self, right_sides: Array) -> States:
        return [scalar.response(part) for scalar, part in zip(self._buoyant, self._split(right_sides))]

    def finish(self, solution: Solution, accuracy: float, halt: Callable[[], bool]) -> float | None:
        largest = 0.0
        for k in (k for k in range(len(self.maps)) if k not in self.numbers):
            kind = DevelopedScalar if isinstance(self.maps[k], DevelopedMap) else PassiveScalar
            passive = kind(self.maps[k], solution.fields, self._scalars.entering)
            scalars = list(scalars_in(solution))
            scalars[k], error = passive.solve(scalars[k], accuracy / 300, accuracy / 10, halt)
            set_scalars(solution, scalars)
            self.resume(solution)
            if error is None:
                return None
            largest = max(largest, error)
        self.resume(solution)
        return largest

    def save(self, state: State, name: str, states: States) -> None:
        for k, scalar in zip(self.numbers, states):
            scalar_state.save(self.maps[k].equation, state, f"{name}_scalar{k}", scalar)

    def loaded(self, state: State, name: str) -> States:
        return [scalar_state.loaded(self.maps[k].equation, state, f"{name}_scalar{k}") for k in self.numbers]

    def models(self, grid: ModelGrid) -> list[FieldModel]:
        return [ScalarModel(scalar.equation, grid) for scalar in self._buoyant]

    def gradients(self, states: States) -> list[Array]:
        return [state.fields[0][1:] for state in states]

    def in_fluid(self, right_sides: Array) -> list[Array]:
        return [scalar.spread(part) for scalar, part in zip(self._buoyant, self._split(right_sides))]

    def from_fluid(self, fields: Array) -> Array:
        return fields[:, self._mask].ravel()


class HeatSteady(SteadyFeature):
    def coupling(self, equations: Equations, slope_weight: float) -> Coupling:
        return SteadyScalars(equations, slope_weight)


FEATURE = HeatSteady()
