"""The grid of a steady run's next level, from what each row and column of the last one failed to resolve."""

import numpy as np

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.case.keys import Table

from .grading import as_table, choose_growth, fine_stretches, from_table, stable
from .plan import Plan
from .sizes import joined

ALLOWED = 0.03  # of the aim: what a row may fail to resolve
ORDER = 6  # the power of a cell's size with which that falls
# The factors by which a cell shrinks from level to level. Every one does, so that the levels show its error.
LEAST, MOST = 1.3, 2.5


def refined(plan: Plan, needed: Table, unresolved: tuple[Array, Array], aim: float, spacing: float) -> Table:
    """Return `grid.stretches` for this aim and spacing. Those that are `needed` are among them."""
    problem, grid = plan.problem, plan.space.grid
    measured = []
    for axis, errors, (low, high) in zip(
        (grid.across, grid.up), unresolved, as_pairs(np.array(problem.domain.box)).T
    ):
        shrinking = np.clip((errors / (ALLOWED * aim)) ** (1 / ORDER), LEAST, MOST)
        sizes = np.maximum(axis.sizes / shrinking / spacing, 1)
        cells = np.column_stack([axis.points - axis.sizes / 2, axis.points + axis.sizes / 2, sizes])
        measured.append(cells[(axis.points > low) & (axis.points < high)])
    every = joined(
        [(measured[0], measured[1]), from_table(problem, needed), fine_stretches(problem, plan.settings.grid)]
    )
    growth = choose_growth(problem, aim)
    return as_table(problem, stable(problem, plan.scales, every, spacing, growth), spacing)
