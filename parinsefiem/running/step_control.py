"""Which step an adaptive march takes next. Its length is given by a level, as in `tables.factor`.

Every rule uses only what a checkpoint holds, so a restart makes the same choices.
"""

import bisect
import math
from dataclasses import asdict, dataclass, field
from typing import Any

from parinsefiem.method.stepping.implicit import KEPT, LocalError
from parinsefiem.method.stepping.tables import factor
from parinsefiem.planning.defaults import data_share, inlet_step, switch_level
from parinsefiem.planning.forecast import set_up_in_steps
from parinsefiem.planning.march import longest_stable_step
from parinsefiem.planning.plan import MarchPlan

from .driver import Schedule

# Of the accuracy: the local error that is allowed. On wakes, the forces' error is from 0.3 to 2.3 times the
# local error.
ALLOWED = 1 / 3
# These are in local errors that are allowed.
REJECTED = 5.0  # a step with more is taken again
TOO_MUCH = 1.3  # with a greater mean, the step is shortened by half a level
FAR_TOO_MUCH = 3.0  # and with this, by a whole one
CALM = 1.04  # a longer step is taken if it would have no more
RISES = 1, 2, 0.5  # the levels by which it may be longer
MEMORY = 8  # steps in the running mean of the local error
# Steps over which the jolt of a change fades. The grid's error beside a wall depends on α, so a new step
# moves the flow there, and a still shorter one would not help.
SETTLING = 10
STARTING = 20  # steps over which the start's own roughness fades
LOWEST = -5  # the level to which the local error may shorten the step
LOWEST_FOR_DATA = -12  # and to which the data may
HIGHEST = 2
# A disturbance may be too small for the local error to show, and yet have to grow. So a step longer than the
# case's must also keep the local error below this share of the step's change, which is the square of the
# angle that it turns through.
TURN = 0.1
NOISE = 1e-5  # of the speed: a local error that may be rounding
SLACK = 1.3  # by which a step may exceed what the data ask for
PATIENCE = 8  # calm steps before a longer one is tried


def _last_switch(plan: MarchPlan, time: float) -> float:
    """Return when any data last jumped before this time."""
    switches = plan.scales.switches
    return switches[count - 1] if (count := bisect.bisect(switches, time)) else -math.inf


def spans_switch(plan: MarchPlan, steps: int) -> bool:
    """Return whether the extrapolation to the end of step number `steps` reaches across a jump."""
    now, step = plan.march.time(steps), plan.march.step
    return now - _last_switch(plan, now + 0.01 * step) < KEPT * step


def _is_whole(count: float) -> bool:
    return abs(count - round(count)) < 1e-6


def _is_in_step(plan: MarchPlan, steps: int, level: float) -> bool:
    """Return whether the time after so many steps is a multiple of a level's step."""
    return _is_whole(plan.march.ticks(steps) * factor(plan.march.level) / factor(level))


def _reaches_the_end(plan: MarchPlan, level: float) -> bool:
    """Return whether a level's steps end the run where the case's own would."""
    count = math.ceil(plan.settings.time.duration / plan.march.first - 1e-6)
    return _is_whole(count / factor(level))


class Replay:
    """Follows another run's levels."""

    def __init__(self, schedule: Schedule) -> None:
        self._times = [time for time, _ in schedule]
        self._levels = [0, *(level for _, level in schedule)]

    def wanted(self, plan: MarchPlan, steps: int) -> float:
        """Return the level for the step after so many."""
        march = plan.march
        return self._levels[bisect.bisect(self._times, march.time(steps) + 1e-3 * march.step)]

    def retry(self, plan: MarchPlan, steps: int, local_error: LocalError | None) -> float | None:
        """Return the level at which step number `steps` must be taken again, if it must."""
        return None

    def notes(self) -> dict[str, Any]:
        return {}


@dataclass
class StepControl:
    """Follows the flow. Its methods are those of `Replay`."""

    mean: float = 0.0  # of the local error over what is allowed
    # For each of the `RISES`: the steps in a row for which it would have done.
    calm: list[int] = field(default_factory=list)
    patience: int = PATIENCE
    highest: int = HIGHEST
    visited: list[float] = field(default_factory=list)  # levels

    _set_up = 0.0  # its cost in steps

    def __post_init__(self) -> None:
        self.calm += [0] * (len(RISES) - len(self.calm))  # release 1.2.0 had no half levels

    @classmethod
    def of(cls, plan: MarchPlan) -> "StepControl":
        """Return the control for a new run.

        A stream that enters by an opening can run away too slowly for the local error to show.
        """
        time = plan.settings.time
        longest = min(
            longest_stable_step(plan), inlet_step(plan.scales, plan.problem.viscosity, plan.aim, time)
        )
        return cls(highest=math.floor(min(max(math.log2(longest / time.step) + 1e-9, 0), HIGHEST)))

    def wanted(self, plan: MarchPlan, steps: int) -> float:
        self._set_up = self._set_up or set_up_in_steps(plan)
        march, level = plan.march, plan.march.level
        now = march.time(steps)
        share = data_share(plan.aim)
        pace = plan.scales.pace

        def follows_data(new: float, ahead: int, slack: float) -> bool:
            step = march.first * factor(new)
            return step <= slack * share * pace.within(now - step, now + ahead * step)

        def places_switches(new: float) -> bool:
            """Return whether the next step meets no jump in the data, or is short enough for one."""
            step = march.first * factor(new)
            return new <= switch_level(plan.aim) or _last_switch(plan, now + 1.01 * step) < now - 0.01 * step

        new = level
        if self.mean > TOO_MUCH and level > LOWEST:
            if self.mean > FAR_TOO_MUCH or not _reaches_the_end(plan, level - 0.5):
                new = level - 1
            elif _is_in_step(plan, steps, level - 0.5):  # else it will be within three steps
                new = level - 0.5
        if not places_switches(new):
            new = level + math.floor(switch_level(plan.aim) - level)
        while not follows_data(new, 2, SLACK) and new > LOWEST_FOR_DATA:
            new -= 1
        if new == level and max(self.calm) >= self.patience:
            longer = (level + rise for rise in sorted(RISES)[::-1] if self._may_lengthen(plan, steps, rise))
            new = next(
                (one for one in longer if follows_data(one, PATIENCE, 1) and places_switches(one)), level
            )
        return self._go(plan, steps, new)

    def _may_lengthen(self, plan: MarchPlan, steps: int, rise: float) -> bool:
        march, push = plan.march, plan.push
        level, left, calm = march.level + rise, plan.steps - steps, self.calm[RISES.index(rise)]
        if calm < self.patience or level > self.highest or left <= PATIENCE:
            return False
        if not (_is_in_step(plan, steps, level) and _reaches_the_end(plan, level)):
            return False
        if level > 0 and push and march.time(steps) < push.start + push.duration:
            return False
        # A new level needs a set-up. Waiting until as much has been lost never costs more than twice the
        # least. Half a level saves half as much, and is no way up to a whole one that would do.
        if rise < 1:
            return min(calm, left / 2) > 2 * max(self._set_up, self.calm[0])
        return level in self.visited or min(self.calm[0], left / 2) > self._set_up

    def retry(self, plan: MarchPlan, steps: int, local_error: LocalError | None) -> float | None:
        march, push, level = plan.march, plan.push, plan.march.level
        if local_error is None:
            return None
        ratio = local_error.size / (ALLOWED * plan.aim)
        turn = local_error.size / (TURN * local_error.change + NOISE)
        # A jump in the data is as rough as a start, on any step.
        now = march.time(steps)
        rough = min(steps, max((now - _last_switch(plan, now + 0.01 * march.step)) / march.step, 1))
        excess = ratio / (1 + (STARTING / rough) ** 3 + (SETTLING / (steps - march.since)) ** 3)
        if push and -3 * march.step < push.start + push.duration - now < push.duration:
            excess /= REJECTED  # the push need not be accurate
        if not excess <= REJECTED and level > LOWEST:
            power = math.ceil(math.log(min(excess, 64), 8)) if excess < math.inf else 2
            return self._go(plan, steps, level - min(power, math.ceil(level - LOWEST)))
        turns = level > 0 and steps - march.since > 2 * SETTLING
        self.mean += (min(max(excess, turn * turns), REJECTED) - self.mean) / MEMORY
        for k, rise in enumerate(RISES):
            longer = factor(level + rise) / factor(level)
            is_calm = ratio * longer**3 < CALM and (level + rise <= 0 or turn * longer**2 < CALM)
            self.calm[k] = self.calm[k] + 1 if is_calm else 0
        return None

    def _go(self, plan: MarchPlan, steps: int, level: float) -> float:
        march = plan.march
        if level != march.level:
            lengthened = march.since and march.changes[-1][1] > 0
            if level < march.level and lengthened and steps - march.since < 4 * self.patience:
                self.patience *= 4  # that was too soon, and a step that keeps changing lets no flow settle
            self.mean = 0.0
            self.calm = [0] * len(RISES)
            self.visited = sorted({*self.visited, march.level})
        return level

    def notes(self) -> dict[str, Any]:
        return asdict(self)
