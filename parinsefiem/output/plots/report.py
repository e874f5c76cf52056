"""All that `parinsefiem report` makes from one snapshot of a run."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.output.analysis.solids import Solids
from parinsefiem.output.analysis.stream import eddies
from parinsefiem.output.columns import write_columns
from parinsefiem.output.files import write_text
from parinsefiem.output.results import Results, Snapshot

from . import fields, style, views, walls
from .file_names import wall_stems

MOST_LISTED = 30


@dataclass
class ReportRequest:
    lines: Sequence[Sequence[float]]
    points: int  # on each
    time: float | None
    averages: bool
    format: str
    walls: Sequence[str] = ()  # boundaries and patches


def report_run(folder: Path, output: Path, request: ReportRequest, say: Callable[[str], None]) -> None:
    run = Results(folder)
    snapshot = _chosen(run, request)
    profiles = [_profile(snapshot, line, request.points) for line in request.lines]
    along = {name: snapshot.along_wall(name) for name in request.walls}
    report: dict[str, Any] = {"time": snapshot.time, "averages": request.averages, "lines": request.lines}
    report["separation_points"] = snapshot.separation_points()
    report["bubble_lengths"] = snapshot.bubble_lengths(run.case()["output"].get("reference_angle", 0))
    if snapshot.solids:
        report["solids"] = _solids(snapshot.solids)
    output.mkdir(parents=True, exist_ok=True)
    stems = wall_stems(snapshot)
    with style.styled([*request.walls, *snapshot.scalars], say):
        for name, values in along.items():
            write_columns(output / f"{stems[name]}.csv", values)
            style.save(walls.wall_figure(name, values), output / f"{stems[name]}.{request.format}")
            say(f"Wrote {output / stems[name]}.csv, along {name}")
            if request.averages and "shear_magnitude" not in values:
                say(
                    f"Note: these averages began under an earlier release, so {name} has no mean size "
                    "of its shear."
                )
        for k, profile in enumerate(profiles):
            write_columns(output / f"profile-{k}.csv", profile)
            style.save(_profile_figure(profile, snapshot.scalars), output / f"profile-{k}.{request.format}")
        try:
            psi = snapshot.stream_function()
            if snapshot.axisymmetric:  # the axis is no eye, and each eddy has an image
                psi[: np.searchsorted(snapshot.y, 0) + 1] = np.nan
        except CaseError as error:
            say(f"Note: {error}.")
        else:
            report["eddies"] = eddies(snapshot.x, snapshot.y, psi)
            with h5py.File(output / "stream-function.h5", "w") as file:
                file.update({"x": snapshot.x, "y": snapshot.y, "stream_function": psi})
            figure = _stream_figure(snapshot, psi, report["separation_points"])
            style.save(figure, output / f"stream-function.{request.format}")
    write_text(output / "report.json", json.dumps(report, indent=2) + "\n")
    for line in _lines(report):
        say(line)
    say(f"The report is in {output}.")


def _chosen(run: Results, request: ReportRequest) -> Snapshot:
    if request.averages:
        return run.averages()
    if request.time is None or not (steps := run.snapshot_steps()):
        return run.snapshot()
    misses = np.abs(np.array(run.snapshot_times()[: len(steps)]) - request.time)
    return run.snapshot(steps[::-1][int(misses[::-1].argmin())])


def _profile(snapshot: Snapshot, line: Sequence[float], count: int) -> dict[str, Array]:
    if count < 2:
        raise CaseError("--points: expected 2 or more")
    if not np.isfinite(line).all() or line[:2] == line[2:]:
        raise CaseError("--line: expected X0 Y0 X1 Y1, two different points")
    profile = snapshot.profile(line[:2], line[2:], count)
    if all(np.isnan(profile[name]).all() for name in ("u", *snapshot.scalars)):
        raise CaseError("--line: from ({:g}, {:g}) to ({:g}, {:g}) is nowhere in the fluid".format(*line))
    return profile


def _solids(solids: Solids) -> dict[str, Any]:
    """Return, by solid and scalar, the least and greatest values that are drawn, and the latter's place."""
    found: dict[str, Any] = {}
    for k, name in enumerate(solids.names):
        points = solids.points[own := solids.solid == k]
        found[name] = {
            scalar: {
                "min": values[own].min(),
                "max": values[own].max(),
                "at": points[values[own].argmax()].tolist(),
            }
            for scalar, values in solids.scalars.items()
            if not np.isnan(values[own]).any()
        }
    return found


def _lines(report: Mapping[str, Any]) -> list[str]:
    points = [(name, point) for name, points in report["separation_points"].items() for point in points]
    lines = [f"  {name}: {point['kind']} at ({point['x']:.5g}, {point['y']:.5g})" for name, point in points]
    bubbles = [
        f"  {name}: a bubble {length:.4g} long" for name, length in report["bubble_lengths"].items() if length
    ]
    eyes = [
        f"  an eddy at ({eddy['x']:.4g}, {eddy['y']:.4g}), stream function {eddy['stream_function']:.5g}"
        for eddy in report.get("eddies", [])
    ]
    solids = [
        f"  {name}: {scalar} is from {one['min']:.5g} to {one['max']:.5g}, "
        f"the latter at ({one['at'][0]:.4g}, {one['at'][1]:.4g})"
        for name, by_scalar in report.get("solids", {}).items()
        for scalar, one in by_scalar.items()
    ]
    head = f"{'Averaged up to' if report['averages'] else 'At'} t = {report['time']:.6g}:"
    return [head, *lines[:MOST_LISTED], *bubbles[:MOST_LISTED], *eyes[:MOST_LISTED], *solids[:MOST_LISTED]]


def _profile_figure(profile: Mapping[str, Array], scalars: Sequence[str]) -> Figure:
    along = "x" if np.ptp(profile["y"]) == 0 else "y" if np.ptp(profile["x"]) == 0 else "s"
    labels = {"u": "$u$", "v": "$v$"} | {
        name: fields.label_of(name) for name in ("pressure", "vorticity", *scalars)
    }
    rows = (len(labels) + 1) // 2
    figure = style.new_figure(2 * rows)
    for place, (name, label) in enumerate(labels.items(), 1):
        axes = figure.add_subplot(rows, 2, place)
        axes.plot(profile[along], profile[name])
        axes.set(xlabel=f"${along}$", ylabel=label, xlim=np.sort(profile[along][[0, -1]]))
        axes.grid(linewidth=0.3, color="0.85")
    return figure


def _stream_figure(snapshot: Snapshot, psi: Array, points: Mapping[str, list[dict[str, Any]]]) -> Figure:
    """The lines divide the grid points into equal numbers, so that slow eddies get some too."""
    axes = fields.canvas(window := views.extent_of(snapshot))
    fields.draw_field(axes, views.evened(snapshot, window), "speed", window=window)
    shown = [
        (a >= low) & (a <= high) for a, (low, high) in ((snapshot.y, window[2:]), (snapshot.x, window[:2]))
    ]
    levels = np.unique(np.nanquantile(psi[np.ix_(*shown)], np.linspace(0.004, 0.996, 41)))
    axes.contour(snapshot.x, snapshot.y, psi, levels, colors="white", linewidths=0.4, linestyles="solid")
    marks = np.reshape(
        [(point["x"], point["y"]) for on_wall in points.values() for point in on_wall], (-1, 2)
    )
    axes.plot(*marks.T, "o", color="red", markersize=2, zorder=3)
    return axes.figure  # type: ignore[return-value]
