"""A scalar's part of a stage, from a scheme's past solutions: with its convection explicit, or implicit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import DivergedError
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.parts import Origin
from parinsefiem.flow.unsteady.features import SPARSE, MarchFeature, Stepped
from parinsefiem.method.solvers.combine import combine
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.stepping.system import Terms, Weights
from parinsefiem.method.transport.sliding_walls import WallBand

from .diffusion.solution import ScalarSolution
from .equations import part_of, scalars_in, set_scalars
from .scalar_equation import ScalarEquation, convected
from .scalar_state import initial
from .stage import ScalarStage
from .transport import ScalarTransport

LEFT = 0.3  # of the extrapolation's defect: what an implicit step may leave, which keeps the scheme's order
OVERSHOOT = 20  # times the range of its data: a scalar that has run away
UNLIKELY = 5  # times its likely range: one with sources may have run away
SWING = 0.05  # it has, if a step also moves it both up and down by this share of itself


def _with_sides(states: Sequence[ScalarSolution], region: int, on_values: Array, on_sides: Array) -> Array:
    """Return the sum of their values and their right-hand sides in one region, with these weights."""
    arrays = [state.fields[region][:1] for state in states] + [state.forcing[region] for state in states]
    weights = np.append(on_values, on_sides)
    return combine(weights[weights != 0].tolist(), [arrays[k] for k in np.flatnonzero(weights)])


class ExplicitScalar:
    def __init__(self, equation: ScalarEquation, number: int, substep: float) -> None:
        self._equation, self._number, self._substeps = equation, number, [substep] * len(equation.regions)
        self._stage = ScalarStage(equation, substep, None)

    def solve(
        self, terms: Terms[Solution], sources: Mapping[float, float], time: float, entering: Array
    ) -> ScalarSolution:
        """The arguments are as for `stepping.system.System.solve`. Collective."""
        values, sides = np.transpose([(term.value, term.right_side) for term in terms])
        states = [scalars_in(term.solution)[self._number] for term in terms]
        wanted = [
            _with_sides(states, k, values + (1 - share) * sides, share * sides)
            for k, share in enumerate(self._stage.shares)
        ]
        for term, state in zip(terms, states):
            if term.explicit:
                wanted[0] -= float(term.explicit) * convected(term.solution.fields, state.fields[0])
        self._equation.add_sources(wanted, sources, self._substeps)
        return self._stage.solve(wanted, states[0], states[0], False, 0, time, entering)


class ImplicitScalar:
    """All methods are collective."""

    def __init__(self, equation: ScalarEquation, substep: float, band: WallBand) -> None:
        self._equation, solver, self._substeps = equation, equation.solver, [substep] * len(equation.regions)
        self._world, self._rows = solver.world, slice(-solver.rows.start % SPARSE, None, SPARSE)
        self._stage = ScalarStage(
            equation, substep, ScalarTransport(solver, band, equation.scalar.fluid.diffusivity, substep)
        )

    def solve(
        self,
        past: Sequence[ScalarSolution],
        weights: Weights,
        is_smooth: bool,
        time: float,
        velocity: Array,
        walls: Array,
        entering: Array,
    ) -> ScalarSolution:
        """The flow has this `velocity` on the slab at the stage's end, and that on the `walls`."""
        history, ahead, kept = (row[: len(past)] for row in (weights.past, weights.ahead, weights.kept))
        wanted = [_with_sides(past, k, history, 0 * history) for k in range(len(self._substeps))]
        self._equation.add_sources(wanted, {time: 1}, self._substeps)
        guess = replace(past[0], fields=[], forcing=[])
        for k, least in enumerate(self._equation.shortest_substeps):
            # Z − T is in proportion to the solve's substep.
            scaled = (
                ahead * max(self._substeps[k], least) / np.maximum(self._substeps[k] / (kept + 1e-300), least)
            )
            guess.fields.append(combine(ahead.tolist(), [state.fields[k] for state in past]))
            guess.forcing.append(_with_sides(past, k, (ahead - scaled).round(14), scaled))
        with self._world.meter.phase("sweeps"):
            self._stage.follow(velocity, walls)
        return self._stage.solve(wanted, guess, past[0], is_smooth, LEFT, time, entering)

    def deviations(
        self, new: ScalarSolution, past: Sequence[ScalarSolution], ahead: Array, points: Array
    ) -> tuple[float, float, float]:
        """Do as `ImplicitFlow.deviations` does. The scalar's own size is its range."""
        scalar, wet = self._equation.scalar, points[self._rows]
        now, *earlier = (state.fields[0][0, self._rows][wet].astype(float) for state in (new, *past))
        squares = np.square([now - ahead @ earlier, now - earlier[0]])
        sums = self._world.sum([squares.sum(axis=1), np.einsum("ij,ij->i", squares, squares)])
        low, high = self._world.max([-now.min(initial=np.inf), now.max(initial=-np.inf)]).tolist()
        miss, change = np.sqrt(sums[1] / (sums[0] + 1e-300)).tolist()
        return miss, change, scalar.span(scalar.reference - low, scalar.reference + high)


class SteppedScalars:
    """The scalars of a march: a `Stepped`."""

    def __init__(self, equations: Equations, band: WallBand | None) -> None:
        self._scalars, substep = part_of(equations), equations.stage.substep
        every = self._scalars.equations
        self._implicit = [ImplicitScalar(equation, substep, band) for equation in every] if band else []
        self._explicit = [] if band else [ExplicitScalar(one, k, substep) for k, one in enumerate(every)]

    def begin(self, solution: Solution, time: float, origin: Origin | None) -> None:
        set_scalars(solution, (initial(equation, time, origin) for equation in self._scalars.equations))
        self._scalars.totals.start(self._scalars.each(solution))

    def solve_explicitly(
        self, new: Solution, terms: Terms[Solution], sources: Mapping[float, float], time: float, walls: Array
    ) -> None:
        entering = self._scalars.speeds_in(walls)
        set_scalars(new, (scalar.solve(terms, sources, time, entering) for scalar in self._explicit))

    def solve_implicitly(
        self,
        new: Solution,
        past: Sequence[Solution],
        weights: Weights,
        is_smooth: bool,
        time: float,
        velocity: Array,
        walls: Array,
    ) -> None:
        flow = time, velocity, walls, self._scalars.speeds_in(walls)
        pairs = zip(self._implicit, zip(*map(scalars_in, past)))
        set_scalars(new, (scalar.solve(earlier, weights, is_smooth, *flow) for scalar, earlier in pairs))

    def deviations(
        self, new: Solution, past: Sequence[Solution], ahead: Array, points: Array
    ) -> list[tuple[float, float, float]]:
        each = zip(self._implicit, scalars_in(new), zip(*map(scalars_in, past)))
        return [scalar.deviations(now, earlier, ahead, points) for scalar, now, earlier in each]

    def change(self, now: Solution, before: Solution, when: str) -> float:
        largest, scalars = 0.0, self._scalars
        for (equation, new), old, likely in zip(scalars.each(now), scalars_in(before), scalars.stages.ranges):
            scalar, size = equation.scalar, equation.size(new)
            diverged = DivergedError(f"The scalar {scalar.name} diverged at {when}.")
            if size > min(OVERSHOOT * scalar.span(*equation.bounds), 1e30):
                raise diverged
            regions = zip(equation.regions, new.fields, old.fields)
            changes = np.concatenate([(a[0] - b[0])[region.volume.mask] for region, a, b in regions])
            extremes = np.array([changes.max(initial=0), -changes.min(initial=0)], float)
            rise, fall = equation.solver.world.max(extremes).tolist()
            if 0 < UNLIKELY * likely / scalar.unit < size and min(rise, fall) > SWING * size:
                raise diverged
            largest = max(largest, max(rise, fall) / size)
        return largest

    def on_grid(self, solution: Solution) -> list[Array]:
        return [array for one in scalars_in(solution) for array in (one.fields[0], one.forcing[0])]

    def replace_on_grid(self, solution: Solution, arrays: Iterator[Array]) -> None:
        moved = [
            replace(one, fields=[next(arrays), *one.fields[1:]], forcing=[next(arrays), *one.forcing[1:]])
            for one in scalars_in(solution)
        ]
        set_scalars(solution, moved)

    def extend(self, solution: Solution, kept: Array) -> None:
        for equation, state in self._scalars.each(solution):
            fields = state.fields[0]
            given = fields.copy()
            equation.regions[0].extend(fields[:1])
            equation.solver.volume.extend(fields[1:])
            np.copyto(fields, given, where=kept)

    def sampled(self, solution: Solution, trace: Callable[[Array], Array]) -> list[Array]:
        values = []
        for equation, state in self._scalars.each(solution):
            field = equation.regions[0].extended(state.fields[0])
            values.append(equation.scalar.stated(trace(field)[0] + equation.scalar.reference))
        return values


class HeatStepping(MarchFeature):
    def stepped(self, equations: Equations, band: WallBand | None) -> Stepped:
        return SteppedScalars(equations, band)


FEATURE = HeatStepping()
