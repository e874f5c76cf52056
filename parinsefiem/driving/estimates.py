"""The error of a value, from what it was on coarser levels.

Corners make an error that falls steadily, by 3 to 4.5 a level. The grid makes one that falls faster but
scatters, with the way that the walls cut the cells. So two levels can agree by chance, and a value's error
also counts its change before the last, and the changes of its group. The weights were fitted on two thirds of
the suite of problems.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..output.series import LOADS
from ..planning.plan import Plan
from .readings import ENERGY, PERMEABILITY, Yardsticks

LEVELS = 3  # that an estimate needs
REGULAR, TAIL = (2.5, 6), 0.5  # where the changes fall by such a ratio, the error is this share of the last
OWN, GROUP = (
    np.array([0.09, 0.7]),
    np.array([0.09, 0.22]),
)  # else: on the change before the last, and the last
ANYWHERE, RESIDUAL, ROUNDING = 0.03, 0.1, 1e-12  # on the largest last change; on Newton's residual; a floor
# Every body's loads count the changes in any other's, and so do the velocities at the probes.
KINDS, KIND = (LOADS, ("u", "v")), np.array([0.04, 0.1])
ROUGHER = {"torque": 1.6, "p": 1.6, "vorticity": 2.2}  # these come from derivatives, and scatter more
SETTLED = 100  # times its own changes: a torque so large is judged by them, and not by the forces'
SLOW, UNSETTLED = 1.5, 4  # a change above the aim that has not fallen by the first is taken the second times


@dataclass(frozen=True)
class Reading:
    """The values on one level."""

    aim: float
    residual: float
    values: dict[str, float]
    imbalances: dict[str, float] = field(default_factory=dict)  # as `physics.conservation` gives them


@dataclass(frozen=True)
class Estimate:
    """An error that is not known is infinite. `limit` says why the accuracy was not met, if it was not."""

    sticks: Yardsticks
    errors: Array
    imbalances: dict[str, float]
    unsettled: Sequence[str] = ()  # values that the levels do not converge in, such as a force on a lid
    limit: str = ""

    @property
    def reached(self) -> float:
        """The largest relative error that counts."""
        return self.sticks.worst(self.errors)[0]

    def unbalanced(self, accuracy: float) -> list[str]:
        """The balances that are out by more than this."""
        return [name for name, share in self.imbalances.items() if not share <= accuracy]

    def by_column(self) -> dict[str, float | None]:
        return {name: error for name, error in self.by_name().items() if name not in (ENERGY, *PERMEABILITY)}

    def by_name(self) -> dict[str, float | None]:
        return {
            name: float(f"{error:.3g}") if error < np.inf else None
            for name, error in zip(self.sticks.names, self.errors)
        }


def _errors(values: Array, sticks: Yardsticks, residual: float) -> tuple[Array, Array]:
    """From the values on the last three levels: their errors, and which of them do not settle."""
    steps = np.diff(values, axis=0) / sticks.sizes
    earlier, last = changes = np.abs(steps)
    regular = (steps[0] * steps[1] > 0) & (earlier > REGULAR[0] * last) & (earlier < REGULAR[1] * last)
    own = np.where(regular, TAIL * last, np.hypot(*(OWN * changes.T).T))
    shared = np.hypot(*(GROUP * sticks.largest_in_group(changes.T)).T)
    endings = [name.rpartition("_")[2] for name in sticks.names]
    for kind in (sticks.judged & np.isin(endings, kind) for kind in KINDS):
        shared[kind] = np.maximum(shared[kind], np.hypot(*(KIND * changes[:, kind].max(axis=1, initial=0))))
    anywhere = np.hypot(ANYWHERE * sticks.worst(last * sticks.sizes)[0], RESIDUAL * residual + ROUNDING)
    rough = np.array([ROUGHER.get(ending, 1) for ending in endings])
    borrowed, sizes = np.hypot(shared, anywhere), np.abs(values[-1]) / sticks.sizes
    # A bearing's torque is far below its force times its size, and yet settles to many digits of its own.
    settled = (np.array(endings) == "torque") & (sizes > SETTLED * changes.max(axis=0))
    borrowed = np.where(settled, np.minimum(borrowed, np.maximum(borrowed * sizes, earlier)), borrowed)
    return np.hypot(own, borrowed) * rough, earlier < SLOW * last


def estimated(plan: Plan, levels: Sequence[Reading], now: Reading) -> Estimate:
    """Of the values `now`. The levels are a rung apart, and the coarsest is first."""
    sticks = Yardsticks.of(plan, now.values)
    if len(levels) < LEVELS:
        return Estimate(sticks, np.full(len(sticks.names), np.inf), now.imbalances)
    *values, present = np.array(
        [[own.values[name] for name in sticks.names] for own in [*levels[-LEVELS:], now]]
    )
    shares, slow = _errors(np.array(values), sticks, levels[-1].residual)
    change = np.abs(values[-1] - values[-2])
    slow &= change > levels[-1].aim * sticks.sizes
    errors = np.where(slow, UNSETTLED * change, shares * sticks.sizes) + np.abs(present - values[-1])
    listed = slow & (errors > plan.settings.solver.accuracy * sticks.sizes)
    listed &= sticks.judged | plan.problem.velocity_jumps(plan.stage.start)
    unsettled = [name for name, own in zip(sticks.names, listed) if own and name != ENERGY]
    return Estimate(sticks, errors, now.imbalances, unsettled)
