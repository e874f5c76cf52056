"""The scalars' columns, and what the error of each of their values is measured against."""

import re
from collections.abc import Mapping

import numpy as np

from parinsefiem.accuracy.features import SHELTERED, ErrorScale, Kind, ValueFeature
from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.state import Flow
from parinsefiem.planning.plan import Plan

from .balance import scalar_imbalance
from .equations import OnAllWalls, each_scalar, part_of
from .heated import Heated, gain_name, heated_parts, net_fluxes, net_name
from .readings import (
    WallParts,
    bulk_name,
    mean_column,
    part_names,
    passage_names,
    probe_columns,
    scalar_columns,
    trend_name,
)
from .scalar import Scalar, scalars_of
from .scalar_equation import ScalarEquation
from .solids.readings import SolidColumns, contact_name, contacts
from .walls import Passages, ScalarWalls

SCALAR = Kind(roughness=2.2)  # its values scatter by how its walls cut the cells


def _is_entering(plan: Plan, values: Mapping[str, float]) -> Array:
    """Mark the nodes at which fluid enters, by the data or by an opening's flux."""
    problem, boundary = plan.problem, plan.space.boundary
    is_entering = np.zeros(len(boundary.points), bool)
    for k, wall in enumerate(problem.walls):
        nodes = boundary.nodes_of(k)
        places = boundary.points[nodes], boundary.normals[nodes], boundary.tangents[nodes]
        is_entering[nodes] = (wall.inflow(*places, plan.scales.instants) > 0).any(axis=0)
    for k, patch in (pair for pair in problem.patches if pair[1].name):
        if values[f"{patch.name}_flux"] < 0 and (patch.pressure or patch.flow_rate or patch.velocity):
            is_entering[problem.nodes_on(boundary, k, patch)] = True
    return is_entering


def _of_scalar(
    plan: Plan,
    scalar: Scalar,
    values: Mapping[str, float],
    is_crossed: Array,
    is_judged: Array,
    heated: Mapping[str, Heated],
) -> dict[str, ErrorScale]:
    problem, name = plan.problem, scalar.name
    parts = part_names(problem)
    levels = [f"{part}_{name}" for part in parts] + probe_columns(problem, scalar)
    levels += [f"{part}_{name}_bulk" for part in passage_names(problem)]
    levels += [
        *mean_column(problem, scalar),
        bulk_name(scalar),
        *(f"{one.name}_{name}" for one in scalar.dry),
    ]
    in_solids = [SolidColumns.of(scalar, one) for one in scalar.solids.values()]
    levels += [level for columns in in_solids for level in (columns.mean, columns.hottest)]
    levels = [level for level in levels if level in values]  # a body may cover a probe
    span = scalar.stated_span(*(values[level] for level in levels))
    levels += [f"{part}_{name}_spread" for part in passage_names(problem)]
    entries = {
        level: ErrorScale(span, f"{re.sub('_(bulk|spread|max|mean)$', '', level)}\nlevel", True)
        for level in levels
    }
    fluxes = np.abs([values[f"{part}_{name}_flux"] for part in parts])
    conduction = scalar.fluid.conductivity * span * problem.domain.span
    nets = {net: part.is_bounded for key, part in heated.items() if (net := net_name(name, key)) in values}
    through = [columns.flux for columns in in_solids] + [f"{one.name}_{name}_flux" for one in scalar.dry]
    through += [flux for pair in contacts(scalar) if (flux := contact_name(scalar, *pair)) in values]
    largest = max(
        fluxes[~is_crossed].max(initial=0), conduction, *(abs(values[net]) for net in [*nets, *through])
    )
    least = SHELTERED * largest
    for net, is_bounded in nets.items():
        entries[net] = ErrorScale(
            max(abs(values[net]), least), f"{name}\nnet", is_bounded, abs(values[net]) < least
        )
    entries[gain_name(name)] = ErrorScale(largest, f"{name}\nnet", False)
    # The fluxes of these walls' parts may cancel.
    summed = {problem.walls[c.wall].name for c in scalar.conditions if c.part}
    for column in through:
        size = abs(values[column])
        entries[column] = ErrorScale(max(size, least), f"{column}\nflux", True, size < least)
    if (trend := trend_name(scalar)) in values:
        floor = least / (scalar.fluid.capacity * plan.scales.given_speed * problem.domain.volume)
        entries[trend] = ErrorScale(
            max(abs(values[trend]), floor * (scalar.developed != "decay")), trend, True
        )
    for part, flux, crossed, judged in zip(parts, fluxes, is_crossed, is_judged):
        size = max(fluxes.max(), conduction) if crossed else largest if part in summed else max(flux, least)
        entries[f"{part}_{name}_flux"] = ErrorScale(
            size, f"{part}_{name}\nflux", bool(judged), flux < least and part not in summed
        )
    return entries


def heated(
    flow: Flow, equation: ScalarEquation, on_walls: OnAllWalls
) -> tuple[dict[str, Heated], dict[str, float]]:
    """Return a scalar's heated parts and their net fluxes, which are no columns. Not collective."""
    passages, boundary, scalar = part_of(flow.equations).passages, flow.solver.boundary, equation.scalar
    parts = heated_parts(
        flow.problem, scalar, boundary, passages, equation.walls, on_walls.entering, flow.time
    )
    return parts, net_fluxes(scalar, parts, on_walls, boundary.areas)


def _values(flow: Flow) -> dict[str, float]:
    return {name: value for one in part_of(flow.equations).readings for name, value in one.values.items()}


class HeatColumns(ValueFeature):
    def columns(self, problem: Problem) -> list[str]:
        return scalar_columns(problem, *scalars_of(problem))

    def row(self, flow: Flow) -> list[float]:
        values = _values(flow)
        return [values[column] for column in part_of(flow.equations).columns]

    def error_scales(self, plan: Plan, values: Mapping[str, float]) -> dict[str, ErrorScale]:
        """A value's error scale is the scalar's range, and a flux's is itself.

        A flux is not judged where fluid crosses, since that holds the scalar's offset; nor beside a jump
        between given values, where it has no limit.
        """
        problem, boundary = plan.problem, plan.space.boundary
        entries: dict[str, ErrorScale] = {}
        passages = Passages(problem, boundary, plan.scales.instants)
        weights = WallParts(problem, boundary, passages.is_free).weights
        is_crossed, is_entering = weights @ (passages.numbers >= 0) > 0, _is_entering(plan, values)
        for scalar in scalars_of(problem):
            walls = ScalarWalls(problem, scalar, boundary, passages, plan.start)
            is_exact = ~is_crossed & (weights[:, walls.jumps(is_entering, plan.start)].sum(axis=1) == 0)
            heated = heated_parts(
                problem, scalar, boundary, passages, walls, is_entering.astype(float), plan.start
            )
            entries |= _of_scalar(plan, scalar, values, is_crossed, is_exact, heated)
        return {name: entry._replace(kind=SCALAR) for name, entry in entries.items()}

    def further_values(self, flow: Flow) -> dict[str, float]:
        scalars, columns = part_of(flow.equations), set(self.columns(flow.problem))
        values = {name: value for name, value in _values(flow).items() if name not in columns}
        for equation, on_walls in zip(scalars.equations, scalars.gathered):
            values |= heated(flow, equation, on_walls)[1]
        return values

    def imbalances(self, flow: Flow) -> dict[str, float]:
        return {
            one.scalar.name: scalar_imbalance(flow, one, state, np.inf) for one, state in each_scalar(flow)
        }


FEATURE = HeatColumns()
