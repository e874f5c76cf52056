"""The momentum balance of `physics.balance`, on rings that move rigidly with their bodies.

A ring is laid once, and the fields are interpolated to wherever it has gone. With c the body's own velocity,
Ω its spin and m the ring's part of M, the flux gains −∫ u·(c·∇w) + iΩm, and only u − c crosses the wall.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot
from ...geometry.cell import Nearby
from ...solver.modified_stokes import ModifiedStokes
from ..balance import GAPS, MomentumBalance, ring_sums
from .bodies import vectors
from .placing import Placement

FADE = 1.5  # cells of a gap, over which the wall's stress takes over from a ring that has no room


class RingReading(NamedTuple):
    """Each is complex, and by curve. The force is the flux less the momentum's rate of change."""

    momenta: Array
    fluxes: Array


class MovingRings(MomentumBalance):
    """It keeps no history: see `read`. All methods are collective."""

    def __init__(
        self,
        solver: ModifiedStokes,
        viscosity: float,
        bodies: list[int],
        is_carried: bool,
        closest: Array | None,
    ) -> None:
        """If curves move through the grid, each ring leaves room for its body's `closest` gap, if it can."""
        self._closest, self._count = closest, len(solver.boundary.curves)
        super().__init__(solver, viscosity, 1.0, 1, bodies, is_carried)
        self._reaches = np.array([gap + width for _, gap, width in self.rings])
        if self.rings and closest is not None:
            grid, (firsts, in_slab, weights) = solver.grid, self._plan
            self._ring_of = np.repeat(np.arange(len(self.rings)), np.diff(firsts))
            cell, middles = solver.boundary.domain.cell, self._walls[1][self._ring_of]
            offsets = grid.points(in_slab.astype(int) + grid.nx * solver.rows.start) - middles
            self._points = middles + offsets - cell.vector(cell.turns(offsets + cell.middle))
            laplacian, self._mixed, difference = (vectors(weights[k : k + 2].T) for k in (4, 6, 8))
            self._by_xx, self._by_yy = (laplacian / viscosity + np.array([[-1], [1]]) * difference) / 2

    def _clearance(self, body: int, nodes: Nearby) -> tuple[float, Array]:
        if self._closest is None:
            return super()._clearance(body, nodes)
        least = max(self._solver.space.layout.window, self._narrowest) + 2 * GAPS[0] + 1e-6
        return max(self._closest[body] / self._solver.grid.spacing, least), np.empty(0, complex)

    def trust(self, gaps: Array) -> Array:
        """Return the share of each curve's force that its ring may give, with these gaps."""
        shares = np.zeros(self._count)
        ramp = np.clip((gaps[self.bodies] / self._solver.grid.spacing - self._reaches + 1) / FADE, 0, 1)
        shares[self.bodies] = ramp * ramp * (3 - 2 * ramp)
        return shares

    def follow(self, solver: ModifiedStokes, placement: Placement, centers: Array) -> "PlacedRings":
        """`centers` are the curves' own, once placed."""
        return PlacedRings(self, solver, placement, centers)


class PlacedRings:
    def __init__(
        self, rings: MovingRings, solver: ModifiedStokes, placement: Placement, centers: Array
    ) -> None:
        self._rings, self._local, self._dtype = rings, solver.local, solver.dtype
        self._trace = None
        if not rings.rings:
            return
        self._turns, shifts = (part[rings.bodies] for part in placement)
        middles = np.zeros(len(centers), complex)
        middles[rings.bodies] = self._turns * rings._walls[1] + shifts
        self._from_middles = solver.local.points - middles[solver.local.curve_of]
        if rings._closest is not None:
            self._curves, self._turn = rings.bodies[rings._ring_of], self._turns[rings._ring_of]
            points = self._turn * rings._points + shifts[rings._ring_of]
            self._trace = partial(solver.volume.sampled, cells=solver.grid.in_cells(points))
            self._arms = points - centers[self._curves]

    def read(self, fields: Array, walls: Array, rigid: Array, rates: Array) -> RingReading:
        """`rigid` is the part of the velocity on the `walls` that the `rates` give, in the solver's frame."""
        rings, local = self._rings, self._local
        sums = np.zeros((2, rings._count), complex)
        if not rings.rings:
            return RingReading(*sums)
        sums[:, rings.bodies] = self._turns * self._over_rings(fields, rates)
        sums[0] -= local.integrals(dot(walls, local.normals) * self._from_middles)
        sums[1] += local.integrals(dot(walls - rigid, local.normals) * walls)
        return RingReading(*local.world.sum_in_place(sums))

    def _over_rings(self, fields: Array, rates: Array) -> Array:
        """Return the area integrals along the bodies' own axes, (2, rings)."""
        rings = self._rings
        firsts, in_slab, weights = rings._plan
        if not self._trace:
            return ring_sums(fields, firsts, in_slab, weights).view(complex).T
        u, v, vorticity = self._trace(fields)
        flow = (u + 1j * v) / self._turn
        on_ring = np.array([[flow.real], [flow.imag], [vorticity]], self._dtype)
        sums = ring_sums(on_ring, firsts, np.arange(len(u), dtype=np.uint32), weights).view(complex).T
        c = (vectors(rates)[self._curves] + 1j * rates[self._curves, 2] * self._arms) / self._turn
        swept = (
            (flow * c).real * rings._mixed
            + flow.real * c.imag * rings._by_yy
            - flow.imag * c.real * rings._by_xx
        )
        sums[1] -= np.diff(np.append(0, np.cumsum(swept))[firsts])
        sums[1] += 1j * rates[rings.bodies, 2] * sums[0]
        return sums
