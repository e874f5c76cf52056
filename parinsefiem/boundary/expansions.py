"""Expansions of the stream function, and their translations, stable for every α.

After Askham (2018), with 𝒦ₙ and 𝒬ₙ as in `kernels`, ℐₙ = Iₙ(αr)·exp(inθ), its leading term
Rₙ = (αz/2)ⁿ/n!, and 𝒫ₙ = ℐₙ − Rₙ:

    multipole   ψ = Σ hₙ·𝒬ₙ + dₙ·𝒦ₙ + conjugate          local   ψ = Σ bₙ·Rₙ + aₙ·𝒫ₙ + conjugate

for n from 0 to the order, the n = 0 terms halved. An expansion is the real vector (Re, Im) of [h, d] or
[b, a], each scaled by Rₙ(box size). Two slots that ψ does not use carry the rest of the field: Im h₀ is the
net source, and Im b₀ the pressure's constant. Where exp(−αr) is negligible only the first half, the harmonic
part, is kept, and the FMM is Laplace's.

Each translation has a Yukawa matrix Y, from Graf's theorem, and a harmonic matrix H, its leading term.
Their difference cancels as α → 0, so it is built from 𝒬 and 𝒫 directly.
"""

import numpy as np
from scipy.special import gammaln

from ..arrays import Array
from .kernels import scaled_bessel_k


def order_for(tolerance: float) -> int:
    return int(np.clip(np.ceil(-2.85 * np.log10(tolerance) - 0.5), 6, 44))


def scaled_bessel_p(x: Array, count: int) -> Array:
    """Pₙ(x) / Rₙ(x) for n < count, on a new last axis. Its series has no cancellation."""
    y = np.asarray(x, float)[..., None] ** 2 / 4
    term, total = np.ones((*np.shape(x), count)), np.zeros((*np.shape(x), count))
    for k in range(1, 200):
        term = term * y / (k * (np.arange(count) + k))
        total += term
        if np.all(term <= 1e-17 * total):
            break
    return total


def _log_leading(n: Array, x: float) -> Array:
    """log Rₙ, which spans too many decades to be formed itself."""
    return n * np.log(x / 2) - gammaln(n + 1)


def _real(linear: Array, conjugate: Array) -> Array:
    """The real matrix of c → linear·c + conjugate·conj(c)."""
    out = np.empty((2 * linear.shape[0], 2 * linear.shape[1]))
    out[0::2, 0::2], out[0::2, 1::2] = (linear + conjugate).real, (conjugate - linear).imag
    out[1::2, 0::2], out[1::2, 1::2] = (linear + conjugate).imag, (linear - conjugate).real
    return out


def shift(order: int, offset: complex, x: float | None, upward: bool) -> Array:
    """Move a multipole up to the parent, or a local expansion down to a child.

    `offset` is the child's centre from the parent's, in child sizes, and x is α times the child's size, or
    None for the harmonic part alone.
    """
    k, n = np.indices((order + 1, order + 1))
    unit, size = offset / abs(offset), x or 1.0
    if upward:
        scale = _log_leading(n, size) - _log_leading(k, 2 * size)
    else:
        scale = _log_leading(k, size) - _log_leading(n, 2 * size)

    def leading(m: Array) -> Array:
        return np.exp(scale + _log_leading(np.abs(m), size * abs(offset))) * unit**m

    mask = k >= n if upward else n >= k
    plain = np.where(mask, leading(n - k), 0) * np.where((k == 0) & (n > 0), 2, 1)
    harmonic = _real(plain, 0 * plain)
    if x is None:
        return harmonic
    p = scaled_bessel_p(np.array(x * abs(offset)), 2 * order + 1)
    halved = np.where(n == 0, 0.5, 1)
    linear, conjugate = (halved * leading(m) * (1 + p[np.abs(m)]) for m in (n - k, -n - k))
    yukawa = _real(linear, conjugate)
    difference = _real(
        np.where(mask & (n > 0) & (k > 0), leading(n - k) * p[np.abs(n - k)], linear - plain), conjugate
    )
    zero = np.zeros_like(harmonic)
    return np.block(
        [[harmonic, zero], [difference, yukawa]] if upward else [[harmonic, difference], [zero, yukawa]]
    )


def multipole_to_local(order: int, offset: complex, x: float | None) -> Array:
    """`offset` is the target's centre from the source's, in box sizes; x is α times that size, or None.

    The net source's term in the pressure is −log|offset|, so the caller adds the log of the size.
    """
    k, n = np.indices((order + 1, order + 1))
    unit, size = offset / abs(offset), x or 1.0
    scale = _log_leading(n, size) + _log_leading(k, size)

    def leading(m: Array) -> Array:
        degree = np.abs(m)
        singular = gammaln(np.maximum(degree, 1)) - np.log(2) - degree * np.log(size * abs(offset) / 2)
        return (-1.0) ** k * np.exp(scale + np.where(m == 0, 0, singular)) * unit**m

    plain = leading(-n - k) * np.where((k == 0) & (n > 0), 2, 1)
    plain[0, 0] = -np.log(abs(offset))
    if x is None:
        return _real(0 * plain, -plain)
    full, q = scaled_bessel_k(x * abs(offset), 2 * order + 1)
    halved = np.where(n == 0, 0.5, 1)
    linear, conjugate = (halved * leading(m) * full[np.abs(m)] for m in (n - k, -n - k))
    yukawa = _real(linear, conjugate)
    difference = _real(linear, np.where((n > 0) & (k > 0), leading(-n - k) * q[n + k], conjugate - plain))
    return np.block([[difference, yukawa], [yukawa, yukawa]])


def from_sources(
    order: int, alpha: float, size: float, offsets: Array, normals: Array, yukawa: bool
) -> Array:
    """The multipole of each component of each source's density, (sources, 2, coefficients).

    `offsets` are from the centre of the source's box, and `normals` carry the quadrature weights.
    """
    j = np.arange(order + 1)
    zeta, c = (offsets / size)[:, None, None], alpha * size / 2
    powers = np.conj(zeta) ** np.arange(order + 3)
    q = normals[:, None, None] * np.array([1, 1j])[:, None]
    quadrupole = 1j * np.conj(q) / (4 * np.pi)
    source = 1j * np.stack([normals.real, normals.imag], 1)[..., None] / (2 * np.pi) * powers[..., j]
    lowered = quadrupole * j * (j - 1) / c**2 * powers[..., np.maximum(j - 2, 0)]
    parts = [lowered + source]
    if yukawa:
        p = scaled_bessel_p(alpha * np.abs(offsets), order + 3)[:, None]
        d = lowered * p[..., np.maximum(j - 2, 0)] - source
        d += np.conj(quadrupole) * (1 + p[..., 2:]) * c**2 * powers[..., 2:] / ((j + 1) * (j + 2))
        d[..., :1] += quadrupole * (1 + p[..., 2:3]) * (c * zeta) ** 2 / 2
        d[..., 1:2] += quadrupole * (1 + p[..., 1:2]) * zeta
        parts.append(d)
    return np.ascontiguousarray(np.concatenate(parts, -1)).view(float)


def to_targets(order: int, alpha: float, size: float, offsets: Array, yukawa: bool) -> Array:
    """Every quantity of `kernels` from a local expansion, (6, targets, coefficients)."""
    n = np.arange(order + 1)
    zeta, c = (offsets / size)[:, None], alpha * size / 2
    powers = zeta ** np.arange(order + 3)
    zero = np.zeros((len(offsets), order + 1), complex)

    def columns(linear: Array, conjugate: Array) -> Array:
        """The complex response to the real and the imaginary part of each coefficient."""
        return np.stack([linear + conjugate, 1j * (linear - conjugate)], -1).reshape(-1, 2 * order + 2)

    def quantities(first: Array, second: Array, laplacian: Array, analytic: Array) -> Array:
        velocity, strain = -2j * first / size, -2j * second / size**2
        pressure = alpha**2 * columns(analytic, zero).imag
        return np.array([velocity.real, velocity.imag, -laplacian, pressure, strain.real, strain.imag])

    once = n * np.conj(powers[:, np.maximum(n - 1, 0)])
    twice = n * (n - 1) * np.conj(powers[:, np.maximum(n - 2, 0)])
    doubled = np.where(n == 0, 1, 2) * powers[:, n]
    parts = [quantities(columns(zero, once), columns(zero, twice), columns(zero, zero).real, doubled)]
    if yukawa:
        p = scaled_bessel_p(alpha * np.abs(offsets), order + 3)
        first = (1 + p[:, n + 1]) * c**2 * powers[:, n + 1] / (n + 1)
        second = (1 + p[:, n + 2]) * c**4 * powers[:, n + 2] / ((n + 1) * (n + 2))
        twice = twice * p[:, np.maximum(n - 2, 0)]
        twice[:, 1] = first[:, 0]
        laplacian = alpha**2 * columns(doubled * (1 + p[:, n]), zero).real
        first = columns(first, once * p[:, np.maximum(n - 1, 0)])
        parts.append(quantities(first, columns(second, twice), laplacian, -doubled))
    return np.concatenate(parts, -1)
