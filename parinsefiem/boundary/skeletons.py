"""Compressing one box of the HBS tree: an interpolative decomposition against neighbours and proxies."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Array
from .matrix import Entries

PROXY_RADIUS = 1.5  # in radii of the box


@dataclass
class Factor:
    """The elimination of a box's redundant unknowns r, which leaves its skeleton s.

    Outside the box, the matrix's columns r are its columns s times `interpolation`, and likewise its rows.
    Without those, the box's own block X has `inverse` = X_rr⁻¹, `lower` = X_sr, `upper` = X_rr⁻¹X_rs.
    """

    skeleton: Array
    redundant: Array
    interpolation: Array
    inverse: Array
    lower: Array
    upper: Array


def bisect(middles: Array, depth: int) -> list[Array]:
    """Cut points into 2^depth equal groups, each cut across the longer side."""
    groups = [np.arange(len(middles))]
    for _ in range(depth):
        halves = []
        for group in groups:
            x, y = middles[group].real, middles[group].imag
            ranked = group[np.argsort(x if np.ptp(x) > np.ptp(y) else y, kind="stable")]
            halves += [np.sort(half) for half in np.array_split(ranked, 2)]
        groups = halves
    return groups


def circle_around(points: Array) -> tuple[complex, float]:
    center = complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
    return center, PROXY_RADIUS * float(np.abs(points - center).max())


def couplings(entries: Entries, own: Array, near: Array, far: bool, tolerance: float) -> Array:
    """Rows that span all that a box sends and receives. Proxy points stand in for the far unknowns."""
    center, radius = circle_around(entries.points[own])
    blocks = entries.couplings(own, near, center, radius)
    if far:
        count = int(-1.7 * np.log(tolerance) / np.log(PROXY_RADIUS)) + 8
        normals = np.repeat(np.exp(2j * np.pi * np.arange(count) / count), 2)
        units = np.tile([1, 1j], count) * np.sqrt(2 * np.pi * radius / count)
        proxies = center + radius * normals
        blocks += [entries.radiated(proxies, units, own), entries.received(own, proxies, normals, units).T]
        blocks.append(entries.everywhere(own, center)[None])
    return np.vstack(blocks)


def eliminate(own: Array, diagonal: Array, outside: Array, tolerance: float) -> tuple[Factor, Array]:
    """Factor a box, given its own block and its couplings. Also returns the skeleton's new block."""
    rank, order, interpolation = 0, np.arange(len(own)), np.empty((0, len(own)))
    if len(outside):
        if len(outside) > 1.2 * len(own):  # pivoting is slow, so first make the matrix square without it
            outside = np.triu(
                linalg.lapack.dgeqrt(min(32, len(own)), outside, overwrite_a=True)[0][: len(own)]
            )
        r, order = linalg.qr(outside, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
        rank = max(int(np.sum(np.abs(np.diag(r)) > tolerance)), 1)
        interpolation = linalg.solve_triangular(r[:rank, :rank], r[:rank, rank:], check_finite=False)
    x = diagonal[np.ix_(order, order)]
    x[rank:] -= interpolation.T @ x[:rank]
    x[:, rank:] -= x[:, :rank] @ interpolation
    inverse = np.linalg.inv(x[rank:, rank:])
    lower, upper = x[:rank, rank:], inverse @ x[rank:, :rank]
    factor = Factor(own[order[:rank]], own[order[rank:]], interpolation, inverse, lower.copy(), upper)
    return factor, x[:rank, :rank] - lower @ upper
