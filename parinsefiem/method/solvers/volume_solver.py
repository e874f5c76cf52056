"""The particular solution on the grid, and the operators between the grid and the walls."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.interior import clear_of_walls, fluid_mask
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.boundary.grid_layer import FieldLayer, NoLayer
from parinsefiem.method.discretization import Discretization, longest_panels
from parinsefiem.method.kernels.kernel import Quantities
from parinsefiem.method.surroundings import Potential
from parinsefiem.method.volume.extension import Extension
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.method.volume.partitions import place
from parinsefiem.method.volume.sampling import sampled
from parinsefiem.method.volume.trace import LocalTrace, SpectralTrace, Trace

from .boundary_solver import Layers
from .solution import Stress


class GridOperators:
    """What depends on the grid alone, and so still serves if the walls move. Making one is collective."""

    def __init__(
        self,
        space: Discretization,
        local: LocalPanels,
        alpha: float,
        potential: Callable[[Slabs, float, Precision], Potential] | None = None,
    ) -> None:
        """The slabs are balanced for the walls of `local`. The `potential` is the space's, unless given."""
        world, grid = local.world, space.grid
        world.agree(grid=[grid.origin, grid.spacing, grid.nx, grid.ny], time_step=alpha)
        self.alpha = alpha
        self.slabs = Slabs.balanced(world, grid, local.boundary, space.layout.radius)
        self.potential = (potential or space.kind.potential)(self.slabs, alpha, space.transform_dtype)


class VolumeSolver:
    """The grid's operators, and those that depend on where the walls are.

    Each of those is set up when it is first used, or by `set_up`. That is collective, as are all methods.
    """

    def __init__(
        self,
        on_grid: GridOperators,
        space: Discretization,
        layers: Layers,
        groups: Sequence[Quantities],
        stations: Array,
        margin: Array | None,
    ) -> None:
        """`groups` are the quantities that `layer` is to add to fields. See `ModifiedStokes` for the rest."""
        self.on_grid, self.slabs, self.potential = on_grid, on_grid.slabs, on_grid.potential
        self._space, self._local, self._layers = space, layers.local, layers
        self._groups, self._margin, self._tolerance = groups, margin, space.options.tolerance
        self.kind, self.dtype, self.window = space.kind, space.dtype, space.layout.window
        self._points = np.append(self._local.points, stations)
        self._last_pressure: tuple[Array, FarField, Array] | None = None

    def set_up(self) -> None:
        self.slabs.world.agree(partitions=self._space.partitions.centers)
        for part in ("layer", "extend", "_pressure_at"):
            self.slabs.world.heed_signals()
            getattr(self, part)

    @cached_property
    def mask(self) -> Array:
        """The fluid's points of this rank's slab. Not collective."""
        return fluid_mask(self._local.boundary, self._space.grid, self.slabs.rows)

    @cached_property
    def layer(self) -> FieldLayer:
        return self.layer_of(self._layers, self._groups)

    def layer_of(self, layers: Layers, groups: Sequence[Quantities]) -> FieldLayer:
        """Plan any kernel's layer on the grid, from the same panels."""
        if not self._local.boundary.panels:
            return NoLayer()
        given = self._local, layers.kernel, layers.layer_tolerance, self.slabs, self.mask, groups
        return self._space.kind.grid_layer(*given, self.dtype)

    @cached_property
    def fitted(self) -> Array:
        """The points at which a right-hand side is the caller's: `extend` gives it everywhere else."""
        if self._margin is None:
            return self.mask
        return clear_of_walls(self.slabs, self._local.boundary, self.mask, self._margin)

    @cached_property
    def extend(self) -> Extension:
        space = self._space
        partitions = space.partitions
        if self._local.boundary.panels and not len(partitions.centers):  # no solve needed any
            partitions = self.slabs.world.on_root(lambda: place(space.kind.domain, space.grid, space.layout))
        return Extension(
            self._local, self.slabs, self.fitted, partitions, space.layout, self._tolerance, space.dtype
        )

    @cached_property
    def trace(self) -> Trace:
        """It takes fields to the nodes, and then to the stations."""
        return self.trace_at(self._points)

    def sampled(self, fields: Array, cells: Array) -> Array:
        """Interpolate at points that are used only once, and are given as `Grid.in_cells` gives them."""
        return sampled(self.slabs, fields, cells, self._space.trace_width or 16)

    def local_trace_at(self, points: Array) -> LocalTrace:
        """Plan an interpolation that reads only the grid's points nearby."""
        return LocalTrace(self.slabs, points, self._space.trace_width or 16, self._space.dtype)

    def trace_at(self, points: Array) -> Trace:
        if self._space.trace_width:
            return self.local_trace_at(points)
        return SpectralTrace(self.slabs, points, self._tolerance / 10)

    @cached_property
    def wall_quadrature(self) -> tuple[LocalPanels, Trace]:
        """Panels that are short enough to integrate the grid's fields along the walls, and their trace."""
        world, boundary = self.slabs.world, self._local.boundary
        longest = longest_panels(self._space.grid, boundary, self._tolerance)
        if world.decide(bool((boundary.lengths < 1.5 * longest).all())):
            return self._local, self.trace
        local = LocalPanels(world, world.on_root(lambda: boundary.no_longer_than(longest)))
        return local, self.trace_at(local.points)

    @cached_property
    def _pressure_at(self) -> Callable[[Array, FarField], Array]:
        return self.potential.pressure_at(self.trace, self._points)

    def particular_pressure(self, stress: Stress) -> Array:
        """Return the particular solution's pressure at the nodes and the stations. Do not change it.

        The openings and the loads both ask for it. A spectrum that is given again must not have changed.
        """
        last = self._last_pressure
        if not (last and last[0] is stress.spectrum and last[1] == stress.far_gradient):
            pressure = self._pressure_at(stress.spectrum, stress.far_gradient)
            last = self._last_pressure = stress.spectrum, stress.far_gradient, pressure
        return last[2]
