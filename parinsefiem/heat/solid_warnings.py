"""The warnings that a plan with solids calls for."""

import numpy as np

from parinsefiem.case.revolving import below_axis
from parinsefiem.planning.plan import Plan

from .scalar import Scalar
from .solid_keys import groups_of
from .solids.spacing import spacing_in
from .walls import Passages, ScalarWalls

PINNING = 3  # times the fluid's conductivity: with more, the flux beside a given value falls off too slowly


def solid_warnings(plan: Plan, scalar: Scalar) -> list[str]:
    if not scalar.solids:
        return _left_out(plan, scalar)
    groups, is_wet, _ = groups_of(scalar)
    lines = [
        f"{scalar.pieces[np.argmax(groups == group)][2].key}: "
        "it has a piece that touches neither the fluid nor a solid that does."
        for group in np.flatnonzero(~is_wet)[:1]
    ]
    return _left_out(plan, scalar) + lines + _too_coarse(plan, scalar) + _pinned(plan, scalar)


def _left_out(plan: Plan, scalar: Scalar) -> list[str]:
    kept = plan.problem.effects.solids
    its_own = [entry for entry in plan.settings.shapes if scalar.name in entry.extras["scalar"]]
    return [below_axis(entry) for entry in its_own if entry.name not in kept]


def _too_coarse(plan: Plan, scalar: Scalar) -> list[str]:
    for _, piece, solid in scalar.pieces:
        if not (plan.settings.time.steady and solid.material.source.uniform):
            taken, needed = spacing_in(plan, scalar, piece, solid)
            if taken > 1.5 * needed:
                return [
                    f"{solid.key}: it needs cells of {needed:g}, "
                    f"but is too large for any under {taken:g}, so its "
                    "values may miss solver.accuracy. Draw it as several smaller solids."
                ]
    return []


def _pinned(plan: Plan, scalar: Scalar) -> list[str]:
    """Where a good conductor meets an inlet, the exact solution draws it to the inlet's value there."""
    problem, boundary = plan.problem, plan.space.boundary
    passages = Passages(problem, boundary, plan.scales.instants)
    walls = ScalarWalls(problem, scalar, boundary, passages, plan.start)
    may_enter = ~passages.is_free | (plan.scales.opening_speed > 0) | problem.effects.draws_in
    is_held = np.isinf(walls.transfer)
    is_held[walls.exchanging] |= (may_enter & (passages.numbers >= 0))[walls.exchanging]
    nodes, after = np.arange(len(is_held)), boundary.next_nodes
    for node in np.append(nodes[walls.is_wet & is_held[after]], after[is_held & walls.is_wet[after]]):
        solid = scalar.solids[scalar.conditions[walls.owners[node]].solid]  # type: ignore[index]
        if solid.material.conductivity > PINNING * scalar.fluid.conductivity:
            return [
                f"{solid.key}: it meets an inlet or a given value "
                f"at {problem.domain.place(boundary.points[node])}. "
                "The heat that is conducted out there grows as the panels shrink, "
                "by more than the stated errors "
                "show. Leave a stretch of insulated wall between the two."
            ]
    return []
