"""Running time averages, and Reynolds stresses."""

import numpy as np

from ..arrays import Array
from ..parallel.state import State
from ..stokes import Stress
from .flow import Flow


class Averages:
    """Sums over the steps after a given time."""

    def __init__(self, flow: Flow, start: float) -> None:
        self._flow, self.start = flow, start
        nodes = len(flow.solver.share.points)
        self.count = 0
        self.sums = np.zeros((6, *flow.solver.mask.shape))  # u, v, ω, uu, uv, vv
        # The pressure is linear in the stress, so it is evaluated only when it is written.
        spectrum = np.zeros(flow.stepper.current.stress.spectrum.shape, complex)
        self.stress = Stress(spectrum, np.zeros(nodes, complex), np.zeros(nodes), np.zeros(2, complex))
        self.surface, self.level = np.zeros((2, nodes)), 0.0  # pressure and shear; the pressure's constant
        self.shear_size: Array | None = np.zeros(nodes)  # None if the sums began without it
        self.series = 0 * flow.force.series(flow.stepper.time)

    def add(self) -> None:
        flow = self._flow
        if flow.stepper.time < self.start + 1e-6 * flow.stepper.step:
            return
        self.count += 1
        fields = flow.stepper.current.fields.astype(float, copy=False)
        self.sums[:3] += fields
        for total, (a, b) in zip(self.sums[3:], ((0, 0), (0, 1), (1, 1))):
            total += fields[a] * fields[b]
        self.stress.spectrum += flow.loads.stress.spectrum
        self.stress.density += flow.loads.stress.density
        self.stress.far += flow.loads.stress.far
        self.series += flow.loads.series
        self.surface += flow.loads.pressure, flow.loads.shear
        self.level += flow.loads.level
        if self.shear_size is not None:
            self.shear_size += np.abs(flow.loads.shear)

    def double(self) -> None:
        """For a step that is half as long from now on."""
        self.count, self.level = 2 * self.count, 2 * self.level
        for total in (
            self.sums,
            self.stress.spectrum,
            self.stress.density,
            self.stress.far,
            self.series,
            self.surface,
        ):
            total *= 2
        if self.shear_size is not None:
            self.shear_size *= 2

    def means(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """The fields on the slab, and the values on all the walls. Collective."""
        solver = self._flow.solver
        u, v, vorticity, uu, uv, vv = self.sums / self.count
        pressure, shear = solver.share.nodes.whole(self.surface / self.count)
        spectrum = (self.stress.spectrum / self.count).astype(solver.potential.fourier.dtype)
        stress = Stress(
            spectrum, self.stress.density / self.count, self.stress.vorticity, self.stress.far / self.count
        )
        fields = {"u": u, "v": v, "vorticity": vorticity}
        head, problem = (
            self._flow.gauges.head(stress, self.series / self.count, self.level / self.count),
            self._flow.problem,
        )
        density = problem.density
        fields["pressure"] = density * (head - problem.dynamic_pressure(uu + vv))
        fields |= {"uu": uu - u * u, "uv": uv - u * v, "vv": vv - v * v}
        fields = {name: np.where(solver.mask, field, 0) for name, field in fields.items()}
        surface = {"pressure": density * pressure, "wall_shear": density * shear}
        if self.shear_size is not None:
            surface["shear_magnitude"] = density * solver.share.nodes.whole(self.shear_size / self.count)
        return fields, surface

    def save(self, state: State) -> None:
        if self.count:
            state.notes["averages"], state.rows["averages/sums"] = (
                {"from": self.start, "count": self.count, "level": self.level},
                self.sums,
            )
            state.whole["averages/potential"], nodes = self.series, self._flow.solver.share.nodes
            state.keep("averages/surface", self.surface, nodes)
            self.stress.save(state, "averages", nodes)
            if self.shear_size is not None:
                state.keep("averages/shear_size", self.shear_size, nodes)

    def load(self, state: State) -> None:
        """The sums carry on only if they were taken from the same time."""
        if state.notes.get("averages", {}).get("from") == self.start:
            notes, nodes = state.notes["averages"], self._flow.solver.share.nodes
            self.count, self.stress = notes["count"], Stress.loaded(state, "averages", nodes)
            self.sums, self.surface = state.rows["averages/sums"], state.kept("averages/surface", nodes)[:2]
            self.level = (
                notes["level"] if "level" in notes else float(state.whole["averages/surface"][2, 0])
            )  # version 1
            self.series = state.whole.get("averages/potential", self.series)
            self.shear_size = (
                state.kept("averages/shear_size", nodes) if "averages/shear_size" in state.whole else None
            )
