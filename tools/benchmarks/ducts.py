"""Slow steady flows on the defaults: the Stokes kernel against the modified one."""

from typing import Any

import numpy as np
from studies.stopwatch import Stopwatch
from studies.study import Study, study

import parinsefiem

STOKES = {"viscosity": 1, "convection": False}
WATER = {"viscosity": 1e-6, "density": 1000}


def _annulus(outer: float, inner: float, **keys: Any) -> dict[str, Any]:
    body = {"name": "body", "shape": "circle", "radius": inner, **keys}
    return {"flow": STOKES, "boundary": [{"shape": "circle", "radius": outer}, body]}


def _duct(points: list[list[float]], outlet: str) -> dict[str, Any]:
    """The points are in mm."""
    patches = [
        {"name": "in", "where": "x < 1e-8", "pressure": 100},
        {"name": "out", "where": outlet, "pressure": 0},
    ]
    wall = {"shape": "polygon", "points": (1e-3 * np.array(points)).tolist(), "patch": patches}
    return {"flow": WATER, "boundary": [wall]}


CASES = {
    "a wire in a tank 200 times as wide": (_annulus(1, 0.005, velocity=[1, 0]), "body_fx", 1e-2),
    "a bearing with a clearance of 2%": (
        _annulus(1.02, 1, center=[0.01, 0], velocity=["tx", "ty"]),
        "body_fy",
        1e-2,
    ),
    "a channel 500 widths long": (
        _duct([[0, 0], [50, 0], [50, 0.1], [0, 0.1]], "x > 0.04999999"),
        "out_flux",
        1e-2,
    ),
    "an elbow 200 widths long": (
        _duct([[0, 0], [10, 0], [10, 10], [9.9, 10], [9.9, 0.1], [0, 0.1]], "y > 0.00999999"),
        "out_flux",
        1e-2,
    ),
    "`chip`": ("chip", "post_fx", 1e-2),
    "`chip`, closer": ("chip", "post_fx", 1e-4),
}


@study
def ducts(report: Study) -> None:
    """Bearings and ducts by each kernel: whole runs, with their error estimates and their files."""
    for name, (case, column, accuracy) in CASES.items():
        row: dict[str, Any] = {"flow": name, "accuracy": f"{accuracy:.0e}"}
        for kernel in ("stokes", "modified"):
            settings = {"time.steady": True, "solver.accuracy": accuracy, "solver.kernel": kernel}
            try:
                with Stopwatch() as watch:
                    run = parinsefiem.run(case, report.folder / "run", settings, overwrite=True, quiet=True)
            except parinsefiem.CaseError:  # for want of memory
                row |= {f"{kernel}, s": "refused", f"{kernel}, value": "", f"{kernel}, error": ""}
                continue
            value = run.series()[column][-1]
            row |= {f"{kernel}, s": watch.cpu, f"{kernel}, value": f"{value:.6g}"}
            row[f"{kernel}, error"] = run.summary()["errors"][column] / abs(value)
        report.row(row)
