"""Values anywhere in the fluid, from fields that are known only at the grid points in it."""

from collections.abc import Sequence

import numpy as np
import scipy
import shapely

from parinsefiem.base.arrays import Array

DEGREE, REACH, NEAREST = 5, 7, 48  # of the fit; cells to each side that it may use; and points that it does
ON_A_WALL = 0.05  # cells: the walls are known only by their nodes


def in_cells(axis: Array, places: Array) -> Array:
    """Return positions in the index of an axis whose spacing varies smoothly."""
    position = scipy.interpolate.make_interp_spline(np.arange(len(axis)), axis, 5)
    cells = np.interp(places, axis, np.arange(len(axis)))
    for _ in range(3):
        cells = np.clip(cells - (position(cells) - places) / position(cells, 1), 0, len(axis) - 1)
    return cells


def cell_sizes(axis: Array) -> Array:
    return scipy.interpolate.make_interp_spline(np.arange(len(axis)), axis, 5)(np.arange(len(axis)), 1)


class Sampler:
    """A polynomial is fitted around each point, to the nearest grid points that no wall hides from it."""

    def __init__(self, x: Array, y: Array, mask: Array, outlines: Sequence[Array], unbounded: bool) -> None:
        """`outlines` are (n, 2). Unless the fluid is unbounded, the first is the outer one."""
        self.x = x
        self.y = y
        self.mask = mask
        self.spacing = float(min(np.diff(x).min(), np.diff(y).min()))
        if unbounded:  # bodies may cross the grid's edge
            self._fluid = shapely.box(x[0], y[0], x[-1], y[-1]) - shapely.MultiPolygon(
                [(outline, []) for outline in outlines]
            )
        else:
            self._fluid = shapely.Polygon(outlines[0], outlines[1:])
        self._walls = self._fluid.boundary
        self._slack = self._fluid.buffer(ON_A_WALL * self.spacing)
        shapely.prepare([self._fluid, self._walls, self._slack])
        self._powers = np.array([(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)])

    def holds(self, points: Array) -> Array:
        return shapely.contains_xy(self._slack, points.real, points.imag)

    def __call__(self, fields: Sequence[Array], points: Array) -> Array:
        """Return the fields' values, (fields, points), NaN outside the fluid."""
        values = np.full((len(fields), len(points)), np.nan)
        cells = np.stack([in_cells(self.x, points.real), in_cells(self.y, points.imag)], 1)
        for k in np.flatnonzero(self.holds(points)):
            rows, columns, weights = self._stencil(points[k], cells[k])
            if len(rows):
                values[:, k] = [field[rows, columns] @ weights for field in fields]
        return values

    def _stencil(self, point: complex, cell: Array) -> tuple[Array, Array, Array]:
        i, j = np.maximum(cell.astype(int) + 1 - REACH, 0)
        rows, columns = np.nonzero(self.mask[j : j + 2 * REACH, i : i + 2 * REACH])
        rows, columns = rows + j, columns + i
        places = np.stack([self.x[columns], self.y[rows]], 1)
        spot = np.array([point.real, point.imag])
        offsets = np.stack([columns, rows], 1) - cell
        order = np.argsort(distances := np.hypot(*offsets.T), kind="stable")
        if shapely.dwithin(self._walls, shapely.Point(spot), np.hypot(*(places - spot).T).max(initial=0)):
            # A sight line begins a little way out, since the point may be on a wall.
            starts = spot + (places - spot) * np.minimum(0.4 / (distances + 1e-9), 0.5)[:, None]
            order = order[
                ~shapely.intersects(self._walls, shapely.linestrings(np.stack([starts, places], 1)))[order]
            ]
        order = order[:NEAREST]
        closeness = 1 / (0.5 + distances[order] ** 2) ** 1.5
        for degree in range(DEGREE, -1, -1):  # a gap may be too narrow for the whole degree
            powers = self._powers[self._powers.sum(axis=1) <= degree]
            terms = ((offsets[order, None] / 3) ** powers).prod(axis=2) * closeness[:, None]
            inverse = np.linalg.pinv(terms, 1e-9)
            weights = inverse[0] * closeness
            if abs((inverse @ terms)[0, 0] - 1) < 1e-8 and np.abs(weights).sum() < 100:
                break
        return rows[order], columns[order], weights
