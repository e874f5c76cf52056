"""What each time scheme is: its order, its implicit substep, and its stability limit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate


@dataclass(frozen=True)
class Scheme:
    """`limit` is the largest stable step · speed² / viscosity for advection and diffusion on a line.

    A multistep scheme solves u − τ(νΔu − ∇p) = Σ past[j]·u_j + τ Σ ahead[j]·(u × ω + f)_j, newest first.
    If it has no `ahead`, its convection is implicit. The others are spectral deferred corrections on
    order − 1 equal substeps.
    """

    order: int
    substep: float  # τ, as a fraction of the step
    solves: int
    limit: float
    past: tuple[float, ...] = ()
    ahead: tuple[float, ...] = ()
    third: float = 1.0  # the share of BDF3 in the implicit scheme; the rest is BDF2

    @property
    def solutions(self) -> int:
        """How many are in memory at once."""
        return len(self.past) + 2 if self.past else 3 * self.order - 2

    @property
    def implicit(self) -> bool:
        return bool(self.past) and not self.ahead


def blended_bdf(diffusive: float) -> Scheme:
    """Return the implicit scheme for a step of this many times viscosity / speed².

    BDF3 is stable up to about 12 of them, and its mean with BDF2 at any. So longer steps take in BDF2. That,
    the start and walls that move make it second order.
    """
    share = min(0.5 + 7 / max(diffusive, 1), 1)
    lead = 1.5 + share / 3
    past = (2 + share) / lead, -(0.5 + share) / lead, share / 3 / lead
    return Scheme(2, 1 / lead, 1, math.inf, past, third=share)


SCHEMES = {
    "euler": Scheme(1, 1, 1, 2.0, (1,), (1,)),
    "sisdc2": Scheme(2, 1, 2, 3.9),
    "sisdc3": Scheme(3, 1 / 2, 6, 5.1),
    "sisdc4": Scheme(4, 1 / 3, 12, 5.4),
    "bdf2": Scheme(2, 2 / 3, 1, 1.2, (4 / 3, -1 / 3), (2, -1)),
    "bdf3": Scheme(3, 6 / 11, 1, 0.46, (18 / 11, -9 / 11, 2 / 11), (3, -3, 1)),
    # Second order in four steps, with the four free coefficients chosen numerically for the largest limit.
    "long2": Scheme(2, 1.1, 1, 3.1, (0.51, 0.62, 0.13, -0.26), (1.59, -0.44, 0.11, -0.26)),
    "implicit": blended_bdf(0),
}


def factor(level: float) -> float:
    """Return the step of a level, over the case's. Each whole level doubles it.

    A half level has two thirds of the next, so that three of its steps end where two of those do.
    """
    return 2.0 ** math.floor(level) * (4 / 3 if level % 1 else 1)


def level_of(ratio: float) -> float:
    """Return the level whose `factor` is nearest to this."""
    return round(2 * math.log2(ratio)) / 2


@dataclass(frozen=True)
class March:
    """How a flow is stepped. `first` is the case's step, which is that of level 0.

    Each of the `changes` is a number of steps, and the levels by which the step rose after them.
    The implicit scheme needs the data's `speed`, and the flow's `inertia`: its greatest speed² /
    viscosity. `carried` is the same with the least diffusivity of the fields that it carries.
    """

    method: Scheme
    start: float
    first: float
    changes: tuple[tuple[int, float], ...] = ()
    speed: float = 0.0
    inertia: float = 0.0
    carried: float = 0.0

    @cached_property
    def scheme(self) -> Scheme:
        return (
            blended_bdf(max(self.inertia, self.carried) * self.step) if self.method.implicit else self.method
        )

    @cached_property
    def level(self) -> float:
        return sum(power for _, power in self.changes)

    @cached_property
    def step(self) -> float:
        """The present one."""
        return self.first * factor(self.level)

    @cached_property
    def since(self) -> int:
        """The number of steps after which the present one began."""
        return self.changes[-1][0] if self.changes else 0

    @cached_property
    def _earlier(self) -> float:
        return self._ticks(self.since) - self.since

    def _ticks(self, steps: int) -> float:
        total, done, level = 0.0, 0, 0.0
        for at, power in (*self.changes, (steps, 0)):
            total += (min(at, steps) - done) * factor(level) / factor(self.level)
            done = min(at, steps)
            level = level + power
        return total

    def ticks(self, steps: int) -> float:
        """Return how many of the present step the first so many come to."""
        return steps + self._earlier if steps >= self.since else self._ticks(steps)

    def time(self, steps: int) -> float:
        return self.start + self.ticks(steps) * self.step

    def steps_in(self, duration: float) -> int:
        """The last may pass the end by less than itself."""
        return max(math.ceil(duration / self.step - self._earlier - 1e-6), 1)

    def lengths(self) -> list[tuple[float, float]]:
        """Return the time of each change, and the step from then on."""
        levels = accumulate(power for _, power in self.changes)
        return [(self.time(at), self.first * factor(level)) for (at, _), level in zip(self.changes, levels)]

    def changed(self, steps: int, power: float) -> "March":
        """Return the march with its step so many levels higher after so many steps.

        Any later change is forgotten.
        """
        kept = tuple(change for change in self.changes if change[0] < steps)
        total = self.level + power - sum(earlier for _, earlier in kept)
        return replace(self, changes=kept + (((steps, total),) if total else ()))

    @property
    def substep(self) -> float:
        return self.step * self.scheme.substep

    def alpha(self, viscosity: float) -> float:
        return float((viscosity * self.step * self.scheme.substep) ** -0.5)
