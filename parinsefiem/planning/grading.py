"""How the cells grow around bodies in an open stream: slowly wherever a wake goes, and faster elsewhere."""

import numpy as np

from ..case.settings import GridSettings
from ..geometry.graded import Grading, Growth
from ..physics.problem import Problem
from ..volume.modes import ROW_FRINGE
from .scales import Scales

# For an error of 1%, as measured on cylinders. Lengths are in the size of the box around all the bodies.
GROWTH = 0.04  # from cell to cell in the wake
BESIDE, AHEAD, FAR = 3, 4, 10  # times that: beside the bodies, upstream, and far away
FASTEST, ROW_FASTEST, ROW_SHORTER = 0.45, 0.25, 100
WAKE_TURN, TURN = 36, 4  # where the far growth takes over, in the wake and elsewhere
EXTENT = 4000  # the error falls only as its inverse
UNKNOWN = 0.6  # with no stream, a wake may go any way: it is taken to have this cosine with each axis
PROBE_REACH = 30  # the extent, in the distance of the farthest probe


def choose_growth(accuracy: float) -> float:
    return float(f"{GROWTH * (accuracy / 1e-2) ** 0.25:.2g}")


def grading_for(problem: Problem, scales: Scales, grid: GridSettings) -> Grading:
    (low, high), growth = problem.domain.box, grid.growth
    size = max((high - low).real, (high - low).imag)
    # Below a Reynolds number of 1, the stream is disturbed out to Oseen's length.
    reach = max(size, problem.viscosity / (scales.far_speed or np.inf))
    # It changes with any growth, however coarse, or levels could not show its error.
    extent = reach * EXTENT * (GROWTH / growth) ** (4 if growth < GROWTH else 2)
    extent = max(extent, PROBE_REACH * np.abs(problem.probes - (low + high) / 2).max(initial=0))
    is_row = bool(problem.domain.cell)
    cosines = list(scales.wakes) if scales.far_speed else [UNKNOWN] * 4
    if is_row:  # the wakes fill the period, whichever way they go
        cosines = [own / (max(cosines[:2]) or 1) for own in cosines]
    if max(cosines[2:]) < 1 / BESIDE:  # a symmetric grid saves more than its few more rows cost
        cosines = [*cosines[:2], *[max(cosines[2:])] * 2]

    def side(k: int) -> Growth:
        ahead = cosines[k ^ 1] * (not cosines[k])
        near = growth / max(cosines[k], 1 / (BESIDE + (AHEAD - BESIDE) * ahead))
        turn = size * max(WAKE_TURN * cosines[k], TURN * (1 - ahead / 2))
        if is_row:  # its field dies exponentially, and the fringe adds much more
            reached = max(
                extent / ROW_SHORTER, 2 * np.abs(problem.probes.real - (low + high).real / 2).max(initial=0)
            )
            return Growth(
                min(near, ROW_FASTEST),
                min(FAR * growth, ROW_FASTEST),
                turn,
                float(reached),
                ROW_FRINGE.cells + 1,
            )
        return Growth(min(near, FASTEST), min(FAR * growth, FASTEST), turn, float(extent))

    origin = problem.domain.origin
    fine = (complex(*grid.fine[::2]) - origin, complex(*grid.fine[1::2]) - origin) if grid.fine else None
    inertia = float(f"{(scales.far_speed or scales.given_speed) / problem.viscosity:.2g}")
    return Grading((side(0), side(1), side(2), side(3)), fine, inertia)
