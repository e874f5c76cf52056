"""The scalars of a case, with their conditions on the problem's walls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.case.data_checks import Places, check_datum
from parinsefiem.case.expressions import suggestion
from parinsefiem.case.features import CaseFeature
from parinsefiem.case.fields import Scope
from parinsefiem.case.keys import Table
from parinsefiem.case.settings import Settings, TimeSettings
from parinsefiem.flow.domains.data import Period
from parinsefiem.flow.patches import Patch
from parinsefiem.flow.problem import Problem
from parinsefiem.output.series import LOADS, PATCHED
from parinsefiem.planning.spots import spots_of

from .buoyancy import is_hydrostatic
from .conduction import is_pure_conduction
from .domain_checks import check_in_domain
from .readings import probe_columns, scalar_columns
from .scalar import NAME, Material, Scalar, WallScalar
from .settings import ScalarSettings, read_scalars, scalar_key, scalar_settings
from .settings import conditions as read_conditions
from .units import in_own_unit
from .walls import wall_samples

TIMES = 129  # at which data that vary are looked at, for their range


def build_scalars(settings: Settings, problem: Problem, scope: Scope, period: Period) -> list[Scalar]:
    """`settings` has a boundary for each of the problem's names."""
    known = [scalar.name for scalar in scalar_settings(settings)]
    tables = list(_condition_tables(settings, problem))
    for prefix, _, _, table in tables:
        for name in table.keys() - known:
            hint = suggestion(name, known) if known else f"add a table [scalar.{name}]"
            raise CaseError(f"{prefix}.scalar.{name}: there is no such scalar; {hint}")
    scalars = []
    for given in scalar_settings(settings):
        prefix = f"scalar.{given.name}"
        diffusivity = given.diffusivity or problem.viscosity / (given.prandtl or 1)
        fluid = _material(vars(given) | {"diffusivity": diffusivity}, given, prefix, scope)
        conditions = [
            _condition(table[given.name], given, f"{owner}.{prefix}", wall, part, scope)
            for owner, wall, part, table in tables
            if given.name in table
        ]
        scalar = Scalar(given.name, fluid, given.ambient, complex(*given.buoyancy), conditions)
        _check_data(problem, scalar, settings.time)
        _check(problem, scalar, period)
        scalars.append(in_own_unit(problem, _with_range(problem, scalar, period), _times(period)))
    _refuse_alike_columns(problem, scalars)
    return scalars


def _condition_tables(settings: Settings, problem: Problem) -> Iterator[tuple[str, int, Patch | None, Table]]:
    """Yield each `scalar` table with its key, its wall's number, and the part of that wall."""
    places: dict[str, tuple[int, Patch | None]] = {
        wall.name: (k, None) for k, wall in enumerate(problem.walls)
    }
    places |= {member.part.name: (k, member.part) for k, member in problem.members}
    places |= {patch.name: (k, patch) for k, patch in problem.named_patches}
    for entry in settings.boundaries:
        if "scalar" in entry.extras:
            yield entry.prefix, *places[entry.name], entry.extras["scalar"]
        for patch in entry.patches:
            if "scalar" in patch.extras:
                yield f"{entry.prefix}.patch.{patch.name}", *places[patch.name], patch.extras["scalar"]


def _material(keys: Table, fluid: ScalarSettings, prefix: str, scope: Scope) -> Material:
    """A body has the fluid's capacity, source and initial value, unless it gives its own."""
    keys = vars(fluid) | keys
    initial = fluid.ambient if keys["initial"] is None else keys["initial"]
    fields = scope.number(keys["source"], f"{prefix}.source"), scope.number(initial, f"{prefix}.initial")
    return Material(keys["diffusivity"], keys["capacity"], *fields)


def _condition(
    keys: Table, fluid: ScalarSettings, prefix: str, wall: int, part: Patch | None, scope: Scope
) -> WallScalar:
    if "diffusivity" in keys:
        return WallScalar(prefix, wall, part, solid=_material(keys, fluid, prefix, scope))
    keys = {"outside": fluid.ambient} | keys if "transfer" in keys else keys
    fields: dict[str, Any] = {
        name: scope.number(value, f"{prefix}.{name}", on_boundary=True) for name, value in keys.items()
    }
    if "transfer" in fields:
        fields["transfer"].is_never_negative = True
    return WallScalar(prefix, wall, part, **fields)


def _check_data(problem: Problem, scalar: Scalar, time: TimeSettings) -> None:
    for condition in scalar.conditions:
        varying = [field for field in condition.fields if not field.steady or field is condition.transfer]
        for field in varying:
            check_datum(field, _own_samples(problem, scalar, condition), time)
    if not scalar.fluid.source.steady:
        check_datum(scalar.fluid.source, [problem.domain.scattered(400)], time)
    for k, solid in scalar.solids.items():
        check_datum(solid.source, [problem.walls[k].curve.polygon], time)


def _own_samples(problem: Problem, scalar: Scalar, condition: WallScalar) -> Places:
    """Return the samples of a condition's wall or part, less those that another part takes from it."""
    wall = problem.walls[condition.wall]
    places = wall_samples(problem, condition) if condition.part else wall.samples[:3]
    if any(condition.part is patch for patch in wall.patches):
        return places
    others = [c.part for c in scalar.conditions if c.wall == condition.wall]
    taken = [patch for patch in wall.patches if patch.flow_rate or patch.pressure or patch in others]
    taken += [] if condition.part else [member.part for member in wall.members]
    is_own = np.ones(len(places[0]), bool)
    for part in taken:
        is_own &= ~wall.on(part, places[0], places[2])
    if wall.outflow:
        is_own &= ~wall.outflow.holds(*places[:2])
    return [values[is_own] for values in places]


def _check(problem: Problem, scalar: Scalar, period: Period) -> None:
    for condition in scalar.conditions:
        wall = problem.walls[condition.wall]
        if condition.solid and (condition.part or not wall.is_body or wall.members):
            raise CaseError(
                f"{condition.key}.diffusivity: only a whole body can conduct, and not an outer wall, a patch "
                "or shapes that are merged"
            )
        if condition.solid and (wall.is_open or not wall.velocity.zero):
            raise CaseError(f"{condition.key}.diffusivity: a body that conducts must be at rest and closed")
        if condition.wall in scalar.solids and not condition.solid:
            raise CaseError(f"{condition.key}: its body conducts, so it can have no condition of its own")
    check_in_domain(problem, scalar, period)
    is_held = any(c.value or (c.transfer and not c.transfer.zero) for c in scalar.conditions)
    if period.steady and problem.kind.is_bounded and not (is_held or _has_passages(problem, period)):
        raise CaseError(
            f"{scalar.key}: nothing sets its level, so it has no steady state. Give some wall a value or a "
            "transfer, or march without time.steady."
        )


def _times(period: Period) -> Array:
    return np.array([period.end]) if period.steady else np.linspace(period.start, period.end, TIMES)


def _has_passages(problem: Problem, period: Period) -> bool:
    return any(wall.is_crossed(*wall.samples[:3], _times(period)[::8]).any() for wall in problem.walls)


def _with_range(problem: Problem, scalar: Scalar, period: Period) -> Scalar:
    """Find its data's range. The reference is the middle of that at the start, or the far value."""
    times = _times(period)
    levels: list[tuple[Field, tuple[Array, ...]]] = [
        (level, wall_samples(problem, c)) for c in scalar.conditions if (level := c.value or c.outside)
    ]
    courses = [
        np.array([field.checked(points, time, *ways).real for time in times[: 1 if field.steady else None]])
        for field, (points, *ways) in levels
    ]
    fixed, domain, fluid = [], problem.domain, scalar.fluid
    scalar = replace(scalar, source_spots=spots_of(fluid.source, domain, list(times)))
    if not period.steady:
        scalar = replace(scalar, initial_spots=spots_of(fluid.initial, domain, [period.start]))
        fixed.append(fluid.initial.checked(domain.scattered(1000), period.start).real)
        fixed += [np.median(fixed[0], keepdims=True) + spot.height for spot in scalar.initial_spots]
        for k, solid in scalar.solids.items():
            outline = problem.walls[k].curve.polygon
            fixed.append(solid.initial.checked(np.append(outline, outline.mean()), period.start).real)
    if not problem.kind.is_bounded or _brings_ambient(problem, scalar, period) or not (courses or fixed):
        fixed.append(np.array([scalar.ambient]))
    first, every = (
        np.concatenate([*fixed, *(course[:count].ravel() for course in courses)]) for count in (1, None)
    )
    reference = (first.min() + first.max()) / 2 if problem.kind.is_bounded else scalar.ambient
    return replace(scalar, reference=float(reference), extent=(float(every.min()), float(every.max())))


def _brings_ambient(problem: Problem, scalar: Scalar, period: Period) -> bool:
    """Return whether fluid is sure to enter somewhere with no condition."""
    conditions, times = scalar.conditions, _times(period)[::8]
    for k, wall in enumerate(problem.walls):
        points, normals, tangents, _ = wall.samples
        is_entering = (wall.inflow(points, normals, tangents, times) > 0).any(axis=0)
        if is_entering.any():
            if any(c.wall == k and not c.part for c in conditions):
                is_entering &= sum(wall.on(p, points, tangents) for p in wall.patches) > np.zeros(len(points))
            for part in (c.part for c in conditions if c.wall == k and c.part):
                is_entering &= ~wall.on(part, points, tangents)
            if is_entering.any():
                return True
    openings = [patch for _, patch in problem.patches if patch.pressure]
    return len(openings) > 1 and not any(c.part in openings for c in conditions)


def _refuse_alike_columns(problem: Problem, scalars: list[Scalar]) -> None:
    taken = {f"{name}_{load}" for name in problem.names for load in LOADS}
    taken |= {f"{patch.name}_{value}" for _, patch in problem.named_patches for value in PATCHED}
    for scalar in scalars:
        for column in scalar_columns(problem, scalar) + probe_columns(problem, scalar):
            if column in taken:
                raise CaseError(
                    f"{scalar.key}: two columns of the series would be called {column}. Rename one."
                )
            taken.add(column)


def _effects(problem: Problem, scalars: Sequence[Scalar]) -> dict[str, Any]:
    is_buoyant = any(scalar.buoyancy for scalar in scalars)
    conditions = [condition for scalar in scalars for condition in scalar.conditions]
    return {
        "carried": tuple(scalar.name for scalar in scalars),
        "stirs": is_buoyant,
        "draws_in": is_buoyant and not is_hydrostatic(problem),
        "is_anchored": not all(scalar.fluid.source.uniform for scalar in scalars),
        "marked": tuple(c.wall for c in conditions if not all(field.uniform for field in c.fields)),
        "held": tuple((k, f"a body that conducts {scalar.key}") for scalar in scalars for k in scalar.solids),
    }


class HeatKeys(CaseFeature):
    sections = {"scalar": read_scalars}
    boundary_keys = patch_keys = {"scalar": read_conditions}

    def located(self, table: Any, dotted: str) -> tuple[Any, str]:
        return scalar_key(table, dotted)

    def completed(self, settings: Settings) -> Settings:
        """Pure conduction gets the least diffusivity for a viscosity, which adds no scale of its own."""
        diffusivities = [scalar.diffusivity or 0 for scalar in scalar_settings(settings)]
        is_given = settings.flow.viscosity or settings.flow.reynolds
        if is_given or not (is_pure_conduction(settings) and all(diffusivities)):
            return settings
        return settings.having("flow", viscosity=min(diffusivities))

    def added_to(
        self, problem: Problem, settings: Settings, scope: Scope, stored: Mapping[str, Array]
    ) -> Problem:
        time = settings.time
        scalars = build_scalars(settings, problem, scope, Period(time.start, time.stop, time.steady))
        return problem.with_feature(NAME, scalars, **_effects(problem, scalars)) if scalars else problem


FEATURE = HeatKeys()
