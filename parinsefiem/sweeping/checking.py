"""Checking every member before any runs, and finding what each needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from parinsefiem.base.exceptions import CaseError, StoppedError
from parinsefiem.case.settings import Settings
from parinsefiem.output.sweeps import Member
from parinsefiem.parallel.memory import memory_per_rank
from parinsefiem.parallel.world import World
from parinsefiem.planning.choice import make_plan
from parinsefiem.running.checkpointing import source_digests
from parinsefiem.running.choice import driver_type
from parinsefiem.running.triggers import StopRequest

from .changes import in_brief

Reader = Callable[[World, Member], Settings]


class Check(NamedTuple):
    refusal: str = ""
    given: dict[str, Any] = {}  # noqa: RUF012
    is_steady: bool = False
    seconds: float = 0  # on one rank
    ranks: int = 1  # whose memory it needs


def _checked(world: World, member: Member, read: Reader, most_ranks: int) -> Check:
    try:
        settings = read(world, member)
        plan = make_plan(world, settings)
    except CaseError as error:
        return Check(refusal=str(error))
    forecast, refines = driver_type(plan).forecast, not settings.grid.spacing
    room, ranks = memory_per_rank(world), 1
    while ranks < most_ranks and forecast(plan, ranks, refines).memory[1] > ranks * room:
        ranks = min(2 * ranks, most_ranks)
    given, seconds = in_brief(settings, source_digests(plan.case)), forecast(plan, 1, refines).seconds[0]
    return world.decide(Check("", given, settings.time.steady, seconds, ranks))


def check_all(world: World, members: Sequence[Member], read: Reader, stop: StopRequest) -> dict[str, Check]:
    """Return the checks by folder. Each rank makes its own share of them."""

    def own_checks() -> dict[str, Check]:
        found = {}
        for member in members[world.rank :: world.size]:
            if reason := stop.reason(0, lambda: False):
                raise StoppedError(f"Stopped by {reason} while the members were checked. Nothing was changed")
            found[member.folder] = _checked(alone, member, read, world.size)
        return found

    with world.in_groups(world.size) as alone:
        shares = world.collect(world.together(own_checks, is_long=True))
    checks = {folder: check for share in shares for folder, check in share.items()}
    for member in members:
        if checks[member.folder].refusal and world.size > 1:  # one rank's memory may have been too little
            checks[member.folder] = _checked(world, member, read, world.size)
    return checks
