"""What a checkpoint holds of a flow, and putting it back."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..output.checkpoints import Checkpoint
from ..output.hdf5 import Slab
from ..stokes import Solution, Stress
from .averages import Averages
from .flow import Flow


def capture(
    flow: Flow, averages: Averages | None
) -> tuple[dict[str, Any], dict[str, Slab], dict[str, Array]]:
    """The header, the split arrays and the whole ones. Collective."""
    case, solver, stepper, grid = flow.case, flow.solver, flow.stepper, flow.solver.grid
    fourier = solver.potential.fourier
    rows = {f"history/{k}": solution.fields for k, solution in enumerate(stepper.history)}
    rows |= {"forcing": stepper.current.forcing, "velocity": flow.extended_velocity()}
    stresses = {"stress": stepper.current.stress} | {
        f"means/{k}": mean for k, mean in enumerate(stepper.means)
    }
    whole = {"previous_density": solver.equation.previous, "momenta": flow.balance.momenta}
    header = {
        "step": stepper.steps,
        "time": stepper.time,
        "case": case.plain(),
        "outlines": {wall.name: wall.digest for wall in case.walls},
        "grid": {
            "origin": [grid.origin.real, grid.origin.imag],
            "spacing": grid.spacing,
            "shape": [grid.ny, grid.nx],
        },
        "history": len(stepper.history),
        "means": len(stepper.means),
        "rings": flow.balance.rings,
    }
    if flow.outflow:
        whole |= {"outflow/values": flow.outflow.values, "outflow/inside": flow.inside[:, len(case.probes) :]}
    if averages and averages.count:
        header["averages"] = {"from": averages.start, "count": averages.count}
        rows["averages/sums"], stresses["averages"] = averages.sums, averages.stress
        whole["averages/surface"] = averages.surface
    whole["panel_edges"] = np.concatenate(solver.boundary.edges)
    header["panels"] = np.diff(solver.boundary.first).tolist()

    slabs = {name: Slab(values, solver.rows.start, grid.ny) for name, values in rows.items()}
    for name, stress in stresses.items():
        slabs[f"{name}/spectrum"] = Slab(stress.spectrum, fourier.columns.start, fourier.modes)
        whole |= {f"{name}/density": stress.density, f"{name}/vorticity": stress.vorticity}
    return header, slabs, whole


def restore(flow: Flow, averages: Averages | None, checkpoint: Checkpoint) -> None:
    """Collective. Averages carry on only if they were taken from the same time."""
    solver, stepper, header, read = flow.solver, flow.stepper, checkpoint.header, checkpoint.read

    def stress(name: str) -> Stress:
        spectrum = read(f"{name}/spectrum", solver.potential.fourier.columns)
        return Stress(spectrum, read(f"{name}/density"), read(f"{name}/vorticity"))

    # A step uses only the fields of the older solutions.
    rest = read("forcing", solver.rows), stress("stress"), stepper.current.stations
    stepper.history = [Solution(read(f"history/{k}", solver.rows), *rest) for k in range(header["history"])]
    stepper.means = [stress(f"means/{k}") for k in range(header["means"])]
    stepper.steps = header["step"]
    solver.equation.previous = read("previous_density")
    if flow.outflow:
        flow.outflow.resume(read("outflow/values"), stepper.time)
        flow.inside[:, len(flow.case.probes) :] = read("outflow/inside")
    if averages and header.get("averages", {}).get("from") == averages.start:
        averages.count, averages.stress = header["averages"]["count"], stress("averages")
        averages.sums, averages.surface = read("averages/sums", solver.rows), read("averages/surface")
    if header.get("rings") == flow.balance.rings:  # if not, the balance starts its history again
        flow.balance.momenta = read("momenta")
    flow.balance.update(stepper.current.fields, flow.wall_velocity(stepper.time), new_step=False)
    flow.measure()
