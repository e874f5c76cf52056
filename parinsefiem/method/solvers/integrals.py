"""Integrals over the fluid, to the order of the extension.

If ∂F/∂x = f, the integral of f is that of F dy around the walls. An extended field is periodic, so F is its
row's mean times x, and a periodic part that a transform of the row gives.
"""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.volume.primitive import periodic_primitive

from .volume_solver import VolumeSolver

ENERGIES = "kinetic_energy", "enstrophy"


def over_fluid(volume: VolumeSolver, fields: Array) -> Array:
    """Return the integral over the fluid of each of up to three smooth periodic fields, (count, rows, nx).

    Collective.
    """
    if volume.kind.domain.channel:
        return channel_integrals(volume, fields)
    local, trace = volume.wall_quadrature
    grid = volume.slabs.grid
    # Far from the bodies of a stream, any sizes serve. The true ones would swamp the sums.
    columns, rows = grid.across.inner, grid.up.inner
    sizes = grid.across.sizes[np.clip(np.arange(grid.nx), columns.start, columns.stop - 1)]
    periodic, means = np.zeros((2, *fields.shape), fields.dtype)
    walled = slice(*np.maximum([rows.start, rows.stop], volume.slabs.rows.start) - volume.slabs.rows.start)
    by_row, periodic[:, walled] = periodic_primitive(fields[:, walled], sizes)
    means[:, walled] = by_row[..., None]
    inner, slopes = (
        trace(part.astype(volume.dtype, "C"))[:, : len(local.points)] for part in (periodic, means)
    )
    x = local.points.real - sum(volume.kind.domain.box).real / 2
    integrals = -(inner + slopes * x) @ (local.normals.real * local.weights)
    # Without an outer wall, that took only the bodies' part away from the whole plane's.
    integrals += volume.kind.plane_integral(grid, volume.slabs.rows, fields)
    return volume.slabs.world.sum(integrals)


def channel_integrals(volume: VolumeSolver, fields: Array) -> Array:
    """Return the integral over the fluid of each of up to three smooth periodic fields. Collective.

    A field less its mean is ∂F/∂x + ∂G/∂y, where F is periodic and G is a function of y alone. So the
    ends of the period add nothing to the integral of those along the walls.
    """
    world, grid = volume.slabs.world, volume.slabs.grid
    local, trace = volume.wall_quadrature
    by_row, onward = periodic_primitive(fields, grid.across.sizes)
    mean, upward = periodic_primitive(world.join(by_row.T).T, grid.up.sizes)
    upward = np.broadcast_to(upward[:, volume.slabs.rows, None], fields.shape)
    along_walls = 0.0
    for field, normals in ((onward, local.normals.real), (upward, local.normals.imag)):
        values = trace(field.astype(volume.dtype, "C"))[:, : len(normals)]
        along_walls = along_walls - values @ (normals * local.weights)
    return world.sum(along_walls) + mean * volume.kind.domain.area
