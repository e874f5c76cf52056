"""Bodies in an open stream, on a graded grid."""

import numpy as np
import pytest
from helpers import assert_same_run, cli, planned, series_difference
from studies import streams
from studies.streams import cylinder

import parinsefiem
from parinsefiem import CaseError, Simulation
from parinsefiem.geometry.graded import Far, Grading, Growth
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.boundary.layer import DirectLayer
from parinsefiem.method.kernels.flow_quantities import FLOW
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel
from parinsefiem.method.volume.far_field import FarField
from parinsefiem.method.volume.stream_potential import StreamPotential
from parinsefiem.method.volume.trace import LocalTrace
from parinsefiem.parallel.world import World
from parinsefiem.planning.set_up import marched_flow

COARSE = {"grid.spacing": 0.1, "grid.growth": 0.08, "solver.tolerance": 1e-4}


def run(case, folder, settings=None, **options):
    return parinsefiem.run(case, folder, settings, quiet=True, **options)


@pytest.mark.parametrize("above", [0.1, 0.07], ids=["symmetric", "lopsided"])
def test_the_graded_potential_against_an_exact_solution(above):
    """u is the curl of a Gaussian, and the pressure another, in a stream that speeds up."""
    sides = tuple(Growth(near, 0.3, 10, 500) for near in (0.1, 0.05, 0.1, above))
    grading = Grading((np.empty((0, 3)),) * 2, 0.1, Far(sides, 0))
    grid, alpha = Grid(*(grading.in_stream(k, (-1 - 1j, 1 + 1j), 0.05, 10) for k in range(2)), 0.05), 3.0
    z = grid.slab(slice(None)) - (0.4 + 0.2j)
    bell, squares = np.exp(-(np.abs(z) ** 2)), np.abs(z) ** 2
    velocity = 2j * z * bell
    forcing = velocity * (1 + (8 - 4 * squares) / alpha**2) - 2 * z * bell / alpha**2 + (1 + 2j)
    potential = StreamPotential(Slabs.even(World(), grid), alpha, np.float64)
    fields, spectrum = potential(np.array([forcing.real, forcing.imag]), 2 + 2j, FarField(1 + 2j))
    np.testing.assert_allclose(fields[0] + 1j * fields[1], velocity + (2 + 2j), atol=1e-6)
    np.testing.assert_allclose(fields[2], 4 * (1 - squares) * bell, atol=1e-6)
    points = np.array([0.4 + 0.2j, 2.1 - 0.5j, 30])
    found = potential.pressure_at(LocalTrace(Slabs.even(World(), grid), points, 10, np.float64), points)(
        spectrum, FarField()
    )
    np.testing.assert_allclose(found - found[-1], np.exp(-(np.abs(points - points[0]) ** 2)), atol=1e-5)


def test_the_layer_of_two_bodies_everywhere_against_direct_sums():
    case = cylinder(20, 1)
    case["boundary"].append({"shape": "ellipse", "semi_axes": [0.6, 0.3], "center": [2, 1.5], "angle": 30})
    plan = planned(case, COARSE | {"solver.tolerance": 1e-7, "solver.extension_order": 4, "time.step": 0.5})
    solver = marched_flow(World(), plan, print).solver
    density, fields = (
        np.exp(1j * solver.boundary.points.real) + solver.boundary.normals,
        solver.at_rest().fields,
    )
    solver.volume.layer.add(density, FLOW, fields)
    some = np.flatnonzero(solver.mask)[::7]
    direct = DirectLayer(
        solver.local, ModifiedStokesKernel(solver.alpha), 1e-9, solver.grid.points(some), FLOW
    )(density)
    np.testing.assert_allclose(fields.reshape(3, -1)[:, some], direct, atol=1e-5)


@pytest.mark.parametrize("scheme", ["bdf3", "sisdc2"])
def test_an_oscillating_stream_gives_stokes_force(scheme):
    case = cylinder(10, 2.5, ("0.6 * sin(2 * pi * t)", "0.8 * sin(2 * pi * t)"), convection=False)
    settings = {"grid.growth": 0.08, "time.scheme": scheme, "time.step": 1 / 64, "output.probes": [[60, 0]]}
    with Simulation(case, settings, quiet=True) as flow:
        force = streams.stokes_force(0.1, 2 * np.pi)
        for steps in (128, 16, 16):
            flow.step(steps)
            exact = (0.6 + 0.8j) * (force * np.exp(2j * np.pi * flow.time)).imag
            assert complex(*flow.forces()["cylinder"][:2]) == pytest.approx(exact, abs=0.01 * abs(force))
        assert flow.probes()[0, 2] == pytest.approx(0.6 * 2 * np.pi * 60, rel=0.01)


def test_a_body_that_blows_and_spins_in_no_stream():
    case = cylinder(10, 0.5, (0, 0), initial=["(x - y) / (2 * (x*x + y*y))", "(y + x) / (2 * (x*x + y*y))"])
    case["boundary"][0]["velocity"] = ["nx + tx", "ny + ty"]
    with Simulation(case, {"output.probes": [[1, 0], [0, 10]]}, quiet=True) as flow:
        flow.step(15)
        expected = [[0.5, 0.5, -0.25, 0], [-0.05, 0.05, -0.0025, 0]]
        np.testing.assert_allclose(flow.probes(), expected, atol=1e-3)
        assert flow.forces()["cylinder"].torque == pytest.approx(-0.2 * np.pi, rel=0.01)
        with pytest.raises(CaseError, match="no stream function"):
            flow.snapshot().stream_function()


def test_the_steady_drag_in_any_direction_with_its_error_and_its_bubble(tmp_path):
    """The bubble at Re = 20 is 0.91 diameters long, by Fornberg."""
    found = run(cylinder(20, stream=(0, -1)), tmp_path, {"output.probes": [[0, 300]]})
    miss, errors = abs(found.series()["cylinder_fy"][-1] + streams.STEADY[20]), found.summary()["errors"]
    assert miss / 3 < errors["cylinder_fy"] < 0.01 and found.summary()["reference_angle"] == -90
    assert abs(found.series()["probe0_p"][-1]) < 2e-3
    last = found.snapshot()
    assert last.bubble_lengths(-90)["cylinder"] == pytest.approx(0.91, abs=0.02)
    psi, row = last.stream_function(), np.abs(last.y - 3).argmin()
    near = np.abs(last.x) < 2
    np.testing.assert_allclose(np.gradient(psi[row], last.x)[near], -last.v[row, near], atol=2e-3)


@pytest.mark.slow
def test_shedding_on_the_defaults(tmp_path):
    found = run("quickstart", tmp_path, streams.QUIET)
    np.testing.assert_allclose(streams.shedding_values(found), streams.SHEDDING, rtol=5e-3)
    assert found.summary()["grid_points"] < 60_000


@pytest.fixture(scope="module")
def gust(tmp_path_factory):
    """Two bodies with patches in a gust, with all the output that there is."""
    patches = [
        {"name": "jet", "where": "nx > 0.8", "flow_rate": 0.1},
        {"name": "film", "where": "ny > 0.8", "slip": True},
    ]
    case = cylinder(15, 1.2, ("1 + exp(-(4 * t - 2)**2) / 3", 0.25), force=[0, -1])
    case["boundary"][0]["patch"] = patches
    case["boundary"].append(
        {"name": "oval", "shape": "ellipse", "semi_axes": [0.5, 0.3], "center": [1.8, 0.8]}
    )
    case["output"] = {"average_from": 0.2, "fields_every": 0.4, "probes": [[3, 0], [-90, 40]]}
    settings = COARSE | {"time.step": 0.04, "grid.fine": [0, 4, -1, 1]}
    return case, settings, run(case, tmp_path_factory.mktemp("gust"), settings)


@pytest.mark.slow
def test_it_restarts_bit_for_bit_and_on_other_ranks(gust, tmp_path):
    case, settings, whole = gust
    for name in ("alone", "ranks"):
        run(case, tmp_path / name, settings | {"time.end": 0.8})
    assert_same_run(whole.path, run(case, tmp_path / "alone", settings, restart=True).path)
    done = cli("run", whole.path / "case.toml", "--output", tmp_path / "ranks", "--restart", ranks=2)
    assert done.returncode == 0, done.stderr
    assert series_difference(whole.path, tmp_path / "ranks") < 5e-3
    last = whole.snapshot()
    np.testing.assert_allclose(np.diff(last.x[(last.x > 0) & (last.x < 4)]), 0.1)
    np.testing.assert_allclose(whole.series()["jet_flux"], -0.1, rtol=1e-6)


def test_it_starts_from_a_box_and_a_box_from_it(gust, tmp_path):
    case, settings, whole = gust
    brief = {"time.start": 1.2, "time.end": 1.28, "output.average_from": "never", "output.probes": [[3, 0]]}
    box = {"name": "box", "shape": "circle", "radius": 7, "velocity": [1, 0.25], "outflow": "x > 5"}
    boxed = case | {"flow": {"reynolds": 15, "start_from": whole.path}, "boundary": [box, *case["boundary"]]}
    inside = run(boxed, tmp_path / "box", brief | {"grid.spacing": 0.1, "solver.tolerance": 1e-4})
    again = run(case, tmp_path / "open", settings | brief | {"flow.start_from": inside.path})
    np.testing.assert_allclose(
        [found.series()["probe0_u"][-1] for found in (inside, again)],
        whole.series()["probe0_u"][-1],
        atol=0.05,
    )


@pytest.mark.slow
def test_pictures_and_reports(gust, tmp_path):
    folder = gust[2].path
    for command in (("plot", folder), ("report", folder, "--averages", "--line", 5, -20, 5, 20)):
        done = cli(*command, "--output", tmp_path)
        assert done.returncode == 0, done.stderr
    assert {"vorticity.mp4", "streaklines.png", "profile-0.csv"} < {path.name for path in tmp_path.iterdir()}


def test_verify_finds_that_the_grading_rules(tmp_path):
    own = run(cylinder(20), tmp_path, {"grid.spacing": 0.04, "grid.growth": 0.1, "solver.tolerance": 1e-5})
    found = parinsefiem.verify(own.path, accuracy=1e-3, quiet=True)
    miss = abs(found["values"]["cylinder_fx"] - streams.STEADY[20])
    assert found["rules"] == "grading" and miss < found["errors"]["cylinder_fx"] < 5 * miss
    assert found["advice"]["settings"]["grid.growth"] < 0.1


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"flow.convection": False}, "Stokes's paradox"),
        ({"flow.stream": [0, 0]}, "not zero"),
        ({"flow.stream": ["y", 0]}, "flow.stream"),
        ({"flow.stream": ["sin(t)", 0], "time.end": 2}, "varies in time"),
        ({"flow.force": ["y", 0]}, "same everywhere"),
        ({"grid.fine": [1, 0, 0, 1]}, "x0 < x1"),
        ({"solver.trace": "spectral"}, "graded"),
        ({"boundary.cylinder.outflow": "x > 0"}, "outer boundary"),
        ({"boundary.cylinder.patch": [{"name": "hole", "where": "x > 0", "pressure": 0}]}, "flow_rate"),
    ],
)
def test_what_an_open_stream_refuses(settings, message):
    with pytest.raises(CaseError, match=message):
        planned(cylinder(20), settings)


def test_a_box_and_a_stream_exclude_each_other():
    case = cylinder(20, 1)
    case["boundary"].append({"name": "box", "shape": "circle", "radius": 3})
    with pytest.raises(CaseError, match="every boundary is a body"):
        planned(case)
    with pytest.raises(CaseError, match="cannot be uniform"):
        planned(cylinder(20, 1), {"grid.growth": 0})
