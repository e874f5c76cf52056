"""Newton's method for steady flow."""

import re

import numpy as np
import pytest
from helpers import assert_same_run, cli
from problems import SMALL
from studies import exact, problems

import parinsefiem
from parinsefiem import DivergedError, Results, Simulation
from parinsefiem.running.loop import Loop

QUICK = {"solver.accuracy": 1e-2}


def run(case, folder, settings=None, **options):
    return parinsefiem.run(case, folder, settings, quiet=True, **options)


@pytest.mark.parametrize("journal", problems.BEARINGS)
def test_bearings_in_stokes_flow(tmp_path, journal):
    (radius, offset), loads = journal, problems.BEARINGS[journal]
    series = run(
        "bearing", tmp_path, {"boundary.journal.radius": radius, "boundary.journal.center": [offset, 0]}
    ).series()
    found = [series[f"journal_{load}"][-1] for load in ("fx", "fy", "torque")]
    assert found[1:] == pytest.approx(loads, rel=1e-4) and abs(found[0]) < 1e-4 * loads[0]


@pytest.mark.slow
@pytest.mark.parametrize("reynolds", [100, (1000)])
def test_the_cavity(tmp_path, reynolds):
    found = run("cavity", tmp_path, {"flow.reynolds": reynolds, "grid.growth": 0})
    assert problems.cavity_extremes(found.snapshot(), 0.5) == pytest.approx(
        problems.CAVITY[reynolds], rel=2e-3
    )
    assert (found.summary()["steady"], found.summary()["stable"]) == (True, None)
    log = (tmp_path / "run.log").read_text()
    third_level = log.split("Level of")[3]  # the one that the accuracy calls for
    assert int(re.findall(r"Newton step \d+ +(\d+) solves", third_level)[-1]) <= 200
    assert found.summary()["accuracy_met"] and "Whether it is stable is not known" in log


@pytest.mark.slow
def test_the_step(tmp_path):
    assert problems.reattachment(run("step", tmp_path).snapshot()) == pytest.approx(
        problems.REATTACHMENT, rel=5e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case, drag, solves", [("dfg-2d1", 5.57953523384 / 500, 400), ("cylinder-re25", 1.6770952, 200)]
)
def test_the_marched_benchmarks(tmp_path, case, drag, solves):
    found = run(case, tmp_path, {"time.steady": True})
    assert (
        found.series()["cylinder_fx"][-1] == pytest.approx(drag, rel=3e-5)
        and found.summary()["solves"] <= solves
    )


def test_kovasznay_flow_from_python():
    flow = exact.kovasznay()
    with Simulation(
        flow.case(), {"time.steady": True, "grid.spacing": 0.03, "flow.initial": "rest"}, quiet=True
    ) as found:
        while not found.finished:
            found.step()
        last = found.snapshot()
    u, v, _ = flow.fields(last.x, last.y[:, None], 0)
    np.testing.assert_allclose([last.u, last.v], [last.mask * u, last.mask * v], atol=2e-5)


@pytest.mark.slow
def test_a_stopped_run_goes_on_and_another_starts_from_it(tmp_path, monkeypatch):
    settings = QUICK | {"flow.reynolds": 300}
    whole = run("cavity", tmp_path / "whole", settings)
    with monkeypatch.context() as patch:
        patch.setattr(Loop, "_halt", lambda loop: False)
        patch.setattr(Loop, "_own_reason", lambda loop, reserve: "us" if loop._flow.steps == 3 else None)
        stopped = run("cavity", tmp_path / "pieces", settings).summary()
    assert (stopped["status"], stopped["steady"]) == ("stopped", False)
    assert_same_run(whole.path, run("cavity", tmp_path / "pieces", settings, restart=True).path)
    again = run(whole.path / "case.toml", tmp_path / "again", {"flow.start_from": whole.path})
    assert again.summary()["steps"] < whole.summary()["steps"] / 2
    np.testing.assert_allclose(again.snapshot().u, whole.snapshot().u, atol=1e-3)


@pytest.mark.slow
def test_the_wall_time_cuts_a_newton_step_short(tmp_path):
    arguments = "run", SMALL, "--output", tmp_path, "--restart", "--set", "time.steady=true"
    arguments += "--set", "output.average_from=never", "--set", "boundary.cylinder.velocity=[0, 0]"
    done = cli(*arguments, "--walltime", "00:00:01", ranks=2)
    assert done.returncode == 75 and Results(tmp_path).summary()["solves"] < 5, done.stderr
    assert cli(*arguments).returncode == 0 and Results(tmp_path).summary()["steady"]
    assert cli("plot", tmp_path).returncode == 0 and (tmp_path / "plots" / "streamlines.png").exists()


def test_without_convergence_the_best_state_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("parinsefiem.flow.steady.continuation.MOST_STEPS", 4)
    with pytest.raises(DivergedError, match="No steady flow was found") as raised:
        run("cavity", tmp_path, QUICK | {"flow.reynolds": 1000})
    found = Results(tmp_path)
    assert raised.value.exit_status == 3 and not found.summary()["steady"]
    assert found.summary()["reynolds_share"] < 1 and 0.5 < np.abs(found.snapshot().u).max() < 1.1
