"""The thermally developed state of a periodic channel or cell. The unknown θ is periodic.

With fluxes alone, T = θ + g·x. With one wall value, T less that is θ exp(−λ·x). The *trend* g or λ points
along the mean flow, and

    u·∇θ − κΔθ = source − u·g                      q = −k ∂θ/∂n − k g·n
    u·∇θ − κΔθ = (u·λ + κλ²) θ − 2κ λ·∇θ           q = −k ∂θ/∂n + k λ·n θ.

Either has a solution for one trend only. So a uniform source is added, in proportion to what θ's mean lacks
of a target. Any trend then has a solution, and the secant method finds the one that needs no such source.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import CaseError
from parinsefiem.method.solvers.integrals import over_fluid

from .diffusion.solution import ScalarSolution
from .passive import PassiveScalar
from .scalar_equation import ScalarEquation
from .steady_map import ScalarMap

MOST_TRENDS = 30
LEAK = 1e-9  # that keeps the model regular, with no wall to set its level
STILL = 1e-4  # of the greatest speed: a slower mean flow is none


class Carried(NamedTuple):
    """Integrals over the fluid."""

    volume: complex  # of u
    heat: complex  # of u θ
    content: float  # of θ

    @classmethod
    def of(cls, equation: ScalarEquation, solution: ScalarSolution, velocity: Array) -> "Carried":
        """Collective."""
        volume, field = equation.solver.volume, solution.fields[0]
        flows = []
        for fields in (velocity[:2].copy(), velocity[:2] * field[0]):
            volume.extend(fields)
            along, across = over_fluid(volume, fields)
            flows.append(complex(along, 0 if volume.kind.domain.channel else across))
        return cls(flows[0], flows[1], float(over_fluid(volume, equation.regions[0].extended(field))[0]))

    @property
    def bulk(self) -> float:
        """The mean of θ, weighted by the flow."""
        return (self.heat / (self.volume or 1)).real


def carried_off(equation: ScalarEquation, solution: ScalarSolution, carried: Carried) -> float:
    """Return what the trend takes out of a period, over the capacity. Collective."""
    trend, local, diffusivity = solution.trend, equation.solver.local, equation.scalar.fluid.diffusivity
    if equation.scalar.developed != "decay":
        return (trend * np.conj(carried.volume)).real
    on_walls = local.world.sum(
        equation.on_walls(solution)[0] * dot(local.normals, np.array(trend)) @ local.areas
    )
    return -(trend * np.conj(carried.heat)).real - diffusivity * (
        abs(trend) ** 2 * carried.content + on_walls
    )


class DevelopedMap(ScalarMap):
    """A vector ends with θ at this rank's nodes of the fluid, which a decay's flux needs."""

    def __init__(self, equation: ScalarEquation, time: float) -> None:
        super().__init__(equation, time)
        scalar, self._local = equation.scalar, equation.solver.local
        self.decays = scalar.developed == "decay"
        self.size += len(self._local.points) * self.decays
        self.target = (scalar.ambient - scalar.reference) * self.decays
        self._points, self._given = self._local.world.sum(self.in_fluid), self.sources
        # The source is about as quick as conduction across the fluid. More would hide the trend's error.
        self.gain = min(
            equation.substep
            * scalar.fluid.diffusivity
            * (np.pi / equation.solver.boundary.domain.width) ** 2,
            1,
        )
        self.trend = 0j

    def set_trend(self, trend: complex, velocity: Array) -> None:
        self.trend = trend
        along = (trend.real * velocity[0] + trend.imag * velocity[1])[self.mask]
        self.sources = (
            self._given + self.gain * self.target - (not self.decays) * self.equation.substep * along
        )

    def mean(self, solution: ScalarSolution) -> float:
        return float(self._local.world.sum(solution.fields[0][0][self.mask].sum()) / self._points)

    def right_side(self, solution: ScalarSolution, velocity: Array) -> Array:
        side = super().right_side(solution, velocity) - self.gain * self.mean(solution)
        if not self.decays:
            return side
        (value, by_x, by_y), (u, v) = solution.fields[0][:, self.mask], velocity[:2, self.mask]
        x, y, diffusivity = self.trend.real, self.trend.imag, self.equation.scalar.fluid.diffusivity
        gain = (x * u + y * v + diffusivity * (x * x + y * y)) * value - 2 * diffusivity * (
            x * by_x + y * by_y
        )
        return np.append(side + self.equation.substep * gain, self.equation.on_walls(solution)[0])

    def _added(self, vector: Array, share: float) -> Array:
        if not self.decays:
            return share * self.equation.of_rise(self.trend)
        slopes = self.equation.scalar.fluid.conductivity * dot(self._local.normals, np.array(self.trend))
        return np.array([0 * slopes, slopes * vector[self.in_fluid :]])

    def solve(self, right_side: Array, entering: Array) -> ScalarSolution:
        forcing = self.spread(right_side[: self.in_fluid] + self.sources)
        solution = self.equation.solve([forcing], self.time, entering, added=self._added(right_side, 1))
        solution.trend = self.trend
        return solution

    def response(self, change: Array) -> ScalarSolution:
        return self.equation.response([self.spread(change)], self._added(change, 0))


class DevelopedScalar(PassiveScalar):
    _map: DevelopedMap
    leak = LEAK
    _uniform: Array | None = None  # the model's answer to a uniform defect

    def _inverse(self, defect: Array) -> Array:
        """The model gets the uniform source by Sherman and Morrison's formula."""
        ones = self._model.tests @ self._grid.fluid.ravel().astype(float)
        if self._uniform is None:
            self._uniform = self._factors.solve(ones)
        delta, weights = super()._inverse(defect), self._map.gain * ones / ones.sum()
        return delta - self._uniform * (weights @ delta) / (1 + weights @ self._uniform)

    def _answer_to(self, delta: Array) -> Array:
        fluid = self._grid.fluid.ravel()
        return (
            super()._answer_to(delta) - self._map.gain * fluid * (self._model.in_fluid @ delta)[fluid].mean()
        )

    def solve(
        self, guess: ScalarSolution, target: float, floor: float, halt: Callable[[], bool]
    ) -> tuple[ScalarSolution, float | None]:
        equation, scalar_map, velocity = self._equation, self._map, self._velocity
        world, domain = self._world, equation.solver.boundary.domain
        volume = world.decide(Carried.of(equation, guess, velocity).volume)
        if abs(volume) <= STILL * domain.volume * world.max(
            np.abs(velocity[:2, scalar_map.mask]).max(initial=0)
        ):
            raise CaseError(f"{equation.scalar.key}.developed: there is no mean flow for it to develop in")
        way, rate = volume / abs(volume), 0.0
        right_side, before = np.zeros(scalar_map.size), None
        for _ in range(MOST_TRENDS):
            scalar_map.set_trend(rate * way, velocity)
            solution, right_side, error = self._converged(right_side, target, floor, halt)
            if error is None:
                return solution, None
            mean, carried = scalar_map.mean(solution), Carried.of(equation, solution, velocity)
            lack = scalar_map.target - mean
            change = self._balancing(
                scalar_map.gain * lack * domain.volume / equation.substep, rate, way, carried
            )
            # The lack itself has a pole just past the true decay. Over the mean, it has none.
            lack /= mean if scalar_map.decays else 1
            if before and scalar_map.decays and (before[1] - lack) * (rate - before[0]) > 0:
                change = float(np.clip(lack * (rate - before[0]) / (before[1] - lack), -rate / 2, rate))
            size = rate if scalar_map.decays else max(abs(rate), self._least_rise(solution, abs(volume)))
            change, miss = world.decide((change, abs(change) / (abs(size) or 1e-300)))
            if miss <= 3 * max(target, error):
                return self._scaled(solution, right_side, carried), max(error, miss)
            before, rate = (rate, lack), rate + change
        raise self._failure(f"its {equation.scalar.developed} did not settle")

    def _balancing(self, source: float, rate: float, way: complex, carried: Carried) -> float:
        """Return the change in the trend that would do what this total of the uniform source does."""
        if not self._map.decays:
            return -source / abs(carried.volume)
        square = self._equation.scalar.fluid.diffusivity * carried.content / self._map.target
        linear = (carried.heat / way).real / self._map.target + 2 * square * rate
        source /= self._map.target
        return 2 * source / (linear + max(linear**2 + 4 * square * source, 0) ** 0.5)

    def _least_rise(self, solution: ScalarSolution, volume: float) -> float:
        """Return the rise that a hundredth of what is conducted across the fluid would make."""
        domain, diffusivity = self._equation.solver.boundary.domain, self._equation.scalar.fluid.diffusivity
        return 0.01 * diffusivity * self._equation.size(solution) * domain.volume / domain.width**2 / volume

    def _scaled(self, solution: ScalarSolution, right_side: Array, carried: Carried) -> ScalarSolution:
        """Return the solution whose bulk value is the ambient one."""
        scalar_map, scalar = self._map, self._equation.scalar
        wanted, (low, high) = scalar.ambient - scalar.reference, self._equation.extremes(solution)
        if not scalar_map.decays:
            return scalar_map.solve(right_side + wanted - carried.bulk, self._entering)
        if min((low - scalar.reference) / wanted, (high - scalar.reference) / wanted) < -0.05:
            raise self._failure("the decay that was found is not the slowest")
        scalar_map.sources = scalar_map.sources * wanted / carried.bulk
        return scalar_map.solve(right_side * wanted / carried.bulk, self._entering)
