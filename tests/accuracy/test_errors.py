"""The errors that a steady run states, and those that `verify` measures."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_same_run, cli, contents, planned
from suite import trials
from suite.problems import PROBLEMS
from suite.references import reference
from suite.unsteady import UNSTEADY

import parinsefiem
from parinsefiem import CaseError, Simulation
from parinsefiem.accuracy.advice import advice
from parinsefiem.accuracy.budget import budget
from parinsefiem.accuracy.outcome import Outcome
from parinsefiem.base.digits import with_error
from parinsefiem.running import levels
from parinsefiem.running.triggers import StopRequest

HOLE, ANSWERS = PROBLEMS["kovasznay"].case, reference("kovasznay")


def solved(folder, settings=None, case=HOLE, **options):
    return parinsefiem.run(case, folder, settings, quiet=True, **options)


def assert_honest(run, case=HOLE, answers=ANSWERS, found=None):
    ratios = trials.ratios([trials.judged(run, case, answers, found)])
    assert ratios.min() > 1 / 3 and 1 < np.median(ratios) < 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, accuracy",
    [
        ("cylinder", 1e-2),
        ("contact-2", 1e-2),
        ("kovasznay", 1e-4),
        ("polygon-0", 1e-3),
        ("wing-0", 1e-3),
    ],
)
def test_a_steady_run_meets_its_accuracy_and_states_its_errors(tmp_path, name, accuracy):
    trial = trials.steady(name, accuracy, tmp_path)
    assert trial.summary["accuracy_met"] and trial.true < accuracy and not trial.warned
    run = parinsefiem.Results(tmp_path / f"{name}-{accuracy}")
    assert list(trial.summary["errors"]) == list(run.series())[2:]
    assert_honest(run, PROBLEMS[name].case, reference(name))


def test_stokes_flow_has_no_dynamic_pressure(tmp_path):
    run = solved(tmp_path, case=PROBLEMS["contact-0"].case)
    assert run.series()["probe0_p"][-1] == pytest.approx(reference("contact-0")["probe0_p"][0], abs=2e-3)
    probe = PROBLEMS["contact-0"].case["output"]["probes"][0]
    assert run.snapshot().profile(probe, [0, 0])["pressure"][0] == pytest.approx(
        run.series()["probe0_p"][-1], abs=0.01
    )


def test_a_given_grid_keeps_its_answer_and_gets_errors(tmp_path):
    given = {"grid.spacing": 0.05, "solver.tolerance": 1e-5, "solver.accuracy": 1e-5}
    run, alone = (
        solved(tmp_path / "run", given),
        trials.finished(HOLE, tmp_path / "alone", given, estimates=False),
    )
    np.testing.assert_equal(run.series(), alone.series())
    assert run.case()["grid"]["spacing"] == 0.05 and not run.summary()["accuracy_met"]
    assert "is not met" in (log := (run.path / "run.log").read_text()) and "grid.spacing is given" in log
    assert_honest(run)
    with Simulation(HOLE, given, quiet=True) as flow:
        while not flow.finished:
            flow.step()
        assert flow.errors() == run.summary()["errors"]


@pytest.mark.parametrize("kernel", ["modified", "stokes"])
def test_too_few_panels_count_as_error(tmp_path, kernel):
    case = PROBLEMS["bearing-wide"].case
    run = solved(
        tmp_path, {"boundary.journal.panels": 3, "solver.tolerance": 1e-3, "solver.kernel": kernel}, case
    )
    assert "Comparing" in (run.path / "run.log").read_text()
    assert trials.ratios([trials.judged(run, case, reference("bearing-wide"))]).min() > 1


def test_memory_ends_the_refinement_with_what_was_reached(tmp_path, monkeypatch):
    monkeypatch.setattr(levels, "ROOM", 0)
    run = solved(tmp_path, {"solver.accuracy": 1e-3}, PROBLEMS["contact-2"].case)
    assert run.summary()["status"] == "finished" and run.summary()["accuracy_reached"] > 1e-3
    assert "GB of memory" in (run.path / "run.log").read_text().partition("is not met")[2]


@pytest.mark.slow
def test_a_ladder_restarts_bit_for_bit_and_then_for_more(tmp_path, monkeypatch):
    whole, folder = solved(tmp_path / "whole"), tmp_path / "parts"
    rows = len(whole.series()["t"])
    with monkeypatch.context() as patch:
        for stop in range(2, rows, 2):

            def reason(*_, stop=stop):
                return "a test" * (len(parinsefiem.Results(folder).series()["t"]) >= stop) or None

            patch.setattr(StopRequest, "reason", reason)
            assert solved(folder, restart=True).summary()["status"] == "stopped"
    assert solved(folder, restart=True).summary()["errors"] == whole.summary()["errors"]
    assert_same_run(whole.path, folder)
    finer = solved(folder, {"solver.accuracy": 1e-3, "output.probes": [[0.6, 0.3], [0, 0.7]]}, restart=True)
    assert finer.summary()["accuracy_reached"] < 1e-3 and finer.summary()["errors"]["probe1_u"] < 1e-3
    assert finer.case()["grid"]["spacing"] < whole.case()["grid"]["spacing"]
    assert (folder / "fields" / "fields.xdmf").read_text().count("<Time") == 1


@pytest.mark.parametrize(
    "value, error, text",
    [
        (1.104911, 2.1e-4, "1.1049 +/- 0.0003"),
        (1.104911, 1.21e-3, "1.1049 +/- 0.0013"),
        (-1e-9, 0.02, "0.00 +/- 0.02"),
        (2365.3, 31, "(2.37 +/- 0.04)e3"),
        (1.96e-7, 3e-9, "(1.96 +/- 0.03)e-7"),
        (0.12345, None, "0.123 (error unknown)"),
    ],
)
def test_a_value_has_no_more_digits_than_its_error_allows(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.slow
def test_verify_a_transient_and_follow_its_advice(tmp_path):
    case, answers = UNSTEADY["walsh"]
    run = solved(tmp_path / "run", case=case)
    before = contents(run.path)
    with pytest.raises(CaseError, match="Python functions"):
        parinsefiem.verify(run.path)
    found = parinsefiem.verify(run.path, accuracy=2e-3, case=case, quiet=True)
    after = contents(run.path)
    assert json.loads(after.pop(run.path.joinpath("verification.json").relative_to(run.path))) == found
    assert after == before and found["values"]["hole_fx"] == run.series()["hole_fx"][-1]
    assert list(found["sources"]) == ["space", "time"]
    plan, shares = planned(case), found["relative_errors"]
    for wanted in (1e-3, 3e-4, 1e-4):  # the advised run must end at the same time
        steps = (
            plan.settings.time.duration / advice(plan, run.summary(), shares, wanted)["settings"]["time.step"]
        )
        assert steps == pytest.approx(round(steps), abs=1e-9)
    assert_honest(run, case, answers, found)
    assert (
        trials.judged(solved(tmp_path / "better", found["advice"]["settings"], case), case, answers).true
        < 2e-3
    )


@pytest.mark.slow
def test_verify_a_periodic_flow_on_two_ranks(tmp_path):
    """A rotor that rocks about a mean speed. The mean flow is Couette's, and so is the mean torque."""
    rotor = {"name": "rotor", "shape": "circle", "radius": 0.5}
    rotor["velocity"] = [f"(1 + sin(2 * pi * t)) * {axis}" for axis in ("tx", "ty")]
    case = {
        "flow": {"viscosity": 0.2},
        "boundary": [{"shape": "circle", "radius": 1}, rotor],
        "time": {"end": 6, "scheme": "sisdc2"},
    }
    run = solved(tmp_path / "run", case=case)
    done = cli("verify", run.path, "--output", tmp_path / "apart", ranks=2)
    assert done.returncode == 0 and "rules" in done.stdout and "--set" in done.stdout, done.stderr
    found = json.loads((tmp_path / "apart" / "verification.json").read_text())
    assert found["kind"] == "periodic" and [path.name for path in (tmp_path / "apart").iterdir()] == [
        "verification.json"
    ]
    miss = abs(found["values"]["rotor_torque"] + 4 * np.pi * 0.2 * 2 / 3)
    assert miss < found["errors"]["rotor_torque"] < 0.02 and found["amplitudes"]["rotor_torque"] > 1


def test_verify_counts_the_error_that_levels_with_no_grid_share(tmp_path):
    case = PROBLEMS["bearing-wide"].case
    run = solved(tmp_path, case=case)
    found = parinsefiem.verify(run.path, quiet=True)
    assert trials.ratios([trials.judged(run, case, reference("bearing-wide"), found)]).min() > 1
    assert found["relative_errors"]["space"] < 1e-4


def test_verify_refuses_a_run_that_has_not_finished(tmp_path):
    run = solved(tmp_path, case=UNSTEADY["spin-down"][0])
    (run.path / "summary.json").write_text('{"status": "stopped"}')
    with pytest.raises(CaseError, match="was stopped"):
        parinsefiem.verify(run.path)


def test_no_figure_for_chaos_or_for_levels_that_do_not_converge():
    plan, t = planned(UNSTEADY["walsh"][0]), np.linspace(0, 50, 2001)

    def outcome(fx, fy):
        series = {f"{name}_{load}": 0 * t for name in ("outer", "hole") for load in ("fx", "fy", "torque")}
        series |= {f"probe0_{name}": 0 * t for name in ("u", "v", "p", "vorticity")}
        series |= {"hole_fx": fx + 0 * t, "hole_fy": fy + 0 * t}
        return Outcome("transient", {name: v[-1] for name, v in series.items()}, series | {"t": t}, {}, None)

    def verdict(own, coarser, finer):
        found = budget(plan, own, {"coarser": coarser, "shorter": replace(own), "finer": finer})
        assert np.isfinite(found.errors).all() == (found.verdict == "converged")
        return found.verdict

    assert verdict(*(outcome(1, np.sin(t + shift)) for shift in (0, 0.02, -0.005))) == "converged"
    assert verdict(*(outcome(1, np.sin(t + shift * t)) for shift in (0, 0.05, 0.03))) == "chaotic"
    assert verdict(outcome(1, 0), outcome(1.1, 0), outcome(0.9, 0)) == "not converging"
    assert verdict(outcome(1, 0), outcome(1.1, 0), "the flow diverged") == "not converging"
