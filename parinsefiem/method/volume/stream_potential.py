"""The volume potential of a flow that is uniform far away. It damps what the far cells cannot carry."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.compiled.jit import compiled

from .far_field import FarField
from .graded import GradedPotential
from .graded_transform import ByMatrices
from .modes import FRINGE
from .planar_source import PlanarSource
from .trace import LocalTrace, Trace
from .transposes import ByMessages


@compiled("void(f8[:, :, ::1], c16, REAL[:, :, ::1], b1)")
def _shift(fields: Array, stream: complex, relative: Array, back: bool) -> None:
    """Convert between fields, and what they differ from a stream by."""
    for k in range(len(fields)):
        whole, part = fields[k].ravel(), relative[k].ravel()
        uniform = (stream.real, stream.imag, 0.0)[k]
        if back:
            for i in range(len(whole)):
                whole[i] = part[i] + uniform
        else:
            for i in range(len(whole)):
                part[i] = whole[i] - uniform


def oseen_gains(spread: Array, turns: Array, lost: float) -> Array:
    """Return what Oseen's inverse adds to waves, from how much a solve spreads, turns and damps them."""
    return (1 + spread) / (spread + lost + 1j * turns + 1e-30) - 1


class StreamPotential(GradedPotential):
    """Its fields are in double precision, and both its axes are transformed by matrices."""

    fringes = FRINGE, FRINGE

    def _matrices(self) -> tuple[ByMatrices, ByMatrices]:
        along_x, along_y = self.fourier.along_x, self.fourier.along_y
        assert isinstance(along_x, ByMatrices) and isinstance(along_y, ByMatrices)
        return along_x, along_y

    def __call__(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        """Return the fields u, v, ω and the pressure's spectrum, for R of shape (2, rows, nx).

        R's far field is a gradient, and is not periodic. So it goes to the pressure, and the velocity tends
        to the `stream` instead.
        """
        transform = self.fourier
        if far_forcing.source:
            forcing = forcing - far_forcing.source * self._source.flow
        relative = np.empty(forcing.shape, self._dtype)
        _shift(forcing, far_forcing.uniform, relative, False)
        pressure = np.empty((len(transform.kx), 2, len(transform.ky)), transform.dtype)
        spectra = self._solved(relative, pressure)
        fields = np.empty((3, *forcing.shape[1:]))
        _shift(fields, stream, transform.backward(spectra), True)
        return fields, pressure.reshape(transform.shape)

    def _solved(self, relative: Array, pressure: Array) -> Array:
        return self._flow_of(self.fourier.forward(relative), self._factors, pressure)

    @cached_property
    def _source(self) -> PlanarSource:
        return PlanarSource(self._slabs)

    def pressure(self, spectrum: Array, far_gradient: FarField) -> Array:
        """Return the pressure on the slab, (1, rows, nx)."""
        field = super().pressure(spectrum, far_gradient).astype(float)
        points = self._grid.slab(self._slabs.rows)
        of_source = far_gradient.source * self._source.potential(points) if far_gradient.source else 0
        field += dot(np.array(far_gradient.uniform), points) + of_source
        return field

    def pressure_at(self, trace: Trace, points: Array) -> Callable[[Array, FarField], Array]:
        """Return a plan for the pressure at a trace's points, from only the rows and columns near them."""
        assert isinstance(trace, LocalTrace)
        transform = self.fourier
        world = self._world
        nx = self._grid.nx
        slab = self._slabs.rows
        (rows, up), (columns, across) = (
            np.unique(part, return_inverse=True) for part in np.divmod(trace.band, nx)
        )
        every = world.collect(rows + slab.start)
        places = up * len(columns) + across
        moves = ByMessages(world, np.array(list(map(len, every))), transform.modes, transform.dtype)
        along_x, along_y = self._matrices()
        down = np.ascontiguousarray(along_y.waves.reshape(-1, self._grid.ny)[:, np.concatenate(every)].T)
        along = along_x.waves[:, columns]
        beyond = np.array([points.real, points.imag, self._source.potential(points)])

        def traced(spectrum: Array, far_gradient: FarField) -> Array:
            lines = moves.columns(1)
            np.matmul(
                down, np.ascontiguousarray(spectrum.T).view(self._dtype), out=lines[:, 0].view(self._dtype)
            )
            values = (moves.to_rows(lines)[:, 0].view(self._dtype) @ along).take(places).astype(float)
            uniform, source = far_gradient
            return (
                trace.from_band(values[:, None])[0] + np.array([uniform.real, uniform.imag, source]) @ beyond
            )

        return traced

    def oseen_inverse(self, drift: complex, reach: float) -> Callable[[Array], Array]:
        """The inverse of 1 − (a solve of what a uniform flow has moved by `drift`), far from any body.

        That is Oseen's operator, whose long waves are what a steady solve is slow to find. Those longer
        than `reach` count as that long, since the damping has a hand in them.
        """
        transform = self.fourier
        spread = self._squares / self._alpha**2
        turns = drift.real * transform.kx + drift.imag * transform.ky[:, None] * np.array([[[1]], [[-1]]])
        gains = oseen_gains(spread, turns, abs(drift) / reach)[:, :, None]
        gains[:, 0] *= not self._grid.torus  # a row's mean flow is seen to apart

        only_flow = np.array([1 + 0 * spread, self._factors[1], 0 * spread], self._dtype)
        unused = np.empty((len(transform.kx), 2, len(transform.ky)), transform.dtype)

        def inverse(fields: Array) -> Array:
            even, odd = transform.forward(fields[:2])
            up = gains[0] * (even + 1j * odd)
            down = gains[1] * (even - 1j * odd)
            spectra = np.array([(up + down) / 2, (up - down) / 2j], transform.dtype)
            return fields + transform.backward(self._flow_of(spectra, only_flow, unused))

        return inverse

    def short_waves(self, fields: Array, cells: float) -> Array:
        """Return the part of some fields in waves shorter than so many of the core's cells."""
        transform = self.fourier
        short = np.maximum(transform.kx, transform.ky[:, None, None]) > 2 * np.pi / (
            cells * self._grid.spacing
        )
        return transform.backward(self._less_its_corner(fields) * short)
