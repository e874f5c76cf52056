"""What to show of a snapshot, and its fields on an even grid there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from parinsefiem.base.arrays import Array
from parinsefiem.output.analysis.sampling import in_cells
from parinsefiem.output.results import Snapshot, in_fluid, tiled

AROUND, BEHIND = 2.5, 12  # in the size of the bodies' box: how much of an open stream is shown
MOST_PERIODS = 3  # of a row
MOST_POINTS = 900  # along a side


def _drawn_points(snapshot: Snapshot) -> Array:
    solids = [snapshot.solids.points] if snapshot.solids else []
    return np.concatenate([*solids, *(wall["points"] for wall in snapshot.boundaries.values())])


def extent_of(snapshot: Snapshot) -> tuple[float, float, float, float]:
    """Return the enclosure or the cell; or else the bodies, and the wake that the stream takes from them."""
    width, height = snapshot.period
    middle = snapshot.x[[0, -1]].mean(), snapshot.y[[0, -1]].mean()
    if width and not height:  # a channel
        y = _drawn_points(snapshot)[:, 1]
        return (
            middle[0] - width / 2,
            middle[0] + width / 2,
            y.min() - np.ptp(y) / 20,
            y.max() + np.ptp(y) / 20,
        )
    if width:
        return middle[0] - width / 2, middle[0] + width / 2, middle[1] - height / 2, middle[1] + height / 2
    points = _drawn_points(snapshot)
    low = points.min(axis=0)
    high = points.max(axis=0)
    size = np.ptp(points, axis=0).max()
    pad, wake = 0.004 * size, np.zeros(2)
    if not snapshot.enclosure:
        body = max(np.ptp(wall["points"], axis=0).max() for wall in snapshot.boundaries.values())
        pad = AROUND * (body * size) ** 0.5 / 1.25
        size = (body * size) ** 0.5
        # The wake goes where the grid has more points.
        more = np.array(
            [np.sum(axis > b) - np.sum(axis < a) for axis, a, b in zip((snapshot.x, snapshot.y), low, high)]
        )
        wake = (BEHIND - AROUND) * size * more / np.hypot(*more) if np.hypot(*more) > 4 else wake
    x0, y0 = low - pad + np.minimum(wake, 0)
    x1, y1 = high + pad + np.maximum(wake, 0)
    if height:
        periods = int(np.clip(round((y1 - y0) / height), 1, MOST_PERIODS))
        y0 = middle[1] - periods * height / 2
        y1 = middle[1] + periods * height / 2
    return x0, x1, y0, y1


def filled(snapshot: Snapshot, values: Array, field: str = "") -> Array:
    """Return values carried two cells into the walls, so that interpolation leaves no fringe along them."""
    known = snapshot.mask_of(field)
    values = np.where(known, values, 0.0)
    for _ in range(3):
        share = ndimage.uniform_filter(known.astype(float), 3)
        values = np.where(known, values, ndimage.uniform_filter(values, 3) / np.maximum(share, 0.05))
        values = values * (share > 0.05)
        known = share > 0.05
    return values


def middle_of(snapshot: Snapshot) -> Array:
    """Return the mean of the curves' points."""
    return np.concatenate([wall["points"] for wall in snapshot.boundaries.values()]).mean(axis=0)


def evened(snapshot: Snapshot, window: Sequence[float], like: Snapshot | None = None) -> Snapshot:
    """Return the snapshot on a uniform grid over the window, with any periodic images.

    A grid that travels with its bodies gives way to that of `like`, which has been evened.
    """
    snapshot = tiled(snapshot, np.add(window, 3 * snapshot.spacing * np.array([-1, 1, -1, 1])).tolist())
    if all(np.ptp(np.diff(axis)) < 1e-6 * np.diff(axis).min() for axis in (snapshot.x, snapshot.y)):
        return snapshot
    axes = []
    for old, (low, high) in ((snapshot.x, window[:2]), (snapshot.y, window[2:])):
        spacing = max(np.diff(old).min(), max(window[1] - window[0], window[3] - window[2]) / MOST_POINTS)
        anchor = old[np.diff(old).argmin()]  # so that the finest cells keep their points
        axes.append(
            anchor + spacing * np.arange((low - anchor) // spacing - 1, (high - anchor) // spacing + 3)
        )
    axes = [like.x, like.y] if like else axes
    places = np.array(
        np.meshgrid(in_cells(snapshot.y, axes[1]), in_cells(snapshot.x, axes[0]), indexing="ij")
    )
    mask = ndimage.map_coordinates(snapshot.mask, places, order=0, mode="nearest")
    if snapshot.enclosure or snapshot.period[0]:
        # A wall may cross large cells, and is drawn over the fields: so they go on to it.
        near = ndimage.binary_dilation(snapshot.mask, np.ones((3, 3)))
        mask = ndimage.map_coordinates(near, places, order=0, mode="nearest")
        mask &= in_fluid(snapshot, axes[0] + 1j * axes[1][:, None])
    fields = {
        name: mask
        * ndimage.map_coordinates(filled(snapshot, getattr(snapshot, name)), places, mode="nearest")
        for name in ("u", "v", "vorticity", "pressure")
    }
    extra = {}
    for name in snapshot.scalars:
        extra[name] = ndimage.map_coordinates(
            filled(snapshot, snapshot.extra[name], name), places, order=1, mode="nearest"
        )
        extra[f"{name}_mask"] = (
            ndimage.map_coordinates(snapshot.mask_of(name) & ~snapshot.mask, places, order=0, mode="nearest")
            | mask
        )
    return replace(snapshot, x=axes[0], y=axes[1], sizes=None, mask=mask, extra=extra, **fields)
