"""The runs that a finished one is compared with. They resume if they are stopped."""

import hashlib
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from parinsefiem import __version__
from parinsefiem.accuracy import variants
from parinsefiem.accuracy.outcome import Outcome, last_values
from parinsefiem.base.exceptions import CaseError, DivergedError, StoppedError
from parinsefiem.case.settings import Settings
from parinsefiem.method.stepping.tables import factor, level_of
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.results import Results
from parinsefiem.parallel.world import World
from parinsefiem.planning.choice import make_plan
from parinsefiem.planning.plan import MarchPlan, Plan

from .console import Console, clock
from .driver import Schedule
from .job import run_case
from .triggers import StopRequest

CYCLES = 6, 12, 24, 48  # that a periodic flow is followed for, until it is periodic again
SETTLING = 1 / 3  # of the run: a flow that has settled is followed for so long
FEWEST_STEPS = 200  # or for so many steps
PURPOSES = {
    "same": "the same settings",
    "coarser": "a coarser grid",
    "gentler": "a gentler grading",
    "shorter": "half the step",
    "finer": "a finer grid",
}


@dataclass
class Reruns:
    world: World
    run: Results
    plan: Plan
    outcome: Outcome
    folder: Path
    stop: StopRequest
    console: Console

    def all(self) -> dict[str, Outcome | str]:
        """Return, for each purpose, the rerun's outcome: what each found, or why it found nothing.

        The cheapest come first.
        """
        base, outcome = self._base(), self.outcome
        shorter = base if outcome.kind == "steady" else base.having("time", step=base.time.step / 2)
        # Run again from the start, the same settings would give the same numbers.
        differs = outcome.summary["version"] != __version__ or outcome.summary.get("step_halved_at")
        wanted = {
            "coarser": variants.in_space(base, -1),
            "same": base if differs or outcome.kind in ("periodic", "settled") else None,
            "gentler": variants.in_grading(base, 1) if base.grid.growth else None,
            "shorter": None if outcome.kind == "steady" else shorter,
            "finer": variants.in_space(shorter, 1),  # on which the whole step may be unstable
        }
        return {purpose: self._one(purpose, settings) for purpose, settings in wanted.items() if settings}

    def _base(self) -> Settings:
        outcome, now = self.outcome, self.outcome.summary["time"]
        silent = {"fields_every": 0, "energy_every": 0, "checkpoint_every": 0, "average_from": "never"}
        whole = self.plan.settings.having("output", **silent).having("time", steady_tolerance=0)
        onward = whole.having("flow", start_from=str(self.run.path.absolute()), push=False)
        if outcome.kind == "steady":
            return onward
        whole = whole.having("time", end=now)
        if (
            outcome.kind == "transient" or self.plan.problem.effects.moving
        ):  # a new run takes no body's state over
            return whole
        span = CYCLES[0] * (outcome.period or 0) or max(
            SETTLING * whole.time.duration, FEWEST_STEPS * whole.time.step
        )
        onward = onward.having("time", start=now, end=now + span)
        if (
            isinstance(self.plan, MarchPlan) and self.plan.is_adaptive
        ):  # with the shortest step of the last cycle
            times = outcome.series["t"]
            last = np.diff(times[max(np.searchsorted(times, now - (outcome.period or 0)) - 1, 0) :]).min()
            step = whole.time.step * factor(level_of(last / whole.time.step))
            onward = onward.having("time", step=step, adaptive=False)
        try:
            make_plan(self.world, onward)
        except CaseError:  # the data may end with the run
            return whole
        return onward

    def _schedule(self) -> Schedule:
        """A run again from the start changes its step when this one did, so that only its length differs."""
        changes = self.outcome.summary.get("step_changes", [])
        step = self.plan.settings.time.step
        return [(when, level_of(length / step)) for when, length in changes]

    def _one(self, purpose: str, settings: Settings) -> Outcome | str:
        began = time.monotonic()
        start = settings.time.start
        mark = hashlib.sha256(f"{settings.toml()}{self.outcome.summary['steps']}".encode()).hexdigest()[:8]
        folder = self.folder / f"{purpose}-{mark}"
        self.console.say(f"Running with {PURPOSES[purpose]}. Its log is in {folder}.")
        onward = self.outcome.period and start == self.outcome.summary["time"]
        try:
            for end in (
                [start + n * (self.outcome.period or 0) for n in CYCLES] if onward else [settings.time.end]
            ):
                outcome = self._finished(settings.having("time", end=end), folder)
                if outcome.kind in ("periodic", "settled"):
                    break
        except DivergedError:
            return f"with {PURPOSES[purpose]}, " + (
                "no steady flow was found" if settings.time.steady else "the flow diverged"
            )
        except CaseError as error:
            if purpose != "coarser":
                raise
            return str(error)
        self.console.say(f"  That took {clock(time.monotonic() - began)}.")
        if self.outcome.period and not outcome.period:
            return f"with {PURPOSES[purpose]}, the flow is not periodic"
        return (
            outcome
            if self.outcome.period
            else replace(outcome, values=last_values(outcome.series, outcome.summary))
        )

    def _finished(self, settings: Settings, folder: Path) -> Outcome:
        def done() -> bool:
            if RunFolder(folder).status() != "finished":
                return False
            return settings.time.steady or Results(folder).case()["time"]["end"] >= settings.time.stop

        if not self.world.on_root(done):
            quiet = Console(self.world.rank == 0, quiet=True)
            summary = run_case(
                self.world, settings, folder, "restart", self.stop, quiet, False, self._schedule()
            )
            if summary["status"] == "stopped":
                raise StoppedError("the verification was stopped: the same command carries on with it")
        return self.world.on_root(lambda: Outcome.of(Results(folder), self.plan))
