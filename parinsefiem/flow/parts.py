"""What a feature adds to a flow's discretized equations."""

from collections.abc import Callable, Sequence
from typing import Protocol

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.grid import Grid
from parinsefiem.method.solvers.solution import Solution
from parinsefiem.parallel.state import State

from .forcing import Hydrostatic

# Some solutions, each with the weight that its force has in a right-hand side.
Weighted = Sequence[tuple[float, Solution]]


class Origin(Protocol):
    """Another run's velocity to start from, or one of the fields that it carried."""

    def on_grid(self, grid: Grid, rows: slice) -> Array: ...
    def at(self, points: Array) -> Array: ...
    def carried(self, name: str) -> "Origin | None": ...


class Part:
    """A feature overrides what it needs. Its unknowns are among a solution's `extras`.

    All methods are collective, but for `loads` and `probes`.
    """

    hydrostatic: Sequence[Hydrostatic] = ()  # the pressures that it takes out of its force

    def at_rest(self, solution: Solution) -> None:
        """Give a solution this part's unknowns, with no values yet."""

    def add_force(self, forcing: Array, weighted: Weighted) -> None:
        """Add its force on the fluid to a right-hand side."""

    def on_openings(self, weighted: Weighted) -> Array | float:
        """Return what that force adds to the pressure at this rank's nodes of the openings."""
        return 0.0

    def total_force(self, solution: Solution, integral: Callable[[Array], float]) -> complex:
        """Return that force's `integral` over the fluid."""
        return 0j

    def series(self, solution: Solution) -> list[Array]:
        """Return the series of each `hydrostatic` pressure."""
        return []

    def measure(self, solution: Solution, walls: Array) -> None:
        """Read a new state, which has this velocity at this rank's nodes, relative to the walls."""

    def loads(self, drive: complex) -> Array | float:
        """Return what a mean pressure gradient adds to the loads that are reported on the walls."""
        return 0.0

    def fields(self, solution: Solution) -> dict[str, Array]:
        """Return its fields on the slab by name, with any masks of their own."""
        return {}

    def surface(self, solution: Solution) -> dict[str, Array]:
        """Return its values at this rank's nodes, by name."""
        return {}

    def solids(self, solution: Solution) -> dict[str, Array]:
        """Return the arrays of a snapshot's `solids`. Only rank 0 need have them."""
        return {}

    def probes(self) -> list[Array]:
        """Return each field that it carries at the probes, as they were last measured."""
        return []

    def extended(self, solution: Solution) -> dict[str, Array]:
        """Return what another run needs to start from, by the names that it will ask an `Origin` for."""
        return {}

    def save_solids(self, state: State, solution: Solution) -> None:
        """Save the same of any regions that have grids of their own."""

    def save_solutions(self, state: State, history: Sequence[Solution]) -> None:
        """Save its unknowns in some solutions, of which the newest is first."""

    def load_solutions(self, state: State, history: Sequence[Solution]) -> None:
        pass
