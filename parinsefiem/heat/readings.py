"""What is read off a scalar: its mean and its flux on each named part of the walls, and at the probes.

Where fluid passes there is also its `bulk`, which is the mean weighted by the flow, and the `spread` about
that.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from parinsefiem.base.arrays import Array
from parinsefiem.flow.loads.integrals import owners_of
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.corner_panels import nearest_corners
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.method.solvers.integrals import over_fluid

from .developed import Carried
from .diffusion.solution import ScalarSolution
from .scalar import Scalar
from .scalar_equation import ScalarEquation
from .solids.readings import SolidReadings, solid_columns


def part_names(problem: Problem) -> list[str]:
    """A mirror image counts with its original."""
    return [*dict.fromkeys(problem.names), *(patch.name for _, patch in problem.named_patches)]


def passage_names(problem: Problem) -> list[str]:
    """Return the parts that have a `bulk`. A whole wall's is of the fluid that leaves by its `outflow`."""
    walls = [
        wall.name for wall in problem.walls if wall.outflow or not all(patch.name for patch in wall.patches)
    ]
    return [*dict.fromkeys(walls)] + [
        p.name for _, p in problem.named_patches if p.velocity or p.flow_rate or p.pressure
    ]


def _wall_columns(problem: Problem, scalar: Scalar) -> list[str]:
    endings = (part_names(problem), ("", "_flux")), (passage_names(problem), ("_bulk", "_spread"))
    return [f"{part}_{scalar.name}{ending}" for parts, ends in endings for part in parts for ending in ends]


def mean_column(problem: Problem, scalar: Scalar) -> list[str]:
    """Return that of the mean over the fluid, unless a boundary or a patch is called `mean`."""
    return [] if "mean" in part_names(problem) else [f"mean_{scalar.name}"]


def scalar_columns(problem: Problem, *scalars: Scalar) -> list[str]:
    """Return their columns of the series, but for the probes'. Those of the walls come first."""
    columns, boundaries = (
        [name for scalar in scalars for name in _wall_columns(problem, scalar)],
        set(problem.names),
    )
    for scalar in scalars:
        shared = {f"{name}_{scalar.name}{ending}" for name in boundaries for ending in ("", "_flux")}
        columns += mean_column(problem, scalar) + [
            name for name in solid_columns(scalar) if name not in shared
        ]
    return columns


def probe_columns(problem: Problem, *scalars: Scalar) -> list[str]:
    return [f"probe{k}_{scalar.name}" for k in range(len(problem.probes)) for scalar in scalars]


class WallParts:
    """The named parts of the whole boundary. `weights` integrate over each of the `part_names`.

    `passages` has the nodes of each of the `passage_names`.
    """

    def __init__(self, problem: Problem, boundary: Boundary, is_outflow: Array) -> None:
        nodes, names = np.arange(len(boundary.points)), part_names(problem)
        numbers = {name: k for k, name in enumerate(names)}
        owners = np.array([numbers[name] for name in problem.names], int)[owners_of(problem, boundary)[0]]
        patches = [
            (patch.name, problem.nodes_on(boundary, k, patch)) for k, patch in problem.patches if patch.name
        ]
        rows = np.concatenate([owners, *(np.full(len(on), numbers[name]) for name, on in patches)])
        columns = np.concatenate([nodes, *(on for _, on in patches)])
        self.weights = sparse.csr_array((boundary.areas[columns], (rows, columns)), (len(names), len(nodes)))
        is_outflow = is_outflow & ~np.isin(nodes, columns[len(nodes) :])
        walls = set(problem.names)
        self.passages = [
            (on := self.weights[[numbers[name]]].indices)[is_outflow[on] | (name not in walls)]
            for name in passage_names(problem)
        ]


def flow_moments(rates: Array, values: Array) -> Array:
    """Return the sums of the flow rates times 1, T and T²: of the nodes where fluid enters, and the rest."""
    return np.maximum([rates, -rates], 0) @ np.vander(values, 3, True)


def mixed(moments: Array) -> Array:
    """Return the bulk and the spread, from a part's `flow_moments`.

    The bulk is the mixing-cup value, so backflow counts against it. That has no limit where as much comes
    back as leaves. So from a quarter of the main flow to three quarters, its weight turns from −1 to 1.
    """
    back, main = moments[np.argsort(moments[:, 0])]
    net = main + np.clip(4 * back[0] / main[0] - 2, -1, 1) * back
    bulk, (_, mean, square) = net[1] / net[0], (main + back) / (main[0] + back[0])
    return np.array([bulk, np.sqrt(max(square - 2 * bulk * mean + bulk**2, 0))])


class Reading(NamedTuple):
    """One scalar's values in the user's units. Every rank has them."""

    values: dict[str, float]  # the columns, and any further ones that get errors
    probes: Array


class ScalarReadings:
    """A rank sums its own nodes. Making one and calling it are collective."""

    def __init__(self, problem: Problem, equation: ScalarEquation, parts: WallParts) -> None:
        scalar, local, boundary = equation.scalar, equation.solver.local, equation.solver.boundary
        self._problem, self._equation, self._local = problem, equation, local
        self._names = _wall_columns(problem, scalar)
        self._weights, self._areas = parts.weights[:, local.nodes.index], parts.weights.sum(axis=1)
        self._passages = [local.nodes.within(nodes)[1] for nodes in parts.passages]
        # A probe on a corner takes the value at the node beside it.
        self._corners = nearest_corners(boundary, problem.probes)
        self._beside = local.nodes.within(ORDER * self._corners)
        self._solids = None
        if scalar.solids:
            weights = np.concatenate([local.areas, *(piece.local.areas for piece in equation.solids.pieces)])
            self._solids = SolidReadings(scalar, equation.solids, equation.diffusion.system.nodes, weights)

    def __call__(self, solution: ScalarSolution, velocity: Array, entering: Array) -> Reading:
        """Fluid is `entering` at this speed at this rank's nodes."""
        equation, scalar = self._equation, self._equation.scalar
        on_walls, probes = self._of_walls(solution, entering)
        values = dict(zip(self._names, scalar.stated(on_walls).tolist()))
        mean = scalar.ambient
        if self._problem.kind.is_bounded:
            total = over_fluid(equation.solver.volume, equation.regions[0].extended(solution.fields[0]))[0]
            mean = scalar.reference + float(total) / self._problem.domain.volume
        values = {f"mean_{scalar.name}": mean * scalar.unit} | values
        states = equation.in_solids(solution)
        if self._solids:
            values |= self._solids(states, equation.diffusion.traces(solution).walls)
        for k, value in equation.views.at_probes(states).items():
            probes[k] = value
        if scalar.developed:
            carried = Carried.of(equation, solution, velocity)
            values[bulk_name(scalar)] = (scalar.reference + carried.bulk) * scalar.unit
            along = abs(solution.trend) * np.sign((solution.trend * np.conj(carried.volume)).real)
            values[trend_name(scalar)] = float(equation.stated_trend(along))
        return Reading(values, scalar.stated(probes + scalar.reference))

    def _of_walls(self, solution: ScalarSolution, entering: Array) -> tuple[Array, Array]:
        """Return the values of the walls' columns, and those at the probes less the reference."""
        equation, scalar, weights = self._equation, self._equation.scalar, self._local.areas
        values, conducted = equation.on_walls(solution)
        fluxes = conducted + scalar.fluid.capacity * entering * (values + scalar.reference)
        moments = np.zeros((len(self._passages), 2, 2, 3))  # by the flow, and by length
        for k, on in enumerate(self._passages):
            moments[k] = [flow_moments(speeds * weights[on], values[on]) for speeds in (entering[on], 1)]
        probes = np.zeros(len(self._corners))
        probes[equation.probes.index] = equation.diffusion.traces(solution).probes
        probes[self._corners >= 0] = 0
        probes[self._beside[0].index] = values[self._beside[1]]
        parts = self._weights @ np.column_stack([values, fluxes])
        sums = self._local.world.sum_in_place(np.concatenate([parts.ravel(), moments.ravel(), probes]))
        parts, moments, probes = np.split(sums, np.cumsum([parts.size, moments.size]))
        parts = parts.reshape(-1, 2)
        parts[:, 0] /= self._areas
        pairs = moments.reshape(-1, 2, 2, 3)
        every = np.vstack(
            [parts, *(mixed(by_flow if by_flow.any() else by_length) for by_flow, by_length in pairs)]
        )
        return (every + [scalar.reference, 0]).ravel(), probes


def bulk_name(scalar: Scalar) -> str:
    """Return that of a developed state's bulk value, among a steady run's errors."""
    return f"{scalar.name}_bulk"


def trend_name(scalar: Scalar) -> str:
    return f"{scalar.name}_{'decay' if scalar.developed == 'decay' else 'rise'}"
