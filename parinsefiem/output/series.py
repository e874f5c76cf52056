"""series.csv: a row a step, which a restart cuts back to its checkpoint."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from parinsefiem.base.arrays import Array

from .columns import line_of, read_headings, write_lines
from .files import writing

LOADS = ("fx", "fy", "torque")
PATCHED = ("flux", "pressure", "fx", "fy")
PROBED = ("u", "v", "p", "vorticity")

_NUMPY_SCALAR = re.compile(rb"np\.\w+\(|\)")  # release 1.2.0 wrote some numbers as np.float64(0.5)


def _whole_rows(path: Path, width: int, last: float = np.inf) -> Iterator[list[bytes]]:
    """Return the rows up to a step, leaving out any that a crash tore."""
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        file.readline()
        for line in file:
            cells = (_NUMPY_SCALAR.sub(b"", line) if b"(" in line else line).rstrip(b"\r\n").split(b",")
            if line.endswith(b"\n") and len(cells) == width and cells[0].isdigit() and int(cells[0]) <= last:
                yield cells


def _rows_under(path: Path, columns: Sequence[str], probed: int, last: int) -> Iterator[list[bytes]]:
    """Return the rows up to a step, under these columns and so many of probes.

    An earlier release may have had fewer columns. The others then read nan.
    """
    earlier = read_headings(path) if path.is_file() and path.stat().st_size else []
    earlier = earlier[: len(earlier) - probed]
    if not (earlier and set(earlier) < set(columns)):
        return _whole_rows(path, len(columns) + probed, last)
    places = {name: k for k, name in enumerate(earlier)}
    return (
        [cells[places[name]] if name in places else b"nan" for name in columns] + cells[len(earlier) :]
        for cells in _whole_rows(path, len(earlier) + probed, last)
    )


def read_series(path: Path) -> dict[str, Array]:
    """Return the columns by name. Safe while the run is writing."""
    columns = read_headings(path)
    values = np.fromiter((float(cell) for row in _whole_rows(path, len(columns)) for cell in row), float)
    return dict(zip(columns, values.reshape(-1, len(columns)).T))


class SeriesWriter:
    """Only rank 0 writes the series. `missing` counts the rows before `step` that were not found."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        probes: list,
        step: int,
        earlier_probes: list,
        probed: Sequence[str] = PROBED,
    ) -> None:
        """Keep the rows up to `step`, written with `earlier_probes`, and carry on from there.

        If the probes change, the old file is kept beside the new one, and probes that are new read nan before
        now. That copy is also what a later restart from this or an older checkpoint goes back to.
        """
        self._path, fixed = path, len(columns)
        copies = self._copies()
        source = min(((n, copy) for n, copy in copies.items() if n >= step), default=(0, path))[1]
        rows = columns, len(probed) * len(earlier_probes), step
        places = [
            fixed + len(probed) * earlier_probes.index(p) if p in earlier_probes else None for p in probes
        ]

        def rewrite(target: Path, probe_count: int, kept: Iterator[list[bytes]]) -> int:
            headings = [*columns, *(f"probe{k}_{name}" for k in range(probe_count) for name in probed)]
            return write_lines(target, headings, (b",".join(cells) + b"\n" for cells in kept))

        if probes != earlier_probes and step not in copies:
            rewrite(self._copy_to(step), len(earlier_probes), _rows_under(source, *rows))

        def rearranged(cells: list[bytes]) -> list[bytes]:
            by_probe = (cells[k : k + len(probed)] if k else [b"nan"] * len(probed) for k in places)
            return sum(by_probe, cells[:fixed])

        self.missing = step - rewrite(path, len(probes), map(rearranged, _rows_under(source, *rows)))
        for n, copy in copies.items():
            if n > step or (n == step and probes == earlier_probes):
                copy.unlink()
        self._file = os.open(path, os.O_WRONLY | os.O_APPEND)
        self._size = os.fstat(self._file).st_size

    def _copy_to(self, step: int) -> Path:
        return self._path.with_name(f"{self._path.stem}-to-step-{step:09d}.csv")

    def _copies(self) -> dict[int, Path]:
        paths = self._path.parent.glob(f"{self._path.stem}-to-step-[0-9]*.csv")
        return {int(copy.stem.split("-")[-1]): copy for copy in paths}

    def cut(self, step: int) -> None:
        """Go back to just after this step."""
        with writing(self._path), open(self._path, "rb") as file:
            self._size = len(file.readline()) + sum(
                len(row) for row in file if int(row.split(b",")[0]) <= step
            )
            os.ftruncate(self._file, self._size)
            for n, copy in sorted(self._copies().items()):
                if n > step and step not in self._copies():
                    copy.replace(self._copy_to(step))
                elif n > step:
                    copy.unlink()

    def append(self, step: int, values: list[float]) -> None:
        row = line_of([step, *values])
        with writing(self._path):
            try:
                done = 0
                while done < len(row):
                    done += os.write(self._file, row[done:])
            except OSError:
                os.ftruncate(self._file, self._size)
                raise
        self._size += len(row)

    def sync(self) -> None:
        with writing(self._path):
            os.fsync(self._file)

    def close(self) -> None:
        os.close(self._file)
