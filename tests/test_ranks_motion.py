"""Run under mpiexec with --with-mpi: bodies move on any number of ranks as they do on one."""

from pathlib import Path

import numpy as np
import pytest
from helpers import alone, series_difference
from studies import motion
from studies.motion import FREE, disc

import parinsefiem
from parinsefiem import Error

pytestmark = pytest.mark.mpi
FOIL = motion.foil(0.2) | {"scalar": {"T": {"diffusivity": 0.1}}, "output": {"probes": [[0.8, 0.1]]}}
FOIL["flow"]["reynolds"] = 20
FOIL["boundary"][0] |= {"semi_axes": [0.5, 0.3], "scalar": {"T": {"value": 1}}}
FOIL["boundary"][0]["motion"]["x"] = "free"
MARCHED = {"time.end": 0.2, "time.step": 0.05, "grid.spacing": 0.08, "solver.tolerance": 1e-6}
CASES = {
    "tank": (Path(__file__).with_name("moving.toml"), MARCHED),
    "stream": (FOIL, MARCHED),
    "drift": (motion.sheared([disc(0.5, **FREE, center=(0, 0.4))], 2, 0.2), {"time.step": 0.1}),
    "bed": (motion.suspension(10, 0.15), {"time.end": 0.1, "time.step": 0.1}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_motion_is_the_same(folder, name):
    case, settings = CASES[name]
    alone(lambda comm: parinsefiem.run(case, folder / "one", settings, quiet=True, comm=comm).path)
    found = parinsefiem.run(case, folder / "all", settings, quiet=True).snapshot()
    np.testing.assert_array_equal(found.mask, parinsefiem.Results(folder / "one").snapshot().mask)
    assert series_difference(folder / "one", folder / "all") < 1e-3


def test_a_contact_stops_every_rank(folder):
    ball = disc(0.4, center=(0.5, 0), x="free", load=[100, 0, 0])
    case = {"flow": {"viscosity": 0.1}, "boundary": [{"shape": "circle", "radius": 1}, ball]}
    with pytest.raises(Error, match="cannot resolve"):
        parinsefiem.run(case, folder, MARCHED | {"time.end": 5}, quiet=True)
