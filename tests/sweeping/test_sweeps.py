"""Sweeps on one process: their values, their table, their restarts, and what is refused."""

import csv
import shutil
import signal

import numpy as np
import pytest
from helpers import DATA, contents, start, wait_for_rows
from problems import SMALL
from suite.problems import circle
from suite.solid import box, patch

import parinsefiem
from parinsefiem import CaseError, DivergedError
from parinsefiem.cli import main
from parinsefiem.output.plots.sweeps import curves, value_map
from parinsefiem.output.sweeps import SweepFolder
from parinsefiem.sweeping import job
from parinsefiem.sweeping.changes import forbidden_change
from parinsefiem.sweeping.groups import group_count
from parinsefiem.sweeping.values import combinations, parse_varied, read_rows

RADIUS, VISCOSITY = "boundary.rod.radius", "flow.viscosity"
COUETTE = {
    "flow": {"viscosity": 1, "convection": False},
    "boundary": [circle("shell", 1), circle("rod", 0.5, velocity=["-y", "x"])],
    "time": {"steady": True},
}


def sweep(folder, vary, settings=None, case=COUETTE, **options):
    return parinsefiem.sweep(case, vary, folder, settings, **{"quiet": True} | options)


def assert_couette(table):
    done = table["status"] == "finished"
    exact = -4 * np.pi * table.get(VISCOSITY, 1) * table[RADIUS] ** 2 / (1 - done * table[RADIUS] ** 2)
    assert done.any() and np.isnan(table["rod_torque"][~done]).all()
    assert (np.abs(table["rod_torque"] - exact) <= table["rod_torque_error"])[done].all()
    np.testing.assert_allclose(table["rod_torque"][done], exact[done], rtol=1e-3)


def test_values_come_from_ranges_arrays_and_tables(tmp_path):
    assert [row["a.b"] for row in parse_varied("a.b=-0.3:0.3:7")] == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert parse_varied('a.b=[[1, 0], ["y", 0]]') == [{"a.b": [1, 0]}, {"a.b": ["y", 0]}]
    (tmp_path / "rows.csv").write_text('c.d, e.f\n1,"[1, 2]"\n\n.5,word\n')
    (tmp_path / "sheet.csv").write_bytes(b"\xef\xbb\xbfc.d;e.f;\r\n1;[1, 2];\r\n0.5;word;\r\n;;\r\n")
    assert read_rows(tmp_path / "sheet.csv") == read_rows(tmp_path / "rows.csv")
    rows = combinations([read_rows(tmp_path / "rows.csv"), parse_varied("a.b=1:2:2")], [])
    assert [list(row.values()) for row in rows] == [
        [1, [1, 2], 1],
        [1, [1, 2], 2],
        [0.5, "word", 1],
        [0.5, "word", 2],
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "something to vary"),
        (["--vary", "flow.reynolds"], "KEY=VALUES"),
        (["--vary", "flow.reynolds=1:2"], "FIRST:LAST:COUNT"),
        (["--vary", "flow.reynolds=1:2:1"], "a count from 2"),
        (["--vary", "flow.reynolds=[]"], "no values"),
        (["--vary", "flow.reynolds=[1]", "--set", "flow.reynolds=2"], "cannot be set"),
        (["--vary", "flow.reynolds=1:2:1000", "--vary", "time.end=1:2:1000"], "at most"),
        (["--vary", "flow.reynolds=[1]", "--vary", "flow.viscosity=[2]"], "takes the place"),
        (["--vary", "flow.renolds=[1, 2]"], "every member is refused"),
        (["--vary", "flow.reynolds=[1]", "--ranks-each", "2"], "--ranks-each"),
        (["--from", "nowhere.csv"], "nowhere.csv"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(flags, cause, tmp_path, capsys):
    assert main(["sweep", str(SMALL), "--output", str(tmp_path / "sweep"), *flags]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "sweep").exists()


def test_groups_follow_the_times_and_the_memory():
    assert group_count([10] * 200, 1, 64) == 64
    assert group_count([1000] * 4, 1, 64) == 4
    assert group_count([10] * 200, 5, 64) == 12
    assert group_count([1000, 1, 1], 1, 8) == 1


def test_the_table_has_each_members_values_and_its_pictures(tmp_path):
    table = sweep(tmp_path, {RADIUS: np.array([0.3, 0.5, 1.0]), VISCOSITY: [1, 2]})
    assert table["status"].tolist() == ["finished"] * 4 + ["refused"] * 2 and "rod" in table["note"][-1]
    assert_couette(table)
    with open(tmp_path / "sweep.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    alone = parinsefiem.run(COUETTE, tmp_path / "alone", {VISCOSITY: 2}, quiet=True).series()["rod_torque"][
        -1
    ]
    member = parinsefiem.Results(tmp_path / rows[3]["folder"]).series()["rod_torque"][-1]
    assert float(rows[3]["rod_torque"]) == member == alone

    assert main(["plot", str(tmp_path), "--field", "rod_torque"]) == 0
    assert {path.name for path in tmp_path.glob("plots/*")} == {"sweep-rod_torque.png", "map-rod_torque.png"}
    drawn = curves(table, "rod_torque", RADIUS, [VISCOSITY], False).axes[0].containers[1].lines[0]
    np.testing.assert_array_equal(np.array(drawn.get_ydata(), float), table["rod_torque"][1::2])
    cells = value_map(table, "rod_torque", [RADIUS, VISCOSITY]).axes[0].collections[0].get_array()
    assert cells[1, 0] == table["rod_torque"][1]


def test_a_restart_adds_values_and_keeps_no_stale_ones(tmp_path):
    sweep(tmp_path, {RADIUS: [0.3, 0.5]})
    first = contents(tmp_path / "member-001")
    with pytest.raises(CaseError, match="already holds a sweep"):
        sweep(tmp_path, {RADIUS: [0.4]})
    with pytest.raises(CaseError, match="the same keys"):
        sweep(tmp_path, {VISCOSITY: [2]}, restart=True)
    table = sweep(tmp_path, {RADIUS: [0.3, 0.4, 0.5]}, restart=True)
    assert table["folder"].tolist() == ["member-000", "member-002", "member-001"]
    assert contents(tmp_path / "member-001") == first
    assert_couette(table)

    before = contents(tmp_path)
    for key, value in ((VISCOSITY, 2), ("flow.initial", ["y", 0]), ("boundary.shell.radius", 1.1)):
        with pytest.raises(CaseError, match=f"cannot change {key[:8]}"):
            sweep(tmp_path, {RADIUS: [0.6]}, {key: value}, restart=True)
    assert contents(tmp_path) == before
    finer = sweep(tmp_path, {RADIUS: [0.6]}, {"solver.accuracy": 1e-7}, restart=True)
    assert finer["status"].tolist() == ["finished"] * 4 and finer["rod_torque_error"].max() < 1e-6
    assert_couette(fresh := sweep(tmp_path, {RADIUS: [0.7]}, overwrite=True))
    assert len(fresh["status"]) == len(list(tmp_path.glob("*/series.csv"))) == 1


def test_a_march_may_only_go_on_for_longer_and_not_if_it_was_followed():
    then = {"time.end": 1}
    assert forbidden_change(then, {"time.end": 2, "output.fields_every": 1}, False) is None
    assert forbidden_change(then, {"time.end": 2}, True) == "time.end"
    assert forbidden_change(then, {"time.end": 0.5}, False) == "time.end"
    assert forbidden_change(then, then | {"solver.accuracy": 1e-3}, False) == "solver.accuracy"


def test_a_member_that_diverges_is_tried_from_its_neighbours(tmp_path, monkeypatch, capsys):
    def run_case(world, settings, *rest, real=job.run_case):
        viscosity, start = settings.flow.viscosity, settings.flow.start_from
        if viscosity == 4 or (viscosity > 1 and not start):
            raise DivergedError("No steady flow was found.")
        return real(world, settings, *rest)

    monkeypatch.setattr(job, "run_case", run_case)
    table = sweep(tmp_path, {VISCOSITY: [4, 3, 2, 1], RADIUS: [0.5]}, quiet=False)
    assert table["status"].tolist() == ["diverged", *["finished"] * 3]
    assert table["start"].tolist() == ["member-001", "member-002", "member-003", ""]
    assert_couette(table)
    assert job.exit_status(table["status"]) == 3 and "only from that of" in capsys.readouterr().out


def test_a_periodic_member_has_its_means_and_amplitudes(tmp_path):
    swinging = {"boundary.rod.velocity": [f"{part} * (1 + sin(2*pi*t))" for part in ("-y", "x")]}
    settings = swinging | {"time.steady": False, "time.step": 0.04, "grid.spacing": 0.06}
    table = sweep(tmp_path, {"time.end": [0.4, 6.2]}, settings)
    assert table["regime"].tolist() == ["transient", "periodic"]
    assert table["rod_torque"][1] == pytest.approx(-4 * np.pi / 3, rel=1e-2)
    assert table["rod_torque_amplitude"][1] == pytest.approx(4 * np.pi / 3, rel=0.1)


@pytest.mark.slow
@pytest.mark.heat
def test_following_finds_both_senses_of_a_convection_roll(tmp_path, capsys):
    plates = [patch("floor", "y < 1e-6", value=1), patch("roof", "y > 0.999999", value=0)]
    case = {
        "flow": {"viscosity": 1},
        "scalar": {"T": {"diffusivity": 1}},
        "boundary": [box("cell", (0, 1), (0, 1), patch=plates)],
        "time": {"steady": True},
        "output": {"probes": [[0.5, 0.75]]},
    }
    tilts = [[across, 4000] for across in (2000, 0, -2000, 0)]
    table = sweep(tmp_path, {"scalar.T.buoyancy": tilts}, case=case, follow=True, quiet=False)
    assert table["probe0_u"][1] == pytest.approx(-table["probe0_u"][3], rel=1e-2)
    assert abs(table["probe0_u"][1]) > 1 and "There are two branches" in capsys.readouterr().out


@pytest.mark.slow
def test_a_sweep_that_is_stopped_and_killed_ends_with_the_same_table(tmp_path):
    flags = ["--vary", "flow.reynolds=[20, 30, 40]", "--set", "time.end=1.6", "--restart", "--output"]
    assert main(["sweep", str(SMALL), *flags, str(tmp_path / "whole")]) == 0
    parts = tmp_path / "parts"
    for member, ranks, number, status in ((0, 1, signal.SIGKILL, -9), (1, 2, None, 75)):
        process = start("sweep", SMALL, *flags, parts, "--ranks-each", 1, ranks=ranks)
        wait_for_rows(process, parts / f"member-00{member}", 8)
        process.send_signal(number) if number else (parts / "STOP").touch()
        process.communicate(timeout=200)
        assert process.returncode == status
    assert main(["sweep", str(SMALL), *flags, str(parts)]) == 0
    assert (parts / "sweep.csv").read_bytes() == (tmp_path / "whole/sweep.csv").read_bytes()


def test_a_stored_sweep_opens(tmp_path):
    shutil.copytree(DATA / "sweep1", folder := tmp_path / "sweep")
    assert_couette(SweepFolder(folder).write_table())
    assert (folder / "sweep.csv").read_bytes() == (DATA / "sweep1/sweep.csv").read_bytes()
