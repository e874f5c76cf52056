"""The columns of the bodies' motions, and what their errors are measured against."""

from collections.abc import Mapping

import numpy as np

from parinsefiem.accuracy.features import NOTHING, SHELTERED, ErrorScale, ValueFeature
from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.state import Flow
from parinsefiem.planning.plan import Plan

from .bodies import COLUMNS, RADIANS, motions_of, named_bodies
from .equations import rigid_of
from .instants import Instant
from .march import MovingFlow


def pose_of(flow: Flow) -> Array:
    return flow.pose if isinstance(flow, MovingFlow | Instant) else motions_of(flow.problem).first_pose


def motion_values(flow: Flow) -> Array:
    """Return the values of `COLUMNS` for each body that has a motion. Not collective."""
    every = np.hstack([pose_of(flow) / RADIANS, rigid_of(flow.equations).rates])
    return every[named_bodies(flow.problem)]


class MotionColumns(ValueFeature):
    def columns(self, problem: Problem) -> list[str]:
        return [f"{problem.walls[k].name}_{column}" for k in named_bodies(problem) for column in COLUMNS]

    def row(self, flow: Flow) -> list[float]:
        return motion_values(flow).ravel().tolist()

    def error_scales(self, plan: Plan, values: Mapping[str, float]) -> dict[str, ErrorScale]:
        """A free body's displacement and rates are each against the largest of their kind that it has.

        An angle counts as the arc at half the body's size.
        """
        problem = plan.problem
        entries: dict[str, ErrorScale] = {}
        for k in motions_of(problem).by_wall:
            wall, is_free = problem.walls[k], motions_of(problem).is_free[k]
            arms = np.array([1, 1, wall.curve.size / 2])
            kinds = (
                (COLUMNS[:3], arms * RADIANS, SHELTERED * arms[2]),
                (COLUMNS[3:], arms, NOTHING * plan.scales.given_speed),
            )
            for columns, units, least in kinds:
                names = [f"{wall.name}_{column}" for column in columns]
                size = np.abs([values[name] for name in names] * units * is_free).max()
                for name, unit, judged in zip(names, units, is_free.tolist()):
                    group = f"{wall.name}\n{columns[0] if judged else 'given'}"
                    entries[name] = ErrorScale(max(size, least) / unit, group, judged, size < least)
        return entries


FEATURE = MotionColumns()
