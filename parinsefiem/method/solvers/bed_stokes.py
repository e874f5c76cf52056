"""Stokes flow in a periodic cell or a channel by the single layer of `beds`, in place of the panels' layer.

A solution's `density` is then the forces on the Fourier nodes. The panels carry the data and the results.
"""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.method.beds.equation import Answers, BedEquation
from parinsefiem.method.beds.ewald import SingleLayer
from parinsefiem.method.beds.nodes import FourierNodes
from parinsefiem.method.beds.preconditioner import Freedom
from parinsefiem.method.kernels.flow_quantities import FLOW, PRESSURE
from parinsefiem.method.kernels.kernel import Kernel, Quantities
from parinsefiem.method.surroundings import Surroundings
from parinsefiem.method.volume.far_field import FarField

from .boundary_solver import Layers
from .solution import Correction, Solution, Stress
from .solver import AT_REST
from .stokes import GridlessSolver

PORES = 30  # about a force's error over the residual: a pressure in a pore makes little flow, and hides


class BedLayers(Layers):
    """A bed's single layer, and the iteration that finds its forces."""

    def __init__(
        self,
        kind: Surroundings,
        local: LocalPanels,
        kernel: Kernel,
        tolerance: float,
        earlier: Answers | None,
        freedom: Freedom | None = None,
    ) -> None:
        super().__init__(kind, local, kernel, tolerance, np.float64)
        self.layer = SingleLayer(local.world, FourierNodes(local.boundary), max(tolerance / 10, 1e-14))
        self.bed = BedEquation(self.layer, max(tolerance / PORES, 1e-13), earlier, freedom)

    def layer_at(self, points: Array, quantities: Quantities) -> Callable[[Array], Array]:
        """The points may start with all of this rank's nodes. Those get only vorticity and pressure."""
        local, layer, count = self.local, self.layer, len(self.local.points)
        on_walls = all(local.world.collect(np.array_equal(points[:count], local.points)))
        others = points[count * on_walls :]
        has_others = bool(local.world.sum(len(others)))

        def values(forces: Array) -> Array:
            velocity, analytic = layer.at(forces, others) if has_others else np.empty((2, 0), complex)
            if on_walls:
                analytic = np.append(layer.nodes.to_panels(layer.on_walls(forces), local.panels), analytic)
            parts = velocity.real, velocity.imag, -analytic.imag, analytic.real
            return np.array([parts[quantity] for quantity in quantities])

        return values


class BedStokes(GridlessSolver):
    layers: BedLayers
    _last: tuple[Array, Array] | None = None

    def at_rest(self, free: int = 0) -> Solution:
        return self._solution(np.zeros(len(self.layers.layer.nodes.points), complex), free)

    def unforced(
        self,
        walls: Array,
        correction: Correction | None = None,
        uniform: complex = 0j,
        far_velocity: FarField = AT_REST,
        refine: bool = True,
    ) -> Solution:
        return self.loaded(walls, uniform, None)[0]

    def loaded(self, walls: Array, uniform: complex, loads: Array | None) -> tuple[Solution, Array]:
        """Solve for the data less a uniform flow. Also return the rates of the curves that are free.

        Those bear the `loads`, over the viscosity. No uniform flow can cross a channel, so that part of
        `uniform` is taken as a pressure under the floor.
        """
        bed, nodes = self.layers.bed, self.layers.layer.nodes
        solution, flow = self.at_rest(), self._added(uniform)
        pressed = (uniform - flow).imag * (nodes.curve_of == 0) * nodes.normals * nodes.weights
        with self.world.meter.phase("boundary solve"):
            forces, rates = bed.solve(nodes.from_panels(self.local.nodes.whole(walls)) - flow, uniform, loads)
        stress, solution.far_forcing = solution.stress, FarField(uniform)
        stress.density = forces + pressed
        stress.far_gradient = FarField(-complex(stress.density.sum()) / nodes.cell.area)
        solution.stations[:2] = [[flow.real], [flow.imag]]
        self.solves += 1
        return solution, rates

    def _added(self, uniform: complex) -> complex:
        return complex(uniform.real) if self.boundary.domain.channel else uniform

    def uniform_flow(self, solution: Solution) -> complex:
        return self._added(solution.far_forcing.uniform)

    def particular_pressure(self, stress: Stress) -> Array:
        return np.zeros(len(self.local.points) + len(self.stations))

    def jump(self, stress: Stress) -> Array | float:
        return 0.0

    def unresolved(self, stress: Stress) -> float:
        """The trapezoidal rule integrates the last waves exactly, so the loads err by about their square."""
        nodes = self.layers.layer.nodes
        return float(nodes.tails(stress.density).sum() / (np.abs(stress.density).sum() or 1)) ** 2

    def _on_slab(self, stress: Stress) -> Array:
        """Return u, v, ω and p. One sum gives them all, so the last is kept."""
        if not (self._last and self._last[0] is stress.density):
            fields, points = np.zeros((4, *self.mask.shape)), self.grid.slab(self.rows)[self.mask]
            fields[:, self.mask] = self.layers.layer_at(points, (*FLOW, PRESSURE))(stress.density)
            self._last = stress.density, fields
        return self._last[1]

    def fields(self, solution: Solution) -> Array:
        flow = self.uniform_flow(solution)
        return self._on_slab(solution.stress)[:3] + np.reshape([flow.real, flow.imag, 0], (3, 1, 1))

    def pressure(self, stress: Stress) -> Array:
        return self._on_slab(stress)[3].copy()
