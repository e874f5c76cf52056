"""The solids of a case: which shapes they are, what they touch, and what each scalar has in them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.expressions import suggestion
from parinsefiem.case.fields import Scope
from parinsefiem.case.geometry import curves_of
from parinsefiem.case.revolving import standing_for
from parinsefiem.case.settings import Settings, ShapeSettings
from parinsefiem.flow.patches import Patch
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import Region, Wall
from parinsefiem.geometry.curves import Curve

from .layout.faces import FLUID, NOTHING, Face
from .layout.layout import Layout, Outline
from .scalar import Scalar, WallScalar
from .settings import scalar_settings


class DrawnSolids(NamedTuple):
    """The `entries` are in the order of the layout's solids: the boundaries that conduct, then the rest.

    One that has a mirror image comes twice in a row.
    """

    entries: Sequence[ShapeSettings]
    layout: Layout | None

    def wet_parts(self, problem: Problem, solid: int) -> Iterator[tuple[int, Patch | None]]:
        """Yield each wall that a solid touches, with the part that it has if that is not all."""
        assert self.layout
        by_wall: dict[int, list[Face]] = {}
        for face in self.layout.wet_faces.get(solid, []):
            by_wall.setdefault(face.curve, []).append(face)
        for k, faces in by_wall.items():
            entry = self.entries[solid]
            part = (
                Patch(entry.name, entry.prefix, _stretches(problem.walls[k], faces))
                if not faces[0].is_closed
                else None
            )
            yield k, part

    def patch_samples(self, solid: int, patch: int) -> tuple[Array, ...]:
        assert self.layout
        faces = [f for f in self.layout.faces if f.patch == patch and set(f.owners) == {solid, NOTHING}]
        if not faces:
            entry = self.entries[solid]
            raise CaseError(
                f"{entry.prefix}.patch.{entry.patches[patch].name}.where: "
                f"{entry.patches[patch].where!r} takes "
                "none of its dry faces. Those that touch the fluid or another solid can have no patch."
            )
        return tuple(map(np.concatenate, zip(*map(self.layout.samples, faces))))


def _stretches(wall: Wall, faces: Sequence[Face]) -> Array:
    s = (np.array([(face.start, face.end) for face in faces]) + [1e-12, -1e-12]).ravel() % (2 * np.pi)
    slopes = wall.curve(s, 1)
    return wall.ruler.ordered(wall.ruler.arcs(wall.curve(s), slopes / np.abs(slopes)).reshape(-1, 2))


def conducts(entry: ShapeSettings) -> bool:
    return any("diffusivity" in keys for keys in entry.extras.get("scalar", {}).values())


def drawn_solids(settings: Settings, problem: Problem, scope: Scope) -> DrawnSolids:
    """`settings` has a boundary for each of the problem's names."""
    for entry in (entry for entry in settings.shapes if not conducts(entry)):
        raise CaseError(
            f"{entry.prefix}: it conducts nothing. Give it a material: scalar.NAME = {{diffusivity = 1}}"
        )
    if not (entries := [entry for entry in settings.entries if conducts(entry)]):
        return DrawnSolids([], None)
    if any(scalar.name == "solids" for scalar in scalar_settings(settings)):
        raise CaseError("scalar.solids: a snapshot keeps the solids under this name. Rename the scalar.")
    walls = {wall.name: k for k, wall in enumerate(problem.walls)}
    for entry in (e for e in entries if e.name in walls and not problem.walls[walls[e.name]].is_body):
        raise CaseError(
            f"{entry.prefix}.scalar: an outer wall has no thickness to conduct in. "
            "Draw a [[solid]] around it."
        )
    curves: dict[str, list[Curve | int]] = {}
    for k, wall in enumerate(problem.walls):
        curves.setdefault(wall.name, []).extend([k] * (not wall.members))
    own = [entry for entry in entries if not curves.get(entry.name)]
    for entry, curve in zip(own, curves_of(own, scope)):
        curves[entry.name] = [*standing_for(entry, curve, problem.domain.measure)]
    outlines = [
        (entry, Outline(entry.prefix, curve, _regions(entry, scope)))
        for entry in entries
        for curve in curves[entry.name]
    ]
    if not outlines:
        return DrawnSolids([], None)
    layout = Layout.of(problem.domain, problem.walls, [outline for _, outline in outlines])
    return DrawnSolids([entry for entry, _ in outlines], layout)


def _regions(entry: ShapeSettings, scope: Scope) -> list[Region]:
    patches = entry.patches if entry.kind == "solid" else ()
    return [scope.region(patch.where, f"{entry.prefix}.patch.{patch.name}.where") for patch in patches]


def with_seams(problem: Problem, layout: Layout | None) -> Problem:
    """Return the problem with panels that end wherever a solid's wet face does."""
    seams: dict[int, list[float]] = {}
    for face in (f for f in (layout.faces if layout else ()) if FLUID in f.owners and not f.is_closed):
        seams.setdefault(face.curve, []).extend([face.start, face.end])
    walls = [
        replace(wall, seams=(*wall.seams, *seams[k])) if k in seams else wall
        for k, wall in enumerate(problem.walls)
    ]
    return replace(problem, walls=walls)


def resistances(drawn: DrawnSolids, name: str) -> dict[tuple[int, int], float]:
    """Return one scalar's contact resistances, by the numbers of two solids with the lesser first."""
    found: dict[tuple[int, int], float] = {}
    touching = {(min(f.owners), max(f.owners)) for f in drawn.layout.faces} if drawn.layout else set()
    numbers: dict[str, list[int]] = {}
    for k, entry in enumerate(drawn.entries):
        for known in {entry.name, entry.family} - {""}:
            numbers.setdefault(known, []).append(k)
    asked: dict[str, bool] = {}  # whether each key, which copies share, has found a contact
    for k, entry in enumerate(drawn.entries):
        for other, value in entry.extras["scalar"].get(name, {}).get("resistance", {}).items():
            key = f"{entry.kind}.{entry.family or entry.name}.scalar.{name}.resistance.{other}"
            if other not in numbers:
                raise CaseError(f"{key}: no solid has this name; {suggestion(other, numbers)}")
            pairs = touching & {(min(j, k), max(j, k)) for j in numbers[other] if j != k}
            asked[key] = asked.get(key, False) or bool(pairs)
            if any(found.setdefault(pair, value) != value for pair in pairs):
                raise CaseError(f"{key}: the other solid gives this contact another resistance")
    for key in (key for key, is_met in asked.items() if not is_met):
        raise CaseError(f"{key}: the two solids do not touch")
    return found


def check_wet_face(problem: Problem, scalar: Scalar, condition: WallScalar, times: Array) -> None:
    """A solid conducts only through a wall at rest that has no condition of its own there."""
    wall = problem.walls[condition.wall]
    others = [c for c in scalar.conditions if c.wall == condition.wall and c.part and c.solid is None]
    if wall.velocity.zero and not wall.is_open and not others:
        return
    points, normals, tangents, _ = wall.samples
    is_wet = ~wall.is_crossed(points, normals, tangents, times)
    if wall.is_body and not (condition.part or is_wet.all()):
        raise CaseError(f"{condition.key}.diffusivity: a body that conducts must be at rest and closed")
    is_wet &= wall.on(condition.part, points, tangents) if condition.part else True
    for other in others:
        assert other.part
        if (is_wet & wall.on(other.part, points, tangents)).sum() > 1:
            raise CaseError(
                f"{other.key}: {condition.key} conducts there, so it can have no condition of its own"
            )
    if wall.velocity.over_time(points[is_wet], times, normals[is_wet], tangents[is_wet]).any():
        raise CaseError(
            f"{condition.key}.diffusivity: a body that conducts must be at rest and closed, but the wall of "
            f"boundary.{wall.name} moves there"
        )


def groups_of(scalar: Scalar) -> tuple[Array, Array, Array]:
    """Return a number for each of its pieces, which those that touch share.

    Also return which of those groups touch the fluid, and which have a value or a transfer on a dry face.
    """
    if not (scalar.layout and scalar.solids):
        return np.empty(0, int), np.empty(0, bool), np.empty(0, bool)
    groups = scalar.layout.groups([k for k, _, _ in scalar.pieces])
    is_wet, is_held = np.zeros((2, groups.max() + 1), bool)
    holding = {(one.solid, one.patch) for one in scalar.dry if one.sets_level}
    for group, (_, piece, _) in zip(groups, scalar.pieces):
        for face in (scalar.layout.faces[arc.face] for arc in piece.arcs):
            is_wet[group] |= FLUID in face.owners
            is_held[group] |= (piece.solid, face.patch) in holding
    return groups, is_wet, is_held


def solid_probes(problem: Problem, layout: Layout | None) -> Mapping[int, tuple[int, complex]]:
    """Return the piece and the point of each probe that lies in a solid, and not on a wall."""
    if not layout:
        return {}
    found = {}
    for k, point in enumerate(problem.probes.tolist()):
        if (place := layout.piece_at(point)) and not layout.is_wet(*place):
            found[k] = place
    return found
