"""Going on from a checkpoint: the same run, or a new one that starts from its velocity."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, lagrange
from ..case.case import Case
from ..errors import CaseError
from ..geometry.grid import Grid
from ..geometry.panels import Boundary
from ..output.checkpoints import Checkpoint, newest_sound, numbered_files
from ..parallel.world import World

# What a restart may change. The start is past, and an outline is compared by its points, not its path.
_FREE = {
    "time.end", "time.steady_tolerance", "flow.initial", "flow.start_from",
    "solver.method", "solver.placement", "solver.memory_mb", "solver.accuracy",
}  # fmt: skip


def _fixed_values(table: dict, outlines: dict[str, str]) -> dict[str, Any]:
    values = {
        f"{name}.{key}": value
        for name in ("flow", "grid", "time", "solver")
        for key, value in table[name].items()
    }
    values["boundary"] = [entry["name"] for entry in table["boundary"]]
    for entry in table["boundary"]:
        values |= {f"boundary.{entry['name']}.{key}": value for key, value in entry.items()}
        if "path" in entry:
            values[f"boundary.{entry['name']}.path"] = f"points with digest {outlines[entry['name']][:12]}"
    return {key: value for key, value in values.items() if key not in _FREE}


def adopt(case: Case, checkpoint: Checkpoint) -> None:
    """Refuse a case that is not the checkpoint's, and give it the checkpoint's own grid and panels.

    Taking those as stored keeps old checkpoints valid if the rules that choose them change.
    """
    header, folder = checkpoint.header, checkpoint.path.parent.parent
    then = _fixed_values(header["case"], header["outlines"])
    now = _fixed_values(case.plain(), {wall.name: wall.digest for wall in case.walls})
    if then.get("flow.viscosity", 1 / np.float64(then.get("flow.reynolds", 1))) == case.viscosity:
        then, now = (
            {k: v for k, v in d.items() if k not in ("flow.reynolds", "flow.viscosity")} for d in (then, now)
        )
    changed = [key for key in {**then, **now} if then.get(key) != now.get(key)]
    if changed:
        listed = "; ".join(
            f"{key} was {then.get(key, 'unset')} and is now {now.get(key, 'unset')}" for key in changed[:4]
        )
        raise CaseError(
            f"a restart cannot change the problem, but {listed}. "
            "To go on from that flow with these settings, "
            f"start a new run in another folder with --set flow.start_from={folder}"
        )
    if case.steps < header["step"]:
        raise CaseError(
            f"time.end: {case.table['time']['end']:g} is before the checkpoint, at t = {header['time']:g}"
        )
    edges = np.split(checkpoint.read("panel_edges"), np.cumsum(np.add(header["panels"], 1))[:-1])
    case.space.grid, case.space.boundary = _grid(checkpoint), Boundary(case.space.curves, edges)


def _grid(checkpoint: Checkpoint) -> Grid:
    stored = checkpoint.header["grid"]
    return Grid(complex(*stored["origin"]), stored["spacing"], *stored["shape"][::-1])


def find_start(world: World, case: Case, say: Callable[[str], None]) -> Checkpoint | None:
    """The checkpoint that `flow.start_from` names: a file, or the newest of a run's folder."""
    if "start_from" not in case.table["flow"]:
        return None
    source = Path(case.table["flow"]["start_from"])

    def candidates() -> list[Path]:
        found = numbered_files(source / "checkpoints", "checkpoint") or numbered_files(source, "checkpoint")
        if not found and not source.is_file():
            raise CaseError(f"flow.start_from: {source} is neither a checkpoint nor a run's folder with one")
        return list(found.values()) or [source]

    return newest_sound(world, world.on_root(candidates), say)


def regridded_velocity(checkpoint: Checkpoint, grid: Grid, rows: slice) -> Array:
    """The checkpoint's velocity on some rows of another grid.

    It was stored extended, so it is smooth across the old walls, and constant beyond the old grid.
    """
    old, width = _grid(checkpoint), 12

    def interpolation(targets: Array, count: int) -> sparse.csr_array:
        cell, fraction = np.divmod(np.clip(targets / old.spacing, -width, count + width), 1)
        columns = np.clip(cell.astype(int)[:, None] + np.arange(width) - (width // 2 - 1), 0, count - 1)
        places = np.repeat(np.arange(len(targets)), width), columns.ravel()
        return sparse.csr_array((lagrange(fraction, width).ravel(), places), shape=(len(targets), count))

    along_x = interpolation(grid.x - old.origin.real, old.nx)
    along_y = interpolation(grid.y[rows] - old.origin.imag, old.ny)
    used = slice(along_y.indices.min(initial=old.ny - 1), along_y.indices.max(initial=0) + 1)
    used = slice(used.start, max(used.stop, used.start + 1))
    return np.array([along_y[:, used] @ part @ along_x.T for part in checkpoint.read("velocity", used)])
