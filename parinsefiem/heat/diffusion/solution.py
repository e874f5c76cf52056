"""What a solve finds of one scalar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from parinsefiem.base.arrays import Array
from parinsefiem.method.solvers.combine import combine


class Traces(NamedTuple):
    """A scalar at this rank's nodes of all the regions, and at its probes."""

    walls: Array  # its value, and the flux that is conducted into the region, (2, nodes)
    probes: Array


@dataclass
class ScalarSolution:
    """A scalar less its reference value. The lists have the fluid, and then each solid that has a grid."""

    # It and its gradient on this rank's slab, (3, rows, nx). They are meaningless outside the region.
    fields: list[Array]
    forcing: list[Array]  # the extended R that gave them, (1, rows, nx)
    particular: Traces
    density: Array  # at this rank's nodes of all the regions
    levels: Array  # of all the regions
    share: float  # of the steady solids' sources that it has: 1, or 0 for a change
    whole: Traces | None = None  # with the layers, once those have been evaluated there
    trend: complex = 0j  # the rise or the decay of a developed state, along the flow

    @classmethod
    def combination(cls, weights: Sequence[float], solutions: Sequence["ScalarSolution"]) -> "ScalarSolution":
        return cls(
            [combine(weights, parts) for parts in zip(*(solution.fields for solution in solutions))],
            [combine(weights, parts) for parts in zip(*(solution.forcing for solution in solutions))],
            Traces(*(combine(weights, parts) for parts in zip(*(one.particular for one in solutions)))),
            combine(weights, [solution.density for solution in solutions]),
            combine(weights, [solution.levels for solution in solutions]),
            sum(weight * solution.share for weight, solution in zip(weights, solutions)),
            trend=solutions[0].trend,
        )


class ScalarSolutions(list[ScalarSolution]):
    """One for each scalar."""

    @classmethod
    def combination(cls, weights: Sequence[float], items: Sequence["ScalarSolutions"]) -> "ScalarSolutions":
        return cls(ScalarSolution.combination(weights, parts) for parts in zip(*items))
