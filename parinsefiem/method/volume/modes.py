"""The waves along an axis of a graded grid. On a graded axis they take the place of sines and cosines.

For the Fourier derivative D in the index and the cells' sizes H, d/dx = D/H, and H^−½ D H^−½ is skew. Its
eigenvectors are orthogonal, and come in pairs (c, s) with c′ = k s and s′ = −k c. So as for a Fourier
series, the derivative of a·c + b·s multiplies a + ib by ik.
"""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.axis import Axis

DAMPING, DAMPING_ONSET = 6, 8  # of the shortest wave, for each cell that it crosses; cells until it is whole
_KNOWN: WeakKeyDictionary[Axis, tuple[Array, Array]] = WeakKeyDictionary()  # they serve any length of step


@dataclass(frozen=True)
class Fringe:
    """Damps every wave on the last `cells` of an axis, so that the wake does not come round."""

    rate: float  # for each cell that a wave crosses
    cells: int
    ramp: int  # cells over which it sets in
    smooth: bool = False

    def along(self, count: int) -> Array:
        index = np.arange(count)
        share = np.clip((self.cells - 1 - np.minimum(index, index[::-1])) / self.ramp, 0, 1)
        return np.sin(np.pi / 2 * share) ** 4 if self.smooth else share


# A row's turned wake is as strong there as anywhere, so it must be taken out gently.
FRINGE, ROW_FRINGE, NO_FRINGE = Fringe(4, 9, 5), Fringe(2, 24, 20, True), Fringe(0, 0, 1)


def in_index(symbol: Array) -> Array:
    return linalg.circulant(np.fft.ifft(symbol).real)


class Damping(NamedTuple):
    """What a solve does to its right-hand side, at each point of an axis."""

    short_waves: Array  # the share of the shortest wave that it removes
    kept: Array  # the share of every wave that the fringe leaves

    @classmethod
    def of(cls, axis: Axis, travel: float, fringe: Fringe) -> "Damping":
        """Return the damping for a stream that goes so far in a substep."""
        crossed = travel / axis.sizes
        short_waves = np.minimum(DAMPING * crossed, 1) * np.clip(axis.beyond_cores / DAMPING_ONSET, 0, 1)
        return cls(short_waves, 1 - np.minimum(fringe.rate * crossed, 1) * fringe.along(len(axis)))

    def matrix(self) -> Array:
        """Eddies that the cells can no longer carry would be reflected, so they are damped at eighth
        order.
        """
        short = in_index(np.sin(np.pi * np.fft.fftfreq(len(self.kept))) ** 8)
        return (np.eye(len(short)) - self.short_waves[:, None] * short) * self.kept[:, None]


def _eigenvectors(axis: Axis) -> tuple[Array, Array]:
    """Return the wavenumbers, and the waves times the roots of the cells' sizes."""
    count, roots = len(axis), np.sqrt(axis.sizes)
    skew = in_index(2j * np.pi * np.fft.fftfreq(count)) / np.outer(roots, roots)
    numbers, vectors = linalg.eigh(-1j * skew, subset_by_index=(count // 2, count - 1))
    vectors = vectors.T * np.exp(-0.5j * np.angle((vectors * vectors[::-1]).sum(axis=0)))[:, None]
    waves = 2**0.5 * np.array([vectors.real, -vectors.imag])
    numbers[0] = 0
    waves[0, 0] = roots / np.linalg.norm(roots)
    waves[1, 0] = 0
    return numbers, waves


def modes_of(axis: Axis, damping: Damping, dtype: Precision) -> tuple[Array, Array, Array]:
    """Return the wavenumbers, (m,); the damped analysis, (2, m, n); and the waves c and s themselves, (2, m,
    n).

    The first wave is the constant, with no partner. On a symmetric axis every c is even and every s is odd.
    """
    if axis not in _KNOWN:
        _KNOWN[axis] = _eigenvectors(axis)
    (numbers, waves), roots = _KNOWN[axis], np.sqrt(axis.sizes)
    analysis = (waves * roots) @ damping.matrix() if axis.cores else waves * roots
    return numbers.astype(dtype), analysis.astype(dtype), (waves / roots).astype(dtype)
