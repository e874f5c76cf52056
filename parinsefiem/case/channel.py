"""The geometry of a periodic channel: its two walls, around the bodies of a periodic cell."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.channel_walls import ChannelWall, SmoothWall
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.mirroring import is_below, is_clear
from parinsefiem.geometry.periodic_lines import PeriodicLine
from parinsefiem.geometry.revolved import Revolved
from parinsefiem.geometry.topology import SMALLEST_GAP
from parinsefiem.geometry.tracing import NO_CORNERS, Corners, path_of

from .blanks import Reader, about, file_reader, outline_in
from .expressions import Expression
from .fields import Scope
from .geometry import Geometry, Stored, WallShape, build_geometry, source_of
from .keys import as_table
from .revolving import below_axis
from .settings import BoundarySettings
from .shapes import Graph

SOLID = 0.6  # of the mean height, from the roof to the next floor: room for the extension on the usual grids


def build_channel(
    given: Sequence[BoundarySettings],
    scope: Scope,
    stored: Stored | None,
    ends: Sequence[float],
    measure: Measure,
) -> Geometry:
    """`ends` are those of the period in x."""
    entries = [entry for entry in given if isinstance(entry.form, Graph)]
    _refuse_keys(given, entries)
    forms = {entry.name: entry.form for entry in given if isinstance(entry.form, Graph)}
    read, period = file_reader(), ends[1] - ends[0]
    lines = {e.name: _line(forms[e.name], e.prefix, period, read) for e in entries if forms[e.name].y is None}
    walls = {
        e.name: lines[e.name].wall if e.name in lines else _smooth(forms[e.name], e.prefix, scope, ends)
        for e in entries
    }
    entries.sort(key=lambda entry: walls[entry.name].level)
    floor, roof = walls[entries[0].name], walls[entries[-1].name]
    is_pipe, notes = not measure.is_even and _is_pipe(entries, floor, roof), []
    if is_pipe:
        notes = [below_axis(entry) for entry in entries[:-1]]
        entries, floor = [entries[-1]] * 2, roof.reflected()
    elif not measure.is_even:
        measure = Revolved(is_mirrored=False)
    height = roof.level - floor.level
    margin = SOLID * height / 2
    periods = {"x": ends, "y": (floor.polygon.imag.min() - margin, roof.polygon.imag.max() + margin)}
    _refuse_contact(entries, floor, roof)

    bodies = [entry for entry in given if entry.name not in walls]
    inner = build_geometry(bodies, scope, stored, False, periods, measure)
    origin = inner.domain.origin
    channel = tuple(replace(wall.placed(-origin, 0), height=height) for wall in (floor, roof))
    domain = replace(inner.domain, channel=channel)
    for shape in inner.shapes:
        _refuse_outside(shape, entries, domain)
    shapes = []
    for entry, wall, other in zip(entries, channel, channel[::-1]):
        line = lines.get(entry.name)
        corners = line.corners(_gaps(line.breaks - origin, other, domain)) if line else NO_CORNERS
        shapes.append(WallShape([entry], [], [height], wall, corners.moved(1, -origin)))
    if is_pipe:  # the floor is the roof's image
        points, reaches, tangents = shapes[1].corners
        image = replace(
            shapes[0], corners=Corners(points.conj(), reaches.conj(), tangents.conj()), is_image=True
        )
        shapes, entries = [replace(shape, copies=2) for shape in (image, shapes[1])], entries[1:]
    sources = {e.prefix: source_of(forms[e.name].file, read) for e in entries if forms[e.name].path}
    # The walls keep their places in the case's order. A body may have become several.
    places = {entry.name: k for k, entry in enumerate(given)}
    ordered = sorted(
        [*entries, *inner.entries], key=lambda e: places.get(e.name, places.get(e.family, len(places)))
    )
    return replace(
        inner,
        entries=tuple(ordered),
        shapes=shapes + inner.shapes,
        domain=domain,
        sources=inner.sources | sources,
        notes=notes + inner.notes,
    )


def _is_pipe(entries: Sequence[BoundarySettings], floor: ChannelWall, roof: ChannelWall) -> bool:
    """Return whether an axisymmetric channel reaches the axis. Else it is an annulus."""
    for entry, wall in zip(entries[::-1], (roof, floor)):
        if not (is_clear(wall.polygon) or (entry is not entries[-1] and is_below(wall.polygon))):
            raise CaseError(
                f"{entry.prefix}: with flow.axisymmetric y is the radius, so this wall must stay above y = 0"
            )
    return len(entries) == 1 or is_below(floor.polygon)


def _smooth(form: Graph, prefix: str, scope: Scope, ends: Sequence[float]) -> ChannelWall:
    assert form.y is not None
    y = Expression(form.y, ("x",), f"{prefix}.y", scope.tables)
    with about(f"{prefix}.y"):
        return SmoothWall.of(lambda x: y({"x": x}) + 0 * x, ends[0], ends[1] - ends[0])


def _line(form: Graph, prefix: str, period: float, read: Reader) -> PeriodicLine:
    if form.points is not None:
        points = np.array([complex(*point) for point in form.points])
        with about(f"{prefix}.points"):
            return PeriodicLine(points, np.ones(len(points), bool), period)
    with about(f"{prefix}.path"):
        count = len(read(form.file).outlines)
        if count <= (form.loop or 0) or (count > 1 and form.loop is None):
            raise CaseError(f"{form.path} has {count} closed curve(s). Choose one by `loop`, counted from 0")
        path = path_of(outline_in(form.file, read), form.file.join, trace=False)[0]
        return PeriodicLine.edge_of(path, form.edge == "upper", period)


def _gaps(points: Array, wall: ChannelWall, domain: Domain) -> Array:
    """Return the distance from some points to a wall, or to a body if that is nearer."""
    points = domain.cell.wrapped(points)
    start = wall.polygon[0]
    periods = wall.stride * np.arange(-2, 3)[:, None] + (domain.cell.wrapped(start) - start).real
    lines = [
        (wall.polygon + periods).ravel(),
        *(body.polygon for body in domain.tiled(wall.height)[0].bodies),
    ]
    others = shapely.MultiLineString([as_pairs(line) for line in lines])
    return shapely.distance(shapely.points(as_pairs(points)), others)


def _refuse_form(entry: BoundarySettings) -> None:
    keys = as_table(entry.form).keys()
    if len(keys & {"y", "points", "path"}) != 1:
        raise CaseError(f"{entry.prefix}: a channel's wall needs exactly one of `y`, `points` and `path`")
    if "path" not in keys and (others := sorted(keys - {"y", "points"})):
        raise CaseError(f"{entry.prefix}.{others[0]}: it is for a wall from a file, which has a `path`")
    if "path" in keys and "edge" not in keys:
        raise CaseError(
            f'{entry.prefix}.edge: missing; say if the wall is the outline\'s "lower" or its "upper" edge'
        )


def _refuse_keys(given: Sequence[BoundarySettings], walls: Sequence[BoundarySettings]) -> None:
    for entry in walls:
        _refuse_form(entry)
        for name, value in (
            ("center", any(entry.center)),
            ("angle", entry.angle),
            ("outflow", entry.outflow),
        ):
            if value:
                raise CaseError(f"{entry.prefix}.{name}: a channel's wall can have none")
    names = {entry.name for entry in walls}
    for entry in given:
        if entry.merge_with and names & {entry.name, entry.merge_with}:
            raise CaseError(
                f"{entry.prefix}.merge_with: nothing merges with a channel's wall. Put a bump in its y "
                "or its points"
            )


def _nearest_beyond(points: Array, wall: ChannelWall, side: int, least: float) -> complex | None:
    """Return one of the points that are not so far into the fluid from a wall, if there is any."""
    gaps = side * wall.feet(points, least)[1]
    return None if gaps.min() > least else complex(points[gaps.argmin()])


def _refuse_contact(entries: Sequence[BoundarySettings], floor: ChannelWall, roof: ChannelWall) -> None:
    s = np.linspace(0, 2 * np.pi, 8 * max(len(floor.parameters), len(roof.parameters)), endpoint=False)
    for wall, other, side in (floor, roof, -1), (roof, floor, 1):
        point = _nearest_beyond(wall(np.append(s, wall.breaks)), other, side, SMALLEST_GAP * floor.stride)
        if point is not None:
            raise CaseError(
                f"{entries[0].prefix} and {entries[1].prefix} touch or cross near x = {point.real:.6g}"
            )


def _refuse_outside(shape: WallShape, entries: Sequence[BoundarySettings], domain: Domain) -> None:
    curve = shape.curve
    points = curve(np.append(curve.equal_arcs(max(4096, len(curve.parameters))), curve.breaks))
    for entry, wall, side in zip(entries, domain.channel, (1, -1)):
        if (point := _nearest_beyond(points, wall, side, SMALLEST_GAP * curve.length)) is not None:
            raise CaseError(
                f"{shape.entries[0].label} touches, crosses or lies beyond {entry.prefix}, near "
                f"{domain.place(point)}"
            )
