"""How well a scalar is conserved. The window φ is that of `accuracy.conservation`."""

import numpy as np

from parinsefiem.accuracy.conservation import window_gradient, windowed_integral
from parinsefiem.base.arrays import dot
from parinsefiem.flow.state import Flow

from .developed import Carried, carried_off
from .diffusion.solution import ScalarSolution
from .equations import part_of
from .scalar_equation import ScalarEquation, convected
from .totals import content


def scalar_imbalance(flow: Flow, equation: ScalarEquation, solution: ScalarSolution, elapsed: float) -> float:
    """Return by how much the flux in at the walls misses what the fluid stores, makes and carries off.

    It is relative to all that crosses the walls, or to the rate that would have used up the fluid's content
    in the time that has `elapsed`, which is infinite for a steady flow. If the solids' balances are out by
    more, it is theirs. Collective.
    """
    solver, local, entering = flow.solver, flow.solver.local, part_of(flow.equations).entering
    fluid, fields, velocity = equation.scalar.fluid, solution.fields[0], flow.solution.fields
    values, conducted = equation.on_walls(solution)
    fluxes = (conducted + fluid.capacity * entering * values) * local.areas
    net, gross = solver.world.sum([fluxes.sum(), np.abs(fluxes).sum() / 2])
    swept = 0.0  # ∫ u·∇T holds what a moving wall sweeps along, though nothing crosses it
    if flow.problem.effects.moving:
        walls = flow.conditions.velocity(flow.time)
        speeds = dot(walls - flow.conditions.relative(flow.time), local.normals)
        swept = float(solver.world.sum(speeds * values @ local.areas))
    if elapsed == np.inf:
        source = equation.source(0, flow.time)
        taken = 0.0 if source is None else -windowed_integral(solver, source[0])
    else:  # by the last solve, the first term is κΔT
        taken = windowed_integral(
            solver, (fields[0] - solution.forcing[0][0]) / equation.substep - convected(velocity, fields)[0]
        )
    taken -= swept
    if equation.scalar.developed:
        taken += carried_off(equation, solution, Carried.of(equation, solution, velocity))
    if not flow.problem.kind.is_bounded:
        against = (
            fluid.diffusivity * (fields[1] + 1j * fields[2]) - (velocity[0] + 1j * velocity[1]) * fields[0]
        )
        taken += float(
            solver.world.sum(dot(against, window_gradient(solver, solver.grid))[solver.mask].sum())
        )
    conduction = fluid.conductivity * equation.size(solution) * flow.problem.domain.span
    jumps = len(equation.walls.jumps(local.nodes.whole(entering) > 0, flow.time)) / 2
    missing = abs(net - fluid.capacity * taken) - conduction * jumps
    rate = abs(taken)
    if flow.problem.kind.is_bounded and 0 < elapsed < np.inf:
        rate = max(rate, content(flow.problem, equation, solution) / elapsed)
    scale = max(gross, fluid.capacity * rate, conduction)
    return float(max(max(missing, 0) / scale, _solids_imbalance(equation, solution, scale, elapsed)))


def _solids_imbalance(
    equation: ScalarEquation, solution: ScalarSolution, scale: float, elapsed: float
) -> float:
    """Return what enters the pieces less what they take up, over all that or the fluid's `scale`."""
    if not (pieces := equation.solids.pieces):
        return 0.0
    states = equation.in_solids(solution)
    fluxes = [state.walls[1] * piece.local.areas for piece, state in zip(pieces, states)]
    net, gross = equation.solver.world.sum([(own.sum(), np.abs(own).sum() / 2) for own in fluxes]).T
    taken = np.array([piece.taken_up(state) for piece, state in zip(pieces, states)])
    stored = sum(piece.material.capacity * piece.piece.domain.volume for piece in pieces) * equation.size(
        solution
    )
    return float(np.abs(net - taken).sum() / max(gross.sum(), scale, stored / elapsed if elapsed else np.inf))
