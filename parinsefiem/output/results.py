"""Opening a run's folder as arrays."""

import json
import os
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.expressions import suggestion
from parinsefiem.case.features import of_features
from parinsefiem.case.out_of_plane import measure_of
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.revolved import Revolved

from .analysis import features
from .analysis.sampling import Sampler, cell_sizes
from .analysis.solids import Solids
from .analysis.stream import refuse_sources, stokes_stream_function, stream_function
from .analysis.tiling import beyond_wall, images, repeated
from .analysis.walls import WallLayout, along_wall
from .checkpoints import numbered_files
from .folder import RunFolder
from .hdf5 import check_version, open_for_reading
from .series import read_series
from .snapshots import FORMAT_VERSION, boundary_groups, scalars_of, wall_arrays


@dataclass
class Snapshot:
    """Fields of shape (len(y), len(x)), zero where `mask` is false.

    `boundaries` maps each name, any outer boundary's or a channel's walls' first, to its `points`, `normals`,
    `weights`, `arclength`, `pressure` and `wall_shear`. `extra` has the Reynolds stresses of a time average,
    and each scalar. A boundary has a scalar S as `S` and `S_flux`.
    `period` is that in x and in y, or zero; the fields then cover one period.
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
    period: tuple[float, float] = (0.0, 0.0)
    layouts: dict[str, WallLayout] = field(default_factory=dict)  # of the walls with parts or corners
    scalars: Sequence[str] = ()  # the names of those in `extra`
    sizes: tuple[Array, Array] | None = field(default=None, repr=False)  # of the cells, if the file has them
    solids: Solids | None = field(default=None, repr=False)  # those that conduct, beyond the grid too
    axisymmetric: bool = False  # as the keys of `[flow]`
    depth: float | None = None

    @property
    def areas(self) -> Array:
        """The area of each point's cell. They are the weights for a sum or a mean over a field."""
        widths, heights = self.sizes or (cell_sizes(self.x), cell_sizes(self.y))
        return np.outer(heights, widths)

    @property
    def volumes(self) -> Array:
        """What each cell stands for in space. Where both halves are there, each has half a turn."""
        is_mirrored = bool(self.mask[self.y < 0].any())
        measure = Revolved(is_mirrored) if self.axisymmetric else measure_of(False, self.depth)
        return self.areas * measure.span(1j * self.y)[:, None]

    def scalar(self, name: str) -> Array:
        """Return a scalar's field. It is zero but in the fluid and in the solids."""
        if name not in self.scalars:
            raise CaseError(
                f"no scalar is named {name!r}; "
                f"{suggestion(name, self.scalars) if self.scalars else 'there are none'}"
            )
        return self.extra[name]

    def mask_of(self, name: str) -> Array:
        """Return where a field has values."""
        return self.extra.get(f"{name}_mask", self.mask).astype(bool)

    @property
    def spacing(self) -> float:
        """The size of the finest cells. Those of a graded grid are larger elsewhere: see `areas`."""
        return float(min(np.diff(self.x).min(), np.diff(self.y).min()))

    @property
    def enclosure(self) -> str | None:
        """The outer boundary's name. An open stream has none, and fluid at the grid's corner."""
        return None if any(self.period) or self.mask[0, 0] else next(iter(self.boundaries))

    @property
    def bodies(self) -> list[str]:
        walls = [self.enclosure, *self._channel]
        return [name for name in self.boundaries if name not in walls]

    @property
    def _channel(self) -> list[str]:
        """The names of a channel's two walls."""
        return list(self.boundaries)[:2] if self.period[0] and not self.period[1] else []

    def profile(self, start: Sequence[float], end: Sequence[float], count: int = 201) -> dict[str, Array]:
        """Return `s`, `x`, `y` and each field at evenly spaced points of a line; NaN outside the fluid.

        A scalar has values in the solids too.
        """
        points = np.linspace(complex(*start), complex(*end), count)
        wide = _widened(self, 0)
        fields = {name: getattr(wide, name) for name in ("u", "v", "pressure", "vorticity")}
        fields |= {name: values for name, values in wide.extra.items() if not name.endswith("_mask")}
        cell = Cell(complex(self.x[0], self.y[0]), complex(*self.period))
        place = {"s": np.abs(points - points[0]), "x": points.real, "y": points.imag}
        values = dict(zip(fields, wide._sampler()(list(fields.values()), cell.wrapped(points))))
        for name, in_solids in wide.solids.at(cell.wrapped(points)).items() if wide.solids else ():
            values[name] = np.where(np.isnan(values[name]), in_solids, values[name])
        return place | values

    def separation_points(self) -> dict[str, list[dict[str, Any]]]:
        """Return, by boundary, where the wall shear changes sign: `x`, `y`, `arclength` and `kind`."""
        return {
            name: features.sign_changes(
                wall, self.layouts.get(name, WallLayout()), self.spacing, self.period[0]
            )
            for name, wall in self.boundaries.items()
        }

    def along_wall(self, name: str) -> dict[str, Array]:
        """Return `s`, `x`, `y`, `pressure` and `wall_shear` along a boundary, a merged shape or a patch.

        `s` is the distance, counter-clockwise. Time averages have `shear_magnitude` and `oscillatory_index`
        too.
        """
        owners = {part: wall for wall, layout in self.layouts.items() for part in layout.parts}
        if name not in owners and name not in self.boundaries:
            old = ". The snapshots of release 1.1.0 and before do not place their patches" * (
                not self.layouts
            )
            raise CaseError(
                f"no wall or patch is named {name!r}; {suggestion(name, [*self.boundaries, *owners])}{old}"
            )
        layout = self.layouts.get(wall := owners.get(name, name), WallLayout())
        return along_wall(self.boundaries[wall], layout, layout.parts.get(name), wall_arrays(self.scalars))

    def bubble_lengths(self, angle: float = 0) -> dict[str, float | None]:
        """Return, by body, how far behind it the flow is reversed, in a stream at this angle in degrees."""
        sampler = (wide := _widened(self, 3))._sampler()
        return {
            name: features.bubble_length(sampler, wide.u, wide.v, wide.boundaries[name], angle)
            for name in self.bodies
        }

    def stream_function(self) -> Array:
        """Return ψ, with u = ∂ψ/∂y and v = −∂ψ/∂x; or Stokes's, whose derivatives are y u and −y v.

        It is zero on the axis, or else at the first boundary's lowest point. It is NaN outside.
        """
        wide = _widened(self, 1)
        sampler, walls = wide._sampler(), {name: wide.boundaries[name] for name in self.boundaries}
        bodies = {name: walls[name] for name in self.bodies}
        if self.axisymmetric:
            psi = stokes_stream_function(sampler, wide.u, wide.v, walls, bodies)
        else:
            refuse_sources(sampler, wide.u, wide.v, bodies)
            psi = stream_function(sampler, wide.u, wide.v, walls)
        row, column = (int(np.abs(a - b[0]).argmin()) for a, b in ((wide.y, self.y), (wide.x, self.x)))
        return psi[row : row + len(self.y), column : column + len(self.x)]

    def _sampler(self) -> Sampler:
        outer = [self.boundaries[self.enclosure]["points"]] if self.enclosure else []
        return Sampler(self.x, self.y, self.mask, outer + outlines_of(self), not self.enclosure)


def in_fluid(snapshot: Snapshot, points: Array) -> Array:
    """Mark the points that are in the fluid, by the walls' nodes."""
    return snapshot._sampler().holds(points)


def outlines_of(snapshot: Snapshot) -> list[Array]:
    """Return closed outlines of the bodies, and of what lies beyond a channel's walls."""
    window = *snapshot.x[[0, -1]], *snapshot.y[[0, -1]]
    walls = [snapshot.boundaries[name] for name in snapshot._channel]
    beyond = [
        beyond_wall(wall["points"], wall["normals"][0, 1] > 0, snapshot.period[0], window) for wall in walls
    ]
    return beyond + [snapshot.boundaries[name]["points"] for name in snapshot.bodies]


def tiled(snapshot: Snapshot, window: Sequence[float]) -> Snapshot:
    """Return a periodic snapshot repeated over [x0, x1, y0, y1]. A wall's central image keeps its name."""
    if not any(snapshot.period):
        return snapshot
    x, columns = repeated(snapshot.x, snapshot.period[0], *window[:2])
    y, rows = repeated(snapshot.y, snapshot.period[1], *window[2:])
    walls = {name: snapshot.boundaries[name] for name in snapshot._channel} | {
        f"{name}\n{k}" if k else name: image
        for name in snapshot.bodies
        for k, image in enumerate(
            images(snapshot.boundaries[name], snapshot.period, (x[0], x[-1], y[0], y[-1]))
        )
    }
    places = np.ix_(rows, columns)
    fields = {name: getattr(snapshot, name)[places] for name in ("mask", "u", "v", "vorticity", "pressure")}
    extra = {name: values[places] for name, values in snapshot.extra.items()}
    solids = snapshot.solids and snapshot.solids.repeated(snapshot.period, window)
    return replace(snapshot, x=x, y=y, sizes=None, boundaries=walls, extra=extra, solids=solids, **fields)


def _widened(snapshot: Snapshot, sizes: float) -> Snapshot:
    """Return the snapshot with room around a period for a sampler, and for so many of its largest body."""
    extents = [np.ptp(snapshot.boundaries[name]["points"], axis=0).max() for name in snapshot.bodies]
    x, y = snapshot.x, snapshot.y
    pad = 12 * max(np.diff(x).max() * bool(snapshot.period[0]), np.diff(y).max()) + sizes * max(
        extents, default=0
    )
    return tiled(snapshot, (x[0] - pad, x[-1] + pad, y[0] - pad, y[-1] + pad))


class Results:
    """A run's folder, finished or still going. Each call reads what is there at that moment."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder)
        self._folder = RunFolder(self.path)
        if not (self._folder.series.is_file() and self._folder.case.is_file()):
            raise CaseError(f"{folder} is not a run's folder: it has no case.toml and series.csv")

    def case(self) -> dict[str, Any]:
        """Return the case as run, with absolute paths."""
        case = tomllib.loads(self._folder.case.read_text(encoding="utf-8"))
        shapes = [entry for kind in of_features("shapes") for entry in case.get(kind, [])]
        for entry in [*case.setdefault("boundary", []), *shapes, *case.get("table", {}).values()]:
            if "path" in entry:
                entry["path"] = str(self.path.absolute() / entry["path"])
        return case

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json, which is empty while the run is going."""
        return json.loads(self._folder.summary.read_text(encoding="utf-8")) if self._folder.status() else {}

    def series(self) -> dict[str, Array]:
        """Return the columns of series.csv by name."""
        return read_series(self._folder.series)

    def energy(self) -> dict[str, Array]:
        """Return the columns of energy.csv by name."""
        if not self._folder.energy.exists():
            raise CaseError(f"{self.path} has no energy.csv: it is from release 1.0.0")
        return read_series(self._folder.energy)

    def snapshot_times(self) -> list[float]:
        """Return the times of `snapshot_steps`."""
        return [_time_of(self._folder.snapshot(step)) for step in self.snapshot_steps()]

    def snapshot_steps(self) -> list[int]:
        return list(numbered_files(self._folder.fields, "fields"))

    def snapshot(self, step: int | None = None) -> Snapshot:
        """Return the snapshot of one of `snapshot_steps`; by default the last."""
        steps = self.snapshot_steps()
        if not steps or step not in (None, *steps):
            raise CaseError(f"{self.path} has no snapshot {'yet' if step is None else f'of step {step}'}")
        return _read(self._folder.snapshot(steps[-1] if step is None else step))

    def averages(self) -> Snapshot:
        """Return the time averages, if `output.average_from` asked for them."""
        if not self._folder.averages.exists():
            raise CaseError(f"{self.path} has no averages: set output.average_from")
        return _read(self._folder.averages)


def _time_of(path: Path) -> float:
    with open_for_reading(path) as file:
        return float(file.attrs["time"])


def _solids_in(file: Any) -> Solids | None:
    if not isinstance(group := file.get("solids"), h5py.Group):
        return None
    return Solids.of(json.loads(group.attrs["names"]), group, scalars_of(file))


def _read(path: Path) -> Snapshot:
    try:
        with open_for_reading(path) as file:
            check_version(file, path, FORMAT_VERSION)
            arrays = {
                name: data[()]
                for name, data in file.items()
                if name not in ("boundaries", "walls", "velocity") and isinstance(data, h5py.Dataset)
            }
            arrays["mask"] = arrays["mask"].astype(bool)
            groups = boundary_groups(file)
            boundaries = {
                g.attrs["name"]: {k: data[()] for k, data in g.items() if k != "segments"} for g in groups
            }
            named = [arrays.pop(name) for name in ("x", "y", "mask", "u", "v", "vorticity", "pressure")]
            sizes = (arrays.pop("dx"), arrays.pop("dy")) if "dx" in arrays else None
            period = tuple(map(float, file.attrs.get("period", (0, 0))))
            layouts = {
                g.attrs["name"]: WallLayout(**json.loads(g.attrs["layout"]))
                for g in groups
                if "layout" in g.attrs
            }
            return Snapshot(
                float(file.attrs["time"]),
                *named,
                boundaries,
                arrays,
                period,
                layouts,
                scalars_of(file),
                sizes,
                _solids_in(file),
                bool(file.attrs.get("axisymmetric", False)),
                float(file.attrs["depth"]) if "depth" in file.attrs else None,
            )  # type: ignore
    except (OSError, KeyError) as error:
        raise CaseError(f"cannot read {path}: {error}") from None
