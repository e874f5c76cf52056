"""From an outline to its curve: the corners found, and kept sharp unless a rounding is given."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from parinsefiem.base.arrays import Array, as_pairs

from .corners import find_breaks, pixel_size, without_stairs
from .curves import Curve
from .outline import SLIGHT, Outline, Path, extent
from .piecewise_curves import PiecewiseCurve
from .smoothing import rounded_evenly

# Of the lengths near a corner. A condition such as y > 0.499 is meant to end at the corner, if it is so near.
REACH = 5e-3
DETOUR = 2.5  # a point is across a gap or a thickness if it is this many times farther along the path


class Corners(NamedTuple):
    """The corners of a curve, each with a stretch of its two sides: its reach."""

    points: Array
    ends: Array  # of the reach, before each corner and after it: (2, corners)
    tangents: Array  # there, counter-clockwise

    @classmethod
    def of_rows(cls, rows: Array) -> "Corners":
        """Read them from an array (5, corners), which `np.vstack` makes of them."""
        return cls(rows[0], rows[1:3], rows[3:])

    @property
    def reach(self) -> Array:
        return np.abs(self.ends - self.points).min(axis=0)

    def moved(self, turn: complex, shift: complex) -> "Corners":
        return Corners(turn * self.points + shift, turn * self.ends + shift, turn * self.tangents)

    def reflected(self) -> "Corners":
        """Return those of a closed curve's mirror image in the line y = 0."""
        back = slice(None, None, -1)
        return Corners(
            self.points[back].conj(), self.ends[back, back].conj(), -self.tangents[back, back].conj()
        )

    def repeated(self, shift: complex) -> "Corners":
        """Return them, and then their images so far on."""
        return Corners.of_rows(np.hstack([np.vstack(self), np.vstack(self.moved(1, shift))]))


NO_CORNERS = Corners.of_rows(np.empty((5, 0), complex))


@dataclass(frozen=True)
class Tracing:
    """An outline's curve. If release 1.2.0 or an earlier one stored it, each corner is a small fillet."""

    curve: Curve
    corners: Corners
    moved: float  # the distance between the curve and the outline's polygon


def path_of(outline: Outline, join: str, trace: bool) -> tuple[Path, float]:
    """Return the piecewise smooth curve that is meant, and the size of any pixels that it was traced from."""
    points = outline.points
    if join != "lines" and trace and (pixel := pixel_size(points)):
        smooth = without_stairs(points, pixel)
        return Path(smooth, np.zeros(len(smooth), bool)), pixel
    drawn = outline.breaks is not None and join == "auto"
    return Path(points, outline.breaks if drawn else find_breaks(points, join)), 0.0  # type: ignore[arg-type]


def traced(path: Path, polygon: Array, rounding: float | None, gaps: Array) -> Tracing:
    """`gaps` are from each break of the path to the other boundaries."""
    if rounding:
        rounded = rounded_evenly(path, rounding)
        return Tracing(rounded, NO_CORNERS, distance_between(rounded, polygon))
    curve = PiecewiseCurve.of(path)
    is_polygon = len(path.breaks) == len(path.points)
    return Tracing(curve, corners_of(path, gaps), 0.0 if is_polygon else distance_between(curve, polygon))


def corners_of(path: Path, gaps: Array) -> Corners:
    sharp = np.abs(path.turns) > SLIGHT
    places = path.arcs[path.breaks][sharp]
    after = np.diff(places, append=places[:1] + path.length)
    lengths = np.minimum.reduce([after, np.roll(after, 1), gaps[sharp], _widths(path, places)])
    ends = places + np.array([[-REACH], [REACH]]) * lengths
    return Corners(path.points[path.breaks][sharp], path(ends), path.tangents(ends))


def _widths(path: Path, places: Array) -> Array:
    """Return the distance from these places to the nearest other part of the path, but for their own sides.

    Those are never so much farther along the path than they are away.
    """
    s = np.linspace(0, path.length, 8192, endpoint=False)
    points, size = path(s), extent(path.points)
    widths = np.empty(len(places))
    for k, (place, point) in enumerate(zip(places, path(places))):
        distances = np.abs(points - point)
        along = np.minimum(np.abs(s - place), path.length - np.abs(s - place))
        widths[k] = distances[along > DETOUR * distances].min(initial=size)
    return widths


def distance_between(curve: Curve, polygon: Array) -> float:
    """Return the farthest that a point of either is from the other."""
    fine = curve.polygon
    path = Path(polygon, np.ones(len(polygon), bool))
    along = np.append(polygon, path(np.linspace(0, path.length, 4096)))

    def farthest(points: Array, ring: Array) -> float:
        sides = shapely.linestrings(np.stack([as_pairs(ring), as_pairs(np.roll(ring, -1))], 1))
        # The sides at the nearest corner give a bound, and only the points with the largest need a search.
        corner = cKDTree(as_pairs(ring)).query(as_pairs(points))[1]
        spots = shapely.points(as_pairs(points))
        tree = shapely.STRtree(sides)
        most = 0.0
        bounds = np.minimum(*(shapely.distance(spots, sides[corner - k]) for k in (0, 1)))
        for some in np.array_split(np.argsort(-bounds), len(points) // 128 + 1):
            if bounds[some[0]] > most:
                most = max(most, float(tree.query_nearest(spots[some], return_distance=True)[1].max()))
        return most

    return max(farthest(fine[:: len(fine) // 8192 + 1], polygon), farthest(along, fine))
