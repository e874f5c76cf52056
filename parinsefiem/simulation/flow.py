"""A case in motion: the solver, the time scheme and the boundary data, put together."""

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Array, dot
from ..case.case import Case
from ..case.defaults import round_down
from ..errors import DivergedError
from ..output.checkpoints import Checkpoint
from ..parallel.memory import recycle_memory
from ..parallel.world import World
from ..stepping.stepper import Stepper
from ..stokes import FLOW, ModifiedStokes, Solution, Stress
from ..volume.extension import Anchor
from . import health
from .balance import MomentumBalance
from .forcing import BodyForce, WallVelocity, on_slab
from .loads import LoadPlan, Loads
from .outflow import Outflow
from .restart import regridded_velocity

WATCH_EVERY = 5  # steps between looks at the whole field


class Flow:
    """Built at rest. Call `begin`, or restore a checkpoint, then `advance`. All methods are collective."""

    def __init__(self, world: World, case: Case, say: Callable[[str], None]) -> None:
        self.world, self.case = world, case
        boundary, condition = case.space.boundary, case.walls[0].outflow
        self.outflow = Outflow(condition, boundary, case.space.grid.spacing) if condition else None
        stations = np.append(case.probes, self.outflow.stations) if self.outflow else case.probes
        self._given = WallVelocity(case.walls, boundary)
        # These times do not depend on the end, so that a restart which extends it gets the same solver.
        times = case.start + case.step * np.append(0, 3.0 ** np.arange(9))
        swept = self._given.swept(times, 0.5 * case.viscosity / case.space.grid.spacing)
        if self.outflow:
            swept[self.outflow.nodes] = True
        self.solver = solver = ModifiedStokes(world, case.space, case.alpha, stations, say, swept=swept)
        self._force = BodyForce(solver, case.force, case.start, case.step * case.scheme.substep)
        self._loads = LoadPlan(
            solver, case.viscosity, np.array([wall.center for wall in case.walls]), case.probes
        )
        coarse = case.alpha * solver.grid.spacing > 1 or case.space.layout.degree <= 5
        # A body force would need integrals over cut cells.
        wanted = coarse and case.force.zero
        self.balance = MomentumBalance(solver, case.viscosity, case.step, case.scheme.order, wanted)
        self._stations = solver.layer_at(stations, FLOW) if len(stations) else None
        self.stepper = Stepper(case.scheme, self._solve, case.start, case.step, self._at_rest())
        self.inside = np.zeros((3, len(stations)))  # u, v, ω at the stations
        self.speed, self.acceleration = 0.0, np.inf  # the largest in the fluid, at the last look
        self._before = self.stepper.current.fields
        self._anchor: Anchor | None = None
        self._firmness = np.empty(0), np.empty(0)  # the last boundary data, and the anchor's hold on them
        self._bounded = True  # whether the last forces were
        self.stress: Stress
        self.loads: Loads
        recycle_memory()

    def _at_rest(self) -> Solution:
        solver, nodes = self.solver, len(self.solver.boundary.points)
        fields = np.zeros((3, *solver.mask.shape), solver.dtype)
        spectrum = np.zeros(solver.potential.fourier.shape, solver.potential.fourier.dtype)
        stress = Stress(spectrum, np.zeros(nodes, complex), np.zeros(nodes))
        return Solution(fields, fields[:2].copy(), stress, np.zeros((3, len(solver.stations))))

    def wall_velocity(self, time: float) -> Array:
        return self.outflow.velocity(self._given(time), time) if self.outflow else self._given(time)

    def _solve(self, forcing: Array, forces: Mapping[float, float], time: float) -> Solution:
        self._force.add(forcing, forces)
        walls = self.wall_velocity(time)
        solution = self.solver.solve(forcing, walls, self._anchor)
        self._anchor = self._anchored(solution.fields, walls)
        return solution

    def _anchored(self, fields: Array, wall: Array) -> Anchor:
        """Where fluid leaves, a layer thinner than a cell is better ignored than forced onto the grid."""
        if wall is not self._firmness[0]:
            leaving = np.maximum(-dot(wall, self.solver.boundary.normals), 0)
            peclet = leaving * self.solver.grid.spacing / self.case.viscosity
            self._firmness = wall, 1 / (1 + np.square(4 * peclet * peclet))
        return Anchor(fields[:2], *self._firmness)

    def begin(self, origin: Checkpoint | None = None) -> None:
        """Set the state at the start: from another run's velocity, or else as the case says."""
        case, solver, fields = self.case, self.solver, self.stepper.current.fields
        if self.outflow:
            self.outflow.start(self._given(case.start), case.start)
        walls = self.wall_velocity(case.start)
        velocity = regridded_velocity(origin, solver.grid, solver.rows) if origin else None
        if velocity is None and case.initial:
            velocity = on_slab(solver, case.initial, case.start)
        if velocity is not None:
            velocity = np.ascontiguousarray(velocity, solver.dtype)
            solver.extend(velocity, solver.boundary.outer_mean(walls))
            dx, dy = solver.potential.gradient(velocity)
            fields[:2], fields[2] = velocity, dx[1] - dy[0]
        elif case.table["flow"]["initial"] == "auto":
            # One solve gives potential flow with thin layers on the walls. More of them, without convection,
            # thicken the layers until the grid can carry them.
            for k in range(int(np.clip(2 * (case.alpha * solver.grid.spacing) ** 2, 1, 200))):
                anchor = self._anchored(fields, walls) if k else None
                fields[:] = solver.solve(fields[:2].copy(), walls, anchor).fields

    def advance(self, loads: bool = True) -> None:
        """One step. Without `loads`, the pressure and the forces after it are not worked out."""
        stepper = self.stepper
        self._before = stepper.current.fields
        # The initial state need not meet the boundary data.
        self._anchor = (
            self._anchored(self._before, self.wall_velocity(stepper.time)) if stepper.steps else None
        )
        with np.errstate(all="ignore"):
            if self.outflow and stepper.steps:
                u, v, _ = self.inside[:, len(self.case.probes) :]
                self.outflow.plan_step(self._given(stepper.time), u + 1j * v, stepper.time, stepper.step)
            stepper.advance()
            if self.outflow:
                self.outflow.finish_step(self._given(stepper.time), stepper.time)
            with self.world.meter.phase("diagnostics"):
                if self._stations:
                    self.inside = stepper.current.stations + self._stations(stepper.current.stress.density)
                self.balance.update(stepper.current.fields, self.wall_velocity(stepper.time), new_step=True)
                if loads:
                    self.measure()
                if stepper.steps % WATCH_EVERY == 0 or not self._bounded:
                    self.watch()

    def measure(self) -> None:
        """Update `stress` and `loads`."""
        self.stress = self.stepper.stress()
        self.loads = self._loads(self.stress, self.wall_velocity(self.stepper.time))
        self.balance.correct(self.loads.forces)
        self._bounded = bool(np.abs(self.loads.forces).max() < 1e100)

    def watch(self) -> None:
        """Update `speed` and `acceleration`, and raise DivergedError if the flow has run away."""
        case = self.case
        self.speed, change = health.peaks(self.solver, self.stepper.current.fields, self._before)
        self.acceleration = change / case.step
        limit = max(
            health.runaway_speed(case.viscosity, case.step, self.solver.grid.spacing),
            4 * case.scales.given_speed,
        )
        if self.speed > limit or not self._bounded:
            raise DivergedError(
                f"The flow diverged at t = {self.stepper.time:g}, step {self.stepper.steps}. "
                f"{divergence_advice(case)}"
            )

    def probes(self) -> Array:
        """u, v, p and ω at each probe, (probes, 4)."""
        u, v, vorticity = self.inside[:, : len(self.case.probes)]
        return np.stack([u, v, self.loads.probe_head - (u * u + v * v) / 2, vorticity], 1)

    def fields(self) -> dict[str, Array]:
        """u, v, vorticity and pressure on the slab, zero outside the fluid."""
        u, v, vorticity = self.stepper.current.fields
        head = self.case.viscosity * self.solver.pressure(self.stress) - float(self.loads.level)
        found = {"u": u, "v": v, "vorticity": vorticity, "pressure": head - (u * u + v * v) / 2}
        return {name: np.where(self.solver.mask, field, 0) for name, field in found.items()}

    def surface(self) -> dict[str, Array]:
        return {"pressure": self.loads.pressure, "wall_shear": self.loads.shear}

    def extended_velocity(self) -> Array:
        velocity = self.stepper.current.fields[:2].copy()
        self.solver.extend(velocity, self.solver.boundary.outer_mean(self.wall_velocity(self.stepper.time)))
        return velocity

    def roughness(self) -> tuple[float, complex]:
        return health.roughness(self.solver, self.extended_velocity(), self.speed)


def divergence_advice(case: Case) -> str:
    return (
        f"Reduce time.step from {case.step:g} to {round_down(min(case.stable_step, case.step / 2)):g} or "
        "less. "
        "If that does not help, the grid is too coarse: "
        f"halve grid.spacing ({case.table['grid']['spacing']:g})."
    )
