"""GMRES on vectors that are split over the ranks. SciPy's takes whole ones, and PETSc may not be there."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..arrays import Array
from .world import World


def norm(world: World, vector: Array) -> float:
    return float(np.sqrt(world.sum(np.array(np.square(vector, dtype=float).sum()))))


def gmres(
    world: World,
    product: Callable[[Array], Array],
    wanted: Array,
    reduction: float,
    most: int,
    halt: Callable[[], bool],
) -> tuple[Array, float]:
    """One cycle of at most so many products, which ends early if `halt` is true on any rank. Collective.

    Returns the solution, and the share of the residual that is left.
    """
    size = norm(world, wanted)
    basis, upper = np.empty((most + 1, len(wanted)), wanted.dtype), np.zeros((most + 1, most))
    turns: list[tuple[float, float]] = []  # the rotations that keep `upper` triangular
    basis[0], right = wanted / size, [1.0]
    for k in range(most):
        vector, column = product(basis[k]), upper[: k + 2, k]
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            overlaps = world.sum((basis[: k + 1] @ vector).astype(float))
            vector -= overlaps.astype(vector.dtype) @ basis[: k + 1]
            column[:-1] += overlaps
        column[-1] = norm(world, vector)
        basis[k + 1] = vector / float(column[-1] or 1)
        for j, (cosine, sine) in enumerate(turns):
            column[j : j + 2] = (
                cosine * column[j] + sine * column[j + 1],
                cosine * column[j + 1] - sine * column[j],
            )
        length = float(np.hypot(*column[k:])) or 1e-300
        turns.append((column[k] / length, column[k + 1] / length))
        column[k:], right[k:] = (length, 0), (turns[k][0] * right[k], -turns[k][1] * right[k])
        if world.max(np.array(halt() or not abs(right[-1]) > reduction, np.int8)):
            break
    count = len(turns)
    amounts = linalg.solve_triangular(upper[:count, :count], right[:count], check_finite=False)
    return (size * amounts).astype(wanted.dtype) @ basis[:count], float(world.max(abs(right[-1])))
