"""The boundary as 16-point Gauss-Legendre panels."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import cKDTree

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.cache import RigidCache

from .domain import Domain

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = (np.arange(ORDER) + 0.5)[:, None] * legendre.legvander(NODES, ORDER - 1).T * WEIGHTS
INTEGRATE = legendre.legint(TO_LEGENDRE, lbnd=-1)  # nodal values to the series of their integral
DIFFERENTIATE = legendre.legvander(NODES, ORDER - 2) @ legendre.legder(TO_LEGENDRE)

CLOSED = 1e-13  # of the coordinates: a gap between two panels that is only rounding
KINK = 1e-3  # radians: two panels that meet at a greater turn meet in a corner


def tree_of(points: Array) -> cKDTree:
    return cKDTree(as_pairs(points))


def nodes_on(panels: Array) -> Array:
    return (ORDER * panels[:, None] + np.arange(ORDER)).ravel()


class Boundary:
    """Panels on the curves of a domain.

    Panels run with the fluid on their left, so the normal i·tangent points into it. Each is the
    polynomial γ(t), t in [−1, 1], got by integrating the interpolant of the curve's derivative: that keeps
    rounding in the positions out of the curvature, which near-boundary gradients feel.
    """

    def __init__(self, domain: Domain, edges: Sequence[Array]) -> None:
        """`edges[k]` are the increasing parameters, from 0 to 2π, at which curve k is cut."""
        self.domain = domain
        self.curves = domain.curves
        self.edges = list(edges)
        self.cache = RigidCache()  # which it shares with those that it is `moved` to
        starts = [np.empty(0, complex)]
        slopes = [np.empty((0, ORDER), complex)]
        halves, turns = [np.empty(0)], [np.empty(0)]
        for curve, cuts, side in zip(self.curves, edges, domain.sides):
            cuts = cuts[::side]
            half = np.diff(cuts)[:, None] / 2
            starts.append(curve(cuts[:-1]))
            slopes.append(half * curve(cuts[:-1, None] + half * (1 + NODES), 1))
            halves.append(np.abs(half[:, 0]))
            turns.append(side * curve.turns_at(cuts[:-1]))
        counts = np.array([len(part) for part in starts[1:]], int)
        self.first = np.append(0, np.cumsum(counts))  # each curve's first panel
        self.starts = np.concatenate(starts)  # γ(−1), (panels,)
        self.slopes = np.concatenate(slopes)  # γ′ at the nodes, (panels, 16)
        self.halves = np.concatenate(halves)  # half the span of the curve's parameter, (panels,)
        self.neighbours = np.arange(self.first[-1])[:, None] + [-1, 1]
        self.neighbours[self.first[:-1], 0] = self.first[1:] - 1
        self.neighbours[self.first[1:] - 1, 1] = self.first[:-1]
        self.angles = np.pi - np.concatenate(turns)  # that the fluid fills at each panel's start
        is_corner = np.abs(self.angles - np.pi) > KINK
        # Whether a panel starts at a corner, and whether it ends at one, (panels, 2).
        self.at_corner = np.stack([is_corner, is_corner[self.neighbours[:, 1]]], 1)
        # What to add to each neighbour's points, where a channel's wall goes on in its next period.
        self._strides = np.zeros((self.first[-1], 2))
        strides = domain.sides * np.array([curve.stride for curve in self.curves])
        self._strides[self.first[:-1], 0], self._strides[self.first[1:] - 1, 1] = -strides, strides
        # A panel over several pieces of a spline misses its end a little. Left open, that gap would leak.
        self.misses = self.ends - self.starts - self.slopes @ WEIGHTS
        is_open = np.abs(self.misses) > CLOSED * np.abs(self.starts).max(initial=0)
        is_open &= np.repeat(np.array([len(curve.breaks) > 0 for curve in self.curves], bool), counts)
        self.slopes[is_open] += self.misses[is_open, None] / 2
        self.series = self.slopes @ INTEGRATE.T  # Legendre series of γ − γ(−1), (panels, 17)
        self.points = (self.starts[:, None] + self.series @ legendre.legvander(NODES, ORDER).T).ravel()
        self.weights = (np.abs(self.slopes) * WEIGHTS).ravel()
        # The nodes' shares of the wall in space. No motion changes them.
        self.areas = self.weights * domain.measure.span(self.points)
        self.normals = 1j * (self.slopes / np.abs(self.slopes)).ravel()
        self.curve_of = np.repeat(np.arange(len(counts)), ORDER * counts)  # by node
        self.sides = domain.sides[self.curve_of]  # by node
        self.lengths = np.abs(self.slopes) @ WEIGHTS
        self.middles = self.points.reshape(-1, ORDER) @ WEIGHTS / 2

    @property
    def panels(self) -> int:
        return len(self.starts)

    @property
    def ends(self) -> Array:
        """Where the next panel starts."""
        return self.starts[self.neighbours[:, 1]] + self._strides[:, 1]

    @property
    def next_nodes(self) -> Array:
        """The node that follows each on its curve. The first follows the last."""
        after = np.arange(1, len(self.points) + 1)
        after[ORDER * self.first[1:] - 1] = ORDER * self.first[:-1]
        return after

    def beside_ends_of(self, on: Array) -> Array:
        """Mark the panels on both sides of each end of a stretch, given the panels that are `on` it.

        An end at a corner does not count.
        """
        return ((on[:, None] != on[self.neighbours]) & ~self.at_corner).any(axis=1)

    def with_neighbours(self, panel: int) -> tuple[Array, Array, Array]:
        """Return the `series`, `starts` and `halves` of the panel before this one, of it, and of the next.

        A neighbour beyond a corner has a half of zero.
        """
        three = [self.neighbours[panel, 0], panel, self.neighbours[panel, 1]]
        starts = self.starts[three]
        starts[::2] += self._strides[panel]
        halves = self.halves[three]
        halves[::2] *= ~self.at_corner[panel]
        return self.series[three], starts, halves

    @cached_property
    def tangents(self) -> Array:
        """Unit tangents, counter-clockwise around each curve, and towards +x on a channel's walls."""
        return np.where(self.sides > 0, -1j, 1j) * self.normals

    @cached_property
    def tiled(self) -> "Boundary":
        """The boundary of `Domain.tiled`, as far around the cell as a panel is long."""
        domain, owners = self.domain.tiled(self.lengths.max(initial=0))
        return Boundary(domain, [self.edges[k] for k in owners])

    def moved(self, domain: Domain, turns: Array, shifts: Array) -> "Boundary":
        """Return the same panels on a domain whose curves were each taken to turn · z + shift."""
        moved = object.__new__(Boundary)
        vars(moved).update(
            {name: value for name, value in vars(self).items() if name not in ("tangents", "tiled")}
        )
        moved.domain, moved.curves = domain, domain.curves
        turn, shift = turns[self.curve_of], shifts[self.curve_of]
        moved.points, moved.normals = turn * self.points + shift, turn * self.normals
        turn, shift = turn[::ORDER], shift[::ORDER]
        moved.starts, moved.middles = turn * self.starts + shift, turn * self.middles + shift
        moved.slopes, moved.series = turn[:, None] * self.slopes, turn[:, None] * self.series
        return moved

    def unbroken(self, panel: int, nearby: Array) -> "Boundary":
        """Return the same panels, placed so that the period of a wall ends among none of those `nearby`.

        They are on one curve with `panel`, which stays where it is. The others may give way to their images.
        """
        curve = self.curve_of[ORDER * panel]
        first, end = self.first[curve : curve + 2]
        if not (self._strides[first, 0] and np.any(2 * np.abs(nearby - panel) > end - first)):
            return self
        shifts = np.zeros(self.panels)
        shifts[first:end] = self._strides[first, 0] * np.round(
            (np.arange(first, end) - panel) / (end - first)
        )
        moved = copy(self)
        moved.starts, moved.middles = self.starts + shifts, self.middles + shifts
        moved.points = self.points + np.repeat(shifts, ORDER)
        moved._strides = self._strides + shifts[:, None] - shifts[self.neighbours]
        return moved

    def halved(self, panels: Array) -> "Boundary":
        """Return the boundary with each of the marked panels cut in two."""
        edges = []
        for k, cuts in enumerate(self.edges):
            of_curve = panels[self.first[k] : self.first[k + 1]][:: self.domain.side(k)]
            edges.append(np.sort(np.append(cuts, self.curves[k].halfway(cuts[:-1], cuts[1:])[of_curve])))
        return Boundary(self.domain, edges)

    def no_longer_than(self, longest: Array | float) -> "Boundary":
        """Return the boundary with its longer panels halved until there are none."""
        long = self.lengths > longest
        if not long.any():
            return self
        return self.halved(long).no_longer_than(np.repeat(np.broadcast_to(longest, len(long)), 1 + long))

    @cached_property
    def _places(self) -> Array:
        """Each panel's start on a line along which all the curves follow each other."""
        along = [
            7 * k + (cuts if side > 0 else 2 * np.pi - cuts[::-1])
            for k, (cuts, side) in enumerate(zip(self.edges, self.domain.sides))
        ]
        return np.concatenate([places[:-1] for places in along])

    def along(self, panels: Array, t: Array) -> Array:
        """Return how far the places t of some panels are along their curves, from 0 to 2π as they run."""
        starts = self._places[panels] - 7 * self.curve_of[ORDER * panels]
        return starts[:, None] + self.halves[panels, None] * (1 + t)

    def holding(self, curves: Array, along: Array) -> tuple[Array, Array]:
        """Return which panel holds each place that is so far `along` its curve, and where."""
        places = 7 * curves + along
        panels = np.searchsorted(self._places, places, "right") - 1
        return panels, (places - self._places[panels]) / self.halves[panels] - 1

    def nodes_of(self, curve: int) -> slice:
        return slice(ORDER * self.first[curve], ORDER * self.first[curve + 1])

    def integrals(self, values: Array) -> Array:
        """Return the integral of nodal values over each curve's area."""
        return np.add.reduceat(values * self.areas, ORDER * self.first[:-1])

    @cached_property
    def outer(self) -> slice:
        """The nodes of the enclosure."""
        return slice(0, ORDER * self.first[int(bool(self.domain.enclosure))])


def tails(values: Array) -> Array:
    """Return the size of the last Legendre terms of nodal values on each panel: about their error between
    nodes.
    """
    return np.abs(values.reshape(-1, ORDER) @ TO_LEGENDRE[-2:].T).max(axis=1)
