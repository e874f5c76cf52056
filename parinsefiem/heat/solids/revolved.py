"""A piece of a solid in a steady axisymmetric run. It needs a grid, for the correction of its layer."""

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.heat.diffusion.kernel import VALUE
from parinsefiem.heat.diffusion.revolved import RevolvedRegion
from parinsefiem.method.solvers.integrals import over_fluid

from .solid import Sampler, SolidState, sampled
from .steady import SteadyPiece


class RevolvedPiece(SteadyPiece):
    region: RevolvedRegion

    def _set_up(self, time: float) -> None:
        material = self.material
        self.region = region = RevolvedRegion(self.volume, self.layers, material.conductivity, is_solid=True)
        region.extend(source := sampled(self.volume, material.source, time))
        self._made = material.capacity * float(over_fluid(self.volume, source)[0])
        self._may_peak = not material.source.zero
        self._of_source = region.drained(source / (material.diffusivity * region.alpha**2))
        self.particular = region.traced(self._of_source)[0]

    def _parts(self, state: SolidState) -> tuple[Array, Array]:
        """Return T of its layer and its level on its grid, and T of its two volume potentials."""
        layer, added = self.region.corrected_layer(state.density, state.level)
        return layer[:1], added[:1] + state.share * self._of_source[:1]

    def _of_rise(self, state: SolidState, points: Array) -> Array:
        return -dot(points - self.region.center, np.array(state.rise))

    def sampler(self, points: Array) -> Sampler:
        layer, trace = self.layers.layer_at(points, (VALUE,)), self.volume.local_trace_at(points)

        def sample(state: SolidState) -> Array:
            harmonic = layer(state.density)[0] + state.level + self._of_rise(state, points)
            return harmonic + trace(self._parts(state)[1])[0]

        return sample

    def extended(self, state: SolidState) -> Array:
        slabs = self.volume.slabs
        field = np.add(*self._parts(state)) + self._of_rise(state, slabs.grid.slab(slabs.rows))
        return self.region.extended(field)

    def integral(self, state: SolidState) -> float:
        return float(over_fluid(self.volume, self.extended(state))[0])
