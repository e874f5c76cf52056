"""Streaklines: dye released without pause at fixed points, and carried by the stored snapshots."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from ..arrays import Array
from ..output.results import Snapshot

RELEASES = 3000  # from each seed over the whole time


def seeds_for(snapshot: Snapshot) -> Array:
    """Points just off the bodies, where dye enters the shear layers; or a spread, if there is no body."""
    outer, *bodies = snapshot.boundaries.values()
    found = []
    for wall in bodies or [outer]:
        length, count = wall["weights"].sum(), max(16 // max(len(bodies), 1), 2)
        at = np.searchsorted(wall["arclength"], (np.arange(count) + 0.5) * length / count)
        offset = max(length / (40 if bodies else 25), 1.5 * (snapshot.x[1] - snapshot.x[0]))
        found.append((wall["points"][at] + offset * wall["normals"][at]) @ [1, 1j])
    return np.concatenate(found)


def _sample(snapshot: Snapshot, values: Array, points: Array) -> Array:
    h = snapshot.x[1] - snapshot.x[0]
    return ndimage.map_coordinates(
        values, [(points.imag - snapshot.y[0]) / h, (points.real - snapshot.x[0]) / h], order=1
    )


def trace(snapshots: Iterable[Snapshot], seeds: Array, duration: float) -> Array:
    """Particles (releases, seeds) at the last snapshot, oldest first; nan once they have left the fluid.

    The velocity is linear in time between snapshots, so these should be a tenth of a period apart or less.
    """
    particles, before = np.array([seeds]), None
    for after in snapshots:
        if before:
            count = max(int(RELEASES / 4 * (after.time - before.time) / duration), 1)
            step, fields = (after.time - before.time) / count, [s.u + 1j * s.v for s in (before, after)]
            fluid = after.mask.astype(np.float32)
            for k in range(count):
                live = np.isfinite(particles)
                points = middle = particles[live]
                for fraction, length in (
                    (k / count, step / 2),
                    ((k + 0.5) / count, step),
                ):  # the midpoint rule
                    old, new = (_sample(after, field, middle) for field in fields)
                    middle = points + length * (old + fraction * (new - old))
                particles[live] = np.where(_sample(after, fluid, middle) > 0.5, middle, np.nan)
                fresh = particles[-1] + (seeds - particles[-1]) * np.arange(1, 5)[:, None] / 4
                fresh[-1] = seeds
                particles = np.vstack([particles[np.isfinite(particles).any(axis=1).argmax() :], fresh])
        before = after
    return particles


def draw_streaks(axes: Axes, particles: Array) -> None:
    """As lines, broken where stretching has pulled neighbours too far apart to join."""
    reach = np.ptp(axes.get_xlim()) / 60
    for line in particles.T:
        line = np.insert(line, np.flatnonzero(np.abs(np.diff(line)) > reach) + 1, complex(np.nan, np.nan))
        axes.plot(line.real, line.imag, color="black", linewidth=0.35, scalex=False, scaley=False)
