"""What the user wrote, checked: a frozen form for each section of a case."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import CaseError
from ..stepping.tables import SCHEMES
from .copies import copies_of
from .expressions import is_taken
from .keys import (
    ANY,
    NOT_NEGATIVE,
    POINT,
    POSITIVE,
    Table,
    as_table,
    choice,
    chosen,
    flag,
    flag_or_time,
    key,
    keys_of,
    listed,
    number,
    periods,
    read,
    refuse_unknown,
    signal,
    text,
    vector,
    window,
    word_or,
    wrong,
)  # fmt: skip
from .shapes import SHAPES, File, Shape
from .source import CaseSource, apply_setting, boundary_names, guessed_names, read_source

Point = tuple[float, float]


@dataclass(frozen=True)
class FlowSettings:
    reynolds: float | None = key(POSITIVE, None)
    viscosity: float | None = key(POSITIVE, None)
    density: float = key(POSITIVE, 1)
    convection: bool = key(flag, True)
    stream: Any = key(vector, None)
    periodic: Table | None = key(periods, None)
    mean_velocity: Any = key(vector, None)
    force: Any = key(vector, (0, 0))
    initial: Any = key(word_or(vector, "auto", "rest"), "auto")
    start_from: str | None = key(text, None)
    push: bool | float = key(flag_or_time, False)

    @property
    def kinematic_viscosity(self) -> float:
        return self.viscosity or 1 / (self.reynolds or 1)

    @property
    def is_enclosed(self) -> bool:
        return self.stream is None and not self.periodic


@dataclass(frozen=True)
class PatchSettings:
    name: str = key(text)
    where: str = key(text)
    velocity: Any = key(vector, None)
    flow_rate: Any = key(signal, None)
    pressure: Any = key(signal, None)
    slip: bool = key(flag, False)


@dataclass(frozen=True)
class TableSettings:
    name: str
    path: str = key(text)
    periodic: bool = key(flag, False)


@dataclass(frozen=True, kw_only=True)
class BoundarySettings:
    name: str = key(text)
    shape: str = key(choice(*SHAPES))
    form: Shape  # the shape's own keys
    center: Point = key(POINT, (0, 0))
    angle: float = key(ANY, 0)
    velocity: Any = key(vector, (0, 0))
    panels: int | str = key(word_or(number(3, 10**5, whole=True), "auto"), "auto")
    outflow: str | None = key(text, None)
    merge_with: str | None = key(text, None)
    patches: tuple[PatchSettings, ...] = ()
    row: str = field(default="", compare=False)  # the file and the line, if it is from a table

    @property
    def prefix(self) -> str:
        return f"boundary.{self.name}"

    @property
    def label(self) -> str:
        """For messages."""
        return f"{self.prefix} ({self.row})" if self.row else self.prefix

    def table(self, defaults: bool = True) -> Table:
        table = (
            {"name": self.name, "shape": self.shape}
            | as_table(self.form, defaults)
            | as_table(self, defaults)
        )
        return table | ({"patch": [as_table(patch, False) for patch in self.patches]} if self.patches else {})


@dataclass(frozen=True)
class GridSettings:
    spacing: float = chosen(POSITIVE)
    growth: float = chosen(number(2e-3, 0.2, strict=True))
    fine: tuple[float, ...] | None = key(window, None)


@dataclass(frozen=True, kw_only=True)
class TimeSettings:
    start: float = key(ANY, 0)
    end: float | None = key(ANY, None)
    steady: bool = key(flag, False)
    step: float = chosen(POSITIVE)
    scheme: str = chosen(choice(*SCHEMES), "")
    steady_tolerance: float = key(NOT_NEGATIVE, 0)

    @property
    def stop(self) -> float:
        """The end; and the time at which a steady flow's data are taken."""
        return self.start if self.end is None else self.end

    @property
    def duration(self) -> float:
        return self.stop - self.start


@dataclass(frozen=True)
class SolverSettings:
    accuracy: float = key(number(1e-6, 0.1, strict=True), 1e-2)
    tolerance: float = chosen(number(1e-14, 1e-3, strict=True))
    extension_order: int = chosen(number(1, 16, whole=True))
    sharpness: float = chosen(number(1e-9, 0.25, strict=True))
    method: str = key(choice("hbs", "gmres"), "hbs")
    placement: str = key(choice("replicated", "root"), "replicated")
    trace: str = key(choice("auto", "local", "spectral"), "auto")
    memory_mb: float = key(NOT_NEGATIVE, 0)


@dataclass(frozen=True)
class OutputSettings:
    fields_every: float | None = chosen(NOT_NEGATIVE, None)
    energy_every: float | None = chosen(NOT_NEGATIVE, None)
    checkpoint_every: float = key(NOT_NEGATIVE, 0)
    checkpoint_minutes: float = key(NOT_NEGATIVE, 10)
    checkpoints_kept: int = key(number(2, 10**6, whole=True), 3)
    probes: tuple[Point, ...] = key(listed(POINT), ())
    average_from: float | str = key(word_or(ANY, "never"), "never")
    reference_length: float = chosen(POSITIVE)
    reference_speed: float = chosen(POSITIVE)
    reference_angle: float | None = chosen(ANY, None)


SECTIONS = {
    "flow": FlowSettings,
    "grid": GridSettings,
    "time": TimeSettings,
    "solver": SolverSettings,
    "output": OutputSettings,
}
_HOMES = {name: section for section, kind in SECTIONS.items() for name in keys_of(kind)}


@dataclass(frozen=True)
class Settings:
    name: str
    boundaries: tuple[BoundarySettings, ...]
    tables: tuple[TableSettings, ...]
    guessed_names: tuple[str, ...]  # of boundaries, read from a file that is not Unicode
    flow: FlowSettings
    grid: GridSettings
    time: TimeSettings
    solver: SolverSettings
    output: OutputSettings

    def having(self, section: str, **values: Any) -> "Settings":
        return replace(self, **{section: replace(getattr(self, section), **values)})

    def or_else(self, section: str, **values: Any) -> "Settings":
        """With these values for those of the keys that are still to be chosen."""
        part, fields = getattr(self, section), keys_of(SECTIONS[section])
        return self.having(
            section, **{k: v for k, v in values.items() if getattr(part, k) == fields[k].default}
        )

    def left(self) -> list[str]:
        """The dotted keys that are still to be chosen."""
        return [
            f"{section}.{name}"
            for section, kind in SECTIONS.items()
            for name, own in keys_of(kind).items()
            if "chosen" in own.metadata and getattr(getattr(self, section), name) == own.default
        ]

    def leaving(self, keys: Iterable[str]) -> "Settings":
        """With these dotted keys to be chosen again."""
        settings = self
        for section, name in (dotted.split(".") for dotted in keys):
            settings = settings.having(section, **{name: keys_of(SECTIONS[section])[name].default})
        return settings

    def functions(self) -> list[Any]:
        """The user's Python functions."""
        return [value for _, value in self.values() if callable(value)]

    def values(self) -> Iterator[tuple[str, Any]]:
        """Every dotted key, with its value."""
        parts = [(section, getattr(self, section)) for section in SECTIONS]
        parts += [(entry.prefix, part) for entry in self.boundaries for part in (entry, entry.form)]
        parts += [(f"{e.prefix}.patch.{patch.name}", patch) for e in self.boundaries for patch in e.patches]
        parts += [(f"table.{table.name}", table) for table in self.tables]
        return ((f"{prefix}.{name}", getattr(part, name)) for prefix, part in parts for name in keys_of(part))

    def table(self, defaults: bool = True) -> Table:
        """Laid out like a case file."""
        sections = {section: as_table(getattr(self, section), defaults) for section in SECTIONS}
        tables = {"table": {table.name: as_table(table) for table in self.tables}} if self.tables else {}
        return (
            {"flow": None, "boundary": [entry.table(defaults) for entry in self.boundaries]}
            | sections
            | tables
        )

    def toml(self) -> str:
        table, sections = self.table(), []
        for name, content in table.items():
            if name == "boundary":
                for entry in content:
                    patches = entry.pop("patch", [])
                    sections += [
                        ("[[boundary]]", entry),
                        *(("[[boundary.patch]]", patch) for patch in patches),
                    ]
            elif name == "table":
                sections += [(f"[table.{own}]", keys) for own, keys in content.items()]
            else:
                sections.append((f"[{name}]", content))
        return "\n".join(
            f"{head}\n" + "".join(f"{k} = {_value(v)}\n" for k, v in keys.items()) for head, keys in sections
        )


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name} = {_value(part)}' for name, part in value.items())}}}"
    return tomli_w.dumps({"v": value})[4:-1]


def read_settings(source: CaseSource, changes: Mapping[str, Any] | None = None) -> Settings:
    """Read a built-in name, a TOML file, or a dictionary laid out like one. Paths are made absolute.

    `changes` replace values by dotted key, as `--set` does. Raises CaseError for bad input.
    """
    document, folder, name = read_source(source)
    for dotted, value in (changes or {}).items():
        apply_setting(document, dotted, value)
    refuse_unknown(document, [*SECTIONS, "boundary", "table"], "", _HOMES)
    for section, kind in SECTIONS.items():
        refuse_unknown(document.setdefault(section, {}), keys_of(kind), section, _HOMES)
    if (both := "reynolds" in document["flow"]) == ("viscosity" in document["flow"]):
        raise CaseError("flow.reynolds: give either this or flow.viscosity" + ", and not both" * both)
    entries = document.get("boundary", [])
    may_be_empty = "periodic" in document["flow"] and "stream" not in document["flow"]
    boundaries = () if may_be_empty and entries == [] else _read_boundaries(entries, folder)
    sections: dict[str, Any] = {s: read(kind, document[s], s, "") for s, kind in SECTIONS.items()}
    _check_periods(sections["flow"])
    settings = Settings(
        name,
        boundaries,
        _read_tables(document.get("table", {}), folder),
        guessed_names(source, [e.name for e in boundaries if not e.row]),
        **sections,
    )
    if settings.flow.stream is None:
        for name in as_table(settings.grid, defaults=False).keys() - {"spacing"}:
            raise CaseError(f"grid.{name}: only the grid of a flow.stream is graded")
    elif settings.solver.trace == "spectral":
        raise CaseError('solver.trace: the graded grid of a flow.stream has no "spectral" trace')
    elif settings.time.steady and not (settings.flow.convection or settings.flow.periodic):
        raise CaseError(
            "flow.convection: Stokes flow has no steady solution in an unbounded plane (Stokes's paradox). "
            "Keep the convection, however small the Reynolds number, or put the bodies in a box."
        )
    if settings.time.steady:
        if settings.flow.push is not False:
            raise CaseError("flow.push: a run with time.steady has no time for a push to act in")
        if settings.output.average_from != "never":
            raise CaseError("output.average_from: a run with time.steady has no time to average over")
    elif settings.time.end is None:
        raise CaseError("time.end: missing; give the time at which the run ends, or time.steady = true")
    elif settings.time.duration <= 0:
        raise CaseError(f"time.end: must be after time.start, which is {settings.time.start:g}")
    if start := settings.flow.start_from:
        return settings.having("flow", start_from=str(folder / start))
    return settings


def _check_periods(flow: FlowSettings) -> None:
    is_cell = "x" in (flow.periodic or {})
    if is_cell and flow.stream is not None:
        raise CaseError(
            "flow.stream: a cell that is periodic both ways has no far stream. Give flow.mean_velocity or "
            "flow.force; or for a row in a stream, leave out flow.periodic.x."
        )
    if flow.periodic and not is_cell and flow.stream is None:
        raise CaseError(
            "flow.periodic: y alone makes a row, which needs a flow.stream; for a cell, give x too"
        )
    if flow.mean_velocity is not None and not is_cell:
        raise CaseError("flow.mean_velocity: it needs a cell, with both x and y in flow.periodic")
    if flow.mean_velocity is not None and flow.force != (0, 0):
        raise CaseError("flow.mean_velocity: give either this or flow.force, and not both")


def _read_boundaries(entries: Any, folder: Path) -> tuple[BoundarySettings, ...]:
    if not isinstance(entries, list | tuple) or not entries:
        raise CaseError("boundary: give one or more boundaries, each under a line [[boundary]]")
    found = []
    for name, entry in zip(boundary_names(list(entries)), entries):
        if not isinstance(entry, Mapping):
            raise wrong("boundary", "a table", entry)
        prefix = f"boundary.{text(name, 'boundary.name')}"
        known = [*keys_of(BoundarySettings), "patch", "copies"]
        if "shape" not in entry:
            refuse_unknown(entry, [*keys_of(*SHAPES.values()), *known], prefix, _HOMES)
            raise CaseError(f"{prefix}.shape: missing; expected one of {', '.join(SHAPES)}")
        kind = SHAPES[choice(*SHAPES)(entry["shape"], f"{prefix}.shape")]
        refuse_unknown(entry, [*keys_of(kind), *known], prefix, _HOMES)
        if "copies" not in entry:
            found.append(_read_boundary({**entry, "name": name}, kind, folder))
            continue
        path = Path(_located(text(entry["copies"], f"{prefix}.copies"), folder))
        for row, own in copies_of({**entry, "name": name}, kind, path):
            try:
                found.append(replace(_read_boundary(own, kind, folder), row=row))
            except CaseError as error:
                raise CaseError(f"{error} ({row})") from None
    return distinctly_named(found)


def _read_boundary(entry: Mapping[str, Any], kind: type[Shape], folder: Path) -> BoundarySettings:
    prefix = f"boundary.{entry['name']}"
    form = read(kind, entry, prefix, f"the shape {entry['shape']} needs it")
    if isinstance(form, File):
        form = replace(form, path=_located(form.path, folder))
    return read(
        BoundarySettings, entry, prefix, "", form=form, patches=_read_patches(entry.get("patch", []), prefix)
    )


def _read_patches(entries: Any, owner: str) -> tuple[PatchSettings, ...]:
    if not isinstance(entries, list | tuple):
        raise CaseError(f"{owner}.patch: give each patch under a line [[boundary.patch]]")
    found = []
    for entry in entries:
        named = isinstance(entry, Mapping) and "name" in entry
        prefix = f"{owner}.patch" + (f".{text(entry['name'], f'{owner}.patch.name')}" if named else "")
        refuse_unknown(entry, keys_of(PatchSettings), prefix)
        found.append(read(PatchSettings, entry, prefix, "a patch needs a name, and where it is"))
        if len(kinds := list(as_table(found[-1], defaults=False))[2:]) > 1:
            raise CaseError(f"{prefix}: it has both {kinds[0]} and {kinds[1]}, and can take only one")
    return tuple(found)


def _read_tables(entries: Any, folder: Path) -> tuple[TableSettings, ...]:
    if not isinstance(entries, Mapping):
        raise CaseError("table: give each table under a line [table.NAME]")
    found = []
    for name, entry in entries.items():
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()) or is_taken(name):
            raise CaseError(f"table.{name}: its name must be a word that expressions have no other use for")
        refuse_unknown(entry, keys_of(TableSettings), f"table.{name}")
        table = read(TableSettings, entry, f"table.{name}", "a table needs its file", name=name)
        found.append(replace(table, path=_located(table.path, folder)))
    return tuple(found)


def _located(path: str, folder: Path) -> str:
    """A path written on Windows works elsewhere too."""
    return str(folder / (path if os.path.exists(folder / path) else path.replace("\\", "/")))


def distinctly_named(entries: list[BoundarySettings]) -> tuple[BoundarySettings, ...]:
    seen = set()
    for entry in entries:
        if entry.name in seen:
            raise CaseError(
                f"{entry.prefix}.name: two boundaries have this name" + f" ({entry.row})" * bool(entry.row)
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
