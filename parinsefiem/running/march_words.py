"""What a march says of its steps, before it runs and after."""

from collections.abc import Mapping
from typing import Any

from parinsefiem.planning import symmetry
from parinsefiem.planning.defaults import round_down
from parinsefiem.planning.march import longest_stable_step
from parinsefiem.planning.plan import MarchPlan

from .accuracy_warnings import coarse_grid, sheared_gap
from .driver import Preview


def march_preview(plan: MarchPlan) -> Preview:
    problem, time, lines = plan.problem, plan.settings.time, []
    starts_itself = problem.initial == "auto" and not plan.settings.flow.start_from
    if starts_itself and plan.alpha * plan.space.grid.spacing > 1:
        lines.append(
            '  start    with the wall layers a cell or two thick; flow.initial = "rest" is impulsive'
        )
    if push := plan.push:
        lines.append(
            f"  push     from t = {push.start:.4g} to {push.start + push.duration:.4g}, within "
            f"{push.radius:.3g} of {problem.domain.place(complex(push.x, push.y))}"
        )
    heading = f"{time.start:g} to {time.stop:g} in {_steps(plan)}, {time.scheme}"
    return Preview(heading, lines, push_advice(plan), _march_warnings(plan))


def _march_warnings(plan: MarchPlan) -> list[str]:
    step, scales, warnings = plan.march.step, plan.scales, []
    if plan.problem.convection and step > 2 * (stable := longest_stable_step(plan)):
        warnings.append(
            f"time.step {step:g} may be unstable; {stable:.2g} is safe for speeds up to "
            f"{scales.peak_speed:.2g}."
        )
    if step > scales.time and not plan.is_adaptive:
        warnings.append(
            f"time.step {step:g} is too long to follow the data, which change within {scales.time:.2g}."
        )
    return [*warnings, *filter(None, (coarse_grid(plan), sheared_gap(plan)))]


def _steps(plan: MarchPlan) -> str:
    step = plan.settings.time.step
    return (
        f"steps of about {step:.6g} that follow the flow"
        if plan.is_adaptive
        else f"{plan.steps} steps of {step:.6g}"
    )


def step_remarks(plan: MarchPlan, summary: Mapping[str, Any]) -> list[str]:
    """Return the remarks on the step, for the end of a marched run."""
    lines = []
    error = summary.get("step_error", 0)
    if plan.is_adaptive and (changes := summary["step_changes"]):
        steps = [step for _, step in changes] + (
            [plan.settings.time.step] if changes[0][0] > plan.march.start else []
        )
        lines.append(
            f"The step was from {min(steps):.4g} to {max(steps):.4g}, and ended at {plan.march.step:.4g}."
        )
    if error > plan.aim:
        shorter = round_down(plan.march.step * (plan.aim / 3 / error) ** (1 / 3))
        remedy = (
            "The grid may be too coarse"
            if plan.is_adaptive
            else f"Leave time.step out, or reduce it to {shorter:g}"
        )
        lines.append(
            f"Warning: the error of the steps is about {error:.1e}, which misses solver.accuracy "
            f"({plan.aim:g}). {remedy}."
        )
    return lines


def push_advice(plan: MarchPlan) -> list[str]:
    if plan.push or not symmetry.sheds_late(plan.problem, plan.scales, plan.settings.time.duration):
        return []
    return [
        "Note: the case is mirror-symmetric, so its wake cannot shed until rounding errors have grown. "
        "flow.push = true breaks the symmetry, in a new run or a restart."
    ]


def divergence_advice(plan: MarchPlan) -> str:
    step, grid = plan.march.step, plan.settings.grid
    halve = f"halve grid.spacing ({plan.space.grid.spacing:g}){grid.staying_graded}."
    if plan.is_adaptive:
        return f"A step as short as {step:.3g} did not help, so the grid is too coarse: {halve}"
    return (
        f"Reduce time.step from {step:g} to {round_down(min(longest_stable_step(plan), step / 2)):g} or "
        f"less. If that does not help, the grid is too coarse: {halve}"
    )
