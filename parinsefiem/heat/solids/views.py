"""A scalar in the solids as others see it: on the flow's grid, on triangles, and at the probes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.corner_panels import off_corners
from parinsefiem.geometry.interior import in_fluid
from parinsefiem.heat.scalar import Scalar
from parinsefiem.method.solvers.solver import Solver

from .solid import Sampler, SolidPiece, SolidState


class SolidViews:
    """Values are less the scalar's reference. All methods are collective, but for `places`."""

    def __init__(self, scalar: Scalar, pieces: Sequence[SolidPiece], solver: Solver) -> None:
        self._scalar, self._pieces, self._solver = scalar, pieces, solver
        self._on_triangles: list[Sampler] = []

    @cached_property
    def _covered(self) -> list[tuple[Array, Array]]:
        """The points of the flow's slab in each piece, as flat indices and as points. None is in two."""
        solver, grid, covered = self._solver, self._solver.grid, []
        is_free = ~solver.mask.ravel()
        for piece in self._pieces:
            rows, columns, points = grid.block(*piece.piece.domain.box)
            own = rows % grid.ny - solver.rows.start
            is_own = (own >= 0) & (own < len(solver.mask))
            if solver.boundary.domain.channel:  # its period in y is only the solver's
                is_own &= own + solver.rows.start == rows
            places, points = grid.flat(columns, own[is_own, None]).ravel(), points[is_own].ravel()
            places, points = places[is_free[places]], points[is_free[places]]
            inside = in_fluid(piece.local.boundary, points)
            is_free[places[inside]] = False
            covered.append((places[inside], off_corners(piece.local.boundary, points[inside])))
        return covered

    @property
    def places(self) -> list[Array]:
        return [places for places, _ in self._covered]

    @cached_property
    def _on_grid(self) -> list[Sampler]:
        return [piece.sampler(points) for piece, (_, points) in zip(self._pieces, self._covered)]

    def paint(self, states: Sequence[SolidState], field: Array) -> None:
        """Put the values into a field on the flow's slab."""
        for places, sample, state in zip(self.places, self._on_grid, states):
            field.ravel()[places] = sample(state)

    def on_triangles(self, states: Sequence[SolidState], points: Sequence[Array]) -> list[Array]:
        """Return each piece's values at its `points`, which are the same in every call."""
        world = self._solver.world
        if not self._on_triangles:
            self._on_triangles = [
                piece.sampler(off_corners(piece.local.boundary, some[world.part_of(len(some))]))
                for piece, some in zip(self._pieces, points)
            ]
        own = [sample(state) for sample, state in zip(self._on_triangles, states)]
        return [np.concatenate(parts) for parts in zip(*world.collect(own))]

    @cached_property
    def _at_probes(self) -> dict[int, tuple[int, Sampler]]:
        numbers, samplers = [k for k, _, _ in self._scalar.pieces], {}
        for probe, (number, point) in self._scalar.probes.items():
            if number in numbers:
                piece = self._pieces[k := numbers.index(number)]
                points = off_corners(piece.local.boundary, np.array([point]))
                samplers[probe] = k, piece.sampler(points[: self._solver.world.rank == 0])
        return samplers

    def at_probes(self, states: Sequence[SolidState]) -> dict[int, float]:
        """Return the values by the probes' numbers. One in a solid that lacks this scalar has NaN."""
        own = [sample(states[k]).sum() for k, sample in self._at_probes.values()]
        found = self._solver.world.sum(own).tolist() if own else []
        return dict.fromkeys(self._scalar.probes, np.nan) | dict(zip(self._at_probes, found))
