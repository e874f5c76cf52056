"""A problem in motion: the solver, the time scheme and the boundary conditions, put together."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..arrays import Array, dot
from ..boundary.equation import BoundaryEquation
from ..discretization import Discretization
from ..geometry.grid import Grid
from ..kernels.flow_quantities import FLOW
from ..parallel.memory import recycle_memory
from ..parallel.part import Part
from ..parallel.state import State
from ..parallel.world import World
from ..stepping.combine import Forcing
from ..stepping.convection import ImplicitConvection
from ..stepping.implicit import ImplicitStepper
from ..stepping.stepper import Stepper
from ..stepping.tables import March
from ..stokes import Amendment, ModifiedStokes, Solution, boundary_equation
from . import stabilisation
from .conditions import Condition, Conditions, WallVelocity
from .drive import Drive
from .flow_rate import FlowRate
from .forcing import BodyForce, Split, on_slab
from .health import Health
from .loads import Gauges, Loads, gauge_points
from .outflow import Outflow
from .problem import FLUX_ROUNDING, Problem
from .push import Push
from .traction import TractionBoundary

SAME_STREAM = 0.02  # an initial velocity that is so near the stream far away is meant as it


class Origin(Protocol):
    """Another run's velocity, to start from."""

    def on_grid(self, grid: Grid, rows: slice) -> Array: ...
    def at(self, points: Array) -> Array: ...


def conditions_of(problem: Problem, space: Discretization, march: March) -> list[Condition]:
    """Every kind of boundary condition is entered here."""
    found: list[Condition] = [WallVelocity(problem.walls, space.boundary, march.start)]
    found += [FlowRate(problem, space.boundary, k, patch) for k, patch in problem.patches if patch.flow_rate]
    if problem.outflow:
        found.append(Outflow(problem.outflow, problem.walls[0].corners, space.boundary, space.grid.spacing))
    if any(patch.free for _, patch in problem.patches):
        found.append(
            TractionBoundary(problem, space.boundary, space.grid.spacing, space.options.tolerance, march)
        )
    return found


class Flow:
    """Built at rest. Call `begin` or `load`, then `advance`. All methods are collective."""

    marches = True  # if not, its time stands still, and of the aids it needs only the balance

    def __init__(
        self,
        world: World,
        problem: Problem,
        space: Discretization,
        march: March,
        split: Split,
        speed: float,
        say: Callable[[str], None],
        push: Push | None = None,
        equation: BoundaryEquation | None = None,
    ) -> None:
        """`speed` is the largest in the data."""
        self.problem, self.march, alpha = problem, march, world.decide(march.alpha(problem.viscosity))
        if equation:
            space = replace(space, boundary=equation.local.boundary)
        else:
            space, equation = boundary_equation(world, space, alpha, say, polishes=not self.marches)
        own = [problem, problem.walls, space.boundary, *(patch for _, patch in problem.patches)]
        self.conditions = Conditions(
            world.shared(lambda: conditions_of(problem, space, march), own), equation.local
        )
        gauged = np.append(problem.probes, world.decide(gauge_points(problem, space.grid)))
        # From the last rank down, since the first writes the output.
        part = Part(world, np.arange(len(gauged))[world.size - 1 - world.rank :: world.size], len(gauged))
        stations, self._gauged = np.append(part.own(gauged), self.conditions.stations), len(part.index)
        rim = (
            world.on_root(lambda: stabilisation.rim(problem, space, march, self.conditions.crossed))
            if self.marches
            else None
        )
        self.solver = solver = ModifiedStokes(world, space, alpha, equation, stations, rim=rim)
        self.force = BodyForce(solver, problem.force, split, march, push)
        for condition in self.conditions.parts:
            condition.prepare(solver, self.force)
        self.drive = Drive(solver) if problem.domain.cell.area else None
        self._free = next(
            (part for part in self.conditions.parts if isinstance(part, TractionBoundary)), None
        )
        if self.drive and problem.mean_velocity:
            self.drive.prepare([self._response(way) for way in (1, 1j)])
        self.gauges = Gauges(solver, problem, split.potential, part)
        self.stabilisation = stabilisation.Stabilisation(solver, problem, march, split.stirs, self.marches)
        self.stepper = self._stepper()
        self.health = Health(solver, problem.viscosity, march, speed)
        wanted = len(problem.probes) or problem.outflow
        self._layer = solver.layer_at(stations, FLOW) if wanted else None
        self._inside = np.zeros((3, len(stations)))  # u, v, ω at the stations
        self.loads: Loads
        self._before: Array  # the fields before the last step
        recycle_memory()

    def _stepper(self) -> Stepper:
        solver, problem, march = self.solver, self.problem, self.march
        rest = solver.at_rest(len(self.conditions.free.index))
        if not march.scheme.implicit:
            return Stepper(
                replace(march, step=march.step * self.marches), self._solve, rest, problem.convection
            )
        convection = None
        if problem.convection:
            may_move = np.array([not wall.velocity.zero for wall in problem.walls], bool)[
                solver.boundary.curve_of
            ]
            may_move[self.conditions.crossed] = True
            for k, patch in problem.patches:
                may_move[problem.nodes_on(solver.boundary, k, patch)] |= bool(patch.flow_rate or patch.free)
            convection = ImplicitConvection(solver, problem.viscosity, march, may_move)
        return ImplicitStepper(march, self._solve, rest, solver, convection, self.conditions.velocity)

    def _response(self, uniform: complex) -> Solution:
        """To a uniform R alone."""
        solver, far = self.solver, np.array([[0, 0], [uniform, 0]], complex)
        rest, amend = solver.at_rest(), self._free.amending(0, 0, 0) if self._free else None
        return solver.solve(rest.forcing, rest.stress.density, None, amend, True, far)

    def advance(self, loads: bool = True) -> None:
        """One step. Without `loads`, the pressure and the forces after it are not worked out."""
        self.try_step()
        self.keep_step(loads)

    def try_step(self) -> None:
        """The first half of `advance`, after which only the stepper has moved on."""
        stepper, self._before = self.stepper, self.stepper.current.fields
        with np.errstate(all="ignore"):
            if stepper.steps:  # the initial state need not meet the boundary data
                self.stabilisation.hold(self._before, self.conditions.velocity(stepper.time))
                self.conditions.before_step(stepper.time, stepper.step)
            stepper.advance()

    def keep_step(self, loads: bool) -> None:
        stepper = self.stepper
        with np.errstate(all="ignore"), self.solver.world.meter.phase("diagnostics"):
            self.observe()
            if loads:
                self.measure()
            self.health.see(stepper.current.fields, self._before, stepper.steps, stepper.time)

    def follow(self, march: March) -> None:
        """Take up a march that has this flow's step again, after others."""
        self.march, self.stepper.time_of = march, march.time

    def _solve(self, forcing: Forcing, forces: Mapping[float, float], time: float) -> Solution:
        """One implicit stage."""
        forced = self.force.stirs or self.force.pushes(min(forces), max(forces))
        right_side = forcing.right_side(lambda out: self.force.add(out, forces), forced)
        pushed = self._driving(self.force.uniform(time)) if self.drive else forcing.far()
        amend = self.conditions.amendment(forcing, time)
        return self._solve_for(right_side, pushed, amend, time, forcing.after_extension)

    def _driving(self, force: complex) -> Array:
        return np.array([self.march.substep * force, 0])

    def _solve_for(
        self,
        right_side: Array,
        pushed: Array,
        amend: Amendment | None,
        time: float,
        adjust: Callable[[Array], None] | None = None,
    ) -> Solution:
        """`pushed` is the right-hand side far away."""
        far = np.array([self.far_at(time), pushed])
        solution = self.solver.solve(
            right_side,
            walls := self.conditions.velocity(time),
            self.stabilisation.anchor,
            amend,
            far=far,
            adjust=adjust,
        )
        if self.drive and self.problem.mean_velocity:
            solution = self.drive.held(solution, walls, self.problem.mean_at(time))
        self.stabilisation.hold(solution.fields, self.conditions.solved(time, solution))
        return solution

    def far_at(self, time: float) -> Array:
        """The stream, and the net flux that the bodies blow. Both are zero in a bounded fluid."""
        if not self.problem.stream:
            return np.zeros(2, complex)
        totals = self.solver.local.totals(self.conditions.velocity(time))
        blows = not self.problem.domain.cell and abs(totals.flux) > FLUX_ROUNDING * totals.speed
        return np.array([self.problem.stream_at(time), totals.flux * blows])

    def _sample(self) -> None:
        if self._layer:
            self._inside = self.stepper.current.stations + self._layer(self.stepper.current.stress.density)

    def observe(self) -> None:
        """Show the conditions and the momentum balance the new state."""
        now, time = self.stepper.current, self.stepper.time
        self._sample()
        self.conditions.after_step(time, self._inside[:, self._gauged :], now)
        self.stabilisation.balance.update(now.fields, self.conditions.velocity(time), new_step=True)

    def measure(self) -> None:
        time, now = self.stepper.time, self.stepper.current
        walls = self.conditions.velocity(time)
        self.loads = self.gauges(
            self.stepper.stress(),
            walls,
            self._inside[:, : self._gauged],
            self.force.series(time),
            time,
            now.fields,
        )
        self._mean = self.drive.mean(now, walls) if self.drive else 0j
        if not self.force.pushes(time - self.stabilisation.balance.span, time):
            self.stabilisation.balance.correct(self.loads)
        self.health.see_forces(self.loads.forces)

    def begin(self, origin: Origin | None = None) -> None:
        """Set the state at the start: from another run's velocity, or else as the problem says."""
        solver, initial, time = self.solver, self.problem.initial, self.stepper.time
        current, velocity = self.stepper.current, None
        if origin:
            self.conditions.start(time, origin.at, current)
            velocity = origin.on_grid(solver.grid, solver.rows)
        elif isinstance(initial, str):
            self.conditions.start(time, None, current)
        else:
            self.conditions.start(time, lambda points: initial(points, time), current)
            velocity = on_slab(solver, initial, time)
        walls = self.conditions.velocity(time)
        if velocity is not None:
            velocity = np.ascontiguousarray(velocity, solver.dtype)
            solver.extend(velocity, solver.local.totals(walls).outer_mean)
            dx, dy = solver.potential.gradient(velocity)
            current.fields[:2], current.fields[2] = velocity, dx[1] - dy[0]
            if self.problem.stream:  # another grid's corner is not quite so far away
                corner, stream = (
                    solver.slabs.corner(velocity) @ [1, 1j],
                    self.problem.stream_at(time),
                )
                current.far[:] = self.far_at(time)
                current.far[:, 0] = stream if abs(corner - stream) < SAME_STREAM * abs(stream) else corner
        elif initial == "auto":
            current.far[:, 0] = stream = self.problem.stream_at(time)
            current.fields[0], current.fields[1] = stream.real, stream.imag
            # One solve gives potential flow with thin layers on the walls. More of them, without convection,
            # thicken the layers until the grid can carry them.
            for _ in range(self.stabilisation.thickenings):
                solution = self._solve_for(
                    current.fields[:2].copy(), current.far[0], self.conditions.amendment(None, time), time
                )
                current.fields[:], current.free[:] = solution.fields, solution.free
                current.far[:] = solution.far
            self.stabilisation.anchor = None

    def save(self, state: State) -> None:
        self.stepper.save(state, self.solver.local.nodes, self.conditions.free)
        for part in (self.solver.equation, self.conditions, self.stabilisation, self.health):
            part.save(state)
        state.rows["velocity"] = self.extended_velocity()

    def load(self, state: State) -> None:
        self.stepper.load(state, self.solver.local.nodes, self.conditions.free)
        for part in (self.solver.equation, self.conditions, self.stabilisation, self.health):
            part.load(state)
        solver, now = self.solver, self.stepper.current
        now.stations = solver.trace(solver.potential(now.forcing, now.far)[0])[:, len(solver.local.points) :]
        self._sample()
        walls = self.conditions.velocity(self.stepper.time)
        self.stabilisation.balance.update(self.stepper.current.fields, walls, new_step=False)
        self.measure()

    def save_instant(self, state: State) -> None:
        """Enough to go on from with another step."""
        self.stepper.save_instant(state, self.conditions.free)
        for part in (self.solver.equation, self.conditions, self.stabilisation):
            part.save(state)

    def load_instant(self, state: State) -> None:
        """From a flow with the same grid and panels, and another step."""
        self.stepper.load_instant(state, self.conditions.free)
        for part in (self.conditions, self.stabilisation, self.health):
            part.load(state)
        if "previous_density" in state.whole:  # version 2 left it out
            self.solver.equation.load(state)

    def forces(self) -> Array:
        """fx, fy and the torque on each of the problem's `names`."""
        return self.problem.density * self.loads.forces

    def through(self) -> list[float]:
        """A periodic cell's mean velocity, and then the force that holds it, if it is held."""
        drive = self.problem.viscosity * complex(self.loads.stress.far[0])
        return [self._mean.real, self._mean.imag] * bool(self.drive) + [drive.real, drive.imag] * bool(
            self.problem.mean_velocity
        )

    def patches(self) -> Array:
        """The flux out of the fluid, the mean pressure, fx and fy of each named patch."""
        return self.loads.patches * np.array([1, *[self.problem.density] * 3])

    def surface(self) -> dict[str, Array]:
        """At all the nodes."""
        values = self.solver.local.nodes.whole(
            self.problem.density * np.array([self.loads.pressure, self.loads.shear])
        )
        return dict(zip(("pressure", "wall_shear"), values))

    def probes(self) -> Array:
        """u, v, p and ω at each probe, (probes, 4)."""
        u, v, vorticity, head = self.loads.probes
        pressure = head - self.problem.dynamic_pressure(u * u + v * v)
        return np.stack([u, v, self.problem.density * pressure, vorticity], 1)

    def fields(self) -> dict[str, Array]:
        """u, v, vorticity and pressure on the slab, zero outside the fluid."""
        u, v, vorticity = self.stepper.current.fields
        head = self.gauges.head(self.loads.stress, self.loads.series, float(self.loads.level))
        found = {
            "u": u,
            "v": v,
            "vorticity": vorticity,
            "pressure": self.problem.density * (head - self.problem.dynamic_pressure(u * u + v * v)),
        }
        return {name: np.where(self.solver.mask, field, 0) for name, field in found.items()}

    def inflow(self) -> float:
        """The flux that enters the fluid now, not counting what comes back in through an opening."""
        local = self.solver.local
        entering = np.maximum(dot(self.conditions.velocity(self.stepper.time), local.normals), 0)
        entering[local.nodes.within(self.conditions.crossed)[1]] = 0
        openings = [bool(patch.pressure) for _, patch in self.problem.named_patches]
        return float(
            local.world.sum(entering @ local.weights) - np.minimum(self.loads.patches[openings, 0], 0).sum()
        )

    def extended_velocity(self) -> Array:
        velocity, walls = self.stepper.current.fields[:2].copy(), self.conditions.velocity(self.stepper.time)
        self.solver.extend(velocity, self.solver.local.totals(walls).outer_mean)
        return velocity
