"""Which level a steady run solves next, and when it has had enough."""

from dataclasses import dataclass, field

import numpy as np

from parinsefiem.accuracy.estimates import LEVELS, Reading, estimated, fewest_levels
from parinsefiem.case.keys import Table
from parinsefiem.case.settings import Settings
from parinsefiem.flow.loads.resolution import by_column_and_row
from parinsefiem.flow.steady.flow import SteadyFlow
from parinsefiem.parallel.world import World
from parinsefiem.planning import memory
from parinsefiem.planning.choice import make_plan
from parinsefiem.planning.plan import Plan
from parinsefiem.planning.refinement import refined
from parinsefiem.planning.request import Level

MOST_BEYOND = 6  # levels past the one that the accuracy calls for: 64 times its points
MOST_FOR_A_ZERO = 2  # the same, where only values that are nearly zero miss it
MARGIN = 0.5  # of the accuracy, that the estimate is to reach: now and then it is half the true error
ROOM = 0.75  # of the memory, for a level that nobody asked for


def is_coarse(plan: Plan, accuracy: float) -> bool:
    """Return whether a level only serves to measure the error."""
    return plan.aim > 1.001 * accuracy


@dataclass
class Refinement:
    """`limit` says what keeps it from going on."""

    asked: float  # the accuracy that was first asked for
    spacing: float  # and the spacing that it calls for
    readings: list[Reading] = field(default_factory=list)  # of the levels that converged, coarsest first
    began: int = 0  # the step at which the present level did
    limit: str = ""
    needed: Table | None = None  # the stretches that every level must have, if they measure the others

    def level(self, world: World, given: Settings, plan: Plan, aim: float, solved: SteadyFlow | None) -> Plan:
        """Return the plan for another aim. Its cells follow what a flow that is `solved` fails to resolve."""
        spacing = float(f"{self.spacing * (aim / self.asked) ** 0.25:.3g}")
        given = given.or_else("solver", kernel=plan.settings.solver.kernel)
        stretches = plan.settings.grid.stretches
        if solved and (needed := self.needed):
            unresolved = by_column_and_row(solved.solver, solved.unresolved())
            stretches = world.on_root(lambda: refined(plan, needed, unresolved, aim, spacing))
        return make_plan(world, given, level=Level(aim, spacing, plan.scales, plan, stretches))

    def goes_on(self, plan: Plan, accuracy: float) -> bool:
        """Return whether the readings call for a finer level. If one would not help, `limit` says why."""
        parts = self.readings[:-3] or self.readings, self.readings
        earlier, latest = (estimated(plan, known, known[-1]) for known in parts)
        ordinary = latest.error_scales.worst(np.where(latest.error_scales.nearly_zero, 0, latest.errors))[0]
        may_end = not is_coarse(plan, accuracy) or (fewest_levels(plan) < LEVELS and not plan.is_followed)
        if ordinary <= MARGIN * accuracy and not latest.unbalanced(accuracy) and may_end:
            if latest.reached <= accuracy:
                return False
            if plan.aim < 1.001 * accuracy / 4**MOST_FOR_A_ZERO:
                self.limit = "that value is nearly zero, and all the others meet it"
                return False
        shares = [max(estimate.reached, *estimate.imbalances.values(), 0) for estimate in (earlier, latest)]
        is_stalled = plan.aim < accuracy / 32 and shares[1] > shares[0] / 2
        if is_stalled or plan.aim < 1.001 * accuracy / 4**MOST_BEYOND:
            self.limit = "finer levels gain too little"
        return not self.limit

    def has_room(self, world: World, plan: Plan, accuracy: float) -> bool:
        """A level that the accuracy calls for is tried in any case. Collective."""
        needed = memory.needed(plan.settings, world.size, memory.sizes_of(plan))
        if plan.aim < 0.999 * accuracy and world.decide(needed >= ROOM * memory.available(world)):
            self.limit = f"a finer level would need {needed / 2**30:.2g} GB of memory"
        return not self.limit
