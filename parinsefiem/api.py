"""The interface for scripts and notebooks. Under mpirun, all ranks make every call and get its result."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from .base.arrays import Array
from .base.exceptions import CaseError, Error
from .base.features import implementations
from .case import keys
from .case.case import agreed_settings
from .case.fields import Scope
from .flow.conditions.condition import WallVelocity
from .flow.forcing import on_slab
from .flow.state import Flow
from .flow.walls import check_flux
from .method.solvers.integrals import ENERGIES
from .method.solvers.modified_stokes import ModifiedStokes, modified_stokes_boundary
from .method.solvers.volume_solver import GridOperators
from .output.analysis.solids import Solids
from .output.layouts import layouts_of
from .output.results import Results, Snapshot
from .output.series import PATCHED
from .output.snapshots import boundary_arrays, period_of
from .parallel import runtime
from .parallel.world import World
from .planning.choice import make_plan, plan_case
from .planning.plan import Plan
from .running import description
from .running.choice import driver_type
from .running.console import Console
from .running.features import RunFeature
from .running.job import mode_of, run_case
from .running.start import find_start
from .running.steady import GridSequence
from .running.triggers import StopRequest
from .running.verify import verify_run
from .sweeping.job import Sweep, SweepRequest
from .sweeping.values import combinations, rows_of

CaseLike = str | os.PathLike[str] | Mapping[str, Any]
Vector = Sequence[float | str] | Callable[[Array, Array, float], Any]


def _world(comm: Any) -> World:
    everyone = runtime.start_mpi()
    runtime.limit_threads()
    return World(everyone if comm is None else comm)


@contextmanager
def _listening() -> Iterator[StopRequest]:
    """Have signals ask for a stop within the block, and then give them back to the script."""
    stop = StopRequest()
    stop.listen()
    try:
        yield stop
    finally:
        stop.release()


def run(
    case: CaseLike,
    output: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    restart: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Any = None,
) -> Results:
    """Do what `parinsefiem run` does, and open the folder.

    `case` is a built-in name, a TOML file, or a dictionary laid out like one, in which a velocity or a force
    may be a function (x, y, t) → (u, v) of arrays. `settings` replace values by dotted key. A signal stops
    the run with a checkpoint, and its summary's status is then "stopped".
    """
    mode, world = mode_of(restart, overwrite), _world(comm)
    with _listening() as stop:
        given = agreed_settings(world, case, settings, Path(output) if restart else None)
        run_case(world, given, Path(output), mode, stop, Console(world.rank == 0, quiet))
    return Results(output)


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    restart: bool = False,
    overwrite: bool = False,
    follow: bool = False,
    ranks_each: int | None = None,
    quiet: bool = False,
    comm: Any = None,
) -> dict[str, Array]:
    """Do what `parinsefiem sweep` does, and return the columns of sweep.csv.

    `vary` has the values by dotted key. A member that fails raises nothing: see its `status`.
    """
    mode, world, fixed = mode_of(restart, overwrite), _world(comm), settings or {}
    asked = world.on_root(lambda: combinations([rows_of(*pair) for pair in vary.items()], fixed))
    with _listening() as stop:
        request = SweepRequest(case, asked, fixed, Path(output), mode, follow, ranks_each, quiet)
        return Sweep(world, request, stop).run()


def verify(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    accuracy: float | None = None,
    case: CaseLike | None = None,
    quiet: bool = False,
    comm: Any = None,
) -> dict[str, Any]:
    """Do what `parinsefiem verify` does, and return the content of verification.json.

    A folder cannot hold Python functions: if the run had any, give its `case` again.
    """
    world, target = _world(comm), None if output is None else Path(output)
    with _listening() as stop:
        return verify_run(world, Path(folder), target, accuracy, case, stop, Console(world.rank == 0, quiet))


class Force(NamedTuple):
    """The load of the fluid on a boundary. The torque is counter-clockwise about its `center`."""

    fx: float
    fy: float
    torque: float


class Simulation:
    """A case that you step yourself. It writes nothing. The arguments are those of `run`."""

    def __init__(
        self,
        case: CaseLike,
        settings: Mapping[str, Any] | None = None,
        *,
        quiet: bool = False,
        comm: Any = None,
    ) -> None:
        world = _world(comm)
        say = Console(world.rank == 0, quiet).say
        given = agreed_settings(world, case, settings).having("output", average_from="never")
        plan = make_plan(world, given)
        origin = find_start(world, plan, say)
        for warning in description.warnings(plan) if world.rank == 0 else []:
            say(f"Warning: {warning}")
        self._driver = driver_type(plan)(world, given, plan, say)
        self._driver.begin(origin)

    @property
    def _plan(self) -> Plan:
        return self._driver.plan

    @property
    def _flow(self) -> Flow:
        return self._driver.flow

    @property
    def time(self) -> float:
        return self._flow.time

    @property
    def steps(self) -> int:
        """How many have been taken."""
        return self._flow.steps

    @property
    def finished(self) -> bool:
        """Whether `time.end` has been reached, or the steady flow found and refined. You may go on."""
        return self._driver.finished

    def step(self, count: int = 1) -> None:
        """Advance in time, or by Newton's steps.

        A step that was chosen for you may change its length. If an explicit one proves unstable, the time
        goes back. Raises DivergedError if the flow runs away all the same, or no steady one is found.
        """
        for left in reversed(range(count)):
            self._driver.advance(loads=not left or not self.steps)  # so there are loads after an error too

    def _stepped(self) -> Flow:
        if not self.steps:
            raise Error("there is no pressure before the first step: call step() first")
        return self._flow

    def forces(self) -> dict[str, Force]:
        """Return each boundary's force, by its name."""
        return {
            name: Force(*load)
            for name, load in zip(self._plan.problem.names, self._stepped().forces().tolist())
        }

    def motion(self) -> dict[str, dict[str, float]]:
        """Return `x`, `y`, `angle`, `vx`, `vy` and `spin`, by the name of each body with a motion."""
        return self._values_of("motion", self._flow)

    def _feature(self, name: str) -> RunFeature | None:
        return implementations(RunFeature, self._plan.problem.features).get(name)

    def _values_of(self, name: str, flow: Flow) -> dict[str, Any]:
        return feature.values(self._plan, flow) if (feature := self._feature(name)) else {}

    def set_motion(self, name: str, **values: Any) -> None:
        """From now on give a body another `x`, `y`, `angle` or `load`, as its `motion` table would.

        A number for one of the first three is reached at the end of the next step.
        """
        if not (feature := self._feature("motion")):
            raise CaseError(f"boundary.{name}.motion: no body of this name has one")
        feature.change(self._driver, name, values)

    def patches(self) -> dict[str, dict[str, float]]:
        """Return, by the patch's name, its `flux` out of the fluid, its mean `pressure`, `fx` and `fy`."""
        pairs = zip(self._plan.problem.named_patches, self._stepped().patches().tolist())
        return {patch.name: dict(zip(PATCHED, values)) for (_, patch), values in pairs}

    def probes(self) -> Array:
        """Return u, v, pressure and vorticity at each of `output.probes`, (probes, 4)."""
        return self._stepped().probes()

    def scalars(self) -> dict[str, float]:
        """Return the scalars' values and fluxes on the walls and at the probes, by their columns."""
        return self._values_of("heat", self._stepped())

    def energies(self) -> dict[str, float]:
        """Return the `kinetic_energy` and the `enstrophy`."""
        return dict(zip(ENERGIES, self._flow.energies()))

    def means(self) -> dict[str, float]:
        """Return a periodic cell's `mean_u` and `mean_v`, with a channel's `flux`; and if it is held at them,
        `drive_x` and `drive_y`.
        """
        return dict(zip(self._plan.problem.kind.columns, self._stepped().through))

    def permeability(self) -> Array:
        """Return the permeability of steady Stokes flow through the bodies of a periodic cell, (2, 2)."""
        if not isinstance(self._driver, GridSequence) or (tensor := self._driver.permeability) is None:
            raise Error(
                "a permeability needs flow.periodic both ways, a body, time.steady and flow.convection = "
                "false"
            )
        return tensor.copy()

    def errors(self) -> dict[str, float | None]:
        """Return the errors of a steady flow's values by the columns of series.csv, None if unknown."""
        if not isinstance(self._driver, GridSequence):
            raise Error("only a steady flow has errors as it goes: for a marched one, use run and verify")
        self._stepped()
        return self._driver.estimate().by_column()

    def snapshot(self) -> Snapshot:
        """Return the present state. Every rank gets whole fields."""
        flow = self._stepped()
        solver = flow.solver
        surface = flow.surface()
        fields = {
            name: solver.world.join(field) for name, field in ({"mask": solver.mask} | flow.fields()).items()
        }
        walls = {
            wall.label: boundary_arrays(flow.boundary, k, surface)
            for k, wall in enumerate(self._plan.problem.walls)
        }
        axes = solver.grid.axes(flow.boundary.domain.origin)
        period = period_of(flow.problem.domain)
        layouts = layouts_of(flow.problem, self._plan.scales.instants)
        names = list(flow.problem.effects.carried)
        extra = {key: fields.pop(key) for name in names for key in (name, f"{name}_mask") if key in fields}
        solids = solver.world.decide(flow.solids())
        return Snapshot(
            self.time,
            *axes,
            mask=fields["mask"],
            u=fields["u"],
            v=fields["v"],
            vorticity=fields["vorticity"],
            pressure=fields["pressure"],
            boundaries=walls,
            extra=extra,
            period=period,
            layouts=layouts,
            scalars=names,
            sizes=(solver.grid.across.sizes, solver.grid.up.sizes),
            solids=Solids.of(list(flow.problem.effects.solids), solids, names) if solids else None,
            axisymmetric=self._plan.settings.flow.axisymmetric,
            depth=self._plan.settings.flow.depth,
        )

    def close(self) -> None:
        """Free what PETSc holds, if GMRES is in use. A `with` block does this."""
        self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        self._driver.__exit__(kind)


@dataclass
class BrinkmanSolution:
    """Fields of shape (len(y), len(x)), zero where `mask` is false. The pressure has mean zero."""

    x: Array
    y: Array
    mask: Array
    u: Array
    v: Array
    pressure: Array
    vorticity: Array
    gradient: Array  # [i, j] is the derivative of component i along axis j


class Brinkman:
    """The modified Stokes equations (α² − Δ)u + ∇p = force, ∇·u = 0: set up once, and solved many times.

    `boundaries` are dictionaries like a case's [[boundary]] tables.
    """

    def __init__(
        self,
        boundaries: Sequence[Mapping[str, Any]],
        alpha: float,
        spacing: float,
        tolerance: float = 1e-8,
        *,
        comm: Any = None,
    ) -> None:
        world = _world(comm)
        step = keys.POSITIVE(alpha, "alpha") ** -2.0
        # One backward Euler step at unit viscosity is this very problem.
        case = {"flow": {"viscosity": 1}, "boundary": boundaries, "time": {"end": step, "step": step}}
        changes = {"grid.spacing": spacing, "solver.tolerance": tolerance}
        plan = plan_case(world, case, changes)
        for part in filter(
            None, [plan.problem.outflow, *(patch for _, patch in plan.problem.patches if patch.free)]
        ):
            raise CaseError(f"{part.key}: Brinkman takes given velocities only; this needs a flow")
        self._walls = plan.problem.walls
        alpha = world.decide(alpha)
        boundary_solver = modified_stokes_boundary(world, plan.space, alpha, Console(world.rank == 0).say)
        self._solver = ModifiedStokes(
            plan.space, GridOperators(plan.space, boundary_solver.local, alpha), boundary_solver, strain=True
        )

    def solve(self, force: Vector = (0, 0), velocity: Mapping[str, Vector] | None = None) -> BrinkmanSolution:
        """`velocity` replaces that of the boundaries it names. Functions and expressions see t = 0."""
        solver = self._solver
        walls = {wall.name: wall for wall in self._walls}
        origin = solver.boundary.domain.origin
        keys.refuse_unknown(velocity or {}, walls, "velocity")
        for name, value in (velocity or {}).items():
            field = Scope(origin).vector(
                keys.vector(value, f"velocity.{name}"), f"velocity.{name}", on_boundary=True
            )
            walls[name] = replace(walls[name], velocity=field)
        solver.world.on_root(lambda: check_flux(list(walls.values()), solver.boundary.domain, 0.0))
        forcing = on_slab(solver, Scope(origin).vector(keys.vector(force, "force"), "force"), 0.0)
        given = solver.world.on_root(lambda: WallVelocity(list(walls.values()), solver.boundary, 0.0).values)
        solution = solver.solve(
            (forcing / float(solver.alpha) ** 2).astype(solver.dtype), solver.local.nodes.own(given)
        )

        local = *solution.fields, solver.pressure(solution.stress), *np.concatenate(solver.gradient(solution))
        u, v, vorticity, pressure, *gradient = (
            solver.world.join(np.where(solver.mask, field, 0)) for field in local
        )
        mask = solver.world.join(solver.mask)
        pressure[mask] -= pressure[mask].mean()
        return BrinkmanSolution(
            *solver.grid.axes(origin),
            mask,
            u,
            v,
            pressure,
            vorticity,
            np.reshape(gradient, (2, 2, *mask.shape)),
        )

    def close(self) -> None:
        """Free what PETSc holds, if GMRES is in use."""
        self._solver.close()
