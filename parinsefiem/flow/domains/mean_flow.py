"""The mean flow through a periodic cell, and the uniform force that drives it.

The mean needs no quadrature on the grid. Over the whole cell it is that of R, since the layer has none.
Inside a body the fields go on without divergence, and meet the wall at the data less the density. So what
they add there is an integral over the wall.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.method.solvers.solver import Solver

MEAN_COLUMNS, DRIVE_COLUMNS = ("mean_u", "mean_v"), ("drive_x", "drive_y")


class MeanFlow:
    """The mean flow of a domain that has none. All methods are collective.

    A mean is an integral over the fluid and the bodies that move, divided by the whole cell's volume. `walls`
    are the boundary data.
    """

    def of_fluid(self, solution: Solution, walls: Array | float) -> complex:
        """Return the fluid's own part of the `mean`."""
        return 0j

    def mean(self, solution: Solution, walls: Array | float) -> complex:
        return 0j

    def held(self, solution: Solution, walls: Array, time: float | None) -> Solution:
        """Add the uniform force that gives the mean of this time, if the mean is given.

        With no time it is zero.
        """
        return solution

    def values(self, solution: Solution, walls: Array, drive: complex) -> list[float]:
        """Return the values of the kind's `columns`. `drive` is what holds the mean velocity."""
        return []

    def on_bodies(self, drive: complex, volumes: Array) -> Array:
        """Return the drive's part in the force on bodies of these volumes."""
        return np.zeros(len(volumes), complex)


def body_weights(boundary: Boundary) -> Array:
    """Return weights on the nodes.

    Times the normal velocity inside the bodies, they sum to its part of the cell's mean.
    """
    middles = boundary.integrals(boundary.points) / boundary.integrals(np.ones(1))
    return (boundary.points - middles[boundary.curve_of]) * boundary.areas / boundary.domain.gross_volume


class DrivenMeanFlow(MeanFlow, ABC):
    """A mean flow that a uniform force can drive."""

    def __init__(self, solver: Solver, moving: Sequence[int]) -> None:
        """`moving` are the numbers of the curves that have a motion."""
        self._solver, boundary = solver, solver.boundary
        self.inertia = boundary.domain.measure.inertia
        self._weights = solver.local.nodes.own(body_weights(boundary))
        self._carrying = self._weights * np.isin(solver.local.curve_of, moving) if moving else None

    @abstractmethod
    def of_fluid(self, solution: Solution, walls: Array | float) -> complex: ...

    def mean(self, solution: Solution, walls: Array | float) -> complex:
        mean, local = self.of_fluid(solution, walls), self._solver.local
        if self._carrying is None:
            return mean
        carried = complex(local.world.sum(dot(np.asarray(walls), local.normals) @ self._carrying))
        return mean + complex(local.boundary.domain.measure.as_resultant(carried))

    def values(self, solution: Solution, walls: Array, drive: complex) -> list[float]:
        mean = self.mean(solution, walls)
        return [mean.real, mean.imag]

    def on_bodies(self, drive: complex, volumes: Array) -> Array:
        """The drive does to the fluid what a pressure would that also pushed the bodies."""
        return -drive * volumes


class CellMeanFlow(DrivenMeanFlow):
    def of_fluid(self, solution: Solution, walls: Array | float) -> complex:
        """Of the data on the walls, only what crosses them counts."""
        solver, grid = self._solver, self._solver.grid
        sums = grid.integrals(solution.forcing, solver.rows) if solution.forcing.size else np.zeros(2)
        whole = solver.share * sums @ [1, 1j] / solver.boundary.domain.cell.area
        inside = dot(np.subtract(walls, solver.jump(solution.stress)), solver.local.normals) @ self._weights
        return complex(solver.world.sum(whole - inside) + solver.share * solution.far_forcing.uniform)


class HeldMeanFlow(MeanFlow):
    def __init__(
        self, free: DrivenMeanFlow, responses: list[Solution], given: Callable[[float], complex]
    ) -> None:
        """The `responses` are to a uniform R alone, along x and perhaps y.

        `given` is the mean velocity at a time.
        """
        self._free, self._given = free, given
        self._responses = responses
        means = np.array([[self.mean(response, 0.0)] for response in self._responses])
        self._inverse = np.linalg.inv(means.view(float).T[: len(responses)])

    def of_fluid(self, solution: Solution, walls: Array | float) -> complex:
        return self._free.of_fluid(solution, walls)

    def mean(self, solution: Solution, walls: Array | float) -> complex:
        return self._free.mean(solution, walls)

    def held(self, solution: Solution, walls: Array, time: float | None) -> Solution:
        miss = (0j if time is None else self._given(time)) - self.mean(solution, walls)
        amounts = self._inverse @ [miss.real, miss.imag][: len(self._responses)]
        return Solution.combination([1, *amounts], [solution, *self._responses])

    def values(self, solution: Solution, walls: Array, drive: complex) -> list[float]:
        stated = self._free.inertia * drive
        return [*self._free.values(solution, walls, drive), stated.real, stated.imag]

    def on_bodies(self, drive: complex, volumes: Array) -> Array:
        return self._free.on_bodies(drive, volumes)
