"""Run under mpiexec with --with-mpi: a sweep's table does not depend on how the ranks are grouped."""

import pytest
from sweeping.test_sweeps import RADIUS, assert_couette, sweep

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("ranks_each", [None, 1, 2])
def test_any_grouping_gives_the_exact_values(folder, ranks_each):
    table = sweep(folder, {RADIUS: [0.3, 1.0, 0.4, 0.5]}, ranks_each=ranks_each)
    assert table["status"].tolist() == ["finished", "refused", "finished", "finished"]
    assert_couette(table)
