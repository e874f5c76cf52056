"""A rough inverse of a scalar's implicit convection.

If a right-hand side R falls short by r, the local solve (1 + τu·∇ − τκΔ) δ = r gives about the change in the
scalar, and R needs r − τu·∇δ more.
"""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.axis import Axis
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.transport.convection import MOST_COURANT, open_walls
from parinsefiem.method.transport.halos import MARGIN, HaloFields, wrap
from parinsefiem.method.transport.short_waves import ShortWaves, safe_share
from parinsefiem.method.transport.sliding_walls import QUIET, WallBand
from parinsefiem.method.transport.sweeps import (
    DEFECT_X,
    FLUID,
    REACH,
    ROLE,
    SLOPE,
    TRAVEL_X,
    TRAVEL_Y,
    LocalTransport,
)

STIFF = 16  # over this, τu²/κ makes the extrapolated layer on an inlet grow
LARGE = 3  # times the cells of a stream's cores


@compiled("f8(REAL[:, :, ::1], b1[:, ::1], f4[::1], f4[::1], f4[:, :, ::1])", True)
def _set_travel(velocity: Array, fluid: Array, rate_x: Array, rate_y: Array, given: Array) -> float:
    """Fill in the cells that the fluid travels in a substep, and the roles. Returns the Courant number."""
    courant = np.zeros(fluid.shape[1], np.float32)
    for j in range(len(fluid)):
        across, up, roles = given[j, TRAVEL_X, MARGIN:], given[j, TRAVEL_Y, MARGIN:], given[j, ROLE, MARGIN:]
        for i in range(len(courant)):
            is_wet = fluid[j, i]
            across[i] = velocity[0, j, i] * rate_x[i] if is_wet else 0
            up[i] = velocity[1, j, i] * rate_y[j] if is_wet else 0
            roles[i] = FLUID * is_wet
            courant[i] = max(courant[i], abs(across[i]) + abs(up[i]))
    return courant.max()


@compiled("void(REAL[:, ::1], f4[:, :, ::1], f4[:, :, ::1])", True)
def _carry_away(defect: Array, change: Array, given: Array) -> None:
    """Subtract τu·∇δ. `change` is δ, with its rows around the slab."""
    nx, (a, b, c) = defect.shape[1], SLOPE
    for j in range(len(defect)):
        line, rows = change[j + REACH, 0], change[j : j + 2 * REACH + 1, 0, MARGIN:]
        wrap(line, MARGIN, nx, REACH)
        x = line[MARGIN - REACH :]
        across, up = given[j, TRAVEL_X, MARGIN:], given[j, TRAVEL_Y, MARGIN:]
        for i in range(nx):
            defect[j, i] -= across[i] * (
                a * (x[i + 4] - x[i + 2]) + b * (x[i + 5] - x[i + 1]) + c * (x[i + 6] - x[i])
            )
        for i in range(nx):
            defect[j, i] -= up[i] * (
                a * (rows[4, i] - rows[2, i]) + b * (rows[5, i] - rows[1, i]) + c * (rows[6, i] - rows[0, i])
            )


@compiled("void(REAL[:, ::1], f4[:, :, ::1], f4, f4, f4[::1], f4[::1])", True)
def _keep_stiff(field: Array, given: Array, least: float, gain: float, fade_x: Array, fade_y: Array) -> None:
    for j in range(len(field)):
        line, across, up = field[j], given[j, TRAVEL_X, MARGIN:], given[j, TRAVEL_Y, MARGIN:]
        for i in range(len(line)):
            line[i] *= (
                min(least + gain * (across[i] * across[i] + up[i] * up[i]), np.float32(1))
                * fade_x[i]
                * fade_y[j]
            )


def _fade(axis: Axis) -> Array:
    """Return 1 along an axis, but for the large cells far from the bodies of a stream."""
    if not axis.cores:
        return np.ones(len(axis), np.float32)
    largest = axis.sizes[axis.beyond_cores == 0].max()
    return np.minimum(LARGE * largest / axis.sizes, 1).astype(np.float32) ** 2


class ScalarTransport:
    """Call `follow` for each step's velocity, and then `correction`. All methods are collective."""

    def __init__(self, solver: Solver, band: WallBand, diffusivity: float, substep: float) -> None:
        grid, self._solver, self._band = solver.grid, solver, band
        self._transport = LocalTransport(solver.slabs, substep * diffusivity / grid.spacing**2, is_curl=False)
        across, up = grid.relative_sizes
        self._rates = [
            (substep / grid.spacing / sizes).astype(np.float32) for sizes in (across, up[solver.rows])
        ]
        fade_x, fade_y = (_fade(axis) for axis in (grid.across, grid.up))
        self._fades = fade_x, fade_y[solver.rows]
        self._change = HaloFields(solver.slabs, 1, REACH)
        self._short_waves = ShortWaves(solver.slabs, 1)
        self._passing = np.ones((len(band.normals), QUIET + 1))  # δ passes through every wall that moves

    def follow(self, velocity: Array, walls: Array) -> None:
        """`walls` is the velocity at this rank's nodes."""
        given, band = self._transport.given.own, self._band
        courant = _set_travel(velocity, self._solver.volume.fitted, *self._rates, given)
        courant = max(
            courant, open_walls(band.solid, self._passing, band.velocities(walls), *self._rates, given)
        )
        self._courant = float(self._solver.world.max(courant if courant < MOST_COURANT else MOST_COURANT))

    def keep_stiff(self, field: Array, everywhere: bool) -> None:
        """Fade a field where explicit convection is safe.

        That is far from the bodies of a stream; and unless it counts `everywhere`, where τu²/κ is small.
        """
        _keep_stiff(
            field[0], self._transport.given.own, everywhere, STIFF / self._transport.diffusion, *self._fades
        )

    def slow_short_waves(self, right_side: Array, last: Array) -> None:
        """Do as `ImplicitConvection.slow_short_waves` does."""
        self._short_waves.slow(right_side, last, safe_share(self._courant, self._transport.diffusion))

    def correction(self, defect: Array) -> Array:
        """Return the change in R for a defect, (1, rows, nx), that is zero outside the fluid."""
        given, columns = self._transport.given.own, slice(MARGIN, MARGIN + defect.shape[2])
        given[:, DEFECT_X, columns] = defect[0]
        self._change.own[:, 0] = self._transport(self._courant)
        self._change.exchange()
        _carry_away((change := defect.copy())[0], self._change.values, given)
        return change
