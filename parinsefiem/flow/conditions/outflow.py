"""The open outlet: a convective condition, ∂u/∂t + U ∂u/∂e = 0, which gives Dirichlet data for each step.

Here e is the outlet's mean outward direction and U the mean speed through it. The derivative is an upwind
difference to a point just inside the fluid. U is positive even where the flow turns back, so the update is
an average of old values and cannot grow.

On a smooth wall the free velocity fades into the given one at each end of the outlet. At a sharp corner it
does not. The difference is taken along the wall there, so the outlet takes that wall's velocity by itself,
and a parallel flow leaves as it is.
"""

import numpy as np
from scipy import ndimage

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import CaseError
from parinsefiem.flow.walls import Region
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.interior import in_fluid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import Boundary
from parinsefiem.geometry.tracing import Corners
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.state import State

from .condition import Condition, Sampler

UPWIND = 2.0  # cells to the point inside: beyond the layer that the data themselves leave
ONE_WAY = 0.2  # the length of its mean normal, below which an outlet is five sixths of a circle or more
ALONG = 0.5  # the least cosine between a wall and the outlet's normal, for the flow to leave along that wall
BLEND = 8  # the fewest cells over which the free velocity fades into the given one


def _fade(distances: Array, length: float) -> Array:
    """Return a ramp from 0 at no distance to 1 at this length, with three derivatives."""
    ramp = np.minimum(distances / length, 1)
    return ramp**4 * (35 - 84 * ramp + 70 * ramp**2 - 20 * ramp**3)


def _wall_at(end: complex, corners: Corners, after: bool, outward: complex, reach: float) -> complex | None:
    """Return the direction in which a wall runs into an outlet, if it does so at a sharp corner near this
    end.
    """
    distances = np.abs(corners.points - end)
    if not (distances < reach).any():
        return None
    direction = -corners.tangents[1, distances.argmin()] if after else corners.tangents[0, distances.argmin()]
    return complex(direction) if dot(direction, np.array(outward)) > ALONG else None


def _outlet(boundary: Boundary, nodes: Array, corners: Corners, grid: Grid) -> tuple[Array, Array, Array]:
    """Return three things at one outlet's nodes: the share of the free velocity, that of the flux's
    correction, and e.
    """
    weights, outward = boundary.weights[nodes], -boundary.normals[nodes]
    length = weights.sum()
    arcs = np.cumsum(weights) - weights / 2
    cell = grid.length_at(boundary.points[nodes], boundary.tangents[nodes])[[0, -1]].max()
    fading = min(max(BLEND * cell, length / 10), length / 2)
    mean = outward @ weights / length
    fades = _fade(np.array([arcs, length - arcs]), fading)
    if abs(mean) <= ONE_WAY:  # an outlet that wraps most of the way round has no one direction
        return fades.min(axis=0), np.ones(len(nodes)), outward
    mean = mean / abs(mean)
    walls = [_wall_at(boundary.points[nodes[-k]], corners, bool(k), mean, fading) for k in range(2)]
    at_corner = np.array([[wall is not None] for wall in walls])
    first, last = (mean if wall is None else wall for wall in walls)
    directions = first + (last - first) * arcs / length
    return (
        np.where(at_corner, 1, fades).min(axis=0),
        np.where(at_corner, fades, 1).min(axis=0),
        directions / np.abs(directions),
    )


class Outflow(Condition):
    """`values` is the free velocity at the marked nodes, before blending."""

    def __init__(self, condition: Region, corners: Corners, boundary: Boundary, grid: Grid) -> None:
        outer = boundary.outer
        marked = condition.holds(boundary.points[outer], boundary.normals[outer])
        ring = np.roll(np.arange(len(marked)), -int(np.argmin(marked)))  # starts outside any outlet
        labels, count = ndimage.label(marked[ring])
        self.nodes = self.crossed = ring[labels > 0]
        outlets = [_outlet(boundary, ring[labels == k + 1], corners, grid) for k in range(count)]
        self._blend, corrected, direction = map(np.concatenate, zip(*outlets, [np.empty(0)] * 3))
        facing = np.maximum(-dot(direction, boundary.normals[self.nodes]), 0)
        self._area = float((self._blend * facing) @ boundary.areas[self.nodes])
        if (self._blend * facing) @ boundary.weights[self.nodes] < 2 * grid.spacing:
            raise CaseError(f"{condition.key}: the outlet is narrower than two grid spacings")

        self._points = boundary.points[self.nodes]
        self._distance = UPWIND * float(grid.depth_at(self._points, boundary.normals[self.nodes]).min())
        flux = self._blend * (boundary.normals * boundary.areas)[self.nodes]
        shape = corrected * facing * direction
        self._correction = shape / dot(shape, flux).sum()  # which lets in a unit flux
        self._upstream = self._points - self._distance * direction
        self._fed = in_fluid(boundary, self._upstream)

    def deal(self, local: LocalPanels) -> None:
        self._local = local
        self._part, self.nodes = local.nodes.within(self.nodes)
        fed, dealt = self._fed, self._part.own
        self._blend = dealt(self._blend)
        self._correction = dealt(self._correction)
        self._fed = dealt(fed)
        self._fed_part = Share(local.world, dealt(np.cumsum(fed) - 1)[self._fed], int(fed.sum()))
        self.stations = dealt(self._upstream)[self._fed]
        self._fixed = local.normals * local.areas
        self._flux = self._blend * self._fixed[self.nodes]
        self._fixed[self.nodes] -= self._flux
        self._inside = np.zeros((3, len(self.stations)))
        self._given = np.empty(0)
        self._resume(np.zeros(len(self.nodes), complex), 0.0)

    def start(self, given: Array, time: float, initial: Sampler | None, solution: Solution) -> None:
        values = given[self.nodes] if initial is None else self._part.own(initial(self._points))
        self._resume(self._balanced(given, np.where(np.isfinite(values), values, given[self.nodes])), time)

    def _resume(self, values: Array, time: float) -> None:
        self.values = values
        self._time = time
        self._rate = np.zeros_like(values)
        self._last: tuple[Array, float, Array, Array] | None = None

    def save(self, state: State) -> None:
        state.keep("outflow/values", self.values, self._part)
        state.keep("outflow/inside", self._inside, self._fed_part)

    def load(self, state: State) -> None:
        self._resume(state.kept("outflow/values", self._part), state.notes["time"])
        if "outflow/inside" in state.parts or state.whole["outflow/inside"].shape[1] == self._fed_part.total:
            self._inside = state.kept("outflow/inside", self._fed_part)
        else:  # release 1.1.0 had other stations at a sharp corner; these values hold the outlet for a step
            self._inside[0], self._inside[1] = self.values[self._fed].real, self.values[self._fed].imag

    def before_step(self, given: Array, time: float, step: float) -> None:
        """Set the data's course over the next step, from the velocity at the stations."""
        upstream = given[self.nodes]
        upstream[self._fed] = self._inside[0] + 1j * self._inside[1]
        courant = max(self._entering(given), 0) / self._area * step / self._distance
        self._rate = (upstream - self.values) * (courant / max(courant, 1) / step)
        self._time = time

    def after_step(self, given: Array, time: float, inside: Array, solution: Solution) -> None:
        self._inside = inside
        self.values = self._at(given, time)[2]
        self._time = time

    def velocity(self, given: Array, time: float) -> Array:
        return self._at(given, time)[3]

    def _at(self, given: Array, time: float) -> tuple[Array, float, Array, Array]:
        """Return the arguments, the free values and the data."""
        if not (self._last and self._last[0] is given and self._last[1] == time):
            free, velocity = self.values, given.copy()
            if time != self._time:
                free = self._balanced(given, free + (time - self._time) * self._rate)
            velocity[self.nodes] += self._blend * (free - given[self.nodes])
            self._last = given, time, free, velocity
        return self._last

    def _entering(self, given: Array) -> float:
        """Return the flux that the free values must let out."""
        if given is not self._given:
            self._given = given
            self._entered = float(self._local.world.sum(np.vdot(self._fixed, given).real))
        return self._entered

    def _balanced(self, given: Array, free: Array) -> Array:
        """Return the free values, shifted so that as much leaves as enters."""
        return (
            free
            - (self._entering(given) + self._local.world.sum(np.vdot(self._flux, free).real))
            * self._correction
        )
