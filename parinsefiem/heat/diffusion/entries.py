"""The matrix of a scalar's boundary equation, block by block.

The regions' panels follow each other. A node has one row, and its region's density there is one unknown. With
q the flux into a region, the row is a · T + b · q at the node, plus the same at its twin across a face.

An unknown is the node's charge, times its region's conductivity over the fluid's. A row is divided by its
largest term. So no entry depends on the length of a panel, and the short ones at a corner need no more digits
than the rest. A region with a level has one more panel: its first unknown is the level, and its first row
says that the region has no net charge.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.compiled.jit import compiled
from parinsefiem.geometry.panels import ORDER
from parinsefiem.method.boundary.corrections import Corrections, PanelWeights, close_weights
from parinsefiem.method.boundary.periodic import BlockImages
from parinsefiem.method.kernels.bessel import bessel
from parinsefiem.method.kernels.sites import NO_SHIFT

from .kernel import WITH_GRADIENT
from .quadrature import signed_weights
from .region import Region

DENSITY, LEVEL, SPARE = range(3)  # the kinds of unknown


class Conditions(NamedTuple):
    """What never changes in them, at the nodes of all the regions."""

    own: Array  # a and b, (2, nodes)
    across: Array  # the same for the twin
    twins: Array  # by panel, or −1. A twin runs the other way

    @property
    def twin_nodes(self) -> Array:
        return np.where(
            self.twins[:, None] < 0, -1, ORDER * self.twins[:, None] + np.arange(ORDER)[::-1]
        ).ravel()


@compiled(
    "f8[:, ::1](i8[::1], i8[::1], i8[:, ::1], f8[:, :, ::1], c16[::1], i8[::1], i8[::1], f8[::1], f8[::1], "
    "c16[::1], f8)"
)
def _plain(
    rows: Array,
    columns: Array,
    nodes: Array,
    terms: Array,
    places: Array,
    regions: Array,
    kinds: Array,
    charges: Array,
    alphas: Array,
    shifts: Array,
    reach: float,
) -> Array:
    """Each row has two `nodes`, each with four `terms`: weights on T, ∂T/∂x and ∂T/∂y, and a level's entry.

    The fluid's sources are summed over the `shifts`. None counts beyond `reach` thicknesses of its layer.
    """
    out = np.zeros((len(rows), len(columns)))
    unshifted = np.zeros(1, np.complex128)
    sources, owners, sorts, amounts = places[columns], regions[columns], kinds[columns], charges[columns]
    for i, row in enumerate(rows):
        line = out[i]
        if kinds[row] != DENSITY:
            for j in range(len(line)):
                is_charge = kinds[row] == LEVEL and sorts[j] == DENSITY and owners[j] == regions[row]
                line[j] = is_charge or (kinds[row] == SPARE and columns[j] == row)
        for k in range(2):
            node = nodes[row, k]
            if node < 0:
                continue
            region, term = regions[node], terms[row, k]
            value, by_x, by_y, of_level = term[0], term[1], term[2], term[3]
            alpha2 = alphas[region] ** 2
            for shift in unshifted if region else shifts:
                target = places[node] - shift
                for j in range(len(line)):
                    if owners[j] != region:
                        continue
                    z = target - sources[j]
                    squared = z.real**2 + z.imag**2
                    if sorts[j] == LEVEL:
                        line[j] += of_level
                    elif sorts[j] == DENSITY and 0 < alpha2 * squared < reach**2:
                        k0, k1, _ = bessel(alpha2 * squared)
                        slope = k1 / squared * (by_x * z.real + by_y * z.imag)
                        line[j] += amounts[j] * (value * k0 - slope) * (0.5 / np.pi)
    return out


class ScalarEntries:
    """The `skeletons.Blocks` of that matrix. The first region is the fluid. Making one is collective.

    `row_scales` multiply the rows, and `densities` turn the unknowns into densities.
    """

    unknowns = 1

    def __init__(self, regions: Sequence[Region], conditions: Conditions, tolerance: float) -> None:
        boundaries, fluid = [region.layers.boundary for region in regions], regions[0]
        self._regions, self.cell = regions, boundaries[0].domain.cell
        self._first = np.cumsum([0, *(boundary.panels for boundary in boundaries)])
        self.levelled = np.flatnonzero([region.has_level for region in regions])
        points, normals, weights, middles = (
            np.concatenate([getattr(boundary, name) for boundary in boundaries])
            for name in ("points", "normals", "weights", "middles")
        )
        count, spare = len(points), ORDER * len(self.levelled)
        self.middles = np.append(middles, middles[self._first[self.levelled]])
        self.region_of = np.repeat(
            np.r_[np.repeat(np.arange(len(regions)), np.diff(self._first)), self.levelled], ORDER
        )
        self._kinds = np.r_[np.full(count, DENSITY), np.where(np.arange(spare) % ORDER, SPARE, LEVEL)]
        self._places = np.append(points, np.repeat(self.middles[len(middles) :], ORDER))
        self.points = self._places - np.repeat(self.cell.vector(self.cell.turns(self.middles)), ORDER)
        self._places[self.region_of == 0] = self.points[self.region_of == 0]
        self.scale = np.ones(count + spare)
        self._alphas = np.array([region.alpha for region in regions])
        conductivities = np.array([region.conductivity for region in regions])[self.region_of]
        self._charges = fluid.conductivity / conductivities
        self.densities = self._charges[:count] / weights

        self._nodes = np.full((count + spare, 2), -1)
        self._nodes[:count] = np.stack([np.arange(count), conditions.twin_nodes], 1)
        nodes = self._nodes[:count].T
        on_value, on_flux = np.stack([conditions.own, conditions.across], 1)
        thinness = np.maximum(self._alphas[self.region_of[:count]] * weights, 1)
        sizes = np.abs(on_value) * (self._charges[:count] / thinness)[nodes]
        self.row_scales = 1 / (sizes + np.abs(on_flux) * fluid.conductivity / weights).max(axis=0)
        slopes = -on_flux * (conductivities[:count] * normals)[nodes]
        terms = self.row_scales * np.array([on_value, slopes.real, slopes.imag])
        units = np.hstack([region.unit_level(region.layers.boundary.points) for region in regions])
        self._terms = np.zeros((count + spare, 2, 4))
        self._terms[:count] = np.concatenate([terms, [(terms * units[:, nodes]).sum(axis=0)]]).T

        self._reach = 2 - np.log(tolerance)
        self._images = (
            BlockImages(self.cell, fluid.layers.kernel.expansions, tolerance) if self.cell else None
        )
        self.corrections = Corrections(fluid.local.world, self._own_corrections(), 1)

    def _own_corrections(self) -> Iterator[PanelWeights]:
        own = np.arange(len(self.middles))[self._regions[0].local.world.part_of(len(self.middles))]
        for region, first, end in zip(self._regions, self._first, self._first[1:]):
            layers, panels = region.layers, own[(own >= first) & (own < end)]
            given = layers.boundary, layers.kernel, layers.layer_tolerance, panels - first, WITH_GRADIENT
            for panel, (nodes, weights) in zip(panels, close_weights(*given) if len(panels) else ()):
                weights = weights * self.densities[ORDER * panel : ORDER * (panel + 1)]
                nodes = nodes + ORDER * first
                twins = self._nodes[nodes, 1]
                terms = np.concatenate([self._terms[nodes, 0], self._terms[twins[twins >= 0], 1]])[
                    :, None, :3
                ]
                yield (
                    np.append(nodes, twins[twins >= 0]),
                    terms @ np.concatenate([weights, weights[twins >= 0]]),
                )
        for _ in own[own >= self._first[-1]]:
            yield np.empty(0, int), np.empty((0, 1, ORDER))

    def _in_region(self, rows: Array, region: int) -> tuple[Array, Array]:
        """Return which of the rows have a term at a region's node, and which term that is."""
        nodes = self._nodes[rows]
        return np.nonzero((nodes >= 0) & (self.region_of[nodes] == region))  # type: ignore[return-value]

    def block(self, rows: Array, columns: Array) -> Array:
        shifts, far = self._of_images(rows, columns)
        tables = (
            self._nodes,
            self._terms,
            self._places,
            self.region_of,
            self._kinds,
            self._charges,
            self._alphas,
        )
        block = _plain(
            np.ascontiguousarray(rows), np.ascontiguousarray(columns), *tables, shifts, self._reach
        )
        if far:
            block[np.ix_(far[0], far[1])] += far[2]
        self.corrections.add_to(block, rows, columns, self.scale)
        return block

    def _of_images(self, rows: Array, columns: Array) -> tuple[Array, tuple[Array, Array, Array] | None]:
        """Return the fluid's near images; and the rows, the columns and the block of any far ones."""
        (at, terms), wet = self._in_region(rows, 0), np.flatnonzero(self.region_of[columns] == 0)
        if not (self._images and len(at) and len(wet)):
            return NO_SHIFT, None
        x, y = self._places[self._nodes[rows[at], terms]], self._places[columns[wet]]
        center, size, shifts, order, yukawa, lattice = self._images.around(np.append(x, y))
        reach = self._reach / self._alphas[0]
        for part in (np.real, np.imag):
            moved = part(shifts)
            shifts = shifts[
                (moved > part(x).min() - part(y).max() - reach)
                & (moved < part(x).max() - part(y).min() + reach)
            ]
        if lattice is None:
            return shifts, None
        expansions = self._regions[0].layers.kernel.expansions
        values = expansions.to_targets(order, size, x - center, yukawa, WITH_GRADIENT)
        left = np.einsum("iq,qik->ik", self._terms[rows[at], terms, :3], values) @ lattice
        right = expansions.from_sources(order, size, y - center, np.ones(len(y)), yukawa)[:, 0]
        return shifts, (at, wet, left @ right.T)

    def couplings(
        self, near: Array, in_box: Array, back: bool, center: complex, radius: float
    ) -> Iterator[tuple[Array, Array]]:
        block = np.ascontiguousarray(self.block(in_box, near).T) if back else self.block(near, in_box)
        is_tied = block.any(axis=1)
        if is_tied.any():
            yield near[is_tied], block[is_tied]

    def with_proxies(self, in_box: Array, back: bool, center: complex, radius: float, count: int) -> Array:
        """Each region that leaves the circle has its own proxies, in each image that the box holds."""
        proxies = center + radius * np.exp(2j * np.pi * np.arange(count) / count)
        nodes = self._nodes[in_box] if back else self._nodes[in_box, :1]
        at, terms = np.nonzero(nodes >= 0)
        regions, points = self.region_of[nodes[at, terms]], self.points[in_box[at]]
        turns = self.cell.turns(self._places[nodes[at, terms]] - points + self.cell.middle) * (regions > 0)
        rows = [np.empty((0, len(in_box)))]
        for number, turn in sorted(set(zip(regions.tolist(), turns.tolist())), key=str):
            region, chosen = self._regions[number], (regions == number) & (turns == turn)
            if abs(region.center - self.cell.vector(np.array(turn)) - center) + region.radius < radius:
                continue
            signs = np.ones((chosen.sum(), count), np.int8)
            kernel = signed_weights(region.alpha, points[chosen], proxies, np.ones(count), signs)
            rows.append(part := np.zeros((count + 1, len(in_box))))
            if back:
                weights = self._terms[in_box[at[chosen]], terms[chosen]]
                charge = self._charges[ORDER * self._first[number]]
                found = np.column_stack(
                    [charge * np.einsum("ipq,iq->ip", kernel, weights[:, :3]), weights[:, 3]]
                )
            else:
                found = np.column_stack([kernel[..., 0], np.full(len(kernel), float(region.has_level))])
            np.add.at(part.T, at[chosen], found)
        levels = np.flatnonzero(self._kinds[in_box] == LEVEL)
        for k in levels.tolist():
            region = self._regions[self.region_of[in_box[k]]]
            home = self._places[in_box[k]] - self.points[in_box[k]]
            if abs(region.center - home - center) + region.radius >= radius:
                rows.append(np.eye(1, len(in_box), k))
        return np.concatenate(rows)

    def everywhere(self, in_box: Array, back: bool, center: complex) -> Array:
        return np.zeros(len(in_box))
