"""A bound on what inertia would change in a Stokes flow, from its survey.

With U the peak speed and w a gap's width, no pressure changes by more than ρU². The velocity changes by a
share of U in proportion to the gap's Reynolds number, where the flow turns or narrows. A parallel flow has no
pressure across it, and no convection.
"""

from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem

from .scales import Scales

MARGIN = 10  # the accuracy over the bound, at least
# The velocity's relative change at a Reynolds number of 1. It is 0.012 in a bend or past a post.
ON_VELOCITY = 0.015
ON_STRESS = 12  # that of a vorticity or a body's load, over the velocity's
ACROSS = np.array([[-0.25], [0.25]])  # of a gap's width from its middle: where its pressure is compared


def reynolds_of(problem: Problem, speeds: Any, widths: Any) -> Any:
    """Return inertia over viscosity in gaps. The friction of a shallow flow counts with the viscosity."""
    return speeds * widths / (problem.viscosity + problem.friction * widths**2 / 12)


def _only_passes(problem: Problem) -> bool:
    """Return whether its results are the flux and the pressure drop from one opening to another."""
    passages = [patch for _, patch in problem.patches if patch.flow_rate or patch.pressure]
    has_more = problem.domain.bodies or problem.members or len(problem.probes) or problem.features
    return len(passages) == 2 and not has_more


def may_be_negligible(problem: Problem, reynolds: float, accuracy: float) -> bool:
    """Return whether it is worth a solve to find out, at about this Reynolds number of the gaps."""
    # Only a shallow flow saves much by it if it carries something.
    if (problem.features and not problem.friction) or not problem.convection:
        return False
    if not _only_passes(problem):
        return MARGIN * ON_STRESS * ON_VELOCITY * reynolds < 2 * accuracy
    # Poiseuille's pressure drop is 8νU / w a width.
    return MARGIN * reynolds / (8 * problem.domain.widths) < 2 * accuracy


def bound(problem: Problem, peak: float, reynolds: float, widths: Array, pressures: Array) -> float:
    """Return that of the results' relative changes, or else so much of the velocity's as it may have.

    `pressures` are over the viscosity, (3, gaps): in the middles of the gaps with these widths, and `ACROSS`.
    So the fields too are within the accuracy if the bound `is_negligible`.
    """
    if not (len(widths) and peak):
        return np.inf if peak else 0.0
    turning = float((np.abs(pressures[1:] - pressures[0]) * widths).max() / ACROSS.max() / peak)
    of_pressure = peak**2 / (problem.viscosity * float(max(np.ptp(pressures[0]), peak / widths.max())))
    if _only_passes(problem):
        return max(of_pressure, ON_VELOCITY * reynolds * min(turning, 1) / MARGIN)
    return max(of_pressure, ON_STRESS * ON_VELOCITY * reynolds)


def is_negligible(scales: Scales, accuracy: float) -> bool:
    return bool(MARGIN * scales.inertia <= accuracy)
