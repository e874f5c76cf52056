"""The extension, the traces and the whole modified Stokes solver."""

import numpy as np
import pytest
from studies import exact

from parinsefiem import Brinkman, CaseError
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.volume.trace import LocalTrace, SpectralTrace
from parinsefiem.parallel.world import World
from parinsefiem.planning.choice import plan_case


def test_both_traces_against_the_formula(world):
    grid = Grid.uniform(-1 - 2j, 0.1, 60, 48)
    points = np.append(
        np.random.default_rng(0).uniform(0, 1, 80).view(complex), grid.points(np.array([1230]))
    )

    def wave(z):
        return np.array([np.sin(2 * np.pi * (3 * z.real / 6 - 2 * z.imag / 4.8)), 1 + 0 * z.real])

    slabs = Slabs.even(world, grid)
    for trace in (LocalTrace(slabs, points, 16, np.float64), SpectralTrace(slabs, points, 1e-13)):
        np.testing.assert_allclose(trace(wave(grid.slab(slice(None)))), wave(points), atol=1e-12)


def test_tenth_order_to_nine_digits_in_the_gradient():
    coarse = exact.wave_errors([exact.STARFISH], 10, 2.4 / 40, 1e-6)
    fine = exact.wave_errors([exact.STARFISH], 10, 2.4 / 120, 1e-12)
    assert fine[1] < 1e-9 and exact.order(coarse[1], fine[1], 3) > 10


@pytest.mark.slow
def test_eight_starfish_at_the_papers_resolution():
    case = plan_case(World(), "obstacles")
    assert exact.wave_errors(case.settings.table()["boundary"], case.alpha, 0.02, 1e-8)[0] < 5e-6


def test_thin_bodies_and_narrow_gaps_lose_little():
    bodies = [
        {"shape": "ellipse", "semi_axes": [0.4, 0.01], "angle": 20, "center": [-0.3, 0.3]},
        {"shape": "circle", "radius": 0.3, "center": [0.2, -0.66]},
    ]
    assert exact.wave_errors([exact.ANNULUS[0], *bodies], 10, 0.025, 1e-7)[0] < 1e-3


def test_brinkman_solves_many_times():
    solver = Brinkman(exact.ANNULUS, alpha=3, spacing=0.05, tolerance=1e-7)
    # A uniform stream is driven by a uniform pressure gradient.
    found = solver.solve(velocity={"outer": [1, 0], "hole": lambda x, y, t: (1, 0)})
    assert np.abs(found.u[found.mask] - 1).max() < 1e-5
    assert np.ptp((found.pressure + 9 * found.x)[found.mask]) < 1e-4
    # A gradient force moves nothing.
    found = solver.solve(force=lambda x, y, t: (y, x))
    assert (
        np.abs(found.u).max() < 1e-5
        and np.ptp((found.pressure - found.x * found.y[:, None])[found.mask]) < 1e-4
    )
    with pytest.raises(CaseError, match="net flux"):
        solver.solve(velocity={"hole": ["nx", "ny"]})
    with pytest.raises(CaseError, match="did you mean hole"):
        solver.solve(velocity={"hol": [0, 0]})
