"""The strokes of one SVG path or basic shape. svgelements reads the path's data."""

import numpy as np
import svgelements

from ...arrays import Array
from .loops import Stroke
from .strokes import SAMPLES
from .svg_styles import Properties, length

SHAPES = {"path", "rect", "circle", "ellipse", "line", "polyline", "polygon"}


def moved(points: Array, transform: Array) -> Array:
    (a, c, e), (b, d, f) = transform[:2]
    return a * points.real + c * points.imag + e + 1j * (b * points.real + d * points.imag + f)


def strokes_of(
    kind: str, properties: Properties, viewport: complex, transform: Array, filled: bool
) -> list[Stroke]:
    """An area that is only `filled` is closed, whether or not its path says so.

    The transform is applied to points, since an arc under a shear is no longer given by its own numbers.
    """
    strokes: list[Stroke] = [[]]
    for segment in _segments(kind, properties, viewport):
        if isinstance(segment, svgelements.Move):
            strokes.append([])
            continue
        if isinstance(segment, svgelements.Linear):
            points = np.array([tuple(segment.start), tuple(segment.end)], float)
        else:
            points = np.array(segment.npoint(np.linspace(0, 1, SAMPLES + 1)), float)
        strokes[-1].append(moved(points @ [1, 1j], transform))
        if isinstance(segment, svgelements.Close):
            strokes.append([])
    for stroke in strokes if filled else []:
        if len(stroke) > 1 or (stroke and len(stroke[0]) > 2):
            stroke.append(np.array([stroke[-1][-1], stroke[0][0]]))
    return [stroke for stroke in strokes if stroke]


def _segments(kind: str, properties: Properties, viewport: complex) -> list[svgelements.PathSegment]:
    def size(name: str) -> float:
        is_across = "x" in name or name == "width"
        is_up = "y" in name or name == "height"
        whole = viewport.real if is_across else viewport.imag if is_up else abs(viewport) / 2**0.5
        return length(properties.get(name, "0").replace("auto", "0"), whole)

    # One radius stands for both.
    rx, ry = (
        size(key if properties.get(key, "auto") != "auto" else other)
        for key, other in (("rx", "ry"), ("ry", "rx"))
    )
    if kind == "path":
        shape = svgelements.Path(properties.get("d", "").removeprefix("path(").strip("\"')"))
    elif kind in ("polygon", "polyline"):
        points = properties.get("points")
        shape = svgelements.Path(f"M {points}{' z' if kind == 'polygon' else ''}" if points else "")
    elif kind == "line":
        shape = svgelements.SimpleLine(*map(size, ("x1", "y1", "x2", "y2")))
    elif kind == "rect":
        width, height = size("width"), size("height")
        radii = (min(rx, width / 2), min(ry, height / 2)) if rx and ry else (0, 0)
        shape = svgelements.Rect(size("x"), size("y"), width, height, *radii)
    else:
        shape = svgelements.Ellipse(
            size("cx"), size("cy"), *((size("r"),) * 2 if kind == "circle" else (rx, ry))
        )
    return list(shape.segments(transformed=False))
