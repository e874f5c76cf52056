"""All the solids of a problem, as faces and pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError
from parinsefiem.flow.walls import Region, Wall
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.corner_panels import SHARP
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.outline import extent
from parinsefiem.geometry.panels import tree_of

from .faces import FLUID, FLUSH, NOTHING, Face, Overlay, repeating
from .locator import Locator
from .patches import with_patches
from .pieces import Failure, Piece, marks_within, pieces_of

WIDE = 0.75 * np.pi  # in a narrower angle, even a change of condition is no worse than a corner


class Outline(NamedTuple):
    """A solid as it was drawn."""

    key: str
    curve: Curve | int  # or the number of the wall that it fills
    patches: Sequence[Region] = ()


class Corners(NamedTuple):
    """The points at which a scalar in a solid may be singular."""

    points: Array
    sizes: Array  # of what is around each: about the distance to the next
    is_severe: Array  # whether faces end there, beside a material that fills a wide angle
    is_wet: Array  # whether it is on a wall


@dataclass(frozen=True, eq=False)
class Layout:
    """`curves` are the `walls`, and then the solids' other outlines."""

    curves: Sequence[Curve]
    walls: int
    cell: Cell
    faces: Sequence[Face]
    pieces: Sequence[Piece]

    @classmethod
    def of(cls, domain: Domain, walls: Sequence[Wall], outlines: Sequence[Outline]) -> "Layout":
        """Raises CaseError. Where solids overlap, the later one counts."""
        curves, keys, numbers = list(domain.curves), [f"boundary.{wall.name}" for wall in walls], []
        for outline in outlines:
            numbers.append(outline.curve if isinstance(outline.curve, int) else len(curves))
            if not isinstance(outline.curve, int):
                curves.append(outline.curve)
                keys.append(outline.key)
        faces = []
        for face in Overlay(domain, curves, keys, numbers, [wall.cuts for wall in walls]).faces():
            regions = outlines[max(face.owners)].patches if NOTHING in face.owners else ()
            faces += with_patches(curves[face.curve], face, regions) if regions else [face]
        by_solid: dict[int, list[int]] = {}
        for k, face in enumerate(faces):
            for owner in set(face.owners):
                by_solid.setdefault(owner, []).append(k)
        pieces = []
        for solid, outline in enumerate(outlines):
            if solid not in by_solid:
                raise CaseError(
                    f"{outline.key}: nothing is left of it, since the fluid or later solids fill its shape. "
                    "A solid is the part of its shape that is not fluid, so one in the stream needs a "
                    "[[boundary]] too."
                )
            pieces += pieces_of(solid, curves, faces, by_solid[solid], Failure(outline.key, domain))
        return cls(curves, len(domain.curves), repeating(domain), faces, pieces)

    @cached_property
    def wet_faces(self) -> dict[int, list[Face]]:
        """By solid."""
        by_solid: dict[int, list[Face]] = {}
        for face in (face for face in self.faces if FLUID in face.owners):
            by_solid.setdefault(max(face.owners), []).append(face)
        return by_solid

    def is_wet(self, piece: int, point: complex) -> bool:
        """Return whether a point of a piece is on a wall."""
        for face in self.wet_faces.get(self.pieces[piece].solid, []):
            shift = (face.left if face.left.owner >= 0 else face.right).shift
            locator = Locator(self.curves[face.curve])
            if abs(locator.feet(np.array([point + shift])).offsets[0]) < FLUSH * locator.size:
                return True
        return False

    def samples(self, face: Face, count: int = 64) -> tuple[Array, Array, Array, Array]:
        """Return points of a face that has one solid, the normals into that, the tangents and weights."""
        side, way = (face.left, 1) if face.left.owner >= 0 else (face.right, -1)
        step = (face.end - face.start) / count
        s, curve = face.start + step * (np.arange(count) + 0.5), self.curves[face.curve]
        speeds = np.abs(curve(s, 1))
        return curve(s) - side.shift, 1j * way * curve(s, 1) / speeds, curve(s, 1) / speeds, speeds * step

    def groups(self, pieces: Sequence[int]) -> Array:
        """Return a number for each of some pieces, which those that touch each other share."""
        holders = [(k, arc.face) for k, piece in enumerate(pieces) for arc in self.pieces[piece].arcs]
        rows, faces = np.reshape(holders, (-1, 2)).T.astype(int)
        ties = coo_array((np.ones(len(rows)), (rows, faces)), (len(pieces), len(self.faces))).tocsr()
        return csgraph.connected_components(ties @ ties.T)[1]

    def piece_at(self, point: complex) -> tuple[int, complex] | None:
        """Return the piece that holds a point or has it on a face, and the point's image there."""
        for k, piece in enumerate(self.pieces):
            (low, high), reach = piece.domain.box, 50 * FLUSH * extent(piece.outline)
            images = point + self.cell.vector(self.cell.around(*[abs(point - low) + abs(high - low)] * 2))
            for image in images[np.abs(images - (low + high) / 2) < abs(high - low) / 2 + reach]:
                feet = [Locator(curve).feet(np.array([image])) for curve in piece.domain.curves]
                depths = [side * foot.heights[0] for side, foot in zip(piece.domain.sides, feet)]
                if min(depths) > -reach:
                    return k, complex(image - (min(depths) < 0) * feet[int(np.argmin(depths))].offsets[0])
        return None

    @cached_property
    def corners(self) -> Corners:
        found = sorted(self._sectors(), key=lambda sector: not sector[3])  # a wall has the exact point
        if not found:
            return Corners(np.empty(0, complex), np.empty(0), np.empty(0, bool), np.empty(0, bool))
        points, sizes, is_junction, is_wet, is_wide = map(np.array, zip(*found))
        owners, turns = self.cell.copies(points, self.cell.shortest / 2 if self.cell else 0)
        tree = tree_of(points[owners] + self.cell.vector(turns))
        distances, others = tree.query(as_pairs(self.cell.wrapped(points)), k=list(range(1, 17)))
        is_same = distances < 20 * FLUSH * sizes.min()
        others = owners[np.minimum(others, len(owners) - 1)]
        apart = np.minimum(sizes, np.where(is_same, np.inf, distances).min(axis=1))
        # The density at the end of a thin piece is large, beside the flux along it.
        sizes = (
            apart
            * (
                apart
                / np.where(is_same, sizes[others] * ~is_wet[others], 0).max(axis=1, initial=0).clip(apart)
            )
            ** 0.5
        )
        is_junction, is_wet, is_wide = (
            (marks[others] & is_same).any(axis=1) for marks in (is_junction, is_wet, is_wide)
        )
        is_first = np.where(is_same, others, len(points)).min(axis=1) == np.arange(len(points))
        return Corners(*(part[is_first] for part in (points, sizes, is_junction & is_wide, is_wet)))

    def _sectors(self) -> Iterator[tuple[complex, float, bool, bool, bool]]:
        """Yield each corner from each material there: its point and its curve's size; and whether faces end
        there, whether the material is the fluid, and whether that fills a wide angle.
        """
        for piece in self.pieces:
            for curve, loop, side in zip(piece.domain.curves, piece.loops, piece.domain.sides):
                joints = [arc.first for arc in loop if not self.faces[arc.face].is_closed]
                for s, turn in zip(curve.breaks.tolist(), curve.turns.tolist()):
                    if s in joints or abs(turn) > SHARP:
                        point = complex(curve(np.array(s)))
                        yield point, extent(curve.polygon), s in joints, False, np.pi - side * turn > WIDE
        for face in (face for faces in self.wet_faces.values() for face in faces):
            curve, side = self.curves[face.curve], 1 if face.left.owner == FLUID else -1
            sharp = curve.breaks[np.abs(curve.turns) > SHARP]
            ends = (
                sharp
                if face.is_closed
                else np.r_[face.start, marks_within(sharp, face.start, face.end), face.end]
            )
            for s in ends.tolist():
                turn = np.angle(curve(np.array(s + 1e-10), 1) / curve(np.array(s - 1e-10), 1))
                yield (
                    complex(curve(np.array(s))),
                    extent(curve.polygon),
                    False,
                    True,
                    bool(np.pi - side * turn > WIDE),
                )
