"""Graded axes, and the sizes of their cells."""

import numpy as np
import pytest

from parinsefiem.geometry.graded import Growth, between_walls, over_period, unbounded
from parinsefiem.geometry.stretches import Profile

STRETCHES = np.array([[0.1, 0.3, 0.005], [2.0, 2.05, 0.01], [0, 4, 0.1]])
AXES = {
    "walls": lambda: between_walls(Profile.of(STRETCHES, 0.1, 0, 4, False), 8),
    "period": lambda: over_period(Profile.of(STRETCHES, 0.1, 0, 4, True)),
    "stream": lambda: unbounded(
        Profile.of(STRETCHES[:2], 0.1, 0.1, 2.05, False), 8, *[Growth(0.1, 0.3, 5, 50)] * 2
    ),
}


@pytest.mark.parametrize("name", AXES)
def test_cells_are_as_small_as_asked_and_grow_slowly(name):
    axis = AXES[name]()
    for low, high, size in STRETCHES[:2]:
        assert axis.size_at(np.linspace(low, high, 9)[2:-2]) == pytest.approx(size, rel=0.15)
    within = (axis.points > 0) & (axis.points < 4)
    assert np.abs(np.diff(np.log(axis.sizes[within]))).max() < 0.15 and within.sum() < 200


@pytest.mark.parametrize("name", AXES)
def test_the_sizes_are_weights_of_high_order(name):
    axis = AXES[name]()
    bump = np.exp(-(((axis.points - 1.7) / 0.35) ** 2))
    assert bump @ axis.sizes == pytest.approx(0.35 * np.sqrt(np.pi), rel=1e-7)


@pytest.mark.parametrize("name", AXES)
def test_places_are_found_in_cells(name):
    axis = AXES[name]()
    index, places = np.arange(5, len(axis) - 5), np.linspace(0.01, 3.99, 50)
    assert axis.in_cells(axis.points[index]) == pytest.approx(index, abs=1e-8)
    if axis.period:
        assert axis.in_cells(places - 8) == pytest.approx(axis.in_cells(places) - 2 * len(axis))
        assert axis.at(axis.between(-0.5, 0.5))[[0, -1]] == pytest.approx([-0.5, 0.5], abs=0.11)
