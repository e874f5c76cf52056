"""What the code asks of a closed curve. It is a `FourierCurve`, which is smooth, or a `PiecewiseCurve`."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from parinsefiem.base.arrays import Array, cross, dot


class Curve(ABC):
    """z(s) for s in [0, 2π), counter-clockwise.

    It is smooth between its `breaks`, which are increasing parameters. At a break it turns by one of the
    `turns`, in radians to the left, and a derivative is that of the side after it.
    """

    breaks: Array = np.empty(0)
    turns: Array = np.empty(0)

    @abstractmethod
    def __call__(self, s: Array, derivative: int = 0) -> Array:
        """Return the curve, or a derivative of it, at parameters of any shape."""

    @abstractmethod
    def _mapped(self, turn: complex, shift: complex) -> Self:
        """Return the curve turn · z + shift."""

    @abstractmethod
    def reflected(self) -> Self:
        """Return its mirror image in the line y = 0."""

    @property
    @abstractmethod
    def shape(self) -> bytes:
        """A key that is the same for curves that differ only by where they are."""

    @abstractmethod
    def series(self, highest: int) -> Array:
        """Return its Fourier series, with no wave beyond this one. The constant is in the middle."""

    @property
    @abstractmethod
    def terms(self) -> int:
        """About how many points it takes to draw it."""

    @cached_property
    @abstractmethod
    def parameters(self) -> Array:
        """Increasing parameters that follow every bend, from zero. Every break is among them."""

    @property
    @abstractmethod
    def quadrature(self) -> tuple[Array, Array, Array]:
        """Points, derivatives and weights, which integrate the moments of its area exactly."""

    @abstractmethod
    def samples(self, count: int) -> tuple[Array, Array]:
        """Return about so many evenly spread parameters, and their weights.

        None is on a break, or on a line of symmetry, where data may jump.
        """

    @abstractmethod
    def marks(self, count: int) -> tuple[Array, Array]:
        """Return about so many increasing parameters, none on a break, and the arclengths up to them."""

    @abstractmethod
    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Return, for each point, the nearest point of the curve and the distance to it, positive outside."""

    def placed(self, center: complex, degrees: float) -> Self:
        """Return the curve turned about the origin, then moved to `center`."""
        return self._mapped(np.exp(1j * np.radians(degrees)), center) if degrees else self.moved(1, center)

    def moved(self, turn: complex, shift: complex) -> Self:
        """Return the curve turn · z + shift, for a `turn` of size 1. It shares what is dear to measure."""
        moved = self._mapped(turn, shift)
        vars(moved).update(length=self.length, size=self.size)
        return moved

    def _on_parameters(self, derivative: int) -> Array:
        return self(self.parameters, derivative)

    @cached_property
    def polygon(self) -> Array:
        return self._on_parameters(0)

    @cached_property
    def slopes(self) -> Array:
        """The derivative at `parameters`."""
        return self._on_parameters(1)

    @property
    def bends(self) -> Array:
        """The curvature at `parameters`, positive where the curve is convex."""
        return cross(self.slopes, self._on_parameters(2)) / np.abs(self.slopes) ** 3

    def thinned(self, count: int) -> Array:
        """Return the numbers of about so many of the `parameters`, and those of the breaks."""
        every = np.arange(0, len(self.parameters), max(len(self.parameters) // count, 1))
        return np.union1d(every, np.searchsorted(self.parameters, self.breaks))

    @cached_property
    def length(self) -> float:
        _, slopes, weights = self.quadrature
        return float(np.abs(slopes) @ weights)

    @property
    def stride(self) -> float:
        """How far along x its end is from its start."""
        return 0.0

    def _moment(self, center: complex, power: int, conjugate_power: int) -> complex:
        """Return the integral, over what it encloses, of these powers of z − center and of its conjugate."""
        points, slopes, weights = self.quadrature
        arms = points - center
        integrand = cross(arms, slopes) * arms**power * arms.conj() ** conjugate_power
        return complex(integrand @ weights) / (2 + power + conjugate_power)

    @cached_property
    def area(self) -> float:
        return self._moment(self.polygon[0], 0, 0).real

    @property
    def centroid(self) -> complex:
        middle = complex(self.polygon.mean())
        return middle + self._moment(middle, 1, 0) / self.area

    def polar_moment(self, center: complex) -> float:
        """Return the integral, over what it encloses, of the squared distance from a centre."""
        return self._moment(center, 1, 1).real

    @cached_property
    def size(self) -> float:
        """The largest extent: a diameter, or a chord."""
        directions = np.exp(1j * np.radians(np.arange(0, 180, 1.0)))
        return float(np.ptp(dot(self.polygon[self.thinned(4096)], directions[:, None]), axis=1).max())

    def equal_arcs(self, count: int) -> Array:
        """Return count + 1 parameters from 0 to 2π that cut the curve into arcs of nearly equal length."""
        steps = 2 * max(min(len(self.parameters), 2**15), min(4 * count, 2048))
        s = np.linspace(0, 2 * np.pi, max(steps, self.terms) + 1)
        arcs = np.append(0, np.cumsum(np.abs(self((s[1:] + s[:-1]) / 2, 1))))
        return np.interp(np.linspace(0, arcs[-1], count + 1), arcs, s)

    def first_edges(self, count: int) -> Array:
        """Return the edges of so many panels of nearly equal length; or of more, if its corners need them."""
        return self.equal_arcs(count)

    def halfway(self, starts: Array, ends: Array) -> Array:
        """Return the parameters at which to cut some panels in two."""
        return (starts + ends) / 2

    def turns_at(self, s: Array) -> Array:
        """Return by how much it turns at these parameters: zero, but exactly at a break."""
        if not len(self.breaks):
            return np.zeros(len(s))
        k = np.searchsorted(self.breaks, s % (2 * np.pi)) % len(self.breaks)
        return np.where(self.breaks[k] == s % (2 * np.pi), self.turns[k], 0)
