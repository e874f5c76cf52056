"""Values of periodic grid fields at fixed points off the grid, such as the boundary's nodes."""

import finufft
import numpy as np

from ..arrays import Array, Precision, distinct, lagrange
from ..compiled import kernel
from ..geometry.grid import Grid
from ..parallel.exchange import Exchange
from ..parallel.world import World
from .fourier import Fourier


@kernel("f8[:, ::1](REAL[:, ::1], i4[:, ::1], REAL[:, ::1], REAL[:, ::1])", reorder=True)
def _interpolate(values: Array, starts: Array, along_x: Array, along_y: Array) -> Array:
    """Each row of a stencil is a run of `values` (points, fields), beginning at its entry in `starts`."""
    count, width = values.shape[1], starts.shape[1]
    flat, line = values.ravel(), np.empty(count * width, values.dtype)
    out = np.empty((len(starts), count))
    for point in range(len(starts)):
        line[:] = 0
        for j in range(0, width, 2):
            first, second = flat[count * starts[point, j] :], flat[count * starts[point, j + 1] :]
            a, b = along_y[point, j], along_y[point, j + 1]
            for i in range(len(line)):
                line[i] += a * first[i] + b * second[i]
        for k in range(count):
            total = 0.0
            for i in range(width):
                total += along_x[point, i] * line[count * i + k]
            out[point, k] = total
    return out


class LocalTrace:
    """Lagrange interpolation on width × width grid points. The points are dealt evenly to the ranks."""

    def __init__(self, world: World, grid: Grid, points: Array, width: int, dtype: Precision) -> None:
        self._join = world.plan_join(np.diff(world.bounds(len(points))))
        scaled = grid.in_cells(points[world.share(len(points))])
        column, row = np.floor(scaled.real).astype(int), np.floor(scaled.imag).astype(int)
        line = np.arange(width) - (width // 2 - 1)
        longer = grid.nx + width  # a row, with room for a run that comes round to its start
        firsts = (row[:, None] + line) % grid.ny * longer + (column + line[0])[:, None] % grid.nx
        band = distinct([distinct([firsts])[:, None] + np.arange(width)])
        self._exchange = Exchange(
            world, grid.nx * world.bounds(grid.ny), grid.flat(band % longer, band // longer)
        )
        weights = (lagrange(part, width).astype(dtype) for part in (scaled.real - column, scaled.imag - row))
        self._plan = np.searchsorted(band, firsts).astype(np.int32), *weights

    def __call__(self, fields: Array) -> Array:
        """(fields, points), on every rank."""
        return self._join(_interpolate(self._exchange.gather(fields), *self._plan)).T


class SpectralTrace:
    """The Fourier series itself, by FINUFFT. Each rank sums its own columns of the spectrum at all points."""

    def __init__(self, world: World, grid: Grid, points: Array, tolerance: float) -> None:
        self._world, self._fourier = world, Fourier(world, grid, np.float64)
        scaled = 2 * np.pi * grid.in_cells(points)
        x, y = scaled.real / grid.nx, scaled.imag / grid.ny
        modes = np.arange(self._fourier.modes)[self._fourier.columns]
        self._doubled = np.where((modes == 0) | (2 * modes == grid.nx), 1, 2) / (grid.nx * grid.ny)
        # FINUFFT's modes are centred on zero, and this rank's are not.
        self._phase = np.exp(1j * (self._fourier.columns.start + len(modes) // 2) * x)
        if len(modes) and len(points):
            reachable = max(tolerance, 1e-14, 2e-16 * max(grid.nx, grid.ny))
            self._plan = finufft.Plan(2, (grid.ny, len(modes)), eps=reachable, isign=1, nthreads=1)
            self._plan.setpts(y, x)

    def __call__(self, fields: Array) -> Array:
        """(fields, points), on every rank."""
        values = np.zeros((len(fields), len(self._phase)))
        spectra = self._fourier.forward(fields.astype(float, copy=False))
        for k, spectrum in enumerate(spectra.swapaxes(1, 2) if spectra.size and values.size else []):
            centred = np.ascontiguousarray(np.fft.fftshift(spectrum * self._doubled, axes=0), complex)
            values[k] = (self._plan.execute(centred) * self._phase).real
        return self._world.sum(values)
