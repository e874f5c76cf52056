"""The choice between a uniform grid and a graded one, and the grading that a case's settings then state."""

from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs, dot
from parinsefiem.case.keys import Table
from parinsefiem.case.settings import GridSettings, Settings, TimeSettings
from parinsefiem.flow.domains.wake import Wake
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.graded import Far, Grading
from parinsefiem.geometry.stretches import Profile, simplified

from .scales import Scales
from .sizes import Sizer, Stretches, along_wall, joined

# These are for an error of 1%, as measured on cylinders.
WAKE_GROWTH = 0.04  # from cell to cell in a stream's wake
GROWTH = 0.12  # and in a bounded fluid, where the stretches hold the wake
FASTEST = 0.24
EXTENT = 4000  # in the size of the box around all the bodies: the error falls only as its inverse
UNKNOWN = 0.6  # with no stream, a wake may go any way: it is taken to have this cosine with each axis
SLOW_REACH = 4  # the most that slow axisymmetric flow widens that
PROBE_REACH = 30  # the extent, in the distance of the farthest probe
# The most that a cell on a wall is deeper than it is long. Deeper ones grow a checkerboard.
SLIDING_DEPTH, RESTING_DEPTH, CROSSED_DEPTH = 1.5, 8, 20
# The cost of a solve, in that of a point of a uniform grid.
PER_SOLVE = 12_000
PER_WALL_CELL = 30
PER_MATRIX_POINT = 1 / 450  # at each point, for each point of a graded axis
GRADED_POINT = 0.9
# Of a uniform grid's cost. A march does not measure its coarse cells, whose errors then add to the others.
WORTHWHILE, WORTHWHILE_MARCHED = 0.75, 0.45


def choose_growth(problem: Problem, accuracy: float) -> float:
    """In a bounded fluid the stretches set most sizes, so the growth need hardly fall with the accuracy."""
    if problem.kind.is_bounded:
        return float(f"{min(GROWTH * (accuracy / 1e-2) ** 0.125, FASTEST):.2g}")
    return float(f"{WAKE_GROWTH * (accuracy / 1e-2) ** 0.25:.2g}")


def as_table(problem: Problem, stretches: Stretches, spacing: float) -> Table:
    """Return the value of `grid.stretches`, which is in the user's coordinates and has few digits."""
    digits, table = 2 - int(np.floor(np.log10(spacing))), {}
    for name, along, shift in zip("xy", stretches, as_pairs(np.array(problem.domain.origin))[0]):
        rows = [
            (round(low + shift, digits), round(high + shift, digits), size)
            for low, high, size in along.tolist()
        ]
        table[name] = tuple(
            (float(low) + 0.0, float(high) + 0.0, float(f"{size:.3g}")) for low, high, size in rows
        )
    return table


def from_table(problem: Problem, table: Table | None) -> Stretches:
    origin = problem.domain.origin
    along_x, along_y = (np.reshape((table or {}).get(name, ()), (-1, 3)) for name in "xy")
    return along_x - origin.real * np.array([1, 1, 0]), along_y - origin.imag * np.array([1, 1, 0])


def fine_stretches(problem: Problem, grid: GridSettings) -> Stretches:
    boxes = np.reshape(grid.fine or (), (-1, 2, 2))
    return from_table(problem, {name: [(*box[k], 1) for box in boxes] for k, name in enumerate("xy")})


def _far(problem: Problem, scales: Scales, growth: float, size: float) -> Far | None:
    """`size` is that of the largest group of bodies."""
    low, high = problem.domain.box
    # Below a Reynolds number of 1, the stream is disturbed out to Oseen's length. Space forgets sooner.
    across = max((high - low).real, (high - low).imag)
    oseen = problem.viscosity / (scales.far_speed or np.inf)
    if not problem.domain.measure.is_even:
        oseen = min(oseen if problem.convection else np.inf, SLOW_REACH * across)
    # The extent changes with any growth, however coarse, or levels could not show its error.
    extent = max(across, oseen) * EXTENT * (WAKE_GROWTH / growth) ** (4 if growth < WAKE_GROWTH else 2)
    extent = min(extent, problem.kind.most_extent * across)
    extent = max(extent, PROBE_REACH * np.abs(problem.probes - (low + high) / 2).max(initial=0))
    cosines = scales.wakes if scales.far_speed else [UNKNOWN] * 4
    inertia = (scales.far_speed or scales.given_speed) / problem.viscosity
    inertia *= scales.convects or problem.domain.measure.is_even
    return problem.kind.far(Wake(growth, size, extent, cosines, float(f"{inertia:.2g}")), problem.probes)


def grading_for(problem: Problem, scales: Scales, grid: GridSettings) -> Grading | None:
    """Return None for a grid with no growth."""
    if not (growth := grid.growth):
        return None
    box, lengths, stretches = as_pairs(np.array(problem.domain.box)).T, [], []
    for along, fine, ends in zip(from_table(problem, grid.stretches), fine_stretches(problem, grid), box):
        lengths.append(min(np.diff(along[:, :2]).max(initial=0) or np.inf, np.ptp(ends)))
        if not len(along):
            along = np.array([[*ends, 1]])
            if len(fine) == 1:  # it shares the bodies' core
                along[0, :2] = min(ends[0], fine[0, 0]), max(ends[1], fine[0, 1])
        stretches.append(np.vstack([along, fine]))
    far = None if problem.kind.is_bounded else _far(problem, scales, growth, max(lengths))
    return Grading((stretches[0], stretches[1]), growth, far)


def _depths(problem: Problem, scales: Scales, wall: int) -> Array:
    """Return, for each sample of an outer wall, the most that its cell may be deeper than it is long."""
    of_wall = problem.walls[wall]
    points, normals, tangents, _ = of_wall.samples
    slides = np.zeros(len(points), bool)
    for time in scales.instants:
        slides |= np.abs(dot(of_wall.sampled(time), tangents)) > 0.05 * scales.given_speed
    for patch in (patch for patch in of_wall.patches if patch.slip):
        slides |= of_wall.on(patch, points, tangents)
    crossed = of_wall.is_crossed(points, normals, tangents, scales.instants)
    slides &= scales.convects
    return np.where(slides, SLIDING_DEPTH, np.where(crossed, CROSSED_DEPTH, RESTING_DEPTH))


def _square_at(problem: Problem, wall: int, profiles: list[Profile], spacing: float) -> Stretches:
    """Return square cells where an opening or a slip patch ends on a smooth wall: the flow is singular."""
    of_wall = problem.walls[wall]
    ends = [
        patch.stretches.ravel()
        for patch in of_wall.patches
        if patch.free and not of_wall.ruler.is_whole(patch.stretches)
    ]
    points = of_wall.curve(of_wall.ruler.parameters(np.concatenate([np.empty(0), *ends])))
    at_corner = (np.abs(points[:, None] - of_wall.corners.points) <= of_wall.corners.reach).any(axis=1)
    x, y = as_pairs(problem.domain.cell.wrapped(points[~at_corner])).T
    sizes = np.minimum(profiles[0].at(x), profiles[1].at(y))
    along_x, along_y = (np.column_stack([at - sizes, at + sizes, sizes / spacing]) for at in (x, y))
    return along_x, along_y


def stable(
    problem: Problem, scales: Scales, stretches: Stretches, spacing: float, growth: float
) -> Stretches:
    """Return a few stretches that ask for all that these do, and for no cell on a wall that is too deep."""

    def few(parts: list[Stretches]) -> Stretches:
        along_x, along_y = (
            simplified(along * [1, 1, spacing], growth) / [1, 1, spacing] for along in joined(parts)
        )
        return along_x, along_y

    stretches = few([stretches])
    outer = [k for k, wall in enumerate(problem.walls) if not wall.is_body]
    for _ in range(2 if outer else 0):
        grading, parts = Grading(stretches, growth), [stretches]
        profiles = [
            grading.profile(k, problem.domain.box, spacing, bool(problem.domain.cell)) for k in range(2)
        ]
        for k in outer:
            points, normals = problem.walls[k].samples[:2]
            points = problem.domain.cell.wrapped(points)
            width, height = profiles[0].at(points.real), profiles[1].at(points.imag)
            lengths = 1 / np.hypot(normals.imag / width, normals.real / height)
            depths = _depths(problem, scales, k) * lengths
            is_deep = np.hypot(normals.real * width, normals.imag * height) > 1.05 * depths
            along_x, along_y = along_wall(problem.walls[k], np.where(is_deep, depths, np.inf), np.inf)
            parts.append((along_x / [1, 1, spacing], along_y / [1, 1, spacing]))
            parts.append(_square_at(problem, k, profiles, spacing))
        stretches = few(parts)
    return stretches


def _evened(stretches: Array, ends: Array) -> Array:
    return np.array([[*ends, stretches[:, 2].min()]])


def _cost(problem: Problem, stretches: Stretches, spacing: float, growth: float) -> float:
    """Return about that of a solve in a bounded fluid."""
    domain, grading = problem.domain, Grading(stretches, growth)
    profiles = [grading.profile(k, domain.box, spacing, bool(domain.cell)) for k in range(2)]
    counts = [profile.cells + 16 * (not domain.cell) for profile in profiles]
    by_matrix = sum(count for count, profile in zip(counts, profiles) if not profile.is_uniform)
    each = max(GRADED_POINT + PER_MATRIX_POINT * by_matrix, 1)
    on_walls = sum(body.length for body in domain.bodies) / spacing + 2 * sum(counts) * bool(
        domain.body_numbers.start
    )
    return float(PER_SOLVE + PER_WALL_CELL * on_walls + each * np.prod(counts))


def _cheapest(
    problem: Problem,
    scales: Scales,
    stretches: Stretches,
    spacing: float,
    growth: float,
    worthwhile: float,
) -> Stretches | None:
    """Make an axis uniform where its FFT is the cheaper. Returns None if no grading is `worthwhile`."""
    ends = as_pairs(np.array(problem.domain.box)).T
    even = [_evened(*of_axis) for of_axis in zip(stretches, ends)]
    options = [
        (along_x, along_y) for along_x in (even[0], stretches[0]) for along_y in (even[1], stretches[1])
    ]
    options = [stable(problem, scales, option, spacing, growth) for option in options]
    costs = [_cost(problem, option, spacing, growth) for option in options]
    uniform = _cost(problem, (np.empty((0, 3)),) * 2, spacing, growth)
    return None if min(costs) > worthwhile * uniform else options[int(np.argmin(costs))]


def _in_stream(problem: Problem, stretches: Stretches, spacing: float, growth: float) -> Stretches:
    """An axis keeps one uniform core, unless that has many more cells."""
    grading, box, kept = Grading(stretches, growth), problem.domain.box, []
    for axis, (along, ends) in enumerate(zip(stretches, as_pairs(np.array(box)).T)):
        cells = grading.profile(axis, box, spacing, bool(axis and problem.domain.cell)).cells
        is_cheaper = cells + 100 < WORTHWHILE * (np.ptp(ends) / spacing + 100)
        reaches_out = along[:, 0].min() < ends[0] - spacing or along[:, 1].max() > ends[1] + spacing
        kept.append(along if is_cheaper or reaches_out else along[:0])
    return kept[0], kept[1]


def needed_stretches(problem: Problem, scales: Scales, settings: Settings) -> Table:
    """Return those that every level of a steady run must have."""
    spacing, growth = settings.grid.spacing, settings.grid.growth or GROWTH
    needed = Sizer(problem, scales, settings.time).asked().needed
    return as_table(problem, stable(problem, scales, needed, spacing, growth), spacing)


def graded(problem: Problem, scales: Scales, settings: Settings, given: GridSettings, aim: float) -> Settings:
    """Return settings that have a spacing, with the growth and the stretches too if the grid is graded."""
    grid, is_bounded = settings.grid, problem.kind.is_bounded
    is_asked_for = given.asks_for_grading
    is_fixed = given.spacing or settings.solver.trace == "spectral"
    if is_bounded and (given.growth == 0 or (is_fixed and not is_asked_for)):
        return settings
    spacing, growth = grid.spacing, grid.growth or choose_growth(problem, aim)
    if grid.stretches:
        return settings.having("grid", growth=growth)
    has_one_core = (
        (given.spacing and not is_asked_for) or problem.domain.swept or np.ndim(given.fine or 0) == 1
    )
    stretches: Stretches | None = joined([])
    if is_bounded or not has_one_core:
        sizer = Sizer(problem, scales, settings.time)
        asked = joined([*sizer.asked(), fine_stretches(problem, grid)])
        # A coarse spacing that was given leaves the other cells as they would have been.
        coarser = max(spacing / (sizer.finest * (aim / 1e-2) ** 0.25), 1)
        for along in asked:
            along[:, 2] = np.maximum(along[:, 2] / coarser, 1)
        if is_bounded:  # a steady run often goes a level further
            finest = spacing / 2 ** (settings.time.steady / 2)
            worthwhile = WORTHWHILE if settings.time.steady else WORTHWHILE_MARCHED
            stretches = _cheapest(
                problem, scales, asked, finest, growth, np.inf if is_asked_for else worthwhile
            )
        else:
            along_x, along_y = (simplified(along * [1, 1, spacing], 1e9) / [1, 1, spacing] for along in asked)
            stretches = _in_stream(problem, (along_x, along_y), spacing, growth)
    if stretches is None:
        return settings
    return settings.having("grid", growth=growth, stretches=as_table(problem, stretches, spacing))


def rough_grading(problem: Problem, scales: Scales, spacing: float) -> Grading | None:
    """Return that of a survey, whose cells need only follow the walls' shapes."""
    if not problem.kind.is_bounded:
        return None
    shapes = replace(
        scales, convection=False, diffusivities=(), time=np.inf, given_speed=scales.given_speed or 1
    )
    alone = replace(problem, features={})
    asked = joined(list(Sizer(alone, shapes, TimeSettings(steady=True)).asked()))
    stretches = _cheapest(problem, shapes, asked, spacing, FASTEST, WORTHWHILE)
    return Grading(stretches, FASTEST) if stretches else None
