"""A scalar's values, fluxes and transfers, at the nodes that they hold on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field

from .scalar import Condition, Scalar


class Sampled(NamedTuple):
    """The flux into the region is `flux` + `transfer` · (`levels` − T). A node with a value has none."""

    levels: Array  # the value that is given, or that outside, or else the ambient one; less the reference
    flux: Array
    transfer: Array  # infinite where a value is given

    @property
    def data(self) -> Array:
        """The right-hand side of T = data, or of q + transfer · T = data."""
        return self.flux + np.where(np.isinf(self.transfer), 1, self.transfer) * self.levels


def sampled_conditions(
    scalar: Scalar, conditions: Sequence[Condition], owners: Array, places: Sequence[Array], time: float
) -> Sampled:
    """`owners` has the number of each node's condition, or −1. `places` are its point, normal and tangent."""
    found = Sampled(np.full(len(owners), scalar.ambient - scalar.reference), *np.zeros((2, len(owners))))
    order = np.argsort(owners, kind="stable")
    numbers, firsts = np.unique(owners[order], return_index=True)

    def at(field: Field, nodes: Array) -> Array:
        return field.checked(places[0][nodes], time, places[1][nodes], places[2][nodes]).real

    for number, nodes in zip(numbers[numbers >= 0], np.split(order, firsts[numbers >= 0])[1:]):
        condition = conditions[number]
        if level := condition.value or condition.outside:
            found.levels[nodes] = at(level, nodes) - scalar.reference
        if condition.flux:
            found.flux[nodes] = at(condition.flux, nodes)
        found.transfer[nodes] = np.inf if condition.value else 0
        if condition.transfer:
            found.transfer[nodes] = at(condition.transfer, nodes)
            if (found.transfer[nodes] < 0).any():
                raise CaseError(f"{condition.transfer.key}: it is negative at t = {time:.6g}")
    return found
