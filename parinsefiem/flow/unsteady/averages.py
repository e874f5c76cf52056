"""Running time averages, and Reynolds stresses."""

import copy
from collections.abc import Mapping

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import compiled
from parinsefiem.method.solvers.solution import Stress
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.state import State

from .flow import MarchedFlow

ON_WALLS = "averages/scalars-on-walls/"


@compiled("void(REAL[:, :, ::1], f8, f8[:, :, ::1])")
def _add_moments(fields: Array, weight: float, sums: Array) -> None:
    for j in range(fields.shape[1]):
        for i in range(fields.shape[2]):
            u, v = np.float64(fields[0, j, i]), np.float64(fields[1, j, i])
            for k, value in enumerate((u, v, np.float64(fields[2, j, i]), u * u, u * v, v * v)):
                sums[k, j, i] += weight * value


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


class Averages:
    """Sums over the steps after a given time, whose weights add up to `count` times a `unit` of time.

    The implicit scheme's steps are few and long, so its sums are by the trapezoidal rule.
    """

    def __init__(self, flow: MarchedFlow, start: float) -> None:
        self.flow, self.start, self._trapezoid = flow, start, flow.march.scheme.implicit
        nodes = len(flow.solver.local.points)
        self.count, self.unit, self.samples = 0.0, flow.march.step, 0
        self.sums = np.zeros((6, *flow.solver.mask.shape))  # u, v, ω, uu, uv, vv
        # The pressure is linear in the stress, so it is evaluated only when it is written, or when α changes.
        spectrum = np.zeros(flow.solution.stress.spectrum.shape, complex)
        self.stress = Stress(spectrum, np.zeros(nodes, complex), np.zeros(nodes))
        self.head: Array | None = None  # the sum of p + |u|²/2 from earlier values of α
        self.surface, self.level = np.zeros((2, nodes)), 0.0  # pressure and shear; the pressure's constant
        self.shear_size: Array | None = np.zeros(nodes)  # None if the sums began without it
        self.series = 0 * flow.equations.static_series(flow.equations.at_rest(), flow.time)
        self.carried: dict[str, Array] = {}  # the sums of what the flow carries, on the slab
        self.on_walls: dict[str, Array] = {}  # and at this rank's nodes

    @property
    def span(self) -> float:
        """The time that the means are over."""
        return self.count * self.unit - self._trapezoid * self.flow.march.step / 2

    def add(self) -> None:
        """Add the flow's state. Call it after each step."""
        stepper = self.flow.stepper
        if stepper.time >= self.start + (-1e-6 if self._trapezoid else 1e-6) * stepper.step:
            self._add(stepper.step / 2 if self._trapezoid and not self.samples else stepper.step)
            self.samples += 1

    def _add(self, span: float) -> None:
        weight = span / self.unit
        loads = self.flow.loads
        fields = self.flow.solution.fields
        self.count += weight
        _add_moments(fields, weight, self.sums)
        self.stress.spectrum += weight * loads.stress.spectrum
        self.stress.density += weight * loads.stress.density
        self.stress.far_gradient = FarField.combination(
            [1, weight], [self.stress.far_gradient, loads.stress.far_gradient]
        )
        self.series += weight * loads.series
        self.surface += weight * np.array([loads.pressure, loads.shear])
        self.level += weight * loads.level
        carried = self.flow.carried_fields()
        for name in self.flow.problem.effects.carried:
            self.carried[name] = self.carried.get(name, 0) + weight * carried[name]
        for name, values in self.flow.carried_surface().items():
            self.on_walls[name] = self.on_walls.get(name, 0) + weight * values
        if self.shear_size is not None:
            self.shear_size += weight * np.abs(loads.shear)

    def _mean_head(self) -> Array:
        summed, count, dtype = self.stress, self.count, self.flow.solver.volume.potential.fourier.dtype
        stress = Stress(
            (summed.spectrum / count).astype(dtype),
            summed.density / count,
            summed.vorticity,
            FarField.combination([1 / count], [summed.far_gradient]),
        )
        head = self.flow.equations.load_evaluator.head(stress, self.series / count, self.level / count)
        return head if self.head is None else head + self.head / count

    def _copy(self) -> "Averages":
        return copy.deepcopy(self, {id(self.flow): self.flow})

    def hand_over(self, state: State, step: float) -> None:
        """Save the sums for a flow that goes on with another step, and so with another α. Collective."""
        if self.count:
            other = self._copy()
            if self._trapezoid:
                other._add((step - self.flow.march.step) / 2)
            other.head = other.count * other._mean_head().astype(float)
            other.level = 0.0
            for total in (other.stress.spectrum, other.stress.density, other.stress.vorticity, other.series):
                total[...] = 0
            other.stress.far_gradient = FarField()
            other.save(state)

    def means(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the fields on the slab, and the values on all the walls. Collective."""
        closed = self
        if self._trapezoid and self.samples > 1:
            closed = self._copy()
            closed._add(-self.flow.march.step / 2)
        return closed._means()

    def _means(self) -> tuple[dict[str, Array], dict[str, Array]]:
        solver, problem, density = self.flow.solver, self.flow.problem, self.flow.problem.density
        u, v, vorticity, uu, uv, vv = self.sums / self.count
        pressure, shear = solver.local.nodes.whole(self.surface / self.count)
        fields = {"u": u, "v": v, "vorticity": vorticity}
        fields["pressure"] = density * (self._mean_head() - problem.dynamic_pressure(uu + vv))
        fields |= {"uu": uu - u * u, "uv": uv - u * v, "vv": vv - v * v}
        fields = {name: np.where(solver.mask, field, 0) for name, field in fields.items()}
        surface = {"pressure": density * pressure, "wall_shear": density * shear}
        if self.shear_size is not None:
            surface["shear_magnitude"] = density * solver.local.nodes.whole(self.shear_size / self.count)
        fields |= self.flow.carried_fields()  # for their masks
        fields |= {name: sums / self.count for name, sums in self.carried.items()}
        return fields, surface | {
            name: solver.local.nodes.whole(sums / self.count) for name, sums in self.on_walls.items()
        }

    def save(self, state: State) -> None:
        if self.count:
            notes = {"from": self.start, "count": self.count, "level": self.level}
            state.notes["averages"] = notes | {"unit": self.unit, "samples": self.samples}
            state.rows["averages/sums"] = self.sums
            state.whole["averages/potential"], nodes = self.series, self.flow.solver.local.nodes
            state.keep("averages/surface", self.surface, nodes)
            self.stress.save(state, "averages", nodes)
            if self.shear_size is not None:
                state.keep("averages/shear_size", self.shear_size, nodes)
            state.rows |= {f"averages/scalars/{name}": sums for name, sums in self.carried.items()}
            for name, sums in self.on_walls.items():
                state.keep(ON_WALLS + name, sums, nodes)
            if self.head is not None:
                state.rows["averages/head"] = self.head

    def load(self, state: State) -> None:
        """The sums carry on only if they were taken from the same time."""
        if state.notes.get("averages", {}).get("from") == self.start:
            notes, nodes = state.notes["averages"], self.flow.solver.local.nodes
            self.count = notes["count"]
            self.stress = Stress.loaded(state, "averages", nodes)
            self.unit = notes.get("unit", self.unit)
            self.samples = notes.get("samples", notes["count"])
            self.sums = state.rows["averages/sums"]
            self.surface = state.kept("averages/surface", nodes)[:2]
            # Version 1 had the level as a third row.
            self.level = notes["level"] if "level" in notes else float(state.whole["averages/surface"][2, 0])
            self.series = state.whole.get("averages/potential", self.series)
            self.head = state.rows.get("averages/head")
            self.carried = _under("averages/scalars/", state.rows)
            self.on_walls = {
                name: state.kept(ON_WALLS + name, nodes) for name in _under(ON_WALLS, state.whole)
            }
            self.shear_size = (
                state.kept("averages/shear_size", nodes) if "averages/shear_size" in state.whole else None
            )
