"""Solving the boundary equation: by the HBS inverse if it is sound and fits, and by GMRES otherwise.

An equation that is solved only a few times is not worth an accurate HBS inverse. It gets dense factors if it
is small, and else a rough inverse, whose error a few steps of GMRES remove.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.method.kernels.kernel import Kernel
from parinsefiem.parallel import krylov
from parinsefiem.parallel.state import State

from .borrowed import BorrowedInverse, are_alike
from .dense import DenseInverse
from .gmres import Map, OwnGMRES, PetscGMRES, not_converged, petsc_available
from .hbs import HBSInverse, TooLargeError
from .matrix import Entries, FastOperator
from .periodic import PeriodicEntries

USEFUL = 0.1  # the largest residual of an inverse that is of any use
RESIDUAL_MARGIN = 10  # the check passes at this many times the tolerance
MOST_DENSE = 64  # panels
ROUGH = 1e-3, 0.1  # the tolerance of a rough inverse at most; and the same over the least singular value
BRISK = 1e-6, 12  # a rough inverse must let GMRES gain so much in so many steps
CYCLE, MOST_CYCLES = 60, 3  # of a refinement
CYCLE_GAIN = 1e-9  # beyond it, rounding may show in a cycle


class Use(Enum):
    """What an equation is set up for."""

    MANY_SOLVES = auto()
    SOME_REFINED = auto()  # many solves, some of which are refined. It keeps its FMM for those
    FEW_SOLVES = auto()  # all of which are refined


class DensitySolver(ABC):
    """It solves (½ + D + W) density = data. `previous` is the last density, from which GMRES starts.

    The density for some data is their `estimate`, which is linear in them. That of the data with their
    `defect` added is a refined one. All methods are collective.
    """

    is_rough = False  # whether an estimate misses the tolerance

    def __init__(self, local: LocalPanels, kernel: Kernel, method: str) -> None:
        self.local, self.kernel, self.method = local, kernel, method
        self.previous: Array = np.zeros(len(local.points), kernel.density_type)

    @abstractmethod
    def _density_for(self, data: Array) -> Array: ...

    def _without_source(self, data: Array) -> Array:
        """A layer is periodic only with no net source, and errors leave a little of one."""
        local, boundary = self.local, self.local.boundary
        if not boundary.domain.cell:
            return data
        sources = self.kernel.source_weights(local.normals)
        net = local.world.sum(np.asarray(dot(data, sources) @ local.weights))
        return data - net[..., None] / boundary.weights.sum() * sources

    def estimate(self, data: Array, defect: Array | None = None) -> Array:
        if self.local.boundary.panels:
            data = self._without_source(data)
            self.previous = self._density_for(data if defect is None else data + defect)
        return self.previous

    def estimates(self, rows: Array) -> Array:
        """Return the `estimate` for each row of data. `previous` stays as it is."""
        previous = self.previous
        densities = np.array([self.estimate(data) for data in rows])
        self.previous = previous
        return densities

    def defect(self, data: Array, density: Array, respond: Map | None = None) -> Array | None:
        """Return what to add to the data, given their estimate, to remove its error. None for nothing.

        That error is large at small α, among many bodies or in a gap. If the data depend on the density,
        `respond` gives their whole change for a change in it.
        """
        return None

    def solve(self, data: Array, refine: bool = False) -> Array:
        """Return the density, to the tolerance; or with `refine`, as nearly as it can be had."""
        density = self.estimate(data)
        defect = self.defect(data, density) if refine or self.is_rough else None
        return density if defect is None else self.estimate(data, defect)

    def save(self, state: State) -> None:
        state.keep("previous_density", self.previous, self.local.nodes)

    def load(self, state: State) -> None:
        if "previous_density" in state.whole:  # the rollback states of version 2 lack it
            self.previous = state.kept("previous_density", self.local.nodes)

    def close(self) -> None:  # noqa: B027
        """Free what PETSc holds."""


class BoundaryEquation(DensitySolver):
    """By an inverse, or by GMRES."""

    inverse: HBSInverse | DenseInverse | BorrowedInverse

    def __init__(
        self,
        local: LocalPanels,
        kernel: Kernel,
        tolerance: float,
        method: str,
        placement: str,
        budget: float,
        say: Callable[[str], None],
        use: Use = Use.MANY_SOLVES,
        offered: list[HBSInverse] | None = None,
    ) -> None:
        """`budget` is the memory, in bytes, that one rank may give to the inverse.

        One may be `offered` from other panels on the same curves. If it does not serve, that list is emptied.
        """
        world, boundary = local.world, local.boundary
        super().__init__(local, kernel, method)
        self.residual = float("nan")
        self.gmres: PetscGMRES | OwnGMRES | None = None
        self._operator: FastOperator | None = None
        self.tolerance = tolerance
        if not boundary.panels:
            return
        weakness = world.decide(kernel.conditioning(boundary.domain.smallest_radius))
        # Across a narrow gap the nodes' own rounding is magnified, and would pass for rank.
        inner = max(min(tolerance * weakness, kernel.loosest), 1e-14, 1e-15 * kernel.magnification)
        self.inner_tolerance = inner
        is_brief = use == Use.FEW_SOLVES and method == "hbs"
        is_small = (
            boundary.panels <= MOST_DENSE and 16 * (kernel.unknowns * len(boundary.points)) ** 2 < budget
        )
        if is_brief and is_small and not boundary.domain.cell:
            self.inverse = DenseInverse(local, Entries(world, boundary, kernel, inner))
            return
        operator = FastOperator(local, kernel, inner)
        self._operator = None if use == Use.MANY_SOLVES else operator
        if offered and is_brief and world.decide(are_alike(offered[0].local.boundary, boundary)):
            self.inverse = BorrowedInverse(local, offered[0])
            if _is_brisk(operator, self.inverse):
                self.is_rough = True
                return
            del self.inverse
        if offered:
            offered.clear()
        entries = (PeriodicEntries if boundary.domain.cell else Entries)(world, boundary, kernel, inner)

        def factor(accuracy: float, allowed: float) -> HBSInverse | None:
            try:
                return HBSInverse(local, entries, accuracy, placement, allowed)
            except TooLargeError:
                return None

        inverse = factor(min(ROUGH[0], ROUGH[1] * weakness), budget) if is_brief else None
        if inverse and _is_brisk(operator, inverse):
            self.inverse, self.is_rough = inverse, True
            return
        del inverse  # it may take much of the memory
        inverse = factor(inner / 4, budget) if method == "hbs" else None
        if inverse:
            self.residual, growth = _check(operator, inverse)
            # Walls that nearly touch need a large density, and no method gets below tolerance × density.
            if self.residual <= min(RESIDUAL_MARGIN * max(tolerance, inner * growth, 1e-13), USEFUL):
                self.inverse = inverse
                return
            say(f"The HBS inverse failed its check, with a residual of {self.residual:.1e}: using GMRES.")
        elif method == "hbs":
            say(f"The HBS inverse would not fit in {budget / 2**20:.0f} MB a rank: using GMRES.")

        # A coarse inverse is a small fraction of the full one, and needs only a few iterations at any α.
        self.method = "gmres"
        for accuracy in (1e-3, 1e-6, 1e-9):
            if inverse and self.residual < USEFUL or not (finer := factor(accuracy * weakness, budget)):
                break
            inverse = finer
            self.residual = _check(operator, finer)[0]
        self.inverse = inverse or HBSInverse(local, entries, 3e-2 * weakness, placement, np.inf)
        if all(world.collect(petsc_available())):
            self.gmres = PetscGMRES(operator, self.inverse, tolerance)
        else:
            say("petsc4py is not installed: using the built-in GMRES.")
            self.gmres = OwnGMRES(operator, self.inverse, tolerance)

    @property
    def offer(self) -> list[HBSInverse]:
        """Any inverse that an equation on nearly the same panels may borrow."""
        inverse = self.inverse.lender if isinstance(self.inverse, BorrowedInverse) else self.inverse
        return [inverse] if isinstance(inverse, HBSInverse) and self.is_rough else []

    def _density_for(self, data: Array) -> Array:
        size = self.local.world.sum(np.abs(data).sum()) if self.gmres else 0
        # GMRES would blame itself for a flow that has overflowed.
        if self.gmres and 0 < size < 1e100:
            return self.gmres(data, self.previous)
        return self.inverse(data)

    def estimates(self, rows: Array) -> Array:
        return super().estimates(rows) if self.gmres else self.inverse(self._without_source(rows))

    def defect(self, data: Array, density: Array, respond: Map | None = None) -> Array | None:
        if self.gmres or not self._operator:
            return None
        world, operator, inverse = self.local.world, self._operator, self.inverse

        def product(defect: Array) -> Array:
            change = inverse(defect.view(data.dtype))
            if not respond:
                return operator(change).view(float)
            moved = respond(change)
            return (operator(change + inverse(moved)) - moved).view(float)

        residual = (self._without_source(data) - operator(density)).view(float)
        enough = max(self.inner_tolerance / 10, 1e-15) * krylov.norm(world, data.view(float))
        defect = np.zeros(len(residual))
        for _ in range(MOST_CYCLES):
            if not enough < (size := krylov.norm(world, residual)) < 1e100:
                break
            reduction = max(enough / size, CYCLE_GAIN)
            step, excess = krylov.gmres(world, product, residual, reduction, CYCLE, lambda: False)
            defect += step
            if excess <= 1 and reduction > CYCLE_GAIN:
                break
            residual = residual - product(step)
        else:
            if excess > 1 and self.is_rough:
                raise not_converged(f"{MOST_CYCLES} cycles of {CYCLE} iterations")
        return defect.view(data.dtype)

    def close(self) -> None:
        if self.gmres is not None:
            self.gmres.close()


def _trial_data(local: LocalPanels, kernel: Kernel) -> Array:
    """Return a right-hand side with every scale in it."""
    noise = np.random.default_rng(0).standard_normal(kernel.unknowns * local.nodes.total)
    return local.nodes.own(noise.view(kernel.density_type)) + kernel.as_density(1 + 1j * local.tangents)


def _is_brisk(operator: FastOperator, inverse: Map) -> bool:
    data = _trial_data(operator.local, operator.kernel)

    def product(x: Array) -> Array:
        return operator(inverse(x.view(data.dtype))).view(float)

    return krylov.gmres(operator.local.world, product, data.view(float), *BRISK, lambda: False)[1] <= 1


def _check(operator: FastOperator, inverse: HBSInverse) -> tuple[float, float]:
    """Return the residual, by the FMM, and the density, relative to the trial data."""
    local = operator.local
    data = _trial_data(local, operator.kernel)
    density = inverse(data)
    squares = np.abs([operator(density) - data, density, data]) ** 2 @ local.weights
    miss, size, given = np.sqrt(local.world.sum(squares))
    return local.world.decide((float(miss / given), float(size / given)))
