"""One stage of a march for a scalar: T − τκΔT + τu·∇T = H, where u is zero if the convection is explicit.

A solve takes Z to the T with T − τ₀κΔT = Z. Its substep τ₀ is the scheme's, or a longer one if the grid needs
that. With the share ε = τ / τ₀, the stage then asks for

    εZ + (1 − ε)T + τu·∇T = H.

That takes one solve if ε is 1 and u is zero. Otherwise local solves correct a guess at Z, and what is then
missed is measured. Further solves reduce it if they must, so no speed, step or diffusivity makes a stage
unstable.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import DivergedError
from parinsefiem.compiled.jit import compiled
from parinsefiem.method.solvers.combine import combine

from .diffusion.solution import ScalarSolution
from .scalar_equation import ScalarEquation
from .sharpening import Sharpening
from .transport import ScalarTransport

MOST_SOLVES = 300  # a jump on a short step gains a digit in about six, and may need ten digits
MOST_KEPT = 12
ROUNDING = {4: 1e-6, 8: 1e-14}  # of a solve, by the bytes of a value
# What a stage leaves of its defect beside a wall is heat that is lost for good. So it leaves no more of a
# large defect there, as a jump in the data makes, than of one that is this share of the scalar's range.
SMOOTH = 3e-3
FLOOR = 0.1  # of the tolerance: a miss that is never reduced. The wall's flux feels it over a cell's width

Parts = list[Array]  # a field, (1, rows, nx), in each region


@compiled(
    "void(REAL[:, :, ::1], REAL[:, :, ::1], REAL, REAL, REAL[:, :, ::1], b1[:, ::1], REAL[:, :, ::1])", True
)
def _take_away(
    fields: Array, side: Array, share: float, tau: float, velocity: Array, wet: Array, out: Array
) -> None:
    """Subtract εZ + (1 − ε)T + τu·∇T from `out`, and make it zero outside the region."""
    for j in range(len(wet)):
        line, inside, value, given = out[0, j], wet[j], fields[0, j], side[0, j]
        for i in range(len(line)):
            line[i] = inside[i] * (line[i] - value[i] - share * (given[i] - value[i]))
        if tau:
            u, v, by_x, by_y = velocity[0, j], velocity[1, j], fields[1, j], fields[2, j]
            for i in range(len(line)):
                line[i] -= inside[i] * tau * (u[i] * by_x[i] + v[i] * by_y[i])


class ScalarStage:
    """All methods are collective. With a `transport`, its convection is implicit."""

    def __init__(self, equation: ScalarEquation, substep: float, transport: ScalarTransport | None) -> None:
        self._equation, self._substep, self._transport = equation, substep, transport
        self._world, self._tolerance = equation.solver.world, equation.solver.space.options.tolerance
        self.shares = [substep / longer for longer in equation.substeps]
        # The exact inverse is (1 − Δ/α²) / (1 − εΔ/α²). This is near it over the waves that a grid has.
        self._sharpenings = {
            k: Sharpening(r.volume.slabs, r.volume.fitted, ((1 - share) / (1 + 3 * share)) ** 0.5 / r.alpha)
            for k, (r, share) in enumerate(zip(equation.regions, self.shares))
            if share < 1
        }
        self._velocity = np.empty(0)

    def follow(self, velocity: Array, walls: Array) -> None:
        """Take the flow at the stage's end, on the slab and on the walls."""
        assert self._transport
        self._velocity = velocity
        self._transport.follow(velocity, walls)

    def _missed(self, wanted: Parts, solution: ScalarSolution) -> Parts:
        misses = [part.copy() for part in wanted]
        for k, (region, fields) in enumerate(zip(self._equation.regions, solution.fields)):
            carrier = (self._substep, self._velocity) if self._transport and not k else (0, fields)
            _take_away(fields, solution.forcing[k], self.shares[k], *carrier, region.volume.fitted, misses[k])
        return misses

    def _correction(self, misses: Parts) -> Parts:
        with self._world.meter.phase("sweeps"):
            changes = [
                self._transport.correction(m) if self._transport and not k else m.copy()
                for k, m in enumerate(misses)
            ]
            for k, sharpen in self._sharpenings.items():
                sharpen(changes[k])
        return changes

    def _products(self, *pairs: tuple[Parts, Parts]) -> list[float]:
        return self._world.sum([sum(float(np.vdot(a, b)) for a, b in zip(*pair)) for pair in pairs]).tolist()

    def solve(
        self,
        wanted: Parts,
        guess: ScalarSolution,
        last: ScalarSolution,
        is_smooth: bool,
        left: float,
        time: float,
        entering: Array,
    ) -> ScalarSolution:
        """Solve for H, from a `guess` whose defect may be `left` by this fraction if it is small.

        If the march `is_smooth`, the shortest waves of Z change only slowly from the `last` solution's.
        """
        equation, transport = self._equation, self._transport
        if not (transport or self._sharpenings):
            return equation.solve(wanted, time, entering)
        defects = self._missed(wanted, guess)
        sides = [side + change for side, change in zip(guess.forcing, self._correction(defects))]
        slow = partial(transport.slow_short_waves, last=last.forcing[0]) if transport and is_smooth else None
        solution = equation.solve(sides, time, entering, slow)
        misses = self._missed(wanted, solution)
        if transport:
            transport.keep_stiff(misses[0], everywhere=0 in self._sharpenings)
        inside = [part[:1] * region.volume.fitted for part, region in zip(solution.fields, equation.regions)]
        missed, defect, size = self._products((misses, misses), (defects, defects), (inside, inside))
        at_walls = [part.ravel()[region.extend.places] for part, region in zip(defects, equation.regions)]
        peak = self._world.max(max(float(np.abs(part).max(initial=0)) for part in at_walls)) if left else 0
        left *= min(SMOOTH * equation.scalar.span() / float(peak or 1), 1)
        allowed = max(
            left**2 * defect,
            (FLOOR * self._tolerance * min(self.shares)) ** 2 * size,
            ROUNDING[sides[0].itemsize] ** 2 * size,
        )
        return self._improved(solution, misses, allowed) if missed > allowed else solution

    def _improved(self, solution: ScalarSolution, misses: Parts, allowed: float) -> ScalarSolution:
        """Reduce the misses by generalised conjugate residuals, until their square is `allowed`."""
        steps: list[ScalarSolution] = []
        effects: list[Parts] = []  # of each on the misses
        squares: list[float] = []
        for _ in range(MOST_SOLVES):
            step = self._equation.response(self._correction(misses))
            effect = self._missed([0 * miss for miss in misses], step)
            if steps:
                amounts = [1, *-np.divide(self._products(*((effect, other) for other in effects)), squares)]
                step = ScalarSolution.combination(amounts, [step, *steps])
                effect = _sum(amounts, [effect, *effects])
            square, overlap, missed = self._products((effect, effect), (effect, misses), (misses, misses))
            steps, effects = [step, *steps][:MOST_KEPT], [effect, *effects][:MOST_KEPT]
            squares = [square, *squares][:MOST_KEPT]
            solution = ScalarSolution.combination([1, -overlap / square], [solution, step])
            misses = _sum([1, -overlap / square], [misses, effect])
            if not missed - overlap**2 / square > allowed:
                return solution
        raise DivergedError(f"A step of the scalar {self._equation.scalar.name} did not converge.")


def _sum(weights: Sequence[float], terms: Sequence[Parts]) -> Parts:
    return [combine(weights, parts) for parts in zip(*terms)]
