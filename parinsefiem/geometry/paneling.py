"""The choice of the panels: by a curve's bends, its corners, the gaps beside it, and the data on it."""

from collections.abc import Callable, Sequence

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import CaseError

from .cell import Nearby
from .corner_panels import CornerPanels, follows_grading, graded, too_near_corners, ungraded
from .curves import Curve
from .domain import Domain
from .panels import ORDER, Boundary, tails

MOST_HALVINGS = 40  # enough for the smallest rounding on the longest panel
# A curve may get so many times the panels that it began with, one for each term of its series, and so many
# more.
MOST_GROWTH, MOST_FOR_GAPS = 16, 2000
GRADING = 3  # the most that a panel may be longer than its neighbour: the density varies on the shorter scale
MOST_TURN = 1.6  # radians along a panel: just over a quarter of a circle
HIDDEN_TURN = 0.01  # radians that a curve may turn beyond what a panel's nodes see
HIDDEN_KINK = 50  # times the tolerance: the turn between two facets that a panel may span
MOST_STRETCH = 5  # of the parameter along a panel; beyond it, a target can have two preimages near the panel
MOST_TAIL = 0.01  # of the normals along a panel; beyond it too


def discretize(
    domain: Domain,
    longest: Array | float,
    tolerance: float,
    counts: Sequence[int | None] | None = None,
    rough: Callable[[Boundary], Array] | None = None,
    cuts: Sequence[Array] | None = None,
    fewest: int = 4,
    at_corners: Callable[[Boundary], CornerPanels] = ungraded,
) -> Boundary:
    """Return panels of equal arclength where a count is given, and fitted to curvature and gaps elsewhere.

    A fitted panel is no longer than `longest`, follows the curve, is short beside a facing boundary, is not
    much longer than its neighbours, and is not among those that `rough` marks. Each curve has an edge at each
    of its `cuts`, and starts from no fewer than `fewest` panels. They are then graded towards the corners,
    as `at_corners` asks.
    """
    counts = counts or [None] * len(domain.curves)
    edges = [
        curve.first_edges(count or max(fewest, int(np.ceil(curve.length / most))))
        for curve, count, most in zip(domain.curves, counts, np.broadcast_to(longest, len(counts)))
    ]
    edges = [_cut(*of_curve) for of_curve in zip(domain.curves, edges, cuts)] if cuts else edges

    def coarse(boundary: Boundary) -> Array:
        too_long = _unresolved(boundary, tolerance) | _too_close(boundary, tolerance)
        too_long |= too_near_corners(boundary, tolerance)
        return too_long | rough(boundary) if rough else too_long

    boundary = refined(Boundary(domain, edges), counts, coarse)
    if not boundary.at_corner.any():
        return boundary
    asked = at_corners(boundary)
    lengths = np.where(_fitted(boundary, counts), asked.lengths, np.inf)
    return graded(boundary, asked._replace(lengths=lengths), tolerance)


def _fitted(boundary: Boundary, counts: Sequence[int | None]) -> Array:
    return np.repeat([not count for count in counts], np.diff(boundary.first))


def _cut(curve: Curve, edges: Array, cuts: Array) -> Array:
    """Return the edges with these parameters among them, and without those that would leave a sliver."""
    cuts = np.sort(cuts % (2 * np.pi))
    cuts = cuts[(np.diff(cuts, prepend=0) > 1e-7) & (cuts < 2 * np.pi - 1e-7)]
    for k, on_break in zip(*np.nonzero(np.abs(cuts[:, None] - curve.breaks) < 1e-7)):
        cuts[k] = curve.breaks[on_break]
    clear = np.isin(edges[1:-1], curve.breaks) | (
        np.abs(edges[1:-1, None] - cuts).min(axis=1, initial=np.inf)
        > np.minimum(np.diff(edges)[1:], np.diff(edges)[:-1]) / 3
    )
    return np.unique(np.concatenate([edges[[0, -1]], edges[1:-1][clear], cuts]))


def refined(
    boundary: Boundary, counts: Sequence[int | None], coarse: Callable[[Boundary], Array] | None = None
) -> Boundary:
    """Halve the coarse panels, and those much longer than a neighbour, until there are none."""
    fitted = _fitted(boundary, counts)
    terms = np.array([curve.terms for curve in boundary.curves], int)
    most = MOST_GROWTH * np.diff(boundary.first) + terms + MOST_FOR_GAPS + 20 * len(terms)
    for _ in range(MOST_HALVINGS if boundary.panels else 0):
        is_abrupt = boundary.lengths[:, None] > GRADING * boundary.lengths[boundary.neighbours]
        split = (is_abrupt & ~follows_grading(boundary)).any(axis=1)
        split = split | coarse(boundary) if coarse else split
        if not (split & fitted).any():
            break
        boundary = boundary.halved(split & fitted)
        fitted = np.repeat(fitted, 1 + (split & fitted))
        for k in np.flatnonzero(np.diff(boundary.first) > most):
            raise _too_many_panels(boundary, int(k))
    return boundary


def _too_many_panels(boundary: Boundary, curve: int) -> CaseError:
    of_curve = slice(*boundary.first[curve : curve + 2])
    shortest = np.argsort(boundary.lengths[of_curve])[: (of_curve.stop - of_curve.start) // 2]
    place = boundary.domain.place(boundary.middles[of_curve][np.sort(shortest)[len(shortest) // 2]])
    return CaseError(
        f"boundary: {of_curve.stop - of_curve.start} panels do not follow the curve near {place}. There it "
        "all but touches itself or another curve, or its velocity is too rough. Open that gap, or close it."
    )


def _unresolved(boundary: Boundary, tolerance: float) -> Array:
    speeds = np.abs(boundary.slopes)
    # At the loosest tolerances the grid sets the error, and half as many panels do as well.
    loose = np.clip(np.log10(tolerance) + 5, 0, 1)
    rounding = 1e-11 + 1e-13 * np.abs(boundary.points).max() / boundary.lengths
    allowed = np.maximum(10 ** (1 + loose) * tolerance, rounding)
    missed = np.abs(boundary.misses) > allowed / 10 * boundary.lengths
    bent = (tails(boundary.normals) > np.minimum(allowed, MOST_TAIL)) | (
        _turning(boundary) > MOST_TURN + loose
    )
    uneven = speeds.max(axis=1) > MOST_STRETCH * speeds.min(axis=1)
    kinked = _hidden_kinks(boundary) > HIDDEN_KINK * tolerance
    return bent | missed | uneven | kinked | (hidden_turns(boundary) > HIDDEN_TURN)


def _hidden_kinks(boundary: Boundary) -> Array:
    """Return the largest turn between two facets within each panel."""
    kinks = np.zeros(boundary.panels)
    for k, (curve, cuts) in enumerate(zip(boundary.curves, boundary.edges)):
        if len(curve.breaks):
            of_curve = kinks[slice(*boundary.first[k : k + 2])][:: boundary.domain.side(k)]
            panels = np.searchsorted(cuts, curve.breaks, "right") - 1
            np.maximum.at(of_curve, panels, np.abs(curve.turns) * (cuts[panels] != curve.breaks))
    return kinks


def _turning(boundary: Boundary) -> Array:
    normals = boundary.normals.reshape(-1, ORDER)
    return np.abs(np.angle(normals[:, 1:] / normals[:, :-1])).sum(axis=1)


def hidden_turns(boundary: Boundary) -> Array:
    """Return how much farther the curve turns along each panel than its nodes see.

    A sharp bend can hide beyond the last node.
    """
    hidden = []
    for curve, cuts, side in zip(boundary.curves, boundary.edges, boundary.domain.sides):
        places = np.append(curve.parameters, 2 * np.pi)
        turns = np.angle(np.roll(curve.slopes, -1) / curve.slopes)
        turns -= np.isin(places[1:], cuts) * curve.turns_at(places[1:])  # a corner at an edge is not hidden
        total = np.append(0, np.cumsum(np.abs(turns)))
        first, last = np.searchsorted(places, cuts[:-1]), np.searchsorted(places, cuts[1:], "right") - 1
        hidden.append((total[last] - total[first])[::side])
    return np.concatenate(hidden) - 1.1 * _turning(boundary)  # the nodes span 99% of a panel


def _sides(boundary: Boundary) -> Array:
    """Return a number for each panel, which changes at each corner and from curve to curve."""
    counts = np.diff(boundary.first)
    passed = np.cumsum(boundary.at_corner[:, 1]) - boundary.at_corner[:, 1]
    before = np.repeat(passed[boundary.first[:-1]], counts)
    corners = np.repeat(np.add.reduceat(boundary.at_corner[:, 1].astype(int), boundary.first[:-1]), counts)
    return np.repeat(boundary.first[:-1], counts) + (passed - before) % np.maximum(corners, 1)


def _too_close(boundary: Boundary, tolerance: float) -> Array:
    """Return panels that are long for the gap or the thickness beside them.

    The quadrature copes with any distance d, but the density varies over the length in which d doubles.
    That is d / |d′| in a wedge, and √(d / κ) where two walls nearly touch. The tip of a wedge is left to the
    grading.
    """
    points = boundary.points
    normals = boundary.normals
    cell = boundary.domain.cell
    reach = 1.2 * boundary.lengths
    near = Nearby(points, cell, reach.max()).within(boundary.middles, reach)
    coarse = np.zeros(boundary.panels, bool)
    allowed = 1 + 40 / max(-np.log10(tolerance), 4) ** 1.5
    sides = _sides(boundary)
    across = np.where(boundary.at_corner, sides[boundary.neighbours], -1)
    for panel, (others, turns) in enumerate(near):
        panel_nodes = slice(ORDER * panel, ORDER * (panel + 1))
        opposed = dot(normals[others], normals[panel_nodes].mean()) < -0.5
        opposed &= (sides[others // ORDER] != across[panel, :, None]).all(axis=0)
        if len(facing := others[opposed]):
            offsets = points[panel_nodes, None] - (points[facing] + cell.vector(turns[opposed]))
            closest = np.abs(offsets).argmin(axis=1)
            offset = offsets[np.arange(ORDER), closest]
            # Measured along the other side's normal, less the spacing of its nodes.
            slack = boundary.weights[facing[closest]]
            gap = np.maximum(np.abs(dot(offset, normals[facing[closest]])), np.abs(offset) - slack)
            coarse[panel] = gap.max() > allowed * gap.min() and gap.min() < boundary.lengths[panel]
    return coarse
