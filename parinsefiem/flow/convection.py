"""The convection u × ω, and right-hand sides that have it explicitly.

The rest of −u·∇u is the gradient of |u|²/2, which the solver's pressure takes in.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import compiled
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.stepping.system import Terms
from parinsefiem.method.volume.far_field import FarField

# It returns a solution's velocity at the openings' nodes, and the push that it was solved with.
OpeningParts = Callable[[Solution], tuple[Array, Array]]


def convection(carrier: Array, spinning: Array) -> Array:
    """Return u × ω, with the velocity of the first fields and the vorticity of the second."""
    return np.array([carrier[1] * spinning[2], -carrier[0] * spinning[2]])


def kinetic(velocity: Array) -> Array:
    return np.abs(velocity) ** 2 / 2


@compiled(
    "void(REAL[:, :, ::1], b1, UniTuple(REAL[:, :, ::1], 4), UniTuple(REAL[:, :, ::1], 4), REAL[:, ::1])"
)
def _add_terms(out: Array, keep: bool, fields: tuple, forcings: tuple, weights: Array) -> None:
    """Add multiples of u, of `convection` and of R, for up to four solutions and in one pass over memory."""
    for j in range(out.shape[1]):
        for k in range(2):
            line = out[k, j]
            if not keep:
                line[:] = 0
            for m in range(len(weights)):
                component = fields[m][k, j]
                other = fields[m][1 - k, j]
                spin = fields[m][2, j]
                a, b, c = weights[m]
                signed = b if k == 0 else -b
                for i in range(len(line)):
                    line[i] += a * component[i] + signed * spin[i] * other[i]
                if c != 0:
                    given = forcings[m][k, j]
                    for i in range(len(line)):
                        line[i] += c * given[i]


class RightSide:
    """A stage's right-hand side R, from a scheme's terms."""

    def __init__(self, terms: Terms[Solution], substep: float, advection: float) -> None:
        """`advection` is the factor on the convection."""
        self._terms = [replace(term, explicit=advection * term.explicit) for term in terms]
        self._substep = substep

    def in_fluid(self, add_force: Callable[[Array], None], is_forced: bool) -> Array:
        """Return R on the slab.

        `add_force` adds τf to an array, and does nothing unless the flow `is_forced`.
        """
        out = np.empty_like(self._terms[0].solution.fields[:2])
        for first in range(0, len(self._terms), 4):
            terms = self._terms[first : first + 4]
            four = [term.solution for term in (terms * 4)[:4]]
            weights = np.array([(term.value, term.explicit, term.right_side) for term in terms], out.dtype)
            fields = tuple([solution.fields for solution in four])
            forcings = tuple([solution.forcing for solution in four])
            _add_terms(out, first > 0, fields, forcings, weights)
        add_force(out)
        return out

    def after_extension(self, right_side: Array) -> None:
        """Make any change to R, in place, once it covers the grid."""

    def push(self, parts: OpeningParts) -> Array:
        """Return |u|²/2 on the openings, which is combined like the convection."""
        on_openings = [parts(term.solution) for term in self._terms]
        push = np.zeros(len(on_openings[0][0]))
        for term, (velocity, earlier) in zip(self._terms, on_openings):
            push += term.right_side * earlier + term.explicit / self._substep * kinetic(velocity)
        return push

    def far(self) -> FarField:
        """Return R's far field, in which there is no convection."""
        weights = [weight for term in self._terms for weight in (term.value, term.right_side)]
        fields = [
            field for term in self._terms for field in (term.solution.far_velocity, term.solution.far_forcing)
        ]
        return FarField.of(np.array(weights) @ np.array(fields, complex))
