"""A problem in motion: the solver, the time scheme and the boundary conditions, put together."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from ..arrays import Array, dot
from ..discretization import Discretization
from ..geometry.grid import Grid
from ..parallel.memory import recycle_memory
from ..parallel.state import State
from ..parallel.world import World
from ..stepping.stepper import Stepper
from ..stepping.tables import March
from ..stokes import FLOW, ModifiedStokes, Solution, boundary_equation
from . import coarse
from .conditions import Condition, Conditions, WallVelocity
from .forcing import BodyForce, Split, on_slab
from .health import Health
from .loads import Gauges, Loads
from .outflow import Outflow
from .problem import Problem


class Origin(Protocol):
    """Another run's velocity, to start from."""

    def on_grid(self, grid: Grid, rows: slice) -> Array: ...
    def at(self, points: Array) -> Array: ...


def conditions_of(problem: Problem, space: Discretization, start: float) -> list[Condition]:
    """Every kind of boundary condition is entered here."""
    found: list[Condition] = [WallVelocity(problem.walls, space.boundary, start)]
    if problem.outflow:
        found.append(Outflow(problem.outflow, space.boundary, space.grid.spacing))
    return found


class Flow:
    """Built at rest. Call `begin` or `load`, then `advance`. All methods are collective."""

    def __init__(
        self,
        world: World,
        problem: Problem,
        space: Discretization,
        march: March,
        split: Split,
        speed: float,
        say: Callable[[str], None],
    ) -> None:
        """`speed` is the largest in the data."""
        self.problem, alpha = problem, world.decide(march.alpha(problem.viscosity))
        space, equation = boundary_equation(world, space, alpha, say)
        own = [problem.walls, space.boundary]
        self.conditions = world.shared(lambda: Conditions(conditions_of(problem, space, march.start)), own)
        stations = np.append(problem.probes, self.conditions.stations)
        rim = world.on_root(lambda: coarse.rim(problem, space, march, self.conditions.crossed))
        self.solver = solver = ModifiedStokes(world, space, alpha, equation, stations, rim=rim)
        self.force = BodyForce(solver, problem.force, split, march)
        self.gauges = Gauges(solver, problem, split.potential)
        self.aids = coarse.CoarseGrid(solver, problem.viscosity, march, split.stirs)
        self.stepper = Stepper(march.scheme, self._solve, march.start, march.step, solver.at_rest())
        self.health = Health(solver, problem.viscosity, march.step, speed)
        self._layer = solver.layer_at(stations, FLOW) if len(stations) else None
        self._inside = np.zeros((3, len(stations)))  # u, v, ω at the stations
        self.loads: Loads
        recycle_memory()

    def advance(self, loads: bool = True) -> None:
        """One step. Without `loads`, the pressure and the forces after it are not worked out."""
        stepper, before = self.stepper, self.stepper.current.fields
        with np.errstate(all="ignore"):
            if stepper.steps:  # the initial state need not meet the boundary data
                self.aids.hold(before, self.conditions.velocity(stepper.time))
                self.conditions.before_step(stepper.time, stepper.step)
            stepper.advance()
            with self.solver.world.meter.phase("diagnostics"):
                now = stepper.current
                if self._layer:
                    self._inside = now.stations + self._layer(now.stress.density)
                self.conditions.after_step(stepper.time, self._inside[:, len(self.problem.probes) :])
                self.aids.balance.update(now.fields, self.conditions.velocity(stepper.time), new_step=True)
                if loads:
                    self._measure()
                self.health.see(now.fields, before, stepper.steps, stepper.time)

    def _solve(self, forcing: Array, forces: Mapping[float, float], time: float) -> Solution:
        """One implicit stage: R and the boundary data give the new velocity."""
        self.force.add(forcing, forces)
        walls = self.conditions.velocity(time)
        solution = self.solver.solve(forcing, walls, self.aids.anchor)
        self.aids.hold(solution.fields, walls)
        return solution

    def _measure(self) -> None:
        time = self.stepper.time
        self.loads = self.gauges(
            self.stepper.stress(), self.conditions.velocity(time), self.force.series(time)
        )
        self.aids.balance.correct(self.loads)
        self.health.see_forces(self.loads.forces)

    def begin(self, origin: Origin | None = None) -> None:
        """Set the state at the start: from another run's velocity, or else as the problem says."""
        solver, initial, time = self.solver, self.problem.initial, self.stepper.time
        fields, velocity = self.stepper.current.fields, None
        if origin:
            self.conditions.start(time, origin.at)
            velocity = origin.on_grid(solver.grid, solver.rows)
        elif isinstance(initial, str):
            self.conditions.start(time, None)
        else:
            self.conditions.start(time, lambda points: initial(points, time))
            velocity = on_slab(solver, initial, time)
        walls = self.conditions.velocity(time)
        if velocity is not None:
            velocity = np.ascontiguousarray(velocity, solver.dtype)
            solver.extend(velocity, solver.boundary.outer_mean(walls))
            dx, dy = solver.potential.gradient(velocity)
            fields[:2], fields[2] = velocity, dx[1] - dy[0]
        elif initial == "auto":
            # One solve gives potential flow with thin layers on the walls. More of them, without convection,
            # thicken the layers until the grid can carry them.
            for _ in range(self.aids.thickenings):
                fields[:] = solver.solve(fields[:2].copy(), walls, self.aids.anchor).fields
                self.aids.hold(fields, walls)
            self.aids.anchor = None

    def save(self, state: State) -> None:
        for part in (self.stepper, self.solver.equation, self.conditions, self.aids, self.health):
            part.save(state)
        state.rows["velocity"] = self.extended_velocity()

    def load(self, state: State) -> None:
        for part in (self.stepper, self.solver.equation, self.conditions, self.aids, self.health):
            part.load(state)
        walls = self.conditions.velocity(self.stepper.time)
        self.aids.balance.update(self.stepper.current.fields, walls, new_step=False)
        self._measure()

    def probes(self) -> Array:
        """u, v, p and ω at each probe, (probes, 4)."""
        u, v, vorticity = self._inside[:, : len(self.problem.probes)]
        return np.stack([u, v, self.loads.probe_head - (u * u + v * v) / 2, vorticity], 1)

    def fields(self) -> dict[str, Array]:
        """u, v, vorticity and pressure on the slab, zero outside the fluid."""
        u, v, vorticity = self.stepper.current.fields
        head = self.gauges.head(self.loads.stress, self.loads.series, float(self.loads.level))
        found = {"u": u, "v": v, "vorticity": vorticity, "pressure": head - (u * u + v * v) / 2}
        return {name: np.where(self.solver.mask, field, 0) for name, field in found.items()}

    def inflow(self) -> float:
        """The flux that enters the fluid now, not counting what comes back in through an outlet."""
        boundary = self.solver.boundary
        entering = np.maximum(dot(self.conditions.velocity(self.stepper.time), boundary.normals), 0)
        entering[self.conditions.crossed] = 0
        return float(entering @ boundary.weights)

    def extended_velocity(self) -> Array:
        velocity, walls = self.stepper.current.fields[:2].copy(), self.conditions.velocity(self.stepper.time)
        self.solver.extend(velocity, self.solver.boundary.outer_mean(walls))
        return velocity
