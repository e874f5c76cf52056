"""Running the suite's problems, and holding what they state against their answers."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import parinsefiem
from parinsefiem.accuracy.error_scales import ErrorScales
from parinsefiem.case.case import agreed_settings
from parinsefiem.output.folder import RunFolder
from parinsefiem.parallel.world import World
from parinsefiem.planning.choice import plan_case
from parinsefiem.running.console import Console
from parinsefiem.running.job import run_case
from parinsefiem.running.triggers import StopRequest

from .heated import EVERY
from .references import reference

Answers = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Trial:
    """`true` is the largest relative error among the values that `solver.accuracy` applies to.

    `pairs` are the true and the stated relative error of each value whose reference is good enough to tell.
    """

    true: float
    pairs: list[tuple[float, float]]
    summary: dict[str, Any]
    warned: bool


def finished(
    case: Any, folder: Path, settings: Mapping[str, Any], estimates: bool = True
) -> parinsefiem.Results:
    """A run that is made once. Only its small files are kept."""
    world = World()
    if world.on_root(RunFolder(folder).status) != "finished":
        given = agreed_settings(world, case, settings)
        console = Console(world.rank == 0, quiet=True)
        run_case(world, given, folder, "overwrite", StopRequest(), console, estimates)
        world.on_root(lambda: [shutil.rmtree(folder / name) for name in ("fields", "checkpoints")])
    return parinsefiem.Results(folder)


def judged(
    run: parinsefiem.Results, case: Any, answers: Answers, found: Mapping[str, Any] | None = None
) -> Trial:
    """Of the last values and the summary's errors, or of the `values` and `errors` that `verify` found."""
    last = {
        name: column[-1]
        for name, column in run.series().items()
        if name not in ("step", "t") and np.isfinite(column[-1])
    }
    sticks = ErrorScales.of(plan_case(World(), case), last)
    sizes = dict(zip(sticks.names, sticks.sizes))
    counts = dict(zip(sticks.names, sticks.judged))
    values, errors = (found["values"], found["errors"]) if found else (last, run.summary().get("errors", {}))
    true, pairs = 0.0, []
    for name, (value, uncertainty) in answers.items():
        miss = abs(values[name] - value)
        size = sizes.get(name, abs(value))
        true = max(true, miss / size * counts.get(name, True))
        if errors.get(name) and max(miss, errors[name]) > 3 * uncertainty:
            pairs.append((max(miss, uncertainty / 3, 1e-16 * size) / size, errors[name] / size))
    return Trial(true, pairs, run.summary(), "Warning:" in (run.path / "run.log").read_text(encoding="utf-8"))


def steady(name: str, accuracy: float, root: Path) -> Trial:
    case = EVERY[name].case
    return judged(
        finished(case, root / f"{name}-{accuracy}", {"solver.accuracy": accuracy}), case, reference(name)
    )


def cost(name: str, accuracy: float, root: Path) -> float:
    """The time of a steady run, over that of its last level alone."""
    whole = finished(EVERY[name].case, root / f"{name}-{accuracy}", {"solver.accuracy": accuracy})
    case = whole.case()
    last = {
        f"solver.{key}": case["solver"][key] for key in ("tolerance", "extension_order", "panel_accuracy")
    }
    last |= {
        "grid.spacing": case["grid"]["spacing"],
        "solver.accuracy": max(last["solver.panel_accuracy"], 1e-6),
    }
    alone = finished(EVERY[name].case, root / f"{name}-{accuracy}-alone", last, estimates=False)
    seconds = [run.summary()["setup_seconds"] + run.summary()["stepping_seconds"] for run in (whole, alone)]
    return seconds[0] / seconds[1]


def settled(name: str, root: Path) -> Trial:
    """Marched on the defaults, for as long as it takes to settle."""
    case = EVERY[name].case | {"time": {"end": EVERY[name].settling}}
    return judged(finished(case, root / f"{name}-marched", {"output.fields_every": 0}), case, reference(name))


def ratios(trials: list[Trial]) -> np.ndarray:
    """Of the stated errors to the true ones."""
    return np.array([stated / true for trial in trials for true, stated in trial.pairs])
