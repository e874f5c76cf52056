"""The transform of a graded grid: matrix products along a graded axis, and the FFT along a uniform one.

A spectrum is (2, waves in y, fields, own waves in x), complex: the parts that go with c and with s in y. See
`modes` for those. The FFT's last wave has no derivative, and is dropped.
"""

from collections.abc import Sequence

import numpy as np
from ducc0.fft import c2r, r2c

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.axis import Axis
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.parallel.world import World

from .modes import Damping, Fringe, modes_of
from .transposes import choose_transposes


@compiled("void(REAL[:, ::1], REAL[:, :, ::1], b1)")
def _fold(whole: Array, halves: Array, back: bool) -> None:
    """Convert between rows, and their even and odd parts about the middle one."""
    middle = len(whole) // 2
    for j in range(middle, -1, -1):
        above = whole[middle + j]
        below = whole[middle - j]
        even = halves[0, j]
        odd = halves[1, j]
        if back:
            for i in range(len(even)):
                below[i] = even[i] - odd[i]
            for i in range(len(even)):
                above[i] = even[i] + odd[i]
        else:
            for i in range(len(even)):
                even[i] = above[i] + below[i]
            for i in range(len(even)):
                odd[i] = above[i] - below[i]


class ByMatrices:
    """The waves along one axis. `k` are their numbers, and `unit` is the value of the constant one.

    Along x, fields (count, rows, nx) go with spectra (rows, count, waves). Along y, real lines (ny, count) go
    with spectra (2, waves, count).
    """

    def __init__(self, world: World, axis: Axis, damping: Damping, dtype: Precision, is_x: bool) -> None:
        self.k, analysis, waves = world.on_root(lambda: modes_of(axis, damping, dtype))
        self.unit, self._real = float(waves[0, 0, 0]), dtype
        if is_x:
            self.analysis = np.ascontiguousarray(analysis.T).reshape(len(axis), -1)
            self.waves = np.ascontiguousarray(waves.swapaxes(0, 1)).reshape(-1, len(axis))
            return
        # A symmetric axis takes half the work.
        self._folds = bool(np.array_equal(axis.sizes, axis.sizes[::-1]))
        first = len(axis) // 2 * self._folds
        self.analysis, self.waves = analysis[..., first:].copy(), waves
        self.analysis[..., : self._folds] /= 2  # the middle row is its own image
        self._down = waves[..., first:].swapaxes(1, 2).copy()

    def forward_x(self, fields: Array, out: Array) -> None:
        np.matmul(fields, self.analysis, out=out.view(self._real).swapaxes(0, 1))

    def backward_x(self, rows: Array) -> Array:
        return rows.view(self._real).swapaxes(0, 1) @ self.waves

    def forward_y(self, lines: Array) -> Array:
        if self._folds:
            lines, whole = np.empty((2, len(self.k), lines.shape[1]), self._real), lines
            _fold(whole, lines, False)
        return self.analysis @ lines

    def backward_y(self, spectra: Array) -> Array:
        _, count, width = spectra.shape
        if not self._folds:
            return self.waves.reshape(2 * count, -1).T @ spectra.reshape(2 * count, width)
        _fold(lines := np.empty((2 * count - 1, width), self._real), self._down @ spectra, True)
        return lines


class ByFFT:
    """The same for a uniform axis with an even number of points."""

    def __init__(self, axis: Axis, dtype: Precision) -> None:
        self._count, self._complex = len(axis), np.result_type(dtype, np.complex64)
        self.k = (2 * np.pi * np.fft.rfftfreq(len(axis), axis.finest)[:-1]).astype(dtype)
        self.unit = 1.0

    def forward_x(self, fields: Array, out: Array) -> None:
        if fields.size:
            out[:] = r2c(fields, axes=(2,), inorm=2)[..., :-1].swapaxes(0, 1)

    def backward_x(self, rows: Array) -> Array:
        spectra = np.zeros((rows.shape[1], len(rows), len(self.k) + 1), self._complex)
        spectra[..., :-1] = rows.swapaxes(0, 1)
        return self._lines(spectra, 2)

    def forward_y(self, lines: Array) -> Array:
        spectra = np.empty((2, len(self.k), lines.shape[1]), lines.dtype)
        if lines.size:
            waves = r2c(lines, axes=(0,), inorm=2)[:-1]
            spectra[0], spectra[1] = waves.real, waves.imag
        return spectra

    def backward_y(self, spectra: Array) -> Array:
        waves = np.zeros((len(self.k) + 1, spectra.shape[2]), self._complex)
        waves.real[:-1], waves.imag[:-1] = spectra
        return self._lines(waves, 0)

    def _lines(self, spectra: Array, axis: int) -> Array:
        """A rank may have no lines, which ducc0 refuses."""
        shape = *spectra.shape[:axis], self._count, *spectra.shape[axis + 1 :]
        lines = np.empty(shape, spectra.real.dtype)
        return (
            c2r(spectra, axes=(axis,), lastsize=self._count, forward=False, out=lines)
            if lines.size
            else lines
        )


class RowTransform:
    """Between fields (n, own rows, nx) and their waves in x, (ny, n, own waves).

    There are so many `modes`, and this rank has the `columns`, whose numbers are `kx`.
    """

    def __init__(self, slabs: Slabs, damping: Damping, dtype: Precision) -> None:
        world = slabs.world
        self.along_x = _along(world, slabs.grid.across, damping, dtype, is_x=True)
        self.modes = len(self.along_x.k)
        self.dtype = np.result_type(dtype, np.complex64)
        self._real, self._ny = dtype, slabs.grid.ny
        self.columns = world.part_of(self.modes)
        self.kx = self.along_x.k[self.columns]
        self._moves = (
            choose_transposes(world, np.diff(slabs.bounds), self.modes, self.dtype)
            if world.size > 1
            else None
        )

    def columns_of(self, fields: Array, drain: Array | None = None) -> Array:
        """With `drain`, the waves of a bump, as much of it is taken from each row of the first field as
        leaves that row no mean.
        """
        count, moves = len(fields), self._moves
        rows = moves.rows(count) if moves else np.empty((self._ny, count, self.modes), self.dtype)
        self.along_x.forward_x(fields, rows)
        if drain is not None:
            rows[:, 0] -= rows[:, 0, :1].real * drain
        return np.ascontiguousarray(moves.to_columns(rows) if moves else rows)

    def fields_of(self, columns: Array) -> Array:
        if moves := self._moves:
            (sent := moves.columns(columns.shape[1]))[:] = columns
            columns = moves.to_rows(sent)
        return np.ascontiguousarray(self.along_x.backward_x(columns))


def _along(world: World, axis: Axis, damping: Damping, dtype: Precision, is_x: bool) -> ByMatrices | ByFFT:
    return ByMatrices(world, axis, damping, dtype, is_x) if len(axis) % 2 else ByFFT(axis, dtype)


class GradedTransform(RowTransform):
    """Between fields (n, own rows, nx) and spectra.

    `shape` is that of a pressure's spectrum, which is (own waves in x, those in y).
    """

    def __init__(self, slabs: Slabs, travel: float, fringes: Sequence[Fringe], dtype: Precision) -> None:
        axes = slabs.grid.across, slabs.grid.up
        self.damping = [Damping.of(axis, travel, fringe) for axis, fringe in zip(axes, fringes)]
        super().__init__(slabs, self.damping[0], dtype)
        self.along_y = _along(slabs.world, axes[1], self.damping[1], dtype, is_x=False)
        self.ky = self.along_y.k
        self.shape = len(self.kx), 2 * len(self.ky)

    def forward(self, fields: Array, drain: Array | None = None) -> Array:
        """`drain` is as for `columns_of`."""
        count, columns = len(fields), self.columns_of(fields, drain)
        spectra = self.along_y.forward_y(columns.view(self._real).reshape(self._ny, 2 * count * len(self.kx)))
        return spectra.view(self.dtype).reshape(2, len(self.ky), count, len(self.kx))

    def backward(self, spectra: Array) -> Array:
        count = spectra.shape[2]
        lines = self.along_y.backward_y(
            spectra.view(self._real).reshape(2, len(self.ky), 2 * count * len(self.kx))
        )
        return self.fields_of(lines.view(self.dtype).reshape(self._ny, count, len(self.kx)))
