"""Which driver a case gets."""

from collections.abc import Callable

from ..case.settings import Settings
from ..parallel.world import World
from ..planning.plan import Plan
from .adaptive import AdaptiveMarcher
from .driver import Driver
from .grid_sequence import GridSequence
from .marching import Marcher
from .step_control import Schedule


def driver_for(
    world: World, given: Settings, plan: Plan, say: Callable[[str], None], schedule: Schedule | None = None
) -> Driver:
    """A `schedule` takes the place of an adaptive march's own choices."""
    if plan.is_adaptive:
        return AdaptiveMarcher(world, given, plan, say, schedule)
    return (GridSequence if given.time.steady else Marcher)(world, given, plan, say)
