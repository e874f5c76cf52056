"""Opening a run's folder as arrays."""

import json
import os
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis import features
from ..analysis.sampling import Sampler
from ..analysis.stream import stream_function
from ..arrays import Array
from ..errors import CaseError
from .checkpoints import numbered_files
from .folder import RunFolder
from .hdf5 import check_version, open_for_reading
from .series import read_series
from .snapshots import FORMAT_VERSION, boundary_groups


@dataclass
class Snapshot:
    """Fields of shape (len(y), len(x)), zero where `mask` is false.

    `boundaries` maps each name, any outer boundary's first, to its `points`, `normals`, `weights`,
    `arclength`, `pressure` and `wall_shear`. `extra` has the Reynolds stresses of a time average.
    """

    time: float
    x: Array
    y: Array
    mask: Array
    u: Array
    v: Array
    vorticity: Array
    pressure: Array
    boundaries: dict[str, dict[str, Array]]
    extra: dict[str, Array]

    @property
    def spacing(self) -> float:
        """At the walls. In an open stream it grows away from them."""
        return float(np.diff(self.x).min())

    @property
    def enclosure(self) -> str | None:
        """The outer boundary's name. An open stream has none, and fluid at the grid's corner."""
        return None if self.mask[0, 0] else next(iter(self.boundaries))

    @property
    def bodies(self) -> list[str]:
        return [name for name in self.boundaries if name != self.enclosure]

    def profile(self, start: Sequence[float], end: Sequence[float], count: int = 201) -> dict[str, Array]:
        """`s`, `x`, `y` and each field at evenly spaced points of a line. Outside the fluid they are NaN."""
        points = np.linspace(complex(*start), complex(*end), count)
        fields = {name: getattr(self, name) for name in ("u", "v", "pressure", "vorticity")} | self.extra
        place = {"s": np.abs(points - points[0]), "x": points.real, "y": points.imag}
        return place | dict(zip(fields, self._sampler()(list(fields.values()), points)))

    def separation_points(self) -> dict[str, list[dict[str, Any]]]:
        """By boundary, where the wall shear changes sign: `x`, `y`, `arclength` and `kind`."""
        return {name: features.sign_changes(wall, self.spacing) for name, wall in self.boundaries.items()}

    def bubble_lengths(self, angle: float = 0) -> dict[str, float | None]:
        """By body, how far behind it the flow is reversed, in a stream at this angle in degrees."""
        sampler = self._sampler()
        return {
            name: features.bubble_length(sampler, self.u, self.v, self.boundaries[name], angle)
            for name in self.bodies
        }

    def stream_function(self) -> Array:
        """ψ, with u = ∂ψ/∂y and v = −∂ψ/∂x. It is zero at the first boundary's lowest point, NaN outside."""
        return stream_function(self._sampler(), self.u, self.v, self.boundaries)

    def _sampler(self) -> Sampler:
        return Sampler(self.x, self.y, self.mask, [wall["points"] for wall in self.boundaries.values()])


class Results:
    """A run's folder, finished or still going. Each call reads what is there at that moment."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder)
        self._folder = RunFolder(self.path)
        if not (self._folder.series.is_file() and self._folder.case.is_file()):
            raise CaseError(f"{folder} is not a run's folder: it has no case.toml and series.csv")

    def case(self) -> dict[str, Any]:
        """The case as run, with absolute paths."""
        case = tomllib.loads(self._folder.case.read_text(encoding="utf-8"))
        for entry in [*case["boundary"], *case.get("table", {}).values()]:
            if "path" in entry:
                entry["path"] = str(self.path.absolute() / entry["path"])
        return case

    def summary(self) -> dict[str, Any]:
        """Empty while the run is going."""
        return json.loads(self._folder.summary.read_text(encoding="utf-8")) if self._folder.status() else {}

    def series(self) -> dict[str, Array]:
        """The columns of series.csv by name."""
        return read_series(self._folder.series)

    def energy(self) -> dict[str, Array]:
        """The columns of energy.csv by name."""
        if not self._folder.energy.exists():
            raise CaseError(f"{self.path} has no energy.csv: it is from release 1.0.0")
        return read_series(self._folder.energy)

    def snapshot_times(self) -> list[float]:
        """Those of `snapshot_steps`."""
        return [_time_of(self._folder.snapshot(step)) for step in self.snapshot_steps()]

    def snapshot_steps(self) -> list[int]:
        return list(numbered_files(self._folder.fields, "fields"))

    def snapshot(self, step: int | None = None) -> Snapshot:
        """The snapshot of one of `snapshot_steps`; by default the last."""
        steps = self.snapshot_steps()
        if not steps or step not in (None, *steps):
            raise CaseError(f"{self.path} has no snapshot {'yet' if step is None else f'of step {step}'}")
        return _read(self._folder.snapshot(steps[-1] if step is None else step))

    def averages(self) -> Snapshot:
        """The time averages, if `output.average_from` asked for them."""
        if not self._folder.averages.exists():
            raise CaseError(f"{self.path} has no averages: set output.average_from")
        return _read(self._folder.averages)


def _time_of(path: Path) -> float:
    with open_for_reading(path) as file:
        return float(file.attrs["time"])


def _read(path: Path) -> Snapshot:
    try:
        with open_for_reading(path) as file:
            check_version(file, path, FORMAT_VERSION)
            arrays = {name: data[()] for name, data in file.items() if name not in ("boundaries", "velocity")}
            arrays["mask"] = arrays["mask"].astype(bool)
            groups = boundary_groups(file)
            boundaries = {
                g.attrs["name"]: {k: data[()] for k, data in g.items() if k != "segments"} for g in groups
            }
            named = [arrays.pop(name) for name in ("x", "y", "mask", "u", "v", "vorticity", "pressure")]
            return Snapshot(float(file.attrs["time"]), *named, boundaries=boundaries, extra=arrays)  # type: ignore[misc]
    except (OSError, KeyError) as error:
        raise CaseError(f"cannot read {path}: {error}") from None
