"""The discretization in space: grid, panels and partitions, chosen from the spacing and the tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.graded import Grading
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.paneling import discretize
from parinsefiem.geometry.panels import ORDER, Boundary

from .surroundings import Surroundings
from .volume.partitions import Layout, Partitions, place

SLACK = 1.2  # by which a panel may exceed its length on a graded grid, since halving it is the only cure
SPECTRAL_BELOW = 1e-10  # the tolerance that local interpolation of the trace can no longer meet


class SolverOptions(Protocol):
    """The solver's options, as the `solver` table of a case has them. Zero for `memory_mb` means choose."""

    @property
    def accuracy(self) -> float: ...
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


class PanelSizes(NamedTuple):
    """Where the refinement of each curve's panels starts."""

    longest: Array | float  # on each curve, or on all
    fewest: int = 4
    too_long: Callable[[Boundary], Array] | None = (
        None  # marks the panels that are still longer than they may be
    )


def extension_order_for(tolerance: float) -> int:
    return int(np.clip(round(-np.log10(tolerance)), 4, 14))


def longest_panel(spacing: float, tolerance: float) -> float:
    """A panel must follow the finest waves that the grid carries to the tolerance."""
    return float(np.interp(-np.log10(tolerance), [4, 8, 12], [16, 11, 8])) * spacing


def longest_panels(grid: Grid, boundary: Boundary, tolerance: float) -> Array:
    """Return that length for each panel, by the cells that it passes."""
    cells = grid.length_at(boundary.points, boundary.tangents).reshape(-1, ORDER)
    return longest_panel(1, tolerance) / (1 / cells).mean(axis=1)


def following(grid: Grid, domain: Domain, tolerance: float, cells: float = 1) -> PanelSizes:
    """Return the sizes of panels that follow a grid, or one whose cells are so many times as large."""
    if grid.is_lattice:
        return PanelSizes(cells * longest_panel(grid.spacing, tolerance))
    largest = [
        grid.length_at(curve.polygon, curve.slopes / np.abs(curve.slopes)).max() for curve in domain.curves
    ]

    def too_long(boundary: Boundary) -> Array:
        return boundary.lengths > SLACK * cells * longest_panels(grid, boundary, tolerance)

    return PanelSizes(cells * longest_panel(1, tolerance) * np.array(largest), too_long=too_long)


def grid_for(kind: Surroundings, spacing: float, options: SolverOptions, grading: Grading | None) -> Grid:
    """An unbounded fluid needs a `grading`."""
    is_graded = grading is not None
    layout = Layout.of_degree(options.extension_order)
    return kind.grid(spacing, layout, _trace_width(options, is_graded), grading)


@dataclass(frozen=True)
class Discretization:
    """Made by one rank and sent to the others, and cheap enough to build for `check`.

    `counts` has the number of panels of each curve where that is fixed. The solver may refine the others.
    """

    kind: Surroundings
    options: SolverOptions
    grid: Grid
    boundary: Boundary
    counts: Sequence[int | None]
    layout: Layout
    partitions: Partitions
    double: bool = False  # rules out single precision at any tolerance

    @classmethod
    def of(
        cls,
        kind: Surroundings,
        grid: Grid,
        options: SolverOptions,
        counts: Sequence[int | None] | None = None,
        cuts: Sequence[Array] | None = None,
        double: bool = False,
        extends: bool = True,
        boundary: Boundary | None = None,
    ) -> "Discretization":
        """Lay the panels and the partitions.

        A `boundary` is taken as it is. Else the panels follow the grid, and end at the `cuts`. There are
        partitions only if a solve `extends` its right-hand side.
        """
        domain, tolerance = kind.domain, options.tolerance
        layout = Layout.of_degree(options.extension_order)
        counts = counts or [None] * len(domain.curves)
        if not boundary:
            sizes = following(grid, domain, tolerance)
            boundary = discretize(domain, sizes.longest, tolerance, counts, sizes.too_long, cuts)
        partitions = place(domain, grid, layout) if extends else Partitions.none()
        return cls(kind, options, grid, boundary, counts, layout, partitions, double)

    @classmethod
    def stored(
        cls,
        kind: Surroundings,
        options: SolverOptions,
        grid: Grid,
        edges: list[Array],
        partitions: Partitions | None,
        double: bool,
    ) -> "Discretization":
        """Rebuild that of a checkpoint, from its panels' edges. Version 1 did not store its partitions."""
        layout = Layout.of_degree(options.extension_order)
        partitions = partitions or place(kind.domain, grid, layout)
        return cls(
            kind, options, grid, Boundary(kind.domain, edges), [], layout, partitions, double
        ).with_fixed_panels()

    def with_fixed_panels(self) -> "Discretization":
        """Return one whose panels no solver will refine, so that values by node carry over to it."""
        return replace(self, counts=np.diff(self.boundary.first).tolist())

    @cached_property
    def dtype(self) -> Precision:
        """The precision of the fields."""
        return self.kind.field_precision(self.options.tolerance, self.double)

    @cached_property
    def transform_dtype(self) -> Precision:
        return self.kind.transform_precision(self.options.tolerance, self.double)

    @property
    def deepest(self) -> float:
        """The depth of the deepest cell on a wall."""
        depths = self.grid.depth_at(self.boundary.points, self.boundary.normals)
        return float(depths.max(initial=0)) or self.grid.spacing

    @property
    def trace_width(self) -> int:
        return _trace_width(self.options, not self.grid.is_lattice)


def _trace_width(options: SolverOptions, is_graded: bool) -> int:
    """Return the grid points across the trace's stencil, or zero for the spectral trace."""
    needs_spectral = options.tolerance < SPECTRAL_BELOW and not is_graded
    if options.trace == "spectral" or (options.trace == "auto" and needs_spectral):
        return 0
    return 2 * max(options.extension_order, 4)
