"""What the drivers of a march share: its end, its averages, a change of step, and its looks at the flow."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from parinsefiem.accuracy.columns import headline
from parinsefiem.base.exceptions import DivergedError
from parinsefiem.case.failures import raise_held
from parinsefiem.flow.loads.resolution import Resolution
from parinsefiem.flow.unsteady.averages import Averages
from parinsefiem.flow.unsteady.flow import MarchedFlow
from parinsefiem.flow.unsteady.health import WATCH_EVERY
from parinsefiem.method.stepping.implicit import ImplicitStepper
from parinsefiem.parallel.state import State
from parinsefiem.planning.forecast import Forecast, march_forecast
from parinsefiem.planning.plan import STEADY, MarchPlan
from parinsefiem.planning.set_up import marched_flow

from .accuracy_warnings import AccuracyWarnings
from .console import Console
from .driver import Driver, StateReader
from .march_words import divergence_advice, march_preview, push_advice, step_remarks
from .triggers import due

CHECK_EVERY = 100  # steps: a look costs about as much as one


class Marcher(Driver[MarchPlan, MarchedFlow]):
    preview = staticmethod(march_preview)

    @staticmethod
    def forecast(plan: MarchPlan, ranks: int, refines: bool) -> Forecast:
        return march_forecast(plan, ranks)

    @property
    def finished(self) -> bool:
        return self.flow.steps >= self.plan.steps

    @property
    def next_step(self) -> float:
        return self.plan.march.step

    def _set_up(self, plan: MarchPlan) -> None:
        self._discard_flow()
        self.plan = plan
        self.flow = marched_flow(self.world, plan, self._say)
        start = plan.settings.output.average_from
        self.averages = None if isinstance(start, str) else Averages(self.flow, start)

    def _try_step(self) -> None:
        """Do `MarchedFlow.try_step`. If that fails, the flow is as it was."""
        flow, undo = self.flow, self.flow.undo()
        try:
            flow.try_step()
            if not (flow.march.scheme.implicit or flow.problem.force.steady):
                flow.equations.force.series(flow.time)  # so far only the loads need it at this time
            raise_held(self.world)
        except Exception:
            undo.restore()
            raise

    def _with_step(self, steps: int, power: float) -> MarchPlan:
        """Return the plan with its step so many levels higher after so many steps, and the present panels."""
        space = self.flow.space.with_fixed_panels()
        return replace(self.plan.with_march(self.plan.march.changed(steps, power)), space=space)

    def _add_to_averages(self) -> None:
        if self.averages:
            with self.world.meter.phase("diagnostics"):
                self.averages.add()

    def _with_advice(self, error: DivergedError) -> DivergedError:
        return DivergedError(f"{error} {divergence_advice(self.plan)}")

    def save(self, state: State) -> None:
        super().save(state)
        march, push = self.plan.march, self.plan.push
        state.notes |= {
            "step_changes": march.changes,
            "step_scales": [march.speed, march.inertia, march.carried],
        }
        state.notes["push"] = push and asdict(push)
        if self.averages:
            self.averages.save(state)

    def resume(self, notes: Mapping[str, Any], read: StateReader) -> None:
        self._set_up(self.plan)
        self._load(self.world.together(lambda: read(self.flow.solver)))

    def _load(self, state: State) -> None:
        self.flow.load(state)
        if self.averages:
            self.averages.load(state)

    def time_after(self, steps: int) -> float:
        return self.plan.march.time(steps)

    # In a batch run.

    @cached_property
    def _warnings(self) -> AccuracyWarnings:
        return AccuracyWarnings(self.plan, self._say)

    def _is_steady(self, acceleration: float) -> bool:
        """Return whether the flow changes by less than this, and no data and no push will change it."""
        flow, plan, push = self.flow, self.plan, self.plan.push
        settled = max(plan.settled, push.start + push.duration) if push else plan.settled
        return bool(flow.health.acceleration < acceleration and flow.time >= settled)

    def inspect(self) -> str | None:
        steps = self.flow.steps
        if steps % CHECK_EVERY == 0:
            self._warnings.look(self.plan, self.flow)
        is_steady = steps % WATCH_EVERY == 0 and self._is_steady(self.plan.settings.time.steady_tolerance)
        return "steady" if is_steady else None

    def is_due(self, interval: float | None) -> bool:
        march = self.plan.march
        return due(interval or 0, march.ticks(self.flow.steps), march.step)

    def wants_energy(self, is_last: bool) -> bool:
        return bool(self.plan.settings.output.energy_every) and super().wants_energy(is_last)

    def show_progress(self, console: Console) -> None:
        detail, unresolved = headline(self.flow, 5), self._warnings.unresolved
        detail += f"  unresolved {unresolved:.0e}" if unresolved else ""
        console.progress(self.flow.steps, self.plan.steps, self.flow.time, detail)

    def last_look(self) -> Resolution:
        return self._warnings.look(self.plan, self.flow, last=True)

    def summary(self, ending: str | None) -> dict[str, Any]:
        plan, march, stepper = self.plan, self.plan.march, self.flow.stepper
        speed, length = plan.settings.output.reference_speed, plan.scales.length
        slight = STEADY * speed / length * max(speed, plan.problem.viscosity / length)
        halved = [march.time(steps) for steps, power in march.changes for _ in range(int(-power))]
        state: dict[str, Any] = {"steady": ending == "steady" or self._is_steady(slight)}
        state |= {"step_halved_at": [] if plan.is_adaptive else halved, "step_changes": march.lengths()}
        return state | ({"step_error": stepper.error} if isinstance(stepper, ImplicitStepper) else {})

    def remarks(self, summary: Mapping[str, Any], folder: Path) -> list[str]:
        if summary["status"] == "stopped":
            return []
        advice = [] if summary["periodic"] else push_advice(self.plan)
        return [*step_remarks(self.plan, summary), *advice, *super().remarks(summary, folder)]
