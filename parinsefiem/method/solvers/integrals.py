"""Integrals over the fluid's volume, to the order of the extension.

If ∂F/∂x = f, the integral of f is that of F dy around the walls. An extended field is periodic, so F is its
row's mean times x, and a periodic part that a transform of the row gives. The span does not vary with x.
"""

import numpy as np
import scipy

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
    integrals = -(inner + slopes * x) @ (local.normals.real * local.areas)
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
    domain, count = volume.kind.domain, len(local.points)

    def on_walls(field: Array) -> Array:
        return trace(np.broadcast_to(field, fields.shape).astype(volume.dtype, "C"))[:, :count]

    # Where the span grows with y, integration by parts takes G's own primitive from the axis on.
    level, second = periodic_primitive(upward, grid.up.sizes)
    primitive = on_walls((upward - level[:, None])[:, volume.slabs.rows, None])
    if not domain.measure.is_even:
        growth = domain.measure.hoop_strain(local.points, np.array(1j))
        on_axis = scipy.interpolate.make_interp_spline(grid.y, second.T, 7)(np.clip(0, *grid.y[[0, -1]]))
        primitive = primitive - growth * on_walls((second - on_axis[:, None])[:, volume.slabs.rows, None])
    along_walls = (on_walls(onward) * local.normals.real + primitive * local.normals.imag) @ local.areas
    return mean * domain.volume - world.sum(along_walls)
