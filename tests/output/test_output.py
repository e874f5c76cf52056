import csv
import tomllib
import warnings

import imageio_ffmpeg
import numpy as np
import pytest
from helpers import cli, run
from matplotlib.image import imread
from problems import SMALL

import parinsefiem
from parinsefiem.output.plots import histories, streaks, style
from parinsefiem.output.statistics import force_statistics

NAME = 'a/b, "Zylinder" <ü> & $x_$:.'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    case = tomllib.loads(SMALL.read_text())
    case["boundary"][1]["name"] = NAME
    return parinsefiem.run(case, tmp_path_factory.mktemp("run"), {"output.fields_every": 0.008}, quiet=True)


def test_series_and_summary(results):
    with open(results.path / "series.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:6] == ["step", "t", "box_fx", "box_fy", "box_torque", f"{NAME}_fx"]
    assert header[-4:] == ["probe1_u", "probe1_v", "probe1_p", "probe1_vorticity"]
    assert [int(row[0]) for row in rows] == list(range(1, 21))
    summary = results.summary()
    assert (summary["status"], summary["steps"], summary["ranks"], summary["solves"]) == (
        "finished",
        20,
        1,
        40,
    )
    assert sum(phase["mean"] for phase in summary["phase_seconds"].values()) == pytest.approx(
        summary["stepping_seconds"], rel=0.05
    )
    assert "not yet periodic" in (results.path / "run.log").read_text(encoding="utf-8")
    series = results.series()  # the second probe is on the turning wall; the impulsive start is not resolved
    np.testing.assert_allclose(series["probe1_v"][10:], np.sin(5 * series["t"][10:]), atol=1e-4)


def test_averages_are_those_of_the_snapshots(results):
    snapshots, mean = [results.snapshot(step) for step in range(3, 21)], results.averages()
    u, v, p = (
        np.array([getattr(snapshot, name) for snapshot in snapshots]) for name in ("u", "v", "pressure")
    )
    np.testing.assert_allclose(mean.u, u.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(mean.pressure, p.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(mean.extra["uv"], (u * v).mean(axis=0) - mean.u * mean.v, atol=1e-12)


def test_vtk_reads_the_run_as_a_time_series(results):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(results.path / "fields" / "fields.xdmf"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    np.testing.assert_allclose(times, 0.008 * np.arange(1, 21))
    reader.UpdateTimeStep(times[6])
    grid, _, body = (reader.GetOutputDataObject(0).GetBlock(k) for k in range(3))
    snapshot = results.snapshot(7)
    np.testing.assert_allclose(grid.GetBounds()[:4], [*snapshot.x[[0, -1]], *snapshot.y[[0, -1]]], atol=1e-6)
    np.testing.assert_array_equal(
        vtk_to_numpy(grid.GetPointData().GetArray("vorticity")), snapshot.vorticity.ravel()
    )
    np.testing.assert_allclose(
        vtk_to_numpy(grid.GetPointData().GetArray("velocity"))[:, 1], snapshot.v.ravel(), atol=1e-6
    )
    wall = snapshot.boundaries[NAME]
    np.testing.assert_allclose(vtk_to_numpy(body.GetPoints().GetData())[:, :2], wall["points"], atol=1e-6)
    np.testing.assert_array_equal(
        vtk_to_numpy(body.GetPointData().GetArray("wall_shear")), wall["wall_shear"]
    )
    assert body.GetNumberOfCells() == len(wall["points"])


@pytest.mark.slow
def test_plot_draws_a_run_that_is_still_going(results, tmp_path):
    with open(results.path / "series.csv", "r+") as file:
        whole = file.seek(0, 2)
        print("21,0.168,1.2", end="", file=file, flush=True)
        done = cli("plot", results.path, "--output", tmp_path, env={"PATH": ""})
        file.truncate(whole)
    assert done.returncode == 0, done.stderr
    for name in (
        "vorticity",
        "speed",
        "pressure",
        "streamlines",
        "streaklines",
        "forces",
        "surface-pressure",
    ):
        assert imread(tmp_path / f"{name}.png")[..., :3].std() > 0.05
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "vorticity.mp4")[0] == 20


def test_streaklines_in_a_stream_that_swings():
    x = np.linspace(-1, 3, 41)
    ones = np.ones((41, 41))
    frames = [
        parinsefiem.Snapshot(t, x, x, ones > 0, ones, np.cos(t) * ones, ones, ones, {}, {})
        for t in np.linspace(0, 2, 41)
    ]
    line = streaks.trace(frames, np.zeros(1, complex))[0]
    np.testing.assert_allclose(line.imag, np.sin(2) - np.sin(2 - line.real), atol=1e-3)


@pytest.mark.parametrize("growth, periodic", [(0, True), (0.01, False), (-0.01, False)])
def test_statistics_wait_for_a_periodic_flow(growth, periodic):
    t = 0.01 * np.arange(1, 6001)
    swing = np.tanh(t / 5) ** 4 * np.exp(growth * t)
    series = {
        "t": t,
        "a_fx": 1.1 + 0.02 * swing * np.cos(2.6 * t),
        "a_fy": 0.1 + 0.4 * swing * np.sin(1.3 * t),
    }
    found = force_statistics(series, ["a"], length=2, speed=0.5, angle=0, scale=0.25)
    assert found["periodic"] == periodic
    if periodic:
        assert found["strouhal"] == pytest.approx(4 * 1.3 / (2 * np.pi), rel=1e-6)
        assert found["coefficients"]["a"]["drag"]["mean"] == pytest.approx(4.4, rel=1e-6)
        assert found["coefficients"]["a"]["lift"]["amplitude"] == pytest.approx(1.6, rel=1e-6)


def test_a_steady_flow_stops_by_itself(tmp_path):
    settings = {
        "boundary.cylinder.velocity": [0, 0],
        "flow.reynolds": 2,
        "time.end": 50,
        "time.steady_tolerance": 1e-2,
    }
    summary = run(
        tmp_path, settings | {"output.fields_every": 0, "output.checkpoint_every": 0, "time.step": 0.04}
    ).summary()
    assert summary["status"] == "finished" and summary["steady"] and summary["time"] < 10


def test_an_unresolved_flow_says_what_to_change(tmp_path):
    run(tmp_path, {"flow.reynolds": 400, "time.step": 0.002, "time.end": 0.2, "output.checkpoint_every": 0})
    assert "Reduce grid.spacing from 0.06" in (tmp_path / "run.log").read_text()


@pytest.mark.parametrize("lift", [0.4, 0.02, 0.001])
def test_the_period_is_the_one_that_all_loads_share(lift):
    t = 0.01 * np.arange(1, 6001)
    series = {"t": t, "a_fx": 1.1 + 0.3 * np.cos(2.6 * t), "a_fy": lift * np.sin(1.3 * t + 0.4)}
    found = force_statistics(series, ["a"], 1, 1, 0, 0.5)
    assert found["period"] == pytest.approx(2 * np.pi / 1.3, rel=1e-6)
    assert found["coefficients"]["a"]["lift"]["mean"] == pytest.approx(0, abs=1e-8)


def test_loads_that_share_no_period_have_none():
    t = 0.01 * np.arange(1, 6001)
    series = {"t": t, "a_fx": np.cos(2.6 * t), "a_fy": 0.3 * np.sin(2.6 * 0.56 * t)}
    assert not force_statistics(series, ["a"], 1, 1, 0, 0.5)["periodic"]


def test_coefficients_along_and_across_an_oblique_stream(tmp_path):
    tank = {"shape": "circle", "radius": 2, "velocity": ["2 * cos(pi / 6)", "2 * sin(pi / 6)"]}
    case = {
        "flow": {"viscosity": 0.4},
        "boundary": [tank, {"name": "=1+1", "shape": "circle", "radius": 0.5}],
    }
    found = parinsefiem.run(case, tmp_path, {"time.end": 0.5}, quiet=True)
    summary, log = found.summary(), (tmp_path / "run.log").read_text()
    drag, lift, along, across = (value["last"] for value in summary["coefficients"]["=1+1"].values())
    assert summary["reference_angle"] == 30 and summary["inflow"] == pytest.approx(8, rel=1e-3)
    assert (drag, lift, across) == pytest.approx((along * 0.75**0.5, along / 2, 0), abs=2e-3 * along)
    assert (
        f"drag coefficient {along:.6g}" in log and "reference length of 1 and a reference speed of 2" in log
    )
    assert ",'=1+1_fx," in (tmp_path / "series.csv").read_text() and "=1+1_fx" in found.series()


def test_names_in_chinese_and_japanese_are_drawn(tmp_path):
    names, said = ["圆柱", "翼の断面"], []
    series = {"t": np.arange(1.0, 9)} | {
        f"{name}_{load}": np.arange(8.0) for name in names for load in ("fx", "fy")
    }
    with warnings.catch_warnings(), style.styled(names, said.append):
        warnings.filterwarnings("error", "Glyph .* missing")
        for kind in ("png", "pdf"):
            style.save(histories.force_figure(series, names, 1, 1, 0, 0.5), tmp_path / f"forces.{kind}")
        assert not said and style.literal(names[1]) == names[1]
