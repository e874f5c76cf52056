"""The volume potential of an axisymmetric flow: the transform along x, and `radial_modes` across it.

It solves u + (∇ × ω + ∇p) / α² = R and ∇·u = s, with the operators of cylindrical coordinates. On a mirrored
grid it keeps only what is symmetric, so the two halves cannot come apart.
"""

from collections.abc import Callable, Sequence

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.parallel.exchange import Halo

from .far_field import FarField
from .graded import ShortInIndex
from .graded_transform import RowTransform
from .local_waves import local_waves
from .modes import FRINGE, NO_FRINGE, Damping, Fringe
from .planar_source import PlanarSource
from .radial_modes import derivative_along, radial_modes
from .stream_potential import oseen_gains
from .trace import Trace

HELD = 30  # the grid's extent, over the distance at which a slow stream's disturbance is stopped
C, S = range(2)  # the two kinds of radial wave


class RevolvedTransform(RowTransform):
    """Between fields (n, own rows, nx) and spectra (n, radial waves, own waves in x).

    Each field is in waves of the kind that is given for it. `shape` is that of a pressure's spectrum.
    """

    def __init__(
        self, slabs: Slabs, radii: tuple[float, float], travel: float, fringe: Fringe, dtype: Precision
    ) -> None:
        grid = slabs.grid
        self.damping = [Damping.of(axis, travel, fringe) for axis in (grid.across, grid.up)]
        super().__init__(slabs, self.damping[0], dtype)
        modes = slabs.world.on_root(lambda: radial_modes(grid.up, *radii))
        analysis = modes.analysis @ self.damping[1].matrix() if grid.up.cores else modes.analysis
        self._half = grid.ny // 2 * modes.is_mirrored
        self._analysis, self._waves = analysis[..., self._half :].astype(dtype), modes.waves.astype(dtype)
        self.ky, self._drain = modes.numbers.astype(dtype), modes.drain.astype(dtype)
        self.unit = self.along_x.unit * float(modes.waves[C, 0, 0])
        self.shape = len(self.kx), len(self.ky)
        self.has_mean = self.columns.start == 0 < self.columns.stop

    def forward(self, fields: Array, kinds: Sequence[int]) -> Array:
        columns, half = self.columns_of(fields).view(self._real), self._half
        spectra = np.empty((len(kinds), len(self.ky), len(self.kx)), self.dtype)
        for k, kind in enumerate(kinds):
            lines = columns[half:, k]
            if half:
                lines = (np.subtract if kind == S else np.add)(lines, columns[half - 1 :: -1, k])
            np.matmul(self._analysis[kind], lines, out=spectra[k].view(self._real))
        return spectra

    def backward(self, spectra: Sequence[Array], kinds: Sequence[int]) -> Array:
        columns, half = np.empty((self._ny, len(kinds), len(self.kx)), self.dtype), self._half
        lines = columns.view(self._real)
        for k, kind in enumerate(kinds):
            upper = self._waves[kind] @ np.ascontiguousarray(spectra[k], self.dtype).view(self._real)
            lines[half:, k] = upper
            if half:
                lines[half - 1 :: -1, k] = -upper if kind == S else upper
        return self.fields_of(columns)

    def drain(self, spectrum: Array) -> None:
        """Take a source's net amount out again on the seam, where there is no fluid."""
        if self.has_mean:
            spectrum[:, 0] -= spectrum[0, 0] * self._drain


class Mirror:
    """Makes fields their own mirror images, if the grid has both halves. It is collective."""

    def __init__(self, slabs: Slabs, is_mirrored: bool) -> None:
        rows = slabs.grid.ny - 1 - np.arange(slabs.rows.start, slabs.rows.stop)[::-1]
        self._halo = Halo(slabs.world, slabs.bounds, rows) if is_mirrored else None

    def _image(self, fields: Array) -> Array:
        assert self._halo
        count, rows, nx = fields.shape
        lines = np.ascontiguousarray(fields.swapaxes(0, 1)).reshape(rows, count * nx)
        return self._halo.start(lines).finish().reshape(rows, count, nx)[::-1].swapaxes(0, 1)

    def shared(self, mask: Array) -> Array:
        """Mark the points that a mask has on both sides. Rounding may leave one on a wall on one side."""
        return mask & (self._image(1.0 * mask[None])[0] > 0) if self._halo else mask

    def __call__(self, fields: Array, kinds: Sequence[int], where: Array | bool = True) -> None:
        """Average in place. Fields of the kind `S` are odd."""
        for field, image, kind in zip(fields, self._image(fields) if self._halo else (), kinds):
            np.multiply(field - image if kind == S else field + image, 0.5, out=field, where=where)


class RevolvedPotential(ShortInIndex):
    """It does for a bounded axisymmetric flow what `VolumePotential` does for a planar one."""

    fringe = NO_FRINGE

    def __init__(self, slabs: Slabs, alpha: float, dtype: Precision, radii: tuple[float, float]) -> None:
        """The fluid lies between these values of y."""
        super().__init__(slabs, dtype)
        self._alpha = alpha
        self.fourier = transform = RevolvedTransform(
            slabs, radii, slabs.grid.inertia / alpha**2, self.fringe, dtype
        )
        self._of_scalars, self.damping = transform, transform.damping
        self._by_x, self._k = (1j * transform.kx).astype(transform.dtype), transform.ky[:, None]
        self._squares = transform.kx.astype(float) ** 2 + self._k.astype(float) ** 2
        self._inverse = (1 / np.where(self._squares > 0, self._squares, np.inf)).astype(dtype)
        self._gains = (alpha**2 / (alpha**2 + self._squares)).astype(dtype)
        self.mirror = Mirror(slabs, radii[0] < 0 < radii[1])
        heights = slabs.grid.y[slabs.rows, None]
        self.curvatures = (1 / np.where(heights == 0, np.inf, heights)).astype(dtype)  # 1 / y on the slab

    def _turning(self, vorticity: Array) -> list[Array]:
        """Return the spectra of the flow that has this vorticity and no divergence."""
        stream = self._inverse * vorticity
        return [self._k * stream, -self._by_x * stream, vorticity]

    def _solved(self, forcing: Array, uniform: float) -> tuple[Array, Array]:
        transform = self.fourier
        along, across = transform.forward(forcing, (C, S))
        flow = self._turning(self._gains * (self._by_x * across + self._k * along))
        pressure = -(self._alpha**2) * self._inverse * (self._by_x * along + self._k * across)
        if transform.has_mean:
            flow[0][0, 0], flow[1][0, 0] = along[0, 0] + uniform / transform.unit, across[0, 0]
        return transform.backward(flow, (C, S, S)), np.ascontiguousarray(pressure.T)

    def __call__(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        """Return the fields u, v, ω and the pressure's spectrum, for R of shape (2, rows, nx)."""
        return self._solved(forcing, far_forcing.uniform.real)

    def of_layer(self, terms: Array, flux: float) -> tuple[Array, Array]:
        """Return the same for an R along the axis and a source s, which are the two `terms`.

        They correct a planar layer that has this net `flux` in the plane.
        """
        transform = self.fourier
        along, source = transform.forward(terms.astype(self._dtype, copy=False), (C, C))
        transform.drain(source)
        flow, potential = self._turning(self._gains * self._k * along), self._inverse * source
        flow[0] -= self._by_x * potential
        flow[1] += self._k * potential
        pressure = self._alpha**2 * (potential - self._inverse * self._by_x * along)
        if transform.has_mean:
            flow[0][0, 0] = along[0, 0]
        fields = transform.backward(flow, (C, S, S)).astype(terms.dtype, copy=False)
        return fields, np.ascontiguousarray(pressure.T)

    def scalar_solver(self, alpha: float, window: float, drains: bool = False) -> Callable[[Array], Array]:
        """Plan the solution of (1 − Δ/α²)T = R for a scalar, with its gradient.

        One that `drains` the net R away stays small as α vanishes.
        """
        transform, steps = self._of_scalars, self._grid.steps
        kx, square_x = local_waves(transform.kx, steps.real, window)
        ky, square_y = local_waves(np.minimum(self._k, np.pi / steps.imag), steps.imag, window)
        gains = (1 / (1 + (square_x + square_y) / alpha**2)).astype(self._dtype)
        by_x, by_y = (1j * kx).astype(transform.dtype), -ky.astype(self._dtype)

        def solved(forcing: Array) -> Array:
            (spectrum,) = transform.forward(forcing.astype(self._dtype), (C,))
            if drains:
                transform.drain(spectrum)
            value = gains * spectrum
            fields = transform.backward([value, by_x * value, by_y * value], (C, C, S))
            return fields.astype(forcing.dtype, copy=False)

        return solved

    def pressure(self, spectrum: Array, far_gradient: FarField) -> Array:
        """Return the periodic part of the pressure, (1, rows, nx)."""
        return self.fourier.backward([spectrum.T], (C,))

    def pressure_at(self, trace: Trace, points: Array) -> Callable[[Array, FarField], Array]:
        return lambda spectrum, far_gradient: trace(self.pressure(spectrum, far_gradient))[0]

    def gradient(self, fields: Array) -> tuple[Array, Array]:
        """Return the x and the y derivatives of any periodic fields."""
        transform = self.fourier
        columns = transform.columns_of(
            (fields - self._slabs.corner(fields)[:, None, None]).astype(self._dtype)
        )
        by_y = np.tensordot(derivative_along(self._grid.up), columns, 1).astype(transform.dtype)
        return transform.fields_of(self._by_x * columns), transform.fields_of(by_y)


class RevolvedStreamPotential(RevolvedPotential):
    """The same for a flow that is uniform far away, as `StreamPotential` is.

    Viscosity alone would carry the far cells' errors back to the bodies, many times magnified. So a faint
    friction holds the fluid to the stream, well short of the grid's ends.
    """

    fringe = FRINGE

    def __init__(
        self, slabs: Slabs, alpha: float, dtype: Precision, radii: tuple[float, float], convection: bool
    ) -> None:
        super().__init__(slabs, alpha, dtype, radii)
        if slabs.grid.inertia and not convection:  # what damps a scalar's wake would brake Stokes flow
            self.fourier = RevolvedTransform(slabs, radii, 0, self.fringe, dtype)
        self._loss = float(alpha * slabs.grid.y[-1] / HELD) ** -2
        self._source = source = PlanarSource(slabs)
        self._spread = source.divergence(slabs.grid.slab(slabs.rows)) + source.flow[1] * self.curvatures

    def of_layer(self, terms: Array, flux: float) -> tuple[Array, Array]:
        """The flux is undone in closed form. Its pressure is that of a `far_gradient` with α² times it."""
        terms[1] += flux * self._spread
        fields, pressure = super().of_layer(terms, flux)
        fields[:2] -= flux * self._source.flow
        return fields, pressure

    def __call__(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        relative = np.array([forcing[0] - far_forcing.uniform.real, forcing[1]], self._dtype)
        fields, pressure = self._solved(relative * (1 - self._loss), 0)
        fields = fields.astype(float)
        fields[0] += stream.real
        return fields, pressure

    def _not_periodic(self, points: Array) -> Array:
        """Return the pressures that go with the two parts of a `far_gradient`."""
        return np.array([points.real, self._source.potential(points)])

    def pressure(self, spectrum: Array, far_gradient: FarField) -> Array:
        along, of_source = self._not_periodic(self._grid.slab(self._slabs.rows))
        return (
            super().pressure(spectrum, far_gradient)
            + far_gradient.uniform.real * along
            + far_gradient.source * of_source
        )

    def pressure_at(self, trace: Trace, points: Array) -> Callable[[Array, FarField], Array]:
        beyond = self._not_periodic(points)

        def traced(spectrum: Array, far_gradient: FarField) -> Array:
            periodic = trace(self.fourier.backward([spectrum.T], (C,)).astype(float))[0]
            return periodic + np.array([far_gradient.uniform.real, far_gradient.source]) @ beyond

        return traced

    def oseen_inverse(self, drift: complex, reach: float) -> Callable[[Array], Array]:
        """It is as that of `StreamPotential`."""
        lost = max(abs(drift) / reach, self._loss)
        transform = self.fourier
        gains = oseen_gains(self._squares / self._alpha**2, drift.real * transform.kx, lost)

        def inverse(fields: Array) -> Array:
            along, across = transform.forward(fields[:2], (C, S))
            flow = self._turning(gains * (self._by_x * across + self._k * along))
            return fields + transform.backward(flow, (C, S, S))

        return inverse
