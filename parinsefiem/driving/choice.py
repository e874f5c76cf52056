"""Which driver a case gets."""

from collections.abc import Callable

from ..case.settings import Settings
from ..parallel.world import World
from ..planning.drift import DriftPlan
from ..planning.plan import MarchPlan, Plan, SteadyPlan
from .adaptive import AdaptiveMarcher
from .drifting import Drifter
from .driver import Driver
from .grid_sequence import GridSequence
from .rollback import RollbackMarcher
from .step_control import Schedule


def driver_for(
    world: World, given: Settings, plan: Plan, say: Callable[[str], None], schedule: Schedule | None = None
) -> Driver:
    """A `schedule` takes the place of an adaptive march's own choices."""
    if isinstance(plan, SteadyPlan):
        return GridSequence(world, given, plan, say)
    if isinstance(plan, DriftPlan):
        return Drifter(world, given, plan, say)
    assert isinstance(plan, MarchPlan)
    if plan.is_adaptive:
        return AdaptiveMarcher(world, given, plan, say, schedule)
    return RollbackMarcher(world, given, plan, say)
