"""Compressing one box of the HBS tree: an interpolative decomposition against neighbours and proxies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from .interpolative import Sketch, interpolative
from .matrix import Entries
from .pairs import sites

PROXY_RADIUS = 1.5  # in radii of the box
AT_A_TIME = 512  # rows of couplings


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
    """A sketch of all that a box sends and receives. Proxy points stand in for the far unknowns."""
    (center, radius), sketch = circle_around(entries.points[own]), Sketch(len(own))
    for first in range(0, len(near), AT_A_TIME):
        for block in entries.couplings(own, near[first : first + AT_A_TIME], center, radius):
            sketch.add(block)
    if far:
        count = int(-1.7 * np.log(tolerance) / np.log(PROXY_RADIUS)) + 8
        normals = np.exp(2j * np.pi * np.arange(count) / count)
        sketch.add(entries.with_proxies(own, sites(center + radius * normals, normals, np.sqrt(2 * np.pi * radius / count))))
    if far or len(near):
        sketch.add(entries.everywhere(own, center))
    return sketch.rows


def own_block(entries: Entries, own: Array, children: Sequence[Array]) -> Array:
    """A box's block of the matrix, given those of its two children's skeletons if it is no leaf."""
    if not children:
        return entries.blocks(own, own)[0]
    upper, lower = entries.blocks(*np.split(own, [len(children[0])]))
    return np.block([[children[0], upper], [lower.T, children[1]]])


def eliminate(own: Array, diagonal: Array, outside: Array, tolerance: float) -> tuple[Factor, Array]:
    """Factor a box, given its own block and its couplings. Also returns the skeleton's new block."""
    s, r, interpolation = interpolative(outside, tolerance)
    upper, lower = diagonal[s], diagonal[r]
    lower -= interpolation.T @ upper
    (ss, sr), (rs, rr) = ((part.take(s, 1), part.take(r, 1)) for part in (upper, lower))
    sr -= ss @ interpolation
    rr -= rs @ interpolation
    inverse = _inverse(rr)
    factor = Factor(own[s], own[r], interpolation, inverse, sr, inverse @ rs)
    return factor, ss - sr @ factor.upper


def _inverse(matrix: Array) -> Array:
    if not len(matrix):
        return matrix
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return lapack.dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T
