"""A case's velocities, forces and conditions, as functions of the solver's own coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.flow.walls import Region

from . import failures
from .expressions import LARGEST, VARIABLES, Expression
from .tables import Measured


def _variables(points: Array, normals: Any, tangents: Any = 0j) -> dict[str, Any]:
    variables = {"x": points.real, "y": points.imag, "nx": normals.real, "ny": normals.imag}
    return variables | {"tx": tangents.real, "ty": tangents.imag}


def _above_axis(points: Array, normals: Any, tangents: Any = 0j) -> tuple[Array, Array, Array]:
    """Return the mirror images of the places that are below the axis, and the others as they are."""
    is_below = points.imag < 0
    return (
        np.where(is_below, points.conj(), points),
        np.where(is_below, np.conj(normals), normals),
        np.where(is_below, -np.conj(tangents), tangents),
    )


class VectorField:
    """A `fields.Field` from two expressions, or from a Python function (x, y, t) → (u, v)."""

    is_never_negative = False
    rounding = 0.0  # if it is never negative: a value that is no further below zero counts as zero
    continued = np.inf, np.inf  # between these times it follows on from the first, where its data end

    def __init__(self, source: Any, key: str, scope: "Scope", names: tuple[str, ...]) -> None:
        self.key, self._origin, self._is_mirrored = key, scope.origin, scope.is_mirrored
        self._function = source if callable(source) else None
        self._parts = (
            [] if self._function else [Expression(part, names, key, scope.tables) for part in source]
        )
        used = set(names) if self._function else self._parts[0].names | self._parts[1].names
        self.steady = "t" not in used
        self.uniform = used <= {"t"}
        self.zero = not used and all(part({}) == 0 for part in self._parts)
        self._answers: dict[tuple[int, ...], Array] = {}  # a function's last values, by their shape

    @property
    def is_function(self) -> bool:
        return self._function is not None

    @property
    def text(self) -> str:
        """What the user wrote, for a message."""
        texts = [f'"{part.text[:80]}"' for part in self._parts if part.names or not np.isfinite(part({}))]
        if self._function:
            return "its Python function"
        return f"[{', '.join(texts)}]" if len(texts) > 1 else (texts or [self._parts[0].text])[0]

    def _given(self, points: Array, time: Any, normals: Any, tangents: Any) -> Array:
        points, is_below = points + self._origin, self._is_mirrored and points.imag < 0
        if self._is_mirrored:
            points, normals, tangents = _above_axis(points, normals, tangents)
        if self._function:
            u, v = self._function(points.real, points.imag, time)
        else:
            variables = _variables(points, normals, tangents) | {"t": np.asarray(time, float)[()]}
            u, v = (part(variables) for part in self._parts)
        values = np.empty(np.broadcast_shapes(points.shape, np.shape(time)), complex)
        values.real, values.imag = u, v
        if self._is_mirrored:
            values.imag *= 1 - 2 * is_below
        return values

    def _extrapolated(self, points: Array, time: Any, normals: Any, tangents: Any) -> Array:
        """Return the values after the data's end, on the parabola through three before it.

        Of a wide and a narrow such parabola, the one that changes less is taken. So no jump is repeated.
        """
        end = self.continued[0]
        ahead = np.maximum(time - end, 0)

        def before(distance: Any) -> Array:
            return self._given(points, end - distance, normals, tangents).view(float)

        changes, limit = [], before(0 * ahead + 64 * np.spacing(abs(end)))  # short of any jump at the end
        for ratio in (1, 16):
            near, far = before(ahead / ratio) - limit, before(2 * ahead / ratio) - limit
            changes.append(ratio * (ratio + 1) / 2 * far - ratio * (ratio + 2) * near)
        wide, narrow = changes
        change = np.nan_to_num(np.where(np.abs(wide) < np.abs(narrow), wide, narrow))
        values = (before(0 * ahead) + change).view(complex)
        return np.maximum(values.real, 0) + 0j if self.is_never_negative else values

    def _evaluated(self, points: Array, time: Any, normals: Any, tangents: Any) -> Array:
        end, last = self.continued
        if end == np.inf or not np.any(is_after := (time > end) & (time <= last)):
            values = self._given(points, time, normals, tangents)
        else:
            values = self._extrapolated(points, np.where(is_after, time, end)[()], normals, tangents)
            if not np.all(is_after):
                values = np.where(is_after, values, self._given(points, time, normals, tangents))
        if self.rounding:
            values[(values.real < 0) & (values.real >= -self.rounding)] = 0
        return values

    def __call__(self, points: Array, time: Any, normals: Any = 0j, tangents: Any = 0j) -> Array:
        if not self._function:
            return self._evaluated(points, time, normals, tangents)
        try:
            values = self._evaluated(points, time, normals, tangents)
        except Exception as failure:
            failure.add_note(f"It was raised by the function of {self.key}, at t = {time:.6g}.")
            return self._instead(points, failure)
        if failures.is_holding() and not self.is_impossible(values).any():
            self._answers = dict(list(self._answers.items())[-7:]) | {points.shape: values.copy()}
        return values

    def _instead(self, points: Array, failure: Exception) -> Array:
        """Raise a failure; or if it can be held until the step is over, return values to go on with."""
        failures.hold(failure)
        return self._answers.get(points.shape, np.zeros(points.shape, complex)).copy()

    def is_impossible(self, values: Array) -> Array:
        least = 0 if self.is_never_negative else -LARGEST
        return ~((values.real >= least) & (values.real <= LARGEST) & (np.abs(values.imag) <= LARGEST))

    def refusal(self, fault: str, point: complex, time: float, cause: str) -> CaseError:
        at = point + self._origin
        place = "" if self.uniform else f"x = {at.real:.8g}, y = {at.imag:.8g}, "
        return CaseError(f"{self.key}: {fault} at {place}t = {time:.6g}: {self.text} {cause}")

    def checked(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        values = self(points, time, normals, tangents)
        if not (is_bad := self.is_impossible(values)).any():
            return values
        place = [np.broadcast_to(part, points.shape)[is_bad][:1] for part in (points, normals, tangents)]
        return self._instead(points, self._why_impossible(values[is_bad][0], time, *place))

    def _why_impossible(self, value: complex, time: float, point: Array, *ways: Array) -> CaseError:
        if LARGEST < abs(value) < np.inf:
            return self.refusal("too large", point[0], time, f"exceeds {LARGEST:g}")
        if np.isfinite(value):
            return self.refusal("it is negative", point[0], time, "must not fall below zero")
        for table in (table for part in self._parts for table in part.tables.values()):
            table.missed = None
            self(point, time, *ways)
            if table.missed is not None:
                return CaseError(
                    f"{self.key}: {table.name}({table.missed:.10g}) is outside table.{table.name}, which "
                    f"runs from {table.first:g} to {table.last:g}. Extend it, or set periodic = true."
                )
        return self.refusal("not finite", point[0], time, "has no value there")

    def over_time(self, points: Array, times: Array, normals: Any = 0j, tangents: Any = 0j) -> Array:
        if self._function:
            return np.array([self(points, time) for time in times]).reshape(len(times), len(points))
        return self(points, times[:, None], normals, tangents)

    def _variables_at(self, points: Array, normals: Any, tangents: Any) -> dict[str, Any]:
        places = points + self._origin, normals, tangents
        return _variables(*(_above_axis(*places) if self._is_mirrored else places))

    def doubts(
        self, points: Array, spans: Array, jumps: bool, normals: Any = 0j, tangents: Any = 0j
    ) -> Array:
        """Return where expressions may be impossible, or may jump, in spans (2, n) of time: (n, points)."""
        variables = self._variables_at(points, normals, tangents)
        least = -self.rounding if self.is_never_negative else -LARGEST
        times = spans[0, :, None], spans[1, :, None]
        first, second = (part.doubts(variables, jumps, least, t=times) for part in self._parts)
        return np.broadcast_to(first | second, (spans.shape[1], len(points)))

    def bounds(self, points: Array, spans: Array, normals: Any = 0j, tangents: Any = 0j) -> Array | None:
        if self._function:
            return None
        variables = self._variables_at(points, normals, tangents)
        limits = np.empty((2, spans.shape[1], len(points), 2))
        for k, part in enumerate(self._parts):
            limits[0, ..., k], limits[1, ..., k] = part.bounds(
                variables, t=(spans[0, :, None], spans[1, :, None])
            )
        if self._is_mirrored:
            limits[:, :, points.imag < 0, 1] = -limits[::-1, :, points.imag < 0, 1]
        return limits


class _Marks:
    def __init__(self, source: str, key: str, scope: "Scope") -> None:
        self._condition = Expression(source, ("x", "y", "nx", "ny"), key, scope.tables)
        self._origin, self._is_mirrored = scope.origin, scope.is_mirrored

    def __call__(self, points: Array, normals: Array) -> Array:
        if self._is_mirrored:
            points, normals, _ = _above_axis(points, normals)
        return np.broadcast_to(self._condition(_variables(points + self._origin, normals)) > 0, points.shape)


@dataclass(frozen=True)
class Scope:
    """What all the expressions of a case share."""

    origin: complex = 0j
    tables: Mapping[str, Measured] = field(default_factory=dict)
    is_mirrored: bool = False  # whether the data below y = 0 are the mirror image of those above

    def vector(self, source: Any, key: str, on_boundary: bool = False) -> VectorField:
        vector = VectorField(source, key, self, VARIABLES if on_boundary else VARIABLES[:3])
        if self.is_mirrored and on_boundary and vector.uniform and source[1] != 0:
            vector.uniform = False  # a radial part changes its sign
        return vector

    def uniform(self, source: Any, key: str) -> VectorField:
        """Return a vector that varies in time alone. It may be a function of t."""
        source = _Adapted(source, takes_place=False, gives_vector=True) if callable(source) else source
        return VectorField(source, key, self, ("t",))

    def signal(self, source: Any, key: str) -> VectorField:
        """Return a number that varies in time alone, or a function of t, as a field's first component."""
        source = _Adapted(source, takes_place=False, gives_vector=False) if callable(source) else (source, 0)
        return VectorField(source, key, self, ("t",))

    def number(self, source: Any, key: str, on_boundary: bool = False) -> VectorField:
        """Return a number that varies in space and time, as a field's first component."""
        source = _Adapted(source, takes_place=True, gives_vector=False) if callable(source) else (source, 0)
        return self.vector(source, key, on_boundary)

    def region(self, source: str, key: str) -> Region:
        """Return the part of a wall where a condition holds."""
        return Region(key, _Marks(source, key, self))


@dataclass(frozen=True)
class _Adapted:
    """A user's function, as one (x, y, t) → (u, v). It may take t alone, and may give one number."""

    function: Any
    takes_place: bool
    gives_vector: bool

    def __call__(self, x: Array, y: Array, t: float) -> tuple[Any, Any]:
        value = self.function(x, y, t) if self.takes_place else self.function(t)
        return value if self.gives_vector else (value, 0)
