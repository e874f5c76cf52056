"""The error of a value, from how it changes with the resolution: over three levels, or in a pair of runs.

Corners make an error that falls steadily, by 3 to 4.5 a level. The grid makes one that falls faster but
scatters, with the way that the walls cut the cells. So two levels can agree by chance, and a value's error
also counts its change before the last, and the changes of its group. The weights were fitted on two thirds of
the suite of problems. Arrays have an entry for each name of the `ErrorScales`, and errors are absolute.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.planning.plan import MODIFIED, Plan

from .columns import ENERGY, PERMEABILITY
from .error_scales import ErrorScales
from .features import PATCH_PRESSURE
from .inertia import inertia_errors

LEVELS = 3  # that an estimate needs
LOOSEST_PAIR = 0.05  # the aim of the finer of two levels
# Two do where the error falls steadily. The change before them is taken as so many times theirs, and the
# error then comes to a little more than their change.
UNSEEN = 6.5
TOLERANCES = 2  # the least error of two levels, which can share both the layers' and the equation's
# The weights on the change before the last, and on the last.
OWN = np.array([0.14, 0.9])  # of the value itself
GROUP = np.array([0.11, 0.22])  # of any in its group
FAMILY = np.array([0.11, 0.1])  # of any in its family
ANYWHERE = 0.015  # on the largest last change of all
RESIDUAL = 0.1  # on Newton's residual
ROUNDING = 1e-12  # the least error
SETTLED = 100  # times its own changes: a torque so large is judged by them, and not by the forces'
SLOW = 1.5  # a change above the aim must fall by this factor, or it has not settled
UNSETTLED = 4  # the error is then so many times the change
MARGIN = 1.5  # on the error that a pair of runs shows


@dataclass(frozen=True)
class Reading:
    """The values on one level."""

    aim: float
    residual: float  # Newton's, or more where that hides a larger error
    values: dict[str, float]
    imbalances: dict[str, float] = field(default_factory=dict)  # as `conservation` gives them


@dataclass(frozen=True)
class Estimate:
    """`sources` has the parts of the errors by their cause. An error that is not known is infinite."""

    error_scales: ErrorScales
    sources: dict[str, Array] = field(default_factory=dict)
    imbalances: dict[str, float] = field(default_factory=dict)
    unsettled: Sequence[str] = ()  # values that the levels do not converge in, such as a force on a lid
    verdict: str = "converged"  # of `verify`, which gives no sources with any other
    reason: str = ""  # for another verdict, or for a steady run that misses its accuracy

    @property
    def errors(self) -> Array:
        return sum(
            self.sources.values(), np.full(len(self.error_scales.names), 0 if self.sources else np.inf)
        )

    @property
    def reached(self) -> float:
        """The largest relative error that counts."""
        return self.error_scales.worst(self.errors)[0]

    def shares(self) -> dict[str, float]:
        """Return, by source, the largest relative error among the values that count and have one."""
        known = np.isfinite(self.errors)
        return {
            name: self.error_scales.worst(np.where(known, part, 0))[0] for name, part in self.sources.items()
        }

    def unbalanced(self, accuracy: float) -> list[str]:
        """Return the balances that are out by more than this."""
        return [name for name, share in self.imbalances.items() if not share <= accuracy]

    def by_column(self) -> dict[str, float | None]:
        return {name: error for name, error in self.by_name().items() if name not in (ENERGY, *PERMEABILITY)}

    def by_name(self) -> dict[str, float | None]:
        return {
            name: float(f"{error:.3g}") if error < np.inf else None
            for name, error in zip(self.error_scales.names, self.errors)
        }


def does_not_settle(earlier: Array, last: Array, least: float) -> Array:
    """Mark where the last relative change is over `least`, and has hardly fallen from the one before."""
    return (last > least) & (earlier < SLOW * last)


def error_of_pair(error_scales: ErrorScales, change: Array, fall: float = 4) -> Array:
    """Return the errors of a run, from its change in another whose errors are `fall` times smaller."""
    shares = np.abs(change) / error_scales.sizes
    shares = np.maximum(shares, GROUP[-1] * error_scales.largest_in_group(shares))
    return MARGIN / (1 - 1 / fall) * shares * error_scales.sizes


def error_of_levels(
    error_scales: ErrorScales, values: Array, differences: Array, aim: float, residual: float
) -> Array:
    """Return the errors of the `values` on the last of three levels, which has this aim and residual.

    `differences`, (2, names), are the changes from each level to the next.
    """
    earlier, last = changes = np.abs(differences) / error_scales.sizes
    from_itself = np.hypot(*(OWN * changes.T).T)
    shared = np.hypot(*(GROUP * error_scales.largest_in_group(changes.T)).T)
    families = np.array([kind.family for kind in error_scales.kinds])
    for family in (error_scales.judged & (families == name) for name in set(families) - {""}):
        largest = changes[:, family].max(axis=1, initial=0)
        shared[family] = np.maximum(shared[family], np.hypot(*(FAMILY * largest)))
    anywhere = np.hypot(
        ANYWHERE * error_scales.worst(last * error_scales.sizes)[0], RESIDUAL * residual + ROUNDING
    )
    rough = np.array([kind.roughness for kind in error_scales.kinds])
    borrowed = np.hypot(shared, anywhere)
    sizes = np.abs(values) / error_scales.sizes
    # A bearing's torque is far below its force times its size, and yet settles to many digits of its own.
    settled = np.array([kind.may_settle for kind in error_scales.kinds]) & (
        sizes > SETTLED * changes.max(axis=0)
    )
    borrowed = np.where(settled, np.minimum(borrowed, np.maximum(borrowed * sizes, earlier)), borrowed)
    slow = does_not_settle(earlier, last, aim)
    return np.where(slow, UNSETTLED * last, np.hypot(from_itself, borrowed) * rough) * error_scales.sizes


def fewest_levels(plan: Plan) -> int:
    """Return how many levels, up to this one, can show its error.

    With the Stokes kernel the grid's error, which scatters, is only in a small correction, unless the flow
    carries other fields. Levels that are looser than `LOOSEST_PAIR` still share their tolerance. And two
    cannot show that a load has no limit.
    """
    is_regular = plan.solver != MODIFIED and not plan.problem.effects.carried
    is_regular = is_regular and not plan.problem.velocity_jumps(plan.start)
    return 2 if is_regular and plan.aim <= LOOSEST_PAIR else LEVELS


def estimated(plan: Plan, levels: Sequence[Reading], now: Reading) -> Estimate:
    """Return the errors of the values `now`. The levels follow each other, and the coarsest is first."""
    error_scales = ErrorScales.of(plan, now.values)
    if len(levels) < fewest_levels(plan):
        return Estimate(error_scales, imbalances=now.imbalances)
    *values, present = np.array(
        [[reading.values[name] for name in error_scales.names] for reading in [*levels[-LEVELS:], now]]
    )
    aim, residual = levels[-1].aim, levels[-1].residual
    if len(values) < LEVELS:
        values.insert(0, values[0] + UNSEEN * (values[0] - values[1]))
        residual *= TOLERANCES / RESIDUAL
    differences = np.diff(values, axis=0)
    errors = error_of_levels(error_scales, values[-1], differences, aim, residual)
    errors += np.abs(present - values[-1])
    # Momentum that is lost in a throat shows in the pressure drop, even where the levels agree by chance.
    is_drop = np.array([kind == PATCH_PRESSURE for kind in error_scales.kinds])
    errors = np.maximum(errors, is_drop * now.imbalances.get("momentum", 0) * error_scales.sizes)
    earlier, last = np.abs(differences) / error_scales.sizes
    listed = does_not_settle(earlier, last, aim)
    listed &= errors > plan.settings.solver.accuracy * error_scales.sizes
    listed &= error_scales.judged | plan.problem.velocity_jumps(plan.start)
    unsettled = [name for name, is_listed in zip(error_scales.names, listed) if is_listed and name != ENERGY]
    return Estimate(
        error_scales, {"space": errors} | inertia_errors(plan, error_scales), now.imbalances, unsettled
    )
