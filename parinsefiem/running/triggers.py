"""Reasons to act between steps: intervals, the clock, signals and a stop file."""

import signal
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
GRACE = 2.0  # seconds in which a set-up may still end, and so leave a step to save


def due(interval: float, steps: float, step: float) -> bool:
    """Return whether this step is the first to reach a multiple of the interval, in flow time.

    Zero is never.
    """
    return interval > 0 and (steps + 1e-6) * step // interval > (steps - 1 + 1e-6) * step // interval


class StopRequest:
    """Notes a signal, or the end of the wall time, for the loop to act on. It concerns one rank."""

    def __init__(self, walltime: float | None = None) -> None:
        self.walltime = walltime
        self._began = self._last = time.monotonic()
        self._signal, self._signalled = 0, 0.0
        self.from_outside: Callable[[], bool] = lambda: False  # whether a job that the run is part of asks it
        self._handlers: dict[signal.Signals, Any] = {}

    def listen(self) -> None:
        def note(number: int, frame: FrameType | None) -> None:
            self._signalled = self._signalled if self._signal else time.monotonic()
            self._signal = number

        for number in STOP_SIGNALS:
            try:
                self._handlers.setdefault(number, signal.signal(number, note))
            except ValueError:  # only the main thread can
                return

    def ignore(self) -> None:
        """Ignore the signals on the way out, where Python drops its handlers and a late signal would change
        the exit status.
        """
        for number in self._handlers:
            signal.signal(number, signal.SIG_IGN)

    def release(self) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def overdue_signal(self) -> str | None:
        """Return the name of a signal that has waited too long for a step's end."""
        is_overdue = self._signal and time.monotonic() - self._signalled > GRACE
        return signal.Signals(self._signal).name if is_overdue else None

    def reason(self, reserve: float, stop_file: Callable[[], bool]) -> str | None:
        """Return why to stop now, leaving `reserve` seconds of the wall time for another step and the
        writing.
        """
        now = time.monotonic()
        if self._signal:
            return signal.Signals(self._signal).name
        if self.walltime is not None and now - self._began + reserve >= self.walltime:
            return "the wall time"
        if now - self._last > 0.05:  # a look at a shared file system is slow
            self._last = now
            if stop_file() or self.from_outside():
                return "a stop file"
        return None
