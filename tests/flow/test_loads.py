"""The force and the torque by the momentum balance: on any shape, beside walls, and with a body force."""

import numpy as np
import pytest
import shapely
from helpers import planned
from mpi4py import MPI
from studies import exact
from suite.problems import channel, circle

from parinsefiem import Simulation
from parinsefiem.base.arrays import as_pairs
from parinsefiem.flow.loads.momentum_balance import shell_owners
from parinsefiem.flow.loads.shells import DEPTH, Shells
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.parallel.world import World

TANK = {"name": "tank", "shape": "circle", "radius": 1}
# It has a tip of 7°, a notch of 11°, and a slot that is narrower than a cell.
JAGGED = [
    [-0.5, -0.3],
    [-0.01, -0.3],
    [-0.01, 0],
    [0.01, 0],
    [0.01, -0.3],
    [0.4, -0.3],
    [0.2, 0],
    [0.9, 0.05],
]
JAGGED += [[0.1, 0.1], [0, 0.5], [-0.05, 0.2], [-0.06, 0.5], [-0.5, 0.3]]
CROWDED = {
    "jagged": [{"shape": "polygon", "points": JAGGED}],
    "a thin gap": [circle("a", 0.3, 0.699)],
    "a speck": [circle("a", 0.4), circle("b", 0.005, 0.41 * np.exp(0.3j))],
    "a tip at a side": [
        {"name": "a", "shape": "rectangle", "size": [0.5, 0.5], "center": [-0.26, 0.03]},
        {"name": "b", "shape": "polygon", "points": [[0, 0], [0.6, -0.1], [0.6, 0.1]]},
    ],
}


@pytest.mark.parametrize("name", CROWDED)
def test_each_shell_closes_around_its_own_body_and_stays_in_the_fluid(name):
    case = {"flow": {"viscosity": 1}, "boundary": [TANK, *CROWDED[name]], "time": {"end": 1}}
    plan = planned(case | {"grid": {"spacing": 0.04}})
    boundary = plan.space.boundary
    shells = Shells(
        LocalPanels(World(MPI.COMM_SELF), boundary), shell_owners(plan.problem, boundary), plan.space.grid
    )
    tank, *bodies = (shapely.Polygon(as_pairs(curve.polygon)) for curve in boundary.curves)
    assert shells.depths.max() == pytest.approx(DEPTH * 0.04)
    for k, body in enumerate(bodies):
        contours, steps = shells.points[1:, shells.owners == k], shells.steps[1:, shells.owners == k]
        np.testing.assert_allclose(steps.sum(axis=1), 0, atol=1e-8)
        for contour in contours:
            line = shapely.LinearRing(as_pairs(contour))
            assert tank.contains(line) and not any(line.intersects(other) for other in bodies)
            within = [shapely.Polygon(line).contains(other.representative_point()) for other in bodies]
            assert within == [other is body for other in bodies]


@pytest.mark.parametrize(
    "viscosity, step, radius",
    [(0.02, 0.002, 1.2), (0.5, 0.0005, 1.2), (0.5, 0.0005, 0.74), (0.5, 0.0005, 0.57)],
    ids=["thin layers", "viscous", "narrow gap", "gap of four cells"],
)
def test_the_momentum_balance_gives_the_exact_loads(viscosity, step, radius):
    boundaries = [{**exact.ANNULUS[0], "radius": radius}, exact.ANNULUS[1]]
    flow = exact.ExactFlow(viscosity, boundaries, exact.walsh(viscosity).fields)
    settings = {"grid.spacing": 0.03, "time.end": 1, "time.step": step, "solver.extension_order": 8}
    with Simulation(flow.case(), settings) as run:
        run.step(20)
        found, wanted = run.forces()["hole"], flow.loads(run.time)
        assert run._flow.loads.mismatch[1]
        np.testing.assert_allclose(found[:2], wanted[:2], rtol=2e-3)
        assert found.torque == pytest.approx(wanted[2], abs=1e-3 * 0.35 * np.hypot(*wanted[:2]))


def test_a_force_that_stirs_is_in_the_balance():
    """It spins the fluid up as a rigid body, with walls to match. The body then feels only a pressure."""
    body = {"name": "body", "shape": "ellipse", "semi_axes": [0.4, 0.2], "center": [0.4, 0.2], "angle": 40}
    walls = [wall | {"velocity": ["-y * t", "x * t"]} for wall in (TANK, body)]
    case = {"flow": {"viscosity": 0.05, "force": ["-y", "x"]}, "boundary": walls, "time": {"end": 1}}
    run = Simulation(
        case, {"time.step": 0.025, "grid.spacing": 0.04, "solver.extension_order": 4}, quiet=True
    )
    run.step(40)
    assert run._flow.loads.mismatch[1]
    np.testing.assert_allclose(run.forces()["body"], np.pi * 0.08 * np.array([-0.4, -0.2, 0]), atol=2e-4)


# By steady runs at an accuracy of 1e-4, with the bodies' sizes. The wall's stress is 2% and 0.6% off.
NEAR_WALLS = {
    "a roller": (
        circle("body", 0.3, 0.62j, velocity=["-5 * (y - 0.62)", "5 * x"]),
        0.6,
        [0.58696, -1.51221, -0.15908],
    ),
    "a bump": (circle("body", 0.4, -0.9j, merge_with="duct"), 0.8, [0.65921, 0.30667, -0.0809]),
}


@pytest.mark.parametrize("name", NEAR_WALLS)
def test_a_march_on_the_defaults_has_the_loads_of_a_body_at_a_wall(name):
    body, size, wanted = NEAR_WALLS[name]
    case = {"flow": {"viscosity": 0.02}, "boundary": [channel(-1.5, 3.5, 2, 2), body], "time": {"end": 12}}
    with Simulation(case, quiet=True) as run:
        while not run.finished:
            run.step()
        errors = (np.array(run.forces()["body"]) - wanted) / [1, 1, size / 2]
    assert np.abs(errors).max() < 3e-3 * np.hypot(*wanted[:2])


def test_the_first_row_of_an_implicit_march_has_the_velocity_of_its_time():
    start, time = {"viscosity": 0.02, "initial": "rest"}, {"end": 0.02, "step": 0.01, "scheme": "implicit"}
    duct = {"flow": start, "boundary": [channel(0, 3, 1, 1)], "output": {"probes": [[1.5, 0]]}}
    with Simulation(duct | {"time": time}, quiet=True) as flow:
        flow.step()
        assert flow.probes()[0, 0] == pytest.approx(1.03, abs=0.03)
    held = {"periodic": {"x": [-1, 1], "y": [-1, 1]}, "mean_velocity": [1, 0]}
    cell = {"flow": start | held, "boundary": [circle("body", 0.4)], "time": time}
    with Simulation(cell, quiet=True) as flow:
        while not flow.finished:
            flow.step()
            assert flow.means()["mean_u"] == pytest.approx(1, abs=1e-4)
