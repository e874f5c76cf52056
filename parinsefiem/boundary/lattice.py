"""The field of all the far images of a box, as one matrix from its multipole to a local expansion.

The images are summed under a smooth round window. What the window leaves out varies slowly from one image to
the next, so by Poisson's formula it is an integral, which further weighted points take. That holds for any α.

Summed so, a row's kernel is periodic. A cell's lacks one term: a source m at y has the further velocity
−m (x − y) / (2 · area) at x, as if the whole cell drank what it gives.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..arrays import Array, Precision, dot
from ..compiled import kernel
from ..geometry.cell import Cell
from . import expansions
from .bessel import FAR, bessel

ANGLES = 24  # of the integral in a cell
ROW_END = 1e14  # periods: a row's harmonic part converges only as the inverse of this


@kernel("Tuple((f8, c16[:, ::1]))(c16, c16[::1], f8[::1], f8, i8)")
def _moments(offset: complex, images: Array, weights: Array, x: float, count: int) -> tuple[float, Array]:
    """The sums that `expansions.from_moments` takes.

    The logarithm's constant, which diverges, is left out.
    """
    sums, logarithm = np.zeros((3, count), np.complex128), 0.0
    for image, weight in zip(images, weights):
        z, own = offset - image, image.real**2 + image.imag**2
        logarithm += weight * np.log1p((offset * np.conj(offset - 2 * image)).real / own) / 2
        squared = z.real**2 + z.imag**2
        before, full, less = bessel(x * x * squared if x else np.inf)
        power, step, rise = weight + 0j, z * (1 / squared), x * x * squared / 4
        less -= 2 * rise * before
        sums[1, 0] += weight * before
        for m in range(1, min(count, 3 + int(90 / np.log(max(squared / 4, 1.1))))):
            power *= step
            sums[0, m] += power
            sums[1, m] += power * full
            sums[2, m] += power * less
            gain = before * rise * (2 if m == 1 else 1 / (m * (m - 1)))
            before, full, less = full, full + gain, less + gain
    return logarithm, sums


class Lattice:
    """All the images but some `near` turns. Sources and targets are less than `span` apart in a cell."""

    def __init__(self, cell: Cell, alpha: float, tolerance: float, near: Array, span: float) -> None:
        self._alpha, longest = alpha, max(cell.period.real, cell.period.imag)
        depth = np.sqrt(6 - np.log(tolerance))  # of the window's edge, in its deviations
        deviation, inner = depth * longest / np.pi, max(span, np.abs(cell.vector(near)).max()) + longest / 2
        outer = inner + 2 * depth * deviation

        def left_out(radii: Array) -> Array:
            return special.erfc(depth - (radii - inner) / deviation) / 2

        turns = cell.around(outer, outer)
        images = cell.vector(turns[~np.isin(turns, near)])
        images = images[np.abs(images) < outer]
        # In a cell the harmonic part of the integral is zero, as inside any uniform ring.
        end = FAR / alpha + span if cell.area else ROW_END * longest
        edges = np.append(
            np.linspace(inner, outer, 4), outer * 3.0 ** np.arange(1, np.log(end / outer) / np.log(3) + 1)
        )
        edges, (nodes, weights) = edges[: np.searchsorted(edges, end) + 1], legendre.leggauss(16)
        halves = np.diff(edges)[:, None] / 2
        radii, lengths = (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
        ways = np.exp(2j * np.pi * np.arange(ANGLES) / ANGLES) if cell.area else np.array([1j, -1j])
        counts = (
            lengths * left_out(radii) * (2 * np.pi * radii / ANGLES / cell.area if cell.area else 1 / longest)
        )
        self._images = np.append(images, np.outer(radii, ways))
        self._weights = np.append(1 - left_out(np.abs(images)), np.repeat(counts, len(ways)))

    def matrix(self, order: int, size: float, offset: complex, yukawa: bool) -> Array:
        """For boxes of this size, the target's centre being `offset` from that of the source itself."""
        x = self._alpha * size * yukawa
        logarithm, sums = _moments(offset / size, self._images / size, self._weights, x, 2 * order + 1)
        return expansions.from_moments(order, x or None, logarithm, *sums[: 3 if yukawa else 1])


@kernel("void(REAL[::1], REAL[:, :, ::1], i8[:, ::1])", reorder=True)
def _move(store: Array, matrices: Array, moves: Array) -> None:
    """A row of `moves` is a matrix, and the starts of a multipole and of a local expansion."""
    for which, source, target in moves:
        matrix, given = matrices[which], store[source:]
        for i in range(len(matrix)):
            total = store.dtype.type(0)
            for j in range(len(matrix)):
                total += matrix[i, j] * given[j]
            store[target + i] += total


class FarImages:
    """The FMM's step for all but the nearest images, between the boxes of one level.

    Each side is the boxes' centres, and where their expansions start in the store. It leaves out the velocity
    −(x − the cell's middle) · (the net source) / (2 · area).
    """

    def __init__(
        self,
        cell: Cell,
        alpha: float,
        tolerance: float,
        boxes: tuple[int, float, bool],
        sources: tuple[Array, Array],
        targets: tuple[Array, Array],
        dtype: Precision,
    ) -> None:
        """`boxes` are their order and size, and whether they have a Yukawa part."""
        (order, size, yukawa), near = boxes, cell.around(1.5 * cell.period.real, 1.5 * cell.period.imag)
        lattice = Lattice(cell, alpha, tolerance, near, abs(cell.period) + 2 * size)
        offsets = (targets[0][:, None] - sources[0]).ravel()
        _, firsts, which = np.unique(np.round(offsets / size, 6), return_index=True, return_inverse=True)
        matrices = [lattice.matrix(order, size, offset, yukawa) for offset in offsets[firsts]]
        width = (2 * order + 2) * (1 + yukawa)
        self._matrices = np.array(matrices, float).reshape(-1, width, width)
        self._matrices[np.abs(self._matrices) < np.finfo(dtype).tiny ** 0.6] = 0
        self._matrices = self._matrices.astype(dtype)
        places = np.tile(sources[1], len(targets[1])), np.repeat(targets[1], len(sources[1]))
        self._moves = np.stack([which, *places], 1)[np.argsort(which, kind="stable")]
        self.flops = 2 * len(which) * width**2

        # The sources' dipole moment, from Im h₀ and h₁, makes a uniform flow, in Im b₀ and b₁.
        ones = np.ones(len(sources[0]))
        flows = (
            np.pi
            / (cell.area or np.inf)
            * np.stack([sources[0] - cell.middle, 1j * size * ones, size * ones], 1).ravel()
        )
        ones = np.ones(len(targets[0]))
        reads = np.stack([cell.middle - targets[0], -0.5j * size * ones, -0.5 * size * ones], 1).ravel()
        self._uniform = dot(reads[:, None], flows).astype(dtype)
        self._from, self._to = ((starts[:, None] + [1, 2, 3]).ravel() for starts in (sources[1], targets[1]))

    def __call__(self, store: Array) -> None:
        _move(store, self._matrices, self._moves)
        store[self._to] += self._uniform @ store[self._from]
