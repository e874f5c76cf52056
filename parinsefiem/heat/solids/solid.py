"""What is asked of a scalar in one piece of a solid, whether it is steady or marched."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.flow.domains.choice import kind_for
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER, TO_LEGENDRE, Boundary
from parinsefiem.heat.diffusion.kernel import YukawaKernel
from parinsefiem.heat.diffusion.region import Region
from parinsefiem.heat.layout.pieces import Piece
from parinsefiem.heat.scalar import Conductor
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.solvers.volume_solver import GridOperators, VolumeSolver
from parinsefiem.method.volume.partitions import Layout, place

_BETWEEN_NODES = legendre.legvander(np.linspace(-0.99, 0.99, 100), ORDER - 1) @ TO_LEGENDRE


class SolidState(NamedTuple):
    """A piece's part of a `ScalarSolution`. Only a marched one has fields and a forcing."""

    walls: Array  # T and q at this rank's nodes
    density: Array
    level: float
    share: float
    rise: complex  # that the particular solution takes out of a developed state
    fields: Array
    forcing: Array


Sampler = Callable[[SolidState], Array]


def sampled(volume: VolumeSolver, field: Field, time: float) -> Array:
    """Return a number at a region's points, and zero elsewhere, (1, rows, nx). Collective."""
    slabs, out = volume.slabs, np.zeros((1, *volume.mask.shape))
    points = slabs.grid.slab(slabs.rows)[volume.mask]
    out[0, volume.mask] = slabs.world.together(lambda: field.checked(points, time)).real
    return out


class SolidPiece(ABC):
    """Values are less the scalar's reference. All methods are collective."""

    region: Region

    def __init__(
        self,
        solver: Solver,
        piece: Piece,
        conductor: Conductor,
        boundary: Boundary,
        alpha: float,
        spacing: float,
        tolerance: float,
    ) -> None:
        """`solver` is the flow's. `spacing` is that of the piece's own grid, which is made if needed."""
        self.piece, self.conductor, self.material, self.spacing = (
            piece,
            conductor,
            conductor.material,
            spacing,
        )
        self.world, self.local, self._outer = solver.world, LocalPanels(solver.world, boundary), solver.space
        self._kind = kind_for(boundary.domain.measure)(boundary.domain)
        kernel = YukawaKernel(self.world.decide(alpha), boundary.lengths.min())
        self.layers = Layers(self._kind, self.local, kernel, tolerance, np.float64)

    @cached_property
    def volume(self) -> VolumeSolver:
        outer, kind, boundary = self._outer, self._kind, self.local.boundary
        grid = self.world.on_root(lambda: kind.grid(self.spacing, outer.layout, outer.trace_width, None))
        layout = Layout.of_degree(outer.layout.degree)
        partitions = self.world.on_root(lambda: place(boundary.domain, grid, layout))
        space = Discretization(kind, outer.options, grid, boundary, [], layout, partitions, True)
        on_grid = GridOperators(space, self.local, self.layers.kernel.alpha)
        return VolumeSolver(on_grid, space, self.layers, [], np.empty(0, complex), None)

    @abstractmethod
    def sampler(self, points: Array) -> Sampler:
        """Plan T at this rank's points."""

    @abstractmethod
    def extended(self, state: SolidState) -> Array:
        """Return T on its grid, extended past its faces, (1, rows, nx)."""

    @abstractmethod
    def integral(self, state: SolidState) -> float:
        """Return that of T over its volume."""

    @abstractmethod
    def taken_up(self, state: SolidState) -> float:
        """Return what it stores less what it makes, which is what should enter by its faces."""

    @abstractmethod
    def made(self, time: float) -> float:
        """Return what its source gives."""

    @abstractmethod
    def _hottest_inside(self, state: SolidState) -> float:
        """Return this rank's greatest T away from the faces, or −∞."""

    def hottest(self, state: SolidState) -> float:
        """Return the greatest T that this rank finds."""
        values, boundary = state.walls[0].reshape(-1, ORDER), self.local.boundary
        smooth = values[~boundary.at_corner[self.local.panels].any(axis=1)]
        on_faces = max(values.max(initial=-np.inf), (smooth @ _BETWEEN_NODES.T).max(initial=-np.inf))
        return max(float(on_faces), self._hottest_inside(state))
