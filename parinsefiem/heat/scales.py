"""What the scalars add to a problem's scales: their ranges, their lengths, and buoyancy's speeds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.fields import Field
from parinsefiem.flow.problem import Problem
from parinsefiem.planning.details import Detail
from parinsefiem.planning.scales import Scales
from parinsefiem.planning.spots import FOOT

from .buoyancy import is_hydrostatic
from .layout.pieces import RAYS
from .scalar import Scalar, scalars_of
from .walls import supplied_fluxes

# The speed, over √(buoyancy · range · height), and over buoyancy · range · width² / viscosity where that is
# less. They are from the heated cavity, and from a cylinder's plume.
FALLING, CREEPING = {"walls": 0.35, "open": 1.0}, {"walls": 1 / 60, "open": 1 / 4}
STEADY_SLACK = 1.7  # a steady solve has a long step, whose layer the grid resolves
SAMPLES = 4000
SLENDER = 0.1  # of its size: the width of a piece that may have a thin fin
MOST_ALONG = 150  # cells, that such a fin gets


class ScalarScales(NamedTuple):
    """They are kept among the `Scales.extras`."""

    scalar_ranges: Sequence[float] = ()  # about what each will span
    scalar_length: float = np.inf  # the smallest in their data
    # The same with no heated patches; and that of the features in the fluid alone, along x and along y.
    scalar_lengths: Sequence[float] = (np.inf,) * 3
    spot_spacing: float = np.inf  # that the smallest spot in their data, or the thinnest fin, needs
    scalar_slack: float = 1.0  # times the spacing that their layers need: levels make up for a coarser one
    is_stirred: bool = False  # whether any has layers away from walls at rest
    rayleigh: float = 0.0  # about the greatest of their buoyancies'


def scalar_scales(scales: Scales) -> ScalarScales:
    return ScalarScales(**{name: scales.extras[name] for name in scales.extras.keys() & ScalarScales._fields})


def with_scalars(problem: Problem, scales: Scales, duration: float) -> Scales:
    """`duration` is the run's, and infinite for a steady one."""
    scalars, points = scalars_of(problem), problem.domain.scattered(SAMPLES)
    spots = [spot for scalar in scalars for spot in scalar.spots]
    for spot in spots:  # each has fine cells of its own
        points = points[~spot.holds(points)]
    ranges = [_range(problem, scalar, scales, points, duration) for scalar in scalars]
    speed, rayleigh = np.max([_buoyant(problem, *pair, duration) for pair in zip(scalars, ranges)], axis=0)
    lengths = np.min([_lengths(problem, scalar, scales, points, duration) for scalar in scalars], axis=0)
    patches = [c.part.length for scalar in scalars for c in scalar.conditions if c.part]
    own = ScalarScales(
        scalar_ranges=[span * scalar.unit for span, scalar in zip(ranges, scalars)],
        scalar_length=min([float(lengths[0]), *patches]),
        scalar_lengths=lengths.tolist(),
        spot_spacing=min(
            [np.inf, *(spot.spacing for spot in spots), *(fin.spacing for fin in thin_fins(problem))]
        ),
        scalar_slack=1.0 if duration < np.inf else STEADY_SLACK,
        is_stirred=any(_is_stirred(problem, scalar) for scalar in scalars),
        rayleigh=float(rayleigh),
    )
    return replace(
        scales,
        given_speed=max(scales.given_speed, float(speed)),
        peak_speed=scales.peak_speed + float(speed),
        diffusivities=[scalar.fluid.diffusivity for scalar in scalars],
        extras={**scales.extras, **own._asdict()},
    )


def thin_fins(problem: Problem) -> list[Detail]:
    """Return the thin parts of the solids that have fluid on both sides.

    With no cell inside one, its heat and its load scatter from grid to grid.
    """
    layout, details = scalars_of(problem)[0].layout, []
    for piece in layout.pieces if layout else ():
        size = abs(np.subtract(*piece.domain.box))
        if piece.domain.width < SLENDER * size:
            starts, ways = piece.rays
            is_wet = problem.domain.roughly_contains(np.append(starts - ways / 10, starts + 1.1 * ways))
            if (is_thin := is_wet.reshape(2, -1).all(axis=0) & (np.abs(ways) < SLENDER * size)).any():
                margin = piece.domain.curves[0].length / RAYS * np.array([[-1 - 1j], [1 + 1j]])
                spacing = max(float(np.median(np.abs(ways[is_thin]))), size / MOST_ALONG)
                details.append(Detail((starts[is_thin] + margin).ravel(), spacing=spacing))
    return details


def _range(problem: Problem, scalar: Scalar, scales: Scales, points: Array, duration: float) -> float:
    """Add to the range of its data what fluxes and sources would raise it by, with conduction alone."""

    def largest(field: Field, at: Array, *ways: Array) -> float:
        return max(float(np.abs(field.checked(at, time, *ways)).max(initial=0)) for time in scales.instants)

    fluid = scalar.fluid
    reach = min(problem.domain.width, 2 * scales.length, 2 * (fluid.diffusivity * duration) ** 0.5)
    fluxes = supplied_fluxes(problem, scalar, largest)
    raised = max(fluxes, default=0) * reach / fluid.conductivity
    raised += largest(fluid.source, points) * reach**2 / fluid.diffusivity / 4
    raised += scalar.raised_by_spots(reach) / scalar.unit
    if scalar.buoyancy:  # a layer's Nusselt number grows as this Rayleigh number to the power 1/5
        raised /= max(
            0.5 * (abs(scalar.buoyancy) * raised * reach**3 / problem.viscosity / fluid.diffusivity) ** 0.2, 1
        )
    return float(np.ptp(scalar.extent) + raised)


def _buoyant(problem: Problem, scalar: Scalar, span: float, duration: float) -> tuple[float, float]:
    """Return the speed that its buoyancy is likely to bring, and its Rayleigh number."""
    if not scalar.buoyancy:
        return 0.0, 0.0
    domain, diffusivity, viscosity = problem.domain, scalar.fluid.diffusivity, problem.viscosity
    if not is_hydrostatic(problem):  # no pressure balances an offset
        is_held = domain.channel and not scalar.buoyancy.real
        span = span if is_held else max(span, abs(scalar.reference - scalar.ambient) + span / 2)
    acceleration = abs(scalar.buoyancy) * span
    outline = np.concatenate([wall.curve.polygon for wall in problem.walls] or [np.array(domain.box)])
    height = float(np.ptp(dot(outline, np.array(scalar.buoyancy)))) / abs(scalar.buoyancy)
    kind, width = ("walls", domain.width) if problem.kind.is_bounded else ("open", height)
    falling = FALLING[kind] * (acceleration * height * min(diffusivity / viscosity, 1)) ** 0.5
    speed = min(falling, CREEPING[kind] * acceleration * width**2 / viscosity, acceleration * duration)
    return speed, acceleration * min(height, 2 * width) ** 3 / (viscosity * diffusivity)


def _lengths(problem: Problem, scalar: Scalar, scales: Scales, points: Array, duration: float) -> Array:
    """Return the least of a front's width and the reach of diffusion; and the least width by axis."""
    lengths = np.full(3, np.inf)
    lengths[0] = 3 * (scalar.fluid.diffusivity * duration) ** 0.5 if scalar.conditions else np.inf
    fields = [scalar.fluid.source, *([scalar.fluid.initial] if duration < np.inf else [])]
    step = 1e-2 * min(scales.length, problem.domain.width)
    for field, spots in zip(fields, (scalar.source_spots, scalar.initial_spots)):
        if field.uniform:
            continue
        floor = FOOT * max((abs(spot.height) for spot in spots), default=0) / scalar.unit  # the spots' tails
        for time in scales.instants[: 1 if field.steady else None]:
            here, *beside = (
                np.nan_to_num(field(points + shift, time).real) for shift in (0, step, 1j * step)
            )
            changes = np.abs(beside - here) * (np.ptp(here) > floor)
            changes = np.vstack([np.hypot(*changes), changes])
            # A jump has no width, and is left to diffusion.
            slopes = changes[:, changes[0] < 0.3 * np.ptp(here)].max(axis=1, initial=0) / step
            lengths = np.minimum(lengths, np.where(slopes > 0, 2 * np.ptp(here) / (slopes + 1e-300), np.inf))
    return lengths


def _is_stirred(problem: Problem, scalar: Scalar) -> bool:
    """Its layers are then as thin as those of a uniform stream."""
    parts = [
        c.part for c in scalar.conditions if c.part and (c.part.velocity or c.part.flow_rate or c.part.free)
    ]
    moves = any(not problem.walls[c.wall].ambient.zero for c in scalar.conditions)
    entering = [c for c in scalar.conditions if c.part in parts and c.value]
    differ = (
        len(entering) > 1
        or any(c.value and not c.value.uniform for c in entering)
        or len(parts) > len(entering)
    )
    return moves or differ or not (scalar.fluid.initial.uniform and scalar.fluid.source.uniform)
