"""Which thermally developed state a scalar's conditions lead to."""

import numpy as np

from parinsefiem.base.exceptions import CaseError
from parinsefiem.flow.domains.data import Period
from parinsefiem.flow.problem import Problem

from .scalar import Scalar
from .walls import wall_samples


def developed_kind(problem: Problem, scalar: Scalar, period: Period, has_passages: bool) -> str:
    """Return "rise", "decay" or "periodic". Raises CaseError.

    It is periodic if walls are held at some values, and anything else supplies heat or takes it.
    """
    key = f"{scalar.key}.developed"
    if not (problem.kind.is_driven and problem.walls and period.steady):
        raise CaseError(f"{key}: it needs time.steady, and a periodic channel or a cell with bodies")
    if scalar.buoyancy:
        raise CaseError(f"{key}: with {scalar.key}.buoyancy the flow would not be periodic")
    if has_passages:
        raise CaseError(f"{key}: fluid crosses a wall, so there is no one stream for it to develop in")
    if not (held := [condition for condition in scalar.every_condition if condition.sets_level]):
        return "rise"
    levels: list[float] = []
    for condition in held:
        points, *ways = wall_samples(problem, condition)
        field = condition.value or condition.outside
        levels += field.checked(points, period.end, *ways).real.tolist() if field else []
    if np.ptp(levels) > 1e-12 * np.abs(levels).max() or not scalar.stays_within_extent:
        return "periodic"
    if scalar.solids:
        raise CaseError(
            f"{key}: with one wall value it cannot have solids, "
            f"such as {next(iter(scalar.solids.values())).key}. "
            "Heat them by a flux or a source, or give their wet faces the value."
        )
    return "decay"
