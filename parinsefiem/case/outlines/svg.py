"""The paths and basic shapes of an SVG file, by svgelements: in its own units, and with y turned upwards."""

import functools
import io
import re
from xml.etree import ElementTree

import numpy as np
import svgelements

from ...errors import CaseError
from .strokes import MOST_PIECES, SAMPLES, Drawing, Stroke, joined, parsing, too_many

NEVER_DRAWN = {"marker", "mask", "clipPath", "pattern", "metadata", "image", "foreignObject", "script"}


def read_svg(text: str, name: str) -> Drawing:
    if re.search(r"<!ENTITY\s+(%|\S+\s+(SYSTEM|PUBLIC)\b)", text):
        raise CaseError(f"{name} refers to an entity outside the file, which is not read")
    with parsing(name, "SVG"):
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
        _prepare(root, name)
        parsed = svgelements.SVG.parse(io.BytesIO(ElementTree.tostring(root)), reify=False, on_error="raise")
        strokes = [
            stroke
            for shape in parsed.elements()
            if isinstance(shape, svgelements.Shape)
            and shape.values.get("visibility") not in ("hidden", "collapse")
            for stroke in _strokes(shape)
        ]
    return joined(strokes, name)


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _prepare(root: ElementTree.Element, name: str) -> None:
    """Leave what is drawn, in the drawing's units. Refuses references that lead outside, or multiply."""
    if box := re.split(r"[\s,]+", root.get("viewBox", "").strip())[2:]:
        root.attrib.pop("viewBox")
        root.attrib.update(zip(("width", "height"), box))
    for parent in list(root.iter()):
        for child in [child for child in parent if _tag(child) in NEVER_DRAWN]:
            parent.remove(child)
        for symbol in [child for child in parent if _tag(child) == "symbol"]:  # drawn only where it is used
            parent.remove(symbol)
            ElementTree.SubElement(root, symbol.tag.replace("symbol", "defs")).append(symbol)
    named = {element.get("id"): element for element in root.iter()}

    @functools.cache
    def count(element: ElementTree.Element) -> int:
        parts = list(element)
        if _tag(element) == "use":
            target = next((value for key, value in element.items() if key.endswith("href")), "")
            if not target.startswith("#") or target[1:] not in named:
                raise CaseError(f"{name}: it uses {target[:60]!r}, which is not in the file")
            parts.append(named[target[1:]])
        return 1 + sum(map(count, parts))

    try:
        if count(root) > MOST_PIECES:
            raise too_many(name)
    except RecursionError:
        raise CaseError(f"{name}: its elements use each other, or are nested too deeply") from None


def _strokes(shape: svgelements.Shape) -> list[Stroke]:
    # The transform is applied to points, since an arc under a shear is no longer given by its own numbers.
    move, strokes = shape.transform, [[]]  # type: ignore[var-annotated]
    for segment in shape.segments(transformed=False):
        if isinstance(segment, svgelements.Move):
            strokes.append([])
            continue
        if isinstance(segment, svgelements.Linear):
            x, y = np.array([tuple(segment.start), tuple(segment.end)], float).T
        else:
            x, y = np.array(segment.npoint(np.linspace(0, 1, SAMPLES + 1)), float).T
        strokes[-1].append(move.a * x + move.c * y + move.e - 1j * (move.b * x + move.d * y + move.f))
        if isinstance(segment, svgelements.Close):
            strokes.append([])
    # An area that is filled is closed, whether or not its path says so.
    if shape.values.get("fill") != "none" and (shape.stroke is None or shape.stroke.value is None):
        for stroke in strokes:
            if len(stroke) > 1:
                stroke.append(np.array([stroke[-1][-1], stroke[0][0]]))
    return strokes
