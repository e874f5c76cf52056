import numpy as np
import pytest
from scipy import special

from parinsefiem.geometry import shapes
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.interior import fluid_mask, in_fluid
from parinsefiem.geometry.panels import discretize
from parinsefiem.geometry.smoothing import smooth_outline


def test_panels_integrate_length_and_area():
    curves = [shapes.superellipse(5, 3, 10), shapes.ellipse(1, 0.2).placed(1 + 1j, 30)]
    boundary = discretize(curves, 1.0, 1e-10)
    areas = boundary.integrals((boundary.points * np.conj(boundary.normals)).real) / 2
    np.testing.assert_allclose(
        areas, [-60 * special.gamma(1.1) ** 2 / special.gamma(1.2), 0.2 * np.pi], rtol=1e-12
    )
    assert boundary.integrals(np.ones(1))[1] == pytest.approx(4 * special.ellipe(0.96), rel=1e-12)


def test_a_given_count_has_equal_arcs():
    lengths = discretize([shapes.starfish(1, 0.3, 5)], 1.0, 1e-8, [37]).lengths
    assert len(lengths) == 37 and np.ptp(lengths) < 1e-3 * lengths[0]


def test_panels_shrink_towards_a_narrow_gap():
    curves = [shapes.ellipse(2, 2), *(shapes.ellipse(0.5, 0.5).placed(x, 0) for x in (-0.50005, 0.50005))]
    boundary = discretize(curves, 0.5, 1e-8)
    assert abs(boundary.middles[boundary.lengths.argmin()]) < 0.05 > boundary.lengths.min()


def test_rounded_box_has_straight_sides():
    points = shapes.rounded_box(2.2, 0.41, 0.03).polygon
    np.testing.assert_allclose(np.abs(points.imag[np.abs(points.real) < 0.95]), 0.205, atol=1e-14)
    assert np.abs(points - (1.1 + 0.205j)).min() == pytest.approx(0.3 * 0.03, rel=0.1)


def test_mask_with_grid_points_on_the_boundary(world):
    curves = [shapes.ellipse(1, 1), shapes.ellipse(0.25, 0.25)]
    grid = Grid.around(curves, 0.05, 4)
    radius = np.abs(grid.slab(slice(None)))
    mask = fluid_mask(world, discretize(curves, 0.4, 1e-10), grid)
    np.testing.assert_array_equal(mask, (radius < 1 + 1e-12) & (radius > 0.25 - 1e-12))


@pytest.mark.parametrize("distance", [1e-2, 1e-6, 1e-11])
def test_points_on_either_side(distance):
    curve = shapes.starfish(1, 0.3, 5)
    s = np.random.default_rng(0).uniform(0, 2 * np.pi, 300)
    inward, boundary = distance * 1j * curve(s, 1) / np.abs(curve(s, 1)), discretize([curve], 0.2, 1e-12)
    assert in_fluid(boundary, curve(s) + inward).all()
    assert not in_fluid(boundary, curve(s) - inward).any()


def test_a_smooth_outline_hardly_moves():
    curve, moved = smooth_outline(np.exp(2j * np.pi * np.arange(60) / 60), 0.01)
    assert moved < 2e-5 and np.abs(np.abs(curve.polygon) - 1).max() < 2e-5


@pytest.mark.parametrize("rounding", [0.01, 0.1])
def test_corners_are_rounded_at_the_scale_given(rounding):
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    curve, moved = smooth_outline(corners, rounding)
    assert moved == pytest.approx(np.abs(curve.polygon - corners[0]).min(), rel=0.02)
    assert 0.3 < 1 / np.abs(curve.curvature(curve.parameters)).max() / rounding < 1


def test_a_sharp_tip_gets_a_finite_radius():
    curve, moved = smooth_outline(np.array([1, 0.02j, -0.02j]), 0.005)
    assert moved < 0.005 and np.abs(curve.curvature(curve.parameters)).max() < 10 / 0.005
