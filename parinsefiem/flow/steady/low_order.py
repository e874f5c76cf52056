"""A low-order model of the linearised steady equations, which preconditions Newton's method.

About a flow U with vorticity Ω, and for a defect d in a solve's right-hand side, the model finds w from

    −τνΔw − τ(U × ω + w × Ω) + ∇p = d,      w = curl ψ,      ω = −Δψ.

It returns w + τ(U × ω + w × Ω), which the right-hand side needs beside d itself. That correction goes through
a true solve, so the model's errors cost iterations but no accuracy.

The model uses second-order differences of ψ in weak form, and a sparse factorization on one rank. Its grid is
the flow's own, coarsened to a given size. Each wall is a staircase with one value of ψ. Where the span
varies, w is curl ψ over the span.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.conditions.traction_basis import SLIP
from parinsefiem.geometry.domain import Domain
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes

from .features import FieldModel
from .model_grid import FILTERING, ModelAxis, ModelGrid, diagonal, factored

UPWINDING = 0.1  # added viscosity, over speed times cell size: it damps the waves that differences miss


def _product(along_y: sparse.sparray, along_x: sparse.sparray) -> sparse.csr_array:
    return sparse.kron(along_y, along_x, "csr")


def _only(marked: Array) -> sparse.dia_array:
    return diagonal(marked.astype(float))


class _Differences:
    """The model's operators, from its unknowns to flat fields. Only rank 0 has them."""

    def __init__(
        self,
        across: ModelAxis,
        up: ModelAxis,
        domain: Domain,
        fluid: Array,
        nearest: Array,
        conditions: Array,
    ) -> None:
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

        inside, (spans, halfway) = _only(fluid), up.spans(domain)
        over_span, slope = diagonal(1 / spans), diagonal(1 / halfway) @ up.forward
        self.areas = np.outer(spans * up.sizes, across.sizes).ravel()
        self.sizes = np.tile(across.sizes, up.count), np.repeat(up.sizes, across.count)
        self.u = inside @ _product(over_span @ up.central, across.same) @ stream
        self.v = -inside @ _product(over_span, across.central) @ stream
        self.velocity = sparse.vstack([self.u, self.v], "csr")
        self.tests = (self.velocity.T @ diagonal(np.tile(self.areas, 2))).tocsr()

        # The viscous form is the integral of ψxx² + 2ψxy² + ψyy².
        second_y = diagonal(1 / up.sizes) @ (up.same - up.next.T) @ slope
        seconds = _product(over_span, across.second), _product(second_y, across.same)
        self.seconds = [inside @ second @ stream for second in seconds]
        self.vorticity = -self.seconds[0] - self.seconds[1]
        wet_cells = _product(up.next + up.same, across.next + across.same) @ fluid > 0
        mixed = _only(wet_cells) @ _product(slope, across.forward) @ stream
        self.viscous = mixed.T @ diagonal(2 * np.outer(halfway * up.gaps, across.gaps).ravel()) @ mixed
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

    _tests: sparse.csr_array  # from a defect to the equations
    _answer: sparse.csr_array  # from the unknowns to R's correction

    def __init__(
        self,
        solver: ModifiedStokes,
        substep: float,
        conditions: Array,
        points: int,
        coupled: Callable[[ModelGrid], list[FieldModel]],
    ) -> None:
        """`conditions` are as `TractionBoundary.kinds`. The `coupled` fields are solved for with the flow.

        The model has at most about `points` in the fluid.
        """
        grid, boundary = solver.grid, solver.boundary
        self._world, self.points = solver.world, points
        self._substep = substep
        self._diffusion, self._friction = 1 / (solver.share * solver.alpha**2), 1 / solver.share - 1
        self._grid = ModelGrid(solver, points)
        across, up = self._grid.across, self._grid.up
        self._others = coupled(self._grid)
        self._normals = boundary.normals[conditions >= 0]
        self._weights = boundary.areas[conditions >= 0] / boundary.domain.span
        if self._world.rank == 0:
            cells = grid.in_cells(boundary.points)
            nearest = up.nearest(cells.imag) * across.count + across.nearest(cells.real)
            self._differences = _Differences(
                across, up, boundary.domain, self._grid.fluid, nearest, conditions
            )

    def linearise(
        self, fields: Array, on_openings: Array, inertia: float, fraction: float, gradients: Sequence[Array]
    ) -> bool:
        """Linearise about the flow u, v, ω on the slab, and the coupled fields' `gradients`.

        The flow has the fraction `inertia` of its convection, and they have that `fraction` of theirs.
        Returns whether the model's matrix could be factored.
        """
        flow = self._grid.restricted(fields).reshape(3, -1)
        slopes = [fraction * self._grid.restricted(gradient).reshape(2, -1) for gradient in gradients]

        def factor() -> bool:
            matrix = self._matrix(inertia * self._substep * flow, inertia * on_openings)
            self._factors = factored(
                self._coupled(matrix, fraction * flow[:2], slopes) if gradients else matrix
            )
            return bool(self._factors)

        return self._world.on_root(factor)

    def _coupled(self, matrix: sparse.sparray, velocity: Array, slopes: list[Array]) -> sparse.sparray:
        """Add each coupled field's unknowns: their force, and what w carries across the field's gradient."""
        model, count = self._differences, len(self._others)
        blocks, answers = np.full((2, 1 + count, 1 + count), None).tolist()
        blocks[0][0], answers[0][0] = matrix, self._answer
        for k, (other, slope) in enumerate(zip(self._others, slopes), 1):
            blocks[k][k], answers[k][k] = other.linearised(velocity)
            answers[0][k] = other.force(self._substep)
            answers[k][0] = -other.substep * (diagonal(slope[0]) @ model.u + diagonal(slope[1]) @ model.v)
            blocks[0][k], blocks[k][0] = -self._tests @ answers[0][k], -other.tests @ answers[k][0]
        self._answer = sparse.block_array(answers, format="csr")
        self._tests = sparse.block_diag([self._tests, *(other.tests for other in self._others)], "csr")
        return sparse.block_array(blocks)

    def _matrix(self, base: Array, on_openings: Array) -> sparse.sparray:
        model = self._differences
        u, v, vorticity = base * model.fluid
        force_x = diagonal(v) @ model.vorticity + diagonal(vorticity) @ model.v
        force_y = -diagonal(u) @ model.vorticity - diagonal(vorticity) @ model.u
        self._answer = model.velocity + sparse.vstack([force_x, force_y], "csr")
        self._tests = model.tests @ diagonal(np.tile(self._grid.kept, 2))
        mass = (1 + self._friction) * model.tests @ model.velocity
        matrix = self._diffusion * model.viscous + mass - self._tests @ self._answer
        for speed, size, second, filtered in zip((u, v), model.sizes, model.seconds, self._grid.filtered):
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
        return matrix

    def correction(self, defect: Array, traction: Array) -> tuple[Array, Array]:
        """Return two things for defects in R on the slab and in the openings' traction: R's correction, and w
        on the openings.

        R has the flow's two components, and then each coupled field's.
        """
        coarse = self._grid.restricted(defect).ravel()

        def solved() -> tuple[Array, Array]:
            assert self._factors
            on_openings = self._differences.on_openings
            load, streams = self._tests @ coarse, slice(on_openings.shape[1])
            load[streams] += self._opening_tests @ np.append(traction.real, traction.imag)
            unknowns = self._factors.solve(load)
            u, v = (on_openings @ unknowns[streams]).reshape(2, -1)
            return self._answer @ unknowns, u + 1j * v

        fields, on_openings = self._world.on_root(solved)
        return self._grid.prolonged(fields, odd=[1]), on_openings
