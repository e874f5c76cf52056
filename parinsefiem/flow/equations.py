"""A problem's equations, discretized: one solve with its boundary conditions, its force and its gauges.

A march and Newton's method both work through these.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.features import Feature, implementations
from parinsefiem.base.fields import Field
from parinsefiem.geometry.corner_panels import off_corners
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.kernels.flow_quantities import FLOW
from parinsefiem.method.solvers.boundary_solver import BoundarySolver, Layers
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes
from parinsefiem.method.solvers.solution import Solution, Stress
from parinsefiem.method.solvers.solver import AT_REST, Solver
from parinsefiem.method.stepping.tables import March
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.state import Stateful

from .conditions.condition import Condition, Conditions, WallVelocity
from .conditions.flow_rate import FlowRate
from .conditions.outflow import Outflow
from .conditions.traction import TractionBoundary
from .forcing import BodyForce, Split, StaticPressure
from .loads.momentum_balance import MomentumBalance, shell_owners
from .loads.shells import Shells
from .loads.wall_loads import LoadEvaluator
from .parts import Part, Weighted
from .problem import Problem
from .push import Push
from .wall_margins import margin_widths


class Stage(NamedTuple):
    """What every solve of a flow has in common."""

    start: float  # the time of the first data
    substep: float  # τ
    alpha: float  # 1 / √(ντ)
    of_features: Mapping[str, Any] = {}  # what each needs to know of a plan
    instants: Sequence[float] = ()  # further times, at which the data have their peaks
    is_balanced: bool = False  # whether the bodies' loads come from a momentum balance


class FlowFeature(Feature):
    module = "equations"

    def conditions(self, problem: Problem, start: float) -> list[Condition]:
        """Return its boundary conditions."""
        return []

    def part(self, equations: "Equations", first: Any) -> Part:
        """Return its part of equations whose solver is built. Collective.

        If walls have moved, `first` is its part from before they did.
        """
        return Part()

    def attached(self, stated: Any, attach: Callable[[int, Field], Field]) -> Any:
        """Return what it has stated, once walls have moved. `attach` moves a field with a numbered wall."""
        return stated


def conditions_of(
    problem: Problem, space: Discretization, start: float, march: March | None
) -> list[Condition]:
    """Every kind of boundary condition is entered here."""
    boundary, grid = space.boundary, space.grid
    conditions: list[Condition] = [WallVelocity(problem.walls, boundary, start)]
    conditions += [FlowRate(problem, boundary, k, patch) for k, patch in problem.patches if patch.flow_rate]
    if problem.outflow:
        conditions.append(Outflow(problem.outflow, problem.walls[0].corners, boundary, grid))
    if any(patch.free for _, patch in problem.patches):
        conditions.append(TractionBoundary(problem, boundary, grid, space.options.tolerance, march))
    return conditions + [
        one for feature in problem.using(FlowFeature) for one in feature.conditions(problem, start)
    ]


class Equations:
    """All methods are collective. `stateful` has the parts that a checkpoint must hold."""

    def __init__(
        self,
        problem: Problem,
        space: Discretization,
        split: Split,
        stage: Stage,
        layers: Layers,
        solver_for: Callable[[Array, Array | None], Solver],
        *,
        march: March | None = None,
        push: Push | None = None,
        first: "Equations | None" = None,
    ) -> None:
        """`solver_for` makes the solver with these `layers`, from its stations and its margins.

        Given a `march`, the walls and the openings are stabilised for its steps. If walls have moved, `first`
        are the equations from before they did.
        """
        world = layers.local.world
        space = replace(space, boundary=layers.boundary)
        self.problem, self.stage, self.split = problem, stage, split
        self.stateful = Stateful()
        if isinstance(layers, BoundarySolver):
            self.stateful.add(layers.equation)

        held = [problem, problem.walls, space.boundary, *(patch for _, patch in problem.patches)]
        kinds = world.shared(lambda: conditions_of(problem, space, stage.start, march), held)
        self.conditions = conditions = self.stateful.add(Conditions(kinds, layers.local))
        self.traction = next((kind for kind in kinds if isinstance(kind, TractionBoundary)), None)

        # The probes and the gauges are dealt from the last rank down, since the first writes the output.
        gauged = np.append(off_corners(space.boundary, problem.probes), problem.kind.gauge_points(space.grid))
        gauged = world.decide(gauged)
        self.dealt = Share(
            world, np.arange(len(gauged))[world.size - 1 - world.rank :: world.size], len(gauged)
        )
        self.gauged = len(self.dealt.index)  # the stations before those of the conditions
        stations = np.append(self.dealt.own(gauged), conditions.stations)
        shells = None
        if stage.is_balanced and (problem.domain.bodies or problem.members):
            owners = first.owners if first else world.on_root(lambda: shell_owners(problem, space.boundary))
            self.owners: Array = owners
            shells = Shells(layers.local, owners, space.grid)

        self.margin: Array | None = first.margin if first else None
        if march and not first:
            self.margin = world.on_root(lambda: margin_widths(problem, space, march, conditions.crossed))
        self.solver = solver = solver_for(
            np.append(stations, shells.points[1:] if shells else []), self.margin
        )
        for memory in solver.memories:
            self.stateful.add(memory)
        self.force = BodyForce(solver, problem.force, split, stage.start, stage.substep, push)
        for k, condition in enumerate(kinds):
            condition.prepare(solver, self.force, first.conditions.parts[k] if first else None)
        self.mean_flow = problem.kind.mean_flow(solver, list(problem.effects.moving), self.response)
        self.parts: dict[str, Part] = {
            name: feature.part(self, first and first.parts[name])
            for name, feature in implementations(FlowFeature, problem.features).items()
        }
        self.balance = MomentumBalance(solver, problem, shells) if shells else None
        self._read = len(stations)
        self._layer = layers.layer_at(stations, FLOW) if len(problem.probes) or problem.outflow else None

    @cached_property
    def load_evaluator(self) -> LoadEvaluator:
        """It is set up on first use, since a survey needs none."""
        potential = self.split.potential
        hydrostatic = [one for part in self.parts.values() for one in part.hydrostatic]
        static = StaticPressure(potential, hydrostatic) if hydrostatic else potential
        with self.solver.world.meter.phase("set-up"):
            return LoadEvaluator(self.solver, self.problem, static, self.dealt, self.mean_flow)

    @property
    def grid_solver(self) -> ModifiedStokes:
        """The solver, for work that has a right-hand side."""
        assert isinstance(self.solver, ModifiedStokes)
        return self.solver

    def response(
        self, uniform: complex, walls: Array | None = None, far: FarField = AT_REST, refine: bool = True
    ) -> Solution:
        """Solve for a uniform R alone; or for a velocity on the `walls`, and one `far` away."""
        walls = np.zeros(len(self.solver.local.points), complex) if walls is None else walls
        correction = self.traction.correcting(0, 0, 0) if self.traction else None
        return self.solver.unforced(walls, correction, uniform, far, refine)

    def at_rest(self) -> Solution:
        solution = self.solver.at_rest(len(self.conditions.free.index))
        for part in self.parts.values():
            part.at_rest(solution)
        return solution

    def on_openings(self, weighted: Weighted) -> Array | float:
        """Return the pressure that the openings bear at this rank's nodes, for the parts' force in R."""
        shares = [(weight / self.stage.substep, solution) for weight, solution in weighted]
        return sum((part.on_openings(shares) for part in self.parts.values()), 0.0)

    def static_series(self, solution: Solution, time: float) -> Array:
        """Return the series of the static pressure, which the `load_evaluator` adds."""
        series = self.force.series(time)
        others = [one for part in self.parts.values() for one in part.series(solution)]
        return np.concatenate([series.ravel(), *others]) if others else series

    def far_velocity(self, time: float) -> FarField:
        far = self.problem.kind.far_velocity(time, self.solver.local, self.conditions.velocity(time))
        return FarField(far.uniform - self.conditions.frame, far.source)

    def far_forcing(self, carried: FarField, time: float) -> FarField:
        """Return R's far field, given the part that is `carried` by the past velocities."""
        return self.problem.kind.far_forcing(carried, self.stage.substep * self.force.uniform(time))

    def drive(self, stress: Stress, time: float | None) -> complex:
        """Return the mean pressure gradient that holds a mean velocity, as the force that it is to the fluid.

        A solve has the sum of that and the case's uniform force. With no `time` it has none of the case's
        data.
        """
        if not self.problem.kind.is_driven:
            return 0j
        uniform = self.problem.viscosity * complex(stress.far_gradient.uniform)
        return uniform if time is None else uniform - self.force.uniform(time)

    def at_stations(self, solution: Solution) -> Array:
        """Return u, v and ω at this rank's gauges and conditions' stations, or zero if none needs them."""
        if not self._layer:
            return np.zeros((3, self._read))
        return solution.stations[:, : self._read] + self._layer(solution.stress.density)

    def force_in_shells(self, solution: Solution | None, stress: Stress, time: float) -> Array | complex:
        """Return the body force that no static pressure balances, at the points of the `balance`.

        With no solution, it is only what drives a mean flow.
        """
        uniform = self.problem.viscosity * complex(stress.far_gradient.uniform)
        drive = -complex(self.mean_flow.on_bodies(uniform, np.ones(1))[0])
        if not (
            solution and (self.force.stirs or self.problem.effects.stirs or self.force.pushes(time, time))
        ):
            return drive
        assert self.balance
        fields = np.zeros_like(solution.forcing)
        self.force.add(fields, {time: 1})
        for part in self.parts.values():
            part.add_force(fields, [(self.stage.substep, solution)])
        self.solver.volume.extend(fields)
        return drive + self.balance.at_points(fields) / self.stage.substep
