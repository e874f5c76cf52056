"""What is read off a flow: the pressure and shear on the walls, their forces, probes, and whole fields."""

from dataclasses import dataclass

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import compiled
from parinsefiem.flow.domains.kind import PressureReadings
from parinsefiem.flow.domains.mean_flow import MeanFlow
from parinsefiem.flow.forcing import Potential, StaticPressure
from parinsefiem.flow.patches import value_at
from parinsefiem.flow.problem import Problem
from parinsefiem.method.kernels.flow_quantities import PRESSURE, VORTICITY
from parinsefiem.method.solvers.solution import Stress
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.parallel.share import Share

from .corner_probes import CornerProbes
from .corner_stress import MildCorners
from .integrals import WallIntegrals
from .layer_loads import bodies_with_layer_loads, layer_loads

AT_REST = 1e-6  # of a body's buoyancy: a force so small beside it is rounding


@dataclass
class Loads:
    """The loads, for a density of 1."""

    stress: Stress  # that these come from
    series: Array  # of the force's potential
    forces: Array  # fx, fy and torque of the fluid on each of the problem's names
    buoyancy: Array  # the potential's or the drive's part in each boundary's force, complex
    pressure: Array  # at this rank's nodes
    shear: Array  # there too, along the counter-clockwise tangent
    vorticity: Array  # there too
    strains: Array  # there too: the viscous traction that the wall's own velocity makes, over −2ν
    static: Array  # there too: the part of the pressure that balances the force's potential
    particular: Array  # the particular solution's pressure at the solver's stations, over the viscosity
    probes: Array  # u, v, ω and p + |u|²/2, (4, probes)
    level: float  # subtracted, to give the pressure its constant
    mismatch: Array  # by name: the momentum balance's force less the wall's own, complex
    patches: Array  # the flux out of the fluid, the mean pressure, fx and fy of each named patch


@compiled("f8[::1](f8[::1], f8[::1], c16[::1], c16[::1], c16[::1], c16[::1], f8[::1], f8, f8[:, ::1])")
def _on_walls(
    pressure: Array,
    spin: Array,
    velocity: Array,
    slopes: Array,
    normals: Array,
    tangents: Array,
    hoops: Array,
    viscosity: float,
    values: Array,
) -> Array:
    """Fill in the five numbers at each node, and return the shear."""
    shear = np.empty(len(velocity))
    for i, given in enumerate(velocity):
        # Without divergence, the velocity gradient on a wall follows from ω, the data's own derivative, and
        # their stretching out of the plane.
        viscous = viscosity * (1j * (spin[i] * normals[i] - 2 * slopes[i]) - 2 * hoops[i] * normals[i])
        traction = viscous - pressure[i] * normals[i]
        shear[i] = (viscous * tangents[i].conjugate()).real
        values[i, 0], values[i, 1], values[i, 2] = traction.real, traction.imag, pressure[i]
        values[i, 3], values[i, 4] = given.real, given.imag
    return shear


class LoadEvaluator:
    """The solver's first stations are this rank's `part` of the probes and the `gauge_points`."""

    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        potential: Potential | StaticPressure,
        part: Share,
        mean_flow: MeanFlow,
    ) -> None:
        self._mean_flow = mean_flow
        self._solver = solver
        self._problem = problem
        self._viscosity = problem.viscosity
        self._potential = potential
        local = solver.local
        self._part = part
        self._far = problem.kind.gauge_points(solver.grid)
        self._integrals = WallIntegrals(problem, local, solver.layers.layer_tolerance)
        self._mild = MildCorners(problem, local) if solver.boundary.at_corner.any() else None
        self._corner_probes = CornerProbes(problem, local) if self._mild and len(problem.probes) else None
        self._by_layer = bodies_with_layer_loads(solver, problem)
        self._values = np.zeros((len(local.points), 5))
        self._velocity = np.empty(0)
        self._values[:, 0] = local.normals.real
        self._values[:, 1] = local.normals.imag
        self._values[:, 2] = -1
        self._lowered = solver.world.sum(self._integrals(self._values))  # by a unit less pressure
        self._points = np.append(local.points, solver.stations[: len(part.index)])
        # The static pressure has no part in the level that the `gauge_points` set.
        self._unfixed = slice(0, len(local.points) + int(np.sum(part.index < len(problem.probes))))
        self._measure = problem.domain.measure
        self._volumes = np.array([self._measure.enclosed(curve) for curve in solver.boundary.curves])
        self._names = len(problem.names)
        self._openings = [
            (k, patch.pressure) for k, (_, patch) in enumerate(problem.named_patches) if patch.pressure
        ]
        self._layer = solver.layers.layer_at(self._points, (VORTICITY, PRESSURE))

    def __call__(
        self,
        stress: Stress,
        velocity: Array,
        inside: Array,
        series: Array,
        time: float,
        fields: Array,
        lacking: Array | None = None,
        frame: complex = 0j,
    ) -> Loads:
        """Return the loads, from the velocity at the nodes, u, v and ω at the stations, and the series of the
        force's potential.

        The solver's pressure may be `lacking` something at the nodes, and be that of a `frame` that moves.
        """
        solver = self._solver
        local = self._solver.local
        nodes = len(velocity)
        values = self._values
        if velocity is not self._velocity:
            self._velocity = velocity
            self._slopes = local.derivative(velocity)
            self._hoops = self._measure.hoop_strain(local.points, velocity) + np.zeros(nodes)
            self._strains = 1j * self._slopes + self._hoops * local.normals
        vorticity, head = self._layer(stress.density)
        particular = solver.particular_pressure(stress)
        head = self._viscosity * (head + particular[: len(head)])
        if lacking is not None:
            head[:nodes] += lacking
        gauged = np.zeros((4, self._part.total))
        if self._potential.degree:
            static = self._potential.at(series, self._points)
            head[self._unfixed] += static[self._unfixed]
            buoyancy = -solver.world.sum(local.integrals(static[:nodes] * local.normals))
        else:
            buoyancy = self._mean_flow.on_bodies(self._viscosity * stress.far_gradient.uniform, self._volumes)
            static = np.zeros(nodes)
        spin = vorticity[:nodes] + stress.vorticity
        pressure = head[:nodes] - self._problem.dynamic_pressure(velocity.real**2 + velocity.imag**2)
        walls = velocity, self._slopes, local.normals, local.tangents, self._hoops
        if self._mild:
            raw = np.empty_like(values)
            _on_walls(pressure, spin, *walls, self._viscosity, raw)
            pressure, spin = self._mild.mend(pressure, spin)
        shear = _on_walls(pressure, spin, *walls, self._viscosity, values)
        gauged[:3, self._part.index], gauged[3, self._part.index] = inside, head[nodes:]
        if self._corner_probes:
            self._corner_probes.mend(gauged, velocity, spin, pressure)

        sums = self._integrals(values)
        if self._mild:
            sums += self._integrals.at_corners(raw - values, stress.density)
        sums = solver.world.sum_in_place(np.concatenate([sums, gauged.ravel()]))
        sums, gauged, probes = (
            sums[: len(self._lowered)],
            sums[len(self._lowered) :].reshape(4, -1),
            len(self._problem.probes),
        )
        forces = sums[: 3 * self._names].reshape(-1, 3)
        patches = sums[3 * self._names : -1].reshape(-1, 4)
        problem = self._problem
        excess = [
            patches[k, 1] - value_at(pressure, time) / problem.density for k, pressure in self._openings
        ]
        on_walls = float(sum(excess) / len(excess) if excess else sums[-1])
        readings = PressureReadings(on_walls, self._far, gauged[3, probes:], stress, fields, time, frame)
        level = problem.kind.pressure_level(problem, solver, readings)
        sums += level * self._lowered
        if self._by_layer:
            forces[self._by_layer] = layer_loads(solver, problem, stress.density, static[:nodes])[
                self._by_layer
            ]
        forces *= self._measure.resultant
        patches[:, 2:] *= self._measure.resultant[:2]
        gauged[3] -= level
        pressure = pressure - level
        mismatch = np.zeros(self._names, complex)
        return Loads(
            stress,
            series,
            forces,
            self._measure.as_resultant(buoyancy),
            pressure,
            shear,
            spin,
            self._strains,
            static[:nodes],
            particular[nodes:],
            gauged[:, :probes],
            level,
            mismatch,
            patches,
        )

    def vorticity(self, stress: Stress) -> Array:
        """Return it at this rank's nodes. Collective."""
        return self._layer(stress.density)[0][: len(stress.vorticity)] + stress.vorticity

    def static(self, series: Array, points: Array) -> Array | float:
        """Return the static pressure at some points."""
        return self._potential.at(series, points) if self._potential.degree else 0.0

    def head(self, stress: Stress, series: Array, level: float) -> Array:
        """Return p + |u|²/2 on the slab. Collective."""
        head = self._viscosity * self._solver.pressure(stress)
        if self._potential.degree:
            return (head + (self._potential.on_slab(series, self._solver)[0] - level)).astype(head.dtype)
        return head - level

    def disagreement(self, loads: Loads) -> Array:
        """Return, by boundary, the mismatch over the force.

        A force that passes through zero counts as its parts. Collective.
        """
        local = self._solver.local
        pressure = loads.pressure - self._potential.at(loads.series, local.points)
        means = local.world.sum(local.integrals(pressure)) / local.boundary.integrals(np.ones(1))
        parts = local.world.sum(local.integrals(np.hypot(pressure - means[local.curve_of], loads.shear)))
        force = np.abs(loads.forces[: len(parts), :2] @ [1, 1j] - loads.buoyancy)
        least = parts / 2 + AT_REST * np.abs(loads.buoyancy) + 1e-300
        return np.abs(loads.mismatch[: len(parts)]) / np.maximum(force, least)
