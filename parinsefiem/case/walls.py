"""The boundaries of a case: their curves, and the velocity given on them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..arrays import Array, dot
from ..errors import CaseError
from ..geometry import shapes
from ..geometry.curves import Curve
from ..geometry.smoothing import smooth_outline
from ..geometry.topology import encloses, outer_index, place
from .expressions import Expression, VectorField
from .outline import parse_outline
from .schema import Table
from .text import read_text

FLUX_ROUNDING = 1e-9  # of the integral of the speed
PROBE_SLACK = 1e-4  # a probe this far into a wall, relative to its length over 2π, is on it


@dataclass
class Wall:
    name: str
    curve: Curve
    center: complex
    velocity: VectorField
    panels: int | None
    outflow: Expression | None
    moved: float = 0.0  # how far smoothing moved an outline
    digest: str = ""  # of an outline's points

    def moving(self, velocity: VectorField) -> "Wall":
        return replace(self, velocity=velocity)

    @cached_property
    def size(self) -> float:
        """The largest extent: a diameter, or a chord."""
        directions = np.exp(1j * np.radians(np.arange(0, 180, 1.0)))
        polygon = self.curve.polygon[:: max(len(self.curve.polygon) // 4096, 1)]
        return float(np.ptp(dot(polygon, directions[:, None]), axis=1).max())

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        """Points, counter-clockwise tangents and weights of a fine trapezoidal rule."""
        count = max(len(self.curve.parameters), 4096)
        s = 2 * np.pi * (np.arange(count) + 0.37) / count
        slopes = self.curve(s, 1)
        return self.curve(s), slopes / np.abs(slopes), np.abs(slopes) * 2 * np.pi / count


def build_walls(tables: list[Table], folder: Path) -> list[Wall]:
    """The walls, the outer one first. Fills the tables' defaults."""
    walls = [_build(table, folder) for table in tables]
    walls.insert(0, walls.pop(outer_index([wall.curve for wall in walls], [wall.name for wall in walls])))
    for wall in walls[1:]:
        if wall.outflow:
            raise CaseError(
                f"{wall.outflow.key}: only the outer boundary, {walls[0].name}, can have an outflow"
            )
    if outflow := walls[0].outflow:
        marked = outflow_marks(outflow, walls[0].samples[0], 1j * walls[0].samples[1])
        if marked.all() or not marked.any():
            raise CaseError(f"{outflow.key}: marks {'all' if marked.any() else 'none'} of the boundary")
    return walls


def outflow_marks(outflow: Expression, points: Array, normals: Array) -> Array:
    values = outflow({"x": points.real, "y": points.imag, "nx": normals.real, "ny": normals.imag})
    return np.broadcast_to(values > 0, points.shape)


def _build(table: Table, folder: Path) -> Wall:
    key = f"boundary.{table['name']}"
    for name, default in (("center", [0, 0]), ("angle", 0), ("velocity", [0, 0]), ("panels", "auto")):
        table.setdefault(name, default)
    moved, digest = 0.0, ""
    try:
        if table["shape"] == "file":
            curve, moved, digest = _from_file(table, folder)
        else:
            curve = _from_formula(table, key)
    except CaseError as error:
        message = str(error)
        raise CaseError(
            message if message.startswith(key) else f"{key}{'' if message[0] == '.' else ': '}{message}"
        ) from None
    center = complex(*table["center"])
    if abs(center) > 1e6 * curve.length:
        raise CaseError(f"{key}.center: the curve is lost in rounding so far from the origin")
    return Wall(
        table["name"],
        curve.placed(center, table["angle"]),
        center,
        VectorField(table["velocity"], f"{key}.velocity", on_boundary=True),
        None if table["panels"] == "auto" else table["panels"],
        Expression(table["outflow"], ("x", "y", "nx", "ny"), f"{key}.outflow")
        if "outflow" in table
        else None,
        moved,
        digest,
    )


def _from_formula(table: Table, key: str) -> Curve:
    match table["shape"]:
        case "circle":
            return shapes.ellipse(table["radius"], table["radius"])
        case "ellipse":
            return shapes.ellipse(*table["semi_axes"])
        case "superellipse":
            return shapes.superellipse(table["semi_axes"][0], table["semi_axes"][1], table["power"])
        case "starfish":
            return shapes.starfish(table["radius"], table["amplitude"], table.setdefault("arms", 5))
        case "rounded_box":
            (width, height), radius = table["size"], table["corner_radius"]
            if not 1e-4 * (width + height) <= radius <= min(width, height) / 2:
                raise CaseError(
                    f".corner_radius: expected {1e-4 * (width + height):g} to {min(width, height) / 2:g}"
                )
            return shapes.rounded_box(width, height, radius)
    x, y = (Expression(table[axis], ("s",), f"{key}.{axis}") for axis in "xy")
    return Curve.from_function(lambda s: (x({"s": s}) + 0 * s) + 1j * y({"s": s}))


def _from_file(table: Table, folder: Path) -> tuple[Curve, float, str]:
    path = folder / table["path"].replace("\\", "/")
    path = folder / table["path"] if (folder / table["path"]).exists() else path
    table["path"] = str(path)
    try:
        points = parse_outline(read_text(path), str(path)) * table.setdefault("scale", 1)
    except CaseError as error:
        raise CaseError(f".path: {error}") from None
    size = max(np.ptp(points.real), np.ptp(points.imag))
    rounding = table.setdefault("rounding", float(f"{size / 200:.2g}"))
    if not size / 5000 <= rounding <= size / 4:
        raise CaseError(
            f".rounding: expected {size / 5000:.2g} to {size / 4:.2g} for an outline of size {size:.3g}"
        )
    return *smooth_outline(points, rounding), hashlib.sha256(points.tobytes()).hexdigest()


def sampled_velocities(walls: Sequence[Wall], time: float) -> list[tuple[Wall, Array, Array]]:
    """For each wall that moves or lets fluid through: it, its velocity and its inflow at its samples."""
    found = []
    for k, wall in enumerate(walls):
        if not wall.velocity.zero:
            points, tangents, weights = wall.samples
            normals = (1j if k == 0 else -1j) * tangents
            velocity = wall.velocity.checked(points, time, normals, tangents)
            found.append((wall, velocity, dot(velocity, normals) * weights))
    return found


def check_flux(walls: Sequence[Wall], time: float) -> None:
    """Refuse a net flux beyond rounding, and the quadrature's own error on data with kinks."""
    sampled = sampled_velocities(walls, time)
    if walls[0].outflow or not sampled:
        return
    net = sum(flux.sum() for _, _, flux in sampled)
    scale = sum(np.abs(velocity) @ wall.samples[2] for wall, velocity, _ in sampled)
    roughness = sum(np.abs(np.diff(np.append(flux, flux[:8]), 8)).sum() for _, _, flux in sampled) / 128
    if abs(net) > FLUX_ROUNDING * scale + roughness + 1e-14 * walls[0].curve.length:
        wall = max(sampled, key=lambda entry: abs(entry[2].sum()))[0]
        raise CaseError(
            f"{wall.velocity.key}: the net flux into the fluid is {net:.4g} at t = {time:g}, "
            "and must be zero. "
            "Balance the inflow and the outflow, or mark an `outflow` on the outer boundary."
        )


def locate(walls: Sequence[Wall], points: Array, key: str) -> Array:
    """The points, those within rounding of a wall moved onto it. Refuses one outside the fluid."""
    points = points.copy()
    for k, wall in enumerate(walls):
        polygon = wall.curve.polygon
        steps = np.abs(np.diff(polygon)).max()
        depth = np.where(encloses(polygon, points) == (k == 0), -np.inf, np.inf)
        close = np.array([np.abs(polygon - point).min() < steps for point in points], bool)
        if close.any():
            feet, outside = wall.curve.nearest(points[close])
            depth[close] = outside if k == 0 else -outside
        for i in np.flatnonzero(depth > PROBE_SLACK * wall.curve.length / (2 * np.pi)):
            where = "outside" if k == 0 else "inside"
            raise CaseError(
                f"{key}: point {i}, {place(points[i])}, is not in the fluid but {where} boundary.{wall.name}"
            )
        if close.any():
            points[close] = np.where(depth[close] > 0, feet, points[close])
    return points
