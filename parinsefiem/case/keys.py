"""Declaring a key of a case file: its type, its check and its default, in one place."""

import dataclasses
import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from parinsefiem.base.exceptions import CaseError

from .expressions import suggestion

T = TypeVar("T")
Table = dict[str, Any]
Reader = Callable[[Any, str], Any]  # checks a value, given its key, and returns it in plain form

_NOT_IN_A_LINE = r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]"


def wrong(key: str, wanted: str, value: Any) -> CaseError:
    return CaseError(f"{key}: expected {wanted}, not {repr(value)[:60]}")


def number(low: float = -1e100, high: float = 1e100, whole: bool = False, strict: bool = False) -> Reader:
    def read(value: Any, key: str) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise wrong(key, "a whole number" if whole else "a number", value)
        parsed: Any = value
        if not isinstance(value, numbers.Integral) and not math.isfinite(value):
            raise wrong(key, "a finite number", value)
        if strict and parsed <= 0:
            raise wrong(key, "a positive number", value)
        if not low <= parsed <= high:
            raise wrong(key, f"a number from {low:g} to {high:g}", value)
        if whole and parsed != int(parsed):
            raise wrong(key, "a whole number", value)
        return int(parsed) if whole or isinstance(value, numbers.Integral) else float(parsed)

    return read


ANY, POSITIVE, NOT_NEGATIVE = number(), number(1e-100, strict=True), number(0)


def text(value: Any, key: str) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(value, str) or not value.strip() or re.search(_NOT_IN_A_LINE, value):
        raise wrong(key, "a line of text", value)
    return value


def choice(*words: str) -> Reader:
    def read(value: Any, key: str) -> str:
        if text(value, key) not in words:
            raise CaseError(f"{key}: unknown value {value!r}; {suggestion(value, words)}")
        return value

    return read


def listed(item: Reader, length: int | None = None) -> Reader:
    def read(value: Any, key: str) -> tuple:
        if not isinstance(value, list | tuple | np.ndarray) or length not in (None, len(value)):
            raise wrong(key, "a pair [a, b]" if length else "a list", value)
        return tuple(item(part, key) for part in value)

    return read


def window(value: Any, key: str) -> tuple[float, ...]:
    edges = listed(ANY)(value, key)
    if len(edges) != 4 or edges[0] >= edges[1] or edges[2] >= edges[3]:
        raise wrong(key, "[x0, x1, y0, y1] with x0 < x1 and y0 < y1", value)
    return edges


def windows(value: Any, key: str) -> tuple[Any, ...]:
    """Read one box, or a list of them."""
    is_list = isinstance(value, list | tuple) and len(value) > 0 and hasattr(value[0], "__len__")
    return listed(window)(value, key) if is_list else window(value, key)


def growth(value: Any, key: str) -> float:
    rate = NOT_NEGATIVE(value, key)
    if rate and not 2e-3 <= rate <= 0.25:
        raise wrong(key, "a number from 0.002 to 0.25, or 0 for a uniform grid", value)
    return rate


def stretches(value: Any, key: str) -> Table:
    def stretch(row: Any, name: str) -> tuple[float, ...]:
        numbers = listed(ANY)(row, name)
        if len(numbers) != 3 or numbers[0] > numbers[1] or numbers[2] < 1:
            raise wrong(name, "[from, to, spacings] with from ≤ to, and one spacing or more", row)
        return numbers

    refuse_unknown(value, ("x", "y"), key)
    return {axis: listed(stretch)(value.get(axis, ()), f"{key}.{axis}") for axis in "xy"}


def periods(value: Any, key: str) -> Table:
    refuse_unknown(value, ("x", "y"), key)
    by_axis = {axis: POINT(value[axis], f"{key}.{axis}") for axis in "xy" if axis in value}
    for axis, (low, high) in by_axis.items():
        if not high - low > 1e-9 * max(abs(low), 1e-90):
            raise wrong(f"{key}.{axis}", "the cell's ends [low, high], with low < high", value[axis])
    if not by_axis:
        raise CaseError(f"{key}: give x and y for a cell, x alone for a channel, or y alone for a row")
    return by_axis


def heading_or_number(value: Any, key: str) -> str | int:
    return text(value, key) if isinstance(value, str) else number(0, 1000, whole=True)(value, key)


def names(value: Any, key: str) -> tuple[str, ...]:
    """Return one name, or a list of them. A layer called 0 may be given as that number."""
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        raise wrong(key, "one or more names", value)
    return tuple(text(str(item) if type(item) is int else item, key) for item in items)


def formula(value: Any, key: str) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise wrong(key, "a number or an expression in quotes", value)
    return value if isinstance(value, str) else ANY(value, key)


def signal(value: Any, key: str) -> Any:
    return value if callable(value) else formula(value, key)


def flag(value: Any, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise wrong(key, "true or false", value)
    return bool(value)


def flag_or_time(value: Any, key: str) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, numbers.Real):
        raise wrong(key, "true, false or a time", value)
    return float(ANY(value, key))


def vector(value: Any, key: str) -> Any:
    return value if callable(value) else listed(formula, 2)(value, key)


def word_or(reader: Reader, *words: str) -> Reader:
    return lambda value, key: (choice(*words) if isinstance(value, str) else reader)(value, key)


POINT, SIZES = listed(ANY, 2), listed(POSITIVE, 2)


def key(reader: Reader, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field of a frozen dataclass that a table sets. Without a default, it is required."""
    return dataclasses.field(default=default, metadata={"read": reader})


def chosen(reader: Reader, placeholder: Any = 0) -> Any:
    """Declare a key that is chosen if left out. Until then it has a value that no user can give."""
    return dataclasses.field(default=placeholder, metadata={"read": reader, "chosen": True})


def keys_of(*kinds: Any) -> dict[str, dataclasses.Field]:
    return {field.name: field for kind in kinds for field in dataclasses.fields(kind) if field.metadata}


def refuse_unknown(table: Any, known: Collection[str], prefix: str, homes: Mapping[str, str] = {}) -> None:
    """`homes` has the sections of keys that belong elsewhere."""
    if not isinstance(table, Mapping):
        raise wrong(prefix, "a table", table)
    for name in table:
        if name not in known:
            hint = f"it belongs in [{homes[name]}]" if name in homes else suggestion(str(name), known)
            raise CaseError(f"{prefix}{'.' * bool(prefix)}{name}: unknown key; {hint}")


def read(kind: type[T], table: Mapping[str, Any], prefix: str, why: str, **more: Any) -> T:
    """Return the dataclass of a table's keys. `why` says why one that is missing is needed."""
    fields = keys_of(kind)
    values = {
        k: fields[k].metadata["read"](value, f"{prefix}.{k}") for k, value in table.items() if k in fields
    }
    for name, field in fields.items():
        if name not in values and field.default is dataclasses.MISSING:
            raise CaseError(f"{prefix}.{name}: missing; {why}")
    return kind(**values, **more)


def as_table(part: Any, defaults: bool = True) -> Table:
    """Return the keys that are set, as TOML can hold them: a Python function is replaced by its name."""
    values = ((name, getattr(part, name), field) for name, field in keys_of(part).items())
    return {
        name: plain(value)
        for name, value, field in values
        if value is not None and (value != field.default or (defaults and "chosen" not in field.metadata))
    }


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, tuple):
        return [plain(part) for part in value]
    return f"Python function {getattr(value, '__name__', type(value).__name__)}" if callable(value) else value
