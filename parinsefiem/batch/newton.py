"""The loop of a steady run. Each of Newton's steps is a row of the series."""

import time
from typing import Any

from ..errors import DivergedError
from ..physics.steady import SteadyFlow
from .loop import Loop

TELL_EVERY = 10.0  # seconds between signs of life in a long step


class NewtonLoop(Loop):
    _flow: SteadyFlow
    _reason: str | None = None
    _told: float

    def _finished(self) -> bool:
        return self._flow.progress.converged

    def _halt(self) -> bool:
        """Asked after each solve. Not collective."""
        now, flow = time.monotonic(), self._flow
        self._reason = self._reason or self._own_reason(20 * (now - self._stepped) + 2 * self._writing)
        if now - self._told > TELL_EVERY:
            self._told = now
            self._console.say(f"  … {flow.solver.solves} solves")
        self._stepped = now
        return bool(self._reason)

    def _step(self) -> str | None:
        flow, recorder = self._flow, self._recorder
        flow.halt, self._told = self._halt, time.monotonic()
        try:
            flow.advance()
        except DivergedError:
            recorder.row()
            recorder.snapshot()
            recorder.checkpoint(extra_snapshot=True)
            raise
        with self._world.meter.phase("output"):
            recorder.row()
            progress, force = flow.progress, flow.forces()[flow.problem.leading[0]]
            stage = f"  at {progress.share:.0%} of the Reynolds number" * (
                progress.share < flow.problem.convection
            )
            self._console.say(
                f"Newton step {flow.stepper.steps}  {flow.solver.solves} solves  residual "
                f"{progress.residual:.1e}  "
                f"force ({force[0]:.6g}, {force[1]:.6g}){stage}"
            )
            ending, overdue = self._poll(self._reason)
            ending = None if progress.converged else ending
            if progress.converged or ending:
                recorder.snapshot()
            if progress.converged or ending or overdue:
                recorder.checkpoint(extra_snapshot=bool(ending))
                self._saved = time.monotonic()
        return ending

    def _failure(self, error: DivergedError, found: dict[str, Any]) -> DivergedError:
        found |= self._state(None)
        return DivergedError(
            f"{error} It is in {self._folder.path}. The flow may have no steady state: march it without "
            "time.steady. Or try a smaller solver.accuracy, or flow.start_from a flow nearby."
        )

    def _state(self, ending: str | None) -> dict[str, Any]:
        progress = self._flow.progress
        found = {"steady": progress.converged, "stable": None, "residual": progress.residual}
        return found | {"reynolds_share": progress.share if self._flow.problem.convection else 1.0}

    def _place(self) -> str:
        return f"after {self._flow.stepper.steps} of Newton's steps"
