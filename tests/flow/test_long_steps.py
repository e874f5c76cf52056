"""The implicit scheme at a step that is given: its sweeps, its order and its stability."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg
from studies import exact

import parinsefiem
from parinsefiem import Simulation
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.transport import sweeps
from parinsefiem.method.transport.halos import MARGIN
from parinsefiem.method.transport.short_waves import ShortWaves
from parinsefiem.parallel.world import World

SPACING = 1 / 24


def implicit(step, **more):
    return {"time.scheme": "implicit", "time.step": step} | {
        k.replace("_", ".", 1): v for k, v in more.items()
    }


def stencil(count, weights):
    """Periodic, from the weights by offset."""
    return sum(weight * sparse.csr_array(np.roll(np.eye(count), k, 1)) for k, weight in weights.items())


def test_the_sweeps_approach_a_direct_solve():
    nx, ny, diffusion = 45, 36, 0.4
    x, y = np.meshgrid(2 * np.pi * np.arange(nx) / nx, 2 * np.pi * np.arange(ny) / ny)
    defect, travel = [np.sin(3 * y + x), np.cos(2 * x) * np.sin(y)], [1 + np.sin(y), 0.5 * np.cos(x)]
    fluid = np.hypot(x - 3, y - 3) > 0.8
    slope = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60, -1: -3 / 4, -2: 3 / 20, -3: -1 / 60}
    dx, dxx = (sparse.kron(sparse.eye(ny), stencil(nx, own)) for own in (slope, {-1: 1, 0: -2, 1: 1}))
    dy, dyy = (sparse.kron(stencil(ny, own), sparse.eye(nx)) for own in (slope, {-1: 1, 0: -2, 1: 1}))
    matrix = sparse.eye(nx * ny) - diffusion * (dxx + dyy)
    matrix = (matrix + sparse.diags(travel[0].ravel()) @ dx + sparse.diags(travel[1].ravel()) @ dy).tocsr()
    source, own = dx @ defect[1].ravel() - dy @ defect[0].ravel(), fluid.ravel()
    wanted = linalg.spsolve(matrix[own][:, own], source[own])

    solve = sweeps.LocalTransport(Slabs.even(World(), Grid.uniform(0j, 1.0, nx, ny)), diffusion)
    solve.given.own[:, :, MARGIN : MARGIN + nx] = np.stack([*defect, *travel, sweeps.FLUID * fluid], 1)
    # Planned for a higher Courant number, there are more sweeps.
    for courant, allowed in ((2.5, 0.3), (40, 0.1)):
        found = solve(courant)[:, MARGIN : MARGIN + nx]
        assert np.abs(found[fluid] - wanted).max() < allowed * np.abs(wanted).max()
        assert not found[~fluid].any()


def test_only_short_waves_are_slowed():
    slow, columns = ShortWaves(Slabs.even(World(), Grid.uniform(0j, 1.0, 64, 32))).slow, np.arange(64)
    for waves, share in ((2, 1), (6, 1), (32, 0)):
        change = np.broadcast_to(np.cos(2 * np.pi * waves * columns / 64), (2, 32, 64))
        slow(side := 3 + change, np.full(change.shape, 3.0), 0)
        np.testing.assert_allclose(side, 3 + share * change, atol=1e-4)


def velocity_error(case, settings, truth):
    flow = Simulation(case, settings, quiet=True)
    while not flow.finished:
        flow.step()
    return np.abs(flow.probes()[:, :2] - np.transpose(truth)).max()


def test_a_vortex_carried_through_a_cell_at_a_hundred_times_the_explicit_limit():
    decay, waves = "exp(-0.002 * t)", ("sin(x - 2 * t) * cos(y - t)", "cos(x - 2 * t) * sin(y - t)")
    initial = [f"2 + {waves[0]} * {decay}", f"1 - {waves[1]} * {decay}"]
    flow = {"viscosity": 1e-3, "periodic": {"x": [0, 2 * np.pi], "y": [0, 2 * np.pi]}, "initial": initial}
    case = {"flow": flow, "time": {"end": 2}, "output": {"probes": [[1, 2], [4, 0.5]]}}
    x, y, left = np.array([1, 4]) - 4, np.array([2, 0.5]) - 2, np.exp(-0.004)
    truth = 2 + left * np.sin(x) * np.cos(y), 1 - left * np.cos(x) * np.sin(y)
    errors = [velocity_error(case, implicit(step, grid_spacing=0.1), truth) for step in (0.04, 0.02)]
    assert errors[1] < 2e-3 and errors[0] / errors[1] > 2**1.75  # BDF2 has nearly half of so long a step


def test_it_is_of_second_order_where_the_walls_data_vary():
    flow, points = exact.walsh(), (np.array([0.6, -0.55]), np.array([0.3, 0.4]))
    case = flow.case() | {"time": {"end": 0.4}, "output": {"probes": np.transpose(points).tolist()}}
    truth = flow.fields(*points, 0.4)[:2]
    errors = [velocity_error(case, implicit(step, grid_spacing=0.02), truth) for step in (0.02, 0.01, 0.005)]
    assert errors[2] < 2e-4 and min(np.divide(errors[:-1], errors[1:])) > 3.4


def duct(inlet):
    patches = [
        {"name": "in", "where": "x < -1.2649"} | inlet,
        {"name": "out", "where": "x > 1.2649", "pressure": 0},
    ]
    return {"name": "duct", "shape": "rectangle", "size": [2.53, 1], "patch": patches}


VISCOSITY, BOX = (
    SPACING / 10,
    {"name": "box", "shape": "rounded_box", "size": [2.54, 1.5], "corner_radius": 0.4},
)
PARABOLA, SHAKEN = ["1 - 4 * y**2", 0], ["1 + 1e-2 * sin(7 * y)", "1e-2 * sin(5 * x)"]
STREAMS = {
    "flow rate": (duct({"flow_rate": 2 / 3}), PARABOLA, [0.84, 0]),
    "box": (BOX | {"velocity": [1, 0]}, SHAKEN, [1, 0]),
    "outflow": (BOX | {"velocity": [1, 0], "outflow": "x > 1"}, SHAKEN, [1, 0]),
    "slip": (
        BOX | {"velocity": [1, 0], "patch": [{"name": "top", "where": "y > 0.7499", "slip": True}]},
        SHAKEN,
        [1, 0],
    ),
    "drum": (
        {"name": "drum", "shape": "circle", "radius": 1, "velocity": ["-y", "x"]},
        ["-y", "x"],
        [-0.2, 0.3],
    ),
}


@pytest.mark.parametrize("name", STREAMS)
def test_walls_that_move_are_stable_at_three_cells_a_step(name):
    wall, initial, velocity = STREAMS[name]
    case = {"flow": {"viscosity": VISCOSITY, "initial": initial}, "boundary": [wall], "time": {"end": 30}}
    settings = implicit(3 * SPACING, grid_spacing=SPACING, solver_tolerance=1e-4, output_probes=[[0.3, 0.2]])
    assert velocity_error(case, settings, np.array(velocity)[:, None]) < 1e-2


@pytest.mark.parametrize("viscosity", [4 * VISCOSITY, VISCOSITY])
def test_a_duct_that_a_pressure_drives_keeps_its_flow(tmp_path, viscosity):
    case = {"flow": {"viscosity": viscosity, "initial": PARABOLA}, "time": {"end": 20, "scheme": "implicit"}}
    case |= {"boundary": [duct({"pressure": 8 * 2.53 * viscosity})], "output": {"fields_every": 0}}
    flux = parinsefiem.run(case, tmp_path, quiet=True).summary()["patches"]["out"]["flux"]
    assert flux == pytest.approx(2 / 3, rel=1e-2)


def test_a_step_that_is_given_stays_and_is_warned_of(tmp_path):
    settings = implicit(0.25, time_end=25, grid_spacing=0.08, solver_accuracy=1e-3, output_fields_every=0)
    run = parinsefiem.run("quickstart", tmp_path, settings, quiet=True)
    np.testing.assert_allclose(np.diff(run.series()["t"]), 0.25)
    assert run.summary()["step_changes"] == [] and run.summary()["solves"] == 101
    assert "Warning: the error of the steps is about" in (tmp_path / "run.log").read_text()
