"""Laying out graded axes: between two walls, over a period, or out to the far field of a stream."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from parinsefiem.base.arrays import Array

from .axis import Axis
from .grid import FEWEST_IN_A_PERIOD, fast_size
from .stretches import Profile

ONSET = 6  # cells over which the growth sets in beyond a stream's core: the sizes must be smooth in the index
SMOOTHING = 2.0  # cells: the deviation of the Gaussian that makes them so elsewhere
SEAM_GROWTH = 0.3  # from cell to cell beyond the walls, where the sizes at the two ends must meet
LOPSIDED = 0.3  # cells: an axis that is so nearly symmetric is made so
JOINED = 16  # cells: cores that are nearer count as one


@dataclass(frozen=True)
class Growth:
    """The cells on one side of the core grow by `near` each, and by `far` from about `turn` to `extent`."""

    near: float
    far: float
    turn: float
    extent: float
    beyond: int = 0  # further cells, past the extent

    def cells(self, spacing: float, least: int = 0) -> Array:
        """Return the distances of the points from the core's last, and the cells' sizes there: (2, n)."""

        def slopes(j: float, state: Array) -> tuple[float, float]:
            share = state[0] ** 2 / (state[0] ** 2 + self.turn**2)
            return np.exp(state[1]), (self.near + (self.far - self.near) * share) * -np.expm1(
                -((j / ONSET) ** 2)
            )

        cells = np.empty((2, 0))
        state = np.array([0, np.log(spacing)])
        count = 1
        while (j := cells.shape[1]) < count:
            part = scipy.integrate.solve_ivp(
                slopes, (j, j + 8), state, "DOP853", j + np.arange(1, 9), rtol=1e-11, atol=1e-14 * spacing
            ).y
            cells = np.append(cells, part, axis=1)
            state = part[:, -1]
            count = max(int(np.searchsorted(cells[0], self.extent)) + 1 + self.beyond, least)
        return np.array([cells[0], np.exp(cells[1])])[:, :count]


def _smoothed(middles: Array, widths: Array, kept: slice) -> tuple[Array, Array]:
    """Return points and sizes, from cells whose widths are taken as periodic. The `kept` ones stay in place.

    The points are the exact integral of the sizes' Fourier series. Their number must be odd, so that no wave
    is too short for a derivative.
    """
    center = (middles[0] + middles[-1]) / 2
    is_symmetric = bool((np.abs(middles + middles[::-1] - 2 * center) < LOPSIDED * widths).all())
    waves = 2 * np.pi * np.fft.rfftfreq(len(widths))
    series = np.fft.rfft(widths) * np.exp(-((SMOOTHING * waves) ** 2) / 2)
    sizes = np.fft.irfft(series, len(widths))
    waves[0] = np.inf
    points = widths.mean() * np.arange(len(widths)) + np.fft.irfft(-1j * series / waves, len(widths))
    if is_symmetric:
        return center + (points - points[::-1]) / 2, (sizes + sizes[::-1]) / 2
    return points + np.average((middles - points)[kept], weights=(widths[kept] / widths.min()) ** -4), sizes


def _cells(profile: Profile, fewest: int = 1) -> tuple[Array, Array]:
    """Return the middles and the widths of an odd number of cells that fill a profile's range."""
    edges = profile.edges(max(int(np.ceil(profile.cells - 1e-6)), fewest) | 1)
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def _padded(middles: Array, widths: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """Return them with further cells of these widths."""
    every = np.concatenate([before, widths, after])
    places = np.cumsum(every) - every / 2
    return places + (middles[0] - places[len(before)]), every


def between_walls(profile: Profile, margin: int) -> Axis:
    """Return an axis with so many cells beyond each end of a profile. Those ends are edges of cells."""
    if profile.is_uniform:
        count = int(np.ceil(profile.cells - 1e-6))
        total, size = fast_size(count + 2 * margin), (profile.high - profile.low) / count
        return Axis.uniform(profile.low + (0.5 - (total - count) // 2) * size, size, total)
    middles, widths = _cells(profile)
    first, last = widths[[0, -1]]
    half = int(abs(np.log(first / last)) / SEAM_GROWTH / 2 + 0.9)
    seam = np.geomspace(last, first, 2 * half + 2)[1:-1]
    before, after = np.append(seam[half:], [first] * margin), np.append([last] * margin, seam[:half])
    kept = slice(len(before), -len(after))
    return Axis(*_smoothed(*_padded(middles, widths, before, after), kept))


def over_period(profile: Profile) -> Axis:
    period = profile.high - profile.low
    if profile.is_uniform:
        count = fast_size(max(int(np.ceil(profile.cells - 1e-6)), FEWEST_IN_A_PERIOD))
        return Axis.uniform(profile.low + period / count / 2, period / count, count, is_periodic=True)
    points, sizes = _smoothed(*_cells(profile, FEWEST_IN_A_PERIOD), slice(None))
    points -= period * np.floor(
        (points - profile.low + 1e-7 * sizes.min()) / period
    )  # one on the seam comes first
    order = np.argsort(points)
    return Axis(points[order], sizes[order], period)


def _around_bodies(profile: Profile, margin: int) -> tuple[Array, Array]:
    """Return an odd number of points and sizes, with so many cells of one size beyond a profile's ends."""
    if profile.is_uniform:
        half = int(np.ceil(profile.cells / 2 + margin - 1e-6))
        size = profile.sizes[0]
        return (profile.low + profile.high) / 2 + size * np.arange(-half, half + 1), np.full(
            2 * half + 1, size
        )
    middles, widths = _cells(profile)
    spare = int(8 * SMOOTHING)  # cells that take up the jump between the ends, and are dropped
    before, after = (np.full(margin + spare, width) for width in widths[[0, -1]])
    points, sizes = _smoothed(*_padded(middles, widths, before, after), slice(len(before), -len(after)))
    return points[spare:-spare], sizes[spare:-spare]


def unbounded(profile: Profile, margin: int, before: Growth, after: Growth) -> Axis:
    """Return an axis whose cores reach `margin` cells beyond a profile's stretches."""
    points, sizes = _around_bodies(profile, margin)
    left, right = before.cells(sizes[0]), after.cells(sizes[-1])
    if (left.shape[1] + right.shape[1]) % 2:
        right = after.cells(sizes[-1], right.shape[1] + 1)
    is_core = np.ones(len(points), bool)
    for start, stop in np.searchsorted(points, profile.gaps) + np.array([margin, -margin]):
        is_core[start:stop] = stop - start < JOINED
    ends = left.shape[1] + np.flatnonzero(np.diff(is_core, prepend=False, append=False)).reshape(-1, 2)
    return Axis(
        np.concatenate([points[0] - left[0, ::-1], points, points[-1] + right[0]]),
        np.concatenate([left[1, ::-1], sizes, right[1]]),
        cores=tuple(map(tuple, ends.tolist())),
    )


class Far(NamedTuple):
    """How a stream's grid goes on beyond the bodies. `sides` are left, right, below and above."""

    sides: tuple[Growth, Growth, Growth, Growth]
    inertia: float  # as for a `Grid`


class Grading(NamedTuple):
    """All that makes a graded grid of any spacing."""

    # Along x and along y, (count, 3): from where, to where, and the cells' size there in spacings.
    stretches: tuple[Array, Array]
    growth: float  # from cell to cell, away from them
    far: Far | None = None

    def profile(self, axis: int, box: tuple[complex, complex], spacing: float, is_periodic: bool) -> Profile:
        """Return the sizes across a box. An axis with no stretches has the spacing throughout."""
        low, high = (np.imag if axis else np.real)(box)
        stretches = self.stretches[axis] if len(self.stretches[axis]) else np.array([[low, high, 1]])
        growth = self.growth
        if self.far and not is_periodic:
            low, high = min(low, stretches[:, 0].min()), max(high, stretches[:, 1].max())
            growth = min(side.near for side in self.far.sides[2 * axis : 2 * axis + 2])
        return Profile.of(stretches * [1, 1, spacing], growth, low, high, is_periodic)

    def in_stream(self, axis: int, box: tuple[complex, complex], spacing: float, margin: int) -> Axis:
        assert self.far
        sides = self.far.sides[2 * axis : 2 * axis + 2]
        return unbounded(self.profile(axis, box, spacing, False), margin, *sides)
