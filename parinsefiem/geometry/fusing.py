"""Overlapping shapes as one outline: bodies fused into one, or bumps taken out of an enclosure."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import coo_array, csgraph

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError

from .curves import Curve
from .outline import Outline, Path, extent
from .panels import tree_of

SAMPLES = 4096  # around a shape: its polygon is then within 3e-7 of its size from it
TOUCH = 1e-4  # of the smaller shape's size: a narrower gap is a contact
BRIDGE = 0.02  # the same, for the radius of the disc that fills a contact
POCKET = 0.01  # of the fluid: no more may be shut off from the rest


def outline_of(shape: Curve | Path) -> Outline:
    """Return points so close that a spline through any run of them is the shape."""
    if isinstance(shape, Curve) and len(shape.breaks):
        s = np.union1d(shape.breaks, shape.samples(SAMPLES)[0])
        s = s[np.isin(s, shape.breaks) | (np.abs(shape(s, 2)) > 0)]
        return Outline(shape(s), np.isin(s, shape.breaks))
    if isinstance(shape, Curve):
        count = int(np.clip(len(shape.parameters), SAMPLES, 8 * SAMPLES))
        return Outline(shape(2 * np.pi * np.arange(count) / count), np.zeros(count, bool))
    breaks = np.isin(np.arange(len(shape.points)), shape.breaks)
    straight = breaks & np.roll(breaks, -1)
    counts = np.where(straight, 1, np.ceil(SAMPLES * np.diff(shape.arcs) / shape.length)).astype(int)
    pieces = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(shape.arcs, shape.arcs[1:], counts)]
    flags = [(np.arange(n) == 0) & flag for n, flag in zip(counts, breaks)]
    return Outline(shape(np.concatenate(pieces)), np.concatenate(flags))


def _bridges(regions: Array, sizes: Array, pairs: Array, encloses: bool, lattice: float) -> list[Outline]:
    """Return a small disc wherever two shapes touch, or overlap by less than that disc is wide.

    The fluid in such a crevice is at rest, and no curve could follow it to its end. Sides that are flush,
    to the `lattice`, leave no crevice.
    """
    bridges = []
    circle = np.exp(2j * np.pi * np.arange(SAMPLES // 8) / (SAMPLES // 8))
    for i, j in pairs.T.tolist():
        radius = BRIDGE * min(sizes[i], sizes[j])
        rings = regions[i].exterior, regions[j].exterior
        shared = regions[j] - regions[0] if encloses and i == 0 else regions[i] & regions[j]
        shared = shapely.shortest_line(*rings) if shared.is_empty else shared
        contact = shapely.get_coordinates(shared) @ [1, 1j]
        if (
            extent(contact) >= 2 * radius
            or shapely.intersection(*rings, grid_size=lattice).length >= 2 * radius
        ):
            continue
        if _is_glancing(rings, contact.mean(), 2 * radius):
            bridges.append(Outline(contact.mean() + radius * circle, np.zeros(len(circle), bool)))
    return bridges


def _is_glancing(rings: Sequence[shapely.LinearRing], point: complex, radius: float) -> bool:
    """Return whether two outlines stay close on a circle around their contact, or do not cross at all."""
    circle = shapely.Point(point.real, point.imag).buffer(radius).exterior
    return not rings[0].crosses(rings[1]) or (rings[0] & circle).distance(rings[1] & circle) < radius / 4


def _union(regions: Array, lattice: float) -> shapely.MultiPolygon:
    """Return the union.

    It is taken cluster by cluster, since a union on a lattice is slow on many that lie apart.
    """
    first, second = shapely.STRtree(regions).query(regions, "dwithin", 4 * lattice)
    count, clusters = csgraph.connected_components(coo_array((np.ones(len(first)), (first, second))))
    members = (regions[clusters == cluster] for cluster in range(count))
    unions = [
        shapely.union_all(member, grid_size=lattice) if len(member) > 1 else member[0] for member in members
    ]
    return shapely.multipolygons(shapely.get_parts(unions))


def fused(outlines: Sequence[Outline], prefixes: Sequence[str], encloses: bool) -> tuple[Outline, list[str]]:
    """Return the outline, and warnings.

    The first is the one that the others are merged with; `encloses` if the fluid is inside it.
    """
    sizes = np.array([extent(outline.points) for outline in outlines])
    regions = np.array([shapely.Polygon(as_pairs(outline.points)) for outline in outlines])
    for k in np.flatnonzero(~shapely.is_valid(regions)).tolist():
        raise CaseError(f"{prefixes[k]}: the curve crosses itself")
    rings = shapely.get_exterior_ring(regions)
    pairs = shapely.STRtree(rings).query(rings, "dwithin", TOUCH * sizes)
    pairs = np.sort(pairs[:, (sizes[pairs[0]] <= sizes[pairs[1]]) & (pairs[0] != pairs[1])], axis=0)
    for k in sorted(set(range(1, len(outlines))) - set(pairs.ravel().tolist())):
        raise CaseError(
            f"{prefixes[k]}.merge_with: it does not cross the boundary that it is to be merged with"
        )
    # Snapping to a fine lattice fuses sides that are flush but for rounding.
    lattice = 2.0 ** np.floor(np.log2(1e-11 * sizes.max()))
    bridges = _bridges(regions, sizes, np.unique(pairs, axis=1), encloses, lattice)
    outlines = [*outlines, *bridges]
    regions = np.array([*regions, *(shapely.Polygon(as_pairs(bridge.points)) for bridge in bridges)])
    added = _union(regions[1:], lattice)
    whole = (shapely.difference if encloses else shapely.union)(regions[0], added, grid_size=lattice)
    parts = sorted(shapely.get_parts(whole), key=lambda part: -part.area)
    pockets = parts[1:] if encloses else [shapely.Polygon(ring) for part in parts for ring in part.interiors]
    if whole.is_empty or (encloses and sum(pocket.area for pocket in pockets) > POCKET * whole.area):
        raise CaseError(f"{prefixes[1]}.merge_with: what is merged with {prefixes[0]} cuts the fluid in two")
    if parts[0].interiors if encloses else parts[1:]:
        raise CaseError(
            f"{prefixes[1]}.merge_with: some of what is merged with {prefixes[0]} does not reach it"
        )
    notes = []
    if pockets:
        notes.append(
            f"{prefixes[0]} and what is merged with it shut in {len(pockets)} pocket(s) of fluid, of area "
            f"{sum(pocket.area for pocket in pockets):.3g} in all. They count as solid."
        )
    whole = parts[0]
    points = shapely.get_coordinates(whole.exterior)[:-1] @ [1, 1j]
    known, flags = (np.concatenate([getattr(o, name) for o in outlines]) for name in ("points", "breaks"))
    distances, nearest = tree_of(known).query(as_pairs(points))
    spots = shapely.points(as_pairs(points))
    touched = shapely.STRtree(spots).query(shapely.get_exterior_ring(regions), "dwithin", 4 * lattice)[1]
    shared = np.bincount(touched, minlength=len(spots)) > 1
    breaks = flags[nearest] | (distances > 4 * lattice) | shared
    # A point just beside a junction would make the spline wiggle.
    after = np.abs(np.roll(points, -1) - points)
    before = np.roll(after, 1)
    crowded = ~breaks & (
        (np.roll(breaks, 1) & (before < after / 2)) | (np.roll(breaks, -1) & (after < before / 2))
    )
    return Outline.through(points[~crowded], prefixes[0], breaks[~crowded]), notes
