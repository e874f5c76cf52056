"""From an outline's points to the curve that is used."""

from functools import partial

import numpy as np
import pytest
from helpers import outline, planned

from parinsefiem import CaseError
from parinsefiem.case import blanks, geometry
from parinsefiem.case.case import build_case
from parinsefiem.case.reading import read_settings

SQUARE = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
TANK = {"shape": "circle", "radius": 9}


def built(*boundaries):
    return build_case(read_settings({"flow": {"reynolds": 1}, "boundary": boundaries, "time": {"end": 1}}))


def body(folder, points, **keys):
    traced = built(TANK, {"name": "body", **outline(folder, points), **keys})
    return traced.problem.domain.bodies[0], traced.traced["body"].tracing.moved


def distance(curve, point):
    return abs(curve.nearest(np.array([point], complex))[1][0])


def test_a_smooth_outline_is_splined_and_the_distance_is_to_its_polygon(tmp_path):
    curve, moved = body(tmp_path, np.exp(2j * np.pi * np.arange(60) / 60))
    assert np.abs(np.abs(curve.polygon) - 1).max() < 2e-5
    assert moved == pytest.approx(1 - np.cos(np.pi / 60), rel=0.02)


@pytest.mark.parametrize("rounding", [0.01, 0.1])
def test_corners_are_rounded_at_the_scale_given(tmp_path, rounding):
    curve, moved = body(tmp_path, SQUARE, rounding=rounding)
    assert moved == pytest.approx(np.abs(curve.polygon - SQUARE[0]).min(), rel=0.02)
    assert 0.3 < 1 / np.abs(curve.bends).max() / rounding < 1


def test_a_sharp_tip_gets_a_finite_radius(tmp_path):
    curve, moved = body(tmp_path, [1, 0.02j, -0.02j], rounding=0.005)
    assert moved < 0.005 and np.abs(curve.bends).max() < 10 / 0.005


def test_without_a_rounding_a_polygon_is_kept_as_it_is(tmp_path):
    curve, moved = body(tmp_path, SQUARE)
    assert moved == 0 and (curve.area, curve.length) == pytest.approx((4, 8), rel=1e-14)
    np.testing.assert_allclose(curve(curve.breaks), SQUARE, atol=1e-14)
    np.testing.assert_allclose(curve.turns, np.pi / 2)


def panel_at(point, *boundaries, accuracy=1e-2):
    """The length of the panel that starts at a corner."""
    case = {"flow": {"reynolds": 1}, "boundary": boundaries, "time": {"end": 1}, "grid": {"spacing": 0.1}}
    boundary = planned(case, {"solver.panel_accuracy": accuracy, "solver.tolerance": 1e-4}).space.boundary
    (panel,) = np.flatnonzero(np.abs(boundary.starts - point) < 1e-12)
    return boundary.lengths[panel]


def test_a_corners_panels_follow_its_angle_and_the_accuracy(tmp_path):
    duct = outline(tmp_path, [-2 + 1j, 1j, 0, 12, 12 + 2j, -2 + 2j])
    loose, tight = (panel_at(1j, duct, accuracy=accuracy) for accuracy in (1e-3, 1e-6))
    # Flow leaves a corner of 270° as the power 0.5445 of the distance, and a load errs as twice that power.
    assert (tight / loose) ** (2 * 0.5445) == pytest.approx(1e-3, rel=0.01)
    assert panel_at(0, duct, accuracy=1e-6) > 10 * tight


def test_a_corner_beside_another_wall_has_shorter_panels(tmp_path):
    square = outline(tmp_path, SQUARE)
    near, far = (panel_at(1 + 1j * (y + 1), TANK, square | {"center": [0, y]}) for y in (7.9, 0))
    assert near < far / 20


def test_a_small_fillet_in_a_long_duct_is_kept(tmp_path):
    fillet = -0.05 + 0.95j + 0.05 * np.exp(0.5j * np.pi * np.linspace(1, 0, 13))
    duct = built(outline(tmp_path, [-2 + 1j, *fillet, 0, 100, 100 + 2j, -2 + 2j]))
    assert distance(duct.problem.domain.enclosure, fillet[6]) < 2e-3


@pytest.mark.parametrize(
    "points, area",
    [
        ([0, 0.5 + 0.1j, 1, 0.5 - 0.1j], 0.1),
        ([0, 0.3 + 0.05j, 0.7 + 0.05j, 1, 0.7 - 0.05j, 0.3 - 0.05j], 0.07),
        ([0, 2, 3 + 0.1j, 4 + 0.1j, 5, 7, 7 + 1j, 1j], 6.8),
    ],
    ids=["diamond", "double wedge", "gentle bump"],
)
def test_few_points_are_a_polygon(tmp_path, points, area):
    assert body(tmp_path, points)[0].area == pytest.approx(area, rel=1e-12)


def test_join_overrules_the_guess(tmp_path):
    ring = np.exp(2j * np.pi * np.arange(24) / 24)
    assert body(tmp_path, ring, join="lines")[0].area == pytest.approx(12 * np.sin(np.pi / 12), rel=1e-10)
    assert body(tmp_path, ring[::3], join="spline")[0].area == pytest.approx(np.pi, rel=2e-3)


@pytest.mark.parametrize("edge", [0.0002, 0.002, 0.02])
def test_a_wing_does_not_swell_before_a_blunt_edge(tmp_path, edge):
    x = np.array([1, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.025, 0.0125])

    def half(x):
        return 0.25 * np.sqrt(x) * (1 - x**2) + edge * x

    curve = body(tmp_path, [*(x + 1j * half(x)), 0, *(x - 1j * half(x))[::-1]])[0]
    rear = curve.polygon[(curve.polygon.real > 0.6) & (curve.polygon.real < 0.99)]
    assert np.abs(np.abs(rear.imag) - half(rear.real)).max() < 1e-3


def test_pixels_are_smoothed_away_and_real_stairs_are_not(tmp_path):
    x = np.round(20 * np.exp(2j * np.pi * np.arange(4000) / 4000 + 0.001j)) / 20
    stairs = np.stack([x, np.roll(x, -1).real + 1j * x.imag], 1).ravel()
    curve, moved = body(tmp_path, stairs)
    assert np.abs(np.abs(curve.polygon) - 1).max() < 0.01 and 0.02 < moved < 0.05
    assert body(tmp_path, [0, 3, 3 + 1j, 2 + 1j, 2 + 2j, 1 + 2j, 1 + 3j, 3j])[1] == 0


def test_a_file_is_read_and_traced_once(tmp_path, monkeypatch):
    calls = []
    for module, name in ((blanks, "read_outline_file"), (geometry, "traced")):
        monkeypatch.setattr(
            module, name, partial(lambda f, *a: calls.append(f) or f(*a), getattr(module, name))
        )
    square = outline(tmp_path, SQUARE / 2)
    case = built(TANK, *({**square, "center": [2 * k - 5, 0], "angle": 9 * k} for k in range(6)))
    assert len(case.problem.domain.bodies) == 6 and len(calls) == 2


def test_a_loop_that_is_not_there(tmp_path):
    with pytest.raises(CaseError, match=r"boundary.body.loop: .* has 1 closed curve"):
        body(tmp_path, SQUARE, loop=1)
