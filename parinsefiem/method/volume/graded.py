"""The volume potential on a graded grid. It is the periodic solution, as on a uniform one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.slabs import Slabs

from .far_field import FarField
from .fourier import Fourier
from .graded_transform import GradedTransform
from .local_waves import local_waves
from .modes import NO_FRINGE
from .trace import Trace


@compiled(
    "COMPLEX[:, :, :, ::1](COMPLEX[:, :, :, ::1], REAL[::1], REAL[::1], REAL[:, :, ::1], COMPLEX[:, :, ::1])"
)
def _stokeslet(forcing: Array, kx: Array, ky: Array, factors: Array, pressure: Array) -> Array:
    """Return spectra of u, v and ω, and of p.

    `factors` take the curl to ω, ω to ψ, and the divergence to p.
    """
    flow = np.empty((2, len(ky), 3, len(kx)), forcing.dtype)
    for part in range(2):
        for j in range(len(ky)):
            k = ky[j] if part else -ky[j]  # d/dy takes the other part to this one
            f = forcing[1 - part, j, 0]
            g = forcing[part, j, 1]
            spin = flow[part, j, 2]
            gain = factors[0, j]
            for i in range(len(kx)):
                spin[i] = complex(
                    gain[i] * (-kx[i] * g[i].imag - k * f[i].real),
                    gain[i] * (kx[i] * g[i].real - k * f[i].imag),
                )
            f, g, gain = forcing[part, j, 0], forcing[1 - part, j, 1], factors[2, j]
            for i in range(len(kx)):
                pressure[i, part, j] = complex(
                    gain[i] * (k * g[i].real - kx[i] * f[i].imag),
                    gain[i] * (k * g[i].imag + kx[i] * f[i].real),
                )
    for part in range(2):
        for j in range(len(ky)):
            k = ky[j] if part else -ky[j]
            gain = factors[1, j]
            u = flow[part, j, 0]
            v = flow[part, j, 1]
            spin_here = flow[part, j, 2]
            other = flow[1 - part, j, 2]
            for i in range(len(kx)):
                u[i] = complex(k * gain[i] * other[i].real, k * gain[i] * other[i].imag)
            for i in range(len(kx)):
                v[i] = complex(kx[i] * gain[i] * spin_here[i].imag, -kx[i] * gain[i] * spin_here[i].real)
    return flow


class ShortInIndex:
    """What a potential whose own waves are no sines needs, to tell a field's shortest waves."""

    def __init__(self, slabs: Slabs, dtype: Precision) -> None:
        self._world, self._slabs, self._grid, self._dtype = slabs.world, slabs, slabs.grid, dtype

    @cached_property
    def _in_index(self) -> Fourier:
        return Fourier(self._slabs, self._dtype)

    def short_waves(self, fields: Array, cells: float) -> Array:
        """Return the part of some fields in waves shorter than so many cells."""
        fourier = self._in_index
        spectra = fourier.forward(fields.astype(self._dtype)) * fourier.shorter_than(cells)
        return fourier.backward(spectra) / (self._grid.nx * self._grid.ny)


class GradedPotential(ShortInIndex):
    """It does for a graded grid what `VolumePotential` does. `dtype` is the precision of the transforms."""

    fringes = NO_FRINGE, NO_FRINGE  # along x and along y

    def __init__(self, slabs: Slabs, alpha: float, dtype: Precision) -> None:
        super().__init__(slabs, dtype)
        self._alpha = alpha
        self.fourier = transform = GradedTransform(slabs, slabs.grid.inertia / alpha**2, self.fringes, dtype)
        self.damping = transform.damping
        self._squares = transform.kx.astype(float) ** 2 + transform.ky.astype(float)[:, None] ** 2
        inverse = 1 / np.where(self._squares > 0, self._squares, np.inf)
        self._factors = np.array(
            [alpha**2 / (alpha**2 + self._squares), inverse, -(alpha**2) * inverse], dtype
        )

    def __call__(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        transform = self.fourier
        pressure = np.empty((len(transform.kx), 2, len(transform.ky)), transform.dtype)
        spectra = transform.forward(forcing)
        flow = self._flow_of(spectra, self._factors, pressure)
        if transform.columns.start == 0 < transform.columns.stop:
            self._add_mean(spectra[0, 0, :, 0].real, far_forcing.uniform, flow, pressure)
        return transform.backward(flow), pressure.reshape(transform.shape)

    def _add_mean(self, constants: Array, uniform: complex, flow: Array, pressure: Array) -> None:
        """The velocity keeps the mean of R, whose constant waves are given."""
        unit = self.fourier.along_x.unit * self.fourier.along_y.unit
        flow[0, 0, :2, 0] = constants + np.array([uniform.real, uniform.imag]) / unit

    def _flow_of(self, spectra: Array, factors: Array, pressure: Array) -> Array:
        return _stokeslet(spectra, self.fourier.kx, self.fourier.ky, factors, pressure)

    def scalar_solver(self, alpha: float, window: float) -> Callable[[Array], Array]:
        """Plan the solution of (1 − Δ/α²)T = R for a scalar, with its gradient."""
        transform = self.fourier
        kx, square_x = local_waves(transform.kx, self._grid.steps.real, window)
        ky, square_y = local_waves(transform.ky, self._grid.steps.imag, window)
        gains = (1 / (1 + (square_x + square_y[:, None]) / alpha**2)).astype(self._dtype)[:, None]
        by_x = 1j * kx.astype(self._dtype)
        by_y = (ky * np.array([[-1], [1]])).astype(self._dtype)[..., None, None]

        def solved(forcing: Array) -> Array:
            value = gains * transform.forward(forcing.astype(self._dtype))
            spectra = np.concatenate([value, by_x * value, by_y * value[::-1]], axis=2)
            return transform.backward(spectra).astype(forcing.dtype, copy=False)

        return solved

    def pressure(self, spectrum: Array, far_gradient: FarField) -> Array:
        """Return the periodic part of the pressure, (1, rows, nx)."""
        shape = 2, len(self.fourier.ky), 1, len(spectrum)
        return self.fourier.backward(np.ascontiguousarray(spectrum.T).reshape(shape))

    def pressure_at(self, trace: Trace, points: Array) -> Callable[[Array, FarField], Array]:
        return lambda spectrum, far_gradient: trace(self.pressure(spectrum, far_gradient))[0]

    def _less_its_corner(self, fields: Array) -> Array:
        """Return spectra of fields that tend to a constant, on which the fringe must not act."""
        corner = self._slabs.corner(fields)[:, None, None]
        return self.fourier.forward((fields - corner).astype(self._dtype))

    def gradient(self, fields: Array) -> tuple[Array, Array]:
        transform = self.fourier
        spectra = self._less_its_corner(fields)
        turned = np.array([-spectra[1], spectra[0]]) * transform.ky[:, None, None]
        return transform.backward(1j * transform.kx * spectra), transform.backward(turned)
