"""One implicit solve of a scalar's diffusion, in the fluid and in the solids."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.method.surroundings import PointPlan
from parinsefiem.parallel.state import HasState

from .exchange import Exchange, RobinData
from .kernel import VALUE
from .region import Adjustment, GridRegion
from .solution import ScalarSolution, Traces
from .system import ScalarSystem


class Diffusion:
    """All methods are collective."""

    memories: Sequence[HasState] = ()  # what it carries from solve to solve

    def __init__(
        self,
        regions: Sequence[GridRegion],
        system: ScalarSystem,
        steady: Array,
        exchanging: Array,
        probes: Array,
        name: str,
    ) -> None:
        """The `regions` are the first of the system's, from the fluid on. The others are steady solids.

        `steady` has T and q of those solids' particular solutions. This rank's `probes` are the fluid's first
        stations. The scalar has this `name`.
        """
        self.regions, self.system, self._steady, self._probes = regions, system, steady, probes
        self._exchange = Exchange(regions[0], system, exchanging)

    def solve(
        self,
        forcings: list[Array],
        data: Array,
        robin: RobinData,
        share: float,
        adjust: Adjustment = None,
        added: Array | None = None,
    ) -> ScalarSolution:
        """Solve for each region's R, which is extended in place, and for the data at this rank's nodes.

        The steady solids have this `share` of their sources. `adjust` may change the fluid's R once it is
        extended. Anything may be `added` to the particular solutions' T and q at the nodes.
        """
        with self.regions[0].local.world.meter.phase("scalars"):
            fields, walls, stations = zip(
                *(
                    region.particular(forcing, None if k else adjust)
                    for k, (region, forcing) in enumerate(zip(self.regions, forcings))
                )
            )
            particular = np.hstack([*walls, share * self._steady])
            if added is not None:
                particular += added
            density, levels = self._add_layers(fields, particular, stations[0], data, robin)
        traces = Traces(particular, stations[0][: len(self._probes)].astype(float))
        return ScalarSolution(list(fields), forcings, traces, density, levels, share)

    def _meet(self, data: Array, walls: Array, robin: RobinData) -> tuple[Array, Array]:
        """Return the density and the levels that meet the conditions, given the other parts' T and q."""
        density, levels = self.system(data, walls)
        if not robin.transfer.any():
            return density, levels
        return self.system(self._exchange.with_flux(data, walls, density, robin), walls)

    def _add_layers(
        self, fields: Sequence[Array], walls: Array, stations: Array, data: Array, robin: RobinData
    ) -> tuple[Array, Array]:
        """Make the particular solutions meet the conditions, in place. Returns the density and the levels."""
        density, levels = self._meet(data, walls, robin)
        for region, part, level, of_region in zip(self.regions, self.system.parts, levels, fields):
            region.add_layer(density[part], level, of_region)
        return density, levels

    def at_rest(self, dtypes: Sequence[type]) -> ScalarSolution:
        """Return the solution that is zero everywhere. Not collective."""
        fields: list[Array] = [
            np.zeros((3, *r.volume.mask.shape), dtype) for r, dtype in zip(self.regions, dtypes)
        ]
        count = len(self.system.nodes.index)
        traces = Traces(np.zeros((2, count)), np.zeros(len(self._probes)))
        forcing = [part[:1].copy() for part in fields]
        return ScalarSolution(
            fields, forcing, traces, np.zeros(count), np.zeros(len(self.system.parts)), 0, traces
        )

    @cached_property
    def _at_probes(self) -> PointPlan:
        return self.regions[0].layers.layer_at(self._probes, (VALUE,))

    def traces(self, solution: ScalarSolution) -> Traces:
        """Return a solution on the walls and at the probes. It is worked out once, and only if it is read."""
        if solution.whole is None:
            walls, probes = solution.particular
            solution.whole = Traces(
                walls + self.system.on_walls(solution.density, solution.levels),
                probes + self._at_probes(solution.density[self.system.parts[0]])[0],
            )
        return solution.whole
