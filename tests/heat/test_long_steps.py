"""Implicit steps of a scalar that diffuses slowly, and of one whose flow has settled."""

import numpy as np
import pytest
from helpers import assert_same_run, series_difference

import parinsefiem
from parinsefiem.flow.unsteady import implicit


def test_a_convected_wave_does_not_grow():
    """Pure BDF3 would double it. The flow is viscous, so only the scalar asks for damping."""
    flow = {"viscosity": 1, "periodic": {"x": [0, 1], "y": [0, 1]}, "initial": [1, 0]}
    scalar = {"diffusivity": 1e-5, "initial": "sin(8 * pi * x)"}
    case = {"flow": flow, "scalar": {"T": scalar}, "grid": {"spacing": 0.02}}
    case["time"] = {"end": 1.6, "step": 0.04, "scheme": "implicit"}
    with parinsefiem.Simulation(case, quiet=True) as simulation:
        simulation.step(40)
        assert np.abs(simulation.snapshot().scalar("T")).max() < 1


def test_a_settled_flow_is_not_solved_again(tmp_path, monkeypatch):
    inlet = {"name": "in", "where": "x < -0.999", "flow_rate": 1, "scalar": {"T": {"value": "y"}}}
    patches = [inlet, {"name": "out", "where": "x > 0.999", "pressure": 0}]
    case = {
        "flow": {"viscosity": 1},
        "scalar": {"T": {"diffusivity": 0.1}},
        "boundary": [{"name": "duct", "shape": "rectangle", "size": [2, 1], "patch": patches}],
        "time": {"end": 3, "step": 0.05, "scheme": "implicit"},
        "grid": {"spacing": 0.05},
        "output": {"probes": [[0.5, 0.2]], "fields_every": 2},
    }

    def run(name, settings=None, **options):
        return parinsefiem.run(case, tmp_path / name, settings, quiet=True, **options).summary()["solves"]

    fewer = run("kept")
    run("parts", {"time.end": 2})
    run("parts", restart=True)
    assert_same_run(tmp_path / "kept", tmp_path / "parts")
    monkeypatch.setattr(implicit, "may_settle", lambda problem: False)
    assert fewer < 0.6 * run("solved")
    assert series_difference(tmp_path / "kept", tmp_path / "solved") == pytest.approx(0, abs=2e-3)
