"""The motions of a problem's bodies, and their equations.

A pose has a row for each curve: its displacement in x and y from where the case gives it, and its angle in
radians. Rates and loads have the same layout. Masses and loads are for a fluid of density 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, cross
from parinsefiem.base.fields import Field
from parinsefiem.flow.problem import Problem

NAME = "motion"  # of this feature
AXES = "x", "y", "angle"
COLUMNS = *AXES, "vx", "vy", "spin"
RADIANS = np.array([1, 1, np.pi / 180])  # from the units of a case
SHARPER = 256  # the span of a rate, over that of a chord
RINGING = 1e-3  # of a rate: with a chord that differs by more, there is a kink
_TRAVEL = np.array([1.0, 1, 0])
_SLOPE = np.array([25, -48, 36, -16, 3]) / 12  # at the latest of five equally spaced times


def vectors(rows: Array) -> Array:
    """Return the x and y of a pose, or of rates or loads, as complex numbers."""
    return rows[..., 0] + 1j * rows[..., 1]


@dataclass(frozen=True, eq=False)
class Motion:
    """One body's. A number is the real part of its `Field`."""

    key: str
    given: Sequence[Field | None]  # each of `AXES`, in the case's units, or None where it is free
    load: Sequence[Field]  # in the case's units
    mass: float
    inertia: float  # about the body's `center`
    offset: complex  # from there to the centre of mass, before the body turns
    stiffness: Array
    damping: Array
    velocity: Array  # at the start
    is_round: bool  # whether turning leaves its curve and all its data as they are

    @property
    def varies(self) -> list[bool]:
        return [not (axis and axis.steady) for axis in self.given]

    @property
    def is_driven(self) -> bool:
        """Return whether a part that is given varies in time."""
        return any(axis and not axis.steady for axis in self.given)


class Trajectory(NamedTuple):
    """What is known of the bodies' way before a run."""

    closest: Array  # each curve's narrowest gap
    swept: tuple[complex, complex]  # the box around all that the bodies reach, in the solver's frame
    span: float  # of time, between the values that give a rate


@dataclass(eq=False)
class Motions:
    """All the bodies' motions, by their walls' numbers. A controller may `change` them between steps.

    In an unbounded fluid, if every body travels, the solver's frame follows their mean. A curve is `moved` if
    it does not keep its place in that frame.
    """

    by_wall: dict[int, Motion]
    count: int  # of all the curves
    density: Array  # the fluid's, times the number of copies of each curve, (curves, 1)
    start: float  # the time at which the problem has its curves
    has_frame: bool
    moved: Array
    path: Trajectory
    first_pose: Array = field(init=False)

    def __post_init__(self) -> None:
        self.is_free = self._table("given", lambda given: [axis is None for axis in given]).astype(bool)
        self.stiffness, self.damping, self.first_rates = map(
            self._table, ("stiffness", "damping", "velocity")
        )
        self._mass, self._inertia = (self._table(name)[:, 0] for name in ("mass", "inertia"))
        self._offsets = vectors(self._table("offset", lambda z: [z.real, z.imag, 0]))
        self._is_carrying = self.moved[:, None] & (
            self._table("is_round", lambda is_round: [0, 0, is_round]) == 0
        )
        self.first_pose = self.poses(np.array([self.start]))[0]

    def _table(self, name: str, row: object = None) -> Array:
        table = np.zeros((self.count, 3))
        for k, motion in self.by_wall.items():
            table[k] = row(getattr(motion, name)) if callable(row) else getattr(motion, name)
        return table

    @property
    def passing(self) -> Array:
        """Mark the curves that do not keep their places in the fixed frame."""
        return self.moved | self.has_frame

    @property
    def is_set_going(self) -> bool:
        """Return whether anything but the fluid and gravity sets a body going."""
        return bool(self.first_rates.any()) or any(
            motion.is_driven or not all(part.zero for part in motion.load) for motion in self.by_wall.values()
        )

    def change(self, wall: int, **parts: Sequence[Field | None]) -> None:
        self.by_wall[wall] = replace(self.by_wall[wall], **parts)  # type: ignore[arg-type]

    def _sampled(self, name: str, times: Array) -> Array:
        values, known, nowhere = np.zeros((len(times), self.count, 3)), {}, np.zeros(1, complex)
        for k, motion in self.by_wall.items():
            for axis, signal in enumerate(getattr(motion, name)):
                if signal and not signal.zero:
                    if id(signal) not in known:  # copies share theirs
                        known[id(signal)] = signal.over_time(nowhere, times)[:, 0].real
                        for time in times[~np.isfinite(known[id(signal)])][:1]:
                            signal.checked(nowhere, time)
                    values[:, k, axis] = known[id(signal)]
        return values

    def poses(self, times: Array) -> Array:
        """Return the parts that are given, (times, curves, 3). The free ones are zero."""
        return self._sampled("given", times) * RADIANS

    def rates(self, times: Array) -> Array:
        """Return those of the `poses`. They look back in time, but at the very start."""
        span = self.path.span
        steps = np.where(times - 4 * span < self.start, -span, span)
        poses = self.poses((times - np.arange(5)[:, None] * steps).ravel()).reshape(5, -1, self.count, 3)
        return np.tensordot(_SLOPE[1:], poses[1:] - poses[0], 1) / steps[:, None, None]

    def sharp_rates(self, times: Array) -> Array:
        """Return the `rates`, but with a clean jump at a kink, where their formula would ring."""
        rates = self.rates(times)
        earlier = times - np.maximum(self.path.span / SHARPER, SHARPER * np.spacing(np.abs(times)))
        earlier = np.where(earlier < self.start, 2 * times - earlier, earlier)
        chords = (self.poses(times) - self.poses(earlier)) / (times - earlier)[:, None, None]
        rings = np.abs(rates - chords) > RINGING * np.maximum(np.abs(rates), np.abs(chords))
        return np.where(rings, chords, rates)

    def given(self, time: float) -> tuple[Array, Array]:
        """Return the pose and the rates at one time."""
        times = np.array([time])
        return self.poses(times)[0], self.rates(times)[0]

    def frame(self, rows: Array) -> Array:
        """Return the solver's frame's part of a displacement or of rates."""
        return vectors(rows.sum(axis=-2)) * (self.has_frame / self.count)

    def in_frame(self, rows: Array) -> Array:
        """Return a displacement or rates as the solver's frame sees them."""
        if not self.has_frame:
            return rows
        return rows - rows.sum(axis=-2, keepdims=True) * (_TRAVEL / self.count)

    def carrying(self, rows: Array) -> Array:
        """Return the part of displacements or rates that carries the curves through the solver's frame."""
        return self.in_frame(rows) * self._is_carrying

    def applied(self, pose: Array, time: float, gravity: complex) -> Array:
        """Return the loads on the bodies beside the fluid's and the dampers'."""
        weights, arms = self._mass * gravity, self._offsets * np.exp(1j * pose[:, 2])
        loads = self._sampled("load", np.array([time]))[0] / self.density - self.stiffness * pose
        return loads + np.stack([weights.real, weights.imag, cross(arms, weights)], 1)

    def inertial(self, pose: Array, rates: Array, accelerations: Array) -> Array:
        """Return the loads that give the bodies these accelerations."""
        arms, linear = self._offsets * np.exp(1j * pose[:, 2]), vectors(accelerations)
        forces = self._mass * (linear + (1j * accelerations[:, 2] - rates[:, 2] ** 2) * arms)
        torques = self._inertia * accelerations[:, 2] + self._mass * cross(arms, linear)
        return np.stack([forces.real, forces.imag, torques], 1)

    def needed(self, pose: Array, rates: Array, accelerations: Array, time: float, gravity: complex) -> Array:
        """Return the loads that the bodies' equations of motion ask of the fluid."""
        return (
            self.inertial(pose, rates, accelerations)
            + self.damping * rates
            - self.applied(pose, time, gravity)
        )

    def units(self) -> Array:
        """Return a unit rate of each free motion, (free, curves, 3)."""
        units = np.zeros((self.is_free.sum(), self.count, 3))
        units[np.arange(len(units)), *np.nonzero(self.is_free)] = 1
        return units


def motions_of(problem: Problem) -> Motions:
    """The problem's curves are where they are at one time."""
    return problem.features[NAME]


def named_bodies(problem: Problem) -> list[int]:
    """Return the numbers of the walls that have a motion, but for mirror images."""
    return [k for k in problem.effects.moving if not problem.walls[k].is_image]
