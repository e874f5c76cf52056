"""The panels of the solids. A face has the same panels from both its sides, so their nodes pair up.

A wet face takes the flow's panels. The others shrink towards every corner, and towards every point at which
faces end.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.paneling import discretize
from parinsefiem.geometry.panels import ORDER, Boundary

from .faces import Face
from .layout import Layout
from .pieces import Arc, Piece, marks_within

# The flux may go as r^−⅓ from a corner, and as r^−0.6 from a severe one. Gauss's rule then misses a
# share of it that is a power of the last panel's length. These are the factor on the accuracy, and the
# power of that, which give the length for a fifth of the accuracy, over the lengths around.
AT_A_CORNER, AT_A_SEVERE_ONE = (33, 1.5), (4, 2.5)
AT_MOST = 0.25, 0.75  # the same, so that the panel shrinks on coarse levels too, and they show its error
LONGEST, SHORTEST = 1 / 16, 1e-9
RATIO = 6  # of the distances from a corner to a panel's two ends
BESIDE = 3  # the most that a panel may exceed a wet one nearby, and its distance from that


class PiecePanels(NamedTuple):
    """The arrays are by panel."""

    boundary: Boundary
    names: Array  # a number that the panel shares only with the one on the face's other side
    faces: Array


def shortest_at(layout: Layout, points: Array, accuracy: float) -> Array:
    """Return the length of the panels that meet at each point. It is finite at one point of a corner."""
    corners = layout.corners
    if not len(corners.points):
        return np.full(len(points), np.inf)
    distances, nearest, _ = Nearby(corners.points, layout.cell, corners.sizes.max()).nearest(points)
    at_corner, at_severe, most = (
        (factor * accuracy) ** power for factor, power in (AT_A_CORNER, AT_A_SEVERE_ONE, AT_MOST)
    )
    shares = np.clip(np.where(corners.is_severe[nearest], at_severe, at_corner), SHORTEST, min(most, LONGEST))
    sizes = corners.sizes[nearest]
    least = np.full(len(corners.points), np.inf)
    np.minimum.at(least, nearest, distances)
    return np.where((distances == least[nearest]) & (distances < 1e-2 * sizes), sizes * shares, np.inf)


def passes_corners(layout: Layout, boundary: Boundary, corners: Array) -> Array:
    """Mark the panels that pass one of the points at under a quarter of their length, and end at none."""
    marks, nodes = np.zeros(boundary.panels, bool), boundary.points.reshape(-1, ORDER)
    if len(corners):
        nearby = Nearby(corners, layout.cell, boundary.lengths.max())
        for panel, (near, turns) in enumerate(nearby.within(boundary.middles, boundary.lengths)):
            points, length = (corners[near] + layout.cell.vector(turns))[:, None], boundary.lengths[panel]
            is_end = (
                np.abs(points - [boundary.starts[panel], boundary.ends[panel]]).min(axis=1) < 1e-4 * length
            )
            marks[panel] = np.any(~is_end & (np.abs(points - nodes[panel]).min(axis=1) < length / 4))
    return marks


def _graded(layout: Layout, boundary: Boundary, is_used: Array, accuracy: float) -> Array:
    """Return the edges of one curve's panels, with further ones towards its corners."""
    (edges,), shortest = boundary.edges, shortest_at(layout, boundary.starts, accuracy)
    more = [edges]
    for panel in np.flatnonzero(is_used):
        for here, there in ((panel, panel + 1), (panel + 1, panel)):
            if (share := shortest[here % boundary.panels] / boundary.lengths[panel]) < 0.4:
                count = int(np.ceil(np.log(1 / share) / np.log(RATIO)))
                shares = np.geomspace(share, 1, count + 1)[:-1]
                more.append(edges[here] + (edges[there] - edges[here]) * shares[shares < 0.45])
    return np.unique(np.concatenate(more))


class Paneling(NamedTuple):
    """How fine the panels that are not wet must be."""

    accuracy: float
    tolerance: float
    longest: Sequence[float]  # by piece
    is_rough: Callable[[Boundary], Array]  # marks the panels that miss the data on them


def _own_edges(
    layout: Layout, faces: Sequence[Face], fluid: Boundary, longest: float, asked: Paneling
) -> Array:
    """Return the edges on a solid's own outline, which has these faces."""
    curve, wet = layout.curves[faces[0].curve], Nearby(fluid.points, layout.cell, abs(layout.cell.period) / 2)

    def is_used(boundary: Boundary) -> Array:
        middles = (boundary.edges[0][1:] + boundary.edges[0][:-1]) / 2
        return np.any(
            [(middles - face.start) % (2 * np.pi) < face.end - face.start for face in faces], axis=0
        )

    def too_long(boundary: Boundary) -> Array:
        distances, nearest, _ = wet.nearest(boundary.points)
        room = (np.maximum(distances, fluid.lengths[nearest // ORDER])).reshape(-1, ORDER).min(axis=1)
        marks = (boundary.lengths > np.minimum(BESIDE * room, longest)) | asked.is_rough(boundary)
        return is_used(boundary) & (marks | passes_corners(layout, boundary, layout.corners.points))

    cuts = np.array([end for face in faces if not face.is_closed for end in (face.start, face.end)])
    cuts = np.append(cuts, fluid.domain.measure.seams(curve))
    boundary = discretize(Domain(curve, []), curve.length, asked.tolerance, rough=too_long, cuts=[cuts])
    return _graded(layout, boundary, is_used(boundary), asked.accuracy)


def _along(arc: Arc, edges: Array) -> tuple[Array, Array]:
    """Return the first edge of each panel of an arc, on the piece's curve; and its number on the face's."""
    inner = marks_within(edges[:-1], arc.start, arc.end)
    ends = np.r_[arc.start, inner, arc.end]
    return arc.mapped(ends[:-1]), np.searchsorted(edges, (ends[1:] + ends[:-1]) / 2 % (2 * np.pi)) - 1


def _of_piece(layout: Layout, piece: Piece, edges: Sequence[Array], first: Array) -> PiecePanels:
    own, names, faces = [], [], []
    for loop, side in zip(piece.loops, piece.domain.sides):
        curves = [layout.faces[arc.face].curve for arc in loop]
        starts, numbers = zip(*(_along(arc, edges[k]) for arc, k in zip(loop, curves)))
        own.append(np.append(np.concatenate(starts), 2 * np.pi))
        names.append(np.concatenate([first[k] + part for k, part in zip(curves, numbers)])[::side])
        faces.append(np.repeat([arc.face for arc in loop], list(map(len, numbers)))[::side])
    return PiecePanels(Boundary(piece.domain, own), np.concatenate(names), np.concatenate(faces))


def solid_panels(layout: Layout, fluid: Boundary, asked: Paneling) -> tuple[Array, list[PiecePanels]]:
    """Return the `names` of the fluid's panels, and each piece's panels."""
    edges = [*fluid.edges, *(np.array([0, 2 * np.pi]) for _ in layout.curves[layout.walls :])]
    faces: dict[int, dict[int, float]] = {}
    for piece, longest in zip(layout.pieces, asked.longest):
        for k in (arc.face for arc in piece.arcs if layout.faces[arc.face].curve >= layout.walls):
            on_curve = faces.setdefault(layout.faces[k].curve, {})
            on_curve[k] = min(on_curve.get(k, np.inf), longest)
    for curve, longest_on in faces.items():
        own = [layout.faces[k] for k in longest_on]
        edges[curve] = _own_edges(layout, own, fluid, min(longest_on.values()), asked)
    first = np.cumsum([0, *(len(part) - 1 for part in edges)])
    names = [np.arange(*first[k : k + 2])[::side] for k, side in enumerate(fluid.domain.sides)]
    return np.concatenate(names), [_of_piece(layout, piece, edges, first) for piece in layout.pieces]
