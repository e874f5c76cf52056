"""Values anywhere in the fluid, from fields that are known only at the grid points in it."""

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array

DEGREE, REACH, NEAREST = 5, 7, 48  # of the fit; cells to each side that it may use; and points that it does
ON_A_WALL = 0.05  # cells: the walls are known only by their nodes


class Sampler:
    """A polynomial is fitted around each point, to the nearest grid points that no wall hides from it."""

    def __init__(self, x: Array, y: Array, mask: Array, outlines: Sequence[Array]) -> None:
        """`outlines` are (n, 2), the outer one first."""
        self.x, self.y, self.mask, self.spacing = x, y, mask, float(x[1] - x[0])
        self._fluid = shapely.Polygon(outlines[0], outlines[1:])
        self._walls = self._fluid.boundary
        self._slack = self._fluid.buffer(ON_A_WALL * self.spacing)
        shapely.prepare([self._fluid, self._walls, self._slack])
        self._powers = np.array([(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)])

    def __call__(self, fields: Sequence[Array], points: Array) -> Array:
        """(fields, points), NaN outside the fluid."""
        found = np.full((len(fields), len(points)), np.nan)
        for k in np.flatnonzero(shapely.contains_xy(self._slack, points.real, points.imag)):
            rows, columns, weights = self._stencil(points[k])
            if len(rows):
                found[:, k] = [field[rows, columns] @ weights for field in fields]
        return found

    def _stencil(self, point: complex) -> tuple[Array, Array, Array]:
        j, i = (
            max(int(np.searchsorted(a, b)) - REACH, 0)
            for a, b in ((self.y, point.imag), (self.x, point.real))
        )
        rows, columns = np.nonzero(self.mask[j : j + 2 * REACH, i : i + 2 * REACH])
        rows, columns = rows + j, columns + i
        places, spot = np.stack([self.x[columns], self.y[rows]], 1), np.array([point.real, point.imag])
        offsets = (places - spot) / self.spacing
        order = np.argsort(distances := np.hypot(*offsets.T), kind="stable")
        if shapely.dwithin(self._walls, shapely.Point(spot), 1.5 * REACH * self.spacing):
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
