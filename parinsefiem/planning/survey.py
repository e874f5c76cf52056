"""A cheap first solve, for the speeds that the data cause but do not show: in a throat, or from a force.

The walls' data are met by one modified Stokes solve on the boundary alone, with a layer about as thick as the
real one. That is potential flow round a body and Poiseuille's in a gap. All functions are collective.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array, dot
from ..boundary.equation import BoundaryEquation
from ..boundary.kernels import U, V
from ..boundary.layer import PointLayer
from ..case.settings import SolverSettings
from ..discretization import Discretization
from ..geometry.panels import Boundary, as_pairs, discretize, tree_of
from ..parallel.memory import memory_per_rank
from ..parallel.world import World
from ..physics.conditions import WallVelocity
from ..physics.forcing import BodyForce, Split
from ..physics.problem import Problem
from ..stepping.tables import SCHEMES, March
from ..stokes import ModifiedStokes
from .scales import Scales

TOLERANCE = 1e-3
LAYER = 0.7  # of √(viscosity · length / speed): with it, the peak beside a cylinder is that of the real flow
MARGIN = 1.2  # for what convection adds to the peak: jets that contract, and vortices
# A gap with a Reynolds number below the first needs no grid. Else it needs the second, in cells, and √Re /
# the third.
INERTIAL, FEWEST_CELLS, THROAT = 3, 5, 0.9
# How much of the push that convection has on a forced flow is counted on to hold that flow back.
RESISTING = 0.1


def surveyed(world: World, problem: Problem, scales: Scales) -> Scales:
    """With the peak speed and the throats' spacing of the flow that the walls drive."""
    if all(wall.velocity.zero for wall in problem.walls) or not scales.given_speed:
        return replace(scales, peak_speed=MARGIN * scales.given_speed)
    layer = min(LAYER * np.sqrt(problem.viscosity * scales.length / scales.given_speed), scales.length / 2)
    boundary = world.on_root(lambda: discretize(problem.domain, 2 * scales.length, TOLERANCE))
    centers, gaps, others = world.on_root(lambda: _stations(boundary, layer))
    points = np.append(centers, others)
    budget, own = memory_per_rank(world) / 2, world.share(len(points))
    equation = BoundaryEquation(
        world, boundary, 1 / layer, TOLERANCE, "hbs", "replicated", budget, lambda _: None
    )
    flow = PointLayer(world, boundary, 1 / layer, TOLERANCE, points[own], (U, V))
    speeds = np.zeros(len(points))
    for velocity in world.on_root(lambda: [_balanced(problem, boundary, time) for time in scales.instants]):
        speeds[own] = np.maximum(speeds[own], np.hypot(*flow(equation.solve(velocity))))
    equation.close()
    speeds = world.max(speeds)
    reynolds = speeds[: len(gaps)] * gaps / problem.viscosity
    spacings = (gaps / np.maximum(FEWEST_CELLS, np.sqrt(reynolds) / THROAT))[reynolds > INERTIAL]
    peak = MARGIN * max(float(speeds.max()), scales.given_speed)
    return world.decide(replace(scales, peak_speed=peak, throat_spacing=float(spacings.min(initial=np.inf))))


def _balanced(problem: Problem, boundary: Boundary, time: float) -> Array:
    """The data at the nodes, with what does not balance leaving evenly through the outlet."""
    velocity = WallVelocity(problem.walls, boundary, time).values
    if problem.outflow:
        outlet = problem.outflow.holds(boundary.points, boundary.normals) & (boundary.sides > 0)
        excess = dot(velocity, boundary.normals) @ boundary.weights
        velocity = velocity - outlet * boundary.normals * excess / (boundary.weights[outlet].sum() or np.inf)
    return velocity


def _stations(boundary: Boundary, layer: float) -> tuple[Array, Array, Array]:
    """The points midway between facing walls, the gaps there, and other points at which a peak may be."""
    feet, normals, nodes = boundary.points[4::8], boundary.normals[4::8], tree_of(boundary.points)
    low, high = boundary.domain.box
    radii, touching = np.full(len(feet), abs(high - low)), np.zeros(len(feet), int)
    for _ in range(20):  # shrink each tangent disc until it holds no node
        distances, nearest = nodes.query(as_pairs(feet + radii * normals))
        offsets, inside = boundary.points[nearest] - feet, distances < 0.999 * radii
        radii[inside] = np.abs(offsets[inside]) ** 2 / (2 * dot(offsets, normals)[inside])
        touching[inside] = nearest[inside]
    facing = dot(normals, boundary.normals[touching]) < -0.9
    depths = np.minimum(layer * np.array([[1.5], [3], [6], [np.inf]]), radii)
    wanted = depths < radii
    wanted[-1] = ~facing
    return (feet + radii * normals)[facing], 2 * radii[facing], (feet + depths * normals)[wanted]


def forced_speed(world: World, problem: Problem, scales: Scales, split: Split, lasting: float) -> float:
    """The speed that a force reaches if it acts for so long, on a coarse grid."""
    viscosity, domain = problem.viscosity, problem.domain
    smallest = min(scales.length, domain.width)
    time = min(lasting, smallest**2 / viscosity)  # by then viscosity holds it
    march = March(SCHEMES["euler"], scales.instants[0], time)
    alpha, options = world.decide(march.alpha(viscosity)), SolverSettings(tolerance=1e-4, extension_order=4)
    spacing = min(scales.length / 10, domain.width / 3, domain.diameter / 48)
    space = world.on_root(lambda: Discretization.of(domain, spacing, options))
    budget = memory_per_rank(world) / 2
    equation = BoundaryEquation(
        world, space.boundary, alpha, 1e-4, "hbs", "replicated", budget, lambda _: None
    )
    solver, still = (
        ModifiedStokes(world, space, alpha, equation),
        np.zeros(len(space.boundary.points), complex),
    )
    force = BodyForce(solver, problem.force, split, march)

    def response(push: Array) -> tuple[Array, float]:
        fields = solver.solve(np.ascontiguousarray(time * push, solver.dtype), still).fields
        return fields, float(world.max(np.hypot(*fields[:2, solver.mask]).max(initial=0)))

    (u, v, spin), speed = max(
        (response(force.stirring(t)) for t in scales.instants), key=lambda found: found[1]
    )
    # A share a of that flow is reached, with a + resistance · a² = 1. A parallel flow meets no resistance.
    resistance = RESISTING * speed * response(np.array([v * spin, -u * spin]) / (speed or 1) ** 2)[1]
    solver.close()
    return world.decide(2 * speed / (1 + float(np.sqrt(1 + 4 * resistance))))
