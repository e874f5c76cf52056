"""Which driver a case gets."""

from collections.abc import Callable

from ..case.settings import Settings
from ..parallel.world import World
from ..planning.plan import Plan
from .driver import Driver
from .ladder import Ladder
from .marching import Marcher


def driver_for(world: World, given: Settings, plan: Plan, say: Callable[[str], None]) -> Driver:
    return (Ladder if given.time.steady else Marcher)(world, given, plan, say)
