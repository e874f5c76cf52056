"""What a periodic cell asks of the rest of its case."""

from dataclasses import replace

import numpy as np

from ..errors import CaseError
from ..physics.fields import Field
from ..physics.problem import Problem
from .fields import Scope
from .settings import FlowSettings, TimeSettings

JUMP = 1e-2  # of a field's size: the most that it may differ between opposite edges of the cell


def in_a_cell(problem: Problem, flow: FlowSettings, scope: Scope, time: TimeSettings) -> Problem:
    for _, patch in problem.patches:
        if patch.pressure:
            raise CaseError(
                f"{patch.key}.pressure: with flow.periodic a body can have no opening. Give it a flow_rate."
            )
    for field in (problem.force, problem.initial):
        if not (isinstance(field, str) or field.uniform):
            for instant in [time.start + 0.618 * time.duration] * (field is problem.force) + [time.start]:
                _refuse_jumps(problem, field, instant)
    if time.steady and problem.stream and not problem.stream_at(time.stop).real:
        raise CaseError("flow.stream: time.steady needs one that passes through the row, with a part along x")
    if flow.mean_velocity is not None:
        return replace(problem, mean_velocity=scope.uniform(flow.mean_velocity, "flow.mean_velocity"))
    if time.steady and not problem.walls:
        force = problem.force.checked(problem.domain.cell.lattice(256), time.stop)
        if abs(force.mean()) > 1e-9 * np.abs(force).max():
            raise CaseError(
                "flow.force: with no body to resist it, its mean speeds the fluid up for ever, so there is "
                "no steady "
                "flow. Add a boundary, or march without time.steady."
            )
    return problem


def _refuse_jumps(problem: Problem, field: Field, time: float) -> None:
    domain, (low, high) = problem.domain, problem.domain.box
    line, inner = (np.arange(200) + 0.37) / 200, domain.scattered(400)
    edges = {"x": low + 1j * line * (high - low).imag, "y": low + line * (high - low).real}
    for (axis, edge), period in zip(edges.items(), (domain.cell.period.real, 1j * domain.cell.period.imag)):
        edge = edge[domain.roughly_contains(edge) & bool(period)]
        jumps = np.nan_to_num(np.abs(field(edge + period, time) - field(edge, time)))
        size = np.nanmax(np.abs(field(np.concatenate([inner, edge, edge + period]), time)), initial=0)
        if jumps.max(initial=0) > JUMP * size:
            raise CaseError(
                f"{field.key}: it must be periodic like the cell, but differs by {jumps.max():.3g} between "
                f"{domain.place(edge[jumps.argmax()])} and a period farther in {axis}"
            )
