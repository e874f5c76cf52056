"""PUX: extend a field smoothly out of the fluid, by a partition of unity.

Each partition fits a polynomial to the fluid points in it: the limit of the paper's flat Gaussians. The fits
are blended with Wu weights, and cut off by a smooth window, which is far more accurate than a ring of zero
partitions. A partition's map is fixed, so it is factored once into two thin matrices.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import MIXED_TOLERANCE, Array, distinct, storage_type
from ..compiled import inline, kernel
from ..geometry.grid import Grid
from ..parallel.exchange import Exchange
from ..parallel.world import World
from .fits import Planner
from .partitions import Layout, Partitions


@inline
def _centred(values: Array, where: Array) -> tuple[Array, Array, float, float]:
    """Two components at some points, less their values at the middle one, and those values."""
    u, v = np.empty(len(where), values.dtype), np.empty(len(where), values.dtype)
    for i in range(len(where)):
        u[i], v[i] = values[where[i], 0], values[where[i], 1]
    base_u, base_v = u[len(u) // 2], v[len(v) // 2]
    for i in range(len(where)):
        u[i] -= base_u
        v[i] -= base_v
    return u, v, base_u, base_v


@kernel(
    "void(i8[:, ::1], u4[::1], STORED[::1], REAL[::1], REAL[:, ::1], REAL[:, ::1], c16[::1], f8[::1], "
    "REAL[:, ::1])",
    reorder=True,
)
def _extrapolate(
    table: Array,
    indices: Array,
    matrices: Array,
    weights: Array,
    inside: Array,
    anchor: Array,
    wall: Array,
    firmness: Array,
    outside: Array,
) -> None:
    """A row of `table` is a partition's number of fluid points, outer points, nodes and polynomials.

    The matrices act on differences from a value in the partition, so they may be stored in a lower precision.
    """
    real = inside.dtype.type
    for n, m, k, terms in table:
        sources, targets, nodes = indices[:n], indices[n : n + m], indices[n + m : n + m + k]
        u, v, base_u, base_v = _centred(inside, sources)
        new_u, new_v = base_u * weights[:m], base_v * weights[:m]
        for row in range(terms + k * (len(wall) > 0)):
            if row == terms:
                u, v, base_u, base_v = _centred(anchor, sources)
            functional, response = matrices[row * (n + m) :], matrices[row * (n + m) + n :]
            a = b = real(0)
            for i in range(n):
                a += functional[i] * u[i]
                b += functional[i] * v[i]
            if row >= terms:
                node = nodes[row - terms]
                a = real(firmness[node] * (wall[node].real - base_u - a))
                b = real(firmness[node] * (wall[node].imag - base_v - b))
            for i in range(m):
                new_u[i] += a * response[i]
                new_v[i] += b * response[i]
        for i in range(m):
            outside[targets[i], 0] += new_u[i]
            outside[targets[i], 1] += new_v[i]
        indices, weights, matrices = indices[n + m + k :], weights[m:], matrices[(terms + k) * (n + m) :]


@kernel("void(REAL[:, ::1], i8[::1], REAL[::1], f8, f8)")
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

    velocity: Array  # (2, rows, nx)
    wall: Array  # complex, at the nodes
    firmness: Array  # from 0 to 1, at the nodes


class Extension:
    """The extension of vector fields held in slabs. Partitions are dealt to the ranks by cost."""

    def __init__(
        self,
        world: World,
        grid: Grid,
        mask: Array,
        partitions: Partitions,
        layout: Layout,
        nodes: Array,
        tolerance: float,
    ) -> None:
        dtype = storage_type(tolerance)
        stored = np.float32 if tolerance >= MIXED_TOLERANCE else np.float64
        degrees = partitions.degrees
        planner = Planner(grid, mask, partitions, layout, nodes, stored)
        own = world.deal(partitions.radii**2 * (8 + (degrees + 1) * (degrees + 2) / 2))
        maps = {k: found for k in own if (found := planner.plan(k))}

        bands = distinct(m.inside for m in maps.values()), distinct(m.outside for m in maps.values())
        self._inside, self._outside = (
            Exchange(world, grid.nx * world.bounds(grid.ny), band) for band in bands
        )
        self._count = len(bands[1])
        places = (
            part
            for m in maps.values()
            for part in (np.searchsorted(bands[0], m.inside), np.searchsorted(bands[1], m.outside), m.nodes)
        )
        sizes = [
            (len(m.inside), len(m.outside), len(m.nodes), len(m.matrix) - len(m.nodes)) for m in maps.values()
        ]
        self._plan = (
            np.array(sizes, int).reshape(-1, 4),
            np.concatenate([np.empty(0, int), *places]).astype(np.uint32),
            np.concatenate([np.empty(0, stored), *(m.matrix.ravel() for m in maps.values())]),
            np.concatenate([np.empty(0), *(m.weights for m in maps.values())]).astype(dtype),
        )
        self.nbytes = sum(part.nbytes for part in self._plan)

        rows = world.share(grid.ny)
        self._solid = np.flatnonzero(~mask[rows])
        self._share = np.zeros(len(self._solid), dtype)
        ones = np.ones((2, *mask[rows].shape), dtype)
        self(ones, 0j)
        regions = ndimage.label(~mask)[0]
        beyond = (regions[rows] == regions[0, 0]).ravel()[self._solid]
        self._share[:] = beyond * (1 - ones[0].ravel()[self._solid])

    def __call__(self, field: Array, far: complex, anchor: Anchor | None = None) -> None:
        """Overwrite the points outside the fluid, of a field (2, rows, nx).

        It fades to zero inside bodies, and to `far` beyond the outer boundary. A value close to the field's
        own leaves less for the window, and then for the layer potential, to get wrong.
        """
        inside = self._inside.gather(field)
        outside = np.zeros((self._count, 2), field.dtype)
        pull = (
            (self._inside.gather(anchor.velocity), *anchor[1:])
            if anchor
            else (inside, np.empty(0, complex), np.empty(0))
        )
        _extrapolate(*self._plan, inside, *pull, outside)
        _fill(field.reshape(2, field[0].size), self._solid, self._share, far.real, far.imag)
        self._outside.add(outside, field)
