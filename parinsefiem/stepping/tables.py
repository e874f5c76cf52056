"""What each time scheme is: its order, its implicit substep, and its stability limit."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Scheme:
    """`limit` is the largest stable step · speed² / viscosity for advection and diffusion on a line.

    A multistep scheme solves u − τ(νΔu − ∇p) = Σ past[j]·u_j + τ Σ ahead[j]·(u × ω + f)_j, newest first.
    The others are spectral deferred corrections on order − 1 equal substeps.
    """

    order: int
    substep: float  # τ, as a fraction of the step
    solves: int
    limit: float
    past: tuple[float, ...] = ()
    ahead: tuple[float, ...] = ()


SCHEMES = {
    "euler": Scheme(1, 1, 1, 2.0, (1,), (1,)),
    "sisdc2": Scheme(2, 1, 2, 3.9),
    "sisdc3": Scheme(3, 1 / 2, 6, 5.1),
    "sisdc4": Scheme(4, 1 / 3, 12, 5.4),
    "bdf2": Scheme(2, 2 / 3, 1, 1.2, (4 / 3, -1 / 3), (2, -1)),
    "bdf3": Scheme(3, 6 / 11, 1, 0.46, (18 / 11, -9 / 11, 2 / 11), (3, -3, 1)),
    # Second order in four steps, with the four free coefficients chosen numerically for the largest limit.
    "long2": Scheme(2, 1.1, 1, 3.1, (0.51, 0.62, 0.13, -0.26), (1.59, -0.44, 0.11, -0.26)),
}


@dataclass(frozen=True)
class March:
    """How a flow is stepped. `step` is the present one: it was halved after each of the steps `halved`."""

    scheme: Scheme
    start: float
    step: float
    halved: tuple[int, ...] = ()

    def ticks(self, steps: int) -> int:
        """How many of the present step the first so many come to."""
        if not self.halved:
            return steps
        return steps + sum(2**k * min(steps, at) for k, at in enumerate(reversed(self.halved)))

    def time(self, steps: int) -> float:
        return self.start + self.ticks(steps) * self.step

    def steps_in(self, duration: float) -> int:
        """The last may pass the end by less than itself."""
        last = max(self.halved, default=0)
        return max(math.ceil(duration / self.step - 1e-6), 1) - (self.ticks(last) - last)

    def halving(self, steps: int) -> "March":
        return replace(self, step=self.step / 2, halved=(*self.halved, steps))

    @property
    def substep(self) -> float:
        return self.step * self.scheme.substep

    def alpha(self, viscosity: float) -> float:
        return float((viscosity * self.step * self.scheme.substep) ** -0.5)
