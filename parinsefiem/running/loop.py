"""The loop of a batch run: stepping and writing until a reason to stop, and then the summary."""

import contextlib
import time
from typing import Any

import numpy as np

from parinsefiem import __version__
from parinsefiem.base.exceptions import CaseError, ContactError, DivergedError, Error, StoppedError
from parinsefiem.case import failures
from parinsefiem.flow.state import Flow
from parinsefiem.method.solvers.integrals import ENERGIES
from parinsefiem.output import statistics
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.series import PATCHED, read_series
from parinsefiem.planning.plan import Plan

from . import costs
from .closing import closing_lines
from .console import Console
from .driver import Driver
from .features import RunFeature
from .recorder import Recorder
from .triggers import StopRequest

TELL_EVERY = 10.0  # seconds between signs of life in a long step
PATIENCE = 10.0  # seconds that a rank that has failed waits for the others


class Loop:
    def __init__(
        self,
        driver: Driver,
        recorder: Recorder,
        folder: RunFolder,
        stop: StopRequest,
        console: Console,
        estimates: bool,
    ) -> None:
        self._driver = driver
        self._recorder = recorder
        self._world = driver.world
        self._estimates = estimates
        self._folder, self._stop, self._console = folder, stop, console
        self._renewals = driver.renewals
        self._first = driver.flow.steps  # those of earlier runs
        self._saved = self._stepped = time.monotonic()
        self._writing = 0.0  # the longest that output has taken
        self._reason: str | None = None  # to stop, once this rank has one
        self._told = 0.0  # when a long step last gave a sign of life
        driver.halt = self._halt

    @property
    def _plan(self) -> Plan:
        return self._driver.plan

    @property
    def _flow(self) -> Flow:
        return self._driver.flow

    def run(self, setup_seconds: float) -> dict[str, Any]:
        """Step until the end or a reason to stop, and return the summary."""
        driver, console = self._driver, self._console
        first = self._first
        solves = driver.solves
        began = time.monotonic()
        console.start_progress(driver.progress)
        self._world.meter.reset()
        ending, failure, contact = None, None, None
        # A steady run has no step to undo: its data are taken as each level is set up.
        may_hold = self._plan.settings.functions() and driver.is_in_time
        with failures.holding() if may_hold else contextlib.nullcontext():
            try:
                while not driver.finished and not ending:
                    ending = self._step()
                ending = self._after(ending)
                failures.raise_held(self._world)
            except DivergedError as error:
                failure = error
            except ContactError as error:
                if not self._flow.steps:
                    raise
                ending, contact = "contact", error
                if self._flow.steps > first:
                    self._recorder.snapshot()
                    self._recorder.checkpoint()
        console.end_progress()

        status = "diverged" if failure else "finished" if ending in (None, "steady") else "stopped"
        status = "contact" if contact else status
        flow, solver = self._flow, self._flow.solver
        summary = {"status": status, "steps": flow.steps, "time": flow.time, "ranks": self._world.size}
        again = self._world.meter.seconds["set-up"]  # for other levels, or a shorter step
        summary |= {"solves": driver.solves - solves, "setup_seconds": setup_seconds + again}
        summary |= {"stepping_seconds": time.monotonic() - began - again, "version": __version__}
        summary |= {"boundary_solver": solver.layers.method, "grid_points": solver.grid.nx * solver.grid.ny}
        summary |= costs.costs(self._world, flow.steps - first)
        for line in costs.phase_lines(summary):
            console.say(line)
        if failure:
            failure = driver.explained(failure, summary, self._folder.path)
            self._recorder.summary(summary)
            raise failure
        self._conclude(summary, ending)
        if contact:
            raise ContactError(
                f"{contact} The run up to t = {flow.time:.6g} is in {self._folder.path}, with a checkpoint."
            )
        return summary

    def _advance(self) -> None:
        """Take the driver's step. If that fails, write a checkpoint of the last good one."""
        driver = self._driver
        before = self._flow.steps, driver.renewals
        try:
            driver.advance()
            return
        except Exception as error:
            if not self._world.all_arrive(PATIENCE):  # it struck some ranks only, so the job must abort
                if isinstance(error, Error):
                    raise RuntimeError("the other ranks did not fail with this one") from error
                raise
            failure = failures.first_held(self._world) or error
        is_undone = hasattr(driver, "flow") and (self._flow.steps, driver.renewals) == before
        if is_undone and not isinstance(failure, ContactError) and self._keep_last_step(failure):
            kept = f"The run up to t = {self._flow.time:.6g} is in {self._folder.path}, with a checkpoint."
            if type(failure) in (Error, CaseError, DivergedError, StoppedError):
                failure.args = (f"{str(failure).rstrip('.')}. {kept}",)
            else:
                failure.add_note(kept)
        raise failure

    def _keep_last_step(self, failure: Exception) -> bool:
        """Write a checkpoint and a summary, after a failure. Returns whether the state was fit for that."""
        flow = self._flow
        try:
            if not flow.steps or (flow.steps > self._first and not self._driver.is_sound()):
                return False
            if flow.steps > self._first:
                self._recorder.checkpoint()
            status = "stopped" if isinstance(failure, StoppedError) else "failed"
            summary = {"status": status, "steps": flow.steps, "time": flow.time, "ranks": self._world.size}
            self._recorder.summary(summary | {"version": __version__})
        except Error:  # the first failure is the one to report
            return False
        return True

    def _step(self) -> str | None:
        """Take one step, and write its output. Returns why the run should end here, if before its last."""
        driver, recorder = self._driver, self._recorder
        self._told = time.monotonic()
        if driver.repeats_step:
            recorder.drop_row()
        try:
            self._advance()
        except DivergedError:
            if not driver.is_in_time:  # its best state may still be of use
                self._renewed()
                recorder.row()
                recorder.snapshot()
                recorder.checkpoint(extra_snapshot=True)
            raise
        if is_renewed := self._renewed():
            self._console.start_progress(driver.progress - 1)
        if is_renewed or not driver.is_in_time:  # such a step says nothing of the time that the next takes
            self._stepped = time.monotonic()
        with self._world.meter.phase("diagnostics"):
            ending = driver.inspect()
            if driver.wants_energy(bool(ending) or driver.finished):
                recorder.energy()
        with self._world.meter.phase("output"):
            ending = self._write(ending, is_renewed)
        if self._renewals == driver.renewals:  # or else the flow has gone back
            driver.show_progress(self._console)
        return ending

    def _write(self, ending: str | None, is_renewed: bool) -> str | None:
        """Write a step's row, and any snapshot and checkpoint that are due. Returns why the run should end.

        The `ending` is one that the flow itself calls for.
        """
        driver, recorder = self._driver, self._recorder
        recorder.row()
        reason, overdue = self._poll()
        ending = ending or (None if driver.finished else reason)
        last = bool(ending) or driver.finished
        scheduled = driver.is_due(self._plan.settings.output.fields_every)
        save = last or overdue or driver.wants_checkpoint(is_renewed)
        if save or scheduled:
            began = time.monotonic()
            if not driver.is_sound():
                return None
            if last or scheduled:
                recorder.snapshot()
            if save:
                recorder.checkpoint(extra_snapshot=not scheduled and ending not in (None, "steady"))
                self._saved = time.monotonic()
            self._stepped = time.monotonic()
            self._writing = max(self._writing, self._stepped - began)
        return ending

    def _after(self, ending: str | None) -> str | None:
        """Do any work after the last step, and return why the run ends."""
        driver = self._driver
        self._stepped = time.monotonic()
        if not (driver.is_in_time or self._world.on_root(self._folder.snapshot(self._flow.steps).exists)):
            self._recorder.snapshot()  # a restart asked for less, and took no step
        self._world.overdue_signal = None  # the results are at hand, and are worth the wait
        if self._estimates and not driver.measure_errors():
            return ending or self._poll()[0]
        return ending

    def _halt(self) -> bool:
        """Return whether to cut a long step short. Not collective."""
        now = time.monotonic()
        if (
            self._driver.last_set_up[1] < self._stepped
        ):  # a set-up says nothing of the time that a solve takes
            self._own_reason(20 * (now - self._stepped) + 2 * self._writing)
        if now - self._told > TELL_EVERY:
            self._told = now
            self._console.say(f"  … {self._driver.solves} solves")
        self._stepped = now
        return bool(self._reason)

    def _renewed(self) -> bool:
        """Return whether the last step was a new flow's first. The files then follow it."""
        renewed = self._renewals != self._driver.renewals
        self._renewals = self._driver.renewals
        if renewed:
            self._recorder.renew(self._flow.steps - 1)
        return renewed

    def _own_reason(self, reserve: float) -> str | None:
        self._reason = self._reason or self._stop.reason(
            reserve, lambda: self._world.rank == 0 and self._folder.take_stop_file()
        )
        return self._reason

    def _poll(self) -> tuple[str | None, bool]:
        """Agree on whether any rank has a reason to stop, and on whether the clock calls for a checkpoint."""
        world = self._world
        now = time.monotonic()
        minutes = self._plan.settings.output.checkpoint_minutes
        reason = self._own_reason(4 * (now - self._stepped) + 2 * self._writing + self._driver.seconds_ahead)
        self._stepped = now
        overdue = 0 < 60 * minutes < now - self._saved
        flags = world.max(np.array([bool(reason or self._recorder.failure), overdue], np.int8))
        if flags[0]:
            reasons, failures = zip(*world.collect((reason, self._recorder.failure)))
            if failures[0]:
                raise failures[0]
            reason = next(filter(None, reasons))
        return reason, bool(flags[1])

    def _conclude(self, summary: dict[str, Any], ending: str | None) -> None:
        flow, plan, output = self._flow, self._plan, self._plan.settings.output
        resolution = self._driver.last_look()
        names = [plan.problem.names[k] for k in plan.problem.leading]
        scales = output.reference_length, output.reference_speed, output.reference_angle or 0
        summary |= dict(zip(("reference_length", "reference_speed", "reference_angle"), scales))
        summary["reference_area"] = plan.reference_area
        series = self._world.together(
            lambda: read_series(self._folder.series) if self._world.rank == 0 else {}
        )
        summary |= self._world.on_root(
            lambda: statistics.force_statistics(series, names, *scales, plan.reference_force)
        )
        for feature in plan.problem.using(RunFeature):
            summary |= feature.summary(plan, flow, series, summary)
        summary |= {"unresolved": resolution.unresolved, "force_mismatch": resolution.mismatch}
        summary["inflow"] = flow.inflow()
        summary |= {
            name: None if np.isnan(value) else value for name, value in zip(ENERGIES, flow.energies())
        }
        patches = zip(plan.problem.named_patches, flow.patches().tolist())
        summary["patches"] = {patch.name: dict(zip(PATCHED, values)) for (_, patch), values in patches}
        summary |= zip(plan.problem.kind.columns, flow.through)
        summary |= plan.problem.kind.summary()
        summary |= self._driver.summary(ending)
        self._recorder.summary(summary)
        if self._world.rank == 0:
            for line in closing_lines(summary, plan, flow) + self._driver.remarks(summary, self._folder.path):
                self._console.say(line)
        where = self._driver.place()
        if summary["status"] == "stopped":
            self._console.say(f"Stopped by {ending} {where}, with a checkpoint. Carry on with --restart.")
        elif summary["status"] == "finished":
            self._console.say(f"Finished {where}. The results are in {self._folder.path}.")
