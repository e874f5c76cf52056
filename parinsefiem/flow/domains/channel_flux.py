"""Integrals over the fluid of a periodic channel, and with them its flux."""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.kernels.flow_quantities import PRESSURE, VORTICITY
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.solvers.corner_forces import corrections
from parinsefiem.method.solvers.integrals import channel_integrals
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.solvers.solver import Solver

from .mean_flow import DrivenMeanFlow


class LayerIntegral:
    """The integral of a layer's velocity over the fluid.

    Its equation makes that one of its stress on the walls.
    """

    def __init__(self, layers: Layers) -> None:
        self._local, self._alpha = layers.local, layers.kernel.alpha
        self.on_walls = layers.layer_at(self._local.points, (VORTICITY, PRESSURE))
        boundary = self._local.boundary
        self.corners = boundary.starts[boundary.at_corner[:, 0]]
        if len(self.corners):
            self._corrections = corrections(self._local, layers.layer_tolerance)[: len(self.corners)]

    def missed(self, density: Array) -> Array:
        """Return this rank's part of the force that the nodes miss at each corner, over the viscosity."""
        return self._corrections @ density if len(self.corners) else np.empty(0)

    def __call__(self, density: Array) -> complex:
        """Collective."""
        local = self._local
        spin, pressure = self.on_walls(density).astype(float)
        stress = (pressure - 1j * spin) * local.normals @ local.weights - self.missed(density).sum()
        return complex(local.world.sum(stress)) / self._alpha**2


class ChannelMeanFlow(DrivenMeanFlow):
    """Its mean is over the area between the walls."""

    def __init__(self, solver: Solver, moving: Sequence[int]) -> None:
        super().__init__(solver, moving)
        self._domain = solver.boundary.domain
        self._of_layer = LayerIntegral(solver.layers)

    def of_fluid(self, solution: Solution, walls: Array | float) -> complex:
        assert isinstance(self._solver, ModifiedStokes)
        particular = channel_integrals(self._solver.volume, self._solver.particular_fields(solution)[:2])
        layer = self._of_layer(solution.stress.density)
        return complex(*particular) / self._domain.gross_volume + layer / self._domain.gross_area

    def values(self, solution: Solution, walls: Array, drive: complex) -> list[float]:
        means = super().values(solution, walls, drive)
        return [means[0] * self._domain.section, *means]


class ShallowChannelFlow(ChannelMeanFlow):
    """With no grid, the particular solution is a uniform flow."""

    def of_fluid(self, solution: Solution, walls: Array | float) -> complex:
        uniform = solution.far_forcing.uniform * self._domain.area
        return (uniform + self._of_layer(solution.stress.density)) / self._domain.gross_area


class PipeMeanFlow(ChannelMeanFlow):
    """By the axisymmetric equation, the integral of u is that of R and of the whole stress on the walls."""

    def of_fluid(self, solution: Solution, walls: Array | float) -> complex:
        solver, local, stress, domain = self._solver, self._solver.local, solution.stress, self._domain
        spin, pressure = self._of_layer.on_walls(stress.density).astype(float)
        pressure += solver.particular_pressure(stress)[: len(pressure)]
        pull = (pressure * local.normals.real + (spin + stress.vorticity) * local.normals.imag) @ local.areas
        pull -= self._of_layer.missed(stress.density).real @ domain.measure.span(self._of_layer.corners)
        forced = channel_integrals(solver.volume, solution.forcing[:1])[0]
        forced += solution.far_forcing.uniform.real * domain.volume
        return complex(forced + local.world.sum(pull) / solver.alpha**2) / domain.gross_volume


class GridlessChannelFlow(ChannelMeanFlow):
    """For Stokes flow, the reciprocal theorem with the flow (y² / 2, 0) needs only values on the walls."""

    def of_fluid(self, solution: Solution, walls: Array | float) -> complex:
        solver, local, stress = self._solver, self._solver.local, solution.stress
        spin, pressure = self._of_layer.on_walls(stress.density)
        pressure = pressure + solver.particular_pressure(stress)[: len(pressure)]
        normals, y = local.normals, local.points.imag - self._middle
        drive = stress.far_gradient.uniform.real
        along = drive * y**3 / 6 * normals.imag - y * (np.conj(walls) * normals).imag
        along -= y**2 / 2 * (pressure * normals.real + spin * normals.imag)
        across = -y * (np.conj(walls) * normals).real
        heights = self._of_layer.corners.imag - self._middle
        at_corners = heights**2 / 2 @ self._of_layer.missed(stress.density).real
        integral = (along + 1j * across) @ local.weights + at_corners
        return complex(local.world.sum(integral)) / self._domain.gross_area

    @property
    def _middle(self) -> float:
        boundary = self._solver.boundary
        return float(np.average(boundary.points.imag, weights=boundary.weights))
