"""The connected pieces of the solids. Each is a domain whose curves are chains of faces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs, cross
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.outline import area, extent
from parinsefiem.geometry.piecewise_curves import PiecewiseCurve

from .faces import FLUSH, Face

KNOTS = 2048  # at least, around a smooth curve that cubics are to stand for
RAYS, THIN = 96, 0.1  # across a piece, and the share of them that may be shorter than its thickness
SAME = 1e-13  # two parameters that differ by no more are one
CUSP = np.radians(1)
_THIRDS = np.linalg.inv(np.vander(np.arange(4) / 3))


class Arc(NamedTuple):
    """A face, as one of a piece's curves runs along it: from `start` to `end`, or from `first` to `last`.

    The former are parameters of the face's curve, and the latter of the piece's.
    """

    face: int
    is_left: bool  # whether the piece is on the face's left
    start: float
    end: float
    first: float = 0.0
    last: float = 2 * np.pi

    def mapped(self, s: Array) -> Array:
        return self.first + (s - self.start) * ((self.last - self.first) / (self.end - self.start))


def marks_within(marks: Array, start: float, end: float) -> Array:
    """Return those of a curve's parameters in [0, 2π), in any turn, that lie between two; in that order."""
    low, high = sorted((start, end))
    every = np.concatenate([marks + 2 * np.pi * turn for turn in range(3)])
    return every[(every > low + SAME) & (every < high - SAME)][:: 1 if start < end else -1]


@dataclass(frozen=True, eq=False)
class Piece:
    solid: int
    domain: Domain  # which has the piece where a flow has its fluid
    loops: Sequence[Sequence[Arc]]  # of each of its curves

    @property
    def arcs(self) -> list[Arc]:
        return [arc for loop in self.loops for arc in loop]

    @property
    def outline(self) -> Array:
        return self.domain.curves[0].polygon

    @property
    def polygon(self) -> shapely.Polygon:
        outer, *holes = (as_pairs(curve.polygon) for curve in self.domain.curves)
        return shapely.Polygon(outer, holes)

    @cached_property
    def rays(self) -> tuple[Array, Array]:
        """Points all round it, and the way straight across it from each."""
        curves, points, normals = self.domain.curves, [], []
        for curve, side in zip(curves, self.domain.sides):
            count = RAYS * curve.length / sum(one.length for one in curves)
            s = 2 * np.pi * (np.arange(int(count) + 1) + 0.37) / (int(count) + 1)
            points.append(curve(s))
            normals.append(1j * side * curve(s, 1) / np.abs(curve(s, 1)))
        starts = np.concatenate([curve.polygon[curve.thinned(256)] for curve in curves])
        ends = np.concatenate([np.roll(curve.polygon[curve.thinned(256)], -1) for curve in curves])
        sides = np.repeat(self.domain.sides, [len(curve.thinned(256)) for curve in curves])
        at, ways = np.concatenate(points)[:, None], np.concatenate(normals)[:, None]
        with np.errstate(all="ignore"):
            across = cross(ways, ends - starts)
            lengths, shares = cross(starts - at, ends - starts) / across, cross(starts - at, ways) / across
        hits = (sides * across > 0) & (lengths > 0) & (shares >= 0) & (shares <= 1)
        return at[:, 0], ways[:, 0] * np.where(hits, lengths, extent(self.outline)).min(axis=1)

    @property
    def thickness(self) -> float:
        """That of its thin parts."""
        return float(np.quantile(np.abs(self.rays[1]), THIN))


class _Chains:
    """One solid's faces, each run with the solid on its left."""

    def __init__(self, curves: Sequence[Curve], faces: Sequence[Face], arcs: Sequence[Arc]) -> None:
        self._curves, self._faces, self._arcs = curves, faces, arcs

    def _at(self, arc: Arc, s: Array | float, derivative: int = 0) -> Array:
        face = self._faces[arc.face]
        values = self._curves[face.curve](np.asarray(s), derivative)
        return values if derivative else values - (face.left if arc.is_left else face.right).shift

    def _way(self, arc: Arc, share: float) -> complex:
        return complex(self._at(arc, arc.start + share * (arc.end - arc.start), 1) * (arc.end - arc.start))

    def loops(self, fail: "Failure") -> Iterator[list[Arc]]:
        """Where several faces meet, a loop takes the sharpest turn to the left."""
        arcs = self._arcs
        starts, ends = np.array([self._at(arc, np.array([arc.start, arc.end])) for arc in arcs]).T
        reach = 20 * FLUSH * max(extent(self._curves[self._faces[arc.face].curve].polygon) for arc in arcs)
        left = set(range(len(arcs)))
        while left:
            loop = [min(left)]
            while True:
                left.remove(last := loop[-1])
                gaps = {k: abs(starts[k] - ends[last]) for k in sorted({*left, loop[0]})}
                if (least := min(gaps.values())) > reach:
                    raise fail("its faces do not meet", ends[last])
                arriving = self._way(arcs[last], 1 - 1e-9)
                turns = {
                    k: np.angle(self._way(arcs[k], 1e-9) / arriving)
                    for k, gap in gaps.items()
                    if gap <= least + 1e-3 * reach
                }
                following = max(turns, key=turns.__getitem__)
                if abs(turns[following]) > np.pi - CUSP:
                    raise fail("it comes to a cusp", ends[last])
                if following == loop[0]:
                    break
                loop.append(following)
            yield [arcs[k] for k in loop]

    def curve(self, loop: Sequence[Arc]) -> tuple[Curve, list[Arc], bool]:
        """Return a loop as a counter-clockwise curve, its arcs in that order, and whether it is a hole."""
        face = self._faces[loop[0].face]
        if face.is_closed and not self._curves[face.curve].stride:
            shift = (face.left if loop[0].is_left else face.right).shift
            arcs = [loop[0]._replace(start=0.0, end=2 * np.pi)]
            return self._curves[face.curve].placed(-shift, 0), arcs, not loop[0].is_left
        is_hole = area(np.concatenate([self._at(arc, self._knots(arc)[0][:-1]) for arc in loop])) < 0
        arcs = [arc._replace(start=arc.end, end=arc.start) for arc in loop[::-1]] if is_hole else list(loop)
        lengths = [
            abs(arc.end - arc.start) * self._curves[self._faces[arc.face].curve].length for arc in arcs
        ]
        joints = np.append(2 * np.pi * np.cumsum([0, *lengths[:-1]]) / sum(lengths), 2 * np.pi).tolist()
        arcs = [arc._replace(first=first, last=last) for arc, first, last in zip(arcs, joints, joints[1:])]
        # Two faces may miss each other by rounding. The earlier curve, which may be a wall, keeps its end.
        points = [
            self._at(
                *min((before, before.end), (arc, arc.start), key=lambda end: self._faces[end[0].face].curve)
            )
            for before, arc in zip([arcs[-1], *arcs], arcs)
        ]
        knots, cubics, is_break = zip(*map(self._cubics, arcs, points, [*points[1:], points[0]]))
        whole = PiecewiseCurve(
            np.append(np.concatenate(knots), 2 * np.pi), np.hstack(cubics), np.concatenate(is_break)
        )
        return whole, arcs, is_hole

    def _knots(self, arc: Arc) -> tuple[Array, Array]:
        """Return parameters of the face's curve, between which it is a cubic; and which are breaks."""
        curve = self._curves[self._faces[arc.face].curve]
        count = max(KNOTS, 4 * curve.terms)
        marks = (
            curve.knots[:-1] if isinstance(curve, PiecewiseCurve) else 2 * np.pi * np.arange(count) / count
        )
        inner = marks_within(marks, arc.start, arc.end)
        is_break = np.isin(inner, marks_within(curve.breaks, arc.start, arc.end))
        is_kept = is_break | (np.minimum(np.abs(inner - arc.start), np.abs(inner - arc.end)) > 1e-6)
        return np.r_[arc.start, inner[is_kept], arc.end], np.r_[True, is_break[is_kept]]

    def _cubics(self, arc: Arc, first: Array, last: Array) -> tuple[Array, Array, Array]:
        """Return an arc's part of a `PiecewiseCurve`, which runs between these two points."""
        s, is_break = self._knots(arc)
        places = s[:-1] + np.diff(s) * (np.arange(4) / 3)[:, None]
        points, shares = self._at(arc, places), (places - arc.start) / (arc.end - arc.start)
        points += (first - points[0, 0]) * (1 - shares) + (last - points[-1, -1]) * shares
        knots = np.append(arc.mapped(s[:-1]), arc.last)
        cubics = _THIRDS @ (points - points[0]) / np.diff(knots) ** np.arange(3.0, -1, -1)[:, None]
        cubics[3] = points[0]
        return knots[:-1], cubics, is_break


class Failure(NamedTuple):
    """It makes the error for a solid whose shape cannot be used."""

    key: str
    domain: Domain

    def __call__(self, what: str, point: complex) -> CaseError:
        return CaseError(
            f"{self.key}: {what} near {self.domain.place(point)}. Let its outline cross the others at an "
            "angle there, or run exactly along them."
        )


def pieces_of(
    solid: int, curves: Sequence[Curve], faces: Sequence[Face], numbers: Sequence[int], fail: Failure
) -> list[Piece]:
    """Return a solid's pieces, given the numbers of the faces that it has on either side."""
    arcs = [Arc(k, True, faces[k].start, faces[k].end) for k in numbers if faces[k].left.owner == solid]
    arcs += [Arc(k, False, faces[k].end, faces[k].start) for k in numbers if faces[k].right.owner == solid]
    chains = _Chains(curves, faces, arcs)
    loops = [chains.curve(loop) for loop in chains.loops(fail)]
    outers = sorted((loop for loop in loops if not loop[2]), key=lambda loop: float(f"{loop[0].area:.6g}"))
    groups = [[outer] for outer in outers]
    for hole in (loop for loop in loops if loop[2]):
        spot = hole[0](np.array([0.37]))
        holders = (group for group in groups if Domain(group[0][0], []).roughly_contains(spot)[0])
        if not (group := next(holders, None)):
            raise fail("it has no outer face", spot[0])
        group.append(hole)
    pieces = []
    for (outer, *holes), by_curve, _ in (zip(*group) for group in groups[::-1]):
        pieces.append(
            piece := Piece(
                solid, Domain(outer, holes, fail.domain.origin, measure=fail.domain.measure), by_curve
            )
        )
        if len(piece.arcs) > 1 and not piece.polygon.is_valid:
            raise fail("it touches itself", piece.outline[0])
    return pieces
