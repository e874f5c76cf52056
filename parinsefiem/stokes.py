"""The modified Stokes solver: a particular solution on the grid, plus a layer that mends the boundary."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .boundary.checked import checked_equation
from .boundary.equation import BoundaryEquation
from .boundary.far import OpenLayer
from .boundary.kernels import PRESSURE, STRAIN_X, STRAIN_Y, VORTICITY, U, V
from .boundary.layer import DirectLayer, GridLayer, NoLayer, PointLayer
from .boundary.near import Quantities
from .boundary.row import DistantLayer, RowLayer
from .discretization import Discretization
from .geometry.graded import GradedGrid, RowGrid
from .geometry.interior import clear_of_walls, fluid_mask
from .geometry.panels import Boundary
from .parallel.memory import memory_per_rank
from .parallel.state import State
from .parallel.world import World
from .volume.extension import Anchor, Extension
from .volume.graded import GradedPotential
from .volume.potential import VolumePotential
from .volume.row import RowPotential
from .volume.trace import LocalTrace, SpectralTrace

FLOW = (U, V, VORTICITY)
STRAIN = (STRAIN_X, STRAIN_Y)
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

    def save(self, state: State, name: str) -> None:
        state.spectra[f"{name}/spectrum"] = self.spectrum
        state.whole |= {f"{name}/density": self.density, f"{name}/vorticity": self.vorticity}
        state.whole[f"{name}/far"] = self.far

    @classmethod
    def loaded(cls, state: State, name: str) -> "Stress":
        whole, far = state.whole, state.whole.get(f"{name}/far", np.zeros(2, complex))
        return cls(
            state.spectra[f"{name}/spectrum"], whole[f"{name}/density"], whole[f"{name}/vorticity"], far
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
        return BoundaryEquation(world, boundary, alpha, *choices, lines.setdefault, polishes)

    boundary, equation = checked_equation(world, space.boundary, space.counts, options.tolerance, build, say)
    for line in lines:
        say(line)
    return replace(space, boundary=boundary), equation


class ModifiedStokes:
    """Solves u − Δu/α² + ∇p/α² = R, ∇·u = 0 in the fluid, with u given on the boundary.

    `stations` are further points, in the fluid or on a wall, at which values will be wanted. `rim` is, by
    node, the distance from the wall within which grid points are not fitted. All methods are collective;
    values at nodes and stations are whole on every rank.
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
        self.rows = world.share(grid.ny)

        mask = fluid_mask(world, boundary, grid)
        self.mask = mask[self.rows].copy()
        groups = [FLOW, (PRESSURE,), STRAIN][: 2 + strain]
        self.layer: GridLayer | OpenLayer | RowLayer | NoLayer
        self.potential: VolumePotential | GradedPotential
        given = world, boundary, alpha, options.tolerance
        if isinstance(grid, RowGrid):
            self.layer = RowLayer(*given, grid, mask, groups)
            self.potential = RowPotential(world, grid, alpha, space.transform_dtype)
        elif isinstance(grid, GradedGrid):
            self.layer = OpenLayer(*given, grid, mask, groups, space.transform_dtype)
            self.potential = GradedPotential(world, grid, alpha, space.transform_dtype)
        else:
            self.layer = GridLayer(*given, grid, mask, groups, self.dtype) if boundary.panels else NoLayer()
            self.potential = VolumePotential(world, grid, alpha, self.dtype)
        clear = mask if rim is None else clear_of_walls(world, boundary, grid, mask, rim)
        world.agree(grid=[grid.origin, grid.spacing, grid.nx, grid.ny], fluid_points=clear)
        world.agree(partitions=space.partitions.centers, probes=self.stations)
        self.extend = Extension(
            world, grid, clear, space.partitions, space.layout, boundary.points, options.tolerance, self.dtype
        )
        self._points = np.append(boundary.points, self.stations)
        self.trace = (
            LocalTrace(world, grid, self._points, space.trace_width, self.dtype)
            if space.trace_width
            else SpectralTrace(world, grid, self._points, options.tolerance / 10)
        )
        self._pressure_at = None
        if isinstance(self.potential, GradedPotential):
            self._pressure_at = self.potential.pressure_at(self._points, space.trace_width)

    def solve(
        self,
        forcing: Array,
        velocity: Array,
        anchor: Anchor | None = None,
        amend: Amendment | None = None,
        polish: bool = False,
        far: Array | None = None,
    ) -> Solution:
        """From R on the slab, which is extended in place, and the complex velocity at the nodes.

        `polish` is as for the boundary equation, and amends twice. `far` is as in `Solution`.
        """
        far = np.zeros((2, 2), complex) if far is None else far
        with self._phase("extension"):
            self.extend(forcing, self.boundary.outer_mean(velocity), anchor)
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
            stress = Stress(spectrum, density, trace[2, : len(velocity)].copy(), beyond)
            if amend:
                for _ in range(2 if polish else 1):
                    velocity, free = amend(stress, velocity)
                    stress.density = self.equation.solve(velocity - on_walls, polish)
        self.layer.add(stress.density, FLOW, fields)
        self.solves += 1
        return Solution(fields, forcing, stress, trace[:, len(velocity) :].copy(), free, far)

    def at_rest(self, free: int = 0) -> Solution:
        nodes, fourier = len(self.boundary.points), self.potential.fourier
        fields = np.zeros((3, *self.mask.shape), self.dtype)
        spectrum, far = np.zeros(fourier.shape, fourier.dtype), np.zeros((2, 2), complex)
        stress = Stress(spectrum, np.zeros(nodes, complex), np.zeros(nodes), np.zeros(2, complex))
        return Solution(
            fields, fields[:2].copy(), stress, np.zeros((3, len(self.stations))), np.zeros(free), far
        )

    def layer_at(self, points: Array, quantities: Quantities) -> Callable[[Array], Array]:
        """A plan for the layer at points that all ranks know: from a density to (quantities, points)."""
        world, tolerance = self.world, self.space.options.tolerance
        boundary, values, (low, high) = self.boundary, len(points) * len(quantities), self.boundary.domain.box
        given, cell = (world, boundary, self.alpha, tolerance), boundary.domain.cell
        if not (boundary.panels and len(points)):
            return lambda density: np.zeros((len(quantities), len(points)))
        if not cell and values <= max(MOST_DIRECT[0], MOST_DIRECT[1] / len(boundary.points)):
            return DirectLayer(*given, points, quantities)
        # In an open stream a few points may be far from the bodies, and would make the FMM's tree deep.
        offsets = points - (low + high) / 2
        distant = world.decide(np.abs(offsets.real if cell else offsets) > 2 * abs(high - low))
        if distant.any() and not cell.area:
            near, order = (
                self.layer_at(points[~distant], quantities),
                np.argsort(np.argsort(distant, kind="stable")),
            )
            far = (DistantLayer if cell else DirectLayer)(*given, points[distant], quantities)
            return lambda density: np.concatenate([near(density), far(density)], axis=1)[:, order]
        own, join = points[world.share(len(points))], world.plan_join(np.diff(world.bounds(len(points))))
        layer = PointLayer(*given, own, quantities, dtype=self.dtype)
        return lambda density: join(layer(density).T).T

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
