"""The modified Stokes solver: a particular solution on the grid, plus a layer that meets the boundary
data.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.boundary.equation import BoundaryEquation, Use
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.kernels.flow_quantities import FLOW, PRESSURE, STRAIN
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel
from parinsefiem.method.volume.extension import Anchor
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.world import World

from .boundary_solver import BoundarySolver
from .solution import Correction, Solution, Stress
from .solver import AT_REST, Solver
from .volume_solver import GridOperators


def modified_stokes_boundary(
    world: World, space: Discretization, alpha: float, say: Callable[[str], None], use: Use = Use.MANY_SOLVES
) -> BoundarySolver:
    """Set up the boundary solver that a `ModifiedStokes` needs. It may have more panels than `space`."""
    given = space.boundary, space.counts, space.options, space.dtype
    return BoundarySolver.checked(world, space.kind, ModifiedStokesKernel(alpha), *given, say, use)


class ModifiedStokes(Solver):
    """The paper's solver, for any R on the grid."""

    def __init__(
        self,
        space: Discretization,
        on_grid: GridOperators,
        boundary_solver: BoundarySolver,
        stations: Array | None = None,
        *,
        strain: bool = False,
        margin: Array | None = None,
        mask: Array | None = None,
    ) -> None:
        """The grid's operators and the boundary solver have the same α.

        `strain` allows `gradient`. `margin` is, for each node of the whole boundary, the distance from the
        wall within which grid points are not fitted. The fluid's `mask` may be known already.
        """
        groups = [FLOW, (PRESSURE,), STRAIN] if strain else [FLOW, (PRESSURE,)]
        super().__init__(space, on_grid, boundary_solver, stations, groups, margin)
        self._boundary_solver, self.equation = boundary_solver, boundary_solver.equation
        if mask is not None:
            self.volume.mask = mask
        self.volume.set_up()

    def unforced(
        self,
        walls: Array,
        correction: Correction | None = None,
        uniform: complex = 0j,
        far_velocity: FarField = AT_REST,
        refine: bool = True,
    ) -> Solution:
        nothing = np.zeros((2, *self.mask.shape), self.dtype)
        return self.solve(nothing, walls, None, correction, refine, far_velocity, FarField(uniform))

    def particular_pressure(self, stress: Stress) -> Array:
        return self.volume.particular_pressure(stress)

    def solve(
        self,
        forcing: Array,
        walls: Array,
        anchor: Anchor | None = None,
        correction: Correction | None = None,
        refine: bool = False,
        far_velocity: FarField = AT_REST,
        far_forcing: FarField = AT_REST,
        adjust: Callable[[Array], None] | None = None,
    ) -> Solution:
        """Solve for R on the slab, which is extended in place, and for the complex velocity at the nodes.

        `refine` is as for `BoundarySolver.meet`. `adjust` may change R once it is extended.
        """
        phase = self.world.meter.phase
        nodes = len(walls)
        with phase("extension"):
            self.extend_velocity(forcing, walls, anchor)
        if adjust:
            adjust(forcing)
        with phase("FFT"):
            fields, spectrum = self._potential(forcing, far_velocity.uniform, far_forcing)
        with phase("trace"):
            trace = self.volume.trace(fields)
        unmet, gain = far_forcing.uniform - far_velocity.uniform, self.share * self.alpha**2
        far_gradient = FarField(gain * unmet, gain * far_forcing.source)
        stress = Stress(spectrum, np.empty(0, complex), trace[2, :nodes], far_gradient)
        free = self._add_layer(fields, trace, stress, walls, correction, refine)
        self.solves += 1
        return Solution(fields, forcing, stress, trace[:, nodes:].copy(), free, far_velocity, far_forcing)

    @property
    def unmet_size(self) -> int:
        """The length of what `solve_roughly` leaves unmet on this rank."""
        return 0

    def solve_roughly(
        self, forcing: Array, anchor: Anchor, correction: Correction | None, unmet: Array
    ) -> tuple[Solution, Array]:
        """Solve with walls at rest, within an outer iteration that also removes what a solve leaves unmet.

        It makes up for what was `unmet` before, and returns what is now. The first half of that is to be
        measured as the fields' points are. This solver leaves nothing.
        """
        return self.solve(forcing, np.zeros(len(self.local.points), complex), anchor, correction), unmet

    def _potential(self, forcing: Array, stream: complex, far_forcing: FarField) -> tuple[Array, Array]:
        return self.volume.potential(forcing, stream, far_forcing)

    def _add_layer(
        self,
        fields: Array,
        trace: Array,
        stress: Stress,
        walls: Array,
        correction: Correction | None,
        refine: bool,
    ) -> Array:
        """Make a particular solution meet the walls' data, in place. Returns the `Solution.free`."""
        with self.world.meter.phase("boundary solve"):
            particular = trace[0, : len(walls)] + 1j * trace[1, : len(walls)]
            free = self._boundary_solver.meet(stress, walls, particular, correction, refine)[1]
        self.volume.layer.add(stress.density, FLOW, fields)
        return free

    def at_rest(self, free: int = 0) -> Solution:
        nodes = len(self.local.points)
        fourier = self.volume.potential.fourier
        fields = np.zeros((3, *self.mask.shape), self.dtype)
        stress = Stress(np.zeros(fourier.shape, fourier.dtype), np.zeros(nodes, complex), np.zeros(nodes))
        return Solution(fields, fields[:2].copy(), stress, np.zeros((3, len(self.stations))), np.zeros(free))

    def particular_fields(self, solution: Solution) -> Array:
        """Return u, v and ω of a solution's volume potential alone."""
        return self._potential(solution.forcing, solution.far_velocity.uniform, solution.far_forcing)[0]

    def pressure(self, stress: Stress) -> Array:
        field = self.volume.potential.pressure(stress.spectrum, stress.far_gradient)
        self.volume.layer.add(stress.density, (PRESSURE,), field)
        return field[0]

    def gradient(self, solution: Solution) -> Array:
        """Return [[∂u/∂x, ∂u/∂y], [∂v/∂x, ∂v/∂y]] on the slab.

        The solver must have been built with `strain`.
        """
        dx, dy = self.volume.potential.gradient(self.particular_fields(solution)[:2])
        strain = np.array([dx[0], (dy[0] + dx[1]) / 2])
        self.volume.layer.add(solution.stress.density, STRAIN, strain)
        spin = solution.fields[2] / 2
        return np.array([[strain[0], strain[1] - spin], [strain[1] + spin, -strain[0]]])

    def work(self) -> dict[str, tuple[int, str]]:
        """Return what bounds each phase of a solve on this rank: an amount, and its unit."""
        return {
            "extension": (self.volume.extend.nbytes, "bytes"),
            "FFT": (5, "FFTs"),
            "boundary solve": (cast(BoundaryEquation, self.equation).inverse.nbytes, "bytes"),
            "far field": (self.volume.layer.flops(FLOW), "flops"),
            "near field": (self.volume.layer.near[FLOW].nbytes, "bytes"),
        }
