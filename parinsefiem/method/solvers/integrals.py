"""Integrals over the fluid, to the order of the extension.

If ∂F/∂x = f, the integral of f is that of F dy around the walls. An extended field is periodic, so F is its
row's mean times x, and a periodic part that a transform of the row gives.
"""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.volume.primitive import periodic_primitive

from .solver import Solver

ENERGIES = "kinetic_energy", "enstrophy"


def over_fluid(solver: Solver, fields: Array) -> Array:
    """Return the integral over the fluid of each of up to three smooth periodic fields, (count, rows, nx).

    Collective.
    """
    if solver.boundary.domain.channel:
        return channel_integrals(solver, fields)
    local, trace = solver.volume.wall_quadrature
    grid = solver.grid
    # Far from the bodies of a stream, any sizes serve. The true ones would swamp the sums.
    columns, rows = grid.across.inner, grid.up.inner
    sizes = grid.across.sizes[np.clip(np.arange(grid.nx), columns.start, columns.stop - 1)]
    periodic, means = np.zeros((2, *fields.shape), fields.dtype)
    walled = slice(*np.maximum([rows.start, rows.stop], solver.rows.start) - solver.rows.start)
    by_row, periodic[:, walled] = periodic_primitive(fields[:, walled], sizes)
    means[:, walled] = by_row[..., None]
    inner, slopes = (
        trace(part.astype(solver.dtype, "C"))[:, : len(local.points)] for part in (periodic, means)
    )
    x = local.points.real - sum(solver.boundary.domain.box).real / 2
    integrals = -(inner + slopes * x) @ (local.normals.real * local.weights)
    # Without an outer wall, that took only the bodies' part away from the whole plane's.
    integrals += solver.space.kind.plane_integral(grid, solver.rows, fields)
    return solver.world.sum(integrals)


def channel_integrals(solver: Solver, fields: Array) -> Array:
    """Return the integral over the fluid of each of up to three smooth periodic fields. Collective.

    A field less its mean is ∂F/∂x + ∂G/∂y, where F is periodic and G is a function of y alone. So the
    ends of the period add nothing to the integral of those along the walls.
    """
    world, grid = solver.world, solver.grid
    local, trace = solver.volume.wall_quadrature
    by_row, onward = periodic_primitive(fields, grid.across.sizes)
    mean, upward = periodic_primitive(world.join(by_row.T).T, grid.up.sizes)
    upward = np.broadcast_to(upward[:, solver.rows, None], fields.shape)
    along_walls = 0.0
    for field, normals in ((onward, local.normals.real), (upward, local.normals.imag)):
        values = trace(field.astype(solver.dtype, "C"))[:, : len(normals)]
        along_walls = along_walls - values @ (normals * local.weights)
    return world.sum(along_walls) + mean * solver.boundary.domain.area
