"""The near field: a panel's final weights at the targets that the FMM leaves out, or gets wrong.

It gets wrong those too close for plain quadrature. So a solve evaluates no Bessel function, and nothing
large is added only to be subtracted again.
"""

import numpy as np

from ..arrays import MIXED_TOLERANCE, Array, Precision
from ..compiled import kernel
from ..geometry.panels import ORDER, Boundary
from ..geometry.preimage import preimages
from .kernels import QUANTITIES, VORTICITY, double_layer
from .quadrature import near_radius, special_weights
from .run_matrix import RunMatrix

Quantities = tuple[int, ...]


def panel_reach(boundary: Boundary, tolerance: float) -> Array:
    """A distance from each panel's middle beyond which plain quadrature will do."""
    radius = near_radius(tolerance)
    return 1.15 * np.abs(boundary.slopes).max(axis=1) * (radius + 1 / radius) / 2


@kernel("f8[:, :, ::1](f8, c16[::1], c16[::1], c16[::1], b1[:, ::1], b1[::1], f8[:, :, ::1], i8[::1])")
def _combine(
    alpha: float,
    targets: Array,
    sources: Array,
    normals: Array,
    skipped: Array,
    close: Array,
    special: Array,
    quantities: Array,
) -> Array:
    """The right weights, less the plain ones of the nodes not skipped. `special` has the close targets'."""
    out = np.zeros((len(targets), len(quantities), 2 * ORDER))
    plain, row = np.empty((QUANTITIES, 2)), 0
    for i in range(len(targets)):
        for j in range(ORDER):
            sign = int(skipped[i, j]) - int(close[i]) if targets[i] != sources[j] else 0
            if sign:
                double_layer(alpha, targets[i] - sources[j], sign * normals[j], plain)
            for k in range(len(quantities)):
                for part in range(2):
                    if sign:
                        out[i, k, 2 * j + part] = plain[quantities[k], part]
                    if close[i]:
                        out[i, k, 2 * j + part] += special[row, j, 2 * quantities[k] + part]
        row += close[i]
    return out


def near_weights(
    boundary: Boundary,
    alpha: float,
    tolerance: float,
    panel: int,
    targets: Array,
    skipped: Array | bool,
    quantities: Quantities,
    join: bool = True,
) -> tuple[Array, Array]:
    """What completes a plain sum that has skipped some of a panel's nodes at each target, (targets, 16).

    Returns which targets need anything, and their weights, (targets, quantities, 32). For `join`, see
    `special_weights`.
    """
    nodes = slice(ORDER * panel, ORDER * (panel + 1))
    points, skipped = (
        boundary.points[nodes],
        np.full((len(targets), ORDER), skipped) if isinstance(skipped, bool) else skipped,
    )
    roots, radii = preimages(
        targets,
        boundary.starts[panel],
        boundary.series[panel],
        points,
        boundary.slopes[panel],
        radius := near_radius(tolerance),
    )
    close = radii < radius
    kept = close | skipped.any(axis=1)
    special = special_weights(boundary, alpha, panel, targets[close], roots[close], join)
    normals, flags = boundary.normals[nodes] * boundary.weights[nodes], (skipped[kept], close[kept])
    return kept, _combine(alpha, targets[kept], points, normals, *flags, special, np.array(quantities))


@kernel("Tuple((b1[:, ::1], REAL[:, ::1], f8[:, ::1]))(f8[:, :, :], f8[::1], REAL[:, ::1], b1)", reorder=True)
def _packed(weights: Array, floors: Array, like: Array, summed: bool) -> tuple[Array, Array, Array]:
    """Which rows are above their quantity's floor; those, in the precision of `like`; and their sums by
    component.
    """
    kept, count = np.empty(weights.shape[:2], np.bool_), 0
    for i in range(len(weights)):
        for k in range(len(floors)):
            squares = 0.0
            for j in range(2 * ORDER if floors[k] else 0):
                squares += weights[i, k, j] ** 2
            kept[i, k] = squares * ORDER >= floors[k] ** 2
            count += kept[i, k]
    rows, sums, row = np.empty((count, 2 * ORDER), like.dtype), np.zeros((count * summed, 2)), 0
    for i in range(len(weights)):
        for k in range(len(floors)):
            if kept[i, k]:
                for j in range(2 * ORDER):
                    rows[row, j] = weights[i, k, j]
                for j in range(2 * ORDER * summed):
                    sums[row, j % 2] += weights[i, k, j]
                row += 1
    return kept, rows, sums


class NearField:
    """Rows of weights on one panel's density each. Streaming them from memory is what a solve pays for.

    So at moderate tolerances only each row's response to the panel's mean density is kept in double
    precision. The rest acts on the variation about that mean, which is small, and is kept in single. And
    rows are dropped where the vorticity, which is of size α on the wall, has died away.
    """

    def __init__(self, alpha: float, tolerance: float, quantities: Quantities, dtype: Precision) -> None:
        self._split = dtype == np.float64 and tolerance >= MIXED_TOLERANCE
        self._stored = np.float32 if self._split else dtype
        self._floors = np.where(np.equal(quantities, VORTICITY), 1e-2 * tolerance * alpha, 0)
        self._blocks: list[tuple[Array, Array, Array]] = []

    def append(self, weights: Array) -> None:
        """The next panel's weights, (targets, quantities, 32)."""
        self._blocks.append(_packed(weights, self._floors, np.empty((0, 0), self._stored), self._split))

    def finish(self, places: list[Array]) -> None:
        """Given where each block's results go, (targets, quantities).

        A density has the panels in that order.
        """
        blocks, self._blocks = self._blocks, []
        parts = [(rest, sums, at[kept], p) for p, ((kept, rest, sums), at) in enumerate(zip(blocks, places))]
        self._rest = RunMatrix(
            ((rest, at, 2 * ORDER * p) for rest, _, at, p in parts), 2 * ORDER, self._stored
        )
        self._means = RunMatrix(((sums, at, 2 * p) for _, sums, at, p in parts if self._split), 2, np.float64)
        self.nbytes = self._rest.nbytes + self._means.nbytes

    def add_product(self, x: Array, y: Array) -> None:
        if self._split:
            means, x = _about_means(x)
            self._means.add_product(means, y)
        self._rest.add_product(x, y)


@kernel("UniTuple(f8[::1], 2)(f8[::1])")
def _about_means(x: Array) -> tuple[Array, Array]:
    """Each panel's mean density, and the density less that."""
    means, rest = np.empty(len(x) // ORDER), np.empty(len(x))
    for first in range(0, len(x), 2 * ORDER):
        for part in range(2):
            mean = means[first // ORDER + part] = x[first + part : first + 2 * ORDER : 2].mean()
            for i in range(first + part, first + 2 * ORDER, 2):
                rest[i] = x[i] - mean
    return means, rest
