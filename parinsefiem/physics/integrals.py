"""Integrals over the fluid, to the order of the extension.

If ∂F/∂x = f, the integral of f is that of F dy around the walls. An extended field is periodic, so F is its
row's mean times x, and a periodic part that a transform of the row gives.
"""

import numpy as np
from scipy import fft

from ..arrays import Array
from ..geometry.graded import GradedGrid
from ..stokes import ModifiedStokes
from .flow import Flow

ENERGIES = "kinetic_energy", "enstrophy"


def over_fluid(solver: ModifiedStokes, fields: Array) -> Array:
    """Of each of up to three smooth periodic fields, (count, rows, nx). Collective."""
    local, grid = solver.local, solver.grid
    waves = 2j * np.pi * fft.rfftfreq(grid.nx, grid.spacing)
    waves[[0, grid.nx % 2 - 1]] = np.inf
    core, periodic = (
        grid.up.core if isinstance(grid, GradedGrid) else slice(0, grid.ny),
        np.zeros_like(fields),
    )
    walled = slice(*np.maximum([core.start, core.stop], solver.rows.start) - solver.rows.start)
    periodic[:, walled] = fft.irfft(fft.rfft(fields[:, walled]) / waves, grid.nx)
    means = np.broadcast_to(fields.mean(axis=-1, keepdims=True, dtype=float), fields.shape)
    inner, slopes = (
        solver.trace(np.ascontiguousarray(part, solver.dtype))[:, : len(local.points)]
        for part in (periodic, means)
    )
    x = local.points.real - sum(solver.boundary.domain.box).real / 2
    found = -(inner + slopes * x) @ (local.normals.real * local.weights)
    if isinstance(grid, GradedGrid):  # that took away the bodies' share of the whole plane's
        found += fields @ grid.across.sizes @ grid.up.sizes[solver.rows]
    elif grid.torus:
        found += fields.sum(axis=(1, 2), dtype=float) * grid.steps.real * grid.steps.imag
    return solver.world.sum(found)


def energies(flow: Flow) -> list[float]:
    """The kinetic energy, ∫ρ|u|²/2, relative to any stream; and the enstrophy, ∫ω²/2. Collective."""
    solver, now = flow.solver, flow.stepper.current
    relative = now.fields[:2] - now.far[0, :1].view(float)[:, None, None]
    squares = np.array([flow.problem.density * (relative**2).sum(axis=0), now.fields[2] ** 2], solver.dtype)
    # Squared first: beside a jump in the data an extension is wild, and its square would be more so.
    solver.extend(squares, 0j)
    return (over_fluid(solver, squares) / 2).tolist()
