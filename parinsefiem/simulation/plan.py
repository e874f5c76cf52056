"""What a case would use, in words: for `check`, and at the top of a run's log."""

import numpy as np

from ..arrays import storage_type
from ..case.case import Case
from ..case.defaults import choose_spacing
from ..errors import CaseError
from ..geometry.topology import place
from ..parallel.memory import node_memory
from ..parallel.world import World

RANK_BYTES = 250 * 2**20  # the interpreter and its libraries


def memory_needed(case: Case, ranks: int) -> float:
    """An estimate of the peak, in bytes over all ranks, from the case's numbers alone."""
    spacing, solver, outer = case.table["grid"]["spacing"], case.table["solver"], case.walls[0].curve.polygon
    width = np.dtype(storage_type(solver["tolerance"])).itemsize
    with np.errstate(over="ignore"):
        points = (np.ptp(outer.real) / spacing + 32) * (np.ptp(outer.imag) / spacing + 32)
    arrays = 20 + 7 * (case.scheme.order if case.scheme.past else 2 * case.scheme.order)
    arrays += 20 * (case.table["output"]["average_from"] != "never")
    panels = sum(wall.panels or max(wall.curve.length / (10 * spacing), 25) for wall in case.walls)
    per_panel = 2**20 * (1.5 * width / 8 + (solver["extension_order"] / 12) ** 4)
    return float(
        ranks * (RANK_BYTES + 4 * points + 60_000 * panels) + points * arrays * width + panels * per_panel
    )


def check_memory(world: World, case: Case) -> None:
    available = sum(world.collect(node_memory() / world.node.size))
    if (needed := memory_needed(case, world.size)) > 1.2 * available:
        many = max(case.walls, key=lambda wall: wall.panels or 0)
        key = f"boundary.{many.name}.panels" if (many.panels or 0) * 2**20 > needed / 3 else "grid.spacing"
        raise CaseError(
            f"{key}: the grid of spacing {case.table['grid']['spacing']:g} and its panels need about "
            f"{needed / 2**30:.3g} GB of memory on {world.size} rank(s), "
            f"and there are {available / 2**30:.3g} GB. "
            "Use a coarser grid, or more nodes."
        )


def describe(case: Case, ranks: int) -> list[str]:
    space, grid, time, solver = case.space, case.space.grid, case.table["time"], case.table["solver"]
    lines = [
        f"Case {case.name}: viscosity {case.viscosity:.6g}, {len(case.walls)} boundaries, "
        f"outer boundary {case.walls[0].name}",
        f"  grid     {grid.nx} x {grid.ny} points, spacing {grid.spacing:g}",
        f"  boundary {space.boundary.panels} panels, "
        f"{len(space.partitions.radii)} partitions of order {space.layout.degree}",
        f"  time     {case.start:g} to {time['end']:g} in {case.steps} steps of {case.step:.6g}, "
        f"{time['scheme']}, alpha {case.alpha:.4g}",
        f"  solver   {solver['method']} ({solver['placement']}), tolerance {solver['tolerance']:g}",
        f"  memory   about {memory_needed(case, ranks) / 2**30:.2f} GB in all on {ranks} rank(s)",
    ]
    for wall in case.walls:
        if wall.digest:
            lines.append(
                f"  outline  {wall.name}: rounding moved the curve by at most {wall.moved:.2g} "
                f"({wall.moved / wall.size:.2%} of its size)"
            )
    return lines + [f"Warning: {warning}" for warning in warnings(case)]


def warnings(case: Case) -> list[str]:
    space, found = case.space, []
    if case.guessed_names:
        found.append(
            f"the case file is not UTF-8, so the name {case.guessed_names[0]} was read as Windows-1252. "
            "If that is wrong, save the file as UTF-8."
        )
    stable = case.stable_step
    if case.step > 2 * stable:
        found.append(
            f"time.step {case.step:g} may be unstable; "
            f"{stable:.2g} is safe for speeds up to {case.scales.peak_speed:.2g}."
        )
    if space.grid.spacing > 2.5 * (wanted := choose_spacing(case.scales, case.viscosity, 1e-2)):
        found.append(
            f"grid.spacing {space.grid.spacing:g} is coarse for this flow; "
            f"1% in the forces needs about {wanted:g}."
        )
    partitions = space.partitions
    lowered = partitions.degrees < space.layout.degree
    for k in np.unique(partitions.curves[lowered])[:5]:
        worst = min(np.flatnonzero(lowered & (partitions.curves == k)), key=lambda i: partitions.degrees[i])
        found.append(
            f"boundary.{case.walls[k].name} is "
            f"{'beside a narrow gap' if partitions.narrow[worst] else 'thin'} for this grid "
            f"near {place(partitions.centers[worst])}: "
            f"the extension's order is lowered there from {space.layout.degree} "
            f"to {partitions.degrees[worst]}. A smaller grid.spacing restores it."
        )
    if case.alpha * min((wall.size / 2 for wall in case.walls[1:]), default=np.inf) < 1e-2:
        found.append(
            "time.step is so long that the solves are nearly Stokes flow, and lose digits around the bodies."
        )
    return found
