"""The scheme "implicit": a BDF formula with implicit convection, at one solve a step.

The formula's leading coefficient is fixed, so that α depends on the present step alone. If earlier steps were
of other lengths, its past values are those of the parabola through the last three solutions.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import compiled
from ..parallel.part import Part
from ..parallel.state import State
from ..stokes import ModifiedStokes, Solution, Stress
from .combine import Forcing, OpeningParts, combine_solutions, combine_stresses, kinetic
from .convection import THREE, ImplicitConvection, Weights
from .short_waves import ShortWaves, safe_share
from .stepper import Solve, Stepper, value_at_age
from .tables import March

KEPT = 3  # solutions
SLOW = 0.25  # of the data's speed: a slower flow's miss is measured against that
SPARSE = 3  # the miss is taken on one row in so many
ROUGH_STEPS = 20  # at the start, whose misses say little of the step


class Miss(NamedTuple):
    """The velocity less its extrapolation from the last three steps; and its change in the step.

    Each is a typical size where it is large, √(Σe⁴ / Σe²), over the same measure of the velocity.
    """

    size: float
    change: float


def _lagrange(ages: Sequence[float], age: float) -> Array:
    """The weights that give a value at this age from values at those, with zeros up to three."""
    return np.append(value_at_age(ages, age), np.zeros(KEPT - len(ages)))


@functools.lru_cache(64)
def _weights(
    past: tuple[float, ...], ages: tuple[float, ...], kept: tuple[float, ...], degree: int
) -> Weights:
    """`ages` are in steps, and `degree` is the extrapolation's."""
    history = sum(weight * _lagrange(ages, age) for age, weight in enumerate(past))
    ahead, lower = _lagrange(ages[: degree + 1], -1), _lagrange(ages[: min(degree, 1) + 1], -1)
    return Weights(np.array(history), ahead, lower, np.append(kept, np.ones(KEPT - len(kept))))


@compiled(f"f8[::1](REAL[:, :, ::1], {THREE}, REAL[::1], b1[:, ::1], i8)", reorder=True)
def _misses(new: Array, fields: tuple, ahead: Array, fluid: Array, first: int) -> Array:
    """The sums over the fluid of the second and the fourth power of the miss, the change and the velocity."""
    sums, (f0, f1, f2), (a0, a1, a2) = np.zeros(6), fields, ahead
    for j in range(first, len(fluid), SPARSE):
        wet, u, v = fluid[j], new[0, j], new[1, j]
        u0, u1, u2, v0, v1, v2 = f0[0, j], f1[0, j], f2[0, j], f0[1, j], f1[1, j], f2[1, j]
        miss2 = miss4 = change2 = change4 = speed2 = speed4 = 0.0
        for i in range(len(wet)):
            across, up = (
                u[i] - a0 * u0[i] - a1 * u1[i] - a2 * u2[i],
                v[i] - a0 * v0[i] - a1 * v1[i] - a2 * v2[i],
            )
            inside = np.float64(wet[i])
            miss = inside * (across * across + up * up)
            change = inside * ((u[i] - u0[i]) ** 2 + (v[i] - v0[i]) ** 2)
            speed = inside * (u[i] * u[i] + v[i] * v[i])
            miss2, change2, speed2 = miss2 + miss, change2 + change, speed2 + speed
            miss4, change4, speed4 = miss4 + miss * miss, change4 + change * change, speed4 + speed * speed
        for k, total in enumerate((miss2, change2, speed2, miss4, change4, speed4)):
            sums[k] += total
    return sums


class _ImplicitForcing(Forcing):
    """One solve's right-hand side."""

    def __init__(self, stepper: "ImplicitStepper", weights: Weights, slows: bool) -> None:
        super().__init__(0, False)
        self._stepper, self._weights, self._slows = stepper, weights, slows
        self.solutions = (stepper.history * KEPT)[:KEPT]
        for solution, weight in zip(stepper.history, weights.past.tolist()):
            self.add(solution, velocity=weight)

    def right_side(self, add_force: Callable[[Array], None], is_forced: bool) -> Array:
        if not (convection := self._stepper.convection):
            return super().right_side(add_force, is_forced)
        out = (np.zeros_like if is_forced else np.empty_like)(self.solutions[0].forcing)
        if is_forced:
            add_force(out)
        fields, sides = zip(*((solution.fields, solution.forcing) for solution in self.solutions))
        walls = self._stepper.walls()
        with self._stepper.phase("sweeps"):
            convection.add(out, is_forced, fields, sides, self._weights, walls)
        return out

    def after_extension(self, right_side: Array) -> None:
        if self._slows and (convection := self._stepper.convection):
            floor = safe_share(convection.courant, convection.transport.diffusion)
            with self._stepper.phase("sweeps"):
                self._stepper.short_waves.slow(right_side, self.solutions[0].forcing, floor)

    def push(self, parts: OpeningParts) -> Array:
        """It is extrapolated as the convection beside it is."""
        (velocity, last), weights = parts(self.solutions[0]), self._weights
        if not (convection := self._stepper.convection):
            return np.zeros(len(last))
        c = convection.inertia * 2 * kinetic(velocity)
        energies = np.array([kinetic(parts(own)[0]) for own in self.solutions])
        push = weights.ahead @ energies
        return push + np.minimum(2 * np.sqrt(c), 1) * (weights.lower @ energies - push)


class ImplicitStepper(Stepper):
    """`history`, with each solution's time and substep, `steps` and the convection's `last` are the whole
    state.
    """

    def __init__(
        self,
        march: March,
        solve: Solve,
        initial: Solution,
        solver: ModifiedStokes,
        convection: ImplicitConvection | None,
        walls: Callable[[float], Array],
    ) -> None:
        """`walls` gives the velocity at the nodes at a time."""
        super().__init__(march, solve, initial, bool(convection))
        self._solver, self.convection, self._walls = solver, convection, walls
        self.short_waves, self.phase = ShortWaves(solver.slabs), solver.world.meter.phase
        self._ages: list[float] = [0.0]  # of the solutions, in flow time
        self._substeps: list[float] = [0.0]  # with which each was solved; zero for a state that was given
        self._least_speed = SLOW * march.speed
        self.miss: Miss | None = None  # of the last step, from the fourth on
        self._missed = [0.0, 0.0]  # the integral of its size over the time, and that time

    @property
    def has_solved(self) -> bool:
        return bool(self._substeps[0])

    def walls(self) -> Array:
        return self._walls(self.time)

    def advance(self) -> None:
        end, self.miss = self.time_of(self.steps + 1), None
        self._earlier = self.history, self._ages, self._substeps, self._missed
        self._lagged = self.convection.last if self.convection else np.empty(0)
        if self.has_solved:
            # A rough start must not be extrapolated, so the degree rises one step at a time.
            degree = min(self.steps - 1, len(self.history) - 1)
            ages = tuple(round(age / self.step, 12) for age in self._ages)
            weights = _weights(
                self.scheme.past, ages, tuple(self._substep / own for own in self._substeps), degree
            )
            forcing = _ImplicitForcing(self, weights, self._substeps[0] == self._substep)
            self._add(self._solve(forcing, {end: 1}, end), self.step)
            if degree == KEPT - 1:
                self._measure(tuple(solution.fields for solution in forcing.solutions), weights.ahead)
        else:
            self._start(end)
        self.steps += 1

    def _add(self, solution: Solution, step: float) -> None:
        self.history = [solution, *self.history][:KEPT]
        self._ages = [0.0, *(age + step for age in self._ages)][:KEPT]
        self._substeps = [self._substep, *self._substeps][:KEPT]

    def _start(self, end: float) -> None:
        """Two implicit Euler substeps, between whose ends the step's lies.

        The given state is then dropped.
        """
        share, one = self.scheme.substep, np.array([1.0, 0, 0])
        for count in (1, 2):
            time = self.time + count * self._substep
            forcing = _ImplicitForcing(self, Weights(one, one, one, one * self.has_solved), False)
            self._add(self._solve(forcing, {time: 1}, time), self._substep)
        second, first = self.history[:2]
        new = combine_solutions([1 / share - 1, 2 - 1 / share], [second, first])
        # The first row has the mean stress over the step, and so holds any impulse that the start needed.
        # That impulse is also in the first solve's R, which must not be extrapolated.
        new = replace(
            new,
            forcing=second.forcing,
            stress=combine_stresses([1 - share, share], [second.stress, first.stress]),
        )
        self.history, self._ages, self._substeps = (
            [new, first],
            [0.0, self.step - self._substep],
            self._substeps[:2],
        )

    def _measure(self, fields: tuple, ahead: Array) -> None:
        new, solver = self.current.fields, self._solver
        with self.phase("diagnostics"):
            sums = solver.world.sum_in_place(
                _misses(new, fields, ahead.astype(new.dtype), solver.mask, -solver.rows.start % SPARSE)
            )
        miss, change, speed = np.sqrt(sums[3:] / (sums[:3] + 1e-300)).tolist()
        speed = max(speed, self._least_speed)
        # BDF2's share of the formula errs by a third of the miss in each step, for a radian of the flow.
        miss += (1 - self.scheme.third) / 3 * (miss * change) ** 0.5
        self.miss = Miss(miss / speed, change / speed)
        if self.steps >= ROUGH_STEPS:
            self._missed = [self._missed[0] + self.step * self.miss.size, self._missed[1] + self.step]

    @property
    def error(self) -> float:
        """The mean size of the miss so far."""
        return self._missed[0] / (self._missed[1] or 1)

    def retreat(self) -> None:
        """Take back the last step."""
        self.history, self._ages, self._substeps, self._missed = self._earlier
        self.steps -= 1
        if self.convection:
            self.convection.last = self._lagged

    def save_instant(self, state: State, free: Part) -> None:
        state.notes |= {"step": self.steps, "time": self.time, "ages": self._ages, "substeps": self._substeps}
        state.notes["missed"] = self._missed
        state.whole["far"] = np.array([past.far for past in self.history])
        for k, past in enumerate(self.history):
            state.rows[f"history/{k}"], state.rows[f"right_sides/{k}" if k else "forcing"] = (
                past.fields,
                past.forcing,
            )
            state.keep(f"free/{k}", past.free, free)
        if self.convection:
            state.rows["lagged"] = self._on_grid(self.convection)

    def _on_grid(self, convection: ImplicitConvection) -> Array:
        values, (rows, columns, _) = np.full((4, *self._solver.mask.shape), np.nan), convection.band.fluid.T
        values[:, rows, columns] = convection.last.view(float).T
        return values

    def load_instant(self, state: State, free: Part) -> None:
        now, self._missed = self.current, state.notes["missed"]
        self.steps, self._ages, self._substeps = (state.notes[name] for name in ("step", "ages", "substeps"))
        self.history = [
            Solution(
                state.rows[f"history/{k}"],
                state.rows[f"right_sides/{k}" if k else "forcing"],
                now.stress,
                now.stations,
                state.kept(f"free/{k}", free),
                far,
            )
            for k, far in enumerate(state.whole["far"])
        ]
        if self.convection:
            rows, columns, _ = self.convection.band.fluid.T
            self.convection.last = np.ascontiguousarray(state.rows["lagged"][:, rows, columns].T).view(
                complex
            )

    def save(self, state: State, nodes: Part, free: Part) -> None:
        self.save_instant(state, free)
        self.current.stress.save(state, "stress", nodes)

    def load(self, state: State, nodes: Part, free: Part) -> None:
        self.load_instant(state, free)
        self.current.stress = Stress.loaded(state, "stress", nodes)
