"""A low-order model of the linearised steady equations, which preconditions Newton's method.

About a flow U with vorticity Ω, and for a defect d in a solve's right-hand side, the model finds w from

    −τνΔw − τ(U × ω + w × Ω) + ∇p = d,      w = curl ψ,      ω = −Δψ.

It returns w + τ(U × ω + w × Ω), which the right-hand side needs beside d itself. That correction goes through
a true solve, so the model's errors cost iterations but no accuracy.

The model uses second-order differences of ψ in weak form, and a sparse factorization on one rank. Its grid is
the flow's own, coarsened to a given size. Each wall is a staircase with one value of ψ.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph, linalg

from ..arrays import Array, dot, lagrange
from ..physics.traction_basis import SLIP
from ..solver.modified_stokes import ModifiedStokes

UPWINDING = 0.1  # added viscosity, over speed times cell size: it damps the waves that differences miss
FILTERING = 0.025  # the same over cell size² / τ, which stands for the damping of a graded grid
FEWEST_POINTS = 8  # along an axis
diagonal = sparse.diags_array


class _Axis:
    """One direction of the model's grid. It is periodic, as the flow's grid is."""

    def __init__(self, sizes: Array, coarsening: float) -> None:
        """`sizes` are those of the flow's cells."""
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
        self.same = sparse.eye_array(count)
        self.next = sparse.eye_array(count, k=1) + sparse.eye_array(count, k=1 - count)
        self.forward = diagonal(1 / self.gaps) @ (self.next - self.same)
        self.central = diagonal(0.5 / self.sizes) @ (self.next - self.next.T)
        self.second = diagonal(1 / self.sizes) @ (self.same - self.next.T) @ self.forward

    def nearest(self, cells: Array) -> Array:
        """Return the model's points that are nearest to some positions on the flow's grid."""
        return np.round(cells * self.scale).astype(int) % self.count


def _product(along_y: sparse.sparray, along_x: sparse.sparray) -> sparse.csr_array:
    return sparse.kron(along_y, along_x, "csr")


def _only(marked: Array) -> sparse.dia_array:
    return diagonal(marked.astype(float))


class _Differences:
    """The model's operators, from its unknowns to flat fields. Only rank 0 has them."""

    def __init__(self, across: _Axis, up: _Axis, fluid: Array, nearest: Array, conditions: Array) -> None:
        """`nearest` has the flat index of the point that is nearest to each node of the boundary."""

        def at_nodes(chosen: Array) -> Array:
            return np.bincount(nearest[chosen], minlength=fluid.size) > 0

        on_boundary = at_nodes(np.ones(len(nearest), bool))
        self.fluid = fluid = fluid.ravel() & ~on_boundary
        around = _product(up.next + up.same + up.next.T, across.next + across.same + across.next.T)
        beside = ~fluid & (around @ fluid > 0)
        is_open = at_nodes(conditions >= 0)
        is_open |= beside & (around @ is_open > 0)
        is_open &= ~at_nodes(conditions < 0)
        walls = (beside | on_boundary) & ~is_open
        stream = self._stream_function(fluid | beside, _only(walls) @ around @ _only(walls))

        inside = _only(fluid)
        self.areas = np.outer(up.sizes, across.sizes).ravel()
        self.sizes = np.tile(across.sizes, up.count), np.repeat(up.sizes, across.count)
        self.u = inside @ _product(up.central, across.same) @ stream
        self.v = -inside @ _product(up.same, across.central) @ stream
        self.velocity = sparse.vstack([self.u, self.v], "csr")
        self.tests = (self.velocity.T @ diagonal(np.tile(self.areas, 2))).tocsr()

        # The viscous form is the integral of ψxx² + 2ψxy² + ψyy².
        seconds = _product(up.same, across.second), _product(up.second, across.same)
        self.seconds = [inside @ second @ stream for second in seconds]
        self.vorticity = -self.seconds[0] - self.seconds[1]
        wet_cells = _product(up.next + up.same, across.next + across.same) @ fluid > 0
        mixed = _only(wet_cells) @ _product(up.forward, across.forward) @ stream
        self.viscous = mixed.T @ diagonal(2 * np.outer(up.gaps, across.gaps).ravel()) @ mixed
        for second, in_fluid in zip(seconds, self.seconds):
            # Behind a wall without slip, ψ is mirrored. So its point has twice the difference, on half a
            # cell.
            towards_fluid = _only(walls & ~at_nodes(conditions == SLIP)) @ second @ inside
            on_wall = (towards_fluid - diagonal(towards_fluid.sum(axis=1))) @ stream
            self.viscous += in_fluid.T @ diagonal(self.areas) @ in_fluid
            self.viscous += on_wall.T @ diagonal(2 * self.areas) @ on_wall

        rows, columns = ndimage.distance_transform_edt(~fluid.reshape(up.count, -1), None, False, True)
        inner = (rows * across.count + columns).ravel()[nearest[conditions >= 0]]
        self.on_openings = self.velocity[np.append(inner, fluid.size + inner)]

    @staticmethod
    def _stream_function(used: Array, links: sparse.csr_array) -> sparse.csr_array:
        """Return the matrix from the unknowns to ψ at the `used` points.

        Points that are linked share an unknown.
        """
        links.eliminate_zeros()
        points = np.flatnonzero(used)
        groups = csgraph.connected_components(links, directed=False)[1]
        unknowns = np.unique(groups[points], return_inverse=True)[1]
        sizes = np.bincount(unknowns, minlength=1)
        stream = sparse.csr_array((np.ones(len(points)), (points, unknowns)), shape=(len(used), len(sizes)))
        return stream[:, np.arange(len(sizes)) != sizes.argmax()]  # ψ is zero on the longest wall


class LowOrderModel:
    """Call `linearise`, and then `correction`. All methods are collective.

    Values on openings are at the openings' nodes of the whole boundary, and are the same on all ranks.
    """

    def __init__(self, solver: ModifiedStokes, substep: float, conditions: Array, points: int) -> None:
        """`conditions` are as `TractionBoundary.kinds`.

        The model has at most about `points` in the fluid.
        """
        grid, boundary = solver.grid, solver.boundary
        self._world, self._mask, self.points = solver.world, solver.mask, points
        self._substep = substep
        self._diffusion = 1 / solver.alpha**2
        coarsening = max(float(self._world.sum(solver.mask.sum()) / points) ** 0.5, 1)
        across, up = (_Axis(grid.spacing * sizes, coarsening) for sizes in solver.grid.relative_sizes)
        self._shape = up.count, across.count
        self._restrictions = up.restrict[:, solver.rows], across.restrict
        self._prolongations = up.prolong[solver.rows], across.prolong
        in_x, in_y = solver.volume.potential.damping
        self._kept = np.outer(up.restrict @ in_y.kept, across.restrict @ in_x.kept).ravel()
        self._filtered = (
            np.tile(across.restrict @ in_x.short_waves, up.count),
            np.repeat(up.restrict @ in_y.short_waves, across.count),
        )
        self._normals = boundary.normals[conditions >= 0]
        self._weights = boundary.weights[conditions >= 0]
        fluid = self._restricted(solver.mask[None])[0] > 0.5
        if self._world.rank == 0:
            cells = grid.in_cells(boundary.points)
            nearest = up.nearest(cells.imag) * across.count + across.nearest(cells.real)
            self._differences = _Differences(across, up, fluid, nearest, conditions)

    def _restricted(self, fields: Array) -> Array:
        up, across = self._restrictions
        coarse = [(across @ (up @ (field * self._mask)).T).T for field in fields]
        return self._world.sum(np.array(coarse, float))

    def linearise(self, fields: Array, on_openings: Array, fraction: float) -> bool:
        """Linearise about the flow u, v, ω on the slab, with this fraction of its convection.

        Returns whether the model's matrix could be factored.
        """
        base = fraction * self._substep * self._restricted(fields).reshape(3, -1)
        return self._world.on_root(lambda: self._factor(base, fraction * on_openings))

    def _factor(self, base: Array, on_openings: Array) -> bool:
        model = self._differences
        u, v, vorticity = base * model.fluid
        force_x = diagonal(v) @ model.vorticity + diagonal(vorticity) @ model.v
        force_y = -diagonal(u) @ model.vorticity - diagonal(vorticity) @ model.u
        self._answer = model.velocity + sparse.vstack([force_x, force_y], "csr")
        self._tests = model.tests @ diagonal(np.tile(self._kept, 2))
        matrix = self._diffusion * model.viscous + model.tests @ model.velocity - self._tests @ self._answer
        for speed, size, second, filtered in zip((u, v), model.sizes, model.seconds, self._filtered):
            added = (UPWINDING * np.abs(speed) + FILTERING * filtered * size) * size
            matrix -= second.T @ diagonal(added * model.areas) @ model.vorticity

        # An opening bears the change in its dynamic pressure, and a drag on fluid that enters askew.
        normal, tangent, velocity = (
            np.array([vector.real, vector.imag])
            for vector in (self._normals, 1j * self._normals, on_openings)
        )
        entering = np.maximum(dot(on_openings, self._normals), 0)
        gains = normal[:, None] * velocity - entering / 2 * tangent[:, None] * tangent
        traction = sparse.block_array([[diagonal(gain) for gain in row] for row in gains])
        self._opening_tests = model.on_openings.T @ diagonal(np.tile(self._substep * self._weights, 2))
        matrix -= self._opening_tests @ traction @ model.on_openings
        try:
            self._factors = linalg.splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except (RuntimeError, ValueError):  # it is singular, or empty
            return False
        return True

    def correction(self, defect: Array, traction: Array) -> tuple[Array, Array]:
        """Return two things for defects in R on the slab and in the openings' traction: R's correction, and w
        on the openings.
        """
        coarse = self._restricted(defect).ravel()

        def solved() -> tuple[Array, Array]:
            load = self._tests @ coarse + self._opening_tests @ np.append(traction.real, traction.imag)
            stream = self._factors.solve(load)
            u, v = (self._differences.on_openings @ stream).reshape(2, -1)
            return (self._answer @ stream).reshape(2, *self._shape), u + 1j * v

        fields, on_openings = self._world.on_root(solved)
        up, across = self._prolongations
        return np.array([up @ (across @ field.T).T for field in fields]), on_openings
