"""Fundamental solutions of (α² − Δ)u + ∇p = 0, ∇·u = 0, in complex form.

With z = target − source = r·exp(iθ), write 𝒦ₙ = Kₙ(αr)·exp(inθ), and 𝒬ₙ for 𝒦ₙ less its leading
singularity. A double layer density μ with normal n gives q = μn and m = μ·n, and then

    velocity   u + iv = α/4π · (q·conj(𝒦₁) − conj(q)·𝒬₃) + m / (2π·conj(z))
    vorticity  ω      = −α²/2π · Im(q·conj(𝒦₂))
    pressure   p      = −α²/2π · m·log r + Re(q / z²) / π
    strain     s      = α²/8π · (conj(q)·𝒬₄ − q·K₀) − m / (2π·conj(z)²)

where s = ∂u/∂x + i(∂u/∂y + ∂v/∂x)/2. Vorticity and strain make up the velocity gradient.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from ..arrays import Array
from ..compiled import inline, kernel

U, V, VORTICITY, PRESSURE, STRAIN_X, STRAIN_Y = range(6)
QUANTITIES = 6

# 𝒦ₙ = (negative powers) + (αz/2)ⁿ Σₖ (SMOOTH[n, k] + LOG[n, k]·(log(αr/2) + γ))·(αr/2)^(2k): DLMF 10.31.1.
TERMS = 20
_harmonic = np.append(0, np.cumsum(1 / np.arange(1, TERMS + 5)))
LOG = np.array(
    [[-((-1) ** n) / (math.factorial(k) * math.factorial(n + k)) for k in range(TERMS)] for n in range(5)]
)
SMOOTH = -LOG * np.array([_harmonic[:TERMS] + _harmonic[n : n + TERMS] for n in range(5)]) / 2

# K₀(x) and x·K₁(x) from 2 to FAR, as a polynomial on each quarter of a unit. Beyond, they are below rounding.
FAR = 45
_offsets = chebyshev.chebpts1(11)
_x = 2 + (np.arange(4 * (FAR - 2)) + (_offsets[:, None] + 1) / 2) / 4
_TABLE = np.ascontiguousarray(
    np.transpose(
        [polynomial.polyfit(_offsets, values, 10) for values in (special.k0(_x), _x * special.k1(_x))]
    )
)


@inline
def bessel(x: float) -> tuple[float, float, float, float]:
    """K₀(x), x·K₁(x), x·K₁(x) − 1 and x²·K₂(x)/2 − 1: the last two by series where they would cancel."""
    if not x < FAR:
        return 0.0, 0.0, -1.0, -1.0
    if x < 2:
        y, logarithm = x * x / 4, np.log(x / 2) + np.euler_gamma
        k0 = k1 = k2 = 0.0
        for k in range(12, -1, -1):
            k0 = k0 * y + (SMOOTH[0, k] + LOG[0, k] * logarithm)
            k1 = k1 * y + (SMOOTH[1, k] + LOG[1, k] * logarithm)
            k2 = k2 * y + (SMOOTH[2, k] + LOG[2, k] * logarithm)
        return k0, 1 + 2 * y * k1, 2 * y * k1, y * (2 * y * k2 - 1)
    piece = int(4 * (x - 2))
    t, k0, k1 = 8 * (x - 2) - 2 * piece - 1, 0.0, 0.0
    for k in range(10, -1, -1):
        k0, k1 = k0 * t + _TABLE[piece, k, 0], k1 * t + _TABLE[piece, k, 1]
    return k0, k1, k1 - 1, k1 + x * x * k0 / 2 - 1


@kernel("f8[:, ::1](f8, i8)")
def scaled_bessel_k(x: float, count: int) -> Array:
    """Rows Kₙ(x) and Qₙ, each divided by the leading term of Kₙ, for 0 < n < count; K₀ in column 0."""
    values = np.zeros((2, count))
    values[0, 0], values[0, 1], values[1, 1], values[1, 2] = bessel(x)
    values[0, 2] = values[0, 1] + x * x * values[0, 0] / 2
    for n in range(2, count - 1):
        rise = values[0, n - 1] * x * x / (4 * n * (n - 1))
        values[0, n + 1], values[1, n + 1] = values[0, n] + rise, values[1, n] + rise
    return values


@inline
def assemble(alpha: float, normal: complex, parts: tuple[complex, ...], out: Array) -> None:
    """Fill out[quantity, component of μ] from K₀, 𝒦₁, 𝒦₂, 𝒬₃, 𝒬₄, 1/conj(z), 1/conj(z)², log r."""
    k0, k1, k2, q3, q4, pole, double_pole, logarithm = parts
    for component in range(2):
        q = normal if component == 0 else 1j * normal
        m = (normal.real if component == 0 else normal.imag) / (2 * np.pi)
        velocity = alpha / (4 * np.pi) * (q * k1.conjugate() - q.conjugate() * q3) + m * pole
        strain = alpha**2 / (8 * np.pi) * (q.conjugate() * q4 - q * k0) - m * double_pole
        out[U, component], out[V, component] = velocity.real, velocity.imag
        out[VORTICITY, component] = -(alpha**2) / (2 * np.pi) * (q * k2.conjugate()).imag
        out[PRESSURE, component] = (q.conjugate() * double_pole).real / np.pi - alpha**2 * m * logarithm.real
        out[STRAIN_X, component], out[STRAIN_Y, component] = strain.real, strain.imag


@inline
def double_layer(alpha: float, z: complex, normal: complex, out: Array) -> None:
    """The kernel of every quantity. `normal` may carry the quadrature weight."""
    squared = z.real**2 + z.imag**2
    x2 = alpha * alpha * squared
    k0, k1, _, q2 = bessel(np.sqrt(x2))
    k2 = k1 + x2 * k0 / 2
    q3 = q2 + x2 * k1 / 8
    q4 = q3 + x2 * k2 / 24
    pole = z * (1 / squared)
    w = pole * (1 / alpha)
    w2 = w * w
    parts = (
        k0 + 0j, k1 * w, 2 * k2 * w2, 8 * q3 * w2 * w, 48 * q4 * w2 * w2,
        pole, pole * pole, np.log(squared) / 2 + 0j,
    )  # fmt: skip
    assemble(alpha, normal, parts, out)


@kernel("f8[:, ::1](f8, c16[::1], c16[::1], c16[::1], c16[::1], c16[::1])")
def velocity_matrix(
    alpha: float, targets: Array, along: Array, sources: Array, normals: Array, densities: Array
) -> Array:
    """The velocity at each target, dotted with its vector `along`, due to each source's density."""
    out = np.empty((len(targets), len(sources)))
    q, m = densities * normals, (densities * np.conj(normals)).real.copy()
    u, v = np.empty(len(sources)), np.empty(len(sources))
    for i in range(len(targets)):
        # A node's two unknowns, as rows or as columns, share the Bessel functions.
        if i == 0 or targets[i] != targets[i - 1]:
            first = third = pole = 0j
            for j in range(len(sources)):
                if j == 0 or sources[j] != sources[j - 1]:
                    z = targets[i] - sources[j]
                    squared = z.real**2 + z.imag**2
                    x2 = alpha * alpha * squared
                    _, k1, _, q2 = bessel(np.sqrt(x2) if squared else FAR)
                    pole = z * (1 / squared) if squared else 0j
                    first = k1 / 2 * pole.conjugate()
                    third = 4 * (q2 + x2 * k1 / 8) / alpha**2 * pole * pole * pole
                velocity = q[j] * first - q[j].conjugate() * third + m[j] * pole
                u[j], v[j] = velocity.real, velocity.imag
        x, y = along[i].real / (2 * np.pi), along[i].imag / (2 * np.pi)
        for j in range(len(sources)):
            out[i, j] = x * u[j] + y * v[j]
    return out


def stokeslet(alpha: float, z: Array, force: complex) -> Array:
    """Every quantity, (6, points), at offsets z from a point force."""
    x, w = alpha * np.abs(z), 1 / (alpha * np.conj(z))
    k, q = np.array([scaled_bessel_k(value, 4) for value in x]).transpose(1, 2, 0)
    velocity = (force * k[0] - np.conj(force) * 2 * q[2] * w**2) / (4 * np.pi)
    strain = -alpha * (force * k[1] * w - np.conj(force) * 8 * q[3] * w**3) / (8 * np.pi)
    vorticity = -alpha * (force * k[1] * np.conj(w)).imag / (2 * np.pi)
    pressure = (force / z).real / (2 * np.pi)
    return np.array([velocity.real, velocity.imag, vorticity, pressure, strain.real, strain.imag])
