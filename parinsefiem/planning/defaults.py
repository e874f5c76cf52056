"""A grid spacing and a step from the geometry, the viscosity and the speeds, for a wanted accuracy."""

import numpy as np

from parinsefiem.base.features import implementations
from parinsefiem.case.settings import TimeSettings
from parinsefiem.flow.conditions.opening_lag import ENTERING
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.domain import Domain
from parinsefiem.method.stepping.tables import SCHEMES, Scheme

from .features import PlanFeature
from .scales import Scales

# For an error of 1% in the forces, as measured on cylinders. The error falls about as the spacing's fourth
# power.
PER_LAYER = 0.45  # the spacing, in boundary layers of thickness √(viscosity · length / speed)
PER_LENGTH = 14  # cells across the smallest body
PER_WIDTH = 4  # across the fluid's mean width
PER_OUTLET = 8  # across an outlet
# Stability at the walls, as measured on streams through boxes.
COARSE = 1.5  # the cell Reynolds number above which a Courant number is the limit
INFLOW_COURANT = {"multistep": 0.28, "one step": 0.7}
INFLOW_LIMIT = 1.5  # on step · speed² / viscosity, on a finer grid
OPENING_LIMIT = 1.2  # the same where fluid enters by an opening, on any grid
LONG_OPENING_LIMIT = 5.0  # and for the implicit scheme, which has no other
INLET_LAG = 0.08  # of the time in which a duct's flow changes: its flow rate is then off by up to 0.7%
# The step, in the flow's shortest time, at which a scheme's error would be of order one.
TIME_ERROR = {"multistep": 0.3, "one step": 0.7}
# Below this Reynolds number a jet between bodies has no motion of its own, and follows the stream that feeds
# it. A needlessly short step is not only slow: it thins the layer that the grid must carry.
LIVELY = 150
CREEPING_STEPS = 30  # over √accuracy: a run is given no more than so many steps to follow diffusion alone
STEADY_PASSES = 8  # of the flow over its length: on cavities and cylinders, a longer step saves no solves
OPEN_PASSES = 2  # the same in an open stream, where a longer step weakens the damping
WEAKEST = 0.015  # α · radius of a body, below which its near-null vectors spoil a solve
STEP_ROUNDING = 6e-8  # of the velocity: what a step in single precision adds to it
LONG_STEP = 0.13  # the implicit step for an accuracy of 1%, in length / greatest speed
LONG_STEP_REYNOLDS = 150  # at which that holds. On wakes the step falls as its power −0.4
IMPLICIT_COST = 1.4  # of a step, in solves
ADAPTING_COST = 100  # solves: about one more set-up
GIVEN_START = -2  # the step's level at a start from a given state, whose first steps are of a lower order
IMPULSIVE_START = -4  # and where a layer grows from nothing
GENTLE = 1e-3  # of the greatest speed: a slower start is a gentle one
LOOSEST_DOUBLE = 5e-7  # a tolerance at which the fields are in double precision


def round_down(value: float) -> float:
    """Round down to a number that is pleasant to read, at most a fifth smaller."""
    decade = 10 ** np.floor(np.log10(value) + 1e-9)
    steps = [
        m for m in (1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9) if m * decade <= value * (1 + 1e-9)
    ]
    return float(f"{steps[-1] * decade:.3g}")


def choose_spacing(scales: Scales, viscosity: float, accuracy: float, width: float) -> float:
    return round_down(wanted_spacing(scales, viscosity, width) * (accuracy / 1e-2) ** 0.25)


def wanted_spacing(scales: Scales, viscosity: float, width: float) -> float:
    """Return a fraction of the boundary layer's thickness, of the smallest body, and of the fluid's
    `width`. It is for an error of 1%.
    """
    layer = PER_LAYER * np.sqrt(viscosity * scales.layer_length / scales.given_speed)
    lengths = scales.length / PER_LENGTH, width / PER_WIDTH, scales.outlet / PER_OUTLET, scales.throat_spacing
    layer = layer if scales.convection else np.inf
    # Data that swing make a layer of their own, of about the same error at the same number of cells.
    layer = min(
        layer, PER_LAYER * np.sqrt(2 * viscosity * scales.time), PER_LAYER * 2**0.5 * scales.wall_layer
    )
    return float(min(layer, *lengths, features_spacing(scales, viscosity)))


def features_spacing(scales: Scales, viscosity: float) -> float:
    return min(
        (one.spacing(scales, viscosity) for one in implementations(PlanFeature).values()), default=np.inf
    )


def _kind(scheme: Scheme) -> str:
    return "multistep" if scheme.past else "one step"


def stable_step(scales: Scales, viscosity: float, scheme: Scheme, spacing: float, degree: int) -> float:
    """Return the step below which diffusion holds explicit advection in check, on any grid.

    An inflow has a lower limit of its own: a Courant number, on a grid that is coarse for it.
    """
    if not (scales.convection if scheme.implicit else scales.convects):
        return np.inf
    if scheme.implicit:
        return LONG_OPENING_LIMIT * viscosity / max(scales.opening_speed**2, 1e-200)
    viscosity = scales.least_diffusivity(viscosity)
    step = scheme.limit * viscosity / scales.peak_speed**2
    if scales.crossing_speed * spacing > COARSE * viscosity:
        courant = INFLOW_COURANT[_kind(scheme)] * min(1, 4 / degree) ** 1.2  # a higher order amplifies more
        step = min(step, courant * spacing / scales.crossing_speed)
    elif scales.crossing_speed:
        step = min(step, INFLOW_LIMIT * viscosity / max(scales.crossing_speed**2, 1e-200))
    if scales.opening_speed:
        step = min(
            step, min(OPENING_LIMIT, scheme.limit / 2) * viscosity / max(scales.opening_speed**2, 1e-200)
        )
    return step


def accurate_steps(scales: Scales, viscosity: float, scheme: Scheme, accuracy: float) -> tuple[float, float]:
    """Return two steps.

    One is short enough to follow the flow and its data; and to follow diffusion across the smallest length.
    """
    share = TIME_ERROR[_kind(scheme)] * accuracy ** (1 / scheme.order)
    peak, length = scales.peak_speed, scales.length
    speed = min(peak, max(2 * scales.given_speed, peak * peak * length / viscosity / LIVELY))
    passing = length / speed if scales.convects else np.inf
    return share * min(passing, scales.time), share * length**2 / (
        10 * max([viscosity, *scales.diffusivities])
    )


def data_share(accuracy: float) -> float:
    """Return the implicit step, over the time in which the data change."""
    return 0.5 * accuracy ** (1 / 3)


def switch_level(accuracy: float) -> int:
    """Return the power of two by which the step is shortened where the data jump.

    A step takes the jump to be in its middle. A pulse lasts π / `data_share` steps or more, and its dose
    is then right to half the accuracy.
    """
    return int(np.floor(np.log2(np.pi / data_share(accuracy) * accuracy / 2)))


def long_step(scales: Scales, viscosity: float, accuracy: float) -> float:
    """Return the implicit step that the flow's own motion is likely to need."""
    if not scales.convects:
        return np.inf
    reynolds = (
        scales.peak_speed * scales.length / (viscosity if scales.convection else min(scales.diffusivities))
    )
    share = LONG_STEP * min((reynolds / LONG_STEP_REYNOLDS) ** -0.4, 2) * (accuracy / 1e-2) ** (1 / 3)
    return share * scales.length / scales.peak_speed


def inlet_step(scales: Scales, viscosity: float, accuracy: float, time: TimeSettings) -> float:
    """Return the longest implicit step at which fluid that enters by an opening keeps its profile.

    The opening's explicit terms lag by ENTERING · τU²/ν steps. That must be short beside the time in which
    the data change, and beside that in which viscosity forms the profile. The first counts half, since data
    that swing may turn an outlet into an inlet, whose profile must then change at once.
    """
    if not (scales.convection and scales.opening_speed):
        return np.inf
    changing = min(scales.pace.usual(time.start, time.stop) / 2, (scales.outlet / np.pi) ** 2 / viscosity)
    lag = INLET_LAG * (accuracy / 1e-2) ** (2 / 3) * changing
    return float(np.sqrt(lag * viscosity / (ENTERING * SCHEMES["implicit"].substep)) / scales.opening_speed)


def adaptive_steps(scales: Scales, accuracy: float, start: float, end: float, step: float) -> float:
    """Return about how many a run takes, if the data alone shorten them."""
    share = data_share(accuracy)
    return scales.pace.count(start, end, step / share) / share


def choose_march(
    scales: Scales,
    viscosity: float,
    accuracy: float,
    spacing: float,
    degree: int,
    time: TimeSettings,
    radius: float,
    name: str,
) -> tuple[str, float]:
    """Return a scheme, unless `name` is one, and a step. `radius` is the smallest body's."""
    duration = time.duration
    creeping = min(duration * accuracy**0.5 / CREEPING_STEPS, (radius / WEAKEST) ** 2 / viscosity)

    def longest(scheme: str) -> float:
        following, diffusing = accurate_steps(scales, viscosity, SCHEMES[scheme], accuracy)
        stable = stable_step(scales, viscosity, SCHEMES[scheme], spacing, degree)
        return min(stable, following, max(diffusing, creeping))

    followed = scales.time if time.adaptive is False else scales.pace.usual(time.start, time.stop)
    diffusing = accurate_steps(scales, viscosity, SCHEMES["bdf3"], accuracy)[1]
    long = min(
        long_step(scales, viscosity, accuracy), data_share(accuracy) * followed, max(diffusing, creeping)
    )
    long = min(long, stable_step(scales, viscosity, SCHEMES["implicit"], spacing, degree))
    long = min(long, inlet_step(scales, viscosity, accuracy, time))
    long = dividing(duration, long, 4)  # so that four times the step also ends the run at its end
    if scales.switches and time.adaptive is not False:  # a fixed step would take each one early or late
        name = name or "implicit"
    if name:
        return name, long if name == "implicit" else dividing(duration, longest(name))
    if longest("bdf2") > accurate_steps(scales, viscosity, SCHEMES["sisdc2"], accuracy)[1]:
        name = "bdf2"  # the step outlasts diffusion, and only this scheme damps at once what it cannot follow
    # long2 has one solve a step to sisdc2's two, but needs a shorter step, and carries a longer history.
    name = name or ("long2" if longest("long2") > 2 / 3 * longest("sisdc2") else "sisdc2")
    step = dividing(duration, longest(name))
    cost = IMPLICIT_COST * adaptive_steps(scales, accuracy, time.start, time.stop, long) + ADAPTING_COST
    features, substep = implementations(PlanFeature).values(), SCHEMES[name].substep * step
    each = SCHEMES[name].solves * np.prod(
        [feature.stage_cost(scales, spacing, substep) for feature in features]
    )
    return ("implicit", long) if cost < each * duration / step else (name, step)


def dividing(duration: float, longest: float, multiple: int = 1) -> float:
    """Return a step that ends a run at its end, in ten or more, and in a multiple of so many."""
    count = max(np.ceil(duration / round_down(longest) - 1e-6), 10)
    return float(f"{duration / (multiple * np.ceil(count / multiple)):.15g}")


def steady_step(scales: Scales, viscosity: float, size: float, width: float) -> float:
    """Return the step for the map of `steady.fixed_point`, from the smallest body's `size` and the fluid's
    mean `width`.

    The longer it is, the fewer the iterations, but the larger a solve's error, which grows with the step
    times the convection. Between close walls nothing outlasts its diffusion to them, and one pass is enough.
    """
    passing = scales.length / scales.given_speed if scales.convection else np.inf
    lasting = np.clip(
        (width / np.pi) ** 2 / viscosity,
        passing,
        (OPEN_PASSES if scales.far_speed else STEADY_PASSES) * passing,
    )
    # Diffusion across a tiny body would be too short for the domain; but α · size must not get too small.
    size = size if scales.far_speed else float(np.clip(width / 30, size, 5 * size))
    return float(f"{min(size**2 / viscosity, lasting):.2g}")


def outlasts_single_precision(
    scales: Scales, domain: Domain, viscosity: float, step: float, accuracy: float
) -> bool:
    """Return whether rounding would add up to a tenth of the accuracy.

    Each step repeats nearly the same rounding error. The flow keeps it until it diffuses to a wall, or a
    stream carries it out. The fields of an open stream are in double precision at any tolerance.
    """
    if not domain.is_bounded:
        return False
    memory = (domain.width / np.pi) ** 2 / min([viscosity, *scales.diffusivities])
    low, high = domain.box
    if domain.enclosure and (speed := scales.crossing_speed or scales.opening_speed):
        memory = min(memory, abs(high - low) / speed)
    return STEP_ROUNDING * memory / step > accuracy / 10


def stokes_tolerance(aim: float) -> float:
    """Return the tolerance of the Stokes kernel: a hundredth of the aim."""
    return float(f"{np.clip(1e-2 * aim, 1e-14, 1e-3):.2g}")


def choose_tolerance(accuracy: float) -> float:
    """Forces feel an error in the velocity divided by the step, so solves must be far more accurate."""
    return float(f"{min(1e-2 * accuracy * min(accuracy / 1e-3, 1), 1e-4):.1g}")


def coarsest_in(cell: Cell) -> float:
    """Return the largest spacing that leaves a period enough points."""
    return round_down(min(cell.shortest, 1e100) / 22)


def starts_moving(problem: Problem, scales: Scales, start: float) -> bool:
    """Return whether a wall's data or a stream have a speed at the very start."""
    speeds = [np.abs(wall.sampled(start)).max() for wall in problem.walls]
    return bool(max([*speeds, abs(problem.kind.through_at(start))]) > GENTLE * scales.given_speed)
