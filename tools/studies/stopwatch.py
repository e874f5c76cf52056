"""Timing, for the studies and the benchmarks."""

import time
from collections.abc import Callable


class Stopwatch:
    """Runs from its making. After a `with` block, or `stop`, it has the `wall` and the `cpu` seconds."""

    def __init__(self) -> None:
        self._began = time.perf_counter(), time.process_time()

    def stop(self) -> "Stopwatch":
        self.wall = time.perf_counter() - self._began[0]
        self.cpu = time.process_time() - self._began[1]
        return self

    def __enter__(self) -> "Stopwatch":
        return self

    def __exit__(self, *details: object) -> None:
        self.stop()


def best_seconds(action: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        with Stopwatch() as watch:
            action()
        return watch.wall

    return min(once() for _ in range(repeats))
