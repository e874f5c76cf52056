"""What the user wrote, checked: a frozen form for each section of a case."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import tomli_w

from parinsefiem.method.stepping.tables import SCHEMES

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
    growth,
    key,
    keys_of,
    listed,
    number,
    periods,
    plain,
    signal,
    stretches,
    text,
    vector,
    windows,
    word_or,
)
from .shapes import SHAPES, Shape
from .tables import TableSettings

Point = tuple[float, float]


@dataclass(frozen=True)
class FlowSettings:
    reynolds: float | None = key(POSITIVE, None)
    viscosity: float | None = key(POSITIVE, None)
    density: float = key(POSITIVE, 1)
    convection: bool = key(flag, True)
    axisymmetric: bool = key(flag, False)
    depth: float | None = key(POSITIVE, None)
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
    def is_channel(self) -> bool:
        return list(self.periodic or {}) == ["x"]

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
    beyond: str | None = key(choice("ambient", "duct"), None)
    extras: Table = field(default_factory=dict)  # the features' tables, by their keys

    def table(self) -> Table:
        return as_table(self, False) | plain(self.extras)


@dataclass(frozen=True, kw_only=True)
class ShapeSettings:
    """An entry [[KIND]]: a shape in its place."""

    name: str = key(text)
    shape: str = key(choice(*SHAPES))
    form: Shape  # the shape's own keys
    center: Point = key(POINT, (0, 0))
    angle: float = key(ANY, 0)
    kind: str = "boundary"
    extras: Table = field(default_factory=dict)  # the features' tables, by their keys
    patches: tuple[PatchSettings, ...] = ()
    row: str = field(default="", compare=False)  # the file and the line, if it is from a table
    family: str = field(default="", compare=False)  # the entry whose table or file it is one of many from

    @property
    def prefix(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def label(self) -> str:
        """The name that messages give it."""
        return f"{self.prefix} ({self.row})" if self.row else self.prefix

    def table(self, defaults: bool = True) -> Table:
        table = (
            {"name": self.name, "shape": self.shape}
            | as_table(self.form, defaults)
            | as_table(self, defaults)
            | plain(self.extras)
        )
        return table | ({"patch": [patch.table() for patch in self.patches]} if self.patches else {})


@dataclass(frozen=True, kw_only=True)
class BoundarySettings(ShapeSettings):
    velocity: Any = key(vector, (0, 0))
    panels: int | str = key(word_or(number(3, 10**5, whole=True), "auto"), "auto")
    outflow: str | None = key(text, None)
    merge_with: str | None = key(text, None)


@dataclass(frozen=True)
class GridSettings:
    spacing: float = chosen(POSITIVE)
    growth: float | None = chosen(growth, None)
    fine: tuple[Any, ...] | None = key(windows, None)
    stretches: Table | None = chosen(stretches, None)

    @property
    def asks_for_grading(self) -> bool:
        return self.growth != 0 and bool(self.growth or self.fine or self.stretches)

    @property
    def has_stretches(self) -> bool:
        return any((self.stretches or {}).values())

    @property
    def staying_graded(self) -> str:
        """What to add to any advice on the spacing, which alone would make the grid uniform."""
        return f", with grid.growth = {self.growth}" * self.has_stretches

    @property
    def how_to_refine(self) -> str:
        finer = f"{self.spacing / 1.5:.2g}{self.staying_graded}"
        return f"Reduce grid.spacing from {self.spacing:g} to about {finer}"


@dataclass(frozen=True, kw_only=True)
class TimeSettings:
    start: float = key(ANY, 0)
    end: float | None = key(ANY, None)
    steady: bool = key(flag, False)
    step: float = chosen(POSITIVE)
    scheme: str = chosen(choice(*SCHEMES), "")
    adaptive: bool | None = chosen(flag, None)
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
    accuracy: float = key(number(1e-10, 0.1, strict=True), 1e-2)
    tolerance: float = chosen(number(1e-14, 1e-3, strict=True))
    extension_order: int = chosen(number(1, 16, whole=True))
    panel_accuracy: float = chosen(number(1e-15, 1, strict=True))
    sharpness: float = chosen(number(1e-15, 0.25, strict=True))  # has no effect, since corners are sharp
    kernel: str = chosen(choice("modified", "stokes"), "")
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
    copies_read: tuple[str, ...] = ()  # how each table of bodies was taken, in words
    extras: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # the features' [KIND.NAME], by KIND
    shapes: tuple[ShapeSettings, ...] = ()  # the features' [[KIND]]

    @property
    def entries(self) -> tuple[ShapeSettings, ...]:
        return *self.boundaries, *self.shapes

    @property
    def named(self) -> dict[str, tuple[Any, ...]]:
        """All the tables [KIND.NAME], by KIND."""
        return {**self.extras, "table": self.tables}

    def having(self, section: str, **values: Any) -> "Settings":
        return replace(self, **{section: replace(getattr(self, section), **values)})

    def or_else(self, section: str, **values: Any) -> "Settings":
        """Return the settings with these values for those of the keys that are still to be chosen."""
        part = getattr(self, section)
        fields = keys_of(SECTIONS[section])
        return self.having(
            section, **{k: v for k, v in values.items() if getattr(part, k) == fields[k].default}
        )

    def left(self) -> list[str]:
        """Return the dotted keys that are still to be chosen."""
        return [
            f"{section}.{name}"
            for section, kind in SECTIONS.items()
            for name, definition in keys_of(kind).items()
            if "chosen" in definition.metadata and getattr(getattr(self, section), name) == definition.default
        ]

    def leaving(self, keys: Iterable[str]) -> "Settings":
        """Return the settings with these dotted keys to be chosen again."""
        settings = self
        for section, name in (dotted.split(".") for dotted in keys):
            settings = settings.having(section, **{name: keys_of(SECTIONS[section])[name].default})
        return settings

    def functions(self) -> list[Any]:
        """Return the user's Python functions."""
        return [value for _, value in self.values() if callable(value)]

    def values(self) -> Iterator[tuple[str, Any]]:
        """Return every dotted key, with its value."""
        parts = [(section, getattr(self, section)) for section in SECTIONS]
        parts += [(entry.prefix, part) for entry in self.entries for part in (entry, entry.form)]
        parts += [(f"{e.prefix}.patch.{patch.name}", patch) for e in self.entries for patch in e.patches]
        parts += [(f"{kind}.{part.name}", part) for kind, named in self.named.items() for part in named]
        for prefix, part in parts:
            yield from ((f"{prefix}.{name}", getattr(part, name)) for name in keys_of(part))
            yield from _dotted(prefix, getattr(part, "extras", {}))

    def table(self, defaults: bool = True) -> Table:
        """Return the settings as a dictionary that is laid out like a case file."""
        sections = {section: as_table(getattr(self, section), defaults) for section in SECTIONS}
        tables = {
            kind: {part.name: as_table(part) for part in parts} for kind, parts in self.named.items() if parts
        }
        shaped: Table = {"boundary": []}
        for entry in self.entries:
            shaped.setdefault(entry.kind, []).append(entry.table(defaults))
        return {"flow": None} | shaped | sections | tables

    def toml(self) -> str:
        table, sections = self.table(), []
        for name, content in table.items():
            if isinstance(content, list):
                for entry in content:
                    patches = entry.pop("patch", [])
                    sections += [
                        (f"[[{name}]]", entry),
                        *((f"[[{name}.patch]]", patch) for patch in patches),
                    ]
            elif name in self.named:
                sections += [(f"[{name}.{_name(table_name)}]", keys) for table_name, keys in content.items()]
            else:
                sections.append((f"[{name}]", content))
        return "\n".join(
            f"{head}\n" + "".join(f"{k} = {_value(v)}\n" for k, v in keys.items()) for head, keys in sections
        )


def _name(name: str) -> str:
    """Return a key as TOML has it, in quotes if it needs them."""
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_name(name)} = {_value(part)}' for name, part in value.items())}}}"
    return tomli_w.dumps({"v": value})[4:-1]


def _dotted(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _dotted(f"{prefix}.{name}", part)
    else:
        yield prefix, value
