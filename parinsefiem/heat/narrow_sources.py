"""A source that is too narrow or too sheer for its grid, which then gives another heat than it states."""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.fields import Field
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.domain import Domain
from parinsefiem.method.solvers.integrals import over_fluid
from parinsefiem.method.solvers.volume_solver import VolumeSolver

from .narrow_fluxes import some_times
from .scalar_equation import ScalarEquation
from .solids.solid import sampled

SCATTERED = 200_000  # points of a region, at which a source is looked at
LEAST = 2e-3  # the least share that those can show


def missed_sources(
    problem: Problem, equation: ScalarEquation, instants: Sequence[float], accuracy: float
) -> dict[str, float]:
    """Return, by their keys, the sources whose totals the grids miss, and by what share. Collective."""
    regions = [
        (piece.material.source, piece.volume, piece.piece.domain)
        for piece in equation.solids.pieces
        if not piece.material.source.uniform
    ]
    source = equation.scalar.fluid.source
    if problem.kind.is_bounded and not (source.uniform or problem.effects.moving):
        regions.append((source, equation.solver.volume, problem.domain))
    shares = sorted((_missed(*region, instants), region[0].key) for region in regions)
    return {key: share for share, key in shares if share > max(accuracy, LEAST)}


def _missed(source: Field, volume: VolumeSolver, domain: Domain, instants: Sequence[float]) -> float:
    """Return the share of a source by which a bounded region's grid is surely out. Collective."""
    times, means = some_times(source, instants), []
    for time in times:
        volume.extend(on_grid := sampled(volume, source, time).astype(volume.dtype))
        means.append(float(over_fluid(volume, on_grid)[0]) / domain.volume)
    return volume.slabs.world.on_root(lambda: _against_scattered(source, domain, times, means))


def _against_scattered(
    source: Field, domain: Domain, times: Sequence[float], means: Sequence[float]
) -> float:
    """Return the share by which the grid's `means` at these times miss those of scattered points."""
    points, miss, largest = domain.scattered(SCATTERED), 0.0, 1e-300
    spans = domain.measure.span(points)
    for time, mean in zip(times, means):
        with np.errstate(all="ignore"):
            values = np.nan_to_num(source(points, time).real, posinf=0, neginf=0) * spans / spans.mean()
        uncertainty = np.ptp([half.mean() for half in np.array_split(values, 2)])
        miss = max(miss, abs(mean - values.mean()) - uncertainty)
        largest = max(largest, np.abs(values).mean(), abs(mean))
    return float(miss / largest)
