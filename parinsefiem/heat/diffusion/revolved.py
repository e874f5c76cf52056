"""A scalar's solve in an axisymmetric flow.

The layers are the planar ones. A volume potential for an R of (∂T/∂y) / (α² y) makes up for what each lacks,
by the iteration of `method.solvers.layer_iteration`.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.solvers.layer_iteration import LayerIteration
from parinsefiem.method.solvers.volume_solver import VolumeSolver
from parinsefiem.method.volume.revolved import C, RevolvedPotential, S

from .exchange import RobinData
from .region import Adjustment, GridRegion
from .solver import Diffusion
from .system import ScalarSystem


class RevolvedRegion(GridRegion):
    def __init__(self, volume: VolumeSolver, layers: Layers, conductivity: float, is_solid: bool) -> None:
        super().__init__(volume, layers, conductivity, is_solid)
        potential = cast(RevolvedPotential, volume.potential)
        self.drained = potential.scalar_solver(self.alpha, volume.window, drains=volume.kind.is_bounded)
        self._mirror, self._on_both_sides = potential.mirror, potential.mirror.shared(volume.mask)
        self._curvatures = potential.curvatures.astype(volume.dtype) / self.alpha**2

    def particular(self, forcing: Array, adjust: Adjustment = None) -> tuple[Array, Array, Array]:
        """R is made symmetric in place, as the flow's is."""
        found = super().particular(forcing, adjust)
        self._mirror(forcing, (C,))
        return found

    def make_symmetric(self, fields: Array) -> None:
        self._mirror(fields, (C, C, S), self._on_both_sides)

    def corrected_layer(self, density: Array, level: float) -> tuple[Array, Array]:
        """Return the fields of a layer with its level, and those of their correction."""
        self.add_layer(density, level, layer := np.zeros((3, *self.volume.mask.shape), self.volume.dtype))
        self.extend(lacking := layer[2:] * self._curvatures)
        return layer, self.drained(lacking)


class RevolvedDiffusion(Diffusion):
    """Every region has a grid, a steady solid's too. The iteration's vector is the density and the levels."""

    def __init__(
        self,
        regions: Sequence[GridRegion],
        system: ScalarSystem,
        steady: Array,
        exchanging: Array,
        probes: Array,
        name: str,
    ) -> None:
        super().__init__(regions, system, steady, exchanging, probes, name)
        self._every = every = cast(Sequence[RevolvedRegion], system.regions)
        self._region_of = np.repeat(np.arange(len(every)), [len(region.local.points) for region in every])
        self._counts = [len(region.local.boundary.points) for region in every]
        # A density is a flux. On a corner's short panels it is singular, and counts only as its sum.
        weights = [
            region.conductivity * own / np.sqrt(np.maximum(own, region.volume.slabs.grid.spacing / 16))
            for region, own in ((region, region.local.weights) for region in every)
        ]
        dtype = np.finfo(every[0].volume.potential.fourier.dtype).dtype.type
        self._iteration = LayerIteration(
            name, system.nodes, np.concatenate(weights)[None], 2, every[0].alpha, dtype
        )
        self.memories = [self._iteration]

    def _levels(self, by_node: Array) -> Array:
        sums = np.bincount(self._region_of, by_node, len(self._every)).astype(float)
        return self.system.nodes.world.sum(sums) / self._counts

    def _add_layers(
        self, fields: Sequence[Array], walls: Array, stations: Array, data: Array, robin: RobinData
    ) -> tuple[Array, Array]:
        taken = np.zeros((2, len(data)))

        def missed() -> Array:
            density, levels = self._meet(data, walls, robin)
            return np.array([density, levels[self._region_of]]) - taken

        def take(step: Array) -> Array:
            taken[:] += step
            each = zip(self._every, self.system.parts, self._levels(step[1]))
            for k, (region, part, level) in enumerate(each):
                layer, added = region.corrected_layer(step[0, part], level)
                on_walls, at_stations = region.traced(added)
                walls[:, part] += on_walls
                if k < len(fields):
                    fields[k][:] += layer + added
                if not k:
                    stations[:] += at_stations
            return missed()

        self._iteration.solve(missed(), take, self.system.tolerance)
        for region, of_region in zip(self._every, fields):
            region.make_symmetric(of_region)
        return taken[0], self._levels(taken[1])
