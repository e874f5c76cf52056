"""The distributed real FFT: fields in slabs of rows, spectra in slabs of columns."""

from collections.abc import Callable

import numpy as np
from ducc0.fft import c2c, c2r, r2c

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.slabs import Slabs

from .transposes import choose_transposes

BLOCK_BYTES = 2**17  # of one field's spectrum in `multiply`, so that all of them stay in cache
VECTOR = 16  # the most lines that ducc0 transforms at once


class Fourier:
    """Between fields (n, own rows, nx) and spectra (n, own columns, ny). Neither direction is normalised.

    `kx` and `ky` are the wavenumbers of a rank's spectrum, and `waves` holds them shaped to multiply spectra.
    """

    def __init__(self, slabs: Slabs, dtype: Precision) -> None:
        world, grid = slabs.world, slabs.grid
        self._nx = grid.nx
        self.modes = grid.nx // 2 + 1
        self.dtype = np.result_type(dtype, np.complex64)
        self._steps = grid.steps
        self.columns = world.part_of(self.modes)
        self.kx = 2 * np.pi * np.fft.rfftfreq(grid.nx, grid.steps.real)[self.columns]
        self.ky = 2 * np.pi * np.fft.fftfreq(grid.ny, grid.steps.imag)
        self.waves = self.kx[:, None], self.ky
        self.shape = len(self.kx), grid.ny
        self._moves = choose_transposes(world, np.diff(slabs.bounds), self.modes, self.dtype)
        width = VECTOR * max(BLOCK_BYTES // (VECTOR * grid.ny * self.dtype.itemsize), 1)
        self._blocks = [slice(first, first + width) for first in range(0, len(self.kx), width)]

    def shorter_than(self, cells: float) -> Array:
        """Return which modes of a spectrum have fewer cells to a wave, along either axis."""
        across, up = self.waves
        return np.maximum(across * self._steps.real, np.abs(up) * self._steps.imag) > 2 * np.pi / cells

    def forward(self, fields: Array) -> Array:
        columns = self._columns_of(fields)
        return _along_lines(c2c, columns, np.empty(columns.shape, self.dtype), True)

    def backward(self, spectra: Array) -> Array:
        columns = self._moves.columns(len(spectra))
        _along_lines(c2c, spectra, columns.transpose(1, 2, 0), False)
        return self._fields_of(columns)

    def multiply(self, fields: Array, count: int, multiplier: Callable[[Array, slice], Array]) -> Array:
        """Return `count` fields, whose spectra the multiplier makes from these fields', some columns at a
        time.
        """
        given = self._columns_of(fields)
        columns = self._moves.columns(count)
        made = columns.transpose(1, 2, 0)
        for block in self._blocks:
            spectra = multiplier(c2c(given[:, block], axes=(2,)), block)
            c2c(spectra, axes=(2,), forward=False, out=made[:, block])
        return self._fields_of(columns)

    def _columns_of(self, fields: Array) -> Array:
        rows = self._moves.rows(len(fields))
        _along_lines(r2c, fields, rows.swapaxes(0, 1), True)
        return self._moves.to_columns(rows).transpose(1, 2, 0)

    def _fields_of(self, columns: Array) -> Array:
        rows = self._moves.to_rows(columns).swapaxes(0, 1)
        fields = np.empty((*rows.shape[:2], self._nx), rows.real.dtype)
        return _along_lines(c2r, rows, fields, False, lastsize=self._nx)


def _along_lines(
    transform: Callable[..., Array], lines: Array, out: Array, forward: bool, **more: int
) -> Array:
    """A rank may have no lines, which ducc0 refuses."""
    return transform(lines, axes=(2,), forward=forward, out=out, **more) if lines.size else out
