"""Axisymmetric flow: its exact solutions, its outputs, and what is refused."""

import copy

import numpy as np
import pytest
from helpers import assert_same_run, planned
from studies import exact_out_of_plane as exact
from suite.problems import circle
from suite.references import reference
from suite.revolved import REVOLVED

import parinsefiem
from parinsefiem import CaseError
from parinsefiem.cli import main
from parinsefiem.running.model_limits import model_warnings


def run(case, folder, settings=None, **options):
    return parinsefiem.run(case, folder, settings, quiet=True, **options)


def assert_known(results, problem, allowed):
    found = {column: results.series()[column][-1] for column in problem.known}
    assert found == pytest.approx(problem.known, rel=allowed)


def with_ring(**time):
    """A pipe with a cone on its axis, a ring, and a bump on its wall."""
    cone = {"name": "cone", "shape": "polygon", "points": [[1.7, 0], [2.3, 0], [2.3, 0.3]]}
    walls = [exact.duct(3.5, (0, 1), flow_rate=1), circle("ring", 0.15, 1 + 0.5j), cone]
    walls.append(circle("bump", 0.25, 2.7 + 1j, merge_with="duct"))
    return {"flow": {"viscosity": 0.05, "axisymmetric": True}, "boundary": walls, "time": time}


COARSE = {"grid.spacing": 0.06, "solver.tolerance": 1e-6}


@pytest.mark.parametrize(
    ("problem", "accuracy"),
    [
        (exact.pipe(), 1e-5),
        (exact.pipe(0.4), 1e-4),
        (exact.periodic_pipe(), 1e-5),
        (exact.periodic_pipe(0.4), 1e-4),
        (exact.spheres(), 1e-5),
        (exact.womersley(end=1.2), 1e-3),
        (exact.hills_vortex(end=0.3), 1e-3),
        pytest.param(exact.sphere(0), 1e-3, marks=pytest.mark.slow),
        pytest.param(exact.settling_sphere(12), 1e-2, marks=[pytest.mark.slow, pytest.mark.motion]),
    ],
)
def test_exact_flows(problem, accuracy, tmp_path):
    assert_known(run(problem.case, tmp_path, {"solver.accuracy": accuracy}), problem, accuracy)


def test_a_sphere_in_a_stream_has_its_drag_coefficient(tmp_path):
    results = run(exact.sphere(20).case, tmp_path)
    assert_known(results, exact.sphere(20), 1e-3)
    last = {column: values[-1] for column, values in results.series().items()}
    assert last["sphere_fy"] == last["sphere_torque"] == 0
    assert results.summary()["coefficients"]["sphere"]["drag"]["last"] == pytest.approx(2.719, rel=1e-3)


def test_a_slip_wall_carries_a_plug(tmp_path):
    case = copy.deepcopy(exact.pipe().case)
    ends = case["boundary"][0]["patch"]
    ends[0] = {"name": "in", "where": "x < 1e-6", "velocity": [1, 0]}
    ends.append({"name": "side", "where": "ny**2 > 0.5", "slip": True})
    series = run(case | {"output": {"probes": [[1.5, 0.9]]}}, tmp_path).series()
    assert series["probe0_u"][-1] == pytest.approx(1, rel=1e-3)
    assert series["out_flux"][-1] == pytest.approx(np.pi, rel=1e-4)


@pytest.mark.slow
@pytest.mark.motion
def test_a_swinging_sphere_feels_stokes_force(tmp_path):
    assert exact.swinging_error(run(exact.swinging_sphere(5), tmp_path).series()) < 1e-3


def test_a_snapshot_is_the_whole_section_and_knows_its_volume(tmp_path):
    results = run(exact.pipe().case, tmp_path)
    snapshot = results.snapshot()
    assert snapshot.axisymmetric and snapshot.depth is None
    np.testing.assert_array_equal(snapshot.mask, snapshot.mask[::-1])
    np.testing.assert_allclose(snapshot.u[snapshot.mask], snapshot.u[::-1][snapshot.mask], atol=1e-12)
    peak = 1 / 6
    energy = np.pi * peak**2 / 2
    assert results.summary()["kinetic_energy"] == pytest.approx(energy, rel=1e-3)
    assert (snapshot.u**2 / 2 * snapshot.volumes)[snapshot.mask].sum() == pytest.approx(energy, rel=0.05)
    assert main(["report", str(tmp_path)]) == main(["plot", str(tmp_path)]) == 0


@pytest.mark.parametrize("scheme", ["implicit", "bdf2"])
def test_a_restart_goes_on_bit_for_bit(scheme, tmp_path):
    settings = COARSE | {"time.scheme": scheme, "output.fields_every": 0.02}
    run(with_ring(end=0.06, step=0.01), tmp_path / "whole", settings)
    run(with_ring(end=0.04, step=0.01), tmp_path / "parts", settings)
    results = run(with_ring(end=0.06, step=0.01), tmp_path / "parts", settings, restart=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    assert "ring (image)" in results.snapshot().boundaries


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"flow.stream": [1, 0.1]}, "flow.stream"),
        ({"flow.force": [0, -9.8]}, "flow.force"),
        ({"flow.initial": [1, 0.1]}, "flow.initial"),
        ({"flow.depth": 0.1}, "flow.depth"),
        ({"flow.periodic.y": [-2, 2]}, "flow.periodic.y"),
        ({"boundary.sphere.velocity": [0, 1]}, "boundary.sphere.velocity"),
        ({"boundary.sphere.center": [0, -2]}, "sphere"),
        pytest.param({"boundary.sphere.motion": {"y": "0.1*t"}}, "motion.y", marks=pytest.mark.motion),
        pytest.param({"boundary.sphere.motion": {"angle": "t"}}, "motion.angle", marks=pytest.mark.motion),
        pytest.param(
            {"scalar.T": {"diffusivity": 1, "buoyancy": [0, 1]}}, "buoyancy", marks=pytest.mark.heat
        ),
    ],
)
def test_what_breaks_the_symmetry_is_refused(settings, cause):
    with pytest.raises(CaseError, match=cause) as error:
        planned(exact.sphere().case | {"time": {"end": 1}}, settings)
    assert "axisymmetric" in str(error.value)


def test_a_wake_that_would_leave_the_axis_is_warned_of():
    assert not model_warnings(planned(exact.sphere(100).case))
    assert "unlikely to stay" in model_warnings(planned(exact.sphere().case, {"flow.reynolds": 400}))[0]


@pytest.mark.slow
def test_a_thin_orifices_pressure_drop_is_within_its_stated_error(tmp_path):
    """Two of its levels agree by chance."""
    results, (drop, _) = run(REVOLVED["revolved-4"].case, tmp_path), reference("revolved-4")["inlet_pressure"]
    error = results.summary()["errors"]["inlet_pressure"]
    assert abs(results.series()["inlet_pressure"][-1] - drop) < error < 1e-2 * drop
