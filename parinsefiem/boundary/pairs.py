"""The plain kernel's velocity between two sets of unknowns, both ways at once."""

import numpy as np

from ..arrays import Array
from ..compiled import inline, kernel
from .bessel import bessel

NO_SHIFT = np.zeros(1, complex)


def sites(points: Array, normals: Array, scales: Array | float) -> Array:
    """A table of nodes, (5, nodes). Unknowns 2k and 2k + 1 are the x and y parts at node k."""
    return np.array(np.broadcast_arrays(points.real, points.imag, normals.real, normals.imag, scales))


@inline
def _add_image(alpha: float, x: float, y: float, nodes: Array, radial: Array, sums: Array) -> None:
    """Add to `sums` the three complex factors of the kernel that do not depend on a normal."""
    for j in range(nodes.shape[1]):
        x2 = alpha * alpha * ((x - nodes[0, j]) ** 2 + (y - nodes[1, j]) ** 2)
        _, k1, q2 = bessel(x2 if x2 else np.inf)
        radial[0, j], radial[1, j] = k1 / 2, (4 * q2 + x2 * k1 / 2) * (1 / alpha**2)
    for j in range(nodes.shape[1]):
        a, b = x - nodes[0, j], y - nodes[1, j]
        inverse = 1 / (a * a + b * b + 1e-100)
        radial[2, j], radial[3, j] = a * inverse, b * inverse
    for k in range(2):
        own, other, sign = radial[2 + k], radial[3 - k], 1 - 2 * k
        for j in range(nodes.shape[1]):
            sums[k, j] += sign * radial[0, j] * own[j]
        for j in range(nodes.shape[1]):
            sums[2 + k, j] += sign * radial[1, j] * own[j] * (own[j] ** 2 - 3 * other[j] ** 2)
        for j in range(nodes.shape[1]):
            sums[4 + k, j] += own[j]


@inline
def _entry(sums: Array, j: int, nx: float, ny: float, velocity: int, density: int) -> float:
    sign = 2 * density - 1
    real = (sums[0, j] + sign * sums[2, j]) * nx - (sums[1, j] - sign * sums[3, j]) * ny
    imag = (sums[1, j] + sign * sums[3, j]) * nx + (sums[0, j] - sign * sums[2, j]) * ny
    turned = (real if density else imag) if velocity else (-imag if density else real)
    return turned + (ny if density else nx) * sums[4 + velocity, j]


@kernel("f8[:, :, ::1](f8, f8[:, ::1], i8[::1], f8[:, ::1], i8[::1], c16[::1])")
def exchanged(alpha: float, first: Array, rows: Array, second: Array, columns: Array, shifts: Array) -> Array:
    """What the `rows` of one table of `sites` get from the `columns` of another, and what they give them.

    Both are (rows, columns), and summed over these shifts of the rows. It is fastest if a node's two
    unknowns are side by side.
    """
    places, chosen, count = np.empty(len(columns), np.uint64), np.empty(len(columns), np.int64), 0
    for j in range(len(columns)):
        if j == 0 or columns[j] // 2 != chosen[count - 1]:
            chosen[count], count = columns[j] // 2, count + 1
        places[j] = count - 1
    nodes, radial, sums = np.empty((5, count)), np.empty((4, count)), np.empty((6, count))
    for k in range(5):
        for j in range(count):
            nodes[k, j] = second[k, chosen[j]]
    for j in range(len(columns)):
        places[j] += np.uint64(columns[j] % 2 * count)
    out, line = np.empty((2, len(rows), len(columns))), np.empty(2 * count)
    for i in range(len(rows)):
        node, part = divmod(rows[i], 2)
        if i == 0 or node != rows[i - 1] // 2:
            sums[:] = 0
            for shift in shifts:
                _add_image(alpha, first[0, node] + shift.real, first[1, node] + shift.imag, nodes, radial, sums)
        nx, ny, scale = first[2, node], first[3, node], first[4, node] / (2 * np.pi)
        for way in range(2):
            for other in range(2):
                half = line[other * count :]
                if way:
                    for j in range(count):
                        half[j] = -scale * nodes[4, j] * _entry(sums, j, nx, ny, other, part)
                else:
                    for j in range(count):
                        half[j] = scale * nodes[4, j] * _entry(sums, j, nodes[2, j], nodes[3, j], part, other)
            for j in range(len(columns)):
                out[way, i, j] = line[places[j]]
    return out
