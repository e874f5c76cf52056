"""Field files: snapshots and time averages."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.polynomial import legendre

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.panels import INTEGRATE, NODES, ORDER, WEIGHTS, Boundary
from parinsefiem.geometry.slabs import Slabs

from .analysis.walls import WallLayout
from .hdf5 import Slab, write_file

FORMAT_VERSION = 4
MOST_APART = 20  # boundaries, that a viewer lists one by one


def boundary_arrays(boundary: Boundary, curve: int, surface: Mapping[str, Array]) -> dict[str, Array]:
    """Return one curve's geometry and its part of the nodal values, counter-clockwise."""
    nodes = np.arange(ORDER * boundary.first[curve], ORDER * boundary.first[curve + 1])[
        :: boundary.domain.side(curve)
    ]
    weights = boundary.weights[nodes]
    arrays = {
        "points": as_pairs(boundary.points[nodes] + boundary.domain.origin),
        "normals": as_pairs(boundary.normals[nodes]),
        "weights": weights,
    }
    arcs = (weights.reshape(-1, ORDER) / WEIGHTS) @ (legendre.legvander(NODES, ORDER) @ INTEGRATE).T
    lengths = weights.reshape(-1, ORDER).sum(axis=1)
    arrays["arclength"] = (arcs + (np.cumsum(lengths) - lengths)[:, None]).ravel()
    return arrays | {key: values[nodes] for key, values in surface.items()}


def period_of(domain: Domain) -> tuple[float, float]:
    """A channel's period in y is only the solver's."""
    return domain.cell.period.real, 0.0 if domain.channel else domain.cell.period.imag


def write_fields(
    path: Path,
    owned: Slabs,
    boundary: Boundary,
    names: Sequence[str],
    layouts: Mapping[str, WallLayout],
    fields: Mapping[str, Array],
    surface: Mapping[str, Array],
    attributes: Mapping[str, Any],
    solids: Mapping[str, Array],
) -> None:
    """`fields` are on this rank's slab, and `surface` at all the nodes. `solids` are that group's arrays."""
    world = owned.world
    grid = owned.grid
    first = owned.rows.start
    domain = boundary.domain
    whole = dict(zip("xy", grid.axes(domain.origin))) | {"dx": grid.across.sizes, "dy": grid.up.sizes}
    attributes = {"format_version": FORMAT_VERSION, **attributes}
    attributes |= {"spacing": grid.spacing} | ({"period": period_of(domain)} if domain.cell else {})
    attributes |= domain.measure.notes()
    if len(names) > MOST_APART and world.rank == 0:
        whole |= {f"walls/{key}": values for key, values in _joined(boundary, surface).items()}
    whole |= {f"solids/{key}": values for key, values in solids.items() if world.rank == 0}
    after = _next_nodes(boundary)
    for k, name in enumerate(names if world.rank == 0 else []):
        group = "boundaries/" + quote(name, safe="").replace(".", "%2E")
        arrays = boundary_arrays(boundary, k, surface)
        ring = np.arange(len(arrays["points"]), dtype=np.int32)
        arrays["segments"] = np.stack(
            [ring, after[boundary.nodes_of(k)] - ORDER * boundary.first[k]], 1
        ).astype(np.int32)
        whole |= {f"{group}/{key}": values for key, values in arrays.items()}
        attributes |= {f"{group}/name": name, f"{group}/outer": int(k not in domain.body_numbers)}
        if name in layouts:
            attributes[f"{group}/layout"] = json.dumps(asdict(layouts[name]))
    slabs = {name: Slab(field, first, grid.ny) for name, field in fields.items()}
    slabs["velocity"] = Slab(as_vectors(fields["u"], fields["v"]), first, grid.ny, axis=-3)
    write_file(world, path, slabs, whole, attributes)


def _next_nodes(boundary: Boundary) -> Array:
    """Return the node that each is joined to.

    A channel's wall does not close, so its last is joined to itself.
    """
    after = boundary.next_nodes.astype(np.int32)
    lasts = ORDER * boundary.first[1 : 1 + len(boundary.domain.channel)] - 1
    after[lasts] = lasts
    return after


def _joined(boundary: Boundary, surface: Mapping[str, Array]) -> dict[str, Array]:
    """Return all the walls as one, for viewers."""
    nodes = np.arange(len(boundary.points), dtype=np.int32)
    arrays = {
        "points": as_pairs(boundary.points + boundary.domain.origin),
        "segments": np.stack([nodes, _next_nodes(boundary)], 1),
    }
    return arrays | dict(surface)


def as_vectors(u: Array, v: Array) -> Array:
    """Return the velocity for viewers, which want three components side by side."""
    return np.stack([u, v, np.zeros_like(u)], -1, dtype=np.float32)


def boundary_groups(file: Any) -> list[Any]:
    """Return the boundaries' groups of an open field file, the outer one or a channel's walls first."""
    return sorted(file.get("boundaries", {}).values(), key=lambda group: -group.attrs["outer"])


def scalars_of(file: Any) -> list[str]:
    """Return the names of an open field file's scalars."""
    return json.loads(file.attrs.get("scalars", "[]"))


def wall_arrays(scalars: Sequence[str]) -> list[str]:
    return [name + ending for name in scalars for ending in ("", "_flux")]
