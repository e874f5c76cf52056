"""The operators of a march, for wherever its bodies are."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import ContactError
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.push import Push
from parinsefiem.geometry.clearance import Clearance
from parinsefiem.geometry.gaps import Gaps
from parinsefiem.method.boundary.equation import BoundaryEquation
from parinsefiem.method.solvers.boundary_solver import BoundarySolver
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.stepping.tables import March
from parinsefiem.parallel.state import State

from .bodies import motions_of
from .carried_layers import CarriedLayers, FirstLayers
from .carrying import Carrier
from .following import EXACT, POLYGON, Followers
from .moved_equation import MovedEquation
from .placing import Placement, centers_of, placed, placement_for, too_close

NARROWEST = 0.5  # cells: the least gap beside a free body, unless it starts with less than twice that
MARGIN = 12  # cells that an open stream's uniform grid must have around a body


@dataclass
class Configuration:
    equations: Equations
    carrier: Carrier | None = None  # if curves move through the grid


class Configurations:
    """`first` has the bodies where they start. It serves for ever if no curve moves. All is collective."""

    def __init__(self, equations: Equations, march: March, push: Push | None) -> None:
        problem, solver = equations.problem, equations.solver
        self._problem, self._motions, self._march, self._push = problem, motions_of(problem), march, push
        self._first, self.do_move = equations, bool(motions_of(problem).moved.any())
        here = placement_for(problem, self._motions.first_pose)
        if self.do_move:
            given = problem.domain, centers_of(problem), self._motions.moved, solver.grid.spacing
            self._followers = Followers(*given)
            self._clearance = Clearance(problem.domain, self._motions.moved)
            self._points = solver.grid.slab(solver.rows)
            self._fixed_mask = solver.mask | (self._followers.owners(here, self._points, POLYGON) >= 0)
        is_alone = len(problem.walls) == 1 and not problem.domain.cell
        self._alone = FirstLayers(equations) if is_alone else None
        self.first = self._configuration(equations, here)

    def _configuration(self, equations: Equations, placement: Placement) -> Configuration:
        return Configuration(
            equations, Carrier(equations, self._followers, placement) if self.do_move else None
        )

    def _check(self, placement: Placement, gaps: Gaps, time: float, travelled: complex) -> None:
        """Raise ContactError if the bodies cannot be put there."""
        grid, boundary = self._first.solver.grid, self._first.solver.boundary
        least = np.minimum(NARROWEST * grid.spacing, self._motions.path.closest / 2)
        if (gaps.widths < least).any():
            why = (
                f"A grid of spacing {grid.spacing:g} cannot resolve that: a finer one goes a little further."
            )
            raise too_close(self._problem, gaps, int((gaps.widths / least).argmin()), time, why, travelled)
        if self._problem.kind.is_bounded:
            return
        curves = boundary.curve_of
        cells = grid.in_cells(placement.turns[curves] * boundary.points + placement.shifts[curves])
        for places, axis in zip((cells.real, cells.imag), (grid.across, grid.up)):
            beyond = (places < axis.inner.start + MARGIN) | (places > axis.inner.stop - 1 - MARGIN)
            if beyond.any() and not axis.period:
                raise ContactError(
                    f"At t = {time:.6g}, boundary.{self._problem.walls[curves[beyond.argmax()]].name} would "
                    "leave the uniform part of the grid. Start again with a grid.fine that holds its path."
                )

    def at(self, pose: Array, time: float, state: State | None) -> Configuration:
        """Set up for a pose. The conditions take up the `state` of the last ones. Raises ContactError."""
        first, world = self._first, self._first.solver.world
        placement = world.decide(placement_for(self._problem, pose))
        gaps = world.on_root(lambda: self._clearance(*placement))
        travelled = complex(self._motions.frame(pose - self._motions.first_pose))
        world.on_root(lambda: self._check(placement, gaps, time, travelled))
        with world.meter.phase("moving"):
            problem, space = placed(self._problem, placement), first.solver.space
            boundary = first.solver.boundary.moved(problem.domain, *placement)
            partitions = world.decide(space.partitions.moved(*placement))
            space = replace(space, kind=problem.kind, boundary=boundary, partitions=partitions)
            boundary.cache.age()
            local, tolerance = first.solver.local.moved(boundary), space.options.tolerance
            equation = MovedEquation(
                cast(BoundaryEquation, first.grid_solver.equation), local, placement.turns, tolerance
            )
            parts = space.kind, equation, tolerance, space.dtype
            boundary_solver = (
                CarriedLayers(*parts, self._alone, placement) if self._alone else BoundarySolver(*parts)
            )
            mask = self._fixed_mask & (self._followers.owners(placement, self._points, EXACT) < 0)

            def solver_for(stations: Array, margin: Array | None) -> Solver:
                on_grid = first.solver.volume.on_grid
                return problem.kind.grid_solver(
                    space, on_grid, boundary_solver, stations, margin=margin, mask=mask
                )

            given = problem, space, first.split, first.stage._replace(start=time), boundary_solver, solver_for
            equations = Equations(*given, march=self._march, push=self._push, first=first)
            if state:
                equations.stateful.load(state)
            return self._configuration(equations, placement)
