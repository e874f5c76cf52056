"""Weights for one panel's double layer at targets on it or close to it.

The panel is cut into pieces that grow away from the target, and the density is interpolated onto each. A
piece gets 16 Gauss points, 32, or kernel-split weights on 32, by the Bernstein radius of the target. The
split terms grow like exp(αr), so a split piece is never longer than 4.5/α. Singular factors are integrated
in the panel's parameter, from γ(t) − x = (t − t₀)·g(t), with g found by polynomial division: so a target
may sit on a node. A target on the boundary gets the limit from the fluid's side.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..compiled import inline, kernel
from ..geometry.panels import INTEGRATE, NODES, ORDER, TO_LEGENDRE, WEIGHTS, Boundary
from ..geometry.preimage import bernstein_radius, legendre_sum, newton
from .bessel import LOG, SMOOTH, TERMS
from .kernels import QUANTITIES, assemble, double_layer

PLAIN_RADIUS = 3.5  # beyond it, 16 points are exact to rounding
SPLIT_RADIUS = PLAIN_RADIUS**0.5
SPLIT_REACH = 2.25  # the largest α · half-length of a split piece
ON_WALL = 1e-3  # a preimage this little behind a piece is on it: coarse panels only approximate the curve

FINE = 2 * ORDER
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(FINE)
_AT_FINE = legendre.legvander(_FINE_NODES, FINE - 1).T.copy()  # a row for each polynomial
_FROM_MOMENTS = (np.arange(FINE)[:, None] + 0.5) * _AT_FINE * _FINE_WEIGHTS
_INTEGRATED = INTEGRATE.T.copy()  # from slopes at 16 nodes to the series of a piece, zero at its start
_UP = (2 * np.arange(FINE + 1) + 1) / (np.arange(FINE + 1) + 1)
_BACK = np.arange(FINE + 1) / (np.arange(FINE + 1) + 1)

# The loops over a piece's nodes are innermost wherever they can be, so that they vectorise.


@inline
def _polynomials(middle: float, half: float, nodes: Array) -> Array:
    """The Legendre polynomials of a panel at the nodes of one of its pieces, (17, nodes)."""
    table = np.empty((ORDER + 1, len(nodes)))
    for j in range(len(nodes)):
        table[0, j], table[1, j] = 1, middle + half * nodes[j]
    for k in range(1, ORDER):
        for j in range(len(nodes)):
            table[k + 1, j] = _UP[k] * table[1, j] * table[k, j] - _BACK[k] * table[k - 1, j]
    return table


@inline
def _summed(series: Array, table: Array) -> Array:
    """Σ series[k] · table[k], for a complex series and a real table."""
    x, y = np.zeros(table.shape[1]), np.zeros(table.shape[1])
    for k in range(len(series)):
        a, b = series[k].real, series[k].imag
        for j in range(len(x)):
            x[j] += a * table[k, j]
            y[j] += b * table[k, j]
    out = np.empty(len(x), np.complex128)
    for j in range(len(x)):
        out[j] = complex(x[j], y[j])
    return out


@inline
def _derivative(series: Array) -> Array:
    """Of a Legendre series."""
    slope = np.empty(ORDER, np.complex128)
    this = other = 0j
    for k in range(ORDER - 1, -1, -1):
        this, other = other + series[k + 1], this
        slope[k] = (2 * k + 1) * this
    return slope


@inline
def _add_moments(table: Array, values: Array, moments: Array) -> None:
    """Add the kernel's values at some nodes, times each Legendre polynomial there, to the flattened
    `moments`.
    """
    product = np.dot(table[:ORDER], values.reshape(len(values), 2 * QUANTITIES)).ravel()
    for i in range(len(product)):
        moments[i] += product[i]


@inline
def _product_weights(t0: complex) -> tuple[Array, ...]:
    """Weights on the fine nodes for log|t − t₀| and (t − t₀)^(−m), m = 1, 2, 3."""
    moments = np.zeros((4, FINE + 1), np.complex128)
    moments[0, 0] = 2
    if abs(t0.real) < 1 and t0.imag > -ON_WALL:
        moments[1, 0] = np.log((1 - t0) / (1 + t0)) + 1j * np.pi
    else:
        moments[1, 0] = np.log((t0 - 1) / (t0 + 1))
    right, left = 1 / (1 - t0), 1 / (1 + t0)
    moments[2, 0], moments[3, 0] = -right - left, (left * left - right * right) / 2
    for k in range(FINE):
        for m in range(1, 4):
            moments[m, k + 1] = _UP[k] * (t0 * moments[m, k] + moments[m - 1, k])
            if k:
                moments[m, k + 1] -= _BACK[k] * moments[m, k - 1]
    moments[0, 0] = ((1 - t0) * moments[1, 0]).real + 2 * np.log(abs(1 + t0)) - 2
    for k in range(1, FINE):
        moments[0, k] = (moments[1, k - 1] - moments[1, k + 1]).real / (2 * k + 1)
    return (
        _summed(moments[0, :FINE], _FROM_MOMENTS), _summed(moments[1, :FINE], _FROM_MOMENTS),
        _summed(moments[2, :FINE], _FROM_MOMENTS), _summed(moments[3, :FINE], _FROM_MOMENTS),
    )  # fmt: skip


@inline
def _divided(series: Array, t0: complex) -> Array:
    """(γ(t) − γ(t₀)) / (t − t₀) at the fine nodes, without cancellation, by Clenshaw's sums at t₀."""
    quotient = np.empty(ORDER, np.complex128)
    this = after = 0j
    for k in range(ORDER, 0, -1):
        this, after = series[k] + _UP[k] * t0 * this - _BACK[k + 1] * after, this
        quotient[k - 1] = _UP[k - 1] * this
    return _summed(quotient, _AT_FINE)


@inline
def _remainders(y: Array, logarithm: Array) -> Array:
    """The power series of 𝒦₀ to 𝒦₄ at the fine nodes, given the weights of their logarithmic parts."""
    total = np.zeros((5, FINE))
    # Each term is below the one before by y / k², at the least.
    terms, size, largest = 1, 1.0, y.max()
    while terms < TERMS and size > 1e-18:
        size, terms = size * largest / terms**2, terms + 1
    for k in range(terms - 1, -1, -1):
        for n in range(5):
            smooth, singular = SMOOTH[n, k], LOG[n, k]
            for j in range(FINE):
                total[n, j] = total[n, j] * y[j] + smooth * _FINE_WEIGHTS[j] + singular * logarithm[j]
    return total


@inline
def _split_values(alpha: float, series: Array, t0: complex) -> Array:
    """Kernel times weight at the fine nodes of the piece with this Legendre series; (32, 6, 2)."""
    weights, quotients = _product_weights(t0), _divided(series, t0)
    slopes, values = _summed(_derivative(series), _AT_FINE), np.empty((FINE, QUANTITIES, 2))
    c, y, logarithms, shifted = alpha / 2, np.empty(FINE), np.empty(FINE), np.empty(FINE)
    for j in range(FINE):
        squared = quotients[j].real ** 2 + quotients[j].imag ** 2
        y[j] = c * c * squared * ((t0.real - _FINE_NODES[j]) ** 2 + t0.imag**2)
        logarithms[j] = weights[0][j].real + _FINE_WEIGHTS[j] * np.log(squared) / 2
        shifted[j] = logarithms[j] + _FINE_WEIGHTS[j] * (np.log(c) + np.euler_gamma)
    rest = _remainders(y, shifted)
    for j in range(FINE):
        g = quotients[j]
        z, inverse = (t0 - _FINE_NODES[j]) * g, g * (1 / (g.real**2 + g.imag**2))
        w1, w2, w3 = weights[1][j].conjugate(), weights[2][j].conjugate(), weights[3][j].conjugate()
        pole, double_pole = -w1 * inverse, w2 * inverse * inverse
        z_double_pole = -g * inverse * inverse * (w1 - 2j * t0.imag * w2)
        z_triple_pole = g * inverse * inverse * inverse * (w2 - 2j * t0.imag * w3)
        cz, z_pole = c * z, z * pole
        cz2 = cz * cz
        parts = (
            rest[0, j] + 0j,
            pole * (1 / alpha) + cz * rest[1, j],
            double_pole * (0.5 / c**2) - 0.5 * z_pole + cz2 * rest[2, j],
            z_double_pole * (-1 / alpha) + 0.25 * cz * z_pole + cz2 * cz * rest[3, j],
            z_triple_pole * (-1 / c**2)
            + 0.25 * z * z_double_pole
            + cz2 * (cz2 * rest[4, j] - 1 / 12 * z_pole),
            pole,
            double_pole,
            logarithms[j] + 0j,
        )
        assemble(alpha, 1j * slopes[j], parts, values[j])
    return values


@inline
def _piece(series: Array, a: float, b: float, fine: bool) -> tuple[Array, Array, Array]:
    """At the nodes of the part [a, b] of a panel: its polynomials, the points, and the normals times the
    weights.
    """
    nodes, weights = (_FINE_NODES, _FINE_WEIGHTS) if fine else (NODES, WEIGHTS)
    table = _polynomials((a + b) / 2, (b - a) / 2, nodes)
    normals = _summed(_derivative(series), table)
    for j in range(len(nodes)):
        normals[j] *= 0.5j * (b - a) * weights[j]
    return table, _summed(series, table), normals


@inline
def _add_piece(
    alpha: float, series: Array, x: complex, t0: complex, a: float, b: float, whole: tuple, sums: Array
) -> None:
    """Add the moments of the part [a, b] of a panel. The target x is relative to the panel's start.

    `whole` is the fine `_piece` of all the panel, which is the usual one.
    """
    middle, half = (a + b) / 2, (b - a) / 2
    radius = bernstein_radius((t0 - middle) / half)
    if radius < SPLIT_RADIUS:
        if half < 1:
            series = _summed(
                half * _summed(_derivative(series), _polynomials(middle, half, NODES)), _INTEGRATED
            )
        table = whole[0] if half == 1 else _polynomials(middle, half, _FINE_NODES)
        values = _split_values(alpha, series, (t0 - middle) / half)
    else:
        table, points, normals = whole if half == 1 else _piece(series, a, b, radius <= PLAIN_RADIUS)
        values = np.empty((len(points), QUANTITIES, 2))
        for j in range(len(points)):
            double_layer(alpha, x - points[j], normals[j], values[j])
    _add_moments(table, values, sums)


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
    series = _summed(slopes, _INTEGRATED)
    edge, slope = legendre_sum(series, 0.0)
    split = _split_values(alpha, series, newton(series, x + edge, x / slope))
    first, last = ORDER * side, ORDER * (side + 1)
    _add_moments(_polynomials(1.0 - 2 * side, widths[side], _FINE_NODES[first:last]), split[first:last], sums)


@kernel("f8[:, :, ::1](f8, c16[::1], c16[::1], c16[:, ::1], c16[::1], f8[::1], b1)")
def _moments(
    alpha: float, targets: Array, roots: Array, series: Array, starts: Array, halves: Array, join: bool
) -> Array:
    """The kernel's Legendre moments. `series`, `starts`, `halves` are a panel's and its neighbours'."""
    out = np.zeros((len(targets), ORDER, 2 * QUANTITIES))
    widths, reach, whole = np.empty((2, 2)), np.empty(2), _piece(series[1], -1.0, 1.0, True)
    for end in range(2):  # both panels at an edge work this out alike
        speed = abs(legendre_sum(series[end + 1], -1.0)[1]) / halves[end + 1]
        span = min(halves[end] / 2, halves[end + 1] / 2, SPLIT_REACH / (alpha * speed))
        widths[end, 0], widths[end, 1] = span / halves[end], span / halves[end + 1]
        reach[end] = span * speed / 2 if join else 0.0
    for i in range(len(targets)):
        sums, a, b = out[i].ravel(), -1.0, 1.0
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
                    _add_piece(alpha, series[1], x, t0, left, right, whole, sums)
            inner, outer = outer, 9 * outer
    return out


def special_weights(
    boundary: Boundary, alpha: float, panel: int, targets: Array, roots: Array, join: bool = True
) -> Array:
    """Weights (targets, 16, 2 · quantities) on a panel's density, given the targets' preimages.

    `join` merges panels across an edge that a target is close to. The integral equation goes without: its
    kernel is mild enough, and its jump term must be the node's own density.
    """
    three = [boundary.neighbours[panel, 0], panel, boundary.neighbours[panel, 1]]
    series, starts, halves = boundary.series[three], boundary.starts[three], boundary.halves[three]
    return TO_LEGENDRE.T @ _moments(alpha, targets, roots, series, starts, halves, join)


@functools.cache
def near_radius(tolerance: float) -> float:
    """The Bernstein radius within which 16 plain points miss the tolerance.

    It always reaches past t = ±1.25, so that both panels at an edge take their share of a joined piece.
    """
    return float(np.clip((1e-4 * tolerance) ** (-1 / 32), 2.15, PLAIN_RADIUS))
