"""The walls of a case: their velocities, their patches, and the shapes that were merged into them."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.flow.patches import Developed, Member, Patch, Patched, area_of
from parinsefiem.flow.walls import Region, Wall
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.ruler import Ruler

from .corners import SnappedVelocity, arcs_of_corners, snapped
from .fields import Scope
from .fillets import filleted_velocity, off_slip
from .geometry import WallShape
from .settings import BoundarySettings, PatchSettings

# The length of its mean normal, from which an outlet faces one way and can carry the flow out that way.
ONE_WAY = 0.5


class _Owners:
    """Which of the shapes that make up a wall is nearest to each point."""

    def __init__(self, polygons: list[Array], is_mirrored: bool) -> None:
        self._is_mirrored = is_mirrored
        self._of_side = np.repeat(np.arange(len(polygons)), [len(polygon) for polygon in polygons])
        sides = [np.stack([as_pairs(polygon), as_pairs(np.roll(polygon, -1))], 1) for polygon in polygons]
        self._sides = shapely.STRtree(shapely.linestrings(np.concatenate(sides))) if polygons else None

    def __call__(self, points: Array) -> Array:
        if self._sides is None or not len(points):
            return np.zeros(len(points), int)
        points = points.real + 1j * np.abs(points.imag) if self._is_mirrored else points
        return self._of_side[self._sides.nearest(shapely.points(as_pairs(points)))]


def build_wall(shape: WallShape, side: int, scope: Scope, convective: bool | None, measure: Measure) -> Wall:
    """`convective` says whether an `outflow` is one, or else an opening; None leaves that to its shape."""
    root, *merged = shape.entries
    ruler = Ruler(shape.curve)
    ambient = scope.vector(root.velocity, f"{root.prefix}.velocity", on_boundary=True)
    wall = Wall(
        root.name,
        shape.curve,
        side,
        complex(*root.center) - scope.origin,
        ambient,
        ambient,
        ruler,
        shape.corners,
        seams=measure.seams(shape.curve),
        measure=measure,
        copies=shape.copies,
        is_image=shape.is_image,
    )
    for entry in shape.entries:
        if entry.outflow and (side < 0 or entry is not root):
            raise CaseError(f"{entry.prefix}.outflow: only the outer boundary can have an outflow")
    outflow = scope.region(root.outflow, f"{root.prefix}.outflow") if root.outflow else None
    if outflow and ((marked := outflow.holds(*wall.samples[:2])).all() or not marked.any()):
        raise CaseError(f"{outflow.key}: marks {'all' if marked.any() else 'none'} of the boundary")
    if merged or outflow or any(entry.patches for entry in shape.entries):
        wall = _with_parts(wall, shape, scope, outflow, convective)
    if len(wall.corners.points) and not wall.velocity.zero and (wall.fillets or not wall.velocity.uniform):
        # A channel's wall ends at the image of its first corner.
        corners = wall.corners.repeated(wall.curve.stride) if wall.curve.stride else wall.corners
        velocity = filleted_velocity(wall) if wall.fillets else SnappedVelocity(wall.velocity, corners, side)
        return replace(wall, velocity=velocity)
    return replace(wall)  # without its samples, which need not travel


def _with_parts(
    wall: Wall, shape: WallShape, scope: Scope, outflow: Region | None, convective: bool | None
) -> Wall:
    ruler = wall.ruler
    corners = arcs_of_corners(wall)
    owner_of = _Owners(shape.polygons, scope.is_mirrored)
    owned = ruler.labelled(lambda points, _: owner_of(points))

    def stretches(owner: int, region: Region | None) -> Array:
        if not region:
            return snapped(wall, corners, owned.get(owner, np.empty((0, 2))))

        def test(points: Array, tangents: Array) -> Array:
            holds_there = np.array(region.holds(points, 1j * wall.side * tangents))
            holds_there[holds_there] = owner_of(points[holds_there]) == owner
            return holds_there

        return snapped(wall, corners, ruler.stretches(test))

    members, patches = [], []
    for k, entry in enumerate(shape.entries):
        if k:
            velocity = scope.vector(entry.velocity, f"{entry.prefix}.velocity", on_boundary=True)
            part = Patch(entry.name, entry.prefix, stretches(k, None), velocity)
            if not part.length:
                raise CaseError(f"{entry.prefix}.merge_with: no part of it is left in the fluid")
            members.append(Member(part, complex(*entry.center) - scope.origin, shape.sizes[k]))
        for given in entry.patches:
            key = f"{entry.prefix}.patch.{given.name}"
            patches.append(_patch(given, key, stretches(k, scope.region(given.where, f"{key}.where")), scope))
    if outflow:
        zero = scope.signal(0, outflow.key)
        outlet = Patch("", outflow.key, stretches(0, outflow), pressure=zero, beyond="duct")
        if not outlet.length:
            raise CaseError(f"{outflow.key}: marks only a corner of the boundary")
        patches.append(outlet)
    for first, second in combinations(patches, 2):
        if (shared := ruler.overlap(first.stretches, second.stretches)) > 1e-7 * ruler.length:
            raise CaseError(f"{first.key} and {second.key} overlap, over a length of {shared:.3g}")
    if outflow and (faces_one_way(wall, outflow) if convective is None else convective):
        on_outlet = Region(outflow.key, partial(_covers, ruler, outlet.stretches))
        wall = replace(wall, outflow=on_outlet if len(wall.curve.breaks) else outflow)
        patches = patches[:-1]
    parts = [member.part for member in members] + patches
    parts = off_slip(wall, corners, parts) if wall.fillets else parts
    parts = [_measured(wall, part) for part in parts]
    members, patches = (
        [replace(member, part=part) for member, part in zip(members, parts)],
        parts[len(members) :],
    )
    whole: Field = Patched(wall.velocity, parts, ruler) if parts else wall.velocity
    return replace(wall, velocity=whole, patches=tuple(patches), members=tuple(members))


def _measured(wall: Wall, part: Patch) -> Patch:
    """Return a part with its area, and with the profile of any flow rate."""
    given = wall.ruler, wall.measure, part.stretches
    return replace(
        part, area=wall.copies * area_of(*given), developed=Developed(*given) if part.flow_rate else None
    )


def _covers(ruler: Ruler, stretches: Array, points: Array, normals: Array) -> Array:
    """Return whether each point of an enclosure is on one of the stretches."""
    return ruler.covers(stretches, points, -1j * normals)


def _patch(given: PatchSettings, key: str, stretches: Array, scope: Scope) -> Patch:
    if not len(stretches):
        raise CaseError(f"{key}.where: {given.where!r} takes none of the boundary")
    velocity = scope.vector(given.velocity, f"{key}.velocity", on_boundary=True) if given.velocity else None
    flow_rate, pressure = (
        None if value is None else scope.signal(value, f"{key}.{name}")
        for name, value in (("flow_rate", given.flow_rate), ("pressure", given.pressure))
    )
    return Patch(given.name, key, stretches, velocity, flow_rate, pressure, given.slip, given.beyond)


def faces_one_way(wall: Wall, outflow: Region) -> bool:
    """Return whether an outflow is one outlet, with one direction to carry the flow out in."""
    points, normals, _, weights = wall.samples
    marked = outflow.holds(points, normals)
    single = np.count_nonzero(marked & ~np.roll(marked, 1)) == 1
    return bool(single and abs(normals[marked] @ weights[marked]) > ONE_WAY * weights[marked].sum())


def frees_a_patch(entry: BoundarySettings) -> bool:
    return any(patch.slip or patch.pressure is not None for patch in entry.patches)
