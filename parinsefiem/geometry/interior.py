"""Which grid points lie in the fluid."""

import numpy as np
import shapely
from scipy import ndimage

from parinsefiem.base.arrays import Array, as_pairs, dot

from .cell import Nearby
from .corner_panels import nearest_corners
from .grid import Grid
from .panels import NODES, ORDER, Boundary, tree_of
from .preimage import preimages
from .slabs import Slabs, Window

try:
    import pyfmmlib
except ModuleNotFoundError:  # it is installed only where it has a wheel
    pyfmmlib = None

MOST_CELLS = 64  # from a point beside a wall to the nearest node


def in_fluid(boundary: Boundary, points: Array) -> Array:
    """Return whether each point is in the fluid. One within rounding of the boundary counts as on it, so in.

    Away from the boundary, its winding number is 1 in enclosed fluid and 0 outside, or the other way round
    with no enclosure. The nodes fail to give it within a spacing or so, and there the preimage under the
    nearest panel decides. Beside a corner the nearest panel can be the wrong one, so on a boundary with
    corners that is left to the points that are nearer to it than the polygon through its nodes.
    """
    if not (boundary.panels and len(points)):
        return np.ones(len(points), bool)
    if boundary.domain.cell:
        points = boundary.domain.cell.wrapped(points)
        return in_fluid(boundary.tiled, points) & boundary.domain.between_walls(points)
    inside = np.zeros(len(points), bool)
    reach = 2 * boundary.weights.max()
    distance, node = tree_of(boundary.points).query(as_pairs(points), k=4, distance_upper_bound=2 * reach)
    close = distance[:, 0] < reach
    # A point that is a short step from the one before, with both far away, is on the same side.
    follows = np.zeros(len(points), bool)
    follows[1:] = ~close[1:] & ~close[:-1] & (np.abs(np.diff(points)) < 1.5 * reach)
    if (asked := ~close & ~follows).any():
        winding = (_by_double_layer if pyfmmlib else _by_polygons)(boundary, points[asked])
        inside[asked] = (np.abs(winding) > 0.5) == bool(boundary.domain.enclosure)
    inside[close], distances = _beside_panels(boundary, points[close], node[close])
    if boundary.at_corner.any():
        close[close] = distances > _sags(boundary)[node[close, 0] // ORDER]
        inside[close] = (np.abs(_by_polygons(boundary, points[close])) > 0.5) == bool(
            boundary.domain.enclosure
        )
    return inside[~follows][np.cumsum(~follows) - 1]


def _by_double_layer(boundary: Boundary, points: Array) -> Array:
    """Return the winding number, up to its sign, as the Laplace double layer of a unit density."""
    return pyfmmlib.fmm_part(
        "P",
        iprec=-1,
        kernel=pyfmmlib.LaplaceKernel(),
        sources=as_pairs(boundary.points),
        dip_charge=boundary.weights / (2 * np.pi),
        dipvec=as_pairs(boundary.normals),
        target=as_pairs(points),
    ).real


def _by_polygons(boundary: Boundary, points: Array) -> Array:
    """Return the winding number of the polygons through each curve's nodes and the panels' ends."""
    vertices = np.column_stack([boundary.starts, boundary.points.reshape(-1, ORDER)]).ravel()
    curve_of = np.repeat(boundary.curve_of[::ORDER], ORDER + 1)
    polygons = shapely.polygons(shapely.linearrings(as_pairs(vertices), indices=curve_of))
    curves, held = shapely.STRtree(shapely.points(as_pairs(points))).query(polygons, predicate="contains")
    return np.bincount(held, boundary.domain.sides[curves], len(points))


def _sags(boundary: Boundary) -> Array:
    """Return a bound on how far each panel, and its neighbours, are from those polygons."""
    normals = boundary.normals.reshape(-1, ORDER)
    sags = np.abs(np.diff(normals)).max(axis=1) * boundary.weights.reshape(-1, ORDER).max(axis=1)
    return np.maximum(sags, sags[boundary.neighbours].max(axis=1)) + 1e-13 * np.abs(boundary.points).max()


def _beside_panels(boundary: Boundary, points: Array, nodes: Array) -> tuple[Array, Array]:
    """Return the side of the truly nearest panel, among those of the nearest nodes (n, k); and its distance.

    Far from a small curved panel a point has several preimages, and the nearest node's normal is safer.
    """
    nodes = np.where(nodes < len(boundary.points), nodes, nodes[:, :1])
    least = np.full(len(points), np.inf)
    inside = np.zeros(len(points), bool)
    rounding = 1e-14 * np.abs(boundary.points).max()
    order = np.argsort(nodes.ravel() // ORDER, kind="stable")
    panels, firsts = np.unique(nodes.ravel()[order] // ORDER, return_index=True)
    for panel, members in zip(panels, np.split(order // nodes.shape[1], firsts[1:])):
        members = np.unique(members)
        panel_points = boundary.points[ORDER * panel : ORDER * (panel + 1)]
        slopes = boundary.slopes[panel]
        t = preimages(
            points[members], boundary.starts[panel], boundary.series[panel], panel_points, slopes, 3.5
        )[0]
        foot = np.clip(t.real, -1, 1)
        speed = np.interp(foot, NODES, np.abs(slopes))
        distance = np.abs(t - foot) * speed
        height = t.imag * speed
        node = ORDER * panel + np.abs(points[members, None] - panel_points).argmin(axis=1)
        offset = points[members] - boundary.points[node]
        far = np.abs(offset) > 2 * boundary.weights[node]
        distance[far] = np.abs(offset[far])
        height[far] = dot(offset, boundary.normals[node])[far]
        nearer = distance < least[members]
        least[members[nearer]] = distance[nearer]
        inside[members[nearer]] = (height > -rounding)[nearer]
    return inside, least


def fluid_mask(boundary: Boundary, grid: Grid, rows: slice = slice(None)) -> Array:
    """Mark the grid points of these rows that are in the fluid, (rows, nx). One on a corner is not."""
    slab = grid.slab(rows)
    mask = in_fluid(boundary, slab.ravel()).reshape(slab.shape)
    if boundary.at_corner.any():
        mask[mask] = nearest_corners(boundary, slab[mask]) < 0
    return mask


def clear_of_walls(slabs: Slabs, boundary: Boundary, mask: Array, distances: Array) -> Array:
    """Return a slab's mask without the points closer to a wall than its nodes' distances, each under a cell.

    Collective.
    """
    if not distances.any():
        return mask
    grid = slabs.grid
    cell = boundary.domain.cell
    clear = mask.copy()
    rows = np.arange(slabs.rows.start - 1, slabs.rows.stop + 1)
    columns = np.arange(grid.nx)
    deep = ndimage.minimum_filter(Window(slabs, mask, [rows], [columns])(rows, columns), 3, mode="wrap")[1:-1]
    rim = np.flatnonzero(mask & ~deep)
    points = grid.points(rim + grid.nx * slabs.rows.start)
    _, nearest, turns = Nearby(grid.in_cells(boundary.points), grid.torus, MOST_CELLS).nearest(
        grid.in_cells(points)
    )
    heights = dot(points - boundary.points[nearest] - cell.vector(turns), boundary.normals[nearest])
    clear.ravel()[rim[(heights <= distances[nearest]) & (distances[nearest] != 0)]] = False
    return clear
