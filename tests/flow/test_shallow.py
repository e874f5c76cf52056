"""Shallow flow: its exact solutions, its limits, and what is refused."""

import numpy as np
import pytest
from flow.test_axisymmetric import assert_known, run
from helpers import assert_same_run, planned
from studies import exact_out_of_plane as exact
from suite.problems import circle

from parinsefiem import CaseError
from parinsefiem.running.model_limits import model_warnings


def with_post(**time):
    walls = [exact.duct(3, (0, 1), flow_rate=0.25), circle("post", 0.2, 1.2 + 0.45j)]
    return {"flow": {"viscosity": 0.02, "depth": 0.25}, "boundary": walls, "time": time}


@pytest.mark.parametrize("depth", [0.001, 0.1, 1])
def test_a_duct_has_the_models_flow_rate_and_nearly_the_true_one(depth, tmp_path):
    problem = exact.shallow_duct(depth)
    results = run(problem.case, tmp_path, {"solver.accuracy": 1e-5})
    assert_known(results, problem, 1e-5)
    assert results.series()["out_flux"][-1] == pytest.approx(exact.rectangle_rate(depth), rel=1e-2)
    assert results.snapshot().depth == depth


def test_a_duct_with_inertia_has_the_same(tmp_path):
    problem = exact.shallow_duct(0.5, convection=True)
    assert_known(run(problem.case, tmp_path, {"solver.accuracy": 1e-3}), problem, 1e-3)


def test_a_wave_is_carried_and_damped(tmp_path):
    problem = exact.shallow_wave()
    assert_known(run(problem.case, tmp_path, {"time.scheme": "bdf3", "time.step": 0.002}), problem, 1e-3)


def test_thin_posts_have_rayleighs_permeability(tmp_path):
    flow = {"viscosity": 1, "depth": 1e-3, "convection": False, "force": [1, 0]}
    case = {"flow": flow | {"periodic": {"x": [0, 1], "y": [0, 1]}}, "time": exact.STEADY}
    series = run(case | {"boundary": [circle("post", 0.25, 0.5 + 0.5j)]}, tmp_path).series()
    share = np.pi / 16
    assert series["mean_u"][-1] == pytest.approx(1e-6 / 12 * (1 - share) / (1 + share), rel=3e-3)


def test_a_restart_goes_on_bit_for_bit(tmp_path):
    settings = {"grid.spacing": 0.05, "output.fields_every": 0.02}
    run(with_post(end=0.06, step=0.01), tmp_path / "whole", settings)
    for end in (0.04, 0.06):
        run(with_post(end=end, step=0.01), tmp_path / "parts", settings, restart=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, ""),
        ({"flow.depth": 0.6}, "more than the narrowest"),
        ({"flow.viscosity": 2e-3}, "secondary eddies"),
        pytest.param({"scalar.c.diffusivity": 2e-3}, "Péclet", marks=pytest.mark.heat),
    ],
)
def test_the_models_limits_are_warned_of(settings, cause):
    lines = model_warnings(planned(with_post(steady=True), {"flow.viscosity": 0.1} | settings))
    assert cause in lines[0] if cause else not lines


def test_an_open_stream_is_refused():
    with pytest.raises(CaseError, match="flow.stream: with flow.depth"):
        planned(exact.sphere().case, {"flow.axisymmetric": False, "flow.depth": 0.1})


@pytest.mark.motion
def test_a_body_that_moves_is_refused():
    with pytest.raises(CaseError, match="post.motion.*flow.depth"):
        planned(with_post(end=1), {"boundary.post.motion": {"x": "0.1 * t"}})


def test_a_port_that_feels_no_force_meets_its_accuracy(tmp_path):
    rim = circle("rim", 5, patch=[{"name": "out", "where": "x < 9", "pressure": 0}])
    port = circle("port", 0.5, patch=[{"name": "in", "where": "x < 9", "flow_rate": 1e-2}])
    case = {"flow": {"viscosity": 1, "depth": 0.1}, "boundary": [rim, port], "time": exact.STEADY}
    results = run(case, tmp_path)
    assert results.summary()["accuracy_met"]
    assert results.series()["in_pressure"][-1] == pytest.approx(60 / np.pi * np.log(10), rel=1e-2)
