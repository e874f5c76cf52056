"""The survey of a domain: its gaps, and how fast a rough first flow is in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.conditions.condition import WallVelocity
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.gaps import Gaps, gaps_and_stations
from parinsefiem.geometry.panels import Boundary
from parinsefiem.parallel.world import World

from .details import Detail

MARGIN = 1.2  # for what convection adds to the peak: jets that contract, and vortices


class Survey(NamedTuple):
    """The speeds are by gap, and are the greatest over the run. The flow's are zero until it is given."""

    gaps: Gaps
    stations: Array  # other points at which the flow may peak
    wall_speeds: Array  # of the faster wall
    sliding: Array  # of one wall past the other
    speeds: Array  # of the flow
    peak: float = 0.0  # in any gap, or at any station

    @classmethod
    def of(
        cls, world: World, problem: Problem, boundary: Boundary, instants: Sequence[float], depths: Array
    ) -> "Survey":
        """Find the gaps between these panels, and stations at these depths from them. Collective."""

        def measured() -> Survey:
            gaps, stations = gaps_and_stations(boundary, depths)
            gaps = gaps.taken(problem.domain.roughly_contains(gaps.places) | gaps.apart)
            stations = stations[problem.domain.roughly_contains(stations)]
            walls = np.array([WallVelocity(problem.walls, boundary, t).values[gaps.ends] for t in instants])
            sliding = np.abs(walls[:, 0] - walls[:, 1]).max(axis=0)
            return cls(gaps, stations, np.abs(walls).max(axis=(0, 1)), sliding, 0 * sliding)

        return world.on_root(measured)

    @property
    def points(self) -> Array:
        return np.append(self.gaps.places, self.stations)

    def throats(self, spacings: Array) -> list[Detail]:
        """Return the gaps for which these spacings are finite. The jet from each is about twice as wide."""
        return [
            Detail(
                place + width / 2 * np.array([-1 - 1j, 1 + 1j]), spacing=spacing, wake=2 * width, is_gap=True
            )
            for place, width, spacing in zip(self.gaps.places, self.gaps.widths.tolist(), spacings.tolist())
            if spacing < np.inf
        ]

    def with_flow(self, speeds: Array) -> "Survey":
        """Return it with the speeds of a flow at its `points`."""
        return self._replace(speeds=speeds[: len(self.speeds)], peak=float(speeds.max(initial=0)))
