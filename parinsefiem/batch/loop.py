"""The time loop of a run, with its triggers."""

import time
from typing import Any

import numpy as np

from .. import __version__, statistics
from ..errors import DivergedError
from ..output.folder import RunFolder
from ..output.series import PATCHED, read_series
from ..physics.flow import Flow
from ..physics.health import WATCH_EVERY
from ..planning.plan import Plan
from . import summary
from .console import Console
from .doubts import Doubts
from .recorder import Recorder
from .triggers import StopRequest, due

DOUBT_EVERY = 100  # steps: a look costs about as much as one


class Loop:
    def __init__(
        self,
        plan: Plan,
        flow: Flow,
        recorder: Recorder,
        folder: RunFolder,
        stop: StopRequest,
        console: Console,
    ) -> None:
        self._plan, self._flow, self._recorder = plan, flow, recorder
        self._folder, self._stop, self._console = folder, stop, console
        self._world, self._output = flow.solver.world, plan.settings.output
        self._doubts = Doubts(plan, flow, console.say)
        self._saved = self._stepped = time.monotonic()
        self._writing = 0.0  # the longest that output has taken

    def run(self, setup_seconds: float) -> dict[str, Any]:
        """Step until the end or a reason to stop, and return the summary."""
        flow, console, stepper = self._flow, self._console, self._flow.stepper
        first, solves, began = stepper.steps, flow.solver.solves, time.monotonic()
        console.start_progress(first)
        self._world.meter.reset()
        ending, failure = None, None
        try:
            while not self._finished() and not ending:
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
            failure = self._failure(failure, found)
            self._recorder.summary(found)
            raise failure
        self._conclude(found, ending)
        return found

    def _finished(self) -> bool:
        return self._flow.stepper.steps >= self._plan.steps

    def _failure(self, error: DivergedError, found: dict[str, Any]) -> DivergedError:
        """With advice. It may add to the summary."""
        return DivergedError(f"{error} {self._plan.divergence_advice()}")

    def _state(self, ending: str | None) -> dict[str, Any]:
        """What the summary says of the flow's steadiness."""
        return {"steady": ending == "steady" or bool(self._steady(self._plan.steady_acceleration))}

    def _place(self) -> str:
        return f"at t = {self._flow.stepper.time:.6g}, step {self._flow.stepper.steps}"

    def _own_reason(self, reserve: float) -> str | None:
        return self._stop.reason(reserve, lambda: self._world.rank == 0 and self._folder.take_stop_file())

    def _step(self) -> str | None:
        """One step and its output. Returns why the run should end here, if before its last step."""
        flow, recorder, plan, output = self._flow, self._recorder, self._plan, self._output
        flow.advance()
        steps = flow.stepper.steps
        with self._world.meter.phase("diagnostics"):
            if recorder.averages:
                recorder.averages.add()
            if steps % DOUBT_EVERY == 0:
                self._doubts.look()
        with self._world.meter.phase("output"):
            recorder.row()
            ending, overdue = self._poll()
            if steps % WATCH_EVERY == 0 and self._steady(plan.settings.time.steady_tolerance):
                ending = "steady"
            elif steps == plan.steps:
                ending = None
            last = bool(ending) or steps == plan.steps
            scheduled = due(output.fields_every or 0, steps, plan.march.step)
            save = last or overdue or due(output.checkpoint_every, steps, plan.march.step)
            if save or scheduled:
                began = time.monotonic()
                flow.health.look()  # a runaway must not be written
                if last or scheduled:
                    recorder.snapshot()
                if save:
                    recorder.checkpoint(extra_snapshot=not scheduled and ending not in (None, "steady"))
                    self._saved = time.monotonic()
                self._stepped = time.monotonic()
                self._writing = max(self._writing, self._stepped - began)
            body = flow.forces()[plan.problem.leading[0]]
            detail = f"force ({body[0]:.5g}, {body[1]:.5g})"
            detail += f"  unresolved {self._doubts.unresolved:.0e}" if self._doubts.unresolved else ""
            self._console.progress(steps, plan.steps, flow.stepper.time, detail)
        return ending

    def _poll(self, known: str | None = None) -> tuple[str | None, bool]:
        """Agree on whether any rank has a reason to stop, and on whether the clock calls for a checkpoint."""
        world, now, minutes = self._world, time.monotonic(), self._output.checkpoint_minutes
        reserve = 4 * (now - self._stepped) + 2 * self._writing
        self._stepped = now
        reason = known or self._own_reason(reserve)
        overdue = 0 < 60 * minutes < now - self._saved
        flags = world.max(np.array([bool(reason or self._recorder.failure), overdue], np.int8))
        if flags[0]:
            reasons, failures = zip(*world.collect((reason, self._recorder.failure)))
            if failures[0]:
                raise failures[0]
            reason = next(filter(None, reasons))
        return reason, bool(flags[1])

    def _steady(self, acceleration: float) -> bool:
        """Whether the flow changes by less than this, and its data will not change again."""
        return self._flow.health.acceleration < acceleration and self._flow.stepper.time >= self._plan.settled

    def _conclude(self, found: dict[str, Any], ending: str | None) -> None:
        flow, plan, output = self._flow, self._plan, self._output
        self._doubts.look(last=True)
        names = [plan.problem.names[k] for k in plan.problem.leading]
        scales = output.reference_length, output.reference_speed, output.reference_angle or 0
        found |= dict(zip(("reference_length", "reference_speed", "reference_angle"), scales))
        found |= self._world.on_root(
            lambda: statistics.force_statistics(
                read_series(self._folder.series), names, *scales, plan.problem.density
            )
        )
        found |= self._state(ending)
        found |= {"unresolved": self._doubts.unresolved, "force_mismatch": self._doubts.mismatch}
        found["inflow"] = flow.inflow()
        patches = zip(plan.problem.named_patches, flow.patches().tolist())
        found["patches"] = {patch.name: dict(zip(PATCHED, values)) for (_, patch), values in patches}
        self._recorder.summary(found)
        for line in summary.closing_lines(found):
            self._console.say(line)
        where = self._place()
        if found["status"] == "stopped":
            self._console.say(f"Stopped by {ending} {where}, with a checkpoint. Carry on with --restart.")
        else:
            self._console.say(f"Finished {where}. The results are in {self._folder.path}.")
