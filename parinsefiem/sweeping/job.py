"""A sweep from start to finish: check the members, claim the folder, run them in groups, and sum up."""

import gc
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError, ContactError, DivergedError, Error, StoppedError
from parinsefiem.case.case import agreed_settings
from parinsefiem.case.settings import Settings
from parinsefiem.case.source import CaseSource
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.sweeps import Member, Record, SweepFolder
from parinsefiem.parallel.world import World
from parinsefiem.running.console import Console, clock
from parinsefiem.running.job import run_case
from parinsefiem.running.triggers import StopRequest

from . import outcomes
from .changes import forbidden_change
from .checking import Check, check_all
from .groups import Queue, group_count
from .members import enlisted, lines_along, neighbours
from .values import Values

# A member's status, by what ended its run. The first that a sweep has gives its exit status.
STATUSES = {
    StoppedError: "stopped",
    Error: "failed",
    CaseError: "refused",
    DivergedError: "diverged",
    ContactError: "contact",
}
FINAL = "finished", "diverged", "contact"  # the same case would only end so again
TABLE_EVERY = 10.0  # seconds


@dataclass(frozen=True)
class SweepRequest:
    case: CaseSource
    asked: Sequence[Values]
    settings: Mapping[str, Any]
    output: Path
    mode: str  # as for a run
    follow: bool
    ranks_each: int | None
    quiet: bool


def exit_status(statuses: Sequence[str]) -> int:
    ended = {"stopped" if status == "waiting" else status for status in statuses}
    return next((kind.exit_status for kind, status in STATUSES.items() if status in ended), 0)


class Sweep:
    """Its methods are collective over the world, or over the group that they are given."""

    def __init__(self, world: World, request: SweepRequest, stop: StopRequest) -> None:
        self._world, self._request, self._stop = world, request, stop
        self._folder = SweepFolder(world.decide(request.output))
        self._lock = RunFolder(self._folder.path)
        self._say = Console(world.rank == 0, request.quiet).say
        self._tabled = time.monotonic()
        self._members: list[Member] = []
        self._checks: dict[str, Check] = {}

    def run(self) -> dict[str, Array]:
        """Return the table's columns. Nothing is written or removed unless some member is sound."""
        world, request = self._world, self._request
        if request.ranks_each is not None and not 1 <= request.ranks_each <= world.size:
            raise CaseError(f"--ranks-each: expected 1 to {world.size}, the number of ranks that there are")
        with ExitStack() as cleanup:
            cleanup.callback(self._lock.unlock)
            self._members = world.on_root(self._enlisted)
            self._say(f"Checking {len(self._members)} members.")
            self._checks = check_all(world, self._members, self._settings, self._stop)
            if all(check.refusal for check in self._checks.values()):
                first = self._members[0]
                raise CaseError(f"every member is refused. For {first}: {self._checks[first.folder].refusal}")
            for line in world.on_root(self._claim):
                self._say(line)
            while self._work(world.on_root(self._tasks)):
                if request.follow or not world.on_root(self._try_neighbours):
                    break
            columns, lines = world.on_root(self._conclude)
        for line in lines:
            self._say(line)
        return columns

    def _settings(self, world: World, member: Member, start: str = "") -> Settings:
        changes = {**self._request.settings, **member.values}
        changes |= {"flow.start_from": str(self._folder.path / start)} if start else {}
        return agreed_settings(world, self._request.case, changes)

    # On rank 0.

    def _enlisted(self) -> list[Member]:
        folder, request = self._folder, self._request
        if self._lock.own_files():
            raise CaseError(f"{folder.path} is a run's folder, or has a file like one's: choose another")
        if folder.listing.exists() or folder.table.exists():
            if request.mode == "new":
                raise CaseError(
                    f"{folder.path} already holds a sweep: carry on with --restart, or replace it with "
                    "--overwrite"
                )
            self._lock.lock()
        earlier = folder.members() if request.mode == "restart" else []
        if earlier and folder.follows() != request.follow:
            raise CaseError(f"--follow: this sweep began {'with' if folder.follows() else 'without'} it")
        return enlisted(request.asked, earlier)

    def _claim(self) -> list[str]:
        """Write the list of members, and record those that are refused. Returns what to say."""
        folder, lines = self._folder, []
        self._lock.lock()
        if self._enlisted() != self._members:
            raise CaseError(f"{folder.path} was changed by another sweep meanwhile")
        if self._request.mode == "restart":
            self._refuse_changes()
        elif self._request.mode == "overwrite":
            for member in (*folder.members(), *self._members):
                folder.clear(member)
        folder.list_members(self._members, self._request.follow)
        for member in self._members:
            record, check = folder.record(member), self._checks[member.folder]
            if check.refusal:
                folder.keep(member, Record("refused", starts=record.starts, notes=[check.refusal]))
                lines.append(f"{member} is refused: {check.refusal}")
            elif record.given != check.given or record.status not in FINAL:
                folder.keep(member, Record(given=check.given, starts=record.starts))
        folder.write_table()
        return lines

    def _refuse_changes(self) -> None:
        for member in self._members:
            then, check = self._folder.record(member).given, self._checks[member.folder]
            if then and check.refusal:
                raise CaseError(f"{member} was sound, and is now refused: {check.refusal}")
            if then and (key := forbidden_change(then, check.given, self._request.follow)):
                raise CaseError(
                    f"a sweep's restart cannot change {key}, as this one would for {member}. Give the case "
                    "and the settings that the sweep last had, or begin another in a new folder."
                )

    def _is_due(self, member: Member) -> bool:
        return not self._checks[member.folder].refusal and self._folder.record(member).status not in FINAL

    def _tasks(self) -> list[list[Member]]:
        """Return the runs of members that one group takes in turn, with the longest first."""
        members = self._members
        if self._request.follow:
            tasks = lines_along(list(self._request.asked[0])[-1], members)
        else:
            tasks = [[member] for member in members]
        return sorted(
            (task for task in tasks if any(map(self._is_due, task))), key=self._seconds, reverse=True
        )

    def _seconds(self, task: Sequence[Member]) -> float:
        return sum(self._checks[member.folder].seconds for member in task)

    def _try_neighbours(self) -> bool:
        """Have each steady member that diverged start again from a neighbour. Returns whether any does."""
        folder, beside, again = self._folder, neighbours(self._members), False
        for member in (member for member in self._members if self._checks[member.folder].is_steady):
            if (record := folder.record(member)).status != "diverged":
                continue
            untried = [other for other in beside[member.folder] if other.folder not in record.starts]
            if start := next((other for other in untried if folder.record(other).status == "finished"), None):
                RunFolder(folder.path / member.folder).clear()
                folder.keep(member, Record(given=record.given, starts=[*record.starts, start.folder]))
                again = True
        return again

    def _conclude(self) -> tuple[dict[str, Array], list[str]]:
        folder = self._folder
        Queue.clear(folder.path)
        self._lock.take_stop_file()
        columns, records = folder.write_table(), list(map(folder.record, self._members))
        lines = outcomes.closing_lines(self._members, records, self._request.follow)
        if exit_status(columns["status"].tolist()) == StoppedError.exit_status:
            lines.append("The sweep was stopped. Carry on with --restart.")
        return columns, [*lines, f"The table is {folder.table}."]

    # In groups.

    def _work(self, tasks: Sequence[Sequence[Member]]) -> bool:
        """Returns whether all the tasks came to their ends."""
        if not tasks:
            return True
        world, stop = self._world, self._stop
        due = world.on_root(lambda: {m.folder for task in tasks for m in task if self._is_due(m)})
        if each := self._request.ranks_each:
            groups = world.size // each
        else:
            least = max(self._checks[folder].ranks for folder in due)
            groups = world.decide(group_count(list(map(self._seconds, tasks)), least, world.size))
        self._say(f"Running {len(due)} members, in {groups} group(s) of {world.size // groups} rank(s).")
        queue = Queue(world, self._folder.path)
        with world.in_groups(groups) as group:
            stop.from_outside = lambda: group.rank == 0 and (queue.is_closed() or self._lock.has_stop_file())
            # A failure to write waits for the other groups, which are told to stop.
            world.together(lambda: self._serve(group, queue, tasks, due), is_long=True)
        return not world.on_root(queue.is_closed)

    def _serve(self, group: World, queue: Queue, tasks: Sequence[Sequence[Member]], due: set[str]) -> None:
        say = Console(group.rank == 0, self._request.quiet).say
        with ExitStack() as unless_done:
            unless_done.callback(queue.close)
            for number in queue.claims(group, len(tasks)):
                for place, member in enumerate(task := tasks[number]):
                    if member.folder not in due:
                        continue
                    if any(group.collect(self._stop.reason(0, lambda: False))):
                        return
                    began = time.monotonic()
                    if (status := self._run_member(group, member, task[:place])) == "stopped":
                        return
                    ended = group.on_root(lambda: self._tick(queue, member))  # noqa: B023
                    say(f"{ended}/{len(due)}  {member}: {status} after {clock(time.monotonic() - began)}")
            unless_done.pop_all()

    def _tick(self, queue: Queue, member: Member) -> int:
        if self._world.rank == 0 and time.monotonic() - self._tabled > TABLE_EVERY:
            self._lock.check_lock()
            self._folder.write_table()
            self._tabled = time.monotonic()
        return queue.tick(member.folder)

    def _begun(self, member: Member, before: Sequence[Member]) -> Record:
        """It starts from the last of the members `before` it that has finished, unless it has a start."""
        folder = self._folder
        finished = (other.folder for other in reversed(before) if folder.record(other).status == "finished")
        starts = folder.record(member).starts or [start for start in [next(finished, "")] if start]
        return Record(given=self._checks[member.folder].given, starts=starts)

    def _run_member(self, group: World, member: Member, before: Sequence[Member]) -> str:
        """Run it, record it, and return its status."""
        path, record = self._folder.path / member.folder, group.on_root(lambda: self._begun(member, before))
        try:
            settings = self._settings(group, member, record.start)
            summary = run_case(group, settings, path, "restart", self._stop, Console(group.rank == 0, True))
            if summary["status"] == "finished":
                record = group.on_root(lambda: outcomes.finished(record, path, settings.time.steady))
            else:
                record = replace(record, status=summary["status"])
        except Error as error:
            record = replace(record, status=STATUSES.get(type(error), "failed"), notes=[str(error)])
        except Exception as error:
            if group.size > 1:  # the rest of its group would wait for ever
                raise
            record = replace(record, status="failed", notes=[f"{type(error).__name__}: {error}"])
        gc.collect()
        group.on_root(lambda: self._folder.keep(member, record))
        return record.status
