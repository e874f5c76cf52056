"""A plan in words: for `check`, and at the top of a run's log."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..case.walls import faces_one_way
from ..geometry.graded import GradedGrid
from ..physics.problem import Problem
from ..planning import symmetry
from ..planning.defaults import round_down
from ..planning.forecast import forecast
from ..planning.plan import Plan
from .accuracy_warnings import coarse_grid, sheared_gap

MOST_LISTED = 10


def _steps(plan: Plan) -> str:
    step = plan.settings.time.step
    return (
        f"steps of about {step:.6g} that follow the flow"
        if plan.is_adaptive
        else f"{plan.steps} steps of {step:.6g}"
    )


def step_remarks(plan: Plan, summary: Mapping[str, Any]) -> list[str]:
    """For the end of a marched run."""
    lines, error = [], summary.get("step_error", 0)
    if plan.is_adaptive and (changes := summary["step_changes"]):
        steps = [step for _, step in changes] + [plan.settings.time.step] * (changes[0][0] > plan.march.start)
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


def describe(plan: Plan, ranks: int, refines: bool = False) -> list[str]:
    """`refines` says that a steady run chooses its own grid."""
    space, grid, time, solver = plan.space, plan.space.grid, plan.settings.time, plan.settings.solver
    problem, scales, output = plan.problem, plan.scales, plan.settings.output
    outer = _surroundings(problem)
    lines = [
        f"Case {plan.settings.name}: viscosity {problem.viscosity:.6g}, {len(problem.names)} "
        f"boundaries{outer}",
        f"  grid     {grid.nx} x {grid.ny} points, spacing {grid.spacing:g}",
        f"  boundary {space.boundary.panels} panels, "
        f"{len(space.partitions.radii)} partitions of order {space.layout.degree}",
        f"  time     steady, with the data of t = {time.stop:g}, alpha {plan.alpha:.4g}"
        if time.steady
        else f"  time     {time.start:g} to {time.stop:g} in {_steps(plan)}, {time.scheme}, "
        f"alpha {plan.alpha:.4g}",
        f"  solver   {solver.method} ({solver.placement}), tolerance {solver.tolerance:g}",
        *_cost_lines(plan, ranks, refines),
        f"  scales   reference length {output.reference_length:g} and speed {output.reference_speed:g}",
    ]
    if isinstance(grid, GradedGrid):
        (x, y), cores = grid.axes(problem.domain.origin), (grid.across.core, grid.up.core)
        spans = ["{:.4g} to {:.4g}".format(*axis[core][[0, -1]]) for axis, core in zip((x, y), cores)]
        lines.append(
            f"  grading  uniform for x from {spans[0]} and y from {spans[1]}; beyond, the wake's cells grow "
            f"by {plan.settings.grid.growth:.1%} each, out to "
            f"{min(np.ptp(x), np.inf if grid.torus else np.ptp(y)) / 2:.2g}"
        )
    if scales.inflow:
        varies = not all(wall.velocity.steady for wall in problem.walls)
        lines.append(
            f"  inflow   a flux of {scales.inflow:.5g} enters" + f" at t = {scales.inflow_time:.4g}" * varies
        )
    if (
        problem.initial == "auto"
        and not plan.settings.flow.start_from
        and plan.alpha * grid.spacing > 1
        and not time.steady
    ):
        lines.append(
            '  start    with the wall layers a cell or two thick; flow.initial = "rest" is impulsive'
        )
    if push := plan.push:
        lines.append(
            f"  push     from t = {push.start:.4g} to {push.start + push.duration:.4g}, within "
            f"{push.radius:.3g} of {problem.domain.place(complex(push.x, push.y))}"
        )
    if time.steady:
        lines.append(
            "  errors   from other levels; unless grid.spacing is given, refined to meet solver.accuracy"
        )
    return (
        lines
        + _table_lines(plan)
        + _patch_lines(plan)
        + _outline_lines(plan)
        + _order_lines(plan)
        + push_advice(plan)
        + [f"Warning: {warning}" for warning in warnings(plan)]
    )


def _cost_lines(plan: Plan, ranks: int, refines: bool) -> list[str]:
    found = forecast(plan, ranks, refines)
    sizes = " to ".join(dict.fromkeys(f"{size / 2**30:.2f}" for size in found.memory))
    times = " to ".join(dict.fromkeys(map(_duration, found.seconds)))
    why = ", by the number of levels that it needs" if refines and plan.settings.time.steady else ""
    return [
        f"  memory   about {sizes} GB in all on {ranks} rank(s){why}",
        f"  runtime  about {times} on {ranks} core(s) like this one",
    ]


def _duration(seconds: float) -> str:
    unit, name = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"{float(f'{seconds / unit:.2g}'):g} {name}"


def _surroundings(problem: Problem) -> str:
    period = problem.domain.cell.period
    if problem.domain.cell.area:
        return f" in a periodic cell of {period.real:g} x {period.imag:g}, porosity {problem.porosity:.5g}"
    if period:
        return f" in an endless row of period {period.imag:g}"
    return f", outer boundary {problem.walls[0].name}" if problem.domain.enclosure else " in an open stream"


def push_advice(plan: Plan) -> list[str]:
    if (
        plan.push
        or plan.settings.time.steady
        or not symmetry.sheds_late(plan.problem, plan.scales, plan.settings.time.duration)
    ):
        return []
    return [
        "Note: the case is mirror-symmetric, so its wake cannot shed until rounding errors have grown. "
        "flow.push = true breaks the symmetry, in a new run or a restart."
    ]


def _table_lines(plan: Plan) -> list[str]:
    tables = [(table.name, plan.case.sources[f"table.{table.name}"]) for table in plan.settings.tables]
    lines = [f"  table    {name}: {source.reading}" for name, source in tables]
    return lines + [f"  copies   {reading}" for reading in plan.settings.copies_read]


def _patch_lines(plan: Plan) -> list[str]:
    lines, domain = [], plan.problem.domain
    for k, patch in plan.problem.patches:
        wall, kinds = plan.problem.walls[k], ("velocity", "flow_rate", "pressure", "slip")
        ends = wall.curve(wall.ruler.parameters(patch.stretches.ravel())).reshape(-1, 2)
        ends = np.round(ends, 4 - int(np.log10(wall.curve.size))) + 0.0
        where = " and ".join(f"from {domain.place(a)} to {domain.place(b)}" for a, b in ends[:3])
        lines.append(
            f"  patch    {patch.name or 'outflow'} "
            f"({next((kind for kind in kinds if getattr(patch, kind)), 'named')}): "
            f"{patch.length:.5g} of {wall.name}, "
            f"{'all round' if wall.ruler.is_whole(patch.stretches) else where}"
        )
    return lines


def _outline_lines(plan: Plan) -> list[str]:
    lines, users = [], defaultdict(list)
    for name, traced in plan.case.traced.items():
        users[id(traced.rounded)].append(name)
    for names in users.values():
        name, traced, copies = names[0], plan.case.traced[names[0]], len(names)
        moved = traced.rounded.moved
        lines.append(
            f"  outline  {name}{f' and {copies - 1} more' * (copies > 1)}: splines and rounding moved the "
            f"curve by at most "
            f"{moved:.2g} from its polygon ({moved / traced.rounded.curve.size:.2%} of its size)"
            + f'. Its pixels of {traced.pixel:.2g} were smoothed away; join = "lines" keeps them'
            * bool(traced.pixel)
        )
    return lines[:MOST_LISTED] + [f"  outline  {len(lines) - MOST_LISTED} more"] * (len(lines) > MOST_LISTED)


def _order_lines(plan: Plan) -> list[str]:
    space, problem, partitions, lines = plan.space, plan.problem, plan.space.partitions, []
    lowered = partitions.degrees < space.layout.degree
    for k in np.unique(partitions.curves[lowered])[:5]:
        worst = min(np.flatnonzero(lowered & (partitions.curves == k)), key=lambda i: partitions.degrees[i])
        lines.append(
            f"  order    boundary.{problem.walls[k].name} is "
            f"{'beside a narrow gap' if partitions.narrow[worst] else 'thin'} for this grid "
            f"near {problem.domain.place(partitions.centers[worst])}: the extension's order is lowered "
            f"there from {space.layout.degree} to {partitions.degrees[worst]}"
        )
    return lines


def warnings(plan: Plan) -> list[str]:
    problem, step = plan.problem, plan.march.step
    found = list(dict.fromkeys(note for source in plan.case.sources.values() for note in source.notes))
    found += plan.case.notes
    for name in plan.settings.guessed_names[:1]:
        found.append(
            f"the case file is not UTF-8, so the name {name} was read as Windows-1252. "
            "If that is wrong, save the file as UTF-8."
        )
    if any(wall.outflow and not faces_one_way(wall, wall.outflow) for wall in problem.walls):
        found.append(
            "this run of release 1.0.0 goes on as it began, with outlets that are at no one pressure. "
            "For the right flow, start a new run from it with flow.start_from."
        )
    marched = not plan.settings.time.steady
    if marched and problem.convection and step > 2 * (stable := plan.stable_step):
        found.append(
            f"time.step {step:g} may be unstable; {stable:.2g} is safe for speeds up to "
            f"{plan.scales.peak_speed:.2g}."
        )
    if marched and step > plan.scales.time and not plan.is_adaptive:
        found.append(
            f"time.step {step:g} is too long to follow the data, which change within {plan.scales.time:.2g}."
        )
    found += filter(None, (coarse_grid(plan), sheared_gap(plan))) if marched else []
    if plan.alpha * min((body.size / 2 for body in problem.domain.bodies), default=np.inf) < 1e-2:
        found.append(
            "time.step is so long that the solves are nearly Stokes flow, and lose digits around the bodies."
        )
    return found
