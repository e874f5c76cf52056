"""IMEX time stepping of ∂u/∂t = (u × ω + f) + (νΔu − ∇p), where p includes |u|²/2.

Every implicit stage is one modified Stokes solve with the same substep τ, so α² = 1/(ντ) never changes.
"""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from ..arrays import Array
from ..parallel.part import Part
from ..parallel.state import State
from ..stokes import Solution, Stress
from .combine import Forcing, combine_solutions, combine_stresses
from .tables import March

# Solves for R + τ Σ weight · f(time), given as {time: weight}, with the boundary data of the last argument.
Solve = Callable[[Forcing, Mapping[float, float], float], Solution]


def _cardinal(nodes: Sequence[float]) -> list[Polynomial]:
    """The Lagrange polynomials of these nodes."""
    one = Polynomial([1.0])
    return [
        functools.reduce(lambda p, m: p * Polynomial([-m, 1]) / (j - m), set(nodes) - {j}, one) for j in nodes
    ]


@functools.cache
def _integrals(substeps: int, first: int) -> list[list[float]]:
    """[m, j]: the weight of node j in the integral over substep m, using nodes from `first` on."""
    columns = [np.diff(p.integ()(np.arange(substeps + 1))) for p in _cardinal(range(first, substeps + 1))]
    return np.array([np.zeros(substeps)] * first + columns).T.tolist()


def value_at_age(ages: Sequence[float], age: float) -> Array:
    """Weights that give a function's value at one age from its values at others."""
    return np.array(
        [np.prod([(age - other) / (own - other) for other in ages if other != own]) for own in ages]
    )


@functools.lru_cache(256)
def latest_slope(ages: Sequence[float]) -> Array:
    """Weights that give a function's slope from its values at these ages, the first of which is zero."""
    return np.array([-p.deriv()(0) for p in _cardinal(ages)])


@functools.cache
def _endpoint(count: int) -> list[float]:
    """Weights that give a function's latest value from its means over the last steps, newest first."""
    return np.cumsum(latest_slope(range(count + 1)))[:-1].tolist()


class Stepper:
    """`history` (solutions, newest first), `means` and `steps` are the whole state."""

    def __init__(self, march: March, solve: Solve, initial: Solution, convection: bool) -> None:
        self.scheme, self._solve, self.time_of, self.step = march.scheme, solve, march.time, march.step
        self._substep, self._first = march.substep, march.since
        self._forcing = functools.partial(Forcing, self._substep, convection)
        self.steps = 0
        self.history = [initial]
        self.means: list[Stress] = []

    @property
    def time(self) -> float:
        return self.time_of(self.steps)

    @property
    def current(self) -> Solution:
        return self.history[0]

    def save(self, state: State, nodes: Part, free: Part) -> None:
        state.notes |= {"step": self.steps, "time": self.time}
        state.notes |= {"history": len(self.history), "means": len(self.means)}
        state.rows |= {f"history/{k}": solution.fields for k, solution in enumerate(self.history)}
        for k, past in enumerate(self.history if free.total else []):
            state.keep(f"free/{k}", past.free, free)
        state.whole["far"] = np.array([past.far for past in self.history])
        state.rows["forcing"] = self.current.forcing
        self.current.stress.save(state, "stress", nodes)
        for k, mean in enumerate(self.means):
            mean.save(state, f"means/{k}", nodes)

    def load(self, state: State, nodes: Part, free: Part) -> None:
        # A step uses only the fields and the free parts of the older solutions.
        rest = state.rows["forcing"], Stress.loaded(state, "stress", nodes), self.current.stations
        self.history = [
            Solution(
                state.rows[f"history/{k}"],
                *rest,
                state.kept(f"free/{k}", free) if free.total else np.empty(0),
                far,
            )
            for k, far in enumerate(state.whole.get("far", np.zeros((state.notes["history"], 2, 2), complex)))
        ]
        self.means = [Stress.loaded(state, f"means/{k}", nodes) for k in range(state.notes["means"])]
        self.steps = state.notes["step"]

    def save_instant(self, state: State, free: Part) -> None:
        """Enough to go on from with another step."""
        state.notes |= {"step": self.steps, "time": self.time}
        state.rows["fields"], state.whole["far"] = self.current.fields, self.current.far
        state.keep("free_part", self.current.free, free)

    def load_instant(self, state: State, free: Part) -> None:
        current, self.steps = self.current, state.notes["step"]
        current.fields[:], current.free[:] = state.rows["fields"], state.kept("free_part", free)
        current.far[:] = state.whole["far"]

    def stress(self) -> Stress:
        """The stress now, to the scheme's order.

        That of a deferred correction's last solve is only first order. Its mean over a step is as accurate as
        the momentum that it moves, so the last few means are extrapolated.
        """
        return combine_stresses(_endpoint(len(self.means)), self.means) if self.means else self.current.stress

    def advance(self) -> None:
        scheme, taken = self.scheme, self.steps - self._first
        if not scheme.past:
            nodes, mean = self._deferred_corrections(scheme.order, carried=taken > 0)
            # The first step's mean holds any impulse that the start needed, so it is not extrapolated.
            self.means = [mean, *self.means[: min(scheme.order - 1, max(taken - 1, 0))]]
            new = nodes[-1]
        elif len(self.history) < len(scheme.past):
            # Start by a one-step method with the same substep, and interpolate it to the step.
            nodes, _ = self._deferred_corrections(4, carried=False)
            new = combine_solutions([p(1 / scheme.substep) for p in _cardinal(range(1, 4))], nodes[1:])
        else:
            forcing, end = self._forcing(), self.time_of(self.steps + 1)
            for solution, past, ahead in zip(self.history, scheme.past, scheme.ahead):
                forcing.add(solution, velocity=past, explicit=ahead)
            # The force is extrapolated like the convection that it may balance.
            forces = {self.time_of(self.steps - j): w for j, w in enumerate(scheme.ahead)}
            new = self._solve(forcing, forces, end)
        self.history = [new, *self.history][: max(len(scheme.past), 1)]
        self.steps += 1

    def _deferred_corrections(self, order: int, carried: bool) -> tuple[list[Solution], Stress]:
        """SISDC over order − 1 substeps: the solutions at the nodes, and the mean stress.

        Unless the current state comes from a solve, its implicit term is unknown. The quadrature then leaves
        it out, which costs one order for one step, and damps a rough start.
        """
        count = order - 1
        times = [self.time + m * self._substep for m in range(order)]
        explicit, implicit = _integrals(count, 0), _integrals(count, 0 if carried else 1)
        new = [self.current]
        for m in range(count):
            forcing = self._forcing().add(new[m], velocity=1, explicit=1)
            new.append(self._solve(forcing, {times[m]: 1}, times[m + 1]))
        for _ in range(count):
            old, new = new, [self.current]
            for m in range(count):
                forcing = self._forcing().add(new[m], velocity=1, explicit=1)
                forcing.add(old[m], explicit=-1).add(old[m + 1], implicit=-1)
                for j, solution in enumerate(old):
                    forcing.add(solution, explicit=explicit[m][j], implicit=implicit[m][j])
                new.append(self._solve(forcing, dict(zip(times, explicit[m])), times[m + 1]))
        weights = [(sum(column) - (j > 0)) / count for j, column in enumerate(zip(*implicit))] + [
            1 / count
        ] * count
        return new, combine_stresses(weights, [solution.stress for solution in old + new[1:]])
