"""The faces of the solids: stretches of the walls and of the solids' outlines, with what lies on each side.

Every curve is cut where another meets it. A point belongs to the fluid if the walls say so, and else to the
last solid whose outline holds it. In a periodic domain an outline's images count as further outlines.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import CaseError
from parinsefiem.geometry.cell import Cell
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.fusing import TOUCH

from .locator import Feet, Locator

FLUID, NOTHING = -1, -2
FLUSH = 2e-6  # of the smaller curve's size: curves that are nearer are one. Merged shapes are only so exact
ALONG = (np.arange(12) + 0.47) / 12  # where a stretch is looked at


class Side(NamedTuple):
    owner: int  # a solid's number, `FLUID` or `NOTHING`
    shift: complex = 0j  # of the solid's image that lies there


class Face(NamedTuple):
    """A curve from one parameter to a greater one, which may be past 2π. Left is as the parameter rises."""

    curve: int
    start: float
    end: float
    left: Side
    right: Side
    patch: int = -1  # of the solid, if nothing lies on the other side

    @property
    def owners(self) -> tuple[int, int]:
        return self.left.owner, self.right.owner

    @property
    def is_closed(self) -> bool:
        return self.end - self.start == 2 * np.pi


class Image(NamedTuple):
    curve: int
    shift: complex


def repeating(domain: Domain) -> Cell:
    """Return the cell that solids repeat with. A channel's period in y is only the solver's."""
    return Cell(domain.cell.low, domain.cell.period.real) if domain.channel else domain.cell


class Overlay:
    """`curves` are the walls' and then the other outlines. `outlines` has each solid's, by its number."""

    def __init__(
        self,
        domain: Domain,
        curves: Sequence[Curve],
        keys: Sequence[str],
        outlines: Sequence[int],
        ends: Sequence[Array],
    ) -> None:
        """`keys` name the curves in messages. Each wall's patches have their `ends` at some parameters."""
        self._ends = ends
        self._domain, self._keys, self._walls = domain, keys, len(domain.curves)
        self._locators = [Locator(curve) for curve in curves]
        self._solid_of = {curve: solid for solid, curve in enumerate(outlines)}
        lines, cell = [one.line for one in self._locators], repeating(domain)
        lows, highs = (
            np.array([complex(end(z.real), end(z.imag)) for z in lines]) for end in (np.min, np.max)
        )
        self._middles, self._halves = (lows + highs) / 2, (highs - lows) / 2
        self._halves += TOUCH * np.abs(self._halves) * (2 + 2j)
        self._homes = -cell.vector(cell.turns(self._middles))
        self._owners, turns = cell.copies(self._middles, 2 * np.abs(self._halves).max())
        self._shifts = cell.vector(turns)
        self._tree = shapely.STRtree(self._boxes(self._owners, self._shifts))

    def _boxes(self, curves: Array, shifts: Array) -> Array:
        low, high = (self._middles[curves] + shifts + way * self._halves[curves] for way in (-1, 1))
        return shapely.box(low.real, low.imag, high.real, high.imag)

    def _near(self, curve: int) -> list[Image]:
        """Return what may meet a curve, or hold it. Walls do not meet each other."""
        home = self._homes[curve]
        found = self._tree.query(self._boxes(np.array(curve), home))
        images = map(Image, self._owners[found].tolist(), (self._shifts[found] - home).tolist())
        return [one for one in images if one != (curve, 0) and max(curve, one.curve) >= self._walls]

    def _flush(self, first: int, second: int) -> float:
        return FLUSH * min(self._locators[first].size, self._locators[second].size)

    def faces(self) -> Iterator[Face]:
        for curve in range(len(self._locators)):
            if (near := self._near(curve)) or curve in self._solid_of:
                cuts = self._cuts(curve, near)
                ends = np.append(cuts, cuts[0] + 2 * np.pi).tolist() if len(cuts) > 1 else [0.0, 2 * np.pi]
                yield from _joined([self._face(curve, *pair, near) for pair in zip(ends, ends[1:])])

    def _cuts(self, number: int, near: Sequence[Image]) -> Array:
        """Return the parameters where others meet a curve. A corner or a patch's end stands for any near."""
        own, curve = self._locators[number], self._locators[number].curve
        corners, others, flush = [np.empty(0)], [np.empty(0)], 0.0
        for image in near:
            other, reach = self._locators[image.curve], self._flush(number, image.curve)
            feet = other.feet(curve(curve.breaks) - image.shift)
            corners.append(curve.breaks[np.abs(feet.offsets) < reach])
            feet = own.feet(other.curve(other.curve.breaks) + image.shift)
            others += [feet.parameters[np.abs(feet.offsets) < reach], own.crossings(other, image.shift)]
            flush = max(flush, reach)
        cuts = np.unique(np.concatenate(corners))
        anchors = curve.breaks
        for s in np.sort(self._ends[number] % (2 * np.pi)) if number < self._walls else ():
            anchors = np.append(anchors, s) if _apart(np.append(anchors, 0), s).min() > 1e-7 else anchors
        for s in np.concatenate(others):
            apart = _apart(np.append(cuts, anchors), s)
            if not len(apart) or apart.min() * abs(curve(np.array([s]), 1)[0]) > 4 * flush:
                cuts = np.append(cuts, s if min(s, 2 * np.pi - s) > 1e-7 else 0.0)
            elif (nearest := apart.argmin() - len(cuts)) >= 0:
                cuts = np.append(cuts, anchors[nearest])
        return np.unique(cuts)

    def _face(self, number: int, start: float, end: float, near: Sequence[Image]) -> Face | None:
        """Return None for a stretch that bounds no solid, or that an earlier curve stands for."""
        curve, s = self._locators[number].curve, start + (end - start) * ALONG
        points, slopes = curve(s), curve(s, 1)
        outer = range(self._domain.body_numbers.start) if number >= self._walls else ()
        around = [*(Image(k, 0j) for k in outer), *(one for one in near if one.curve not in outer)]
        holds, all_feet = {Image(number, 0j): (True, False)}, {}  # each side, by whether it is on their left
        for image in around:
            feet = all_feet[image] = self._locators[image.curve].feet(points - image.shift)
            is_flush = np.abs(feet.offsets) < self._flush(number, image.curve)
            on_left = np.where(is_flush, dot(slopes, feet.tangents), feet.heights) > 0
            if is_flush.all() and _order(image) < (number, 0, 0):
                return None
            if len(set(zip(is_flush, on_left))) > 1:
                raise self._grazing(number, image, points[np.abs(feet.offsets).argmin()])
            holds[image] = bool(on_left[0]), bool(on_left[0] != is_flush[0])
        left, right = (self._side([image for image in holds if holds[image][k]], holds) for k in range(2))
        if left == right or max(left.owner, right.owner) < 0:
            return None
        if NOTHING in (left.owner, right.owner):
            self._refuse_gaps(number, points, slopes * (1j if left.owner == NOTHING else -1j), all_feet)
        return Face(number, start, end, left, right)

    def _side(self, on_left_of: Sequence[Image], every: dict[Image, tuple[bool, bool]]) -> Side:
        walls = [image for image in every if image.curve < self._walls]
        if all((image in on_left_of) == (self._domain.side(image.curve) > 0) for image in walls):
            return Side(FLUID)
        holders = [Side(self._solid_of[k], shift) for k, shift in on_left_of if k in self._solid_of]
        return max(holders, key=_order, default=Side(NOTHING))

    def _grazing(self, number: int, other: Image, point: complex) -> CaseError:
        return CaseError(
            f"{self._keys[number]} and {self._keys[other.curve]} part at no angle near "
            f"{self._domain.place(point)}, which leaves a solid a cusp or no clear end. Let them cross, "
            "or end one of them in a corner."
        )

    def _refuse_gaps(self, number: int, points: Array, outwards: Array, all_feet: dict[Image, Feet]) -> None:
        """A face that all but touches another would be insulated, which is hardly what was meant."""
        for image, feet in all_feet.items():
            gaps, flush = np.abs(feet.offsets), self._flush(number, image.curve)
            is_gap = (gaps >= flush) & (gaps < TOUCH / FLUSH * flush) & (dot(feet.offsets, outwards) < 0)
            if is_gap.sum() > 1:
                raise CaseError(
                    f"{self._keys[number]} leaves a gap of {gaps[is_gap].min():.2g} to "
                    f"{self._keys[image.curve]} near {self._domain.place(points[is_gap][0])}, so nothing "
                    "would be conducted there. Let them overlap, or open the gap."
                )


def _apart(parameters: Array, s: float) -> Array:
    return np.abs((parameters - s + np.pi) % (2 * np.pi) - np.pi)


def _order(image: tuple[int, complex]) -> tuple[int, float, float]:
    return image[0], image[1].real, image[1].imag


def _joined(stretches: Sequence[Face | None]) -> list[Face]:
    """Return the faces among the stretches all round one curve. Neighbours with the same sides are one."""
    sides = [face and face[3:] for face in stretches]
    starts = [k for k in range(len(sides)) if sides[k] != sides[k - 1]]
    if not starts:
        return [face._replace(start=0.0, end=2 * np.pi) for face in stretches[:1] if face]
    faces = []
    for first, after in zip(starts, [*starts[1:], starts[0]]):
        if (face := stretches[first]) and (last := stretches[after - 1]):
            faces.append(face._replace(end=last.end + 2 * np.pi * (last.start < face.start)))
    return faces
