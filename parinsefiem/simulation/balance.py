"""Forces on bodies from the momentum of the fluid around them, for when the wall layers are not resolved.

When 1/α is less than a cell, some momentum enters the grid beside a wall without showing in the wall's
stress. The flow hardly minds, but the stress integral is then tens of times less accurate than the flow.
So test the momentum equation with w = (∂ψ/∂y, −∂ψ/∂x), which equals a direction e near the body, and fades
to zero across a ring. With χ = φ·(e·x) for the same cut-off φ, and n into the fluid,

    F·e = ∫ (u·∇w·u + ν ω ∇²ψ) + ∮ (u·n)(u·e) − dM/dt,      M = ∫ u·(w − ∇χ) − ∮ χ u·n,

in which every area integral is over the ring alone, and the pressure does not appear.
"""

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array, dot
from ..geometry.panels import as_pairs, tree_of
from ..stepping.stepper import backward_difference
from ..stokes import ModifiedStokes
from ..volume.fits import bump_spectrum

GAP = 2.0  # grid spacings between a ring and any wall
NARROWEST = 8.0


class MomentumBalance:
    """For the bodies with room for a ring. `momenta`, the last few values of M, is the whole state."""

    def __init__(
        self, solver: ModifiedStokes, viscosity: float, step: float, order: int, wanted: bool
    ) -> None:
        self._solver, self._viscosity, self._step, self._kept = solver, viscosity, step, order + 2
        boundary, window = solver.boundary, solver.space.layout.window
        nodes = tree_of(boundary.points / solver.grid.spacing)
        bodies, self._rings = [], []
        for k in range(1, len(boundary.curves)) if wanted else []:
            own = boundary.points[boundary.nodes_of(k)] / solver.grid.spacing
            widest = 1.5 * window + 2
            others = np.array(
                nodes.query_ball_point(
                    as_pairs(own.mean())[0], np.abs(own - own.mean()).max() + widest + 2 * GAP
                )
            )
            others = nodes.data[others[boundary.curve_of[others] != k]]
            width = min(tree_of(own).query(others)[0].min(initial=np.inf) - 2 * GAP, widest)
            # A ring narrower than the extension's window would be the larger error.
            if width >= max(window, NARROWEST) and (ring := self._ring(k, width, others @ [1, 1j])):
                bodies.append(k)
                self._rings.append(ring)
        self.bodies = np.array(bodies, int)
        self.momenta = np.empty((0, len(bodies)), complex)

    def _ring(self, body: int, width: float, others: Array) -> tuple[Array, Array, complex] | None:
        """This rank's points of the ring, their weights with e = x + iy, and the origin of χ."""
        solver, grid, h = self._solver, self._solver.grid, self._solver.grid.spacing
        curve = solver.boundary.curves[body]
        outline = (curve(curve.equal_arcs(int(2 * curve.length / h) + 16)) - grid.origin) / h
        corner = np.floor(as_pairs(outline).min(axis=0) - width - GAP - 4).astype(int)
        nx, ny = (
            fft.next_fast_len(int(extent + 2 * (width + GAP + 5)))
            for extent in np.ptp(as_pairs(outline), axis=0)
        )
        row, column = np.indices((ny, nx)) + corner[::-1, None, None]
        distance = (
            tree_of(outline)
            .query(as_pairs(column + 1j * row), distance_upper_bound=width + GAP)[0]
            .reshape(ny, nx)
        )
        core = ndimage.binary_fill_holes(distance <= GAP + width / 2)
        at = np.round(as_pairs(others - grid.origin / h)).astype(int) - corner
        at = at[np.all((at >= 0) & (at < (nx, ny)), axis=1)]
        if core[at[:, 1], at[:, 0]].any():  # another body sits in a bay of this one
            return None

        # Two derivatives are taken, so the edge is softened by a cell, and the bump has few short waves.
        edge = np.where(
            ndimage.binary_erosion(core, iterations=2), 1, np.clip(GAP + width / 2 + 0.5 - distance, 0, 1)
        )
        cutoff = fft.ifft2(fft.fft2(edge) * bump_spectrum(core.shape, width - 1, 1.65)).real
        center = complex(outline.mean())
        z = h * (column + 1j * row - center)
        dx, dy = 2j * np.pi * fft.fftfreq(nx, h), 2j * np.pi * fft.fftfreq(ny, h)[:, None]
        dx[np.abs(dx) * h > 3.14159], dy[np.abs(dy) * h > 3.14159] = 0, 0
        stream, potential, laplacian = fft.fft2(-1j * z * cutoff), fft.fft2(z * cutoff), dx * dx + dy * dy
        spectra = (
            dy * stream - dx * potential, -dx * stream - dy * potential,  # on u and v, for M
            self._viscosity * laplacian * stream,  # on ω
            dx * dy * stream, (dy * dy - dx * dx) * stream,  # on u² − v² and uv
        )  # fmt: skip
        ring = (cutoff > 1e-13) & (cutoff < 1 - 1e-13) & (row >= solver.rows.start) & (row < solver.rows.stop)
        weights = h * h * np.array([fft.ifft2(spectrum)[ring] for spectrum in spectra])
        return ((row - solver.rows.start) * grid.nx + column)[ring], weights, grid.origin + h * center

    def correct(self, forces: Array, fields: Array, velocity: Array, new_step: bool) -> None:
        """Replace these bodies' fx and fy in forces (boundaries, 3), once M has a history. Collective."""
        if not len(self.bodies):
            return
        boundary, sums = self._solver.boundary, np.zeros((2, len(self.bodies)), complex)
        for k, (points, weights, _) in enumerate(self._rings):
            u, v, vorticity = fields.reshape(3, fields[0].size).take(points, axis=1).astype(float)
            sums[0, k] = weights[:2].ravel() @ np.append(u, v)
            sums[1, k] = weights[2:].ravel() @ np.concatenate([vorticity, u * u - v * v, u * v])
        momentum, flux = self._solver.world.sum(sums)
        blowing, centers = dot(velocity, boundary.normals), np.array([ring[2] for ring in self._rings])
        momentum -= (
            boundary.integrals(blowing * boundary.points)[self.bodies]
            - centers * boundary.integrals(blowing)[self.bodies]
        )
        if new_step:
            self.momenta = np.vstack([momentum, self.momenta[: self._kept - 1]])
        if len(self.momenta) == self._kept:
            force = (
                flux
                + boundary.integrals(blowing * velocity)[self.bodies]
                - backward_difference(self._kept - 1) @ self.momenta / self._step
            )
            forces[self.bodies, 0], forces[self.bodies, 1] = force.real, force.imag
