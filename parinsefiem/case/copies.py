"""A boundary's `copies`: a table with a row for each body, which gives its centre, its size and its angle."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import CaseError
from .expressions import suggestion
from .keys import POINT, Table, keys_of
from .outlines.rows import COMMENT, Dialect, dialects_of, lines_of
from .shapes import Shape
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
_WORDS = {
    "name",
    "x",
    "y",
    "angle",
    "diameter",
    *_OTHERS,
    *(name for names in _SIZES.values() for name in names),
}
_UNUSED = {"", "id", "index", "no", "n", "i", "z", "label", "note", "notes", "comment", "area"}
_SPELLINGS = {
    "r": "radius",
    "rad": "radius",
    "radii": "radius",
    "d": "diameter",
    "dia": "diameter",
    "diam": "diameter",
}
_SPELLINGS |= {"w": "width", "h": "height", "theta": "angle", "rotation": "angle", "degrees": "angle"}


def copies_of(entry: Mapping[str, Any], kind: type[Shape], path: Path) -> Iterator[tuple[str, Table]]:
    """For each row, where it is in the file, and the boundary's keys with that row's laid over them."""
    prefix, sizes = (
        f"boundary.{entry['name']}",
        {k: names for k, names in _SIZES.items() if k in keys_of(kind)},
    )
    for key in {"patch", "outflow"} & set(entry):
        raise CaseError(
            f"{prefix}.{key}: a boundary with copies can have none; give that body a [[boundary]] of its own"
        )
    try:
        rows = _read(decode(read_bytes(path), str(path)), str(path), entry, kind, sizes)
    except CaseError as error:
        raise CaseError(f"{prefix}.copies: {error}") from None
    x, y = POINT(entry.get("center", (0, 0)), f"{prefix}.center")
    for k, (line, row) in enumerate(rows.items()):
        own = {
            **entry,
            "name": row.get("name") or f"{entry['name']}-{k}",
            "center": [x + row["x"], y + row["y"]],
        }
        if "diameter" in row:
            row["radius"] = row["diameter"] / 2
        own |= {key: row[key] for key in (*_OTHERS, "angle") if key in row}
        for key, names in sizes.items():
            if names[0] in row:
                own[key] = [row[name] for name in names] if names[1:] else row[names[0]]
        yield f"{path.name}, line {line}", own


def _word(cell: str) -> str:
    """A heading, however it is spelt. An angle that says it is in radians keeps that."""
    if re.search(r"(?i)^(angle|theta|rotation).*rad", cell):
        return "angle in radians"
    word = re.sub(r"\s*[(\[/].*|^[#%]\s*", "", cell).strip().lower().replace(" ", "_")
    if axis := re.fullmatch(
        r"(?:c|cent(?:er|re|roid)|pos(?:ition)?)?_?([xy])(?:_?(?:c|0|cent(?:er|re)))?(?:_.?m)?", word
    ):
        return axis[1]
    word = word if word in _WORDS else word.partition("_")[0]
    return _SPELLINGS.get(word, word)


def _read(
    text: str, name: str, entry: Mapping[str, Any], kind: type[Shape], sizes: dict[str, list[str]]
) -> dict[int, Table]:
    lines = lines_of(text, name)
    # A header may be written as a comment.
    remarks = {n: line for n, line in enumerate(text.split("\n", 50)[:50], 1) if COMMENT.match(line)}
    lines = dict(sorted((lines | remarks).items()))

    def numbers(dialect: Dialect) -> dict[int, list[float]]:
        found = {
            n: [v for v in map(dialect.number, dialect.cells(line)) if v is not None]
            for n, line in lines.items()
        }
        return {n: values for n, values in found.items() if len(values) > 1 and not COMMENT.match(lines[n])}

    def error(line: int, cause: str) -> CaseError:
        return CaseError(f"{name}, line {line}: {lines[line].strip()[:60]!r} {cause}")

    readings = sorted(
        ((own, numbers(own)) for own in dialects_of(text)), key=lambda own: -sum(map(len, own[1].values()))
    )
    dialect, found = readings[0]
    if not found:
        raise CaseError(f"{name} has no row with an x and a y")
    for _, other in readings[1:]:
        if other != found and list(map(len, other.values())) == list(map(len, found.values())):
            raise error(
                min(n for n in found if other.get(n) != found[n]),
                "is ambiguous: the file mixes separators or decimal marks",
            )

    def words(line: str) -> list[str]:
        line = COMMENT.sub("", line, 1) if COMMENT.match(line) else line
        return [_word(cell) for cell in dialect.cells(re.sub(r"\s+[(\[]", "(", line))]

    heads = [n for n in lines if n <= max(found) and {"x", "y"} <= set(words(lines[n]))]
    needed = [
        column for key, names in sizes.items() if key not in entry and key != "scale" for column in names
    ]
    if heads:
        columns, allowed = words(lines[heads[0]]), ["name", "x", "y", "angle", *sum(sizes.values(), [])]
        allowed += [key for key in _OTHERS if key in keys_of(kind)] + ["diameter"] * ("radius" in sizes)
        if "size" in columns and list(map(len, sizes.values())) == [1]:
            raise error(
                heads[0],
                "has a column 'size', which could be several things; call it "
                f"{' or '.join(w for w in allowed[4:] if w not in _OTHERS)}",
            )
        table = [dialect.cells(lines[n]) for n in found if n > heads[0]]
        for k, column in enumerate(columns):  # one of remarks, whatever it is called
            if column not in allowed and all(
                dialect.number(cell) is None for row in table for cell in row[k : k + 1]
            ):
                columns[k] = ""
        for column in (column for column in columns if column not in _UNUSED):
            if column not in allowed:
                raise error(
                    heads[0],
                    f"has a column {column!r}, which a {entry['shape']} does not take; "
                    f"{suggestion(column, allowed)}",
                )
            if columns.count(column) + (column == "radius" and "diameter" in columns) > 1:
                raise error(heads[0], f"gives the {column} twice")
        for names in sizes.values():
            if len(lacking := [own for own in names if own not in columns]) < len(names) and lacking:
                raise error(heads[0], f"has no column {lacking[0]!r}")
    else:
        count, plain = (
            len(dialect.cells(lines[min(found)])),
            sum(sizes.values(), []) if len(found[min(found)]) > 3 else needed,
        )
        columns = ["x", "y", *plain, "angle"][:count]
        if not 2 + len(plain) <= count <= len(columns) or (count == 3 and sizes and not needed):
            raise error(
                min(found),
                f"has {count} columns and no header. Name the columns, such as "
                f"{', '.join(['x', 'y', *sum(sizes.values(), []), 'angle'])}",
            )

    rows, first = {}, heads[0] + 1 if heads else min(found)
    for n, line in lines.items():
        cells = dialect.cells(line)
        # Titles and notes may stand around the rows, but a line that starts like a row is one.
        outside = not min(found) <= n <= max(found) and not re.match(r"""[\s"',;]*[-+]?[.,]?[0-9]""", line)
        if (
            COMMENT.match(line)
            or n in heads
            or (outside and not any(map(dialect.number, cells[1:] * bool(heads))))
            or (n < first and (heads or len(cells) == 1))
        ):
            continue
        if len(cells) > len(columns) or any(
            column not in (*_UNUSED, "name") for column in columns[len(cells) :]
        ):
            raise error(n, f"has {len(cells)} cells, and the table has {len(columns)} columns")
        rows[n] = row = {
            c: cell if c == "name" else dialect.number(cell)
            for c, cell in zip(columns, cells)
            if c not in _UNUSED
        }
        for column in (column for column, value in row.items() if value is None):
            raise error(
                n, f"has {cells[columns.index(column)][:30]!r} for its {column}, which is not a number"
            )
    return rows
