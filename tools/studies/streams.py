"""Bodies in an open stream, with no numerical setting but the accuracy."""

from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from parinsefiem import Results

from .study import Study, study

# St, the mean cD and the amplitude of cL at Re = 100, by finite elements; and the steady Fx.
SHEDDING, STEADY = (0.1640, 1.3195, 0.3189), {20: 0.9996, 40: 0.7488}
# The far wake goes on changing, and moves those values by about 0.2 / t. A closer comparison needs the same
# start and cycle: here are the values of the reference in the benchmark `race-stream`.
FROM_REST, END, AT_THE_END = ("tanh(4 * t)**2", "0.3 * exp(-(t - 4)**2)"), 70, (0.164139, 1.321611, 0.319933)
IMPULSIVE = {
    0.2209: 0.974,
    1.065: 0.753,
    2.013: 1.119,
    3.099: 1.287,
}  # Koumoutsakos and Leonard's cD, by U t / radius
QUIET = {"output.fields_every": 0}


def cylinder(reynolds: float, end: float | None = None, stream: Any = (1, 0), **flow: Any) -> dict[str, Any]:
    return {
        "flow": {"reynolds": reynolds, "stream": stream, **flow},
        "boundary": [{"name": "cylinder", "shape": "circle", "radius": 0.5}],
        "time": {"end": end} if end else {"steady": True},
    }


def stokes_force(viscosity: float, frequency: float) -> complex:
    """Stokes's force on that cylinder, in a stream exp(i · frequency · t) with no convection."""
    z = 0.5 * np.sqrt(1j * frequency / viscosity)
    return 1j * frequency * np.pi / 4 * (2 + 4 * special.kv(1, z) / (z * special.kv(0, z)))


def shedding_values(run: Results) -> tuple[float, float, float]:
    summary = run.summary()
    if not summary["periodic"]:
        return np.nan, np.nan, np.nan
    found = summary["coefficients"]["cylinder"]
    return summary["strouhal"], found["along"]["mean"], found["across"]["amplitude"]


@study
def stream_shedding(report: Study) -> None:
    """The cylinder at Re = 100, on the defaults and refined."""
    for accuracy, case, known, allowed in (
        (1e-2, cylinder(100, 80, push=True), SHEDDING, 5e-3),
        (
            1e-3,
            cylinder(100, END, FROM_REST) | {"output": {"reference_speed": 1, "reference_angle": 0}},
            AT_THE_END,
            5e-4,
        ),
    ):
        run = report.run(f"stream-100-{accuracy}", case, QUIET | {"solver.accuracy": accuracy})
        points = run.summary()["grid_points"]
        for name, ours, theirs in zip(("St", "mean cD", "cL"), shedding_values(run), known):
            report.compare(f"{name}, accuracy {accuracy}, {points} points", ours, theirs, allowed)


@study
def stream_steady(report: Study) -> None:
    """The steady cylinder, also in an oblique stream; and a NACA 0012 at Re = 1000, marched to t = 12."""
    for reynolds, angle in ((20, 0), (40, 0), (40, 130)):
        case = cylinder(reynolds, stream=(np.cos(np.radians(angle)), np.sin(np.radians(angle))))
        run = report.run(f"stream-{reynolds}-{angle}", case, {"solver.accuracy": 1e-3 if not angle else 1e-2})
        drag = run.summary()["coefficients"]["cylinder"]["along"]["last"] / 2
        report.compare(
            f"drag, Re = {reynolds} at {angle}°", drag, STEADY[reynolds], 1e-3 if not angle else 1e-2
        )
    wing = cylinder(1000, 12) | {"boundary": [{"name": "wing", "shape": "naca", "code": "0012"}]}
    report.compare(
        "NACA 0012, cD", 2 * report.run("stream-wing", wing, QUIET).series()["wing_fx"][-1], 0.119, 0.02
    )


@study
def stream_starts(report: Study) -> None:
    """The impulsive start at Re = 550, and a stream that oscillates."""
    series = report.run("stream-550", cylinder(550, 1.6, initial="rest"), QUIET).series()
    for time, drag in IMPULSIVE.items():
        report.compare(
            f"cD at {time} radii", 2 * np.interp(time / 2, series["t"], series["cylinder_fx"]), drag, 0.03
        )
    series = report.run("stream-kc5", cylinder(100, 30, ("sin(2 * pi * t / 5)", 0)), QUIET).series()
    t = np.linspace(25, 30, 400, endpoint=False)
    frequency = 2 * np.pi / 5
    force = CubicSpline(series["t"], series["cylinder_fx"])(t)
    report.compare("Morison's cd", 3 * np.pi / 2 * np.mean(force * np.sin(frequency * t)), 2.09, 0.03)
    inertia = 2 * np.mean(force * np.cos(frequency * t)) / (frequency * np.pi / 4)
    report.compare("Morison's ci", inertia - 1, 1.45, 0.03)


@study
def stream_long(report: Study) -> None:
    """Re = 200 for 1,000 time units, and Re = 1000: nothing drifts, and nothing comes round again."""
    for reynolds, end, spans in ((200, 1000, (100, 250, 500, 750, 1000)), (1000, 50, (25, 50))):
        case = cylinder(reynolds, end, push=True) | {"output": {"probes": [[-20, 0]]}}
        run = report.run(f"stream-long-{reynolds}", case, QUIET)
        series, drags = run.series(), []
        t, lift = series["t"], series["cylinder_fy"]
        rising = CubicSpline(t, lift).roots(extrapolate=False)
        rising = rising[np.interp(rising, t, np.gradient(lift)) > 0]
        for first, last in zip(spans, spans[1:]):
            own = rising[(rising > first) & (rising < last)]
            within = (t > own[0]) & (t < own[-1])
            drags.append(2 * CubicSpline(t, series["cylinder_fx"]).integrate(own[0], own[-1]) / np.ptp(own))
            report.row(
                {"Re": reynolds, "t": f"{first} to {last}", "St": f"{(len(own) - 1) / np.ptp(own):.5f}"}
                | {"mean cD": f"{drags[-1]:.5f}", "greatest cL": f"{2 * lift[within].max():.4f}"}
                | {"vorticity upstream": np.abs(series["probe0_vorticity"][within]).max()}
            )
        # The start dies away only as 1 / t.
        report.require("the drag holds", np.ptp(drags) < 2e-3 and np.ptp(drags[-2:]) < 5e-4)
