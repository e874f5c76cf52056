"""The linear solve in one of Newton's steps, by GMRES at one solve an iteration."""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.conditions.traction_basis import FIXED
from parinsefiem.parallel import krylov
from parinsefiem.parallel.memory import memory_per_rank

from .fixed_point import Linearisation, Sources, SteadyMap
from .low_order import LowOrderModel

MOST_KRYLOV = 600
SLOW = 20  # solves in a step, from which a low-order model pays
SLOW_WITH_MODEL = 40  # and from which a larger one does
FIRST_MODEL_POINTS = 12_000
MODEL_GROWTH = 3
MOST_MODEL_POINTS = 108_000
LOOSEST = 0.3  # of the reductions that GMRES is asked for


class StepSolver:
    """Solves (1 − G′) step = G(x) − x. All methods are collective.

    `halt` is asked after each solve, and cuts the work short if it is true on any rank. `model_points` is the
    size of the low-order model: zero until one is needed, and negative once it has failed.
    """

    def __init__(self, steady_map: SteadyMap) -> None:
        self._map, self._solver, self._world = steady_map, steady_map.solver, steady_map.solver.world
        self.halt: Callable[[], bool] = lambda: False
        self.model_points = 0
        self._model: LowOrderModel | None = None
        largest = max(self._world.collect(steady_map.vector(steady_map.equations.at_rest()).nbytes))
        self._most = int(np.clip(memory_per_rank(self._world) / 4 / largest, 30, MOST_KRYLOV))

    def is_halted(self) -> bool:
        return any(self._world.collect(self.halt()))

    def __call__(self, derivative: Linearisation, miss: Array, reduction: float) -> Array:
        """Return a step that leaves at most this fraction of the `miss`, if GMRES can find one.

        The model is taken up, and then enlarged, once GMRES has cost more than its factors would.
        """
        before = self._solver.solves
        has_inertia = bool(derivative.fraction)
        if self.model_points > 0 and has_inertia:
            step, excess = self._with_model(derivative, miss, reduction)
            if excess <= 1 or self.is_halted():
                if self._solver.solves - before > SLOW_WITH_MODEL:
                    self.model_points = min(MODEL_GROWTH * self.model_points, MOST_MODEL_POINTS)
                return step
            self.model_points = -1
        is_trial = (
            self.model_points == 0 and has_inertia and self._map.equations.problem.kind.suits_low_order_model
        )
        step, excess = self._plain(derivative, miss, reduction, SLOW if is_trial else self._most)
        if is_trial and excess > 1 and not self.is_halted():
            self.model_points = FIRST_MODEL_POINTS
            return self(derivative, miss, reduction)
        return step

    def _plain(
        self, derivative: Linearisation, miss: Array, reduction: float, most: int
    ) -> tuple[Array, float]:
        """Return the step, and its residual over the one that was asked for."""
        precondition = self._preconditioner(derivative.fraction)

        count, spare = len(miss), self._solver.unmet_size

        def product(vector: Array) -> Array:
            change = precondition(vector[:count])
            response, unmet = self._map.rough_response(derivative.sources(change), vector[count:])
            return np.append(change - response, vector[count:] - unmet)

        wanted = np.append(miss, np.zeros(spare))
        step, excess = krylov.gmres(
            self._world, product, wanted, reduction, most, self.halt, count + spare // 2
        )
        return precondition(step[:count]), excess

    def _preconditioner(self, fraction: float) -> Callable[[Array], Array]:
        """Return that of the kind of domain, on iterates."""
        steady_map, problem = self._map, self._map.equations.problem
        stream = problem.kind.stream_at(steady_map.equations.stage.start)
        oseen_length = problem.viscosity / abs(stream) if stream else np.inf
        inverse = problem.kind.steady_preconditioner(
            self._solver, fraction * steady_map.substep * stream, oseen_length
        )
        if inverse is None:
            return lambda x: x

        def preconditioned(x: Array) -> Array:
            fields, _, states = steady_map.parts(x)
            return steady_map.joined(inverse(fields), np.empty(0), states)

        return preconditioned

    def _with_model(self, derivative: Linearisation, miss: Array, reduction: float) -> tuple[Array, float]:
        """Do as `_plain` does, with the low-order model as a left preconditioner.

        The step is the miss, plus the response to some sources. Each of GMRES's vectors holds such a
        response, anything that its solve left unmet, and then its sources. So the model's correction rides
        on the one solve that a product needs.
        """
        steady_map = self._map
        solver = self._solver
        count, spare = len(miss), solver.unmet_size
        traction, mask = steady_map.equations.traction, solver.mask
        kinds = traction.kinds if traction else np.full(len(solver.boundary.points), FIXED)
        openings, nodes = solver.local.nodes.within(np.flatnonzero(kinds >= 0))
        normals = solver.local.normals[nodes]
        coupling = steady_map.coupling
        if not (self._model and self._model.points == self.model_points):
            self._model = LowOrderModel(solver, steady_map.substep, kinds, self.model_points, coupling.models)
        model = self._model
        flow = (
            derivative.fields,
            openings.whole(derivative.on_openings),
            steady_map.inertia(derivative.fraction),
        )
        if not model.linearise(*flow, derivative.fraction, coupling.gradients(derivative.states)):
            return 0 * miss, np.inf

        def corrected(vector: Array) -> Array:
            """Return the next vector of the iteration that the model preconditions."""
            response, unmet, its_sources = np.split(vector, [count, count + spare])
            last_push, last_drag, last_coupled, last_forcing = np.split(
                its_sources, np.cumsum([len(nodes), 2 * len(nodes), coupling.sources])
            )
            forcing, push, drag, coupled = derivative.sources(response)
            defect = np.concatenate([forcing, *coupling.in_fluid(coupled - last_coupled)])
            defect[:2, mask] -= last_forcing.reshape(2, -1)
            on_openings = (push - last_push) * normals + drag - last_drag.view(complex)
            if steady_map.has_openings:
                on_openings = openings.whole(on_openings)
            extra, velocity = model.correction(defect, on_openings)
            extra_push, extra_drag = derivative.opening_terms(openings.own(velocity))
            sources = Sources(
                forcing + extra[:2],
                push + extra_push,
                drag + extra_drag,
                coupled + coupling.from_fluid(extra[2:]),
            )
            packed = sources.push, sources.drag.view(float), sources.coupled, sources.forcing[:, mask].ravel()
            return np.concatenate([*steady_map.rough_response(sources, unmet), *packed])

        def shortfall(vector: Array) -> float:
            """The preconditioned residual is near the error, and may be small while the true one is not."""
            residual = steady_map.response(derivative.sources(miss + vector[:count])) - vector[:count]
            return steady_map.norm(residual) / allowed

        allowed = reduction * steady_map.norm(miss)
        first = corrected(
            np.append(miss, np.zeros(spare + 3 * len(nodes) + coupling.sources + 2 * mask.sum()))
        )
        solution, excess = krylov.gmres(
            self._world,
            lambda vector: vector - corrected(vector),
            first,
            min(allowed / steady_map.norm(first[:count]), LOOSEST),
            self._most * 3 // 5,  # its vectors are longer
            self.halt,
            count + spare // 2,
            shortfall,
        )
        return miss + solution[:count], excess
