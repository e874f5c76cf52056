"""The keys of a scalar, and of its conditions on boundaries and patches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.keys import (
    ANY,
    NOT_NEGATIVE,
    POINT,
    POSITIVE,
    Table,
    as_table,
    flag,
    key,
    keys_of,
    read,
    refuse_unknown,
    signal,
    text,
    wrong,
)
from parinsefiem.case.settings import Settings

# What a snapshot, a wall's arrays, a report, the series or the balances already call something else.
TAKEN = {
    "x", "y", "s", "t", "u", "v", "p", "mask", "velocity", "speed", "pressure", "vorticity", "uu", "uv", "vv",
    "boundaries", "walls", "points", "normals", "weights", "segments", "arclength",
    "wall_shear", "shear_magnitude", "oscillatory_index", "fx", "fy", "torque", "flux", "bulk", "spread",
    "streamlines", "streaklines", "forces", "energy", "mass", "momentum",
}  # fmt: skip
ENDINGS = "_flux", "_bulk", "_spread", "_mask", " amplitude"


@dataclass(frozen=True)
class ScalarSettings:
    name: str
    diffusivity: float | None = key(POSITIVE, None)
    prandtl: float | None = key(POSITIVE, None)
    initial: Any = key(signal, None)
    ambient: float = key(ANY, 0)
    source: Any = key(signal, 0)
    buoyancy: tuple[float, float] = key(POINT, (0, 0))
    capacity: float = key(POSITIVE, 1)
    developed: bool | None = key(flag, None)


def by_solid(value: Any, name: str) -> Table:
    if not isinstance(value, Mapping):
        raise wrong(name, "a table by the other solids' names, such as {chip = 1e-4}", value)
    return {text(other, name): NOT_NEGATIVE(part, f"{name}.{other}") for other, part in value.items()}


@dataclass(frozen=True)
class ConditionSettings:
    value: Any = key(signal, None)
    flux: Any = key(signal, None)
    transfer: Any = key(signal, None)
    outside: Any = key(signal, None)
    diffusivity: float | None = key(POSITIVE, None)
    capacity: float | None = key(POSITIVE, None)
    source: Any = key(signal, None)
    initial: Any = key(signal, None)
    resistance: Table | None = key(by_solid, None)


# Each kind of condition by the key that it needs, with those that it may have.
ON_FACES = {"value": (), "flux": (), "transfer": ("outside",)}
IN_SOLIDS = {"diffusivity": ("capacity", "source", "initial", "resistance")}


def read_scalars(entries: Any) -> tuple[ScalarSettings, ...]:
    if not isinstance(entries, Mapping):
        raise CaseError("scalar: give each scalar under a line [scalar.NAME]")
    scalars = []
    for name, entry in entries.items():
        prefix = f"scalar.{text(name, 'scalar')}"
        if name in keys_of(ScalarSettings) and not isinstance(entry, Mapping):
            raise CaseError(f"{prefix}: a scalar needs a name, as in [scalar.temperature]")
        if name in TAKEN or name.endswith(ENDINGS) or set(name) & set("./\\:") or name != name.strip():
            raise CaseError(f"{prefix}: the output has another use for this name, or cannot hold it")
        refuse_unknown(entry, keys_of(ScalarSettings), prefix)
        if ("diffusivity" in entry) == ("prandtl" in entry):
            raise CaseError(f"{prefix}.diffusivity: give either this or {prefix}.prandtl, and not both")
        scalars.append(read(ScalarSettings, entry, prefix, "", name=name))
    return tuple(scalars)


def conditions(allowed: Mapping[str, tuple[str, ...]], value: Any, prefix: str) -> Table | None:
    """Read the `scalar` table of a boundary, a solid or a patch, which may have the `allowed` kinds."""
    if not isinstance(value, Mapping):
        raise wrong(prefix, "a table by the scalars' names, such as {temperature = {value = 1}}", value)
    by_name = {}
    for name, entry in value.items():
        place = f"{prefix}.{name}"
        if not isinstance(entry, Mapping):
            raise wrong(place, "a table, such as {value = 1} or {flux = 1}", entry)
        refuse_unknown(entry, keys_of(ConditionSettings), place)
        if "diffusivity" in entry and "diffusivity" not in allowed:
            raise CaseError(f"{place}.diffusivity: a patch cannot conduct. Draw a [[solid]] behind it.")
        if len(kinds := [kind for kind in allowed if kind in entry]) != 1:
            *others, last = allowed
            wanted = (
                f"just one of {', '.join(others)} and {last}"
                if others
                else f"a {last}. Its patches take the rest"
            )
            raise CaseError(f"{place}: give {wanted}")
        for other in sorted(entry.keys() - {kinds[0], *allowed[kinds[0]]}):
            raise CaseError(f"{place}.{other}: it does not go with {kinds[0]}")
        condition = read(ConditionSettings, entry, place, "")
        by_name[name] = {given: getattr(condition, given) for given in as_table(condition, defaults=False)}
    return by_name or None


def scalar_key(by_name: Any, dotted: str) -> tuple[Any, str]:
    """Return the table and the key that NAME or NAME.key stands for, without the keys that it replaces."""
    name, _, key = dotted.partition(".")
    if not (key and isinstance(by_name, dict)):
        return by_name, name
    table = by_name.setdefault(name, {})
    if isinstance(table, dict) and key.startswith("resistance."):
        return table.setdefault("resistance", {}), key.partition(".")[2]
    if isinstance(table, dict) and key not in table:
        replaced = {
            "diffusivity": ["prandtl", "value", "flux", "transfer", "outside"],
            "prandtl": ["diffusivity"],
        }
        for other in list(table) if key in ("value", "flux", "transfer") else replaced.get(key, []):
            if (key, other) != ("transfer", "outside"):
                table.pop(other, None)
    return table, key


def scalar_settings(settings: Settings) -> tuple[ScalarSettings, ...]:
    return settings.extras["scalar"]
