"""The integrals of the wall's stress: the loads on each name, each patch's values, and the mean pressure."""

import numpy as np
from scipy import sparse

from parinsefiem.base.arrays import Array
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.method.solvers.corner_forces import corrections

from .corner_stress import is_mild, nodes_at


def owners_of(problem: Problem, boundary: Boundary) -> tuple[Array, Array]:
    """Return which of the problem's names bears each node's load, and the centre that its torque is about."""
    owners = boundary.curve_of.copy()
    for number, (k, member) in enumerate(problem.members, len(problem.walls)):
        owners[problem.nodes_on(boundary, k, member.part)] = number
    centers = [wall.center for wall in problem.walls] + [member.center for _, member in problem.members]
    return owners, np.array(centers, complex)[owners]


def _weights(problem: Problem, boundary: Boundary) -> sparse.csc_array:
    """Return the matrix from the traction, the pressure and the velocity at each node, five numbers, to the
    integrals.

    Those are the `Loads.forces`, the `Loads.patches`, and the mean pressure on the enclosure, or else on all
    walls.
    """
    owners, centers = owners_of(problem, boundary)
    weights = boundary.areas
    nodes = np.arange(len(boundary.points))
    arms = boundary.points - centers
    row = 3 * len(problem.names)
    terms = [(3 * owners + k, 5 * nodes + k, weights) for k in range(2)]
    terms += [
        (3 * owners + 2, 5 * nodes, -arms.imag * weights),
        (3 * owners + 2, 5 * nodes + 1, arms.real * weights),
    ]
    for k, patch in problem.named_patches:
        on = problem.nodes_on(boundary, k, patch)
        patch_weights, normals = weights[on], boundary.normals[on]
        parts = (
            (0, 3, -normals.real),
            (0, 4, -normals.imag),
            (1, 2, 1 / patch_weights.sum()),
            (2, 0, 1),
            (3, 1, 1),
        )
        terms += [
            (np.full(len(on), row + value), 5 * on + given, patch_weights * factor)
            for value, given, factor in parts
        ]
        row += 4
    on = nodes[boundary.outer] if boundary.domain.enclosure else nodes
    terms.append((np.full(len(on), row), 5 * on + 2, weights[on] / weights[on].sum()))
    rows, columns, values = map(np.concatenate, zip(*terms))
    return sparse.csc_array((values, (rows, columns)), shape=(row + 1, 5 * len(nodes)))


def _at_corners(problem: Problem, boundary: Boundary) -> tuple[sparse.csc_array, sparse.csr_array]:
    """Return the `_weights` that take the stress as the layer gives it, and not as it is extrapolated.

    Also return the matrix from the corners' `corrections` to the integrals, as the real part of its product.
    """
    panels = np.flatnonzero(boundary.at_corner[:, 0])
    before, corners = boundary.neighbours[panels, 0], np.arange(len(panels))
    owners, centers = (by_node[::ORDER] for by_node in owners_of(problem, boundary))
    mild = is_mild(problem, boundary)
    is_end = mild & (owners[panels] != owners[before])
    row = 3 * len(problem.names)
    weights = _weights(problem, boundary)
    is_raw = ~np.isin(np.arange(len(boundary.points)), nodes_at(boundary, is_end))
    of_names = np.arange(weights.shape[0]) < row
    raw = sparse.diags_array(1.0 * of_names) @ weights @ sparse.diags_array(np.repeat(1.0 * is_raw, 5))

    rows, arms, inner = (
        3 * owners[panels[~is_end]],
        (boundary.starts - centers)[panels[~is_end]],
        corners[~is_end],
    )
    terms = [(rows, inner, 1), (rows + 1, inner, -1j)]
    terms += [(rows + 2, inner, -1j * arms.conj()), (rows + 2, len(panels) + inner, -1j)]
    for k, patch in problem.named_patches:
        on = problem.nodes_on(boundary, k, patch) // ORDER
        within = corners[~mild & np.isin(panels, on) & np.isin(before, on)]
        terms += [(row + 2, within, 1), (row + 3, within, -1j)]
        row += 4
    rows, columns, values = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms)))
    values = values * np.tile(problem.domain.measure.span(boundary.starts[panels]), 2)[columns]
    return raw.tocsc(), sparse.csr_array((values, (rows, columns)), shape=(row + 1, 2 * len(panels)))


class WallIntegrals:
    """This rank's part of the integrals, in the order of `_weights`. Making one is collective."""

    def __init__(self, problem: Problem, local: LocalPanels, tolerance: float) -> None:
        world, boundary = local.world, local.boundary
        columns = (5 * local.nodes.index[:, None] + np.arange(5)).ravel()
        self._weights = world.on_root(lambda: _weights(problem, boundary))[:, columns].tocsr()
        if boundary.at_corner.any():
            raw, shares = world.on_root(lambda: _at_corners(problem, boundary))
            self._raw = raw[:, columns].tocsr()
            self._of_density = problem.viscosity * (shares @ corrections(local, tolerance)).tocsr()

    def __call__(self, values: Array) -> Array:
        """Integrate five numbers at each node."""
        return self._weights @ values.ravel()

    def at_corners(self, noise: Array, density: Array) -> Array:
        """Return what to add for the corners. The `noise` is what the extrapolation took from the values."""
        return self._raw @ noise.ravel() + (self._of_density @ density).real
