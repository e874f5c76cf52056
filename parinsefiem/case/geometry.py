"""From a case's boundaries to curves. A file is read once, and each of its curves is smoothed once."""

import contextlib
import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import shapely

from ..arrays import Array
from ..errors import CaseError
from ..geometry.curves import Curve
from ..geometry.domain import Domain
from ..geometry.outline import Outline, area, extent
from ..geometry.panels import as_pairs
from ..geometry.rounded import NO_CORNERS, Rounded, path_of, rounded
from ..geometry.smoothing import distance_between
from ..geometry.smoothing_v1 import version_1_curve
from ..geometry.topology import outer_index
from .outlines.files import OutlineFile, read_outline_file
from .settings import BoundarySettings, distinctly_named
from .shapes import File, Shape

FAR = 100  # sizes from the origin, beyond which a domain gets an origin of its own


@dataclass(frozen=True)
class Stored:
    """The geometry of a run that is being restarted: the rules that made it may have changed since."""

    origin: complex
    outlines: Mapping[str, Rounded] | None  # by boundary; None for a checkpoint of version 1


@dataclass(frozen=True)
class Traced:
    """A boundary from a file. `rounded` is about the middle of its outline, and shared with its copies."""

    file: OutlineFile
    rounded: Rounded
    digest: str
    pixel: float


@dataclass
class Geometry:
    """`entries` are in the case's order, with one for each curve. `order` lists them in the domain's."""

    entries: tuple[BoundarySettings, ...]
    order: list[int]
    domain: Domain
    corners: list[Array]  # by entry
    traced: dict[str, Traced] = field(default_factory=dict)


@contextlib.contextmanager
def _about(prefix: str) -> Iterator[None]:
    try:
        yield
    except CaseError as error:
        raise CaseError(str(error) if str(error).startswith(prefix) else f"{prefix}: {error}") from None


def build_geometry(given: Sequence[BoundarySettings], accuracy: float, stored: Stored | None) -> Geometry:
    read = functools.cache(lambda path: read_outline_file(Path(path)))
    entries = _one_for_each_curve(given, read)
    copies: dict[Shape, list[int]] = {}
    for k, entry in enumerate(entries):
        copies.setdefault(entry.form, []).append(k)
    # Each shape roughly and about its own middle, and where that middle is.
    curves: dict[Shape, Curve] = {}
    rough: dict[Shape, tuple[Array, complex]] = {}
    for form, (k, *_) in copies.items():
        if isinstance(form, File):
            points = read(form.path).outlines[form.loop or 0].points * form.scale
            rough[form] = points - _middle(points), _middle(points)
        else:
            with _about(entries[k].prefix):
                curves[form] = form.curve(entries[k].prefix)
            rough[form] = curves[form].polygon[:: len(curves[form].polygon) // 512], 0j
    turns = [np.exp(1j * np.radians(entry.angle)) for entry in entries]
    middles = [complex(*entry.center) + turn * rough[entry.form][1] for entry, turn in zip(entries, turns)]
    polygons = [rough[entry.form][0] * turn + middle for entry, turn, middle in zip(entries, turns, middles)]
    largest = int(np.argmax([area(rough[entry.form][0]) for entry in entries]))
    origin = stored.origin if stored else _origin(polygons[largest])
    for entry, middle in zip(entries, middles):
        if max(abs(middle - origin), 1e-4 * abs(origin)) > 3e6 * extent(rough[entry.form][0]):
            raise CaseError(f"{entry.prefix}.center: the curve is lost in rounding so far from the origin")

    rings = shapely.STRtree([shapely.LinearRing(as_pairs(polygon)) for polygon in polygons])
    placed = [Rounded(curves.get(e.form, Curve(np.zeros(1, complex))), NO_CORNERS, 0.0) for e in entries]
    traced = {}
    for form, users in copies.items():
        if isinstance(form, File):
            outline, (points, middle) = read(form.path).outlines[form.loop or 0], rough[form]
            path, pixel = path_of(Outline(points, outline.breaks), form.join)
            _check_rounding(entries[users[0]].prefix, form.rounding, extent(points))
            if stored and stored.outlines is None and form.rounding:
                curve = version_1_curve(outline.points * form.scale, form.rounding).placed(-middle, 0)
                made = Rounded(curve, NO_CORNERS, distance_between(curve, points))
            elif stored and stored.outlines and entries[users[0]].name in stored.outlines:
                made = stored.outlines[entries[users[0]].name]
            else:
                gaps = [_gaps(path.points[path.breaks] * turns[k] + middles[k], k, rings) for k in users]
                with _about(entries[users[0]].prefix):
                    made = rounded(
                        path, points, form.rounding, accuracy, np.min(gaps, axis=0), largest not in users
                    )
            # Points on a drawing's arcs depend on the processor's rounding, and its bytes do not.
            content = (
                (outline.points * form.scale).tobytes() if outline.breaks is None else read(form.path).data
            )
            digest = hashlib.sha256(content).hexdigest()
            for k in users:
                placed[k] = made
                traced[entries[k].name] = Traced(read(form.path), made, digest, pixel)
    placed = [own.placed(middle - origin, e.angle) for own, middle, e in zip(placed, middles, entries)]

    outer = outer_index([own.curve for own in placed], [entry.name for entry in entries], origin)
    order = [outer, *(k for k in range(len(entries)) if k != outer)]
    domain = Domain(placed[outer].curve, [placed[k].curve for k in order[1:]], origin)
    return Geometry(entries, order, domain, [own.corners for own in placed], traced)


def _one_for_each_curve(
    given: Sequence[BoundarySettings], read: "functools._lru_cache_wrapper[OutlineFile]"
) -> tuple[BoundarySettings, ...]:
    entries = []
    for entry in given:
        if not isinstance(form := entry.form, File):
            entries.append(entry)
            continue
        with _about(f"{entry.prefix}.path"):
            outlines = read(form.path).outlines
        if (form.loop or 0) >= len(outlines):
            raise CaseError(
                f"{entry.prefix}.loop: {form.path} has {len(outlines)} closed curve(s), counted from 0"
            )
        if form.loop is not None or len(outlines) == 1:
            entries.append(entry)
            continue
        largest = np.argmax([area(outline.points) for outline in outlines])  # only it can have an outlet
        for k in range(len(outlines)):
            outflow = entry.outflow if k == largest else None
            entries.append(
                replace(entry, name=f"{entry.name}-{k}", form=replace(form, loop=k), outflow=outflow)
            )
    return distinctly_named(entries)


def _middle(points: Array) -> complex:
    return complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2


def _origin(polygon: Array) -> complex:
    """A round point near a domain that is so far from zero that its coordinates lose digits. Else zero."""
    middle, unit = _middle(polygon), 10 ** np.floor(np.log10(extent(polygon)))
    return complex(unit * np.round(middle / unit)) if abs(middle) > FAR * extent(polygon) else 0j


def _check_rounding(prefix: str, rounding: float | None, size: float) -> None:
    if rounding and not size / 5000 <= rounding <= size / 4:
        raise CaseError(
            f"{prefix}.rounding: expected {size / 5000:.2g} to {size / 4:.2g} for an outline of size "
            f"{size:.3g}"
        )


def _gaps(points: Array, own: int, rings: shapely.STRtree) -> Array:
    """The distance from points of one ring to the others, where that is less than the ring is wide."""
    gaps, spots = np.full(len(points), np.inf), shapely.points(as_pairs(points))
    if len(points):
        spot, ring = rings.query(spots, "dwithin", np.ptp(rings.geometries[own].coords, axis=0).max())
        spot, ring = spot[ring != own], ring[ring != own]
        np.minimum.at(gaps, spot, shapely.distance(spots[spot], rings.geometries[ring]))
    return gaps
