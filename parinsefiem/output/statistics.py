"""Force coefficients and the shedding frequency, from a run's series."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from parinsefiem.base.arrays import Array

CYCLES = 3  # that must agree
PERIOD_SPREAD, SWING_SPREAD = 2e-3, 1e-2  # the most that they may differ, relatively
MOST_SWINGS = 8  # of the liveliest load in a period
RIPPLE = 1e-4  # of the forces' scale: a smaller swing may be rounding
REPEATS = 0.1  # of its own swing: the most that a load may differ from one period to the next


def spline_from(start: float, t: Array, values: Array) -> "scipy.interpolate.CubicSpline":
    """Return the spline through values (times, …), from a few steps before a time."""
    first = max(int(np.searchsorted(t, start)) - 8, 0)
    return scipy.interpolate.CubicSpline(t[first:], values[first:])


def extremes(spline: "scipy.interpolate.CubicSpline", start: float, end: float) -> tuple[float, float]:
    turns = spline.derivative().roots(extrapolate=False)
    values = spline(np.append(turns[(turns > start) & (turns < end)], [start, end]))
    return float(values.min()), float(values.max())


def mean_and_amplitude(t: Array, values: Array, start: float, end: float) -> tuple[float, float]:
    spline = spline_from(start, t, values)
    low, high = extremes(spline, start, end)
    return float(spline.integrate(start, end)) / (end - start), (high - low) / 2


def _swing(signal: Array) -> float:
    return float(np.ptp(signal[-len(signal) // 4 :]))


def _cycles(t: Array, signal: Array, scale: float) -> Iterator[tuple[float, float]]:
    """Return the starts and ends of last cycles that agree with those before.

    A tiny ripple on `scale` is none.

    A cycle runs from one upward crossing of the middle level to a later one. The shortest come first.
    """
    for window in 2.0 ** -np.arange(0, 8):  # a long transient would put the mid-level in the wrong place
        count = int(window * len(t))
        if count < 8 * CYCLES:
            break
        times, values = t[-count:], signal[-count:]
        recent = values[-count // 3 :]
        if np.ptp(recent) < RIPPLE * scale:
            break
        spline = scipy.interpolate.CubicSpline(times, values)
        rising = spline.solve((recent.max() + recent.min()) / 2, extrapolate=False)
        rising = rising[spline(rising, 1) > 0]
        for stride in range(1, min(MOST_SWINGS, (len(rising) - 1) // CYCLES) + 1):
            crossings = rising[::-stride][CYCLES::-1]
            periods = np.diff(crossings)
            if np.ptp(periods) >= PERIOD_SPREAD * periods[-1]:
                continue
            ranges = np.array([extremes(spline, a, b) for a, b in zip(crossings, crossings[1:])])
            if (
                np.ptp(ranges, axis=0).max() < SWING_SPREAD * np.ptp(ranges[-1]) / 2
                and times[-1] - crossings[-1] < 1.1 * periods[-1]
                and periods[-1] > 6 * stride * (t[-1] - t[-2])
            ):
                yield float(crossings[-2]), float(crossings[-1])


def shared_cycle(t: Array, loads: Sequence[Array], scale: float) -> tuple[float, float] | None:
    """Return the last cycle of the shortest period that all the loads share, if they have one.

    The load that swings most need not show it: a drag swings twice for each swing of the lift.
    """
    loads = sorted(loads, key=_swing, reverse=True)
    near_enough = None
    scale = max(scale, abs(loads[0][-1]))
    for start, end in _cycles(t, loads[0], scale):
        spline = spline_from(2 * start - end, t, np.transpose(loads))
        times = np.linspace(start, end, 200)
        values = spline(times)
        swings = np.ptp(values, axis=0)
        changes = values - spline(times - (end - start))
        # A weak load's mean may still drift by more than it swings.
        if np.all((np.ptp(changes, axis=0) < REPEATS * swings) | (swings < RIPPLE * scale)):
            return start, end
        if not near_enough and np.abs(changes).max() < SWING_SPREAD * swings[0]:
            near_enough = start, end
    return near_enough


def stream_loads(series: Mapping[str, Array], name: str, angle: float) -> tuple[Array, Array]:
    """Return a boundary's force along a stream at this angle in degrees, and across it to the left."""
    force = (series[f"{name}_fx"] + 1j * series[f"{name}_fy"]) * np.exp(-1j * np.radians(angle))
    return force.real, force.imag


def force_statistics(
    series: Mapping[str, Array],
    names: Sequence[str],
    length: float,
    speed: float,
    angle: float,
    scale: float,
) -> dict[str, Any]:
    """Return the period and the force coefficients, for the summary.

    Coefficients are forces over the `scale`: along x and y, and along and across the stream.
    """
    t = series["t"]
    statistics: dict[str, Any] = {"periodic": False, "period": None, "strouhal": None, "coefficients": {}}
    if not len(t):
        return statistics
    turned = {name: stream_loads(series, name, angle) for name in names}
    every = [load for pair in turned.values() for load in pair]
    every += [series[column] / length for name in names if (column := f"{name}_torque") in series]
    cycle = shared_cycle(t, every, scale) if t[-1] > t[0] and every else None
    if cycle:
        period = cycle[1] - cycle[0]
        statistics |= {"periodic": True, "period": period, "strouhal": length / (speed * period)}
        statistics["cycle"] = cycle
    for name in names:
        entry = statistics["coefficients"][name] = {}
        loads = series[f"{name}_fx"], series[f"{name}_fy"], *turned[name]
        for label, load in zip(("drag", "lift", "along", "across"), loads):
            values = load / scale
            entry[label] = {"last": float(values[-1])}
            if cycle:
                spline = spline_from(cycle[0], t, values)
                low, high = extremes(spline, *cycle)
                mean = float(spline.integrate(*cycle)) / period
                entry[label] |= {"mean": mean, "amplitude": (high - low) / 2, "min": low, "max": high}
    return statistics


def cycle_mean(series: Mapping[str, Array], found: Mapping[str, Any], column: str) -> float | None:
    """Return a column's mean over the last cycle, if `force_statistics` have `found` one."""
    if not (found["periodic"] and series):
        return None
    return mean_between(series["t"], series[column], *found["cycle"])


def mean_between(t: Array, values: Array, start: float, end: float) -> float:
    return float(spline_from(start, t, values).integrate(start, end)) / (end - start)


def last_cycle(t: Array, signal: Array) -> tuple[float, float] | None:
    """Return the last two times at which a signal rose through its middle, if it still swings so."""
    late = signal[t >= (t[0] + t[-1]) / 2]
    spline = scipy.interpolate.CubicSpline(t, signal)
    rising = spline.solve((late.max() + late.min()) / 2, extrapolate=False) if np.ptp(late) else t[:0]
    rising = rising[spline(rising, 1) > 0]
    if len(rising) < 2 or t[-1] - rising[-1] > 1.5 * (rising[-1] - rising[-2]):
        return None
    return float(rising[-2]), float(rising[-1])
