"""A snapshot as a picture: a coloured field, the bodies, and lines that follow the flow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from parinsefiem.base.arrays import Array
from parinsefiem.output.results import Snapshot, outlines_of

from . import style
from .views import extent_of, filled

COLOURS = {"vorticity": "RdBu_r", "speed": "viridis", "pressure": "PuOr_r"}
SCALAR_COLOURS = "inferno"
LABELS = {"vorticity": r"vorticity $\omega$", "speed": r"speed $|\mathbf{u}|$", "pressure": "pressure $p$"}


def values_of(snapshot: Snapshot, field: str) -> Array:
    if field in snapshot.scalars:
        return snapshot.scalar(field)
    return np.hypot(snapshot.u, snapshot.v) if field == "speed" else getattr(snapshot, field)


def limits_of(snapshot: Snapshot, field: str) -> tuple[float, float]:
    """Return a colour range for the bulk of the flow: a wall's vorticity is many times a wake's."""
    values = values_of(snapshot, field)[snapshot.mask_of(field)]
    if field in snapshot.scalars:
        if snapshot.solids:
            values = np.append(values, (own := snapshot.solids.scalars[field])[~np.isnan(own)])
        return float(values.min()), float(values.max()) + (np.ptp(values) == 0)
    if field == "speed":
        return 0.0, float(values.max()) or 1.0
    center = float(np.median(values)) if field == "pressure" else 0.0
    size = np.abs(values - center)
    lively = size[size >= 0.003 * size.max()]
    span = float(f"{np.percentile(lively, 99.5 if field == 'pressure' else 94):.2g}") or 1.0
    return center - span, center + span


def label_of(field: str) -> str:
    return LABELS.get(field) or style.literal(field)


def _conducting(snapshot: Snapshot, field: str) -> list[bool]:
    """Mark those of the `outlines_of` a snapshot that have this field inside them, on the grid alone."""
    rows, columns = np.nonzero(snapshot.mask_of(field) & ~snapshot.mask & (not snapshot.solids))
    inside = np.stack([snapshot.x[columns], snapshot.y[rows]], 1)
    return [
        bool(len(inside) and Path(solid).contains_points(inside).any()) for solid in outlines_of(snapshot)
    ]


def canvas(window: Sequence[float]) -> Axes:
    """Return axes in a figure shaped like the window."""
    height = np.clip(0.82 * style.WIDTH * (window[3] - window[2]) / (window[1] - window[0]), 0.8, 5.5)
    return style.new_figure(height + 0.7).add_subplot()


def draw_walls(
    axes: Axes,
    enclosure: Array | None,
    solids: Sequence[Array],
    window: Sequence[float],
    clear: Sequence[bool] = (),
) -> None:
    """Draw the walls from outlines (n, 2), and cover all but the fluid and the `clear` solids."""

    def closed(points: Array) -> Path:
        return Path(np.vstack([points, points[:1]]), closed=True)

    covers = []
    for is_clear, colour in ((False, style.SOLID), (True, "none")):
        if some := [solid for solid, kind in zip(solids, clear or [False] * len(solids)) if kind == is_clear]:
            covers.append((Path.make_compound_path(*map(closed, some)), colour))
    if enclosure is not None:
        corners = 3 * np.ptp(enclosure, axis=0).max() * np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)])
        covers.append(
            (Path.make_compound_path(closed(enclosure.mean(axis=0) + corners), closed(enclosure)), "white")
        )
    width = float(np.clip(6 / np.sqrt(len(solids) + 1), 0.1, 0.6))
    for path, colour in covers:
        axes.add_artist(
            PathPatch(path, facecolor=colour, edgecolor="black", linewidth=width, zorder=2.4, in_layout=False)
        )
    axes.set(xlim=window[:2], ylim=window[2:], aspect="equal", xlabel="$x$", ylabel="$y$")


def draw_walls_of(axes: Axes, snapshot: Snapshot, field: str, window: Sequence[float]) -> None:
    outer = snapshot.boundaries[snapshot.enclosure]["points"] if snapshot.enclosure else None
    draw_walls(axes, outer, outlines_of(snapshot), window, _conducting(snapshot, field))
    if snapshot.axisymmetric:
        axes.axhline(0, color="black", linewidth=0.4, linestyle=(0, (12, 3, 2, 3)), zorder=2.5)


def draw_solids(axes: Axes, snapshot: Snapshot, field: str, limits: Sequence[float]) -> list[Any]:
    """Draw any solids over the walls: coloured by a scalar that they conduct, or else grey."""
    if not (solids := snapshot.solids):
        return []
    values = solids.scalars.get(field, np.full(len(solids.points), np.nan))
    is_grey, (x, y) = np.isnan(values[solids.triangles[:, 0]]), solids.points.T
    looks: list[tuple[Array, dict[str, Any]]] = [
        (solids.triangles[is_grey], {"cmap": ListedColormap([style.SOLID])}),
        (solids.triangles[~is_grey], {"cmap": SCALAR_COLOURS, "vmin": limits[0], "vmax": limits[1]}),
    ]
    artists: list[Any] = [
        axes.tripcolor(
            Triangulation(x, y, triangles),
            np.nan_to_num(values),
            shading="gouraud",
            zorder=2.45,
            rasterized=True,
            **look,
        )
        for triangles, look in looks
        if len(triangles)
    ]
    width = float(np.clip(6 / np.sqrt(len(solids.names) + 1), 0.1, 0.6))
    lines = LineCollection(list(solids.points[solids.edges]), colors="black", linewidths=width, zorder=2.46)
    return [*artists, axes.add_collection(lines, autolim=False)]


def edges_of(snapshot: Snapshot) -> tuple[float, float, float, float]:
    """Return those of the image of a snapshot on an even grid."""
    x, y = snapshot.x, snapshot.y
    half, rise = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    return x[0] - half, x[-1] + half, y[0] - rise, y[-1] + rise


def draw_field(axes: Axes, snapshot: Snapshot, field: str, window: Sequence[float] | None = None) -> Any:
    """Returns the image, whose data a movie replaces."""
    low, high = limits_of(snapshot, field)
    image = axes.imshow(
        filled(snapshot, values_of(snapshot, field), field),
        cmap=COLOURS.get(field, SCALAR_COLOURS),
        vmin=low,
        vmax=high,
        origin="lower",
        extent=edges_of(snapshot),
        interpolation="bicubic",
        interpolation_stage="data",
    )
    draw_walls_of(axes, snapshot, field, window or extent_of(snapshot))
    draw_solids(axes, snapshot, field, (low, high))
    bar = axes.inset_axes((1.015, 0, 0.02, 1))
    axes.figure.colorbar(
        image,
        cax=bar,
        label=label_of(field),
        extend="both" if field in ("vorticity", "pressure") else "neither",
    )
    axes.set_title(f"$t = {snapshot.time:.6g}$", loc="right", fontsize=9)
    return image


def draw_streamlines(axes: Axes, snapshot: Snapshot) -> None:
    (x0, x1), (y0, y1) = axes.get_xlim(), axes.get_ylim()
    columns = np.flatnonzero((snapshot.x >= x0) & (snapshot.x <= x1))
    rows = np.flatnonzero((snapshot.y >= y0) & (snapshot.y <= y1))
    if min(len(rows), len(columns)) < 2:
        return
    x, y = (np.linspace(v[0], v[-1], len(v)) for v in (snapshot.x[columns], snapshot.y[rows]))
    u, v = (
        np.ma.array(part, mask=~snapshot.mask)[np.ix_(rows, columns)] for part in (snapshot.u, snapshot.v)
    )
    density = np.clip(2.4 * np.array([x1 - x0, y1 - y0]) / max(x1 - x0, y1 - y0), 0.8, None)
    axes.streamplot(
        x, y, u, v, density=tuple(density), color="black", linewidth=0.4, arrowsize=0.5, minlength=0.15
    )
