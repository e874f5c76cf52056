"""A rough, local solve for the vorticity's transport over one substep τ:

    (1 + τ u·∇ − τνΔ) δω = curl D,      and the answer is τ u × δω.

It is by sixth-order differences and Chebyshev's iteration, in single precision and in units of the grid's
spacing. Ranks exchange a deep halo once for several sweeps.
"""

import functools
import math

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import bare, compiled
from parinsefiem.compiled.simd import LANES, broadcast, load, padded, put, zeros
from parinsefiem.geometry.slabs import Slabs

from .halos import MARGIN, HaloFields, aligned_zeros, wrap

# The fields that a solve is given: D; the cells travelled in a substep; and where δω and its source count.
DEFECT_X, DEFECT_Y, TRAVEL_X, TRAVEL_Y, ROLE = range(5)
SOLID, CARRIES, FLUID = 0, 1, 2  # a point's role: δω is zero; it is only transported; it has a source too
REACH = 3  # of the stencil
SLOPE = np.array([3 / 4, -3 / 20, 1 / 60], np.float32)
FASTEST_WAVE = 1.59  # the most that this difference makes of a wave, in radians a cell
MOST_SWEEPS = 400


@bare
def _slope(values: Array, at: int, stride: int, a: object, b: object, c: object) -> object:
    return (
        a * (load(values, at + stride, values) - load(values, at - stride, values))
        + b * (load(values, at + 2 * stride, values) - load(values, at - 2 * stride, values))
        + c * (load(values, at + 3 * stride, values) - load(values, at - 3 * stride, values))
    )


@compiled("void(f4[:, :, ::1], i8, f4[::1], f4[::1], f4[:, :, ::1], f4[:, :, ::1], f4, b1)")
def _begin(
    given: Array,
    nx: int,
    per_x: Array,
    per_y: Array,
    terms: Array,
    iterates: Array,
    first: float,
    is_curl: bool,
) -> None:
    """Fill `terms` with curl D and with 1 where δω counts, and `iterates` with the zeroth and the first.

    Those two have the rows of `given`, but for the REACH at each end.
    """
    flat = given.ravel()
    fixed = terms.ravel()
    x = iterates.ravel()
    row = given.shape[1] * given.shape[2]
    slope = SLOPE.copy()
    numbers = np.array([0.5, 1, 3, first], np.float32)
    a = broadcast(slope, 0)
    b = broadcast(slope, 1)
    c = broadcast(slope, 2)
    width = given.shape[2]
    half = broadcast(numbers, 0)
    one = broadcast(numbers, 1)
    three = broadcast(numbers, 2)
    gain = broadcast(numbers, 3)
    for j in range(len(terms)):
        start = (j + REACH) * row + MARGIN
        term = 2 * j * width + MARGIN
        up = broadcast(per_y, j)
        wrap(flat, start + DEFECT_Y * width, nx, REACH)
        for i in range(0, nx, LANES):
            across = load(per_x, i, flat) * _slope(flat, start + DEFECT_Y * width + i, 1, a, b, c)
            role = load(flat, start + ROLE * width + i, flat)
            curl = across - up * _slope(flat, start + DEFECT_X * width + i, row, a, b, c)
            if not is_curl:
                curl = load(flat, start + DEFECT_X * width + i, flat)
            curl = curl * (half * role * (role - one))  # only where the role is FLUID
            put(fixed, term + i, curl)
            put(fixed, term + width + i, half * role * (three - role))
            put(x, term + i, zeros(x))
            put(x, term + width + i, gain * curl)
        wrap(x, term + width, nx, REACH)


@compiled("void(f4[:, :, ::1], i8, f4[::1], f4[::1], f4[:, :, ::1], f4[:, :, ::1], f4[:, ::1], i8)")
def _sweep(
    given: Array,
    nx: int,
    bend_x: Array,
    bend_y: Array,
    terms: Array,
    iterates: Array,
    weights: Array,
    newest: int,
) -> None:
    """One sweep for each row of `weights`. Each overwrites the iterate before the last, and is REACH rows
    shorter at both ends. They follow each other down the grid, so that their rows stay in the cache.
    """
    flat = given.ravel()
    x = iterates.ravel()
    fixed = terms.ravel()
    slope = SLOPE.copy()
    both = weights.ravel()
    a = broadcast(slope, 0)
    b = broadcast(slope, 1)
    c = broadcast(slope, 2)
    width = given.shape[2]
    row = 2 * width
    for lead in range(REACH, len(iterates) - REACH):
        for k in range(len(weights)):
            j = lead - REACH * k
            if j < REACH * (k + 1):
                break
            last = j * row + (newest + k) % 2 * width + MARGIN
            new = j * row + (newest + k + 1) % 2 * width + MARGIN
            term = j * row + MARGIN
            travel = ((j + REACH) * given.shape[1] + TRAVEL_X) * width + MARGIN
            gain = broadcast(both, 2 * k)
            memory = broadcast(both, 2 * k + 1)
            up = broadcast(bend_y, j)
            for i in range(0, nx, LANES):
                here = load(x, last + i, x)
                carried = load(flat, travel + i, x) * _slope(x, last + i, 1, a, b, c)
                carried = carried + load(flat, travel + width + i, x) * _slope(x, last + i, row, a, b, c)
                twice = here + here
                spread_x = load(bend_x, i, x) * (load(x, last + i + 1, x) + load(x, last + i - 1, x) - twice)
                spread_y = up * (load(x, last + i + row, x) + load(x, last + i - row, x) - twice)
                residual = load(fixed, term + i, x) - here - carried + spread_x + spread_y
                step = gain * residual + memory * (here - load(x, new + i, x))
                put(x, new + i, load(fixed, term + width + i, x) * (here + step))
            wrap(x, new, nx, REACH)


@functools.lru_cache(64)
def _schedule(sixteenths: int, damping: float, diffusion: float) -> tuple[float, Array]:
    """Return Chebyshev's weights, for a spectrum within an ellipse about `middle`.

    The Courant number is 2^(sixteenths / 16).
    """
    courant = 2 ** (sixteenths / 16)
    turning = FASTEST_WAVE * courant
    middle = 1 + damping / 2
    focus = damping**2 / 4 - (1.05 * turning) ** 2 - damping * turning / 2
    # Where viscosity does not damp what the sweeps leave, they must leave less. With 70% of these, a stream
    # at a cell Reynolds number of 25 is unstable.
    each = 0.85 + 0.5 * math.log1p(min(courant / diffusion, 100))
    count = min(math.ceil(each * (turning + math.sqrt(damping) / 2)) + 1, MOST_SWEEPS)
    weights = np.empty((count, 2), np.float32)
    gain = 2 / middle
    for k in range(count):
        gain = 1 / (middle - focus / 4 * gain)
        weights[k] = gain, middle * gain - 1
    return 1 / middle, weights


class LocalTransport:
    """Fill the own rows of `given`, and call it. `diffusion` is τν over the spacing's square."""

    def __init__(self, slabs: Slabs, diffusion: float, is_curl: bool = True) -> None:
        """Unless it `is_curl`, it transports a scalar, whose defect stands for D's first component."""
        self._is_curl = is_curl
        grid, rows, (across, up) = slabs.grid, slabs.rows, slabs.grid.relative_sizes
        self._nx, self.diffusion = grid.nx, diffusion
        # A deeper halo has fewer messages, but more rows that two ranks both work on.
        self._group = 6 if grid.ny > 100 * slabs.world.size else 4
        depth = REACH * self._group
        self.given = HaloFields(slabs, 5, depth + REACH)
        self._iterates = HaloFields(slabs, 2, depth)
        self._terms = aligned_zeros(self._iterates.values.shape)
        self._per_x = np.append(1 / across, np.zeros(padded(grid.nx) - grid.nx)).astype(np.float32)
        self._per_y = (1 / up.take(np.arange(rows.start - depth, rows.stop + depth), mode="wrap")).astype(
            np.float32
        )
        self._bends = [np.float32(diffusion) * per**2 for per in (self._per_x, self._per_y)]
        self._damping = 4 * diffusion * float(across.min() ** -2 + up.min() ** -2)
        self.sweeps = 0  # in the last solve

    def __call__(self, courant: float) -> Array:
        """Return δω times the spacing on the own rows, with its margins. Collective.

        `courant` is the most cells, along x and y together, that any rank's fluid travels.
        """
        # In steps of a few percent, so that a schedule serves again.
        first, weights = _schedule(math.ceil(16 * math.log2(courant + 0.01)), self._damping, self.diffusion)
        given = self.given.values
        iterates = self._iterates
        self.sweeps = len(weights)
        self.given.exchange()
        _begin(given, self._nx, self._per_x, self._per_y, self._terms, iterates.values, first, self._is_curl)
        for done in range(0, len(weights), self._group):
            if done:
                iterates.exchange()
            some = weights[done : done + self._group]
            spare = REACH * (self._group - len(some))  # rows that a short group does not need
            rows = slice(spare, len(self._terms) - spare)
            _sweep(
                given[spare:],
                self._nx,
                self._bends[0],
                self._bends[1][rows],
                self._terms[rows],
                iterates.values[rows],
                some,
                done + 1,
            )
        return iterates.own[:, (len(weights) + 1) % 2]
