"""A sweep's folder: the list of its members, each one's record, and the table of them all.

A member's own group writes its record, so no two ranks write one file. The table follows from the records.
"""

import contextlib
import csv
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError

from .columns import defused
from .files import replacing, write_text
from .folder import RunFolder

FORMAT_VERSION = 1
ERROR = "_error"  # after a column's name
WORDS = "folder", "status", "regime", "start", "note"  # the columns that hold text


@dataclass(frozen=True)
class Member:
    folder: str  # its name, within the sweep's
    values: dict[str, Any]  # by dotted key

    def __str__(self) -> str:
        return f"{self.folder} ({', '.join(f'{key}={_text(value)}' for key, value in self.values.items())})"


@dataclass(frozen=True)
class Record:
    """What became of a member."""

    status: str = "waiting"
    given: dict[str, Any] = field(default_factory=dict)  # its case in brief, to tell what a restart changes
    starts: list[str] = field(default_factory=list)  # members whose flows it began from; the last counts
    regime: str = ""
    notes: list[str] = field(default_factory=list)  # why it failed, or else its warnings
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)

    @property
    def start(self) -> str:
        return self.starts[-1] if self.starts else ""


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _column(cells: list[Any]) -> Array:
    are_numbers = all(isinstance(cell, int | float) and not isinstance(cell, bool) for cell in cells)
    return np.array(cells, float) if are_numbers else np.array([_text(cell) for cell in cells])


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.listing, self.table = path / "sweep.json", path / "sweep.csv"

    def _listed(self) -> dict[str, Any]:
        try:
            listed = json.loads(self.listing.read_text(encoding="utf-8"))
            version = listed["format_version"]
        except (ValueError, KeyError, TypeError):
            raise CaseError(f"{self.listing} is damaged, or is not a sweep's") from None
        if version != FORMAT_VERSION:
            raise CaseError(f"{self.listing} has format version {version}, which needs a later release")
        return listed

    def members(self) -> list[Member]:
        return [Member(**entry) for entry in self._listed()["members"]] if self.listing.exists() else []

    def follows(self) -> bool:
        """Return whether each member starts from the one before it."""
        return self._listed()["follow"]

    def list_members(self, members: Sequence[Member], follow: bool) -> None:
        listed = {"format_version": FORMAT_VERSION, "follow": follow, "members": list(map(asdict, members))}
        write_text(self.listing, json.dumps(listed, indent=1) + "\n")

    def _record_path(self, member: Member) -> Path:
        return self.path / member.folder / "member.json"

    def record(self, member: Member) -> Record:
        """One that is damaged counts as none, and the member's own files then give it again."""
        try:
            return Record(**json.loads(self._record_path(member).read_text(encoding="utf-8")))
        except (FileNotFoundError, ValueError, TypeError):
            return Record()

    def keep(self, member: Member, record: Record) -> None:
        (self.path / member.folder).mkdir(exist_ok=True)
        write_text(self._record_path(member), json.dumps(asdict(record), indent=1) + "\n")

    def clear(self, member: Member) -> None:
        """Remove what a member wrote, and nothing else."""
        self._record_path(member).unlink(missing_ok=True)
        (run := RunFolder(self.path / member.folder)).clear()
        for empty in (run.fields, run.checkpoints):
            with contextlib.suppress(OSError):
                empty.rmdir()

    def columns(self) -> dict[str, Array]:
        members = self.members()
        records = [self.record(member) for member in members]
        cells = {key: [member.values[key] for member in members] for key in members[0].values}
        cells["folder"] = [member.folder for member in members]
        cells |= {
            name: [getattr(record, name) for record in records] for name in ("status", "regime", "start")
        }
        for name in dict.fromkeys(name for record in records for name in record.values):
            cells[name] = [record.values.get(name, np.nan) for record in records]
            if any(name in record.errors for record in records):
                cells[name + ERROR] = [record.errors.get(name, np.nan) for record in records]
        cells["note"] = [" ".join(record.notes) for record in records]
        return {name: _column(column) for name, column in cells.items()}

    def write_table(self) -> dict[str, Array]:
        columns = self.columns()
        with replacing(self.table) as partial, open(partial, "w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            for row in (columns, *zip(*(column.tolist() for column in columns.values()))):
                writer.writerow(defused(cell) if isinstance(cell, str) else cell for cell in row)
        return columns
