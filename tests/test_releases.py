"""What earlier releases wrote and offered keeps working. Their manuals' examples are in test_docs."""

import hashlib
import inspect
import json
import operator
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, contents

import parinsefiem
from parinsefiem import Results
from parinsefiem.case.case import build_case
from parinsefiem.case.features import of_features
from parinsefiem.case.keys import keys_of
from parinsefiem.case.settings import SECTIONS, BoundarySettings, PatchSettings
from parinsefiem.case.shapes import SHAPES
from parinsefiem.case.source import builtin_cases
from parinsefiem.case.tables import TableSettings
from parinsefiem.cli import _parser
from parinsefiem.method.stepping.tables import SCHEMES
from parinsefiem.method.volume import fits
from parinsefiem.output.checkpoints import Checkpoint
from parinsefiem.output.plots import style
from parinsefiem.output.plots.gallery import Choices, plot_run
from parinsefiem.output.series import read_series
from parinsefiem.planning import data as planning_data
from parinsefiem.planning import set_up
from parinsefiem.running.checkpointing import stored_choices

KEYS_OF_1_0 = """
    reynolds viscosity initial force start_from spacing start end step scheme steady_tolerance accuracy
    tolerance method placement extension_order trace memory_mb fields_every checkpoint_every
    checkpoint_minutes checkpoints_kept probes average_from reference_length reference_speed name shape center
    angle velocity panels outflow radius semi_axes power amplitude arms size corner_radius x y path scale
    rounding
"""
CASES_OF_1_0 = """
    cylinder-re25 cylinder-re50 cylinder-re100 cylinder-re200 dfg-2d1 dfg-2d2 dfg-2d3 obstacles quickstart
    spindown wake
"""
CALLS_OF_1_0 = {
    "run": "case output settings restart overwrite quiet comm",
    "Simulation": "case settings quiet comm",
    "Brinkman": "boundaries alpha spacing tolerance comm",
    "Results": "folder",
    "Force": "fx fy torque",
    "Snapshot": "time x y mask u v vorticity pressure boundaries extra",
    "BrinkmanSolution": "x y mask u v pressure vorticity gradient",
}
TABLES = {
    **SECTIONS,
    **{f"shape.{name}": shape for name, shape in SHAPES.items()},
    "boundary": BoundarySettings,
    "patch": PatchSettings,
    "table": TableSettings,
}


def test_the_names_of_release_1_0():
    assert set(KEYS_OF_1_0.split()) <= set(keys_of(*SECTIONS.values(), *SHAPES.values(), BoundarySettings))
    assert set(CASES_OF_1_0.split()) <= set(builtin_cases())
    for name, arguments in CALLS_OF_1_0.items():
        now = list(inspect.signature(getattr(parinsefiem, name)).parameters)
        assert now[: len(arguments.split())] == arguments.split()


@pytest.fixture
def stored_curves(monkeypatch, world):
    """It gives every new run the curves of a stored one, whose release may have rounded their corners."""

    def take_from(folder):
        stored = stored_choices(Checkpoint.verified(world, max(folder.glob("checkpoints/*.h5")))).geometry
        monkeypatch.setattr(planning_data, "build_case", lambda settings, _: build_case(settings, stored))

    return take_from


@pytest.fixture
def by_wall_stress(monkeypatch):
    """It gives new steps the wall's stress for their loads, and no splines, as the stored runs had."""
    monkeypatch.setattr(fits, "TIP", np.pi)
    monkeypatch.setattr(set_up, "needs_balance", lambda *_: False)


@pytest.mark.parametrize(
    "version", ["version1", "version2", "version2-cell", "version3", "version3-channel", "version4-corners"]
)
def test_a_stored_run_opens_and_goes_on(tmp_path, stored_curves, version):
    folder = Path(shutil.copytree(DATA / version, tmp_path / "run"))
    stored = Results(folder)
    assert stored.snapshot().time == pytest.approx(0.048) and list(stored.averages().extra) == [
        "uu",
        "uv",
        "vv",
    ]
    series = parinsefiem.run(
        folder / "case.toml", folder, {"time.end": 0.08}, restart=True, quiet=True
    ).series()
    if version == "version2":
        stored_curves(DATA / version)
    fresh = parinsefiem.run(folder / "case.toml", tmp_path / "fresh", {"time.end": 0.08}, quiet=True).series()
    # The stored rows have the loads of their release's rule.
    new = series["t"] > 0.05
    for name, values in series.items():
        rows = new if name.endswith(("_fx", "_fy", "_torque")) else slice(None)
        np.testing.assert_allclose(values[rows], fresh[name][rows], rtol=1e-2, atol=1e-2, err_msg=name)


def test_a_stored_run_on_a_graded_grid_opens_and_goes_on(tmp_path):
    folder = Path(shutil.copytree(DATA / "version5-graded", tmp_path / "run"))
    stored = Results(folder).snapshot()
    assert (
        stored.areas[stored.mask].sum() == pytest.approx(8, rel=1e-2)
        and stored.areas.max() > 20 * stored.spacing**2
    )
    later = {"time.end": 0.1}
    series = parinsefiem.run(folder / "case.toml", folder, later, restart=True, quiet=True).series()
    fresh = parinsefiem.run(folder / "case.toml", tmp_path / "fresh", later, quiet=True).series()
    np.testing.assert_allclose(list(series.values()), list(fresh.values()), rtol=1e-2, atol=1e-2)


@pytest.mark.heat
def test_a_stored_run_with_solids_opens_and_goes_on(tmp_path):
    folder = Path(shutil.copytree(DATA / "version5-solids", tmp_path / "run"))
    stored = Results(folder)
    solids = stored.snapshot().solids
    assert list(solids.names) == ["plate", "chip"]
    assert solids.scalars["T"].max() == pytest.approx(stored.series()["chip_T_max"][-1], rel=2e-2)
    later = {"time.end": 0.08}
    series = parinsefiem.run(folder / "case.toml", folder, later, restart=True, quiet=True).series()
    fresh = parinsefiem.run(folder / "case.toml", tmp_path / "fresh", later, quiet=True).series()
    np.testing.assert_allclose(list(series.values()), list(fresh.values()), rtol=1e-2, atol=1e-2)


@pytest.mark.heat
def test_a_stored_run_with_scalars_opens_and_goes_on(tmp_path, stored_curves):
    folder = Path(shutil.copytree(DATA / "version3-heated", tmp_path / "run"))
    for stored in Results(folder).snapshot(), Results(folder).averages():
        assert stored.scalar("T")[stored.mask_of("T")].mean() == pytest.approx(20, abs=0.2)
    later = {"time.end": 0.25}
    series = parinsefiem.run(folder / "case.toml", folder, later, restart=True, quiet=True).series()
    stored_curves(DATA / "version3-heated")
    fresh = parinsefiem.run(folder / "case.toml", tmp_path / "fresh", later, quiet=True).series()
    # Release 1.2.0 left the outlet 0.07 too warm after its sudden start, and this sum is mostly that error.
    assert series.pop("duct_T_flux") == pytest.approx(fresh.pop("duct_T_flux"), abs=0.15)
    new_rows = (np.array(list(run.values()))[:, 3:] for run in (series, fresh))
    np.testing.assert_allclose(*new_rows, rtol=1e-2, atol=1e-2)


@pytest.mark.motion
@pytest.mark.parametrize("version", ["version3-moving", "version3-drift", "version4-moving"])
def test_a_stored_run_with_a_motion_opens_and_goes_on(tmp_path, request, version):
    if version.startswith("version3"):
        request.getfixturevalue("by_wall_stress")
    folder = Path(shutil.copytree(DATA / version, tmp_path / "run"))
    points = Results(folder).snapshot().boundaries["flap"]["points"]
    assert (points[:, 0].min() + points[:, 0].max()) / 2 == pytest.approx(0.1 * (1 - np.cos(0.6)), abs=1e-3)
    later = {"time.end": 0.25}
    series = parinsefiem.run(folder / "case.toml", folder, later, restart=True, quiet=True).series()
    fresh = parinsefiem.run(folder / "case.toml", tmp_path / "fresh", later, quiet=True).series()
    # Steps that are chosen may differ between releases, so the rows are matched by their time.
    times, rows, fresh_rows = np.intersect1d(series["t"].round(9), fresh["t"].round(9), return_indices=True)
    assert times[-1] == series["t"][-1].round(9) and len(times) > len(series["t"]) / 2
    for name in series.keys() - {"step"}:
        np.testing.assert_allclose(series[name][rows], fresh[name][fresh_rows], rtol=1e-2, atol=1e-2)


@pytest.mark.motion
def test_a_stored_motion_takes_up_the_momentum_balance(tmp_path):
    """Its shells have no past, so the first three steps go by the wall's stress."""
    folder = Path(shutil.copytree(DATA / "version3-moving", tmp_path / "run"))
    found = parinsefiem.run(folder / "case.toml", folder, {"time.end": 0.4}, restart=True, quiet=True)
    assert np.isfinite(list(found.series().values())).all() and found.summary()["force_mismatch"] > 0


def test_a_stored_run_with_no_grid_opens_and_is_refined(tmp_path):
    folder = Path(shutil.copytree(DATA / "version3-stokes", tmp_path / "run"))
    assert np.abs(Results(folder).snapshot().u).max() == pytest.approx(1, rel=1e-3)
    run = parinsefiem.run(folder / "case.toml", folder, {"solver.accuracy": 1e-8}, restart=True, quiet=True)
    assert run.series()["rod_torque"][-1] == pytest.approx(-16 * np.pi / 3, rel=1e-8)


def test_a_run_on_the_defaults_of_release_1_0_goes_on_as_it_would_have(tmp_path, by_wall_stress):
    folder = Path(shutil.copytree(DATA / "release1", tmp_path / "moved")) / "run"
    snapshots, chosen = contents(folder / "fields"), Results(folder).case()
    for end in (0.15, 0.2):  # the second restart is from a checkpoint of the present version
        found = parinsefiem.run(
            folder.parent / "wedge.toml", folder, {"time.end": end}, restart=True, quiet=True
        )
    # By release 1.0.0, with its HBS tolerance cut to a thousandth: its own error is no part of the promise.
    expected = read_series(folder.parent / "continued.csv")
    for name, values in found.series().items():
        np.testing.assert_allclose(
            values, expected[name], rtol=0, atol=2e-4 * np.abs(expected["wedge_fx"]).max()
        )
    assert found.case()["grid"] == chosen["grid"] and found.case()["time"]["step"] == chosen["time"]["step"]
    assert all(
        contents(folder / "fields")[name] == data for name, data in snapshots.items() if name.suffix == ".h5"
    )


def test_the_quickstart_of_release_1_0_is_still_there_for_those_who_mean_it(tmp_path):
    brief = {"time.end": 0.05, "grid.spacing": 0.1, "time.step": 0.025, "solver.tolerance": 1e-4}
    assert (
        "box_fx"
        in parinsefiem.run("quickstart", tmp_path, brief | {"boundary.box.angle": 0}, quiet=True).series()
    )
    longer = parinsefiem.run("quickstart", tmp_path, brief | {"time.end": 0.1}, restart=True, quiet=True)
    assert len(longer.series()["box_fx"]) == 4


@pytest.mark.motion
@pytest.mark.heat
@pytest.mark.parametrize("release", ["release1.1", "release1.2"])
def test_the_names_of_a_later_release(release):
    from parinsefiem.heat.settings import ConditionSettings, ScalarSettings
    from parinsefiem.motion.settings import MotionSettings

    tables = TABLES | {"scalar": ScalarSettings, "condition": ConditionSettings, "motion": MotionSettings}
    names = json.loads((DATA / release / "names.json").read_text())
    extras = {"boundary": of_features("boundary_keys"), "patch": of_features("patch_keys")}
    assert set(names["keys"].split()) <= {*keys_of(*tables.values()), *extras["boundary"]}
    for table, keys in names.get("keys_by_table", {}).items():
        assert set(keys.split()) <= {*keys_of(tables[table]), *extras.get(table, ())}, table
    assert set(names.get("exported", "").split()) <= set(parinsefiem.__all__)
    assert set(names["shapes"].split()) <= set(SHAPES) and set(names["schemes"].split()) <= set(SCHEMES)
    for name, arguments in names["calls"].items():
        found = operator.attrgetter(name)(parinsefiem)
        now = list(inspect.signature(getattr(found, "fget", found)).parameters)
        assert now[: len(arguments.split())] == arguments.split()
    commands = _parser()._subparsers._group_actions[0].choices
    for command, flags in names["flags"].items():
        assert set(flags.split()) <= set(commands[command]._option_string_actions)
    for name, digest in names["cases"].items():  # a built-in case keeps its meaning
        content = json.dumps(tomllib.loads(builtin_cases()[name].read_text(encoding="utf-8")), sort_keys=True)
        assert hashlib.sha256(content.encode()).hexdigest().startswith(digest), name


def test_a_march_on_the_defaults_of_release_1_1_goes_on_as_it_would_have(tmp_path):
    folder = Path(shutil.copytree(DATA / "release1.1", tmp_path / "moved"))
    found = parinsefiem.run(
        folder / "marched.toml", folder / "marched", {"time.end": 0.2}, restart=True, quiet=True
    )
    expected = read_series(folder / "continued.csv")
    for name, values in found.series().items():
        np.testing.assert_allclose(
            values, expected[name], rtol=0, atol=2e-4 * np.abs(expected["inlet_fx"]).max()
        )


def test_a_wrong_steady_answer_of_release_1_1_opens_and_is_mended_by_a_restart(tmp_path):
    folder = Path(shutil.copytree(DATA / "release1.1", tmp_path / "moved"))
    stored = Results(folder / "steady")
    assert stored.series()["lid_fx"][-1] < -1.6 and len(stored.snapshot().along_wall("gap")["s"])
    found = parinsefiem.run(folder / "steady.toml", folder / "steady", restart=True, quiet=True)
    assert found.series()["lid_fx"][-1] == pytest.approx(-1.5, abs=0.03)


# The heated run's own error is 1.4e-3, and the extension of a scalar has changed within that.
@pytest.mark.motion
@pytest.mark.heat
@pytest.mark.parametrize(
    ("name", "end", "share"), [("heated", 1.5, 1e-3), ("moving", 0.9, 2e-4), ("turning", 2, 2e-4)]
)
def test_a_run_of_release_1_2_opens_and_goes_on_as_it_would_have(tmp_path, by_wall_stress, name, end, share):
    source = DATA / "release1.2"
    folder = Path(shutil.copytree(source / name, tmp_path / "moved"))
    stored = Results(folder)
    assert stored.summary()["version"] == "1.2.0"
    assert stored.snapshot().time == stored.series()["t"][-1] == stored.energy()["t"][-1]
    snapshots = {path: data for path, data in contents(folder / "fields").items() if path.suffix == ".h5"}
    found = parinsefiem.run(source / f"{name}.toml", folder, {"time.end": end}, restart=True, quiet=True)
    series, expected = found.series(), read_series(source / f"{name}-continued.csv")  # by that release
    loads = max(
        np.abs(values).max() for column, values in expected.items() if column.endswith(("_fx", "_fy"))
    )
    for column, values in expected.items():
        atol = share * max(loads, np.abs(values).max())
        np.testing.assert_allclose(series[column], values, rtol=0, atol=atol, err_msg=column)
    assert snapshots.items() <= contents(folder / "fields").items()


@pytest.mark.motion
def test_the_energies_that_release_1_2_wrote_as_text_are_read_drawn_and_mended(tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(style, "save", lambda figure, path: drawn.update({path.stem: figure}))
    folder = Path(shutil.copytree(DATA / "release1.2" / "turning", tmp_path / "moved"))
    assert "np.float64(11.558460102123258)" in (folder / "energy.csv").read_text()
    assert Results(folder).energy()["enstrophy"][0] == 11.558460102123258
    plot_run(folder, tmp_path, Choices("speed", None, None, "png", False), lambda line: None)
    assert drawn["energy"].axes[1].lines[0].get_ydata()[0] == 11.558460102123258
    parinsefiem.run(folder / "case.toml", folder, {"time.end": 1.25}, restart=True, quiet=True)
    rows = np.loadtxt(folder / "energy.csv", delimiter=",", skiprows=1)
    assert rows.shape == (5, 4) and rows[0, 3] == 11.558460102123258
