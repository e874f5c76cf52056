"""The boundary operator ½ + D + W of the integral equation: by the FMM, and entry by entry.

W = n ⊗ n / length removes the null space of an enclosed fluid. An unbounded one has none, and with no W its
bodies may blow a net flux. Nor has a periodic one. Unknowns are (μx, μy) at each node in turn.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array, distinct, dot
from ..compiled import kernel
from ..geometry.cell import Nearby
from ..geometry.panels import ORDER, Boundary
from ..parallel.world import World
from .kernels import U, V, velocity_matrix
from .layer import PointLayer
from .near import near_weights, panel_reach


def _length(boundary: Boundary) -> float:
    return boundary.weights.sum() if boundary.domain.enclosure else np.inf


class FastOperator:
    """The operator's action. Each rank computes the rows of its own panels."""

    def __init__(self, world: World, boundary: Boundary, alpha: float, tolerance: float) -> None:
        self._boundary = boundary
        bounds = ORDER * world.bounds(boundary.panels)
        self.nodes = slice(bounds[world.rank], bounds[world.rank + 1])
        cell, points = boundary.domain.cell, boundary.points[self.nodes]
        # The rows' response to the net source. In a cell it is what the FMM leaves out.
        self._response = boundary.normals[self.nodes] / _length(boundary)
        self._response -= (cell.wrapped(points) - cell.middle) / (2 * cell.area or np.inf)
        self.whole = world.plan_join(np.diff(bounds))  # a nodal vector, from the ranks' parts
        self._layer = PointLayer(
            world, boundary, alpha, tolerance, boundary.points[self.nodes], (U, V), False
        )

    def rows(self, density: Array) -> Array:
        boundary = self._boundary
        u, v = self._layer(density)
        return u + 1j * v + (dot(density, boundary.normals) @ boundary.weights) * self._response

    def __call__(self, density: Array) -> Array:
        return self.whole(self.rows(density))


class Entries:
    """Blocks of the matrix, scaled by the square roots of the weights so that norms are those of L²."""

    def __init__(self, world: World, boundary: Boundary, alpha: float, tolerance: float) -> None:
        self.alpha, self.cell = alpha, boundary.domain.cell
        home = np.repeat(self.cell.vector(self.cell.turns(boundary.middles)), ORDER)
        self.points = np.repeat(boundary.points - home, 2)
        self.scale = np.repeat(np.sqrt(boundary.weights), 2)
        self._normals = np.repeat(boundary.normals, 2)
        self._units = self.scale * np.tile([1, 1j], len(boundary.points))
        self.flux = dot(self._units, self._normals) / np.sqrt(_length(boundary))  # W = flux ⊗ flux
        parts = zip(*world.collect(_corrections(boundary, alpha, tolerance, world.share(boundary.panels))))
        counts, targets, weights = map(np.concatenate, parts)
        self._special = np.append(0, np.cumsum(counts)), targets, weights
        shape = boundary.panels, len(boundary.points)
        self._ties = sparse.csr_array((np.ones(len(targets), bool), targets, self._special[0]), shape=shape)
        self._ties_by_node = self._ties.T.tocsr()
        self._row_of = np.full(len(self.points), -1)

    def block(self, rows: Array, columns: Array) -> Array:
        return self._completed(self.radiated(self.points[rows], self._units[rows], columns), rows, columns)

    def couplings(self, own: Array, near: Array, center: complex, radius: float) -> list[Array]:
        """Rows that span what some unknowns exchange with others, as far as those are within a circle."""
        return [self.block(near, own), self.block(own, near).T]

    def everywhere(self, own: Array, center: complex) -> Array:
        """The term of rank one, which reaches all unknowns."""
        return self.flux[own]

    def _completed(self, block: Array, rows: Array, columns: Array) -> Array:
        self._row_of[rows] = np.arange(len(rows))
        _complete(block, rows, columns, self._row_of, self.flux, self.scale, *self._special)
        self._row_of[rows] = -1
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
        nodes = self._ties[distinct([unknowns // (2 * ORDER)])].indices
        panels = distinct([self._ties_by_node[unknowns // 2].indices])
        return distinct([2 * nodes, 2 * nodes + 1, 2 * ORDER * panels[:, None] + np.arange(2 * ORDER)])


@kernel("void(f8[:, ::1], i8[::1], i8[::1], i8[::1], f8[::1], f8[::1], i8[::1], i8[::1], f8[:, :, ::1])")
def _complete(
    block: Array,
    rows: Array,
    columns: Array,
    row_of: Array,
    flux: Array,
    scale: Array,
    firsts: Array,
    targets: Array,
    weights: Array,
) -> None:
    """Add W and the corrections to a block of the plain kernel. Panel p's start at `firsts[p]`."""
    across = flux[columns]
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] += flux[rows[i]] * across[j]
    for j in range(len(columns)):
        panel, within = divmod(columns[j], 2 * ORDER)
        for pair in range(firsts[panel], firsts[panel + 1]):
            for part in range(2):
                row = 2 * targets[pair] + part
                if row_of[row] >= 0:
                    block[row_of[row], j] += scale[row] / scale[columns[j]] * weights[pair, part, within]


def _corrections(boundary: Boundary, alpha: float, tolerance: float, share: slice) -> tuple[Array, ...]:
    """Special minus plain weights of some panels, jump term included.

    Returns each panel's number of close nodes, those nodes, and their weights, (nodes, 2, 32).
    """
    cell, reach = boundary.domain.cell, panel_reach(boundary, tolerance)
    found = Nearby(boundary.points, cell, reach.max()).within(boundary.middles[share], reach[share])
    targets, values = [np.empty(0, int)], [np.empty((0, 2, 2 * ORDER))]
    for panel, (nodes, turns) in enumerate(found, share.start):
        points = boundary.points[nodes] + cell.vector(turns)
        close, weights = near_weights(boundary, alpha, tolerance, panel, points, False, (U, V), join=False)
        targets.append(nodes[close])
        values.append(weights)
    return np.array([len(part) for part in targets[1:]], int), np.concatenate(targets), np.concatenate(values)
