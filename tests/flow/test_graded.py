"""Flows on graded grids, against exact ones and finite elements; and what a user does with them."""

import json
import tomllib

import numpy as np
import pytest
from helpers import assert_same_run, cli, planned
from problems import GRADED, SMALL
from suite import trials

import parinsefiem
from parinsefiem import CaseError, Simulation

FINE = {"x": [[0.5, 1, 1], [-9, 9, 4]], "y": [[-0.2, 0.1, 1], [-9, 9, 3]]}
WALLS = [{"name": "floor", "shape": "wall", "y": 0}, {"name": "roof", "shape": "wall", "y": 1}]


def run(folder, settings=None, case=GRADED, **options):
    return parinsefiem.run(case, folder, settings, quiet=True, **options)


def error_of(snapshot, u, v):
    x, y = np.meshgrid(snapshot.x, snapshot.y)
    return np.hypot(snapshot.u - u(x, y), snapshot.v - v(x, y))[snapshot.mask].max()


@pytest.mark.parametrize("axes", ["xy", "x", "y"])
def test_a_carried_vortex_in_a_cell(axes):
    flow = {"viscosity": 0.02, "periodic": {"x": [-1, 1], "y": [-1, 1]}}
    flow["initial"] = ["1 + sin(pi*x) * cos(pi*y)", "-cos(pi*x) * sin(pi*y)"]
    grid = {"spacing": 0.02, "growth": 0.1, "stretches": {axis: FINE[axis] for axis in axes}}
    case = {"flow": flow, "grid": grid, "time": {"end": 0.2, "step": 0.004, "scheme": "sisdc3"}}
    with Simulation(case, {"solver.tolerance": 1e-8}, quiet=True) as moving:
        moving.step(50)
        found = moving.snapshot()
    left = np.exp(-2 * np.pi**2 * 0.02 * 0.2)
    assert [np.ptp(np.diff(axis)) > 0.02 for axis in (found.x, found.y)] == [axis in axes for axis in "xy"]
    assert found.areas.sum() == pytest.approx(4, rel=1e-12)
    assert (
        error_of(
            found,
            lambda x, y: 1 + left * np.sin(np.pi * (x - 0.2)) * np.cos(np.pi * y),
            lambda x, y: -left * np.cos(np.pi * (x - 0.2)) * np.sin(np.pi * y),
        )
        < 1e-5
    )


@pytest.mark.parametrize("kernel", ["modified", "stokes"])
def test_kovasznays_flow_within_walls_that_cross_cells_of_every_size(tmp_path, kernel):
    rate = 2.5 - np.hypot(2.5, 2 * np.pi)
    u, v = f"1 - exp({rate}*x) * cos(2*pi*y)", f"{rate / 2 / np.pi} * exp({rate}*x) * sin(2*pi*y)"
    wall = {
        "name": "wall",
        "shape": "ellipse",
        "semi_axes": [0.7, 0.5],
        "center": [0.8, 0],
        "angle": 20,
        "velocity": [u, v],
    }
    case = {"flow": {"viscosity": 0.2}, "boundary": [wall], "time": {"steady": True}}
    case |= {"grid": {"spacing": 0.008, "growth": 0.1, "stretches": FINE}}
    with Simulation(case, {"solver.kernel": kernel, "solver.accuracy": 1e-4}, quiet=True) as flow:
        while not flow.finished:
            flow.step()
        found = flow.snapshot()
    assert found.areas[found.mask].sum() == pytest.approx(0.35 * np.pi, rel=1e-2)
    assert (
        error_of(
            found,
            lambda x, y: 1 - np.exp(rate * x) * np.cos(2 * np.pi * y),
            lambda x, y: rate / 2 / np.pi * np.exp(rate * x) * np.sin(2 * np.pi * y),
        )
        < 1e-4
    )


@pytest.mark.heat
@pytest.mark.slow
def test_a_long_wave_of_dye_spreads_as_taylor_and_aris_found(tmp_path):
    flow = {"viscosity": 1, "convection": False, "periodic": {"x": [0, 40]}, "mean_velocity": [1, 0]}
    case = {"flow": flow | {"initial": ["6*y*(1-y)", 0]}, "boundary": WALLS, "time": {"end": 30}}
    case |= {"grid": {"growth": 0.12}}
    case |= {"scalar": {"c": {"diffusivity": 0.1, "initial": "cos(pi*x/20)"}}}
    found = run(tmp_path, {"output.probes": [[0, 0.5], [10, 0.5]], "output.fields_every": 0}, case)
    series = found.series()
    late = series["t"] > 3
    waves = (series["probe0_c"] + 1j * series["probe1_c"])[late]
    rate = 1j * np.pi / 20 - 0.1 * (1 + 10**2 / 210) * (np.pi / 20) ** 2
    assert waves == pytest.approx(
        waves[0] * np.exp(rate * (series["t"][late] - series["t"][late][0])), abs=5e-3
    )
    assert np.diff(found.snapshot().x).min() > 1.5 * np.diff(found.snapshot().y).min()


@pytest.mark.slow
def test_a_steady_run_meets_its_accuracy_on_a_small_body(tmp_path):
    trial = trials.steady("speck-0", 1e-2, tmp_path)
    assert trial.summary["accuracy_met"] and trial.true < 1e-2 and trials.ratios([trial]).min() > 1 / 3
    assert trial.summary["grid_points"] < 60_000


def test_a_speck_in_a_cell_bears_all_the_force(tmp_path):
    """The mean flow outlasts the speck's own substep by thousands of times."""
    flow = {"viscosity": 1, "periodic": {"x": [0, 1], "y": [0, 1]}, "force": [1, 0]}
    speck = {"name": "speck", "shape": "circle", "radius": 0.005, "center": [0.998, 0.3]}
    found = run(tmp_path, case={"flow": flow, "boundary": [speck], "time": {"steady": True}})
    error = abs(found.series()["speck_fx"][-1] - (1 - np.pi * 0.005**2))
    assert error < min(2e-4, 3 * found.summary()["errors"]["speck_fx"])


def test_the_grid_is_graded_only_where_that_pays_and_is_allowed():
    case, small = tomllib.loads(GRADED.read_text()) | {"grid": {}}, {"boundary.rod.radius": 0.02}
    graded, uniform = (planned(case, small | more).space.grid for more in ({}, {"grid.growth": 0}))
    assert uniform.is_lattice and uniform.nx * uniform.ny > 20 * graded.nx * graded.ny
    assert graded.cell_at(np.array([-0.5 + 0.3j]))[0] == pytest.approx(uniform.spacing * (1 + 1j), rel=0.1)
    assert planned(case, {"grid.spacing": 0.0125}).space.grid.is_lattice  # a spacing that is given, alone
    assert planned(SMALL).space.grid.is_lattice


def test_bodies_far_apart_in_a_stream_have_their_own_fine_cells():
    def points(*heights):
        bodies = [{"name": f"b{y}", "shape": "circle", "radius": 0.5, "center": [0, y]} for y in heights]
        grid = planned(
            {"flow": {"reynolds": 100, "stream": [1, 0]}, "boundary": bodies, "time": {"end": 9}}
        ).space.grid
        return grid.nx * grid.ny

    assert points(0, 100) < 3 * points(0)


def test_regions_that_are_asked_for_are_fine():
    grid = planned(GRADED, {"grid.fine": [[1, 1.2, -0.6, -0.4], [-1.8, -1.7, 0.7, 0.8]]}).space.grid
    assert grid.cell_at(np.array([1.1 - 0.5j, -1.75 + 0.75j])) == pytest.approx(0.0125 * (1 + 1j), rel=0.15)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"grid.growth": 0.5}, "grid.growth"),
        ({"grid.stretches": {"x": [[1, 0, 1]]}}, "from ≤ to"),
        ({"grid.stretches": {"z": []}}, "grid.stretches"),
        ({"solver.trace": "spectral"}, "graded grid"),
    ],
)
def test_bad_gradings_are_refused(settings, words):
    with pytest.raises(CaseError, match=words):
        planned(GRADED, settings)


@pytest.mark.slow
def test_a_restart_a_rerun_of_the_stored_case_and_a_start_on_a_uniform_grid(tmp_path):
    whole = run(tmp_path / "whole")
    run(tmp_path / "pieces", {"time.end": 0.04})
    run(tmp_path / "pieces", restart=True)
    assert (tmp_path / "pieces/series.csv").read_bytes() == (tmp_path / "whole/series.csv").read_bytes()
    run(tmp_path / "again", case=tmp_path / "whole/case.toml")
    assert_same_run(tmp_path / "whole", tmp_path / "again")
    start = {
        "flow.start_from": str(whole.path),
        "time.start": 0.08,
        "time.end": 0.14,
        "output.average_from": "never",
    }
    uniform = run(tmp_path / "uniform", start | {"grid.growth": 0}).series()
    later = run(tmp_path / "whole", {"time.end": 0.14}, restart=True).series()
    for name in "rod_fx", "probe0_u":
        assert uniform[name][-1] == pytest.approx(later[name][-1], rel=1e-2)


def test_a_flow_that_outgrows_its_coarse_cells_is_told_where(tmp_path, capsys):
    stir = "40 * exp(-((x - 1.2)**2 + (y + 0.5)**2) / 0.006)"
    stretches = {"x": [[-0.6, -0.4, 1], [-2, 2, 8]], "y": [[0.2, 0.4, 1], [-1, 1, 8]]}
    parinsefiem.run(GRADED, tmp_path, {"flow.force": [0, stir], "grid.stretches": stretches})
    said = " ".join(capsys.readouterr().out.split()).split("outgrown the coarse cells near ")[1]
    assert json.loads(f"[{said[1 : said.index(')')]}]") == pytest.approx([1.2, -0.5], abs=0.3)


@pytest.mark.slow
def test_check_plot_report_and_verify(tmp_path):
    told = cli("check", GRADED, "--draw", tmp_path / "grid.png").stdout
    assert "cells    in x, 0.012" in told and (tmp_path / "grid.png").exists()
    found = run(tmp_path / "run")
    for command in "plot", "report", "verify":
        done = cli(command, found.path)
        assert done.returncode == 0, done.stderr
    assert json.loads((found.path / "verification.json").read_text())["errors"]["rod_fx"] > 0
