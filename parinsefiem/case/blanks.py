"""One shape before it is traced: read or drawn, placed, and merged with others."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry import outline as outlines
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.fusing import fused
from parinsefiem.geometry.outline import Outline, extent
from parinsefiem.geometry.tracing import path_of

from .fields import Scope
from .outlines.files import OutlineFile, read_outline_file
from .settings import BoundarySettings, ShapeSettings
from .shapes import File, Outlined

Reader = Callable[[File], OutlineFile]


@dataclass(frozen=True, eq=False)
class Blank:
    """A shape before it is traced and placed, about its own `middle`."""

    exact: Curve | outlines.Path
    polygon: Array
    middle: complex = 0j
    pixel: float = 0.0
    rounding: float | None = None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Placed:
    entries: list[BoundarySettings]
    blank: Blank
    middle: complex
    angle: float

    def moved(self, points: Array, origin: complex = 0j) -> Array:
        return points * np.exp(1j * np.radians(self.angle)) + (self.middle - origin)


def placed_as(entry: BoundarySettings, blank: Blank) -> Placed:
    middle = complex(*entry.center) + np.exp(1j * np.radians(entry.angle)) * blank.middle
    return Placed([entry], blank, middle, entry.angle)


@contextlib.contextmanager
def about(prefix: str, row: str = "") -> Iterator[None]:
    """Put a key in front of any error inside."""
    try:
        yield
    except CaseError as error:
        message = str(error) if str(error).startswith(prefix) else f"{prefix}: {error}"
        raise CaseError(message + (f" ({row})" if row else "")) from None


def file_reader() -> Reader:
    """Return a reader that reads each file once."""
    read_once = functools.cache(read_outline_file)
    return lambda form: read_once(Path(form.path), form.layers, (form.gap or 0) / form.scale)


def outline_in(form: File, read: Reader) -> Outline:
    outline = read(form).outlines[form.loop or 0]
    return Outline(outline.points * form.scale, outline.breaks)


def middle_of(points: Array) -> complex:
    return complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2


def blank_of(entry: ShapeSettings, read: Reader, scope: Scope) -> Blank:
    if not isinstance(form := entry.form, Outlined):
        curve = form.curve(entry.prefix, scope)
        return Blank(curve, curve.polygon[:: len(curve.polygon) // 512])
    outline, join = (
        (outline_in(form, read), form.join)
        if isinstance(form, File)
        else (form.outline(entry.prefix), "auto")
    )
    return blank_from(outline, join, form.rounding, entry.prefix, isinstance(form, File))


def blank_from(
    outline: Outline, join: str, rounding: float | None, prefix: str, trace: bool = False
) -> Blank:
    middle, size = middle_of(outline.points), extent(outline.points)
    if rounding and not size / 5000 <= rounding <= size / 4:
        raise CaseError(
            f"{prefix}.rounding: expected {size / 5000:.2g} to {size / 4:.2g} for an outline of size "
            f"{size:.3g}"
        )
    path, pixel = path_of(Outline(outline.points - middle, outline.breaks), join, trace)
    return Blank(path, outline.points - middle, middle, pixel, rounding)


def merged(parts: list[Placed], encloses: bool, fine: Callable[[Blank], Outline]) -> Placed:
    if len(parts) == 1:
        return parts[0]
    entries = [part.entries[0] for part in parts]
    pivot = parts[0].middle
    moved = [Outline(part.moved(fine(part.blank).points, pivot), fine(part.blank).breaks) for part in parts]
    rounding = min(filter(None, (part.blank.rounding for part in parts)), default=None)
    outline, notes = fused(moved, [entry.prefix for entry in entries], encloses)
    blank = blank_from(outline, "auto", rounding, entries[0].prefix)
    blank = replace(blank, notes=notes)
    return Placed(entries, blank, pivot + blank.middle, 0)
