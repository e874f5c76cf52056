"""A case's velocities, forces and conditions, as functions of the solver's own coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import CaseError
from ..physics.problem import Region
from .expressions import VARIABLES, Expression
from .tables import Measured


def _variables(points: Array, normals: Any, tangents: Any = 0j) -> dict[str, Any]:
    variables = {"x": points.real, "y": points.imag, "nx": normals.real, "ny": normals.imag}
    return variables | {"tx": tangents.real, "ty": tangents.imag}


class VectorField:
    """A `fields.Field` from two expressions, or from a Python function (x, y, t) → (u, v)."""

    def __init__(self, source: Any, key: str, scope: "Scope", names: tuple[str, ...]) -> None:
        self.key, self._origin = key, scope.origin
        self._function = source if callable(source) else None
        self._parts = (
            [] if self._function else [Expression(part, names, key, scope.tables) for part in source]
        )
        used = set(names) if self._function else self._parts[0].names | self._parts[1].names
        self.steady = "t" not in used
        self.uniform = used <= {"t"}
        self.zero = not used and all(part({}) == 0 for part in self._parts)

    def __call__(self, points: Array, time: Any, normals: Any = 0j, tangents: Any = 0j) -> Array:
        points = points + self._origin
        if self._function:
            u, v = self._function(points.real, points.imag, time)
        else:
            variables = _variables(points, normals, tangents) | {"t": np.asarray(time, float)[()]}
            u, v = (part(variables) for part in self._parts)
        values = np.empty(np.broadcast_shapes(points.shape, np.shape(time)), complex)
        values.real, values.imag = u, v
        return values

    def checked(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        values = self(points, time, normals, tangents)
        if not np.isfinite(values).all():
            for table in (table for part in self._parts for table in part.tables.values()):
                table.missed = None
                self(
                    points[~np.isfinite(values)][:1],
                    time,
                    *(
                        np.broadcast_to(v, points.shape)[~np.isfinite(values)][:1]
                        for v in (normals, tangents)
                    ),
                )
                if table.missed is not None:
                    raise CaseError(
                        f"{self.key}: {table.name}({table.missed:.6g}) is outside table.{table.name}, which "
                        f"runs from {table.first:g} to {table.last:g}. Extend it, or set periodic = true."
                    )
            at = points[~np.isfinite(values)][0] + self._origin
            raise CaseError(f"{self.key}: not finite at x = {at.real:.8g}, y = {at.imag:.8g}, t = {time:.6g}")
        return values

    def over_time(self, points: Array, times: Array, normals: Any = 0j, tangents: Any = 0j) -> Array:
        if self._function:
            return np.array([self(points, time) for time in times]).reshape(len(times), len(points))
        return self(points, times[:, None], normals, tangents)

    def bounds(self, points: Array, spans: Array, normals: Any = 0j, tangents: Any = 0j) -> Array | None:
        if self._function:
            return None
        variables = _variables(points + self._origin, normals, tangents)
        limits = np.empty((2, spans.shape[1], len(points), 2))
        for k, part in enumerate(self._parts):
            limits[0, ..., k], limits[1, ..., k] = part.bounds(
                variables, t=(spans[0, :, None], spans[1, :, None])
            )
        return limits


class _Marks:
    def __init__(self, source: str, key: str, scope: "Scope") -> None:
        self._condition = Expression(source, ("x", "y", "nx", "ny"), key, scope.tables)
        self._origin = scope.origin

    def __call__(self, points: Array, normals: Array) -> Array:
        return np.broadcast_to(self._condition(_variables(points + self._origin, normals)) > 0, points.shape)


@dataclass(frozen=True)
class Scope:
    """What all the expressions of a case share."""

    origin: complex = 0j
    tables: Mapping[str, Measured] = field(default_factory=dict)

    def vector(self, source: Any, key: str, on_boundary: bool = False) -> VectorField:
        return VectorField(source, key, self, VARIABLES if on_boundary else VARIABLES[:3])

    def uniform(self, source: Any, key: str) -> VectorField:
        """Return a vector that varies in time alone. It may be a function of t."""
        return VectorField(_VectorOfTime(source) if callable(source) else source, key, self, ("t",))

    def signal(self, source: Any, key: str) -> VectorField:
        """Return a number that varies in time alone, as a field's first component.

        It may be a function of t.
        """
        return VectorField(_OfTime(source) if callable(source) else (source, 0), key, self, ("t",))

    def number(self, source: Any, key: str, on_boundary: bool = False) -> VectorField:
        """Return a number that varies in space and time, as a field's first component."""
        return self.vector(_OfPlace(source) if callable(source) else (source, 0), key, on_boundary)

    def region(self, source: str, key: str) -> Region:
        """Return the part of a wall where a condition holds."""
        return Region(key, _Marks(source, key, self))


@dataclass(frozen=True)
class _OfTime:
    function: Any

    def __call__(self, x: Array, y: Array, t: float) -> tuple[float, float]:
        return self.function(t), 0


@dataclass(frozen=True)
class _VectorOfTime:
    function: Any

    def __call__(self, x: Array, y: Array, t: float) -> tuple[float, float]:
        return self.function(t)


@dataclass(frozen=True)
class _OfPlace:
    function: Any

    def __call__(self, x: Array, y: Array, time: float) -> tuple[Any, float]:
        return self.function(x, y, time), 0.0
