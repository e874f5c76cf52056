"""The layer on a graded grid, against sums at scattered targets."""

import numpy as np
import pytest
from helpers import planned
from problems import GRADED

from parinsefiem.geometry.interior import fluid_mask
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.boundary.grid_layer import GridLayer
from parinsefiem.method.boundary.layer import DirectLayer, PointLayer
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel

WALLS = [{"name": "floor", "shape": "wall", "y": 0}, {"name": "roof", "shape": "wall", "y": 1}]
ROD = {"name": "rod", "shape": "circle", "radius": 0.03, "center": [0.04, 0.3]}  # beside the period's seam
CASES = {
    "duct": GRADED,
    "channel": {
        "flow": {"viscosity": 0.01, "periodic": {"x": [0, 4]}, "force": [1, 0]},
        "boundary": [*WALLS, ROD],
    },
    "stream": {
        "flow": {"viscosity": 0.01, "stream": [1, 0]},
        "boundary": [ROD, ROD | {"name": "far", "center": [0, 5]}],
    },
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("per_cell", "tolerance", "dtype"), [(0.1, 1e-8, float), (2, 1e-4, np.float32)])
def test_the_layer_on_a_graded_grid(world, name, per_cell, tolerance, dtype):
    space = planned(CASES[name], {"time.end": 1, "grid.growth": 0.15, "grid.spacing": 0.01}).space
    assert_layer_is_right(world, space, per_cell, tolerance, dtype)


@pytest.mark.parametrize("height", [0.1, 0.3])
def test_points_on_the_edges_of_the_boxes(world, height):
    walls = [WALLS[0], WALLS[1] | {"y": height}]
    case = {"flow": {"viscosity": 0.01, "periodic": {"x": [0, 1]}, "force": [1, 0]}, "boundary": walls}
    stretches = {"x": [[0, 1, 8]], "y": [[0, 0.01, 1], [height - 0.01, height, 1]]}
    case |= {"time": {"end": 1}, "grid": {"spacing": 0.0005, "growth": 0.15, "stretches": stretches}}
    assert_layer_is_right(world, planned(case).space, 0.1, 1e-4, float, 1)


def test_points_just_short_of_the_edges_of_the_boxes(world):
    """The boxes' side is five of these cells, rounded down."""
    case = {"flow": {"viscosity": 0.05, "stream": [0, -1]}, "boundary": [{"shape": "circle", "radius": 0.5}]}
    space = planned(case, {"time.end": 1, "grid.spacing": 0.07, "grid.growth": 0.1}).space
    assert_layer_is_right(world, space, 0.1, 1e-4, float, 1)


def assert_layer_is_right(world, space, per_cell, tolerance, dtype, stride=23):
    grid, boundary = space.grid, space.boundary
    mask, panels = fluid_mask(boundary, grid), LocalPanels(world, boundary)
    some, kernel = np.flatnonzero(mask)[::stride], ModifiedStokesKernel(per_cell / grid.spacing)
    density = np.exp(2j * np.pi * boundary.points.real) * boundary.tangents
    scattered = PointLayer if boundary.domain.is_bounded else DirectLayer
    wanted = scattered(panels, kernel, 1e-12, grid.points(some), (0, 1, 2))(density)
    fields = np.zeros((3, *mask.shape), dtype)
    GridLayer(panels, kernel, tolerance, Slabs.even(world, grid), mask, [(0, 1, 2)], dtype).add(
        density, (0, 1, 2), fields
    )
    errors = np.abs(fields.reshape(3, -1)[:, some] - wanted).max(axis=1)
    assert not grid.is_uniform and np.all(errors < tolerance * np.array([1, 1, 1 / grid.spacing]))
