"""What a plan is asked for: a case's settings, and any checkpoint or level that it must follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from parinsefiem.base.arrays import Array
from parinsefiem.case.case import Case
from parinsefiem.case.geometry import Stored
from parinsefiem.case.keys import Table
from parinsefiem.case.settings import Settings
from parinsefiem.flow.forcing import Split
from parinsefiem.flow.push import Push
from parinsefiem.geometry.grid import Grid
from parinsefiem.method.volume.partitions import Partitions
from parinsefiem.parallel.world import World

from .plan import Plan
from .scales import Scales


@dataclass(frozen=True)
class StoredChoices:
    """What a restart takes from its checkpoint as it is: the rules that chose it may have changed since."""

    geometry: Stored
    grid: Grid
    edges: list[Array]
    partitions: Partitions | None
    crossing: tuple[int, ...]  # as in their `Layout`
    potential_degree: int
    step: float
    changes: tuple[tuple[int, float], ...]
    step_scales: tuple[float, ...]
    time: float
    leaves_out_inertia: bool


@dataclass(frozen=True)
class Resumed:
    """A checkpoint's choices, with the restart's rules for them."""

    stored: StoredChoices
    push: Callable[[Settings], Push | None]  # the run's own, if these settings ask for the same
    check: Callable[[Case], None]  # refuses another problem


@dataclass(frozen=True)
class Level:
    """One of several resolutions of a case. What the case leaves open is chosen for the accuracy `aim`."""

    aim: float
    spacing: float
    scales: Scales  # of the first level, so that no survey is repeated
    other: Plan | None = None  # another level of the same settings, whose reading of the case may serve
    stretches: Table | None = None  # as `grid.stretches`, if the grid is graded


class Request(NamedTuple):
    world: World
    given: Settings  # the same on all ranks
    resumed: Resumed | None = None
    level: Level | None = None

    @property
    def aim(self) -> float:
        """The accuracy to choose for."""
        return self.level.aim if self.level else self.given.solver.accuracy


class CaseData(NamedTuple):
    """A case, and what its data alone show."""

    case: Case
    scales: Scales
    split: Split
    settled: float  # the time from which they no longer change
    lasting: float  # the longest that they can push one way
