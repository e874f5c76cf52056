"""The scalars of a case, with their conditions on the problem's walls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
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
from parinsefiem.case.out_of_plane import across_axis
from parinsefiem.case.settings import Settings, TimeSettings
from parinsefiem.flow.domains.data import Period
from parinsefiem.flow.patches import Patch
from parinsefiem.flow.problem import Problem
from parinsefiem.output.series import LOADS, PATCHED
from parinsefiem.planning.spots import spots_of

from .buoyancy import is_hydrostatic
from .conduction import is_pure_conduction
from .developed_keys import developed_kind
from .domain_checks import check_in_domain
from .readings import probe_columns, scalar_columns
from .scalar import NAME, Conductor, DryScalar, Material, Scalar, WallScalar, scalars_of
from .settings import IN_SOLIDS, ON_FACES, ScalarSettings, read_scalars, scalar_key, scalar_settings
from .settings import conditions as read_conditions
from .solid_keys import (
    DrawnSolids,
    check_wet_face,
    drawn_solids,
    groups_of,
    resistances,
    solid_probes,
    with_seams,
)
from .units import in_own_unit
from .walls import inside_of, wall_samples

TIMES = 129  # at which data that vary are looked at, for their range
OWN_GRIDS = "solids/own_grids"  # a checkpoint of release 1.2.0 lacks it


def build_scalars(
    settings: Settings, problem: Problem, drawn: DrawnSolids, scope: Scope, period: Period
) -> list[Scalar]:
    """`settings` has a boundary for each of the problem's names."""
    known = [scalar.name for scalar in scalar_settings(settings)]
    for entry in settings.entries:
        for prefix, part in [
            (entry.prefix, entry),
            *((f"{entry.prefix}.patch.{p.name}", p) for p in entry.patches),
        ]:
            for name in part.extras.get("scalar", {}).keys() - known:  # type: ignore[attr-defined]
                hint = suggestion(name, known) if known else f"add a table [scalar.{name}]"
                raise CaseError(f"{prefix}.scalar.{name}: there is no such scalar; {hint}")
    tables, probes, scalars = (
        list(_condition_tables(settings, problem)),
        solid_probes(problem, drawn.layout),
        [],
    )
    for given in scalar_settings(settings):
        prefix = f"scalar.{given.name}"
        diffusivity = given.diffusivity or problem.viscosity / (given.prandtl or 1)
        fluid = _material(vars(given) | {"diffusivity": diffusivity}, given, prefix, scope)
        conditions = [
            WallScalar(wall=wall, part=part, **_fields(table[given.name], given, f"{owner}.{prefix}", scope))
            for owner, wall, part, table in tables
            if given.name in table and "diffusivity" not in table[given.name]
        ]
        measure, buoyancy = problem.domain.measure, complex(*given.buoyancy)
        if buoyancy != measure.as_resultant(buoyancy):
            raise across_axis(f"{prefix}.buoyancy")
        scalar = Scalar(
            given.name, fluid, given.ambient, buoyancy / measure.inertia, conditions, probes=probes
        )
        scalar = _with_solids(problem, scalar, given, drawn, scope, period)
        _check_data(problem, scalar, settings.time)
        if given.developed:
            scalar = replace(
                scalar, developed=developed_kind(problem, scalar, period, _has_passages(problem, period))
            )
        _check(problem, scalar, period)
        scalars.append(in_own_unit(problem, _with_range(problem, scalar, period), _times(period)))
    _refuse_alike_columns(problem, scalars)
    return scalars


def _condition_tables(settings: Settings, problem: Problem) -> Iterator[tuple[str, int, Patch | None, Table]]:
    """Yield each `scalar` table with its key, its wall's number, and the part of that wall."""
    parts: list[tuple[str, int, Patch | None]] = [
        (wall.name, k, None) for k, wall in enumerate(problem.walls)
    ]
    parts += [(member.part.name, k, member.part) for k, member in problem.members]
    parts += [(patch.name, k, patch) for k, patch in problem.patches]
    places: dict[str, list[tuple[int, Patch | None]]] = {}  # a name may have a mirror image too
    for name, k, part in parts:
        places.setdefault(name, []).append((k, part))
    for entry in settings.boundaries:
        for key, one in [
            (entry.prefix, entry),
            *((f"{entry.prefix}.patch.{p.name}", p) for p in entry.patches),
        ]:
            for place in places[one.name] if "scalar" in one.extras else ():  # type: ignore[attr-defined]
                yield key, *place, one.extras["scalar"]  # type: ignore[attr-defined]


def _material(keys: Table, fluid: ScalarSettings, prefix: str, scope: Scope) -> Material:
    """It has the fluid's capacity, source and initial value, unless it gives its own."""
    keys = vars(fluid) | keys
    initial = fluid.ambient if keys["initial"] is None else keys["initial"]
    fields = scope.number(keys["source"], f"{prefix}.source"), scope.number(initial, f"{prefix}.initial")
    return Material(keys["diffusivity"], keys["capacity"], *fields)


def _fields(keys: Table, fluid: ScalarSettings, prefix: str, scope: Scope) -> dict[str, Any]:
    """Return the arguments of a `Condition`."""
    keys = {"outside": fluid.ambient} | keys if "transfer" in keys else keys
    fields: dict[str, Any] = {
        name: scope.number(value, f"{prefix}.{name}", on_boundary=True) for name, value in keys.items()
    }
    if "transfer" in fields:
        fields["transfer"].is_never_negative = True
    return fields | {"key": prefix}


def _with_solids(
    problem: Problem, scalar: Scalar, given: ScalarSettings, drawn: DrawnSolids, scope: Scope, period: Period
) -> Scalar:
    solids, wet, dry, walls = {}, [], [], {wall.name for wall in problem.walls}
    for k, entry in enumerate(drawn.entries):
        keys, key = entry.extras["scalar"].get(given.name, {}), f"{entry.prefix}.{scalar.key}"
        patches = entry.patches if entry.kind == "solid" else ()
        if "diffusivity" not in keys:
            for patch in (patch for patch in patches if given.name in patch.extras.get("scalar", {})):
                raise CaseError(f"{key}: missing; its patch {patch.name} has a condition for this scalar")
            continue
        material = _material({"source": 0} | keys if entry.kind == "solid" else keys, given, key, scope)
        solids[k] = Conductor(
            entry.name, key, material, entry.name in walls, k - (k > 0 and entry is drawn.entries[k - 1])
        )
        wet += [
            WallScalar(key=key, wall=wall, part=part, solid=k) for wall, part in drawn.wet_parts(problem, k)
        ]
        for number, patch in enumerate(patches):
            table = patch.extras.get("scalar", {}).get(given.name, {})
            fields = _fields(table, given, f"{entry.prefix}.patch.{patch.name}.{scalar.key}", scope)
            dry.append(
                DryScalar(
                    name=patch.name, solid=k, patch=number, samples=drawn.patch_samples(k, number), **fields
                )
            )
    scalar = replace(
        scalar, conditions=[*scalar.conditions, *wet], layout=drawn.layout, solids=dict(solids), dry=dry
    )
    for _, piece, solid in scalar.pieces:
        spots = spots_of(solid.material.source, piece.domain, list(_times(period)))
        spots += [] if period.steady else spots_of(solid.material.initial, piece.domain, [period.start])
        if (spacing := min((spot.spacing for spot in spots), default=np.inf)) < solids[
            piece.solid
        ].spot_spacing:
            solids[piece.solid] = replace(solid, spot_spacing=spacing)
    return replace(scalar, solids=solids, resistances=resistances(drawn, given.name))


def _check_data(problem: Problem, scalar: Scalar, time: TimeSettings) -> None:
    for condition in scalar.conditions:
        varying = [field for field in condition.fields if not field.steady or field is condition.transfer]
        for field in varying:
            check_datum(field, _own_samples(problem, scalar, condition), time)
    if not scalar.fluid.source.steady:
        check_datum(scalar.fluid.source, [problem.domain.scattered(400)], time)
    for _, piece, solid in scalar.pieces:
        if not (solid.material.source.steady and solid.material.source.uniform):
            check_datum(solid.material.source, [inside_of(piece)], time)
    for one in scalar.dry:
        if one.transfer and not one.transfer.steady:
            raise CaseError(
                f"{one.transfer.key}: on a solid's patch it cannot vary in time, though `outside` can"
            )
        for field in one.fields:
            check_datum(field, one.samples[:3], time)


def _own_samples(problem: Problem, scalar: Scalar, condition: WallScalar) -> Places:
    """Return the samples of a condition's wall or part, less those that another part takes from it."""
    wall = problem.walls[condition.wall]
    places = wall_samples(problem, condition) if condition.part else wall.samples[:3]
    if any(condition.part is patch for patch in wall.patches):
        return places
    others = [c.part for c in scalar.conditions if c.wall == condition.wall and c.solid is None]
    taken = [patch for patch in wall.patches if patch.flow_rate or patch.pressure or patch in others]
    taken += [] if condition.part else [member.part for member in wall.members]
    is_own = np.ones(len(places[0]), bool)
    for part in taken:
        is_own &= ~wall.on(part, places[0], places[2])
    if wall.outflow:
        is_own &= ~wall.outflow.holds(*places[:2])
    return [values[is_own] for values in places]


def _check(problem: Problem, scalar: Scalar, period: Period) -> None:
    for condition in (c for c in scalar.conditions if c.solid is not None):
        check_wet_face(problem, scalar, condition, _times(period)[::8])
    check_in_domain(problem, scalar, period)
    groups, is_wet, is_held = groups_of(scalar)
    for group in np.flatnonzero(~is_wet & ~is_held) if period.steady else ():
        raise CaseError(
            f"{scalar.pieces[np.argmax(groups == group)][2].key}: it does not touch the fluid, "
            "and nothing sets "
            "its level, so it has no steady state. Let it overlap a wall, or give it a value or a transfer."
        )
    has_level = any(c.sets_level for c in scalar.conditions) or (is_wet & is_held).any() or scalar.developed
    if period.steady and problem.kind.is_bounded and not (has_level or _has_passages(problem, period)):
        raise CaseError(
            f"{scalar.key}: nothing sets its level, so it has no steady state. Give some wall a value or a "
            "transfer, or march without time.steady."
            + f" For the thermally developed state, give {scalar.key}.developed = true."
            * problem.kind.is_driven
        )


def _times(period: Period) -> Array:
    return np.array([period.end]) if period.steady else np.linspace(period.start, period.end, TIMES)


def _has_passages(problem: Problem, period: Period) -> bool:
    return any(wall.is_crossed(*wall.samples[:3], _times(period)[::8]).any() for wall in problem.walls)


def _with_range(problem: Problem, scalar: Scalar, period: Period) -> Scalar:
    """Find its data's range. The reference is the middle of that at the start, or the far value."""
    times = _times(period)
    levels: list[tuple[Field, tuple[Array, ...]]] = [
        (level, wall_samples(problem, c)) for c in scalar.every_condition if (level := c.value or c.outside)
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
        fixed += [
            one.material.initial.checked(inside_of(piece), period.start).real
            for _, piece, one in scalar.pieces
        ]
    if scalar.developed == "decay":  # its excess over the walls' value has no scale of its own
        held = float(courses[0].flat[0])
        ambient = scalar.ambient if scalar.ambient != held else held + 1
        return replace(
            scalar, ambient=ambient, reference=held, extent=(min(held, ambient), max(held, ambient))
        )
    if not problem.kind.is_bounded or _brings_ambient(problem, scalar, period) or not (courses or fixed):
        fixed.append(np.array([scalar.ambient]))
    first, every = (
        np.concatenate([*fixed, *(course[:count].ravel() for course in courses)]) for count in (1, None)
    )
    reference = (first.min() + first.max()) / 2 if problem.kind.is_bounded else scalar.ambient
    return replace(scalar, reference=float(reference), extent=(float(every.min()), float(every.max())))


def _brings_ambient(problem: Problem, scalar: Scalar, period: Period) -> bool:
    """Return whether fluid is sure to enter somewhere with no condition."""
    conditions, times = [c for c in scalar.conditions if c.solid is None], _times(period)[::8]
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
        "held": tuple(
            (c.wall, f"a body that conducts {scalar.key}")
            for scalar in scalars
            for c in scalar.conditions
            if c.solid is not None
        ),
        "solid_probes": tuple(scalars[0].probes),
    }


class HeatKeys(CaseFeature):
    sections = {"scalar": read_scalars}
    boundary_keys = {"scalar": partial(read_conditions, ON_FACES | IN_SOLIDS)}
    patch_keys = {"scalar": partial(read_conditions, ON_FACES)}
    shapes = {"solid": ({"scalar": partial(read_conditions, IN_SOLIDS)}, patch_keys)}
    stored_as = (OWN_GRIDS,)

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
        self, problem: Problem, settings: Settings, scope: Scope, stored: Mapping[str, Array] | None
    ) -> Problem:
        time = settings.time
        drawn = drawn_solids(settings, problem, scope)
        problem = with_seams(problem, drawn.layout)
        scalars = build_scalars(settings, problem, drawn, scope, Period(time.start, time.stop, time.steady))
        if stored is not None and OWN_GRIDS not in stored:
            scalars = [replace(scalar, has_released_grids=True) for scalar in scalars]
        return (
            problem.with_feature(
                NAME,
                scalars,
                solids=tuple(entry.name for entry in drawn.entries),
                **_effects(problem, scalars),
            )
            if scalars
            else problem
        )

    def choices(self, problem: Problem) -> dict[str, Array]:
        return {} if scalars_of(problem)[0].has_released_grids else {OWN_GRIDS: np.ones(1)}


FEATURE = HeatKeys()
