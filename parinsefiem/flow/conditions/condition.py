"""Boundary conditions: each gives a solve its data at some nodes, and sees what the step made of them."""

from collections.abc import Callable, Sequence

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import Error
from parinsefiem.flow.convection import RightSide
from parinsefiem.flow.forcing import BodyForce
from parinsefiem.flow.walls import Wall, check_flux, is_closed
from parinsefiem.geometry.local_panels import FLUX_ROUNDING, LocalPanels
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.solvers.solution import Correction, Solution
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.parallel.share import Share
from parinsefiem.parallel.state import State

Sampler = Callable[[Array], Array]  # a velocity at any points


class Condition:
    """A kind of boundary. It overrides what it needs; the rest does nothing.

    Conditions act in turn, each on the velocity at this rank's nodes as those before it left it: `given`.
    One rank makes them, for the whole boundary, and then each rank takes its share in `deal`. From there on
    all methods are collective.
    """

    stations = np.empty(0, complex)  # points in the fluid at which this rank needs the flow
    crossed = np.empty(0, int)  # nodes, of all, that fluid crosses at a speed that is not known in advance
    free: Share | None = None  # this rank's of its `Solution.free`

    moves_walls = False  # if so, it comes last, and adds the walls' own velocity to the others' data

    @property
    def frame(self) -> complex:
        """The velocity that it gives the solver's frame."""
        return 0j

    def deal(self, local: LocalPanels) -> None:
        """Take this rank's part of the condition. This comes before anything else."""

    def prepare(self, solver: Solver, force: BodyForce, first: "Condition | None" = None) -> None:
        """Finish the set-up, once the solver is built. `first` is this condition before any bodies moved."""

    def correction(self, forcing: RightSide | None, time: float, weight: Array | float) -> Correction | None:
        """Return any correction for data that depend on the solve itself.

        There is no `forcing` in the solves that make a start. `weight` is as `Equations.on_openings` gives
        it.
        """
        return None

    def corrected(self, velocity: Array, solution: Solution) -> Array:
        """Return the data of a solve, after this condition's correction."""
        return velocity

    def velocity(self, given: Array, time: float) -> Array:
        """It must not change `given`, and may return it. Data that are as before should be the same array."""
        return given

    def start(self, given: Array, time: float, initial: Sampler | None, solution: Solution) -> None:
        """This is called before the first step."""

    def before_step(self, given: Array, time: float, step: float) -> None:
        """This is called before each step but the first."""

    def after_step(self, given: Array, time: float, inside: Array, solution: Solution) -> None:
        """`inside` has u, v and ω at the stations."""

    def save(self, state: State) -> None:
        pass

    def load(self, state: State) -> None:
        pass


class WallVelocity(Condition):
    """The velocity that the problem gives at every node."""

    def __init__(self, walls: Sequence[Wall], boundary: Boundary, time: float) -> None:
        self._walls, self._boundary, self._time = walls, boundary, time
        self._varying = [k for k, wall in enumerate(walls) if not wall.velocity.steady]
        self._closed = is_closed(walls, boundary.domain)
        moving = [k for k, wall in enumerate(walls) if not wall.velocity.zero]
        self.values = self._sampled(np.zeros(len(boundary.points), complex), boundary, moving, time)
        self._check_flux(
            dot(self.values, boundary.normals) @ boundary.areas, np.abs(self.values) @ boundary.areas
        )

    def deal(self, local: LocalPanels) -> None:
        self._local = local
        self.values = local.nodes.own(self.values)

    def velocity(self, given: Array, time: float) -> Array:
        if self._varying and time != self._time:
            self._time, local = time, self._local
            try:
                self.values = self._sampled(self.values, local, self._varying, time)
            except Error:  # the totals tell the other ranks
                self.values = np.full(len(self.values), complex(np.nan))
            if np.isnan((totals := local.totals(self.values)).speed):
                local.world.together(lambda: self._sampled(self.values, local, self._varying, time))
            self._check_flux(totals.flux, totals.speed)
        return self.values

    def _sampled(
        self, values: Array, nodes: Boundary | LocalPanels, walls: Sequence[int], time: float
    ) -> Array:
        values = values.copy()
        for k in walls:
            if len(points := nodes.points[of_wall := nodes.nodes_of(k)]):
                values[of_wall] = self._walls[k].velocity.checked(
                    points, time, nodes.normals[of_wall], nodes.tangents[of_wall]
                )
        return values

    def _check_flux(self, flux: float, speed: float) -> None:
        """What passes this is the panels' error, which the solver absorbs."""
        if self._closed and abs(flux) > FLUX_ROUNDING * speed:
            check_flux(self._walls, self._boundary.domain, self._time)


class Conditions:
    """All the conditions of a flow, as one."""

    def __init__(self, parts: Sequence[Condition], local: LocalPanels) -> None:
        for part in parts:
            part.deal(local)
        self.parts = parts
        self.stations = np.concatenate([part.stations for part in parts])
        self.crossed = np.concatenate([part.crossed for part in parts])
        self.free = next((part.free for part in parts if part.free), Share(local.world, np.empty(0, int), 0))

    def correction(
        self, forcing: RightSide | None, time: float, weight: Array | float = 0
    ) -> Correction | None:
        """At most one condition has one."""
        return next(filter(None, (part.correction(forcing, time, weight) for part in self.parts)), None)

    def velocity(self, time: float, count: int | None = None) -> Array:
        """Return the data, as the first `count` conditions make them. Do not change them."""
        given = np.empty(0, complex)
        for part in self.parts[:count]:
            given = part.velocity(given, time)
        return given

    def relative(self, time: float) -> Array:
        """Return the data, relative to any wall that moves."""
        return self.velocity(time, sum(not part.moves_walls for part in self.parts))

    @property
    def frame(self) -> complex:
        return sum((part.frame for part in self.parts), 0j)

    def solved(self, time: float, solution: Solution) -> Array:
        """Return the data that a solve at this time ended with."""
        velocity = self.velocity(time)
        for part in self.parts:
            velocity = part.corrected(velocity, solution)
        return velocity

    def start(self, time: float, initial: Sampler | None, solution: Solution) -> None:
        for k, part in enumerate(self.parts):
            part.start(self.velocity(time, k), time, initial, solution)

    def before_step(self, time: float, step: float) -> None:
        for k, part in enumerate(self.parts):
            part.before_step(self.velocity(time, k), time, step)

    def after_step(self, time: float, inside: Array, solution: Solution) -> None:
        for k, part in enumerate(self.parts):
            part.after_step(self.velocity(time, k), time, inside[:, : len(part.stations)], solution)
            inside = inside[:, len(part.stations) :]

    def save(self, state: State) -> None:
        for part in self.parts:
            part.save(state)

    def load(self, state: State) -> None:
        for part in self.parts:
            part.load(state)
