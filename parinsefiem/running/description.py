"""A plan in words: for `check`, and at the top of a run's log."""

from collections import defaultdict

import numpy as np

from parinsefiem.base.arrays import as_pairs, dot
from parinsefiem.case.walls import faces_one_way
from parinsefiem.planning.plan import Plan
from parinsefiem.planning.spots import missed_spot, spots_of

from .choice import driver_type
from .features import RunFeature
from .model_limits import model_lines, model_warnings

MOST_LISTED = 10
FINE = 1.1  # times the least size of a cell


def describe(plan: Plan, ranks: int, refines: bool = False) -> list[str]:
    """`refines` says that a steady run chooses its own grid."""
    space, grid, solver = plan.space, plan.space.grid, plan.settings.solver
    problem, scales, output = plan.problem, plan.scales, plan.settings.output
    outer = problem.kind.description(problem)
    in_time = driver_type(plan).preview(plan)
    method = "GMRES with Ewald's sum" if plan.solver.is_bed else f"{solver.method} ({solver.placement})"
    lines = [
        f"Case {plan.settings.name}: viscosity {problem.viscosity:.6g}, {len(set(problem.names))} "
        f"boundaries{outer}",
        f"  grid     {grid.nx} x {grid.ny} points, spacing {grid.spacing:g}"
        + ("" if plan.uses_grid else ", for the snapshot alone"),
        f"  boundary {space.boundary.panels} panels"
        + (f", {len(space.partitions.radii)} partitions of order {space.layout.degree}" * plan.uses_grid),
        f"  time     {in_time.heading}, "
        + ("by the Stokes kernel" if solver.kernel == "stokes" else f"alpha {plan.alpha:.4g}"),
        f"  solver   {method}, tolerance {solver.tolerance:g}",
        *_cost_lines(plan, ranks, refines),
        f"  scales   reference length {output.reference_length:g} and speed {output.reference_speed:g}",
    ]
    lines += (
        model_lines(plan)
        + _cell_lines(plan)
        + problem.kind.grid_description(grid, plan.settings.grid.growth or 0)
    )
    if scales.inflow:
        varies = not all(wall.velocity.steady for wall in problem.walls)
        entering = (
            np.maximum(dot(wall.sampled(scales.inflow_time), wall.samples[1]), 0) @ wall.areas
            for wall in problem.walls
            if not wall.velocity.zero
        )
        lines.append(
            f"  inflow   a flux of {sum(entering):.4g} enters"
            + (f" at t = {scales.inflow_time:.4g}" if varies else "")
        )
    lines += in_time.lines
    lines += [line for feature in problem.using(RunFeature) for line in feature.description(plan)]
    lines += _table_lines(plan) + _patch_lines(plan) + _outline_lines(plan) + _order_lines(plan)
    return [*lines, *in_time.notes] + [f"Warning: {warning}" for warning in warnings(plan)]


def _cost_lines(plan: Plan, ranks: int, refines: bool) -> list[str]:
    cost = driver_type(plan).forecast(plan, ranks, refines)
    (size, most), (time, longest) = (size / 2**30 for size in cost.memory), map(_duration, cost.seconds)
    why = "if it needs finer levels" if refines else "if it converges slowly"
    return [
        f"  memory   about {size:.2f} GB in all on {ranks} rank(s)"
        + f"; up to {most:.2f} {why}" * (most > size),
        f"  runtime  about {time} on {ranks} core(s) like this one"
        + f"; up to {longest} {why}" * (longest != time),
    ]


def _cell_lines(plan: Plan) -> list[str]:
    """Say where a graded grid's cells are finest, and how large they get among the walls."""
    grid, domain, lines = plan.space.grid, plan.problem.domain, []
    for name, axis, places, ends in zip(
        "xy", (grid.across, grid.up), grid.axes(domain.origin), as_pairs(np.array(domain.box)).T
    ):
        among = slice(*axis.points.searchsorted(ends)) if plan.problem.kind.is_bounded else axis.inner
        sizes, places = axis.sizes[among], places[among]
        is_fine = np.diff(sizes < FINE * sizes.min(), prepend=False, append=False)
        spans = [f"{places[a]:.4g} to {places[b - 1]:.4g}" for a, b in np.flatnonzero(is_fine).reshape(-1, 2)]
        line = f"  cells    in {name}, {sizes.min():.3g} from {' and '.join(spans[:3])}"
        line += f" and in {len(spans) - 3} more places" * (len(spans) > 3)
        lines.append(line + f"; up to {sizes.max():.3g} elsewhere" * bool(sizes.max() >= FINE * sizes.min()))
    return [] if grid.is_lattice else lines


def _duration(seconds: float) -> str:
    unit, name = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"{float(f'{seconds / unit:.2g}'):g} {name}"


def _table_lines(plan: Plan) -> list[str]:
    tables = [(table.name, plan.case.sources[f"table.{table.name}"]) for table in plan.settings.tables]
    lines = [f"  table    {name}: {source.reading}" for name, source in tables]
    return lines + [f"  copies   {reading}" for reading in plan.settings.copies_read]


def _patch_lines(plan: Plan) -> list[str]:
    lines, domain = [], plan.problem.domain
    for k, patch in (pair for pair in plan.problem.patches if not plan.problem.walls[pair[0]].is_image):
        wall = plan.problem.walls[k]
        kinds = "velocity", "flow_rate", "pressure", "slip"
        ends = wall.curve(wall.ruler.parameters(patch.stretches.ravel())).reshape(-1, 2)
        ends = np.round(ends, 4 - int(np.log10(wall.curve.size))) + 0.0
        where = " and ".join(f"from {domain.place(a)} to {domain.place(b)}" for a, b in ends[:3])
        lines.append(
            f"  patch    {patch.name or 'outflow'} "
            f"({next((kind for kind in kinds if getattr(patch, kind)), 'named')}): {patch.length:.5g} of "
            f"{wall.name}, {'all round' if wall.ruler.is_whole(patch.stretches) else where}"
        )
    return lines


def _outline_lines(plan: Plan) -> list[str]:
    lines, users = [], defaultdict(list)
    for name, traced in plan.case.traced.items():
        users[id(traced.tracing)].append(name)
    for names in (names for names in users.values() if plan.case.traced[names[0]].tracing.moved):
        name = names[0]
        traced = plan.case.traced[names[0]]
        copies = len(names)
        moved = traced.tracing.moved
        lines.append(
            f"  outline  {name}{f' and {copies - 1} more' * (copies > 1)}: splines and rounding moved the "
            f"curve by at most {moved:.2g} from its polygon ({moved / traced.tracing.curve.size:.2%} of its "
            "size)"
            + (
                f'. Its pixels of {traced.pixel:.2g} were smoothed away; join = "lines" keeps them'
                if traced.pixel
                else ""
            )
        )
    return lines[:MOST_LISTED] + (
        [f"  outline  {len(lines) - MOST_LISTED} more"] if len(lines) > MOST_LISTED else []
    )


def _order_lines(plan: Plan) -> list[str]:
    space = plan.space
    problem = plan.problem
    partitions = plan.space.partitions
    lines = []
    lowered = partitions.degrees < space.layout.degree
    for k in np.unique(partitions.curves[lowered])[:5]:
        worst = min(np.flatnonzero(lowered & (partitions.curves == k)), key=lambda i: partitions.degrees[i])
        lines.append(
            f"  order    boundary.{problem.walls[k].name} is "
            f"{'beside a narrow gap' if partitions.narrow[worst] else 'thin'} for this grid near "
            f"{problem.domain.place(partitions.centers[worst])}: the extension's order is lowered there "
            f"from {space.layout.degree} to {partitions.degrees[worst]}"
        )
    return lines


def warnings(plan: Plan) -> list[str]:
    problem = plan.problem
    lines = list(dict.fromkeys(note for source in plan.case.sources.values() for note in source.notes))
    lines += [*plan.case.notes, *model_warnings(plan)]
    for name in plan.settings.guessed_names[:1]:
        lines.append(
            f"the case file is not UTF-8, so the name {name} was read as Windows-1252. "
            "If that is wrong, save the file as UTF-8."
        )
    if any(wall.outflow and not faces_one_way(wall, wall.outflow) for wall in problem.walls):
        lines.append(
            "this run of release 1.0.0 goes on as it began, with outlets that are at no one pressure. "
            "For the right flow, start a new run from it with flow.start_from."
        )
    lines += driver_type(plan).preview(plan).warnings
    lines += [line for feature in problem.using(RunFeature) for line in feature.warnings(plan)]
    spots = spots_of(problem.force, problem.domain, plan.scales.instants)
    lines += missed_spot(problem.force.key, spots, plan.space.grid, problem.domain)
    radius = min((body.size / 2 for body in problem.domain.bodies), default=np.inf)
    if plan.settings.solver.kernel == "modified" and plan.alpha * radius < 1e-2:
        lines.append(
            "time.step is so long that the solves are nearly Stokes flow, and lose digits around the bodies."
        )
    return lines
