"""Checks that curves bound one region: none crosses or touches another, and one encloses the rest."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, cross
from ..errors import CaseError
from .curves import Curve
from .domain import place
from .panels import as_pairs, tree_of

SMALLEST_GAP = 1e-6  # relative to the larger curve's length over 2π


def encloses(polygon: Array, points: Array) -> Array:
    """Whether a closed polygon is around each point, by counting crossings of a ray."""
    a, b = polygon, np.roll(polygon, -1)
    inside = np.zeros(len(points), bool)
    for k, point in enumerate(points):
        spans = (a.imag <= point.imag) != (b.imag <= point.imag)
        inside[k] = np.sum((cross(b[spans] - a[spans], point - a[spans]) > 0) == (b.imag > a.imag)[spans]) % 2
    return inside


def _dense(curve: Curve) -> Array:
    return curve(curve.equal_arcs(int(np.clip(len(curve.parameters), 4096, 2**15)))[:-1])


def _sides(tree: cKDTree) -> tuple[Array, Array]:
    corners = tree.data.view(complex).ravel()
    return corners, np.roll(corners, -1) - corners


def _crossing(first: cKDTree, second: cKDTree | None = None) -> complex | None:
    """A point at which a closed polygon, given as the tree of its corners, crosses another, or itself."""
    (own, steps), (other, other_steps) = _sides(first), _sides(second or first)
    reach = np.abs(steps).max() + np.abs(other_steps).max()
    if second is None:
        i, j = first.query_pairs(reach, output_type="ndarray").T
        apart = (j - i + 1) % len(own) > 2
        i, j = i[apart], j[apart]
    else:
        pairs = first.sparse_distance_matrix(second, reach, output_type="ndarray")
        i, j = pairs["i"], pairs["j"]
    a, da, b, db = own[i], steps[i], other[j], other_steps[j]
    crossed = (cross(da, b - a) * cross(da, b + db - a) <= 0) & (
        cross(db, a - b) * cross(db, a + da - b) <= 0
    )
    crossed &= np.abs(cross(da, db)) > 1e-9 * np.abs(da * db)
    return complex(a[crossed][0]) if crossed.any() else None


def _closest(curve: Curve, other: Curve, guess: complex) -> tuple[complex, float]:
    """Where a curve comes closest to another, near a guess, and the distance."""
    s = curve.parameters[np.abs(curve.polygon - guess).argmin()]
    span = 4 * curve.parameters[1]
    for _ in range(4):
        trial = s + span * np.linspace(-1, 1, 9)
        distances = np.abs(other.nearest(curve(trial))[1])
        s, span = trial[distances.argmin()], span / 4
    return complex(curve(np.array([s]))[0]), float(distances.min())


def outer_index(
    curves: Sequence[Curve], names: Sequence[str], origin: complex, enclosed: bool = True
) -> int | None:
    """The index of the curve that encloses the others, if one should, once all are found sound."""
    polygons = [_dense(curve) for curve in curves]
    trees = [tree_of(polygon) for polygon in polygons]
    for curve, tree, name in zip(curves, trees, names):
        if (at := _crossing(tree)) is not None:
            raise CaseError(f"boundary.{name}: the curve crosses itself near {place(at + origin)}")
        slopes = curve.slopes
        turns = np.angle(np.roll(slopes, -1) * np.conj(slopes))
        if np.abs(slopes).min() < 1e-9 * np.abs(slopes).max() or np.abs(turns).max() > 3.1:
            raise CaseError(
                f"boundary.{name}: the curve has a cusp near "
                f"{place(curve.polygon[abs(slopes).argmin()] + origin)}"
            )
        if abs(turns.sum() - 2 * np.pi) > 1:
            raise CaseError(f"boundary.{name}: the curve crosses itself, or runs round more than once")

    outer = int(np.argmax([curve.area for curve in curves])) if enclosed else None
    low, high = (np.array([f(as_pairs(polygon), axis=0) for polygon in polygons]) for f in (np.min, np.max))
    slack = 1e-4 * (high - low).max(axis=1, keepdims=True)
    for i in range(len(curves)):
        overlapping = np.all((low - slack <= high[i]) & (high + slack >= low[i]), axis=1)
        for j in np.flatnonzero(overlapping[:i]).tolist():
            small, large = sorted((i, j), key=lambda k: curves[k].area)
            both = f"boundary.{names[small]} and boundary.{names[large]}"
            if (at := _crossing(trees[small], trees[large])) is not None:
                raise CaseError(
                    f"{both} cross near {place(at + origin)}; to fuse them, give the first "
                    f'merge_with = "{names[large]}"'
                )
            scale = curves[large].length / (2 * np.pi)
            gaps = trees[large].query(trees[small].data, distance_upper_bound=2e-3 * scale)[0]
            if np.isfinite(gaps.min()):
                at, gap = _closest(curves[small], curves[large], polygons[small][gaps.argmin()])
                if gap < SMALLEST_GAP * scale:
                    raise CaseError(
                        f"{both} touch near {place(at + origin)}; leave a gap of {SMALLEST_GAP * scale:.1g} "
                        f"or more"
                    )
            if large != outer and encloses(polygons[large], polygons[small][:1])[0]:
                raise CaseError(
                    f"boundary.{names[small]} lies inside the body boundary.{names[large]}"
                    + "; with flow.stream, every boundary is a body" * (not enclosed)
                )
    if outer is None:
        return None
    for k, inside in enumerate(encloses(polygons[outer], np.array([polygon[0] for polygon in polygons]))):
        if k != outer and not inside:
            raise CaseError(
                f"boundary.{names[k]} lies outside boundary.{names[outer]}; "
                "one boundary must enclose all the others, unless there is a flow.stream"
            )
    return outer
