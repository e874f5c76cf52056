"""The time loop of a run, with its triggers."""

import time
from typing import Any

import numpy as np

from .. import __version__
from ..errors import DivergedError
from ..geometry.topology import place
from ..output.folder import RunFolder
from ..output.series import read_series
from . import statistics, summary
from .console import Console
from .flow import WATCH_EVERY, Flow
from .health import UNRESOLVED
from .recorder import Recorder
from .triggers import StopRequest, due

RESOLUTION_EVERY = 100  # steps


class Loop:
    def __init__(
        self, flow: Flow, recorder: Recorder, folder: RunFolder, stop: StopRequest, console: Console
    ) -> None:
        self._flow, self._recorder, self._folder, self._stop, self._console = (
            flow,
            recorder,
            folder,
            stop,
            console,
        )
        self._world, self._case = flow.world, flow.case
        self._output = flow.case.table["output"]
        self._saved = self._stepped = time.monotonic()
        self._writing = 0.0  # the longest that output has taken
        self._roughness = self._warned = 0.0

    def run(self, setup_seconds: float) -> dict[str, Any]:
        """Step until the end or a reason to stop, and return the summary."""
        flow, console, stepper = self._flow, self._console, self._flow.stepper
        first, solves, began = stepper.steps, flow.solver.solves, time.monotonic()
        console.start_progress(first)
        self._world.meter.reset()
        ending, failure = None, None
        try:
            while stepper.steps < self._case.steps and not ending:
                ending = self._step()
        except DivergedError as error:
            failure = error
        console.end_progress()

        status = "diverged" if failure else "finished" if ending in (None, "steady") else "stopped"
        found = {"status": status, "steps": stepper.steps, "time": stepper.time, "ranks": self._world.size}
        found |= {"solves": flow.solver.solves - solves, "setup_seconds": setup_seconds}
        found |= {"stepping_seconds": time.monotonic() - began, "version": __version__}
        found |= {"boundary_solver": flow.solver.equation.method}
        found |= summary.costs(self._world, stepper.steps - first)
        for line in summary.phase_lines(found):
            console.say(line)
        if failure:
            self._recorder.summary(found)
            raise failure
        self._conclude(found, ending, stepped=stepper.steps > first)
        return found

    def _step(self) -> str | None:
        """One step and its output. Returns why the run should end here, if before its last step."""
        flow, recorder, case, output = self._flow, self._recorder, self._case, self._output
        flow.advance()
        steps = flow.stepper.steps
        with self._world.meter.phase("diagnostics"):
            if recorder.averages:
                recorder.averages.add()
            if steps % RESOLUTION_EVERY == 0:
                self._check_resolution()
        with self._world.meter.phase("output"):
            recorder.row()
            ending, overdue = self._poll()
            if steps % WATCH_EVERY == 0 and flow.acceleration < case.table["time"]["steady_tolerance"]:
                ending = "steady"
            elif steps == case.steps:
                ending = None
            last = bool(ending) or steps == case.steps
            scheduled = due(output["fields_every"], steps, case.step)
            save = last or overdue or due(output["checkpoint_every"], steps, case.step)
            if save or scheduled:
                began = time.monotonic()
                flow.watch()  # a runaway must not be written
                if last or scheduled:
                    recorder.snapshot()
                if save:
                    recorder.checkpoint(extra_snapshot=not scheduled and ending not in (None, "steady"))
                    self._saved = time.monotonic()
                self._stepped = time.monotonic()
                self._writing = max(self._writing, self._stepped - began)
            body = flow.loads.forces[min(1, len(case.walls) - 1)]
            detail = f"force ({body[0]:.5g}, {body[1]:.5g})"
            detail += f"  unresolved {self._roughness:.0e}" if self._roughness else ""
            self._console.progress(steps, case.steps, flow.stepper.time, detail)
        return ending

    def _poll(self) -> tuple[str | None, bool]:
        """Agree on whether any rank has a reason to stop, and on whether the clock calls for a checkpoint."""
        world, now, minutes = self._world, time.monotonic(), self._output["checkpoint_minutes"]
        reserve = 4 * (now - self._stepped) + 2 * self._writing
        self._stepped = now
        reason = self._stop.reason(reserve, lambda: world.rank == 0 and self._folder.take_stop_file())
        overdue = 0 < 60 * minutes < now - self._saved
        flags = world.max(np.array([bool(reason or self._recorder.failure), overdue], np.int8))
        if flags[0]:
            reasons, failures = zip(*world.collect((reason, self._recorder.failure)))
            if failures[0]:
                raise failures[0]
            reason = next(filter(None, reasons))
        return reason, bool(flags[1])

    def _check_resolution(self) -> None:
        self._roughness, where = self._flow.roughness()
        if self._roughness > max(UNRESOLVED, 2 * self._warned):
            self._warned, spacing = self._roughness, self._flow.solver.grid.spacing
            self._console.say(
                f"Warning: the grid does not resolve the flow at t = {self._flow.stepper.time:.6g}: "
                f"{self._roughness:.1e} "
                f"of the velocity is in its shortest waves, most near {place(where)}. "
                f"Reduce grid.spacing from {spacing:g} "
                f"to about {spacing / 1.5:.2g}; or, if that place is an outlet, mark it with `outflow`."
            )

    def _conclude(self, found: dict[str, Any], ending: str | None, stepped: bool) -> None:
        flow, case, output = self._flow, self._case, self._output
        length, speed = output["reference_length"], output["reference_speed"]
        if not stepped:
            flow.watch()
        self._check_resolution()
        names = [wall.name for wall in case.walls[1:] or case.walls]
        found |= self._world.on_root(
            lambda: statistics.force_statistics(read_series(self._folder.series), names, length, speed)
        )
        steady = ending == "steady" or (stepped and bool(flow.acceleration < 1e-5 * speed**2 / length))
        found |= {
            "steady": steady,
            "unresolved": self._roughness,
            "reference_length": length,
            "reference_speed": speed,
        }
        self._recorder.summary(found)
        for line in statistics.closing_lines(found, steady):
            self._console.say(line)
        where = f"at t = {flow.stepper.time:.6g}, step {flow.stepper.steps}"
        if found["status"] == "stopped":
            self._console.say(f"Stopped by {ending} {where}, with a checkpoint. Carry on with --restart.")
        else:
            self._console.say(f"Finished {where}. The results are in {self._folder.path}.")
