"""Line plots: forces in time with their spectrum, energies, and a cell's mean flow."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from parinsefiem.base.arrays import Array
from parinsefiem.output.statistics import stream_loads

from . import style

MOST_BODIES = 10


def parts_with(series: Mapping[str, Array], *values: str) -> list[str]:
    """Return the boundaries and patches that have a column for each of these values."""
    parts = (column.removesuffix("_fx") for column in series if column.endswith("_fx"))
    return [part for part in parts if all(f"{part}_{value}" in series for value in values)]


def force_figure(
    series: Mapping[str, Array],
    names: Sequence[str],
    length: float,
    speed: float,
    angle: float,
    scale: float,
) -> Figure:
    """The coefficients are the forces over the `scale`."""
    figure = style.new_figure(3.4)
    axes = figure.subplot_mosaic([["fx", "spectrum"], ["fy", "spectrum"]], width_ratios=[2, 1])
    t = series["t"]
    for k, (load, label) in enumerate((("fx", "$C_D$"), ("fy", "$C_L$"))):
        values = np.array([stream_loads(series, name, angle)[k] for name in names[:MOST_BODIES]]) / scale
        axes[load].plot(t, values.T)
        axes[load].set(ylabel=label, xlim=(t[0], t[-1]))
        settled = values[:, len(t) // 20 :]  # the impulse of the start would flatten the rest
        pad = 0.08 * np.ptp(settled) + 1e-9 * np.abs(settled).max() + 1e-12
        axes[load].set_ylim(settled.min() - pad, settled.max() + pad)
    axes["fx"].tick_params(labelbottom=False)
    axes["fy"].set_xlabel("$t$")

    # The lift's spectrum over the second half, padded so that the peak can be read off.
    even = np.arange(t[-1], (t[0] + t[-1]) / 2, t[-2] - t[-1])[::-1]  # the step may have changed
    lift = np.array([np.interp(even, t, history) for history in values])
    window = np.hanning(lift.shape[1] + 2)[1:-1]
    lift = lift - (lift @ window / window.sum())[:, None]
    amplitude = 2 * np.abs(np.fft.rfft(lift * window, 32 * len(window))) / window.sum() + 1e-16
    strouhal = np.fft.rfftfreq(32 * len(window), t[-1] - t[-2]) * length / speed
    peak = strouhal[amplitude.max(axis=0).argmax()]
    lines = axes["spectrum"].semilogy(strouhal, amplitude.T)
    axes["spectrum"].set(xlabel="$fL/U$", ylabel="amplitude of $C_L$", xlim=(0, max(6 * peak, 1)))
    axes["spectrum"].set_ylim(1e-5 * amplitude.max(), 4 * amplitude.max())
    if peak * speed / length * (t[-1] - t[0]) > 4:  # two cycles in the window
        axes["spectrum"].annotate(f"{peak:.3f}", (peak, amplitude.max()), (3, 2), textcoords="offset points")
    if len(names) > 1:
        style.name_lines(figure, lines, names[:MOST_BODIES])
    return figure


def energy_figure(energy: Mapping[str, Array]) -> Figure:
    figure = style.new_figure(2.4)
    for axes, name in zip(figure.subplots(1, 2), ("kinetic_energy", "enstrophy")):
        axes.plot(energy["t"], energy[name])
        axes.set(xlabel="$t$", ylabel=name.replace("_", " "), xlim=energy["t"][[0, -1]])
    return figure


def mean_figure(series: Mapping[str, Array]) -> Figure:
    """Draw a periodic cell's mean velocity, or the force that holds it."""
    figure = style.new_figure(2.4)
    t, held = series["t"], "drive_x" in series
    shown = slice(len(t) // 20 * held, None)  # the impulse of the start would flatten the rest
    for axes, name in zip(figure.subplots(1, 2), ("drive_x", "drive_y") if held else ("mean_u", "mean_v")):
        axes.plot(t[shown], series[name][shown])
        axes.set(xlabel="$t$", ylabel=name.replace("_", " $") + "$", xlim=t[[0, -1]])
    return figure
