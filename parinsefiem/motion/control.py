"""Changing a body's motion or its load between steps, for a controller."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.case.data_checks import JUMP, NOWHERE, Position, refuse_between
from parinsefiem.case.expressions import suggestion
from parinsefiem.case.fields import Scope, VectorField
from parinsefiem.case.keys import refuse_unknown, signal
from parinsefiem.flow.patches import value_at
from parinsefiem.running.driver import Driver

from . import settings as motion_settings
from .bodies import AXES, RADIANS, Motions, motions_of, named_bodies
from .columns import pose_of
from .keys import load_fields, position_of

SAMPLES = 61  # of a function that is set. There are few, since a controller may set one for every step


def _may_change(motions: Motions, k: int, axis: int) -> bool:
    """Return whether the run was set up for this part of a body's motion to be any."""
    motion = motions.by_wall[k]
    if axis == 2:
        return motion.varies[2] or bool(motions.moved[k] and not motion.is_round)
    return bool(motions.moved[k] or (motions.has_frame and motions.count == 1))


def _check_ahead(driver: Driver, field: Field, position: Position | None) -> None:
    """Refuse what is impossible in the rest of the run. A function need not be defined for all of that."""
    assert isinstance(field, VectorField)
    now = driver.flow.time
    end = max(driver.plan.settings.time.stop, now + driver.next_step)
    if field.is_function:
        try:
            field.checked(NOWHERE[0], end)
        except Exception:  # it is not defined so far
            return
    if not field.steady:
        refuse_between(field, NOWHERE, now, end, SAMPLES, position)


def _given(driver: Driver, k: int, axis: int, value: Any, key: str) -> Field:
    flow, motions = driver.flow, motions_of(driver.plan.problem)
    if motions.is_free[k, axis] or (isinstance(value, str) and value == motion_settings.FREE):
        raise CaseError(f"{key}: what is free stays free, and what is given stays given")
    if not (_may_change(motions, k, axis) and flow.problem.domain.measure.resultant[axis]):
        raise CaseError(
            f"{key}: the run was not set up for it to change. Give it a function of t in the case."
        )
    now, step = flow.time, driver.next_step
    here = float(pose_of(flow)[k, axis] / RADIANS[axis])
    if not (callable(value := signal(value, key)) or isinstance(value, str)):
        return Scope().signal(lambda t: here + (value - here) * min((t - now) / step, 1), key)
    field = Scope().signal(value, key)
    position = position_of(flow.problem, k, axis, motions.path.span)
    if abs((there := value_at(field, now)) - here) > JUMP * position.size:
        raise CaseError(f"{key}: it is {here:.9g} at t = {now:.6g}, and cannot jump to {there:.9g}")
    _check_ahead(driver, field, position)
    return field


def set_motion(driver: Driver, name: str, values: Mapping[str, Any]) -> None:
    """Raises CaseError, and then changes nothing. Every rank must give the same."""
    problem = driver.plan.problem
    motions, key = motions_of(problem), f"boundary.{name}.motion"
    numbers = {problem.walls[k].name: k for k in named_bodies(problem)}
    if name not in numbers:
        raise CaseError(f"{key}: no body of this name has one; {suggestion(name, numbers)}")
    if driver.plan.settings.time.steady:
        raise CaseError(f"{key}: with time.steady there is no time at which to change it")
    refuse_unknown(values, [*AXES, "load"], key)
    motion = motions.by_wall[k := numbers[name]]
    given, load = list(motion.given), motion.load
    for axis, part in enumerate(AXES):
        if part in values:
            given[axis] = _given(driver, k, axis, values[part], f"{key}.{part}")
    if "load" in values:
        load = load_fields(motion_settings.load(values["load"], f"{key}.load"), f"{key}.load", Scope().signal)
        for part in np.array(AXES)[
            ~motions.is_free[k] & [not (p.zero or callable(values["load"])) for p in load]
        ]:
            raise CaseError(f"{key}.load: its value for {part} would do nothing, since {part} is not free")
        for field in load:
            _check_ahead(driver, field, None)
    for copy in (other for other in motions.by_wall if problem.walls[other].name == name):
        motions.change(copy, given=given, load=load)
