"""The volume potential where α vanishes: the solution of −Δu + ∇p = α²R, ∇·u = 0.

No periodic flow balances a mean force, so the pressure gets a uniform gradient that does. That gradient is
kept, as x + iy, in the first entry of the pressure's spectrum, which is otherwise zero.
"""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array, Precision, dot
from parinsefiem.geometry.slabs import Slabs

from .far_field import FarField
from .graded import GradedPotential
from .potential import VolumePotential
from .trace import Trace


class _OnUniform(VolumePotential):
    def __call__(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        pressure = np.empty(self.fourier.shape, self.fourier.dtype)

        def multiplier(spectra: Array, block: slice) -> Array:
            flow = self._flow(spectra, block, pressure)
            if block.start == self.fourier.columns.start == 0:
                pressure[0, 0] = self._alpha2 * complex(*flow[:2, 0, 0].real)
                flow[:2, 0, 0] = 0
            return flow

        return self.fourier.multiply(forcing, 3, multiplier), pressure


class _OnGraded(GradedPotential):
    def _add_mean(self, constants: Array, uniform: complex, flow: Array, pressure: Array) -> None:
        unit = self.fourier.along_x.unit * self.fourier.along_y.unit
        pressure[0, 0, 0] = self._alpha**2 * unit * complex(*constants)


class StokesPotential:
    """It has the methods of a `VolumePotential`, on either kind of grid."""

    def __init__(self, slabs: Slabs, alpha: float, dtype: Precision) -> None:
        self._slabs = slabs
        self._periodic = periodic = (_OnUniform if slabs.grid.is_uniform else _OnGraded)(slabs, alpha, dtype)
        self.fourier, self.damping = periodic.fourier, periodic.damping
        self.scalar_solver, self.gradient = periodic.scalar_solver, periodic.gradient
        self.short_waves = periodic.short_waves

    def __call__(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        return self._periodic(forcing, stream, far_forcing)

    def _parts(self, spectrum: Array) -> tuple[Array, complex]:
        """Return the periodic part of the pressure, and the uniform gradient. Collective."""
        periodic, gradient, columns = spectrum.copy(), 0j, self.fourier.columns
        if columns.start == 0 < columns.stop:
            gradient, periodic[0, 0] = spectrum[0, 0], 0
        return self._periodic.pressure(periodic, FarField()), complex(self._slabs.world.sum(gradient))

    def pressure(self, spectrum: Array, far_gradient: FarField) -> Array:
        periodic, gradient = self._parts(spectrum)
        return periodic + dot(self._slabs.grid.slab(self._slabs.rows), np.array(gradient))

    def pressure_at(self, trace: Trace, points: Array) -> Callable[[Array, FarField], Array]:
        def pressure(spectrum: Array, far_gradient: FarField) -> Array:
            periodic, gradient = self._parts(spectrum)
            return trace(periodic)[0] + dot(points, np.array(gradient))

        return pressure
