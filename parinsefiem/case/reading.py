"""From a case's document to its `Settings`, with the checks that span several keys."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.features import implementations

from .copies import copies_of
from .expressions import is_taken
from .features import CaseFeature, of_features
from .keys import Reader, as_table, choice, keys_of, read, refuse_unknown, text, wrong
from .out_of_plane import check_keys
from .settings import (
    SECTIONS,
    BoundarySettings,
    FlowSettings,
    PatchSettings,
    Settings,
    ShapeSettings,
    TimeSettings,
)
from .shapes import SHAPES, File, Graph, Shape
from .source import PATCH_KINDS, CaseSource, apply_settings, entry_names, guessed_names, read_source
from .tables import TableSettings

SHORTEST = 1e-100  # run, as for any other positive number
CLOCK = 1e-12  # of the time at the start: the shortest run whose steps the clock can tell apart
LONGEST_STEP = 1e6  # times the run

Entry = TypeVar("Entry", bound=ShapeSettings)
_HOMES = {name: section for section, kind in SECTIONS.items() for name in keys_of(kind)}


def read_settings(source: CaseSource, changes: Mapping[str, Any] | None = None) -> Settings:
    """Read a built-in name, a TOML file, or a dictionary laid out like one. Paths are made absolute.

    `changes` replace values by dotted key, as `--set` does. Raises CaseError for bad input.
    """
    document, folder, name = read_source(source)
    apply_settings(document, changes or {})
    refuse_unknown(
        document,
        [*SECTIONS, "boundary", *of_features("shapes"), *of_features("sections"), "table"],
        "",
        _HOMES,
    )
    for section, kind in SECTIONS.items():
        refuse_unknown(document.setdefault(section, {}), keys_of(kind), section, _HOMES)
    if "reynolds" in document["flow"] and "viscosity" in document["flow"]:
        raise CaseError("flow.reynolds: give either this or flow.viscosity, and not both")
    entries = document.get("boundary", [])
    may_be_empty = "periodic" in document["flow"] and "stream" not in document["flow"]
    copies_read: list[str] = []
    boundaries = (
        () if may_be_empty and entries == [] else _read_entries(entries, _boundary(), folder, copies_read)
    )
    shapes = tuple(
        shape
        for name, readers in of_features("shapes").items()
        if document.get(name, []) != []
        for shape in _read_entries(document[name], _Kind(name, ShapeSettings, *readers), folder, copies_read)
    )
    distinctly_named([*boundaries, *shapes])
    sections: dict[str, Any] = {s: read(kind, document[s], s, "") for s, kind in SECTIONS.items()}
    check_keys(sections["flow"])
    _check_periods(sections["flow"], boundaries)
    settings = Settings(
        name,
        boundaries,
        _read_tables(document.get("table", {}), folder),
        guessed_names(source, [e.name for e in boundaries if not e.row]),
        **sections,
        copies_read=tuple(copies_read),
        shapes=shapes,
        extras={kind: reader(document.get(kind, {})) for kind, reader in of_features("sections").items()},
    )
    for feature in implementations(CaseFeature).values():
        settings = feature.completed(settings)
    if not (settings.flow.viscosity or settings.flow.reynolds):
        raise CaseError("flow.reynolds: give either this or flow.viscosity")
    is_open = settings.flow.stream is not None
    if is_open and settings.grid.growth == 0:
        raise CaseError("grid.growth: the grid of a flow.stream reaches far away, so it cannot be uniform")
    if settings.solver.trace == "spectral" and (is_open or settings.grid.asks_for_grading):
        raise CaseError('solver.trace: a graded grid has no "spectral" trace')
    has_limit = settings.flow.convection or settings.flow.periodic or settings.flow.axisymmetric
    if is_open and settings.time.steady and not has_limit:
        raise CaseError(
            "flow.convection: Stokes flow has no steady solution in an unbounded plane (Stokes's paradox). "
            "Keep the convection, however small the Reynolds number, or put the bodies in a box."
        )
    if settings.time.steady:
        if settings.flow.push is not False:
            raise CaseError("flow.push: a run with time.steady has no time for a push to act in")
        if settings.output.average_from != "never":
            raise CaseError("output.average_from: a run with time.steady has no time to average over")
    else:
        _check_times(settings.time)
    if start := settings.flow.start_from:
        return settings.having("flow", start_from=str(folder / start))
    return settings


def _check_times(time: TimeSettings) -> None:
    if time.end is None:
        raise CaseError("time.end: missing; give the time at which the run ends, or time.steady = true")
    if time.duration <= 0:
        raise CaseError(f"time.end: must be after time.start, which is {time.start:g}")
    if time.duration < SHORTEST:
        raise CaseError(f"time.end: a run of {time.duration:.2g} is too short; the limit is {SHORTEST:g}")
    if time.duration < CLOCK * abs(time.start):
        raise CaseError(
            f"time.start: a run of {time.duration:.2g} is lost in the rounding of a clock that starts at "
            f"{time.start:.2g}. Count the time from nearer the start."
        )
    if time.step > LONGEST_STEP * time.duration:
        raise CaseError(f"time.step: {time.step:g} is far longer than the run, which lasts {time.duration:g}")


def _check_periods(flow: FlowSettings, boundaries: Sequence[BoundarySettings]) -> None:
    is_cell = "x" in (flow.periodic or {})  # or a channel
    walls = [entry for entry in boundaries if isinstance(entry.form, Graph)]
    if walls and not flow.is_channel:
        raise CaseError(f'{walls[0].prefix}.shape: a "wall" needs a flow.periodic with x alone')
    if flow.is_channel and len(walls) not in (2, 2 - flow.axisymmetric):
        raise CaseError(
            f'flow.periodic: x alone makes a channel, which needs two boundaries of shape = "wall", and not '
            f"{len(walls)}. "
            + ("A pipe needs only one." if flow.axisymmetric else "For a cell, give flow.periodic.y too.")
        )
    if is_cell and flow.stream is not None:
        raise CaseError(
            "flow.stream: a periodic cell or channel has no far stream. Give flow.mean_velocity or "
            "flow.force; or for a row in a stream, give flow.periodic.y alone."
        )
    if flow.periodic and not is_cell and flow.stream is None:
        raise CaseError(
            "flow.periodic: y alone makes a row, which needs a flow.stream; for a cell, give x too"
        )
    if flow.mean_velocity is not None and not is_cell:
        raise CaseError("flow.mean_velocity: it needs a cell or a channel, with x in flow.periodic")


class _Kind(NamedTuple):
    """What an entry [[KIND]] may hold."""

    name: str
    settings: type[ShapeSettings]
    tables: Mapping[str, Reader]  # the features'
    patch_tables: Mapping[str, Reader]
    patch_keys: Collection[str] = ("name", "where")


def _boundary() -> _Kind:
    tables = of_features("boundary_keys"), of_features("patch_keys")
    return _Kind("boundary", BoundarySettings, *tables, keys_of(PatchSettings))


def _read_entries(entries: Any, kind: _Kind, folder: Path, copies_read: list[str]) -> tuple[Any, ...]:
    """Return an entry for each shape. How each table of copies was taken is added to `copies_read`."""
    if not isinstance(entries, list | tuple) or not entries:
        plural = "boundaries" if kind.name == "boundary" else f"{kind.name}s"
        raise CaseError(f"{kind.name}: give one or more {plural}, each under a line [[{kind.name}]]")
    shapes = []
    for name, entry in zip(entry_names(list(entries), kind.name), entries):
        if not isinstance(entry, Mapping):
            raise wrong(kind.name, "a table", entry)
        prefix = f"{kind.name}.{text(name, f'{kind.name}.name')}"
        known = [*keys_of(kind.settings), *kind.tables, "patch", "copies", "columns"]
        if "shape" not in entry:
            refuse_unknown(entry, [*keys_of(*SHAPES.values()), *known], prefix, _HOMES)
            raise CaseError(f"{prefix}.shape: missing; expected one of {', '.join(SHAPES)}")
        form = SHAPES[choice(*SHAPES)(entry["shape"], f"{prefix}.shape")]
        if form is Graph and kind.name != "boundary":
            raise CaseError(f'{prefix}.shape: only a boundary can be a "wall". Draw a rectangle around that')
        refuse_unknown(entry, [*keys_of(form), *known], prefix, _HOMES)
        if "copies" not in entry:
            if "columns" in entry:
                raise CaseError(
                    f"{prefix}.columns: it says what the columns of `copies` are, and there is none"
                )
            shapes.append(_read_entry({**entry, "name": name}, kind, form, folder))
            continue
        path = Path(_located(text(entry["copies"], f"{prefix}.copies"), folder))
        copies, reading = copies_of({**entry, "name": name}, kind.name, form, path)
        copies_read.append(reading)
        for row, copy in copies.items():
            try:
                shapes.append(replace(_read_entry(copy, kind, form, folder), row=row, family=name))
            except CaseError as error:
                raise CaseError(f"{error} ({row})") from None
    return tuple(shapes)


def _read_entry(entry: Mapping[str, Any], kind: _Kind, shape: type[Shape], folder: Path) -> ShapeSettings:
    prefix = f"{kind.name}.{entry['name']}"
    form = read(shape, entry, prefix, f"the shape {entry['shape']} needs it")
    if isinstance(form, File | Graph) and form.path:
        form = replace(form, path=_located(form.path, folder))
    patches, extras = _read_patches(entry.get("patch", []), kind, prefix), _extras(entry, kind.tables, prefix)
    return replace(
        read(kind.settings, entry, prefix, "", form=form, patches=patches, extras=extras), kind=kind.name
    )


def _extras(entry: Mapping[str, Any], readers: Mapping[str, Reader], prefix: str) -> dict[str, Any]:
    """Return the features' tables in an entry or a patch. A reader gives None for one that says nothing."""
    tables = {key: reader(entry[key], f"{prefix}.{key}") for key, reader in readers.items() if key in entry}
    return {key: table for key, table in tables.items() if table is not None}


def _read_patches(entries: Any, kind: _Kind, owner: str) -> tuple[PatchSettings, ...]:
    if not isinstance(entries, list | tuple):
        raise CaseError(f"{owner}.patch: give each patch under a line [[{kind.name}.patch]]")
    patches = []
    for entry in entries:
        named = isinstance(entry, Mapping) and "name" in entry
        prefix = f"{owner}.patch" + (f".{text(entry['name'], f'{owner}.patch.name')}" if named else "")
        refuse_unknown(entry, [*kind.patch_keys, *kind.patch_tables], prefix)
        extras = _extras(entry, kind.patch_tables, prefix)
        patches.append(
            read(PatchSettings, entry, prefix, "a patch needs a name, and where it is", extras=extras)
        )
        if len(kinds := [key for key in as_table(patches[-1], defaults=False) if key in PATCH_KINDS]) > 1:
            raise CaseError(f"{prefix}: it has both {kinds[0]} and {kinds[1]}, and can take only one")
        if patches[-1].beyond and patches[-1].pressure is None:
            raise CaseError(f"{prefix}.beyond: it says what lies beyond an opening, so it needs a pressure")
    return tuple(patches)


def _read_tables(entries: Any, folder: Path) -> tuple[TableSettings, ...]:
    if not isinstance(entries, Mapping):
        raise CaseError("table: give each table under a line [table.NAME]")
    tables = []
    for name, entry in entries.items():
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()) or is_taken(name):
            raise CaseError(f"table.{name}: its name must be a word that expressions have no other use for")
        refuse_unknown(entry, keys_of(TableSettings), f"table.{name}")
        table = read(TableSettings, entry, f"table.{name}", "a table needs its file", name=name)
        tables.append(replace(table, path=_located(table.path, folder)))
    return tuple(tables)


def _located(path: str, folder: Path) -> str:
    """A path written on Windows works elsewhere too."""
    return str(folder / (path if os.path.exists(folder / path) else path.replace("\\", "/")))


def distinctly_named(entries: list[Entry]) -> tuple[Entry, ...]:
    seen = set()
    for entry in entries:
        if entry.name in seen:
            raise CaseError(
                f"{entry.prefix}.name: "
                f"{'two boundaries have' if entry.kind == 'boundary' else 'another shape has'} this name"
                + (f" ({entry.row})" if entry.row else "")
            )
        seen.add(entry.name)
    for entry in entries:
        for patch in entry.patches:
            if patch.name in seen:
                raise CaseError(
                    f"{entry.prefix}.patch.{patch.name}.name: a boundary or another patch has this name"
                )
            seen.add(patch.name)
    return tuple(entries)
