"""What is read off a flow: the pressure and shear on the walls, their forces, probes, and whole fields."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, cross, dot
from ..boundary.kernels import PRESSURE, VORTICITY
from ..geometry.grid import Grid
from ..stokes import ModifiedStokes, Stress
from ..volume.modes import ROW_FRINGE
from .forcing import Potential
from .patches import value_at
from .problem import Problem

GAUGE = 30  # the grid's extent, in the distance of the points that fix an open stream's pressure


@dataclass
class Loads:
    """For a density of 1."""

    stress: Stress  # that these come from
    series: Array  # of the force's potential
    forces: Array  # fx, fy and torque of the fluid on each of the problem's names
    buoyancy: Array  # the potential's or the drive's part in each boundary's force, complex
    pressure: Array  # at the nodes
    shear: Array  # at the nodes, along the counter-clockwise tangent
    probe_head: Array  # p + |u|²/2 at the probes
    level: float  # subtracted, to give the pressure its constant
    mismatch: Array  # by boundary: the momentum balance's force less the wall's own, complex
    patches: Array  # the flux out of the fluid, the mean pressure, fx and fy of each named patch


def gauge_points(problem: Problem, grid: Grid) -> Array:
    """In an open stream, two points far to either side of the bodies, at which the mean pressure is zero.

    What a lift, a drag or the stream's acceleration adds at one, it takes at the other. A row has two pairs
    instead, far to its left and to its right.
    """
    if not problem.stream:
        return np.empty(0, complex)
    middle = sum(problem.domain.box) / 2
    if cell := problem.domain.cell:
        inner = ROW_FRINGE.cells + 1
        return np.add.outer(
            grid.x[[inner, -1 - inner]], 1j * middle.imag + cell.period * np.array([-0.25, 0.25])
        ).ravel()
    x, y = grid.x - middle.real, grid.y - middle.imag
    # The wake goes where the points are, so the sides are across that.
    wake = complex(np.sign(x).sum(), np.sign(y).sum())
    aside = 1j * (wake / abs(wake) if abs(wake) > 4 else np.exp(0.3j))
    return middle + aside * min(x[-1], y[-1]) / GAUGE * np.array([1, -1])


class Gauges:
    """The solver's first stations are the probes, and then the `gauge_points`."""

    def __init__(self, solver: ModifiedStokes, problem: Problem, potential: Potential) -> None:
        self._solver, self._viscosity, self._potential = solver, problem.viscosity, potential
        boundary, centers = solver.boundary, np.array([wall.center for wall in problem.walls], complex)
        self._arms, self._density = boundary.points - centers[boundary.curve_of], problem.density
        self._members = [(k, problem.nodes_on(boundary, k, member.part)) for k, member in problem.members]
        self._patches = [(patch, problem.nodes_on(boundary, k, patch)) for k, patch in problem.named_patches]
        self._members, self._patches = solver.world.shared(
            lambda: (self._members, self._patches), [p for p, _ in self._patches]
        )
        for (_, member), (_, nodes) in zip(problem.members, self._members):
            self._arms[nodes] = boundary.points[nodes] - member.center
        self._dynamic_pressure = problem.dynamic_pressure
        self._points = np.concatenate([boundary.points, problem.probes, gauge_points(problem, solver.grid)])
        self._problem, self._probes = (
            problem,
            slice(len(boundary.points), len(boundary.points) + len(problem.probes)),
        )
        self._areas = np.array([curve.area for curve in boundary.curves])
        self._layer = solver.layer_at(self._points, (VORTICITY, PRESSURE))

    def __call__(self, stress: Stress, velocity: Array, series: Array, time: float, fields: Array) -> Loads:
        """From the stress, the velocity at the nodes, and the series of the force's potential."""
        solver, boundary, nodes = self._solver, self._solver.boundary, len(velocity)
        vorticity, head = self._layer(stress.density).astype(float)
        head = self._viscosity * (head + solver.particular_pressure(stress)[: len(head)])
        buoyancy, far = np.zeros(len(boundary.curves), complex), head[self._probes.stop :]
        if boundary.domain.cell.is_row:  # as if the stream did not accelerate
            far = far - self._viscosity * dot(
                stress.far[0], self._points[self._probes.stop :] - sum(boundary.domain.box) / 2
            )
        elif (
            boundary.domain.cell
        ):  # the drive does to the fluid what a pressure would that also pushed the bodies
            buoyancy = -self._viscosity * stress.far[0] * self._areas
        if self._potential.degree:
            static = self._potential.at(series, self._points)
            head, buoyancy = head + static, -boundary.integrals(static[:nodes] * boundary.normals)
        pressure = head[:nodes] - self._dynamic_pressure(np.abs(velocity) ** 2)
        level = self._level(pressure, far, time, fields)
        pressure -= level
        # Without divergence, the velocity gradient on a wall follows from ω and the data's own derivative.
        spin = vorticity[:nodes] + stress.vorticity
        viscous = 1j * self._viscosity * (spin * boundary.normals - 2 * boundary.derivative(velocity))
        traction = viscous - pressure * boundary.normals
        forces, shear = self._forces(traction), dot(viscous, boundary.tangents)
        patches, mismatch = (
            self._on_patches(velocity, pressure, traction),
            np.zeros(len(boundary.curves), complex),
        )
        return Loads(
            stress,
            series,
            forces,
            buoyancy,
            pressure,
            shear,
            head[self._probes] - level,
            level,
            mismatch,
            patches,
        )

    def _level(self, pressure: Array, far: Array, time: float, fields: Array) -> float:
        solver, boundary, stream = self._solver, self._solver.boundary, self._problem.stream_at(time)
        if len(far):
            upstream = far.reshape(-1, 2)[0 if stream.real >= 0 else -1]
            return float(upstream.mean() - self._dynamic_pressure(np.square(abs(stream))))
        if not boundary.panels:
            squares = solver.world.sum(np.square(fields[:2], dtype=float).sum())
            return -float(self._dynamic_pressure(squares)) / (solver.grid.nx * solver.grid.ny)
        if boundary.domain.cell:
            return float(np.average(pressure, weights=boundary.weights))
        excess = [
            np.average(pressure[nodes], weights=boundary.weights[nodes])
            - value_at(patch.pressure, time) / self._density
            for patch, nodes in self._patches
            if patch.pressure
        ]
        return float(np.mean(excess)) if excess else boundary.outer_mean(pressure).real

    def _forces(self, traction: Array) -> Array:
        boundary, moments = self._solver.boundary, cross(self._arms, traction)
        force, torque = boundary.integrals(traction), boundary.integrals(moments)
        forces = np.stack([force.real, force.imag, torque], 1)
        for wall, nodes in self._members:
            own = (
                np.array([traction.real[nodes], traction.imag[nodes], moments[nodes]])
                @ boundary.weights[nodes]
            )
            forces = np.vstack([forces, own])
            forces[wall] -= own
        return forces

    def _on_patches(self, velocity: Array, pressure: Array, traction: Array) -> Array:
        boundary, found = self._solver.boundary, np.empty((len(self._patches), 4))
        for row, (_, nodes) in zip(found, self._patches):
            weights, force = boundary.weights[nodes], traction[nodes] @ boundary.weights[nodes]
            flux = -dot(velocity[nodes], boundary.normals[nodes]) @ weights
            row[:] = flux, np.average(pressure[nodes], weights=weights), force.real, force.imag
        return found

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
        force = np.abs(loads.forces[: len(parts), :2] @ [1, 1j] - loads.buoyancy)
        return np.abs(loads.mismatch) / np.maximum(force, parts / 2 + 1e-300)
