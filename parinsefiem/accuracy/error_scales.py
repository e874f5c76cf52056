"""What the error of each of a run's values is measured against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.domains.mean_flow import DRIVE_COLUMNS, MEAN_COLUMNS
from parinsefiem.flow.domains.periodic_channel import FLUX
from parinsefiem.flow.state import Flow
from parinsefiem.flow.walls import is_passage
from parinsefiem.geometry.corner_panels import is_on_a_tip
from parinsefiem.output.series import LOADS, PROBED
from parinsefiem.planning.plan import Plan

from .columns import ENERGY, PERMEABILITY
from .conservation import imbalances
from .features import (
    CANCELLED,
    FORCE,
    NOTHING,
    PATCH_FORCE,
    PATCH_PRESSURE,
    POINT_PRESSURE,
    POINT_VORTICITY,
    SHELTERED,
    TORQUE,
    UNBOUNDED,
    VELOCITY,
    ErrorScale,
    Kind,
    ValueFeature,
)


@dataclass(frozen=True)
class ErrorScales:
    """The `ErrorScale` of each of some values, as arrays."""

    names: list[str]
    sizes: Array
    groups: Array
    judged: Array
    nearly_zero: Array
    kinds: Sequence[Kind]

    @classmethod
    def of(cls, plan: Plan, values: Mapping[str, float]) -> "ErrorScales":
        """Return the error scales for the columns among `values`.

        With no other result to judge, the kinetic energy is.
        """
        entries = (
            _of_loads(plan, values)
            | _of_patches(plan, values)
            | _of_probes(plan, values)
            | _of_cell(plan, values)
        )
        for feature in plan.problem.using(ValueFeature):
            entries |= feature.error_scales(plan, values)
        if ENERGY in values:
            alone = not any(entry.judged for entry in entries.values())
            entries[ENERGY] = ErrorScale(values[ENERGY] + 1e-300, ENERGY, alone)
        sizes, groups, judged, nearly_zero, kinds = zip(*(entries[name] for name in values))
        numbers = np.unique(groups, return_inverse=True)[1]
        return cls(list(values), np.array(sizes), numbers, np.array(judged), np.array(nearly_zero), kinds)

    def largest_in_group(self, errors: Array) -> Array:
        """Return, for each value, the largest of these errors in its group. They are along the first axis."""
        largest = np.zeros((self.groups.max() + 1, *errors.shape[1:]))
        np.maximum.at(largest, self.groups, errors)
        return largest[self.groups]

    def worst(self, errors: Array) -> tuple[float, str]:
        """Return the largest relative error that counts, and whose it is."""
        shares = errors / self.sizes
        counted = np.flatnonzero(self.judged) if self.judged.any() else np.arange(len(shares))
        k = counted[shares[counted].argmax()]
        return float(shares[k]), self.names[k]


def _speed(plan: Plan, values: Mapping[str, float]) -> float:
    """Return the speed of the data. Where only a guess stood for that of a cell's flow, the flow's own."""
    problem, speed = plan.problem, plan.scales.given_speed
    drives = problem.kind.along_ways(problem.kind.unheld(problem.gravity(plan.scales.instants[-1])))
    if drives and problem.walls and not problem.effects.moving:
        return min(
            speed, float(np.hypot(values["mean_u"], values["mean_v"])) / problem.kind.porosity or speed
        )
    return speed


def _stress(plan: Plan, values: Mapping[str, float], found: float = 0) -> float:
    """Return the stress that the data could cause, or a speed that was `found` in the flow."""
    problem = plan.problem
    speed = max(_speed(plan, values), found)
    length = plan.scales.length
    resisting = max(speed * problem.convection, problem.viscosity / length, problem.friction * length)
    return problem.density * speed * resisting


def _least_area(plan: Plan) -> float:
    """Return that of the smallest detail."""
    return plan.problem.domain.measure.frontal_area(plan.scales.length)


def balances(plan: Plan, flow: Flow, values: Mapping[str, float]) -> dict[str, float]:
    """Return how far a steady flow with these values is from conserving mass and momentum. Collective."""
    area = _least_area(plan)
    found = imbalances(flow, _speed(plan, values) * area, SHELTERED * _stress(plan, values) * area)
    for feature in plan.problem.using(ValueFeature):
        found |= feature.imbalances(flow)
    return found


def _of_loads(plan: Plan, values: Mapping[str, float]) -> dict[str, ErrorScale]:
    """Return the error scales of the loads.

    A body's is its force, or its torque over its size. A torque is against that times half the size.
    """
    problem = plan.problem
    if not problem.walls:
        return {}
    sizes = [wall.curve.size for wall in problem.walls] + [member.size for _, member in problem.members]
    loads = np.array([[values[f"{name}_{load}"] for load in LOADS] for name in problem.names])
    forces = np.maximum(np.hypot(loads[:, 0], loads[:, 1]), np.abs(loads[:, 2]) / sizes)
    bodies = {*problem.domain.body_numbers, *range(len(problem.walls), len(sizes))}
    least = max(
        SHELTERED * forces[problem.leading].max(), NOTHING * _stress(plan, values) * _least_area(plan)
    )
    floating = list(problem.effects.floating)  # the fluid's force on them may well be zero
    areas = np.array([problem.domain.measure.frontal_area(size) for size in sizes])
    forces[floating] = np.maximum(forces, _stress(plan, values) * areas)[floating]
    kinds = [
        kind if is_left else CANCELLED
        for kind, is_left in zip((FORCE, FORCE, TORQUE), problem.domain.measure.resultant)
    ]
    return {
        f"{name}_{load}": ErrorScale(max(forces[k], least) * arm, name, k in bodies, forces[k] < least, kind)
        for k, name in enumerate(problem.names)
        for load, arm, kind in zip(LOADS, (1, 1, sizes[k] / 2), kinds)
    }


def _pressure(plan: Plan, values: Mapping[str, float]) -> float:
    """Return the greatest difference among those that are reported."""
    pressures = [values[f"{patch.name}_pressure"] for _, patch in plan.problem.named_patches]
    pressures += [values[name] for k in range(len(plan.problem.probes)) if (name := f"probe{k}_p") in values]
    return float(np.ptp(pressures)) if len(pressures) > 1 else abs(sum(pressures))


def _of_patches(plan: Plan, values: Mapping[str, float]) -> dict[str, ErrorScale]:
    """Return the patches' error_scales: the largest flux, and the greatest drop in pressure.

    They are judged where fluid passes.
    """
    patches = [patch for _, patch in plan.problem.named_patches]
    speed = plan.scales.given_speed
    entries: dict[str, ErrorScale] = {}
    fluxes = np.abs([values[f"{patch.name}_flux"] for patch in patches])
    flux = max(fluxes.max(initial=0), NOTHING * speed * _least_area(plan))
    drop = _pressure(plan, values)
    passing = (fluxes / [patch.area for patch in patches]).max(initial=0)
    pressure = max(drop, SHELTERED * _stress(plan, values, passing))
    across = PATCH_FORCE if plan.problem.domain.measure.is_lateral else CANCELLED
    for patch, crossing in zip(patches, fluxes):
        passes = is_passage(patch, crossing, speed)
        force = max(np.hypot(values[f"{patch.name}_fx"], values[f"{patch.name}_fy"]), pressure * patch.area)
        entries |= {
            f"{patch.name}_flux": ErrorScale(flux, f"{patch.name}\nflux", passes, fluxes.max() < flux),
            f"{patch.name}_pressure": ErrorScale(
                pressure, f"{patch.name}\npressure", passes, drop < pressure, PATCH_PRESSURE
            ),
            f"{patch.name}_fx": ErrorScale(force, f"{patch.name}\nforce", False, kind=PATCH_FORCE),
            f"{patch.name}_fy": ErrorScale(force, f"{patch.name}\nforce", False, kind=across),
        }
    return entries


def _of_probes(plan: Plan, values: Mapping[str, float]) -> dict[str, ErrorScale]:
    """Return the probes' error_scales: the speed of the data, or the probe's own if that is more; and a
    pressure and a vorticity to match.
    """
    entries: dict[str, ErrorScale] = {}
    problem = plan.problem
    pressure = max(_pressure(plan, values), _stress(plan, values))
    # Else the pressure's constant is only a convention, and a poor one where a wall's velocity jumps.
    judged = (
        "up" if not problem.kind.is_bounded or any(patch.pressure for _, patch in problem.patches) else "u"
    )
    for k, is_singular in enumerate(is_on_a_tip(plan.space.boundary, problem.probes)):
        probe = f"probe{k}"
        if f"{probe}_u" not in values:  # a body covers it
            continue
        speed = max(np.hypot(values[f"{probe}_u"], values[f"{probe}_v"]), _speed(plan, values))
        spin = max(abs(values[f"{probe}_vorticity"]), speed / plan.scales.length)
        kinds = VELOCITY, VELOCITY, *([UNBOUNDED] * 2 if is_singular else [POINT_PRESSURE, POINT_VORTICITY])
        for name, size, group, kind in zip(PROBED, (speed, speed, pressure, spin), "uupw", kinds):
            is_judged = group in judged and kind != UNBOUNDED
            entries[f"{probe}_{name}"] = ErrorScale(size, f"\n{probe}{group}", is_judged, kind=kind)
    return entries


def _of_cell(plan: Plan, values: Mapping[str, float]) -> dict[str, ErrorScale]:
    """Return a cell's error_scales.

    Each value's is the size of its vector, or of its tensor. A mean that is held has no error to judge.
    """
    entries: dict[str, ErrorScale] = {}
    problem = plan.problem
    speed = _speed(plan, values)
    floors = SHELTERED * speed, NOTHING * _stress(plan, values) / (problem.density * problem.domain.width), 0
    for names, floor in zip((MEAN_COLUMNS, DRIVE_COLUMNS, PERMEABILITY), floors):
        if names[0] in values:
            size = float(np.linalg.norm([values[name] for name in names]) / (len(names) / 2) ** 0.5)
            judged = bool(problem.walls) and not (problem.kind.through and names == MEAN_COLUMNS)
            kind = VELOCITY if names == MEAN_COLUMNS else Kind()
            entries |= dict.fromkeys(
                names, ErrorScale(max(size, floor), f"\n{names[0]}", judged, size < floor, kind)
            )
    if FLUX in values:
        mean = entries["mean_u"]
        entries[FLUX] = mean._replace(size=mean.size * problem.domain.section, kind=Kind())
    return entries
