"""Outlines that are turned about the axis y = 0. Only what lies above it counts."""

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError

from .outline import SLIGHT, Outline, extent
from .panels import tree_of

ON_AXIS = 1e-9  # of an outline's size: a point that is no further from the axis is on it
SYMMETRIC = 2e-6  # of its size: an outline that is so near its image is that image


def _snapped(points: Array) -> Array:
    return np.where(np.abs(points.imag) <= ON_AXIS * extent(points), points.real, points)


def is_below(points: Array) -> bool:
    """Return whether nothing of an outline counts."""
    return bool(_snapped(points).imag.max() <= 0)


def is_clear(points: Array) -> bool:
    """Return whether an outline lies above the axis, and does not touch it."""
    return bool(_snapped(points).imag.min() > 0)


def is_symmetric(points: Array) -> bool:
    tree = shapely.STRtree(shapely.linestrings(np.stack([as_pairs(points), as_pairs(np.roll(points, 1))], 1)))
    images = shapely.points(as_pairs(points.conj()))
    return bool(tree.query_nearest(images, return_distance=True)[1].max() < SYMMETRIC * extent(points))


def upper_half(outline: Outline, prefix: str) -> Outline:
    """Return the part of an outline that counts, closed along the axis."""
    points = _snapped(outline.points)
    if points.imag.min() >= 0:
        return Outline(points, outline.breaks)
    if not (whole := shapely.Polygon(as_pairs(points))).is_valid:
        raise CaseError(f"{prefix}: the curve crosses itself")
    reach = 2 * np.abs(points).max()
    parts = [part for part in shapely.get_parts(whole & shapely.box(-reach, 0, reach, reach)) if part.area]
    if len(parts) > 1:
        raise CaseError(
            f"{prefix}: the axis cuts it into {len(parts)} pieces above y = 0. Draw each by itself."
        )
    kept = _snapped(shapely.get_coordinates(parts[0].exterior)[:-1] @ [1, 1j])
    assert outline.breaks is not None
    breaks = outline.breaks[tree_of(points).query(as_pairs(kept))[1]] | (kept.imag == 0)
    # A point just beside the axis would make the spline wiggle.
    after = np.abs(np.roll(kept, -1) - kept)
    before, on_axis = np.roll(after, 1), kept.imag == 0
    crowded = (np.roll(on_axis, 1) & (before < after / 2)) | (np.roll(on_axis, -1) & (after < before / 2))
    return Outline.through(kept[breaks | ~crowded], prefix, breaks[breaks | ~crowded])


def with_image(half: Outline, prefix: str) -> Outline:
    """Return the outline of an `upper_half` that has a side on the axis, joined to its image."""
    assert half.breaks is not None
    points = _snapped(half.points)
    on_axis = points.imag <= 0
    leaves = np.flatnonzero(on_axis & ~np.roll(on_axis, -1))
    if len(leaves) > 1:
        raise CaseError(
            f"{prefix}: it meets the axis in {len(leaves)} places, so turned about that it would shut "
            "something in. Draw what lies on the axis between them as a boundary of its own."
        )
    if on_axis.sum() < 2:
        raise CaseError(
            f"{prefix}: it touches the axis at one point, x = {points[on_axis][0].real:.6g}. "
            "Let it cross the axis, or keep it clear."
        )
    order = np.roll(np.arange(len(points)), -leaves[0])[: (~on_axis).sum() + 2]
    arc, breaks = points[order], half.breaks[order]
    arc[[0, -1]] = arc[[0, -1]].real
    # A side that meets the axis squarely goes on into its image.
    tilts = np.abs(np.angle(-1j * (arc[[1, -2]] - arc[[0, -1]]), deg=True))
    is_straight = breaks[[1, -2]]
    breaks[[0, -1]] = is_straight | (2 * tilts > SLIGHT)
    is_kept = np.ones(len(arc), bool)
    is_kept[[0, -1]] = ~is_straight | (tilts > ON_AXIS)
    inner = slice(-2, 0, -1)
    return Outline.through(
        np.append(arc[is_kept], arc[inner].conj()), prefix, np.append(breaks[is_kept], breaks[inner])
    )
