"""Smooth closed curves, held as Fourier series so that positions and derivatives agree."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parinsefiem.base.arrays import Array, cross, lagrange
from parinsefiem.base.exceptions import CaseError

from .curves import Curve

MOST_SAMPLES = 2**17
# The terms from which a curve keeps its table of values. Many short ones would fill the memory.
LONG_SERIES = 2**13


@dataclass(frozen=True, eq=False)
class FourierCurve(Curve):
    """z(s) = Σ c_k exp(iks), with k from −n to n."""

    coefficients: Array

    @classmethod
    def from_function(cls, function: Callable[[Array], Array]) -> Self:
        """Fit a smooth 2π-periodic function to rounding."""
        count = 1024
        while True:
            points = function(2 * np.pi * np.arange(count) / count)
            if not np.isfinite(points).all():
                raise CaseError("the curve has points that are not finite")
            series = np.fft.fftshift(np.fft.fft(points))[1:] / count
            tail = np.abs(series[np.abs(_modes(series)) > count // 4]).max() / (np.abs(points).max() or 1)
            if tail < 1e-16 or (count == MOST_SAMPLES and tail < 1e-13):
                return cls.from_series(series)
            if count == MOST_SAMPLES:
                raise CaseError(
                    'the curve has a corner or a jump; shape = "polygon" and "file" can have corners'
                )
            count *= 2

    @classmethod
    def from_series(cls, series: Array) -> Self:
        """Drop the modes that are only rounding, and turn the curve counter-clockwise."""
        size = np.abs(series)
        modes = _modes(series)
        series = np.where(size > 1e-16 * size.max(), series, 0)
        area = np.sum(modes * size**2)
        if not abs(area) > 1e-10 * np.sum(size[modes != 0] ** 2):
            raise CaseError("the curve encloses no area, or crosses itself")
        series = series[np.abs(modes) <= np.abs(modes[series != 0]).max()]
        return cls(series if area > 0 else series[::-1].copy())

    def __call__(self, s: Array, derivative: int = 0) -> Array:
        modes = _modes(self.coefficients)
        series = self.coefficients * (1j * modes) ** derivative
        present = np.flatnonzero(series)
        if len(present) <= 32:
            return np.exp(1j * np.multiply.outer(s, modes[present])) @ series[present]
        table = self._tables.get(derivative)
        if table is None:
            table = _tabulated(series)
            if len(series) > LONG_SERIES:
                self._tables[derivative] = table
        return _interpolated(table, np.ravel(s)).reshape(np.shape(s))

    @cached_property
    def _tables(self) -> dict[int, Array]:
        return {}

    def reflected(self) -> Self:
        return replace(self, coefficients=self.coefficients.conj())

    def _mapped(self, turn: complex, shift: complex) -> Self:
        series = self.coefficients * turn
        series[len(series) // 2] += shift
        return replace(self, coefficients=series)

    @cached_property
    def shape(self) -> bytes:
        middle = len(self.coefficients) // 2
        return self.coefficients[:middle].tobytes() + self.coefficients[middle + 1 :].tobytes()

    def series(self, highest: int) -> Array:
        return self.coefficients[np.abs(_modes(self.coefficients)) <= highest]

    @property
    def terms(self) -> int:
        return len(self.coefficients)

    def __getstate__(self) -> dict[str, object]:
        """Return what goes to other ranks: not the long tables, but the length, on which decisions hang."""
        return {"coefficients": self.coefficients, "length": self.length}

    @cached_property
    def parameters(self) -> Array:
        count = int(np.clip(2 ** np.ceil(np.log2(4 * len(self.coefficients))), 512, None))
        return 2 * np.pi * np.arange(count) / count

    def _on_parameters(self, derivative: int) -> Array:
        modes = _modes(self.coefficients)
        padded = np.zeros(len(self.parameters), complex)
        padded[modes] = self.coefficients * (1j * modes) ** derivative
        return np.fft.ifft(padded, norm="forward")

    @property
    def quadrature(self) -> tuple[Array, Array, Array]:
        return self.polygon, self.slopes, np.full(len(self.parameters), self.parameters[1])

    @cached_property
    def length(self) -> float:
        return float(2 * np.pi * np.abs(self.slopes).mean())

    @cached_property
    def area(self) -> float:
        return float(np.pi * np.sum(_modes(self.coefficients) * np.abs(self.coefficients) ** 2))

    def samples(self, count: int) -> tuple[Array, Array]:
        return 2 * np.pi * (np.arange(count) + 0.37) / count, np.full(count, 2 * np.pi / count)

    def marks(self, count: int) -> tuple[Array, Array]:
        s = 2 * np.pi * np.arange(count) / count
        series = np.fft.rfft(np.abs(self(s, 1)))[1:] / (1j * np.arange(1, count // 2 + 1))
        wobble = np.fft.irfft(np.append(0, series), count)
        return s, self.length * s / (2 * np.pi) + wobble - wobble[0]

    def nearest(self, points: Array) -> tuple[Array, Array]:
        s = self.parameters[[np.abs(self.polygon - point).argmin() for point in points]]
        for _ in range(12):
            velocity = self(s, 1)
            step = ((points - self(s)) / velocity).real
            s = s + np.clip(step, -self.parameters[1], self.parameters[1])
        feet = self(s)
        return feet, np.copysign(np.abs(points - feet), cross(points - feet, self(s, 1)))


def _tabulated(series: Array) -> Array:
    """Return a series's values, so close together that 16-point interpolation gives it to rounding."""
    padded = np.zeros(2 ** int(np.ceil(np.log2(8 * len(series)))), complex)
    padded[_modes(series)] = series
    return np.fft.ifft(padded, norm="forward")


def _interpolated(table: Array, s: Array) -> Array:
    cell, fraction = np.divmod(s * len(table) / (2 * np.pi), 1)
    stencils = (cell.astype(int)[:, None] + np.arange(-7, 9)) % len(table)
    return np.einsum("ij,ij->i", table[stencils], lagrange(fraction, 16))


def _modes(series: Array) -> Array:
    return np.arange(len(series)) - len(series) // 2
