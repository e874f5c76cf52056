"""A wall with its data, and the check that what enters a closed domain also leaves it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.geometry.curves import Curve
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.local_panels import FLUX_ROUNDING
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.ruler import Ruler
from parinsefiem.geometry.tracing import Corners

from .patches import Member, Patch

JUMP = 0.2  # of a wall's speed: a change between neighbouring samples that is a discontinuity
LEAK = 0.01  # of the flow's speed: a mean flow through a patch that is only a leak
CROSSING = 1e-3  # of a wall's greatest speed: a slower flow through it is none


@dataclass(frozen=True)
class Region:
    """A part of a wall: `holds` says which points, with their normals, are in it."""

    key: str
    holds: Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Wall:
    name: str
    curve: Curve
    side: int  # as in `Domain.side`
    center: complex  # that torque is taken about
    velocity: Field  # with that of its patches and members, and zero where it is free
    ambient: Field  # its own alone
    ruler: Ruler
    corners: Corners
    outflow: Region | None = None  # a convective one; any other is a patch
    patches: Sequence[Patch] = ()
    members: Sequence[Member] = ()
    seams: Sequence[float] = ()  # further parameters at which panels must end
    measure: Measure = Measure()
    # A wall that is clear of the axis has a mirror image, with the same name. Each is half of the whole.
    copies: int = 1
    is_image: bool = False

    @property
    def label(self) -> str:
        """A name that no other wall has."""
        return f"{self.name} (image)" if self.is_image else self.name

    @property
    def is_body(self) -> bool:
        return self.side < 0 and not self.curve.stride

    @property
    def is_open(self) -> bool:
        """Whether it lets out whatever the data leave over."""
        return bool(self.outflow) or any(patch.pressure for patch in self.patches)

    @property
    def fillets(self) -> list[tuple[complex, float]]:
        """The corners of a stored run that rounded them, and how far each one's fillet reaches."""
        return [] if len(self.curve.breaks) else list(zip(self.corners.points, self.corners.reach))

    @property
    def cuts(self) -> Array:
        """The parameters at which its parts end."""
        parts = [*self.patches, *(member.part for member in self.members)]
        ends = [part.stretches.ravel() for part in parts if not self.ruler.is_whole(part.stretches)]
        return np.append(self.ruler.parameters(np.concatenate(ends)) if ends else [], self.seams)

    def on(self, patch: Patch, points: Array, tangents: Array) -> Array:
        return self.ruler.covers(patch.stretches, points, tangents)

    @cached_property
    def samples(self) -> tuple[Array, Array, Array, Array]:
        """Points, normals, counter-clockwise tangents and weights of a fine rule."""
        count = int(np.clip(len(self.curve.parameters), 4096, max(2**15, self.curve.terms)))
        s, weights = self.curve.samples(count)
        slopes = self.curve(s, 1)
        tangents = slopes / np.abs(slopes)
        return self.curve(s), 1j * self.side * tangents, tangents, np.abs(slopes) * weights

    @property
    def areas(self) -> Array:
        """Those of its `samples`."""
        return self.samples[3] * self.measure.span(self.samples[0])

    def sampled(self, time: float) -> Array:
        points, normals, tangents, _ = self.samples
        return self.velocity.checked(points, time, normals, tangents)

    def inflow(self, points: Array, normals: Array, tangents: Array, times: Sequence[float] | Array) -> Array:
        """Return the speed at which its given velocity enters the fluid, (times, points).

        This is the one rule for where data cross a wall. What crosses a fillet does not count.
        Steady data have one row.
        """
        if self.velocity.zero:
            return np.zeros((1, len(points)))
        times = np.asarray(times)[: 1 if self.velocity.steady else None]
        with np.errstate(all="ignore"):
            velocity = np.nan_to_num(self.velocity.over_time(points, times, normals, tangents))
        speeds = dot(velocity, normals)
        speeds[np.abs(speeds) <= CROSSING * np.abs(velocity).max(initial=0)] = 0
        for corner, reach in self.fillets:
            speeds[:, np.abs(points - corner) <= reach] = 0
        return speeds

    def is_crossed(
        self, points: Array, normals: Array, tangents: Array, times: Sequence[float] | Array
    ) -> Array:
        """Mark the points at which fluid may cross: by the data, an `outflow`, a flow rate or a pressure."""
        marks = np.asarray(self.inflow(points, normals, tangents, times).any(axis=0))
        for patch in (patch for patch in self.patches if patch.pressure or patch.flow_rate):
            marks |= self.on(patch, points, tangents)
        return marks | self.outflow.holds(points, normals) if self.outflow else marks

    def velocity_jumps(self, time: float) -> bool:
        """Return whether the given velocity is discontinuous, as at the ends of a cavity's lid."""
        if self.velocity.zero:
            return False
        return self._always_jumps if self.velocity.steady else self._jumps(time)

    @cached_property
    def _always_jumps(self) -> bool:
        return self._jumps(0.0)

    def _jumps(self, time: float) -> bool:
        points, normals, tangents, _ = self.samples
        velocity = self.sampled(time)
        for patch in (patch for patch in self.patches if patch.free):
            velocity[self.on(patch, points, tangents)] = np.nan
        if self.outflow:
            velocity[self.outflow.holds(points, normals)] = np.nan
        is_parabola = np.zeros(len(points), bool)
        for patch in (patch for patch in self.patches if patch.flow_rate):
            is_parabola |= self.on(patch, points, tangents)
        for corner, reach in self.fillets:  # a fillet would hide it
            off_fillet = np.abs(points - corner) > reach
            points, velocity, is_parabola = points[off_fillet], velocity[off_fillet], is_parabola[off_fillet]
        speed = np.nan_to_num(np.abs(velocity)).max(initial=0)
        velocity[is_parabola] = 0  # as at its ends. On a long wall it has too few samples to look smooth
        return bool((np.abs(velocity - np.roll(velocity, 1)) > JUMP * speed).any())


def is_closed(walls: Sequence[Wall], domain: Domain) -> bool:
    """Return whether all that enters must leave by the data."""
    return bool(domain.enclosure or domain.cell) and not any(wall.is_open for wall in walls)


def _lost_at_fillets(wall: Wall, velocity: Array) -> float:
    """Return the most by which its fillets can change the flux of a wall that has this velocity at its
    samples.
    """
    (points, normals, _, _), lost = wall.samples, 0.0
    for corner, reach in wall.fillets:
        distances = np.abs(points - corner)
        near = distances < reach
        lost += distances.min() * np.abs(dot(velocity[near], normals[near])).max(initial=0)
    return lost


def check_flux(walls: Sequence[Wall], domain: Domain, time: float) -> None:
    """Refuse a net flux beyond rounding, the quadrature's error on data with kinks, and what fillets do."""
    moving = [(wall, wall.sampled(time)) for wall in walls if not wall.velocity.zero]
    if not moving or not is_closed(walls, domain):
        return
    fluxes = [dot(velocity, wall.samples[1]) * wall.areas for wall, velocity in moving]
    net = sum(flux.sum() for flux in fluxes)
    scale = sum(np.abs(velocity) @ wall.areas for wall, velocity in moving)
    roughness = sum(np.abs(np.diff(np.append(flux, flux[:8]), 8)).sum() for flux in fluxes) / 128
    allowed = (
        FLUX_ROUNDING * scale + roughness + 1e-14 * domain.span * max(wall.curve.length for wall in walls)
    )
    if abs(net) > allowed and abs(net) > allowed + sum(_lost_at_fillets(*pair) for pair in moving):
        wall = moving[int(np.argmax([abs(flux.sum()) for flux in fluxes]))][0]
        raise CaseError(
            f"{wall.velocity.key}: the net flux into the fluid is {net:.4g} at t = {time:g}, and must be "
            "zero. Balance the inflow and the outflow"
            + (
                ": with flow.periodic it has nowhere to go."
                if domain.cell
                else ", give a patch a `pressure`, or mark an `outflow`."
            )
        )


def is_passage(patch: Patch, flux: float, speed: float) -> bool:
    """Return whether fluid is meant to cross a patch that has this flux, in a flow of this speed."""
    return bool(patch.flow_rate or patch.pressure or abs(flux) > LEAK * speed * patch.area)
