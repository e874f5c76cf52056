"""A case as the user wrote it: its settings, and the problem that they state."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.features import implementations
from parinsefiem.base.fields import Mapped
from parinsefiem.flow.domains.choice import kind_for
from parinsefiem.flow.domains.data import Period
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.revolved import Revolved
from parinsefiem.geometry.topology import encloses
from parinsefiem.parallel.world import World

from .blanks import file_reader
from .channel import build_channel
from .data_checks import check_flow_data
from .features import CaseFeature
from .fields import Scope
from .geometry import Source, Stored, Traced, build_geometry, source_of
from .out_of_plane import measure_of, refuse_lopsided
from .reading import read_settings
from .renamed import case_meant
from .settings import Settings
from .shapes import File
from .source import CaseSource
from .tables import Measured
from .walls import build_wall, frees_a_patch

PROBE_SLACK = 1e-4  # a probe this far into a wall, relative to its length over 2π, is on it
SLENDEREST = 1e5  # of periodic cells: one period over the other
_NUMBER = re.compile(r"(\d+\.\d*(?:[eE][-+]?\d+)?)")


@dataclass(frozen=True)
class Case:
    """`settings` has a boundary for each curve, in the case's order.

    `traced` are those that were made from outlines, by name.
    """

    settings: Settings
    problem: Problem
    traced: Mapping[str, Traced]
    sources: Mapping[str, Source]  # the files that it reads, by key
    notes: Sequence[str]  # of what fusing its shapes left out or filled in

    @cached_property
    def order(self) -> Array:
        """Where each of the settings' boundaries is among the problem's `names`."""
        numbers = {name: k for k, name in reversed(list(enumerate(self.problem.names)))}
        return np.array([numbers[entry.name] for entry in self.settings.boundaries], int)

    @property
    def panel_counts(self) -> list[int | None]:
        """The number of panels by wall, where the user gave one."""
        given = {entry.name: entry.panels for entry in self.settings.boundaries}
        return [count if isinstance(count := given[wall.name], int) else None for wall in self.problem.walls]


def agreed_settings(
    world: World, source: CaseSource, changes: Mapping[str, Any] | None = None, resumed: Path | None = None
) -> Settings:
    """Return rank 0's reading of a case, once all ranks are seen to have the same one but for rounding.

    `resumed` is the folder, if this is for a restart.
    """
    meant = case_meant(source, changes or {}, resumed)
    as_read = world.together(lambda: read_settings(meant, changes))
    as_read = as_read if meant is source else replace(as_read, name=str(source))
    functions = world.collect(len(as_read.functions()))
    if len(set(functions)) > 1:
        raise CaseError("the ranks were given different cases: their Python functions differ")
    agreed = world.shared(lambda: as_read, as_read.functions())

    def compare() -> None:
        first, mine = dict(agreed.values()), dict(as_read.values())
        for key in {**first, **mine}:
            if not key.endswith((".path", ".start_from")) and not alike(first.get(key), mine.get(key)):
                raise CaseError(
                    f"{key}: the ranks were given different cases; it is {first.get(key)} on rank 0, "
                    f"and {mine.get(key)} on rank {world.rank}"
                )

    world.together(compare)
    return agreed


def alike(a: Any, b: Any) -> bool:
    """Return whether two values of a key are the same but for rounding."""
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) == len(b) and all(map(alike, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return alike(list(a.items()), list(b.items()))
    if isinstance(a, int | float) and isinstance(b, int | float):
        return abs(a - b) <= 1e-14 * max(abs(a), abs(b))
    return isinstance(a, str) and isinstance(b, str) and _alike_in_numbers(a, b) or a == b


def _alike_in_numbers(a: str, b: str) -> bool:
    """A script may have printed a number that it computed into an expression."""
    parts = [_NUMBER.split(text) for text in (a, b)]
    numbers = (tuple(map(float, part[1::2])) for part in parts)
    return parts[0][::2] == parts[1][::2] and alike(*numbers)


def build_case(settings: Settings, stored: Stored | None = None) -> Case:
    """Raises CaseError for bad input. One rank does this, and sends the result to the others."""
    flow, entries = settings.flow, settings.boundaries
    tables = {table.name: Measured(table) for table in settings.tables}
    given, measure = (entries, Scope(0j, tables), stored), measure_of(flow.axisymmetric, flow.depth)
    if flow.periodic and flow.is_channel:
        geometry = build_channel(*given, flow.periodic["x"], measure)
    else:
        geometry = build_geometry(*given, flow.is_enclosed, flow.periodic, measure)
    domain = geometry.domain
    _refuse_slender(domain)
    scope = Scope(domain.origin, tables, domain.measure == Revolved(is_mirrored=True))
    # An outflow that carries the flow out has a history, and sets its own pressure. Else it is an opening.
    convective = (
        False if settings.time.steady or not flow.convection or any(map(frees_a_patch, entries)) else None
    )
    convective = stored.convective if stored else convective
    walls = [
        build_wall(shape, domain.side(k), scope, convective, domain.measure)
        for k, shape in enumerate(geometry.shapes)
    ]
    initial = flow.initial if isinstance(flow.initial, str) else scope.vector(flow.initial, "flow.initial")
    probes = np.array([complex(*point) for point in settings.output.probes], complex) - domain.origin
    force = scope.vector(flow.force, "flow.force")
    through = None
    for name in ("stream", "mean_velocity"):
        if (value := getattr(flow, name)) is not None:
            through = scope.uniform(value, f"flow.{name}")
    kind = kind_for(measure, flow.stream is not None, flow.periodic or ())(domain, through, flow.convection)
    problem = Problem(
        kind, walls, flow.kinematic_viscosity, force, initial, probes, flow.density, flow.convection
    )
    check_flow_data(problem, settings.time)
    refuse_lopsided(problem, settings.time)
    if measure.inertia != 1:
        problem = replace(
            problem, density=measure.inertia * flow.density, force=Mapped(force, 1 / measure.inertia)
        )
    kind.check(problem, Period(settings.time.start, settings.time.stop, settings.time.steady))
    settings = replace(settings, boundaries=geometry.entries)
    for feature in implementations(CaseFeature).values():
        problem = feature.added_to(problem, settings, scope, stored.choices if stored else None)
    problem = replace(problem, probes=_located(problem, probes, "output.probes", not settings.time.steady))
    sources = geometry.sources | {
        f"table.{t.name}": Source(t.path, t.data, hashlib.sha256(t.data).hexdigest(), t.notes, t.reading)
        for t in tables.values()
    }
    read = file_reader()
    sources |= {e.prefix: source_of(e.form, read) for e in settings.shapes if isinstance(e.form, File)}
    return Case(settings, problem, geometry.traced, sources, geometry.notes)


def _refuse_slender(domain: Domain) -> None:
    """The sum over a cell's images takes more of them, the more slender the cell is."""
    x, y = domain.cell.period.real, domain.cell.period.imag
    if domain.cell.area and max(x, y) > SLENDEREST * min(x, y):
        across = "that in y"
        if domain.channel:
            across, y = "the distance between the walls' y", domain.channel[0].height
        raise CaseError(
            f"flow.periodic: the period in x is {x:.3g}, and {across} is {y:.3g}. One may be at most about "
            f"{SLENDEREST:g} times the other."
        )


def _located(problem: Problem, points: Array, key: str, is_marched: bool) -> Array:
    """Return the points, those within rounding of a wall moved onto it. Refuses one outside the fluid."""
    points = points.copy()
    domain = problem.domain
    if not len(points):
        return points
    if in_solids := list(problem.effects.solid_probes):
        if problem.effects.passing and is_marched:
            raise CaseError(
                f"{key}: point {in_solids[0]}, {domain.place(points[in_solids[0]])}, is in a solid. That is "
                "not possible in a case whose bodies move."
            )
        points[in_solids] = domain.scattered(1)  # the flow is read there, and is not reported
    for wall, graph in zip(problem.walls, domain.channel):
        feet, heights = graph.feet(points, PROBE_SLACK * graph.height)
        for i in np.flatnonzero(-wall.side * heights > PROBE_SLACK * graph.height):
            raise CaseError(
                f"{key}: point {i}, {domain.place(points[i])}, is not in the fluid but beyond "
                f"boundary.{wall.name}"
            )
        points = np.where(wall.side * heights < 0, feet, points)
    tiled, owners = domain.tiled()
    moves = points - domain.cell.wrapped(points)
    passing = problem.effects.passing if is_marched else ()
    for curve, wall in (
        (curve, problem.walls[k]) for curve, k in zip(tiled.curves, owners) if k not in passing
    ):
        polygon = curve.polygon
        inner = points - moves
        steps = np.abs(np.diff(polygon)).max()
        depth = np.where(encloses(polygon, inner) == (wall.side > 0), -np.inf, np.inf)
        close = np.array([np.abs(polygon - point).min() < steps for point in inner], bool)
        if close.any():
            feet, outside = curve.nearest(inner[close])
            depth[close] = wall.side * outside
        for i in np.flatnonzero(depth > PROBE_SLACK * curve.length / (2 * np.pi)):
            where = f"{'outside' if wall.side > 0 else 'inside'} boundary.{wall.name}"
            raise CaseError(f"{key}: point {i}, {domain.place(points[i])}, is not in the fluid but {where}")
        if close.any():
            points[close] = np.where(depth[close] > 0, feet + moves[close], points[close])
    return points
