"""Reading an outline: points from a spreadsheet or CAD, or an airfoil in the Selig or Lednicer layout."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, cross
from ..errors import CaseError

MOST_POINTS = 100_000


@dataclass(frozen=True)
class _Dialect:
    delimiter: str  # a space stands for any run of spaces and tabs
    mark: str

    def cells(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return [cell.strip('"') for cell in line.split()]
        row = (
            next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)) if '"' in line else None
        )
        cells = [cell.strip() for cell in row or line.split(self.delimiter)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        mark = re.escape(self.mark)
        if not re.fullmatch(rf"[-+]?([0-9]+({mark}[0-9]*)?|{mark}[0-9]+)([eEdD][-+]?[0-9]+)?", cell):
            return None
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
        return value if abs(value) < 1e100 else None


_DIALECTS = [_Dialect(delimiter, mark) for mark in ".," for delimiter in " ,;\t|"]


def parse_outline(text: str, name: str) -> Array:
    """The distinct points, complex, counter-clockwise from the rightmost: the same however saved."""
    lines = {
        number: re.sub(r"(^|\s)#(\s.*|$)", "", line)[:1000].replace("\N{MINUS SIGN}", "-")
        for number, line in enumerate(text.split("\n"), 1)
    }
    lines = {number: line for number, line in lines.items() if line.strip(' \t,;"')}
    if len(lines) > MOST_POINTS:
        raise CaseError(f"{name} has more than the limit of {MOST_POINTS} lines")
    readings = [_Reading(lines, dialect) for dialect in _DIALECTS]
    reading = max(readings, key=lambda candidate: len(candidate.rows))
    try:
        for other in readings:
            if len(other.rows) == len(reading.rows) > 2 and other.rows != reading.rows:
                differing = min(n for n in lines if other.rows.get(n) != reading.rows.get(n))
                raise _LineError(differing, "is ambiguous: the file mixes separators or decimal marks")
        points = _unfold_lednicer(reading.points(), min(reading.rows, default=0))
    except _LineError as error:
        number, cause = error.args
        raise CaseError(f"{name}, line {number}: {lines[number].strip()[:60]!r} {cause}") from None
    return _canonical(points, name)


class _LineError(Exception):
    """A line's number and what is wrong with it."""


class _Reading:
    """The file in one dialect. `rows` has the numbers of each line that reads as a point."""

    def __init__(self, lines: dict[int, str], dialect: _Dialect) -> None:
        self._lines, self._dialect = lines, dialect
        self.rows: dict[int, list[float]] = {}
        columns = None
        for number, line in lines.items():
            cells = dialect.cells(line)
            # A header that names x and y says which columns to take.
            names = [re.sub(r"\s*[(\[/_].*|^#\s*", "", cell).lower() for cell in cells]
            names = [word for word, cell in zip(names, cells) if word or dialect.delimiter != " "]
            if not self.rows and names.count("x") == names.count("y") == 1:
                columns = len(names), [names.index(axis) for axis in "xyz" if axis in names]
            elif columns and columns[0] - 1 <= len(cells) <= columns[0] and len(cells) > max(columns[1]):
                cells = [cells[k] for k in columns[1]]
            values = [value for value in map(dialect.number, cells) if value is not None]
            if len(values) == len(cells) in (2, 3):
                self.rows[number] = values

    def points(self) -> Array:
        first, last = min(self.rows, default=np.inf), max(self.rows, default=-1)
        before = max((number for number in self._lines if number < first), default=0)
        after = min((number for number in self._lines if number > last), default=0)
        for number, line in self._lines.items():
            if number in self.rows:
                if any(self.rows[number][2:]):
                    raise _LineError(number, "has a third column that is not zero; an outline is x and y")
            elif not re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|%)", line) and (
                first < number < last or (number in (before, after) and self._damaged(line))
            ):
                raise _LineError(number, f"is among the points, but {self._fault(line)}")
        return np.array([complex(*row[:2]) for row in self.rows.values()])

    def _damaged(self, line: str) -> bool:
        """Whether a line next to the points is a bad point, and not a title or a note."""
        cells = self._dialect.cells(line)
        numbers = [self._dialect.number(cell) is not None for cell in cells]
        if len(cells) == 2 and any(numbers) and self._dialect.delimiter != " ":
            return numbers[0] or self._dialect.mark in cells[1] or not cells[0][:1].isalpha()
        # Among words, only a decimal or a spreadsheet's error marks a point: not a count or a year.
        pattern = r"(?i)[-+(]?(nan|inf|n/a|#.+|[0-9]*[.,][0-9.,]+\S?[-+0-9]*)"
        decimals = [bool(re.fullmatch(pattern, cell)) for cell in cells]
        return any(decimals) and ((decimals[0] and len(cells) <= 3) or all(map(max, numbers, decimals)))

    def _fault(self, line: str) -> str:
        cells = self._dialect.cells(line)
        if bad := [cell for cell in cells if self._dialect.number(cell) is None]:
            return f"{bad[0][:30]!r} is not a number" if bad[0] else "a cell is empty"
        return f"has {len(cells)} number(s), not an x and a y"


def _unfold_lednicer(points: Array, line: int) -> Array:
    """Lednicer's layout: the two surfaces' counts, then each from the leading to the trailing edge."""
    if len(points) < 5:
        return points
    counts, rest = (points[0].real, points[0].imag), points[1:]
    if not all(count >= 2 and count.is_integer() for count in counts):
        return points
    upper, lower = rest[: int(counts[0])], rest[int(counts[0]) :]
    if sum(counts) == len(rest) and all(np.all(np.diff(side.real) >= 0) for side in (upper, lower)):
        return np.append(upper[::-1], lower)
    if np.abs(points[0] - rest).min() > 2 * max(np.ptp(rest.real), np.ptp(rest.imag)) and len(rest) > 8:
        raise _LineError(
            line, f"reads as Lednicer's point counts, which do not match the {len(rest)} points after it"
        )
    return points


def _canonical(points: Array, name: str) -> Array:
    if len(points):
        size = max(np.ptp(points.real), np.ptp(points.imag))
        points = points[np.abs(points - np.roll(points, 1)) > 1e-9 * size]
    if len(points) < 3:
        raise CaseError(
            f"{name} has {len(points)} distinct points; an outline needs three or more rows of x and y"
        )
    if cross(points - points[0], np.roll(points, -1) - points[0]).sum() < 0:
        points = points[::-1]
    return np.roll(points, -np.lexsort((points.imag, points.real))[-1]) + 0.0
