"""Boussinesq's force, less its hydrostatic part, which only changes the pressure.

Any profile along the buoyancy's direction is a gradient. Left in, it would turn the extension's small
relative error into a flow, in a fluid that should be at rest. A room has the ambient's pressure, the weight
between two openings drives a flow, and a cell has no direction without a period. There nothing is taken out.
"""

import numpy as np
from numpy.polynomial import chebyshev

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.problem import Problem
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes

from .scalar import Scalar

MOST_DEGREE, CELLS_A_DEGREE = 16, 4


def is_hydrostatic(problem: Problem) -> bool:
    """Return whether the pressure bears any layered weight: within walls, with no opening but one duct."""
    openings = [patch.beyond for _, patch in problem.patches if patch.pressure]
    return bool(problem.domain.enclosure) and openings in ([], ["duct"])


class Buoyancy:
    """One scalar's. Making one and its methods are collective, but for `pressure`."""

    def __init__(self, problem: Problem, scalar: Scalar, solver: ModifiedStokes) -> None:
        self._scalar, self._world, self._mask, domain = scalar, solver.world, solver.mask, problem.domain
        in_channel = 1j * scalar.buoyancy.imag * bool(domain.channel)
        self._lift = scalar.buoyancy if is_hydrostatic(problem) else in_channel
        self.terms = 0
        if self._lift:
            heights = dot(solver.boundary.points, np.array(self._lift))
            self._middle, self._half = (heights.max() + heights.min()) / 2, np.ptp(heights) / 2
            middle = np.array(sum(domain.box) / 2)
            cells = (
                2
                * self._half
                / abs(self._lift)
                / solver.grid.length_at(middle, np.array(self._lift / abs(self._lift)))
            )
            self.terms = 1 + self._world.decide(int(np.clip(cells / CELLS_A_DEGREE, 1, MOST_DEGREE)))
            places = self._places(solver.grid.slab(solver.rows)[solver.mask])
            basis = chebyshev.chebvander(places, self.terms - 1).T
            self._fit = self._world.decide(np.linalg.pinv(self._world.sum(basis @ basis.T), 1e-12))
            self._basis = np.ascontiguousarray(basis)

    def _places(self, points: Array) -> Array:
        return (dot(points, np.array(self._lift)) - self._middle) / self._half

    def _excess(self, field: Array, is_change: bool) -> Array:
        return field[self._mask].astype(float) + (
            0 if is_change else self._scalar.reference - self._scalar.ambient
        )

    def _profile(self, excess: Array) -> Array:
        return self._fit @ self._world.sum(self._basis @ excess) if self.terms else np.empty(0)

    def series(self, field: Array) -> Array:
        """Return the Chebyshev series of the profile, for a scalar less its reference on the slab."""
        return self._profile(self._excess(field, False))

    def pressure(self, series: Array, points: Array) -> Array | float:
        if not self.terms:
            return 0.0
        return self._half * chebyshev.chebval(self._places(points), chebyshev.chebint(series))

    def add(self, forcing: Array, field: Array, weight: float, is_change: bool = False) -> None:
        """Add a multiple of what is left of the force. If the field `is_change`, it is linear in that."""
        excess = self._excess(field, is_change)
        profile = self._profile(excess) @ self._basis if self.terms else 0
        for component, part in zip(forcing, (np.real, np.imag)):
            if part(self._scalar.buoyancy):
                component[self._mask] += weight * (
                    part(self._scalar.buoyancy) * excess - part(self._lift) * profile
                )
