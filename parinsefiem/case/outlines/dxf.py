"""The model space of a DXF file, by ezdxf."""

import io
import logging
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from ezdxf import recover
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.tagger import binary_tags_loader

from ...arrays import Array
from ...errors import CaseError
from .strokes import MOST_PIECES, SAMPLES, Drawing, Stroke, joined, parsing, too_many

BINARY = b"AutoCAD Binary DXF"
CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
# Shapes that may well be meant as bodies, unlike text, dimensions and hatching.
UNREAD = {"REGION", "3DSOLID", "BODY", "MESH", "3DFACE", "SOLID", "MLINE", "SURFACE", "HELIX"}
MOST_NESTING = 32

logging.getLogger("ezdxf").addHandler(logging.NullHandler())


def read_dxf(data: bytes, name: str) -> Drawing:
    with parsing(name, "DXF"):
        if data.startswith(BINARY):
            document = Document.load(binary_tags_loader(data))
        else:
            document = recover.read(io.BytesIO(data))[0]
        hidden = {layer.dxf.name.lower() for layer in document.layers if layer.is_off() or layer.is_frozen()}
        strokes, unread = [], set()
        for count, entity in enumerate(_flattened(document.modelspace(), hidden, name)):
            if count > MOST_PIECES:
                raise too_many(name)
            if entity.dxftype() in CURVES:
                strokes.append(_pieces(entity))
            unread |= {entity.dxftype()} & UNREAD
    drawing = joined(_in_plane(strokes, name), name)
    drawing.notes.extend(f"{name}: its {kind} entities are left out." for kind in sorted(unread))
    return drawing


def _flattened(entities: Iterable[Any], hidden: set[str], name: str, depth: int = 0) -> Iterator[Any]:
    """The visible entities, each block reference followed by what it holds."""
    if depth > MOST_NESTING:
        raise CaseError(f"{name}: its blocks are nested more than {MOST_NESTING} deep")
    for entity in entities:
        if entity.dxftype() not in CURVES | UNREAD | {"INSERT"}:
            continue
        if entity.dxf.layer.lower() in hidden or entity.dxf.invisible:
            continue
        yield entity
        if entity.dxftype() == "INSERT":
            if entity.block() is not None and entity.block().block.is_xref:
                raise CaseError(
                    f"{name}: the block {entity.dxf.name} is in another file; bind it into this one"
                )
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield copy
                yield from _flattened(copy.virtual_entities(), hidden, name, depth + 1)


def _pieces(entity: Any) -> list[Array]:
    """Points in space, (n, 3), on each smooth piece."""
    match entity.dxftype():
        case "LINE":
            pieces = [[entity.dxf.start, entity.dxf.end]]
        case "CIRCLE":
            pieces = [entity.vertices(np.linspace(0, 360, 2 * SAMPLES + 1))]
        case "ARC":
            pieces = [entity.vertices(entity.angles(SAMPLES + 1))]
        case "ELLIPSE":
            pieces = [entity.vertices(entity.params(8 * SAMPLES + 1))]
        case "SPLINE":  # a piece for each span, since a repeated knot can be a corner
            spline = entity.construction_tool()
            knots = np.unique(spline.knots()[spline.degree : spline.count + 1])
            count = int(np.clip(8 * SAMPLES // len(knots), 8, SAMPLES)) if spline.degree > 1 else 2
            pieces = [spline.points(np.linspace(a, b, count)) for a, b in zip(knots, knots[1:])]
        case _:
            parts = (part for part in entity.virtual_entities() if part.dxftype() in CURVES)
            return _in_order([piece for part in parts for piece in _pieces(part)])
    return [np.array([tuple(point) for point in piece]) for piece in pieces]


def _in_order(pieces: list[Array]) -> list[Array]:
    """A polyline's pieces end to end. Its arcs come counter-clockwise, whichever way it runs."""

    def chained(first: Array) -> tuple[float, list[Array]]:
        chain, gaps = [first], 0.0
        for piece in pieces[1:]:
            distances = np.abs(piece[[0, -1]] - chain[-1][-1]).sum(axis=1)
            chain.append(piece[::-1] if distances.argmin() else piece)
            gaps += distances.min()
        return gaps, chain

    return min(chained(pieces[0]), chained(pieces[0][::-1]), key=lambda way: way[0])[1] if pieces else []


def _in_plane(strokes: list[list[Array]], name: str) -> list[Stroke]:
    """In x and y, or in whichever plane of two axes the drawing lies."""
    pieces = [piece for stroke in strokes for piece in stroke]
    if not pieces:
        return []
    size = np.ptp(np.concatenate(pieces), axis=0).max()
    flat = np.max([np.ptp(piece, axis=0) for piece in pieces], axis=0) <= 1e-6 * size
    if not flat.any():
        raise CaseError(f"{name} does not lie in a plane of two axes")
    axes = np.delete(np.arange(3), np.flatnonzero(flat)[-1])
    return [[piece[:, axes] @ [1, 1j] for piece in stroke] for stroke in strokes]
