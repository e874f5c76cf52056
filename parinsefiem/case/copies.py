"""A boundary's `copies`: a table with a row for each body, which gives its centre, its size and its angle."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parinsefiem.base.exceptions import CaseError

from .expressions import suggestion
from .keys import POINT, Table, keys_of, listed, wrong
from .outlines.rows import LINE_BREAK
from .shapes import Circle, Shape
from .sheets import Sheet
from .text import decode, read_bytes

# The columns that set each of a shape's keys, in the order of a table with no header.
_SIZES = {
    "radius": ["radius"],
    "semi_axes": ["a", "b"],
    "size": ["width", "height"],
    "chord": ["chord"],
    "scale": ["scale"],
}
_OTHERS = "amplitude", "arms", "power", "corner_radius", "rounding", "loop"  # only by name
_WORDS = {"name", "x", "y", "angle", "diameter", *_OTHERS, *sum(_SIZES.values(), [])}
_UNUSED = {"", "id", "index", "no", "n", "i", "z", "label", "note", "notes", "comment", "area", "type"}
_LENGTHS = _WORDS - {"name", "angle", "amplitude", "arms", "power", "loop", "scale"}
_TOTALS = re.compile(r"(?i)((grand )?totals?|sum|mean|average):?")
_SPELLINGS = {
    **dict.fromkeys(("r", "rad", "radii"), "radius"),
    **dict.fromkeys(("d", "dia", "diam"), "diameter"),
    **dict.fromkeys(("theta", "rotation", "degrees"), "angle"),
    "w": "width",
    "h": "height",
}


def copies_of(
    entry: Mapping[str, Any], section: str, kind: type[Shape], path: Path
) -> tuple[dict[str, Table], str]:
    """Return, by each row's place in the file, the boundary's keys with that row's laid over them.

    And how the columns were taken, in words.
    """
    prefix = f"{section}.{entry['name']}"
    sizes = {key: names for key, names in _SIZES.items() if key in keys_of(kind)}
    for key in {"patch", "outflow"} & set(entry):
        raise CaseError(
            f"{prefix}.{key}: a {section} with copies can have none; "
            f"give that body a [[{section}]] of its own"
        )
    given = listed(_column)(entry["columns"], f"{prefix}.columns") if "columns" in entry else None
    if given is not None and (fault := _fault(list(given), entry, kind, sizes)):
        raise CaseError(f"{prefix}.columns: it {fault}")
    try:
        sheet = Sheet(decode(read_bytes(path), str(path)), str(path))
        rows, columns = _read(sheet, given, entry, kind, sizes)
    except CaseError as error:
        raise CaseError(f"{prefix}.copies: {error}") from None
    copies = {}
    x, y = POINT(entry.get("center", (0, 0)), f"{prefix}.center")
    for k, (line, row) in enumerate(rows.items()):
        keys = {
            **entry,
            "name": row.get("name") or f"{entry['name']}-{k}",
            "center": [x + row["x"], y + row["y"]],
        }
        if "diameter" in row:
            row["radius"] = row["diameter"] / 2
        keys |= {key: row[key] for key in (*_OTHERS, "angle") if key in row}
        for key, names in sizes.items():
            if names[0] in row:
                keys[key] = [row[name] for name in names] if names[1:] else row[names[0]]
        copies[f"{path.name}, line {line}"] = keys
    taken = ", ".join(
        f"({column or 'a column'} is passed over)" if column in _UNUSED else column for column in columns
    )
    return copies, f"{entry['name']}: {len(rows)} rows of {path.name}, read as {taken}"


def _column(value: Any, key: str) -> str:
    if not isinstance(value, str):
        raise wrong(key, 'a name for each column, or "" for one to pass over', value)
    return _word(value)


def _word(cell: str) -> str:
    """Return a heading in its standard form, however it is spelt. An angle keeps a unit of radians."""
    if re.search(r"(?i)^(angle|theta|rotation).*rad", cell):
        return "angle in radians"
    word = re.sub(r"\s*[(\[/].*|^[#%]\s*", "", cell).strip().lower().replace(" ", "_")
    place = r"(?:c|cent(?:er|re|roid)|pos(?:ition)?|coord(?:inate)?s?)"
    if axis := re.fullmatch(rf"{place}?[_.]?([xyz])(?:_?(?:{place}|0))?(?:_.?m)?", word):
        return axis[1]
    if axis := re.fullmatch(r"points[:_]([012])", word):  # as ParaView writes them
        return "xyz"[int(axis[1])]
    word = word if word in _WORDS else word.partition("_")[0]
    return _SPELLINGS.get(word, word)


def _allowed(kind: type[Shape], sizes: dict[str, list[str]]) -> list[str]:
    allowed = ["name", "x", "y", "angle", *sum(sizes.values(), [])]
    return (
        allowed
        + [key for key in _OTHERS if key in keys_of(kind)]
        + (["diameter"] if "radius" in sizes else [])
    )


def _fault(
    columns: list[str], entry: Mapping[str, Any], kind: type[Shape], sizes: dict[str, list[str]]
) -> str:
    """Return what is wrong with these columns, if anything."""
    allowed = _allowed(kind, sizes)
    if "size" in columns and list(map(len, sizes.values())) == [1]:
        meanings = " or ".join(word for word in allowed[4:] if word not in _OTHERS)
        return f"has a column 'size', which could be several things; call it {meanings}"
    for column in (column for column in columns if column not in _UNUSED):
        if column not in allowed:
            return (
                f"has a column {column!r}, which a {entry['shape']} does not take; "
                f'{suggestion(column, allowed)}. In `columns`, "" passes one over'
            )
        if columns.count(column) + (column == "radius" and "diameter" in columns) > 1:
            return f"gives the {column} twice"
    wanted = ["x", "y", *(name for names in sizes.values() if set(names) & set(columns) for name in names)]
    return next((f"has no column {name!r}" for name in wanted if name not in columns), "")


def _from_header(sheet: Sheet, head: int, allowed: list[str]) -> list[str]:
    headings = sheet.headings(head)
    columns = list(map(_word, headings))
    table = [sheet.cells(n) for n in sheet.numbers if n > head]
    for k, column in enumerate(columns):
        is_text = all(sheet.dialect.number(cell) is None for row in table for cell in row[k : k + 1])
        if column not in allowed and is_text:  # one of remarks, whatever it is called
            columns[k] = ""
    units = {
        unit[1].strip().lower().replace("µ", "u").replace("μ", "u")
        for heading, column in zip(headings, columns)
        if column in _LENGTHS and (unit := re.search(r"[(\[/]([^)\]]+)", heading))
    }
    if len(units) > 1:
        raise sheet.error(
            head, f"has lengths in {' and '.join(sorted(units))}; convert them to the case's unit"
        )
    return columns


def _in_order(
    sheet: Sheet, entry: Mapping[str, Any], kind: type[Shape], sizes: dict[str, list[str]]
) -> list[str]:
    """Return the columns of a table with no header that we know."""
    first = min(sheet.numbers)
    every = sum(sizes.values(), [])
    count = len(sheet.cells(first))
    needed = [
        column for key, names in sizes.items() if key not in entry and key != "scale" for column in names
    ]
    plain = every if len(sheet.numbers[first]) > 3 else needed
    columns = ["x", "y", *plain, "angle"][:count]
    advice = f"Say what each is, as in columns = {json.dumps(['x', 'y', *every])}"
    for n in (n for n in sheet.lines if n < first):
        words = {_word(word) for word in re.split(r"[\W_]+", sheet.lines[n])}
        names_another = words & {"z", "diameter", "diameters"}
        if names_another or (len(sheet.headings(n)) == count and not sheet.starts_like_a_row(n)):
            raise sheet.error(n, f"may name the columns, but has no x and y among them. {advice}")
    # A circle has no use for an angle, so four columns may as well be x, y, z and the radius.
    may_have_z = kind is Circle and count == 4 and all(row[-1] > 0 for row in sheet.numbers.values())
    if may_have_z or not 2 + len(plain) <= count <= len(columns) or (count == 3 and sizes and not needed):
        raise sheet.error(first, f"has {count} columns and no header. {advice}")
    return columns


def _read(
    sheet: Sheet,
    given: tuple[str, ...] | None,
    entry: Mapping[str, Any],
    kind: type[Shape],
    sizes: dict[str, list[str]],
) -> tuple[dict[int, Table], list[str]]:
    """Return the rows by line, and the columns."""
    if not sheet.numbers:
        raise CaseError(f"{sheet.name} has no row with an x and a y")
    frames = [n for n, line in sheet.lines.items() if re.match(r"\s*ITEM:\s*ATOMS", line)]
    if frames[1:]:
        raise sheet.error(frames[1], "begins a second frame; keep one")
    last = max(sheet.numbers)
    heads = frames or [
        n for n in sheet.lines if n <= last and {"x", "y"} <= set(map(_word, sheet.headings(n)))
    ]
    if given:
        columns = list(given)
    elif heads:
        columns = _from_header(sheet, heads[0], _allowed(kind, sizes))
        if fault := _fault(columns, entry, kind, sizes):
            raise sheet.error(heads[0], fault)
    else:
        columns = _in_order(sheet, entry, kind, sizes)

    rows = {}
    first = heads[0] + 1 if heads else min(sheet.numbers)
    for n in sheet.lines:
        cells = sheet.cells(n)
        # Titles and notes may stand around the rows, but a line that starts like a row is one.
        is_note = not (min(sheet.numbers) <= n <= last or sheet.starts_like_a_row(n))
        is_note = is_note and not (heads and any(map(sheet.dialect.number, cells[1:])))
        if sheet.is_comment(n) or n in heads or is_note or (n < first and (heads or len(cells) == 1)):
            continue
        if len(cells) > len(columns) or set(columns[len(cells) :]) - {*_UNUSED, "name"}:
            raise sheet.error(n, f"has {len(cells)} cells, and the table has {len(columns)} columns")
        used = {column: cell for column, cell in zip(columns, cells) if column not in _UNUSED}
        if LINE_BREAK in used.get("name", ""):
            raise sheet.error(n, "has a line break in its name; a name is one line of text")
        rows[n] = {c: cell if c == "name" else sheet.dialect.number(cell) for c, cell in used.items()}
        for column in (column for column, value in rows[n].items() if value is None):
            raise sheet.error(n, f"has {used[column][:30]!r} for its {column}, which is not a number")
    if not rows:
        raise CaseError(f"{sheet.name} has no row with an x and a y")
    _refuse_totals(sheet, rows)
    return rows, columns


def _refuse_totals(sheet: Sheet, rows: dict[int, Table]) -> None:
    """A spreadsheet's last row may sum the others up, and would read as one more body."""
    *others, last = rows
    if others and any(map(_TOTALS.fullmatch, sheet.cells(last))):
        totals = [sum(rows[n][axis] for n in others) for axis in "xy"]
        for divisor in (1, len(others)):
            if all(
                math.isclose(rows[last][a], total / divisor, rel_tol=0.01) for a, total in zip("xy", totals)
            ):
                raise sheet.error(last, "sums up the rows above it, and is no body; take it out")
