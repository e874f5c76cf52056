"""A scalar's solution in a checkpoint, and as another run starts from it."""

import numpy as np

from parinsefiem.flow.parts import Origin
from parinsefiem.parallel.state import State

from .diffusion.solution import ScalarSolution, Traces
from .scalar_equation import ScalarEquation
from .solids.solid import sampled


def _region_names(equation: ScalarEquation) -> list[str]:
    """Return the fluid's, and each piece's. A whole body goes by its wall's number."""
    scalar, names = equation.scalar, ["fluid"]
    for k, piece, _ in scalar.pieces:
        assert scalar.layout
        face = scalar.layout.faces[piece.arcs[0].face]
        is_whole = len(piece.arcs) == 1 and face.is_closed and face.curve < scalar.layout.walls
        names.append(f"body{face.curve}" if is_whole else f"piece{k}")
    return names


def initial(equation: ScalarEquation, time: float, origin: Origin | None) -> ScalarSolution:
    """Return the state at the start: another run's where it has one, or else the problem's. Collective."""
    solution, scalar = equation.at_rest(), equation.scalar
    for name, region, material, fields in zip(
        _region_names(equation), equation.regions, equation.materials, solution.fields
    ):
        volume, stored = region.volume, origin and origin.carried(f"{scalar.name}/{name}")
        if stored:
            fields[:1] = stored.on_grid(volume.slabs.grid, volume.slabs.rows) / scalar.unit - scalar.reference
        else:
            fields[:1] = (sampled(volume, material.initial, time) - scalar.reference) * volume.mask
        if stored or not material.initial.uniform:
            region.extend(fields[:1])
            fields[1:2], fields[2:] = volume.potential.gradient(fields[:1])
    solution.forcing = [fields[:1].copy() for fields in solution.fields]
    return solution


def save_solids(equation: ScalarEquation, state: State, solution: ScalarSolution) -> None:
    """Save T on each piece's own grid, for another run to start from. Collective."""
    scalar = equation.scalar
    for name, piece, own in zip(
        _region_names(equation)[1:], equation.solids.pieces, equation.in_solids(solution)
    ):
        key, slabs = f"extended/{scalar.name}/{name}", piece.volume.slabs
        slabs.grid.save(of_grid := State())
        state.notes[key] = of_grid.notes["grid"]
        state.keep(key, scalar.stated(piece.extended(own) + scalar.reference).reshape(1, -1), slabs.points)


def save(equation: ScalarEquation, state: State, name: str, solution: ScalarSolution) -> None:
    """A piece's arrays are stored whole, since they have rows of their own. Collective."""
    stated, nodes = equation.scalar.stated, equation.diffusion.system.nodes
    walls, probes = equation.diffusion.traces(solution)
    state.keep(f"{name}/walls", stated(walls), nodes)
    state.keep(f"{name}/probes", stated(probes), equation.probes)
    if equation.is_steady:
        state.keep(f"{name}/density", stated(solution.density), nodes)
        state.whole[f"{name}/levels"] = stated(solution.levels)
        state.notes[name] = [
            solution.share,
            *(equation.stated_trend(1) * np.array([solution.trend]).view(float)),
        ]
    for k, (key, region) in enumerate(zip(_region_names(equation), equation.regions)):
        values = stated(np.concatenate([solution.fields[k], solution.forcing[k]]))
        if k:
            state.keep(f"{name}/{key}", values.reshape(4, -1), region.volume.slabs.points)
        else:
            state.rows[f"{name}/{key}"] = values


def loaded(equation: ScalarEquation, state: State, name: str) -> ScalarSolution:
    """If the probes have changed, or an earlier release stored it, it is left with no `whole` traces."""
    solution, unit, nodes = equation.at_rest(), equation.scalar.unit, equation.diffusion.system.nodes
    for k, (key, region) in enumerate(zip(_region_names(equation), equation.regions)):
        values = state.kept(f"{name}/{key}", region.volume.slabs.points) if k else state.rows[f"{name}/{key}"]
        values = values.reshape(4, *region.volume.mask.shape) / unit
        solution.fields[k][:], solution.forcing[k][:] = values[:3], values[3:]
    solution.whole, shares = None, {f"{name}/walls": nodes, f"{name}/probes": equation.probes}
    if name in state.notes:
        solution.share, x, y = state.notes[name]
        solution.trend = complex(x, y) / equation.stated_trend(1)
    if all(
        key in state.parts or (key in state.whole and state.whole[key].shape[-1] == one.total)
        for key, one in shares.items()
    ):
        solution.particular = solution.whole = Traces(
            *(state.kept(key, one) / unit for key, one in shares.items())
        )
        if equation.is_steady:
            solution.density = state.kept(f"{name}/density", nodes) / unit
            solution.levels = state.whole[f"{name}/levels"] / unit
    return solution
