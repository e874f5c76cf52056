"""What a steady run says of its levels, its steps and its errors."""

import math
from collections.abc import Mapping
from typing import Any

from parinsefiem.accuracy.columns import PERMEABILITY, headline
from parinsefiem.accuracy.estimates import Estimate
from parinsefiem.base.arrays import Array
from parinsefiem.flow.steady.flow import SteadyFlow
from parinsefiem.planning.plan import Plan

from .driver import Preview
from .features import RunFeature


def fixed_by(plan: Plan) -> str:
    """Return what keeps a run from choosing its own levels."""
    return "grid.spacing is given" if plan.uses_grid else "grid.spacing and solver.tolerance are given"


def steady_preview(plan: Plan) -> Preview:
    errors = f"  errors   from other levels; unless {fixed_by(plan)}, refined to meet solver.accuracy"
    inertia = f"  inertia  left out: its effect is under {plan.scales.inertia:.1e}, which joins the errors"
    is_told = plan.leaves_out_inertia and plan.scales.inertia < math.inf  # a restart has yet to read it
    return Preview(f"steady, with the data of t = {plan.start:g}", [errors, *[inertia] * bool(is_told)])


def level_line(plan: Plan) -> str:
    space, grid = plan.space, plan.space.grid
    if plan.uses_grid:
        return f"Level of {grid.nx} x {grid.ny} points, spacing {grid.spacing:g}"
    return f"Level of {space.boundary.panels} panels, tolerance {space.options.tolerance:g}"


def step_line(plan: Plan, flow: SteadyFlow, solves: int) -> str:
    is_partial = flow.fraction < (flow.problem.convection or flow.problem.effects.stirs)
    return (
        f"{'Newton step' if plan.uses_newton else 'Step'} {flow.steps}  {solves} solves  "
        f"residual {flow.residual:.1e}  {headline(flow, 6)}"
        + f"  at {flow.fraction:.0%} of the Reynolds number"
        * is_partial
    )


def steady_summary(
    plan: Plan, flow: SteadyFlow, estimate: Estimate | None, permeability: Array | None
) -> dict[str, Any]:
    state: dict[str, Any] = {"steady": flow.converged, "stable": None, "residual": flow.residual}
    state["reynolds_share"] = flow.fraction if flow.problem.convection else 1.0
    if permeability is not None:
        state["permeability"] = permeability.tolist()
        if estimate:
            errors = [estimate.by_name()[name] for name in PERMEABILITY]
            state["permeability_errors"] = [errors[:2], errors[2:]]
    if estimate:
        accuracy = plan.settings.solver.accuracy
        state["errors"] = estimate.by_column()
        state["unsettled"] = list(estimate.unsettled)
        state["accuracy_reached"] = estimate.reached if estimate.reached < math.inf else None
        state["imbalances"] = estimate.imbalances
        state["accuracy_met"] = estimate.reached <= accuracy and not estimate.unbalanced(accuracy)
    return state


def error_remarks(plan: Plan, estimate: Estimate, summary: Mapping[str, Any]) -> list[str]:
    accuracy = plan.settings.solver.accuracy
    reached, name = estimate.error_scales.worst(estimate.errors)
    state = f"the largest relative error is {reached:.1e}, in {name}"
    lines = []
    if estimate.unsettled:
        lines.append(
            f"Note: {', '.join(estimate.unsettled[:6])} did not settle from level to level, so the error "
            "is a guess."
        )
        if plan.problem.velocity_jumps(plan.start):
            lines[-1] += " A load has no limit where the wall's velocity jumps."
    if summary["accuracy_met"] and not all(one.has_limits(summary) for one in plan.problem.using(RunFeature)):
        return [*lines, f"The values that have a limit meet solver.accuracy {accuracy:g}: {state}."]
    if summary["accuracy_met"]:
        return [*lines, f"solver.accuracy {accuracy:g} is met: {state}."]
    limit = "the run was stopped" if summary["status"] == "stopped" else estimate.reason
    state = state if reached < math.inf else "the errors could not be measured"
    for name in estimate.unbalanced(accuracy):
        state += f", and the balance of {name} is out by {estimate.imbalances[name]:.1e}"
    return [*lines, f"Warning: solver.accuracy {accuracy:g} is not met: {state}; {limit}."]
