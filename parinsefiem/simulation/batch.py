"""A run from start to finish: claim the folder, set up, step, write, and sum up."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..case.case import Case, build_case
from ..case.source import Source
from ..errors import CaseError, Error
from ..output.checkpoints import Checkpoint, newest_sound
from ..output.folder import RunFolder
from ..parallel.world import World
from . import plan, restart
from .console import Console
from .triggers import StopRequest


def run_case(
    world: World,
    source: Source,
    settings: Mapping[str, Any],
    output: Path | None,
    mode: str,
    stop: StopRequest,
    console: Console,
) -> dict[str, Any]:
    """Returns the summary. `mode` is "new", "restart" or "overwrite".

    Nothing is written or removed until the case, the checkpoint and the set-up have all proved sound.
    """
    began = time.monotonic()
    case = world.together(lambda: build_case(source, settings, {}))
    folder = RunFolder(output or Path("runs") / case.name)
    with ExitStack() as cleanup:
        cleanup.callback(folder.unlock)
        found = world.on_root(lambda: _inspect(folder, mode, case))
        resumed = newest_sound(world, found, console.say) if found else None
        if resumed:
            earlier = resumed.header["case"]
            case = world.together(lambda: build_case(source, settings, earlier))
        plan.check_memory(world, case)
        if resumed:
            restart.adopt(case, resumed)
        origin = None if resumed else restart.find_start(world, case, console.say)
        for line in plan.describe(case, world.size):
            console.say(line)
        _announce(console, resumed, origin)

        from .flow import Flow  # compiles the kernels, which a mistake in the case should not wait for
        from .loop import Loop
        from .recorder import Recorder

        world.on_root(lambda: _claim(folder, mode, case, console))
        flow = Flow(world, case, console.say)
        cleanup.enter_context(flow.solver)
        stop.listen()  # again, in case a library has taken the signals over
        if not resumed:
            flow.begin(origin)
            world.on_root(folder.clear)
        console.open_log(folder.log)
        try:
            recorder = Recorder(flow, folder, resumed)
            cleanup.callback(recorder.close)
            if recorder.missing_rows:
                console.say(
                    f"Warning: series.csv lacks {recorder.missing_rows} of the rows before the checkpoint."
                )
            return Loop(flow, recorder, folder, stop, console).run(time.monotonic() - began)
        except Error as error:
            console.end_progress()
            console.log(f"error: {error}")
            raise


def _inspect(folder: RunFolder, mode: str, case: Case) -> list[Path]:
    """The checkpoints to restart from. A folder that exists is locked before it is looked at."""
    if not folder.path.exists():
        return []
    if (folder.path / ".lock").exists() or not folder.path.is_dir():
        folder.lock()
    found = folder.checkpoint_files()
    if mode == "new" and [path for path in folder.own_files() if path != folder.case]:
        raise CaseError(
            f"{folder.path} already holds results: carry on with --restart, or replace them with --overwrite"
        )
    ran = found or folder.series.exists() or folder.log.exists()
    if not ran and folder.case.exists() and folder.case.read_bytes() != case.toml().encode():
        raise CaseError(
            f"{folder.case} is not a run's, and would be replaced: choose another --output, or rename it"
        )
    if mode == "restart" and not found and folder.status() in ("finished", "stopped"):
        raise CaseError(
            f"{folder.path} holds results but no checkpoint to restart from; --overwrite replaces them"
        )
    return found if mode == "restart" else []


def _claim(folder: RunFolder, mode: str, case: Case, console: Console) -> None:
    if not folder.lock():
        console.say(
            f"Warning: the file system of {folder.path} has no locks, "
            "so nothing keeps a second run out of it."
        )
    _inspect(folder, mode, case)  # another run may have come and gone meanwhile


def _announce(console: Console, resumed: Checkpoint | None, origin: Checkpoint | None) -> None:
    if resumed:
        console.say(
            f"Restarting from {resumed.path}, step {resumed.header['step']}, "
            f"t = {resumed.header['time']:.6g}."
        )
    if origin:
        console.say(
            f"Starting from the velocity of {origin.path}, which was at t = {origin.header['time']:.6g}."
        )
