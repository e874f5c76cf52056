"""A patch with a given flow rate."""

from parinsefiem.base.arrays import Array
from parinsefiem.flow.patches import Patch, value_at
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import Boundary

from .condition import Condition


class FlowRate(Condition):
    """Its profile is scaled by the nodes' own quadrature, so the rate is met whatever the corners do."""

    _last: tuple[Array, float, Array] | None = None

    def __init__(self, problem: Problem, boundary: Boundary, wall: int, patch: Patch) -> None:
        self._patch = patch  # each rank has its own. A Python function could not be sent from the first
        self._nodes = problem.nodes_on(boundary, wall, patch)
        speeds = patch.profile(
            problem.walls[wall].ruler, boundary.points[self._nodes], boundary.tangents[self._nodes]
        )
        rate = speeds @ problem.whole_areas(boundary)[self._nodes]
        self._profile = speeds * boundary.normals[self._nodes] / rate

    def deal(self, local: LocalPanels) -> None:
        part, self._nodes = local.nodes.within(self._nodes)
        self._profile = part.own(self._profile)

    def velocity(self, given: Array, time: float) -> Array:
        assert self._patch.flow_rate
        rate = value_at(self._patch.flow_rate, time)
        if not (self._last and self._last[0] is given and self._last[1] == rate):
            self._last = given, rate, given.copy()
            self._last[2][self._nodes] = rate * self._profile
        return self._last[2]
