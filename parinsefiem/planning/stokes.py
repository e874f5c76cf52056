"""The choices of a steady run with the Stokes kernel. Its panels owe little or nothing to the grid."""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.arrays import dot
from parinsefiem.case.settings import Settings
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.local_panels import FLUX_ROUNDING
from parinsefiem.method.beds.counts import counts_for, even_panels
from parinsefiem.method.discretization import PanelSizes, extension_order_for, longest_panel

from .defaults import coarsest_in, features_spacing, round_down, stokes_tolerance
from .plan import Plan, SolverKind
from .request import CaseData, Request
from .set_up import stokes_substep
from .space import Chosen, discretized, with_grading
from .speeds import with_some_speed

LONGEST = 100  # a panel, in mean widths of the fluid
FEWEST_PER_DIGIT = 0.8  # panels on a curve: so that the levels differ even where any panels would do
PICTURE_ORDER = 6  # of an extension that serves only the energy and a later run's start
MANY = 10  # bodies in a cell, from which iterating is the cheaper
LARGEST = 8  # times the distance between bodies: the longest outline whose own matrix is cheap to invert
# The points in the fluid that make a picture; and the most of the whole grid to spend on them.
ROUGH_PICTURE, FINE_PICTURE, FINEST_PICTURE = (1e4, 1e5), (2e4, 2e5), (6e4, 5e5)


def _spacing_for(domain: Domain, points: tuple[float, float]) -> float:
    low, high = domain.box
    in_fluid, in_all = points
    return round_down(max(domain.area / in_fluid, (high - low).real * (high - low).imag / in_all) ** 0.5)


def plan_stokes(request: Request, data: CaseData, solver: SolverKind, driver: str = "steady") -> Plan:
    """The substep is so long that a solve is the Stokes solution for the flow's own convection.

    Collective.
    """
    world, problem, level = request.world, data.case.problem, request.level
    data = data._replace(scales=level.scales if level else with_some_speed(world, problem, data.scales))
    case, space = discretized(request, data, solver, lambda: _choose(request, data, solver))
    substep = stokes_substep(world, problem, space)
    return Plan(case, data.scales, data.split, space, request.aim, solver, driver, substep)


def _choose(request: Request, data: CaseData, solver: SolverKind) -> Chosen:
    case, domain, aim = data.case, data.case.problem.domain, request.aim
    spacing = _slow_spacing(request, data) if solver.uses_grid else _picture_spacing(request, domain)
    order = extension_order_for(aim / 100)
    settings = case.settings.or_else("grid", spacing=spacing).or_else("output", fields_every=0)
    # With no field to carry, its grid is coarse already.
    if case.settings.grid.asks_for_grading or (solver.uses_grid and case.problem.effects.carried):
        settings = with_grading(request, data, settings)
    settings = settings.or_else(
        "solver",
        tolerance=stokes_tolerance(aim),
        extension_order=order if solver.uses_grid else min(order, PICTURE_ORDER),
        kernel=solver.kernel,
    )
    # With the Stokes kernel the grid's shortest waves are weak, so a panel may span more of them.
    longest = 2 * longest_panel(settings.grid.spacing, aim / 100) if solver.uses_grid else np.inf
    if solver.is_bed:
        counts = counts_for(domain, settings.solver.tolerance)
        counts = np.maximum(counts, [int(curve.length / longest) + 1 for curve in domain.curves])
        counts = np.array([given or chosen for given, chosen in zip(case.panel_counts, counts)])
        return Chosen(settings, boundary=even_panels(domain, counts))
    if solver.uses_grid:
        return Chosen(settings, _no_longer_than(longest, settings))
    return Chosen(settings, panel_sizes(settings, domain))


def _slow_spacing(request: Request, data: CaseData) -> float:
    if request.level:
        return request.level.spacing
    problem, scales = data.case.problem, data.scales
    needed = (
        min(scales.throat_spacing, features_spacing(scales, problem.viscosity)) * (request.aim / 1e-2) ** 0.25
    )
    needed = min(needed, coarsest_in(problem.domain.cell))
    return min(round_down(min(needed, problem.domain.width / 4)), _spacing_for(problem.domain, ROUGH_PICTURE))


def _picture_spacing(request: Request, domain: Domain) -> float:
    wanted = min(_spacing_for(domain, FINE_PICTURE), round_down(domain.width / 4))
    wanted = request.level.spacing if request.level else wanted
    return min(max(wanted, _spacing_for(domain, FINEST_PICTURE)), coarsest_in(domain.cell))


def panel_sizes(settings: Settings, domain: Domain) -> PanelSizes:
    """A slender duct magnifies rounding errors. They show only if each level has other panels."""
    return _no_longer_than(LONGEST * domain.width * (settings.solver.tolerance / 1e-3) ** 0.05, settings)


def suits_single_layer(problem: Problem, instants: Sequence[float]) -> bool:
    """Return whether the fluid is periodic both ways, and its walls have data alone, with no net flux."""
    if not (problem.domain.cell.area and problem.walls) or problem.patches or problem.members:
        return False
    if any(len(wall.curve.breaks) or wall.seams for wall in problem.walls):
        return False
    for wall in (wall for wall in problem.walls if not wall.velocity.zero):
        points, normals, tangents, weights = wall.samples
        times = np.array(instants[: 1 if wall.velocity.steady else None])
        for velocity in wall.velocity.over_time(points, times, normals, tangents):
            if abs(dot(velocity, normals) @ weights) > FLUX_ROUNDING * (np.abs(velocity) @ weights):
                return False
    return True


def is_bed(problem: Problem, instants: Sequence[float]) -> bool:
    domain = problem.domain
    if len(domain.bodies) < MANY or domain.channel or not suits_single_layer(problem, instants):
        return False
    apart = (domain.cell.area / len(domain.bodies)) ** 0.5
    return max(body.length for body in domain.bodies) <= LARGEST * apart


def _no_longer_than(longest: float, settings: Settings) -> PanelSizes:
    return PanelSizes(longest, max(4, round(-FEWEST_PER_DIGIT * np.log10(settings.solver.tolerance))))
