"""A unit source in the plane, spread over a Gaussian among the bodies of a stream.

Its flow dies away too slowly for a periodic grid. So it is taken out of every field in closed form.
"""

from functools import cached_property

import numpy as np
from scipy import special

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.slabs import Slabs

WIDTH = 4  # cells


class PlanarSource:
    """It lies in the middle of the grid's first core."""

    def __init__(self, slabs: Slabs) -> None:
        self._slabs, grid = slabs, slabs.grid
        x, y = (axis.points[slice(*(axis.cores or [(None,)])[0])].mean() for axis in (grid.across, grid.up))
        cell = complex(grid.cell_at(np.array(complex(x, y))))
        self._middle, self._width = complex(x, y), WIDTH * max(cell.real, cell.imag)

    def _squares(self, points: Array) -> Array:
        return np.abs((points - self._middle) / self._width) ** 2 + 1e-30

    @cached_property
    def flow(self) -> Array:
        """Its velocity on the slab, (2, rows, nx)."""
        points = self._slabs.grid.slab(self._slabs.rows)
        squares = self._squares(points)
        flow = -np.expm1(-squares) / squares * (points - self._middle) / (2 * np.pi * self._width**2)
        return np.array([flow.real, flow.imag])

    def divergence(self, points: Array) -> Array:
        return np.exp(-self._squares(points)) / (np.pi * self._width**2)

    def potential(self, points: Array) -> Array:
        squares = self._squares(points)
        return (np.log(squares * self._width**2) + special.exp1(squares)) / (4 * np.pi)
