"""A periodic snapshot's grid and walls, repeated over a window."""

from collections.abc import Mapping, Sequence

import numpy as np

from parinsefiem.base.arrays import Array


def repeated(axis: Array, period: float, low: float, high: float) -> tuple[Array, Array]:
    """Return points from low to high, and which of the axis's own each is. With no period, the axis."""
    if not period:
        return axis, np.arange(len(axis))
    turns = np.arange((low - axis[0]) // period, (high - axis[0]) // period + 2)
    points = (axis + period * turns[:, None]).ravel()
    first = max(int(np.searchsorted(points, low, "right")) - 1, 0)
    index = np.arange(first, np.searchsorted(points, high) + 1)
    return points[index], index % len(axis)


def images(
    wall: Mapping[str, Array], period: Sequence[float], window: Sequence[float]
) -> list[dict[str, Array]]:
    """Return those that reach into a window [x0, x1, y0, y1], the nearest to its middle first."""
    points = wall["points"]
    spans = np.reshape(window, (2, 2))
    shifts = [
        repeat
        * np.arange(np.ceil((ends[0] - part.max()) / repeat), np.floor((ends[1] - part.min()) / repeat) + 1)
        if repeat
        else [0.0]
        for repeat, ends, part in zip(period, spans, points.T)
    ]
    middle = spans.mean(axis=1) - points.mean(axis=0)
    pairs = sorted(
        ((x, y) for x in shifts[0] for y in shifts[1]), key=lambda pair: np.hypot(*(pair - middle))
    )
    return [{**wall, "points": points + pair} for pair in pairs]


def beyond_wall(points: Array, is_floor: bool, period: float, window: Sequence[float]) -> Array:
    """Return the outline of the solid behind a channel's wall, repeated past the sides of a window."""
    first, last = (np.array(window[:2]) - points[0, 0]) // period
    line = np.concatenate([points + [turn * period, 0] for turn in np.arange(first - 1, last + 2)])
    depth = max(period, window[3] - window[2])
    far = window[2] - depth if is_floor else window[3] + depth
    return np.vstack([line, [line[-1, 0], far], [line[0, 0], far]])
