"""Scalars with the rest of a run: its files, restarts, pictures and errors, and bad input."""

import json
import re
import shutil

import numpy as np
import pytest
from helpers import assert_same_run, planned
from problems import HEATED

import parinsefiem
from parinsefiem import CaseError, DivergedError, Simulation
from parinsefiem.cli import main

STEADY = {"time.steady": True, "output.average_from": "never", "boundary.duct.scalar.T.transfer": 1}


def run(folder, settings=None, **options):
    return parinsefiem.run(HEATED, folder, settings, quiet=True, **options)


@pytest.fixture(scope="module")
def marched(tmp_path_factory):
    return run(tmp_path_factory.mktemp("heated") / "run")


def test_the_files_have_the_scalars(marched):
    series, last, mean = marched.series(), marched.snapshot(), marched.averages()
    assert {"duct_T", "rod_T_flux", "out_red dye_bulk", "probe0_T", "probe0_red dye"} <= set(series)
    assert series["in_T"][-1] == pytest.approx(20, abs=1e-4)
    assert series["in_red dye_flux"][-1] > 0.5
    rod = last.boundaries["rod"]
    assert rod["T_flux"] @ rod["weights"] == pytest.approx(series["rod_T_flux"][-1])
    assert last.profile([0.5, 0.1], [0.6, 0.1], 2)["T"][0] == pytest.approx(series["probe0_T"][-1], abs=2e-3)
    inside = last.mask_of("T") & ~last.mask
    assert inside.sum() == pytest.approx(np.pi * 0.25**2 / 0.08**2, abs=4)
    assert rod["T"].min() < last.scalar("T")[inside].min() < last.scalar("T")[inside].max() < 21.2
    hottest = max(last.scalar("T").max(), last.boundaries["duct"]["T"].max())
    assert marched.summary()["scalars"]["T"]["range"][1] == pytest.approx(hottest, abs=0.02)
    assert 20 < mean.scalar("T")[inside].mean() < last.scalar("T")[inside].mean()
    assert 'Name="T_flux"' in (marched.path / "fields" / "fields.xdmf").read_text()
    assert marched.summary()["scalars"]["T"]["heated"]["rod"]["flux"] == pytest.approx(
        series["rod_T_flux"][-1]
    )
    assert planned(marched.case()).settings.extras == planned(HEATED).settings.extras


@pytest.mark.parametrize(
    "settings", [{}, {"time.scheme": "long2", "time.step": 0.01}, {"time.adaptive": True}]
)
def test_a_restart_is_exact(tmp_path, settings):
    settings = settings | {"output.checkpoint_every": 0.3}
    run(tmp_path / "whole", settings)
    shutil.copytree(tmp_path / "whole", tmp_path / "parts")
    max((tmp_path / "parts" / "checkpoints").glob("*.h5")).unlink()
    assert run(tmp_path / "parts", settings, restart=True).summary()["solves"] > 0
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.slow
def test_a_steady_run_goes_on_to_a_finer_accuracy(tmp_path):
    first = parinsefiem.run("heated-cavity", tmp_path, quiet=True).summary()
    second = parinsefiem.run(
        "heated-cavity", tmp_path, {"solver.accuracy": 1e-3}, restart=True, quiet=True
    ).summary()
    assert first["accuracy_met"] and second["accuracy_met"]
    assert second["solves"] < first["solves"]
    assert second["scalars"]["temperature"]["heated"]["hot"]["nusselt"] == pytest.approx(4.52164, rel=3e-4)


def test_a_restart_cannot_change_a_scalar(marched):
    for key, value in (("scalar.T.prandtl", 3), ("boundary.rod.scalar.T.source", 1)):
        with pytest.raises(CaseError, match="a restart cannot change the problem"):
            run(marched.path, {key: value}, restart=True)


def test_another_run_starts_from_the_scalars(marched):
    onward = {"flow.start_from": str(marched.path), "time.start": 0.6, "time.end": 0.7, "grid.spacing": 0.06}
    values = []
    for settings in (onward, {"time.end": 0.7}):
        flow = Simulation(HEATED, settings, quiet=True)
        while not flow.finished:
            flow.step()
        values.append([flow.scalars()[name] for name in ("rod_T", "probe0_T", "probe0_red dye")])
    np.testing.assert_allclose(*values, rtol=0, atol=0.01)


@pytest.mark.slow
def test_pictures_and_the_report(marched):
    assert main(["plot", str(marched.path), "--field", "T", "--wall", "rod", "--format", "png"]) == 0
    assert main(["report", str(marched.path), "--wall", "rod", "--line", "0", "-0.7", "0", "0.7"]) == 0
    made = {path.name for path in marched.path.rglob("*")}
    assert {"T.png", "red dye.png", "T-history.png", "T.mp4"} <= made
    assert "T,T_flux" in next(marched.path.rglob("wall-rod.csv")).read_text()


@pytest.mark.slow
def test_verify_measures_a_scalars_errors(tmp_path):
    marched = run(tmp_path / "run", {"grid.spacing": 0.04})
    errors = parinsefiem.verify(marched.path, quiet=True)["errors"]
    fine = run(
        tmp_path / "fine", {"grid.spacing": 0.02, "time.step": 0.0125, "solver.panel_accuracy": 1e-3}
    ).series()
    for name in ("rod_T", "rod_T_flux", "probe0_red dye"):
        assert (
            abs(marched.series()[name][-1] - fine[name][-1])
            < errors[name]
            < 0.05 * max(abs(fine[name][-1]), 1)
        )


def test_a_value_outside_its_data_is_warned_of(tmp_path, capsys):
    parinsefiem.run(
        HEATED, tmp_path, {"scalar.red dye.diffusivity": 1e-3, "scalar.red dye.initial": "1 * (x > 0.5)"}
    )
    assert "Warning: red dye is outside the range of its data" in capsys.readouterr().out


def test_a_scalar_with_no_bound_that_runs_away_stops_the_run(tmp_path):
    dye = {"diffusivity": 2e-3, "source": "exp(-20 * (x + 1)**2)"}
    with pytest.raises(DivergedError, match="The scalar red dye diverged"):
        run(tmp_path, {"scalar.red dye": dye, "time.scheme": "sisdc2", "time.end": 2})


def test_dye_that_has_not_yet_arrived_is_not_called_mixed(marched):
    assert marched.summary()["scalars"]["red dye"]["outlets"]["out"]["mixed"] is None


@pytest.mark.slow
def test_the_closing_lines_of_a_mixer(tmp_path, capsys):
    parinsefiem.run("mixer", tmp_path, {"scalar.dye.diffusivity": 1e-8})
    mixed = json.loads((tmp_path / "summary.json").read_text())["scalars"]["dye"]["outlets"]["outlet"]
    assert mixed["bulk"] == pytest.approx(0.5, abs=2e-3)
    assert f"so {mixed['mixed']:.2%} mixed" in capsys.readouterr().out


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"scalar.T": {"diffusivity": 1, "prandtl": 1}}, "scalar.T.diffusivity: give either this or"),
        ({"scalar.pressure.diffusivity": 1}, "scalar.pressure: the output has another use"),
        ({"scalar.mass.diffusivity": 1}, "scalar.mass: the output has another use"),
        ({"scalar.T.difusivity": 1}, "scalar.T.difusivity: unknown key"),
        ({"boundary.rod.scalar.t": {"value": 1}}, "boundary.rod.scalar.t: there is no such scalar"),
        ({"boundary.rod.scalar.T": 1}, "boundary.rod.scalar.T: expected a table"),
        ({"boundary.rod.scalar.T": {"value": 1, "flux": 1}}, "give just one of value"),
        ({"boundary.rod.scalar.T": {"value": 1, "outside": 1}}, "outside: it does not go with value"),
        ({"boundary.duct.scalar.T": {"diffusivity": 1}}, "an outer wall has no thickness to conduct in"),
        ({"boundary.rod.velocity": ["tx", "ty"]}, "a body that conducts must be at rest"),
        ({"boundary.rod.scalar.T": {"value": "log(x)"}}, "boundary.rod.scalar.T.value: not finite"),
        ({"boundary.rod.scalar.T": {"transfer": -1}}, "transfer: it is negative"),
        (STEADY | {"boundary.rod.scalar.T.source": "t"}, "source: it varies in time"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(CaseError, match=re.escape(message)):
        Simulation(HEATED, settings, quiet=True)


@pytest.mark.parametrize(
    "name, scalar, message",
    [
        ("packing", {"source": 1}, "scalar.T: nothing sets its level"),
        ("packing", {"source": "x"}, "scalar.T.source: it must be periodic"),
        ("heated-cylinder", {"buoyancy": [0, 1]}, "scalar.T.buoyancy: in a flow.stream it acts all along"),
        ("quickstart", {"source": 1}, "scalar.T.source: in a flow.stream it must tend to 0"),
        ("quickstart", {"initial": 1}, "scalar.T.initial: in a flow.stream it must tend to 0"),
    ],
)
def test_what_a_domain_cannot_have(name, scalar, message):
    with pytest.raises(CaseError, match=re.escape(message)):
        planned(name, {"scalar.T": {"diffusivity": 1} | scalar})
