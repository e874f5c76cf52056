"""The margin beside a wall in which grid points are left out of the extension's fits, on coarse grids."""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.stepping.tables import March

from .problem import Problem

# These were found by running streams through boxes at cell Reynolds numbers up to 12, until all were stable.
RIM = 0.4  # cells. A point nearer a wall passes an unresolved layer on as if it were a cell thick
CROSSING = 0.5  # the cell Reynolds number of a stream through a wall, from which that error feeds back
SLIDING = 2.5  # and of a stream along a wall
GRAZE = 0.04  # cells: the rim of a sliding body. Up to half of it, a grid point starts a growing mode
# Steps at which the data are looked at. They do not depend on the end, so a longer run has the same solver.
LOOKS = np.append(0, 3.0 ** np.arange(9))


def margin_widths(problem: Problem, space: Discretization, march: March, crossed: Array) -> Array:
    """Return, by node, how far from the wall grid points are left out of the fits.

    On a body they carry the shear, so only those go that a sliding wall grazes. And where a wall slips,
    nothing would make up for the slight drag of a rim.
    """
    boundary, by_wall = space.boundary, []
    depths = space.grid.depth_at(boundary.points, boundary.normals)
    times = march.start + march.step * LOOKS
    for k, wall in enumerate(problem.walls):
        of_wall = boundary.nodes_of(k)
        unit = problem.viscosity / depths[of_wall]
        points, normals, tangents = (
            boundary.points[of_wall],
            boundary.normals[of_wall],
            boundary.tangents[of_wall],
        )
        sampled = wall.velocity.over_time(points, times, normals, tangents)
        with np.errstate(invalid="ignore"):
            slides = (np.abs(sampled) > SLIDING * unit).any(axis=0)
        crosses = (np.abs(wall.inflow(points, normals, tangents, times)) > CROSSING * unit).any(axis=0)
        slides |= k in problem.effects.grazing
        by_wall.append(np.where(crosses, RIM, slides * (GRAZE if wall.is_body else RIM)))
    cells = np.concatenate([np.empty(0), *by_wall])
    cells[crossed] = RIM
    return cells * np.clip(march.alpha(problem.viscosity) * depths - 1, 0, 1) * depths
