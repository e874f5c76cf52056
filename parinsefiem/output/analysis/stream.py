"""The stream function of a snapshot: the one whose differences best fit the flux between grid points."""

from collections.abc import Mapping

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse import linalg

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError

from .sampling import Sampler, cell_sizes

FAINT = 1e-5  # of the greatest speed: an eye whose speed grows less in a cell is noise
SOURCE = 5e-3  # of the largest speed times a body's perimeter: a net flux above this is no error of sampling
CORNERS = 64  # of the polygon around a body through which its flux is taken
CLEARANCE = 2  # cells between that polygon and the wall


def _fluxes(values: Array, linked: Array) -> Array:
    """Return the integral over each link of a row, in cells: of a cubic, where the row has four points."""
    padded = np.pad(values.astype(float), ((0, 0), (2, 2)))
    joined = np.pad(linked, ((0, 0), (2, 2)))
    f, link = ([part[:, k : k + linked.shape[1]] for k in range(n)] for part, n in ((padded, 6), (joined, 5)))
    return np.select(
        [link[1] & link[3], link[3] & link[4], link[0] & link[1]],
        [
            (13 * (f[2] + f[3]) - f[1] - f[4]) / 24,
            (9 * f[2] + 19 * f[3] - 5 * f[4] + f[5]) / 24,
            (9 * f[3] + 19 * f[2] - 5 * f[1] + f[0]) / 24,
        ],
        (f[2] + f[3]) / 2,
    )


def _flux_around(sampler: Sampler, u: Array, v: Array, wall: Mapping[str, Array], distance: float) -> float:
    """Return the flux through a polygon at this distance from a body, or NaN if that leaves the fluid."""
    points = (wall["points"] + distance * wall["normals"]) @ [1, 1j]
    arcs = np.linspace(0, length := wall["weights"].sum(), CORNERS, endpoint=False)
    corners = np.interp(arcs, wall["arclength"], points, period=length)
    velocity = np.array([1, 1j]) @ sampler([u, v], corners)
    sides = (np.roll(corners, -1) - np.roll(corners, 1)) / 2
    terms = (velocity.conj() * sides).imag
    return float(terms.sum() if distance else np.nansum(terms))


def refuse_sources(sampler: Sampler, u: Array, v: Array, bodies: Mapping[str, Mapping[str, Array]]) -> None:
    """Raise CaseError if a net flux comes from a body.

    A thin layer spoils the values that are extrapolated to a wall, so the flux is taken beside it if there
    is room.
    """
    speed = np.hypot(u, v).max()
    for name, wall in bodies.items():
        flux = _flux_around(sampler, u, v, wall, CLEARANCE * sampler.spacing)
        flux = _flux_around(sampler, u, v, wall, 0) if np.isnan(flux) else flux
        if abs(flux) > SOURCE * speed * wall["weights"].sum():
            raise CaseError(f"a net flux of {flux:.2g} comes from {name}, so the flow has no stream function")


def stream_function(sampler: Sampler, u: Array, v: Array, walls: Mapping[str, Mapping[str, Array]]) -> Array:
    """The flow must have no sources."""
    mask = sampler.mask
    numbers = np.arange(sampler.mask.size).reshape(sampler.mask.shape)
    pairs, rises = [], []
    far = (float(u[0, 0]), float(v[0, 0]))  # a stream, whose flux through the largest cells must be exact
    for turn, values, axis in ((np.asarray, far[1] - v, sampler.x), (np.transpose, u - far[0], sampler.y)):
        linked = turn(mask)[:, 1:] & turn(mask)[:, :-1]
        indices = turn(numbers)
        pairs.append(np.stack([indices[:, :-1][linked], indices[:, 1:][linked]], 1))
        rises.append(_fluxes(turn(values) * cell_sizes(axis), linked)[linked])
    ends = np.concatenate(pairs)
    places = np.repeat(np.arange(len(ends)), 2), ends.ravel()
    slope = sparse.csr_array((np.tile([-1.0, 1.0], len(ends)), places), shape=(len(ends), mask.size))

    # The same problem on the whole grid, which cosines solve, is the preconditioner.
    up, across = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in mask.shape)
    squares = np.maximum(up[:, None] + across, min(up[1], across[1]))

    def spread(miss: Array) -> Array:
        return (fft.idctn(fft.dctn(miss.reshape(mask.shape)) / squares) * mask).ravel()

    normal = (slope.T @ slope).tocsr()
    guide = linalg.LinearOperator((mask.size,) * 2, spread)
    psi = linalg.cg(normal, slope.T @ np.concatenate(rises), rtol=1e-9, M=guide)[0].reshape(mask.shape)
    psi += far[0] * sampler.y[:, None] - far[1] * sampler.x
    outer = (
        next(iter(walls.values()))["points"] if walls else np.array([[sampler.x.mean(), sampler.y.mean()]])
    )
    lowest = min(outer[outer[:, 1] < outer[:, 1].min() + 1e-3 * sampler.spacing].tolist())
    level = sampler([psi], np.array([complex(*lowest)]))[0, 0]
    return np.where(mask, psi - np.nan_to_num(level), np.nan)


def stokes_stream_function(
    sampler: Sampler,
    u: Array,
    v: Array,
    walls: Mapping[str, Mapping[str, Array]],
    bodies: Mapping[str, Mapping[str, Array]],
) -> Array:
    """Return that of an axisymmetric flow. Raises CaseError if one of the bodies is a source."""
    y, far = sampler.y[:, None], float(u[0, 0])
    reach = max((np.abs(wall["points"][:, 1]).max() for wall in bodies.values()), default=1)
    spans = np.minimum(np.abs(y) / reach, 2)
    refuse_sources(sampler, spans * u, spans * v, bodies)
    psi = stream_function(sampler, (u - far) * y * sampler.mask, v * y, walls) + far * y**2 / 2
    row = int(np.abs(y).argmin())
    if not (sampler.mask[sampler.y < 0].any() and sampler.mask[row].any()):
        return psi
    return psi - np.nanmedian(psi[row] - u[row] * y[row] ** 2 / 2)


def eddies(x: Array, y: Array, psi: Array) -> list[dict[str, float]]:
    """Return the extremes of ψ in the fluid, found between the grid points, the fastest turning first."""
    steps = np.abs(np.diff(psi, axis=0)) / np.diff(y)[:, None], np.abs(np.diff(psi)) / np.diff(x)
    eyes = []
    least = FAINT * max(np.nanmax(step, initial=0) for step in steps)
    cells = np.sqrt(np.outer(np.gradient(y), np.gradient(x)))
    for signed in (psi, -psi):
        filled = np.nan_to_num(signed, nan=-np.inf)
        for j, i in np.argwhere(signed == ndimage.minimum_filter(filled, 3, mode="constant", cval=-np.inf)):
            near = psi[j - 1 : j + 2, i - 1 : i + 2]
            slope = (near[[1, 2], [2, 1]] - near[[1, 0], [0, 1]]) / 2
            twist = np.diff(np.diff(near[::2, ::2]).T) / 4
            bends = np.array(
                [[np.diff(near[1], 2)[0], twist.item()], [twist.item(), np.diff(near[:, 1], 2)[0]]]
            )
            if (turning := np.sqrt(max(np.linalg.det(bends), 0))) > least * cells[j, i]:
                shift = np.clip(-np.linalg.solve(bends, slope), -1, 1)
                place = np.array([x[i], y[j]]) + shift * [x[i + 1] - x[i - 1], y[j + 1] - y[j - 1]] / 2
                eyes.append((turning, [*place.tolist(), float(psi[j, i] + slope @ shift / 2)]))
    return [dict(zip(("x", "y", "stream_function"), eye)) for _, eye in sorted(eyes, reverse=True)]
