"""Flows with a scalar, beside finite elements; and the cost of a step."""

import tomllib
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from studies.cells import finished
from studies.stopwatch import Stopwatch
from studies.streams import END, FROM_REST, cylinder
from studies.study import Study, study

import parinsefiem
from parinsefiem.base.arrays import Array
from parinsefiem.case.source import builtin_cases

from .race import cost_at
from .race_stream import RE100, last_cycle, open_mesh, stream

NUSSELT = 8.825202  # at Ra = 1e6, by the peer at order 8
OURS, PEER = ((0.01, 6), (0.007, 6), (0.005, 6), (0.004, 6)), ((3, 1.2), (4, 1.2), (5, 1.0), (6, 0.8))


def _builtin(name: str) -> dict[str, Any]:
    return tomllib.loads(builtin_cases()[name].read_text(encoding="utf-8"))


@study
def race_heated_cavity(report: Study) -> None:
    """The heated cavity at Ra = 1e6: the error in its Nusselt number, against CPU time."""
    from suite.heat_elements import answers

    case, column = _builtin("heated-cavity"), "hot_temperature_flux"
    case["scalar"]["temperature"]["buoyancy"] = [0, 0.71e6]

    def ours(spacing: float, order: int) -> float:
        settings = {"grid.spacing": spacing, "solver.extension_order": order, "solver.tolerance": 1e-5}
        return finished(case, settings | {"solver.accuracy": 3e-3, "grid.growth": 0.15}).scalars()[column]

    def peer(order: int, fineness: float) -> float:
        return answers(case, order, fineness, 1e-3)[column]

    ours(0.04, 4)  # loads the compiled code
    results: dict[str, list] = {"parinsefiem": [], "NGSolve": []}
    for pair in zip(OURS, PEER):
        for code, entrant, choice in zip(results, (ours, peer), pair):
            with Stopwatch() as watch:
                error = abs(entrant(*choice) / NUSSELT - 1)
            results[code].append((watch.cpu, error))
            report.row({"code": code, "settings": choice, "CPU s": watch.cpu, "error": error})
    needed = [cost_at(points, 1e-4) for points in results.values()]
    report.row(
        {"at an error of 1e-4": "CPU s"} | dict(zip(results, needed)) | {"ratio": needed[0] / needed[1]}
    )


@study
def mixer(report: Study) -> None:
    """The built-in `mixer` on the defaults: its profile at the outlet, against finite elements."""
    from suite.heat_elements import answers

    heights = np.linspace(-0.48, 0.48, 25)
    with Stopwatch() as watch:
        probes = [[9.95e-4, 1e-4 * y] for y in heights.tolist()]
        run = parinsefiem.run(
            "mixer", report.folder / "run", {"output.probes": probes}, overwrite=True, quiet=True
        )
    case = _builtin("mixer")  # the peer's is in units of the channel's width and mean speed
    chip = case["boundary"][0]
    chip["points"] = (1e4 * np.array(chip["points"])).tolist()
    for patch in chip["patch"]:
        patch["where"] = patch["where"].removesuffix("e-4")
        patch |= {"flow_rate": 0.5} if "flow_rate" in patch else {}
    case |= {"flow": {"viscosity": 1}, "scalar": {"dye": {"diffusivity": 1e-3}}}
    peer = answers(case | {"output": {"probes": [[9.95, y] for y in heights.tolist()]}}, 6, 0.6)
    error = max(abs(run.series()[f"probe{k}_dye"][-1] - peer[f"probe{k}_dye"]) for k in range(len(heights)))
    report.row({"CPU s": watch.cpu, "largest difference": error})
    report.missed |= not error < 1e-2


@study
def heated_wake(report: Study) -> None:
    """A hot cylinder that sheds at Re = 100: its mean Nusselt number, against finite elements."""
    from .peer import Peer
    from .peer_heat import HeatedPeer

    diffusivity = 1 / (100 * 0.71)

    def nusselt(times: Array, lifts: Array, fluxes: Array) -> float:
        start, end = last_cycle(CubicSpline(times, lifts))
        return CubicSpline(times, fluxes).integrate(start, end) / (end - start) / (np.pi * diffusivity)

    near, growth, order, step = RE100.peers[-1]
    peer = HeatedPeer(
        Peer(open_mesh(RE100, near, growth), order, 1 / 100, step, stream), order + 1, diffusivity
    )
    forces, fluxes = np.array([peer.advance() for _ in range(round(END / step))]).T
    exact = nusselt(step * np.arange(1, len(forces) + 1), forces.imag, fluxes.real)
    settings = {"scalar.T.diffusivity": diffusivity, "boundary.cylinder.scalar.T.value": 1}
    case, folder = cylinder(100, END, FROM_REST), report.folder / "run"
    series = parinsefiem.run(
        case, folder, settings | {"solver.accuracy": 2e-3}, overwrite=True, quiet=True
    ).series()
    found = nusselt(series["t"], series["cylinder_fy"], series["cylinder_T_flux"])
    report.compare("the mean Nusselt number", found, exact, 2e-3)


@study
def scalar_step(report: Study) -> None:
    """An implicit step with one scalar, over the same step without."""
    for name, body, spacing, step in (
        ("quickstart", "cylinder", 0.04, 0.05),
        ("dfg-2d2", "cylinder", 0.004, 0.003),
    ):
        settings = {
            "grid.spacing": spacing,
            "time.step": step,
            "time.scheme": "implicit",
            "solver.tolerance": 1e-4,
        }
        heated = {"scalar.T.prandtl": 0.71, f"boundary.{body}.scalar.T.value": 1}
        flows = [parinsefiem.Simulation(name, settings | more, quiet=True) for more in ({}, heated)]
        seconds = np.zeros((6, 2))
        for turn, k in np.ndindex(seconds.shape):
            with Stopwatch() as watch:
                flows[k].step(100)
            seconds[turn, k] = watch.cpu
        plain, with_scalar = 10 * np.median(seconds[1:], axis=0)
        report.row({"case": name, "ms": plain, "with a scalar": with_scalar, "ratio": with_scalar / plain})
