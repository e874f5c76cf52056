"""The content of a checkpoint: the states that a run's parts hand over, and the choices that it made."""

from dataclasses import fields

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.features import implementations
from parinsefiem.case.case import Case
from parinsefiem.case.features import CaseFeature
from parinsefiem.case.geometry import Stored
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.fourier_curves import FourierCurve
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.piecewise_curves import PiecewiseCurve
from parinsefiem.geometry.tracing import Corners, Tracing
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.volume.partitions import Partitions
from parinsefiem.output.checkpoints import Checkpoint
from parinsefiem.output.hdf5 import Slab
from parinsefiem.parallel.state import State
from parinsefiem.planning.plan import Plan
from parinsefiem.planning.request import StoredChoices


def source_digests(case: Case) -> dict[str, str]:
    """Return the digest of each file that the case reads, by a boundary's name, or a table's key."""
    return {key.removeprefix("boundary."): source.digest for key, source in case.sources.items()}


def choices(plan: Plan, space: Discretization) -> State:
    """Return what `stored_choices` reads back."""
    grid, origin, traced = space.grid, plan.problem.domain.origin, plan.case.traced
    shapes = list({id(outline.tracing): outline.tracing for outline in traced.values()}.values())
    numbers = {id(shape): k for k, shape in enumerate(shapes)}
    state = State(whole={"panel_edges": np.concatenate([np.empty(0), *space.boundary.edges])})
    state.notes = {
        "case": plan.settings.table(),
        "outlines": source_digests(plan.case),
        "curves": {
            name: [numbers[id(outline.tracing)], outline.tracing.moved] for name, outline in traced.items()
        },
        "origin": [origin.real, origin.imag],
        "panels": np.diff(space.boundary.first).tolist(),
        "spline_curves": list(space.layout.crossing),
        "potential_degree": plan.split.potential.degree,
        "leaves_out_inertia": plan.leaves_out_inertia,
    }
    state.whole |= {f"partitions/{name}": values for name, values in vars(space.partitions).items()}
    grid.save(state)
    for feature in plan.problem.using(CaseFeature):
        state.whole |= feature.choices(plan.problem)
    for k, shape in enumerate(shapes):
        arrays = _arrays_of(shape.curve) | {"corners": np.vstack(shape.corners)}
        state.whole |= {f"curves/{k}/{name}": values for name, values in arrays.items()}
    return state


def _arrays_of(curve: Curve) -> dict[str, Array]:
    if isinstance(curve, FourierCurve):
        return {"series": curve.coefficients}
    return {field.name: getattr(curve, field.name) for field in fields(PiecewiseCurve)}


def _stored_curve(checkpoint: Checkpoint, group: str) -> Curve:
    if f"{group}/series" in checkpoint.header["checksums"]:
        return FourierCurve(checkpoint.read(f"{group}/series"))
    return PiecewiseCurve(*(checkpoint.read(f"{group}/{field.name}") for field in fields(PiecewiseCurve)))


def slabs_of(state: State, solver: Solver) -> dict[str, Slab]:
    fourier = solver.volume.potential.fourier
    rows = {name: Slab(values, solver.rows.start, solver.grid.ny) for name, values in state.rows.items()}
    return rows | {
        name: Slab(values, fourier.columns.start, fourier.modes) for name, values in state.spectra.items()
    }


def state_of(checkpoint: Checkpoint, solver: Solver | None) -> State:
    """Return this rank's part. With no solver, that is only what every rank has whole."""
    state = State(checkpoint.header)
    for name in checkpoint.header["checksums"]:
        if name not in checkpoint.header["split"]:
            state.whole[name] = checkpoint.read(name)
        elif solver and name.endswith("/spectrum"):
            state.spectra[name] = checkpoint.read(name, solver.volume.potential.fourier.columns)
        elif solver:
            state.rows[name] = checkpoint.read(name, solver.rows)
    return state


def stored_grid(checkpoint: Checkpoint) -> tuple[Grid, complex]:
    """Return the grid, and the origin that it is relative to."""
    grid = Grid.loaded(checkpoint.header["grid"], checkpoint.read)
    return grid, complex(*checkpoint.header.get("origin", [0]))


def stored_choices(checkpoint: Checkpoint) -> StoredChoices:
    header = checkpoint.header
    read = checkpoint.read
    grid, origin = stored_grid(checkpoint)
    outlines = None
    partitions = None
    if "curves" in header:  # from version 2
        shapes = {
            k: Tracing(
                _stored_curve(checkpoint, f"curves/{k}"), Corners.of_rows(read(f"curves/{k}/corners")), moved
            )
            for k, moved in dict(header["curves"].values()).items()
        }
        outlines = {name: shapes[k] for name, (k, _) in header["curves"].items()}
        partitions = Partitions(*(read(f"partitions/{field.name}") for field in fields(Partitions)))
    edges = np.split(read("panel_edges"), np.cumsum(np.array(header["panels"], int) + 1))[:-1]
    degree = header.get("potential_degree", 0)
    step = header.get("step_length", header["case"]["time"].get("step"))
    starts = tuple(start for feature in implementations(CaseFeature).values() for start in feature.stored_as)
    of_features = {name: read(name) for name in header["checksums"] if name.startswith(starts)}
    return StoredChoices(
        Stored(origin, outlines, "outflow/values" in header["checksums"], of_features),
        grid,
        edges,
        partitions,
        tuple(header.get("spline_curves", ())),
        degree,
        step,
        tuple(map(tuple, header.get("step_changes", [(steps, -1) for steps in header.get("halved", ())]))),
        tuple(header.get("step_scales", (0.0, 0.0))),
        header["time"],
        header.get("leaves_out_inertia", False),
    )
