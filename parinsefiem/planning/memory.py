"""The memory that a run will need, and whether it is there."""

from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import MIXED_TOLERANCE
from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.case import Case
from parinsefiem.case.settings import Settings
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.steady.newton_step import MOST_KRYLOV
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.graded import Grading
from parinsefiem.method.discretization import Discretization, longest_panel
from parinsefiem.method.stepping.tables import SCHEMES
from parinsefiem.parallel.memory import memory_per_rank
from parinsefiem.parallel.world import World

from .features import Costs, PlanFeature
from .plan import Plan
from .scales import Scales

RANK_BYTES = 250 * 2**20  # the interpreter and its libraries
BED_PANEL = 12_000  # bytes, for each digit of the tolerance
BED_BODY = 120_000  # bytes, on every rank
GRADED = 30  # values a point on a graded grid: the far layer, and the transforms
FEWEST_KRYLOV = (
    10  # vectors over the grid that a steady solve is sure to fill. It takes more if there is room
)


def available(world: World) -> float:
    """Return the bytes over all ranks. Collective."""
    return world.size * memory_per_rank(world)


class Sizes(NamedTuple):
    """What the memory of a discretization grows with."""

    points: float  # of the grid
    panels: float
    cells: float  # along all the walls
    value_bytes: int  # of a field's values
    is_bed: bool  # as in `SolverKind`
    added: Costs  # by all the features


def _added(problem: Problem, settings: Settings, space: Discretization | None, value_bytes: int) -> Costs:
    each = [feature.costs(problem, settings, space, value_bytes) for feature in problem.using(PlanFeature)]
    return Costs(*map(sum, zip(*each)))


def grid_points(domain: Domain, spacing: float, grading: Grading | None) -> float:
    """Return those in the box around the walls."""
    low, high = domain.box
    with np.errstate(over="ignore"):
        if not grading:
            return float(np.float64((high - low).real) / spacing * (high - low).imag / spacing)
        periods = domain.cell.period.real, domain.cell.period.imag
        return float(
            np.prod([grading.profile(k, domain.box, spacing, bool(periods[k])).cells for k in range(2)])
        )


def sizes_at_least(
    case: Case, settings: Settings, grading: Grading | None, double: bool, is_bed: bool
) -> Sizes:
    """Estimate the sizes before there is a discretization to count them in."""
    domain, spacing = case.problem.domain, settings.grid.spacing
    points = grid_points(domain, spacing, grading)
    # On a graded grid, only the bodies are sure to lie in fine cells.
    coarsest = max(along[:, 2].max() for along in grading.stretches) if grading else 1
    lengths = [curve.length / coarsest for curve in domain.curves]
    longest = longest_panel(spacing, settings.solver.tolerance)
    panels = sum(count or length / longest for count, length in zip(case.panel_counts, lengths))
    width = np.dtype(case.problem.kind.field_precision(settings.solver.tolerance, double)).itemsize
    added = _added(case.problem, settings, None, width)
    return Sizes(float(points), panels, sum(lengths) / spacing, width, is_bed, added)


def sizes_of(plan: Plan) -> Sizes:
    return sizes_in(plan.problem, plan.settings, plan.space, plan.solver.is_bed)


def sizes_in(problem: Problem, settings: Settings, space: Discretization, is_bed: bool) -> Sizes:
    grid, boundary, width = space.grid, space.boundary, np.dtype(space.dtype).itemsize
    cells = float(boundary.weights @ (1 / grid.length_at(boundary.points, boundary.tangents)))
    return Sizes(
        grid.nx * grid.ny, boundary.panels, cells, width, is_bed, _added(problem, settings, space, width)
    )


def krylov_length(problem: Problem, scales: Scales) -> float:
    """Return about the most iterations in one of Newton's steps.

    They grow with the Reynolds number of the domain.
    """
    low, high = problem.domain.box
    reynolds = scales.given_speed * min(abs(high - low), 5 * problem.domain.width) / problem.viscosity
    return float(min(8 + 4 * np.sqrt(reynolds) * problem.convection, MOST_KRYLOV))


def fluid_share(space: Discretization) -> float:
    """Return the fluid's fraction of the grid's points."""
    grid = space.grid
    return min(space.boundary.domain.area / (grid.across.sizes.sum() * grid.up.sizes.sum()), 1.0)


def needed(settings: Settings, ranks: int, sizes: Sizes, krylov: float = FEWEST_KRYLOV) -> float:
    """Return an estimate of the peak, in bytes over all ranks.

    `krylov` counts a steady solve's vectors by grid point.
    """
    solver, scheme = settings.solver, SCHEMES[settings.time.scheme or "euler"]
    points, panels, cells, width, is_bed, added = sizes
    stored, digits = 4 if solver.tolerance >= MIXED_TOLERANCE else 8, -np.log10(solver.tolerance)
    per_panel = 15_000 * stored * digits
    if is_bed:  # a feature's own boundary equation costs what it does anywhere else
        per_panel = BED_PANEL * digits * (2 - (solver.tolerance >= 1e-5)) + per_panel * added.panel_share
        shared = panels * per_panel + points * (400 + added.point_bytes)
        return float(ranks * (RANK_BYTES + BED_BODY * panels / 4) + shared)
    per_point: float = (
        30 + width * (10 + 6 * scheme.solutions) + 130 * (settings.output.average_from != "never")
    )
    if settings.time.steady:  # it has GMRES's vectors, and keeps the boundary equation's FMM
        per_point += 3 * width * krylov
        per_panel *= 2
    if scheme.implicit:  # the sweeps have fields of their own
        per_point += 50
    per_point += added.point_bytes
    per_panel *= 1 + added.panel_share
    if settings.grid.growth:
        per_point += width * GRADED
    per_cell = 12 * stored * (solver.extension_order + 2) ** 3  # the extension's matrices
    shared = points * per_point + panels * per_panel + cells * per_cell + added.wall_bytes
    return float(ranks * (RANK_BYTES + 20_000 * panels) + shared)


def check(settings: Settings, ranks: int, room: float, given: bool, sizes: Sizes) -> None:
    """`given` says whether the spacing is the user's."""
    if (wanted := needed(settings, ranks, sizes)) > 1.2 * room:
        counts = {
            entry.prefix: entry.panels for entry in settings.boundaries if isinstance(entry.panels, int)
        }
        key, remedy = (
            ("grid.spacing", "a coarser grid") if given else ("solver.accuracy", "a looser accuracy")
        )
        if given and settings.grid.growth is None:
            remedy += ", a grid.growth to make it fine only where that is needed"
        if counts and max(counts.values()) * 2**20 > wanted:
            key = f"{max(counts, key=counts.__getitem__)}.panels"
            remedy = "fewer panels"
        raise CaseError(
            f"{key}: the grid of spacing {settings.grid.spacing:g} and its panels need about "
            f"{wanted / 2**30:.3g} GB of memory on {ranks} rank(s), and there are {room / 2**30:.3g} GB. "
            f"Use {remedy}, or more memory."
        )
