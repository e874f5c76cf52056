"""A stage of a march for the scalars, with their convection explicit or implicit.

Implicit convection asks for the R that equals H − τu·∇T, where T is the solve of R, and H is the BDF scheme's
past with the source. The local solve of `transport.scalar` corrects the extrapolated R. What that misses is
measured wherever it could grow, and further solves reduce it if they must. So no
speed, step or diffusivity makes it unstable.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..jit import compiled
from ..physics.scalars.equation import ScalarEquation, convected
from ..solver.combine import combine
from ..solver.solution import ScalarSolution, Solution
from ..stepping.system import Terms, Weights
from ..transport.convection import AHEAD, KEPT, PAST, THREE
from ..transport.moving_walls import WallBand
from ..transport.scalar import ScalarTransport

LEFT = 0.3  # of the extrapolation's defect: what a step may leave, which keeps the scheme's order
MOST_SOLVES = 12
SPARSE = 3  # the miss is taken on one row in so many


def explicit_stage(
    equation: ScalarEquation,
    k: int,
    terms: Terms[Solution],
    sources: Mapping[float, float],
    time: float,
    entering: Array,
) -> ScalarSolution:
    """Solve for scalar k. The arguments are as for `stepping.system.System.solve`."""
    weights = [weight for term in terms for weight in (term.value, term.right_side)]
    states = [term.solution.scalars[k] for term in terms]
    forcings = [
        combine(
            weights, [part for state in states for part in (state.fields[region][:1], state.forcing[region])]
        )
        for region in range(len(equation.regions))
    ]
    for term, state in zip(terms, states):
        if term.explicit:
            forcings[0] -= float(term.explicit) * convected(term.solution.fields, state.fields[0])
    equation.add_sources(forcings, sources)
    return equation.solve(forcings, time, entering)


@compiled(
    f"f8[::1]({THREE}, {THREE}, REAL[:, ::1], REAL, REAL[:, :, ::1], b1[:, ::1], REAL[:, :, ::1])", True
)
def _extrapolate(
    fields: tuple, sides: tuple, weights: Array, tau: float, velocity: Array, fluid: Array, out: Array
) -> Array:
    """Add the scheme's past to out[0], and fill in the extrapolated R and its defect after that.

    Returns the sums over the fluid of the squares of the first and the last.
    """
    (f0, f1, f2), (r0, r1, r2), (p0, p1, p2), (a0, a1, a2) = fields, sides, weights[PAST], weights[AHEAD]
    s0, s1, s2 = weights[AHEAD] * weights[KEPT]
    sums, nx = np.zeros(2), fluid.shape[1]
    for j in range(len(fluid)):
        given, guess, defect, wet = out[0, j], out[1, j], out[2, j], fluid[j]
        t0, t1, t2, g0, g1, g2 = f0[0, j], f1[0, j], f2[0, j], r0[0, j], r1[0, j], r2[0, j]
        for i in range(nx):
            given[i] += p0 * t0[i] + p1 * t1[i] + p2 * t2[i]
        for i in range(nx):
            guess[i] = s0 * g0[i] + s1 * g1[i] + s2 * g2[i]
        for i in range(nx):
            guess[i] += (a0 - s0) * t0[i] + (a1 - s1) * t1[i] + (a2 - s2) * t2[i]
        for i in range(nx):
            defect[i] = given[i] - guess[i]
        for k in range(2):
            speed, d0, d1, d2 = velocity[k, j], f0[1 + k, j], f1[1 + k, j], f2[1 + k, j]
            for i in range(nx):
                defect[i] -= tau * speed[i] * (a0 * d0[i] + a1 * d1[i] + a2 * d2[i])
        size = missed = out.dtype.type(0)
        for i in range(nx):
            defect[i] *= wet[i]
            size, missed = size + wet[i] * given[i] * given[i], missed + defect[i] * defect[i]
        sums[0], sums[1] = sums[0] + size, sums[1] + missed
    return sums


@compiled("void(REAL[:, :, ::1], REAL[:, :, ::1], REAL, REAL[:, :, ::1], b1[:, ::1], REAL[:, :, ::1])", True)
def _take_away(fields: Array, side: Array, tau: float, velocity: Array, fluid: Array, out: Array) -> None:
    """Subtract R + τu·∇T from `out`, and make it zero outside the fluid."""
    for j in range(len(fluid)):
        line, wet, given = out[0, j], fluid[j], side[0, j]
        u, v, by_x, by_y = velocity[0, j], velocity[1, j], fields[1, j], fields[2, j]
        for i in range(len(line)):
            line[i] = wet[i] * (line[i] - given[i] - tau * (u[i] * by_x[i] + v[i] * by_y[i]))


class ImplicitScalar:
    """All methods are collective."""

    def __init__(self, equation: ScalarEquation, band: WallBand) -> None:
        self._equation, solver = equation, equation.solver
        self._world, self._tolerance = solver.world, solver.space.options.tolerance
        self._transport = ScalarTransport(solver, band, equation.scalar.fluid.diffusivity, equation.substep)
        self._rows = slice(-solver.rows.start % SPARSE, None, SPARSE)

    def stage(
        self,
        past: Sequence[ScalarSolution],
        weights: Weights,
        is_smooth: bool,
        time: float,
        velocity: Array,
        walls: Array,
        entering: Array,
    ) -> ScalarSolution:
        """The flow has this `velocity` on the slab at the stage's end, and that on the `walls`."""
        equation, transport, phase = self._equation, self._transport, self._world.meter.phase
        carrier = equation.substep, velocity, equation.solver.volume.fitted
        three, work = [*past, *past, *past][:3], np.zeros_like(velocity)
        given, guess, defect = np.split(work, 3)
        in_bodies = [
            combine(weights.past.tolist(), [state.fields[region][:1] for state in three])
            for region in range(1, len(equation.regions))
        ]
        equation.add_sources([given, *in_bodies], {time: 1})
        fields, sides = tuple(state.fields[0] for state in three), tuple(state.forcing[0] for state in three)
        with phase("sweeps"):
            size, whole = _extrapolate(fields, sides, np.array(weights, work.dtype), *carrier, work)
            transport.follow(velocity, walls)
            right_side = guess + transport.correction(defect)
        slow = partial(transport.slow_short_waves, last=sides[0]) if is_smooth else None
        solution = equation.solve([right_side, *in_bodies], time, entering, slow)
        _take_away(solution.fields[0], right_side, *carrier, given)
        left, whole, size = self._world.sum([transport.keep_stiff(given), whole, size])
        allowed = max(LEFT**2 * whole, self._tolerance**2 * size)
        return self._improved(solution, given, allowed, carrier) if left > allowed else solution

    def _products(self, *pairs: tuple[Array, Array]) -> list[float]:
        return self._world.sum([float(np.vdot(a, b)) for a, b in pairs]).tolist()

    def _improved(
        self, solution: ScalarSolution, miss: Array, allowed: float, carrier: tuple
    ) -> ScalarSolution:
        """Reduce the miss by generalised conjugate residuals, until its square is `allowed`."""
        steps: list[ScalarSolution] = []
        effects: list[Array] = []  # of each on the miss
        squares: list[float] = []
        for _ in range(MOST_SOLVES):
            with self._world.meter.phase("sweeps"):
                change = self._transport.correction(miss)
            step = self._equation.response([change, *(0 * part for part in solution.forcing[1:])])
            _take_away(step.fields[0], change, *carrier, effect := np.zeros_like(miss))
            if steps:
                amounts = [1, *-np.divide(self._products(*((effect, other) for other in effects)), squares)]
                step, effect = (
                    ScalarSolution.combination(amounts, [step, *steps]),
                    combine(amounts, [effect, *effects]),
                )
            square, overlap, left = self._products((effect, effect), (effect, miss), (miss, miss))
            steps, effects, squares = [*steps, step], [*effects, effect], [*squares, square]
            solution = ScalarSolution.combination([1, -overlap / square], [solution, step])
            miss = miss - overlap / square * effect
            if not left - overlap**2 / square > allowed:
                break
        return solution

    def deviations(
        self, new: ScalarSolution, past: Sequence[ScalarSolution], ahead: Array
    ) -> tuple[float, float, float]:
        """Do as `ImplicitFlow.deviations` does. The scalar's own size is its range."""
        scalar, wet = self._equation.scalar, self._equation.solver.mask[self._rows]
        now, *earlier = (state.fields[0][0, self._rows][wet].astype(float) for state in (new, *past))
        squares = np.square([now - ahead @ earlier, now - earlier[0]])
        sums = self._world.sum([squares.sum(axis=1), np.einsum("ij,ij->i", squares, squares)])
        low, high = np.subtract(scalar.extent, scalar.reference)
        span = self._world.max([-now.min(initial=low), now.max(initial=high)]).sum()
        miss, change = np.sqrt(sums[1] / (sums[0] + 1e-300)).tolist()
        return miss, change, max(float(span), 1e-6 * abs(scalar.reference), 1e-100)
