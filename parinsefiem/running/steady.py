"""A steady flow on finer and finer levels, each started from the last, until its error meets the accuracy.

From one level to the next the spacing falls by √2 and the aim by 4, and with it the corners' panels and the
tolerance. The first levels are coarser than the accuracy calls for, and only serve to measure the error.
With the Stokes kernel the first two may already show that it is met.
A grid that the user gave has one level, which is compared with coarser ones afterwards.
"""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parinsefiem.accuracy import variants
from parinsefiem.accuracy.columns import ENERGY, PERMEABILITY, has_results, values_of
from parinsefiem.accuracy.error_scales import balances
from parinsefiem.accuracy.estimates import (
    LEVELS,
    RESIDUAL,
    Estimate,
    Reading,
    error_of_pair,
    estimated,
    fewest_levels,
)
from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError, DivergedError
from parinsefiem.case.settings import Settings
from parinsefiem.flow.loads.resolution import Resolution
from parinsefiem.flow.steady.flow import SteadyFlow
from parinsefiem.flow.transfer import StoredVelocity
from parinsefiem.parallel.state import State
from parinsefiem.planning.choice import make_plan
from parinsefiem.planning.forecast import steady_forecast
from parinsefiem.planning.grading import needed_stretches
from parinsefiem.planning.plan import Plan
from parinsefiem.planning.request import Level
from parinsefiem.planning.scales import Scales
from parinsefiem.planning.set_up import Kept, kept_for, permeability_of, steady_flow

from .console import Console
from .driver import Driver, StateReader
from .features import RunFeature
from .levels import Refinement, is_coarse
from .steady_words import error_remarks, fixed_by, level_line, steady_preview, steady_summary, step_line
from .triggers import GRACE

PATIENCE = 30  # of Newton's steps, on a level that only serves the estimate
SLOWER = 3  # the most that a level's set-up takes of the last one's


class GridSequence(Driver[Plan, SteadyFlow]):
    """`advance` is one of Newton's steps. Each, on every level, is a row of the series."""

    is_in_time = False
    preview = staticmethod(steady_preview)
    forecast = staticmethod(steady_forecast)
    _stated: Estimate | None = None  # for the summary
    _asked: Plan | None = None
    _origin: StoredVelocity | None = None
    _next: Plan | None = None  # the level to go on to, once this one has converged
    _estimate: Estimate | None = None

    @property
    def finished(self) -> bool:
        return self.flow.converged and not self._next

    @cached_property
    def permeability(self) -> Array | None:
        """That of the present level."""
        return permeability_of(self.world, self.plan, self.flow)

    @property
    def _refines(self) -> bool:
        return not (self.given.grid.spacing and (self.plan.uses_grid or self.given.solver.tolerance))

    @property
    def _is_coarse(self) -> bool:
        return is_coarse(self.plan, self.given.solver.accuracy)

    def _planned(self, levels: int) -> Plan:
        """Return the plan so many levels above the present one."""
        aim = self.plan.aim / 4**levels
        if self._asked and self._asked.aim == aim and not self._refinement.needed:
            return self._asked
        solved = self.flow if levels > 0 and self.flow.converged else None
        return self._refinement.level(self.world, self.given, self.plan, aim, solved)

    def begin(self, origin: StoredVelocity | None) -> None:
        asked = self._asked = self.plan
        self._refinement = Refinement(asked.aim, asked.settings.grid.spacing)
        self._origin = origin
        is_chosen = asked.settings.grid.stretches and not self.given.grid.stretches
        if is_chosen and self._refines and asked.uses_grid and asked.problem.kind.is_bounded:
            given = asked.problem, asked.scales, asked.settings
            self._refinement.needed = self.world.on_root(lambda: needed_stretches(*given))
        for levels in range(1 - LEVELS, 0) if self._refines else []:
            try:
                return self._start(self._planned(levels))
            except CaseError:  # so coarse a level may not hold the geometry
                self.plan = asked
        self._start(asked)

    def _set_up(self, plan: Plan) -> None:
        """The new flow counts on from the old one's steps. It keeps what serves of its boundary solver."""
        kept, steps, model_points = None, 0, 0
        if hasattr(self, "flow"):
            steps, model_points = self.flow.steps, self.flow.model_points
            kept = kept_for(plan, self.plan, self.flow.solver.layers)
        elif self._asked and self._asked.surveyed:
            kept = kept_for(plan, self._asked, self._asked.surveyed.pop())
        self._discard_flow()
        self.plan = plan
        vars(self).pop("permeability", None)
        self.flow = self._flow_of(plan, self._say, model_points, kept)
        self.flow.steps_taken = steps

    def _flow_of(
        self,
        plan: Plan,
        say: Callable[[str], None],
        model_points: int,
        kept: Kept = None,
    ) -> SteadyFlow:
        began = time.monotonic()
        flow = steady_flow(self.world, plan, say, kept)
        flow.direct(lambda: self.halt(), model_points)
        self.last_set_up = began, time.monotonic()
        return flow

    def _start(self, plan: Plan) -> None:
        self._next = self._estimate = None
        if self._refines:
            self._say(level_line(plan))
        self._set_up(plan)
        self._refinement.began = self.flow.steps
        self.flow.begin(self._origin and self._origin.seen_from(plan.problem.domain.origin))

    def advance(self, loads: bool = True) -> None:
        if self._next:
            if self.flow.converged and self.plan.uses_grid:
                self._origin = StoredVelocity.of(self.flow)
            if self._next.solver != self.plan.solver:  # a restart asks for so much that inertia counts
                self._refinement.readings = []
            self._start(self._next)
        converged, refinement = self.flow.converged, self._refinement
        try:
            self.flow.advance()
            is_slow = self.flow.steps - refinement.began >= PATIENCE
            failed = self._is_coarse and is_slow and not self.flow.is_cut_short
        except DivergedError:
            if not (self._is_coarse or self._can_go_back()):
                raise
            failed = True
        if self.flow.converged and not converged:
            earlier = [known for known in refinement.readings if known.aim > 1.001 * self.plan.aim]
            refinement.readings = [*earlier, self._reading(self.plan, self.flow)]
            self._choose_next()
        elif failed and not converged:
            self._say("No steady flow was found on this level.")
            if self._is_coarse:
                refinement.readings = []
                self._next = self._planned(1)
            else:
                refinement.limit = "no steady flow was found on a finer level"
                self._next = self._planned(-1)

    def _can_go_back(self) -> bool:
        known = self._refinement.readings
        return bool(known) and self.plan.aim < known[-1].aim <= 1.001 * self.given.solver.accuracy

    def _reading(self, plan: Plan, flow: SteadyFlow) -> Reading:
        values = values_of(plan, flow)
        imbalances = balances(plan, flow, values)
        # Without a grid the energy is dear, and is worked out only if there is nothing else to judge.
        if plan.uses_grid or not has_results(plan):
            values[ENERGY] = np.nan_to_num(flow.energies()[0]).item()
        tensor = self.permeability if flow is self.flow else permeability_of(self.world, plan, flow)
        if tensor is not None:
            values |= zip(PERMEABILITY, tensor.ravel().tolist())
        return self.world.decide(Reading(plan.aim, flow.leftover / RESIDUAL, values, imbalances))

    def _choose_next(self) -> None:
        refinement, accuracy = self._refinement, self.given.solver.accuracy
        if not self._refines or refinement.limit or not refinement.goes_on(self.plan, accuracy):
            return
        try:
            plan = self._planned(1)
            self._next = plan if refinement.has_room(self.world, plan, accuracy) else None
        except CaseError as error:
            if self._is_coarse:
                raise
            refinement.limit = f"a finer level is refused ({str(error).partition('. ')[0]})"

    def estimate(self) -> Estimate:
        """Return the errors of the present values.

        It may solve on other levels, and is incomplete if that is halted.
        """
        if not self._estimate:
            now = self._reading(self.plan, self.flow)
            known = self._refinement.readings
            if self.finished and len(known) < (fewest_levels(self.plan) if self._refines else LEVELS):
                known = self._compared(now)
            reason = self._refinement.limit if self._refines else fixed_by(self.plan)
            estimate = replace(estimated(self.plan, known, now), reason=reason)
            if self.finished and self._refines:
                estimate = self._with_given(estimate, now)
            if not self.finished or any(self.world.collect(self.halt())):
                return estimate
            self._estimate = estimate
        return self._estimate

    def _compared(self, now: Reading) -> list[Reading]:
        """Return the present reading with two coarser levels, or finer ones where those fail."""
        compared = [now]
        for direction in (-1, 1):
            for levels in range(direction, direction * LEVELS, direction):
                settings = variants.shifted(self.plan.settings, levels)
                if len(compared) == LEVELS or not (other := self._aside(settings, now.aim / 4**levels)):
                    break
                compared.append(other)
        return sorted(compared, key=lambda reading: -reading.aim)

    def _with_given(self, estimate: Estimate, now: Reading) -> Estimate:
        """The levels cannot show the error of what the user fixed, so that is refined once, aside."""
        settings, keys = variants.given_refined(self.given, self.plan)
        if not (keys and estimate.sources):
            return estimate
        if not (other := self._aside(settings, now.aim)):
            return replace(estimate, sources={})
        change = np.array([other.values[name] - value for name, value in now.values.items()])
        sources = estimate.sources | {"given": error_of_pair(estimate.error_scales, change)}
        return replace(estimate, sources=sources, reason=estimate.reason or f"{keys[0]} is given")

    def _aside(self, settings: Settings, aim: float) -> Reading | None:
        """Solve another level, from the present flow, which stays as it is. None if it fails."""
        if any(self.world.collect(self.halt())):
            return None
        size = (
            f"spacing {settings.grid.spacing:.4g}"
            if self.plan.uses_grid
            else f"tolerance {settings.solver.tolerance:g}"
        )
        self._say(f"Comparing with a level of {size}, for the errors")
        try:
            plan = make_plan(self.world, settings, level=Level(aim, settings.grid.spacing, self.plan.scales))
            flow = self._flow_of(plan, lambda _: None, self.flow.model_points)
        except CaseError:
            return None
        reading = None
        flow.begin(
            StoredVelocity.of(self.flow).seen_from(plan.problem.domain.origin) if plan.uses_grid else None
        )
        with contextlib.suppress(DivergedError):
            while not (reading or flow.steps == PATIENCE or any(self.world.collect(self.halt()))):
                flow.advance()
                reading = self._reading(plan, flow) if flow.converged else None
        self._solves += flow.solver.solves
        flow.solver.close()
        return reading

    def save(self, state: State) -> None:
        super().save(state)
        state.notes["step_length"] = self.plan.substep
        state.notes["ladder"] = asdict(self._refinement) | {
            "aim": self.plan.aim,
            "scales": self.plan.scales.notes(),
        }
        state.notes["level_failed"] = bool(self._next) and not self.flow.converged

    def resume(self, notes: Mapping[str, Any], read: StateReader) -> None:
        aim = notes["ladder"]["aim"] if self._refines else self.plan.aim
        self._set_up(replace(self.plan, aim=aim, scales=Scales.noted(notes["ladder"]["scales"])))
        self._load(self.world.together(lambda: read(self.flow.solver)))

    def _load(self, state: State) -> None:
        notes = state.notes["ladder"]
        probes = [list(probe) for probe in self.given.output.probes]
        self.flow.load(state)
        # With other probes the earlier levels lack values, and are solved again when they are needed.
        known = notes["readings"] if probes == state.notes["case"]["output"]["probes"] else []
        names = values_of(self.plan, self.flow).keys()  # release 1.2.0 had fewer
        known = known if all(names <= entry["values"].keys() for entry in known) else []
        self._refinement = Refinement(
            notes["asked"],
            notes["spacing"],
            [Reading(**entry) for entry in known],
            notes["began"],
            needed=notes.get("needed"),
        )
        # Release 1.1.0, whose levels have no balances, had other data on the fillets at an opening.
        if not all("imbalances" in entry for entry in notes["readings"]) and not self.flow.still_holds():
            self._refinement.readings = []
        elif self.flow.converged:
            self._refinement.readings = self._refinement.readings or self._compared(
                self._reading(self.plan, self.flow)
            )
            self._choose_next()
        elif state.notes["level_failed"]:
            self._refinement.limit = notes["limit"]
            self._next = self._planned(-1 if notes["limit"] else 1)

    def time_after(self, steps: int) -> float:
        return self.plan.start

    # In a batch run.

    @property
    def repeats_step(self) -> bool:
        return self.flow.is_cut_short

    @property
    def seconds_ahead(self) -> float:
        began, ended = self.last_set_up
        return SLOWER * (ended - began) if self._next else 0.0

    def wants_checkpoint(self, is_renewed: bool) -> bool:
        """The next level's set-up leaves no flow to save, if a Python function fails or a signal stops it."""
        if not self._next:
            return False
        return bool(self.plan.settings.functions()) or self.world.decide(self.seconds_ahead > GRACE)

    def show_progress(self, console: Console) -> None:
        console.say(step_line(self.plan, self.flow, self.solves))

    def measure_errors(self) -> bool:
        self._stated = self.estimate()
        return self._stated.reached < math.inf

    def last_look(self) -> Resolution:
        for feature in self.plan.problem.using(RunFeature) if self.finished else ():
            for concern in feature.concerns(self.plan, self.flow, is_last=True):
                self._say(f"Warning: {concern.text}")
        return super().last_look()

    def explained(self, error: DivergedError, summary: dict[str, Any], folder: Path) -> DivergedError:
        summary |= self.summary(None)
        return DivergedError(
            f"{error} It is in {folder}. The flow may have no steady state: march it without "
            "time.steady. Or try a smaller solver.accuracy, or flow.start_from a flow nearby."
        )

    def summary(self, ending: str | None) -> dict[str, Any]:
        return steady_summary(
            self.plan, self.flow, self._stated, self.permeability if self.flow.converged else None
        )

    def remarks(self, summary: Mapping[str, Any], folder: Path) -> list[str]:
        return error_remarks(self.plan, self._stated, summary) if self._stated else []

    def place(self) -> str:
        steps = self.flow.steps
        return f"after {steps} of Newton's steps" if self.plan.uses_newton else f"after {steps} step(s)"
