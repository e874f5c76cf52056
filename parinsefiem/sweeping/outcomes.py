"""What a member's run gave, and what a whole sweep has to say."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from parinsefiem.accuracy.columns import ENERGY, PERMEABILITY
from parinsefiem.accuracy.outcome import STROUHAL, last_values
from parinsefiem.base.arrays import Array
from parinsefiem.output import statistics
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.results import Results
from parinsefiem.output.sweeps import Member, Record

from .values import identity

APART = 10  # times their stated errors: two values that differ so much are of different flows
MOST_LINES = 10  # of each sort
WARNING = "Warning: "


def _of_cycle(series: dict[str, Array], summary: dict[str, Any]) -> dict[str, float]:
    start, end = summary["cycle"]
    late = slice(max(int(np.searchsorted(series["t"], start)) - 8, 0), None)
    values = {STROUHAL: summary["strouhal"]}
    for name, column in series.items():
        if name not in ("step", "t") and np.isfinite(column[late]).all():
            values[name], values[f"{name}_amplitude"] = statistics.mean_and_amplitude(
                series["t"], column, start, end
            )
    return values


def _warnings(folder: Path) -> list[str]:
    """Return those in a run's log, but for any that only an interruption caused."""
    log = RunFolder(folder).log
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines() if log.exists() else []
    return list(
        dict.fromkeys(line for line in lines if line.startswith(WARNING) and "was stopped" not in line)
    )


def finished(record: Record, folder: Path, is_steady: bool) -> Record:
    """Return a record with the results of a finished run."""
    run = Results(folder)
    series, summary = run.series(), run.summary()
    if summary["periodic"]:
        regime, values = "periodic", _of_cycle(series, summary)
    else:
        regime = "steady" if is_steady else "settled" if summary["steady"] else "transient"
        values = last_values(series, summary)
        values.pop(ENERGY, None)  # in an open stream it depends on the grid's extent
    stated = (summary.get("errors") or {}) | dict(
        zip(PERMEABILITY, sum(summary.get("permeability_errors", []), []))
    )
    errors = {name: error for name, error in stated.items() if error is not None}
    return replace(
        record, status="finished", regime=regime, values=values, errors=errors, notes=_warnings(folder)
    )


def _branches(members: Sequence[Member], records: Sequence[Record]) -> Iterator[str]:
    alike = defaultdict(list)
    for member, record in zip(members, records):
        alike[identity(member.values)].append((member, record))
    for (first, one), (second, other) in (pair for same in alike.values() for pair in combinations(same, 2)):
        for name in (name for name in one.errors if name in other.errors):
            a, b = one.values.get(name, 0), other.values.get(name, 0)
            if abs(a - b) > APART * (one.errors[name] + other.errors[name]):
                yield f"There are two branches: {name} is {a:.4g} in {first}, and {b:.4g} in {second.folder}."
                break


def _some(lines: Sequence[str]) -> list[str]:
    more = len(lines) - MOST_LINES
    return [*lines[:MOST_LINES], *[f"There are {more} more such, in the table."] * (more > 0)]


def closing_lines(members: Sequence[Member], records: Sequence[Record], follow: bool) -> list[str]:
    pairs = list(zip(members, records))
    lines = _some([f"{m}: {r.status}. {r.notes[0]}" for m, r in pairs if r.notes and r.status != "finished"])
    lines += _some([f"{m}: {' '.join(r.notes)}" for m, r in pairs if r.notes and r.status == "finished"])
    rescued = [(m, r) for m, r in pairs if r.start and r.status == "finished" and not follow]
    lines += _some([f"{m} found a steady flow only from that of {r.start}." for m, r in rescued])
    lines += _some(list(_branches(members, records)))
    if transient := sum(record.regime == "transient" for record in records):
        lines.append(f"{transient} member(s) are neither periodic nor settled, so their values are the last.")
    counts = Counter(record.status for record in records)
    return [*lines, f"Of {len(members)} members: {', '.join(f'{n} {name}' for name, n in counts.items())}."]
