"""The right-hand side of an implicit step, from the last three solutions.

A star is an extrapolation to the step's end, N = u × ω, and H and τ are the BDF scheme's past and substep.

    D = H + τN* + τf − R*                  the explicit right-hand side, less the extrapolated past ones
    (1 + τ u*·∇ − τνΔ) δω = curl D         by `transport`
    R = H + τ(N* + u* × δω) + τf

The stiff part of the convection is the vorticity's transport, and that is now implicit. D is as small as the
extrapolation's error, and zero in a steady flow. So the differences' errors hardly reach the answer.
"""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import bare, compiled
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes
from parinsefiem.method.stepping.system import Weights
from parinsefiem.method.stepping.tables import March
from parinsefiem.parallel.state import State

from .halos import MARGIN
from .short_waves import ShortWaves, safe_share
from .sliding_walls import DEPTH, FOLLOWING, LAG, LOWERING, QUIET, WallBand, fading, rules_for
from .sweeps import (
    CARRIES,
    DEFECT_X,
    FLUID,
    ROLE,
    SOLID,
    TRAVEL_X,
    TRAVEL_Y,
    LocalTransport,
)

PAST, AHEAD, LOWER, KEPT = range(4)  # the rows of the weights, as in `Weights`
MOST_COURANT = 1e3  # that the sweeps are planned for
THREE = "UniTuple(REAL[:, :, ::1], 3)"


@compiled(
    f"f8(REAL[:, :, ::1], b1, {THREE}, {THREE}, REAL[:, ::1], REAL, b1[:, ::1], f4[::1], f4[::1], "
    "f4[:, :, ::1])",
    True,
)
def _explicit(
    out: Array,
    forced: bool,
    fields: tuple,
    sides: tuple,
    weights: Array,
    tau: float,
    fluid: Array,
    rate_x: Array,
    rate_y: Array,
    given: Array,
) -> float:
    """Add H + τN* to `out`, or else fill it, and fill `given`. Returns the Courant number.

    The rates take a velocity to the cells that it travels in a substep.
    """
    (f0, f1, f2), (r0, r1, r2), nx = fields, sides, out.shape[2]
    (p0, p1, p2), (l0, l1, _) = weights[PAST], weights[LOWER]
    on_side = weights[AHEAD] * weights[KEPT]
    s0, s1, s2 = on_side
    o0, o1, o2 = weights[AHEAD] - on_side
    courant, role = np.zeros(nx, np.float32), np.empty(nx, out.dtype)
    past, before = np.empty(nx, out.dtype), np.empty(nx, out.dtype)
    # The compiler vectorises only a loop that has few arrays.
    for j in range(out.shape[1]):
        wet, w0, w1, w2 = fluid[j], f0[2, j], f1[2, j], f2[2, j]
        for i in range(nx):
            role[i] = wet[i]
        for k in range(2):
            sign = tau if k == 0 else -tau
            rate = rate_y[j]
            a0 = sign * weights[AHEAD, 0]
            a1 = sign * weights[AHEAD, 1]
            a2 = sign * weights[AHEAD, 2]
            u0 = f0[k, j]
            u1 = f1[k, j]
            u2 = f2[k, j]
            v0 = f0[1 - k, j]
            v1 = f1[1 - k, j]
            v2 = f2[1 - k, j]
            line, defect, travel = out[k, j], given[j, DEFECT_X + k, MARGIN:], given[j, TRAVEL_X + k, MARGIN:]
            g0, g1, g2 = r0[k, j], r1[k, j], r2[k, j]
            for i in range(nx):
                past[i] = p0 * u0[i] + p1 * u1[i] + p2 * u2[i]
            if forced:
                for i in range(nx):
                    past[i] += line[i]
            for i in range(nx):
                line[i] = past[i] + a0 * v0[i] * w0[i] + a1 * v1[i] * w1[i] + a2 * v2[i] * w2[i]
            for i in range(nx):
                before[i] = s0 * g0[i] + s1 * g1[i] + s2 * g2[i]
            if o0 != 0 or o1 != 0 or o2 != 0:
                for i in range(nx):
                    before[i] += o0 * u0[i] + o1 * u1[i] + o2 * u2[i]
            for i in range(nx):
                defect[i] = role[i] * (line[i] - before[i])
            if k == 0:
                for i in range(nx):
                    travel[i] = role[i] * (l0 * u0[i] + l1 * u1[i]) * rate_x[i]
            else:
                for i in range(nx):
                    travel[i] = role[i] * (l0 * u0[i] + l1 * u1[i]) * rate
        across, up = given[j, TRAVEL_X, MARGIN:], given[j, TRAVEL_Y, MARGIN:]
        roles = given[j, ROLE, MARGIN:]
        for i in range(nx):
            roles[i] = role[i] * np.float32(FLUID - SOLID)
        for i in range(nx):
            cells = abs(across[i]) + abs(up[i])
            courant[i] = cells if cells > courant[i] else courant[i]
    return courant.max()


@bare
def _terms(fields: Array, side: Array, kept: float, j: int, i: int) -> tuple[tuple, tuple]:
    """Return a solution's u × ω at a point, and its R for the present substep."""
    u = np.float64(fields[0, j, i])
    v = np.float64(fields[1, j, i])
    spin = np.float64(fields[2, j, i])
    return (v * spin, -u * spin), (u + kept * (side[0, j, i] - u), v + kept * (side[1, j, i] - v))


@compiled(
    f"c16[::1](REAL[:, :, ::1], {THREE}, {THREE}, f8[:, ::1], f8, i8[:, ::1], f8[::1], f8[:, ::1], "
    "f4[:, :, ::1])"
)
def _lower_beside_walls(
    out: Array,
    fields: tuple,
    sides: tuple,
    weights: Array,
    tau: float,
    band: Array,
    cells: Array,
    rules: Array,
    given: Array,
) -> Array:
    """Lower the order in `out` and in D, and return N* at the band's points.

    It is NaN where nothing is done.
    """
    convection = np.full(len(band), np.nan + 0j)
    ahead = weights[AHEAD]
    kept = weights[KEPT]
    f0, f1, f2 = fields
    r0, r1, r2 = sides
    lower = weights[LOWER] - weights[AHEAD]
    for n in range(len(band)):
        j = np.uint64(band[n, 0])
        i = np.uint64(band[n, 1])
        node = np.uint64(band[n, 2])
        if rules[node, LOWERING] == 0 or cells[n] >= rules[node, DEPTH]:
            continue
        column = np.uint64(MARGIN) + i
        share = rules[node, LOWERING] * fading(cells[n], rules[node, DEPTH])
        if cells[n] <= rules[node, QUIET]:
            given[j, ROLE, column] = CARRIES
        n0, s0 = _terms(f0, r0, kept[0], j, i)
        n1, s1 = _terms(f1, r1, kept[1], j, i)
        n2, s2 = _terms(f2, r2, kept[2], j, i)
        at_point = 0j
        for k in range(2):
            change = share * (lower[0] * n0[k] + lower[1] * n1[k] + lower[2] * n2[k])
            component = ahead[0] * n0[k] + ahead[1] * n1[k] + ahead[2] * n2[k] + change
            at_point = complex(component, 0) if k == 0 else complex(at_point.real, component)
            out[k, j, i] += tau * change
            given[j, DEFECT_X + k, column] += tau * change - share * (
                lower[0] * s0[k] + lower[1] * s1[k] + lower[2] * s2[k]
            )
        convection[n] = at_point
    return convection


@compiled("f8(i8[:, ::1], f8[:, ::1], c16[::1], f4[::1], f4[::1], f4[:, :, ::1])")
def open_walls(band: Array, rules: Array, walls: Array, rate_x: Array, rate_y: Array, given: Array) -> float:
    """Let δω into the solid behind walls that move. Returns the Courant number there."""
    courant = 0.0
    for n in range(len(band)):
        j, i, node = band[n, 0], band[n, 1], band[n, 2]
        if rules[node, QUIET] > 0:
            across, up = walls[node].real * rate_x[i], walls[node].imag * rate_y[j]
            given[j, TRAVEL_X, MARGIN + i], given[j, TRAVEL_X + 1, MARGIN + i] = across, up
            given[j, ROLE, MARGIN + i] = CARRIES
            courant = max(courant, abs(across) + abs(up))
    return courant


@compiled("void(REAL[:, :, ::1], f4[:, :], f4[:, :, ::1], f4[::1], f4[::1])")
def _add_transport(out: Array, spin: Array, given: Array, size_x: Array, size_y: Array) -> None:
    """Add τ u* × δω."""
    for j in range(out.shape[1]):
        change = np.ascontiguousarray(spin[j, MARGIN:])
        across = given[j, TRAVEL_X, MARGIN:]
        up = given[j, TRAVEL_X + 1, MARGIN:]
        first, second, size = out[0, j], out[1, j], size_y[j]
        for i in range(len(first)):
            first[i] += size * up[i] * change[i]
        for i in range(len(second)):
            second[i] -= size_x[i] * across[i] * change[i]


@compiled(
    "c16[:, ::1](REAL[:, :, ::1], f4[:, :], f4[:, :, ::1], f4[::1], f4[::1], f8, i8[:, ::1], "
    "f8[::1], f8[:, ::1], "
    "c16[:, ::1], c16[::1], f8)"
)
def _lag_beside_walls(
    out: Array,
    spin: Array,
    given: Array,
    size_x: Array,
    size_y: Array,
    tau: float,
    band: Array,
    cells: Array,
    rules: Array,
    last: Array,
    convection: Array,
    step: float,
) -> Array:
    """`convection` is N*.

    Returns the next `last`: all the convection that the step uses, and its rate of change.
    """
    new = np.full(last.shape, np.nan + 0j)
    for n in range(len(band)):
        if np.isnan(convection[n].real):
            continue
        j, i, node = band[n, 0], band[n, 1], band[n, 2]
        across = size_x[i] * given[j, TRAVEL_X, MARGIN + i]
        up = size_y[j] * given[j, TRAVEL_X + 1, MARGIN + i]
        used = convection[n] + complex(up, -across) * (spin[j, MARGIN + i] * (1 / tau))
        new[n, 0], new[n, 1] = used, 0
        if not np.isnan(last[n, 0].real):
            expected = last[n, 0] + step * last[n, 1]
            lag = rules[node, LAG]
            change = lag * fading(cells[n], rules[node, DEPTH]) * (expected - used)
            new[n, 0] = used + change
            new[n, 1] = last[n, 1] + rules[node, FOLLOWING] / step * (used + change - expected)
            out[0, j, i] += tau * change.real
            out[1, j, i] += tau * change.imag
    return new


class ImplicitConvection:
    """`last` is the convection that the last step used in the `band`, and its rate. It is the only state."""

    def __init__(self, solver: ModifiedStokes, viscosity: float, march: March, may_move: Array) -> None:
        measure = solver.boundary.domain.measure
        self.advection = measure.advection
        self._solver, self._step, self._substep = solver, march.step, self.advection * march.substep
        # Friction shortens the time for which a disturbance is carried and spread.
        lasting = solver.share * march.substep
        self.inertia = self.advection**2 * lasting / viscosity
        self._rate = self.advection * lasting / solver.grid.spacing
        self.transport = LocalTransport(solver.slabs, lasting * viscosity / solver.grid.spacing**2)
        self.band = WallBand(solver, may_move, self._rate * (march.inertia * viscosity) ** 0.5)
        across, up = solver.grid.relative_sizes
        self._sizes = across.astype(np.float32), up[solver.rows].astype(np.float32)
        self._rates = [np.float32(self._rate) / sizes for sizes in self._sizes]
        self.last: Array = np.full((len(self.band.fluid), 2), complex(np.nan))
        self._short_waves = ShortWaves(solver.slabs)
        self.courant = 0.0  # of the last substep
        self._given = np.empty(0, complex)

    def _see(self, walls: Array) -> None:
        """Data that are as before are the same array, on every rank."""
        if walls is not self._given:
            self._given = walls
            self._walls = self.band.velocities(walls)
            band = self.band
            self._rules = rules_for(
                self._walls,
                band.normals,
                self.inertia,
                self._solver.share * self._substep / band.sizes,
                band.depth,
            )

    def add(
        self, out: Array, forced: bool, fields: tuple, sides: tuple, weights: Weights, walls: Array
    ) -> None:
        """Make R in `out`, which holds τf if it is `forced`. Collective.

        `sides` are the solutions' own R, and `walls` the latest velocity at the nodes.
        """
        solver = self._solver
        band = self.band
        tau = self._substep
        given = self.transport.given.own
        self._see(walls)
        table = np.array(weights)
        beside = tau, band.fluid, band.cells, self._rules
        courant = _explicit(
            out,
            forced,
            fields,
            sides,
            table.astype(out.dtype),
            tau,
            solver.volume.fitted,
            *self._rates,
            given,
        )
        convection = _lower_beside_walls(out, fields, sides, table, *beside, given)
        courant = max(courant, open_walls(band.solid, self._rules, self._walls, *self._rates, given))
        self.courant = float(solver.world.max(courant if courant < MOST_COURANT else MOST_COURANT))
        spin = self.transport(self.courant)
        _add_transport(out, spin, given, *self._sizes)
        self.last = _lag_beside_walls(
            out, spin, given, *self._sizes, *beside, self.last, convection, self._step
        )

    def slow_short_waves(self, right_side: Array, last: Array) -> None:
        """Hold back the change in R's shortest waves since the `last` one. Both are extended. Collective."""
        self._short_waves.slow(right_side, last, safe_share(self.courant, self.transport.diffusion))

    def save(self, state: State) -> None:
        rows, columns, _ = self.band.fluid.T
        on_grid = state.rows["lagged"] = np.full((4, *self._solver.mask.shape), np.nan)
        on_grid[:, rows, columns] = self.last.view(float).T

    def load(self, state: State) -> None:
        rows, columns, _ = self.band.fluid.T
        self.last = np.ascontiguousarray(state.rows["lagged"][:, rows, columns].T).view(complex)
