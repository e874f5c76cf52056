"""The distributed real FFT: fields in slabs of rows, spectra in slabs of columns."""

import ducc0
import numpy as np

from ..arrays import Array
from ..compiled import kernel
from ..geometry.grid import Grid
from ..parallel.world import World


@kernel("void(COMPLEX[:, ::1], i8[::1], i8, COMPLEX[::1], COMPLEX[::1], b1)")
def _regroup(lines: Array, bounds: Array, rank: int, blocks: Array, own: Array, pack: bool) -> None:
    """Copy between whole lines of modes and a block of each rank's part of them. This rank's is `own`."""
    for k in range(len(lines)):
        for other in range(len(bounds) - 1):
            line = lines[k, bounds[other] : bounds[other + 1]]
            block = (own if other == rank else blocks[len(lines) * bounds[other] :])[k * len(line) :]
            source, target = (line, block) if pack else (block, line)
            for i in range(len(line)):
                target[i] = source[i]


class Fourier:
    """Between fields (n, own rows, nx) and spectra (ny, n, own columns). Neither direction is normalised.

    `kx` and `ky` are the wavenumbers of a rank's spectrum, and `waves` holds them shaped to multiply spectra.
    """

    def __init__(self, world: World, grid: Grid) -> None:
        self._world, self._grid = world, grid
        self.modes = grid.nx // 2 + 1
        self.rows, self.columns = world.share(grid.ny), world.share(self.modes)
        self.kx = 2 * np.pi * np.fft.rfftfreq(grid.nx, grid.spacing)[self.columns]
        self.ky = 2 * np.pi * np.fft.fftfreq(grid.ny, grid.spacing)
        self.waves = self.kx, self.ky[:, None, None]
        self._row_counts, self._bounds = np.diff(world.bounds(grid.ny)), world.bounds(self.modes)

    def forward(self, fields: Array) -> Array:
        spectra = self._transpose(ducc0.fft.r2c(fields.swapaxes(0, 1), axes=(2,)), to_columns=True)
        return ducc0.fft.c2c(spectra, axes=(0,), out=spectra)

    def backward(self, spectra: Array, keep: bool = False) -> Array:
        """Destroys the spectra, unless asked to keep them."""
        spectra = ducc0.fft.c2c(spectra, axes=(0,), forward=False, out=None if keep else spectra)
        halves = self._transpose(spectra, to_columns=False)
        return ducc0.fft.c2r(halves.swapaxes(0, 1), axes=(2,), lastsize=self._grid.nx, forward=False)

    def _transpose(self, source: Array, to_columns: bool) -> Array:
        """Between (own rows, n, modes) and (ny, n, own columns).

        Every message is one contiguous block: MPI's derived types take twice as long as packing by hand.
        """
        world, n, rows = self._world, source.shape[1], self.rows.stop - self.rows.start
        if world.size == 1:
            return source
        target = np.empty(
            (self._grid.ny, n, len(self.kx)) if to_columns else (rows, n, self.modes), source.dtype
        )
        halves, columns = (source, target) if to_columns else (target, source)
        blocks, own = np.empty(halves.size, halves.dtype), columns[self.rows].reshape(-1)
        by_rows = blocks, rows * n * np.diff(self._bounds)
        by_columns = columns, n * len(self.kx) * self._row_counts
        if not to_columns:
            world.swap_others(*by_columns, *by_rows)
        with world.meter.phase("exchanges"):
            _regroup(halves.reshape(-1, self.modes), self._bounds, world.rank, blocks, own, to_columns)
        if to_columns:
            world.swap_others(*by_rows, *by_columns)
        return target
