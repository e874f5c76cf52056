"""What the user wrote, checked: a frozen form for each section of a case.

A key whose default is 0, "" or None may be left to `planning` to choose.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import CaseError
from ..stepping.tables import SCHEMES
from .keys import (
    ANY,
    NOT_NEGATIVE,
    POINT,
    POSITIVE,
    Table,
    as_table,
    choice,
    key,
    keys_of,
    listed,
    number,
    read,
    refuse_unknown,
    text,
    vector,
    word_or,
    wrong,
)  # fmt: skip
from .shapes import SHAPES, File, Shape
from .source import Source, apply_setting, boundary_names, guessed_names, read_source

Point = tuple[float, float]


@dataclass(frozen=True)
class FlowSettings:
    reynolds: float | None = key(POSITIVE, None)
    viscosity: float | None = key(POSITIVE, None)
    force: Any = key(vector, (0, 0))
    initial: Any = key(word_or(vector, "auto", "rest"), "auto")
    start_from: str | None = key(text, None)

    @property
    def kinematic_viscosity(self) -> float:
        return self.viscosity or 1 / (self.reynolds or 1)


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

    @property
    def prefix(self) -> str:
        return f"boundary.{self.name}"

    def table(self, defaults: bool = True) -> Table:
        return (
            {"name": self.name, "shape": self.shape}
            | as_table(self.form, defaults)
            | as_table(self, defaults)
        )


@dataclass(frozen=True)
class GridSettings:
    spacing: float = key(POSITIVE, 0)


@dataclass(frozen=True, kw_only=True)
class TimeSettings:
    start: float = key(ANY, 0)
    end: float = key(ANY)
    step: float = key(POSITIVE, 0)
    scheme: str = key(choice(*SCHEMES), "")
    steady_tolerance: float = key(NOT_NEGATIVE, 0)

    @property
    def duration(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class SolverSettings:
    accuracy: float = key(number(1e-6, 0.1, strict=True), 1e-2)
    tolerance: float = key(number(1e-14, 1e-3, strict=True), 0)
    extension_order: int = key(number(1, 16, whole=True), 0)
    method: str = key(choice("hbs", "gmres"), "hbs")
    placement: str = key(choice("replicated", "root"), "replicated")
    trace: str = key(choice("auto", "local", "spectral"), "auto")
    memory_mb: float = key(NOT_NEGATIVE, 0)


@dataclass(frozen=True)
class OutputSettings:
    fields_every: float | None = key(NOT_NEGATIVE, None)
    checkpoint_every: float = key(NOT_NEGATIVE, 0)
    checkpoint_minutes: float = key(NOT_NEGATIVE, 10)
    checkpoints_kept: int = key(number(2, 10**6, whole=True), 3)
    probes: tuple[Point, ...] = key(listed(POINT), ())
    average_from: float | str = key(word_or(ANY, "never"), "never")
    reference_length: float = key(POSITIVE, 0)
    reference_speed: float = key(POSITIVE, 0)
    reference_angle: float | None = key(ANY, None)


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

    def functions(self) -> list[Any]:
        """The user's Python functions."""
        return [value for _, value in self.values() if callable(value)]

    def values(self) -> Iterator[tuple[str, Any]]:
        """Every dotted key, with its value."""
        parts = [(section, getattr(self, section)) for section in SECTIONS]
        parts += [(entry.prefix, part) for entry in self.boundaries for part in (entry, entry.form)]
        return ((f"{prefix}.{name}", getattr(part, name)) for prefix, part in parts for name in keys_of(part))

    def table(self, defaults: bool = True) -> Table:
        """Laid out like a case file."""
        sections = {section: as_table(getattr(self, section), defaults) for section in SECTIONS}
        return {"flow": None, "boundary": [entry.table(defaults) for entry in self.boundaries]} | sections

    def toml(self) -> str:
        sections = []
        for name, content in self.table().items():
            for table in content if isinstance(content, list) else [content]:
                lines = [f"[[{name}]]" if isinstance(content, list) else f"[{name}]"]
                sections.append("\n".join(lines + [f"{k} = {_value(value)}" for k, value in table.items()]))
        return "\n\n".join(sections) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"v": value})[4:-1]


def read_settings(source: Source, changes: Mapping[str, Any] | None = None) -> Settings:
    """Read a built-in name, a TOML file, or a dictionary laid out like one. Paths are made absolute.

    `changes` replace values by dotted key, as `--set` does. Raises CaseError for bad input.
    """
    document, folder, name = read_source(source)
    for dotted, value in (changes or {}).items():
        apply_setting(document, dotted, value)
    refuse_unknown(document, [*SECTIONS, "boundary"], "", _HOMES)
    for section, kind in SECTIONS.items():
        refuse_unknown(document.setdefault(section, {}), keys_of(kind), section, _HOMES)
    if ("reynolds" in document["flow"]) == ("viscosity" in document["flow"]):
        raise CaseError("flow.reynolds: give either this or flow.viscosity, and not both")
    boundaries = _read_boundaries(document.get("boundary"), folder)
    why = "give the time at which the run ends"
    sections: dict[str, Any] = {s: read(kind, document[s], s, why) for s, kind in SECTIONS.items()}
    settings = Settings(name, boundaries, guessed_names(source, [e.name for e in boundaries]), **sections)
    if settings.time.duration <= 0:
        raise CaseError(f"time.end: must be after time.start, which is {settings.time.start:g}")
    if start := settings.flow.start_from:
        return settings.having("flow", start_from=str(folder / start))
    return settings


def _read_boundaries(entries: Any, folder: Path) -> tuple[BoundarySettings, ...]:
    if not isinstance(entries, list | tuple) or not entries:
        raise CaseError("boundary: give one or more boundaries, each under a line [[boundary]]")
    found = []
    for name, entry in zip(boundary_names(list(entries)), entries):
        if not isinstance(entry, Mapping):
            raise wrong("boundary", "a table", entry)
        prefix = f"boundary.{text(name, 'boundary.name')}"
        if "shape" not in entry:
            refuse_unknown(entry, keys_of(*SHAPES.values(), BoundarySettings), prefix, _HOMES)
            raise CaseError(f"{prefix}.shape: missing; expected one of {', '.join(SHAPES)}")
        kind = SHAPES[choice(*SHAPES)(entry["shape"], f"{prefix}.shape")]
        refuse_unknown(entry, keys_of(kind, BoundarySettings), prefix, _HOMES)
        form = read(kind, entry, prefix, f"the shape {entry['shape']} needs it")
        if isinstance(form, File):
            form = replace(form, path=_located(form.path, folder))
        found.append(read(BoundarySettings, {**entry, "name": name}, prefix, "", form=form))
    return distinctly_named(found)


def _located(path: str, folder: Path) -> str:
    """A path written on Windows works elsewhere too."""
    return str(folder / (path if os.path.exists(folder / path) else path.replace("\\", "/")))


def distinctly_named(entries: list[BoundarySettings]) -> tuple[BoundarySettings, ...]:
    seen = set()
    for entry in entries:
        if entry.name in seen:
            raise CaseError(f"{entry.prefix}.name: two boundaries have this name")
        seen.add(entry.name)
    return tuple(entries)
