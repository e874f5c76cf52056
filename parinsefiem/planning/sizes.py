"""The sizes of cell that a problem asks for along each axis, before anything of its flow is measured.

Each detail asks for the spacing that it would need if it were the smallest, but only where it is. Away from
them the cells are those that the domain itself needs. Sizes here are lengths, for an error of 1%.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from parinsefiem.base.arrays import Array, as_pairs, dot
from parinsefiem.case.settings import TimeSettings
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import Wall

from . import details
from .defaults import wanted_spacing
from .details import Detail
from .features import PlanFeature
from .scales import Scales, moving_data

Stretches = tuple[Array, Array]  # along x and along y, as in `geometry.stretches`

MARGIN = 6  # cells of its own size around a detail
WALL_MARGIN = 2  # and beside a long wall
COMPACT = 60  # cells: a body that is no larger lies in square cells
ALONG_WALL = 8  # times the size across a wall: the most along it
BEND = 0.1  # radians that a wall may turn through in a cell that is longer than its own size
# A wake spreads by diffusion, so its cells are so many times √(diffusivity · distance / speed).
WAKE = 1.0
WAKE_GROWTH = 0.05  # and they grow by no more than this each
SIDEWAYS = 0.2  # the tangent of the angle by which it may stray from its way
FAINT_WAKE = 10  # the Reynolds or Péclet number below which there is none
# These are factors on the size that a wall's layer needs.
FREE_LAYER = 2  # for the middle of a straight duct, where a layer has no wall
MEASURED = 4  # for the middle of a steady flow, whose levels add what it proves to need
STRUCK = 2  # for a wall that a detail's eddies may strike
STRIKING = 4  # sizes of a detail, within which they do so beside a duct's stream
FELT = 2  # sizes of a detail, within which a wall has its cells. Beyond, they grow as the distance
SLENDER = 3  # a duct's length over its height, from which its flow is nearly parallel
PARALLEL, LIVELY_PARALLEL = 4, 1.5  # its cells' length over their height; the second if it may have waves
LIVELY_DUCT = 500  # the Reynolds number from which it may
APART = 4  # sizes of the larger: bodies in a stream that are nearer share their cells
MOST_APART = 300  # bodies, above which they all do


def joined(parts: list[Stretches]) -> Stretches:
    along_x, along_y = (np.vstack([np.empty((0, 3)), *(part[axis] for part in parts)]) for axis in range(2))
    return along_x, along_y


def _box(points: Array) -> Array:
    """Return [[x0, x1], [y0, y1]]."""
    pairs = as_pairs(points)
    return np.array([pairs.min(axis=0), pairs.max(axis=0)]).T


def _over(box: Array, across: float, up: float) -> Stretches:
    return np.array([[*box[0], across]]), np.array([[*box[1], up]])


def along_wall(wall: Wall, across: Array | float, along: Array | float) -> Stretches:
    """Return what gives a wall's samples cells that are so deep, and no more than so long.

    Samples whose depth is infinite ask for nothing.
    """
    across, along = (np.broadcast_to(size, len(wall.samples[0])) for size in (across, along))
    points, normals, _, weights, along, across = (
        part[across < np.inf] for part in (*wall.samples, along, across)
    )
    stretches = []
    for part in (np.real, np.imag):
        facing = np.abs(part(normals))
        sizes = np.minimum(across / (facing + 1e-9), np.maximum(along, across))
        ends = part(points), part(points + WALL_MARGIN * sizes * facing * normals)
        spread = weights * np.sqrt(np.maximum(1 - facing**2, 0)) / 2
        stretches.append(np.column_stack([np.minimum(*ends) - spread, np.maximum(*ends) + spread, sizes]))
    return stretches[0], stretches[1]


def _smooth_lengths(wall: Wall) -> Array:
    """Return the length over which a wall turns by `BEND`, at each of its samples."""
    _, _, tangents, weights = wall.samples
    return BEND * weights / (np.abs(np.angle(np.roll(tangents, -1) / tangents)) + 1e-12)


class Asked(NamedTuple):
    """`needed` holds on every level of a steady run. `guessed` is what those measure instead."""

    needed: Stretches
    guessed: Stretches


class Sizer:
    """Works out what a problem asks for. `finest` is the least of those sizes."""

    def __init__(self, problem: Problem, scales: Scales, time: TimeSettings) -> None:
        self._problem, self._scales, self._is_steady = problem, scales, time.steady
        self._box = _box(np.array(problem.domain.box))
        self._features = problem.using(PlanFeature)
        self._walls = details.of_walls(problem)
        self._details = details.of_parts(problem) + list(scales.throats)
        for wall, _, velocity in moving_data(problem, scales.instants):
            self._details += details.of_data(wall, velocity, scales.given_speed)
        self._details += [one for feature in self._features for one in feature.details(problem, scales, time)]
        self._eddies = details.eddy_lengths(problem, scales.instants)
        self.finest = wanted_spacing(scales, problem.viscosity, problem.domain.width)
        self._diffusivity = scales.least_diffusivity(problem.viscosity)

    def _size_for(self, detail: Detail, axis: int | None = None, slack: float = 1) -> float:
        """With an `axis`, it is the size along that, off the walls. Layers count `slack` times as thick."""
        problem, scales = self._problem, self._scales
        largest = min(problem.domain.cell.shortest, self._eddies[0 if axis is None else 1 + axis])
        local = replace(
            scales,
            length=min(detail.length, largest),
            layer_length=min(detail.layer_length, largest) * slack**2,
            outlet=detail.outlet,
            throat_spacing=detail.spacing,
            time=np.inf if detail.wall is None else scales.time * slack**2,  # swings leave layers on walls
            wall_layer=np.inf if detail.wall is None else scales.wall_layer * slack,
        )
        for feature in self._features:
            local = feature.apart_from_details(local, axis)
        return max(wanted_spacing(local, problem.viscosity, problem.domain.width), self.finest)

    def _around(self, detail: Detail) -> Stretches:
        size = self._size_for(detail)
        if detail.wall is not None:
            wall = self._problem.walls[detail.wall]
            if not wall.is_body or (self._is_steady and wall.curve.size > COMPACT * size):
                return along_wall(wall, size, np.minimum(ALONG_WALL * size, _smooth_lengths(wall)))
        box = _box(detail.points) + MARGIN * size * np.array([-1, 1])
        if not (detail.normal and self._is_steady):
            return _over(box, size, size)
        along = min(ALONG_WALL * size, self._size_for(detail, slack=np.inf))  # the levels measure the rest
        return _over(box, *np.minimum(size / (np.abs(as_pairs(np.array(detail.normal))[0]) + 1e-9), along))

    def _is_inner(self, detail: Detail) -> bool:
        """Return whether it has a width, and is not a whole outer wall."""
        return detail.width < np.inf and (detail.wall is None or self._problem.walls[detail.wall].is_body)

    def _has_wake(self, detail: Detail) -> bool:
        return (
            self._is_inner(detail)
            and self._scales.given_speed * detail.width > FAINT_WAKE * self._diffusivity
        )

    def _wake(self, detail: Detail, ways: Array, within: Array) -> Stretches:
        """`ways` has how far it goes along −x, x, −y and y for each length that it travels, (2, 2)."""
        size, box, length = self._size_for(detail), _box(detail.points), detail.width
        reach = np.ptp(within, axis=1).max() / SIDEWAYS
        travelled = length / 2 * 1.25 ** np.arange(max(np.log(2 * reach / length) / np.log(1.25), 0) + 1)
        spread = WAKE * np.sqrt(self._diffusivity * (length + travelled) / self._scales.given_speed)
        sizes = np.clip(spread, size, size + WAKE_GROWTH * (travelled - length / 2))
        ends = box + travelled[:, None, None] * ways * [-1, 1]
        periods = as_pairs(np.array(self._problem.domain.cell.period)).T
        ends = np.clip(ends, *np.where(periods > 0, box + periods * [-1, 1], within).T[..., None])
        return np.column_stack([ends[:, 0], sizes]), np.column_stack([ends[:, 1], sizes])

    # In a bounded fluid.

    def _duct_axis(self) -> int | None:
        """Return the axis along which all the fluid passes, if the domain is a straight duct."""
        problem, scales, domain = self._problem, self._scales, self._problem.domain
        is_stirred = (
            problem.effects.stirs or not problem.force.uniform or scales.body_speed > scales.through_speed
        )
        if is_stirred or domain.channel:
            return None if is_stirred else 0
        if not domain.enclosure or domain.enclosure.area < 0.9 * np.ptp(self._box, axis=1).prod():
            return None
        points, normals, tangents, weights = problem.walls[0].samples
        crossed = problem.walls[0].is_crossed(points, normals, tangents, scales.instants)
        speeds = np.max(
            [np.abs(as_pairs(problem.walls[0].sampled(time))) for time in scales.instants], axis=0
        )
        for axis, facing in enumerate(as_pairs(normals).T):
            ends = [weights @ (crossed * np.maximum(way * facing, 0)) for way in (1, -1)]
            is_sideways = crossed & (np.abs(facing) < 0.5) & (speeds[:, axis] <= 5 * speeds[:, 1 - axis])
            if min(ends) > 0.8 * np.ptp(self._box[1 - axis]) and not is_sideways.any():
                return axis
        return None

    def _ways(self, axis: int | None) -> Array:
        if axis is None:
            return np.ones((2, 2))
        ways, problem, scales = np.full((2, 2), SIDEWAYS), self._problem, self._scales
        ways[axis] = 1
        if problem.domain.enclosure and scales.inflow:
            wall = problem.walls[0]
            entering = [np.maximum(dot(wall.sampled(time), wall.samples[1]), 0) for time in scales.instants]
            onward = as_pairs(wall.samples[1])[:, axis] * np.array(entering)
            ways[axis] = [(way * onward).max() > 0.05 * np.abs(onward).max() for way in (-1, 1)]
        return ways

    def _bulk(self, axis: int | None) -> Stretches:
        """Return the cells away from the walls and the details."""
        outer = [detail for detail in self._walls if not self._problem.walls[detail.wall or 0].is_body]
        lengths = np.min([(np.inf, np.inf), *((one.length, one.layer_length) for one in outer)], axis=0)
        slack = MEASURED if self._is_steady else 1 if axis is None else FREE_LAYER
        sizes = [self._size_for(Detail(np.empty(0), *lengths), k, slack) for k in range(2)]
        if axis is None or np.ptp(self._box[axis]) < SLENDER * np.ptp(self._box[1 - axis]):
            return _over(self._box, *sizes)
        height = np.ptp(self._box[1 - axis])
        is_lively = self._scales.given_speed * height > LIVELY_DUCT * self._diffusivity
        longer = list(sizes)
        longer[axis] *= LIVELY_PARALLEL if is_lively else PARALLEL
        longer[axis] = min(longer[axis], self._size_for(Detail(np.empty(0)), axis, np.inf))
        parts = [_over(self._box, *longer)]
        for wall in (wall for wall in self._problem.walls if not wall.is_body):
            points, normals = map(as_pairs, wall.samples[:2])
            places = points[np.abs(normals[:, axis]) > 0.05, axis]  # where it is not parallel
            near = np.column_stack([places - height, places + height, np.full(len(places), sizes[axis])])
            parts.append((near, near[:0]) if axis == 0 else (near[:0], near))
        return joined(parts)

    def _felt(self, wall: Wall, details: list[Detail], axis: int | None) -> Stretches:
        """Return the cells of an outer wall, on which the details' flows and their eddies leave layers."""
        points, normals = wall.samples[:2]
        sizes = np.full(len(points), np.inf)
        for detail in details:
            box, size = _box(detail.points), self._size_for(detail)
            beyond = as_pairs(points) - np.clip(as_pairs(points), *box.T)
            factors = np.clip(np.hypot(*beyond.T) / (FELT * detail.width), 1, None)
            is_struck = np.full(len(points), self._has_wake(detail))
            if axis is not None:  # the eddies go along the duct
                is_side = np.abs(as_pairs(normals)[:, axis]) < 0.5
                is_struck &= is_side & (np.abs(beyond[:, 1 - axis]) < STRIKING * detail.width)
            sizes = np.minimum(sizes, size * np.where(is_struck, np.minimum(factors, STRUCK), factors))
        return along_wall(wall, sizes, np.inf)

    def _bounded(self) -> Asked:
        axis, every = self._duct_axis(), self._walls + self._details
        ways, shedding = self._ways(axis), [detail for detail in every if self._has_wake(detail)]
        needed = [self._around(detail) for detail in every]
        guessed = [self._bulk(axis)]
        if not self._is_steady:
            guessed += [self._wake(detail, ways, self._box) for detail in shedding]
            inner = sorted((detail for detail in every if self._is_inner(detail)), key=self._size_for)
            outer = (wall for wall in self._problem.walls if not wall.is_body)
            guessed += [self._felt(wall, inner[:MOST_APART], axis) for wall in outer]
        return Asked(joined(needed), joined(guessed))

    # In a stream.

    def _clusters(self, boxes: Array, ways: Array) -> Array:
        """Number the groups of bodies that are near each other, or in each other's wakes."""
        if len(boxes) > MOST_APART or self._problem.domain.cell:
            return np.zeros(len(boxes), int)
        sizes = np.ptp(boxes, axis=2).max(axis=1)
        # From each body to each other: the gaps along −x, x, −y and y.
        gaps = np.maximum((boxes[None, :, :, ::-1] - boxes[:, None]) * [-1, 1], 0)
        distances = np.linalg.norm(gaps, axis=(2, 3))
        beyond = np.linalg.norm(np.maximum(gaps - ways * distances[..., None, None], 0), axis=(2, 3))
        is_near = beyond < APART * np.maximum.outer(sizes, sizes)
        return csgraph.connected_components(is_near, directed=False)[1]

    def _in_stream(self) -> Asked:
        scales, problem = self._scales, self._problem
        is_directed = scales.far_speed and not problem.effects.stirs
        ways = np.maximum(np.reshape(scales.wakes, (2, 2)), SIDEWAYS) if is_directed else np.ones((2, 2))
        boxes = np.array([_box(detail.points) for detail in self._walls])
        numbers, parts = self._clusters(boxes, ways), []
        widest = APART * np.ptp(boxes, axis=2).max()
        for detail in self._walls + self._details:
            if detail.is_gap and abs(np.diff(detail.points)[0]) > widest:  # it lies between two groups
                continue
            size = self._size_for(detail)
            around = _box(detail.points) + MARGIN * size * np.array([-1, 1])
            within = _box(np.append(problem.domain.box, detail.points))
            parts.append(_over(np.clip(around, *within.T[..., None]), size, size))
        for number in np.unique(numbers):
            members = np.flatnonzero(numbers == number)
            hull = np.array([boxes[members, :, 0].min(axis=0), boxes[members, :, 1].max(axis=0)]).T
            parts.append(_over(hull, *[np.ptp(hull, axis=1).max()] * 2))
            shedding = [self._walls[k] for k in members if self._has_wake(self._walls[k])]
            parts += [self._wake(detail, ways, hull) for detail in shedding]
        if problem.domain.cell:  # the wakes of a row may turn across all its period
            size = STRUCK * min(map(self._size_for, self._walls))
            parts.append((np.empty((0, 3)), np.array([[*self._box[1], size]])))
        return Asked(joined(parts), joined([]))

    def asked(self) -> Asked:
        """Return the stretches with their sizes in spacings."""
        asked = self._bounded() if self._problem.kind.is_bounded else self._in_stream()
        least = min(along[:, 2].min(initial=np.inf) for part in asked for along in part)
        (a, b), (c, d) = ([along[along[:, 2] < 1e30] / [1, 1, least] for along in part] for part in asked)
        return Asked((a, b), (c, d))
