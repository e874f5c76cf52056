"""The warning for an opening with buoyancy whose `beyond` matters, and was not given."""

import numpy as np

from parinsefiem.base.arrays import dot
from parinsefiem.flow.patches import Patch
from parinsefiem.flow.state import Flow
from parinsefiem.planning.plan import Plan

from .equations import part_of
from .scalar import scalars_of
from .scales import scalar_scales


def _undecided(plan: Plan) -> list[Patch]:
    """Return the openings that leave `beyond` out, and are not level. A fillet's height does not count."""
    problem, boundary = plan.problem, plan.space.boundary
    ups = np.array(
        [scalar.buoyancy / abs(scalar.buoyancy) for scalar in scalars_of(problem) if scalar.buoyancy]
    )
    openings = []
    for k, patch in problem.patches:
        if patch.pressure and not patch.beyond and len(ups):
            points = boundary.points[problem.nodes_on(boundary, k, patch)]
            height = np.ptp(dot(points, ups[:, None]), axis=1).max()
            openings += [patch] * bool(height > plan.settings.solver.accuracy * patch.length)
    return openings


def _warning(patch: Patch) -> str:
    return (
        f"{patch.key} opens into a room of still fluid at the ambient value, and with this buoyancy that "
        'shapes the flow. Give it beyond = "duct" if the duct goes on, or beyond = "ambient" if the room is '
        "meant."
    )


def foreseen(plan: Plan) -> list[str]:
    """Return the warning that the data alone call for. All fluid that leaves must pass a sole opening."""
    problem, scales = plan.problem, plan.scales
    if sum(bool(patch.pressure) for _, patch in problem.patches) > 1:
        return []
    acceleration = sum(
        abs(scalar.buoyancy) * max(span / scalar.unit, abs(scalar.reference - scalar.ambient))
        for scalar, span in zip(scalars_of(problem), scalar_scales(scales).scalar_ranges)
    )
    return [
        _warning(patch)
        for patch in _undecided(plan)
        if _matters(plan, patch, acceleration * patch.length, scales.inflow / patch.length)
    ]


def measured(plan: Plan, flow: Flow) -> list[str]:
    """Return the warnings that the flow's present state calls for. Collective."""
    scalars, boundary = part_of(flow.equations), flow.solver.boundary
    if not (scalars.ducts and (openings := flow.solver.world.decide([p.name for p in _undecided(plan)]))):
        return []
    weights = scalars.ducts.weights(lambda force: scalars.add_force(force, [(1, flow.solution)]))
    lines, entering = [], flow.solver.local.nodes.whole(scalars.entering)
    for k, patch in flow.problem.patches:
        if patch.name in openings:
            on = flow.problem.nodes_on(boundary, k, patch)
            speed = np.average(np.abs(entering[on]), weights=boundary.areas[on])
            lines += [_warning(patch)] * _matters(plan, patch, np.ptp(weights[on]), speed)
    return lines


def _matters(plan: Plan, patch: Patch, weight: float, speed: float) -> bool:
    """Return whether this difference in pressure along an opening disturbs a stream of this speed."""
    viscous = plan.problem.viscosity / patch.length
    stress = max(speed * plan.problem.convection, viscous) * max(speed, viscous)
    return bool(weight > plan.settings.solver.accuracy * stress)
