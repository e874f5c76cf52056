"""The boundary as 16-point Gauss-Legendre panels, and the choice of their lengths."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import cKDTree

from ..arrays import Array, dot
from .curves import Curve

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = (np.arange(ORDER) + 0.5)[:, None] * legendre.legvander(NODES, ORDER - 1).T * WEIGHTS
INTEGRATE = legendre.legint(TO_LEGENDRE, lbnd=-1)  # nodal values to the series of their integral
DIFFERENTIATE = legendre.legvander(NODES, ORDER - 2) @ legendre.legder(TO_LEGENDRE)


def tree_of(points: Array) -> cKDTree:
    return cKDTree(as_pairs(points))


def as_pairs(points: Array) -> Array:
    return np.stack([np.ravel(points.real), np.ravel(points.imag)], -1)


class Boundary:
    """Panels on closed curves, of which the first encloses the others.

    Panels run with the fluid on their left, so the normal i·tangent points into it. Each is the
    polynomial γ(t), t in [−1, 1], got by integrating the interpolant of the curve's derivative: that keeps
    rounding in the positions out of the curvature, which near-boundary gradients feel.
    """

    def __init__(self, curves: Sequence[Curve], edges: Sequence[Array]) -> None:
        """`edges[k]` are the increasing parameters, from 0 to 2π, at which curve k is cut."""
        self.curves, self.edges = list(curves), list(edges)
        starts, slopes, halves = [], [], []
        for k, (curve, cuts) in enumerate(zip(curves, edges)):
            cuts = cuts if k == 0 else cuts[::-1]
            half = np.diff(cuts)[:, None] / 2
            starts.append(curve(cuts[:-1]))
            slopes.append(half * curve(cuts[:-1, None] + half * (1 + NODES), 1))
            halves.append(np.abs(half[:, 0]))
        counts = [len(part) for part in starts]
        self.first = np.append(0, np.cumsum(counts))  # each curve's first panel
        self.starts = np.concatenate(starts)  # γ(−1), (panels,)
        self.slopes = np.concatenate(slopes)  # γ′ at the nodes, (panels, 16)
        self.halves = np.concatenate(halves)  # half the span of the curve's parameter, (panels,)
        self.series = self.slopes @ INTEGRATE.T  # Legendre series of γ − γ(−1), (panels, 17)
        rings = [np.arange(a, b) for a, b in zip(self.first, self.first[1:])]
        self.neighbours = np.concatenate([np.stack([np.roll(r, 1), np.roll(r, -1)], 1) for r in rings])
        self.points = (self.starts[:, None] + self.series @ legendre.legvander(NODES, ORDER).T).ravel()
        self.weights = (np.abs(self.slopes) * WEIGHTS).ravel()
        self.normals = 1j * (self.slopes / np.abs(self.slopes)).ravel()
        self.curve_of = np.repeat(np.arange(len(counts)), ORDER * np.array(counts))  # by node
        self.lengths = np.abs(self.slopes) @ WEIGHTS

    @property
    def panels(self) -> int:
        return len(self.starts)

    @cached_property
    def tangents(self) -> Array:
        """Unit tangents, counter-clockwise around each curve."""
        return np.where(self.curve_of == 0, -1j, 1j) * self.normals

    @cached_property
    def middles(self) -> Array:
        return self.points.reshape(-1, ORDER) @ WEIGHTS / 2

    def nodes_of(self, curve: int) -> slice:
        return slice(ORDER * self.first[curve], ORDER * self.first[curve + 1])

    def integrals(self, values: Array) -> Array:
        """The integral of nodal values over each curve."""
        return np.add.reduceat(values * self.weights, ORDER * self.first[:-1])

    def outer_mean(self, values: Array) -> complex:
        outer = self.nodes_of(0)
        return values[outer] @ self.weights[outer] / self.weights[outer].sum()

    def derivative(self, values: Array) -> Array:
        """d/ds of nodal values, in the direction that the panels run."""
        return (values.reshape(-1, ORDER) @ DIFFERENTIATE.T / np.abs(self.slopes)).ravel()


def discretize(
    curves: Sequence[Curve], longest: float, tolerance: float, counts: Sequence[int | None] | None = None
) -> Boundary:
    """Panels of equal arclength where a count is given, and fitted to curvature and gaps elsewhere.

    A fitted panel is no longer than `longest`, resolves the curve's normal, is short beside a facing
    boundary, and is not much longer than its neighbours.
    """
    counts = counts or [None] * len(curves)
    edges = [c.equal_arcs(n or max(4, int(np.ceil(c.length / longest)))) for c, n in zip(curves, counts)]
    for _ in range(24):
        boundary = Boundary(curves, edges)
        coarse = _unresolved(boundary, tolerance) | _too_close(boundary, tolerance)
        coarse |= boundary.lengths > 3 * boundary.lengths[boundary.neighbours].min(axis=1)
        edges = list(edges)
        for k, count in enumerate(counts):
            split = coarse[boundary.first[k] : boundary.first[k + 1]][:: 1 if k == 0 else -1]
            if not count:
                edges[k] = np.sort(np.append(edges[k], (edges[k][1:] + edges[k][:-1])[split] / 2))
        if sum(len(cuts) - 1 for cuts in edges) == boundary.panels:
            break
    return boundary


def _unresolved(boundary: Boundary, tolerance: float) -> Array:
    normals = boundary.normals.reshape(-1, ORDER)
    tail = np.abs(normals @ TO_LEGENDRE[-2:].T).max(axis=1)
    turning = np.abs(np.angle(normals[:, 1:] / normals[:, :-1])).sum(axis=1)
    # At the loosest tolerances the grid sets the error, and half as many panels do as well.
    loose = np.clip(np.log10(tolerance) + 5, 0, 1)
    return (tail > max(10 ** (1 + loose) * tolerance, 1e-11)) | (turning > 1.6 + loose)


def _too_close(boundary: Boundary, tolerance: float) -> Array:
    """Panels that are long for the gap or the thickness beside them.

    The quadrature copes with any distance d, but the density varies over the length in which d doubles.
    That is d / |d′| in a wedge, and √(d / κ) where two walls nearly touch.
    """
    points, normals = boundary.points, boundary.normals
    nodes = tree_of(points)
    near = nodes.query_ball_point(as_pairs(boundary.middles), 1.2 * boundary.lengths)
    coarse = np.zeros(boundary.panels, bool)
    allowed = 1 + 40 / max(-np.log10(tolerance), 4) ** 1.5
    for panel, found in enumerate(near):
        own = slice(ORDER * panel, ORDER * (panel + 1))
        others = np.array(found)
        facing = others[dot(normals[others], normals[own].mean()) < -0.5]
        if len(facing):
            offsets = points[own, None] - points[facing]
            closest = np.abs(offsets).argmin(axis=1)
            offset = offsets[np.arange(ORDER), closest]
            # Measured along the other side's normal, less the spacing of its nodes.
            slack = boundary.weights[facing[closest]]
            gap = np.maximum(np.abs(dot(offset, normals[facing[closest]])), np.abs(offset) - slack)
            coarse[panel] = gap.max() > allowed * gap.min() and gap.min() < boundary.lengths[panel]
    return coarse
