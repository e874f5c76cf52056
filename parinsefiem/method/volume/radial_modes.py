"""The waves across the axis of an axisymmetric flow. They are the grid's own Bessel functions J₀ and J₁.

They come in pairs (c, s) with c′ = −k s and (y s)′ / y = k c. The axial velocity, the pressure and a scalar
are sums of the c. The radial velocity and the vorticity are sums of the s. The first c is the constant.

The grid is periodic, so y is continued smoothly across the *seam* between its ends, where there is no fluid.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, special

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.axis import Axis

from .modes import in_index


class RadialModes(NamedTuple):
    """Each pair of arrays is for c and for s. On a mirrored grid the waves are of the upper half alone."""

    numbers: Array  # k, (m,)
    waves: Array  # (2, rows, m)
    analysis: Array  # (2, m, all rows). It drops whatever is not symmetric
    drain: Array  # the series of a bump on the seam, with a constant term of 1

    @property
    def is_mirrored(self) -> bool:
        return self.waves.shape[1] < self.analysis.shape[2]


_KNOWN: WeakKeyDictionary[Axis, RadialModes] = WeakKeyDictionary()  # they serve any length of step


class _Seam:
    """The rows above and below the fluid's, taken as one gap."""

    def __init__(self, axis: Axis, low: float, high: float) -> None:
        first, last = np.interp([low, high], axis.points, np.arange(len(axis)))
        self._axis, gap = axis, len(axis) - (last - first)
        self._index = np.arange(int(last) + 1, int(np.ceil(first)) + len(axis))
        # This width makes the error at the gap's ends as small as that of the shortest waves.
        self._places = (self._index - last - gap / 2) / np.sqrt(gap / np.pi)

    def continued(self, function: Callable[[Array], Array]) -> Array:
        """Return a function of y in the fluid, and a blend of its two continuations in the gap."""
        axis, share = self._axis, special.erfc(self._places) / 2
        values = function(axis.points)
        onward, back = function(axis.at(self._index)), function(axis.at(self._index - len(axis)))
        values[self._index % len(axis)] = share * onward + (1 - share) * back
        return values

    def bump(self) -> Array:
        values = np.zeros(len(self._axis))
        values[self._index % len(values)] = np.exp(-(self._places**2))
        return values


def derivative_along(axis: Axis) -> Array:
    waves = 2j * np.pi * np.fft.fftfreq(len(axis))
    return in_index(waves) / axis.sizes[:, None]


def _mirrored(axis: Axis, seam: _Seam) -> tuple[Array, Array, Array]:
    half = len(axis) // 2
    slope, upper = derivative_along(axis)[half:], np.eye(half)
    of_even, of_odd = (slope[:, half:] + sign * slope[:, half - 1 :: -1] for sign in (1, -1))
    divergence = of_odd + np.diag(seam.continued(np.reciprocal)[half:])
    # With these scales the first-order system is nearly symmetric, and its least numbers keep their digits.
    scales = np.tile(np.sqrt(axis.sizes * np.abs(axis.points))[half:], 2)
    system = np.block([[0 * upper, divergence], [-of_even, 0 * upper]])
    numbers, vectors = linalg.eig(scales[:, None] * system / scales)
    order = np.argsort(numbers.real)[half + 1 :]
    assert not numbers[order].imag.any()
    numbers, waves = np.append(0, numbers.real[order]), np.zeros((2, half, half))
    waves[..., 1:] = vectors.real[:, order].reshape(2, half, -1)
    waves[0, :, 0] = scales[:half] / np.linalg.norm(scales[:half])
    of_c = np.linalg.inv(waves[0]) * scales[:half]
    of_s = of_c @ divergence / np.append(np.inf, numbers[1:])[:, None]
    analysis = [np.hstack([sign * part[:, ::-1], part]) / 2 for sign, part in ((1, of_c), (-1, of_s))]
    return numbers, waves / scales[:half, None], np.array(analysis)


def _annular(axis: Axis, seam: _Seam) -> tuple[Array, Array, Array]:
    """The first s is a radial flow with no divergence. An even number of rows has a wave too many."""
    radii = np.sqrt(seam.continued(np.square))
    scales = np.sqrt(radii * axis.sizes)
    s, numbers, c = linalg.svd(-scales[:, None] * derivative_along(axis) / scales)
    count = (len(axis) - 1) // 2 * 2
    firsts = [part / np.linalg.norm(part) for part in (scales, scales / radii)]
    waves = np.array([np.column_stack([first, rest[:, :count]]) for first, rest in zip(firsts, (c.T, s))])
    return np.append(0, numbers[:count]), waves / scales[:, None], waves.swapaxes(1, 2) * scales


def radial_modes(axis: Axis, low: float, high: float) -> RadialModes:
    """The fluid lies between these y. If the axis is among them, it lies midway between two rows."""
    if axis not in _KNOWN:
        seam = _Seam(axis, low, high)
        numbers, waves, analysis = (_mirrored if low < 0 < high else _annular)(axis, seam)
        bump = analysis[0] @ seam.bump()
        _KNOWN[axis] = RadialModes(numbers, waves, analysis, bump / bump[0])
    return _KNOWN[axis]
