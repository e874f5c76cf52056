"""Weights for one panel's double layer at targets on it or close to it.

The panel is cut into pieces that grow away from the target, and the density is interpolated onto each. A
piece gets 16 Gauss points, 32, or kernel-split weights on 32, by the Bernstein radius of the target. The
split terms grow like exp(αr), so a split piece is never longer than 4.5/α. Singular factors are integrated
in the panel's parameter, from γ(t) − x = (t − t₀)·g(t), with g found by polynomial division: so a target
may sit on a node. A target on the boundary gets the limit from the fluid's side.
"""

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..compiled import inline, kernel
from ..geometry.panels import INTEGRATE, NODES, ORDER, TO_LEGENDRE, WEIGHTS, Boundary
from ..geometry.preimage import bernstein_radius, legendre_sum, newton, preimages
from .kernels import LOG, QUANTITIES, SMOOTH, TERMS, assemble, double_layer

PLAIN_RADIUS = 3.5  # beyond it, 16 points are exact to rounding
SPLIT_RADIUS = PLAIN_RADIUS**0.5
SPLIT_REACH = 2.25  # the largest α · half-length of a split piece
ON_WALL = 1e-3  # a preimage this little behind a piece is on it: coarse panels only approximate the curve

FINE = 2 * ORDER
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(FINE)
_FROM_MOMENTS = _FINE_WEIGHTS[:, None] * legendre.legvander(_FINE_NODES, FINE - 1) * (np.arange(FINE) + 0.5)
_UP = (2 * np.arange(FINE + 1) + 1) / (np.arange(FINE + 1) + 1)
_BACK = np.arange(FINE + 1) / (np.arange(FINE + 1) + 1)


@inline
def _add_moments(t: float, values: Array, moments: Array) -> None:
    """Add the kernel values at parameter t, times each Legendre polynomial, to the rows of `moments`."""
    before, current, flat = 0.0, 1.0, values.reshape(-1)
    for k in range(ORDER):
        for column in range(2 * QUANTITIES):
            moments[k, column] += current * flat[column]
        before, current = current, _UP[k] * t * current - _BACK[k] * before


@inline
def _product_weights(t0: complex) -> Array:
    """Weights on the fine nodes for log|t − t₀| and (t − t₀)^(−m), m = 1, 2, 3; (4, 32)."""
    moments = np.zeros((4, FINE + 1), np.complex128)
    moments[0, 0] = 2
    if abs(t0.real) < 1 and t0.imag > -ON_WALL:
        moments[1, 0] = np.log((1 - t0) / (1 + t0)) + 1j * np.pi
    else:
        moments[1, 0] = np.log((t0 - 1) / (t0 + 1))
    right, left = 1 / (1 - t0), 1 / (1 + t0)
    moments[2, 0], moments[3, 0] = -right - left, (left * left - right * right) / 2
    for m in range(1, 4):
        for k in range(FINE):
            moments[m, k + 1] = _UP[k] * (t0 * moments[m, k] + moments[m - 1, k])
            if k:
                moments[m, k + 1] -= _BACK[k] * moments[m, k - 1]
    moments[0, 0] = ((1 - t0) * moments[1, 0]).real + 2 * np.log(abs(1 + t0)) - 2
    for k in range(1, FINE):
        moments[0, k] = (moments[1, k - 1] - moments[1, k + 1]).real / (2 * k + 1)
    weights = np.zeros((4, FINE), np.complex128)
    for m in range(4):
        for j in range(FINE):
            for k in range(FINE):
                weights[m, j] += _FROM_MOMENTS[j, k] * moments[m, k]
    return weights


@inline
def _divided(series: Array, t: float, t0: complex) -> complex:
    """(γ(t) − γ(t₀)) / (t − t₀), without cancellation."""
    before, current = 1 + 0j, t0
    quotient_before, quotient, total = 0j, 1 + 0j, series[1]
    for k in range(1, ORDER):
        quotient_before, quotient = quotient, _UP[k] * (t * quotient + current) - _BACK[k] * quotient_before
        before, current = current, _UP[k] * t0 * current - _BACK[k] * before
        total += series[k + 1] * quotient
    return total


@inline
def _remainder(n: int, y: float, plain: float, logarithm: float) -> float:
    """The power series of 𝒦ₙ, with weights for its smooth and its logarithmic part."""
    total = 0.0
    for k in range(TERMS - 1, -1, -1):
        total = total * y + SMOOTH[n, k] * plain + LOG[n, k] * logarithm
    return total


@inline
def _split_values(alpha: float, series: Array, t0: complex) -> Array:
    """Kernel times weight at the fine nodes of the piece with this Legendre series; (32, 6, 2)."""
    weights = _product_weights(t0)
    values = np.empty((FINE, QUANTITIES, 2))
    c = alpha / 2
    for j in range(FINE):
        t, plain = _FINE_NODES[j], _FINE_WEIGHTS[j]
        g = _divided(series, t, t0)
        z = (t0 - t) * g
        inverse = 1 / g.conjugate()
        w1, w2, w3 = weights[1, j].conjugate(), weights[2, j].conjugate(), weights[3, j].conjugate()
        pole, double_pole = -w1 * inverse, w2 * inverse * inverse
        z_double_pole = -g * inverse * inverse * (w1 - 2j * t0.imag * w2)
        z_triple_pole = g * inverse * inverse * inverse * (w2 - 2j * t0.imag * w3)
        logarithm = weights[0, j].real + plain * np.log(abs(g))
        shifted = logarithm + plain * (np.log(c) + np.euler_gamma)
        y, cz = c * c * (z.real**2 + z.imag**2), c * z
        cz2 = cz * cz
        parts = (
            _remainder(0, y, plain, shifted) + 0j,
            pole / alpha + cz * _remainder(1, y, plain, shifted),
            double_pole / (2 * c * c) - z * pole / 2 + cz2 * _remainder(2, y, plain, shifted),
            -z_double_pole / alpha + cz * z * pole / 4 + cz2 * cz * _remainder(3, y, plain, shifted),
            -z_triple_pole / (c * c)
            + z * z_double_pole / 4
            - cz2 * z * pole / 12
            + cz2 * cz2 * _remainder(4, y, plain, shifted),
            pole,
            double_pole,
            logarithm + 0j,
        )
        assemble(alpha, 1j * legendre_sum(series, t)[1], parts, values[j])
    return values


@inline
def _integrated(slopes: Array) -> Array:
    """The Legendre series of a piece, zero at its start, from its slopes at 16 nodes."""
    series = np.zeros(ORDER + 1, np.complex128)
    for k in range(ORDER + 1):
        for j in range(ORDER):
            series[k] += INTEGRATE[k, j] * slopes[j]
    return series


@inline
def _add_piece(alpha: float, series: Array, x: complex, t0: complex, a: float, b: float, sums: Array) -> None:
    """Add the moments of the part [a, b] of a panel. The target x is relative to the panel's start."""
    middle, half = (a + b) / 2, (b - a) / 2
    radius = bernstein_radius((t0 - middle) / half)
    if radius < SPLIT_RADIUS:
        slopes = np.empty(ORDER, np.complex128)
        for j in range(ORDER):
            slopes[j] = half * legendre_sum(series, middle + half * NODES[j])[1]
        split = _split_values(alpha, _integrated(slopes), (t0 - middle) / half)
        for j in range(FINE):
            _add_moments(middle + half * _FINE_NODES[j], split[j], sums)
        return
    values = np.empty((QUANTITIES, 2))
    coarse = radius > PLAIN_RADIUS
    for j in range(ORDER if coarse else FINE):
        t = middle + half * (NODES[j] if coarse else _FINE_NODES[j])
        weight = half * (WEIGHTS[j] if coarse else _FINE_WEIGHTS[j])
        point, slope = legendre_sum(series, t)
        double_layer(alpha, x - point, 1j * slope * weight, values)
        _add_moments(t, values, sums)


@inline
def _add_joint(alpha: float, pair: Array, widths: Array, x: complex, side: int, sums: Array) -> None:
    """Add one panel's share of a piece that straddles the edge between a pair of panels.

    It takes `widths` of their parameters, `side` is 0 for the first of the pair, and x is relative to the
    edge. A target by an edge would otherwise see two large end terms that cancel.
    """
    slopes = np.empty(ORDER, np.complex128)
    for j in range(ORDER):
        which = 0 if NODES[j] < 0 else 1
        t = 1 - 2 * which + widths[which] * NODES[j]
        slopes[j] = widths[which] * legendre_sum(pair[which], t)[1]
    series = _integrated(slopes)
    edge, slope = legendre_sum(series, 0.0)
    split = _split_values(alpha, series, newton(series, x + edge, x / slope))
    for j in range(ORDER * side, ORDER * (side + 1)):
        _add_moments(1 - 2 * side + widths[side] * _FINE_NODES[j], split[j], sums)


@kernel("f8[:, :, ::1](f8, c16[::1], c16[::1], c16[:, ::1], c16[::1], f8[::1], b1)")
def _moments(
    alpha: float, targets: Array, roots: Array, series: Array, starts: Array, halves: Array, join: bool
) -> Array:
    """The kernel's Legendre moments. `series`, `starts`, `halves` are a panel's and its neighbours'."""
    out = np.zeros((len(targets), ORDER, 2 * QUANTITIES))
    widths, reach = np.empty((2, 2)), np.empty(2)
    for end in range(2):  # both panels at an edge work this out alike
        speed = abs(legendre_sum(series[end + 1], -1.0)[1]) / halves[end + 1]
        span = min(halves[end] / 2, halves[end + 1] / 2, SPLIT_REACH / (alpha * speed))
        widths[end, 0], widths[end, 1] = span / halves[end], span / halves[end + 1]
        reach[end] = span * speed / 2 if join else 0.0
    for i in range(len(targets)):
        sums = np.zeros((ORDER, 2 * QUANTITIES))
        a, b = -1.0, 1.0
        for end in range(2):
            offset = targets[i] - starts[end + 1]
            if abs(offset) < reach[end]:
                _add_joint(alpha, series[end : end + 2], widths[end], offset, 1 - end, sums)
                a, b = (a + widths[0, 1], b) if end == 0 else (a, b - widths[1, 0])
        t0, x = roots[i], targets[i] - starts[1]
        foot = min(max(t0.real, a), b)
        speed = abs(legendre_sum(series[1], foot)[1])
        inner, outer = 0.0, max(SPLIT_REACH / (alpha * speed), abs(t0 - foot) / 0.7)
        while foot - inner > a or foot + inner < b:
            low, high = max(a, foot - outer), min(b, foot + outer)
            for side in range(2):
                left = low if side == 0 else foot + inner
                right = high if side == 1 or inner == 0 else foot - inner
                if right > left and (side == 0 or inner > 0):
                    _add_piece(alpha, series[1], x, t0, left, right, sums)
            inner, outer = outer, 9 * outer
        out[i] = sums
    return out


def panel_preimages(boundary: Boundary, panel: int, targets: Array) -> Array:
    points = boundary.points[ORDER * panel : ORDER * (panel + 1)]
    return preimages(targets, boundary.starts[panel], boundary.series[panel], points, boundary.slopes[panel])


def special_weights(
    boundary: Boundary, alpha: float, panel: int, targets: Array, roots: Array, join: bool = True
) -> Array:
    """Weights (targets, 16, quantities, 2) on a panel's density, given the targets' preimages.

    `join` merges panels across an edge that a target is close to. The integral equation goes without: its
    kernel is mild enough, and its jump term must be the node's own density.
    """
    three = [boundary.neighbours[panel, 0], panel, boundary.neighbours[panel, 1]]
    series, starts, halves = boundary.series[three], boundary.starts[three], boundary.halves[three]
    moments = _moments(alpha, targets, roots, series, starts, halves, join)
    return (TO_LEGENDRE.T @ moments).reshape(len(targets), ORDER, QUANTITIES, 2)


def near_radius(tolerance: float) -> float:
    """The Bernstein radius within which 16 plain points miss the tolerance.

    It always reaches past t = ±1.25, so that both panels at an edge take their share of a joined piece.
    """
    return float(np.clip((1e-4 * tolerance) ** (-1 / 32), 2.15, PLAIN_RADIUS))
