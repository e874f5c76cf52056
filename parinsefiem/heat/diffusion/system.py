"""A scalar's boundary equation, solved by the flow's own HBS inverse. Its work is spread as the flow's is."""

from collections.abc import Sequence

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.local_panels import PanelOwners, PanelTree
from parinsefiem.geometry.panels import ORDER, nodes_on
from parinsefiem.method.boundary.gmres import not_converged
from parinsefiem.method.boundary.hbs import HBSInverse, TooLargeError
from parinsefiem.method.discretization import SolverOptions
from parinsefiem.parallel import krylov
from parinsefiem.parallel.memory import memory_per_rank

from .entries import Conditions, ScalarEntries
from .region import Region

ROUGH = 1e-3  # the tolerance of an inverse that only preconditions GMRES
MOST_ITERATIONS = 200


class ScalarSystem:
    """Vectors have this rank's `nodes` of each region in turn. All methods are collective.

    The inverse has a tree of all the regions' panels together, so that the two sides of a face are on one
    rank. With no solid that is the fluid's own, and nothing is sent to it.
    """

    def __init__(
        self, regions: Sequence[Region], conditions: Conditions, tolerance: float, options: SolverOptions
    ) -> None:
        world, self.regions, self.tolerance = regions[0].local.world, regions, tolerance
        owners = PanelOwners(world, np.concatenate([region.local.owners for region in regions]))
        self.nodes, self._world = owners.nodes, world
        ends = np.cumsum([0, *(len(region.local.points) for region in regions)]).tolist()
        self.parts = [slice(*pair) for pair in zip(ends, ends[1:])]  # of a vector, by region
        if not self.nodes.total:
            return
        entries = ScalarEntries(regions, conditions, tolerance)
        tree = regions[0].local if len(regions) == 1 else PanelTree(world, entries.middles, entries.cell)
        self._factor(tree, entries, options)

        panels = tree.panels[tree.panels < len(owners.owners)]  # the others are the levels'
        twins, rows = conditions.twins[panels], nodes_on(panels)
        self._to_tree, sent = owners.halo(np.union1d(panels, twins[twins >= 0]))
        self._own, self._twins = (_places(sent, np.where(at < 0, panels, at)) for at in (panels, twins))
        self._twins = self._twins.reshape(-1, ORDER)[:, ::-1].ravel()
        self._weights = np.vstack([np.ones(len(rows)), -conditions.own[:, rows], -conditions.across[:, rows]])
        self._weights *= entries.row_scales[rows]
        self._from_tree, sent = tree.halo(owners.panels)
        self._returned, self._densities = _places(sent, owners.panels), self.nodes.own(entries.densities)
        self._region_of, self._levelled = tree.nodes.own(entries.region_of), len(entries.levelled)

    def _factor(self, tree: PanelTree, entries: ScalarEntries, options: SolverOptions) -> None:
        budget = options.memory_mb * 2**20 if options.memory_mb else memory_per_rank(self._world) / 2
        self._is_rough = options.method != "hbs"
        try:
            self._inverse = HBSInverse(
                tree, entries, ROUGH if self._is_rough else self.tolerance, options.placement, budget
            )
        except TooLargeError:
            self._is_rough, self._inverse = True, HBSInverse(tree, entries, ROUGH, options.placement, np.inf)

    def _misses(self, data: Array, walls: Array) -> Array:
        """Return by how much T and q on the `walls` miss the conditions, by the tree's rows."""
        by_panel = np.column_stack([data, *walls]).reshape(-1, 3 * ORDER)
        given = self._to_tree.start(by_panel).finish().reshape(-1, 3).T
        misses = np.zeros(len(self._region_of))
        misses[: len(self._own)] = (
            self._weights * np.vstack([given[:, self._own], given[1:, self._twins]])
        ).sum(axis=0)
        return misses

    def _layers(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the density and the regions' levels."""
        density = self._from_tree.start(unknowns.reshape(-1, ORDER)).finish().ravel()[self._returned]
        levels, spare = np.zeros(len(self.regions)), slice(len(self._own), None, ORDER)
        if self._levelled:
            levels[self._region_of[spare]] = unknowns[spare]
            self._world.sum_in_place(levels)
        return density * self._densities, levels

    def on_walls(self, density: Array, levels: Array) -> Array:
        """Return T and q of the layers and the levels, (2, nodes)."""
        each = zip(self.regions, self.parts, levels.tolist())
        return np.hstack([region.on_walls(density[part], level) for region, part, level in each])

    def _product(self, misses: Array) -> Array:
        unknowns, count = self._inverse(misses), len(self._own)
        walls = self.on_walls(*self._layers(unknowns))
        rows = -self._misses(np.zeros(walls.shape[1]), walls)
        rows[count:] = unknowns[count:]
        if self._levelled:
            charges = np.bincount(self._region_of[:count], unknowns[:count], len(self.regions))
            rows[count::ORDER] = self._world.sum(charges.astype(float))[self._region_of[count::ORDER]]
        return rows

    def __call__(self, data: Array, particular: Array) -> tuple[Array, Array]:
        """Return the density and the levels that meet the data, given the particular solutions' T and q."""
        if not self.nodes.total:
            return np.empty(0), np.zeros(len(self.regions))
        misses = self._misses(data, particular)
        if self._is_rough and 0 < krylov.norm(self._world, misses) < 1e100:
            misses, excess = krylov.gmres(
                self._world,
                self._product,
                misses,
                max(self.tolerance, 1e-12),
                MOST_ITERATIONS,
                lambda: False,
            )
            if excess > 1:
                raise not_converged(f"{MOST_ITERATIONS} iterations for a scalar")
        return self._layers(self._inverse(misses))


def _places(listed: Array, panels: Array) -> Array:
    """Return where the nodes of some panels are, among those of a list of panels."""
    order = np.argsort(listed)
    return nodes_on(order[np.searchsorted(listed, panels, sorter=order)])
