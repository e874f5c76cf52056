"""A flow's present state, and what is read off it.

A march and a steady solve each find it in their own way.
"""

from abc import ABC, abstractmethod

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.solvers.integrals import over_fluid
from parinsefiem.method.solvers.solution import Solution, Stress
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.state import State

from .equations import Equations
from .forcing import on_slab
from .loads.momentum_balance import MomentumHistory
from .loads.resolution import Resolution, roughness, unresolved_at
from .loads.wall_loads import Loads
from .parts import Origin, Part

FLAT = 1e-3  # of its size: a field that varies by less may vary by rounding alone
SAME_STREAM = 0.02  # an initial velocity that is so near the stream far away is meant as it


class Flow(ABC):
    """It is built at rest. Call `begin` or `load`, and then `advance`.

    Methods are collective, but for those that only read `loads`.
    """

    loads: Loads
    through: list[float]  # the values of the kind of domain's own columns

    def __init__(self, equations: Equations, step: float = 1, kept: int = 0) -> None:
        """The rate of change of the momentum on fixed bodies is found from the last `kept` steps."""
        self._history = None
        if equations.balance and kept:
            self._history = equations.stateful.add(MomentumHistory(equations.balance.shells, step, kept))
        self.equations = equations
        self.problem, self.solver, self.conditions = equations.problem, equations.solver, equations.conditions

    @property
    def parts(self) -> list[Part]:
        return list(self.equations.parts.values())

    @property
    def space(self) -> Discretization:
        """With the panels that the solver chose, and any bodies where they start."""
        return self.solver.space

    @property
    def boundary(self) -> Boundary:
        """Its domain's origin is where that of the solver's frame is now."""
        return self.solver.boundary

    @property
    @abstractmethod
    def time(self) -> float: ...

    @property
    @abstractmethod
    def steps(self) -> int: ...

    @property
    @abstractmethod
    def solution(self) -> Solution: ...

    @abstractmethod
    def begin(self, origin: Origin | None = None) -> None:
        """Set the state at the start: from another run's velocity, or else as the problem says."""

    @abstractmethod
    def advance(self, loads: bool = True) -> None:
        """Take one step. Without `loads`, the pressure and the forces after it need not be worked out."""

    @abstractmethod
    def save(self, state: State) -> None: ...

    @abstractmethod
    def load(self, state: State) -> None: ...

    def _reported(self) -> tuple[Solution, Stress]:
        """Return the solution that the velocity is read from, and the stress that the pressure is."""
        return self.solution, self.solution.stress

    def _begin_as_given(self, origin: Origin | None) -> bool:
        """Start the conditions, and take up any initial velocity. Returns whether there is one."""
        solver = self.equations.grid_solver
        initial = self.problem.initial
        time = self.time
        solution = self.solution
        if origin:
            self.conditions.start(time, origin.at, solution)
            velocity = origin.on_grid(solver.grid, solver.rows)
        elif isinstance(initial, str):
            self.conditions.start(time, None, solution)
            return False
        else:
            self.conditions.start(time, lambda points: initial(points, time), solution)
            velocity = on_slab(solver, initial, time)
        velocity = np.ascontiguousarray(velocity, solver.dtype)
        solver.extend_velocity(velocity, self.conditions.velocity(time))
        dx, dy = solver.volume.potential.gradient(velocity)
        solution.fields[:2] = velocity
        solution.fields[2] = dx[1] - dy[0]
        if not self.problem.kind.is_bounded:
            far = self.problem.kind.far_velocity(time, solver.local, self.conditions.velocity(time))
            corner = complex(*solver.slabs.corner(velocity))  # another grid's is not quite so far away
            if not abs(corner - far.uniform) < SAME_STREAM * abs(far.uniform):
                far = FarField(corner, far.source)
            solution.far_velocity = solution.far_forcing = far
        return True

    def _observe(self) -> None:
        """Show the conditions and the momentum balance the new state."""
        solution, time = self.solution, self.time
        self._inside = self.equations.at_stations(solution)
        self.conditions.after_step(time, self._inside[:, self.equations.gauged :], solution)
        self._note_momenta()

    def _note_momenta(self) -> None:
        if self._history and (balance := self.equations.balance):
            velocity, _ = balance.flow(self.solution, self.conditions.velocity(self.time))
            self._history.add(balance.momenta(velocity))

    def _gauged(self, solution: Solution, stress: Stress) -> Loads:
        equations, time = self.equations, self.time
        walls, at_probes = self.conditions.velocity(time), self._inside[:, : equations.gauged]
        series = equations.static_series(solution, time)
        loads = equations.load_evaluator(stress, walls, at_probes, series, time, solution.fields)
        if self._history and self._history.has_rate and (balance := equations.balance):
            force = equations.force_in_shells(solution, stress, time)
            balanced = balance.fluxes(*balance.flow(solution, walls), loads, force) - self._history.rate
            balance.correct(loads, balanced, self.problem.effects.free)
        return loads

    def _measure(self) -> None:
        """Work out the `loads` of the state that was last observed."""
        equations, (solution, stress), time = self.equations, self._reported(), self.time
        walls, self.loads = self.conditions.velocity(time), self._gauged(solution, stress)
        self.through = equations.mean_flow.values(solution, walls, equations.drive(stress, time))
        self._measure_parts()

    def _measure_parts(self) -> None:
        for part in self.parts:
            part.measure(self.solution, self.conditions.relative(self.time))

    def _save_parts(self, state: State) -> None:
        self.equations.stateful.save(state)
        state.rows["velocity"] = self.extended_velocity()
        state.rows |= {f"extended/{name}": field for name, field in self.extended_fields().items()}
        for part in self.parts:
            part.save_solids(state, self.solution)

    def extended_fields(self) -> dict[str, Array]:
        """Return what it carries, for another run to start from."""
        return {name: one for part in self.parts for name, one in part.extended(self.solution).items()}

    def _trace_stations(self, solution: Solution) -> None:
        """Work out its `stations` again, which a checkpoint does not hold."""
        solver = self.equations.grid_solver
        solution.stations = solver.volume.trace(solver.particular_fields(solution))[
            :, len(solver.local.points) :
        ]

    def _load_parts(self, state: State) -> None:
        """Call it once the solution is in place. It works out again what follows from that."""
        solution = self.solution
        self.equations.stateful.load(state)
        self._trace_stations(solution)
        self._inside = self.equations.at_stations(solution)
        if self._history and not len(self._history.momenta) and self.steps > 1:  # an older release stored it
            self._note_momenta()
        self._measure()

    @property
    def drive(self) -> complex:
        """The whole uniform force on the fluid of a periodic cell: the case's, and what holds its mean."""
        return self.problem.viscosity * complex(self.loads.stress.far_gradient.uniform)

    def forces(self) -> Array:
        """Return fx, fy and the torque on each of the problem's `names`.

        They are those of the periodic pressure, but for what a part adds.
        """
        problem, forces = self.problem, self.loads.forces.copy()
        for part in self.parts if problem.kind.through else ():
            forces[: len(problem.walls)] += part.loads(self.equations.drive(self.loads.stress, self.time))
        return problem.density * problem.copies[:, None] * forces + 0.0  # a zero has no sign

    def patches(self) -> Array:
        """Return the flux out of the fluid, the mean pressure, fx and fy of each named patch."""
        problem = self.problem
        values = self.loads.patches * np.array([1, *[problem.density] * 3])
        values[:, [0, 2, 3]] *= problem.copies[[k for k, _ in problem.named_patches], None]
        return values

    def surface(self) -> dict[str, Array]:
        """Return the pressure and the wall shear at all the nodes."""
        density, loads = self.problem.density, self.loads
        own = {"pressure": density * loads.pressure, "wall_shear": density * loads.shear}
        own |= self.carried_surface()
        return dict(zip(own, self.solver.local.nodes.whole(np.array(list(own.values())))))

    def carried_surface(self) -> dict[str, Array]:
        """Return what it carries at this rank's nodes."""
        return {name: on for part in self.parts for name, on in part.surface(self.solution).items()}

    def solids(self) -> dict[str, Array]:
        """Return the triangles that a snapshot shows the solids by, with the values on them."""
        return {name: array for part in self.parts for name, array in part.solids(self.solution).items()}

    def carried_fields(self) -> dict[str, Array]:
        return {name: field for part in self.parts for name, field in part.fields(self.solution).items()}

    def carried_probes(self) -> Array:
        """Return the fields that it carries at each probe, (probes, fields)."""
        values = [at for part in self.parts for at in part.probes()]
        return np.reshape(values, (len(values), len(self.problem.probes))).T

    def probes(self) -> Array:
        """Return u, v, p and ω at each probe, (probes, 4)."""
        u, v, vorticity, head = self.loads.probes
        pressure = head - self.problem.dynamic_pressure(u * u + v * v)
        values = np.stack([u, v, self.problem.density * pressure, vorticity], 1)
        values[list(self.problem.effects.solid_probes)] = np.nan
        return values

    def fields(self) -> dict[str, Array]:
        """Return u, v, vorticity and pressure on the slab, zero outside the fluid; and what it carries."""
        u, v, vorticity = self.solution.fields
        head = self.equations.load_evaluator.head(
            self.loads.stress, self.loads.series, float(self.loads.level)
        )
        by_name = {
            "u": u,
            "v": v,
            "vorticity": vorticity,
            "pressure": self.problem.density * (head - self.problem.dynamic_pressure(u * u + v * v)),
        }
        by_name = {name: np.where(self.solver.mask, field, 0) for name, field in by_name.items()}
        return by_name | self.carried_fields()

    def inflow(self) -> float:
        """Return the flux that enters the fluid now, not counting what comes back in through an opening."""
        local = self.solver.local
        entering = np.maximum(dot(self.conditions.relative(self.time), local.normals), 0)
        entering[local.nodes.within(self.conditions.crossed)[1]] = 0
        openings = [bool(patch.pressure) for _, patch in self.problem.named_patches]
        return float(
            local.world.sum(entering @ local.areas) - np.minimum(self.patches()[openings, 0], 0).sum()
        )

    def energies(self) -> list[float]:
        """Return the kinetic energy, ∫ρ|u|²/2, relative to any stream; and the enstrophy, ∫ω²/2."""
        solver, now = self.solver, self.solution
        stream = now.far_velocity.uniform
        relative = now.fields[:2] - np.reshape([stream.real, stream.imag], (2, 1, 1))
        squares = np.array(
            [self.problem.density * (relative**2).sum(axis=0), now.fields[2] ** 2], solver.dtype
        )
        # Squared first: beside a jump in the data an extension is wild, and its square would be more so.
        solver.volume.extend(squares)
        return (over_fluid(solver.volume, squares) / 2).tolist()

    def resolution(self) -> Resolution:
        mismatches = self.equations.load_evaluator.disagreement(self.loads)
        return Resolution(*roughness(self.solver, self.extended_velocity()), mismatches)

    def unresolved(self) -> Array:
        """Return `unresolved_at` for the velocity and the fields that it carries, each over its own range."""
        solver, fields, carried = self.solver, [], self.carried_fields()
        for parts in (
            self.solution.fields[:2],
            *(carried[name][None] for name in self.problem.effects.carried),
        ):
            values = parts[:, solver.mask]
            ends = solver.world.max(
                np.array([values.max(initial=-np.inf), -values.min(initial=np.inf)], float)
            )
            size = max(ends.sum(), FLAT * np.abs(ends).max())
            fields += list(parts / (size or 1))
        return unresolved_at(solver, np.array(fields))

    def extended_velocity(self) -> Array:
        velocity = self.solution.fields[:2].copy()
        self.solver.extend_velocity(velocity, self.conditions.velocity(self.time))
        return velocity
