"""One implicit solve of a scalar's diffusion, in the fluid and in the bodies that conduct."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .scalar_region import ScalarRegion
from .scalar_system import Exchange, ScalarSystem, WallRows
from .solution import ScalarSolution


class Diffusion:
    """The first of the `regions` is the fluid. Making one and `solve` are collective."""

    def __init__(self, regions: Sequence[ScalarRegion], rows: WallRows) -> None:
        self.regions, self._world = regions, regions[0].local.world
        self._densities = np.cumsum([0, *(region.nodes for region in regions)])
        self._observables = np.cumsum([0, *(region.observed for region in regions)])
        layers = []
        for region in regions:
            parts = list(self._world.to_root(region.layer_matrix()))
            layers += [sum(parts[1:], parts[0])] if parts else []
        self._system = self._world.together(
            lambda: ScalarSystem(layers, rows) if self._world.rank == 0 else None
        )
        self.solves = 0

    def solve(self, forcings: list[Array], data: Array, exchange: Exchange) -> ScalarSolution:
        """Solve for each region's R, which is extended in place, and for the data at all the nodes."""
        world = self._world
        with world.meter.phase("scalars"):
            particular = np.zeros(self._observables[-1])
            parts = np.split(particular, self._observables[1:-1])
            fields = [region.particular(*given) for region, *given in zip(self.regions, forcings, parts)]
            world.sum_in_place(particular)
            found = np.zeros(self._densities[-1] + len(particular))
            if self._system:
                found = self._system(particular, data, exchange)
            *densities, observables = np.split(world.sum_in_place(found), self._densities[1:])
            for region, density, of_region in zip(self.regions, densities, fields):
                region.add_layer(density, of_region)
        self.solves += 1
        return ScalarSolution(fields, forcings, observables[: self._observables[1]])
