"""The modified Stokes solver of an axisymmetric flow.

Its volume potential is that of cylindrical coordinates, and its layer is the planar one. With the layer's v
and ω, a second potential makes up for what that lacks: a source −v / y, and an R of −ω / (α² y) along the
axis.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.method.kernels.flow_quantities import FLOW
from parinsefiem.method.volume.extension import Anchor
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.method.volume.revolved import C, RevolvedPotential, S
from parinsefiem.parallel.state import HasState

from .layer_iteration import LayerIteration
from .modified_stokes import ModifiedStokes
from .solution import Correction, Solution, Stress

ROUGH = 2e-3  # the tolerance of a solve within an outer iteration
# Of the solver's tolerance. What a march's solves miss differs from step to step, and the loads feel that
# divided by the step.
SHARE = 0.1


def _packed(met: Array, density: Array) -> Array:
    """Return the iteration's vector, from a layer's wanted velocity on the walls and its density."""
    return np.array([met.real, met.imag, density.real, density.imag])


class RevolvedStokes(ModifiedStokes):
    _unmet: Array | None = None  # during a rough solve

    @cached_property
    def iteration(self) -> LayerIteration:
        weights = np.tile(np.sqrt(self.local.weights), (2, 1))
        return LayerIteration("flow", self.local.nodes, weights, 4, self.alpha, self.space.transform_dtype)

    @property
    def memories(self) -> list[HasState]:
        return [self.iteration]

    @property
    def _revolved(self) -> RevolvedPotential:
        return cast(RevolvedPotential, self.volume.potential)

    @cached_property
    def _on_both_sides(self) -> Array:
        return self._revolved.mirror.shared(self.mask)

    def make_symmetric(self, fields: Array, odd: Sequence[int] = ()) -> None:
        self._revolved.mirror(fields, [S if k in odd else C for k in range(len(fields))])

    def _potential(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        """R is made symmetric in place. A long step would else let the part that no solve answers grow."""
        self.make_symmetric(forcing, odd=[1])
        return super()._potential(forcing, stream, far_forcing)

    def _layer_with_correction(self, density: Array, flux: float) -> tuple[Array, Array, Array]:
        """Return a layer's fields, and the fields and the pressure's spectrum of its correction.

        The layer has this `flux` in the plane.
        """
        volume, phase = self.volume, self.world.meter.phase
        potential, layer = self._revolved, np.zeros((3, *self.mask.shape), self.dtype)
        volume.layer.add(density, FLOW, layer)
        with phase("extension"):
            terms = layer[:0:-1] * -potential.curvatures
            terms[0] /= self.alpha**2
            volume.extend(terms)
        with phase("FFT"):
            return layer, *potential.of_layer(terms, flux)

    @property
    def unmet_size(self) -> int:
        return 4 * len(self.local.points)

    @cached_property
    def _unmet_scales(self) -> Array:
        """What the walls' data miss is missed all over the fluid."""
        points = self.world.sum(self.mask.sum())
        return np.sqrt(points * self.local.weights / self.boundary.weights.sum())

    def solve_roughly(
        self, forcing: Array, anchor: Anchor, correction: Correction | None, unmet: Array
    ) -> tuple[Solution, Array]:
        self._unmet = unmet.reshape(4, -1) / self._unmet_scales
        try:
            solution = super().solve_roughly(forcing, anchor, correction, unmet)[0]
            return solution, (self._unmet * self._unmet_scales).ravel()
        finally:
            self._unmet = None

    def _far_flux(self, met: Array) -> float:
        """Return the planar flux that a layer with this velocity on the walls sends far away."""
        if self.space.kind.is_bounded:
            return 0.0
        return float(self.world.sum(dot(met, self.local.normals) @ self.local.weights))

    def _add_layer(
        self,
        fields: Array,
        trace: Array,
        stress: Stress,
        walls: Array,
        correction: Correction | None,
        refine: bool,
    ) -> Array:
        nodes, phase = len(walls), self.world.meter.phase
        taken, free, is_rough = np.zeros((4, nodes)), np.empty(0), self._unmet is not None
        unmet = 0 if self._unmet is None else self._unmet

        def missed() -> Array:
            nonlocal walls, free
            with phase("boundary solve"):
                particular = trace[0, :nodes] + 1j * trace[1, :nodes]
                stress.vorticity = trace[2, :nodes]
                walls, free = self._boundary_solver.meet(stress, walls, particular, correction, refine)
                return _packed(walls - particular, stress.density) - taken + unmet

        def take(step: Array) -> Array:
            taken[:] += step
            flux = self._far_flux(step[0] + 1j * step[1])
            layer, added, spectrum = self._layer_with_correction(step[2] + 1j * step[3], flux)
            uniform, source = stress.far_gradient
            stress.far_gradient = FarField(uniform, source + self.alpha**2 * flux)
            fields[:] += added
            fields[:] += layer
            stress.spectrum = stress.spectrum + spectrum
            with phase("trace"):
                trace[:] += self.volume.trace(added)
            return missed()

        tolerance = ROUGH if is_rough else SHARE * self.space.options.tolerance
        left = self.iteration.solve(missed(), take, tolerance)
        self._unmet = left if is_rough else None
        stress.density = taken[2] + 1j * taken[3]
        self._revolved.mirror(fields, (C, S, S), self._on_both_sides)
        return free

    def particular_fields(self, solution: Solution) -> Array:
        stress = solution.stress
        added = self._layer_with_correction(stress.density, stress.far_gradient.source / self.alpha**2)[1]
        return super().particular_fields(solution) + added
