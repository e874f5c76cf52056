"""PUX: extend a field smoothly out of the fluid, by a partition of unity.

Each partition fits a polynomial to the fluid points in it: the limit of the paper's flat Gaussians. The fits
are blended with Wu weights, and cut off by a smooth window, which is far more accurate than a ring of zero
partitions. A partition's map is fixed, so it is factored once into two thin matrices.
"""

import numpy as np
from scipy import ndimage

from ..arrays import MIXED_TOLERANCE, Array, distinct, storage_type
from ..compiled import kernel
from ..geometry.grid import Grid
from ..parallel.exchange import Exchange
from ..parallel.world import World
from .fits import Planner
from .partitions import Layout, Partitions


@kernel("void(i8[:, ::1], u4[::1], STORED[::1], REAL[::1], REAL[:, ::1], REAL[:, ::1])", reorder=True)
def _extrapolate(table: Array, indices: Array, matrices: Array, weights: Array, inside: Array, outside: Array) -> None:
    """A row of `table` is a partition's number of fluid points, of outer points, and of polynomials.

    The matrices act on differences from the mean, so they may be stored in a lower precision.
    """
    zero = inside.dtype.type(0)
    for n, m, terms in table:
        u, v = np.empty(n, inside.dtype), np.empty(n, inside.dtype)
        for i in range(n):
            u[i], v[i] = inside[indices[i], 0], inside[indices[i], 1]
        mean_u, mean_v = inside.dtype.type(u.mean()), inside.dtype.type(v.mean())
        for i in range(n):
            u[i] -= mean_u
            v[i] -= mean_v
        new_u, new_v = mean_u * weights[:m], mean_v * weights[:m]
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
        indices, weights = indices[m:], weights[m:]


@kernel("void(REAL[:, ::1], i8[::1], REAL[::1], f8, f8)")
def _fill(field: Array, where: Array, share: Array, u: float, v: float) -> None:
    for i in range(len(where)):
        field[0, where[i]], field[1, where[i]] = share[i] * u, share[i] * v


class Extension:
    """The extension of vector fields held in slabs. Partitions are dealt to the ranks by cost."""

    def __init__(
        self, world: World, grid: Grid, mask: Array, partitions: Partitions, layout: Layout, tolerance: float
    ) -> None:
        dtype = storage_type(tolerance)
        stored = np.float32 if tolerance >= MIXED_TOLERANCE else np.float64
        degrees = partitions.degrees
        planner = Planner(grid, mask, partitions, layout, stored)
        own = world.deal(partitions.radii**2 * (8 + (degrees + 1) * (degrees + 2) / 2))
        maps = {k: found for k in own if (found := planner.plan(k))}

        bands = distinct(m.inside for m in maps.values()), distinct(m.outside for m in maps.values())
        self._inside, self._outside = (Exchange(world, grid.nx * world.bounds(grid.ny), band) for band in bands)
        self._count = len(bands[1])
        places = (np.searchsorted(*pair) for m in maps.values() for pair in zip(bands, (m.inside, m.outside)))
        self._plan = (
            np.array([(len(m.inside), len(m.outside), len(m.matrix)) for m in maps.values()], int).reshape(-1, 3),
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

    def __call__(self, field: Array, far: complex) -> None:
        """Overwrite the points outside the fluid, of a field (2, rows, nx).

        It fades to zero inside bodies, and to `far` beyond the outer boundary. A value close to the field's
        own leaves less for the window, and then for the layer potential, to get wrong.
        """
        inside = self._inside.gather(field)
        outside = np.zeros((self._count, 2), field.dtype)
        _extrapolate(*self._plan, inside, outside)
        _fill(field.reshape(2, field[0].size), self._solid, self._share, far.real, far.imag)
        self._outside.add(outside, field)
