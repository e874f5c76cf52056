"""The choices that all plans share: the spacing, the output, and the discretization itself.

Rank 0 makes them, so that all ranks have the same bits.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.case import Case
from parinsefiem.case.settings import Settings, TimeSettings
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.discretization import (
    Discretization,
    PanelSizes,
    extension_order_for,
    following,
    grid_for,
)

from . import defaults, memory
from .details import points_on
from .features import PlanFeature
from .grading import choose_growth, graded, grading_for
from .panels import fitted_panels
from .plan import MODIFIED, SolverKind
from .request import CaseData, Request
from .scales import TRICKLE, Scales

DRIVE_SLACK = 10  # times the velocity: a right-hand side that the tolerance has a margin for
GIVEN_GRID_TOLERANCE = 1e-8  # someone who sets the spacing is after its own accuracy
FINEST_ACCURACY = 1e-6  # that a grid can be asked for
RAISED_ORDER = 8  # of the extension: the most that it is raised to where its errors last
ENERGY_EVERY = 20  # steps: the integrals cost about as much as one


class Chosen(NamedTuple):
    """The settings with the grid, the tolerance and the step chosen, and how the panels are to be laid."""

    settings: Settings
    panels: PanelSizes | None = None  # None for those that follow the grid
    boundary: Boundary | None = None  # None for panels that are fitted to the curves, the gaps and the data


def discretized(
    request: Request, data: CaseData, solver: SolverKind, choose: Callable[[], Chosen]
) -> tuple[Case, Discretization]:
    """Return the case with nothing left to choose, and its discretization. Raises CaseError. Collective."""
    world, problem, room = request.world, data.case.problem, memory.available(request.world)
    held = [*request.given.functions(), problem.kind, problem.domain]
    settings, space = world.shared(lambda: _discretized(request, data, solver, choose, room), held)
    return replace(data.case, settings=settings), space


def _discretized(
    request: Request, data: CaseData, solver: SolverKind, choose: Callable[[], Chosen], room: float
) -> tuple[Settings, Discretization]:
    case, scales, problem, resumed = data.case, data.scales, data.case.problem, request.resumed
    _refuse_resolution(request.given, case, solver)
    settings, panels, boundary = choose()
    settings = _with_output(settings, problem, scales)
    # In the long step of a steady solve, the extension amplifies single precision's rounding to 1e-3.
    double = settings.time.steady or solver != MODIFIED
    check_memory = partial(memory.check, settings, request.world.size, room, bool(request.given.grid.spacing))
    grading = grading_for(problem, scales, settings.grid)
    check_memory(memory.sizes_at_least(case, settings, grading, double, solver.is_bed))
    if resumed:
        stored = resumed.stored.grid, resumed.stored.edges, resumed.stored.partitions
        space = Discretization.stored(problem.kind, settings.solver, *stored, double)
    else:
        grid = grid_for(problem.kind, settings.grid.spacing, settings.solver, grading)
        panels = panels or following(grid, problem.domain, settings.solver.tolerance)
        boundary = boundary or fitted_panels(problem, scales, settings, case.panel_counts, panels)
        space = Discretization.of(
            problem.kind,
            grid,
            settings.solver,
            counts=case.panel_counts,
            double=double,
            extends=solver.uses_grid,
            boundary=boundary,
        )
    crossing = resumed.stored.crossing if resumed else problem.effects.crossing
    space = replace(space, layout=replace(space.layout, crossing=crossing))
    check_memory(memory.sizes_in(problem, settings, space, solver.is_bed))
    return settings, space


def _refuse_resolution(given: Settings, case: Case, solver: SolverKind) -> None:
    spacing, width = given.grid.spacing, case.problem.domain.width
    if given.solver.accuracy < FINEST_ACCURACY and solver.uses_grid:
        raise CaseError(
            f"solver.accuracy: below {FINEST_ACCURACY:g} it needs a steady flow with no convection, "
            "inside a wall or periodic"
        )
    if solver.uses_grid and spacing > width / 2:
        raise CaseError(f"grid.spacing: {spacing:g} is too coarse for a fluid region about {width:.2g} wide")


def with_grid(request: Request, data: CaseData) -> tuple[Settings, float]:
    """Choose the grid and the extension for the modified kernel. Also return the loosest tolerance."""
    given, problem, scales, aim = data.case.settings, data.case.problem, data.scales, request.aim
    if request.level:
        spacing = request.level.spacing
    else:
        spacing = defaults.choose_spacing(scales, problem.viscosity, aim, problem.domain.width)
        spacing = min(spacing, defaults.coarsest_in(problem.domain.cell))
    settings = with_grading(request, data, given.or_else("grid", spacing=spacing))
    tolerance = GIVEN_GRID_TOLERANCE if given.grid.spacing else defaults.choose_tolerance(aim)
    order = extension_order_for(given.solver.tolerance or tolerance)
    if _errors_last(problem, scales, given.time):
        order = max(order, min(order + 2, RAISED_ORDER))
    return settings.or_else("solver", extension_order=order, kernel=MODIFIED.kernel), tolerance


def with_grading(request: Request, data: CaseData, settings: Settings) -> Settings:
    """Choose the growth and the stretches, unless a checkpoint or another level has them."""
    problem, given = data.case.problem, data.case.settings.grid
    if request.level and request.level.stretches:
        growth = choose_growth(problem, request.aim)
        return settings.or_else("grid", growth=growth, stretches=request.level.stretches)
    if request.resumed or (request.level and problem.kind.is_bounded):
        return settings
    if request.level:  # of a run that an earlier release began
        return settings.or_else("grid", growth=choose_growth(problem, request.aim))
    return graded(problem, data.scales, settings, given, request.aim)


def _errors_last(problem: Problem, scales: Scales, time: TimeSettings) -> bool:
    """Return whether the extension's errors add up, where they would else diffuse away."""
    features = [] if time.steady else problem.using(PlanFeature)
    return _may_draw_in(problem, scales) or any(
        one.errors_last(problem, scales, time.start) for one in features
    )


def _may_draw_in(problem: Problem, scales: Scales) -> bool:
    """Return whether an opening may be an inlet.

    Only viscosity holds the profile there. So the error that each step leaves at the edge of the extension's
    window adds up for a viscous time, and needs the wider window of a higher order.
    """
    has_opening = any(patch.pressure for _, patch in problem.patches)
    return has_opening and (problem.effects.draws_in or scales.opening_speed > TRICKLE * scales.given_speed)


def _with_output(settings: Settings, problem: Problem, scales: Scales) -> Settings:
    for feature in problem.using(PlanFeature):
        settings = feature.with_output(settings, problem, scales)
    shapes = [(wall.curve.polygon, wall.curve.size) for wall in problem.walls]
    shapes += [(points_on(problem.walls[k], one.part.stretches), one.size) for k, one in problem.members]
    measure = problem.domain.measure
    length = measure.reference_length(*shapes[problem.leading[0]]) if shapes else problem.domain.diameter
    return settings.or_else(
        "output",
        energy_every=ENERGY_EVERY * float(settings.time.step),
        reference_length=float(f"{length:.4g}"),
        reference_speed=float(f"{scales.stream_speed:.4g}"),
        reference_angle=scales.stream_angle,
    )
