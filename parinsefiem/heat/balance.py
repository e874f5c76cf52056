"""How well a scalar is conserved. The window φ is that of `accuracy.conservation`."""

import numpy as np

from parinsefiem.accuracy.conservation import window_gradient, windowed_integral
from parinsefiem.base.arrays import dot
from parinsefiem.flow.state import Flow

from .diffusion.solution import ScalarSolution
from .equations import part_of
from .scalar_equation import ScalarEquation, convected
from .totals import content


def scalar_imbalance(flow: Flow, equation: ScalarEquation, solution: ScalarSolution, elapsed: float) -> float:
    """Return by how much the flux in at the walls misses what the fluid stores, makes and carries off.

    It is relative to all that crosses the walls, or to the rate that would have used up the fluid's content
    in the time that has `elapsed`, which is infinite for a steady flow. Collective.
    """
    solver, entering = flow.solver, part_of(flow.equations).entering
    fluid, fields, velocity = equation.scalar.fluid, solution.fields[0], flow.solution.fields
    values, conducted = solution.on_walls(len(entering))
    fluxes = (conducted + fluid.capacity * entering * values) * solver.boundary.weights
    swept = 0.0  # ∫ u·∇T holds what a moving wall sweeps along, though nothing crosses it
    if flow.problem.effects.moving:
        local, walls = solver.local, flow.conditions.velocity(flow.time)
        speeds = dot(walls - flow.conditions.relative(flow.time), local.normals)
        swept = float(solver.world.sum(speeds * local.nodes.own(values) @ local.weights))
    if elapsed == np.inf:
        source = equation.source(0, flow.time)
        taken = 0.0 if source is None else -windowed_integral(solver, source[0])
    else:  # by the last solve, the first term is κΔT
        taken = windowed_integral(
            solver, (fields[0] - solution.forcing[0][0]) / equation.substep - convected(velocity, fields)[0]
        )
    taken -= swept
    if not flow.problem.kind.is_bounded:
        against = (
            fluid.diffusivity * (fields[1] + 1j * fields[2]) - (velocity[0] + 1j * velocity[1]) * fields[0]
        )
        taken += float(
            solver.world.sum(dot(against, window_gradient(solver, solver.grid))[solver.mask].sum())
        )
    conduction = fluid.conductivity * equation.size(solution)
    jumps = len(equation.walls.jumps(entering > 0)) / 2
    missing = abs(fluxes.sum() - fluid.capacity * taken) - conduction * jumps
    rate = abs(taken)
    if flow.problem.kind.is_bounded and 0 < elapsed < np.inf:
        rate = max(rate, content(flow.problem, equation, solution) / elapsed)
    return float(max(missing, 0) / max(np.abs(fluxes).sum() / 2, fluid.capacity * rate, conduction))
