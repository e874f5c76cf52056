"""A flow problem: where the fluid is, what it is, and what drives it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, dot
from ..errors import CaseError
from ..geometry.curves import Curve
from ..geometry.domain import Domain

FLUX_ROUNDING = 1e-9  # of the integral of the speed


class Field(Protocol):
    """A vector that varies in space and time, and on a wall with its direction.

    `key` names it in messages.
    """

    key: str
    steady: bool
    uniform: bool
    zero: bool

    def __call__(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        """Complex values at the points. They may not be finite."""

    def checked(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        """The same, or a CaseError if they are not finite."""

    def over_time(self, points: Array, times: Array, normals: Any = 0j, tangents: Any = 0j) -> Array:
        """The values at many times, (times, points)."""

    def bounds(self, points: Array, spans: Array, normals: Any = 0j, tangents: Any = 0j) -> Array | None:
        """Below and above both components all through spans (2, n) of time: (2, n, points, 2).

        None if unknown.
        """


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
    velocity: Field
    outflow: Region | None = None

    @cached_property
    def samples(self) -> tuple[Array, Array, Array, Array]:
        """Points, normals, counter-clockwise tangents and weights of a fine trapezoidal rule."""
        count = int(np.clip(len(self.curve.parameters), 4096, max(2**15, len(self.curve.coefficients))))
        s = 2 * np.pi * (np.arange(count) + 0.37) / count  # off any line of symmetry, where data may jump
        slopes = self.curve(s, 1)
        tangents = slopes / np.abs(slopes)
        return self.curve(s), 1j * self.side * tangents, tangents, np.abs(slopes) * 2 * np.pi / count

    def sampled(self, time: float) -> Array:
        points, normals, tangents, _ = self.samples
        return self.velocity.checked(points, time, normals, tangents)


@dataclass(frozen=True)
class Problem:
    """`walls` are in the order of the domain's curves. `initial` is a velocity, "auto" or "rest"."""

    domain: Domain
    walls: Sequence[Wall]
    viscosity: float
    force: Field
    initial: Field | str
    probes: Array

    @property
    def outflow(self) -> Region | None:
        return next((wall.outflow for wall in self.walls if wall.outflow), None)

    @property
    def leading(self) -> list[int]:
        """The walls whose loads matter most: the bodies, if there are any."""
        return list(self.domain.body_numbers or range(len(self.walls)))


def check_flux(walls: Sequence[Wall], time: float) -> None:
    """Refuse a net flux beyond rounding, and the quadrature's own error on data with kinks."""
    moving = [(wall, wall.sampled(time)) for wall in walls if not wall.velocity.zero]
    if not moving or any(wall.outflow for wall in walls):
        return
    fluxes = [dot(velocity, wall.samples[1]) * wall.samples[3] for wall, velocity in moving]
    net = sum(flux.sum() for flux in fluxes)
    scale = sum(np.abs(velocity) @ wall.samples[3] for wall, velocity in moving)
    roughness = sum(np.abs(np.diff(np.append(flux, flux[:8]), 8)).sum() for flux in fluxes) / 128
    if abs(net) > FLUX_ROUNDING * scale + roughness + 1e-14 * max(wall.curve.length for wall in walls):
        wall = moving[int(np.argmax([abs(flux.sum()) for flux in fluxes]))][0]
        raise CaseError(
            f"{wall.velocity.key}: the net flux into the fluid is {net:.4g} at t = {time:g}, and must be "
            f"zero. "
            "Balance the inflow and the outflow, or mark an `outflow` on the outer boundary."
        )
