"""The particular solution on the grid, and the operators between the grid and the walls."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..boundary.layer import FieldLayer, NoLayer
from ..discretization import Discretization
from ..geometry.interior import clear_of_walls, fluid_mask
from ..geometry.slabs import Slabs
from ..kernels.kernel import Quantities
from ..parallel.world import World
from ..volume.extension import Extension
from ..volume.trace import LocalTrace, SpectralTrace, Trace
from .boundary_solver import BoundarySolver
from .solution import Stress


class GridOperators:
    """What depends on the grid alone, and so still serves if the walls move. Making one is collective."""

    def __init__(self, world: World, space: Discretization, alpha: float) -> None:
        """The slabs are balanced for the walls of `space`."""
        grid = space.grid
        world.agree(grid=[grid.origin, grid.spacing, grid.nx, grid.ny], time_step=alpha)
        self.slabs = Slabs.balanced(world, grid, space.boundary, space.layout.radius)
        self.potential = space.kind.potential(self.slabs, alpha, space.transform_dtype)


class VolumeSolver:
    """The grid's operators, and those that depend on where the walls are. All methods are collective.

    `mask` marks the fluid's points of this rank's slab. `fitted` marks those at which a right-hand side is
    the caller's: `extend` gives it everywhere else. `trace` takes fields to the nodes, and then to the
    stations.
    """

    def __init__(
        self,
        on_grid: GridOperators,
        space: Discretization,
        boundary_solver: BoundarySolver,
        groups: Sequence[Quantities],
        stations: Array,
        rim: Array | None,
    ) -> None:
        """`groups` are the quantities that `layer` is to add to fields. See `ModifiedStokes` for the rest."""
        self.on_grid, self.slabs, self.potential = on_grid, on_grid.slabs, on_grid.potential
        slabs, local, tolerance = self.slabs, boundary_solver.local, space.options.tolerance
        boundary = local.boundary
        slabs.world.agree(partitions=space.partitions.centers)
        self.mask = fluid_mask(boundary, space.grid, slabs.rows)
        self.layer: FieldLayer = NoLayer()
        if boundary.panels:
            given = local, boundary_solver.kernel, tolerance, slabs, self.mask, groups
            self.layer = space.kind.grid_layer(*given, space.transform_dtype)
        self.fitted = self.mask if rim is None else clear_of_walls(slabs, boundary, self.mask, rim)
        self.extend = Extension(
            local, slabs, self.fitted, space.partitions, space.layout, tolerance, space.dtype
        )
        points = np.append(local.points, stations)
        self.trace: Trace
        if space.trace_width:
            self.trace = LocalTrace(slabs, points, space.trace_width, space.dtype)
        else:
            self.trace = SpectralTrace(slabs, points, tolerance / 10)
        self._pressure_at = self.potential.pressure_at(self.trace, points)

    def particular_pressure(self, stress: Stress) -> Array:
        """Return the particular solution's pressure at the nodes and the stations."""
        return self._pressure_at(stress.spectrum, stress.far_gradient)
