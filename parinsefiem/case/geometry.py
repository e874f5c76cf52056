"""From a case's boundaries to curves. A file is read once, and each of its curves is traced once."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.fusing import outline_of
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.mirroring import is_clear
from parinsefiem.geometry.outline import area, extent
from parinsefiem.geometry.revolved import Revolved
from parinsefiem.geometry.smoothing_v1 import version_1_curve
from parinsefiem.geometry.topology import outer_index
from parinsefiem.geometry.tracing import NO_CORNERS, Corners, Tracing, distance_between, traced

from .blanks import Blank, Reader, about, blank_of, file_reader, merged, middle_of, outline_in, placed_as
from .expressions import suggestion
from .families import EACH_OTHER, resolved
from .fields import Scope
from .keys import Table
from .reading import distinctly_named
from .revolving import above_axis, revolved
from .settings import BoundarySettings, ShapeSettings
from .shapes import File, Shape

FAR = 100  # sizes from the origin, beyond which a domain gets an origin of its own
MOST_PERIODS = 30  # that a body may span


@dataclass(frozen=True)
class Stored:
    """The geometry of a run that is being restarted: the rules that made it may have changed since."""

    origin: complex
    outlines: Mapping[str, Tracing] | None  # by boundary; None for a checkpoint of version 1
    convective: bool  # whether its `outflow` is
    choices: Mapping[str, Array]  # the features'


@dataclass(frozen=True)
class Source:
    """A file that a case reads. A restart knows it by its digest."""

    path: Path
    data: bytes
    digest: str
    notes: Sequence[str] = ()  # warnings
    reading: str = ""  # how a table was taken


@dataclass(frozen=True)
class Traced:
    """A boundary from an outline. Its copies share the `tracing`, which is about its middle."""

    tracing: Tracing
    pixel: float


@dataclass(frozen=True)
class WallShape:
    """One curve: a boundary, and any that are merged with it, each with its rough polygon and its size."""

    entries: list[BoundarySettings]
    polygons: list[Array]
    sizes: list[float]
    curve: Curve
    corners: Corners
    copies: int = 1  # as for a `Wall`
    is_image: bool = False

    def with_image(self) -> list["WallShape"]:
        image = replace(self, curve=self.curve.reflected(), corners=self.corners.reflected(), is_image=True)
        return [replace(shape, copies=2) for shape in (self, image)]


@dataclass(frozen=True)
class Geometry:
    entries: tuple[BoundarySettings, ...]  # in the case's order, with one for each curve of a file
    shapes: list[WallShape]  # in the domain's order
    domain: Domain
    traced: dict[str, Traced]  # by name
    sources: dict[str, Source]  # by key
    notes: list[str]  # warnings


def build_geometry(
    given: Sequence[BoundarySettings],
    scope: Scope,
    stored: Stored | None,
    enclosed: bool,
    periods: Table | None,
    measure: Measure,
) -> Geometry:
    """A mirrored `measure` stays so unless the enclosure is clear of the axis."""
    read = file_reader()
    entries = _one_for_each_curve(given, read)
    blanks = dict[Shape, Blank]()
    alone = {}
    for entry in entries:
        if entry.form not in blanks:
            with about(entry.prefix, entry.row):
                blanks[entry.form] = blank_of(entry, read, scope)
        alone[entry.name] = placed_as(entry, blanks[entry.form])
    fine = functools.cache(lambda blank: outline_of(blank.exact))
    low, high = np.transpose([(periods or {}).get(axis, (0, 0)) for axis in "xy"]) @ [1, 1j]
    notes: list[str] = []
    if not measure.is_even:
        drawn = {name: shape.moved(fine(shape.blank).points) for name, shape in alone.items()}
        entries, notes = above_axis(entries, drawn, may_be_empty=bool(periods))
        alone = {entry.name: alone[entry.name] for entry in entries}
    if any(entry.merge_with and (entry.family or entry.merge_with == EACH_OTHER) for entry in entries):
        largest = max(alone, key=lambda name: area(alone[name].blank.polygon)) if enclosed else None
        closely = {name: shape.moved(fine(shape.blank).points) for name, shape in alone.items()}
        left, left_out = resolved(entries, closely, largest, Cell(low, high - low) if periods else Cell())
        entries, notes = tuple(left), notes + left_out
        alone = {entry.name: placed_as(entry, blanks[entry.form]) for entry in left}
    groups = _groups(entries)
    outer = alone[max(groups, key=lambda name: area(alone[name].blank.polygon))] if enclosed else None
    around = [shape.moved(shape.blank.polygon) for shape in ([outer] if outer else alone.values())]
    origin = (
        stored.origin
        if stored
        else _origin(np.array([low, high]) if (high - low).real else np.concatenate(around))
    )
    origin = origin if measure.is_even else complex(origin.real)
    cell = Cell(complex(low - origin), complex(high - low)) if periods else Cell()
    for shape in alone.values():
        if max(abs(shape.middle - origin), 1e-4 * abs(origin)) > 3e6 * extent(shape.blank.polygon):
            raise CaseError(
                f"{shape.entries[0].prefix}.center: the curve is lost in rounding so far from the origin"
            )
    join = merged if measure.is_even else revolved
    placed = [
        join([alone[name] for name in names], alone[root] is outer, fine) for root, names in groups.items()
    ]

    notes += [note for shape in placed for note in shape.blank.notes]
    polygons = [shape.moved(shape.blank.polygon, origin) for shape in placed]
    for shape, polygon in zip(placed, polygons):
        if extent(polygon) > MOST_PERIODS * cell.shortest:
            raise CaseError(
                f"{shape.entries[0].label}: it is {extent(polygon):.3g} across, too large for a period of "
                f"{cell.shortest:g}"
            )
    owners, turns = cell.copies(
        np.array([polygon.mean() for polygon in polygons], complex), 3 * max(map(extent, polygons), default=0)
    )
    shifts = cell.vector(turns)
    rings = shapely.STRtree(
        [shapely.LinearRing(as_pairs(polygons[k] + shift)) for k, shift in zip(owners, shifts)]
    )
    users: dict[Blank, list[int]] = {}
    for k, shape in enumerate(placed):
        users.setdefault(shape.blank, []).append(k)
    made = {}
    for blank, copies in users.items():
        entry, path = placed[copies[0]].entries[0], blank.exact
        if isinstance(path, Curve):
            made[blank] = Tracing(path, NO_CORNERS, 0.0)
        elif stored and stored.outlines and entry.name in stored.outlines:
            made[blank] = stored.outlines[entry.name]
        elif stored and stored.outlines is None and isinstance(entry.form, File) and blank.rounding:
            curve = version_1_curve(outline_in(entry.form, read).points, blank.rounding).placed(
                -blank.middle, 0
            )
            made[blank] = Tracing(curve, NO_CORNERS, distance_between(curve, blank.polygon))
        else:
            gaps = np.min(
                [
                    _gaps(placed[k].moved(path.points[path.breaks], origin) + shifts[k], k, rings)
                    for k in copies
                ],
                axis=0,
            )
            with about(entry.prefix, entry.row):
                made[blank] = traced(path, blank.polygon, blank.rounding, gaps)

    shapes = []
    for shape in placed:
        tracing, middle = made[shape.blank], shape.middle - origin
        corners = tracing.corners.moved(np.exp(1j * np.radians(shape.angle)), middle)
        parts = [alone[e.name] for e in shape.entries]
        polygons = [part.moved(fine(part.blank).points, origin) for part in parts if len(parts) > 1]
        shapes.append(
            WallShape(
                shape.entries,
                polygons,
                [extent(p.blank.polygon) for p in parts],
                tracing.curve.placed(middle, shape.angle),
                corners,
            )
        )
    if not measure.is_even:
        shapes, measure = _with_images(shapes, outer.entries[0].name if outer else None, measure)
    curves = [s.curve for s in shapes]
    labels = [s.entries[0].label for s in shapes]
    if (first := outer_index(Domain(None, curves, origin, cell), labels, enclosed)) is not None:
        shapes.insert(0, shapes.pop(first))
    domain = Domain(
        shapes[0].curve if enclosed else None,
        [s.curve for s in shapes[enclosed:]],
        origin,
        cell,
        measure=measure,
    )
    by_name = {
        p.entries[0].name: Traced(made[p.blank], p.blank.pixel)
        for p in placed
        if not isinstance(p.blank.exact, Curve)
    }
    sources = {entry.prefix: source_of(entry.form, read) for entry in entries if isinstance(entry.form, File)}
    return Geometry(entries, shapes, domain, by_name, sources, notes)


def curves_of(entries: Sequence[ShapeSettings], scope: Scope) -> list[Curve]:
    """Return each one's own curve, whatever it crosses or is merged with."""
    read, made = file_reader(), dict[Shape, tuple[Curve, complex]]()
    for entry in (entry for entry in entries if entry.form not in made):
        with about(entry.prefix, entry.row):
            if isinstance(form := entry.form, File):
                count = len(read(form).outlines)
                if count <= (form.loop or 0) or (count > 1 and form.loop is None):
                    raise CaseError(
                        f"{form.path} has {count} closed curve(s). Choose one by `loop`, counted from 0"
                    )
            blank = blank_of(entry, read, scope)
            if not isinstance(curve := blank.exact, Curve):
                curve = traced(curve, blank.polygon, blank.rounding, np.full(len(curve.breaks), np.inf)).curve
            if not shapely.LinearRing(as_pairs(curve.polygon)).is_simple:
                raise CaseError("the curve crosses itself")
        made[entry.form] = curve, blank.middle
    curves = []
    for entry in entries:
        curve, middle = made[entry.form]
        middle = complex(*entry.center) + np.exp(1j * np.radians(entry.angle)) * middle
        curves.append(curve.placed(middle - scope.origin, entry.angle))
    return curves


def _one_for_each_curve(given: Sequence[BoundarySettings], read: Reader) -> tuple[BoundarySettings, ...]:
    entries = []
    for entry in given:
        if not isinstance(form := entry.form, File):
            entries.append(entry)
            continue
        with about(f"{entry.prefix}.path", entry.row):
            curves = read(form).outlines
        if (form.loop or 0) >= len(curves):
            raise CaseError(
                f"{entry.prefix}.loop: {form.path} has {len(curves)} closed curve(s), counted from 0"
            )
        if form.loop is not None or len(curves) == 1:
            entries.append(entry)
            continue
        largest = np.argmax([area(outline.points) for outline in curves])
        for k in range(len(curves)):
            for_curve = entry if k == largest else replace(entry, outflow=None, patches=())
            entries.append(
                replace(for_curve, name=f"{entry.name}-{k}", form=replace(form, loop=k), family=entry.name)
            )
    return distinctly_named(entries)


def source_of(form: File, read: Reader) -> Source:
    file = read(form)
    outline = outline_in(form, read)
    # Points on a drawing's arcs depend on the processor's rounding, and its bytes do not.
    content = outline.points.tobytes() if outline.breaks is None else file.data
    return Source(file.path, file.data, hashlib.sha256(content).hexdigest(), file.notes)


def _groups(entries: Sequence[BoundarySettings]) -> dict[str, list[str]]:
    """Return, by each boundary that is merged with no other: it, and all that are merged with it, in turn
    too.
    """
    targets = {entry.name: entry.merge_with for entry in entries}
    groups = {name: [name] for name, target in targets.items() if target is None}
    for entry in entries:
        chain = [entry.name]
        while (target := targets[chain[-1]]) is not None:
            if target not in targets:
                raise CaseError(
                    f"boundary.{chain[-1]}.merge_with: no boundary is named {target!r}; "
                    f"{suggestion(target, targets)}"
                )
            if target in chain:
                raise CaseError(
                    f"{entry.prefix}.merge_with: it leads back to itself; one of them must have none"
                )
            chain.append(target)
        groups[chain[-1]] += chain[: len(chain) > 1]
    return groups


def _with_images(
    shapes: list[WallShape], outer: str | None, measure: Measure
) -> tuple[list[WallShape], Measure]:
    """Add the image of each ring, unless the fluid is an annulus."""
    rings = [shape for shape in shapes if is_clear(shape.curve.polygon)]
    if measure == Revolved(is_mirrored=False) or any(ring.entries[0].name == outer for ring in rings):
        return shapes, Revolved(is_mirrored=False)
    pairs = {id(ring): ring.with_image() for ring in rings}
    return [pairs.get(id(shape), [shape])[0] for shape in shapes] + [
        pair[1] for pair in pairs.values()
    ], measure


def _origin(polygon: Array) -> complex:
    """Return a round point near a domain that is so far from zero that its coordinates lose digits.

    Else zero.
    """
    middle = middle_of(polygon)
    unit = 10 ** np.floor(np.log10(extent(polygon)))
    return complex(unit * np.round(middle / unit)) if abs(middle) > FAR * extent(polygon) else 0j


def _gaps(points: Array, number: int, rings: shapely.STRtree) -> Array:
    """Return the distance from points of one ring to the others, where that is less than the ring is wide."""
    gaps = np.full(len(points), np.inf)
    spots = shapely.points(as_pairs(points))
    if len(points):
        spot, ring = rings.query(spots, "dwithin", np.ptp(rings.geometries[number].coords, axis=0).max())
        spot, ring = spot[ring != number], ring[ring != number]
        np.minimum.at(gaps, spot, shapely.distance(spots[spot], rings.geometries[ring]))
    return gaps
