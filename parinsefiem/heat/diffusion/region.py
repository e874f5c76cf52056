"""A region with one diffusivity: the fluid, or a piece of a solid."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from parinsefiem.base.arrays import Array
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.solvers.volume_solver import VolumeSolver

from .extension import LevelledExtension
from .kernel import WITH_GRADIENT

Adjustment = Callable[[Array], None] | None

FLOATING = 3  # α times a solid's radius, up to which it has a level


class Region:
    """Its T is a particular solution and a single layer. All methods are collective.

    A solid that diffusion crosses within a solve also has a *level*: a multiple of I₀(αr) about its centre,
    which takes the place of the layer's net charge. Else that charge would hold its whole temperature,
    and the small error of its flux at a corner would count as many times as the solid conducts better.
    """

    def __init__(self, layers: Layers, conductivity: float, is_solid: bool) -> None:
        self.layers, self.local, self.conductivity = layers, layers.local, conductivity
        self.alpha, self.center, self.radius = layers.kernel.alpha, 0j, np.inf
        if is_solid:
            low, high = layers.boundary.domain.box
            self.center, self.radius = layers.local.world.decide(((low + high) / 2, abs(high - low) / 2))
        self.has_level = self.alpha * self.radius < FLOATING

    def unit_level(self, points: Array) -> Array:
        """Return I₀(αr) and its gradient, (3, points), or zero if it has no level. Not collective."""
        if not self.has_level:
            return np.zeros((3, len(points)))
        offsets = points - self.center
        x = self.alpha * np.abs(offsets) + 1e-100
        slopes = self.alpha**2 * special.i1(x) / x * offsets
        return np.array([special.i0(x), slopes.real, slopes.imag])

    def value_and_flux(self, with_gradient: Array) -> Array:
        """Return T and the flux that is conducted into the region, at this rank's nodes. Not collective."""
        value, by_x, by_y = with_gradient
        normals = self.local.normals
        return np.array([value, -self.conductivity * (by_x * normals.real + by_y * normals.imag)])

    @cached_property
    def _at_nodes(self) -> tuple[Callable[[Array], Array], Array]:
        return self.layers.layer_on_nodes(WITH_GRADIENT), self.unit_level(self.local.points)

    def on_walls(self, density: Array, level: float) -> Array:
        """Return the `value_and_flux` of a layer and a level."""
        layer, unit = self._at_nodes
        return self.value_and_flux(layer(density) + level * unit)


class GridRegion(Region):
    """Its particular solution is the volume potential of (1 − Δ/α²)T = R."""

    def __init__(self, volume: VolumeSolver, layers: Layers, conductivity: float, is_solid: bool) -> None:
        super().__init__(layers, conductivity, is_solid)
        self.volume, self.extend = volume, LevelledExtension(volume, layers.boundary)
        self._potential = volume.potential.scalar_solver(self.alpha, volume.window)
        self._layer = volume.layer_of(layers, [WITH_GRADIENT])
        if self.has_level:
            points = volume.slabs.grid.slab(volume.slabs.rows)
            self._unit = self.unit_level(points.ravel()).reshape(3, *points.shape) * volume.mask

    def extended(self, fields: Array) -> Array:
        """Return a copy of T that is extended past the walls, (1, rows, nx)."""
        self.extend(field := fields[:1].copy())
        return field

    def particular(self, forcing: Array, adjust: Adjustment = None) -> tuple[Array, Array, Array]:
        """Return the potential with its gradient, its `value_and_flux`, and its value at the stations.

        `forcing` is R on the slab, (1, rows, nx), and is extended in place. `adjust` may then change it.
        """
        self.extend(forcing)
        if adjust:
            adjust(forcing)
        fields = self._potential(forcing)
        return fields, *self.traced(fields)

    def traced(self, fields: Array) -> tuple[Array, Array]:
        """Return a potential's `value_and_flux`, and its value at the stations."""
        traced, count = self.volume.trace(fields), len(self.local.points)
        return self.value_and_flux(traced[:, :count]), traced[0, count:]

    def add_layer(self, density: Array, level: float, fields: Array) -> None:
        self._layer.add(density, WITH_GRADIENT, fields)
        if self.has_level:
            fields += level * self._unit
