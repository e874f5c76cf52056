"""A march in time that looks after its own step.

Every so often the flow is looked at. If it is calm, its state is kept as a haven. If a step that we chose
then proves unstable, the flow goes back to the older of two havens, and on with half the step.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import DivergedError
from ..parallel.state import State
from ..physics.averages import Averages
from ..planning.plan import Plan
from .driver import Driver
from .transfer import StoredVelocity

LOOK_EVERY = 50  # steps
# A flow that its step follows turns by a small angle in a step. One that is unstable turns by a radian or so.
TURN = 0.5
RIPPLE, WAVE = 2e-4, 1e-2  # of the speed: a jerk that is harmless, and one that spoils the results
ROUGH_LOOKS = 3  # in a row with such a wave: an instability that has levelled off, and no jump in the data
MOST_HALVINGS, MOST_FOR_A_WAVE = 4, 2


class Marcher(Driver):
    _havens: list[State]
    _earlier: Array | None = None  # the velocity two steps before a look
    _rough = 0  # looks in a row

    @property
    def finished(self) -> bool:
        return self.flow.stepper.steps >= self.plan.steps

    @property
    def _is_watched(self) -> bool:
        adaptive = self.plan.settings.time.adaptive
        return not self.given.time.step if adaptive is None else adaptive

    def _set_up(self, plan: Plan) -> None:
        super()._set_up(plan)
        start, self._havens, self._earlier, self._rough = plan.settings.output.average_from, [], None, 0
        self.averages = None if isinstance(start, str) else Averages(self.flow, start)

    def begin(self, origin: StoredVelocity | None) -> None:
        self._set_up(self.plan)
        self.flow.begin(origin)

    def advance(self, loads: bool = True) -> None:
        """One step, which may be from an earlier time."""
        while True:
            try:
                return self._step(loads)
            except DivergedError as error:
                self._recover(error)

    def is_sound(self) -> bool:
        try:
            self.flow.health.look()
        except DivergedError as error:
            self._recover(error)
            return False
        return True

    def _step(self, loads: bool) -> None:
        flow, steps = self.flow, self.flow.stepper.steps
        watched, before = self._is_watched, flow.stepper.current.fields
        if watched and (not self._havens or (steps % LOOK_EVERY == 0 and not self._rough)):
            self._havens = [*self._havens[-1:], self._haven()]
        flow.advance(loads or bool(self.averages))
        with self.world.meter.phase("diagnostics"):
            if self.averages:
                self.averages.add()
            if watched and (steps + 2) % LOOK_EVERY == 0:
                self._earlier = before[:2]
            elif self._earlier is not None:
                self._judge(self._earlier, before[:2], flow.stepper.current.fields[:2])

    def _judge(self, earlier: Array, before: Array, now: Array) -> None:
        flow, self._earlier = self.flow, None
        parts = now, now - before, now - 2 * before + earlier
        speed, change, jerk = self.world.max(
            np.array([np.where(flow.solver.mask, np.abs(part), 0).max(initial=0) for part in parts])
        )
        if jerk <= max(TURN * change, RIPPLE * speed):
            self._rough = 0
        else:
            self._rough = self._rough + 1 if jerk > WAVE * speed else 1
        if self._rough > ROUGH_LOOKS and -self.plan.march.level < MOST_FOR_A_WAVE:
            raise DivergedError(f"The flow swings from step to step at t = {flow.stepper.time:g}.")

    def _haven(self) -> State:
        state = State()
        self.flow.save_instant(state)
        if self.averages:
            self.averages.hand_over(state, self.plan.march.step / 2)
        return state.copy()

    def _recover(self, error: DivergedError) -> None:
        """Go back and halve the step. Raises DivergedError if it is the user's, or was halved enough."""
        plan, space, step = self.plan, self.flow.solver.space, self.plan.march.step
        if not self._havens or -plan.march.level == MOST_HALVINGS:
            raise DivergedError(f"{error} {plan.divergence_advice()}") from None
        haven = self._havens[0]
        self._say(
            f"{error} The step of {step:.6g} that was chosen is unstable: going back to "
            f"t = {haven.notes['time']:.6g}, and on with {step / 2:.6g}."
        )
        error.__traceback__ = None  # which holds the old flow's memory
        self._set_up(
            replace(
                plan,
                case=replace(plan.case, settings=plan.settings.having("time", step=step / 2)),
                space=replace(space, counts=np.diff(space.boundary.first).tolist()),  # sums are by node
                march=plan.march.changed(haven.notes["step"], -1),
            )
        )
        self.flow.load_instant(haven)
        if self.averages:
            self.averages.load(haven)

    def save(self, state: State) -> None:
        super().save(state)
        if self.averages:
            self.averages.save(state)
        state.notes |= {"havens": len(self._havens), "rough_looks": self._rough}
        for k, haven in enumerate(self._havens):
            state.put(f"haven{k}", haven)
        if self._earlier is not None:
            state.rows["earlier"] = self._earlier

    def _load(self, state: State) -> None:
        super()._load(state)
        if self.averages:
            self.averages.load(state)
        self._havens = [state.part(f"haven{k}") for k in range(state.notes.get("havens", 0))]
        for haven in self._havens:  # those of version 2 do not say which step they had
            haven.notes.get("averages", {}).setdefault("unit", self.plan.march.step)
            haven.notes.setdefault(
                "momenta_ages", (self.plan.march.step, [*range(len(haven.whole["momenta"]))])
            )
        self._earlier, self._rough = state.rows.get("earlier"), state.notes.get("rough_looks", 0)
