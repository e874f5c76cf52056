"""A short, coarse form of every built-in case goes through every command, and through every reader."""

import inspect
import json
import tomllib

import numpy as np
import pytest
from matplotlib import image
from matplotlib.backends.backend_agg import FigureCanvasAgg
from studies import launch

from parinsefiem import Results, cli
from parinsefiem.case.source import builtin_cases
from parinsefiem.output.plots import movie, style
from parinsefiem.planning.choice import plan_case
from parinsefiem.running.triggers import StopRequest

QUICK = "packing", "quickstart", "stirrer"  # the others are marked slow
STEPS = 4  # the fewest that have pictures of their history


def short_form(world, name):
    """Return the settings that make a case coarse, and a march a few steps long."""
    case = tomllib.loads(builtin_cases()[name].read_text(encoding="utf-8"))
    settings = {"solver.accuracy": 0.1, "solver.tolerance": 1e-4}
    if spacing := case.get("grid", {}).get("spacing"):
        settings["grid.spacing"] = 3 * spacing
    if case["time"].get("steady"):
        return settings
    step = case["time"].get("step") or plan_case(world, name, settings).settings.time.step
    every = {"output.fields_every": 2 * step, "output.energy_every": 2 * step}
    if not any("motion" in entry for entry in case["boundary"]):  # else there are no averages
        every["output.average_from"] = 2 * step
    return settings | every | {"time.step": step, "time.end": STEPS * step}


def parsed(*words):
    """The commands are called past `main`, which would take over this process's signals and allocator."""
    return cli._parser().parse_args([str(word) for word in words])


def save_small(figure, path):
    """Laying a figure out takes most of its time."""
    figure.set_layout_engine("none")
    figure.set_dpi(30)
    FigureCanvasAgg(figure).print_png(path)


def assert_finite(values):
    for name, value in values.items():
        assert np.size(value) and np.isfinite(value).all(), name


def read_json(path):
    return json.loads(path.read_text(), parse_constant=lambda word: pytest.fail(f"{path.name} holds {word}"))


def assert_sound(snapshot, case):
    speed, mask = np.hypot(snapshot.u, snapshot.v), snapshot.mask
    fields = {name: getattr(snapshot, name) for name in ("u", "v", "pressure", "vorticity")} | snapshot.extra
    assert_finite(fields)
    assert {field.shape for field in fields.values()} == {(len(snapshot.y), len(snapshot.x))}
    assert mask.any() and not speed[~mask].any()
    assert 0 < speed.max() < 20 * case["output"]["reference_speed"]
    assert list(snapshot.scalars) == list(case.get("scalar", {}))
    low, high = (20, 38) if "solid" in case else (0, 1)  # the heat sink's range, or that of the others' data
    for name in snapshot.scalars:
        values = (snapshot.scalar(name)[snapshot.mask_of(name)] - low) / (high - low)
        assert -0.2 < values.min() < values.max() < 1.2
    assert set(snapshot.boundaries) == {
        wall["name"] for wall in case["boundary"] if not wall.get("merge_with")
    }
    for name in [*snapshot.boundaries, *(part for wall in snapshot.layouts.values() for part in wall.parts)]:
        assert_finite(along := snapshot.along_wall(name))
        assert (np.diff(along["s"]) > 0).all()


@pytest.mark.motion
def test_no_reader_is_left_out():
    source = inspect.getsource(test_a_built_in_case)
    assert [name for name in vars(Results) if name[0] != "_" and f"results.{name}(" not in source] == []


@pytest.mark.motion
@pytest.mark.heat
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in builtin_cases()],
)
def test_a_built_in_case(world, name, tmp_path, monkeypatch):
    monkeypatch.setattr(movie, "DPI", 30)
    monkeypatch.setattr(style, "save", save_small)

    flags = launch.flags(settings := short_form(world, name))
    checked, ran = parsed("check", name, *flags), parsed("run", name, *flags, "--output", tmp_path)
    cli._check(world, cli._settings(world, checked), checked)
    assert cli._run(world, cli._settings(world, ran), ran, StopRequest()) == 0

    results = Results(tmp_path)
    case, summary, series, energy = results.case(), results.summary(), results.series(), results.energy()
    is_steady = case["time"].get("steady")
    assert summary == read_json(tmp_path / "summary.json") and summary["status"] == "finished"
    assert_finite(series)
    assert series["step"].tolist() == list(range(1, summary["steps"] + 1))
    assert is_steady or series["t"][-1] == pytest.approx(case["time"]["end"])
    assert energy["step"][-1] == results.snapshot_steps()[-1] == summary["steps"]
    assert (energy["enstrophy"] > 0).all() and energy["enstrophy"][-1] == summary["enstrophy"]
    if summary["kinetic_energy"] is not None:  # a flow with no grid may have too coarse a snapshot for it
        assert energy["kinetic_energy"][-1] == summary["kinetic_energy"] > 0
    snapshots = [results.snapshot(step) for step in results.snapshot_steps()]
    assert [snapshot.time for snapshot in snapshots] == results.snapshot_times()
    last = snapshots[-1]
    assert_sound(last, case)
    if "output.average_from" in settings:
        assert_sound(results.averages(), case)

    wall = list(last.boundaries)[-1]
    y = last.y[np.abs(last.u).max(axis=1).argmax()]
    line = [f"{value:.12f}" for value in (last.x[0], y, last.x[-1], y)]
    cli._alone(parsed("report", tmp_path, "--wall", wall, "--line", *line, "--points", 41))
    report = read_json(tmp_path / "report/report.json")
    assert set(report["separation_points"]) == set(last.boundaries)
    assert set(report["bubble_lengths"]) == set(last.bodies) and "eddies" in report
    assert np.isfinite(np.loadtxt(tmp_path / f"report/wall-{wall}.csv", delimiter=",", skiprows=1)).all()
    profile = np.genfromtxt(tmp_path / "report/profile-0.csv", delimiter=",", names=True)
    assert 0 < np.nanmax(np.hypot(profile["u"], profile["v"])) < 2 * np.hypot(last.u, last.v).max()

    cli._alone(parsed("plot", tmp_path))
    expected = {"vorticity", "speed", "pressure", "streamlines", "surface-pressure", *last.scalars}
    expected |= set() if is_steady else {"forces", "energy", "streaklines"}
    pictures = {path.stem: image.imread(path) for path in tmp_path.glob("plots/*.png")}
    assert expected <= set(pictures) and all(np.ptp(picture[..., :3]) > 0.2 for picture in pictures.values())
    assert is_steady or (tmp_path / "plots/vorticity.mp4").stat().st_size > 1000
