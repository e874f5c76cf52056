"""Where a case comes from: a built-in name, a TOML file or a dictionary, with settings laid over it."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.features import FEATURES, implementations

from .expressions import suggestion
from .features import CaseFeature, of_features
from .keys import Table
from .text import read_text, spells

CaseSource = str | os.PathLike[str] | Mapping[str, Any]
PATCH_KINDS = ("velocity", "flow_rate", "pressure", "slip")  # to set one is to drop the others


def builtin_cases() -> dict[str, Path]:
    """A feature has its own, in a folder of the same name as this one's."""
    package = Path(__file__).parents[1]
    paths = [path for owner in ("case", *FEATURES) for path in (package / owner / "builtin").glob("*.toml")]
    return {path.stem: path for path in sorted(paths, key=lambda path: path.name)}


def read_source(source: CaseSource) -> tuple[Table, Path, str]:
    """Return the unchecked document, the folder that its paths are relative to, and a name for it."""
    if isinstance(source, Mapping):
        return _copy(source), Path.cwd(), "case"
    path = Path(source)
    folder = Path(source).absolute().parent
    if not os.path.exists(path) or os.path.isdir(path):
        known = builtin_cases()
        if str(source) not in known:
            raise CaseError(f"{source}: neither a file nor a built-in case; {suggestion(str(source), known)}")
        path = known[str(source)]
    try:
        return tomllib.loads(read_text(path)), folder, path.stem
    except RecursionError:
        raise CaseError(f"{path}: not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        hint = (
            r"; write a path with / or in 'single quotes'"
            if "\\" in str(error) or "hex" in str(error)
            else ""
        )
        raise CaseError(f"{path}: not valid TOML: {error}{hint}") from None


def guessed_names(source: CaseSource, names: list[str]) -> tuple[str, ...]:
    """Return those of the names whose letters depend on which code page the file was saved in."""
    if isinstance(source, Mapping) or not os.path.isfile(source):
        return ()
    return tuple(name for name in names if not spells(Path(source), name))


def entry_names(entries: list, kind: str) -> list[Any]:
    """Return the names given, or else `boundary0`, `boundary1` and so on."""
    return [e.get("name", f"{kind}{k}") if isinstance(e, Mapping) else k for k, e in enumerate(entries)]


def _copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(part) for key, part in value.items()}
    return [_copy(part) for part in value] if isinstance(value, list | tuple) else value


def parse_setting(setting: str) -> tuple[str, Any]:
    """Parse KEY=VALUE from the command line. The value is TOML, or else a bare word."""
    key, equals, value = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise CaseError(f"--set {setting}: expected KEY=VALUE, such as time.end=10")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value[:1] in ("[", "{", '"', "'"):
            raise CaseError(
                f'{key}: {value[:60]} is not a TOML value; quote expressions, as in ["-y", "x"]'
            ) from None
    with contextlib.suppress(ValueError):
        return key, float(value)  # such as .5, which TOML does not allow
    return key, value


def _patch_named(entries: Any, name: str, key: str) -> Table:
    known = {
        str(e.get("name")): e for e in (entries if isinstance(entries, list) else []) if isinstance(e, dict)
    }
    if name not in known:
        raise CaseError(
            f"{key}: no patch is named {name!r}; {suggestion(name, known) if known else 'it has none'}"
        )
    return known[name]


def _is_zero(force: Any) -> bool:
    return isinstance(force, Iterable) and all(isinstance(part, Real) and not part for part in force)


def apply_settings(document: Table, changes: Mapping[str, Any]) -> None:
    """Set values by dotted key.

    A `force` takes the place of the document's `mean_velocity`, and the reverse, unless it has both.
    """
    flow = document.get("flow")
    # A run's case.toml lists a force of zero beside its mean velocity.
    if isinstance(flow, dict) and ("mean_velocity" not in flow or _is_zero(flow.get("force", (0, 0)))):
        for name, other in (("force", "mean_velocity"), ("mean_velocity", "force")):
            if f"flow.{name}" in changes:
                flow.pop(other, None)
    if {"time.step", "time.scheme"} & changes.keys() and isinstance(document.get("time"), dict):
        document["time"].pop("adaptive", None)
    for dotted, value in changes.items():
        _apply_setting(document, dotted, value)


def _in_entry(entries: list[Any], section: str, key: str) -> tuple[Any, str]:
    """Return the table and the key that SECTION.NAME.… stands for."""
    names = [str(known) for known in entry_names(entries, section)]
    name, _, rest = key.partition(".")[2].rpartition(".")
    owners = {kind: one for one in implementations(CaseFeature).values() for kind in one.boundary_keys}
    kind = ""
    if (
        name not in names
        and (found := re.search(rf"\.({'|'.join(owners)})\.", f"{name}.{rest}"))
        and found[1]
    ):
        name, kind, rest = found.string[: found.start()], found[1], found.string[found.end() :]
    name, patched, patch = (name, "", "") if name in names else name.partition(".patch.")
    if name not in names:
        raise CaseError(f"{key}: no {section} is named {name or rest!r}; {suggestion(name or rest, names)}")
    table = entries[names.index(name)]
    if patched and isinstance(table, dict):
        table = _patch_named(table.get("patch"), patch, key)
    if kind and isinstance(table, dict):
        return owners[kind].located(table.setdefault(kind, {}), rest)
    return table, rest


def _apply_setting(document: Table, key: str, value: Any) -> None:
    """Set section.key, KIND.NAME.key, boundary.NAME.key or boundary.NAME.patch.NAME.key.

    The last two may go on into a feature's table. A path that is set is relative to the working folder.
    """
    section, _, rest = key.partition(".")
    if not rest:
        raise CaseError(f"{key}: expected a dotted key, such as time.end or boundary.cylinder.radius")
    table = document.setdefault(section, {})
    owners = {kind: one for one in implementations(CaseFeature).values() for kind in one.sections}
    if section in of_features("shapes") and not table:
        raise CaseError(f"{key}: the case has no [[{section}]]")
    if section in ("boundary", *of_features("shapes")) and isinstance(table, list):
        table, rest = _in_entry(table, section, key)
        if rest in PATCH_KINDS and value is not False and isinstance(table, dict) and "where" in table:
            for replaced in (*PATCH_KINDS, *(["beyond"] if rest != "pressure" else [])):
                table.pop(replaced, None)
    elif section in owners:
        table, rest = owners[section].located(table, rest)
    elif section == "flow" and isinstance(table, dict) and rest.startswith("periodic."):
        table = table.setdefault("periodic", {})
        rest = rest.partition(".")[2]
    elif section == "table" and isinstance(table, dict) and "." in rest:
        name, _, rest = rest.rpartition(".")
        table = table.setdefault(name, {})
    if not isinstance(table, dict):
        raise CaseError(f"{section}: expected a table, not {repr(table)[:60]}")
    if rest in ("reynolds", "viscosity"):
        table.pop("reynolds", None), table.pop("viscosity", None)
    table[rest] = (
        os.path.abspath(value)
        if rest in ("path", "copies", "start_from") and isinstance(value, str)
        else value
    )
