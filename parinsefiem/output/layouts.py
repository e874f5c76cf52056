"""What a snapshot says of each wall's parts, so that it can be read without the case."""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import Wall

from .analysis.walls import WallLayout

SPIKES = 3  # in a corner's reach: how far the stress is taken as singular
MOST_OF_A_SIDE = 0.15  # that is left out at each of its ends


def layouts_of(problem: Problem, times: Sequence[float]) -> dict[str, WallLayout]:
    """Return the layouts, by name, of the walls that are not plain all round.

    The velocities are looked at at these times.
    """
    layouts = {}
    for wall in problem.walls:
        parts = [*wall.patches, *(member.part for member in wall.members)]
        passages = [patch.stretches for patch in wall.patches if patch.free or patch.flow_rate]
        layout = WallLayout(
            {part.name: part.stretches.tolist() for part in parts if part.name and not wall.is_image},
            np.concatenate([*passages, _crossed(wall, times)]).tolist(),
            _around_corners(wall).tolist(),
        )
        if layout != WallLayout():
            layouts[wall.label] = layout
    return layouts


def _crossed(wall: Wall, times: Sequence[float]) -> Array:
    """A body that blows or sucks is still a wall, but the outer boundary is then an inlet or an outlet."""
    if wall.is_body or (wall.velocity.zero and not wall.outflow):
        return np.empty((0, 2))
    samples = wall.samples[:3]

    def holds(points: Array, tangents: Array) -> Array:
        # With the samples among them, any few points have the whole wall's speed to go by.
        at, normals, along = map(np.append, (points, 1j * wall.side * tangents, tangents), samples)
        is_given = np.abs(wall.inflow(at, normals, along, times)).max(axis=0) > 0
        return (is_given | wall.outflow.holds(at, normals) if wall.outflow else is_given)[: len(points)]

    return wall.ruler.stretches(holds)


def _around_corners(wall: Wall) -> Array:
    if not len(wall.corners.points):
        return np.empty((0, 2))
    arcs = wall.ruler.nearest(wall.corners.points)
    length = wall.ruler.length
    reach = SPIKES * wall.corners.reach
    after = (np.roll(arcs, -1) - arcs - 1e-9 * length) % length
    before, after = np.minimum(reach, MOST_OF_A_SIDE * np.array([np.roll(after, 1), after]))
    return np.stack([arcs - before, arcs + after], 1)
