"""The direct solver, GMRES and the FMM, with a kernel that has one unknown at each node."""

import numpy as np
import pytest
from helpers import domain
from scipy.special import comb

from parinsefiem.geometry import shapes
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.paneling import discretize
from parinsefiem.geometry.panels import ORDER
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.boundary.equation import BoundaryEquation
from parinsefiem.method.boundary.grid_layer import GridLayer
from parinsefiem.method.boundary.layer import DirectLayer, PointLayer
from parinsefiem.method.kernels.kernel import Kernel

A, B = 1.5, 1.0  # the semi-axes of the only wall


def interleaved(matrix, conjugate=False):
    return np.kron(matrix, np.diag([1, -1 if conjugate else 1]))


class LaplaceExpansions:
    """A multipole is Re Σ aₙ (size / conj z)ⁿ, and a local expansion is Re Σ bₙ (z / size)ⁿ."""

    is_screened, source_slot = False, 0

    def order_for(self, tolerance, distance=2):
        return int(-3 * np.log10(tolerance))

    def tolerance_at(self, tolerance, size):
        return tolerance

    def reach(self, tolerance):
        return 0.0

    def from_sources(self, order, size, offsets, normals, yukawa):
        terms = normals[:, None] * np.vander(offsets / size, order, increasing=True) / (2 * np.pi * size)
        return np.column_stack([0 * offsets, terms.conj()]).view(float)[:, None]

    def to_targets(self, order, size, offsets, yukawa, wanted):
        return np.vander(offsets / size, order + 1, increasing=True).conj().view(float)[None]

    def shift(self, order, size, yukawa, upward):
        new, old = np.indices((order + 1, order + 1))
        if upward:
            return interleaved(comb(new - 1, old - 1) * 0.5 ** ((new - old) / 2 + new))
        return interleaved(comb(old, new) * 0.5 ** ((old - new) / 2 + old))

    def multipole_to_local(self, order, size, yukawa, distance):
        m, k = np.indices((order + 1, order + 1))
        return interleaved((k > 0) * (-1.0) ** m * comb(k + m - 1, m) * distance ** -(k + m + 0.0), True)


def dipoles(offsets, normals):
    return (normals / np.where(offsets == 0, np.inf, offsets)).real / (2 * np.pi)


class LaplaceKernel(Kernel):
    """It is accurate on the wall, where it is smooth, and well inside."""

    unknowns, data, slopes, expansions = 1, (0,), (), LaplaceExpansions()

    def plain_weights(self, targets, sources, normals, quantities):
        return dipoles(targets - sources[:, None], normals[:, None])[:, None]

    def coupled(self, first, rows, second, columns, shifts, back):
        if back:
            return self.coupled(second, columns, first, rows, shifts, False).T.copy()
        targets, sources = first[rows], second[columns]
        offsets = (targets[:, :2] @ [1, 1j])[:, None] - sources[:, :2] @ [1, 1j]
        return targets[:, 4:] * dipoles(offsets, sources[:, 2:4] @ [1, 1j]) * sources[:, 4]

    def near_weights(self, boundary, panel, targets, roots, close, skipped, quantities, join):
        nodes = slice(ORDER * panel, ORDER * (panel + 1))
        points, weights = boundary.points[nodes], boundary.weights[nodes]
        curvature = (points.real**2 / A**4 + points.imag**2 / B**4) ** -1.5 / (A * B) ** 2
        offsets = targets[:, None] - points
        plain = skipped * dipoles(offsets, boundary.normals[nodes] * weights)
        return (plain + (offsets == 0) * (0.5 + curvature * weights / (4 * np.pi)))[:, None]

    def source_weights(self, normals):
        return np.zeros(len(normals))

    def conditioning(self, radius):
        return 1.0

    def negligible(self, quantities, tolerance):
        return np.zeros(len(quantities))

    def plane_waves(self, local, tolerance, x):
        raise NotImplementedError


def harmonic(z):
    return np.log(np.abs(z - 2 - 1j)) + (z**3).real


@pytest.mark.parametrize("method", ["hbs", "gmres"])
def test_a_dirichlet_problem_for_laplaces_equation(world, method):
    region, kernel = domain([shapes.ellipse(A, B)]), LaplaceKernel()
    local = LocalPanels(world, discretize(region, 1, 1e-10, [48]))
    equation = BoundaryEquation(local, kernel, 1e-8, method, "replicated", np.inf, print)
    density = equation.solve(harmonic(local.points))
    equation.close()
    assert equation.method == method and density.dtype == float

    targets = 0.7 * np.exp(1j * np.arange(20)) * np.linspace(0, 1, 20)
    for layer in (PointLayer, DirectLayer):
        np.testing.assert_allclose(
            layer(local, kernel, 1e-8, targets, (0,))(density)[0], harmonic(targets), atol=1e-7
        )

    grid = Grid.around(region.box, 0.05, 3)
    points = grid.slab(slice(None))
    inner, field = np.abs(points) < 0.7, np.zeros((1, *points.shape))
    GridLayer(local, kernel, 1e-8, Slabs.even(world, grid), inner, [(0,)]).add(density, (0,), field)
    np.testing.assert_allclose(field[0, inner], harmonic(points[inner]), atol=1e-7)
