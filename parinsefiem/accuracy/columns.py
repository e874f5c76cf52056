"""The numbers that a run reports."""

from typing import Any

import numpy as np

from parinsefiem.flow.state import Flow
from parinsefiem.output.series import LOADS, PATCHED, PROBED
from parinsefiem.planning.plan import Plan

from .features import ValueFeature

ENERGY = "kinetic_energy"
PERMEABILITY = [f"permeability_{axes}" for axes in ("xx", "xy", "yx", "yy")]


def fixed_columns(plan: Plan) -> list[str]:
    """Return the columns of series.csv between the time and the probes'."""
    problem = plan.problem
    loads = [f"{entry.name}_{load}" for entry in plan.settings.boundaries for load in LOADS]
    patches = [f"{patch.name}_{value}" for _, patch in problem.named_patches for value in PATCHED]
    others = [column for feature in problem.using(ValueFeature) for column in feature.columns(problem)]
    return loads + patches + problem.kind.columns + others


def probed(plan: Plan) -> list[str]:
    """Return the names of each probe's values."""
    return [*PROBED, *plan.problem.effects.carried]


def columns(plan: Plan) -> list[str]:
    """Return the columns of series.csv, but for the step and the time."""
    return fixed_columns(plan) + [
        f"probe{k}_{name}" for k in range(len(plan.problem.probes)) for name in probed(plan)
    ]


def row(plan: Plan, flow: Flow) -> list[float]:
    """Return the values of the `columns`. Not collective."""
    probes = (
        np.hstack([flow.probes(), flow.carried_probes()]) if plan.problem.effects.carried else flow.probes()
    )
    others = [feature.row(flow) for feature in plan.problem.using(ValueFeature)]
    parts: tuple[Any, ...] = (
        flow.forces()[plan.case.order].ravel(),
        flow.patches().ravel(),
        flow.through,
        *others,
        probes.ravel(),
    )
    return np.concatenate(parts).tolist()


def values_of(plan: Plan, flow: Flow) -> dict[str, float]:
    """Return the `row` by its columns, and the features' further values. Not collective."""
    values = dict(zip(columns(plan), row(plan, flow)))
    for k in plan.problem.effects.solid_probes:
        for name in (name for name in probed(plan) if np.isnan(values[f"probe{k}_{name}"])):
            del values[f"probe{k}_{name}"]
    for feature in plan.problem.using(ValueFeature):
        values |= feature.further_values(flow)
    return values


def has_results(plan: Plan) -> bool:
    """Return whether some column is sure to be judged: a body's, a probe's, or a patch's with a flow."""
    problem = plan.problem
    passages = any(patch.flow_rate or patch.pressure for _, patch in problem.named_patches)
    return passages or bool(problem.domain.bodies or problem.members or len(problem.probes))


def headline(flow: Flow, digits: int) -> str:
    """Return what a line of progress shows."""
    if flow.through:
        name = "drive" if flow.problem.kind.through else "mean velocity"
        pair = flow.through[-2:]
    else:
        name = "force"
        pair = flow.forces()[flow.problem.leading[0]]
    return f"{name} ({pair[0]:.{digits}g}, {pair[1]:.{digits}g})"
