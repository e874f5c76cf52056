"""Solving the boundary equation: by the HBS inverse if it is sound and fits, and by GMRES otherwise."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..geometry.panels import Boundary
from ..parallel.world import World
from .gmres import PetscGMRES, ScipyGMRES, petsc_available
from .hbs import HBSInverse, TooLargeError
from .matrix import Entries, FastOperator

RESIDUAL_MARGIN = 10  # the check passes at this many times the tolerance


class BoundaryEquation:
    """(½ + D + W) density = velocity. `previous` is the last density, from which GMRES starts."""

    def __init__(
        self,
        world: World,
        boundary: Boundary,
        alpha: float,
        tolerance: float,
        method: str,
        placement: str,
        budget: float,
        say: Callable[[str], None],
    ) -> None:
        """`budget` is the memory, in bytes, that one rank may give to the inverse."""
        self.previous = np.zeros(len(boundary.points), complex)
        self.method, self.residual = method, float("nan")
        self.gmres: PetscGMRES | ScipyGMRES | None = None
        # As α·size → 0 each body's rigid motions become null vectors, as in Stokes flow.
        smallest = min((curve.length / (2 * np.pi) for curve in boundary.curves[1:]), default=np.inf)
        weakness = min(1.0, alpha * smallest) ** 2
        inner = max(tolerance * weakness, 1e-14)
        operator = FastOperator(world, boundary, alpha, inner)
        entries = Entries(world, boundary, alpha, inner)

        if method == "hbs":
            try:
                self.inverse = HBSInverse(world, boundary, entries, inner / 4, placement, budget)
            except TooLargeError:
                say(f"The HBS inverse would not fit in {budget / 2**20:.0f} MB a rank: using GMRES.")
            else:
                self.residual = max(world.collect(_residual(operator, self.inverse, boundary)))
                if self.residual <= RESIDUAL_MARGIN * max(tolerance, 1e-13):
                    return
                self.inverse.close()
                say(f"The HBS inverse failed its check, with a residual of {self.residual:.1e}: using GMRES.")

        # A coarse inverse is a small fraction of the full one, and needs only a few iterations at any α.
        self.method = "gmres"
        for coarse, allowed in ((1e-3, budget), (3e-2, np.inf)):
            try:
                self.inverse = HBSInverse(world, boundary, entries, coarse * weakness, placement, allowed)
                break
            except TooLargeError:
                continue
        if all(world.collect(petsc_available())):
            self.gmres = PetscGMRES(world, operator, self.inverse, tolerance)
        else:
            say("petsc4py is not installed: using SciPy's GMRES.")
            self.gmres = ScipyGMRES(operator, self.inverse, tolerance)

    def solve(self, velocity: Array) -> Array:
        # GMRES would blame itself for a flow that has overflowed.
        if self.gmres is None or not np.abs(velocity).max() < 1e100:
            self.previous = self.inverse(velocity)
        else:
            self.previous = self.gmres(velocity, self.previous * velocity.any())
        return self.previous

    def close(self) -> None:
        self.inverse.close()
        if self.gmres is not None:
            self.gmres.close()


def _residual(operator: FastOperator, inverse: HBSInverse, boundary: Boundary) -> float:
    """The relative residual, by the FMM, for a right-hand side with every scale in it."""
    velocity = np.random.default_rng(0).standard_normal(2 * len(boundary.points)).view(complex)
    velocity += 1 + 1j * boundary.tangents
    miss = operator(inverse(velocity)) - velocity
    return float(np.sqrt((np.abs(miss) ** 2 @ boundary.weights) / (np.abs(velocity) ** 2 @ boundary.weights)))
