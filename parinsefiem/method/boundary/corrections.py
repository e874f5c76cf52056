"""What special quadrature adds to the plain entries of a boundary's matrix."""

from collections.abc import Iterable, Iterator

import numpy as np

from parinsefiem.base.arrays import Array, distinct
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.method.kernels.kernel import LayerKernel, Quantities
from parinsefiem.parallel.world import World

from .near import near_weights, panel_reach

# Of one panel: the nodes that it is close to, and their weights, (nodes, quantities, its unknowns).
PanelWeights = tuple[Array, Array]


def close_weights(
    boundary: Boundary, kernel: LayerKernel, tolerance: float, panels: Array, quantities: Quantities
) -> Iterator[PanelWeights]:
    """Yield special minus plain weights of some panels, jump term included."""
    cell, reach = boundary.domain.cell, panel_reach(boundary, tolerance)
    close_nodes = Nearby(boundary.points, cell, reach.max()).within(boundary.middles[panels], reach[panels])
    for panel, (nodes, turns) in zip(panels.tolist(), close_nodes):
        points = boundary.points[nodes] + cell.vector(turns)
        close, weights = near_weights(boundary, kernel, tolerance, panel, points, False, quantities, False)
        yield nodes[close], weights


class Corrections:
    """Every rank has them all. Making them is collective."""

    def __init__(self, world: World, own: Iterable[PanelWeights], unknowns: int) -> None:
        """`own` has this rank's `part_of` the panels. A node has so many `unknowns`, and as many rows."""
        self._width = unknowns * ORDER
        nodes, values = zip((np.empty(0, int), np.empty((0, unknowns, self._width))), *own)
        part = np.array(list(map(len, nodes[1:])), int), np.concatenate(nodes), np.concatenate(values)
        del values
        counts, targets, weights = map(np.concatenate, zip(*world.collect(part)))
        panels = len(counts)
        self._special = np.append(0, np.cumsum(counts)), targets, weights
        ties = np.repeat(np.arange(panels), counts), targets // ORDER
        self._ties = np.divmod(distinct(a * panels + b for a, b in (ties, ties[::-1])), panels)
        self._row_of = np.full(panels * self._width, -1)

    def add_to(self, block: Array, rows: Array, columns: Array, scale: Array) -> None:
        """The block's rows are multiplied by `scale`, and its columns are divided by that."""
        _correct(block, rows, columns, np.argsort(columns), self._row_of, scale, *self._special)

    def linked(self, unknowns: Array) -> Array:
        """Return the unknowns of the panels that are tied to these."""
        width = self._width
        firsts, ends = np.searchsorted(self._ties[0], distinct([unknowns // width]) + np.arange(2)[:, None])
        panels = distinct(self._ties[1][first:end] for first, end in zip(firsts, ends))
        return width * panels[:, None] + np.arange(width)


@compiled("void(f8[:, :], i8[::1], i8[::1], i8[::1], i8[::1], f8[::1], i8[::1], i8[::1], f8[:, :, ::1])")
def _correct(
    block: Array,
    rows: Array,
    columns: Array,
    order: Array,
    row_of: Array,
    scale: Array,
    firsts: Array,
    targets: Array,
    weights: Array,
) -> None:
    """Add the corrections to a block of the plain kernel.

    Panel p's start at `firsts[p]`. `order` sorts the columns, and `row_of` is all −1.
    """
    for i in range(len(rows)):
        row_of[rows[i]] = i
    unknowns = weights.shape[1]
    width, end = unknowns * ORDER, 0
    while (start := end) < len(order):
        panel = columns[order[start]] // width
        while end < len(order) and columns[order[end]] // width == panel:
            end += 1
        for pair in range(firsts[panel], firsts[panel + 1]):
            for part in range(unknowns):
                row = unknowns * targets[pair] + part
                if row_of[row] < 0:
                    continue
                for k in range(start, end):
                    column = columns[order[k]]
                    weight = weights[pair, part, column - width * panel]
                    block[row_of[row], order[k]] += scale[row] / scale[column] * weight
    for row in rows:
        row_of[row] = -1
