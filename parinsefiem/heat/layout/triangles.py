"""Triangles over a piece, by which pictures and viewers show it. No solve uses them."""

import numpy as np
import shapely
from scipy import spatial

from parinsefiem.base.arrays import Array, as_pairs

from .pieces import Piece

ACROSS, ALONG = 5, 40  # points across its thin parts, and along it
MOST_POINTS = 2e5  # in all the pieces
FEWEST_POINTS = 60  # in each
OFF_CORNER = 1e-3  # of the spacing: a layer is not evaluated nearer to a corner


def triangles_of(piece: Piece, count: int) -> tuple[Array, Array]:
    """Return the points and the triangles (n, 3) of one among so many pieces."""
    domain, (low, high) = piece.domain, piece.domain.box
    most = max(MOST_POINTS / count, FEWEST_POINTS)
    spacing = max(min(piece.thickness / ACROSS, abs(high - low) / ALONG), (domain.area / most) ** 0.5)
    along = min(spacing, piece.thickness)
    rims = []
    for curve in domain.curves:
        ends = np.union1d(curve.breaks, [0, 2 * np.pi])
        speed = curve.length / (2 * np.pi)
        for start, end in zip(ends, ends[1:]):
            steps = max(np.ceil((end - start) * speed / along), np.ceil(24 * (end - start) / (2 * np.pi)))
            margin = OFF_CORNER * min(along / speed, end - start) * bool(len(curve.breaks))
            rims.append(
                curve(np.linspace(start + margin, end - margin, int(steps) + 1)[: None if margin else -1])
            )
    x, y = (np.arange(a + spacing / 2, b, spacing) for a, b in ((low.real, high.real), (low.imag, high.imag)))
    lattice, polygon = (x + 1j * y[:, None]).ravel(), piece.polygon
    inner = lattice[shapely.contains_xy(polygon.buffer(-0.45 * spacing), lattice.real, lattice.imag)]
    points = np.concatenate([*rims, inner])
    triangles = spatial.Delaunay(as_pairs(points - points.mean()) / spacing).simplices
    middles = points[triangles].mean(axis=1)
    return points, triangles[shapely.contains_xy(polygon, middles.real, middles.imag)]
