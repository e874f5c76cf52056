"""The solvers of a shallow flow, with the friction σu of its floor and roof.

The friction is implicit: (1 + τσ)u − ντΔu + τ∇p = R. That is the planar equation at α² = 1 / (ντ) + σ / ν,
for a share of R. With no inertia it is the same at α² = σ / ν, and needs no grid.
"""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.volume.far_field import FarField

from .modified_stokes import ModifiedStokes
from .solution import Solution, Stress
from .stokes import PanelSolver


class ShallowStokes(ModifiedStokes):
    @property
    def share(self) -> float:
        return 1 - (self.boundary.domain.measure.screening / self.alpha) ** 2

    def _potential(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        return self.volume.potential(self.share * forcing, stream, FarField(self.share * far_forcing.uniform))


class GridlessShallow(PanelSolver):
    """Its layer is periodic by itself, and the drive balances the friction of the uniform flow."""

    def _drive(self, density: Array, uniform: complex) -> complex:
        return self.alpha**2 * uniform

    def uniform_flow(self, solution: Solution) -> complex:
        return solution.far_forcing.uniform

    def _periodic_part(self, stress: Stress, points: Array) -> Array:
        return np.zeros(points.shape)
