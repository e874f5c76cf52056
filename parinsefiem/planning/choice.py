"""From a case to its plan. Both functions are collective, and raise CaseError for bad input."""

from collections.abc import Mapping
from typing import Any

from ..case.case import agreed_settings
from ..case.settings import Settings
from ..case.source import CaseSource
from ..parallel.world import World
from .march_planner import MarchPlanner
from .plan import Plan, Resumed
from .steady_planner import SteadyPlanner


def make_plan(world: World, settings: Settings, resumed: Resumed | None = None) -> Plan:
    """`settings` are the same on all ranks."""
    planner = SteadyPlanner if settings.time.steady else MarchPlanner
    return planner(world, settings, resumed).plan()


def plan_case(world: World, source: CaseSource, changes: Mapping[str, Any] | None = None) -> Plan:
    """Plan a new run of a built-in name, a file or a dictionary, with `changes` by dotted key."""
    return make_plan(world, agreed_settings(world, source, changes))
