"""A step that follows the flow, and one that is halved."""

import shutil

import numpy as np
import pytest
from helpers import assert_same_run
from problems import gust
from suite.problems import PROBLEMS

import parinsefiem
from parinsefiem.method.stepping.tables import SCHEMES, March
from parinsefiem.planning import defaults
from parinsefiem.planning.pace import Pace
from parinsefiem.running.triggers import StopRequest


def test_a_march_knows_the_time_of_every_step():
    march = March(SCHEMES["implicit"], 1.0, 0.4).changed(0, -2).changed(4, 1).changed(5, 1).changed(7, -1)
    assert [march.time(steps) for steps in range(9)] == pytest.approx(
        [1, 1.1, 1.2, 1.3, 1.4, 1.6, 2, 2.4, 2.6]
    )
    assert march.steps_in(2) == 10 and march.lengths() == [
        (1, 0.1),
        (1.4, 0.2),
        (1.6, 0.4),
        (pytest.approx(2.4), 0.2),
    ]
    assert march.changed(7, 1).changes == march.changes[:-1]


def test_three_steps_of_a_half_level_end_where_two_of_the_next_do():
    march = March(SCHEMES["implicit"], 0.0, 0.3).changed(2, -0.5).changed(5, -0.5).changed(7, 1.5)
    assert [march.time(steps) for steps in range(9)] == pytest.approx(
        [0, 0.3, 0.6, 0.8, 1, 1.2, 1.35, 1.5, 1.9]
    )


def test_a_pace_is_the_least_of_its_parts():
    pace = Pace.of(
        [Pace.between(np.array([0.0, 4]), np.array([2.0])), Pace.between(np.array([1.0, 2]), np.array([0.5]))]
    )
    assert [pace.within(*span) for span in ((0, 0.9), (0.5, 1.2), (2.5, 9), (5, 6))] == [2, 0.5, 2, np.inf]
    assert pace.count(0, 6, 4) == 3 / 2 + 2 + 2 / 4 and pace.usual(0, 4) == 2


@pytest.fixture(scope="module")
def gusty(tmp_path_factory):
    return parinsefiem.run(gust(), tmp_path_factory.mktemp("gust"), quiet=True)


@pytest.mark.slow
def test_a_gust_gets_short_steps_while_it_lasts(gusty, tmp_path):
    series, times = gusty.series(), gusty.series()["t"]
    steps = np.diff(times, prepend=0)
    assert gusty.case()["time"]["scheme"] == "implicit" and times[-1] == pytest.approx(8)
    assert steps[np.abs(times - 3) < 0.1].max() <= min(steps[times < 2].min(), steps[-1]) / 4

    step = steps.min()
    even = parinsefiem.run(gusty.path / "case.toml", tmp_path, {"time.step": step}, quiet=True)
    assert even.summary()["step_changes"] == [] and even.summary()["solves"] > 2.5 * gusty.summary()["solves"]
    late = times > 1
    for name in ("body_fx", "body_fy"):
        wanted = even.series()[name][np.round(times / step).astype(int) - 1]
        assert np.abs(series[name] - wanted)[late].max() < 1e-2 * np.abs(wanted[late]).max()
    means = [(own.u, own.pressure, own.extra["vv"]) for own in (gusty.averages(), even.averages())]
    for found, wanted in zip(*means):
        assert np.abs(found - wanted).max() < 1e-2 * np.abs(wanted).max()


@pytest.mark.slow
def test_restarts_make_the_same_choices(gusty, tmp_path, monkeypatch):
    calls = iter(range(10**6))
    monkeypatch.setattr(StopRequest, "reason", lambda *_: "a test" if next(calls) % 67 == 66 else None)
    while parinsefiem.run(gust(), tmp_path, restart=True, quiet=True).summary()["status"] == "stopped":
        pass
    assert_same_run(gusty.path, tmp_path)


@pytest.mark.slow
def test_its_own_case_file_gives_the_same_run(gusty, tmp_path):
    again = parinsefiem.run(gusty.path / "case.toml", tmp_path, quiet=True)
    assert again.summary()["step_changes"] == gusty.summary()["step_changes"]
    np.testing.assert_allclose(again.series()["body_fx"], gusty.series()["body_fx"], rtol=1e-6)


def test_an_impulsive_start_and_a_jump_in_the_data_get_short_steps(tmp_path):
    case = gust() | {"flow": {"reynolds": 100, "initial": "rest", "stream": ["1 + 0.3 * (t > 5)", 0]}}
    times = parinsefiem.run(case, tmp_path, quiet=True).series()["t"]
    steps = np.diff(times, prepend=0)
    assert max(steps[0], steps[np.searchsorted(times, 5.001)]) <= steps[times < 4.5].max() / 4 * 1.001


@pytest.mark.slow
def test_verify_separates_the_error_of_a_step_that_changes(gusty, tmp_path):
    shutil.copytree(gusty.path, tmp_path / "run")
    found = parinsefiem.verify(tmp_path / "run", quiet=True)
    assert found["verdict"] == "converged" and 0 < found["relative_errors"]["time"] < 1e-2
    assert "history" not in found["relative_errors"]


@pytest.mark.slow
def test_the_default_step_does_not_damp_the_onset_of_shedding(tmp_path):
    settings = {"flow.reynolds": 60, "time.end": 200, "output.fields_every": 0}
    chosen, short = (
        parinsefiem.run("quickstart", tmp_path / str(len(more)), settings | more, quiet=True).summary()
        for more in ({}, {"time.scheme": "implicit", "time.step": 0.05})
    )
    assert chosen["periodic"] and chosen["strouhal"] == pytest.approx(short["strouhal"], rel=1e-2)


@pytest.mark.slow
def test_an_instability_that_levels_off_halves_an_explicit_step(tmp_path, monkeypatch):
    """On this step the cavity's flow stays bounded, but swings from step to step for good."""
    monkeypatch.setattr(defaults, "choose_march", lambda *_: ("sisdc2", 0.275))
    case = PROBLEMS["cavity-100"].case | {"time": {"end": 110}}
    run = parinsefiem.run(case, tmp_path, {"output.fields_every": 0}, quiet=True)
    assert "swings from step to step" in (run.path / "run.log").read_text() and run.summary()["steady"]
