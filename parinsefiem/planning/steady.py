"""The choices of a steady run with the modified kernel: the step of its map, and a tolerance to match."""

from parinsefiem.flow.problem import Problem

from . import defaults
from .driven import creeping
from .plan import MODIFIED, Plan
from .request import CaseData, Request
from .scales import Scales
from .space import DRIVE_SLACK, Chosen, discretized, with_grid
from .speeds import first_solves, with_some_speed

# A shallow flow's step, over the time in which friction stops it. The grid then has little but convection.
LASTING = 100


def plan_steady(request: Request, data: CaseData) -> Plan:
    """Collective."""
    world, problem, resumed = request.world, data.case.problem, request.resumed
    if request.level:
        scales = request.level.scales
    elif problem.kind.is_driven and not problem.convection:
        scales = with_some_speed(world, problem, creeping(problem, data.scales))
    else:
        scales = first_solves(
            request, data, is_choosing=not request.given.grid.spacing, needs_speed=not resumed
        )
    data = data._replace(scales=scales)
    case, space = discretized(request, data, MODIFIED, lambda: _choose(request, data))
    step = resumed.stored.step if resumed else world.decide(_substep(problem, scales))
    return Plan(case, scales, data.split, space, request.aim, MODIFIED, "steady", step)


def _choose(request: Request, data: CaseData) -> Chosen:
    """A solve's error grows with its right-hand side, which is many times the velocity here.

    It also grows with the density in a narrow gap.
    """
    problem, scales = data.case.problem, data.scales
    settings, tolerance = with_grid(request, data)
    step = _substep(problem, scales)
    step /= 1 + step * problem.friction
    convected = step * scales.given_speed / scales.length if scales.convection else 0.0
    driven = step * scales.drive / scales.given_speed / DRIVE_SLACK
    of_kind = problem.kind.solve_growth((problem.viscosity * step) ** 0.5)
    growth = max(convected, driven, scales.length / scales.narrowest / 4, of_kind)
    tighter = float(f"{defaults.choose_tolerance(request.aim) / growth:.1g}")
    settings = settings.or_else("solver", tolerance=min(tolerance, max(tighter, 1e-13)))
    return Chosen(settings.or_else("output", fields_every=0))


def _substep(problem: Problem, scales: Scales) -> float:
    size = min(2 * problem.domain.smallest_radius, problem.domain.diameter)
    step = defaults.steady_step(scales, problem.viscosity, size, problem.domain.width)
    return max(step, float(f"{LASTING / problem.friction:.2g}")) if problem.friction else step
