"""How many groups the ranks form, and how a free group takes its next task."""

import heapq
import math
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from parinsefiem.parallel.world import World
from parinsefiem.planning.forecast import PARALLEL

JOINING = 0.5  # seconds that a run loses each time that its ranks are doubled
QUEUE = ".queue-"


def _finish(seconds: Sequence[float], groups: int, ranks: int) -> float:
    """Return when the last task ends, if a free group takes the longest that is left."""
    ends = [0.0] * groups
    for alone in sorted(seconds, reverse=True):
        heapq.heapreplace(ends, ends[0] + alone / ranks**PARALLEL + JOINING * math.log2(ranks))
    return max(ends)


def group_count(seconds: Sequence[float], least_ranks: int, ranks: int) -> int:
    """Return the count that ends soonest, for tasks that take these times on one rank."""
    counts = {ranks // each for each in range(least_ranks, ranks + 1)}
    return min(sorted(counts), key=lambda groups: _finish(seconds, groups, ranks // groups))


class Queue:
    """Tasks that are claimed by making a folder, which only one rank can do, on a shared file system too.

    So no rank has to serve the others, and none waits for one that is busy.
    """

    def __init__(self, world: World, sweep: Path) -> None:
        """Collective. It removes what an earlier queue left."""

        def made() -> Path:
            self.clear(sweep)
            return Path(tempfile.mkdtemp(prefix=QUEUE, dir=sweep))

        self._path = world.on_root(made)

    @staticmethod
    def clear(sweep: Path) -> None:
        for path in sweep.glob(f"{QUEUE}*"):
            shutil.rmtree(path, ignore_errors=True)

    def _claim(self, first: int, count: int) -> int:
        for number in range(first, count):
            try:
                (self._path / str(number)).mkdir()
                return number
            except FileExistsError:
                continue
        return count

    def claims(self, group: World, count: int) -> Iterator[int]:
        """Yield the numbers of the tasks that this group takes. Collective over the group."""
        number = -1
        while (number := group.on_root(lambda: self._claim(number + 1, count))) < count:  # noqa: B023
            yield number

    def tick(self, name: str) -> int:
        """Note that a member has ended, and return how many have."""
        (self._path / f"{name}.ended").touch()
        return sum(1 for _ in self._path.glob("*.ended"))

    def close(self) -> None:
        """Tell the other groups to stop."""
        (self._path / "closed").touch()

    def is_closed(self) -> bool:
        return (self._path / "closed").exists()
