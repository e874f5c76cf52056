"""A stage of a march for the scalars, with their convection explicit or implicit.

Implicit convection asks for the R that equals H − τu·∇T, where T is the solve of R, and H is the BDF scheme's
past with the source. The local solve of `transport.scalar` corrects the extrapolated R. What that misses is
measured, and further solves reduce it if they must. So no speed, step or diffusivity makes it unstable.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..physics.scalars.equation import ScalarEquation, convected
from ..solver.combine import combine
from ..solver.solution import ScalarSolution, Solution
from ..stepping.system import Terms, Weights
from ..transport.moving_walls import WallBand
from ..transport.scalar import ScalarTransport

LEFT = 0.3  # of the extrapolation's defect: what a step may leave, which keeps the scheme's order
MOST_SOLVES = 12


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


class ImplicitScalar:
    """All methods are collective."""

    def __init__(self, equation: ScalarEquation, band: WallBand) -> None:
        self._equation, solver = equation, equation.solver
        self._world, self._tolerance = solver.world, solver.space.options.tolerance
        self._fitted = solver.volume.fitted.astype(solver.dtype)
        self._transport = ScalarTransport(solver, band, equation.scalar.fluid.diffusivity, equation.substep)

    def _products(self, *pairs: tuple[Array, Array]) -> list[float]:
        return self._world.sum([float(np.vdot(a, b)) for a, b in pairs]).tolist()

    def stage(
        self,
        past: Sequence[ScalarSolution],
        weights: Weights,
        time: float,
        velocity: Array,
        walls: Array,
        entering: Array,
    ) -> ScalarSolution:
        """The flow has this `velocity` on the slab at the stage's end, and that on the `walls`."""
        equation, fitted = self._equation, self._fitted
        travel = float(equation.substep) * fitted * velocity[:2]
        forcings = [
            combine(weights.past[: len(past)].tolist(), [state.fields[region][:1] for state in past])
            for region in range(len(equation.regions))
        ]
        equation.add_sources(forcings, {time: 1})
        given = forcings[0]
        on_sides = (weights.ahead * weights.kept)[: len(past)]
        ahead = combine(weights.ahead[: len(past)].tolist(), [state.fields[0] for state in past])
        guess = combine(
            [*on_sides, *(weights.ahead[: len(past)] - on_sides)],
            [*(state.forcing[0] for state in past), *(state.fields[0][:1] for state in past)],
        )
        defect = fitted * (given - guess) - convected(travel, ahead)
        with self._world.meter.phase("sweeps"):
            self._transport.follow(velocity, walls)
            forcings[0] = guess + self._transport.correction(defect)
        solution = equation.solve(forcings, time, entering)
        miss = fitted * (given - solution.forcing[0]) - convected(travel, solution.fields[0])
        left, whole, size = self._products((miss, miss), (defect, defect), (fitted * given, given))
        allowed = max(LEFT**2 * whole, self._tolerance**2 * size)
        return self._improved(solution, miss, allowed, travel) if left > allowed else solution

    def _improved(
        self, solution: ScalarSolution, miss: Array, allowed: float, travel: Array
    ) -> ScalarSolution:
        """Reduce the miss by generalised conjugate residuals, until its square is `allowed`."""
        steps: list[tuple[ScalarSolution, Array, float]] = []
        for _ in range(MOST_SOLVES):
            with self._world.meter.phase("sweeps"):
                change = self._transport.correction(miss)
            step = self._equation.response([change, *(0 * part for part in solution.forcing[1:])])
            gain = self._fitted * step.forcing[0] + convected(travel, step.fields[0])
            if steps:
                overlaps = self._products(*((gain, earlier) for _, earlier, _ in steps))
                amounts = [1, *(-overlap / square for overlap, (*_, square) in zip(overlaps, steps))]
                step = ScalarSolution.combination(amounts, [step, *(entry[0] for entry in steps)])
                gain = combine(amounts, [gain, *(entry[1] for entry in steps)])
            square, overlap, left = self._products((gain, gain), (gain, miss), (miss, miss))
            steps.append((step, gain, square))
            solution = ScalarSolution.combination([1, overlap / square], [solution, step])
            miss = miss - overlap / square * gain
            if not left - overlap**2 / square > allowed:
                break
        return solution

    def deviations(
        self, new: ScalarSolution, past: Sequence[ScalarSolution], ahead: Array
    ) -> tuple[float, float, float]:
        """Do as `ImplicitFlow.deviations` does. The scalar's own size is its range."""
        mask = self._equation.solver.mask
        now, *earlier = (state.fields[0][0][mask].astype(float) for state in (new, *past))
        squares = np.array([now - combine(ahead.tolist(), earlier), now - earlier[0]]) ** 2
        sums = self._world.sum([squares.sum(axis=1), (squares * squares).sum(axis=1)])
        miss, change = np.sqrt(sums[1] / (sums[0] + 1e-300)).tolist()
        return miss, change, self._equation.size(new)
