"""A NACA 0012 from a point file."""

from pathlib import Path

import numpy as np

from .flows import draw_vorticity
from .study import COARSE, Study, study


def naca0012(count: int) -> np.ndarray:
    """2 · count points of the section with a sharp trailing edge, from that edge over the top."""
    angles = np.pi * np.arange(2 * count) / count
    x = (1 + np.cos(angles)) / 2
    thickness = 0.6 * (0.2969 * np.sqrt(x) - 0.1260 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    return x + 1j * np.round(np.sign(np.sin(angles)) * thickness, 12)


def airfoil_case(folder: Path) -> dict:
    """At 10° and Re = 500, in a small box."""
    path = folder / "naca0012.dat"
    if not path.exists():
        path.write_text("NACA 0012\n" + "".join(f"{z.real:.6f} {z.imag:.6f}\n" for z in naca0012(60)))
    box = {"name": "box", "shape": "rounded_box", "size": [3.6, 2], "center": [1, 0], "corner_radius": 0.3}
    return {
        "flow": {"reynolds": 500},
        "boundary": [
            box | {"velocity": [1, 0], "outflow": "x > 2.5"},
            {"name": "wing", "shape": "file", "path": str(path), "angle": -10, "center": [0, 0.08]},
        ],
        "time": {"end": 8},
    }


@study
def airfoil(report: Study) -> None:
    """The drag on a NACA 0012 at 10° and Re = 500, under refinement."""
    case = airfoil_case(report.folder)
    run = None
    drags = []
    for spacing, end in ((0.028, 10), (0.02, 5), (0.014, 4), (0.01, 3), (0.007, 3), (0.005, 3)):
        settings = {"grid.spacing": spacing, "time.end": end, "time.scheme": "long2", "time.step": 0.002}
        run = report.run(f"airfoil-{spacing}", case, COARSE | settings, run)
        found = run.summary()["coefficients"]["wing"]
        drags.append(found["drag"]["last"])
        report.row({"spacing": str(spacing), "cD": f"{drags[-1]:.5f}", "cL": f"{found['lift']['last']:.5f}"})
    changes = np.abs(np.diff(drags)) / drags[-1]
    report.require(
        "The last refinement changes the drag least, and by under 0.2%", changes[-1] == changes.min() < 2e-3
    )
    draw_vorticity(report, run)
