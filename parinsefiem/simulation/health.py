"""Whether the flow is bounded, steady and resolved."""

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from ..stokes import ModifiedStokes

UNRESOLVED = 2e-3  # of the measure below


@kernel("UniTuple(f8, 2)(REAL[:, :, ::1], REAL[:, :, ::1], b1[:, ::1])")
def _peaks(now: Array, before: Array, mask: Array) -> tuple[float, float]:
    speed = change = 0.0
    for j in range(mask.shape[0]):
        for i in range(mask.shape[1]):
            if mask[j, i]:
                u, v = float(now[0, j, i]), float(now[1, j, i])
                if not u * u + v * v < np.inf:
                    return np.inf, np.inf
                speed = max(speed, u * u + v * v)
                change = max(change, (u - before[0, j, i]) ** 2 + (v - before[1, j, i]) ** 2)
    return np.sqrt(speed), np.sqrt(change)


def peaks(solver: ModifiedStokes, now: Array, before: Array) -> Array:
    """The largest speed in the fluid, infinite if any is not a number, and the largest change."""
    return solver.world.max(np.array(_peaks(now, before, solver.mask)))


def runaway_speed(viscosity: float, step: float, spacing: float) -> float:
    """A speed a hundred times past the schemes' diffusive limit, and ten cells a step: no flow recovers."""
    return max(20 * np.sqrt(viscosity / step), 10 * spacing / step)


def roughness(solver: ModifiedStokes, velocity: Array, speed: float) -> tuple[float, complex]:
    """How much of an extended velocity is in waves shorter than three cells, and where that is most.

    The measure is the root mean square of that part over the fluid, divided by the largest speed.
    """
    fourier, grid = solver.potential.fourier, solver.grid
    short = np.maximum(*map(np.abs, fourier.waves)) > 2 * np.pi / (3 * grid.spacing)
    part = fourier.backward(fourier.forward(velocity) * short).astype(float) / (grid.nx * grid.ny)
    squares = (part**2).sum(axis=0) * solver.mask
    worst = solver.rows.start * solver.grid.nx + (squares.argmax() if squares.size else 0)
    found = solver.world.collect((squares.max(initial=0), worst, squares.sum(), solver.mask.sum()))
    mean = sum(entry[2] for entry in found) / max(sum(entry[3] for entry in found), 1)
    return float(np.sqrt(mean) / (speed or 1)), complex(solver.grid.points(max(found)[1]))
