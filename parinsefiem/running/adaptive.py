"""A march whose step follows the flow.

Nearly all of a solver depends on α, so each length of step has a flow of its own. The last few are kept, and
hand the state over. A step that misses by too much is taken again at once, so nothing that was written is
void.
"""

import gc
from collections.abc import Callable

import numpy as np

from parinsefiem.base.exceptions import DivergedError
from parinsefiem.case.settings import Settings
from parinsefiem.flow.transfer import StoredVelocity
from parinsefiem.flow.unsteady.averages import Averages
from parinsefiem.flow.unsteady.flow import MarchedFlow
from parinsefiem.method.stepping.implicit import ImplicitStepper
from parinsefiem.parallel.state import State
from parinsefiem.parallel.world import World
from parinsefiem.planning import memory
from parinsefiem.planning.plan import MarchPlan
from parinsefiem.planning.set_up import Say, marched_flow

from .march import Marcher
from .step_control import Replay, StepControl, spans_switch

MOST_FLOWS = 4


class AdaptiveMarcher(Marcher):
    def __init__(self, world: World, given: Settings, plan: MarchPlan, say: Say) -> None:
        super().__init__(world, given, plan, say)
        self._own_control = StepControl.of(plan)
        self._idle: dict[float, MarchedFlow] = {}  # by level, the longest idle first
        needed = memory.needed(plan.settings, world.size, memory.sizes_of(plan))
        self._most_idle = world.decide(int(np.clip(memory.available(world) / needed / 2, 1, MOST_FLOWS))) - 1

    @property
    def _control(self) -> StepControl | Replay:
        return self._own_control if self.schedule is None else Replay(self.schedule)

    @property
    def solves(self) -> int:
        return super().solves + sum(flow.solver.solves for flow in self._idle.values())

    def begin(self, origin: StoredVelocity | None) -> None:
        march = self.plan.march
        self._set_up(self.plan.with_march(march.changed(0, self._control.wanted(self.plan, 0) - march.level)))
        self.flow.begin(origin)

    def advance(self, loads: bool = True) -> None:
        plan, steps = self.plan, self.flow.steps
        moving = self.flow if plan.problem.effects.moving else None
        try:
            self._step(loads)
        except Exception:  # only the flow that took the last step can write it
            earlier = moving or self._idle.get(plan.march.level)
            if earlier and earlier.steps == steps:
                self.plan, self.flow = plan, earlier
            raise

    def _step(self, loads: bool) -> None:
        steps = self.flow.steps
        level: float | None = self._control.wanted(self.plan, steps) if steps else self.plan.march.level
        while level is not None:
            if level != self.plan.march.level:
                self._change_to(level)
            stepper = self.flow.stepper
            assert isinstance(stepper, ImplicitStepper)
            missed = stepper.past.missed
            self._checked(self._try_step)
            if spans_switch(self.plan, steps + 1):  # what the extrapolation misses is then no error
                stepper.past = stepper.past._replace(missed=missed)
            if (level := self._control.retry(self.plan, steps + 1, stepper.local_error)) is not None:
                stepper.retreat()
        if self.averages and self.averages.flow is not self.flow:
            self.averages.hand_over(state := State(), self.plan.march.step)
            self.averages = Averages(self.flow, self.averages.start)
            self.averages.load(state)
        self._checked(lambda: self.flow.keep_step(loads or bool(self.averages)))
        self._add_to_averages()

    def is_sound(self) -> bool:
        self._checked(self.flow.health.look)
        return True

    def _checked(self, work: Callable[[], None]) -> None:
        try:
            work()
        except DivergedError as error:
            raise self._with_advice(error) from None

    def _change_to(self, level: float) -> None:
        plan, state = self.plan, State()
        self.plan = self._with_step(self.flow.steps, level - plan.march.level)
        self.flow.hand_over(state)
        self._idle[plan.march.level] = self.flow
        idle = self._idle.pop(level, None)
        del self.flow
        while len(self._idle) > self._most_idle:  # before a new one takes its memory
            self._drop(next(iter(self._idle)))
        self.flow = idle or marched_flow(self.world, self.plan, lambda _: None)
        self.flow.take_over(state, self.plan.march)

    def _drop(self, level: float) -> None:
        solver = self._idle.pop(level).solver
        self._solves += solver.solves
        solver.close()
        del solver
        gc.collect()

    def save(self, state: State) -> None:
        super().save(state)
        state.notes["step_control"] = self._control.notes()

    def _load(self, state: State) -> None:
        super()._load(state)
        self._own_control = StepControl(**state.notes.get("step_control", {}))

    def close(self) -> None:
        super().close()
        for flow in self._idle.values():
            flow.solver.close()
