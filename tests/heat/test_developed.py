"""The thermally developed state of periodic channels, and scalars in beds."""

import numpy as np
import pytest
from helpers import planned
from studies.exact_solids import plates
from studies.solids import tube_bank
from suite.problems import circle
from suite.solid import box, patch

import parinsefiem
from parinsefiem import CaseError


def summary(case, folder, settings=None):
    return parinsefiem.run(case, folder, settings, quiet=True).summary()["scalars"]["T"]


@pytest.mark.parametrize(
    ("floor", "roof", "nusselt"),
    [({"flux": 1}, {"flux": 1}, 140 / 17), ({"value": 1}, {"value": 1}, 7.5407), ({"flux": 1}, {}, 70 / 13)],
)
def test_developed_flow_between_plates(floor, roof, nusselt, tmp_path):
    found = summary(plates(floor, roof, 300), tmp_path)
    assert found["heated"]["floor"]["nusselt"] == pytest.approx(nusselt, rel=1e-3)
    if "flux" in floor:
        assert found["rise"] == pytest.approx(1 + len(roof), rel=1e-3)
    else:
        assert found["decay"] == pytest.approx(nusselt / 300, rel=1e-3)


def test_a_tube_bank_develops_as_a_long_row_does(tmp_path):
    """The row's decay is from the study `developed`."""
    found = parinsefiem.run(tube_bank(), tmp_path, quiet=True).summary()["scalars"]
    assert found["A"]["rise"] == pytest.approx(np.pi / 2, rel=1e-3)
    assert found["B"]["decay"] == pytest.approx(0.31007, rel=1e-3)


def test_a_wall_that_conducts_passes_its_flux_on(tmp_path):
    case = plates({}, {}, 20)
    slab = box("slab", (0, 1), (-0.2, 0), patch=[patch("base", "y < -0.1999", flux=1)])
    case["solid"] = [slab | {"scalar": {"T": {"diffusivity": 2}}}]
    found = summary(case, tmp_path)
    assert found["rise"] == pytest.approx(1, rel=1e-3)
    wall = found["bulk"] + 2 * 20 * 13 / 70
    assert found["solids"]["slab"]["mean"] == pytest.approx(wall + 0.1 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.steady": False, "time.end": 1}, "needs time.steady"),
        ({"scalar.T.buoyancy": [0, 1]}, "buoyancy"),
    ],
)
def test_what_cannot_develop_is_refused(settings, message):
    with pytest.raises(CaseError, match=message):
        planned(plates({"flux": 1}, {}, 10), settings)


def test_the_fluid_carries_off_what_the_discs_of_a_bed_make(tmp_path):
    disc = circle("disc", 0.25, center=0.5 + 0.5j, scalar={"T": {"diffusivity": 1, "source": 1}})
    flow = {
        "viscosity": 1,
        "convection": False,
        "periodic": {"x": [0, 1], "y": [0, 1]},
        "mean_velocity": [1, 0],
    }
    case = {"flow": flow, "scalar": {"T": {"diffusivity": 0.1, "developed": True}}, "boundary": [disc]}
    found = summary(case | {"time": {"steady": True}}, tmp_path)
    assert found["rise"] == pytest.approx(np.pi * 0.25**2, rel=1e-3)
    assert found["heated"]["disc"]["flux"] == pytest.approx(np.pi * 0.25**2, rel=1e-3)
