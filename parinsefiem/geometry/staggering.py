"""Grids that are their own mirror images in the axis y = 0, which lies midway between two rows."""

from dataclasses import replace

import numpy as np
import scipy

from .axis import SPLINE_DEGREE, Axis
from .graded import Grading
from .grid import Grid


def symmetric(grading: Grading | None) -> Grading | None:
    """Return a grading that asks below the axis for all that it asks above, and the other way round."""
    if not grading:
        return None
    along_x, along_y = grading.stretches
    return grading._replace(stretches=(along_x, np.vstack([along_y, along_y[:, [1, 0, 2]] * [-1, -1, 1]])))


def _staggered(axis: Axis) -> Axis:
    count = len(axis)
    if axis.is_uniform and not axis.cores:
        count += count % 2
        size = axis.period / count or axis.finest
        return Axis.uniform(-size * (count - 1) / 2, size, count, bool(axis.period))
    # A graded axis has an odd number of rows. A period gets one more. Any other gets rows between these.
    spare = 2 * SPLINE_DEGREE * bool(axis.period)
    index = np.arange(-spare, count + spare)
    position = scipy.interpolate.make_interp_spline(index, axis.at(index), SPLINE_DEGREE)
    step = count / (count + 1) if axis.period else 1.0
    places = step * (np.arange(count + 1) + 0.5) - 0.5 if axis.period else np.arange(count - 1) + 0.5
    points, sizes = position(places), step * position(places, 1)
    cores = tuple((start, stop - 1) for start, stop in axis.cores)
    return Axis((points - points[::-1]) / 2, (sizes + sizes[::-1]) / 2, axis.period, cores)


def staggered(grid: Grid) -> Grid:
    """Return such a grid, from one whose rows' sizes are symmetric."""
    return replace(grid, up=_staggered(grid.up))
