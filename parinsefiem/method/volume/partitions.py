"""Where the extension's circular partitions sit, how large they are, and how the extension is cut off."""

from dataclasses import dataclass, replace

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.panels import tree_of

SMALLEST_RADIUS = 4.0  # in cells: a half disc then still holds some 25 points to fit
STRIDE = 0.65  # between centres, in radii: neighbours then overlap as deep as the window reaches
WINDOW = 0.85  # in radii: the extension must die out where the partitions still cover it
OPPOSED = -0.7  # the cosine between two normals, below which their walls are two sides of a gap or a body


@dataclass(frozen=True)
class Layout:
    """The degree of the fits, and the lengths that go with it, in cells."""

    degree: int
    radius: float
    window: float
    crossing: tuple[int, ...] = ()  # the curves that move through the grid, whose tips get `splines`

    @classmethod
    def of_degree(cls, degree: int) -> "Layout":
        radius = max(2.0 * degree, degree + 4.0)
        return cls(degree, radius, WINDOW * radius)

    @property
    def margin(self) -> int:
        """The grid points needed outside the fluid."""
        return int(np.ceil(self.window)) + 1


@dataclass
class Partitions:
    centers: Array
    normals: Array  # into the fluid, as the grid's indices see them
    radii: Array  # in cells
    degrees: Array
    narrow: Array  # whether a gap, and not a thin body, set the degree
    curves: Array

    def moved(self, turns: Array, shifts: Array) -> "Partitions":
        """Return those of curves that were each taken to turn · z + shift."""
        turn = turns[self.curves]
        return replace(self, centers=turn * self.centers + shifts[self.curves], normals=turn * self.normals)

    @classmethod
    def none(cls) -> "Partitions":
        return cls(*(np.empty(0, kind) for kind in (complex, complex, float, int, bool, int)))


def _cell_by_cell(curve: Curve, grid: Grid) -> tuple[Array, float]:
    """Return parameters that are about a cell apart along a curve, and its length in cells."""
    length = curve.length / grid.spacing
    if grid.is_lattice:
        return curve.equal_arcs(max(int(length), 16))[:-1], length
    s = curve.equal_arcs(max(int(2 * length), 64))
    arcs = np.append(0, np.abs(np.diff(grid.in_cells(curve(s)))).cumsum())
    return np.interp(np.linspace(0, arcs[-1], max(int(arcs[-1]), 16), endpoint=False), arcs, s), arcs[-1]


def place(domain: Domain, grid: Grid, layout: Layout) -> Partitions:
    """Return partitions along every curve. They are discs in the grid's indices.

    They shrink beside a thin part of a body, so as not to fit one polynomial to the flows on both its sides.
    There, and in a narrow gap, where few points hold a fit down, their degree is lower.
    """
    if not (curves := domain.curves):
        return Partitions.none()
    parameters, lengths = zip(*(_cell_by_cell(curve, grid) for curve in curves))
    owner = np.repeat(np.arange(len(curves)), [len(s) for s in parameters])
    points = np.concatenate([curve(s) for curve, s in zip(curves, parameters)])
    slopes = np.concatenate([curve(s, 1) for curve, s in zip(curves, parameters)])
    slopes = slopes.real / grid.across.size_at(points.real) + 1j * slopes.imag / grid.up.size_at(points.imag)
    normals = np.where(domain.sides[owner] > 0, 1j, -1j) * slopes / np.abs(slopes)
    # They are rounded, so that the grid's origin does not decide the ties below.
    radii, gaps = np.round(_room(grid.in_cells(points), normals, grid.torus, layout), 9)

    chosen = []
    for length, members in zip(lengths, np.split(np.arange(len(owner)), np.flatnonzero(np.diff(owner)) + 1)):
        steps = length / len(members) / (radii[members] * STRIDE)
        marks = np.linspace(0, steps.sum(), max(int(np.ceil(steps.sum())), 3), endpoint=False)
        chosen.append(members[np.unique(np.searchsorted(np.cumsum(steps), marks))])
    at = np.concatenate(chosen)
    by_radius = np.round(layout.degree * (radii[at] / layout.radius) ** 1.2)
    by_gap = np.floor(layout.degree * (1.5 * gaps[at] / layout.radius) ** 0.7)
    degrees = np.clip(np.minimum(by_radius, by_gap), 1, layout.degree).astype(int)
    return Partitions(points[at], normals[at], radii[at], degrees, by_gap < by_radius, owner[at])


def _room(points: Array, normals: Array, torus: Cell, layout: Layout) -> tuple[Array, Array]:
    """Return two things at points along the walls: the radius that a partition can have, and the fluid's
    width in front.
    """
    owners, turns = torus.copies(points, 2 * layout.radius)
    images = points[owners] + torus.vector(turns)
    pairs = tree_of(images).query_pairs(2 * layout.radius, output_type="ndarray")
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    i, j = pairs[pairs[:, 0] < len(points)].T
    offset = images[j] - images[i]
    j = owners[j]
    distance = np.abs(offset)
    behind = -dot(offset, normals[i])
    opposed = dot(normals[i], normals[j]) < OPPOSED
    across = opposed & (behind > 0)
    facing = opposed & (behind < OPPOSED * distance)
    gaps = np.full(len(points), layout.radius)
    np.minimum.at(gaps, i[facing], distance[facing])

    thickness = np.full(len(points), layout.radius)
    np.minimum.at(thickness, i[across], np.maximum(distance[across], SMALLEST_RADIUS))
    radii = thickness.copy()
    np.minimum.at(radii, i, thickness[j] + distance / 2)
    # Yet each must cover the solid behind it, as far as the window or the largest inscribed circle reaches.
    depth = np.full(len(points), layout.window)
    np.minimum.at(depth, i[behind > 0], distance[behind > 0] ** 2 / (2 * behind[behind > 0]))
    return np.clip(np.maximum(radii, 1.1 * depth + 1), SMALLEST_RADIUS, layout.radius), gaps
