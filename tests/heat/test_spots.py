"""Sources that are far smaller than the domain."""

import numpy as np
import pytest
from helpers import planned

import parinsefiem
from parinsefiem.running.description import warnings

SQUARED = "((x - 1.03)**2 + (y - 0.13)**2)"
ROUND, SHEER = f"exp(-{SQUARED} / 1e-4) / (pi * 1e-4)", f"where({SQUARED} < 4e-4, 1 / (pi * 4e-4), 0)"
CHANNEL = {
    "flow": {"viscosity": 0.01, "periodic": {"x": [0, 4]}, "force": [0.02, 0], "initial": ["1 - y*y", 0]},
    "scalar": {"c": {"diffusivity": 0.01, "source": ROUND}},
    "boundary": [{"name": f"wall{y}", "shape": "wall", "y": y} for y in (-1, 1)],
    "time": {"end": 0.2},
}


@pytest.mark.parametrize(
    "source", [ROUND, pytest.param(SHEER, marks=pytest.mark.slow)], ids=["round", "sheer"]
)
def test_all_that_a_small_source_gives_is_there(tmp_path, source):
    last = parinsefiem.run(CHANNEL, tmp_path, {"scalar.c.source": source}, quiet=True).snapshot()
    assert (last.scalar("c") * last.areas)[last.mask].sum() == pytest.approx(0.2, rel=5e-3)
    assert last.mask.size < 40_000


@pytest.mark.slow
def test_a_small_source_in_a_disc_gives_greens_function(tmp_path):
    tank = {"name": "tank", "shape": "circle", "radius": 1, "center": [1.5, 0], "scalar": {"T": {"value": 0}}}
    case = {
        "scalar": {"T": {"diffusivity": 1, "source": ROUND}},
        "boundary": [tank],
        "time": {"steady": True},
    }
    found = parinsefiem.run(case, tmp_path, {"output.probes": [[1.5, 0]]}, quiet=True).series()["probe0_T"]
    assert found[-1] == pytest.approx(-np.log(np.hypot(0.47, 0.13)) / (2 * np.pi), rel=1e-3)


def test_a_source_far_from_the_bodies_of_a_stream_has_fine_cells():
    body = {"name": "rod", "shape": "circle", "radius": 0.1}
    plan = planned(CHANNEL | {"flow": {"viscosity": 0.01, "stream": [1, 0]}, "boundary": [body]})
    assert abs(plan.space.grid.cell_at(np.array([1.03 + 0.13j]))[0]) < 0.007 and not warnings(plan)


@pytest.mark.parametrize(("key", "value"), [("scalar.c.source", ROUND), ("flow.force", [0, SHEER])])
def test_a_grid_that_would_miscount_one_is_warned_of(key, value):
    plan = planned(CHANNEL, {"scalar.c.source": 0, key: value, "grid.spacing": 0.05})
    assert any(line.startswith(f"{key} has a spot") and "(1.0" in line for line in warnings(plan))
