"""Overlapping shapes as one outline: bodies fused into one, or bumps taken out of an enclosure."""

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import as_pairs
from ..errors import CaseError
from .curves import Curve
from .outline import Outline, Path, extent
from .panels import tree_of

SAMPLES = 4096  # around a shape: its polygon is then within 3e-7 of its size from it


def outline_of(shape: Curve | Path) -> Outline:
    """Points so close that a spline through any run of them is the shape."""
    if isinstance(shape, Curve):
        count = int(np.clip(len(shape.parameters), SAMPLES, 8 * SAMPLES))
        return Outline(shape(2 * np.pi * np.arange(count) / count), np.zeros(count, bool))
    breaks = np.isin(np.arange(len(shape.points)), shape.breaks)
    straight = breaks & np.roll(breaks, -1)
    counts = np.where(straight, 1, np.ceil(SAMPLES * np.diff(shape.arcs) / shape.length)).astype(int)
    pieces = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(shape.arcs, shape.arcs[1:], counts)]
    flags = [(np.arange(n) == 0) & flag for n, flag in zip(counts, breaks)]
    return Outline(shape(np.concatenate(pieces)), np.concatenate(flags))


def fused(outlines: Sequence[Outline], prefixes: Sequence[str], encloses: bool) -> Outline:
    """The first is the one that the others are merged with; `encloses` if the fluid is inside it."""
    size = max(extent(outline.points) for outline in outlines)
    regions = [shapely.Polygon(as_pairs(outline.points)) for outline in outlines]
    for region, prefix in zip(regions, prefixes):
        if not region.is_valid:
            raise CaseError(f"{prefix}: the curve crosses itself")
    # Snapping to a fine lattice fuses sides that are flush but for rounding.
    lattice = 2.0 ** np.floor(np.log2(1e-11 * size))
    added = shapely.union_all(regions[1:], grid_size=lattice)
    whole = (shapely.difference if encloses else shapely.union)(regions[0], added, grid_size=lattice)
    for k, prefix in enumerate(prefixes[1:], 1):
        others = shapely.union_all([r.exterior for j, r in enumerate(regions) if j != k])
        if regions[k].exterior.distance(others) > 4 * lattice:
            raise CaseError(
                f"{prefix}.merge_with: it does not cross the boundary that it is to be merged with"
            )
    if whole.geom_type != "Polygon" or whole.is_empty or whole.interiors:
        cause = "cuts the fluid in two, or only touches" if encloses else "shuts fluid in, or only touches"
        raise CaseError(f"{prefixes[1]}.merge_with: what is merged with {prefixes[0]} {cause}")
    points = shapely.get_coordinates(whole.exterior)[:-1] @ [1, 1j]
    known, flags = (np.concatenate([getattr(o, name) for o in outlines]) for name in ("points", "breaks"))
    distances, nearest = tree_of(known).query(as_pairs(points))
    spots = shapely.points(as_pairs(points))
    shared = sum(shapely.dwithin(_prepared(region.exterior), spots, 4 * lattice) for region in regions) > 1
    breaks = flags[nearest] | (distances > 4 * lattice) | shared
    # A point just beside a junction would make the spline wiggle.
    after = np.abs(np.roll(points, -1) - points)
    before = np.roll(after, 1)
    crowded = ~breaks & (
        (np.roll(breaks, 1) & (before < after / 2)) | (np.roll(breaks, -1) & (after < before / 2))
    )
    return Outline.through(points[~crowded], prefixes[0], breaks[~crowded])


def _prepared(ring: shapely.LinearRing) -> shapely.LinearRing:
    shapely.prepare(ring)
    return ring
