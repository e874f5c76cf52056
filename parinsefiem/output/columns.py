"""The one form of every table that is written: CSV, with a line of headings and then lines of numbers."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import SupportsFloat

from parinsefiem.base.arrays import Array

from .files import replacing

# A spreadsheet would run a text that starts like a formula, so it gets a quote in front.
_FORMULA = r"'*\s*[-=+@]"


def defused(text: str) -> str:
    return ("'" if re.match(_FORMULA, text) else "") + text


def line_of(numbers: Iterable[SupportsFloat]) -> bytes:
    """Return a row in full precision, whatever types its numbers have."""
    cells = (str(number) if isinstance(number, Integral) else repr(float(number)) for number in numbers)
    return ",".join(cells).encode() + b"\n"


def write_lines(path: Path, headings: Iterable[str], lines: Iterable[bytes]) -> int:
    """Replace a file by a table whose rows are from `line_of`. Return how many there are."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(defused, headings))
    with replacing(path) as partial, open(partial, "wb") as file:
        file.write(header.getvalue().encode())
        return sum(file.write(line) > 0 for line in lines)


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    write_lines(path, columns, map(line_of, zip(*columns.values())))


def read_headings(path: Path) -> list[str]:
    """Return the headings as they were given to `write_lines`."""
    with open(path, encoding="utf-8", newline="") as file:
        return [re.sub(f"^'(?={_FORMULA})", "", heading) for heading in next(csv.reader(file))]
