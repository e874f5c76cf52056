"""The XDMF index through which ParaView and VisIt see field files as a time series.

It keeps to what all their readers agree on. So the grid is given by its coordinates, since ParaView takes an
origin as z, y, x and VisIt as x, y, z; and the velocity is a stored vector, since XDMF 3 drops a JOIN.
"""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import h5py

from .checkpoints import numbered_files
from .files import replacing, write_text
from .hdf5 import open_for_reading
from .snapshots import as_vectors, boundary_groups, scalars_of, wall_arrays


def _item(parent: Element, file: str, name: str, dataset: Any, shape: Sequence[int] | None = None) -> None:
    size = " ".join(map(str, shape or dataset.shape))
    kind = {"f": "Float", "i": "Int", "u": "UChar"}
    attributes = {"NumberType": kind[dataset.dtype.kind], "Precision": str(dataset.dtype.itemsize)}
    SubElement(parent, "DataItem", attributes, Dimensions=size, Format="HDF").text = f"{file}:{name}"


def vectors_beside(path: Path) -> Path:
    """Return where the velocity of a file of version 1 is kept as a vector."""
    return path.with_name(f"velocity-of-{path.name}")


def add_vectors(path: Path) -> None:
    """Give a file of version 1, which stays as it is, what the index needs."""
    with open_for_reading(path) as file:
        if "velocity" in file or vectors_beside(path).exists():
            return
        vectors = as_vectors(file["u"][()], file["v"][()])
    with replacing(vectors_beside(path)) as partial, h5py.File(partial, "w", locking=False) as file:
        file["velocity"] = vectors


def _describe(path: Path) -> str:
    """Return one field file as an XDMF collection: the grid, a line for each boundary, and any solids."""
    frame = Element("Grid", Name="flow", GridType="Collection", CollectionType="Spatial")
    with open_for_reading(path) as file:
        SubElement(frame, "Time", Value=repr(float(file.attrs["time"])))
        grid = SubElement(frame, "Grid", Name="fields", GridType="Uniform")
        shape = 1, *file["mask"].shape
        SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=" ".join(map(str, shape)))
        geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
        for axis in "xy":
            _item(geometry, path.name, f"/{axis}", file[axis])
        SubElement(
            geometry, "DataItem", Dimensions="1", NumberType="Float", Precision="8", Format="XML"
        ).text = "0"
        for name, dataset in file.items():
            if getattr(dataset, "ndim", 0) == 2:
                attribute = SubElement(grid, "Attribute", Name=name, Center="Node")
                _item(attribute, path.name, dataset.name, dataset, shape)
        vector = SubElement(grid, "Attribute", Name="velocity", Center="Node", AttributeType="Vector")
        _item(vector, path.name, "/velocity", as_vectors(file["x"][:0], file["x"][:0]), (*shape, 3))

        for group in [file["walls"]] if "walls" in file else boundary_groups(file):
            name = f"boundary {group.attrs['name']}" if "name" in group.attrs else "boundaries"
            line = SubElement(frame, "Grid", Name=name, GridType="Uniform")
            count = str(len(group["points"]))
            parts = {
                "segments": SubElement(
                    line, "Topology", TopologyType="Polyline", NodesPerElement="2", NumberOfElements=count
                ),
                "points": SubElement(line, "Geometry", GeometryType="XY"),
                **{
                    name: SubElement(line, "Attribute", Name=name, Center="Node")
                    for name in ("pressure", "wall_shear", *wall_arrays(scalars_of(file)))
                },
            }
            for name, part in parts.items():
                _item(part, path.name, group[name].name, group[name])
        if isinstance(group := file.get("solids"), h5py.Group):
            _add_solids(frame, path, group)
    return tostring(frame, encoding="unicode")


def _add_solids(frame: Element, path: Path, group: Any) -> None:
    grid, count = SubElement(frame, "Grid", Name="solids", GridType="Uniform"), str(len(group["triangles"]))
    parts = [
        (SubElement(grid, "Topology", TopologyType="Triangle", NumberOfElements=count), group["triangles"]),
        (SubElement(grid, "Geometry", GeometryType="XY"), group["points"]),
    ]
    for name, values in [("solid", group["solid"]), *group["scalars"].items()]:
        parts.append((SubElement(grid, "Attribute", Name=name, Center="Node"), values))
    for part, dataset in parts:
        _item(part, path.name, dataset.name, dataset)


def _document(grids: str) -> str:
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="2.0"><Domain>\n{grids}\n</Domain></Xdmf>\n'
    )


def _for_file(description: str, described: Path, path: Path) -> str:
    description = description.replace(f">{described.name}:", f">{path.name}:")
    if vectors_beside(path).exists():
        return description.replace(f">{path.name}:/velocity<", f">{vectors_beside(path).name}:/velocity<")
    return description


def index_file(path: Path) -> None:
    write_text(path.with_suffix(".xdmf"), _document(_for_file(_describe(path), path, path)))


class SeriesIndex:
    """Writes fields.xdmf for a folder's snapshots, which all have one layout.

    If `time_of` a step is None, each has its own layout and says its own time.
    Of those at one time, such as a steady run's levels, only the last is in it.
    """

    def __init__(self, folder: Path, time_of: Callable[[int], float | None]) -> None:
        self._folder = folder
        self._time_of = time_of
        self._described = functools.cache(_describe)
        self._frames: dict[float, str] = {}
        self._layout: Path | None = None
        self.add(numbered_files(folder, "fields"))

    def add(self, files: Mapping[int, Path]) -> None:
        """Add files, by their steps.

        One that takes the place of another may be of a new level, and sets the layout.
        """
        if any(self._time_of(step) in self._frames for step in files):
            self._layout = None
        for step, path in files.items():
            if (time := self._time_of(step)) is None:
                self._frames[step] = _describe(path)
                continue
            self._layout = self._layout or files[max(files)]
            before, after = re.split(r"<Time [^>]*>", self._described(self._layout))
            self._frames[time] = f'{before}<Time Value="{time:.15g}" />{_for_file(after, self._layout, path)}'
        lines = (
            '<Grid Name="run" GridType="Collection" CollectionType="Temporal">',
            *self._frames.values(),
            "</Grid>",
        )
        if self._frames:
            write_text(self._folder / "fields.xdmf", _document("\n".join(lines)))
        else:
            (self._folder / "fields.xdmf").unlink(missing_ok=True)
