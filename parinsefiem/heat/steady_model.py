"""A low-order model of a scalar's steady equation, which preconditions GMRES.

For a defect r in a solve's right-hand side, it finds δ from τu·∇δ − τκΔδ = r. The right-hand side then needs
δ − τu·∇δ beside r itself. It uses five-point differences, with walls that are staircases.

The solids conduct in it as far as the flow's grid reaches. What they lose by their dry faces is a transfer on
their wet ones, which one true solve measures.
"""

import numpy as np
from scipy import sparse

from parinsefiem.base.arrays import Array
from parinsefiem.flow.steady.model_grid import FILTERING, ModelGrid, diagonal
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.panels import ORDER

from .scalar_equation import ScalarEquation
from .solid_keys import groups_of

# Added diffusivity, over speed times cell size. At high cell Péclet numbers, a quarter of it takes three
# times the iterations.
UPWINDING = 0.4
ISOLATED = 1e-9  # on the diagonal in a solid, of which a coarse grid may leave an island


def _lost_by_solids(equation: ScalarEquation) -> Array:
    """Return the transfer on the wet nodes that takes as much as each group of solids does. Collective."""
    scalar, solver = equation.scalar, equation.solver
    lost = np.zeros(len(solver.boundary.points))
    if not any(one.sets_level for one in scalar.dry):
        return lost
    groups, _, is_held = groups_of(scalar)
    by_panel = np.repeat(groups, [piece.local.boundary.panels for piece in equation.solids.pieces])
    twins = np.repeat(equation.solids.faces.twins[: solver.boundary.panels], ORDER)
    group_of = by_panel[twins[twins >= 0] - solver.boundary.panels]
    found = solver.local.nodes.whole(equation.on_walls(equation.response([solver.mask[None].astype(float)])))
    value, flux = (
        np.bincount(group_of, (part * solver.boundary.areas)[twins >= 0], len(is_held)) for part in found
    )
    lost[twins >= 0] = (is_held * np.abs(flux) / (np.abs(value) + 1e-300))[group_of]
    return lost


class ScalarModel:
    """Its unknowns are δ in the fluid and in the solids. Making one is collective.

    Only rank 0 has its matrices: `in_fluid` takes the unknowns to a flat field, and `tests` a defect to them.
    """

    def __init__(self, equation: ScalarEquation, grid: ModelGrid) -> None:
        self.equation, self._grid, solver, scalar = equation, grid, equation.solver, equation.scalar
        self.substep = equation.substep
        ratios = np.zeros((2, *solver.mask.shape))
        for places, piece in zip(equation.views.places, equation.solids.pieces):
            ratios[0].ravel()[places] = 1
            ratios[1].ravel()[places] = piece.material.conductivity / scalar.fluid.conductivity
        self._fixed_transfer = equation.walls.transfer + _lost_by_solids(equation)
        share, ratio = grid.restricted(ratios, np.ones(1)).reshape(2, -1)
        fluid, filled = grid.fluid.ravel(), share + grid.restricted(solver.mask[None]).ravel()
        if solver.world.rank == 0:
            # Each point's conductivity, over the fluid's.
            self._ratios = np.where(fluid, 1, (filled > 0.5) * ratio / (share + 1e-300))
            self._cut_at_seams(self._ratios.reshape(grid.shape), grid.fluid)
            self._used = np.flatnonzero(self._ratios)
            self.in_fluid = diagonal(fluid.astype(float)).tocsc()[:, self._used]
            self.tests = (self.in_fluid.T @ diagonal(grid.kept)).tocsr()

    def _cut_at_seams(self, ratios: Array, fluid: Array) -> None:
        """The grid is periodic, but a solid that reaches its edge does not go on at the other."""
        domain = self.equation.solver.boundary.domain
        if not domain.cell.period.real:
            ratios[:, 0] *= fluid[:, 0]
        if domain.channel or not domain.cell:
            ratios[0] *= fluid[0]

    def force(self, substep: float) -> sparse.sparray:
        lift = substep * self.equation.scalar.buoyancy
        return sparse.vstack([lift.real * self.in_fluid, lift.imag * self.in_fluid])

    def _neighbours(self, axis: int, way: int) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
        """Return the matrices to the step in δ towards one neighbour, and to the flux that it drives; and the
        cells' sizes along that axis.
        """
        grid, used, solver = self._grid, self._used, self.equation.solver
        line = (grid.across, grid.up)[axis]
        rows, columns = np.divmod(used, grid.shape[1])
        index = (columns, rows)[axis]
        others = np.roll(np.arange(len(self._ratios)).reshape(grid.shape), -way, 1 - axis).ravel()[used]
        gaps, own, other = line.gaps[index - (way < 0)], self._ratios[used], self._ratios[others]
        fluid = grid.fluid.ravel()
        at_wall = np.flatnonzero(fluid[used] & ~fluid[others])
        drop = np.zeros(len(used))  # the share of δ that is lost in that step
        if len(at_wall):
            x, y = (
                np.interp(places[at_wall] / along.scale, np.arange(len(fine)), fine)
                for places, along, fine in (
                    (columns, grid.across, solver.grid.x),
                    (rows, grid.up, solver.grid.y),
                )
            )
            walls = Nearby(solver.boundary.points, solver.boundary.domain.cell, 4 * gaps[at_wall].max())
            nodes = walls.nearest(x + 1j * y + way * 1j**axis * gaps[at_wall] / 2)[1]
            transfer = self._fixed_transfer.copy()
            transfer[self.equation.walls.exchanging] += self.equation.robin.transfer
            biot = transfer[nodes] * gaps[at_wall] / self.equation.scalar.fluid.conductivity
            drop[at_wall] = 1 / (0.5 + 1 / (biot + 1e-300))
        inner = np.flatnonzero(other)
        places = inner, np.searchsorted(used, others[inner])
        link = sparse.csr_array((np.ones(len(inner)), places), (len(used),) * 2) - diagonal(1.0 * (other > 0))
        flux = diagonal(2 * own * other / (own + other) / gaps) @ link - diagonal(drop / gaps)
        if axis:
            spans, halfway = line.spans(solver.boundary.domain)
            flux = diagonal(halfway[index - (way < 0)] / spans[index]) @ flux
        return link - diagonal(drop * (other == 0)), flux, line.sizes[index]

    def linearised(self, velocity: Array) -> tuple[sparse.sparray, sparse.sparray]:
        """Return its matrix for a flat velocity, and the one from its unknowns to R's correction."""
        substep, used = self.equation.substep, self._used
        in_fluid = self._grid.fluid.ravel()[used]
        answer, spread = diagonal(in_fluid.astype(float)), sparse.csr_array((len(used),) * 2)
        for axis, (speed, filtered) in enumerate(zip(velocity[:, used] * in_fluid, self._grid.filtered)):
            (ahead, outward, sizes), (behind, inward, _) = (self._neighbours(axis, way) for way in (1, -1))
            travel = substep * speed / sizes
            answer = (
                answer
                - diagonal(travel / 2) @ (ahead - behind)
                + diagonal(UPWINDING * np.abs(travel)) @ (ahead + behind)
            )
            spread += diagonal(substep * self.equation.scalar.fluid.diffusivity / sizes) @ (outward + inward)
            spread += diagonal(FILTERING * filtered[used]) @ (ahead + behind)
        answer = self.in_fluid @ answer
        return diagonal(np.where(in_fluid, 1, ISOLATED)) - spread - self.tests @ answer, answer
