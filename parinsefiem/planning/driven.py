"""The speeds that a force or the openings' pressures drive: guessed, or solved for on a coarse grid."""

from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.case.settings import SolverSettings
from parinsefiem.flow.conditions.traction import TractionBoundary
from parinsefiem.flow.convection import kinetic
from parinsefiem.flow.forcing import BodyForce, Split
from parinsefiem.flow.patches import value_at
from parinsefiem.flow.problem import Problem
from parinsefiem.method.discretization import Discretization, grid_for
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.solvers.volume_solver import GridOperators
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.parallel.world import World

from .grading import rough_grading
from .scales import Scales
from .survey import MARGIN

# How much of the push that convection has on a forced flow is counted on to hold that flow back.
RESISTING = 0.3


def pressures_drive(problem: Problem) -> bool:
    pressures = [patch.pressure for _, patch in problem.patches if patch.pressure]
    return len(pressures) > 1 and not (problem.force.zero and all(pressure.zero for pressure in pressures))


def creeping(problem: Problem, scales: Scales) -> Scales:
    """Return the scales with a guess at steady Stokes flow through a cell, after Kozeny and Carman.

    The levels make up for its error.
    """
    porosity, domain, time = problem.kind.porosity, problem.domain, scales.instants[0]
    mobility = porosity**3 * domain.width**2 / (12 * problem.viscosity)
    mobility = 1 / (1 / mobility + problem.friction / porosity)
    force = problem.force(problem.force_points, time)
    # A channel's walls bear some of a uniform force, and the drive of a mean velocity takes up the rest.
    force = force - force.mean() + problem.kind.along_ways(problem.kind.unheld(force.mean()))
    mean = scales.mean_speed or mobility * float(np.abs(force).max())
    speed = max(scales.given_speed, mean / porosity)
    return replace(
        _along(scales, force.mean(), force),
        given_speed=speed,
        peak_speed=3 * speed,
        mean_speed=mean,
        drive=mean / mobility,
    )


def _along(scales: Scales, mean: complex, force: Array) -> Scales:
    """Return the scales with the direction of a force's mean for the stream's, if that is much of it."""
    directed = abs(mean) > 0.3 * np.abs(force).max(initial=0) and not scales.mean_speed
    return (
        replace(scales, stream_angle=round(float(np.angle(mean, deg=True)), 3) + 0.0) if directed else scales
    )


def rough_speeds(problem: Problem, scales: Scales) -> Scales:
    """Return the scales with a guess at the speed that a force or the pressures drive."""
    if problem.kind.is_driven:
        return creeping(problem, scales)
    if not pressures_drive(problem):
        return scales
    pressures = [
        value_at(patch.pressure, scales.instants[0]) for _, patch in problem.patches if patch.pressure
    ]
    domain = problem.domain
    gradient = np.ptp(pressures) / problem.density / (domain.curves[0].length / 2)
    speed = max(
        scales.given_speed, float(gradient / (8 * problem.viscosity / domain.width**2 + problem.friction))
    )
    return replace(scales, given_speed=speed, peak_speed=speed)


def driven(world: World, problem: Problem, scales: Scales, split: Split, lasting: float) -> Scales:
    """Return the scales with the speeds that the force and the pressures reach if they act for so long, on a
    coarse grid.
    """
    viscosity, domain = problem.viscosity, problem.domain
    # By then viscosity holds the flow. But α must not get too small for a body.
    radius = domain.smallest_radius
    time = min(lasting, min(2 * domain.width, 10 * radius) ** 2 / viscosity)
    time = lasting if not problem.walls and lasting < np.inf else time
    alpha = world.decide(float(np.hypot((viscosity * time) ** -0.5, domain.measure.screening)))
    options = SolverSettings(tolerance=1e-4, extension_order=4)
    spacing = min(scales.length / 8, domain.width / 3, domain.cell.shortest / 12)
    cuts = [wall.cuts for wall in problem.walls]
    grid = world.on_root(
        lambda: grid_for(problem.kind, spacing, options, rough_grading(problem, scales, spacing))
    )
    space = world.on_root(lambda: Discretization.of(problem.kind, grid, options, cuts=cuts))
    kernel = ModifiedStokesKernel(alpha)
    boundary_solver = BoundarySolver.unchecked(world, problem.kind, kernel, space.boundary, 1e-4, space.dtype)
    solver = problem.kind.grid_solver(
        space, GridOperators(space, boundary_solver.local, alpha), boundary_solver
    )
    still = np.zeros(len(solver.local.points), complex)
    force = BodyForce(solver, problem.force, split, scales.instants[0], time)
    free = None
    if any(patch.free for _, patch in problem.patches):
        held = [problem, space.boundary, *(patch for _, patch in problem.patches)]
        free = world.shared(lambda: TractionBoundary(problem, space.boundary, grid, 1e-4), held)
        free.deal(solver.local)
        free.prepare(solver, force)

    def response(
        acceleration: Array, push: Array | float, pressures: Array | float, uniform: complex = 0j
    ) -> tuple[Solution, float]:
        correction = free.correcting(push, 0, pressures) if free else None
        forcing = np.ascontiguousarray(time * acceleration, solver.dtype)
        solution = solver.solve(forcing, still, correction=correction, far_forcing=FarField(time * uniform))
        return solution, float(world.max(np.hypot(*solution.fields[:2, solver.mask]).max(initial=0)))

    driven = (
        response(
            force.stirring(t), 0, free.pressures(t) if free else 0, problem.kind.unheld(force.uniform(t))
        )
        for t in scales.instants
    )
    solution, speed = max(driven, key=lambda pair: pair[1])
    mean, lasts = 0.0, 1.0
    if uniform := complex(solution.far_forcing.uniform) / time:
        # Among few bodies the mean flow takes longer than that: each such solve keeps a share of it.
        mean = abs(problem.kind.free_mean_flow(solver).mean(solution, 0.0))
        kept = min(mean / abs(time * uniform * problem.kind.porosity), 1 - 1e-9)
        lasts = (1 - kept ** max(lasting / time, 1)) / (1 - kept) if problem.walls else 1.0
        scales = replace(
            _along(scales, uniform, problem.force(domain.scattered(400), scales.instants[0])),
            drive=abs(uniform),
        )
    # A share a of that flow is reached, with a + resistance · a² = 1. A parallel flow meets no resistance.
    resistance = 0.0
    u, v, spin = solution.fields / (speed or 1)
    if problem.convection and speed:
        opening = free.parts(solution.free)[1] / speed if free else np.empty(0)
        resistance = RESISTING * speed * response(np.array([v * spin, -u * spin]), kinetic(opening), 0)[1]
    solver.close()
    share = 2 * lasts / (1 + float(np.sqrt(1 + 4 * resistance * lasts**2)))
    # Pressures can reverse, so any opening may be the inlet.
    opening_speed = (
        MARGIN * share * float(world.max(np.abs(free.parts(solution.free)[1]).max(initial=0)))
        if free
        else 0.0
    )
    return replace(
        scales,
        given_speed=max(scales.given_speed, share * speed),
        peak_speed=scales.peak_speed + MARGIN * share * speed,
        opening_speed=scales.opening_speed + opening_speed,
        mean_speed=scales.mean_speed or (share * mean if mean > 1e-3 * speed else 0.0),
    )
