"""Bodies that drift in Stokes flow: an ordinary differential equation, whose rates are boundary solves."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from parinsefiem.accuracy.columns import headline
from parinsefiem.base.arrays import Array
from parinsefiem.case.failures import raise_held
from parinsefiem.flow.transfer import StoredVelocity
from parinsefiem.geometry.gaps import Gaps
from parinsefiem.method.beds.equation import Answer, Answers
from parinsefiem.method.solvers.bed_stokes import BedLayers
from parinsefiem.parallel.state import State
from parinsefiem.planning.forecast import Forecast
from parinsefiem.planning.plan import Plan
from parinsefiem.running.console import Console
from parinsefiem.running.driver import Driver, Preview, StateReader
from parinsefiem.running.triggers import due

from .adams import Adams
from .bodies import motions_of
from .costs import drift_forecast
from .equations import rigid_of
from .instants import PER_PACE, Instant, Instants
from .placing import too_close

OF_SIZE = 0.3  # times the tolerance and a body's size: the error in its place that a step may make
OF_GAP = 0.02  # and no more than this share of its narrowest gap
FIRST_STEP = 2.0**-5  # of the longest
SHORTEST = 2.0**-40  # of the longest: a step that is taken whatever its error
SLACK = 1.01  # so that a step that was chosen for the pace is not halved for its rounding
NARROWEST = 2e-4  # of the smaller body's radius: the least gap, unless it starts with less than twice that


class Drifter(Driver[Plan, Instant]):
    """`time.step` is the longest step. The steps land on every multiple of it, and `ticks` counts those."""

    ticks = 0
    _adams: Adams
    _said: frozenset[str] = frozenset()

    @staticmethod
    def preview(plan: Plan) -> Preview:
        time = plan.settings.time
        heading = f"{time.start:g} to {time.stop:g} in steps of up to {time.step:.6g} that follow the bodies"
        line = (
            '  inertia  none, of the fluid or of the bodies; solver.kernel = "modified" keeps their '
            "accelerations"
        )
        return Preview(heading, [line])

    @staticmethod
    def forecast(plan: Plan, ranks: int, refines: bool) -> Forecast:
        return drift_forecast(plan, ranks)

    @cached_property
    def _instants(self) -> Instants:
        return Instants(self.plan)

    @property
    def _last_tick(self) -> int:
        time = self.plan.settings.time
        return max(int(np.ceil(time.duration / time.step - 1e-6)), 1)

    def _tick(self, count: int) -> float:
        return self.plan.settings.time.start + count * self.plan.settings.time.step

    def _longest_step(self, now: float) -> float:
        """Return `time.step`, halved until a step from this time follows the data."""
        step = self.plan.settings.time.step
        while PER_PACE * step > SLACK * self.plan.scales.pace.within(now, now + step):
            step /= 2
        return step

    @property
    def finished(self) -> bool:
        return self.ticks >= self._last_tick

    @property
    def _is_on_tick(self) -> bool:
        return self.flow.time == self._tick(self.ticks)

    @property
    def _is_free(self) -> Array:
        return motions_of(self.plan.problem).is_free

    def _answers(self) -> Answers | None:
        solver = self.flow.solver.layers if hasattr(self, "flow") else None
        return solver.bed.answers if isinstance(solver, BedLayers) else None

    def _solved(self, time: float, pose: Array, gaps: Gaps) -> Instant:
        flow = self._instants.at(self.world, self._say_once, time, pose, gaps, self._answers())
        flow.advance()
        raise_held(self.world)
        self._solves += flow.solver.solves
        flow.solver.solves = 0
        return flow

    def _say_once(self, line: str) -> None:
        """Every step would repeat a warning."""
        if (kind := line[:30]) not in self._said:
            self._said |= {kind}
            self._say(line)

    def _gaps(self, pose: Array) -> Gaps:
        return self.world.on_root(lambda: self._instants.gaps(pose))

    def begin(self, origin: StoredVelocity | None) -> None:
        """A flow with no inertia needs no velocity to start from."""
        time, motions = self.plan.settings.time, motions_of(self.plan.problem)
        self.flow = self._solved(time.start, motions.first_pose, self._gaps(motions.first_pose))
        self.flow.steps_taken = 0
        step = time.step * (FIRST_STEP if self._is_free.any() else 1)
        self._adams = Adams(
            motions.first_pose, np.array([time.start], float), self._rates(self.flow)[None], step
        )

    def _rates(self, flow: Instant) -> Array:
        return self.world.decide(rigid_of(flow.equations).rates * self._is_free)

    def _given_pose(self, time: float) -> Array:
        motions = motions_of(self.plan.problem)
        return self.world.together(lambda: motions.poses(np.array([time]))[0])

    def _allowed(self, gaps: Gaps, time: float) -> Array:
        """A brief load moves a body by much less than its size. The error is then measured against that."""
        plan, radii = self.plan, self.world.decide(self._instants.radii)
        travel = plan.scales.given_speed * plan.scales.pace.within(self.flow.time, time)
        # The travel is rounded, so that the end matters little.
        sizes = np.minimum(2 * radii, 2 ** np.ceil(np.log2(travel)))
        lengths = np.minimum(OF_SIZE * plan.space.options.tolerance * sizes, OF_GAP * gaps.widths)
        return np.stack([lengths, lengths, lengths / radii], 1)

    def advance(self, loads: bool = True) -> None:
        """Raises ContactError if bodies come too close."""
        plan, adams, motions = self.plan, self._adams, motions_of(self.plan.problem)
        now, tick, longest = self.flow.time, self._tick(self.ticks + 1), plan.settings.time.step
        for_data = self.world.decide(self._longest_step(now))
        while True:
            count = np.ceil((tick - now) / min(adams.step, for_data) - 1e-6)
            time = float(tick if count <= 1 else now + (tick - now) / count)
            pose = self.world.decide(np.where(self._is_free, adams.predicted(time), self._given_pose(time)))
            gaps = self._gaps(pose)
            least = np.minimum(
                NARROWEST * np.minimum(self._instants.radii, self._instants.radii[gaps.others]),
                motions.path.closest / 2,
            )
            if self.world.decide(bool((gaps.widths < least).any())):
                if gaps.widths.min() > 0 or adams.step < SHORTEST * longest or not self._is_free.any():
                    narrowest = int((gaps.widths / least).argmin())
                    raise too_close(plan.problem, gaps, narrowest, time, "That cannot be resolved.")
                adams.step = (time - now) / 2
                continue
            flow = self._solved(time, pose, gaps)
            # A jump in the data is passed in a step so short that it does no harm.
            allowed = self._allowed(gaps, time) * (np.inf if adams.step < SHORTEST * longest else 1)
            is_taken = adams.judge(time, self._rates(flow), allowed)
            self._adams = adams = self.world.decide(adams)
            if self.world.decide(is_taken):
                break
            flow.solver.close()
        flow.steps_taken = self.flow.steps + 1
        self.flow.solver.close()
        self.flow, self.ticks = flow, self.ticks + int(time == tick)

    def is_due(self, interval: float | None) -> bool:
        return self._is_on_tick and due(interval or 0, self.ticks, self.plan.settings.time.step)

    @property
    def progress(self) -> int:
        return self.ticks

    def show_progress(self, console: Console) -> None:
        if self._is_on_tick:
            console.progress(self.ticks, self._last_tick, self.flow.time, headline(self.flow, 5))

    def save(self, state: State) -> None:
        super().save(state)
        adams = self._adams
        state.notes["drift"] = {"ticks": self.ticks, "step": adams.step, "order": adams.order}
        state.whole |= {
            "adams/pose": self.flow.pose,
            "adams/x": adams.x,
            "adams/times": adams.times,
            "adams/rates": adams.rates,
        }
        for k, answer in enumerate(answers.by_purpose.values() if (answers := self._answers()) else ()):
            state.whole |= {f"answers/{name}/{k}": part for name, part in answer._asdict().items()}

    def resume(self, notes: Mapping[str, Any], read: StateReader) -> None:
        """The stored pose is solved again. An iteration then takes up its stored answers, to go on from."""
        state = self.world.together(lambda: read(None))
        stored, whole = notes["drift"], state.whole
        self.ticks, pose = stored["ticks"], whole["adams/pose"]
        self._adams = Adams(
            whole["adams/x"], whole["adams/times"], whole["adams/rates"], stored["step"], stored["order"]
        )
        self.flow = self._solved(notes["time"], pose, self._gaps(pose))
        self.flow.steps_taken = notes["step"]
        if answers := self._answers():
            for k, purpose in enumerate(answers.by_purpose):
                answers.by_purpose[purpose] = Answer(
                    *(whole[f"answers/{name}/{k}"] for name in Answer._fields)
                )
