"""The polygons and closed lines of a GeoJSON file, by Shapely. Coordinates are taken as lengths."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from ...arrays import Array
from ...errors import CaseError
from ...geometry.outline import Outline
from .strokes import Drawing, joined


def read_geojson(text: str, name: str) -> Drawing:
    try:
        document = json.loads(text)
        lines = [line for geometry in _geometries(document) for line in _lines(shape(geometry))]
    except Exception as error:  # a damaged file can fail anywhere in the library
        raise CaseError(f"{name} is not sound GeoJSON: {type(error).__name__}: {str(error)[:100]}") from None
    outlines, notes = joined([[line] for line in lines if len(line)], name)
    points = np.concatenate(lines)
    size, middle = max(np.ptp(points.real), np.ptp(points.imag)), points.mean()
    if abs(middle.real) <= 180 and 5 < abs(middle.imag) <= 90 and size < 1:
        notes.append(
            f"{name} seems to be in degrees, which stretches it east to west by a factor of "
            f"{1 / np.cos(np.radians(middle.imag)):.3g}. Export it in a projection such as UTM."
        )
    # A map has no curves but many short sides, so corners are found as in a list of points.
    return Drawing([Outline(outline.points) for outline in outlines], notes)


def _geometries(node: Any) -> Iterator[Any]:
    if node["type"] == "FeatureCollection":
        for feature in node["features"]:
            yield from _geometries(feature)
    elif geometry := node["geometry"] if node["type"] == "Feature" else node:
        yield geometry


def _lines(geometry: Any) -> Iterator[Array]:
    if isinstance(geometry, shapely.LineString):
        yield shapely.get_coordinates(geometry) @ [1, 1j]
    is_polygon = isinstance(geometry, shapely.Polygon)
    for part in shapely.get_rings(geometry) if is_polygon else getattr(geometry, "geoms", []):
        yield from _lines(part)
