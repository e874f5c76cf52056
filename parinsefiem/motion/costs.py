"""The memory and the time that moving bodies take. Seconds are those of `planning.forecast`."""

import numpy as np

from parinsefiem.case.settings import Settings
from parinsefiem.flow.problem import Problem
from parinsefiem.planning import forecast, memory
from parinsefiem.planning.details import layer_length
from parinsefiem.planning.features import Costs
from parinsefiem.planning.plan import Plan

# Curves that move through the grid have two sets of operators at a time, and copies of the past.
POINT_BYTES = 1200
CELL_BYTES, CELL_SECONDS = 6e5, 2.2e-4  # for each cell along them; the seconds are a solve's
TIP = 0.7  # the power of its layer's thinness by which a sharp edge shortens the steps
# Of a drift.
STEP_SECONDS, STEP_SOLVES = 6e-3, 3
PICTURE_POINT = 2.5e-6  # seconds
PICTURES = 50  # the most that it stores
PICTURE_SHARE = 0.25  # of its time


def crossing_costs(problem: Problem, settings: Settings) -> Costs:
    if settings.solver.kernel == "stokes":
        return Costs()
    walls = [problem.walls[k] for k in problem.effects.moving]
    cells = sum(wall.curve.length for wall in walls) / settings.grid.spacing
    thinness = max(wall.curve.size / layer_length(wall, wall.curve.size) for wall in walls)
    return Costs(POINT_BYTES, 0, CELL_BYTES * cells, 0, CELL_SECONDS * cells, thinness**TIP - 1)


def _drift_seconds(plan: Plan) -> tuple[int, float, float]:
    """Return its fewest steps, and the times of all those and of one snapshot."""
    time, grid = plan.settings.time, plan.space.grid
    steps = max(int(np.ceil(time.duration / time.step - 1e-6)), 1)
    stepping = forecast.SET_UP + steps * (STEP_SECONDS + forecast.seconds_for(plan, 0, STEP_SOLVES))
    return steps, stepping, PICTURE_POINT * grid.nx * grid.ny


def affordable_interval(plan: Plan) -> float:
    """Return the time between a drift's snapshots. It is a whole number of its longest steps."""
    steps, stepping, picture = _drift_seconds(plan)
    count = np.clip(PICTURE_SHARE / (1 - PICTURE_SHARE) * stepping / picture - 1, 1, PICTURES)
    return float(f"{np.ceil(steps / count) * plan.settings.time.step:.12g}")


def drift_forecast(plan: Plan, ranks: int) -> forecast.Forecast:
    _, stepping, picture = _drift_seconds(plan)
    pictures = 1 + plan.settings.time.duration / (plan.settings.output.fields_every or np.inf)
    seconds = forecast.slowness() / ranks**forecast.PARALLEL * (stepping + pictures * picture)
    needed = memory.needed(plan.settings, ranks, memory.sizes_of(plan))
    return forecast.Forecast((needed, needed), (seconds, seconds))
