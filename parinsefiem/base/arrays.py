"""Array types and helpers for all layers. Points and vectors in the plane are complex numbers, x + iy."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Precision = type[np.floating[Any]]

MIXED_TOLERANCE = 1e-8  # from here up, weights on small differences may be stored in single precision


def storage_type(tolerance: float) -> Precision:
    """Return single precision, which halves memory traffic, if it rounds well below the tolerance."""
    return np.float32 if tolerance >= 1e-6 else np.float64


def dot(a: Array, b: Array) -> Array:
    """Return the scalar product of vectors held as complex numbers."""
    return a.real * b.real + a.imag * b.imag


def cross(a: Array, b: Array) -> Array:
    """Return a × b of vectors held as complex numbers."""
    return a.real * b.imag - a.imag * b.real


def scaled(vectors: Any, factors: complex | Array) -> Array:
    """Return the vectors with x times the factors' real part, and y times their imaginary part."""
    return vectors.real * factors.real + 1j * (vectors.imag * factors.imag)


def as_pairs(points: Array) -> Array:
    return np.stack([np.ravel(points.real), np.ravel(points.imag)], -1)


def lagrange(fractions: Array, width: int) -> Array:
    """Return interpolation weights (points, width) on an even number of nodes, in their middle step."""
    offsets = fractions[:, None] + (width // 2 - 1) - np.arange(width)
    terms = np.array([(-1.0) ** j * math.comb(width - 1, j) for j in range(width)])
    terms = terms / np.where(offsets == 0, 1e-100, offsets)
    return terms / terms.sum(axis=1, keepdims=True)


def distinct(parts: Iterable[Array]) -> Array:
    """Return the sorted union of integer arrays. Sorting is many times faster than np.unique's hashing."""
    ordered = np.sort(np.concatenate([np.empty(0, np.int64), *(part.ravel() for part in parts)]))
    new = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    return ordered[new]


def aligned(values: Array, dtype: Precision) -> Array:
    """Return a copy that starts on a line of the cache."""
    room = np.empty(values.size + 16, dtype)
    copy = room[-room.ctypes.data % 64 // room.itemsize :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy
