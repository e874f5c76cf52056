"""Closed curves of straight sides and cubic splines, which may meet in corners."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from parinsefiem.base.arrays import Array, cross

from .curves import Curve
from .outline import SLIGHT, Path

# They integrate a cubic's moments exactly, and its length to rounding.
_NODES, _WEIGHTS = legendre.leggauss(8)
FEWEST_POINTS = 512  # of its polygon
FACETS = 200  # a side is a facet of a curve if there is room for more than so many
MOST_TURN = 2 * np.pi / 512  # from one of those to the next, on a spline


@dataclass(frozen=True, eq=False)
class PiecewiseCurve(Curve):
    """From `knots[k]` to the next, z is the cubic in s − knots[k] with the coefficients `cubics[:, k]`.

    The highest power is first. `is_break` marks the knots at which a side ends.
    """

    knots: Array  # from 0 to 2π
    cubics: Array
    is_break: Array

    @classmethod
    def of(cls, path: Path) -> Self:
        scale = path.length / (2 * np.pi)
        knots = np.append(path.arcs[:-1] / scale, 2 * np.pi)
        cubics = path.cubics * scale ** np.arange(3.0, -1, -1)[:, None]
        return cls(knots, cubics, np.isin(np.arange(len(path.points)), path.breaks))

    def __getstate__(self) -> dict[str, object]:
        """Return what goes to other ranks, with the length, on which decisions hang."""
        return {"knots": self.knots, "cubics": self.cubics, "is_break": self.is_break, "length": self.length}

    def __call__(self, s: Array, derivative: int = 0) -> Array:
        s = np.mod(s, 2 * np.pi)
        pieces = self._piece_at(s)
        return self._on(pieces, s - self.knots[pieces], derivative)

    def _piece_at(self, s: Array) -> Array:
        return np.searchsorted(self.knots[1:-1], s, "right")

    def _on(self, pieces: Array, t: Array, derivative: int) -> Array:
        a, b, c, d = self.cubics[:, pieces]
        if derivative == 0:
            return ((a * t + b) * t + c) * t + d
        return (3 * a * t + 2 * b) * t + c if derivative == 1 else 6 * a * t + 2 * b

    def reflected(self) -> Self:
        """Each cubic is taken from its other end, so that it runs counter-clockwise still."""
        value, slope, bend = (self._on(np.arange(len(self._steps)), self._steps, k) for k in range(3))
        cubics = np.array([-self.cubics[0], bend / 2, -slope, value])[:, ::-1].conj()
        return type(self)(2 * np.pi - self.knots[::-1], cubics, np.roll(self.is_break[::-1], 1))

    def _mapped(self, turn: complex, shift: complex) -> Self:
        cubics = self.cubics * turn
        cubics[3] += shift
        return replace(self, cubics=cubics)

    @cached_property
    def shape(self) -> bytes:
        return self.cubics[:3].tobytes()

    def series(self, highest: int) -> Array:
        count = max(16 * highest, 4096)
        spectrum = np.fft.fft(self(2 * np.pi * np.arange(count) / count), norm="forward")
        return spectrum[np.arange(-highest, highest + 1)]

    @property
    def terms(self) -> int:
        return self.cubics.size

    @cached_property
    def _steps(self) -> Array:
        return np.diff(self.knots)

    @cached_property
    def breaks(self) -> Array:  # type: ignore[override]
        return self.knots[:-1][self.is_break]

    @cached_property
    def turns(self) -> Array:  # type: ignore[override]
        arriving = np.roll(self._on(np.arange(len(self._steps)), self._steps, 1), 1)
        return np.angle(self.cubics[2] / arriving)[self.is_break]

    def _divided(self, counts: Array, offset: float) -> tuple[Array, Array]:
        """Cut each piece into equal cells. Return the parameters so far through each cell, and its width."""
        pieces = np.repeat(np.arange(len(counts)), counts)
        widths = (self._steps / counts)[pieces]
        numbers = np.arange(len(pieces)) - (np.cumsum(counts) - counts)[pieces]
        return self.knots[pieces] + (numbers + offset) * widths, widths

    @cached_property
    def parameters(self) -> Array:
        pieces = np.arange(len(self._steps))
        bends = [
            np.abs(self._on(pieces, t, 2) / self._on(pieces, t, 1)) for t in (0 * self._steps, self._steps)
        ]
        per_step = np.maximum(FEWEST_POINTS / (2 * np.pi), np.max(bends, axis=0) / MOST_TURN)
        return self._divided(np.ceil(np.minimum(per_step * self._steps, FEWEST_POINTS)).astype(int), 0)[0]

    @property
    def quadrature(self) -> tuple[Array, Array, Array]:
        pieces, halves = np.arange(len(self._steps))[:, None], self._steps[:, None] / 2
        points, slopes = (self._on(pieces, halves * (1 + _NODES), k).ravel() for k in range(2))
        return points, slopes, (halves * _WEIGHTS).ravel()

    def samples(self, count: int) -> tuple[Array, Array]:
        return self._divided(2 * np.ceil(count * self._steps / (4 * np.pi)).astype(int), 0.5)

    def marks(self, count: int) -> tuple[Array, Array]:
        s = self.samples(count)[0]
        return s, self.arcs_at(s)

    def arcs_at(self, s: Array) -> Array:
        """Return the arclengths up to these parameters."""

        def along(pieces: Array, t: Array) -> Array:
            return np.abs(self._on(pieces[:, None], t[:, None] / 2 * (1 + _NODES), 1)) @ _WEIGHTS * t / 2

        lengths, pieces = along(np.arange(len(self._steps)), self._steps), self._piece_at(s)
        return (np.cumsum(lengths) - lengths)[pieces] + along(pieces, s - self.knots[pieces])

    def nearest(self, points: Array) -> tuple[Array, Array]:
        starts, ends = self.parameters, np.append(self.parameters[1:], 2 * np.pi)
        chords = np.diff(self.polygon, append=self.polygon[0] + self.stride)

        def nearest_chord(point: complex) -> int:
            offsets = point - self.polygon
            return int(np.abs(offsets - np.clip((offsets / chords).real, 0, 1) * chords).argmin())

        sides = np.array([nearest_chord(point) for point in points], int)
        pieces = self._piece_at(starts[sides])
        t = (starts + ends)[sides] / 2 - self.knots[pieces]
        for _ in range(12):
            step = ((points - self._on(pieces, t, 0)) / self._on(pieces, t, 1)).real
            t = np.clip(t + step, (2 * starts - ends)[sides] - self.knots[pieces], None)
            t = np.clip(
                np.minimum(t, (2 * ends - starts)[sides] - self.knots[pieces]), 0, self._steps[pieces]
            )
        feet = self._on(pieces, t, 0)
        # A point whose foot is a corner is on the side that the corner juts into.
        turns = self.turns_at(
            np.where(t > 0, self.knots[pieces + (t == self._steps[pieces])], self.knots[pieces])
        )
        is_corner = ((t == 0) | (t == self._steps[pieces])) & (np.abs(turns) > 1)
        signs = np.where(is_corner, turns, cross(points - feet, self._on(pieces, t, 1)))
        return feet, np.copysign(np.abs(points - feet), signs)

    @cached_property
    def _side_ends(self) -> Array:
        """The parameters at which panels must end.

        A panel may span the slight turns between the facets of a fine polygon, until it is too coarse.
        """
        is_short = self.is_break & np.roll(self.is_break, -1) & (self._steps < 2 * np.pi / FACETS)
        is_facet = (is_short & np.roll(is_short, 1))[self.is_break]
        is_facet &= np.abs(self.turns) < np.radians(SLIGHT)
        return np.union1d(self.breaks[~is_facet], [0, 2 * np.pi])

    def first_edges(self, count: int) -> Array:
        ends = self._side_ends
        spans = np.diff(ends)
        counts = np.maximum(np.floor(count * spans / (2 * np.pi) + 1e-6), 1).astype(int)
        for _ in range(count - counts.sum()):
            counts[np.argmax(spans / counts > (spans / counts).max() - 1e-9)] += 1
        sides = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(ends, ends[1:], counts)]
        edges = np.append(np.concatenate(sides), 2 * np.pi)
        inner = np.flatnonzero(~np.isin(edges, ends))
        edges[inner] = self.halfway(
            (edges[inner - 1] + edges[inner]) / 2, (edges[inner] + edges[inner + 1]) / 2
        )
        return edges

    def halfway(self, starts: Array, ends: Array) -> Array:
        """A knot near the middle is taken, so that in the end each panel has one cubic."""
        middles = (starts + ends) / 2
        pieces = self._piece_at(middles)
        knots = self.knots[pieces + (middles - self.knots[pieces] > self._steps[pieces] / 2)]
        return np.where(np.abs(knots - middles) < (ends - starts) / 4, knots, middles)
