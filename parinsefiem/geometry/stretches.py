"""The size of the cells along an axis, as a function of the place.

A stretch is a row of three numbers: from where, to where, and the largest size of a cell there. Away from a
stretch the size may rise by a fixed share of the distance, so each cell is that share larger than the last.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from parinsefiem.base.arrays import Array

CLASSES = 6  # of sizes in an octave, within which stretches are joined
EVEN = 1e-3  # sizes that differ by less count as one


def _with_images(stretches: Array, low: float, period: float) -> Array:
    home = stretches - np.outer((stretches[:, 0] - low) // period * period, [1, 1, 0])
    return np.concatenate([home + turn * period * np.array([1, 1, 0]) for turn in (-1, 0, 1)])


def _allowed(stretches: Array, growth: float, places: Array) -> Array:
    """Return the size that each stretch allows at each place, (places, stretches)."""
    lows, highs, sizes = stretches.T
    return sizes + growth * np.maximum(np.maximum(lows - places[:, None], places[:, None] - highs), 0)


def simplified(stretches: Array, growth: float) -> Array:
    """Return a few stretches that ask for all that these do, and for little more. They are in order."""
    classes = np.floor(CLASSES * np.log2(stretches[:, 2] / stretches[:, 2].min()) + 1e-6)
    kept = np.empty((0, 3))
    for number in np.unique(classes):
        alike = stretches[classes == number]
        lows, highs, sizes = alike[np.argsort(alike[:, 0], kind="stable")].T
        size, reached = sizes.min(), np.maximum.accumulate(highs)
        # Across a gap of a few cells, the sizes would hardly rise.
        starts = np.flatnonzero(np.append(True, lows[1:] - reached[:-1] > 4 * size))
        joined = np.column_stack([lows[starts], reached[np.append(starts[1:], 0) - 1], size + 0 * starts])
        at_ends = np.maximum(*(_allowed(kept, growth, ends) for ends in joined.T[:2]))
        kept = np.vstack([kept, joined[at_ends.min(axis=1, initial=np.inf) > size]])
    return kept[np.argsort(kept[:, 0], kind="stable")]


class Profile(NamedTuple):
    """The size is linear between the `knots`. `gaps` are the ranges that no stretch covers, (count, 2)."""

    knots: Array
    sizes: Array
    gaps: Array

    @classmethod
    def of(cls, stretches: Array, growth: float, low: float, high: float, is_periodic: bool) -> "Profile":
        """Return the largest sizes from `low` to `high` that the stretches allow."""
        stretches = _with_images(stretches, low, high - low) if is_periodic else stretches
        ends = np.unique(np.clip(np.append(stretches[:, :2], [low, high]), low, high))
        at_ends = _allowed(stretches, growth, ends).min(axis=1)
        covers = (stretches[:, 0] <= ends[:-1, None]) & (stretches[:, 1] >= ends[1:, None])
        caps = np.where(covers, stretches[:, 2], np.inf).min(axis=1)
        # Between two ends the size rises, may stay at a cap, and falls.
        peaks = np.minimum(caps, (at_ends[:-1] + at_ends[1:] + growth * np.diff(ends)) / 2)
        turns = ends[:-1] + (peaks - at_ends[:-1]) / growth, ends[1:] - (peaks - at_ends[1:]) / growth
        knots = np.unique(np.clip(np.concatenate([ends, *turns]), low, high))
        gaps = np.column_stack([ends[:-1], ends[1:]])[caps == np.inf]
        return cls(knots, _allowed(stretches, growth, knots).min(axis=1), gaps)

    @property
    def low(self) -> float:
        return float(self.knots[0])

    @property
    def high(self) -> float:
        return float(self.knots[-1])

    @property
    def is_uniform(self) -> bool:
        return bool(self.sizes.max() < (1 + EVEN) * self.sizes.min())

    def at(self, places: Array) -> Array:
        return np.interp(places, self.knots, self.sizes)

    @property
    def _counts(self) -> Array:
        """The number of cells up to each knot."""
        rises = np.diff(np.log(self.sizes))
        return np.append(0, np.cumsum(np.diff(self.knots) / self.sizes[:-1] / special.exprel(rises)))

    @property
    def cells(self) -> float:
        return float(self._counts[-1])

    def edges(self, count: int) -> Array:
        """Return those of so many cells, whose sizes are in proportion to its own."""
        counts = self._counts
        marks = np.linspace(0, counts[-1], count + 1)
        piece = np.minimum(np.searchsorted(counts, marks, "right"), len(counts) - 1) - 1
        slopes, beyond = (np.diff(self.sizes) / np.diff(self.knots))[piece], marks - counts[piece]
        return self.knots[piece] + self.sizes[piece] * beyond * special.exprel(slopes * beyond)
