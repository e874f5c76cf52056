"""The thin shell of fluid on a body, over which its momentum is balanced.

A ray stands on each node, and three contours pass through the rays. A shell is three cells deep, and less in
a gap or a bay: it stays within the largest circle that touches its wall and no other. So every body has room.
"""

import numpy as np
from numpy.polynomial import legendre

from parinsefiem.base.arrays import Array, cross, dot
from parinsefiem.geometry.cell import Nearby
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import DIFFERENTIATE, NODES, ORDER, TO_LEGENDRE, WEIGHTS, Boundary
from parinsefiem.method.stepping.polynomials import cardinal_polynomials

DEPTH = 3  # cells
HEIGHTS = np.arange(4) / 3  # along a ray: of the wall, and of the contours
SHARES = np.array([0.25, 0.5, 0.25])  # of the contours in the mean, which cancels the grid's shortest wave
# The weights along a ray, for the mean of the integrals up to the contours.
ALONG_RAY = np.array(
    [SHARES @ basis.integ()(HEIGHTS[1:]) for basis in cardinal_polynomials(HEIGHTS.tolist())]
)
GRAZING = 0.1  # the sine of an angle: a point so near a wall's tangent is not in front of it
_TO_ENDS = legendre.legvander([-1, 1], ORDER - 1) @ TO_LEGENDRE
_FROM_ENDS = np.array([1 - NODES, 1 + NODES]) / 2


def _bisectors(boundary: Boundary) -> Array:
    """Return the direction into the fluid at each panel's start."""
    tangents = boundary.slopes @ _TO_ENDS[0]
    return tangents / np.abs(tangents) * np.exp(0.5j * boundary.angles)


def _room(local: LocalPanels, panels: Array, most: Array) -> Array:
    """Return the radius of the circles that fit on each of these panels, up to the `most`."""
    boundary, radii = local.boundary, most.copy()
    reaches, bisectors = 2 * most + boundary.lengths[panels], _bisectors(boundary)
    longest = boundary.lengths.max()
    around = Nearby(boundary.points, boundary.domain.cell, 2 * most.max() + 2 * longest)
    found = around.within(boundary.middles[panels], reaches + longest / ORDER)
    for k, (panel, (near, turns)) in enumerate(zip(panels, found)):
        # The shell goes round a corner, so the panel beyond it is not in the way.
        kept = (near[:, None] // ORDER != boundary.neighbours[panel, boundary.at_corner[panel]]).all(axis=1)
        near, turns, own = near[kept], turns[kept], slice(ORDER * panel, ORDER * (panel + 1))
        feet = np.append(boundary.points[own], boundary.starts[panel])[:, None]
        ways = np.append(boundary.normals[own], bisectors[panel])[:, None]
        offsets = boundary.points[near] + boundary.domain.cell.vector(turns) - feet
        # Across a gap, each node stands for its own stretch of wall.
        tangents, halves = boundary.tangents[near], boundary.weights[near] / 2
        faces = dot(boundary.normals[near], ways) < 0
        offsets -= faces * tangents * np.clip(dot(offsets, tangents), -halves, halves)
        heights, distances = dot(offsets, ways), np.abs(offsets)
        is_ahead = heights > GRAZING * distances
        is_ahead[-1] &= near // ORDER != panel
        radii[k] = (distances[is_ahead] ** 2 / (2 * heights[is_ahead])).min(initial=most[k])
    return radii


def _covered(boundary: Boundary, owners: Array) -> Array:
    """Mark the panels that have a shell.

    Where an owner's part of a curve ends, its shell comes down to the wall. The stress is noise at a corner,
    so there it does that one panel sooner. An owner that has no such place has no shell.
    """
    ends = owners[:, None] != owners[boundary.neighbours]
    is_bare = (ends & boundary.at_corner).any(axis=1)
    is_cramped = is_bare & (boundary.at_corner & ~ends).any(axis=1)
    return (owners >= 0) & ~is_bare & ~np.isin(owners, owners[is_cramped])


class Shells:
    """This rank's part of them. Making one is collective.

    Arrays over the rays have a row for each of the `HEIGHTS`.
    """

    def __init__(self, local: LocalPanels, owners: Array, grid: Grid) -> None:
        """`owners` has, for each panel, the number of the name that bears its load; or −1 for no shell."""
        boundary = self._boundary = local.boundary
        is_covered = _covered(boundary, owners)
        self.names = np.unique(owners[is_covered])  # those that have a shell
        self._panels = panels = local.panels[is_covered[local.panels]]
        room = np.zeros(boundary.panels)
        if len(panels):
            cells = grid.depth_at(boundary.points, boundary.normals).reshape(-1, ORDER)[panels]
            room[panels] = _room(local, panels, DEPTH * cells.min(axis=1))
        room, before = local.world.sum(room), boundary.neighbours[:, 0]
        self.depths = np.minimum(room, room[before]) * (owners == owners[before])  # at each panel's start
        self._bisectors = _bisectors(boundary)

        by_node = np.repeat(owners[local.panels], ORDER)
        has_ray = np.repeat(is_covered[local.panels], ORDER)
        # These are among this rank's nodes: those with a ray, and the same names' others.
        self.feet, self.bare = (
            np.flatnonzero(has_ray),
            np.flatnonzero(np.isin(by_node, self.names) & ~has_ray),
        )
        self.owners = np.searchsorted(self.names, by_node[np.append(self.feet, self.bare)])
        sums = (
            np.bincount(owners + 1, part)[self.names + 1]
            for part in (
                boundary.lengths * boundary.middles.real,
                boundary.lengths * boundary.middles.imag,
                boundary.lengths,
            )
        )
        self.middles = (next(sums) + 1j * next(sums)) / next(sums)  # of each name's wall

        offsets = self.offsets(self.depths)
        self.points = local.points[self.feet] + offsets
        slopes = boundary.slopes[panels] + offsets.reshape(4, -1, ORDER) @ DIFFERENTIATE.T
        self.steps = (slopes * WEIGHTS).reshape(4, -1)  # dz
        self.areas = ALONG_RAY[:, None] * cross(self.steps, offsets[-1])

    def offsets(self, depths: Array) -> Array:
        """Return the points less their feet, for these depths at the panels' starts."""
        boundary = self._boundary
        ends = np.stack([self._panels, boundary.neighbours[self._panels, 1]], 1)
        rays = depths[ends] @ _FROM_ENDS * boundary.normals.reshape(-1, ORDER)[self._panels]
        # Neighbours share the ray between them, so the contours close, around corners too.
        rays += (depths[ends] * self._bisectors[ends] - rays @ _TO_ENDS.T) @ _FROM_ENDS
        return HEIGHTS[:, None] * rays.ravel()
