"""How well the grid resolves a flow."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.slabs import Window
from parinsefiem.method.solvers.solver import Solver

REACH = 3  # of the differences that measure it
COARSE = 1.5  # spacings: a cell that is larger could have been finer


def roughness(solver: Solver, velocity: Array) -> tuple[float, complex]:
    """Return how much of an extended velocity is in waves shorter than three cells, and where that is most.

    The measure is the root mean square of that part over the fluid, divided by the largest speed.
    """
    part = solver.volume.potential.short_waves(velocity, 3).astype(float)
    squares = (part**2).sum(axis=0) * solver.mask
    worst = solver.rows.start * solver.grid.nx + (squares.argmax() if squares.size else 0)
    by_rank = solver.world.collect((squares.max(initial=0), worst, squares.sum(), solver.mask.sum()))
    mean = sum(entry[2] for entry in by_rank) / max(sum(entry[3] for entry in by_rank), 1)
    speed = solver.world.max(np.hypot(*velocity[:, solver.mask]).max(initial=0))
    return float(np.sqrt(mean) / (speed or 1)), complex(solver.grid.points(max(by_rank)[1]))


def _differences(fields: Array, fluid: Array) -> Array:
    """Return the largest sixth difference along the rows, where all its points are in the fluid.

    It is scaled to be the amplitude of the shortest wave, and has `REACH` columns fewer at each end.
    """
    is_whole = ndimage.minimum_filter1d(fluid, 2 * REACH + 1)[:, REACH:-REACH]
    return is_whole * np.abs(np.diff(fields, 2 * REACH)).max(axis=0) / 4**REACH


def unresolved_at(solver: Solver, fields: Array) -> Array:
    """Return what the cells fail to resolve of some fields along x and along y, (2, rows, nx). Collective."""
    slabs, grid = solver.slabs, solver.grid
    rows, columns = (
        np.arange(slabs.rows.start - REACH, slabs.rows.stop + REACH),
        np.arange(-REACH, grid.nx + REACH),
    )
    fluid, *around = (
        Window(slabs, field, [rows], [columns])(rows, columns) for field in (solver.mask, *fields)
    )
    values, own = np.array(around, float), slice(REACH, -REACH)
    along_y = _differences(values[:, :, own].swapaxes(1, 2), fluid[:, own].T).T
    return np.array([_differences(values[:, own], fluid[own]), along_y])


def by_column_and_row(solver: Solver, unresolved: Array) -> tuple[Array, Array]:
    """Return the root mean square along x in each column, and along y in each row.

    Each is raised to that of any other that shares its stencil. Collective.
    """
    world, squares = solver.world, unresolved**2
    sums = world.sum([squares[0].sum(axis=0), solver.mask.sum(axis=0)])
    of_rows = world.join(squares[1].sum(axis=1) / np.maximum(solver.mask.sum(axis=1), 1))
    largest = np.sqrt(sums[0] / np.maximum(sums[1], 1)), np.sqrt(of_rows)
    by_column, by_row = (ndimage.maximum_filter1d(part, 2 * REACH + 1, mode="wrap") for part in largest)
    return by_column, by_row


def outgrown(solver: Solver, unresolved: Array) -> tuple[float, complex]:
    """Return the most that is `unresolved` in cells that are coarser than the finest, and where that is.

    Cells in which a stream's short waves are damped do not count. Collective.
    """
    grid, rows = solver.grid, solver.rows
    is_coarse_x, is_coarse_y = (axis.sizes > COARSE * grid.spacing for axis in (grid.across, grid.up))
    is_damped = np.add.outer(grid.up.beyond_cores[rows], grid.across.beyond_cores) > 0
    errors = np.maximum(unresolved[0] * is_coarse_x, unresolved[1] * is_coarse_y[rows, None]) * ~is_damped
    worst = rows.start * grid.nx + (int(errors.argmax()) if errors.size else 0)
    error, place = max(solver.world.collect((float(errors.max(initial=0)), worst)))
    return error, complex(grid.points(np.array(place)))


class Resolution(NamedTuple):
    unresolved: float  # as `roughness` measures it
    where: complex  # that is greatest
    mismatches: Array  # as `LoadEvaluator.disagreement` gives them

    @property
    def mismatch(self) -> float:
        return float(self.mismatches.max(initial=0))
