"""Where the given motions take the bodies: the region that they sweep, their gaps, and any collision."""

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.base.exceptions import CaseError
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.clearance import Clearance

from .bodies import Trajectory, motions_of, vectors
from .placing import Placement, centers_of, in_words, placement_for

SAMPLES = 16384  # of the motions in time
FOR_ALL = 2**21  # of all the curves' together
TOUCHING = 1e-5  # of a body's radius
ROAMING = 1.5  # sizes of a free body: how far to either side the grid is laid for it


def _sweeps(problem: Problem, poses: Array) -> dict[int, Array]:
    """Return two corners of the box around each body at these poses, with no room for what travels freely."""
    motions = motions_of(problem)
    turns, shifts = placement_for(problem, poses)
    boxes = {}
    for k in problem.domain.body_numbers:
        wall = problem.walls[k]
        some = slice(None, None, len(poses) // 4096 + 1 if motions.moved[k] else len(poses))
        outline = wall.curve.polygon[:: len(wall.curve.polygon) // 128]
        if motions.is_free[k, 2] and motions.moved[k]:
            outline = wall.center + np.abs(outline - wall.center).max() * np.exp(
                2j * np.pi * np.arange(32) / 32
            )
        points = as_pairs(turns[some, k, None] * outline + shifts[some, k, None])
        boxes[k] = np.array([points.min(axis=0), points.max(axis=0)]) @ [1, 1j]
    return boxes


def _swept(problem: Problem, poses: Array) -> tuple[complex, complex]:
    """Return the box around all the bodies at these poses, with room for what is free."""
    motions, corners = motions_of(problem), []
    for k, box in _sweeps(problem, poses).items():
        roams = motions.is_free[slice(None) if motions.has_frame else [k], :2]
        room = ROAMING * problem.walls[k].curve.size * complex(roams[:, 0].any(), roams[:, 1].any())
        room *= bool(motions.moved[k] and len(problem.walls) > 1)
        corners += [box[0] - room, box[1] + room]
    x, y = np.real(corners), np.imag(corners)
    return complex(x.min(), y.min()), complex(x.max(), y.max())


def _times(problem: Problem, end: float) -> Array:
    motions = motions_of(problem)
    count = min(SAMPLES, FOR_ALL // motions.count + 256) if end > motions.start else 0
    inner = (np.arange(count) + np.arange(1, count + 1) * 0.618034 % 1 / 2) / max(count, 1)
    return np.append(motions.start + (end - motions.start) * np.append(0, inner), end)


def sweeps_within_walls(problem: Problem, end: float) -> dict[int, Array]:
    """Return the box that each body that moves through the grid may reach. A free one may go anywhere."""
    motions, boxes = motions_of(problem), {}
    for k, box in _sweeps(problem, motions.poses(_times(problem, end))).items():
        if motions.moved[k]:
            ends = np.where(motions.is_free[k, :2], as_pairs(np.array(problem.domain.box)), as_pairs(box))
            boxes[k] = ends @ [1, 1j]
    return boxes


def path_of(problem: Problem, end: float) -> Trajectory:
    """Raises CaseError if bodies whose whole motion is given would collide, or if any touch at the start."""
    motions = motions_of(problem)
    times = _times(problem, end)
    poses = motions.poses(times)
    has_motion = np.isin(np.arange(motions.count), list(motions.by_wall))
    clearance = Clearance(problem.domain, has_motion)
    arms = [np.abs(wall.curve.polygon - wall.center).max() for wall in problem.walls]
    is_round = [k in motions.by_wall and motions.by_wall[k].is_round for k in range(motions.count)]
    strides = motions.in_frame(np.diff(poses, axis=0))
    strides = np.abs(vectors(strides)) + np.abs(strides[..., 2]) * np.where(is_round, 0, arms)
    is_known = ~motions.is_free[:, :2].any(axis=1) & (~motions.is_free[:, 2] | is_round)
    travel = np.append(0, np.cumsum(strides[:, is_known].max(axis=1, initial=0)))
    # The bodies that are free are only looked at at the start.
    later = Clearance(problem.domain, has_motion & is_known, absent=~is_known)
    smallest = clearance.radii[has_motion].min()
    closest, step = np.full(motions.count, np.inf), 0
    while step < len(times):
        placement = Placement.of(centers_of(problem), poses[step] - motions.first_pose)
        gaps = (later if step else clearance)(*placement)
        closest = np.minimum(closest, gaps.widths)
        if gaps.widths.min() < TOUCHING * smallest:
            narrowest = int(gaps.widths.argmin())
            names, place = in_words(problem, gaps, narrowest)
            wall = next(k for k in (narrowest, gaps.others[narrowest]) if has_motion[k])
            raise CaseError(
                f"{motions.by_wall[wall].key}: {names} collide at t = {times[step]:.4g}, near {place}. "
                "There is no model of contact."
            )
        # No gap can close before the bodies have travelled a third of it.
        safe = travel[step] + min(gaps.widths.min(), 2 * smallest) / 3
        step = max(int(np.searchsorted(travel, safe)), step + 1)
    return Trajectory(closest, _swept(problem, poses), motions.path.span)
