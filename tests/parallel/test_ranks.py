"""Run under mpiexec with --with-mpi: a flow on any number of ranks is what it is on one."""

import tomllib
from functools import partial

import numpy as np
import pytest
from helpers import alone, assert_same_run, overlong_steps, run, series_difference
from mpi4py import MPI
from problems import GRADED, HEATED, SMALL, STREAM, gust
from studies import cells, channels, streams

import parinsefiem
from parinsefiem import Brinkman, CaseError, Error, Simulation
from parinsefiem.case.case import agreed_settings
from parinsefiem.flow.steady import newton_step
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.parallel.world import World
from parinsefiem.running.console import Console
from parinsefiem.running.job import run_case
from parinsefiem.running.triggers import StopRequest

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
SLOW_AND_STEADY = {
    "flow.viscosity": 1,
    "time.steady": True,
    "output.average_from": "never",
    "boundary.duct.scalar.T.transfer": 1,
}
PATCHES = [
    {"name": "in", "where": "x < -0.9", "pressure": 1},
    {"name": "out", "where": "x > 0.9", "pressure": 0},
    {"name": "top", "where": "(y > 0) * (abs(x) < 0.5)", "slip": True},
]
DUCT = {
    "flow": {"viscosity": 0.1},
    "boundary": [{"shape": "rounded_box", "size": [2, 1], "corner_radius": 0.1, "patch": PATCHES}],
}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"solver.placement": "root", "solver.trace": "spectral"},
        {"solver.method": "gmres", "time.scheme": "bdf2"},
    ],
    ids=["replicated", "root", "gmres"],
)
def test_a_run_is_the_same(folder, settings):
    settings = settings | {
        "solver.tolerance": 1e-9,
        "time.end": 0.048,
        "boundary.cylinder.radius": 0.2,
        "output.probes": [[0.5, 0.1]],
    }
    reference = alone(lambda comm: run(folder / "one", settings, comm=comm).snapshot())
    found = run(folder / "all", settings).snapshot()
    np.testing.assert_array_equal(found.mask, reference.mask)
    np.testing.assert_allclose([found.u, found.v], [reference.u, reference.v], rtol=0, atol=1e-9)
    assert series_difference(folder / "one", folder / "all") < 1e-7


def test_ranks_with_no_panel_or_fluid_point():
    def solve(comm):
        solver = Brinkman(
            [{"shape": "circle", "radius": 1, "panels": 5, "velocity": ["y**2", 0]}], 3, 0.2, comm=comm
        )
        found = solver.solve(["y", "x * y"])
        solver.close()
        return found.u, found.pressure

    np.testing.assert_allclose(solve(COMM), alone(solve), rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["stream", "box", "duct"])
def test_long_steps_are_the_same(name):
    disc = {"name": "body", "shape": "circle", "radius": 0.25, "velocity": ["t * tx", "t * ty"]}
    patches = [
        {"name": "in", "where": "x < -0.999", "flow_rate": 1},
        {"name": "out", "where": "x > 0.999", "pressure": 0},
    ]
    outer = {
        "stream": [],
        "box": [{"name": "box", "shape": "ellipse", "semi_axes": [1.2, 0.8], "velocity": [1, 0.2]}],
        "duct": [{"name": "duct", "shape": "rectangle", "size": [2, 1.2], "patch": patches}],
    }[name]
    case = {"flow": {"reynolds": 100} | ({} if outer else {"stream": [1, 0]}), "boundary": [*outer, disc]}
    settings = {"time.end": 1, "time.step": 0.05, "time.scheme": "implicit", "grid.spacing": 0.04}

    def forces(comm):
        flow = parinsefiem.Simulation(case, settings | {"solver.tolerance": 1e-6}, quiet=True, comm=comm)
        flow.step(12)
        return flow.forces()["body"]

    np.testing.assert_allclose(forces(COMM), alone(forces), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "name", ["channel", *(pytest.param(name, marks=pytest.mark.slow) for name in ("duct", "steady"))]
)
def test_a_graded_grid_is_the_same(folder, name):
    if name != "channel" and COMM.size > 3:
        pytest.skip("the openings' set-up is slow on more ranks than cores")
    case = tomllib.loads(GRADED.read_text())
    if name == "channel":  # its x axis is graded over a period
        case["flow"] |= {"periodic": {"x": [-2, 2]}, "force": [1, 0]}
        case["boundary"][:1] = [{"name": f"wall{y}", "shape": "wall", "y": y} for y in (-1, 1)]
    if name == "steady":  # its levels measure their cells
        case |= {"grid": {"growth": 0.15}, "time": {"steady": True}, "output": {}}

    def forces(name, comm):
        found = parinsefiem.run(case, folder / name, {"solver.tolerance": 1e-6}, quiet=True, comm=comm)
        return found.summary()["grid_points"], found.series()["rod_fx"][-1], found.snapshot().v.max()

    np.testing.assert_allclose(forces("all", COMM), alone(partial(forces, "one")), rtol=1e-4)


def test_a_step_that_follows_the_flow(folder):
    def marched(name, comm):
        settings = {"grid.spacing": 0.08, "solver.tolerance": 1e-4, "time.end": 4, "time.scheme": "implicit"}
        found = parinsefiem.run(gust(), folder / name, settings, quiet=True, comm=comm)
        return found.summary()["step_changes"], found.series()["body_fx"][-1], found.averages().pressure.max()

    (changes, *values), (own, *wanted) = marched("all", COMM), alone(partial(marched, "one"))
    assert changes and changes == own
    np.testing.assert_allclose(values, wanted, rtol=1e-3)


def test_a_halved_step(folder, monkeypatch):
    def marched(name, comm):
        found = parinsefiem.run(STREAM, folder / name, {"output.fields_every": 0}, quiet=True, comm=comm)
        return found.summary()["step_halved_at"], found.series()["body_fx"][-1], found.summary()["enstrophy"]

    overlong_steps(monkeypatch)
    halved, *values = marched("all", COMM)
    assert halved
    np.testing.assert_allclose(values, alone(partial(marched, "one"))[1:], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.2, "step": 0.02}], ids=["steady", "marched"])
@pytest.mark.parametrize("stream", [[1, 0], [0.6, -0.8]])
def test_an_open_stream_is_the_same(time, stream):
    case = streams.cylinder(5, stream=stream) | {"time": time, "output": {"probes": [[2, 1], [-40, 9]]}}
    case["boundary"][0]["velocity"] = ["nx / 5", "ny / 5"]
    settings = {
        "grid.spacing": 0.14,
        "grid.growth": 0.1,
        "solver.tolerance": 1e-7,
        "solver.extension_order": 3,
    }

    def found(comm):
        with Simulation(case, settings, comm=comm, quiet=True) as flow:
            while not flow.finished:
                flow.step()
            last = flow.snapshot()
            return [
                *flow.forces()["cylinder"],
                *flow.probes().ravel(),
                *flow.energies().values(),
                *last.pressure[40],
            ]

    np.testing.assert_allclose(found(COMM), alone(found), rtol=1e-4, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.1, "step": 0.02}], ids=["steady", "marched"])
@pytest.mark.parametrize("case", [cells.pair(mean_velocity=[0.3, 0.1]), cells.cascade()], ids=["cell", "row"])
def test_a_periodic_flow_is_the_same(time, case):
    settings = {"grid.spacing": 0.06, "solver.tolerance": 1e-7, "solver.extension_order": 3}

    def found(comm):
        flow = cells.finished(case | {"time": time}, settings, comm=comm)
        return [
            *np.ravel(list(flow.forces().values())),
            *flow.means().values(),
            *flow.probes().ravel(),
            *flow.snapshot().pressure[5],
        ]

    np.testing.assert_allclose(found(COMM), alone(found), rtol=1e-4, atol=1e-4)


def test_a_step_joins_nothing(monkeypatch):
    with Simulation(SMALL, {"solver.tolerance": 1e-6}) as simulation:
        simulation.step()
        solver = simulation._flow.solver
        assert COMM.allreduce(len(solver.equation.previous)) == len(solver.boundary.points)
        for name in ("collect", "trade", "decide"):
            monkeypatch.setattr(World, name, None)
        simulation.step(5)


def test_data_that_fail_on_one_ranks_panels_stop_all():
    settings = {
        "solver.tolerance": 1e-4,
        "time.end": 0.016,
        "boundary.box.velocity": ["1 + 0 * sqrt(0.03 - t * (y > 1.19))", 0],
    }
    with (
        Simulation(SMALL, settings) as simulation,
        pytest.raises(CaseError, match="box.velocity: not finite"),
    ):
        simulation.step(10)


def test_a_restart_with_openings_is_exact(folder):
    settings = {
        "time.end": 0.08,
        "time.step": 0.02,
        "time.scheme": "bdf2",
        "solver.tolerance": 1e-4,
        "output.average_from": 0,
        "output.fields_every": 0.04,
    }
    parinsefiem.run(DUCT, folder / "whole", settings, quiet=True)
    for end in (0.04, 0.08):
        parinsefiem.run(DUCT, folder / "parts", settings | {"time.end": end}, restart=True, quiet=True)
    assert_same_run(folder / "whole", folder / "parts")


def test_every_rank_gets_the_same_forces():
    with Simulation(SMALL, {"solver.tolerance": 1e-4}) as simulation:
        simulation.step(2)
        assert len(set(COMM.allgather(simulation.forces()["cylinder"]))) == 1


def nudged(value):
    """With the last rank's numbers one bit larger."""
    if isinstance(value, dict | list):
        return (
            {k: nudged(v) for k, v in value.items()} if isinstance(value, dict) else list(map(nudged, value))
        )
    return float(np.nextafter(value, 9)) if isinstance(value, float) and COMM.rank == COMM.size - 1 else value


@pytest.mark.parametrize("method", ["hbs", "gmres"])
def test_a_rank_whose_inputs_and_functions_differ_in_the_last_bit(monkeypatch, method):
    case = tomllib.loads(SMALL.read_text())
    case["boundary"][1] |= {
        "radius": 0.2,
        "velocity": lambda x, y, t: (nudged(0.5) * t * (0.05 - y), 0.5 * t * (x + 0.3)),
    }
    case |= {"grid": {}, "time": {"end": 0.2}, "output": {}, "solver": {"method": method, "tolerance": 1e-8}}

    def forces(case, comm):
        with Simulation(case, comm=comm, quiet=True) as flow:
            flow.step(6)
            return list(flow.forces().values())

    reference = alone(lambda comm: forces(case, comm))
    if COMM.rank == COMM.size - 1:
        for name in ("exp", "log", "log10", "cos", "sin", "median"):
            monkeypatch.setattr(
                np, name, partial(lambda f, *a, **k: f(*a, **k) * (1 + 2.3e-16), getattr(np, name))
            )
    np.testing.assert_allclose(forces(nudged(case), COMM), reference, rtol=0, atol=1e-6)


def test_ranks_that_disagree_all_stop():
    with pytest.raises(CaseError, match="flow.reynolds: the ranks were given different cases"):
        Simulation(SMALL, {"flow.reynolds": 30 + (COMM.rank == 1)})
    with pytest.raises(Error, match=f"rank {COMM.size - 1} and rank 0 disagree on the panels"):
        World().agree(grid=[1.0], panels=nudged([0.1, 0.2]))


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.1, "step": 0.02}], ids=["steady", "marched"])
def test_openings_and_slip_are_the_same(monkeypatch, time):
    monkeypatch.setattr(newton_step, "SLOW", 1)  # so that the low-order model is used
    case = DUCT | {"time": time}

    def found(comm):
        with Simulation(
            case, {"solver.tolerance": 1e-7, "solver.extension_order": 4}, comm=comm, quiet=True
        ) as flow:
            while not flow.finished:
                flow.step()
            return [list(patch.values()) for patch in flow.patches().values()]

    np.testing.assert_allclose(found(COMM), alone(found), rtol=0, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("convection", [False, True], ids=["gridless", "slow"])
def test_a_flow_by_the_stokes_kernel_is_the_same(folder, convection):
    case = DUCT | {"time": {"steady": True}, "output": {"probes": [[0.1, 0.2]]}}
    settings = {"flow.convection": convection, "solver.kernel": "stokes", "solver.tolerance": 1e-6}
    settings |= {"grid.spacing": 0.08}

    def found(comm):
        path = folder / f"{comm.size}-{COMM.rank if comm.size == 1 else 0}"
        run_case(
            World(comm),
            agreed_settings(World(comm), case, settings),
            path,
            "new",
            StopRequest(),
            Console(False),
            False,
        )
        results = parinsefiem.Results(path)
        last = [column[-1] for name, column in results.series().items() if name != "step"]
        return [*last, results.summary()["kinetic_energy"], *results.snapshot().pressure.ravel()]

    np.testing.assert_allclose(found(COMM), alone(found), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.1, "step": 0.02}], ids=["steady", "marched"])
def test_a_periodic_channel_is_the_same(monkeypatch, time):
    def first_has_none(world, grid, *_):
        bounds = world.bounds(grid.ny)
        bounds[1] *= world.size == 1
        return Slabs(world, grid, bounds)

    monkeypatch.setattr(Slabs, "balanced", first_has_none)
    post = {"name": "post", "shape": "circle", "radius": 0.15}
    case = channels.channel("-0.5 + 0.1 * cos(pi * x)", bodies=[post], mean_velocity=[0.3, 0]) | {
        "time": time
    }
    settings = {"grid.spacing": 0.06, "solver.tolerance": 1e-7, "solver.extension_order": 3}

    def found(comm):
        flow = cells.finished(case, settings, comm=comm)
        return [*np.ravel(list(flow.forces().values())), *flow.means().values(), *flow.energies().values()]

    np.testing.assert_allclose(found(COMM), alone(found), rtol=1e-4, atol=1e-4)


@pytest.mark.heat
@pytest.mark.parametrize(
    "case, settings",
    [
        (HEATED, {"time.end": 0.1}),
        (HEATED, {"time.end": 0.01, "time.scheme": "sisdc2", "time.step": 0.01}),
        (HEATED, SLOW_AND_STEADY),
        ("heated-cylinder", {"grid.spacing": 0.12, "solver.accuracy": 0.03}),
    ],
    ids=["implicit", "explicit", "steady", "stream"],
)
def test_scalars_are_the_same(case, settings):
    settings = {"solver.tolerance": 1e-7, "solver.extension_order": 4, "solver.accuracy": 1e-4} | settings

    def found(comm):
        flow = cells.finished(case, settings, comm=comm)
        last = flow.snapshot()
        return [*flow.scalars().values(), *last.scalar(last.scalars[0]).ravel()]

    np.testing.assert_allclose(found(COMM), alone(found), rtol=0, atol=2e-4)


@pytest.mark.slow
@pytest.mark.heat
def test_a_restart_with_scalars_on_other_ranks(folder):
    alone(
        lambda comm: (
            parinsefiem.run(HEATED, folder / "parts", {"time.end": 0.15}, quiet=True, comm=comm) and None
        )
    )
    parinsefiem.run(HEATED, folder / "parts", {"time.end": 0.25}, restart=True, quiet=True)
    parinsefiem.run(HEATED, folder / "whole", {"time.end": 0.25}, quiet=True)
    assert series_difference(folder / "parts", folder / "whole") < 5e-3
    means = [parinsefiem.Results(folder / name).averages().scalar("T") for name in ("parts", "whole")]
    np.testing.assert_allclose(*means, rtol=0, atol=1e-3)


def test_a_bed_is_the_same():

    def found(comm):
        flow = cells.finished(cells.packing(12), {"grid.spacing": 0.3, "solver.tolerance": 1e-4}, comm=comm)
        return [*flow.permeability().ravel(), *np.ravel(list(flow.forces().values()))]

    np.testing.assert_allclose(found(COMM), alone(found), rtol=0, atol=1e-3)
