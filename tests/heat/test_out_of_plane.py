"""Scalars and solids in axisymmetric and in shallow flow."""

import numpy as np
import pytest
from flow.test_axisymmetric import COARSE, assert_known, run, with_ring
from helpers import assert_same_run, planned
from studies import exact_out_of_plane as exact
from suite.problems import circle
from suite.solid import box

from parinsefiem.accuracy.outcome import Outcome
from parinsefiem.heat.results import scalars_of
from parinsefiem.heat.solid_warnings import solid_warnings


def warm_ring(**time):
    case = with_ring(**time) | {"scalar": {"T": {"diffusivity": 0.05, "buoyancy": [0.5, 0]}}}
    case["boundary"][1]["scalar"] = {"T": {"diffusivity": 0.2, "source": 1}}
    case["boundary"][2]["scalar"] = {"T": {"flux": 0.1}}
    return case


@pytest.mark.parametrize(("kind", "nusselt"), [("flux", 48 / 11), ("value", 3.6568)])
def test_a_pipe_has_its_developed_nusselt_number(kind, nusselt, tmp_path):
    found = run(exact.developed_pipe(kind), tmp_path, {"solver.accuracy": 1e-3}).summary()["scalars"]["T"]
    assert found["heated"]["pipe"]["nusselt"] == pytest.approx(nusselt, rel=1e-3)


@pytest.mark.parametrize("problem", [exact.warm_core(), exact.thick_pipe()])
def test_exact_conduction(problem, tmp_path):
    assert_known(run(problem.case, tmp_path), problem, 1e-3)


@pytest.mark.parametrize(("heights", "source", "flux"), [((1,), 4, np.pi / 12), ((1, -1), 2, 8 / 15)])
def test_buoyancy_along_a_pipe_or_a_channel_drives_its_exact_flow(heights, source, flux, tmp_path):
    """The source makes T = 1 − y²."""
    walls = [
        {"name": f"wall{y + 1}", "shape": "wall", "y": y, "scalar": {"T": {"value": 0}}} for y in heights
    ]
    flow = {"axisymmetric": len(walls) == 1, "viscosity": 1, "periodic": {"x": [0, 1]}}
    scalar = {"diffusivity": 1, "source": source, "buoyancy": [1, 0]}
    results = run({"flow": flow, "scalar": {"T": scalar}, "boundary": walls, "time": exact.STEADY}, tmp_path)
    assert abs(results.series()["flux"][-1] - flux) < results.summary()["errors"]["flux"] < 1e-2 * flux


def test_a_shallow_post_gives_off_the_heat_of_its_volume(tmp_path):
    case = exact.shallow_duct(0.2).case | {"scalar": {"T": {"diffusivity": 0.01}}}
    case["boundary"] = [*case["boundary"], circle("post", 0.2, 1.5 + 0.5j)]
    results = run(case, tmp_path, {"boundary.post.scalar.T": {"diffusivity": 0.1, "source": 2}})
    assert results.series()["post_T_flux"][-1] == pytest.approx(2 * 0.2 * np.pi * 0.2**2, rel=1e-3)
    assert results.summary()["scalars"]["T"]["imbalance"] < 1e-2


@pytest.mark.slow
def test_a_restart_with_a_ring_that_conducts_goes_on_bit_for_bit(tmp_path):
    settings = COARSE | {"output.fields_every": 0.02}
    run(warm_ring(end=0.04, step=0.01), tmp_path / "whole", settings)
    for end in (0.02, 0.04):
        run(warm_ring(end=end, step=0.01), tmp_path / "parts", settings, restart=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_a_solid_below_the_axis_is_warned_of():
    case = exact.thick_pipe().case
    case["solid"].append(box("lower", (0, 1), (-0.7, -0.5), scalar={"T": {"diffusivity": 2}}))
    plan = planned(case)
    assert "solid.lower does not reach above" in solid_warnings(plan, scalars_of(plan.problem)[0])[0]


def test_a_scalar_leaves_a_slow_spheres_drag_alone(tmp_path):
    """The Nusselt number at a Péclet number of 0.2 is that of Acrivos and Taylor's series."""
    warm = {"scalar.T.diffusivity": 5, "boundary.sphere.scalar.T.value": 1}
    results = run(exact.sphere(0).case, tmp_path, warm)
    assert_known(results, exact.sphere(0), 2e-3)
    assert results.series()["sphere_T_flux"][-1] == pytest.approx(2.0845 * 5 * np.pi, rel=5e-3)


def test_a_marched_outcome_leaves_out_the_flow_at_a_probe_in_a_solid(tmp_path):
    case = exact.warm_core().case | {"time": {"end": 0.02, "step": 0.005}, "output": {"probes": [[0, 0]]}}
    outcome = Outcome.of(run(case, tmp_path, COARSE), planned(case, COARSE))
    assert "probe0_u" not in outcome.values
    assert outcome.course(list(outcome.values), np.array([0.01])).size == len(outcome.values)
