"""A piece of a solid in a march. It is an enclosure with a uniform grid of its own, and no flow."""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.panels import Boundary
from parinsefiem.heat.diffusion.region import GridRegion
from parinsefiem.heat.layout.pieces import Piece
from parinsefiem.heat.scalar import Conductor
from parinsefiem.heat.substeps import resolved_substep
from parinsefiem.method.solvers.integrals import over_fluid
from parinsefiem.method.solvers.solver import Solver

from .choice import solvers_for
from .solid import Sampler, SolidPiece, SolidState, sampled


class MarchedPiece(SolidPiece):
    region: GridRegion

    def __init__(
        self,
        solver: Solver,
        piece: Piece,
        conductor: Conductor,
        boundary: Boundary,
        substep: float,
        spacing: float,
        tolerance: float,
    ) -> None:
        material = conductor.material
        self.substep = resolved_substep(substep, material.diffusivity, spacing)
        alpha = (material.diffusivity * self.substep) ** -0.5
        super().__init__(solver, piece, conductor, boundary, alpha, spacing, tolerance)
        self.region = solvers_for(boundary.domain.measure).region(
            self.volume, self.layers, material.conductivity, is_solid=True
        )
        self._last = np.empty(0), np.empty(0)  # fields, and their extension

    def extended(self, state: SolidState) -> Array:
        if state.fields is not self._last[0]:
            self._last = state.fields, self.region.extended(state.fields)
        return self._last[1]

    def sampler(self, points: Array) -> Sampler:
        trace = self.volume.local_trace_at(points)
        return lambda state: trace(self.extended(state))[0]

    def integral(self, state: SolidState) -> float:
        return float(over_fluid(self.volume, self.extended(state))[0])

    def _of_capacity(self, rates: Array) -> float:
        return self.material.capacity * float(over_fluid(self.volume, self.region.extended(rates))[0])

    def taken_up(self, state: SolidState) -> float:
        return self._of_capacity((state.fields[:1] - state.forcing) / self.substep)

    def made(self, time: float) -> float:
        return self._of_capacity(sampled(self.volume, self.material.source, time))

    def _hottest_inside(self, state: SolidState) -> float:
        """A peak between the grid's points is that of a parabola along each axis."""
        mask, (values, by_x, by_y), step = self.volume.mask, state.fields, self.spacing
        if not mask.any():
            return -np.inf
        j, i = np.unravel_index(np.where(mask, values, -np.inf).argmax(), mask.shape)
        peak = values[j, i]
        if mask[j, i - 1] and mask[j, i + 1]:
            bend_x = (by_x[j, i + 1] - by_x[j, i - 1]) / (2 * step)
            bend_y = self.region.alpha**2 * (values[j, i] - state.forcing[0, j, i]) - bend_x
            for slope, bend in ((by_x[j, i], bend_x), (by_y[j, i], bend_y)):
                peak -= slope**2 / (2 * bend) if abs(slope) < -0.6 * step * bend else 0
        return float(peak)
