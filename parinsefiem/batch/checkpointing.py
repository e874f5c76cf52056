"""A checkpoint of a run: the states that its parts hand over, and the choices that a restart must keep."""

from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..case.case import Case, alike
from ..case.geometry import Stored
from ..case.keys import Table
from ..case.settings import Settings
from ..case.shapes import File
from ..errors import CaseError
from ..geometry.curves import Curve
from ..geometry.graded import Axis, GradedGrid, RowGrid
from ..geometry.grid import CellGrid, Grid
from ..geometry.rounded import Rounded
from ..output.checkpoints import Checkpoint
from ..output.hdf5 import Slab
from ..parallel.state import State
from ..physics.push import Push
from ..planning.plan import Plan, Resumed
from ..stokes import ModifiedStokes
from ..volume.partitions import Partitions

# What a restart may change. The start is past, and an outline is compared by its points, not its path.
_FREE = {
    "time.end", "time.steady_tolerance", "flow.initial", "flow.start_from", "flow.push",
    "solver.method", "solver.placement", "solver.memory_mb", "solver.accuracy",
}  # fmt: skip
# What it keeps from the run so far, where the case leaves it to be chosen.
_INHERITED = {
    "grid": ("spacing", "growth"),
    "time": ("step", "scheme", "adaptive"),
    "solver": ("tolerance", "extension_order", "sharpness"),
    "output": ("fields_every", "energy_every", "reference_speed", "reference_angle"),
}


def _digests(case: Case) -> dict[str, str]:
    """By a boundary's name, or a table's key."""
    return {key.removeprefix("boundary."): source.digest for key, source in case.sources.items()}


def choices(plan: Plan, solver: ModifiedStokes) -> State:
    """What `resumed` reads back."""
    grid, origin, traced = solver.grid, plan.problem.domain.origin, plan.case.traced
    shapes = list({id(own.rounded): own.rounded for own in traced.values()}.values())
    numbers = {id(shape): k for k, shape in enumerate(shapes)}
    state = State(whole={"panel_edges": np.concatenate([np.empty(0), *solver.boundary.edges])})
    state.notes = {
        "case": plan.settings.table(),
        "outlines": _digests(plan.case),
        "curves": {name: [numbers[id(own.rounded)], own.rounded.moved] for name, own in traced.items()},
        "origin": [origin.real, origin.imag],
        "grid": {
            "origin": [grid.origin.real, grid.origin.imag],
            "spacing": grid.spacing,
            "shape": [grid.ny, grid.nx],
        },
        "panels": np.diff(solver.boundary.first).tolist(),
        "step_length": plan.march.step,
        "step_changes": plan.march.changes,
        "step_scales": [plan.march.speed, plan.march.inertia],
        "push": plan.push and asdict(plan.push),
        "potential_degree": plan.split.potential.degree,
    }
    state.whole |= {f"partitions/{name}": values for name, values in vars(solver.space.partitions).items()}
    if grid.torus:
        state.notes["grid"]["rise"] = grid.steps.imag
    if isinstance(grid, GradedGrid):
        state.notes["grid"]["inertia"] = grid.inertia
        state.whole |= {
            f"axes/{k}": np.array([axis.points, axis.sizes]) for k, axis in enumerate((grid.across, grid.up))
        }
    for k, shape in enumerate(shapes):
        state.whole |= {f"curves/{k}/series": shape.curve.coefficients, f"curves/{k}/corners": shape.corners}
    return state


def slabs_of(state: State, solver: ModifiedStokes) -> dict[str, Slab]:
    fourier = solver.potential.fourier
    rows = {name: Slab(values, solver.rows.start, solver.grid.ny) for name, values in state.rows.items()}
    return rows | {
        name: Slab(values, fourier.columns.start, fourier.modes) for name, values in state.spectra.items()
    }


def state_of(checkpoint: Checkpoint, solver: ModifiedStokes) -> State:
    """This rank's part."""
    state = State(checkpoint.header)
    for name in checkpoint.header["checksums"]:
        if name not in checkpoint.header["split"]:
            state.whole[name] = checkpoint.read(name)
        elif name.endswith("/spectrum"):
            state.spectra[name] = checkpoint.read(name, solver.potential.fourier.columns)
        else:
            state.rows[name] = checkpoint.read(name, solver.rows)
    return state


def inherited(settings: Settings, checkpoint: Checkpoint) -> Settings:
    earlier = checkpoint.header["case"]
    for section, keys in _INHERITED.items():
        settings = settings.or_else(
            section, **{k: earlier[section][k] for k in keys if k in earlier[section]}
        )
    # Version 1 gave every outline one rounding, which it chose if the case did not.
    roundings = {entry["name"]: entry.get("rounding") for entry in earlier["boundary"]}
    entries = (
        replace(e, form=replace(e.form, rounding=e.form.rounding or roundings.get(e.name)))
        if isinstance(e.form, File)
        else e
        for e in settings.boundaries
    )
    return replace(settings, boundaries=tuple(entries))


def stored_grid(checkpoint: Checkpoint) -> tuple[Grid, complex]:
    """The grid, and the origin that it is relative to."""
    stored = checkpoint.header["grid"]
    grid = Grid(complex(*stored["origin"]), stored["spacing"], *stored["shape"][::-1])
    if "inertia" in stored:
        across, up = (Axis(*checkpoint.read(f"axes/{k}")) for k in range(2))
        grid = (RowGrid if "rise" in stored else GradedGrid).of(across, up, stored["inertia"])
    elif "rise" in stored:
        grid = CellGrid(**vars(grid), rise=stored["rise"])
    return grid, complex(*checkpoint.header.get("origin", [0]))


def resumed(checkpoint: Checkpoint) -> Resumed:
    header, read, (grid, origin), outlines = checkpoint.header, checkpoint.read, stored_grid(checkpoint), None
    partitions = None
    if "curves" in header:  # from version 2
        shapes = {
            k: Rounded(Curve(read(f"curves/{k}/series")), read(f"curves/{k}/corners"), moved)
            for k, moved in dict(header["curves"].values()).items()
        }
        outlines = {name: shapes[k] for name, (k, _) in header["curves"].items()}
        partitions = Partitions(*(read(f"partitions/{field.name}") for field in fields(Partitions)))
    edges = np.split(read("panel_edges"), np.cumsum(np.array(header["panels"], int) + 1))[:-1]
    degree = header.get("potential_degree", 0)
    step = header.get("step_length", header["case"]["time"].get("step"))
    return Resumed(
        Stored(origin, outlines, "outflow/values" in header["checksums"]),
        grid,
        edges,
        partitions,
        degree,
        step,
        tuple(map(tuple, header.get("step_changes", [(steps, -1) for steps in header.get("halved", ())]))),
        tuple(header.get("step_scales", (0.0, 0.0))),
        header["time"],
        partial(_same_push, header),
        partial(_refuse_changes, checkpoint),
    )


def _same_push(header: Table, settings: Settings) -> Push | None:
    same = repr(header["case"]["flow"].get("push")) == repr(settings.flow.push)  # true is not the time 1
    return Push(**header["push"]) if same else None


def _fixed_values(table: Table, digests: dict[str, str]) -> dict[str, Any]:
    values = {
        f"{name}.{key}": v for name in ("flow", "grid", "time", "solver") for key, v in table[name].items()
    }
    values["boundary"] = [entry["name"] for entry in table["boundary"]]
    for entry in table["boundary"]:
        values |= {f"boundary.{entry['name']}.{key}": value for key, value in entry.items()}
        for patch in values.pop(f"boundary.{entry['name']}.patch", []):
            values |= {f"boundary.{entry['name']}.patch.{patch['name']}.{key}": v for key, v in patch.items()}
        if "path" in entry:
            values[f"boundary.{entry['name']}.path"] = f"points with digest {digests[entry['name']][:12]}"
    for name, entry in table.get("table", {}).items():
        values |= {f"table.{name}.{key}": value for key, value in ({"interpolation": "auto"} | entry).items()}
        values[f"table.{name}.path"] = f"a file with digest {digests[f'table.{name}'][:12]}"
    if reynolds := values.pop("flow.reynolds", None):
        values["flow.viscosity"] = 1 / reynolds
    return {key: value for key, value in values.items() if key not in _FREE}


def _refuse_changes(checkpoint: Checkpoint, case: Case) -> None:
    header, digests = checkpoint.header, _digests(case)
    then = _fixed_values(header["case"], header["outlines"])
    now, special = (_fixed_values(case.settings.table(defaults), digests) for defaults in (True, False))
    # A key that is newer than the checkpoint is unchanged while it has its default.
    changed = [key for key in {**then, **special} if not alike(then.get(key), now.get(key))]
    if "flow.viscosity" in changed and case.settings.flow.reynolds:
        changed[changed.index("flow.viscosity")] = "flow.reynolds"
        then["flow.reynolds"], now["flow.reynolds"] = (
            f"{1 / then['flow.viscosity']:.12g}",
            case.settings.flow.reynolds,
        )
    if case.settings.time.steady and header["time"] != case.settings.time.stop:
        changed.append("time.end")
        then["time.end"], now["time.end"] = header["time"], case.settings.time.stop
    if changed:
        listed = "; ".join(
            f"{key} was {then.get(key, 'unset')!s:.200} and is now {now.get(key, 'unset')!s:.200}"
            for key in changed[:4]
        )
        raise CaseError(
            f"a restart cannot change the problem, but {listed}. To go on from that flow with these "
            f"settings, "
            f"start a new run in another folder with --set flow.start_from={checkpoint.path.parent.parent}"
        )
    time = case.settings.time
    if not time.steady and time.stop <= header["time"] - (1 - 1e-6) * time.step:
        raise CaseError(f"time.end: {time.stop:g} is before the checkpoint, at t = {header['time']:g}")
