"""A march with implicit convection, by the local solve of `transport`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.undo import Undo
from parinsefiem.compiled.jit import compiled
from parinsefiem.flow.convection import OpeningParts, RightSide, kinetic
from parinsefiem.flow.equations import Equations
from parinsefiem.method.solvers.solution import Solution, Stress
from parinsefiem.method.stepping.implicit import KEPT, ImplicitStepper, Past
from parinsefiem.method.stepping.system import Terms, Weights
from parinsefiem.method.stepping.tables import March
from parinsefiem.method.transport.convection import THREE, ImplicitConvection
from parinsefiem.method.transport.sliding_walls import WallBand
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.state import State

from .features import SPARSE
from .flow import MarchedFlow
from .settled import has_settled, may_settle

SLOW = 0.25  # of the data's speed: a slower flow's local error is measured against that


@compiled(f"f8[::1](REAL[:, :, ::1], {THREE}, REAL[::1], b1[:, ::1], i8)", reorder=True)
def _misses(new: Array, fields: tuple, ahead: Array, fluid: Array, first: int) -> Array:
    """Return the sums over the fluid of the second and the fourth power of the local error, the change and
    the velocity.
    """
    sums = np.zeros(6)
    f0, f1, f2 = fields
    a0, a1, a2 = ahead
    for j in range(first, len(fluid), SPARSE):
        wet, u, v = fluid[j], new[0, j], new[1, j]
        u0, u1, u2, v0, v1, v2 = f0[0, j], f1[0, j], f2[0, j], f0[1, j], f1[1, j], f2[1, j]
        miss2 = miss4 = change2 = change4 = speed2 = speed4 = 0.0
        for i in range(len(wet)):
            across = u[i] - a0 * u0[i] - a1 * u1[i] - a2 * u2[i]
            up = v[i] - a0 * v0[i] - a1 * v1[i] - a2 * v2[i]
            inside = np.float64(wet[i])
            miss = inside * (across * across + up * up)
            change = inside * ((u[i] - u0[i]) ** 2 + (v[i] - v0[i]) ** 2)
            speed = inside * (u[i] * u[i] + v[i] * v[i])
            miss2, change2, speed2 = miss2 + miss, change2 + change, speed2 + speed
            miss4 = miss4 + miss * miss
            change4 = change4 + change * change
            speed4 = speed4 + speed * speed
        for k, total in enumerate((miss2, change2, speed2, miss4, change4, speed4)):
            sums[k] += total
    return sums


class TransportedRightSide(RightSide):
    """The BDF formula's past, with the convection that the local solve finds."""

    def __init__(
        self, flow: "ImplicitFlow", terms: Terms[Solution], weights: Weights, is_smooth: bool, walls: Array
    ) -> None:
        """`walls` is the latest velocity at the nodes."""
        super().__init__(terms, flow.equations.stage.substep, 1)
        assert flow.convection
        self._flow, self._convection, self._walls = flow, flow.convection, walls
        self._weights, self._is_smooth = weights, is_smooth
        self._past = ([term.solution for term in terms] * KEPT)[:KEPT]

    def in_fluid(self, add_force: Callable[[Array], None], is_forced: bool) -> Array:
        out = (np.zeros_like if is_forced else np.empty_like)(self._past[0].forcing)
        if is_forced:
            add_force(out)
        fields = tuple([solution.fields for solution in self._past])
        sides = tuple([solution.forcing for solution in self._past])
        with self._flow.solver.world.meter.phase("sweeps"):
            self._convection.add(out, is_forced, fields, sides, self._weights, self._walls)
        return out

    def after_extension(self, right_side: Array) -> None:
        if self._is_smooth:
            with self._flow.solver.world.meter.phase("sweeps"):
                self._convection.slow_short_waves(right_side, self._past[0].forcing)

    def push(self, parts: OpeningParts) -> Array:
        """It is extrapolated as the convection beside it is."""
        energies = np.array([kinetic(parts(solution)[0]) for solution in self._past])
        c = self._convection.inertia * 2 * energies[0]
        push = self._weights.ahead @ energies
        push += np.minimum(2 * np.sqrt(c), 1) * (self._weights.lower @ energies - push)
        return self._convection.advection * push


class ImplicitFlow(MarchedFlow):
    """It is the `stepping.system.ImplicitSystem` of its own stepper.

    In Stokes flow it has no `convection`.
    """

    stepper: ImplicitStepper[Solution]
    stepper_type: ClassVar[type[ImplicitStepper]] = ImplicitStepper
    _first: tuple[Solution, Stress] | None = None  # what the first row reports

    def __init__(self, equations: Equations, march: March, expected: float) -> None:
        super().__init__(equations, march, expected)
        self._set_up_transport(march)
        self._least_speed, self._may_settle = SLOW * march.speed, may_settle(self.problem)
        self.stepper = self.stepper_type(march, self, equations.at_rest())

    @property
    def _is_transported(self) -> bool:
        return self.problem.convection

    @property
    def _smooth_points(self) -> Array:
        """The points of the slab at which the step's own error shows."""
        return self.solver.mask

    def _set_up_transport(self, march: March) -> None:
        self.convection = None
        if self._is_transported:
            self.convection = ImplicitConvection(self.solver, self.problem.viscosity, march, self._may_move())
        band = self.convection.band if self.convection else None
        if self.problem.effects.carried and not band:
            band = WallBand(self.solver, self._may_move(), 0)
        self._set_up_stepped(band)

    def undo(self) -> Undo:
        (undo := Undo()).note(self.solver.equation, "previous")
        undo.note(self.stepper, "steps", "history", "past")
        undo.note(self, "memory")
        return undo

    def _may_move(self) -> Array:
        """Mark the nodes of the whole boundary that can have a velocity."""
        problem, boundary = self.problem, self.solver.boundary
        may_move = np.array([not wall.velocity.zero for wall in problem.walls], bool)[boundary.curve_of]
        may_move[self.conditions.crossed] = True
        for k, patch in problem.patches:
            if patch.flow_rate or patch.free:
                may_move[problem.nodes_on(boundary, k, patch)] = True
        return may_move

    @property
    def memory(self) -> Any:
        return self.convection and self.convection.last

    @memory.setter
    def memory(self, last: Any) -> None:
        if self.convection:
            self.convection.last = last

    def solve_implicitly(
        self, past: Sequence[Solution], weights: Weights, is_smooth: bool, start: float, time: float
    ) -> Solution:
        if is_smooth and self._may_settle and has_settled(self.equations, past, self.march.step, time):
            solution = self._kept(past)
        else:
            right_side = self._right_side(past, weights, is_smooth, self.conditions.velocity(start))
            weighted = list(zip(self.equations.stage.substep * weights.ahead, past))
            solution = self._solve_stage(right_side, {time: 1}, time, weighted)
        for part in self.stepped:
            walls = self.conditions.solved(time, solution)
            part.solve_implicitly(solution, past, weights, is_smooth, time, solution.fields, walls)
        return solution

    def _kept(self, past: Sequence[Solution]) -> Solution:
        """Return the last flow again. Its stations are those that a restart would find."""
        solution = replace(past[0])
        if past[0].fields is not past[1].fields:
            self._trace_stations(solution)
        return solution

    def terms_of(self, past: Sequence[Solution], weights: Weights) -> Terms[Solution]:
        terms: Terms[Solution] = Terms(self.equations.stage.substep)
        for solution, weight in zip(past, weights.past.tolist()):
            terms.add(solution, value=weight)
        return terms

    def _right_side(
        self, past: Sequence[Solution], weights: Weights, is_smooth: bool, walls: Array
    ) -> RightSide:
        terms = self.terms_of(past, weights)
        if self.convection:
            return TransportedRightSide(self, terms, weights, is_smooth, walls)
        return RightSide(terms, self.equations.stage.substep, 0)

    def started(self, first: Solution, second: Solution, substep: float) -> Solution:
        """The first row has the mean stress over the step, and so holds any impulse that the start needed.

        That impulse is also in the first solve's R, which must not be extrapolated.
        """
        solution = Solution.combination([1 / substep - 1, 2 - 1 / substep], [second, first])
        self._first = solution, Stress.combination([1 - substep, substep], [second.stress, first.stress])
        return replace(solution, forcing=second.forcing)

    def _reported(self) -> tuple[Solution, Stress]:
        return self._first if self._first and self.steps == 1 else super()._reported()

    def deviations(self, new: Solution, past: Sequence[Solution], ahead: Array) -> tuple[float, float, float]:
        """Each is the velocity's typical size where it is large: √(Σe⁴ / Σe²).

        They are a carried field's instead, if that misses by more.
        """
        solver = self.solver
        fields = tuple([solution.fields for solution in past])
        with solver.world.meter.phase("diagnostics"):
            sums = _misses(
                new.fields,
                fields,
                ahead.astype(solver.dtype),
                self._smooth_points,
                -solver.rows.start % SPARSE,
            )
            solver.world.sum_in_place(sums)
        miss, change, speed = np.sqrt(sums[3:] / (sums[:3] + 1e-300)).tolist()
        by_field = [(miss, change, max(speed, self._least_speed))]
        for part in self.stepped:
            by_field += part.deviations(new, past, ahead, self._smooth_points)
        return max(by_field, key=lambda sizes: sizes[0] / sizes[2])

    def _save_history(self, state: State, whole: bool) -> None:
        history = self.stepper.history
        state.notes |= self.stepper.past._asdict()
        state.whole["far"] = np.array([solution.far_fields for solution in history])
        for k, solution in enumerate(history):
            state.rows[f"history/{k}"] = solution.fields
            state.rows[_right_side_name(k)] = solution.forcing
            state.keep(f"free/{k}", solution.free, self.conditions.free)
        if self.convection:
            self.convection.save(state)
        if whole:
            self.solution.stress.save(state, "stress", self.solver.local.nodes)

    def _load_history(self, state: State, whole: bool) -> None:
        stress = Stress.loaded(state, "stress", self.solver.local.nodes) if whole else self.solution.stress
        stations, history = self.solution.stations, []
        for k, far in enumerate(state.whole["far"]):
            fields = state.rows[f"history/{k}"]
            forcing = state.rows[_right_side_name(k)]
            free = state.kept(f"free/{k}", self.conditions.free)
            history.append(Solution(fields, forcing, stress, stations, free, *map(FarField.of, far)))
        self.stepper.history = history
        self.stepper.past = Past(*(state.notes[name] for name in Past._fields))
        if self.convection:
            self.convection.load(state)


def _right_side_name(age: int) -> str:
    return f"right_sides/{age}" if age else "forcing"
