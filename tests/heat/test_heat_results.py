"""What a run says of its scalars: the lengths, the gain, the balance, and pure conduction."""

import numpy as np
import pytest
from helpers import planned

import parinsefiem
from parinsefiem.heat.readings import flow_moments, mixed
from parinsefiem.heat.scalar_equation import ScalarEquation

HOT, COLD = ({"scalar": {"T": {"value": value}}} for value in (1, 0))


def box(size, *patches, **keys):
    wall = {"name": "box", "shape": "rectangle", "size": size, "patch": list(patches)} | keys
    return {"scalar": {"T": {"diffusivity": 0.1}}, "boundary": [wall], "time": {"steady": True}}


def side(name, where, **keys):
    return {"name": name, "where": where} | keys


SLAB = box([1, 0.5], side("hot", "x < -0.499", **HOT), side("cold", "x > 0.499", **COLD))
DUCT = box([2, 0.5], side("in", "x < -0.999", flow_rate=0.5), side("out", "x > 0.999", pressure=0), **HOT)
DUCT["flow"] = {"viscosity": 0.1}


def test_a_slab_needs_no_viscosity_and_has_a_nusselt_number_of_one(tmp_path, capsys):
    heated = parinsefiem.run(SLAB, tmp_path, {"solver.accuracy": 0.03}).summary()["scalars"]["T"]["heated"]
    assert [part["nusselt"] for part in heated.values()] == pytest.approx([1, 1], abs=5e-3)
    closing = capsys.readouterr().out.partition("pure conduction")[2]
    assert "Nusselt number" in closing
    assert "force" not in closing
    assert "drag" not in closing


@pytest.mark.parametrize(
    "change",
    [{"scalar.T.buoyancy": [0, 1]}, {"boundary.box.velocity": ["tx", "ty"]}, {"flow.force": ["y", 0]}],
)
def test_anything_that_drives_a_flow_needs_a_viscosity(change):
    with pytest.raises(parinsefiem.CaseError, match="flow.viscosity"):
        planned(SLAB, change)


@pytest.mark.parametrize(
    ("case", "length"),
    [
        (
            box([1, 0.5], side("a", "y < -0.249", scalar={"T": {"flux": 1}}), side("b", "y > 0.249", **COLD)),
            0.5,
        ),
        (box([1, 1], side("hot", "y > 0.499", **HOT), **COLD), 1),
        (DUCT, 1),
        (DUCT | {"output": {"reference_length": 3}}, 3),
    ],
    ids=["gap", "no gap", "hydraulic diameter", "given"],
)
def test_the_length_of_a_nusselt_number(case, length):
    assert planned(case).settings.output.reference_length == pytest.approx(length, rel=2e-3)


def test_a_hot_wall_beside_a_cold_inlet_reports_what_the_fluid_gains(tmp_path, capsys):
    summary = parinsefiem.run(DUCT, tmp_path, {"solver.accuracy": 0.03}).summary()
    results, said = summary["scalars"]["T"], capsys.readouterr().out
    wall, gain = results["heated"]["box"], 0.5 * results["outlets"]["out"]["bulk"]
    assert [results["gain"], wall["net_flux"]] == pytest.approx([gain, gain], rel=1e-2)
    assert wall["flux"] > 1.2 * gain
    assert 0 < summary["errors"]["box_T_net_flux"] < 0.03 * gain
    assert said.index("the fluid gains") < said.index("net flux") < said.index("conducted out of the inlet")
    assert "is met" not in said


@pytest.mark.slow
def test_a_uniform_scalar_asks_for_no_finer_level_and_has_no_nusselt_number(tmp_path, capsys):
    warm = {"scalar": {"T": {"value": "30 * (sin(x)**2 + cos(x)**2)"}}}
    case = box(
        [1, 2], side("low", "y < -0.999", pressure=0, **warm), side("top", "y > 0.999", pressure=0), **warm
    )
    case |= {"flow": {"viscosity": 0.1}}
    summary = parinsefiem.run(
        case, tmp_path, {"scalar.T.ambient": 20, "scalar.T.buoyancy": [0, 0.06]}
    ).summary()
    said = capsys.readouterr().out
    assert summary["patches"]["top"]["flux"] == pytest.approx(0.6 / (12 * 0.1), rel=3e-3)
    assert summary["accuracy_met"]
    assert summary["scalars"]["T"]["heated"]["box"]["nusselt"] is None
    assert said.count("Level of") == 3
    assert "T is 30 throughout" in said
    assert "Warning" not in said


def stirred_tank(**scalar):
    rod = {"name": "rod", "shape": "circle", "radius": 0.3, "center": [0.3, 0]}
    return {
        "flow": {"viscosity": 0.1},
        "scalar": {"c": {"diffusivity": 0.02, "initial": "exp(-(x**2 + (y - 0.5)**2) / 0.1)"} | scalar},
        "boundary": [{"shape": "circle", "radius": 1}, rod | {"motion": {"x": "-0.3 * (1 - cos(3 * t))"}}],
        "grid": {"spacing": 0.04},
        "time": {"end": 0.2, "step": 0.025},
        "solver": {"tolerance": 1e-4},
    }


@pytest.mark.motion
@pytest.mark.parametrize("source", [0, pytest.param(0.01, marks=pytest.mark.slow)])
def test_a_stirred_tank_keeps_its_balance(tmp_path, source):
    results = parinsefiem.run(stirred_tank(source=source), tmp_path, quiet=True).summary()["scalars"]["c"]
    assert results["is_sealed"] == (not source)
    assert results["imbalance"] < 5e-3


@pytest.mark.motion
def test_a_loss_at_the_start_is_warned_of_after_a_restart(tmp_path, capsys, monkeypatch):
    case, solve = stirred_tank(), ScalarEquation.solve
    case["boundary"].pop()

    def leaking(self, forcings, *rest):
        return solve(self, [forcing - 1e-3 for forcing in forcings], *rest)

    with monkeypatch.context() as patched:
        patched.setattr(ScalarEquation, "solve", leaking)
        parinsefiem.run(case, tmp_path, {"time.scheme": "bdf2", "time.step": 0.1, "time.end": 1}, quiet=True)
    parinsefiem.run(case, tmp_path, {"time.scheme": "bdf2", "time.step": 0.1, "time.end": 2}, restart=True)
    assert "Warning: the balance of c is out by" in capsys.readouterr().out


def test_backflow_counts_against_the_bulk_value():

    values = np.array([5.0, 0.0])
    assert mixed(flow_moments(np.array([-1.1, 0.1]), values))[0] == pytest.approx(5.5)
    assert mixed(flow_moments(np.array([-1.0, 1.0]), values)) == pytest.approx([2.5, 2.5])
