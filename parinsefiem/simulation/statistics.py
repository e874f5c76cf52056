"""Force coefficients and the shedding frequency, from a run's series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import Array

CYCLES = 3  # that must agree
PERIOD_SPREAD, SWING_SPREAD = 2e-3, 1e-2  # the most that they may differ, relatively


def extremes(spline: CubicSpline, start: float, end: float) -> tuple[float, float]:
    turns = spline.derivative().roots(extrapolate=False)
    values = spline(np.append(turns[(turns > start) & (turns < end)], [start, end]))
    return float(values.min()), float(values.max())


def last_cycle(t: Array, signal: Array, scale: float) -> tuple[float, float] | None:
    """The start and end of the last cycle, if the last few agree. A tiny ripple on `scale` is no cycle."""
    for window in 2.0 ** -np.arange(0, 8):  # a long transient would put the mid-level in the wrong place
        count = int(window * len(t))
        if count < 8 * CYCLES:
            break
        times, values = t[-count:], signal[-count:]
        recent = values[-count // 3 :]
        if np.ptp(recent) < 1e-4 * scale:
            break
        spline = CubicSpline(times, values)
        crossings = spline.solve((recent.max() + recent.min()) / 2, extrapolate=False)
        crossings = crossings[spline(crossings, 1) > 0][-CYCLES - 1 :]
        if len(crossings) > CYCLES:
            periods = np.diff(crossings)
            ranges = np.array([extremes(spline, a, b) for a, b in zip(crossings, crossings[1:])])
            if (
                np.ptp(periods) < PERIOD_SPREAD * periods[-1]
                and np.ptp(ranges, axis=0).max() < SWING_SPREAD * np.ptp(ranges[-1]) / 2
                and times[-1] - crossings[-1] < 1.1 * periods[-1]
                and periods[-1] > 6 * (t[-1] - t[-2])
            ):
                return float(crossings[-2]), float(crossings[-1])
    return None


def force_statistics(
    series: Mapping[str, Array], names: Sequence[str], length: float, speed: float
) -> dict[str, Any]:
    """For the summary. Coefficients are 2F / (speed² · length): drag along x, and lift along y."""
    t, scale = series["t"], speed**2 * length / 2
    found: dict[str, Any] = {"periodic": False, "period": None, "strouhal": None, "coefficients": {}}
    if not len(t):
        return found

    def liveliest(load: str) -> Array:
        return max(
            (series[f"{name}_{load}"] for name in names), key=lambda force: np.ptp(force[-len(t) // 4 :])
        )

    # The cross-stream force swings most, and at the shedding frequency; the drag swings at twice that.
    signal = max(map(liveliest, ("fy", "fx")), key=lambda force: np.ptp(force[-len(t) // 4 :]))
    cycle = last_cycle(t, signal, max(scale, np.abs(signal[-1])))
    if cycle:
        period = cycle[1] - cycle[0]
        found |= {"periodic": True, "period": period, "strouhal": length / (speed * period)}
    for name in names:
        entry = found["coefficients"][name] = {}
        for label, load in (("drag", "fx"), ("lift", "fy")):
            values = series[f"{name}_{load}"] / scale
            entry[label] = {"last": float(values[-1])}
            if cycle:
                first = max(int(np.searchsorted(t, cycle[0])) - 8, 0)
                spline = CubicSpline(t[first:], values[first:])
                low, high = extremes(spline, *cycle)
                mean = float(spline.integrate(*cycle)) / period
                entry[label] |= {"mean": mean, "amplitude": (high - low) / 2, "min": low, "max": high}
    return found


def closing_lines(found: Mapping[str, Any], steady: bool) -> list[str]:
    if found["periodic"]:
        lines = [
            f"The flow is periodic: period {found['period']:.6g}, Strouhal number {found['strouhal']:.5g}."
        ]
    elif steady:
        lines = ["The flow is steady."]
    else:
        lines = ["The flow is not yet periodic or steady, so there is no Strouhal number. At the last step:"]
    for name, entry in list(found["coefficients"].items())[:10]:
        parts = [
            f"{label} coefficient "
            + (f"{c['mean']:.6g} +/- {c['amplitude']:.4g}" if "mean" in c else f"{c['last']:.6g}")
            for label, c in entry.items()
        ]
        lines.append(f"  {name}: {', '.join(parts)}")
    if len(found["coefficients"]) > 10:
        lines.append("  The other bodies are in summary.json.")
    return lines
