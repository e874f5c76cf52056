"""The error of a value, from what it was on coarser levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..planning.plan import Plan
from .readings import ENERGY, Yardsticks

LEVELS = 3  # that an estimate needs


@dataclass(frozen=True)
class Reading:
    """The values on one level. `sharpness` is zero if there is no corner."""

    aim: float
    residual: float
    sharpness: float
    values: dict[str, float]


@dataclass(frozen=True)
class Estimate:
    """An error that is not known is infinite. `limit` says why the accuracy was not met, if it was not."""

    sticks: Yardsticks
    errors: Array
    limit: str = ""

    @property
    def reached(self) -> float:
        return self.sticks.worst(self.errors)[0]

    def by_column(self) -> dict[str, float | None]:
        return {
            name: float(f"{error:.3g}") if error < np.inf else None
            for name, error in zip(self.sticks.names, self.errors)
            if name != ENERGY
        }


def errors_of(values: Array, sticks: Yardsticks, last: Reading) -> Array:
    return np.abs(values[-1] - values[-2])


def estimated(plan: Plan, levels: Sequence[Reading], now: Reading | None = None) -> Estimate:
    """Of the last level's values, or of others. The levels are a rung apart, and the coarsest is first."""
    now = now or (levels[-1] if levels else None)
    if not now:
        return Estimate(
            Yardsticks(["any value"], np.ones(1), np.zeros(1), np.ones(1, bool)), np.full(1, np.inf)
        )
    sticks = Yardsticks.of(plan, now.values)
    if len(levels) < LEVELS:
        return Estimate(sticks, np.full(len(sticks.names), np.inf))
    values = np.array([[level.values[name] for name in sticks.names] for level in [*levels, now]])
    return Estimate(sticks, errors_of(values[:-1], sticks, levels[-1]) + np.abs(values[-1] - values[-2]))
