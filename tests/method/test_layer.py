"""The quadrature and the FMM."""

import numpy as np
import pytest
from direct import double_layer_matrix
from helpers import domain
from studies import exact

from parinsefiem.geometry import shapes
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.interior import fluid_mask
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.paneling import discretize
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.boundary import tree
from parinsefiem.method.boundary.equation import BoundaryEquation
from parinsefiem.method.boundary.grid_layer import GridLayer
from parinsefiem.method.boundary.layer import DirectLayer, PointLayer
from parinsefiem.method.kernels.modified_stokes import formulas
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel

EVERYTHING = tuple(range(6))


def test_the_tree_counts_every_source_once():
    random = np.random.default_rng(0)
    sources, targets = (np.unique(tree.key(*random.integers(0, 45, (2, n)))) for n in (60, 300))
    counts = tree.adjacent(targets, sources, 0 * targets).astype(int)
    for level in range(tree.depth(np.append(sources, targets))):
        above = tree.parents(sources, level), tree.parents(targets, level)
        for sender, receiver, _ in zip(*tree.interactions(*map(np.unique, above))):
            counts += np.outer(above[1] == receiver, above[0] == sender)
    assert (counts == 1).all()


@pytest.mark.parametrize("alpha", [1e-4, 1, 30, 1000])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_fmm_against_the_direct_sum(world, alpha, tolerance):
    random = np.random.default_rng(1)
    boundary = discretize(domain([shapes.starfish(1, 0.3, 5)]), 1, tolerance, [100])
    targets = 0.55 * np.sqrt(random.random(300)) * np.exp(2j * np.pi * random.random(300))
    density = random.standard_normal(2 * len(boundary.points))
    matrix = double_layer_matrix(alpha, targets, boundary.points, boundary.normals * boundary.weights)
    direct = np.einsum("ijqc,jc->qi", matrix, density.reshape(-1, 2))
    found = PointLayer(
        LocalPanels(world, boundary), ModifiedStokesKernel(alpha), tolerance, targets, EVERYTHING
    )(density.view(complex))
    # Relative to the sum of the terms' sizes; each derivative costs a digit.
    scale = np.abs(matrix).sum(axis=(1, 3)).max(axis=0)
    scale[[2, 4, 5]] = 10 * scale[4]
    assert np.all(np.abs(found - direct).max(axis=1) < tolerance * scale)


@pytest.mark.parametrize("alpha, tolerance", [(3, 1e-5), (3, 1e-8), (150, 1e-8), (150, 1e-4)])
def test_the_grid_layer_against_scattered_targets(world, alpha, tolerance):
    curves = [shapes.starfish(1, 0.3, 5)]
    boundary, grid = discretize(domain(curves), 0.25, 1e-7), Grid.around(domain(curves).box, 0.025, 3)
    mask, density = fluid_mask(boundary, grid), np.exp(2j * boundary.points.real)
    fields = np.zeros((6, grid.ny, grid.nx), np.float32 if tolerance > 1e-6 else float)
    layer = GridLayer(
        LocalPanels(world, boundary),
        ModifiedStokesKernel(alpha),
        tolerance,
        Slabs.even(world, grid),
        mask,
        [EVERYTHING],
        fields.dtype.type,
    )
    layer.add(density, EVERYTHING, fields)
    wanted = PointLayer(
        LocalPanels(world, boundary),
        ModifiedStokesKernel(alpha),
        1e-12,
        grid.slab(slice(None))[mask],
        EVERYTHING,
    )(density)
    assert np.abs(fields[:2, mask] - wanted[:2]).max() < 3 * tolerance
    assert np.abs(fields[2:, mask] - wanted[2:]).max() < 100 * tolerance * np.abs(wanted[2:]).max()


def test_direct_sums_against_the_fmm_near_the_wall_and_far_from_it(world):
    curve = shapes.starfish(1, 0.3, 5)
    boundary = discretize(domain([curve]), 0.25, 1e-10)
    targets = curve(np.arange(5.0)) * (1 - np.array([0, 1e-8, 1e-3, 0.1, 0.9]))
    direct, fast = (
        layer(LocalPanels(world, boundary), ModifiedStokesKernel(20), 1e-10, targets, EVERYTHING)(
            np.exp(2j * boundary.points.real)
        )
        for layer in (DirectLayer, PointLayer)
    )
    np.testing.assert_allclose(direct, fast, rtol=0, atol=1e-8)


def test_sixteenth_order_on_the_starfish():
    coarse, fine = exact.stokeslet_errors(10, 30), exact.stokeslet_errors(10, 60)
    assert exact.order(coarse[0], fine[0]) > 15
    assert fine[0] < 1e-11 and fine[1] < 1e-9


@pytest.mark.parametrize("alpha", [0.1, 1000])
def test_small_and_large_alpha(alpha):
    assert exact.stokeslet_errors(alpha, 50)[0] < 1e-8


@pytest.mark.parametrize("alpha", [2, 300])
def test_boundaries_that_nearly_touch(world, alpha):
    curves = [shapes.ellipse(1, 1), shapes.ellipse(0.4, 0.4).placed(0.5999, 0)]
    boundary = discretize(domain(curves), 0.3, 1e-11)

    def field(points):
        return formulas.stokeslet(alpha, points - 0.65, 1 + 2j) + formulas.stokeslet(alpha, points - 1.5j, 1)

    u, v = field(boundary.points)[:2]
    density = BoundaryEquation(
        LocalPanels(world, boundary), ModifiedStokesKernel(alpha), 1e-12, "hbs", "root", np.inf, print
    ).solve(u + 1j * v)
    targets = 0.99995 * np.exp(1j * np.linspace(-0.3, 0.3, 41))
    found = PointLayer(LocalPanels(world, boundary), ModifiedStokesKernel(alpha), 1e-12, targets, (0, 1))(
        density
    )
    assert np.abs(found - field(targets)[:2]).max() < 1e-8 * np.abs(u).max()
