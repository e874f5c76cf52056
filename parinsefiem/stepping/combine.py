"""Linear combinations of fields, in few passes over memory."""

import functools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..jit import compiled
from ..stokes import Solution, Stress

SHORT = 1000  # values, up to which NumPy is done before a kernel has been called
# A solution's velocity at the openings' nodes, and the push that it was solved with.
OpeningParts = Callable[[Solution], tuple[Array, Array]]


def kinetic(velocity: Array) -> Array:
    return np.abs(velocity) ** 2 / 2


@compiled("void(REAL[::1], b1, REAL, REAL[::1], REAL, REAL[::1], REAL, REAL[::1])")
def _add_three(out: Array, keep: bool, a: float, x: Array, b: float, y: Array, c: float, z: Array) -> None:
    if keep:
        for i in range(len(out)):
            out[i] += a * x[i] + b * y[i] + c * z[i]
    else:
        for i in range(len(out)):
            out[i] = a * x[i] + b * y[i] + c * z[i]


def combine(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    if arrays[0].size < SHORT:
        return functools.reduce(
            operator.iadd, [float(weight) * array for weight, array in zip(weights, arrays)]
        )
    out = np.empty_like(arrays[0], order="C")
    terms = [(weight, array.reshape(-1).view(out.real.dtype)) for weight, array in zip(weights, arrays)]
    terms += [(0.0, terms[-1][1])] * (-len(terms) % 3)
    for i in range(0, len(terms), 3):
        _add_three(out.reshape(-1).view(out.real.dtype), i > 0, *terms[i], *terms[i + 1], *terms[i + 2])
    return out


def combine_stresses(weights: Sequence[float], stresses: Sequence[Stress]) -> Stress:
    return Stress(*(combine(weights, parts) for parts in zip(*(vars(s).values() for s in stresses))))


def combine_solutions(weights: Sequence[float], solutions: Sequence[Solution]) -> Solution:
    return Solution(
        combine(weights, [solution.fields for solution in solutions]),
        combine(weights, [solution.forcing for solution in solutions]),
        combine_stresses(weights, [solution.stress for solution in solutions]),
        combine(weights, [solution.stations for solution in solutions]),
        combine(weights, [solution.free for solution in solutions]),
        combine(weights, [solution.far for solution in solutions]),
    )


@compiled(
    "void(REAL[:, :, ::1], b1, UniTuple(REAL[:, :, ::1], 4), UniTuple(REAL[:, :, ::1], 4), REAL[:, ::1])"
)
def _add_terms(out: Array, keep: bool, fields: tuple, forcings: tuple, weights: Array) -> None:
    """Of up to four solutions, a row at a time."""
    for j in range(out.shape[1]):
        for k in range(2):
            line = out[k, j]
            if not keep:
                line[:] = 0
            for m in range(len(weights)):
                own, other, spin, (a, b, c) = (
                    fields[m][k, j],
                    fields[m][1 - k, j],
                    fields[m][2, j],
                    weights[m],
                )
                signed = b if k == 0 else -b
                for i in range(len(line)):
                    line[i] += a * own[i] + signed * spin[i] * other[i]
                if c != 0:
                    given = forcings[m][k, j]
                    for i in range(len(line)):
                        line[i] += c * given[i]


class Forcing:
    """A solve's right-hand side R, gathered term by term and formed in one pass for each solution used."""

    def __init__(self, substep: float, convection: bool) -> None:
        self._substep = substep * convection
        self._terms: dict[int, tuple[Solution, list[float]]] = {}

    def add(
        self, solution: Solution, velocity: float = 0, explicit: float = 0, implicit: float = 0
    ) -> "Forcing":
        """Add multiples of u, of τ·(u × ω), and of τ·(νΔu − ∇p), which is u − R of the solution."""
        weights = self._terms.setdefault(id(solution), (solution, [0.0, 0.0, 0.0]))[1]
        for k, weight in enumerate((velocity + implicit, self._substep * explicit, -implicit)):
            weights[k] += weight
        return self

    def push(self, parts: OpeningParts) -> Array:
        """|u|²/2 on the openings, which is combined like the convection."""
        terms = [(*parts(solution), weights) for solution, weights in self._terms.values()]
        push = np.zeros(len(terms[0][0]))
        for velocity, earlier, (_, convection, carried) in terms:
            push += carried * earlier + convection / (self._substep or 1) * kinetic(velocity)
        return push

    def far(self) -> Array:
        """R's stream and source far away, where there is no convection."""
        weights = np.array([weight for _, own in self._terms.values() for weight in own[::2]])
        return weights @ np.concatenate([solution.far for solution, _ in self._terms.values()])

    def right_side(self, add_force: Callable[[Array], None], is_forced: bool) -> Array:
        """R in the fluid. `add_force` adds τf to an array, and does nothing unless the flow `is_forced`."""
        add_force(out := self.array())
        return out

    def after_extension(self, right_side: Array) -> None:
        """Any change to R, in place, once it covers the grid."""

    def array(self) -> Array:
        terms = list(self._terms.values())
        out = np.empty_like(terms[0][0].fields[:2])
        for first in range(0, len(terms), 4):
            solutions, weights = zip(*terms[first : first + 4])
            four = (solutions * 4)[:4]
            _add_terms(
                out,
                first > 0,
                tuple([s.fields for s in four]),
                tuple([s.forcing for s in four]),
                np.array(weights, out.dtype),
            )
        return out
