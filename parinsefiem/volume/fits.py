"""One partition's map from fluid values to extended ones: a polynomial fit, a blend and a window."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, linalg, ndimage, special

from ..arrays import Array, Precision
from ..geometry.grid import Grid
from ..geometry.panels import as_pairs, tree_of
from .partitions import Layout, Partitions, wu

NODE_WEIGHT = 5  # of a boundary node in a fit, in grid points
MOST_GAIN = 30  # a fit may amplify this many times more than the same fit on a flat wall


class LocalMap(NamedTuple):
    """Each row of `matrix` is a functional on the fluid points, then its response at the points filled.

    There is a row for each polynomial, then one for each of the boundary's `nodes` that the fit is held to.
    """

    inside: Array  # flat indices of the fluid points
    outside: Array  # and of the points filled
    nodes: Array
    matrix: Array
    weights: Array  # the window times the blend, at the points filled


def bump_spectrum(shape: tuple[int, ...], width: float, steepness: float) -> Array:
    """The FFT of a round Kaiser-Bessel bump with sum 1. Convolving with it turns a step into a smooth one."""
    y, x = (fft.fftfreq(n, 1 / n) for n in shape)
    squared = 1 - (x**2 + y[:, None] ** 2) / (width / 2) ** 2
    bump = np.where(
        squared >= 0, special.i0(steepness * width * np.sqrt(np.abs(squared)) * (squared >= 0)), 0
    )
    return fft.fft2(bump / bump.sum()).real


class Planner:
    """Works out one partition's matrices. Lengths are in grid spacings."""

    def __init__(
        self, grid: Grid, mask: Array, partitions: Partitions, layout: Layout, nodes: Array, stored: Precision
    ) -> None:
        self._nodes = (nodes - grid.origin) / grid.spacing
        self._near_nodes = tree_of(self._nodes)
        self._grid, self._partitions, self._layout, self._stored = grid, partitions, layout, stored
        self._centers = (partitions.centers - grid.origin) / grid.spacing
        self._nearby = tree_of(self._centers)
        self._reach = int(layout.radius + layout.window) + 2
        while fft.next_fast_len(2 * self._reach + 1) != 2 * self._reach + 1:
            self._reach += 1
        self._mask = np.pad(mask, self._reach)
        line = np.arange(-self._reach, self._reach + 1)
        self._patch = line + 1j * line[:, None]

        self._bump = bump_spectrum(self._patch.shape, layout.window, 1.3)[:, : self._reach + 1]

        disc = self._patch[np.abs(self._patch) < layout.radius] / layout.radius + 1e-3j
        self._flat_gain = _fit(disc[disc.imag > 0], disc[disc.imag < 0], layout.degree)[2]

    def plan(self, k: int) -> LocalMap | None:
        """Partition k's map; None if it has no points to fit or to fill."""
        center, radius = self._centers[k], self._partitions.radii[k]
        column, row = round(center.real), round(center.imag)
        fluid = self._mask[row : row + len(self._patch), column : column + len(self._patch)]
        points = self._patch + complex(column, row)
        disc = np.abs(points - center) < radius
        # The window is 1 in the fluid and smooth, though the distance to the boundary is not.
        widened = ndimage.distance_transform_edt(~fluid) <= self._layout.window / 2
        window = fft.irfft2(fft.rfft2(widened) * self._bump, widened.shape)
        wanted = disc & ~fluid & (window > 1e-14)
        inside, outside = points[disc & fluid], points[wanted]
        if not len(inside) or not len(outside):
            return None

        others = self._nearby.query_ball_point(
            as_pairs(center)[0], radius + self._layout.radius, return_sorted=True
        )
        blend = wu(np.abs(outside[:, None] - self._centers[others]) / self._partitions.radii[others])
        weight = window[wanted] * blend[:, others.index(k)] / blend.sum(axis=1)

        frame = 1j / (radius * self._partitions.normals[k])
        degree = self._partitions.degrees[k]
        nodes = self._spread_nodes(center, 0.75 * radius, degree + 1)
        targets = np.append(outside, self._nodes[nodes])
        fit, evaluation, gains = _fit((inside - center) * frame, (targets - center) * frame, degree)
        # The geometry set the degree. This guards against its few grid points being badly placed.
        degree = max(int(np.sum(gains < MOST_GAIN * self._flat_gain[-1])) - 1, 0)
        terms = (degree + 1) * (degree + 2) // 2
        fit, filled, on_wall = (
            fit[:terms],
            evaluation[:terms, : len(outside)] * weight,
            evaluation[:terms, len(outside) :],
        )
        # How the fit would change if the nodes were data too, for each unit by which it misses them.
        pull = np.linalg.solve(on_wall.T @ on_wall + np.eye(len(nodes)) / NODE_WEIGHT, on_wall.T)
        matrix = np.block([[fit, filled], [on_wall.T @ fit, pull @ filled]])
        flat = [(z.imag * self._grid.nx + z.real).astype(int) for z in (inside, outside)]
        return LocalMap(flat[0], flat[1], nodes, matrix.astype(self._stored), weight)

    def _spread_nodes(self, center: complex, radius: float, count: int) -> Array:
        """Boundary nodes near a centre, each as far as can be from those before it."""
        around = self._near_nodes.query_ball_point([center.real, center.imag], radius, return_sorted=True)
        found = np.array(around, np.int64)
        # The nudge settles ties on a symmetric curve the same way whatever the rounding.
        distance, chosen = radius - np.abs(self._nodes[found] - center - (0.013 + 0.007j)), []
        for k in range(min(count, len(found))):
            chosen.append(found[distance.argmax()])
            distance = np.minimum(
                distance if k else np.inf, np.abs(self._nodes[found] - self._nodes[chosen[-1]]) + 1e-9 * found
            )
        return np.array(chosen, int)


def _fit(inside: Array, outside: Array, degree: int) -> tuple[Array, Array, Array]:
    """Least squares in the unit disc, whose upper half is roughly the fluid.

    Returns orthonormal polynomials by rising degree, as rows on the inner and on the outer points, and for
    each degree the largest factor by which its fit amplifies noise.
    """
    while (degree + 1) * (degree + 2) > max(len(inside), 2):
        degree -= 1
    across, along = np.array([(j, total - j) for total in range(degree + 1) for j in range(total + 1)]).T

    def basis(z: Array) -> Array:
        return (
            chebyshev.chebvander(z.real, degree)[:, along]
            * chebyshev.chebvander(2 * z.imag - 1, degree)[:, across]
        )

    emphasis = (1.05 - np.abs(inside) ** 2) ** 2  # the fit matters most where its blending weight is large
    q, r = linalg.qr(basis(inside) * emphasis[:, None], mode="economic", check_finite=False)
    r[np.diag_indices_from(r)] += np.copysign(1e-30, np.diag(r))  # points in a line give an exact zero
    with np.errstate(over="ignore", invalid="ignore"):
        evaluation = linalg.solve_triangular(r, basis(outside).T, trans="T", check_finite=False)
        gains = np.sqrt(np.cumsum(evaluation**2, axis=0).max(axis=1))
    return q.T * emphasis, evaluation, gains[np.cumsum(np.arange(1, degree + 2)) - 1]
