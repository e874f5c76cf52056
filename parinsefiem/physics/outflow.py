"""The open outlet: a convective condition, ∂u/∂t + U ∂u/∂e = 0, which gives Dirichlet data for each step.

Here e is the outlet's mean outward direction and U the mean speed through it. The derivative is an upwind
difference to a point just inside the fluid. U is positive even where the flow turns back, so the update is
an average of old values and cannot grow.
"""

import numpy as np
from scipy import ndimage

from ..arrays import Array, dot
from ..errors import CaseError
from ..geometry.interior import in_fluid
from ..geometry.panels import Boundary
from ..parallel.state import State
from ..stokes import Solution
from .conditions import Condition, Sampler
from .problem import Region

UPWIND = 2.0  # grid spacings to the point inside: beyond the layer that the data themselves leave
ONE_WAY = 0.2  # the length of its mean normal, below which an outlet is five sixths of a circle or more
BLEND = 8  # the fewest grid spacings over which the free velocity fades into the given one


class Outflow(Condition):
    """`values` is the free velocity at the marked nodes, before blending."""

    def __init__(self, condition: Region, boundary: Boundary, spacing: float) -> None:
        outer = boundary.outer
        marked = condition.holds(boundary.points[outer], boundary.normals[outer])
        ring = np.roll(np.arange(len(marked)), -int(np.argmin(marked)))  # starts outside any outlet
        labels, count = ndimage.label(marked[ring])
        self.nodes = self.crossed = ring[labels > 0]
        blends, directions = [np.empty(0)], [np.empty(0)]
        for label in range(1, count + 1):
            nodes = ring[labels == label]
            weights, outward = boundary.weights[nodes], -boundary.normals[nodes]
            length, arcs = weights.sum(), np.cumsum(weights) - weights / 2
            ramp = np.minimum(
                np.minimum(arcs, length - arcs) / min(max(BLEND * spacing, length / 10), length / 2), 1
            )
            blends.append(ramp**4 * (35 - 84 * ramp + 70 * ramp**2 - 20 * ramp**3))
            mean = outward @ weights / length
            # An outlet that wraps most of the way round has no one direction.
            directions.append(np.full(len(nodes), mean / abs(mean)) if abs(mean) > ONE_WAY else outward)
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
        self._inside = np.zeros((3, len(self.stations)))
        self._resume(np.zeros(len(self.nodes), complex), 0.0)

    def start(self, given: Array, time: float, initial: Sampler | None, solution: Solution) -> None:
        values = given[self.nodes] if initial is None else initial(self._boundary.points[self.nodes])
        self._resume(self._balanced(given, np.where(np.isfinite(values), values, given[self.nodes])), time)

    def _resume(self, values: Array, time: float) -> None:
        self.values, self._time, self._rate = values, time, np.zeros_like(values)

    def save(self, state: State) -> None:
        state.whole |= {"outflow/values": self.values, "outflow/inside": self._inside}

    def load(self, state: State) -> None:
        self._resume(state.whole["outflow/values"], state.notes["time"])
        self._inside = state.whole["outflow/inside"]

    def before_step(self, given: Array, time: float, step: float) -> None:
        """Set the data's course over the next step, from the velocity at the stations."""
        boundary = self._boundary
        upstream = given[self.nodes]
        upstream[self._fed] = self._inside[0] + 1j * self._inside[1]
        leaving = (
            -(self._blend * dot(self.values, boundary.normals[self.nodes])) @ boundary.weights[self.nodes]
        )
        courant = max(leaving, 0) / self._width * step / self._distance
        self._rate, self._time = (upstream - self.values) * courant / max(courant, 1) / step, time

    def after_step(self, given: Array, time: float, inside: Array, solution: Solution) -> None:
        self._inside = inside
        self._resume(self._free(given, time), time)

    def velocity(self, given: Array, time: float) -> Array:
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
