"""Run under mpiexec with --with-mpi: axisymmetric and shallow flows are alike on any number of ranks."""

import numpy as np
import pytest
from flow.test_axisymmetric import run, with_ring
from flow.test_shallow import with_post
from helpers import alone
from studies import exact_out_of_plane as exact

import parinsefiem

pytestmark = pytest.mark.mpi
COARSE = {"grid.spacing": 0.08, "solver.tolerance": 1e-7}  # in double precision
WARM = {"scalar.T.diffusivity": 0.05, "boundary.ring.scalar.T": {"diffusivity": 0.2, "source": 1}}


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (with_ring(end=0.02, step=0.01), COARSE),
        (with_post(steady=True), {"flow.convection": False}),
        pytest.param(exact.sphere().case, {"grid.spacing": 0.12}, marks=pytest.mark.slow),
        pytest.param(
            with_ring(end=0.02, step=0.01), COARSE | WARM, marks=[pytest.mark.slow, pytest.mark.heat]
        ),
    ],
)
def test_flows_out_of_the_plane_are_the_same(folder, case, settings):
    alone(lambda comm: run(case, folder / "one", settings, comm=comm).path)
    many, one = run(case, folder / "all", settings), parinsefiem.Results(folder / "one")
    for column in (column for column in one.series() if column.endswith(("_fx", "_flux", "_pressure", "_T"))):
        found, expected = many.series()[column][-1], one.series()[column][-1]
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-6), column
    np.testing.assert_allclose(many.snapshot().u, one.snapshot().u, atol=1e-4)
