"""What is read off a flow: the pressure and shear on the walls, their forces, probes, and whole fields."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, cross, dot
from ..boundary.kernels import PRESSURE, VORTICITY
from ..stokes import ModifiedStokes, Stress
from .forcing import Potential
from .problem import Problem


@dataclass
class Loads:
    stress: Stress  # that these come from
    series: Array  # of the force's potential
    forces: Array  # fx, fy and torque of the fluid on each boundary, (boundaries, 3)
    buoyancy: Array  # the potential's part in each boundary's force, complex
    pressure: Array  # at the nodes
    shear: Array  # at the nodes, along the counter-clockwise tangent
    probe_head: Array  # p + |u|²/2 at the probes
    level: float  # what was subtracted to give the pressure a zero mean over the outer boundary
    mismatch: Array  # by boundary: the momentum balance's force less the wall's own, complex

    @property
    def surface(self) -> dict[str, Array]:
        return {"pressure": self.pressure, "wall_shear": self.shear}


class Gauges:
    """The probes are the solver's first stations."""

    def __init__(self, solver: ModifiedStokes, problem: Problem, potential: Potential) -> None:
        self._solver, self._viscosity, self._potential = solver, problem.viscosity, potential
        boundary, centers = solver.boundary, np.array([wall.center for wall in problem.walls])
        self._arms = boundary.points - centers[boundary.curve_of]
        self._points = np.append(boundary.points, problem.probes)
        self._layer = solver.layer_at(self._points, (VORTICITY, PRESSURE))

    def __call__(self, stress: Stress, velocity: Array, series: Array) -> Loads:
        """From the stress, the velocity at the nodes, and the series of the force's potential."""
        solver, boundary, nodes = self._solver, self._solver.boundary, len(velocity)
        vorticity, head = self._layer(stress.density).astype(float)
        head = self._viscosity * (head + solver.trace(solver.particular_pressure(stress))[0, : len(head)])
        buoyancy = np.zeros(len(boundary.curves), complex)
        if self._potential.degree:
            static = self._potential.at(series, self._points)
            head, buoyancy = head + static, -boundary.integrals(static[:nodes] * boundary.normals)
        pressure = head[:nodes] - np.abs(velocity) ** 2 / 2
        level = boundary.outer_mean(pressure).real
        pressure -= level
        # Without divergence, the velocity gradient on a wall follows from ω and the data's own derivative.
        spin = vorticity[:nodes] + stress.vorticity
        viscous = 1j * self._viscosity * (spin * boundary.normals - 2 * boundary.derivative(velocity))
        traction = viscous - pressure * boundary.normals
        force, torque = boundary.integrals(traction), boundary.integrals(cross(self._arms, traction))
        forces, shear = np.stack([force.real, force.imag, torque], 1), dot(viscous, boundary.tangents)
        return Loads(
            stress, series, forces, buoyancy, pressure, shear, head[nodes:] - level, level, 0 * force
        )

    def head(self, stress: Stress, series: Array, level: float) -> Array:
        """p + |u|²/2 on the slab. Collective."""
        head = self._viscosity * self._solver.pressure(stress)
        if self._potential.degree:
            return (head + (self._potential.on_slab(series, self._solver)[0] - level)).astype(head.dtype)
        return head - level

    def disagreement(self, loads: Loads) -> Array:
        """By boundary, the mismatch over the force. A force that passes through zero counts as its parts."""
        boundary = self._solver.boundary
        pressure = loads.pressure - self._potential.at(loads.series, boundary.points)
        means = boundary.integrals(pressure) / boundary.integrals(np.ones(1))
        parts = boundary.integrals(np.hypot(pressure - means[boundary.curve_of], loads.shear))
        force = np.abs(loads.forces[:, :2] @ [1, 1j] - loads.buoyancy)
        return np.abs(loads.mismatch) / np.maximum(force, parts / 2 + 1e-300)
