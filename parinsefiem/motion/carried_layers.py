"""The layer of a lone body at points that it carries along: its nodes, and its shell's contours.

It is the same wherever the body is, once the density and the velocity are turned with it.
"""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.flow.equations import Equations
from parinsefiem.method.boundary.equation import DensitySolver
from parinsefiem.method.kernels.flow_quantities import FLOW, PRESSURE, VORTICITY
from parinsefiem.method.kernels.kernel import Quantities
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.method.surroundings import Surroundings

from .placing import Placement

Layer = Callable[[Array], Array]
SAME = 1e-9  # of the body's size: points that are nearer count as one


class FirstLayers:
    """Those at the body's first place. Each is planned on first use, which is collective."""

    def __init__(self, first: Equations) -> None:
        self._layers = first.solver.layers
        self.points: dict[Quantities, Array] = {(VORTICITY, PRESSURE): self._layers.local.points}
        if first.balance:
            self.points[(*FLOW, PRESSURE)] = first.balance.shells.points[1:].ravel()
        self._planned: dict[Quantities, Layer] = {}

    def of(self, quantities: Quantities) -> Layer:
        if quantities not in self._planned:
            self._planned[quantities] = self._layers.layer_at(self.points[quantities], quantities)
        return self._planned[quantities]


class CarriedLayers(BoundarySolver):
    def __init__(
        self,
        kind: Surroundings,
        equation: DensitySolver,
        tolerance: float,
        dtype: Precision,
        first: FirstLayers,
        placement: Placement,
    ) -> None:
        super().__init__(kind, equation, tolerance, dtype)
        self._first, self._turn, self._shift = first, placement.turns[0], placement.shifts[0]

    def _begins_with_carried(self, points: Array, quantities: Quantities) -> bool:
        if quantities not in self._first.points:
            return False
        carried = self._turn * self._first.points[quantities] + self._shift
        near = SAME * self.boundary.curves[0].size
        is_same = len(points) >= len(carried) and np.allclose(points[: len(carried)], carried, 0, near)
        return all(self.local.world.collect(is_same))

    def layer_at(self, points: Array, quantities: Quantities) -> Layer:
        if not self._begins_with_carried(points, quantities):
            return super().layer_at(points, quantities)
        carried, turn = self._first.of(quantities), self._turn
        others = super().layer_at(points[len(self._first.points[quantities]) :], quantities)

        def layer(density: Array) -> Array:
            values = carried(density / turn)
            if quantities[:3] == FLOW:
                velocity = turn * (values[0] + 1j * values[1])
                values[:2] = velocity.real, velocity.imag
            return np.concatenate([values, others(density)], axis=1)

        return layer
