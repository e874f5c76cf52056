"""Run under mpiexec with --with-mpi: solids conduct alike on any number of ranks."""

import numpy as np
import pytest
from heat.test_solids import floor_plate
from helpers import alone

import parinsefiem

pytestmark = pytest.mark.mpi


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.03, "step": 0.01}])
def test_scalars_are_the_same_in_solids(folder, time):
    case, settings = floor_plate(**time), {"grid.spacing": 0.06, "solver.tolerance": 1e-6}
    alone(lambda comm: parinsefiem.run(case, folder / "one", settings, quiet=True, comm=comm).path)
    many, one = (
        parinsefiem.run(case, folder / "all", settings, quiet=True),
        parinsefiem.Results(folder / "one"),
    )
    for column in (column for column in one.series() if "_T" in column):
        np.testing.assert_allclose(
            many.series()[column][-1], one.series()[column][-1], atol=1e-4, err_msg=column
        )
    np.testing.assert_allclose(
        many.snapshot().solids.scalars["T"], one.snapshot().solids.scalars["T"], atol=1e-4
    )
