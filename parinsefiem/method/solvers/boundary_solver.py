"""The homogeneous problem, which needs no grid: the density for given data, and its layer at any points."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.boundary.checked import Findings, Needs, allowed_error, checked_equation
from parinsefiem.method.boundary.equation import BoundaryEquation, DensitySolver, Use
from parinsefiem.method.boundary.hbs import HBSInverse
from parinsefiem.method.boundary.layer import DirectLayer, PointLayer
from parinsefiem.method.discretization import SolverOptions
from parinsefiem.method.kernels.kernel import Kernel, LayerKernel, Quantities
from parinsefiem.method.surroundings import Surroundings
from parinsefiem.parallel.memory import memory_per_rank
from parinsefiem.parallel.world import World

from .solution import Correction, Stress

MOST_DIRECT = 100, 150_000  # values, or else those times the nodes; for more, an FMM is cheaper than the sums


class Legacy(NamedTuple):
    """What a solver leaves to one on finer panels."""

    needs: Needs
    offered: list[HBSInverse]  # as for the `BoundaryEquation`


class Layers:
    """A kernel's layer at any points. All methods are collective, and values are each rank's own."""

    method = "gmres"  # by which a density is found

    def __init__(
        self, kind: Surroundings, local: LocalPanels, kernel: LayerKernel, tolerance: float, dtype: Precision
    ) -> None:
        """`dtype` is the precision of the layers."""
        self.kernel, self.local, self.boundary = kernel, local, local.boundary
        self._kind, self._dtype = kind, dtype
        self.layer_tolerance = max(tolerance / kernel.magnification, min(tolerance, 1e-14))

    def layer_at(self, points: Array, quantities: Quantities) -> Callable[[Array], Array]:
        """Plan the layer at this rank's points. The plan takes a density to (quantities, points)."""
        boundary = self.boundary
        given = self.local, self.kernel, self.layer_tolerance
        # A few points far from the bodies would make the FMM's tree deep.
        distant = self._kind.is_distant(points)
        total, distant_count = self.local.world.sum([len(points), distant.sum()])
        if not (boundary.panels and total):
            return lambda density: np.zeros((len(quantities), len(points)))
        if self._sums_directly(total * len(quantities)):
            return DirectLayer(*given, points, quantities)
        if not distant_count:
            return PointLayer(*given, points, quantities, dtype=self._dtype)
        near = self.layer_at(points[~distant], quantities)
        far = self._kind.distant_layer(*given, points[distant], quantities)
        order = np.argsort(np.argsort(distant, kind="stable"))
        return lambda density: np.concatenate([near(density), far(density)], axis=1)[:, order]

    def layer_on_nodes(self, quantities: Quantities) -> Callable[[Array], Array]:
        """Plan the layer's limit at this rank's nodes, each with its own jump."""
        given = self.local, self.kernel, self.layer_tolerance, self.local.points, quantities
        if not self.boundary.panels:
            return lambda density: np.zeros((len(quantities), 0))
        if self._sums_directly(len(self.boundary.points) * len(quantities)):
            return DirectLayer(*given, join=False)
        return PointLayer(*given, join=False, dtype=self._dtype)

    def _sums_directly(self, values: int) -> bool:
        are_few = values <= max(MOST_DIRECT[0], MOST_DIRECT[1] / len(self.boundary.points))
        return are_few and not self.boundary.domain.cell  # a direct sum has no images

    def close(self) -> None:
        """Free what PETSc holds."""


class BoundarySolver(Layers):
    """A boundary equation with its layers, for any kernel."""

    kernel: Kernel
    findings: Findings  # of one that was `checked`

    def __init__(
        self, kind: Surroundings, equation: DensitySolver, tolerance: float, dtype: Precision
    ) -> None:
        super().__init__(kind, equation.local, equation.kernel, tolerance, dtype)
        self.equation, self.method = equation, equation.method

    @classmethod
    def checked(
        cls,
        world: World,
        kind: Surroundings,
        kernel: Kernel,
        boundary: Boundary,
        counts: Sequence[int | None],
        options: SolverOptions,
        dtype: Precision,
        say: Callable[[str], None],
        use: Use = Use.MANY_SOLVES,
        allowed: float | None = None,
        legacy: Legacy | None = None,
    ) -> "BoundarySolver":
        """Set up on the panels that the density proves to need. Curves with one of the `counts` keep theirs.

        The error that is `allowed` follows from the tolerance, unless it is given. Another set-up may have
        left a `legacy`.
        """
        budget = options.memory_mb * 2**20 if options.memory_mb else memory_per_rank(world) / 2
        needs, offered = legacy or (Needs(), [])
        lines: dict[str, None] = {}  # each attempt would repeat itself

        def build(panels: Boundary) -> BoundaryEquation:
            world.agree(panels=panels.points, tolerance=options.tolerance)
            world.heed_signals()
            lines.clear()
            choices = options.tolerance, options.method, options.placement, budget
            return BoundaryEquation(
                LocalPanels(world, panels), kernel, *choices, lines.setdefault, use, offered
            )

        equation, findings = checked_equation(
            world, boundary, counts, allowed or allowed_error(options.tolerance), build, say, needs
        )
        for line in lines:
            say(line)
        solver = cls(kind, equation, options.tolerance, dtype)
        solver.findings = findings
        return solver

    @classmethod
    def unchecked(
        cls,
        world: World,
        kind: Surroundings,
        kernel: Kernel,
        boundary: Boundary,
        tolerance: float,
        dtype: Precision,
    ) -> "BoundarySolver":
        """Set up silently on the panels as they are, for a rough first solve."""
        budget = memory_per_rank(world) / 2
        local = LocalPanels(world, boundary)
        equation = BoundaryEquation(local, kernel, tolerance, "hbs", "replicated", budget, lambda _: None)
        return cls(kind, equation, tolerance, dtype)

    def meet(
        self, stress: Stress, walls: Array, met: Array | complex, correction: Correction | None, refine: bool
    ) -> tuple[Array, Array]:
        """Give a stress the density whose layer adds to what is `met` already, to make the walls' data.

        Returns the data and the `Solution.free` of any correction. With `refine`, the equation's error is
        removed, and a second correction removes that of the first.
        """
        equation, free, defect = self.equation, np.empty(0), None
        for is_again in range(1 + (refine or equation.is_rough)):
            if is_again:
                defect = equation.defect(
                    walls - met, stress.density, correction.respond if correction else None
                )
            if defect is not None or not is_again:
                stress.density = equation.estimate(walls - met, defect)
            for passes in count(1):
                if not correction:
                    break
                given = walls
                walls, free = correction.correct(stress, walls)
                stress.density = equation.estimate(walls - met, defect)
                if not correction.is_done or correction.is_done(passes, given, walls):
                    break
        return walls, free

    def close(self) -> None:
        self.equation.close()
