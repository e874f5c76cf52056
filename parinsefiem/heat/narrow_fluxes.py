"""A flux that is too narrow for the nodes of its panels, which would lose its heat."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.geometry.panels import ORDER, TO_LEGENDRE, Boundary

BETWEEN = 400  # points on a panel, at which a flux is looked at
MOST_TIMES = 6
_TO_BETWEEN = legendre.legvander((np.arange(BETWEEN) + 0.5) * 2 / BETWEEN - 1, ORDER - 1) @ TO_LEGENDRE


def some_times(field: Field, instants: Sequence[float]) -> Sequence[float]:
    return instants[:1] if field.steady else instants[:: -(-len(instants) // MOST_TIMES)]


def missed_flux(flux: Field, boundary: Boundary, panels: Array, instants: Sequence[float]) -> Array:
    """Return the share of a flux over some panels that each one's nodes miss."""
    at_nodes = [
        part.reshape(-1, ORDER)[panels] for part in (boundary.points, boundary.normals, boundary.tangents)
    ]
    between = [part @ _TO_BETWEEN.T for part in at_nodes]
    lengths, misses, largest = boundary.lengths[panels], np.zeros(len(at_nodes[0])), 1e-300

    def at(places: list[Array], time: float) -> Array:
        points, normals, tangents = (part.ravel() for part in places)
        with np.errstate(all="ignore"):
            values = flux(points, time, normals, tangents).real
        return np.nan_to_num(values, posinf=0, neginf=0).reshape(places[0].shape)

    for time in some_times(flux, instants):
        true = at(between, time)
        misses = np.maximum(misses, lengths * np.abs(true - at(at_nodes, time) @ _TO_BETWEEN.T).mean(axis=1))
        largest = max(largest, lengths @ np.abs(true).mean(axis=1))
    return misses / largest
