"""Field files, and the XDMF index through which ParaView sees them as a time series."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..geometry.grid import Grid
from ..geometry.panels import INTEGRATE, NODES, ORDER, WEIGHTS, Boundary, as_pairs
from ..parallel.world import World
from .checkpoints import numbered_files
from .files import write_text
from .hdf5 import Slab, open_for_reading, write_file

FORMAT_VERSION = 1


def boundary_arrays(boundary: Boundary, curve: int, surface: Mapping[str, Array]) -> dict[str, Array]:
    """One curve's geometry and its part of the nodal values, counter-clockwise."""
    own = np.arange(len(boundary.points))[boundary.nodes_of(curve)][:: 1 if curve == 0 else -1]
    weights = boundary.weights[own]
    found = {
        "points": as_pairs(boundary.points[own]),
        "normals": as_pairs(boundary.normals[own]),
        "weights": weights,
    }
    arcs = (weights.reshape(-1, ORDER) / WEIGHTS) @ (legendre.legvander(NODES, ORDER) @ INTEGRATE).T
    lengths = weights.reshape(-1, ORDER).sum(axis=1)
    found["arclength"] = (arcs + (np.cumsum(lengths) - lengths)[:, None]).ravel()
    return found | {key: values[own] for key, values in surface.items()}


def write_fields(
    world: World,
    path: Path,
    grid: Grid,
    boundary: Boundary,
    names: Sequence[str],
    fields: Mapping[str, Array],
    surface: Mapping[str, Array],
    attributes: Mapping[str, Any],
) -> None:
    """`fields` are on this rank's slab, and `surface` at the nodes."""
    first = world.share(grid.ny).start
    whole, attributes = {"x": grid.x, "y": grid.y}, {"format_version": FORMAT_VERSION, **attributes}
    attributes["spacing"] = grid.spacing
    for k, name in enumerate(names if world.rank == 0 else []):
        group = "boundaries/" + quote(name, safe="").replace(".", "%2E")
        found = boundary_arrays(boundary, k, surface)
        ring = np.arange(len(found["points"]), dtype=np.int32)
        found["segments"] = np.stack([ring, np.roll(ring, -1)], 1)
        whole |= {f"{group}/{key}": values for key, values in found.items()}
        attributes |= {f"{group}/name": name, f"{group}/outer": int(k == 0)}
    write_file(
        world, path, {name: Slab(field, first, grid.ny) for name, field in fields.items()}, whole, attributes
    )


def boundary_groups(file: Any) -> list[Any]:
    """Those of an open field file, the outer one first."""
    return sorted(file["boundaries"].values(), key=lambda group: -group.attrs["outer"])


def _item(parent: ElementTree.Element, file: str, dataset: Any, shape: Sequence[int] | None = None) -> None:
    kind = {"f": "Float", "i": "Int", "u": "UChar"}[dataset.dtype.kind]
    ElementTree.SubElement(
        parent,
        "DataItem",
        Dimensions=" ".join(map(str, shape or dataset.shape)),
        NumberType=kind,
        Precision=str(dataset.dtype.itemsize),
        Format="HDF",
    ).text = f"{file}:{dataset.name}"


def _describe(path: Path) -> str:
    """One field file as an XDMF collection: the grid, and a closed line for each boundary."""
    add = ElementTree.SubElement
    frame = ElementTree.Element("Grid", Name="flow", GridType="Collection", CollectionType="Spatial")
    with open_for_reading(path) as file:
        add(frame, "Time", Value=repr(float(file.attrs["time"])))
        grid, shape = add(frame, "Grid", Name="fields"), (1, *file["mask"].shape)
        size = " ".join(map(str, shape))
        add(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=size)
        geometry = add(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        for values in ((0, file["y"][0], file["x"][0]), [file.attrs["spacing"]] * 3):  # z, y, x
            add(geometry, "DataItem", Dimensions="3", Precision="8").text = " ".join(
                repr(float(v)) for v in values
            )
        for name, dataset in file.items():
            if getattr(dataset, "ndim", 0) == 2:
                _item(add(grid, "Attribute", Name=name, Center="Node"), path.name, dataset, shape)
        vector = add(grid, "Attribute", Name="velocity", Center="Node", AttributeType="Vector")
        joined = add(
            vector, "DataItem", ItemType="Function", Function="JOIN($0, $1, 0 * $2)", Dimensions=f"{size} 3"
        )
        for name in "uvv":
            _item(joined, path.name, file[name], shape)

        for group in boundary_groups(file):
            line = add(frame, "Grid", Name=f"boundary {group.attrs['name']}")
            count = str(len(group["points"]))
            topology = add(
                line, "Topology", TopologyType="Polyline", NodesPerElement="2", NumberOfElements=count
            )
            _item(topology, path.name, group["segments"])
            _item(add(line, "Geometry", GeometryType="XY"), path.name, group["points"])
            for name in ("pressure", "wall_shear"):
                _item(add(line, "Attribute", Name=name, Center="Node"), path.name, group[name])
    return ElementTree.tostring(frame, encoding="unicode")


def _document(grids: str) -> str:
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="2.0"><Domain>\n{grids}\n</Domain></Xdmf>\n'
    )


def index_file(path: Path) -> None:
    write_text(path.with_suffix(".xdmf"), _document(_describe(path)))


def index_series(folder: Path, start: float, step: float) -> None:
    """Write fields.xdmf for a folder's snapshots, which all have the layout of the last."""
    files = numbered_files(folder, "fields")
    if not files:
        (folder / "fields.xdmf").unlink(missing_ok=True)
        return
    last = files[max(files)]
    before, after = re.split(r"<Time [^>]*>", _describe(last))
    frames = (
        f'{before}<Time Value="{start + n * step:.15g}" />'
        + after.replace(f">{last.name}:", f">{path.name}:")
        for n, path in files.items()
    )
    series = (
        '<Grid Name="run" GridType="Collection" CollectionType="Temporal">\n'
        + "\n".join(frames)
        + "\n</Grid>"
    )
    write_text(folder / "fields.xdmf", _document(series))
