"""The keys of a case file, and their types."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import CaseError
from ..stepping.tables import SCHEMES
from .expressions import suggestion

Table = dict[str, Any]
Reader = Callable[[Any, str], Any]  # checks a value, given its key, and returns it in plain form

_NOT_IN_A_LINE = r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]"


def _wrong(key: str, wanted: str, value: Any) -> CaseError:
    return CaseError(f"{key}: expected {wanted}, not {repr(value)[:60]}")


def number(low: float = -1e100, high: float = 1e100, whole: bool = False, strict: bool = False) -> Reader:
    def read(value: Any, key: str) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise _wrong(key, "a whole number" if whole else "a number", value)
        found: Any = value
        if not isinstance(value, numbers.Integral) and not math.isfinite(value):
            raise _wrong(key, "a finite number", value)
        if strict and found <= 0:
            raise _wrong(key, "a positive number", value)
        if not low <= found <= high:
            raise _wrong(key, f"a number from {low:g} to {high:g}", value)
        if whole and found != int(found):
            raise _wrong(key, "a whole number", value)
        return int(found) if whole or isinstance(value, numbers.Integral) else float(found)

    return read


ANY, POSITIVE, NOT_NEGATIVE = number(), number(1e-100, strict=True), number(0)


def text(value: Any, key: str) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(value, str) or not value.strip() or re.search(_NOT_IN_A_LINE, value):
        raise _wrong(key, "a line of text", value)
    return value


def choice(*words: str) -> Reader:
    def read(value: Any, key: str) -> str:
        if text(value, key) not in words:
            raise CaseError(f"{key}: unknown value {value!r}; {suggestion(value, words)}")
        return value

    return read


def listed(item: Reader, length: int | None = None) -> Reader:
    def read(value: Any, key: str) -> list:
        if not isinstance(value, list | tuple | np.ndarray) or length not in (None, len(value)):
            raise _wrong(key, "a pair [a, b]" if length else "a list", value)
        return [item(part, key) for part in value]

    return read


def formula(value: Any, key: str) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise _wrong(key, "a number or an expression in quotes", value)
    return value if isinstance(value, str) else ANY(value, key)


def vector(value: Any, key: str) -> Any:
    return value if callable(value) else listed(formula, 2)(value, key)


def word_or(reader: Reader, *words: str) -> Reader:
    return lambda value, key: (choice(*words) if isinstance(value, str) else reader)(value, key)


POINT, SIZES = listed(ANY, 2), listed(POSITIVE, 2)

SECTIONS: dict[str, dict[str, Reader]] = {
    "flow": {
        "reynolds": POSITIVE,
        "viscosity": POSITIVE,
        "initial": word_or(vector, "auto", "rest"),
        "force": vector,
        "start_from": text,
    },
    "grid": {"spacing": POSITIVE},
    "time": {
        "start": ANY,
        "end": ANY,
        "step": POSITIVE,
        "scheme": choice(*SCHEMES),
        "steady_tolerance": NOT_NEGATIVE,
    },
    "solver": {
        "accuracy": number(1e-6, 0.1, strict=True),
        "tolerance": number(1e-14, 1e-3, strict=True),
        "method": choice("hbs", "gmres"),
        "placement": choice("replicated", "root"),
        "extension_order": number(1, 16, whole=True),
        "trace": choice("auto", "local", "spectral"),
        "memory_mb": NOT_NEGATIVE,
    },
    "output": {
        "fields_every": NOT_NEGATIVE,
        "checkpoint_every": NOT_NEGATIVE,
        "checkpoint_minutes": NOT_NEGATIVE,
        "checkpoints_kept": number(2, 10**6, whole=True),
        "probes": listed(POINT),
        "average_from": word_or(ANY, "never"),
        "reference_length": POSITIVE,
        "reference_speed": POSITIVE,
    },
}
SHAPES: dict[str, dict[str, Reader]] = {
    "circle": {"radius": POSITIVE},
    "ellipse": {"semi_axes": SIZES},
    "superellipse": {"semi_axes": SIZES, "power": number(2, 200)},
    "starfish": {"radius": POSITIVE, "amplitude": number(-0.95, 0.95), "arms": number(1, 200, whole=True)},
    "rounded_box": {"size": SIZES, "corner_radius": POSITIVE},
    "parametric": {"x": formula, "y": formula},
    "file": {"path": text, "scale": POSITIVE, "rounding": POSITIVE},
}
OPTIONAL_SHAPE_KEYS = {"arms", "scale", "rounding"}
BOUNDARY: dict[str, Reader] = {
    "name": text,
    "shape": choice(*SHAPES),
    "center": POINT,
    "angle": ANY,
    "velocity": vector,
    "panels": word_or(number(3, 10**5, whole=True), "auto"),
    "outflow": text,
}


def read_table(table: Any, readers: Mapping[str, Reader], prefix: str) -> Table:
    if not isinstance(table, Mapping):
        raise _wrong(prefix, "a table", table)
    for key in table:
        if key not in readers:
            raise CaseError(f"{prefix}.{key}: unknown key; {_hint(str(key), readers)}")
    return {key: readers[key](value, f"{prefix}.{key}") for key, value in table.items()}


def _hint(key: str, known: Mapping[str, Any]) -> str:
    homes = [section for section, readers in SECTIONS.items() if key in readers]
    return f"it belongs in [{homes[0]}]" if homes else suggestion(key, known)


def boundary_names(entries: list) -> list[Any]:
    """The names given, or else `boundary0`, `boundary1` and so on."""
    return [e.get("name", f"boundary{k}") if isinstance(e, Mapping) else k for k, e in enumerate(entries)]


def read_boundaries(entries: Any) -> list[Table]:
    if not isinstance(entries, list | tuple) or not entries:
        raise CaseError("boundary: give one or more boundaries, each under a line [[boundary]]")
    tables: list[Table] = []
    for name, entry in zip(boundary_names(list(entries)), entries):
        if not isinstance(entry, Mapping):
            raise _wrong("boundary", "a table", entry)
        prefix = f"boundary.{text(name, 'boundary.name')}"
        if any(table["name"] == name for table in tables):
            raise CaseError(f"{prefix}.name: two boundaries have this name")
        if "shape" not in entry:
            read_table(
                entry, {k: r for shape in SHAPES.values() for k, r in shape.items()} | BOUNDARY, prefix
            )
            raise CaseError(f"{prefix}.shape: missing; expected one of {', '.join(SHAPES)}")
        keys = SHAPES[BOUNDARY["shape"](entry["shape"], f"{prefix}.shape")]
        tables.append({"name": name} | read_table(entry, keys | BOUNDARY, prefix))
        for key in sorted(keys.keys() - OPTIONAL_SHAPE_KEYS - entry.keys()):
            raise CaseError(f"{prefix}.{key}: missing; the shape {entry['shape']} needs it")
    return tables


def read_case(document: Mapping[str, Any]) -> Table:
    """A checked copy, with every section present and no default filled in."""
    for key in document:
        if key != "boundary" and key not in SECTIONS:
            raise CaseError(f"{key}: unknown key; {_hint(str(key), SECTIONS | {'boundary': {}})}")
    table: Table = {
        name: read_table(document.get(name, {}), readers, name) for name, readers in SECTIONS.items()
    }
    if ("reynolds" in table["flow"]) == ("viscosity" in table["flow"]):
        raise CaseError("flow.reynolds: give either this or flow.viscosity, and not both")
    table = {"flow": table["flow"], "boundary": read_boundaries(document.get("boundary"))} | table
    if "end" not in table["time"]:
        raise CaseError("time.end: missing; give the time at which the run ends")
    return table
