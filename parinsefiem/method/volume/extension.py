"""PUX: extend a field smoothly out of the fluid, by a partition of unity.

Each partition fits a polynomial to the fluid points in it: the limit of the paper's flat Gaussians. The fits
are blended with Wu weights, and cut off by a smooth window, which is far more accurate than a ring of zero
partitions. A partition's map is fixed, so it is factored once into two thin matrices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from parinsefiem.base.arrays import MIXED_TOLERANCE, Array, Precision, as_pairs, distinct
from parinsefiem.compiled.jit import bare, compiled
from parinsefiem.compiled.simd import AHEAD, LANES, broadcast, load, prefetch, put, total, zeros
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER
from parinsefiem.geometry.slabs import Slabs

from .fits import Planner
from .partitions import Layout, Partitions

_NO_WALL = np.empty((0, 3))


@bare
def _centred(values: Array, where: Array, column: int, u: Array, v: Array) -> tuple[float, float]:
    """Fill u and v with two columns at some points, less their values at the middle one, and return those."""
    middle = where[len(where) // 2]
    first = np.uint64(column)
    base_u = values[middle, first]
    base_v = values[middle, first + np.uint64(1)]
    for i in range(len(where)):
        u[i] = values[where[i], first] - base_u
        v[i] = values[where[i], first + np.uint64(1)] - base_v
    return base_u, base_v


@bare
def _project(matrices: Array, start: int, rows: int, length: int, u: Array, v: Array, out: Array) -> None:
    """Set out[k] = (row k · u, row k · v), two rows at a time. `out` has room for one more."""
    for k in range(0, rows, 2):
        first = start + k * length
        second = start + min(k + 1, rows - 1) * length
        au = av = bu = bv = zeros(u)
        for i in range(0, length, LANES):
            prefetch(matrices, first + 2 * i + AHEAD)
            a = load(matrices, first + i, u)
            b = load(matrices, second + i, u)
            x = load(u, i, u)
            y = load(v, i, u)
            au, av, bu, bv = au + a * x, av + a * y, bu + b * x, bv + b * y
        out[k, 0] = total(au)
        out[k, 1] = total(av)
        out[k + 1, 0] = total(bu)
        out[k + 1, 1] = total(bv)


@bare
def _respond(matrices: Array, start: int, rows: int, length: int, amounts: Array, u: Array, v: Array) -> None:
    """Add amounts[k] times row k to (u, v), two rows at a time. `amounts` has room for one more."""
    amounts[rows, 0] = amounts[rows, 1] = 0
    for k in range(0, rows, 2):
        first = start + k * length
        second = start + min(k + 1, rows - 1) * length
        au = broadcast(amounts, 2 * k)
        av = broadcast(amounts, 2 * k + 1)
        bu = broadcast(amounts, 2 * k + 2)
        bv = broadcast(amounts, 2 * k + 3)
        for i in range(0, length, LANES):
            prefetch(matrices, first + 2 * i + AHEAD)
            a, b = load(matrices, first + i, u), load(matrices, second + i, u)
            put(u, i, load(u, i, u) + a * au + b * bu)
            put(v, i, load(v, i, u) + a * av + b * bv)


@compiled("void(i8[:, ::1], u4[::1], STORED[::1], REAL[::1], REAL[:, ::1], f8[:, ::1], REAL[:, ::1])")
def _extrapolate(
    table: Array,
    indices: Array,
    matrices: Array,
    weights: Array,
    inside: Array,
    wall: Array,
    outside: Array,
) -> None:
    """A row of `table` is a partition's number of fluid points, outer points, nodes and polynomials.

    `inside` has two columns for the field, and two more for an anchor if there is one, whose data and
    firmness are the columns of `wall`. The matrices act on differences from a value in the partition, so they
    may be stored in a lower precision.
    """
    most = (table.max() if len(table) else 0) + LANES
    start = 0
    u = np.empty(most, inside.dtype)
    v = np.empty(most, inside.dtype)
    amounts = np.empty((2 * most, 2), inside.dtype)
    for n, m, k, terms in table:
        sources, targets, nodes = indices[:n], indices[n : n + m], indices[n + m : n + m + k]
        reads, writes = n + -n % LANES, m + -m % LANES  # the rows' lengths, with their zeros
        u[n:reads] = v[n:reads] = 0
        base_u, base_v = _centred(inside, sources, 0, u, v)
        _project(matrices, start, terms, reads, u, v, amounts)
        if len(wall):
            anchor_u, anchor_v = _centred(inside, sources, 2, u, v)
            _project(matrices, start + terms * reads, k, reads, u, v, amounts[terms:])
            for i, node in enumerate(nodes):
                amounts[terms + i, 0] = wall[node, 2] * (wall[node, 0] - anchor_u - amounts[terms + i, 0])
                amounts[terms + i, 1] = wall[node, 2] * (wall[node, 1] - anchor_v - amounts[terms + i, 1])
        for i in range(m):
            u[i], v[i] = base_u * weights[i], base_v * weights[i]
        u[m:writes] = v[m:writes] = 0
        _respond(
            matrices, start + (terms + k) * reads, terms + k if len(wall) else terms, writes, amounts, u, v
        )
        for i in range(m):
            outside[targets[i], 0] += u[i]
            outside[targets[i], 1] += v[i]
        indices = indices[n + m + k :]
        weights = weights[m:]
        start = start + (terms + k) * (reads + writes)


@compiled("void(REAL[:, ::1], i8[::1], REAL[::1], f8, f8)")
def _fill(field: Array, where: Array, share: Array, u: float, v: float) -> None:
    for i in range(len(where)):
        field[0, where[i]], field[1, where[i]] = share[i] * u, share[i] * v


class Anchor(NamedTuple):
    """A recent velocity, and the boundary data that it was solved with.

    A solve meets the tangential data by a layer of thickness 1/α. When that is thinner than a cell the grid
    does not see it: the fluid slips, and at an inflow the extrapolation feeds on itself and blows up. So the
    extension is pulled towards the data by as much as this velocity's own fit misses it. For a resolved flow
    that miss is the fit's error, and the order is unchanged.
    """

    fields: Array  # (count, rows, nx)
    wall: (
        Array  # complex or (nodes, count), at this rank's nodes. It and the next must not be changed in place
    )
    firmness: Array  # from 0 to 1, at the nodes


def _beyond(enclosure: Curve, slabs: Slabs) -> Array:
    """Mark the slab's points outside. Those within half a cell, which a mask may leave out, count too."""
    grid = slabs.grid
    outline = shapely.segmentize(shapely.linearrings(as_pairs(enclosure.polygon)), 2 * grid.spacing)
    cells = grid.in_cells(shapely.get_coordinates(outline) @ [1, 1j])
    inner = shapely.Polygon(as_pairs(cells)).simplify(1 / 50).buffer(-1 / 2)
    return ~shapely.contains_xy(inner, np.arange(grid.nx), np.arange(grid.ny)[slabs.rows, None])


class Extension:
    """The extension of any number of fields that are held in slabs.

    Partitions are dealt by cost, in the order of the panels.
    """

    def __init__(
        self,
        local: LocalPanels,
        slabs: Slabs,
        mask: Array,
        partitions: Partitions,
        layout: Layout,
        tolerance: float,
        dtype: Precision,
    ) -> None:
        stored = np.float32 if tolerance >= MIXED_TOLERANCE else np.float64
        boundary = local.boundary
        degrees = partitions.degrees
        order = np.empty(0, int)
        if boundary.panels:
            walls = Nearby(boundary.points, boundary.domain.cell, boundary.lengths.max())
            ranking = np.argsort(np.concatenate(local.leaves))
            order = local.world.decide(
                np.argsort(ranking[walls.nearest(partitions.centers)[1] // ORDER], kind="stable")
            )
        dealt = np.sort(
            order[local.world.deal((partitions.radii**2 * (8 + (degrees + 1) * (degrees + 2) / 2))[order])]
        )
        maps = Planner(slabs, mask, partitions, dealt, layout, boundary, stored).maps()

        bands = distinct(m.inside for m in maps), distinct(m.outside for m in maps)
        self._inside, self._outside = map(slabs.exchange, bands)
        self._halo, panels = local.halo(distinct(m.nodes // ORDER for m in maps))
        nodes = np.zeros((boundary.panels, ORDER), int)
        nodes[panels] = np.arange(ORDER * len(panels)).reshape(-1, ORDER)
        self._held: tuple[Array | None, Array | None] = None, None
        places = (
            part
            for m in maps
            for part in (
                np.searchsorted(bands[0], m.inside),
                np.searchsorted(bands[1], m.outside),
                nodes.take(m.nodes),
            )
        )
        sizes = [
            (len(m.inside), len(m.outside), len(m.nodes), len(m.functionals) - len(m.nodes)) for m in maps
        ]
        self._plan = (
            np.array(sizes, int).reshape(-1, 4),
            np.concatenate([np.empty(0, int), *places]).astype(np.uint32),
            np.concatenate(
                [
                    np.empty(0, stored),
                    *(part.ravel() for m in maps for part in (m.functionals, m.responses)),
                ]
            ),
            np.concatenate([np.empty(0), *(m.weights for m in maps)]).astype(dtype),
        )
        self.nbytes = sum(part.nbytes for part in self._plan)

        self._solid = np.flatnonzero(~mask)
        self._far_weights = np.zeros(len(self._solid), dtype)
        ones = np.ones((2, *mask.shape), dtype)
        self(ones)
        self.faded = self._solid, 1 - ones[0].ravel()[self._solid]  # the points filled, and what each lacks
        if enclosure := boundary.domain.enclosure:
            beyond = boundary.cache.get(lambda: "beyond the enclosure", lambda: _beyond(enclosure, slabs))
            self._far_weights[:] = beyond.ravel()[self._solid] * self.faded[1]

    def __call__(self, fields: Array, far: Sequence[float] = (), anchor: Anchor | None = None) -> None:
        """Overwrite the points outside the fluid, of fields (count, rows, nx).

        They fade to zero inside bodies. Beyond the outer boundary they fade to the values `far`, or else to
        zero. A value close to a field's own leaves less for the window, and then for the layer, to get wrong.
        """
        count = len(fields)
        far = far or (0.0,) * count
        if anchor and (anchor.wall is not self._held[0] or anchor.firmness is not self._held[1]):
            self._hold(anchor)
        # The compiled loops take two fields at a time, for one pass over the matrices.
        for first in range(0, count - 1, 2):
            pair = slice(first, first + 2)
            self._extend_pair(fields[pair], far[pair], anchor.fields[pair] if anchor else None, first // 2)
        if count % 2:
            twice = fields[[-1, -1]]
            self._extend_pair(twice, [far[-1]] * 2, anchor.fields[[-1, -1]] if anchor else None, count // 2)
            fields[-1] = twice[0]

    def _hold(self, anchor: Anchor) -> None:
        """Fetch the anchor's boundary data for this rank's partitions, as a table for each pair of fields."""
        count = len(anchor.fields)
        given = np.column_stack([anchor.wall.view(float).reshape(-1, count), anchor.firmness])
        table = self._halo.start(given.reshape(-1, (count + 1) * ORDER)).finish().reshape(-1, count + 1)
        self._walls = [
            table.take([first, min(first + 1, count - 1), count], 1) for first in range(0, count, 2)
        ]
        self._held = anchor.wall, anchor.firmness

    def _extend_pair(self, pair: Array, far: Sequence[float], anchored: Array | None, number: int) -> None:
        if anchored is None:
            inside = self._inside.gather(pair)
            wall = _NO_WALL
        else:
            inside = self._inside.gather(pair, anchored)
            wall = self._walls[number]
        sums = self._outside.sums(pair)
        _extrapolate(*self._plan, inside, wall, sums.outgoing)
        sums.start()
        _fill(pair.reshape(2, pair[0].size), self._solid, self._far_weights, *far)
        self._outside.add(sums, pair)
