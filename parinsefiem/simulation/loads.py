"""The pressure and the shear on the walls, and the forces that they add up to."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, cross, dot
from ..boundary.kernels import PRESSURE, VORTICITY
from ..stokes import ModifiedStokes, Stress


@dataclass
class Loads:
    forces: Array  # fx, fy and torque of the fluid on each boundary, (boundaries, 3)
    pressure: Array  # at the nodes
    shear: Array  # at the nodes, along the counter-clockwise tangent
    probe_head: Array  # p + |u|²/2 at the probes
    level: float  # what was subtracted to give the pressure a zero mean over the outer boundary


class LoadPlan:
    """The probes are the solver's first stations."""

    def __init__(self, solver: ModifiedStokes, viscosity: float, centers: Array, probes: Array) -> None:
        self._solver, self._viscosity = solver, viscosity
        self._arms = solver.boundary.points - centers[solver.boundary.curve_of]
        self._layer = solver.layer_at(np.append(solver.boundary.points, probes), (VORTICITY, PRESSURE))

    def __call__(self, stress: Stress, velocity: Array) -> Loads:
        """From the stress, and the velocity at the nodes."""
        solver, boundary, nodes = self._solver, self._solver.boundary, len(velocity)
        vorticity, head = self._layer(stress.density).astype(float)
        head = self._viscosity * (head + solver.trace(solver.particular_pressure(stress))[0, : len(head)])
        pressure = head[:nodes] - np.abs(velocity) ** 2 / 2
        level = boundary.outer_mean(pressure).real
        pressure -= level
        # Without divergence, the velocity gradient on a wall follows from ω and the data's own derivative.
        spin = vorticity[:nodes] + stress.vorticity
        viscous = 1j * self._viscosity * (spin * boundary.normals - 2 * boundary.derivative(velocity))
        traction = viscous - pressure * boundary.normals
        force, torque = boundary.integrals(traction), boundary.integrals(cross(self._arms, traction))
        forces = np.stack([force.real, force.imag, torque], 1)
        return Loads(forces, pressure, dot(viscous, boundary.tangents), head[nodes:] - level, level)
