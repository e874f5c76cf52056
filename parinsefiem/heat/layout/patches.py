"""Cutting a solid's dry faces where its patches end."""

from collections.abc import Iterator, Sequence

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.flow.walls import Region
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.tracing import REACH

from .faces import Face
from .pieces import marks_within

SAMPLES = 4096  # around a curve
HALVINGS = 40


def _patches_at(curve: Curve, face: Face, regions: Sequence[Region], s: Array) -> Array:
    """Return the number of the patch at each parameter, or −1."""
    side, way = (face.left, 1j) if face.left.owner >= 0 else (face.right, -1j)
    slopes, numbers = curve(s, 1), np.full(len(s), -1)
    for k, region in enumerate(regions):
        holds = np.asarray(region.holds(curve(s) - side.shift, way * slopes / np.abs(slopes)), bool)
        if (shared := holds & (numbers >= 0)).any():
            raise CaseError(f"{regions[numbers[shared][0]].key} and {region.key} overlap")
        numbers[holds] = k
    return numbers


def _along_side(
    curve: Curve, face: Face, regions: Sequence[Region], low: float, high: float
) -> Iterator[Face]:
    """A patch that ends within `REACH` of a corner, or of the face's end, ends there."""
    margin = REACH * (high - low) * (high - low < 2 * np.pi)
    s = np.linspace(low + margin, high - margin, max(int(SAMPLES * (high - low) / (2 * np.pi)), 64))
    s[1:-1] += 0.37 * (s[1] - s[0])  # none is on a line of symmetry, where two patches may meet
    s[[0, -1]] += np.array([1e-9, -1e-9]) * (high - low)
    numbers = _patches_at(curve, face, regions, s)
    changes = np.flatnonzero(np.diff(numbers))
    cuts, step = s[changes], np.diff(s)[changes]
    for _ in range(HALVINGS if len(cuts) else 0):
        step = step / 2
        is_before = [
            _is_still(curve, face, regions, place, numbers[k], numbers[k + 1])
            for place, k in zip(cuts + step, changes)
        ]
        cuts = cuts + step * is_before
    ends = [low, *cuts.tolist(), high]
    for start, end, number in zip(ends, ends[1:], numbers[np.append(0, changes + 1)].tolist()):
        yield face._replace(start=start, end=end, patch=number)


def _is_still(curve: Curve, face: Face, regions: Sequence[Region], s: float, before: int, after: int) -> bool:
    """Return whether a place is still on the patch `before` a change. Only one of the two is asked."""
    is_on = _patches_at(curve, face, [regions[before if before >= 0 else after]], np.array([s]))[0] == 0
    return bool(is_on == (before >= 0))


def with_patches(curve: Curve, face: Face, regions: Sequence[Region]) -> list[Face]:
    """Return a dry face in parts, each with the number of the region that holds it."""
    ends = [face.start, *marks_within(curve.breaks, face.start, face.end).tolist(), face.end]
    parts: list[Face] = []
    for low, high in zip(ends, ends[1:]):
        for part in _along_side(curve, face, regions, low, high):
            if parts and parts[-1].patch == part.patch:
                part = part._replace(start=parts.pop().start)
            parts.append(part)
    if face.is_closed and len(parts) > 1 and parts[0].patch == parts[-1].patch:
        last = parts.pop()
        parts[0] = last._replace(end=parts[0].end + 2 * np.pi)
    return parts
