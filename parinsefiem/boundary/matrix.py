"""The boundary operator ½ + D + W of the integral equation: by the FMM, and entry by entry.

W = n ⊗ n / length removes the null space of an enclosed fluid. An unbounded one has none, and with no W its
bodies may blow a net flux. Nor has a periodic one. Unknowns are (μx, μy) at each node in turn.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, distinct, dot
from ..compiled import kernel
from ..geometry.cell import Nearby
from ..geometry.local_panels import LocalPanels
from ..geometry.panels import ORDER, Boundary
from ..parallel.world import World
from .kernels import U, V
from .layer import PointLayer
from .near import near_weights, panel_reach
from .pairs import NO_SHIFT, coupled, sites


def _length(boundary: Boundary) -> float:
    return boundary.weights.sum() if boundary.domain.enclosure else np.inf


class FastOperator:
    """The operator's action. Collective."""

    def __init__(self, local: LocalPanels, alpha: float, tolerance: float) -> None:
        self.local, cell = local, local.boundary.domain.cell
        # The rows' response to the net source. In a cell it is what the FMM leaves out.
        self._response = local.normals / _length(local.boundary) - (
            cell.wrapped(local.points) - cell.middle
        ) / (2 * cell.area or np.inf)
        self._layer = PointLayer(local, alpha, tolerance, local.points, (U, V), False)

    def __call__(self, density: Array) -> Array:
        u, v = self._layer(density)
        return u + 1j * v + self.local.flux(density) * self._response


class Entries:
    """Blocks of the matrix, scaled by the square roots of the weights so that norms are those of L²."""

    def __init__(self, world: World, boundary: Boundary, alpha: float, tolerance: float) -> None:
        self.alpha, self.cell, self._enclosed = alpha, boundary.domain.cell, bool(boundary.domain.enclosure)
        home = np.repeat(self.cell.vector(self.cell.turns(boundary.middles)), ORDER)
        self._sites = sites(boundary.points - home, boundary.normals, np.sqrt(boundary.weights))
        self.points, self.scale = np.repeat(boundary.points - home, 2), np.repeat(self._sites[:, 4], 2)
        self._normals = np.repeat(boundary.normals, 2)
        self._units = self.scale * np.tile([1, 1j], len(boundary.points))
        self.flux = dot(self._units, self._normals) / np.sqrt(_length(boundary))  # W = flux ⊗ flux
        parts = zip(*world.collect(_corrections(boundary, alpha, tolerance, world.part_of(boundary.panels))))
        counts, targets, weights = map(np.concatenate, parts)
        self._special = np.append(0, np.cumsum(counts)), targets, weights
        ties = np.repeat(np.arange(boundary.panels), counts), targets // ORDER
        self._ties = np.divmod(
            distinct(a * boundary.panels + b for a, b in (ties, ties[::-1])), boundary.panels
        )
        self._row_of = np.full(len(self.points), -1)

    def block(self, rows: Array, columns: Array) -> Array:
        found = self._corrected(self._plain(rows, columns), rows, columns)
        if self._enclosed:
            found += np.outer(self.flux[rows], self.flux[columns])
        return found

    def couplings(
        self, near: Array, own: Array, back: bool, center: complex, radius: float
    ) -> Iterator[tuple[Array, Array]]:
        """What some unknowns give to others in a circle, or `back` get from them: those others, and their
        rows.
        """
        yield near, self._corrected(self._plain(near, own, NO_SHIFT, back), near, own, back)

    def with_proxies(self, proxies: Array, own: Array, back: bool) -> Array:
        """The same for a table of other `sites`."""
        return coupled(self.alpha, proxies, np.arange(2 * len(proxies)), self._sites, own, NO_SHIFT, back)

    def everywhere(self, own: Array, back: bool, center: complex) -> Array:
        """The same for the term of rank one, which reaches all unknowns."""
        return self.flux[own]

    def _plain(self, rows: Array, columns: Array, shifts: Array = NO_SHIFT, back: bool = False) -> Array:
        return coupled(self.alpha, self._sites, rows, self._sites, columns, shifts, back)

    def _corrected(self, block: Array, rows: Array, columns: Array, back: bool = False) -> Array:
        _correct(
            *((block.T, columns, rows) if back else (block, rows, columns)),
            self._row_of,
            self.scale,
            *self._special,
        )
        return block

    def linked(self, unknowns: Array) -> Array:
        """The unknowns of the panels that special quadrature ties to these."""
        firsts, ends = np.searchsorted(
            self._ties[0], distinct([unknowns // (2 * ORDER)]) + np.arange(2)[:, None]
        )
        panels = distinct(self._ties[1][first:end] for first, end in zip(firsts, ends))
        return 2 * ORDER * panels[:, None] + np.arange(2 * ORDER)


@kernel("void(f8[:, :], i8[::1], i8[::1], i8[::1], f8[::1], i8[::1], i8[::1], f8[:, :, ::1])")
def _correct(
    block: Array,
    rows: Array,
    columns: Array,
    row_of: Array,
    scale: Array,
    firsts: Array,
    targets: Array,
    weights: Array,
) -> None:
    """Add the corrections to a block of the plain kernel.

    Panel p's start at `firsts[p]`. `row_of` is all −1.
    """
    for i in range(len(rows)):
        row_of[rows[i]] = i
    for j in range(len(columns)):
        panel, within = divmod(columns[j], 2 * ORDER)
        for pair in range(firsts[panel], firsts[panel + 1]):
            for part in range(2):
                row = 2 * targets[pair] + part
                if row_of[row] >= 0:
                    block[row_of[row], j] += scale[row] / scale[columns[j]] * weights[pair, part, within]
    for row in rows:
        row_of[row] = -1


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
