"""The boundary operator ½ + D + W of the integral equation: by the FMM, and entry by entry.

W = n ⊗ n / length removes the null space. Unknowns are (μx, μy) at each node in turn.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array, distinct, dot
from ..geometry.panels import ORDER, Boundary, as_pairs, tree_of
from ..parallel.world import World
from .kernels import U, V, velocity_matrix
from .layer import PointLayer, panel_reach, plain_weights, too_close
from .quadrature import special_weights


class FastOperator:
    """The operator's action. Each rank computes the rows of its own panels."""

    def __init__(self, world: World, boundary: Boundary, alpha: float, tolerance: float) -> None:
        self._world, self._boundary = world, boundary
        bounds = ORDER * world.bounds(boundary.panels)
        self.nodes = slice(bounds[world.rank], bounds[world.rank + 1])
        self._counts = np.diff(bounds)
        self._layer = PointLayer(
            world, boundary, alpha, tolerance, boundary.points[self.nodes], (U, V), False
        )

    def rows(self, density: Array) -> Array:
        boundary = self._boundary
        u, v = self._layer(density)
        mean = dot(density, boundary.normals) @ boundary.weights / boundary.weights.sum()
        return u + 1j * v + mean * boundary.normals[self.nodes]

    def whole(self, rows: Array) -> Array:
        """A whole nodal vector from the ranks' parts."""
        return self._world.join(rows, self._counts)

    def __call__(self, density: Array) -> Array:
        return self.whole(self.rows(density))


class Entries:
    """Blocks of the matrix, scaled by the square roots of the weights so that norms are those of L²."""

    def __init__(self, world: World, boundary: Boundary, alpha: float, tolerance: float) -> None:
        self.alpha = alpha
        self.points = np.repeat(boundary.points, 2)
        self.scale = np.repeat(np.sqrt(boundary.weights), 2)
        self._normals = np.repeat(boundary.normals, 2)
        self._units = self.scale * np.tile([1, 1j], len(boundary.points))
        self.flux = dot(self._units, self._normals) / np.sqrt(boundary.weights.sum())  # W = flux ⊗ flux
        own = _corrections(boundary, alpha, tolerance, world.share(boundary.panels))
        special = sparse.hstack(world.collect(own), format="csr")
        self._special = sparse.csr_array(sparse.diags(self.scale) @ special @ sparse.diags(1 / self.scale))
        self._special_columns = self._special.tocsc()

    def block(self, rows: Array, columns: Array) -> Array:
        block = self.radiated(self.points[rows], self._units[rows], columns)
        block += np.outer(self.flux[rows], self.flux[columns])
        special = self._special[rows][:, columns].tocoo()
        block[special.row, special.col] += special.data
        return block

    def radiated(self, points: Array, along: Array, columns: Array) -> Array:
        """Velocity components at other points, due to these unknowns."""
        sources = self.points[columns], self._normals[columns], self._units[columns]
        return velocity_matrix(self.alpha, points, along, *sources)

    def received(self, rows: Array, points: Array, normals: Array, densities: Array) -> Array:
        """These rows' response to sources at other points."""
        return velocity_matrix(self.alpha, self.points[rows], self._units[rows], points, normals, densities)

    def linked(self, unknowns: Array) -> Array:
        """The unknowns that special quadrature ties to these."""
        return distinct([self._special[unknowns].indices, self._special_columns[:, unknowns].indices])


def _corrections(boundary: Boundary, alpha: float, tolerance: float, share: slice) -> sparse.csc_array:
    """Special minus plain weights, jump term included, in the columns of some panels."""
    reach = panel_reach(boundary, tolerance)[share]
    found = tree_of(boundary.points).query_ball_point(
        as_pairs(boundary.middles[share]), reach, return_sorted=True
    )
    values, rows, counts = [np.empty(0)], [np.empty(0, int)], [0]
    for panel, nodes in enumerate(map(np.array, found), share.start):
        close, roots = too_close(boundary, panel, boundary.points[nodes], tolerance)
        targets = boundary.points[nodes[close]]
        weights = special_weights(boundary, alpha, panel, targets, roots, join=False)
        weights -= plain_weights(boundary, alpha, panel, targets)
        values.append(weights[:, :, [U, V]].transpose(1, 3, 0, 2).ravel())
        rows.append(np.tile((2 * nodes[close, None] + [0, 1]).ravel(), 2 * ORDER))
        counts += [2 * len(targets)] * (2 * ORDER)
    parts = np.concatenate(values), np.concatenate(rows).astype(np.int32), np.cumsum(counts, dtype=np.int32)
    return sparse.csc_array(parts, shape=(2 * len(boundary.points), len(counts) - 1))
