"""The values that a sweep's members take: from lists, ranges and tables, and their combinations."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.source import PATCH_KINDS, parse_setting
from parinsefiem.case.text import read_text

MOST_MEMBERS = 100_000
RIVALS = ("reynolds", "viscosity"), PATCH_KINDS  # to set one is to drop the others

Values = dict[str, Any]  # one member's, by dotted key


def _range(key: str, text: str) -> list[float]:
    try:
        first, last, count = (
            kind(part) for kind, part in zip((float, float, int), text.split(":"), strict=True)
        )
    except ValueError:
        raise CaseError(
            f"--vary {key}: expected a TOML array such as [20, 40], or FIRST:LAST:COUNT; not {text[:60]!r}"
        ) from None
    if not (math.isfinite(last - first) and 1 + (first != last) <= count <= MOST_MEMBERS):
        raise CaseError(f"--vary {key}: expected two finite ends, and a count from 2 to {MOST_MEMBERS}")
    # Rounded, so that a finer range has the very values of a coarser one.
    digits = 12 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
    values = [round(value, digits) for value in np.linspace(first, last, count).tolist()]
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in values]


def parse_varied(text: str) -> list[Values]:
    """Parse KEY=VALUES from the command line."""
    key, equals, given = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise CaseError(f"--vary {text}: expected KEY=VALUES, such as flow.reynolds=20:100:5")
    return rows_of(key, parse_setting(text)[1] if given.startswith("[") else _range(key, given))


def rows_of(key: str, values: Iterable[Any]) -> list[Values]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise CaseError(f"{key}: expected a list of the values that it takes, not {values!r:.60}")
    try:
        plain = json.loads(json.dumps(list(values), default=lambda value: value.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise CaseError(f"{key}: a sweep's values must be such as a case file can hold") from None
    if not plain:
        raise CaseError(f"{key}: it has no values")
    return [{key: value} for value in plain]


def read_rows(path: Path) -> list[Values]:
    """Read a CSV table whose headings are keys. Each cell is as the VALUE of `--set`."""
    text = read_text(path).lstrip()
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        lines = [
            [cell.strip() for cell in cells]
            for cells in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        ]
    except csv.Error as error:
        raise CaseError(f"{path}: {error}") from None
    used = [column for column in itertools.zip_longest(*lines, fillvalue="") if any(column)]
    filled = [(number, cells) for number, cells in enumerate(zip(*used), 1) if any(cells)]
    if len(filled) < 2:
        raise CaseError(f"{path}: expected a line of keys, and then a line for each member")
    keys = filled[0][1]
    for number, cells in filled:
        if len(cells) != len(set(keys)) or not all(cells):
            raise CaseError(f"{path}, row {number}: expected a cell for each key, and each key once")
    return [dict(parse_setting(f"{key}={cell}") for key, cell in zip(keys, cells)) for _, cells in filled[1:]]


def combinations(factors: Sequence[Sequence[Values]], fixed: Iterable[str]) -> list[Values]:
    """Return every combination of one row from each factor. The last factor changes fastest."""
    keys = [key for rows in factors for key in rows[0]]
    if not keys:
        raise CaseError("a sweep needs something to vary: give --vary KEY=VALUES, or --from TABLE.csv")
    every = [*keys, *fixed]
    for key in (key for key in keys if every.count(key) > 1):
        raise CaseError(f"{key}: it is varied, so it cannot be set or varied a second time")
    for first, second in itertools.combinations(keys, 2):
        (owner, one), (other_owner, other) = (key.rpartition(".")[::2] for key in (first, second))
        if owner == other_owner and any({one, other} <= set(rivals) for rivals in RIVALS):
            raise CaseError(f"{second}: it takes the place of {first}, so only one of them can be varied")
    if (count := math.prod(map(len, factors))) > MOST_MEMBERS:
        raise CaseError(f"the sweep has {count} members, and may have at most {MOST_MEMBERS}")
    return [
        {key: value for row in rows for key, value in row.items()} for rows in itertools.product(*factors)
    ]


def identity(values: Values) -> str:
    """Return a text that is the same for equal values, such as 2 and 2.0."""
    return json.dumps(json.loads(json.dumps(values), parse_int=float), sort_keys=True)
