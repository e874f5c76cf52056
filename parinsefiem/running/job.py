"""A run from start to finish: claim the folder, set up, step, write, and sum up."""

import json
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from parinsefiem import __version__
from parinsefiem.base.exceptions import CaseError, Error
from parinsefiem.case.case import alike
from parinsefiem.case.settings import Settings
from parinsefiem.output.checkpoints import Checkpoint, newest_sound
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.outlines import movable
from parinsefiem.parallel.world import World
from parinsefiem.planning.choice import make_plan
from parinsefiem.planning.plan import Plan

from . import checkpointing, description, restart
from .choice import driver_type
from .console import Console
from .driver import Schedule
from .loop import Loop
from .recorder import Recorder
from .start import find_start
from .triggers import StopRequest


def mode_of(restart: bool, overwrite: bool) -> str:
    if restart and overwrite:
        raise CaseError("restart and overwrite exclude each other")
    return "restart" if restart else "overwrite" if overwrite else "new"


def run_case(
    world: World,
    settings: Settings,
    output: Path | None,
    mode: str,
    stop: StopRequest,
    console: Console,
    estimates: bool = True,
    schedule: Schedule | None = None,
) -> dict[str, Any]:
    """Returns the summary. `mode` is "new", "restart" or "overwrite". A steady run `estimates` its errors.

    Nothing is written or removed until the case, the checkpoint and the set-up have all proved sound.
    """
    began = time.monotonic()
    folder = RunFolder(world.decide(output or Path("runs") / settings.name))
    with ExitStack() as cleanup:
        cleanup.callback(folder.unlock)
        world.overdue_signal = stop.overdue_signal
        cleanup.callback(setattr, world, "overdue_signal", None)
        checkpoints = world.on_root(lambda: _inspect(folder, mode))
        resumed = newest_sound(world, checkpoints, console.say) if checkpoints else None
        if resumed:
            plan = make_plan(world, restart.inherited(settings, resumed), restart.resumed(resumed))
        else:
            plan = make_plan(world, settings)
        origin = None if resumed else find_start(world, plan, console.say)
        for line in (
            description.describe(plan, world.size, not settings.grid.spacing) if world.rank == 0 else []
        ):
            console.say(line)
        if resumed:
            step, instant = resumed.header["step"], resumed.header["time"]
            console.say(f"Restarting from {resumed.path}, step {step}, t = {instant:.6g}.")

        world.on_root(lambda: _claim(folder, mode, plan))
        given = settings.leaving(resumed.header.get("left", [])) if resumed else settings
        driver = driver_type(plan)(world, given, plan, console.say)
        driver.schedule = schedule
        cleanup.enter_context(driver)
        if resumed:
            driver.resume(resumed.header, partial(checkpointing.state_of, resumed))
            if driver.finished and (
                summary := world.on_root(lambda: _summary_to_keep(folder, plan, resumed))
            ):
                console.say(f"Finished already, so nothing was changed. The results are in {folder.path}.")
                return summary
        else:
            driver.begin(origin)
            world.on_root(folder.clear)
        stop.listen()  # again, in case a library has taken the signals over
        console.open_log(folder.log)
        try:
            recorder = Recorder(driver, folder, resumed)
            cleanup.callback(recorder.close)
            for warning in recorder.warnings:
                console.say(f"Warning: {warning}")
            return Loop(driver, recorder, folder, stop, console, estimates).run(time.monotonic() - began)
        except Error as error:
            console.end_progress()
            console.log(f"error: {error}")
            raise


def _inspect(folder: RunFolder, mode: str) -> list[Path]:
    """Return the checkpoints to restart from. A folder that exists is locked before it is looked at."""
    if not folder.path.exists():
        return []
    if (folder.path / ".lock").exists() or not folder.path.is_dir():
        folder.lock()
    checkpoints = folder.checkpoint_files()
    if mode == "new" and [path for path in folder.own_files() if path != folder.case]:
        raise CaseError(
            f"{folder.path} already holds results: carry on with --restart, or replace them with --overwrite"
        )
    if mode == "restart" and not checkpoints and folder.status() in ("finished", "stopped", "contact"):
        raise CaseError(
            f"{folder.path} holds results but no checkpoint to restart from; --overwrite replaces them"
        )
    return checkpoints if mode == "restart" else []


def _summary_to_keep(folder: RunFolder, plan: Plan, resumed: Checkpoint) -> dict[str, Any] | None:
    """Return that of a finished steady run, if a restart asks for nothing new.

    Its flow has been solved again from another guess, and so has other last digits.
    """
    step = resumed.header["step"]
    is_whole = folder.status() == "finished" and folder.snapshot(step).exists() and folder.series.exists()
    if not (plan.settings.time.steady and is_whole and alike(plan.settings.table(), resumed.header["case"])):
        return None
    summary = json.loads(folder.summary.read_text(encoding="utf-8"))
    return summary if (summary.get("steps"), summary.get("version")) == (step, __version__) else None


def _claim(folder: RunFolder, mode: str, plan: Plan) -> None:
    ran = folder.checkpoint_files() or folder.series.exists() or folder.log.exists()
    if not ran and folder.case.exists() and folder.case.read_bytes() != movable(plan.case).toml().encode():
        raise CaseError(
            f"{folder.case} is not a run's, and would be replaced: choose another --output, or rename it"
        )
    folder.lock()
    _inspect(folder, mode)  # another run may have come and gone meanwhile
