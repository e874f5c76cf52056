"""The discretization in space: grid, panels and partitions, chosen from the spacing and the tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .geometry.curves import Curve
from .geometry.grid import Grid
from .geometry.panels import Boundary, discretize
from .volume.partitions import Layout, Partitions, place


@dataclass(frozen=True)
class SolverOptions:
    """The `solver` table of a case. Zero for `extension_order` or `memory_mb` means choose."""

    tolerance: float = 1e-8
    method: str = "hbs"
    placement: str = "replicated"
    extension_order: int = 0
    trace: str = "auto"
    memory_mb: float = 0


def extension_order_for(tolerance: float) -> int:
    return int(np.clip(round(-np.log10(tolerance)), 4, 14))


class Discretization:
    """The same on every rank, and cheap enough to build for `check`. The first curve is the outer one."""

    def __init__(
        self,
        curves: Sequence[Curve],
        spacing: float,
        options: SolverOptions,
        panels: Sequence[int | None] | None = None,
    ) -> None:
        self.curves, self.options, self._panels = curves, options, panels
        self.layout = Layout.of_degree(options.extension_order or extension_order_for(options.tolerance))
        spectral = options.trace == "spectral" or (options.trace == "auto" and options.tolerance < 1e-10)
        self.trace_width = 0 if spectral else 2 * max(self.layout.degree, 4)
        self.grid = Grid.around(curves, spacing, max(self.layout.margin, self.trace_width // 2 + 1))

    @cached_property
    def boundary(self) -> Boundary:
        cells = np.interp(-np.log10(self.options.tolerance), [4, 8, 12], [16, 11, 8])  # that a panel may span
        return discretize(self.curves, cells * self.grid.spacing, self.options.tolerance, self._panels)

    @cached_property
    def partitions(self) -> Partitions:
        return place(self.curves, self.grid.spacing, self.layout)
