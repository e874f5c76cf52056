"""Flows with a scalar: a race on the heated cavity, a mixer against finite elements, and the cost of a
step.
"""

import tomllib
from typing import Any

import numpy as np
from studies.cells import finished
from studies.stopwatch import Stopwatch
from studies.study import Study, study

import parinsefiem
from parinsefiem.case.source import builtin_cases

from .race import cost_at

NUSSELT = 8.825202  # at Ra = 1e6, by the peer at order 8
OURS, PEER = ((0.02, 4), (0.014, 5), (0.01, 6), (0.007, 6)), ((3, 1.2), (4, 1.2), (5, 1.0), (6, 0.8))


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
        return finished(case, settings | {"solver.accuracy": 3e-3}).scalars()[column]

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
