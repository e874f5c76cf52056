"""The scalars' part of a flow's equations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs, dot
from parinsefiem.base.fields import Field
from parinsefiem.flow.equations import Equations, FlowFeature
from parinsefiem.flow.parts import Part, Weighted
from parinsefiem.flow.state import Flow
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.parallel.state import State

from . import scalar_state
from .buoyancy import Buoyancy
from .diffusion.solution import ScalarSolution, ScalarSolutions
from .ducts import Ducts
from .layout.triangles import triangles_of
from .readings import Reading, ScalarReadings, WallParts, scalar_columns
from .scalar import NAME, Scalar, WallScalar, scalars_of
from .scalar_equation import ScalarEquation
from .substeps import Substeps
from .totals import SealedTotals
from .walls import Passages


class ScalarStages(NamedTuple):
    """What the scalars need to know of a plan. Each sequence has an entry for each scalar."""

    substeps: Sequence[Substeps]
    ranges: Sequence[float]  # that they are likely to span, in the user's units
    speeds: Sequence[float]  # that a unit of each counts for in Newton's iterate


def scalars_in(solution: Solution) -> Sequence[ScalarSolution]:
    return solution.extras[NAME]


def set_scalars(solution: Solution, scalars: Iterable[ScalarSolution]) -> None:
    solution.set_extra(NAME, ScalarSolutions(scalars))


class OnAllWalls(NamedTuple):
    """A scalar at all the nodes of the fluid, for a summary. It is less its reference, in its own unit."""

    values: Array
    conducted: Array
    entering: Array  # the fluid's speed


class Scalars(Part):
    """`equations` has one for each scalar. `entering` and `readings` are of the last measured state."""

    entering = np.empty(0)
    readings: Sequence[Reading] = ()
    gathered: Sequence[OnAllWalls] = ()  # of that state too, but only in a steady run

    def __init__(self, flow: Equations, first: "Scalars | None") -> None:
        problem, solver, stage, traction = flow.problem, flow.solver, flow.stage, flow.traction
        self._solver, self._start = solver, stage.start
        self.stages: ScalarStages = stage.of_features[NAME]
        times = [stage.start, *stage.instants]
        self.passages = solver.world.on_root(lambda: Passages(problem, solver.boundary, times))
        self._is_passage = solver.local.nodes.own(self.passages.numbers) >= 0
        self.parts = WallParts(problem, solver.boundary, self.passages.is_free)
        given = solver, self.passages, flow.dealt, stage.start
        self.equations: list[ScalarEquation] = [
            ScalarEquation(problem, scalar, *given, substeps, first.equations[k].solids if first else None)
            for k, (scalar, substeps) in enumerate(zip(scalars_of(problem), self.stages.substeps))
        ]
        for memory in (memory for equation in self.equations for memory in equation.diffusion.memories):
            flow.stateful.add(memory)
        self.columns = scalar_columns(problem, *scalars_of(problem))
        self._readers = [ScalarReadings(problem, equation, self.parts) for equation in self.equations]
        self._incomplete: list[tuple[ScalarEquation, ScalarSolution, float]] = []
        self.buoyancies = {
            k: Buoyancy(problem, scalar, flow.grid_solver)
            for k, scalar in enumerate(scalars_of(problem))
            if scalar.buoyancy
        }
        self.hydrostatic = list(self.buoyancies.values())
        self.ducts = (
            Ducts(problem, flow.grid_solver, traction)
            if self.buoyancies and traction and traction.opens
            else None
        )
        self.totals: SealedTotals = flow.stateful.add(
            first.totals if first else SealedTotals(problem, self.passages)
        )

    def each(self, solution: Solution) -> Iterator[tuple[ScalarEquation, ScalarSolution]]:
        return zip(self.equations, scalars_in(solution))

    def speeds_in(self, walls: Array) -> Array:
        """Return the speed into the fluid at this rank's nodes. It is zero where none is meant to cross."""
        return dot(walls, self._solver.local.normals) * self._is_passage

    def at_rest(self, solution: Solution) -> None:
        set_scalars(solution, (equation.at_rest() for equation in self.equations))

    def add_force(self, forcing: Array, weighted: Weighted) -> None:
        total = sum(weight for weight, _ in weighted)
        for k, buoyancy in self.buoyancies.items():
            field = sum(float(weight) * scalars_in(one)[k].fields[0][0] for weight, one in weighted)
            buoyancy.add(forcing, np.asarray(field / total), total)

    def on_openings(self, weighted: Weighted) -> Array | float:
        return self.ducts.borne(lambda force: self.add_force(force, weighted)) if self.ducts else 0.0

    def total_force(self, solution: Solution, integral: Callable[[Array], float]) -> complex:
        force = 0j
        for equation, state in self.each(solution):
            if (scalar := equation.scalar).buoyancy:
                force += scalar.buoyancy * integral(state.fields[0][0] + (scalar.reference - scalar.ambient))
        return force

    def series(self, solution: Solution) -> list[Array]:
        return [part.series(scalars_in(solution)[k].fields[0][0]) for k, part in self.buoyancies.items()]

    def measure(self, solution: Solution, walls: Array) -> None:
        self.entering = self.speeds_in(walls)
        while self._incomplete:
            equation, state, time = self._incomplete.pop()
            equation.complete(state, time, self.entering)
        each = zip(self._readers, scalars_in(solution))
        self.readings = [read(state, solution.fields, self.entering) for read, state in each]
        self.gathered = self.on_all_walls(solution) if self.equations[0].is_steady else ()

    def on_all_walls(self, solution: Solution) -> list[OnAllWalls]:
        nodes = self._solver.local.nodes
        return [
            OnAllWalls(*nodes.whole(np.vstack([equation.on_walls(state), self.entering])))
            for equation, state in self.each(solution)
        ]

    def fields(self, solution: Solution) -> dict[str, Array]:
        """A scalar with solids has a mask of its own."""
        fields = {}
        for equation, state in self.each(solution):
            fields[equation.scalar.name] = equation.field(state)
            if equation.scalar.solids:
                fields[f"{equation.scalar.name}_mask"] = equation.mask.astype(np.uint8)
        return fields

    def surface(self, solution: Solution) -> dict[str, Array]:
        arrays = {}
        for equation, state in self.each(solution):
            scalar, (values, conducted) = equation.scalar, equation.on_walls(state)
            values = values + scalar.reference
            arrays[scalar.name] = scalar.stated(values)
            arrays[f"{scalar.name}_flux"] = scalar.stated(
                conducted + scalar.fluid.capacity * self.entering * values
            )
        return arrays

    @cached_property
    def _triangles(self) -> list[tuple[Array, Array]]:
        layout = self.equations[0].scalar.layout
        pieces = layout.pieces if layout else ()
        return self._solver.world.on_root(lambda: [triangles_of(piece, len(pieces)) for piece in pieces])

    def solids(self, solution: Solution) -> dict[str, Array]:
        """A scalar is NaN in a solid that does not conduct it."""
        if not (layout := self.equations[0].scalar.layout):
            return {}
        points, triangles = zip(*self._triangles)
        first = np.cumsum([0, *map(len, points)])
        arrays = {
            "points": as_pairs(np.concatenate(points) + self._solver.boundary.domain.origin),
            "triangles": np.concatenate([own + start for own, start in zip(triangles, first)]).astype(
                np.int32
            ),
            "solid": np.repeat([piece.solid for piece in layout.pieces], np.diff(first)).astype(np.int32),
        }
        for equation, state in self.each(solution):
            scalar, values = equation.scalar, np.full(first[-1], np.nan)
            numbers = [k for k, _, _ in scalar.pieces]
            found = equation.views.on_triangles(equation.in_solids(state), [points[k] for k in numbers])
            for k, own in zip(numbers, found):
                values[first[k] : first[k + 1]] = scalar.stated(own + scalar.reference)
            arrays[f"scalars/{scalar.name}"] = values
        return arrays

    def probes(self) -> list[Array]:
        return [reading.probes for reading in self.readings]

    def extended(self, solution: Solution) -> dict[str, Array]:
        return {f"{one.scalar.name}/fluid": one.extended(state) for one, state in self.each(solution)}

    def save_solids(self, state: State, solution: Solution) -> None:
        for equation, own in self.each(solution):
            scalar_state.save_solids(equation, state, own)

    def save_solutions(self, state: State, history: Sequence[Solution]) -> None:
        for age, solution in enumerate(history):
            for equation, scalar in self.each(solution):
                scalar_state.save(equation, state, f"scalars/{equation.scalar.name}/{age}", scalar)

    def load_solutions(self, state: State, history: Sequence[Solution]) -> None:
        for age, solution in enumerate(history):
            names = [f"scalars/{one.scalar.name}/{age}" for one in self.equations]
            set_scalars(
                solution, (scalar_state.loaded(one, state, name) for one, name in zip(self.equations, names))
            )
        time = state.notes.get("time", self._start)
        self._incomplete = [(equation, own, time) for equation, own in self.each(history[0]) if not own.whole]


def part_of(equations: Equations) -> Scalars:
    return cast(Scalars, equations.parts[NAME])


def each_scalar(flow: Flow) -> Iterator[tuple[ScalarEquation, ScalarSolution]]:
    """Return each scalar's equation, with its present state."""
    return part_of(flow.equations).each(flow.solution)


class HeatEquations(FlowFeature):
    def part(self, equations: Equations, first: Any) -> Part:
        return Scalars(equations, first)

    def attached(self, stated: Sequence[Scalar], attach: Callable[[int, Field], Field]) -> list[Scalar]:
        def moved(condition: WallScalar) -> WallScalar:
            fields = {name: getattr(condition, name) for name in ("value", "flux", "transfer", "outside")}
            attached: dict[str, Any] = {
                name: one and attach(condition.wall, one) for name, one in fields.items()
            }
            return replace(condition, **attached)

        return [replace(scalar, conditions=list(map(moved, scalar.conditions))) for scalar in stated]


FEATURE = HeatEquations()
