"""A piece of a solid in a steady run. It is solved on its faces alone.

Its particular solution is found once. A uniform source's is a multiple of a quadratic w with Δw = 1, which
varies across a thin piece and not along it. Only a source that varies needs a grid, for what is left.
"""

from functools import cached_property

import numpy as np

from parinsefiem.base.arrays import Array, dot
from parinsefiem.geometry.corner_panels import off_corners
from parinsefiem.geometry.panels import Boundary
from parinsefiem.heat.diffusion.extension import LevelledExtension
from parinsefiem.heat.diffusion.kernel import VALUE
from parinsefiem.heat.diffusion.region import Region
from parinsefiem.heat.layout.pieces import Piece
from parinsefiem.heat.scalar import Conductor
from parinsefiem.method.solvers.integrals import over_fluid
from parinsefiem.method.solvers.solver import Solver

from .solid import Sampler, SolidPiece, SolidState, sampled

VANISHING = 1e-7  # α times its size: the kernel is then Laplace's
# The search for its hottest point: so many times, it looks at a lattice that is this much finer.
ROUNDS, FINER = 3, 4


class SteadyPiece(SolidPiece):
    """`particular` has T and q of its particular solution, at this rank's nodes."""

    def __init__(
        self,
        solver: Solver,
        piece: Piece,
        conductor: Conductor,
        boundary: Boundary,
        time: float,
        spacing: float,
        tolerance: float,
    ) -> None:
        alpha = VANISHING / abs(np.subtract(*boundary.domain.box))
        super().__init__(solver, piece, conductor, boundary, alpha, spacing, tolerance)
        self._set_up(time)

    def _set_up(self, time: float) -> None:
        boundary = self.local.boundary
        self.region = Region(self.layers, self.material.conductivity, is_solid=True)
        self._center = complex(np.average(boundary.points, weights=boundary.weights))
        arms = boundary.points - self._center
        self._stretch = -np.conj(arms**2 @ boundary.weights) / (np.abs(arms) ** 2 @ boundary.weights)
        source, points, self._rest = self.material.source, self.local.points, None
        if source.uniform:
            self._mean = self.world.together(lambda: source.checked(arms[:1], time)[0].real)
        else:
            self._extend(values := sampled(self.volume, source, time))
            self._mean = self.world.sum(values.sum()) / self.volume.slabs.points.total
            solve = self.volume.potential.scalar_solver(self.region.alpha, self.volume.window)
            self._rest = solve((values - self._mean) / (self.material.diffusivity * self.region.alpha**2))
            self._rest[0] -= self.world.sum(self._rest[0].sum()) / self.volume.slabs.points.total
        self._factor = -float(self._mean) / self.material.diffusivity  # on w
        on_nodes = self._factor * self._quadratic(points)
        on_nodes += 0 if self._rest is None else self.volume.trace(self._rest)
        self.particular = self.region.value_and_flux(on_nodes)
        self._may_peak = self._rest is not None or self._mean > 0
        self._made = float(self._mean * self.material.capacity * self.piece.domain.volume)
        if self._rest is not None:
            self._made = -float(self.world.sum(self.particular[1] @ self.local.areas))

    @cached_property
    def _extend(self) -> LevelledExtension:
        return LevelledExtension(self.volume, self.local.boundary)

    def _quadratic(self, points: Array) -> Array:
        """Return w and its gradient."""
        arms = points - self._center
        slopes = (arms + np.conj(self._stretch * arms)) / 2
        return np.array([dot(arms, slopes) / 2, slopes.real, slopes.imag])

    def sampler(self, points: Array) -> Sampler:
        layer = self.layers.layer_at(points, (VALUE,))
        particular = self._factor * self._quadratic(points)[0]
        if self._rest is not None:
            particular += self.volume.local_trace_at(points)(self._rest[:1])[0]
        arms = points - self.region.center

        def sample(state: SolidState) -> Array:
            return (
                layer(state.density)[0]
                + state.level
                + state.share * particular
                - dot(arms, np.array(state.rise))
            )

        return sample

    @cached_property
    def _on_grid(self) -> Sampler:
        slabs = self.volume.slabs
        return self.sampler(slabs.grid.slab(slabs.rows)[self.volume.mask])

    def extended(self, state: SolidState) -> Array:
        field = np.zeros((1, *self.volume.mask.shape))
        field[0, self.volume.mask] = self._on_grid(state)
        self._extend(field)
        return field

    def integral(self, state: SolidState) -> float:
        """That of its harmonic part follows from Green's identity with w."""
        local, quadratic = self.local, self._quadratic(self.local.points)
        w, of_w = self.region.value_and_flux(quadratic)
        value, flux = state.walls - state.share * self.particular
        harmonic = (value * of_w - w * flux) / self.material.conductivity
        own = -state.share * self._factor * w * dot(local.points - self._center, local.normals) / 4
        rest = 0.0 if self._rest is None else state.share * over_fluid(self.volume, self._rest[:1])[0]
        return float(self.world.sum((harmonic + own) @ local.areas) + rest)

    def made(self, time: float) -> float:
        return self._made

    def taken_up(self, state: SolidState) -> float:
        return -state.share * self._made

    def _hottest_inside(self, state: SolidState) -> float:
        """Only a source can put it there. The search starts from points on the ways across the piece."""
        if not (state.share and self._may_peak):
            return -np.inf
        world, domain, (starts, ways) = self.world, self.piece.domain, self.piece.rays
        tried = (starts + ways * np.array([[0.1], [0.3], [0.5]])).ravel()
        line = np.arange(-FINER, FINER + 1) / FINER
        lattice, reach = (line + 1j * line[:, None]).ravel(), 0.0
        for _ in range(ROUNDS + 1):
            points = world.on_root(lambda at=tried: self._within(at))  # type: ignore[misc]
            values = world.join(self.sampler(points[world.part_of(len(points))])(state))
            best = points[world.decide(values.argmax())]
            reach = reach / FINER or float(np.abs(ways[np.abs(starts - best).argmin()])) / 3 or domain.width
            tried = best + reach * lattice
        return float(values.max())

    def _within(self, points: Array) -> Array:
        boundary = self.local.boundary
        is_kept = boundary.domain.roughly_contains(points) & (off_corners(boundary, points) == points)
        return points[is_kept]
