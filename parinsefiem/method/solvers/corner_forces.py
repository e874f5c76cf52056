"""What the nodes miss of the integral of a layer's stress across a corner.

The density is singular there, so the stress on the corner's own panels is noise.
That noise is all in the layer's strongest part,

    p − iω = Hμ,        (Hμ)(z) = ∮ μ n ds / π(z − ζ)²,

which every kernel of viscous flow has. H is symmetric: ∮ g Hμ n ds = ∮ μ H⁻g n ds, where H⁻g = Hg + 2 dg/dz
is its limit from the other side. For a rigid motion g that fades away from the corner, the second form has
no noise. The correction is the difference between the two forms on the nodes.
"""

import numpy as np
from scipy import sparse, special

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import DIFFERENTIATE, NODES, ORDER, Boundary, nodes_on
from parinsefiem.method.boundary.near import near_weights
from parinsefiem.method.kernels.flow_quantities import PRESSURE, VORTICITY
from parinsefiem.method.kernels.stokes.kernel import StokesKernel

_FADE = special.betainc(6, 6, (1 - NODES) / 2)  # from 1 to 0 along a panel, with five derivatives


def _graded_from(boundary: Boundary, panel: int, end: int) -> list[int]:
    """Return a corner's panel, and those towards this end of it, for as long as they grow."""
    panels, distance = [panel], boundary.lengths[panel]
    while not boundary.at_corner[panels[-1], end]:
        panels.append(int(boundary.neighbours[panels[-1], end]))
        if boundary.lengths[panels[-1]] < distance / 8:
            break
        distance += boundary.lengths[panels[-1]]
    lengths = boundary.lengths[panels]
    return panels[: 1 + np.argmax(lengths > lengths.max() / 1.01)]


def _correction(
    boundary: Boundary, tolerance: float, panel: int, known: dict[bytes, Array]
) -> tuple[Array, Array]:
    """Return the nodes by the corner that a panel starts at, and their weights in its force and its moment.

    The moment is about the corner, and is the imaginary part. Its weights are for a first panel along x.
    So they are alike on congruent corners, and are kept among those that are `known`.
    """
    last = int(boundary.neighbours[panel, 0])
    runs = _graded_from(boundary, last, 0), _graded_from(boundary, panel, 1)
    # The next panel counts too, since the quadrature joins the two.
    beyond = [boundary.neighbours[run[-1], end] for end, run in enumerate(runs)]
    panels = np.unique([*runs[0], *runs[1], *beyond])
    boundary = boundary.unbroken(panel, panels)
    fades = np.zeros((len(panels), ORDER))
    for run, fade in zip(runs, (_FADE[::-1], _FADE)):
        fades[np.searchsorted(panels, run)] += [*np.ones((len(run) - 1, ORDER)), fade]
    nodes = nodes_on(panels)
    lengths, slopes = boundary.lengths[panels], boundary.slopes[panels]
    turned = slopes / lengths[:, None] * np.exp(-1j * np.angle(boundary.slopes[panel, 0]))
    order = np.searchsorted(panels, [*runs[0], *runs[1]])
    key = (np.concatenate([turned.ravel(), np.log(lengths), fades.ravel(), order]).round(11) + 0).tobytes()
    if key in known:
        return nodes, known[key]
    points = boundary.points[nodes]
    kernel = StokesKernel(1, 0)
    blocks = [
        near_weights(boundary, kernel, tolerance, p, points, True, (PRESSURE, VORTICITY))[1] for p in panels
    ]
    strongest = np.hstack([block[:, 0, ::2] - 1j * block[:, 1, ::2] for block in blocks])
    arms = (points - boundary.starts[panel]) * np.exp(-1j * np.angle(boundary.slopes[panel, 0]))
    tests = fades.ravel() * np.array([np.ones(len(nodes)), arms.conj()])
    slopes = (tests.reshape(2, -1, ORDER) @ DIFFERENTIATE.T / np.abs(boundary.slopes[panels])).reshape(2, -1)
    areas = boundary.weights[nodes] * boundary.normals[nodes]
    adjoint = areas * (tests @ strongest.T) + 2j * boundary.weights[nodes] * slopes
    # The second form still has a logarithm, which does no harm once a uniform density is met exactly.
    poles = 1 / (boundary.starts[panels, None] - points) - 1 / (boundary.ends[panels, None] - points)
    of_uniform = (areas * tests) @ poles.sum(axis=0) * 1j / np.pi
    beside = ORDER * np.searchsorted(panels, [last, panel]) + [ORDER - 1, 0]
    adjoint[:, beside] += (of_uniform - adjoint.sum(axis=1))[:, None] / 2
    return nodes, known.setdefault(key, (areas * tests) @ strongest - adjoint)


def corrections(local: LocalPanels, tolerance: float) -> sparse.csc_array:
    """Return the matrix from a density to what the nodes miss at each corner, over the viscosity.

    Its rows are the forces, complex; and then the moments about the corners, as imaginary parts. Collective.
    """
    boundary, world = local.boundary, local.world
    panels = np.flatnonzero(boundary.at_corner[:, 0])

    def unturned() -> sparse.csc_array:
        own = panels[world.part_of(len(panels))].tolist()
        known: dict[bytes, Array] = {}
        found = sum(world.collect([_correction(boundary, tolerance, panel, known) for panel in own]), [])
        rows = np.repeat(np.arange(len(found)), [len(nodes) for nodes, _ in found])
        columns, weights = (np.hstack(parts) for parts in zip(*found))
        places = np.append(rows, len(panels) + rows), np.tile(columns, 2)
        return sparse.csc_array((weights.ravel(), places), shape=(2 * len(panels), len(boundary.points)))

    turns = np.append(np.ones(len(panels)), np.exp(-1j * np.angle(boundary.slopes[panels, 0])))
    return sparse.diags_array(turns) @ boundary.cache.get(lambda: corrections, unturned)[:, local.nodes.index]
