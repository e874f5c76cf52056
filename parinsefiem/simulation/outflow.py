"""The open outlet: a convective condition, ∂u/∂t + U ∂u/∂e = 0, which gives Dirichlet data for each step.

Here e is the outlet's mean outward direction and U the mean speed through it. The derivative is an upwind
difference to a point just inside the fluid. U is positive even where the flow turns back, so the update is
an average of old values and cannot grow.
"""

import numpy as np
from scipy import ndimage

from ..arrays import Array, dot
from ..case.expressions import Expression
from ..case.walls import outflow_marks
from ..errors import CaseError
from ..geometry.interior import in_fluid
from ..geometry.panels import Boundary

UPWIND = 2.0  # grid spacings to the point inside


class Outflow:
    """`values`, the free velocity at the marked nodes before blending, is the whole state."""

    def __init__(self, condition: Expression, boundary: Boundary, spacing: float) -> None:
        outer = boundary.nodes_of(0)
        marked = outflow_marks(condition, boundary.points[outer], boundary.normals[outer])
        ring = np.roll(np.arange(len(marked)), -int(np.argmin(marked)))  # starts outside any outlet
        labels, count = ndimage.label(marked[ring])
        self.nodes = ring[labels > 0]
        blends, directions = [np.empty(0)], [np.empty(0)]
        for label in range(1, count + 1):
            nodes = ring[labels == label]
            weights, outward = boundary.weights[nodes], -boundary.normals[nodes]
            length, arcs = weights.sum(), np.cumsum(weights) - weights / 2
            ramp = np.minimum(
                np.minimum(arcs, length - arcs) / min(max(8 * spacing, length / 10), length / 2), 1
            )
            blends.append(ramp**4 * (35 - 84 * ramp + 70 * ramp**2 - 20 * ramp**3))
            mean = outward @ weights / length
            # An outlet that wraps most of the way round has no one direction.
            directions.append(np.full(len(nodes), mean / abs(mean)) if abs(mean) > 0.2 else outward)
        self._blend, direction = np.concatenate(blends), np.concatenate(directions)
        facing = np.maximum(-dot(direction, boundary.normals[self.nodes]), 0)
        self._width = float((self._blend * facing) @ boundary.weights[self.nodes])
        if self._width < 2 * spacing:
            raise CaseError(f"{condition.key}: the outlet is narrower than two grid spacings")

        self._boundary, self._distance = boundary, UPWIND * spacing
        self._correction = facing * direction
        upstream = boundary.points[self.nodes] - self._distance * direction
        self._fed = in_fluid(boundary, upstream)
        self.stations = upstream[self._fed]
        self.resume(np.zeros(len(self.nodes), complex), 0.0)

    def start(self, given: Array, time: float) -> None:
        self.resume(self._balanced(given, given[self.nodes]), time)

    def resume(self, values: Array, time: float) -> None:
        self.values, self._time, self._rate = values, time, np.zeros_like(values)

    def plan_step(self, given: Array, inside: Array, time: float, step: float) -> None:
        """Set the data's course over the next step, from the velocity at the stations."""
        boundary = self._boundary
        upstream = given[self.nodes]
        upstream[self._fed] = inside
        leaving = (
            -(self._blend * dot(self.values, boundary.normals[self.nodes])) @ boundary.weights[self.nodes]
        )
        courant = max(leaving, 0) / self._width * step / self._distance
        self._rate, self._time = (upstream - self.values) * courant / max(courant, 1) / step, time

    def finish_step(self, given: Array, time: float) -> None:
        self.resume(self._free(given, time), time)

    def velocity(self, given: Array, time: float) -> Array:
        """The data at all nodes, from the case's own at this time."""
        return (
            self._blended(given, self._free(given, time))
            if time != self._time
            else self._blended(given, self.values)
        )

    def _free(self, given: Array, time: float) -> Array:
        return self._balanced(given, self.values + (time - self._time) * self._rate)

    def _blended(self, given: Array, free: Array) -> Array:
        velocity = given.copy()
        velocity[self.nodes] += self._blend * (free - given[self.nodes])
        return velocity

    def _balanced(self, given: Array, free: Array) -> Array:
        """The free values, shifted so that as much leaves as enters."""
        flux = self._boundary.normals * self._boundary.weights
        excess = dot(self._blended(given, free), flux).sum()
        return free - excess * self._correction / (self._blend @ dot(self._correction, flux[self.nodes]))
