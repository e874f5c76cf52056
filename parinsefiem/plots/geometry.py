"""The geometry on its grid, for `check --draw`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..case.case import Case
from ..case.walls import outflow_marks
from ..geometry.panels import as_pairs
from . import style
from .fields import draw_walls


def _draw(axes: Axes, case: Case, around: np.ndarray, pad: float) -> None:
    space, grid = case.space, case.space.grid
    pad *= max(np.ptp(around.real), np.ptp(around.imag))
    window = (
        around.real.min() - pad,
        around.real.max() + pad,
        around.imag.min() - pad,
        around.imag.max() + pad,
    )
    stride = int(max(window[1] - window[0], window[3] - window[2]) / grid.spacing / 120) + 1
    axes.vlines(grid.x[::stride], *window[2:], color="0.8", linewidth=0.25)
    axes.hlines(grid.y[::stride], *window[:2], color="0.8", linewidth=0.25)
    draw_walls(axes, [as_pairs(wall.curve.polygon) for wall in case.walls], window)
    axes.set_title(
        "every grid line" if stride == 1 else f"one grid line in {stride}", loc="right", fontsize=9
    )

    boundary, partitions = space.boundary, space.partitions
    outer = boundary.points[boundary.nodes_of(0)]
    outflow = case.walls[0].outflow
    marks = {
        "panel edges": (boundary.starts, ".", "black", 2),
        "outflow": (
            outer[outflow_marks(outflow, outer, boundary.normals[: len(outer)])] if outflow else outer[:0],
            ".",
            "C0",
            2,
        ),
        "extension's order lowered": (
            partitions.centers[partitions.degrees < space.layout.degree],
            "x",
            "C1",
            3,
        ),
        "probes": (case.probes, "+", "C3", 6),
    }
    for label, (points, marker, colour, size) in marks.items():
        if len(points):
            axes.plot(points.real, points.imag, marker, color=colour, markersize=size, label=label, zorder=3)


def draw_geometry(case: Case, path: Path) -> None:
    """The whole domain and, if there are bodies, the smallest one close up."""
    with style.styled():
        figure = Figure(figsize=(style.WIDTH, 7 if len(case.walls) > 1 else 4.5), layout="constrained")
        panels = figure.subplots(min(len(case.walls), 2), 1, squeeze=False)[:, 0]
        _draw(panels[0], case, case.walls[0].curve.polygon, 0.02)
        if len(case.walls) > 1:
            _draw(panels[1], case, min(case.walls[1:], key=lambda wall: wall.size).curve.polygon, 0.2)
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, markerscale=2
        )
        style.save(figure, path)
