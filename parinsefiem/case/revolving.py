"""What a drawn shape stands for in an axisymmetric flow, where only y ≥ 0 counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.fusing import fused, outline_of
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.mirroring import is_below, is_clear, is_symmetric, upper_half, with_image
from parinsefiem.geometry.outline import Outline
from parinsefiem.geometry.revolved import Revolved
from parinsefiem.geometry.tracing import path_of, traced

from .blanks import Blank, Placed, blank_from, merged
from .settings import BoundarySettings, ShapeSettings


def below_axis(entry: ShapeSettings) -> str:
    return f"{entry.label} does not reach above the axis, so it is left out, with its conditions."


def above_axis(
    entries: Sequence[BoundarySettings], drawn: Mapping[str, Array], may_be_empty: bool
) -> tuple[tuple[BoundarySettings, ...], list[str]]:
    """Return the entries of which something counts in an axisymmetric flow, and warnings of the others."""
    below = [entry for entry in entries if is_below(drawn[entry.name])]
    if len(below) == len(entries) and not may_be_empty:
        raise CaseError(
            f"{below[0].label}: with flow.axisymmetric only y ≥ 0 counts, and it has nothing there"
        )
    return tuple(entry for entry in entries if entry not in below), [below_axis(entry) for entry in below]


def revolved(parts: list[Placed], encloses: bool, fine: Callable[[Blank], Outline]) -> Placed:
    """Do as `merged` does with what is above the axis, and join that to its image if it meets the axis."""
    drawn = [Outline(part.moved(fine(part.blank).points), fine(part.blank).breaks) for part in parts]
    if all(is_clear(one.points) for one in drawn) or (len(parts) == 1 and is_symmetric(drawn[0].points)):
        return merged(parts, encloses, fine)
    entries, pivot = [part.entries[0] for part in parts], parts[0].middle.real
    prefixes = [entry.prefix for entry in entries]
    halves = [upper_half(Outline(one.points - pivot, one.breaks), key) for one, key in zip(drawn, prefixes)]
    outline, notes = fused(halves, prefixes, encloses) if len(parts) > 1 else (halves[0], [])
    if not is_clear(outline.points):
        outline = with_image(upper_half(outline, prefixes[0]), prefixes[0])
    rounding = min(filter(None, (part.blank.rounding for part in parts)), default=None)
    blank = replace(blank_from(outline, "auto", rounding, prefixes[0]), notes=notes)
    return Placed(entries, blank, pivot + blank.middle, 0)


def standing_for(entry: ShapeSettings, curve: Curve, measure: Measure) -> list[Curve]:
    """Return the curves that a shape of its own stands for. About an axis that may be none, one or two."""
    outline = outline_of(curve) if not measure.is_even else None
    if not outline:
        return [curve]
    is_mirrored = measure == Revolved(is_mirrored=True)
    if is_below(outline.points):
        return []
    if is_clear(outline.points):
        return [curve, curve.reflected()] if is_mirrored else [curve]
    if not is_mirrored:
        raise CaseError(
            f"{entry.prefix}: with flow.axisymmetric it can reach the axis only if the fluid does too. Give "
            "it a bore, or leave some fluid on the axis beyond its end."
        )
    if is_symmetric(outline.points):
        return [curve]
    path = path_of(with_image(upper_half(outline, entry.prefix), entry.prefix), "auto", trace=False)[0]
    return [traced(path, path.points, None, np.full(len(path.breaks), np.inf)).curve]
