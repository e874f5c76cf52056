"""The total of a scalar that is sealed in. It must stay what it was at the start of a march."""

from collections.abc import Iterable

import numpy as np

from parinsefiem.flow.problem import Problem
from parinsefiem.method.solvers.integrals import over_fluid
from parinsefiem.parallel.state import State

from .diffusion.solution import ScalarSolution
from .scalar_equation import ScalarEquation
from .walls import Passages


def _total(equation: ScalarEquation, solution: ScalarSolution) -> float:
    """Return the integral over the fluid of a scalar less its reference."""
    return float(over_fluid(equation.solver.volume, equation.regions[0].extended(solution.fields[0]))[0])


def _with_solids(problem: Problem, equation: ScalarEquation, solution: ScalarSolution) -> list[float]:
    """Return the total and the `content` of the fluid and the solids, over the fluid's capacity."""
    scalar, pieces = equation.scalar, equation.solids.pieces
    totals = [
        _total(equation, solution),
        *(p.integral(s) for p, s in zip(pieces, equation.in_solids(solution))),
    ]
    capacities = (
        np.array([scalar.fluid.capacity, *(p.material.capacity for p in pieces)]) / scalar.fluid.capacity
    )
    volumes = np.array([problem.domain.volume, *(piece.piece.domain.volume for piece in pieces)])
    total = float(capacities @ totals)
    uneven = float(capacities @ np.abs(totals - volumes * total / (capacities @ volumes)))
    return [total, max(content(problem, equation, solution), uneven)]


def content(problem: Problem, equation: ScalarEquation, solution: ScalarSolution) -> float:
    """Return how much of a scalar there is in a bounded fluid, whatever its offset and its sign. Collective.

    That is its integral above its least value, or below its greatest if that is less.
    """
    scalar, volume = equation.scalar, problem.domain.volume
    mean = _total(equation, solution) / volume
    low, high = (value - scalar.reference for value in equation.extremes(solution))
    return volume * max(min(mean - low, high - mean), scalar.least_range)


class SealedTotals:
    """Each sealed scalar's total and its `content` at the start, by its name. All methods are collective."""

    def __init__(self, problem: Problem, passages: Passages) -> None:
        self._problem = problem
        self._is_closed = problem.kind.is_bounded and passages.numbers.max(initial=-1) < 0
        self._first: dict[str, list[float]] = {}

    def start(self, scalars: Iterable[tuple[ScalarEquation, ScalarSolution]]) -> None:
        for equation, solution in scalars:
            if self._is_sealed(equation):
                self._first[equation.scalar.name] = _with_solids(self._problem, equation, solution)

    def _is_sealed(self, equation: ScalarEquation) -> bool:
        scalar = equation.scalar
        is_insulated = all(
            field is c.flux and field.zero for c in scalar.every_condition for field in c.fields
        )
        return self._is_closed and is_insulated and all(material.source.zero for material in scalar.materials)

    def drift(self, equation: ScalarEquation, solution: ScalarSolution) -> float | None:
        """Return the share of a scalar that has been lost or gained. None unless it is sealed in."""
        if not (first := self._first.get(equation.scalar.name)):
            return None
        return abs(_with_solids(self._problem, equation, solution)[0] - first[0]) / first[1]

    def save(self, state: State) -> None:
        if self._first:
            state.notes["sealed_totals"] = self._first

    def load(self, state: State) -> None:
        self._first = state.notes.get("sealed_totals", {})
