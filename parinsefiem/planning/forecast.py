"""The memory and the time that a run will take.

`tools/benchmark.py estimate` holds both against real runs.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy import fft

from parinsefiem.geometry.panels import ORDER

from . import memory
from .defaults import IMPLICIT_COST, adaptive_steps
from .plan import MarchPlan, Plan

YARDSTICK = 8e-4  # seconds for a real FFT of 512 x 512 points, on the machine that the other times are from
# Seconds, in double precision.
SOLVE = 8e-4
PER_POINT = 3.6e-8
PER_GRADED_POINT = 4.5e-8
PER_PANEL_DIGIT = 4.5e-6
SET_UP, SET_UP_POINT, SET_UP_PANEL_DIGIT = 0.25, 1e-6, 1e-3
BED_PANEL_DIGIT = 2e-4  # of a whole level
POLYNOMIALS = 10  # on a panel of an opening or a slip wall: each costs a boundary solve in set-up
PARALLEL = 0.7  # the power of the ranks that the speed follows
COARSER_LEVELS, FURTHER_LEVELS = 2, 4  # of a steady run, around the one that its accuracy calls for


@dataclass(frozen=True)
class Forecast:
    """What is likely of each, and the most. They differ for a steady run, which may need finer levels."""

    memory: tuple[float, float]  # bytes, over all ranks
    seconds: tuple[float, float]


def slowness() -> float:
    """Return how many times slower this core is."""
    field, times = np.ones((512, 512)), []
    for _ in range(20):
        began = time.thread_time()
        fft.rfft2(field)
        times.append(time.thread_time() - began)
    return min(times) / YARDSTICK or 1.0


def _sizes(plan: Plan, level: int) -> memory.Sizes:
    """Return the `memory.sizes_of` a level that is so many finer.

    Panels at corners and gaps do not follow the grid.
    """
    sizes = memory.sizes_of(plan)
    return sizes._replace(
        points=sizes.points * 2.0**level,
        panels=sizes.panels * 1.25**level,
        cells=sizes.cells * 2 ** (level / 2),
    )


def seconds_for(plan: Plan, level: int, solves: float) -> float:
    """Return the time for one set-up and so many solves."""
    space = plan.space
    problem = plan.problem
    points, panels, *_, added = _sizes(plan, level)
    digits = -np.log10(space.options.tolerance)
    set_up = SET_UP + SET_UP_POINT * points + SET_UP_PANEL_DIGIT * panels * digits
    if plan.solver.is_bed:
        return float(BED_PANEL_DIGIT * panels * digits + added.time_share * set_up)
    free = (
        sum(len(problem.nodes_on(space.boundary, k, patch)) for k, patch in problem.patches if patch.free)
        / ORDER
    )
    if not space.grid.is_uniform:  # its transforms are matrix products
        on_grid = PER_GRADED_POINT * points * (1 + np.sqrt(points / 3e4)) / 2
    elif space.transform_dtype == np.float32:
        on_grid = PER_POINT * points * 0.65
    else:
        on_grid = PER_POINT * points
    on_walls = PER_PANEL_DIGIT * panels * digits * (1 + bool(free) + bool(problem.domain.cell))
    solves *= problem.kind.solve_cost
    return (1 + added.time_share) * float(
        set_up + POLYNOMIALS * free * (SOLVE + on_walls / 2) + solves * (SOLVE + on_grid + on_walls)
    )


def _cost_in_solves(plan: MarchPlan) -> float:
    time, scheme = plan.settings.time, plan.march.scheme
    if not scheme.implicit:
        return plan.steps * scheme.solves
    steps = adaptive_steps(plan.scales, plan.aim, time.start, time.stop, time.step)
    return IMPLICIT_COST * (steps if plan.is_adaptive else plan.steps)


def set_up_in_steps(plan: Plan) -> float:
    """Return what a set-up costs, in implicit steps. It does not depend on the machine or on the ranks."""
    set_up = seconds_for(plan, 0, 0)
    return set_up / (seconds_for(plan, 0, IMPLICIT_COST) - set_up)


def march_forecast(plan: MarchPlan, ranks: int) -> Forecast:
    sizes = memory.sizes_of(plan)
    needed, solves = (
        memory.needed(plan.settings, ranks, sizes),
        _cost_in_solves(plan) * (1 + sizes.added.step_share),
    )
    seconds = (
        slowness() / ranks**PARALLEL * (seconds_for(plan, 0, solves) + solves * sizes.added.solve_seconds)
    )
    return Forecast((needed, needed), (seconds, seconds))


def steady_forecast(plan: Plan, ranks: int, refines: bool) -> Forecast:
    """`refines` says that the run chooses its own grid."""
    pace = slowness() / ranks**PARALLEL
    settings = plan.settings
    iterations = memory.krylov_length(plan.problem, plan.scales)
    last = FURTHER_LEVELS * refines
    least, most = (
        memory.needed(
            settings, ranks, _sizes(plan, level), memory.fluid_share(plan.space) * iterations * share
        )
        for level, share in ((0, 0.3), (last, 1))
    )
    first = -COARSER_LEVELS * plan.uses_grid  # with no grid, the first levels share their set-up
    shortest, longest = (
        pace * sum(seconds_for(plan, level, share * iterations) for level in range(first, end + 1))
        for end, share in ((0, 0.25), (last, 2))
    )
    return Forecast((least, most), (shortest, longest))
