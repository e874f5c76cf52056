"""One partition's map from fluid values to extended ones: a polynomial fit, a blend and a window."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import blas, lapack

from parinsefiem.base.arrays import Array, Precision, dot
from parinsefiem.compiled.jit import compiled, inline
from parinsefiem.compiled.simd import padded
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.panels import Boundary
from parinsefiem.geometry.slabs import Slabs, Window

from . import splines
from .partitions import Layout, Partitions

NODE_WEIGHT = 5  # of a boundary node in a fit, in grid points
HELD = 0.75  # of its radius: a fit is held to the nodes this near its centre, where its weight still counts
STEEPNESS = (
    1.3  # of the window's bump, a cell: under π/2, it trades some aliasing for a smaller step at the edge
)
TIP = 0.8  # radians: a wall that turns by more within a partition has a tip there
MOST_GAIN = 30  # a fit may amplify this many times more than the same fit on a flat wall


class LocalMap(NamedTuple):
    """Functionals on the fluid points, and the response to each at the points filled.

    There is a row for each polynomial, then one for each of the boundary's `nodes` that the fit is held to.
    Zeros pad the rows to whole SIMD registers.
    """

    inside: Array  # flat indices of the fluid points
    outside: Array  # and of the points filled
    nodes: Array
    functionals: Array
    responses: Array
    weights: Array  # the window times the blend, at the points filled


def bump(squares: Array, width: float, steepness: float) -> Array:
    """Return a round Kaiser-Bessel bump with sum 1, at these squared distances. It makes a step smooth."""
    inside = 1 - squares / (width / 2) ** 2
    values = np.where(inside >= 0, special.i0(steepness * width * np.sqrt(np.maximum(inside, 0))), 0)
    return values / values.sum()


@compiled("f8[:, ::1](b1[:, ::1], b1[:, ::1], f8[:, ::1])")
def _window(fluid: Array, wanted: Array, smoother: Array) -> Array:
    """Return the fluid, widened by the smoother's support and then smoothed, at the wanted points of a patch.

    It is 1 in the fluid and smooth, though the distance to the boundary is not.
    """
    size = len(fluid)
    reach = len(smoother) // 2
    widened, out = fluid.astype(np.float64), np.zeros(fluid.shape)
    for j in range(1, size - 1):
        for i in range(1, size - 1):
            if fluid[j, i] and not (
                fluid[j - 1, i] and fluid[j + 1, i] and fluid[j, i - 1] and fluid[j, i + 1]
            ):
                for b in range(max(j - reach, 0), min(j + reach + 1, size)):
                    for a in range(max(i - reach, 0), min(i + reach + 1, size)):
                        if smoother[b - j + reach, a - i + reach] > 0:
                            widened[b, a] = 1
    for j, i in zip(*np.nonzero(wanted)):
        for b in range(len(smoother)):
            row = widened[j - reach + b, i - reach :]
            for a in range(len(smoother)):
                out[j, i] += smoother[b, a] * row[a]
    return out


@compiled("i8[::1](c16[::1], c16, i8[::1], i8)")
def _spread(near: Array, center: complex, points: Array, count: int) -> Array:
    """Return which of the nodes found to take, from the one nearest a centre, each as far as can be from
    those before it.
    """
    # The nudges settle ties on a symmetric curve the same way whatever the rounding.
    chosen = np.empty(min(count, len(points)), np.int64)
    distance = -np.abs(near - center - (0.013 + 0.007j))
    for k in range(len(chosen)):
        chosen[k] = distance.argmax()
        for i in range(len(points)):
            distance[i] = min(distance[i] if k else np.inf, abs(near[i] - near[chosen[k]]) + 1e-9 * points[i])
    return chosen


@compiled("f8[:, ::1](c16[::1], i8)")
def _basis(z: Array, degree: int) -> Array:
    """Return products of Chebyshev polynomials on the upper half of the unit disc, a row each, by rising
    degree.
    """
    x, y = np.ones((degree + 2, len(z))), np.ones((degree + 2, len(z)))
    out = np.empty(((degree + 1) * (degree + 2) // 2, len(z)))
    row = 0
    for i in range(len(z)):
        x[1, i] = z[i].real
        y[1, i] = 2 * z[i].imag - 1
    for total in range(degree + 1):
        for i in range(len(z) if total > 1 else 0):
            x[total, i] = 2 * x[1, i] * x[total - 1, i] - x[total - 2, i]
            y[total, i] = 2 * y[1, i] * y[total - 1, i] - y[total - 2, i]
        for across in range(total + 1):
            for i in range(len(z)):
                out[row, i] = x[total - across, i] * y[across, i]
            row += 1
    return out


@inline
def _wu(r: float) -> float:
    """Return Wu's compactly supported C⁴ function of the distance in radii."""
    return max(1 - r, 0.0) ** 6 * ((((((5 * r + 30) * r + 72) * r + 82) * r) + 36) * r + 6)


@compiled("f8[::1](c16[::1], c16, f8, c16[::1], f8[::1])")
def _blend(points: Array, center: complex, radius: float, centers: Array, radii: Array) -> Array:
    """Return one partition's share at some points, among all that reach them."""
    out = np.empty(len(points))
    for i, point in enumerate(points):
        total = 0.0
        for k in range(len(centers)):
            offset = point - centers[k]
            total += _wu(np.sqrt(offset.real**2 + offset.imag**2) / radii[k])
        offset = point - center
        out[i] = _wu(np.sqrt(offset.real**2 + offset.imag**2) / radius) / total
    return out


@compiled("f8[::1](f8[:, ::1], i8)")
def _gains(evaluation: Array, degree: int) -> Array:
    """Return, for each degree, the largest norm at a point of the polynomials up to it."""
    squares = np.zeros(evaluation.shape[1])
    gains = np.empty(degree + 1)
    for total in range(degree + 1):
        for row in evaluation[total * (total + 1) // 2 : (total + 1) * (total + 2) // 2]:
            for i in range(len(row)):
                squares[i] += row[i] * row[i]
        gains[total] = np.sqrt(squares.max())
    return gains


class Planner:
    """Works out one partition's matrices. Lengths are in cells."""

    def __init__(
        self,
        slabs: Slabs,
        mask: Array,
        partitions: Partitions,
        dealt: Array,
        layout: Layout,
        boundary: Boundary,
        stored: Precision,
    ) -> None:
        """Plan for the partitions that were `dealt` to this rank. Collective."""
        grid = slabs.grid
        self._nodes, self._cache = grid.in_cells(boundary.points), boundary.cache
        self._normals = boundary.normals
        self._grid, self._partitions, self._layout, self._stored = grid, partitions, layout, stored
        self._centers = grid.in_cells(partitions.centers)
        self._own = dealt
        self._reach = int(layout.radius + layout.window) + 2
        line = np.arange(-self._reach, self._reach + 1)
        self._patch = line + 1j * line[:, None]
        rows, columns = (
            np.round(part[dealt]).astype(int)[:, None] + line
            for part in (self._centers.imag, self._centers.real)
        )
        self._mask = Window(slabs, mask, [rows], [columns])
        squares = line[np.abs(line) <= layout.window / 2] ** 2
        self._smoother = bump(squares + squares[:, None], layout.window, STEEPNESS)

        disc = self._patch[np.abs(self._patch) < layout.radius] / layout.radius + 1e-3j
        self._flat_gain = _fit(disc[disc.imag > 0], disc[disc.imag < 0], layout.degree)[2]

    def maps(self) -> list[LocalMap]:
        """Return the maps of those partitions that have points to fit and to fill."""
        centers, radii = self._centers[self._own], self._partitions.radii[self._own]
        torus, most = self._grid.torus, self._layout.radius
        others = Nearby(self._centers, torus, 2 * most).within(centers, radii + most)
        nodes = Nearby(self._nodes, torus, most).within(centers, HELD * radii)
        return list(filter(None, map(self._map, self._own, others, nodes)))

    def _map(self, k: int, neighbours: tuple[Array, Array], near: tuple[Array, Array]) -> LocalMap | None:
        """Return the map of partition k, given the partitions that overlap it and the nodes near it, each
        with their turns.
        """
        center = self._centers[k]
        column, row = round(center.real), round(center.imag)
        grid = self._grid
        torus = self._grid.torus
        points = self._patch + complex(column, row)
        columns = points[0].real.astype(int)
        rows = points[:, 0].imag.astype(int)
        fluid = self._mask(rows, columns)
        fluid[:, (columns // grid.nx != 0) & (not torus.period.real)] = False
        fluid[(rows // grid.ny != 0) & (not torus.period.imag)] = False
        others, turns = neighbours
        around = self._centers[others] + torus.vector(turns), self._partitions.radii[others]
        nodes = near[0], self._nodes[near[0]] + torus.vector(near[1])

        def key() -> Hashable:
            return int(k), center, *(part.tobytes() for part in (fluid, around[0], *nodes))

        return self._cache.get(key, lambda: self._fitted(k, points, fluid, around, nodes))

    def _fitted(
        self, k: int, points: Array, fluid: Array, neighbours: tuple[Array, Array], near: tuple[Array, Array]
    ) -> LocalMap | None:
        """`neighbours` are the partitions' centres and radii. `near` has the nodes' numbers and places."""
        center, radius, grid = self._centers[k], self._partitions.radii[k], self._grid
        disc = np.abs(points - center) < radius
        window = _window(fluid, disc & ~fluid, self._smoother)
        wanted = window > 1e-14
        inside, outside = points[disc & fluid], points[wanted]
        if not len(inside) or not len(outside):
            return None

        weight = window[wanted] * _blend(outside, center, radius, *neighbours)

        frame = 1j / (radius * self._partitions.normals[k])
        degree = self._partitions.degrees[k]
        around, places = near
        is_tip = self._partitions.curves[k] in self._layout.crossing and bool(
            (dot(self._normals[around], self._partitions.normals[k]) < np.cos(TIP)).any()
        )
        chosen = _spread(places, center, around, splines.NODES if is_tip else degree + 1)
        nodes = around[chosen]
        targets = np.append(outside, places[chosen])
        fit, evaluation, gains = _fit((inside - center) * frame, (targets - center) * frame, degree)
        # The geometry set the degree. This guards against its few grid points being badly placed.
        degree = max(int(np.sum(gains < MOST_GAIN * self._flat_gain[-1])) - 1, 0)
        if is_tip and degree >= splines.LEAST_DEGREE:
            bases = (_basis((z - center) * frame, degree) for z in (inside, targets))
            functionals, pull = splines.spline(inside, targets, len(nodes), *bases)
            parts = np.split(functionals, [len(outside)]), [np.diag(weight), pull * weight]
        else:
            terms = (degree + 1) * (degree + 2) // 2
            fit = fit[:terms]
            filled = evaluation[:terms, : len(outside)] * weight
            on_wall = evaluation[:terms, len(outside) :]
            # How the fit would change if the nodes were data too, for each unit by which it misses them.
            pull = np.linalg.solve(on_wall.T @ on_wall + np.eye(len(nodes)) / NODE_WEIGHT, on_wall.T)
            parts = [fit, on_wall.T @ fit], [filled, pull @ filled]
        functionals, responses = (
            np.zeros((len(parts[0][0]) + len(nodes), padded(len(z))), self._stored) for z in (inside, outside)
        )
        for matrix, blocks in zip((functionals, responses), parts):
            np.concatenate(blocks, out=matrix[:, : blocks[0].shape[1]])
        flat = [grid.flat(z.real.astype(int), z.imag.astype(int)) for z in (inside, outside)]
        return LocalMap(flat[0], flat[1], nodes, functionals, responses, weight)


def _fit(inside: Array, outside: Array, degree: int) -> tuple[Array, Array, Array]:
    """Fit by least squares in the unit disc, whose upper half is roughly the fluid.

    Returns orthonormal polynomials by rising degree, as rows on the inner and on the outer points, and for
    each degree the largest factor by which its fit amplifies noise.
    """
    while (degree + 1) * (degree + 2) > max(len(inside), 2):
        degree -= 1
    emphasis = (1.05 - np.abs(inside) ** 2) ** 2  # the fit matters most where its blending weight is large
    factors, scalars = lapack.dgeqrf((_basis(inside, degree) * emphasis).T, overwrite_a=True)[:2]
    r = factors[: len(scalars)].copy("F")
    diagonal = r.ravel("F")[:: len(r) + 1]
    diagonal += np.copysign(1e-30, diagonal)  # points in a line give an exact zero
    evaluation = blas.dtrsm(1.0, r, _basis(outside, degree).T, side=1, overwrite_b=True).T
    q = lapack.dorgqr(factors, scalars, overwrite_a=True)[0]
    return q.T * emphasis, evaluation, _gains(evaluation, degree)
