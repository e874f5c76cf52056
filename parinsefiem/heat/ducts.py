"""Openings into a duct, along which the pressure bears the weight of the fluid that passes.

With the buoyancy f and the arclength s, the opening's pressure gains h, where dh/ds = f·t and h has no mean.
Any parallel, stratified flow then leaves as it is. Between the stretches of one opening, h follows the chord.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from parinsefiem.base.arrays import Array, dot
from parinsefiem.flow.conditions.traction import TractionBoundary
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.panels import NODES, ORDER, TO_LEGENDRE, Boundary
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes

# From a panel's values to their running integral at its nodes and at its end, over half its parameter's span.
_RUNNING = legendre.legvander(np.append(NODES, 1), ORDER) @ legendre.legint(TO_LEGENDRE, lbnd=-1)
_AT_ENDS = legendre.legvander([-1, 1], ORDER - 1) @ TO_LEGENDRE

AddForce = Callable[[Array], None]  # it adds the buoyancy to an array on the slab, (2, rows, nx)


def hydrostatic(boundary: Boundary, nodes: Array, force: Array) -> Array:
    """Return h at the nodes of one opening, in their order along the curve, from the complex force there.

    Once round the curve, h must come back to its value. What it misses is put into the gaps between the
    stretches, or is spread along an opening that has none.
    """
    points, weights, tangents, force = (
        values.reshape(-1, ORDER)
        for values in (boundary.points[nodes], boundary.weights[nodes], boundary.tangents[nodes], force)
    )
    panels = nodes[::ORDER] // ORDER
    (starts, ends), (at_starts, at_ends) = _AT_ENDS @ points.T, _AT_ENDS @ force.T
    chords = (np.roll(starts, -1) - ends) * (boundary.neighbours[panels, 1] != np.roll(panels, -1))
    bridges = dot((np.roll(at_starts, -1) + at_ends) / 2, chords)
    slopes = dot(force, tangents) * np.sign(dot(points[:, 1] - points[:, 0], tangents[:, 0]))[:, None]
    missed = (slopes * weights).sum() + bridges.sum()
    if chords.any():
        bridges -= missed * np.abs(chords) / np.abs(chords).sum()
    else:
        slopes -= missed / weights.sum()
    running = (slopes * weights / _RUNNING[-1]) @ _RUNNING.T
    rises = running[:, -1] + bridges
    pressure = running[:, :-1] + (np.cumsum(rises) - rises)[:, None]
    return (pressure - np.average(pressure.ravel(), weights=boundary.areas[nodes])).ravel()


class Ducts:
    """The openings of a flow with buoyancy. All methods are collective."""

    def __init__(self, problem: Problem, solver: ModifiedStokes, traction: TractionBoundary) -> None:
        self._solver, self._traction = solver, traction
        self._nodes = np.flatnonzero(traction.kinds >= 0)
        openings = [patch for _, patch in problem.patches if patch.pressure]
        self._on = {patch: traction.kinds[self._nodes] == k for k, patch in enumerate(openings)}

    def weights(self, add_force: AddForce) -> Array:
        """Return h at the nodes of the whole boundary, as if every opening were a duct.

        The force on an opening is that of the extension, as the solve has it.
        """
        solver, part = self._solver, self._traction.open_part
        add_force(force := np.zeros((2, *solver.mask.shape), solver.dtype))
        solver.volume.extend(force)
        traced = np.zeros((2, part.total))
        traced[:, part.index] = solver.volume.trace(force)[:, self._traction.open_nodes]
        fx, fy = solver.world.sum_in_place(traced)
        weights = np.zeros(len(solver.boundary.points))
        for on in self._on.values():
            weights[self._nodes[on]] = hydrostatic(solver.boundary, self._nodes[on], (fx + 1j * fy)[on])
        return weights

    def borne(self, add_force: AddForce) -> Array:
        """Return h at this rank's nodes of the openings. It is zero on those into a room."""
        is_duct = sum(on * (patch.beyond == "duct") for patch, on in self._on.items())
        weights = self.weights(add_force)[self._nodes] if np.any(is_duct) else np.zeros(len(self._nodes))
        return self._traction.open_part.own(weights * is_duct)
