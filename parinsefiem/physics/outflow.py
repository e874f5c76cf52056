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
from ..geometry.share import Share
from ..parallel.part import Part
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

        self._points, self._distance = boundary.points[self.nodes], UPWIND * spacing
        flux = self._blend * (boundary.normals * boundary.weights)[self.nodes]
        self._correction = (
            facing * direction / dot(facing * direction, flux).sum()
        )  # which lets in a unit flux
        self._upstream = self._points - self._distance * direction
        self._fed = in_fluid(boundary, self._upstream)

    def deal(self, share: Share) -> None:
        self._share, (self._part, self.nodes) = share, share.nodes.within(self.nodes)
        fed, own = self._fed, self._part.own
        self._blend, self._correction, self._fed = own(self._blend), own(self._correction), own(fed)
        self._fed_part = Part(share.world, own(np.cumsum(fed) - 1)[self._fed], int(fed.sum()))
        self.stations, self._fixed = own(self._upstream)[self._fed], share.normals * share.weights
        self._flux = self._blend * self._fixed[self.nodes]
        self._fixed[self.nodes] -= self._flux
        self._inside, self._given = np.zeros((3, len(self.stations))), np.empty(0)
        self._resume(np.zeros(len(self.nodes), complex), 0.0)

    def start(self, given: Array, time: float, initial: Sampler | None, solution: Solution) -> None:
        values = given[self.nodes] if initial is None else self._part.own(initial(self._points))
        self._resume(self._balanced(given, np.where(np.isfinite(values), values, given[self.nodes])), time)

    def _resume(self, values: Array, time: float) -> None:
        self.values, self._time, self._rate = values, time, np.zeros_like(values)
        self._last: tuple[Array, float, Array, Array] | None = None

    def save(self, state: State) -> None:
        state.keep("outflow/values", self.values, self._part)
        state.keep("outflow/inside", self._inside, self._fed_part)

    def load(self, state: State) -> None:
        self._resume(state.kept("outflow/values", self._part), state.notes["time"])
        self._inside = state.kept("outflow/inside", self._fed_part)

    def before_step(self, given: Array, time: float, step: float) -> None:
        """Set the data's course over the next step, from the velocity at the stations."""
        upstream = given[self.nodes]
        upstream[self._fed] = self._inside[0] + 1j * self._inside[1]
        courant = max(self._entering(given), 0) / self._width * step / self._distance
        self._rate, self._time = (upstream - self.values) * (courant / max(courant, 1) / step), time

    def after_step(self, given: Array, time: float, inside: Array, solution: Solution) -> None:
        self._inside, self.values, self._time = inside, self._at(given, time)[2], time

    def velocity(self, given: Array, time: float) -> Array:
        return self._at(given, time)[3]

    def _at(self, given: Array, time: float) -> tuple[Array, float, Array, Array]:
        """The arguments, the free values and the data."""
        if not (self._last and self._last[0] is given and self._last[1] == time):
            free, velocity = self.values, given.copy()
            if time != self._time:
                free = self._balanced(given, free + (time - self._time) * self._rate)
            velocity[self.nodes] += self._blend * (free - given[self.nodes])
            self._last = given, time, free, velocity
        return self._last

    def _entering(self, given: Array) -> float:
        """The flux that the free values must let out."""
        if given is not self._given:
            self._given, self._entered = given, float(self._share.world.sum(np.vdot(self._fixed, given).real))
        return self._entered

    def _balanced(self, given: Array, free: Array) -> Array:
        """The free values, shifted so that as much leaves as enters."""
        return (
            free
            - (self._entering(given) + self._share.world.sum(np.vdot(self._flux, free).real))
            * self._correction
        )
