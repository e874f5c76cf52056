"""Copies of a case's outline files and tables in its run's folder, so that it can move and run again."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from parinsefiem.case.case import Case
from parinsefiem.case.reading import Entry
from parinsefiem.case.settings import Settings
from parinsefiem.case.shapes import File, Graph

from .files import replacing

FOLDER = "outlines"


def _copies(case: Case) -> dict[Path, tuple[str, bytes]]:
    """Return, by a file's path, the path of its copy and its contents.

    A name holds a digest, so a copy replaces no other file.
    """
    copies = {}
    for file in {source.path: source for source in case.sources.values()}.values():
        mark = hashlib.sha256(file.data).hexdigest()[:8]
        stem = file.path.stem.removesuffix(f"-{mark}")
        copies[file.path] = f"{FOLDER}/{stem}-{mark}{file.path.suffix}", file.data
    return copies


def movable(case: Case) -> Settings:
    """Return the settings, with paths that lead to the copies."""
    copies = _copies(case)

    def moved(entries: Sequence[Entry]) -> tuple[Entry, ...]:
        return tuple(
            replace(e, form=replace(e.form, path=copies[Path(e.form.path)][0]))
            if isinstance(e.form, File | Graph) and e.form.path
            else e
            for e in entries
        )

    tables = (replace(table, path=copies[Path(table.path)][0]) for table in case.settings.tables)
    boundaries, shapes = moved(case.settings.boundaries), moved(case.settings.shapes)
    return replace(case.settings, boundaries=boundaries, shapes=shapes, tables=tuple(tables))


def keep_outlines(case: Case, folder: Path) -> None:
    for name, data in _copies(case).values():
        with replacing(folder / name) as partial:
            partial.parent.mkdir(exist_ok=True)
            partial.write_bytes(data)
