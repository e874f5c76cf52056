"""The primitive of periodic values, from which the integrals over the fluid are made."""

import numpy as np
from scipy import fft

from parinsefiem.base.arrays import Array


def periodic_primitive(values: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the values' mean along the last axis, and the periodic primitive of the values less that mean.

    `sizes` are those of the cells.
    """
    count, means = len(sizes), values @ sizes / sizes.sum()
    waves = 2j * np.pi * fft.rfftfreq(count)
    waves[[0, count % 2 - 1]] = np.inf
    return means, fft.irfft(fft.rfft((values - means[..., None]) * sizes) / waves, count)
