"""The discretization in space: grid, panels and partitions, chosen from the spacing and the tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Array, Precision, storage_type
from .geometry.domain import Domain
from .geometry.graded import Grading
from .geometry.grid import CellGrid, Grid
from .geometry.panels import Boundary, discretize
from .volume.partitions import Layout, Partitions, place

SPECTRAL_BELOW = 1e-10  # the tolerance that local interpolation of the trace can no longer meet
CORE_MARGIN = 1.5, 5  # uniform cells around bodies, for a momentum balance: so many windows, and so many more


class SolverOptions(Protocol):
    """As the `solver` table of a case has them. Zero for `memory_mb` means choose."""

    @property
    def tolerance(self) -> float: ...
    @property
    def extension_order(self) -> int: ...
    @property
    def method(self) -> str: ...
    @property
    def placement(self) -> str: ...
    @property
    def trace(self) -> str: ...
    @property
    def memory_mb(self) -> float: ...


def extension_order_for(tolerance: float) -> int:
    return int(np.clip(round(-np.log10(tolerance)), 4, 14))


def longest_panel(spacing: float, tolerance: float) -> float:
    """A panel must follow the finest waves that the grid carries to the tolerance."""
    return float(np.interp(-np.log10(tolerance), [4, 8, 12], [16, 11, 8])) * spacing


@dataclass(frozen=True)
class Discretization:
    """Made by one rank and sent to the others, and cheap enough to build for `check`.

    `counts` has the number of panels of each curve where that is fixed. The solver may refine the others.
    """

    options: SolverOptions
    grid: Grid
    boundary: Boundary
    counts: Sequence[int | None]
    layout: Layout
    partitions: Partitions
    dtype: Precision  # of the fields
    transform_dtype: Precision  # of a graded grid's transforms, which see only what differs from the stream
    trace_width: int  # zero for the spectral trace

    @classmethod
    def of(
        cls,
        domain: Domain,
        spacing: float,
        options: SolverOptions,
        counts: Sequence[int | None] | None = None,
        rough: Callable[[Boundary], Array] | None = None,
        cuts: Sequence[Array] | None = None,
        double: bool = False,
        grading: Grading | None = None,
    ) -> "Discretization":
        """`rough` marks the panels that are too long for the data on them, and `cuts` are where they must
        end. `double` rules out single precision at any tolerance. An unbounded fluid needs a `grading`.
        """
        layout, tolerance = Layout.of_degree(options.extension_order), options.tolerance
        spectral = options.trace == "spectral" or (
            options.trace == "auto" and tolerance < SPECTRAL_BELOW and not grading
        )
        width, counts = 0 if spectral else 2 * max(layout.degree, 4), counts or [None] * len(domain.curves)
        if grading:
            margin = int(CORE_MARGIN[0] * layout.window + CORE_MARGIN[1])
            grid: Grid = grading.grid(domain.box, spacing, margin, domain.cell)
        elif domain.cell:
            grid = CellGrid.filling(domain.cell, spacing)
        else:
            grid = Grid.around(domain.box, spacing, max(layout.margin, width // 2 + 1))
        boundary = discretize(domain, longest_panel(spacing, tolerance), tolerance, counts, rough, cuts)
        # A turned wake fills the largest cells, which single precision could not tell the smallest from.
        lean = np.float64 if double or domain.cell.is_row else storage_type(tolerance)
        # Beside the stream, single precision loses what a step does to the far cells, and the losses add up.
        dtype = np.float64 if grading else lean
        return cls(options, grid, boundary, counts, layout, place(domain, grid, layout), dtype, lean, width)
