"""A Robin condition whose transfer changes from solve to solve, as it does where fluid comes back in.

The boundary equation has a given flux at those nodes. The flux that the condition asks for is found from
a small dense system, which every rank solves.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from parinsefiem.base.arrays import Array
from parinsefiem.method.surroundings import PointPlan

from .kernel import VALUE
from .region import Region
from .system import ScalarSystem


class RobinData(NamedTuple):
    """A flux of transfer · (outside − T) at each of the nodes. The transfer may be infinite."""

    transfer: Array
    outside: Array


class Exchange:
    """All methods are collective. A node's response is found when it first has a transfer."""

    def __init__(self, fluid: Region, system: ScalarSystem, nodes: Array) -> None:
        """The `nodes` are of the fluid's whole boundary."""
        self._fluid, self._system = fluid, system
        self._share, self._own = fluid.local.nodes.within(nodes)
        self._responses: dict[int, Array] = {}  # T at all the nodes, from a unit flux at one
        self._transfer = np.empty(0)

    @cached_property
    def _layer(self) -> PointPlan:
        return self._fluid.layers.layer_at(self._fluid.local.points[self._own], (VALUE,))

    def _values(self, density: Array, particular: Array | float) -> Array:
        values = np.zeros(self._share.total)
        values[self._share.index] = particular + self._layer(density[self._system.parts[0]])[0]
        return self._share.world.sum_in_place(values)

    def _response(self, node: int) -> Array:
        if node not in self._responses:
            data = np.zeros(len(self._system.nodes.index))
            data[self._own[self._share.index == node]] = 1
            self._responses[node] = self._values(self._system(data, np.zeros((2, len(data))))[0], 0.0)
        return self._responses[node]

    def with_flux(self, data: Array, particular: Array, density: Array, robin: RobinData) -> Array:
        """Return the data with the condition's flux, given the density that meets them without it."""
        active = np.flatnonzero(robin.transfer)
        if not np.array_equal(robin.transfer, self._transfer):
            self._transfer = robin.transfer
            matrix = np.array([self._response(node)[active] for node in active.tolist()]).T
            matrix += np.diag(1 / robin.transfer[active])
            self._scales = 1 / np.abs(matrix).max(axis=1)
            self._factors = linalg.lu_factor(self._scales[:, None] * matrix, check_finite=False)
        misses = robin.outside - self._values(density, particular[0, self._own])
        fluxes = np.zeros(len(misses))
        fluxes[active] = linalg.lu_solve(self._factors, self._scales * misses[active], check_finite=False)
        data = data.copy()
        data[self._own] += self._share.own(fluxes)
        return data
