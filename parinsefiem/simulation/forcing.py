"""A case's data on the discretization: the boundary velocity at the nodes, and the force on the slab."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, dot
from ..case.expressions import VectorField
from ..case.walls import FLUX_ROUNDING, Wall, check_flux
from ..geometry.panels import Boundary
from ..stokes import ModifiedStokes


class WallVelocity:
    """The velocity that the case gives at every node. Do not change what it returns."""

    def __init__(self, walls: list[Wall], boundary: Boundary) -> None:
        self._walls, self._boundary = walls, boundary
        self._steady = all(wall.velocity.steady for wall in walls)
        self._time: float | None = None
        self._values = np.zeros(len(boundary.points), complex)

    def __call__(self, time: float) -> Array:
        if self._time is not None and (self._steady or time == self._time):
            return self._values
        boundary, values = self._boundary, self._values.copy()
        for k, wall in enumerate(self._walls):
            if self._time is None or not wall.velocity.steady:
                own = boundary.nodes_of(k)
                values[own] = wall.velocity.checked(
                    boundary.points[own], time, boundary.normals[own], boundary.tangents[own]
                )
        flux = dot(values, boundary.normals) @ boundary.weights
        if not self._walls[0].outflow and abs(flux) > FLUX_ROUNDING * (np.abs(values) @ boundary.weights):
            check_flux(self._walls, time)  # what passes this is the panels' error, which the solver absorbs
        self._time, self._values = time, values
        return values

    def swept(self, times: Array, speed: float) -> Array:
        """The nodes that fluid crosses faster than `speed` at any of these times.

        A stream of several times that along the outer wall counts too: a disturbance has room to grow there.
        """
        boundary, found = self._boundary, []
        for k, wall in enumerate(self._walls):
            own = boundary.nodes_of(k)
            points, normals, tangents = boundary.points[own], boundary.normals[own], boundary.tangents[own]
            sampled = np.array([wall.velocity(points, time, normals, tangents) for time in times])
            with np.errstate(invalid="ignore"):
                fast = (np.abs(dot(sampled, normals)) > speed) | ((np.abs(sampled) > 5 * speed) & (k == 0))
            found.append(fast.any(axis=0))
        return np.concatenate(found)


def on_slab(solver: ModifiedStokes, field: VectorField, time: float, check: bool = True) -> Array:
    """A vector field at the fluid points, and zero elsewhere, (2, rows, nx). The check is collective."""
    points = solver.grid.slab(solver.rows)[solver.mask]
    values = solver.world.together(lambda: field.checked(points, time)) if check else field(points, time)
    out = np.zeros((2, *solver.mask.shape), solver.dtype)
    out[0][solver.mask], out[1][solver.mask] = values.real, values.imag
    return out


class BodyForce:
    """Adds the force to right-hand sides, remembering it at the few times that a step comes back to."""

    def __init__(self, solver: ModifiedStokes, field: VectorField, start: float, substep: float) -> None:
        self._solver, self._field, self._start, self._substep = solver, field, start, substep
        self._known = {} if field.zero else {start: on_slab(solver, field, start)}

    def add(self, forcing: Array, weights: Mapping[float, float]) -> None:
        if self._field.zero:
            return
        for time, weight in ({self._start: sum(weights.values())} if self._field.steady else weights).items():
            if time not in self._known:
                self._known = dict(list(self._known.items())[-3:])
                self._known[time] = on_slab(self._solver, self._field, time, check=False)
            forcing += float(self._substep * weight) * self._known[time]
