"""The volume potential: the periodic solution of (1 − Δ/α²)u + ∇p/α² = R, ∇·u = 0."""

import numpy as np

from ..arrays import Array, Precision
from ..compiled import kernel
from ..geometry.grid import Grid
from ..parallel.world import World
from .fourier import Fourier


@kernel(
    "void(COMPLEX[:, :, ::1], REAL[::1], REAL[::1], REAL[::1], REAL[::1], REAL, COMPLEX[:, :, ::1], "
    "COMPLEX[:, ::1])"
)
def _multiply(
    forcing: Array,
    kx: Array,
    ky: Array,
    keep_x: Array,
    keep_y: Array,
    alpha2: float,
    flow: Array,
    pressure: Array,
) -> None:
    """Spectra of u, v and ω, and of p, by the periodic stokeslet. `keep` scales each mode."""
    tiny = kx.dtype.type(1e-30)
    for j in range(len(ky)):
        f, g = forcing[j, 0].view(kx.dtype), forcing[j, 1].view(kx.dtype)
        u, v, w = flow[j, 0].view(kx.dtype), flow[j, 1].view(kx.dtype), flow[j, 2].view(kx.dtype)
        p, y = pressure[j].view(kx.dtype), ky[j]
        for i in range(len(kx)):
            x, re, im = kx[i], 2 * i, 2 * i + 1
            k2 = x * x + y * y
            common = alpha2 * keep_x[i] * keep_y[j] / max(k2 * (alpha2 + k2), tiny) * (k2 > 0)
            stream_re, stream_im = (x * g[re] - y * f[re]) * common, (x * g[im] - y * f[im]) * common
            u[re], u[im], v[re], v[im] = -y * stream_re, -y * stream_im, x * stream_re, x * stream_im
            w[re], w[im] = -k2 * stream_im, k2 * stream_re
            common *= alpha2 + k2
            p[re], p[im] = (x * f[im] + y * g[im]) * common, -(x * f[re] + y * g[re]) * common


class VolumePotential:
    """Solves on a rank's slab, for a forcing that has been extended over the whole grid."""

    def __init__(self, world: World, grid: Grid, alpha: float, dtype: Precision) -> None:
        self.fourier = fourier = Fourier(world, grid)
        self._points = grid.nx * grid.ny
        # The Nyquist modes have no derivative, so they are dropped.
        self._keep = [np.abs(k) < (1 - 1e-9) * np.pi / grid.spacing for k in (fourier.kx, fourier.ky)]
        arrays = fourier.kx, fourier.ky, self._keep[0] / self._points, self._keep[1]
        self._constants = *(a.astype(dtype) for a in arrays), dtype(alpha**2)

    def __call__(self, forcing: Array) -> tuple[Array, Array]:
        """The fields u, v, ω, and the pressure's spectrum, from R of shape (2, rows, nx)."""
        spectra = self.fourier.forward(forcing)
        flow = np.empty((len(spectra), 3, spectra.shape[2]), spectra.dtype)
        pressure = np.empty_like(spectra[:, 0], order="C")
        _multiply(spectra, *self._constants, flow, pressure)
        if self.fourier.columns.start == 0 and len(self.fourier.kx):
            flow[0, :2, 0] = spectra[0, :, 0] / self._points
        return self.fourier.backward(flow), pressure

    def gradient(self, fields: Array) -> tuple[Array, Array]:
        """The x and the y derivatives of periodic fields."""
        spectra = self.fourier.forward(fields) * np.outer(*self._keep[::-1])[:, None] / self._points
        dx, dy = (self.fourier.backward((1j * k * spectra).astype(spectra.dtype)) for k in self.fourier.waves)
        return dx, dy
