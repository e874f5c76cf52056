"""The grid of the low-order models: the flow's own, coarsened to a given size."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from parinsefiem.base.arrays import Array, lagrange
from parinsefiem.geometry.axis import Axis
from parinsefiem.geometry.domain import Domain
from parinsefiem.method.solvers.solver import Solver

FILTERING = 0.025  # added diffusivity over cell size² / τ: it stands for the damping of a graded grid
FEWEST_POINTS = 8  # along an axis
# In cells: the least radii, with which central and forward differences give a uniform flow along the axis.
NEAR_AXIS = 5 / 8, 1 / 4
diagonal = sparse.diags_array


class ModelAxis:
    """One direction of the model's grid. It is periodic, as the flow's grid is."""

    def __init__(self, axis: Axis, coarsening: float) -> None:
        sizes = axis.sizes
        self.count = count = max(round(len(sizes) / coarsening), min(len(sizes), FEWEST_POINTS))
        self.scale = count / len(sizes)
        cell, fraction = np.divmod(np.arange(len(sizes)) * self.scale, 1)

        def interpolation(width: int) -> sparse.csr_array:
            columns = (cell.astype(int)[:, None] + np.arange(width) - (width // 2 - 1)) % count
            places = np.repeat(np.arange(len(sizes)), width), columns.ravel()
            return sparse.csr_array((lagrange(fraction, width).ravel(), places), shape=(len(sizes), count))

        self.prolong = interpolation(4)
        hats = interpolation(2).T
        self.restrict = sparse.csr_array(diagonal(1 / hats.sum(axis=1)) @ hats)
        self.sizes = self.restrict @ sizes / self.scale
        self.gaps = (self.sizes + np.roll(self.sizes, -1)) / 2  # from each point to the next
        self.points = np.interp(np.arange(count) / self.scale, np.arange(len(sizes)), axis.points)
        self.same = sparse.eye_array(count)
        self.next = sparse.eye_array(count, k=1) + sparse.eye_array(count, k=1 - count)
        self.forward = diagonal(1 / self.gaps) @ (self.next - self.same)
        self.central = diagonal(0.5 / self.sizes) @ (self.next - self.next.T)
        self.second = diagonal(1 / self.sizes) @ (self.same - self.next.T) @ self.forward

    def spans(self, domain: Domain) -> tuple[Array, Array]:
        """Return the relative spans along y, at its points and halfway to the next. None is zero."""
        at_points, halfway = np.abs([self.points, self.points + self.gaps / 2])
        radii = (
            np.maximum(at_points, NEAR_AXIS[0] * self.sizes),
            np.maximum(halfway, NEAR_AXIS[1] * self.gaps),
        )
        first, second = (domain.measure.span(1j * part) / domain.span for part in radii)
        return first, second

    def nearest(self, cells: Array) -> Array:
        """Return the model's points that are nearest to some positions on the flow's grid."""
        return np.round(cells * self.scale).astype(int) % self.count


class ModelGrid:
    """It has at most about `points` in the fluid. `kept` and `filtered` are the solves' damping, by point."""

    def __init__(self, solver: Solver, points: int) -> None:
        """Collective."""
        grid, self._world, self._mask = solver.grid, solver.world, solver.mask
        self._make_symmetric = solver.make_symmetric
        coarsening = max(float(self._world.sum(solver.mask.sum()) / points) ** 0.5, 1)
        self.across, self.up = across, up = [ModelAxis(axis, coarsening) for axis in (grid.across, grid.up)]
        self.shape = up.count, across.count
        self._restrictions = up.restrict[:, solver.rows], across.restrict
        self._prolongations = up.prolong[solver.rows], across.prolong
        in_x, in_y = solver.volume.potential.damping
        self.kept = np.outer(up.restrict @ in_y.kept, across.restrict @ in_x.kept).ravel()
        self.filtered = (
            np.tile(across.restrict @ in_x.short_waves, up.count),
            np.repeat(up.restrict @ in_y.short_waves, across.count),
        )
        self.fluid = self.restricted(solver.mask[None])[0] > 0.5

    def restricted(self, fields: Array, mask: Array | None = None) -> Array:
        """Return the part of some fields on the slab that is in the fluid, or in the `mask`. Collective."""
        up, across = self._restrictions
        mask = self._mask if mask is None else mask
        coarse = [(across @ (up @ (field * mask)).T).T for field in fields]
        return self._world.sum(np.array(coarse, float))

    def prolonged(self, fields: Array, odd: Sequence[int] = ()) -> Array:
        """Return flat fields of the model on this rank's slab. `odd` is as for `Solver.make_symmetric`.

        Collective.
        """
        up, across = self._prolongations
        fine = np.array([up @ (across @ field.T).T for field in fields.reshape(-1, *self.shape)])
        self._make_symmetric(fine, odd)
        return fine


def factored(matrix: sparse.sparray) -> linalg.SuperLU | None:
    """Return None if it is singular, or empty."""
    try:
        return linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except (RuntimeError, ValueError):
        return None
