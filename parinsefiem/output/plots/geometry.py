"""The geometry on its grid, for `check --draw`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from parinsefiem.base.arrays import as_pairs
from parinsefiem.geometry.outline import extent
from parinsefiem.output.analysis.tiling import beyond_wall
from parinsefiem.planning.plan import Plan

from . import style
from .features import PictureFeature
from .fields import draw_walls


def _draw(axes: Axes, plan: Plan, around: np.ndarray, pad: float) -> None:
    space, problem = plan.space, plan.problem
    grid, origin = space.grid, problem.domain.origin
    around = around + origin
    x, y = grid.axes(origin)
    pad *= extent(around)
    window = (
        around.real.min() - pad,
        around.real.max() + pad,
        around.imag.min() - pad,
        around.imag.max() + pad,
    )
    shown = (np.diff(axis.searchsorted(ends))[0] for axis, ends in zip((x, y), np.reshape(window, (2, 2))))
    stride = max(shown) // 120 + 1
    axes.vlines(x[::stride], *window[2:], color="0.8", linewidth=0.25)
    axes.hlines(y[::stride], *window[:2], color="0.8", linewidth=0.25)
    enclosure = problem.domain.enclosure
    bodies = problem.domain.tiled(2 * pad)[0].bodies
    outlines = [as_pairs(body.polygon + origin) for body in bodies]
    for wall, is_floor in zip(problem.domain.channel, (True, False)):
        outlines.append(beyond_wall(as_pairs(wall.polygon + origin), is_floor, wall.stride, window))
    draw_walls(axes, as_pairs(enclosure.polygon + origin) if enclosure else None, outlines, window)
    for feature in plan.problem.using(PictureFeature):
        feature.draw_plan(axes, plan)
    axes.set_title(
        "every grid line" if stride == 1 else f"one grid line in {stride}", loc="right", fontsize=9
    )

    boundary, partitions = space.boundary, space.partitions
    if cell := problem.domain.cell:
        edges = np.array([cell.low, cell.low + cell.period]) + origin
        look: dict[str, Any] = {"color": "C0", "linewidth": 0.6, "zorder": 2.5}
        axes.hlines(edges.imag[: 0 if problem.domain.channel else 2], *window[:2], label="the period", **look)
        axes.vlines(edges.real[: 2 if cell.area else 0], *window[2:], **look)
    outer, outflow = boundary.points[boundary.outer], problem.outflow
    outlet = outer[outflow.holds(outer, boundary.normals[boundary.outer])] if outflow else outer[:0]
    lowered = partitions.centers[partitions.degrees < space.layout.degree]
    marks = {
        "panel edges": (boundary.starts, ".", "black", 2),
        "outflow": (outlet, ".", "C0", 2),
        "extension's order lowered": (lowered, "x", "C1", 3),
        "probes": (problem.probes, "+", "C3", 6),
    }
    for number, (k, patch) in enumerate(problem.patches):
        points = boundary.points[problem.nodes_on(boundary, k, patch)]
        label = style.literal(patch.name or "outflow")
        marks[label] = points, ".", f"C{(2, 4, 9, 8, 6, 5)[number % 6]}", 3
    shrunk = float(np.clip(stride**-0.5 * 2, 0.25, 1))
    for label, (points, marker, colour, size) in marks.items():
        if len(points):
            x, y = as_pairs(points + origin).T
            axes.plot(x, y, marker, color=colour, markersize=size * shrunk, label=label, zorder=3)


def draw_geometry(plan: Plan, path: Path) -> None:
    """The whole domain and, if there are bodies, the smallest one close up."""
    domain = plan.problem.domain
    with style.styled([patch.name for _, patch in plan.problem.patches]):
        figure = style.new_figure(7 if domain.bodies else 4.5)
        panels = figure.subplots(1 + bool(domain.bodies), 1, squeeze=False)[:, 0]
        swept = [point for feature in plan.problem.using(PictureFeature) for point in feature.reach(plan)]
        pad = 0.02 if domain.is_bounded else 1 if domain.cell else 4
        _draw(panels[0], plan, np.array([*domain.box, *swept]), pad)
        if domain.bodies:
            _draw(panels[1], plan, min(domain.bodies, key=lambda body: body.size).polygon, 0.2)
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, markerscale=2
        )
        style.save(figure, path)
