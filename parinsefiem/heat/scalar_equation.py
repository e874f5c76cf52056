"""One scalar's equation, discretized: a solve with its conditions and sources, and its values."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.corner_panels import off_corners
from parinsefiem.geometry.panels import ORDER
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.parallel.share import Share

from .diffusion.exchange import RobinData
from .diffusion.kernel import YukawaKernel
from .diffusion.region import Adjustment
from .diffusion.solution import ScalarSolution
from .diffusion.system import ScalarSystem
from .scalar import Scalar
from .solids.choice import solvers_for
from .solids.marched import MarchedPiece
from .solids.solid import SolidState, sampled
from .solids.solids import TIGHTER, Solids
from .solids.steady import SteadyPiece
from .solids.views import SolidViews
from .substeps import Substeps, resolved_substep
from .walls import Passages, ScalarWalls, WallData

IN_DOUBLE = 9e-7  # the loosest tolerance whose inverse is kept in double precision


def convected(velocity: Array, fields: Array) -> Array:
    """Return u·∇T, (1, rows, nx), from a scalar's fields."""
    return (velocity[0] * fields[1] + velocity[1] * fields[2])[None]


class ScalarEquation:
    """A solve finds T from T − τκΔT = R in each of the `regions`, and the steady T in any other solid.

    The regions are the fluid and a march's solids. Each has its τ among the `substeps`. All is collective.
    """

    def __init__(
        self,
        problem: Problem,
        scalar: Scalar,
        solver: Solver,
        passages: Passages,
        stations: Share,
        start: float,
        substeps: Substeps,
        solids: Solids | None = None,
    ) -> None:
        """`stations` is this rank's part of a list that starts with the probes.

        If walls have moved, the `solids` from before they did still serve.
        """
        world, boundary, tolerance = solver.world, solver.boundary, substeps.tolerance
        self.scalar, self.solver, self.is_steady = scalar, solver, substeps.is_steady
        self.substep = resolved_substep(substeps.fluid, scalar.fluid.diffusivity, solver.space.deepest)
        self.walls = world.together(lambda: ScalarWalls(problem, scalar, boundary, passages, start))
        self._data = world.together(lambda: WallData(scalar, self.walls, solver.local.nodes, start))
        alpha = world.decide((scalar.fluid.diffusivity * self.substep) ** -0.5)
        kernel = YukawaKernel(alpha, boundary.lengths.min(initial=np.inf))
        layers = Layers(problem.kind, solver.local, kernel, tolerance, solver.dtype)
        solvers = solvers_for(problem.domain.measure)
        fluid = solvers.region(solver.volume, layers, scalar.fluid.conductivity, is_solid=False)
        self.solids = solids or Solids(scalar, solver, self.walls.is_wet[::ORDER], start, substeps)
        pieces = self.solids.pieces
        self.views = SolidViews(scalar, pieces, solver)
        marched = [piece for piece in pieces if isinstance(piece, MarchedPiece)]
        self.regions = [fluid, *(piece.region for piece in marched)]
        self.materials = [scalar.fluid, *(piece.material for piece in marched)]
        self.substeps = [self.substep, *(piece.substep for piece in marched)]
        depths = [solver.space.deepest, *(piece.spacing for piece in marched)]
        self.shortest_substeps = [
            resolved_substep(0, material.diffusivity, depth)
            for material, depth in zip(self.materials, depths)
        ]
        self._types = [solver.dtype, *(np.float64 for _ in marched)]

        world.heed_signals()
        inner = min(tolerance / (TIGHTER if pieces else 1), IN_DOUBLE) if self.is_steady else tolerance / 10
        regions, conditions = (
            [fluid, *(piece.region for piece in pieces)],
            self.solids.conditions(self.walls.transfer),
        )
        system = ScalarSystem(regions, conditions, max(inner, 1e-14), solver.space.options)
        self.probes = Share(world, stations.index[stations.index < len(problem.probes)], len(problem.probes))
        steady = np.hstack(
            [np.empty((2, 0)), *(one.particular for one in pieces if isinstance(one, SteadyPiece))]
        )
        probes = self.probes.own(off_corners(boundary, problem.probes))
        self.diffusion = solvers.diffusion(
            self.regions, system, steady, self.walls.exchanging, probes, scalar.key
        )
        self._sources: dict[tuple[int, float], Array] = {}
        self.robin = self._data(start, np.zeros(len(solver.local.points)))[1]  # of the last `solve`

    def source(self, region: int, time: float) -> Array | None:
        """It remembers the few times that a step comes back to."""
        field = self.materials[region].source
        if field.zero:
            return None
        if (key := (region, 0.0 if field.steady else time)) not in self._sources:
            earlier = [known for known in self._sources if known[0] == region][:-3]
            self._sources = {known: values for known, values in self._sources.items() if known not in earlier}
            self._sources[key] = sampled(self.regions[region].volume, field, time).astype(self._types[region])
        return self._sources[key]

    def add_sources(
        self, forcings: Sequence[Array], weights: Mapping[float, float], substeps: Sequence[float]
    ) -> None:
        """Add τ Σ weight · source(t) to each region's R. `weights` are by t, and the `substeps` by region."""
        for region, (forcing, substep) in enumerate(zip(forcings, substeps)):
            for time, weight in weights.items():
                if (source := self.source(region, time)) is not None:
                    forcing += float(substep * weight) * source

    def solve(
        self,
        forcings: list[Array],
        time: float,
        entering: Array,
        adjust: Adjustment = None,
        added: Array | None = None,
    ) -> ScalarSolution:
        """Fluid is `entering` at this speed at this rank's nodes. The rest is as for `Diffusion.solve`."""
        data, self.robin = self._data(time, entering)
        if self.scalar.solids:
            data = np.append(data, self.solids.data(time))
        return self.diffusion.solve(forcings, data, self.robin, 1, adjust, added)

    def response(self, forcings: list[Array], added: Array | None = None) -> ScalarSolution:
        """Return the change in the last `solve` that this change in its R makes."""
        robin = RobinData(self.robin.transfer, 0 * self.robin.outside)
        data = np.zeros(len(self.diffusion.system.nodes.index))
        return self.diffusion.solve(forcings, data, robin, 0, None, added)

    def complete(self, solution: ScalarSolution, time: float, entering: Array) -> None:
        """Give a stored solution that lacks its traces those of a solve with its own R."""
        added = self.of_rise(solution.trend) if self.scalar.developed == "rise" else None
        again = self.solve([part.copy() for part in solution.forcing], time, entering, added=added)
        solution.particular, solution.density, solution.levels = again.particular, again.density, again.levels
        solution.share = again.share

    def on_walls(self, solution: ScalarSolution) -> Array:
        """Return T and the flux that is conducted into the fluid, at this rank's nodes of that."""
        return self.diffusion.traces(solution).walls[:, self.diffusion.system.parts[0]]

    def in_solids(self, solution: ScalarSolution) -> list[SolidState]:
        """Return each piece's part of a solution."""
        states, none = [], np.empty(0)
        rise = solution.trend * (self.scalar.developed == "rise")
        for k, (piece, part) in enumerate(zip(self.solids.pieces, self.diffusion.system.parts[1:]), 1):
            walls = self.diffusion.traces(solution).walls[:, part].copy()
            walls[1] += piece.material.conductivity * dot(piece.local.normals, np.array(rise))
            on_grid = (none, none) if self.is_steady else (solution.fields[k], solution.forcing[k])
            own = solution.density[part], solution.levels[k], solution.share, rise * self._is_finite[k - 1]
            states.append(SolidState(walls, *own, *on_grid))
        return states

    @cached_property
    def _is_finite(self) -> Array:
        """Mark the pieces that do not go on from period to period, even by way of others."""
        layout = self.scalar.layout
        assert layout
        groups = layout.groups([k for k, _, _ in self.scalar.pieces])
        faces = ([layout.faces[arc.face] for arc in piece.arcs] for _, piece, _ in self.scalar.pieces)
        wraps = [any(min(f.owners) >= 0 and f.left.shift != f.right.shift for f in own) for own in faces]
        return ~np.isin(groups, groups[wraps])

    def of_rise(self, rise: complex) -> Array:
        """Return what a uniform rise adds to the periodic part's T and q at the nodes. Not collective.

        A finite piece that conducts well is at one temperature, so its particular solution undoes the rise.
        """
        parts, regions = [], [self.regions[0], *(piece.region for piece in self.solids.pieces)]
        for k, region in enumerate(regions):
            parts.append(part := np.zeros((2, len(region.local.points))))
            if k and self._is_finite[k - 1]:
                part[0] = -dot(region.local.points - region.center, np.array(rise))
            else:
                part[1] = -region.conductivity * dot(region.local.normals, np.array(rise))
        return np.hstack(parts)

    def stated_trend(self, trend: float) -> float:
        """Return a rise or a decay in the user's units."""
        return trend if self.scalar.developed == "decay" else trend * self.scalar.unit

    def size(self, solution: ScalarSolution) -> float:
        """Return the range of its values and of its data, and never zero."""
        return self.scalar.span(*self.extremes(solution))

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that it must stay between. Fluid that comes back in may bring the ambient one."""
        scalar = self.scalar
        if not scalar.stays_within_extent:
            return -np.inf, np.inf
        values = [*scalar.extent, *([scalar.ambient] if self.walls.may_bring_ambient else [])]
        return min(values), max(values)

    def extremes(self, solution: ScalarSolution) -> tuple[float, float]:
        """Return its least and its greatest value in the fluid. They are infinite if any is not a number."""
        values = solution.fields[0][0][self.solver.mask]
        ends = np.nan_to_num(
            [-values.min(initial=np.inf), values.max(initial=-np.inf)], nan=np.inf, posinf=np.inf
        )
        low, high = self.solver.world.max(ends.astype(float)).tolist()
        return self.scalar.reference - low, self.scalar.reference + high

    def overshoot(self, solution: ScalarSolution) -> float:
        """Return how far it is outside its `bounds`, over its `size`."""
        (least, most), (low, high) = self.bounds, self.extremes(solution)
        return max(least - low, high - most, 0) / self.scalar.span(low, high)

    def at_rest(self) -> ScalarSolution:
        """Return the solution that is the reference value everywhere."""
        return self.diffusion.at_rest(self._types)

    def extended(self, solution: ScalarSolution) -> Array:
        """Return T in the fluid in the user's units, extended over the grid, (1, rows, nx)."""
        return self.scalar.stated(
            self.regions[0].extended(solution.fields[0]).astype(float) + self.scalar.reference
        )

    @property
    def mask(self) -> Array:
        """The points of the slab that are in the fluid or in a solid. Not collective."""
        mask = self.solver.mask.copy()
        for places in self.views.places:
            mask.ravel()[places] = True
        return mask

    def field(self, solution: ScalarSolution) -> Array:
        """Return T on the slab, and zero outside the `mask`."""
        field = solution.fields[0][0].astype(float)
        self.views.paint(self.in_solids(solution), field)
        return np.where(self.mask, self.scalar.stated(field + self.scalar.reference), 0)
