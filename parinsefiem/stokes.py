"""The modified Stokes solver: a particular solution on the grid, plus a layer that mends the boundary."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .boundary.checked import checked_equation
from .boundary.equation import BoundaryEquation
from .boundary.layer import DirectLayer, GridLayer, NoLayer, PointLayer
from .boundary.open_layer import OpenLayer
from .boundary.row_layer import DistantLayer, RowLayer
from .discretization import Discretization
from .geometry.graded import GradedGrid, RowGrid
from .geometry.interior import clear_of_walls, fluid_mask
from .geometry.local_panels import LocalPanels
from .geometry.panels import Boundary
from .geometry.slabs import Slabs
from .kernels.flow_quantities import FLOW, PRESSURE, STRAIN
from .kernels.kernel import Quantities
from .kernels.modified_stokes.kernel import ModifiedStokesKernel
from .parallel.memory import memory_per_rank
from .parallel.part import Part
from .parallel.state import State
from .parallel.world import World
from .volume.extension import Anchor, Extension
from .volume.graded import GradedPotential
from .volume.potential import VolumePotential
from .volume.row_potential import RowPotential
from .volume.trace import LocalTrace, SpectralTrace

MOST_DIRECT = 100, 150_000  # values, or else those times the nodes; for more, an FMM is cheaper than the sums


@dataclass
class Stress:
    """All that is needed for the pressure anywhere and the vorticity on the walls.

    It is linear in a solve's data, so a time scheme can combine several and evaluate once.
    """

    spectrum: Array  # of the particular solution's pressure, (own columns, ny)
    density: Array  # of the layer, complex, (nodes,)
    vorticity: Array  # of the particular solution, (nodes,)
    far: Array  # of a pressure that is not periodic: its gradient, and its source; complex, (2,)

    def save(self, state: State, name: str, nodes: Part) -> None:
        state.spectra[f"{name}/spectrum"], state.whole[f"{name}/far"] = self.spectrum, self.far
        state.keep(f"{name}/density", self.density, nodes)
        state.keep(f"{name}/vorticity", self.vorticity, nodes)

    @classmethod
    def loaded(cls, state: State, name: str, nodes: Part) -> "Stress":
        density, vorticity = (state.kept(f"{name}/{key}", nodes) for key in ("density", "vorticity"))
        return cls(
            state.spectra[f"{name}/spectrum"],
            density,
            vorticity,
            state.whole.get(f"{name}/far", np.zeros(2, complex)),
        )


@dataclass
class Solution:
    """One solve's result."""

    fields: Array  # u, v, ω on this rank's slab, (3, rows, nx); meaningless outside the fluid
    forcing: Array  # the extended R that gave them, (2, rows, nx)
    stress: Stress
    stations: Array  # the particular solution's u, v, ω at the solver's stations, (3, stations)
    free: Array  # what an amendment found; it is linear in the data too
    # Of the velocity and of R, the stream and the source that they are far away; complex, (2, 2). In a
    # periodic cell, R's stream is a uniform part that `forcing` lacks. It is implicit, like a mean pressure
    # gradient.
    far: Array


# From a first solution's stress and its boundary data: the data that it should have had, and `Solution.free`.
Amendment = Callable[[Stress, Array], tuple[Array, Array]]


def boundary_equation(
    world: World, space: Discretization, alpha: float, say: Callable[[str], None], polishes: bool = False
) -> tuple[Discretization, BoundaryEquation]:
    """The equation, and the discretization with the panels that it proved to need."""
    options = space.options
    budget = options.memory_mb * 2**20 if options.memory_mb else memory_per_rank(world) / 2
    lines: dict[str, None] = {}  # each attempt would repeat itself

    def build(boundary: Boundary) -> BoundaryEquation:
        world.agree(panels=boundary.points, time_step=alpha, tolerance=options.tolerance)
        lines.clear()
        choices = options.tolerance, options.method, options.placement, budget
        return BoundaryEquation(
            LocalPanels(world, boundary), ModifiedStokesKernel(alpha), *choices, lines.setdefault, polishes
        )

    boundary, equation = checked_equation(world, space.boundary, space.counts, options.tolerance, build, say)
    for line in lines:
        say(line)
    return replace(space, boundary=boundary), equation


class ModifiedStokes:
    """Solves u − Δu/α² + ∇p/α² = R, ∇·u = 0 in the fluid, with u given on the boundary.

    `stations` are this rank's further points, in the fluid or on a wall, at which values will be wanted.
    `rim` is, by node of the whole boundary, the distance from the wall within which grid points are not
    fitted. All methods are collective; values at nodes and stations are each rank's own.
    """

    def __init__(
        self,
        world: World,
        space: Discretization,
        alpha: float,
        equation: BoundaryEquation,
        stations: Array | None = None,
        strain: bool = False,
        rim: Array | None = None,
    ) -> None:
        """`space` and `equation` are those that `boundary_equation` returns."""
        self.world, self.space, self.alpha, self.equation, self.solves = world, space, alpha, equation, 0
        self.grid, self.boundary = grid, boundary = space.grid, space.boundary
        self.stations = np.empty(0, complex) if stations is None else stations
        options, self._phase = space.options, world.meter.phase
        self.dtype = space.dtype
        self.local, self.slabs = local, slabs = (
            equation.local,
            Slabs.balanced(world, grid, boundary, space.layout.radius),
        )
        world.agree(grid=[grid.origin, grid.spacing, grid.nx, grid.ny], partitions=space.partitions.centers)
        self.rows = slabs.rows
        self.mask = mask = fluid_mask(boundary, grid, self.rows)
        groups = [FLOW, (PRESSURE,), STRAIN][: 2 + strain]
        self.layer: GridLayer | OpenLayer | RowLayer | NoLayer
        self.potential: VolumePotential | GradedPotential
        given = local, equation.kernel, options.tolerance, slabs, mask, groups
        if isinstance(grid, RowGrid):
            self.layer, self.potential = RowLayer(*given), RowPotential(slabs, alpha, space.transform_dtype)
        elif isinstance(grid, GradedGrid):
            self.layer = OpenLayer(*given, space.transform_dtype)
            self.potential = GradedPotential(slabs, alpha, space.transform_dtype)
        else:
            self.layer = GridLayer(*given, self.dtype) if boundary.panels else NoLayer()
            self.potential = VolumePotential(slabs, alpha, self.dtype)
        # The points at which R is the caller's. The extension gives it everywhere else.
        self.fitted = clear = mask if rim is None else clear_of_walls(slabs, boundary, mask, rim)
        self.extend = Extension(
            local, slabs, clear, space.partitions, space.layout, options.tolerance, self.dtype
        )
        points, self._pressure_at = np.append(local.points, self.stations), None
        self.trace: LocalTrace | SpectralTrace
        if space.trace_width:
            self.trace = LocalTrace(slabs, points, space.trace_width, self.dtype)
            if isinstance(self.potential, GradedPotential):
                self._pressure_at = self.potential.pressure_at(self.trace, points)
        else:
            self.trace = SpectralTrace(slabs, points, options.tolerance / 10)

    def solve(
        self,
        forcing: Array,
        velocity: Array,
        anchor: Anchor | None = None,
        amend: Amendment | None = None,
        polish: bool = False,
        far: Array | None = None,
        adjust: Callable[[Array], None] | None = None,
    ) -> Solution:
        """From R on the slab, which is extended in place, and the complex velocity at the nodes.

        `polish` is as for the boundary equation, and amends twice. `far` is as in `Solution`. `adjust` may
        change R once it is extended.
        """
        far = np.zeros((2, 2), complex) if far is None else far
        with self._phase("extension"):
            self.extend(forcing, self.local.totals(velocity).outer_mean, anchor)
        if adjust:
            adjust(forcing)
        with self._phase("FFT"):
            fields, spectrum = self.potential(forcing, far)
        with self._phase("trace"):
            trace = self.trace(fields)
        with self._phase("boundary solve"):
            on_walls, free = (trace[0] + 1j * trace[1])[: len(velocity)], np.empty(0)
            density, beyond = (
                self.equation.solve(velocity - on_walls, polish),
                self.alpha**2 * (far[1] - [far[0, 0], 0]),
            )
            stress = Stress(spectrum, density, trace[2, : len(velocity)], beyond)
            if amend:
                for _ in range(2 if polish else 1):
                    velocity, free = amend(stress, velocity)
                    stress.density = self.equation.solve(velocity - on_walls, polish)
        self.layer.add(stress.density, FLOW, fields)
        self.solves += 1
        return Solution(fields, forcing, stress, trace[:, len(velocity) :].copy(), free, far)

    def at_rest(self, free: int = 0) -> Solution:
        nodes, fourier = len(self.local.points), self.potential.fourier
        fields = np.zeros((3, *self.mask.shape), self.dtype)
        spectrum, far = np.zeros(fourier.shape, fourier.dtype), np.zeros((2, 2), complex)
        stress = Stress(spectrum, np.zeros(nodes, complex), np.zeros(nodes), np.zeros(2, complex))
        return Solution(
            fields, fields[:2].copy(), stress, np.zeros((3, len(self.stations))), np.zeros(free), far
        )

    def layer_at(self, points: Array, quantities: Quantities) -> Callable[[Array], Array]:
        """A plan for the layer at this rank's own points: from a density to (quantities, points)."""
        world, boundary, (low, high) = self.world, self.boundary, self.boundary.domain.box
        given, cell = (self.local, self.equation.kernel, self.space.options.tolerance), boundary.domain.cell
        # In an open stream a few points may be far from the bodies, and would make the FMM's tree deep.
        offsets = points - (low + high) / 2
        distant = np.abs(offsets.real if cell else offsets) > 2 * abs(high - low)
        count, apart = world.sum([len(points), distant.sum()])
        if not (boundary.panels and count):
            return lambda density: np.zeros((len(quantities), len(points)))
        if not cell and count * len(quantities) <= max(MOST_DIRECT[0], MOST_DIRECT[1] / len(boundary.points)):
            return DirectLayer(*given, points, quantities)
        if apart and not cell.area:
            near, order = (
                self.layer_at(points[~distant], quantities),
                np.argsort(np.argsort(distant, kind="stable")),
            )
            far = (DistantLayer if cell else DirectLayer)(*given, points[distant], quantities)
            return lambda density: np.concatenate([near(density), far(density)], axis=1)[:, order]
        return PointLayer(*given, points, quantities, dtype=self.dtype)

    def particular_pressure(self, stress: Stress) -> Array:
        """At the nodes and the stations."""
        if self._pressure_at:
            return self._pressure_at(stress.spectrum, stress.far)
        return self.trace(self.potential.pressure(stress.spectrum, stress.far))[0]

    def pressure(self, stress: Stress) -> Array:
        """The pressure on the slab, up to a constant."""
        field = self.potential.pressure(stress.spectrum, stress.far)
        self.layer.add(stress.density, (PRESSURE,), field)
        return field[0]

    def gradient(self, solution: Solution) -> Array:
        """[[∂u/∂x, ∂u/∂y], [∂v/∂x, ∂v/∂y]] on the slab. The solver must have been built with `strain`."""
        dx, dy = self.potential.gradient(self.potential(solution.forcing, solution.far)[0][:2])
        strain = np.array([dx[0], (dy[0] + dx[1]) / 2])
        self.layer.add(solution.stress.density, STRAIN, strain)
        spin = solution.fields[2] / 2
        return np.array([[strain[0], strain[1] - spin], [strain[1] + spin, -strain[0]]])

    def work(self) -> dict[str, tuple[int, str]]:
        """What bounds each phase of a solve on this rank: an amount, and of what."""
        assert not isinstance(self.layer, NoLayer)
        return {
            "extension": (self.extend.nbytes, "bytes"),
            "FFT": (5, "FFTs"),
            "boundary solve": (self.equation.inverse.nbytes, "bytes"),
            "far field": (self.layer.flops(FLOW), "flops"),
            "near field": (self.layer.near[FLOW].nbytes, "bytes"),
        }

    def close(self) -> None:
        self.equation.close()
