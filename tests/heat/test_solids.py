"""Solids that conduct: their exact solutions, their outputs, and what is refused."""

import copy
import json

import numpy as np
import pytest
from helpers import assert_same_run, planned
from studies import exact_solids
from suite.problems import circle
from suite.solid import box, patch

import parinsefiem
from parinsefiem import CaseError
from parinsefiem.cli import main


def run(case, folder, settings=None, **options):
    return parinsefiem.run(case, folder, settings, quiet=True, **options)


def last(results):
    return {name: values[-1] for name, values in results.series().items()}


def floor_plate(**time):
    """A plate with a rib under a duct, and a chip under that. Three materials meet at the chip's corners."""
    ends = [
        {"name": "in", "where": "x < 1e-5", "flow_rate": 1},
        {"name": "out", "where": "x > 2.9999", "pressure": 0},
    ]
    rib = box("rib", (1.2, 1.6), (-0.1, 0.3), merge_with="duct")
    plate = box("plate", (0.6, 2.4), (-0.3, 0.5), scalar={"T": {"diffusivity": 1, "capacity": 4}})
    chip = box("chip", (1, 2), (-0.6, -0.3), patch=[patch("board", "y < -0.5999", transfer=0.5)])
    chip["scalar"] = {"T": {"diffusivity": 0.5, "capacity": 2, "source": 5, "resistance": {"plate": 0.1}}}
    return {
        "flow": {"viscosity": 0.2},
        "scalar": {"T": {"diffusivity": 0.2}},
        "boundary": [box("duct", (0, 3), (0, 1), patch=ends), rib],
        "solid": [plate, chip],
        "time": time or {"steady": True},
        "output": {"probes": [[1.5, -0.45], [2, 0.5]]},
    }


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [("layered_wall", 1e-2), ("heated_pipe", 1e-5), ("thin_fin", 1e-2), ("warming_pipe", 1e-2)],
)
def test_exact_conduction(name, accuracy, tmp_path):
    problem = getattr(exact_solids, name)()
    found = last(run(problem.case, tmp_path, {"solver.accuracy": accuracy}))
    assert {column: found[column] for column in problem.known} == pytest.approx(problem.known, rel=accuracy)


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    return run(floor_plate(), tmp_path_factory.mktemp("plate"))


def test_the_heat_of_a_source_is_accounted_for(plate):
    scalar = plate.summary()["scalars"]["T"]
    chip, under = scalar["solids"]["chip"], scalar["solids"]["plate"]
    assert chip["source"] == pytest.approx(5 * 2 * 0.3)
    assert under["area"] == pytest.approx(1.8 * 0.3 + 0.4 * 0.3)
    assert chip["to"]["plate"] - chip["patches"]["board"]["flux"] == pytest.approx(chip["source"], rel=1e-3)
    assert under["flux"] == pytest.approx(chip["to"]["plate"], rel=1e-2)
    assert chip["patches"]["board"]["flux"] == pytest.approx(-0.5 * chip["patches"]["board"]["mean"])
    assert {"chip_T", "chip_T_max", "plate_T_flux", "mean_T"} <= plate.summary()["errors"].keys()


def test_snapshots_probes_and_reports_show_the_solids(plate):
    values, solids = last(plate), plate.snapshot().solids
    assert list(solids.names) == ["plate", "chip"]
    inside, outside = solids.at(np.array([1.5 - 0.45j, 2 + 0.5j]))["T"]
    assert inside == pytest.approx(values["probe0_T"], rel=1e-2) and np.isnan(outside)
    assert np.isnan(values["probe0_u"]) and values["probe1_u"] > 0.5
    assert solids.scalars["T"].max() == pytest.approx(values["chip_T_max"], rel=1e-2)
    assert main(["report", str(plate.path)]) == main(["plot", str(plate.path)]) == 0
    report = json.loads((plate.path / "report/report.json").read_text())
    assert report["solids"]["chip"]["T"]["max"] == pytest.approx(values["chip_T_max"], rel=1e-2)
    assert "solids/triangles" in (plate.path / "fields/fields.xdmf").read_text()


def test_a_march_from_the_steady_state_stays_there(plate, tmp_path):
    found = last(run(floor_plate(end=0.2), tmp_path, {"flow.start_from": str(plate.path)}))
    steady = last(plate)
    for column in "chip_T", "chip_T_max", "plate_T", "plate_T_flux", "mean_T":
        assert found[column] == pytest.approx(steady[column], rel=1e-2), column


def test_a_march_with_solids_restarts_bit_for_bit(tmp_path):
    case, settings = floor_plate(end=0.06, step=0.01), {"grid.spacing": 0.06, "output.fields_every": 0}
    run(case, tmp_path / "whole", settings)
    run(case, tmp_path / "parts", settings | {"time.end": 0.03})
    run(case, tmp_path / "parts", settings, restart=True)
    for path in sorted((tmp_path / "parts").glob("fields/*.h5"))[:-1]:
        path.unlink()
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_a_script_sees_the_solids():
    with parinsefiem.Simulation(exact_solids.warming_pipe().case, quiet=True) as simulation:
        simulation.step(5)
        hottest = simulation.snapshot().solids.scalars["T"].max()
        assert hottest == pytest.approx(simulation.scalars()["wall_T_max"], rel=1e-2)


def test_gmres_gives_the_answer_of_the_direct_solve(tmp_path):
    problem = exact_solids.heated_pipe()
    found = last(run(problem.case, tmp_path, {"solver.method": "gmres"}))
    assert found["wall_T"] == pytest.approx(problem.known["wall_T"], rel=1e-4)


def heated_block(**keys):
    """A unit block beside a still box whose far side is cold."""
    still = box("still", (0, 1), (0, 1), patch=[patch("cold", "x < 1e-4", value=0)])
    block = box("block", (1, 2), (0, 1), scalar={"T": {"diffusivity": 2}}) | keys
    return {
        "scalar": {"T": {"diffusivity": 1}},
        "boundary": [still],
        "solid": [block],
        "time": {"steady": True},
    }


def test_a_narrow_flux_is_not_lost(tmp_path):
    strip = patch("back", "x > 1.9999", flux="where(abs(y - 0.43) < 0.004, 100, 0)")
    assert last(run(heated_block(patch=[strip]), tmp_path))["cold_T_flux"] == pytest.approx(-0.8, rel=1e-2)


@pytest.mark.parametrize(
    ("source", "is_missed"), [("where(abs(x - 1.43) < 0.004, 100, 0)", True), ("x * y", False)]
)
def test_a_source_that_the_grid_misses_is_warned_of(source, is_missed, tmp_path):
    case = heated_block(scalar={"T": {"diffusivity": 2, "source": source}}) | {"time": {"end": 0.1}}
    run(case, tmp_path)
    assert ("solid.block.scalar.T.source is too narrow" in (tmp_path / "run.log").read_text()) == is_missed


def test_the_stated_error_of_a_fin_s_flux_holds(tmp_path):
    problem = exact_solids.thin_fin()
    results = run(problem.case, tmp_path)
    error = results.summary()["errors"]["root_T_flux"]
    assert last(results)["root_T_flux"] == pytest.approx(problem.known["root_T_flux"], abs=error)


def changed(change):
    case = copy.deepcopy(floor_plate())
    change(case, *case["solid"])
    return case


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case, plate, chip: chip.pop("scalar"), "solid.chip"),
        (
            lambda case, plate, chip: chip["scalar"]["T"].update(resistance={"pate": 1}),
            "no solid has this name",
        ),
        (lambda case, plate, chip: chip.update(center=[1.5, -2], patch=[]), "do not touch"),
        (lambda case, plate, chip: chip["patch"][0].update(where="y > -0.3001"), "board.where"),
        (lambda case, plate, chip: chip.update(name="duct"), "has this name"),
        (lambda case, plate, chip: chip["scalar"].update(T={"value": 1}), "give a diffusivity"),
        (lambda case, plate, chip: plate["scalar"]["T"].update(resistance={"chip": 2}), "another resistance"),
        (
            lambda case, plate, chip: case["solid"].append(
                circle("far", 0.2, center=1 + 3j, scalar=plate["scalar"])
            ),
            "does not touch the fluid",
        ),
    ],
)
def test_solids_that_make_no_sense_are_refused(change, message):
    with pytest.raises(CaseError, match=message):
        planned(changed(change))
