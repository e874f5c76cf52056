"""What a feature adds to the choices of a plan. It overrides what it needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.features import Feature
from parinsefiem.base.fields import Field
from parinsefiem.case.settings import Settings, TimeSettings
from parinsefiem.flow.equations import Equations
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.unsteady.flow import MarchedFlow
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.discretization import Discretization

from .details import Detail
from .plan import MarchPlan, Plan
from .request import CaseData, Request
from .scales import Scales, Timeline

Places = tuple[Array, Array, Array]  # points, normals and tangents


class Costs(NamedTuple):
    """What it adds to the flow's own."""

    point_bytes: float = 0  # at each point of the grid
    panel_share: float = 0  # of the panels' memory
    wall_bytes: float = 0  # in all, for what it keeps along the walls
    time_share: float = 0  # of the set-up and of each solve
    solve_seconds: float = 0  # that each solve takes more, on the machine of `forecast.YARDSTICK`
    step_share: float = 0  # by which a march's steps are likely to outnumber those that were planned


class PlanFeature(Feature):
    module = "defaults"

    # The data.

    def varying_data(self, problem: Problem) -> list[tuple[Field, Places]]:
        """Return its data that vary in time, and of which only the changes matter."""
        return []

    def with_courses(self, problem: Problem, timeline: Timeline, time: TimeSettings) -> Timeline:
        """Add any other data that vary."""
        return timeline

    def with_scales(self, problem: Problem, scales: Scales, timeline: Timeline, time: TimeSettings) -> Scales:
        return scales

    def after_survey(self, problem: Problem, scales: Scales, spacing: float, time: TimeSettings) -> Scales:
        """Change the scales of a march, whose flow needs this `spacing` at the default accuracy."""
        return scales

    # The choices. Those that get no problem are asked even if the feature is not in use.

    def plan(self, request: Request, data: CaseData) -> Plan | None:
        """Return a plan, if time passes in a way of its own. Collective."""
        return None

    def spacing(self, scales: Scales, viscosity: float) -> float:
        """Return the spacing that it needs for an error of 1%."""
        return np.inf

    def details(self, problem: Problem, scales: Scales, time: TimeSettings) -> list[Detail]:
        """Return the places that need its spacing, where that is not everywhere."""
        return []

    def apart_from_details(self, scales: Scales, axis: int | None) -> Scales:
        """Return the scales without what its `details` bring: on a wall, or along an axis off the walls."""
        return scales

    def stage_cost(self, scales: Scales, spacing: float, substep: float) -> float:
        """Return the factor on the cost of an explicit stage."""
        return 1.0

    def panel_errors(self, problem: Problem, scales: Scales, boundary: Boundary) -> Array | float:
        """Return by how much each panel misses its data, over their size."""
        return 0.0

    def too_long(self, problem: Problem, boundary: Boundary, accuracy: float) -> Array | bool:
        """Mark any other panels that must be halved."""
        return False

    def corner_lengths(
        self, problem: Problem, boundary: Boundary, around: Array, accuracy: float
    ) -> Array | float:
        """Return how long panels may be at a corner, by each panel's start, given the lengths `around`."""
        return np.inf

    def errors_last(self, problem: Problem, scales: Scales, start: float) -> bool:
        """Return whether the extension's errors in a march stay to its end. Its order is then raised."""
        return False

    def first_level(self, problem: Problem, scales: Scales, start: float) -> int:
        """Return the power of two by which a step that follows the flow starts shorter."""
        return 0

    def with_output(self, settings: Settings, problem: Problem, scales: Scales) -> Settings:
        """Choose any reference values."""
        return settings

    def costs(
        self, problem: Problem, settings: Settings, space: Discretization | None, value_bytes: int
    ) -> Costs:
        """There may be no `space` yet."""
        return Costs()

    # The set-up.

    def reynolds(self, scales: Scales) -> float:
        """Return the Reynolds number that it stands for, in how hard Newton's method finds the flow."""
        return 0.0

    def stage(self, plan: Plan) -> Any:
        """Return what its part of the equations must know: see `Stage.of_features`."""
        return None

    def marched_flow(
        self, plan: MarchPlan, equations_of: Callable[[Problem], Equations]
    ) -> MarchedFlow | None:
        """Return the flow, if it has a march of its own. Collective."""
        return None
