"""The iteration that makes a planar layer serve an axisymmetric equation.

The layer misses that equation by terms in 1 / y. A volume potential makes up for them, and spoils the walls'
data a little, which a further layer then meets. That linear map is the same in every solve. So the last
passes are remembered, and predict the whole correction from its first residual. Once they span what a run
needs, a solve takes one pass.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import DivergedError
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.state import State

REMEMBERED = 48  # passes
MOST_PASSES = 80
ROUNDING = {4: 2e-7, 8: 1e-11}  # of a pass, by the bytes of a field's value
NOISE = 10  # times the rounding: a residual that is never reduced
SLOW = 0.7  # a pass that leaves more of the residual has gained too little
STALLED = 30  # times the target: what is left if several passes gain too little, and still serves
FLOOR = 1e-7  # the same as a share of the first residual. The openings of a long duct magnify rounding so far


class LayerIteration:
    """A vector is real, (parts, own nodes). Its first parts are measured. All methods are collective."""

    def __init__(
        self, name: str, nodes: Share, weights: Array, parts: int, alpha: float, dtype: type
    ) -> None:
        """`weights` are those of the measured parts, in a norm. The memory holds only for this `alpha`."""
        self._name, self._nodes, self._world, self._weights = name, nodes, nodes.world, weights
        self._alpha, self._rounding = alpha, ROUNDING[np.dtype(dtype).itemsize]
        # Of each pass: what its step has beyond its effect on the residual; and that effect, as measured.
        self._extras = np.zeros((REMEMBERED, parts, weights.shape[1]))
        self._effects = np.zeros((REMEMBERED, *weights.shape))
        self._products = np.zeros((REMEMBERED, REMEMBERED))  # of the effects
        self.passes = 0

    def _measured(self, vector: Array) -> Array:
        return self._weights * vector[: len(self._weights)]

    def _overlaps(self, *vectors: Array) -> Array:
        """Return each one's products with the remembered effects, and lastly its square."""
        flat = np.array([vector.ravel() for vector in vectors])
        products = flat @ self._effects.reshape(REMEMBERED, -1).T
        return self._world.sum(np.column_stack([products, (flat * flat).sum(axis=1)]))

    def _step(self, residual: Array, overlaps: Array) -> Array:
        """Return the step that should remove a residual. Passes count only as far as they exceed rounding."""
        squares = np.diag(self._products)
        damped = self._products + np.diag(self._rounding**2 + 1e-13 * squares)
        amounts = linalg.cho_solve(
            linalg.cho_factor(damped, check_finite=False), overlaps, check_finite=False
        )
        return residual + np.tensordot(amounts, self._extras, 1)

    def _remember(self, step: Array, before: Array, after: Array, size: float) -> Array:
        """Note a pass, and return the `_overlaps` of the residual `after` it."""
        slot, effect = self.passes % REMEMBERED, before - after
        self._extras[slot], self._effects[slot] = (step - effect) / size, self._measured(effect) / size
        of_effect, of_residual = self._overlaps(self._effects[slot], self._measured(after))
        self._products[slot] = self._products[:, slot] = of_effect[:-1]
        self.passes += 1
        return of_residual

    def _forget(self, kept: int, overlaps: Array) -> None:
        """Keep only the last few passes. The map may have changed, as it does when walls move."""
        old = (self.passes - 1 - np.arange(kept, REMEMBERED)) % REMEMBERED
        self._extras[old] = self._effects[old] = overlaps[old] = 0
        self._products[old] = self._products[:, old] = 0

    def solve(self, residual: Array, take: Callable[[Array], Array], tolerance: float) -> Array:
        """Call `take` with steps, until the residual that it returns is within a tolerance of this one.

        Returns the last residual.
        """
        overlaps = self._overlaps(self._measured(residual))[0]
        size = left = float(np.sqrt(overlaps[-1]))
        target, least, idle = max(tolerance, NOISE * self._rounding) * size, size, 0
        if not 0 < size < 1e100:  # nothing drives it, or the flow has overflowed
            return take(residual)
        for count in range(1, MOST_PASSES + 1):
            step = self._step(residual, overlaps[:-1])
            before, residual = residual, take(step)
            overlaps = self._remember(step, before, residual, size)
            earlier, left = left, float(np.sqrt(overlaps[-1]))
            least, idle = min(least, left), (idle + 1) * (left > SLOW * least)
            if not left > target or (idle > 2 and left < max(STALLED * target, FLOOR * size)):
                return residual
            if left > SLOW * earlier:
                self._forget(count, overlaps)
        raise DivergedError(
            f"An axisymmetric solve did not converge in {MOST_PASSES} passes: it still misses the walls' "
            f"data by {left / size:.1g} of them. The grid may be too coarse for something near the axis."
        )

    def save(self, state: State) -> None:
        state.notes[f"passes/{self._name}"] = [self._alpha, self.passes]
        state.whole[f"passes/{self._name}/products"] = self._products
        state.keep(f"passes/{self._name}/extras", self._extras, self._nodes)
        state.keep(f"passes/{self._name}/effects", self._effects, self._nodes)

    def load(self, state: State) -> None:
        alpha, self.passes = state.notes[name := f"passes/{self._name}"]
        self._products = state.whole[f"{name}/products"].copy()
        self._extras, self._effects = (
            state.kept(f"{name}/{part}", self._nodes).copy() for part in ("extras", "effects")
        )
        if abs(alpha - self._alpha) > 1e-9 * alpha:  # the step has changed
            self._forget(0, np.zeros(REMEMBERED))
