"""Which rank has which panels.

A panel's trace, density, near field and part of the HBS tree are all there.
"""

import copy
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.compiled.jit import compiled
from parinsefiem.parallel.exchange import Halo
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.world import World

from .cell import Cell
from .panels import DIFFERENTIATE, ORDER, Boundary, nodes_on

LEAF_PANELS = 5
FLUX_ROUNDING = 1e-9  # of the integral of the speed: a smaller net flux is none


def bisect(middles: Array, depth: int) -> list[Array]:
    """Cut points into 2^depth equal groups, each cut across the longer side."""
    groups = [np.arange(len(middles))]
    for _ in range(depth):
        halves = []
        for group in groups:
            x, y = middles[group].real, middles[group].imag
            ranked = group[np.argsort(x if np.ptp(x) > np.ptp(y) else y, kind="stable")]
            halves += [np.sort(half) for half in np.array_split(ranked, 2)]
        groups = halves
    return groups


class Totals(NamedTuple):
    """Integrals of a velocity on all the walls."""

    outer_mean: complex  # over the enclosure, or zero without one
    flux: float  # into the fluid
    speed: float  # its integral


@compiled("c16[::1](c16[::1], c16[::1], f8[::1], f8[::1])")
def _totals(velocity: Array, normals: Array, weights: Array, outer_weights: Array) -> Array:
    sums = np.zeros(2, np.complex128)
    for i, value in enumerate(velocity):
        sums[0] += outer_weights[i] * value
        sums[1] += weights[i] * complex(
            (value * normals[i].conjugate()).real, np.sqrt(value.real**2 + value.imag**2)
        )
    return sums


class PanelOwners:
    """Which rank has each of some panels. `panels` are this rank's."""

    def __init__(self, world: World, owners: Array) -> None:
        self.world, self.owners = world, owners
        self.bounds = np.append(0, np.cumsum(np.bincount(owners, minlength=world.size)))
        self.positions = np.argsort(np.argsort(owners, kind="stable"))  # of the panels, rank after rank
        self.panels: Array = np.flatnonzero(owners == world.rank)
        self.nodes = Share(world, nodes_on(self.panels), ORDER * len(owners))

    def halo(self, panels: Array) -> tuple[Halo, Array]:
        """Return an exchange for copies of these panels' values, a row each; and the panels as they will
        come.

        Collective.
        """
        panels = panels[np.argsort(self.positions[panels])]
        return Halo(self.world, self.bounds, self.positions[panels]), panels


class PanelTree(PanelOwners):
    """Panels as the `leaves` of a binary tree by position, which is the same for any number of ranks.

    Each rank has a run of leaves. Making one is collective.
    """

    def __init__(self, world: World, middles: Array, cell: Cell) -> None:
        self.depth = (max(len(middles) - 1, 0) // LEAF_PANELS).bit_length()
        self.leaves = world.on_root(lambda: bisect(cell.wrapped(middles), self.depth))
        # A subtree for each rank, or several if they would go unevenly.
        level = min(world.rounds + 3 * (world.size.bit_count() > 1), self.depth)
        self.keepers = (np.arange(len(self.leaves)) >> self.depth - level) * world.size >> level
        owners = np.empty(len(middles), int)
        owners[np.concatenate(self.leaves)] = np.repeat(self.keepers, list(map(len, self.leaves)))
        super().__init__(world, owners)


class LocalPanels(PanelTree):
    """A boundary's tree. A nodal vector holds this rank's `nodes` alone, as do the arrays here that are named
    as in `Boundary`.
    """

    def __init__(self, world: World, boundary: Boundary) -> None:
        super().__init__(world, boundary.middles, boundary.domain.cell)
        self.boundary = boundary
        self.points, self.normals, self.tangents, self.weights, self.curve_of = map(
            self.nodes.own,
            (boundary.points, boundary.normals, boundary.tangents, boundary.weights, boundary.curve_of),
        )
        self.areas = self.nodes.own(boundary.areas)
        self._speeds = np.abs(boundary.slopes[self.panels])
        self._first = np.searchsorted(self.panels, boundary.first)
        self.outer_weights = (
            self.weights
            * (self.nodes.index < boundary.outer.stop)
            / (boundary.weights[boundary.outer].sum() or 1)
        )
        self._totalled: Array | None = None

    def moved(self, boundary: Boundary) -> "LocalPanels":
        """Return the same ranks' panels, of a boundary that `Boundary.moved` gave. Not collective."""
        moved = copy.copy(self)
        moved.boundary, moved._totalled = boundary, None
        moved.points, moved.normals, moved.tangents = map(
            self.nodes.own, (boundary.points, boundary.normals, boundary.tangents)
        )
        return moved

    def nodes_of(self, curve: int) -> slice:
        return slice(ORDER * self._first[curve], ORDER * self._first[curve + 1])

    def derivative(self, values: Array) -> Array:
        """Return d/ds of complex nodal values, in the direction that the panels run."""
        return (
            (DIFFERENTIATE @ values.view(float).reshape(-1, ORDER, 2) / self._speeds[..., None])
            .view(complex)
            .ravel()
        )

    def integrals(self, values: Array) -> Array:
        """Return this rank's part of the integral of nodal values over each curve's area."""
        integrals = np.zeros(len(self.boundary.curves), values.dtype)
        held = np.flatnonzero(np.diff(self._first))
        integrals[held] = np.add.reduceat(values * self.areas, ORDER * self._first[held])
        return integrals

    def flux(self, velocity: Array) -> float:
        """Return the net flux into the fluid. Collective."""
        return float(self.world.sum(dot(velocity, self.normals) @ self.areas))

    def totals(self, velocity: Array) -> Totals:
        """Return a velocity's totals.

        This is collective, unless they are asked again of the same array, which must not have changed.
        """
        if velocity is not self._totalled:
            mean, rest = self.world.sum_in_place(
                _totals(velocity, self.normals, self.areas, self.outer_weights)
            ).tolist()
            self._totalled = velocity
            self._totals = Totals(mean, rest.real, rest.imag)
        return self._totals
