"""A patch with a given flow rate."""

from ..arrays import Array
from ..geometry.panels import Boundary
from .conditions import Condition
from .patches import Patch, value_at
from .problem import Problem


class FlowRate(Condition):
    """Its parabola is scaled by the nodes' own quadrature, so the rate is met whatever the corners do."""

    def __init__(self, problem: Problem, boundary: Boundary, wall: int, patch: Patch) -> None:
        assert patch.flow_rate
        self._rate, self._nodes = patch.flow_rate, problem.nodes_on(boundary, wall, patch)
        speeds = patch.profile(
            problem.walls[wall].ruler, boundary.points[self._nodes], boundary.tangents[self._nodes]
        )
        self._profile = speeds * boundary.normals[self._nodes] / (speeds @ boundary.weights[self._nodes])

    def velocity(self, given: Array, time: float) -> Array:
        velocity = given.copy()
        velocity[self._nodes] = value_at(self._rate, time) * self._profile
        return velocity
