"""A rough Stokes flow, from the boundary alone, for the speeds and for how much inertia matters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry.panels import discretize
from ..parallel.world import World
from ..physics.problem import Problem
from .gaps import Gaps, gaps_and_stations
from .plan import Level
from .planner import CaseData, pressures_drive
from .scales import Scales
from .stokes_planners import LONGEST, GridlessPlanner

AIM = 0.5
THROAT = 0.5  # of the mean width
SAMPLE = 100  # points of each sort
SPARSEST = 8  # a panel, in mean widths: a disc must not slip between the nodes of the opposite wall
CELLS = (
    4  # across a gap or a body at a Reynolds number of 1. The grid's error is in proportion to that number
)


class Survey(NamedTuple):
    scales: Scales
    reynolds: float  # the largest, of a gap or of the data


def data_reynolds(problem: Problem, scales: Scales) -> float:
    return scales.given_speed * max(scales.length, problem.domain.width) / problem.viscosity


def stokes_survey(world: World, data: CaseData) -> Survey:
    """Collective."""
    problem, scales = data.case.problem, data.scales
    gaps, stations = world.on_root(lambda: _gaps(problem))
    scales = replace(scales, narrowest=float(gaps.widths[gaps.apart].min(initial=np.inf)))
    is_driven = pressures_drive(problem)
    if not (problem.convection or is_driven):
        return world.decide(Survey(scales, 0.0))
    if is_driven or gaps.widths.min(initial=np.inf) < THROAT * problem.domain.width:
        speeds = _speeds(world, data._replace(scales=scales), np.append(gaps.centers, stations))
    else:  # the data bound them well enough
        speeds = np.append(np.maximum(1.5 * scales.inflow / gaps.widths, scales.given_speed), 0)
    peak = max(float(speeds.max()), scales.given_speed)
    scales = replace(scales, given_speed=peak if is_driven else scales.given_speed, peak_speed=peak)
    sizes = np.append(gaps.widths, scales.length)
    reynolds = np.append(speeds[: len(gaps.widths)], scales.given_speed) * sizes / problem.viscosity
    spacing = float((sizes / CELLS / (reynolds + 1e-300) ** 0.25).min())
    largest = max(float(reynolds.max()), data_reynolds(problem, scales))
    return world.decide(Survey(replace(scales, throat_spacing=spacing), largest))


def _gaps(problem: Problem) -> tuple[Gaps, Array]:
    """Return the narrowest gaps and an even sample of the rest, and a sample of other points in the fluid."""
    domain = problem.domain
    boundary = discretize(domain, LONGEST * domain.width, 1e-3).no_longer_than(SPARSEST * domain.width)
    gaps, stations = gaps_and_stations(boundary, np.empty(0))
    inside = np.flatnonzero(domain.roughly_contains(gaps.centers))
    kept = np.union1d(inside[np.argsort(gaps.widths[inside])[:SAMPLE]], _sample(inside))
    gaps = Gaps(gaps.centers[kept], gaps.widths[kept], gaps.ends[:, kept], gaps.apart[kept])
    return gaps, _sample(stations[domain.roughly_contains(stations)])


def _sample(values: Array) -> Array:
    return values[:: 1 + len(values) // SAMPLE]


def _speeds(world: World, data: CaseData, points: Array) -> Array:
    case, scales = data.case, data.scales
    settings = case.settings.leaving(["grid.spacing", "solver.tolerance"])
    probed = replace(case, settings=settings, problem=replace(case.problem, probes=points, convection=False))
    level = Level(AIM, case.problem.domain.width, replace(scales, given_speed=scales.given_speed or 1))
    plan = GridlessPlanner(world, settings, level=level).plan_of(data._replace(case=probed))
    flow = plan.flow(world, lambda _: None)
    flow.advance()
    flow.solver.close()
    return np.hypot(*flow.probes()[:, :2].T)
