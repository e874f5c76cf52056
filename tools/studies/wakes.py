"""The open outlet: moving it, widening the box, and Re = 1000."""

from typing import Any

import numpy as np

from parinsefiem import Results
from parinsefiem.plots.fields import draw_field

from .flows import shedding_values
from .study import COARSE, Study, spin, study

STILL = {"boundary.cylinder.velocity": [0, 0]}
# The long-step scheme needs a low order at an inflow to take its whole step.
FAST = COARSE | {"time.scheme": "long2", "time.step": 0.0125, "grid.spacing": 0.05}


def box(ahead: float, behind: float, height: float) -> dict[str, Any]:
    """Settings for the `wake` case, with distances from the cylinder's centre."""
    corner = min(1, height / 8)
    return {
        "boundary.box.size": [ahead + behind, height],
        "boundary.box.center": [(behind - ahead) / 2, 0],
        "boundary.box.corner_radius": corner,
        "boundary.box.outflow": f"x > {behind - corner}",
    }


def _narrow(report: Study) -> Results:
    return report.run("wake-6", "wake", FAST | box(6, 15, 6) | {"time.end": 60})


@study
def outlet(report: Study) -> None:
    """Moving the outlet from 15 to 9 diameters behind the cylinder, in a box 6 high."""
    far = _narrow(report)
    near = report.run("wake-6-short", "wake", FAST | box(6, 9, 6) | {"time.end": 60})
    for k, name in enumerate(("St", "mean Fx")):
        report.compare(
            f"{name}, outlet at 9 against 15", shedding_values(near)[k], shedding_values(far)[k], 5e-3
        )
    report.figure.set_size_inches(8, 5)
    for axes, run in zip(report.figure.subplots(2, 1), (far, near)):
        draw_field(axes, run.snapshot(), "vorticity", limits=(-2, 2), window=(-2, 15, -3, 3))


@study
def unconfined(report: Study) -> None:
    """Widening the box, towards St 0.1644 to 0.1648 and mean cD 1.32 to 1.33."""
    run, heights, found = _narrow(report), [12, 24, 48], []
    for height in heights:
        settings = FAST | STILL | box(height / 2, 15, height) | {"time.end": 48}
        run = report.run(f"wake-{height}", "wake", settings, run)
        found.append(np.array(shedding_values(run)[:2]) * [1, 2])
        report.row({"height": height, "St": f"{found[-1][0]:.5f}", "mean cD": f"{found[-1][1]:.4f}"})
    limit = np.polyfit(1 / np.array(heights), found, 2)[-1]
    report.row(
        {
            "height": "infinite, by a parabola in 1/height",
            "St": f"{limit[0]:.5f}",
            "mean cD": f"{limit[1]:.4f}",
        }
    )
    report.compare("St, extrapolated", limit[0], 0.1646, 1e-2)
    report.compare("mean cD, extrapolated", limit[1], 1.325, 1e-2)
    bands = (0.1644, 0.1648), (1.32, 1.33)
    for k, (axes, name) in enumerate(zip(report.figure.subplots(1, 2), ("St", "mean drag coefficient"))):
        axes.plot([0, *(1 / np.array(heights))], [limit[k], *np.array(found)[:, k]], "o-")
        axes.axhspan(*bands[k], color="0.85")
        axes.set(xlabel="diameter / height", ylabel=name)


def _over_whole_cycles(run: Results) -> tuple[int, float, float]:
    """Their number, St and the mean drag force, for a wake whose cycles are not all alike."""
    t, drag, lift = (run.series()[name][100:] for name in ("t", "cylinder_fx", "cylinder_fy"))
    crossings = np.flatnonzero(np.diff(lift > 0))
    crossings = crossings[np.diff(t[crossings], prepend=-np.inf) > 0.5]
    cycles = (len(crossings) - 1) // 2
    first, last = crossings[-1 - 2 * cycles], crossings[-1]
    return cycles, cycles / (t[last] - t[first]), drag[first:last].mean()


@study
def re1000(report: Study) -> None:
    """The cylinder at Re = 1000, at two resolutions."""
    common = COARSE | box(2, 5, 4) | {"flow.reynolds": 1000, "time.scheme": "long2", "time.step": 0.000625}
    start = {"grid.spacing": 0.025, "time.end": 16, "boundary.cylinder.velocity": spin(1.5, 0.6, 0.7)}
    run, found = report.run("re1000-start", "wake", common | start), []
    for spacing, end in ((0.016, 20), (0.0125, 20)):
        run = report.run(
            f"re1000-{spacing}", "wake", common | STILL | {"grid.spacing": spacing, "time.end": end}, run
        )
        summary, (cycles, strouhal, drag) = run.summary(), _over_whole_cycles(run)
        found.append((strouhal, drag))
        solve = summary["stepping_seconds"] * summary["ranks"] / summary["solves"]
        row = {
            "spacing": str(spacing),
            "periods": cycles,
            "St": f"{strouhal:.5f}",
            "mean cD": f"{2 * drag:.4f}",
        }
        report.row(row | {"core seconds a period": solve / common["time.step"] / strouhal})
    for k, name in enumerate(("St", "mean Fx")):
        report.compare(f"{name}, coarse against fine", found[0][k], found[1][k], 1e-2)
    draw_field(report.figure.add_subplot(), run.snapshot(), "vorticity")
