"""One scalar's equation, discretized: a solve with its conditions and sources, its start, and its state."""

from collections.abc import Mapping, Sequence

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.flow.parts import Origin
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.corner_panels import off_corners
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes
from parinsefiem.method.solvers.volume_solver import VolumeSolver
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.state import State

from .conducting import ConductingBody
from .diffusion.kernel import YukawaKernel
from .diffusion.region import Adjustment, ScalarRegion
from .diffusion.solution import ScalarSolution
from .diffusion.solver import Diffusion
from .diffusion.system import RobinData
from .scalar import Scalar
from .substeps import Substeps, resolved_substep
from .walls import Passages, ScalarWalls


def convected(velocity: Array, fields: Array) -> Array:
    """Return u·∇T, (1, rows, nx), from a scalar's fields."""
    return (velocity[0] * fields[1] + velocity[1] * fields[2])[None]


def _sampled(volume: VolumeSolver, field: Field, time: float) -> Array:
    """Return a number at a region's points, and zero elsewhere, (1, rows, nx). Collective."""
    slabs, out = volume.slabs, np.zeros((1, *volume.mask.shape))
    points = slabs.grid.slab(slabs.rows)[volume.mask]
    out[0, volume.mask] = slabs.world.together(lambda: field.checked(points, time)).real
    return out


class ScalarEquation:
    """A solve finds T from T − τκΔT = R in each region, with τ from the `substeps`. All is collective."""

    def __init__(
        self,
        problem: Problem,
        scalar: Scalar,
        solver: ModifiedStokes,
        passages: Passages,
        stations: Share,
        start: float,
        substeps: Substeps,
    ) -> None:
        """`stations` is this rank's part of a list that starts with the probes."""
        world, boundary, tolerance = solver.world, solver.boundary, substeps.tolerance
        self.scalar, self.solver = scalar, solver
        self.substep = resolved_substep(substeps.fluid, scalar.fluid.diffusivity, solver.space.deepest)
        self.walls = world.together(lambda: ScalarWalls(problem, scalar, boundary, passages, start))
        alpha = world.decide((scalar.fluid.diffusivity * self.substep) ** -0.5)
        kernel = YukawaKernel(alpha, boundary.lengths.min(initial=np.inf))
        layers = Layers(problem.kind, solver.local, kernel, tolerance, solver.dtype)
        probes = off_corners(boundary, problem.probes)
        fluid = ScalarRegion(solver.volume, layers, scalar.fluid.conductivity, probes, stations)
        self.bodies = [
            ConductingBody(solver, wall, material, substep, finer, tolerance)
            for (wall, material), substep, finer in zip(
                scalar.solids.items(), substeps.solids, substeps.finer
            )
        ]
        self.regions = [fluid, *(body.region for body in self.bodies)]
        self.substeps = [self.substep, *(body.substep for body in self.bodies)]
        depths = [solver.space.deepest, *(body.region.volume.slabs.grid.spacing for body in self.bodies)]
        self.shortest_substeps = [
            resolved_substep(0, material.diffusivity, depth)
            for material, depth in zip(scalar.materials, depths)
        ]
        self._names = ["fluid", *(f"body{wall}" for wall in scalar.solids)]
        self._types = [solver.dtype, *(np.float64 for _ in self.bodies)]
        world.heed_signals()
        self.diffusion = Diffusion(self.regions, self.walls.rows)
        self._sources: dict[tuple[int, float], Array] = {}
        self.exchange = self.walls.data(start, np.zeros(fluid.nodes))[1]  # of the last `solve`

    def source(self, region: int, time: float) -> Array | None:
        """It remembers the few times that a step comes back to."""
        field = self.scalar.materials[region].source
        if field.zero:
            return None
        if (key := (region, 0.0 if field.steady else time)) not in self._sources:
            earlier = [known for known in self._sources if known[0] == region][:-3]
            self._sources = {known: values for known, values in self._sources.items() if known not in earlier}
            self._sources[key] = _sampled(self.regions[region].volume, field, time).astype(
                self._types[region]
            )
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
        self, forcings: list[Array], time: float, entering: Array, adjust: Adjustment = None
    ) -> ScalarSolution:
        """Fluid is `entering` at this speed at each node of the whole boundary."""
        data, self.exchange = self.walls.data(time, entering)
        return self.diffusion.solve(forcings, data, self.exchange, adjust)

    def response(self, forcings: list[Array]) -> ScalarSolution:
        """Return the change in the last `solve` that this change in its R makes."""
        exchange = RobinData(self.exchange.transfer, 0 * self.exchange.outside)
        return self.diffusion.solve(forcings, np.zeros(self.regions[0].nodes), exchange)

    @property
    def transfer(self) -> Array:
        """At each node in the last `solve`. It is infinite where the value was given."""
        transfer = self.walls.rows.transfer.copy()
        transfer[self.walls.rows.exchanging] += self.exchange.transfer
        return transfer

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
        fields: list[Array] = [
            np.zeros((3, *r.volume.mask.shape), dtype) for r, dtype in zip(self.regions, self._types)
        ]
        return ScalarSolution(
            fields, [part[:1].copy() for part in fields], np.zeros(self.regions[0].observed)
        )

    def initial(self, time: float, origin: Origin | None) -> ScalarSolution:
        """Return the state at the start: another run's where it has one, or else the problem's."""
        solution, scalar = self.at_rest(), self.scalar
        for name, region, material, fields in zip(
            self._names, self.regions, scalar.materials, solution.fields
        ):
            volume, stored = region.volume, origin and origin.carried(f"{scalar.name}/{name}")
            slabs = volume.slabs
            if stored:
                fields[:1] = stored.on_grid(slabs.grid, slabs.rows) / scalar.unit - scalar.reference
            else:
                fields[:1] = (_sampled(volume, material.initial, time) - scalar.reference) * volume.mask
            if stored or not material.initial.uniform:
                region.extend(fields[:1])
                fields[1:2], fields[2:] = volume.potential.gradient(fields[:1])
        solution.forcing = [fields[:1].copy() for fields in solution.fields]
        return solution

    def extended(self, solution: ScalarSolution) -> dict[str, tuple[VolumeSolver, Array]]:
        """Return T in each region, extended over that one's grid, by the name that `initial` asks for."""
        by_name = {}
        for name, region, fields in zip(self._names, self.regions, solution.fields):
            values = self.scalar.stated(region.extended(fields).astype(float) + self.scalar.reference)
            by_name[f"{self.scalar.name}/{name}"] = region.volume, values
        return by_name

    @property
    def mask(self) -> Array:
        """The points of the slab that are in the fluid or in a body that conducts. Not collective."""
        mask = self.solver.mask.copy()
        for body in self.bodies:
            mask.ravel()[body.places] = True
        return mask

    def field(self, solution: ScalarSolution) -> Array:
        """Return T on the slab, and zero outside the `mask`."""
        field = solution.fields[0][0].astype(float)
        for body, fields in zip(self.bodies, solution.fields[1:]):
            body.paint(fields, field)
        return np.where(self.mask, self.scalar.stated(field + self.scalar.reference), 0)

    def save(self, state: State, name: str, solution: ScalarSolution) -> None:
        """A body's arrays are stored whole, since they have rows of their own."""
        state.whole[f"{name}/observed"] = self.scalar.stated(solution.observed)
        for k, region in enumerate(self.regions):
            values = self.scalar.stated(np.concatenate([solution.fields[k], solution.forcing[k]]))
            if k:
                state.keep(f"{name}/{self._names[k]}", values.reshape(4, -1), region.volume.slabs.points)
            else:
                state.rows[f"{name}/fluid"] = values

    def loaded(self, state: State, name: str) -> ScalarSolution:
        """The probes may have changed, and are then unknown until the next solve."""
        solution = self.at_rest()
        for k, region in enumerate(self.regions):
            key = f"{name}/{self._names[k]}"
            values = state.kept(key, region.volume.slabs.points) if k else state.rows[key]
            solution.fields[k][:], solution.forcing[k][:] = np.split(
                values.reshape(4, *region.volume.mask.shape) / self.scalar.unit, [3]
            )
        stored = state.whole[f"{name}/observed"]
        count = len(stored) if len(stored) == len(solution.observed) else 2 * self.regions[0].nodes
        solution.observed[:count] = stored[:count] / self.scalar.unit
        return solution
