"""How well a steady flow's reported values conserve mass and momentum.

With n into the fluid, a body force f, and the sum F of the forces on all walls, for a density of 1,

    ∮ u·n + ∫ u·∇φ = 0,      F = ∮ u (u·n) + ∫ φ f + ∫ (u (u·∇φ) + p ∇φ + ν ω (∂φ/∂y, −∂φ/∂x)).

In a bounded fluid φ is 1. In an open stream it is 1 around the bodies, and fades out beyond the grid's cores.
"""

from functools import partial

import numpy as np
from scipy import special

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.forcing import on_slab
from parinsefiem.flow.state import Flow
from parinsefiem.geometry.axis import Axis
from parinsefiem.geometry.grid import Grid
from parinsefiem.method.solvers.integrals import over_fluid
from parinsefiem.method.solvers.solver import Solver

FADE_AT = 3  # cells beyond the core, at which φ is a half
FADE_WIDTH = 2.2  # cells: the width of its error function
# Beside a jump in a wall's velocity the stress grows as 1 / distance, so every panel there bears a load of
# the order of viscosity times speed. Their sum has no limit, and so many of them are not held against the
# balance.
JUMP_LOAD = 10


def _window(axis: Axis) -> tuple[Array, Array]:
    """Return φ along one axis times the cells' sizes, and its derivative by the index."""
    if not axis.cores:  # along a row's period
        return axis.sizes, np.zeros(len(axis))
    starts, stops = np.transpose(axis.cores)[..., None]
    rise = (np.arange(len(axis)) - starts + FADE_AT) / FADE_WIDTH
    fall = (np.arange(len(axis)) - stops + 1 - FADE_AT) / FADE_WIDTH
    slope = (np.exp(-(rise**2)) - np.exp(-(fall**2))).sum(axis=0) / (np.sqrt(np.pi) * FADE_WIDTH)
    return axis.sizes * (special.erf(rise) - special.erf(fall)).sum(axis=0) / 2, slope


def window_gradient(solver: Solver, grid: Grid) -> Array:
    """Return ∇φ times the cells' volumes, on the slab."""
    (across, slope_x), (up, slope_y) = _window(grid.across), _window(grid.up)
    spans = solver.space.kind.domain.measure.row_spans(grid.up)[solver.rows, None]
    return spans * (np.outer(up[solver.rows], slope_x) + 1j * np.outer(slope_y[solver.rows], across))


def windowed_integral(solver: Solver, field: Array) -> float:
    """Return ∫ φ · field over the fluid."""
    grid, field = solver.grid, field[None].astype(solver.dtype)
    solver.volume.extend(field)
    if not solver.space.kind.is_bounded:
        across, up = (_window(axis)[0] / axis.sizes for axis in (grid.across, grid.up))
        field *= np.outer(up[solver.rows], across)
    return float(over_fluid(solver.volume, field)[0])


def _through_window(flow: Flow, grid: Grid) -> tuple[float, complex, float, float]:
    """Return the integrals with ∇φ, of mass and of momentum; the flux into the window; and the integral of
    φ.
    """
    solver = flow.solver
    problem = flow.problem
    fields = flow.fields()
    gradient = window_gradient(solver, grid)
    velocity = fields["u"] + 1j * fields["v"]
    crossing = dot(velocity, gradient)
    stress = fields["pressure"] / problem.density - 1j * problem.viscosity * fields["vorticity"]
    momentum = problem.advection * velocity * crossing + stress * gradient
    sums = solver.world.sum([crossing.sum(), momentum.sum(), np.maximum(crossing, 0).sum()])
    section = _window(grid.up)[0] @ problem.domain.measure.row_spans(grid.up)
    return sums[0].real, sums[1], sums[2].real, _window(grid.across)[0].sum() * section


def _body_force(flow: Flow, volume: float) -> complex:
    """Return ∫ φ f, where ∫ φ over the fluid is this volume."""
    solver, problem, time = flow.solver, flow.problem, flow.time
    if problem.kind.is_driven and problem.kind.through:
        return flow.drive * volume
    if problem.force.uniform:
        return complex(problem.force(np.zeros(1, complex), time)[0]) * volume
    force = np.ascontiguousarray(on_slab(solver, problem.force, time), solver.dtype)
    solver.volume.extend(force)
    return complex(*over_fluid(solver.volume, force))


def _friction(flow: Flow, walls: Array) -> complex:
    """Return the drag of a floor and a roof. With no divergence, ∫ u follows from what crosses the walls."""
    problem, local = flow.problem, flow.solver.local
    if not problem.friction:
        return 0j
    if problem.kind.is_driven:
        carried = flow.equations.mean_flow.of_fluid(flow.solution, walls) * problem.domain.gross_volume
    else:
        carried = -complex(local.world.sum(local.points * dot(walls, local.normals) @ local.areas))
    return problem.friction * carried


def imbalances(flow: Flow, least_flux: float, least_force: float) -> dict[str, float]:
    """Return what is missing from the balance of `mass` and of `momentum`, over the largest term in it.

    The terms count as no less than the given flux and force. Collective.
    """
    solver = flow.solver
    problem = flow.problem
    loads = flow.loads
    local = flow.solver.local
    velocity = flow.conditions.velocity(flow.time)
    entering = dot(velocity, local.normals) * local.areas
    carried = problem.advection * velocity * entering
    terms = (
        entering,
        carried,
        np.maximum(entering, 0),
        np.abs(carried) / 2,
        np.abs(loads.shear) * local.areas,
    )
    mass, momentum, *gross = solver.world.sum([term.sum() for term in terms])
    inflow, carried_in, friction = np.real(gross)
    volume, measure = problem.domain.volume, problem.domain.measure
    if not problem.kind.is_bounded:
        window_mass, window_momentum, window_inflow, volume = _through_window(flow, solver.grid)
        mass = mass + window_mass
        momentum = momentum + window_momentum
        inflow = inflow + window_inflow
        volume -= sum(map(measure.enclosed, problem.domain.bodies))
    drag = _friction(flow, velocity)
    pushed = _body_force(flow, volume) - drag
    pushed += sum(part.total_force(flow.solution, partial(windowed_integral, solver)) for part in flow.parts)
    forces = loads.forces[:, :2] @ [1, 1j]
    on_parts = np.abs(np.append(forces, loads.patches[:, 2:] @ [1, 1j])).max(initial=0)
    largest = max(on_parts, abs(forces.sum()), carried_in, friction, abs(drag), least_force / problem.density)
    missing = abs(measure.as_resultant(forces.sum() - momentum - pushed))
    speed = solver.world.max(np.abs(velocity).max(initial=0))
    if solver.world.on_root(lambda: problem.velocity_jumps(flow.time)):
        missing = max(missing - JUMP_LOAD * problem.viscosity * speed * problem.domain.span, 0)
    return {"mass": float(abs(mass) / max(inflow, least_flux)), "momentum": float(missing / largest)}
