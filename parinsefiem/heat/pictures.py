"""The scalars' histories, and the solids in what `check` draws. A snapshot's plots draw the fields."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.output.plots import style
from parinsefiem.output.plots.features import HistoryFigure, PictureFeature
from parinsefiem.output.plots.histories import MOST_BODIES, parts_with
from parinsefiem.planning.plan import Plan

from .scalar import scalars_of


def scalar_figure(series: Mapping[str, Array], name: str) -> Figure:
    """Draw a scalar's flux and mean on the boundaries and patches with the greatest fluxes."""
    figure = style.new_figure(2.6)
    t, ending = series["t"], f"_{name}_flux"
    shown = slice(len(t) // 20, None)  # the flux of the start would flatten the rest
    parts = parts_with(series, name, f"{name}_flux")
    parts = sorted(parts, key=lambda part: -np.abs(series[part + ending][shown]).max())[:MOST_BODIES]
    for axes, (kind, label) in zip(figure.subplots(1, 2), (("_flux", "flux into the fluid"), ("", "mean"))):
        lines = [axes.plot(t[shown], series[f"{part}_{name}{kind}"][shown])[0] for part in parts]
        axes.set(xlabel="$t$", ylabel=f"{style.literal(name)}, {label}", xlim=t[[0, -1]])
    if parts:
        style.name_lines(figure, lines, parts)
    return figure


class HeatPictures(PictureFeature):
    def histories(self, case: Mapping[str, Any], series: Mapping[str, Array]) -> list[HistoryFigure]:
        return [
            HistoryFigure(f"{name}-history", partial(scalar_figure, series, name))
            for name in case.get("scalar", {})
        ]

    def draw_plan(self, axes: Axes, plan: Plan) -> None:
        scalar, origin = scalars_of(plan.problem)[0], plan.problem.domain.origin
        for piece in scalar.layout.pieces if scalar.layout else ():
            rings = [
                curve.polygon[::side] + origin for curve, side in zip(piece.domain.curves, piece.domain.sides)
            ]
            path = Path.make_compound_path(*(Path(as_pairs(np.append(z, z[0])), closed=True) for z in rings))
            colour = colormaps["Pastel1"](piece.solid % 8)
            axes.add_artist(PathPatch(path, facecolor=colour, linewidth=0.4, zorder=2.45, in_layout=False))

    def reach(self, plan: Plan) -> Sequence[complex]:
        layout = scalars_of(plan.problem)[0].layout
        return [corner for piece in (layout.pieces if layout else ()) for corner in piece.domain.box]


FEATURE = HeatPictures()
