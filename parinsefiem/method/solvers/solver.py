"""What a flow asks of a solver, whether that has a grid or works on the boundary alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.kernels.flow_quantities import FLOW, PRESSURE
from parinsefiem.method.kernels.kernel import Quantities
from parinsefiem.method.volume.extension import Anchor
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.state import HasState

from .boundary_solver import Layers
from .solution import Correction, Solution, Stress
from .volume_solver import GridOperators, VolumeSolver

AT_REST = FarField()


class Solver(ABC):
    """It solves u − Δu/α² + ∇p/α² = R, ∇·u = 0 in the fluid, with u given on the boundary.

    `layers` evaluates a density's layer. `volume` has the grid on which fields are given, and sets each of
    its operators up when that is first used. All methods are collective. Values at nodes and at stations are
    each rank's own.
    """

    def __init__(
        self,
        space: Discretization,
        on_grid: GridOperators,
        layers: Layers,
        stations: Array | None,
        groups: Sequence[Quantities] = (FLOW, (PRESSURE,)),
        margin: Array | None = None,
    ) -> None:
        """`stations` are further points, in the fluid or on a wall, at which this rank will want values.

        The last two are as for `VolumeSolver`.
        """
        self.layers, self.local, self.boundary = layers, layers.local, layers.boundary
        self.world, self.alpha = self.local.world, on_grid.alpha
        self.space = replace(space, boundary=self.boundary)
        self.grid, self.dtype = space.grid, space.dtype
        self.stations = np.empty(0, complex) if stations is None else stations
        self.volume = VolumeSolver(on_grid, self.space, layers, groups, self.stations, margin)
        self.slabs, self.rows = on_grid.slabs, on_grid.slabs.rows
        self.solves = 0

    @property
    def share(self) -> float:
        """The factor on R. It is below 1 if friction has a part in α."""
        return 1.0

    @property
    def memories(self) -> list[HasState]:
        """What it carries from solve to solve, beside its boundary equation."""
        return []

    @property
    def mask(self) -> Array:
        return self.volume.mask

    @abstractmethod
    def at_rest(self, free: int = 0) -> Solution:
        """Return the solution that is zero everywhere, with so many free unknowns."""

    @abstractmethod
    def unforced(
        self,
        walls: Array,
        correction: Correction | None = None,
        uniform: complex = 0j,
        far_velocity: FarField = AT_REST,
        refine: bool = True,
    ) -> Solution:
        """Solve for a velocity at the nodes, with no R but a `uniform` one."""

    @abstractmethod
    def particular_pressure(self, stress: Stress) -> Array:
        """Return the part of the pressure that is not the layer's, at the nodes and the stations."""

    @abstractmethod
    def pressure(self, stress: Stress) -> Array:
        """Return the pressure on the slab, up to a constant."""

    def jump(self, stress: Stress) -> Array | float:
        """Return by how much the velocity jumps across the walls, from the solid to the fluid."""
        return stress.density

    def extend_velocity(self, fields: Array, walls: Array, anchor: Anchor | None = None) -> None:
        """Extend a velocity or a right-hand side in place, towards the mean of the outer wall's velocity."""
        mean = self.local.totals(walls).outer_mean
        self.volume.extend(fields, (mean.real, mean.imag), anchor)

    def make_symmetric(self, fields: Array, odd: Sequence[int] = ()) -> None:  # noqa: B027
        """Give fields on the slab any symmetry that its solutions have, in place. Some of them are `odd`."""

    def close(self) -> None:
        self.layers.close()
