"""PUX: extend a field smoothly out of the fluid, by a partition of unity.

Each partition fits a polynomial to the fluid points in it: the limit of the paper's flat Gaussians. The fits
are blended with Wu weights, and cut off by a smooth window, which is far more accurate than a ring of zero
partitions. A partition's map is fixed, so it is factored once into two thin matrices.
"""

import os
import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg, ndimage, signal, special

from ..arrays import Array
from ..compiled import kernel
from ..geometry.grid import Grid
from ..geometry.panels import as_pairs, tree_of
from ..parallel.exchange import Exchange
from ..parallel.world import World
from .partitions import Layout, Partitions, wu

MOST_GAIN = 30  # a fit may amplify this many times more than the same fit on a flat wall


@kernel("void(i8[:, ::1], i4[::1], REAL[::1], REAL[:, ::1], REAL[:, ::1])", reorder=True)
def _extrapolate(table: Array, indices: Array, matrices: Array, inside: Array, outside: Array) -> None:
    """A row of `table` is a partition's number of fluid points, of outer points, and of polynomials."""
    zero = matrices.dtype.type(0)
    for n, m, terms in table:
        u, v = np.empty(n, matrices.dtype), np.empty(n, matrices.dtype)
        for i in range(n):
            u[i], v[i] = inside[indices[i], 0], inside[indices[i], 1]
        new_u, new_v = np.zeros(m, matrices.dtype), np.zeros(m, matrices.dtype)
        for _ in range(terms):
            a = b = zero
            for i in range(n):
                a += matrices[i] * u[i]
                b += matrices[i] * v[i]
            matrices = matrices[n:]
            for i in range(m):
                new_u[i] += a * matrices[i]
                new_v[i] += b * matrices[i]
            matrices = matrices[m:]
        indices = indices[n:]
        for i in range(m):
            outside[indices[i], 0] += new_u[i]
            outside[indices[i], 1] += new_v[i]
        indices = indices[m:]


@kernel("void(REAL[:, ::1], i8[::1], REAL[::1], f8, f8)")
def _fill(field: Array, where: Array, share: Array, u: float, v: float) -> None:
    for i in range(len(where)):
        field[0, where[i]], field[1, where[i]] = share[i] * u, share[i] * v


class Extension:
    """The extension of vector fields held in slabs. Partitions are dealt to the ranks by cost.

    `lowered` lists the centres of all partitions that fit a lower degree than the layout's.
    """

    def __init__(
        self, world: World, grid: Grid, mask: Array, partitions: Partitions, layout: Layout, dtype: type
    ) -> None:
        degrees = np.array([layout.degree_at(radius) for radius in partitions.radii])
        planner = _Planner(grid, mask, partitions, layout)
        own = world.deal(partitions.radii**2 * (8 + (degrees + 1) * (degrees + 2) / 2))
        sources, targets, matrices, lowered = [], [], [], []
        for k in own:
            inside, outside, matrix, degree = planner.plan(k, degrees[k])
            if degree < layout.degree:
                lowered.append(k)
            sources.append(inside), targets.append(outside), matrices.append(matrix.astype(dtype))  # type: ignore
        self.lowered = np.array(sum(world.collect(lowered), []), int)

        bands = [np.unique(np.concatenate([np.empty(0, int), *parts])) for parts in (sources, targets)]
        self._inside, self._outside = (Exchange(world, grid.nx * world.bounds(grid.ny), b) for b in bands)
        self._count = len(bands[1])
        sizes = [(len(a), len(b), len(matrix)) for a, b, matrix in zip(sources, targets, matrices)]
        self._table = np.array(sizes, np.int64).reshape(-1, 3)
        places = [np.searchsorted(band, part) for pair in zip(sources, targets) for band, part in zip(bands, pair)]
        self._indices = np.concatenate([np.empty(0, int), *places]).astype(np.int32)
        self._matrices = np.concatenate([np.empty(0, dtype), *(matrix.ravel() for matrix in matrices)])

        rows = world.share(grid.ny)
        self._solid = np.flatnonzero(~mask[rows])
        self._share = np.zeros(len(self._solid), dtype)
        ones = np.ones((2, *mask[rows].shape), dtype)
        self(ones, 0j)
        regions = ndimage.label(~mask)[0]
        beyond = (regions[rows] == regions[0, 0]).ravel()[self._solid]
        self._share[:] = beyond * (1 - ones[0].ravel()[self._solid])

    def __call__(self, field: Array, far: complex) -> None:
        """Overwrite the points outside the fluid, of a field (2, rows, nx).

        It fades to zero inside bodies, and to `far` beyond the outer boundary. A value close to the field's
        own leaves less for the window, and then for the layer potential, to get wrong.
        """
        inside = self._inside.gather(field)
        outside = np.zeros((self._count, 2), field.dtype)
        _extrapolate(self._table, self._indices, self._matrices, inside, outside)
        _fill(field.reshape(2, field[0].size), self._solid, self._share, far.real, far.imag)
        self._outside.add(outside, field)


class _Planner:
    """Works out one partition's matrices. Lengths are in grid spacings."""

    def __init__(self, grid: Grid, mask: Array, partitions: Partitions, layout: Layout) -> None:
        self._grid, self._partitions, self._layout = grid, partitions, layout
        self._centers = (partitions.centers - grid.origin) / grid.spacing
        self._nearby = tree_of(self._centers)
        self._reach = int(layout.radius + layout.window) + 2
        self._mask = np.pad(mask, self._reach)
        line = np.arange(-self._reach, self._reach + 1)
        self._patch = line + 1j * line[:, None]

        half = layout.window / 2
        squared = 1 - np.abs(self._patch[np.ix_(abs(line) <= half, abs(line) <= half)] / half) ** 2
        bump = np.where(squared >= 0, special.i0(float(os.environ.get("BETA",1))*layout.window * np.sqrt(np.abs(squared))), 0)
        self._bump = bump / bump.sum()

        disc = self._patch[np.abs(self._patch) < layout.radius] / layout.radius + 1e-3j
        self._flat_gain = _fit(disc[disc.imag > 0], disc[disc.imag < 0], layout.degree)[2]

    def plan(self, k: int, degree: int) -> tuple[Array, Array, Array, int]:
        """Fluid points, outer points, the rows [fit, evaluation] of each polynomial, and the degree."""
        center, radius = self._centers[k], self._partitions.radii[k]
        column, row = round(center.real), round(center.imag)
        fluid = self._mask[row : row + len(self._patch), column : column + len(self._patch)]
        points = self._patch + complex(column, row)
        disc = np.abs(points - center) < radius
        # The window is 1 in the fluid and smooth, though the distance to the boundary is not.
        widened = ndimage.distance_transform_edt(~fluid) <= self._layout.window / 2
        window = signal.fftconvolve(widened.astype(float), self._bump, "same")
        wanted = disc & ~fluid & (window > 1e-14)
        inside, outside = points[disc & fluid], points[wanted]
        if not len(inside) or not len(outside):
            return np.empty(0, int), np.empty(0, int), np.empty((0, 0)), 0

        others = self._nearby.query_ball_point(as_pairs(center)[0], radius + self._layout.radius, return_sorted=True)
        blend = wu(np.abs(outside[:, None] - self._centers[others]) / self._partitions.radii[others])
        weight = window[wanted] * blend[:, others.index(k)] / blend.sum(axis=1)

        frame = 1j / (radius * self._partitions.normals[k])
        fit, evaluation, gains = _fit((inside - center) * frame, (outside - center) * frame, degree)
        degree = max(int(np.sum(gains < MOST_GAIN * self._flat_gain[-1])) - 1, 0)
        terms = (degree + 1) * (degree + 2) // 2
        matrix = np.hstack([fit[:terms], evaluation[:terms] * weight])
        flat = [(z.imag * self._grid.nx + z.real).astype(int) for z in (inside, outside)]
        return flat[0], flat[1], matrix, degree


def _fit(inside: Array, outside: Array, degree: int) -> tuple[Array, Array, Array]:
    """Least squares in the unit disc, whose upper half is roughly the fluid.

    Returns orthonormal polynomials by rising degree, as rows on the inner and on the outer points, and for
    each degree the largest factor by which its fit amplifies noise.
    """
    while (degree + 1) * (degree + 2) > max(len(inside), 2):
        degree -= 1
    across, along = np.array([(j, total - j) for total in range(degree + 1) for j in range(total + 1)]).T

    def basis(z: Array) -> Array:
        return chebyshev.chebvander(z.real, degree)[:, along] * chebyshev.chebvander(2 * z.imag - 1, degree)[:, across]

    emphasis = (1.05 - np.abs(inside) ** 2) ** float(os.environ.get("EMPH", 0))
    q, r = linalg.qr(basis(inside) * emphasis[:, None], mode="economic", check_finite=False)
    r[np.diag_indices_from(r)] += np.copysign(1e-30, np.diag(r))  # points in a line give an exact zero
    with np.errstate(over="ignore", invalid="ignore"):
        evaluation = linalg.solve_triangular(r, basis(outside).T, trans="T", check_finite=False)
        gains = np.sqrt(np.cumsum(evaluation**2, axis=0).max(axis=1))
    return q.T * emphasis, evaluation, gains[np.cumsum(np.arange(1, degree + 2)) - 1]
