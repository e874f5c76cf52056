"""What a feature adds to a run's values: its columns, and what their errors are measured against."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from parinsefiem.base.features import Feature
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.state import Flow
from parinsefiem.planning.plan import Plan

SHELTERED = 0.05  # of the largest load: a smaller one is measured against this
NOTHING = 1e-3  # of the data's own scale: so is a value that is smaller still


class Kind(NamedTuple):
    """How the error of a value behaves from one level to the next."""

    roughness: float = 1  # the factor on its estimate: derivatives scatter more
    family: str = ""  # each value in one counts the changes in all the others
    may_settle: bool = False  # whether it can be far more accurate than the others of its group
    quantity: str = ""  # "pressure", "force" or "torque", if it comes from a stress


FORCE = Kind(family="loads", quantity="force")
TORQUE = Kind(1.6, "loads", may_settle=True, quantity="torque")
VELOCITY = Kind(family="velocities")
PATCH_FORCE = Kind(quantity="force")
PATCH_PRESSURE = Kind(quantity="pressure")
POINT_PRESSURE = Kind(1.6, quantity="pressure")
POINT_VORTICITY = Kind(2.2)
CANCELLED = Kind(0)  # it is zero by symmetry
UNBOUNDED = Kind(float("inf"))  # so its error is not known


class ErrorScale(NamedTuple):
    size: float  # that the value's error is relative to
    group: str  # the values of one, such as the loads on a body, have errors from the same causes
    judged: bool  # whether `solver.accuracy` applies to it
    nearly_zero: bool = False  # so small that its `size` is a floor, and not its own
    kind: Kind = Kind()


class ValueFeature(Feature, ABC):
    module = "columns"

    @abstractmethod
    def columns(self, problem: Problem) -> list[str]:
        """Return its columns of the series, but for the probes'."""

    @abstractmethod
    def row(self, flow: Flow) -> list[float]:
        """Return their values. Not collective."""

    @abstractmethod
    def error_scales(self, plan: Plan, values: Mapping[str, float]) -> dict[str, ErrorScale]:
        """Return those of all its values."""

    def further_values(self, flow: Flow) -> dict[str, float]:
        """Return those that are no columns, and yet get errors in a steady run. Not collective."""
        return {}

    def imbalances(self, flow: Flow) -> dict[str, float]:
        """Return how far a steady flow is from conserving its quantities, by their names. Collective."""
        return {}
