"""The Stokes kernel, as an object for the boundary solver."""

import numpy as np

from ...arrays import MIXED_TOLERANCE, Array
from ...geometry.local_panels import LocalPanels
from ...geometry.panels import ORDER, Boundary
from ..flow_quantities import VELOCITY, VORTICITY
from ..kernel import Kernel, PlaneWaves, Quantities
from ..modified_stokes.multipoles import Multipoles
from . import formulas, quadrature

VANISHING = 1e-8  # α times the domain's size, at which the modified Stokes equations are Stokes's to rounding
SLENDER = 30  # beyond it single precision will not do: its rounding is magnified by the square of this


class StokesMultipoles(Multipoles):
    """The modified Stokes expansions are stable for every α, so they serve at one that vanishes."""

    def __init__(self, alpha: float, eta: float) -> None:
        super().__init__(alpha)
        self._eta = eta

    def from_sources(self, order: int, size: float, offsets: Array, normals: Array, yukawa: bool) -> Array:
        """Add the single layer's multipole to the double layer's."""
        multipoles = super().from_sources(order, size, offsets, normals, yukawa)
        coefficients = multipoles.view(complex).reshape(len(offsets), 2, 2, order + 1)
        zeta, degrees = offsets[:, None] / size, np.arange(order + 1)
        powers = np.vander(zeta[:, 0].conj(), order + 2, increasing=True)
        for component, unit in enumerate((1, 1j)):
            dipole = 1j * np.conj(unit) * self._eta * size / (8 * np.pi) * np.abs(normals)[:, None]
            coefficients[:, component, 0, 1:] += (
                dipole * degrees[1:] * powers[:, :-2] / (self._alpha * size / 2) ** 2
            )
            coefficients[:, component, 1] += dipole * zeta * powers[:, :-1] + dipole.conj() * powers[
                :, 1:
            ] / (degrees + 1)
        return multipoles


class StokesKernel(Kernel):
    """The layer D + ηS of −Δu + ∇p = 0, ∇·u = 0, in a domain with no period. It gives u, v, ω and p."""

    unknowns = 2
    data = VELOCITY
    slopes = (VORTICITY,)

    def __init__(self, size: float, eta: float, slenderness: float = 1) -> None:
        """`size` is the domain's, and `slenderness` its length over its width, or over its narrowest gap.

        The equation is best conditioned for walls of about the length 1 / `eta`.
        """
        self.alpha, self.eta = VANISHING / size, eta
        self.magnification = slenderness
        if slenderness > SLENDER:
            self.loosest = 0.9 * MIXED_TOLERANCE
        self._constants = eta, float(np.log(2 / self.alpha) - np.euler_gamma)  # ℓ is that of the expansions
        self.expansions = StokesMultipoles(self.alpha, eta)

    def plain_weights(self, targets: Array, sources: Array, normals: Array, quantities: Quantities) -> Array:
        return formulas.plain_weights(*self._constants, targets, sources, normals, np.array(quantities))

    def coupled(
        self, first: Array, rows: Array, second: Array, columns: Array, shifts: Array, back: bool
    ) -> Array:
        assert not shifts.any()
        return formulas.coupled(*self._constants, first, rows, second, columns, back)

    def near_weights(
        self,
        boundary: Boundary,
        panel: int,
        targets: Array,
        roots: Array,
        close: Array,
        skipped: Array,
        quantities: Quantities,
        join: bool,
    ) -> Array:
        nodes = slice(ORDER * panel, ORDER * (panel + 1))
        normals = boundary.normals[nodes] * boundary.weights[nodes]
        plain = self.plain_weights(targets, boundary.points[nodes], normals, quantities).T
        weights = (
            np.ascontiguousarray(plain)
            * np.repeat(skipped.astype(float) - close[:, None], 2, axis=1)[:, None]
        )
        special = quadrature.special_weights(
            boundary, *self._constants, panel, targets[close], roots[close], join
        )
        weights[close] += special[:, quantities]
        return weights

    def source_weights(self, normals: Array) -> Array:
        return normals

    def conditioning(self, radius: float) -> float:
        """Only the single layer resists a small body's rigid motions.

        Little resists a pressure along a gap.
        """
        return min(1.0, self.eta * radius) / self.magnification**1.5

    def negligible(self, quantities: Quantities, tolerance: float) -> Array:
        return np.zeros(len(quantities))

    def plane_waves(self, local: LocalPanels, tolerance: float, x: Array) -> PlaneWaves:
        raise NotImplementedError("the Stokes kernel has no periodic form")
