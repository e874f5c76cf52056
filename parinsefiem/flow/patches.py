"""Named parts of a wall, and the velocity of a wall that has them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.polynomial import legendre

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.ruler import Ruler

_NODES, _WEIGHTS = legendre.leggauss(64)
_HALVES = np.append(1 + _NODES, 3 + _NODES) / 4  # of a stretch, whose middle may be on the axis


def _areas_along(ruler: Ruler, measure: Measure, stretch: Array) -> Array:
    """Return the areas that go with the `_HALVES` of a stretch."""
    start, end = stretch
    points = ruler.curve(ruler.parameters(start + (end - start) * _HALVES))
    return measure.span(points) * np.tile(_WEIGHTS, 2) * (end - start) / 4


def area_of(ruler: Ruler, measure: Measure, stretches: Array) -> float:
    return float(sum(_areas_along(ruler, measure, stretch).sum() for stretch in stretches))


class Developed:
    """The developed flow through each of some stretches, with a mean speed of 1."""

    def __init__(self, ruler: Ruler, measure: Measure, stretches: Array) -> None:
        self._measure, self._stretches = measure, stretches
        self._ends = ruler.curve(ruler.parameters(stretches.ravel())).reshape(-1, 2)
        self._means = [
            np.average(self._shape(k, _HALVES), weights=_areas_along(ruler, measure, stretch))
            for k, stretch in enumerate(stretches)
        ]

    def _shape(self, number: int, along: Array) -> Array:
        return self._measure.developed(along, self._ends[number], float(np.ptp(self._stretches[number])))

    def __call__(self, ruler: Ruler, arcs: Array) -> Array:
        speeds = np.zeros(len(arcs))
        for k, mean in enumerate(self._means):
            along = ruler.fractions(self._stretches[k : k + 1], arcs)
            speeds[along >= 0] = self._shape(k, along[along >= 0]) / mean
        return speeds


@dataclass(frozen=True, eq=False)
class Patch:
    """It has at most one of a velocity, a flow rate, a pressure and slip.

    A flow rate and a pressure are the real part of their field. An `outflow` is a patch without a name, which
    opens into a duct at a pressure of zero.
    """

    name: str
    key: str
    stretches: Array  # as in `geometry.ruler`
    velocity: Field | None = None
    flow_rate: Field | None = None
    pressure: Field | None = None
    slip: bool = False
    beyond: str | None = None  # an opening: "duct" or "ambient", which it is if that was not said
    area: float = 0.0  # of a patch that the case names, with that of any mirror image
    developed: Developed | None = None  # the shape of its flow rate

    @property
    def free(self) -> bool:
        """Whether its velocity is for a solve to find."""
        return self.slip or self.pressure is not None

    @property
    def length(self) -> float:
        return float(np.diff(self.stretches).sum())

    def profile(self, ruler: Ruler, points: Array, tangents: Array) -> Array:
        """Return the speed into the fluid for a unit flow rate."""
        assert self.developed
        if ruler.is_whole(self.stretches):
            return np.full(len(points), 1 / self.area)
        return self.developed(ruler, ruler.arcs(points, tangents)) / self.area


@dataclass(frozen=True, eq=False)
class Member:
    """A shape that was merged into a wall, and has the `part` of it that is its own."""

    part: Patch
    center: complex
    size: float


def value_at(signal: Field, time: float) -> float:
    return _constant_value(cast(Hashable, signal)) if signal.steady else _value_at(signal, time)


@lru_cache(64)  # a step asks many times
def _constant_value(signal: Field) -> float:
    return _value_at(signal, 0.0)


def _value_at(signal: Field, time: float) -> float:
    return float(signal.checked(np.zeros(1, complex), time)[0].real)


class Patched:
    """A `Field` that is a wall's own velocity but on some parts, the later over the earlier.

    It is zero on a free patch. A flow rate is a developed flow along the normal, or even on a whole curve.
    """

    def __init__(self, ambient: Field, parts: Sequence[Patch], ruler: Ruler) -> None:
        self._own, self._ruler = ambient, ruler
        self._parts = [part for part in parts if part.velocity or part.flow_rate or part.free]
        fields = [ambient, *filter(None, (part.velocity or part.flow_rate for part in self._parts))]
        self.key = " and ".join(field.key for field in fields if not field.zero) or ambient.key
        self.steady = all(f.steady for f in fields)
        self.zero = all(f.zero for f in fields)
        self.uniform = False
        # By the points: a wall's nodes, and the few at its corners.
        self._known: dict[bytes, list[tuple[Field, Array, Array | None]]] = {}

    def _shares(
        self, points: Array, normals: Array, tangents: Array
    ) -> list[tuple[Field, Array, Array | None]]:
        """Return each field, the points that it has, and for a flow rate its profile there."""
        if (key := points.tobytes()) not in self._known:
            arcs = self._ruler.arcs(points, tangents)
            owners = np.full(len(points), -1)
            for k, part in enumerate(self._parts):
                owners[self._ruler.fractions(part.stretches, arcs) >= 0] = k
            shares: list[tuple[Field, Array, Array | None]] = [(self._own, np.flatnonzero(owners < 0), None)]
            for k, part in enumerate(self._parts):
                at = np.flatnonzero(owners == k)
                if part.velocity:
                    shares.append((part.velocity, at, None))
                elif part.flow_rate:
                    shares.append(
                        (
                            part.flow_rate,
                            at,
                            part.profile(self._ruler, points[at], tangents[at]) * normals[at],
                        )
                    )
            shares = [share for share in shares if len(share[1]) and not share[0].zero]
            self._known = dict(list(self._known.items())[-3:]) | {key: shares}
        return self._known[key]

    def _gathered(
        self, get: Callable[[Field], Any], points: Array, time: Any, normals: Any, tangents: Any
    ) -> Array:
        values = np.zeros((*np.shape(time), len(points)), complex)
        for field, at, profile in self._shares(points, normals, tangents):
            on_part = get(field)(points[at], time, normals[at], tangents[at])
            values[..., at] = on_part if profile is None else on_part.real * profile
        return values

    def __call__(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        return self._gathered(lambda field: field, points, time, normals, tangents)

    def checked(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        return self._gathered(lambda field: field.checked, points, time, normals, tangents)

    def over_time(self, points: Array, times: Array, normals: Any = 0j, tangents: Any = 0j) -> Array:
        return self._gathered(lambda field: field.over_time, points, times, normals, tangents)

    def bounds(self, points: Array, spans: Array, normals: Any = 0j, tangents: Any = 0j) -> Array | None:
        limits = np.zeros((2, spans.shape[1], len(points), 2))
        for field, at, profile in self._shares(points, normals, tangents):
            if (of_part := field.bounds(points[at], spans, normals[at], tangents[at])) is None:
                return None
            limits[:, :, at] = (
                of_part if profile is None else np.sort(of_part[..., :1] * profile[:, None].view(float), 0)
            )
        return limits
