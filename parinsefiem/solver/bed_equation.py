"""The Stokes equation on many bodies in a cell, by GMRES with the FMM.

Where bodies fill an area, the HBS inverse costs their number to the power 1.5. This costs in proportion.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..boundary.equation import BoundaryEquation
from ..boundary.gmres import not_converged
from ..boundary.matrix import FastOperator
from ..geometry.domain import Domain
from ..geometry.local_panels import LocalPanels
from ..geometry.panels import Boundary
from ..kernels.stokes.kernel import StokesKernel
from ..parallel import krylov
from .bed_preconditioner import BedPreconditioner

MANY = 40  # bodies, from which iterating is the cheaper
RESTART, MOST_CYCLES = 60, 30
MARGIN = 0.5  # of the tolerance, so that the sum of two densities meets it too
LARGEST = 8  # times the distance between bodies: the longest outline whose own matrix is cheap to invert


def is_bed(domain: Domain) -> bool:
    if len(domain.bodies) < MANY or domain.channel or not domain.cell.area:
        return False
    return (
        max(body.length for body in domain.bodies) <= LARGEST * (domain.cell.area / len(domain.bodies)) ** 0.5
    )


class Densities(NamedTuple):
    """Some densities at all the nodes of a boundary, a row each."""

    boundary: Boundary
    values: Array


class BedEquation(BoundaryEquation):
    """Each solve starts from the best sum of the densities that it knows. Making one is collective."""

    def __init__(
        self,
        local: LocalPanels,
        kernel: StokesKernel,
        tolerance: float,
        residual: float,
        earlier: Densities | None,
    ) -> None:
        """`tolerance` is the layer's, and `residual` is GMRES's.

        `earlier` may be the densities of other panels on the same bodies.
        """
        self.local, self.kernel, self.method, self.gmres = local, kernel, "gmres", None
        self.previous = np.zeros(len(local.points), complex)
        self.iterations, self.residual = 0, residual
        self._product = FastOperator(local, kernel, tolerance)
        self._precondition = BedPreconditioner(local, kernel)
        self._scale = np.repeat(np.sqrt(local.weights), 2)  # so that norms are those of L²
        self._known: list[tuple[Array, Array]] = []  # densities, and their scaled data
        if earlier:
            guesses = local.nodes.own(earlier.boundary.carried(earlier.values, local.boundary))
            self._known = [(guess, self._scaled(self._product(guess))) for guess in guesses]
        self._guesses = len(self._known)

    def _scaled(self, data: Array) -> Array:
        return data.view(float) * self._scale

    def densities(self) -> Densities:
        """Return the latest that it knows, which span all its solutions. Collective."""
        count = max(self._guesses, len(self._known) - self._guesses)
        values = np.array([density for density, _ in self._known[-count:]])
        return Densities(self.local.boundary, self.local.nodes.whole(values))

    def _guess(self, wanted: Array) -> tuple[Array, Array]:
        """Return the best sum of the known densities, and its residual."""
        if not self._known:
            return np.zeros_like(self.previous), wanted
        densities, images = map(np.array, zip(*self._known))
        # Each rank's triangular factor stands for its rows, which is as accurate as the whole problem's.
        factor = np.linalg.qr(np.vstack([images, wanted]).T, "r")
        factors = np.vstack(self.local.world.collect(factor))
        amounts = self.local.world.decide(np.linalg.lstsq(factors[:, :-1], factors[:, -1], 1e-12)[0])
        return amounts @ densities, wanted - amounts @ images

    def _density_for(self, data: Array, refine: bool) -> Array:
        world, wanted = self.local.world, self._scaled(data)
        enough = self.residual * krylov.norm(world, wanted)
        density, residual = self._guess(wanted)
        for cycle in range(MOST_CYCLES):
            if not (size := krylov.norm(world, residual)) > enough:
                if cycle:
                    self._known.append((density, wanted - residual))
                return density
            # The preconditioner is in single precision, which limits what one cycle can gain.
            reduction = max(MARGIN * enough / size, 1e-5)
            step = krylov.gmres(world, self._iteration, residual, reduction, RESTART, lambda: False)[0]
            density = density + self._precondition((step / self._scale).view(complex))
            residual = wanted - self._scaled(self._product(density))
        raise not_converged(f"{self.iterations} iterations")

    def _iteration(self, direction: Array) -> Array:
        self.iterations += 1
        return self._scaled(self._product(self._precondition((direction / self._scale).view(complex))))
