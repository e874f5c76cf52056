"""The distributed real FFT: fields in slabs of rows, spectra in slabs of columns."""

import ducc0
import numpy as np

from ..arrays import Array
from ..geometry.grid import Grid
from ..parallel.world import World, block_type


class Fourier:
    """Between fields (n, own rows, nx) and spectra (n, ny, own columns). Neither direction is normalised.

    `kx` and `ky` are the wavenumbers of a rank's spectrum.
    """

    def __init__(self, world: World, grid: Grid) -> None:
        self._world, self._grid = world, grid
        self.modes = grid.nx // 2 + 1
        self.rows, self.columns = world.share(grid.ny), world.share(self.modes)
        self.kx = 2 * np.pi * np.fft.rfftfreq(grid.nx, grid.spacing)[self.columns]
        self.ky = 2 * np.pi * np.fft.fftfreq(grid.ny, grid.spacing)
        self._types: dict[tuple, list] = {}

    def forward(self, fields: Array) -> Array:
        spectra = self._transpose(ducc0.fft.r2c(fields, axes=(2,)), to_columns=True)
        return ducc0.fft.c2c(spectra, axes=(1,), out=spectra)

    def backward(self, spectra: Array, keep: bool = False) -> Array:
        """Destroys the spectra, unless asked to keep them."""
        spectra = ducc0.fft.c2c(spectra, axes=(1,), forward=False, out=None if keep else spectra)
        halves = self._transpose(spectra, to_columns=False)
        return ducc0.fft.c2r(halves, axes=(2,), lastsize=self._grid.nx, forward=False)

    def _transpose(self, source: Array, to_columns: bool) -> Array:
        if self._world.size == 1:
            return source
        by_rows = len(source), self.rows.stop - self.rows.start, self.modes
        by_columns = len(source), self._grid.ny, len(self.kx)
        target = np.empty(by_columns if to_columns else by_rows, source.dtype)
        cuts, slots = self._blocks(source, 1 + to_columns), self._blocks(target, 2 - to_columns)
        self._world.swap_blocks(source, cuts, target, slots)
        return target

    def _blocks(self, array: Array, axis: int) -> list:
        """Each rank's part of an array that is whole along one axis."""
        key = array.dtype, array.shape, axis
        if key not in self._types:
            bounds = self._world.bounds(array.shape[axis]).tolist()
            self._types[key] = [block_type(*key, a, b) for a, b in zip(bounds, bounds[1:])]
        return self._types[key]
