"""The volume potential: the periodic solution of (1 − Δ/α²)u + ∇p/α² = R, ∇·u = 0."""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.slabs import Slabs

from .far_field import FarField
from .fourier import Fourier
from .local_waves import local_waves
from .modes import Damping
from .trace import Trace


@compiled("COMPLEX[:, :, ::1](COMPLEX[:, :, ::1], REAL[:, ::1], REAL[:, ::1], REAL, COMPLEX[:, ::1])")
def _stokeslet(forcing: Array, across: Array, along: Array, alpha2: float, pressure: Array) -> Array:
    """Return spectra of u, v and ω, and of p, on some columns.

    `across` has each column's kx and scale, and `along` is a row of ky and a row of scales. Each loop writes
    one array, so that it vectorises.
    """
    flow = np.empty((3, *pressure.shape), pressure.dtype)
    ky = along[0]
    tiny = along.dtype.type(1e-30)
    inverse = np.empty_like(ky)
    stream = np.empty(len(ky), pressure.dtype)
    for i in range(len(across)):
        x, scale = across[i]
        f = forcing[0, i]
        g = forcing[1, i]
        u = flow[0, i]
        v = flow[1, i]
        w = flow[2, i]
        p = pressure[i]
        for j in range(len(ky)):
            inverse[j] = alpha2 * scale * along[1, j] / max(x * x + ky[j] * ky[j], tiny)
        if x == 0:
            inverse[0] = 0
        for j in range(len(ky)):
            a, b = x * inverse[j], ky[j] * inverse[j]
            p[j] = complex(a * f[j].imag + b * g[j].imag, -a * f[j].real - b * g[j].real)
        for j in range(len(ky)):
            common = inverse[j] / (alpha2 + x * x + ky[j] * ky[j])
            a, b = x * common, ky[j] * common
            stream[j] = complex(a * g[j].real - b * f[j].real, a * g[j].imag - b * f[j].imag)
        for j in range(len(ky)):
            u[j] = complex(-ky[j] * stream[j].real, -ky[j] * stream[j].imag)
        for j in range(len(ky)):
            v[j] = complex(x * stream[j].real, x * stream[j].imag)
        for j in range(len(ky)):
            k2 = x * x + ky[j] * ky[j]
            w[j] = complex(-k2 * stream[j].imag, k2 * stream[j].real)
        if x == 0:
            u[0], v[0] = scale * f[0], scale * g[0]
    return flow


class VolumePotential:
    """Solves on a rank's slab, for a forcing that has been extended over the whole grid."""

    def __init__(self, slabs: Slabs, alpha: float, dtype: Precision) -> None:
        self.fourier = fourier = Fourier(slabs, dtype)
        grid = slabs.grid
        self._points, self._steps = grid.nx * grid.ny, (grid.steps.real, grid.steps.imag)
        self.damping = [Damping(np.zeros(count), np.ones(count)) for count in (grid.nx, grid.ny)]
        # The Nyquist modes have no derivative, so they are dropped.
        keep_x, keep_y = (
            np.abs(k) < (1 - 1e-9) * np.pi
            for k in (fourier.kx * grid.steps.real, fourier.ky * grid.steps.imag)
        )
        self._across = np.stack([fourier.kx, keep_x / (grid.nx * grid.ny)], 1).astype(dtype)
        self._along = np.array([fourier.ky, keep_y], dtype)
        self._alpha2 = dtype(alpha**2)

    def __call__(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        """Return the fields u, v, ω and the pressure's spectrum, for R of shape (2, rows, nx).

        A periodic grid has no far `stream`. Its `far_forcing` is a uniform R, which is added to the given
        one.
        """
        mean = far_forcing.uniform
        pressure = np.empty(self.fourier.shape, self.fourier.dtype)

        def multiplier(spectra: Array, block: slice) -> Array:
            flow = self._flow(spectra, block, pressure)
            if mean and block.start == self.fourier.columns.start == 0:
                flow[:2, 0, 0] += np.array([mean.real, mean.imag])
            return flow

        return self.fourier.multiply(forcing, 3, multiplier), pressure

    def _flow(self, spectra: Array, block: slice, pressure: Array) -> Array:
        """Return the spectra of u, v and ω on a block of this rank's columns, and fill in the pressure's."""
        return _stokeslet(spectra, self._across[block], self._along, self._alpha2, pressure[block])

    def scalar_solver(self, alpha: float, window: float) -> Callable[[Array], Array]:
        """Plan the solution of (1 − Δ/α²)T = R. It takes R, (1, rows, nx), to T and its gradient.

        R is extended over a `window` of so many cells.
        """
        (kx, square_x), (ky, square_y) = (
            local_waves(k, step, window) for k, step in zip(self.fourier.waves, self._steps)
        )
        gains = 1 / self._points / (1 + (square_x + square_y) / alpha**2)
        factors = np.array([gains, 1j * kx * gains, 1j * ky * gains], self.fourier.dtype)
        return lambda forcing: self.fourier.multiply(
            forcing, 3, lambda spectra, block: factors[:, block] * spectra
        )

    def pressure(self, spectrum: Array, far_gradient: FarField) -> Array:
        """Return the periodic part of the pressure, (1, rows, nx)."""
        return self.fourier.backward(spectrum[None])

    def pressure_at(self, trace: Trace, points: Array) -> Callable[[Array, FarField], Array]:
        """Plan the pressure at a trace's points."""
        return lambda spectrum, far_gradient: trace(self.pressure(spectrum, far_gradient))[0]

    def short_waves(self, fields: Array, cells: float) -> Array:
        """Return the part of some fields in waves shorter than so many cells."""
        spectra = self.fourier.forward(fields) * self.fourier.shorter_than(cells)
        return self.fourier.backward(spectra) / self._points

    def gradient(self, fields: Array) -> tuple[Array, Array]:
        """Return the x and the y derivatives of periodic fields."""
        spectra = self.fourier.forward(fields) * np.outer(self._across[:, 1], self._along[1])
        dx, dy = (self.fourier.backward((1j * k * spectra).astype(spectra.dtype)) for k in self.fourier.waves)
        return dx, dy
