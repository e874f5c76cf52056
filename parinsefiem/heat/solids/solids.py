"""All the pieces that one scalar is conducted in, and the conditions on their faces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.panels import ORDER, Boundary, nodes_on
from parinsefiem.heat.conditions import Sampled, sampled_conditions
from parinsefiem.heat.diffusion.entries import Conditions
from parinsefiem.heat.layout.faces import FLUID, NOTHING
from parinsefiem.heat.layout.panels import Paneling, PiecePanels, solid_panels
from parinsefiem.heat.narrow_fluxes import missed_flux
from parinsefiem.heat.scalar import Scalar
from parinsefiem.heat.substeps import Substeps
from parinsefiem.method.discretization import longest_panel
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.planning.panels import interpolation_errors

from .choice import solvers_for
from .marched import MarchedPiece
from .solid import SolidPiece
from .spacing import needs_grid

TIGHTER = 10  # than the fluid's, the tolerance of a solid's layer: a fin's flux is a small difference


class Faces(NamedTuple):
    """What is at each panel of the fluid and then of the pieces."""

    owners: Array  # the solid's number, or `FLUID`
    twins: Array  # the panel across a face that conducts, or −1
    patches: Array  # the number among the scalar's `dry` conditions, or −1


def _panels(scalar: Scalar, fluid: Boundary, substeps: Substeps) -> tuple[Array, list[PiecePanels]]:
    assert scalar.layout

    def is_rough(boundary: Boundary) -> Array:
        errors, every = np.zeros(boundary.panels), np.arange(boundary.panels)
        for condition in scalar.dry:
            if condition.flux and not condition.flux.uniform:
                missed = missed_flux(condition.flux, boundary, every, substeps.instants)
                errors = np.maximum(errors, missed / boundary.lengths)
            for field in (field for field in condition.fields if not field.uniform):
                for time in substeps.instants[: 1 if field.steady else None]:
                    with np.errstate(all="ignore"):
                        values = field(boundary.points, time, boundary.normals, boundary.tangents).real
                        size = np.abs(field(condition.samples[0], time, *condition.samples[1:3])).max()
                    misses = np.nan_to_num(interpolation_errors(values, boundary, 0)) / (size or 1)
                    errors = np.maximum(errors, np.minimum(misses, 1) / condition.length)
        return errors * boundary.lengths > substeps.accuracy / 8

    longest = [np.inf] * len(scalar.layout.pieces)
    for (k, piece, conductor), spacing in zip(scalar.pieces, substeps.spacings):
        if needs_grid(piece, conductor, substeps.is_steady):
            longest[k] = 2 * longest_panel(spacing, substeps.tolerance)
    asked = Paneling(substeps.accuracy, max(substeps.tolerance, 1e-12), longest, is_rough)
    names, every = solid_panels(scalar.layout, fluid, asked)
    return names, [every[k] for k, _, _ in scalar.pieces]


def _faces(scalar: Scalar, fluid_names: Array, panels: Sequence[PiecePanels], is_wet: Array) -> Faces:
    """Only the fluid's panels that are marked as wet conduct."""
    assert scalar.layout
    names = np.concatenate([np.where(is_wet, fluid_names, -1 - fluid_names), *(one.names for one in panels)])
    order = np.argsort(names, kind="stable")
    pairs = np.flatnonzero(np.diff(names[order]) == 0)
    twins = np.full(len(names), -1)
    twins[order[pairs]], twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
    numbers = {(condition.solid, condition.patch): k for k, condition in enumerate(scalar.dry)}
    patches = np.array(
        [
            numbers.get((max(face.owners), face.patch), -1) if NOTHING in face.owners else -1
            for face in scalar.layout.faces
        ]
    )
    owners = [np.full(len(one.names), piece.solid) for one, (_, piece, _) in zip(panels, scalar.pieces)]
    return Faces(
        np.concatenate([np.full(len(fluid_names), FLUID), *owners]),
        twins,
        np.concatenate([np.full(len(fluid_names), -1), *(patches[one.faces] for one in panels)]),
    )


class Solids:
    """A scalar may have none. Making one is collective. Nodes are numbered through fluid and pieces."""

    def __init__(
        self, scalar: Scalar, solver: Solver, is_wet: Array, start: float, substeps: Substeps
    ) -> None:
        """`is_wet` marks the fluid's panels that a solid conducts through."""
        self._scalar, self._start, world, fluid = scalar, start, solver.world, solver.boundary
        self.pieces: list[SolidPiece] = []
        none = np.full(fluid.panels, -1)
        self.faces = Faces(np.full(fluid.panels, FLUID), none, none)
        if scalar.solids:
            names, panels = world.on_root(lambda: _panels(scalar, fluid, substeps))
            self.faces = _faces(scalar, names, panels, is_wet)
            steady = solvers_for(fluid.domain.measure).steady_piece
            kind, given = (steady, start) if substeps.is_steady else (MarchedPiece, substeps.fluid)
            for (_, piece, conductor), own, spacing in zip(scalar.pieces, panels, substeps.spacings):
                world.heed_signals()
                tolerance = max(substeps.tolerance / TIGHTER, 1e-14)
                self.pieces.append(kind(solver, piece, conductor, own.boundary, given, spacing, tolerance))
        self._world = world
        boundaries = [piece.local.boundary for piece in self.pieces]
        self._places = [
            np.concatenate([np.empty(0, complex), *(getattr(boundary, name) for boundary in boundaries)])
            for name in ("points", "normals", "tangents")
        ]
        self._owners = np.repeat(self.faces.patches[fluid.panels :], ORDER)
        firsts = np.cumsum([0, *(len(boundary.points) for boundary in boundaries)])
        nodes = (first + piece.local.nodes.index for first, piece in zip(firsts, self.pieces))
        self._own = np.concatenate([np.empty(0, int), *nodes])
        self._time, self._data = start, world.together(lambda: self._sampled(start, self._own).data)

    def _sampled(self, time: float, nodes: Array) -> Sampled:
        places = [part[nodes] for part in self._places]
        return sampled_conditions(self._scalar, self._scalar.dry, self._owners[nodes], places, time)

    def data(self, time: float) -> Array:
        """Return a solve's data at this rank's nodes of the pieces. Collective."""
        if time != self._time and not all(field.steady for one in self._scalar.dry for field in one.fields):
            self._time, self._data = time, self._world.together(lambda: self._sampled(time, self._own).data)
        return self._data

    def conditions(self, transfer: Array) -> Conditions:
        """Return them all, given the fluid's transfer by node. It is infinite where a value is given.

        Across a face, one side's row matches the values, and the other's the fluxes. Not collective.
        """
        transfer = np.append(transfer, self._sampled(self._start, np.arange(len(self._owners))).transfer)
        is_given = np.isinf(transfer)
        own, across = np.array([np.where(is_given, 1, transfer), ~is_given]), np.zeros((2, len(transfer)))
        owners, twins, _ = self.faces
        firsts = np.flatnonzero(twins > np.arange(len(twins)))
        resistances = [self._scalar.resistance(*pair) for pair in zip(owners[firsts], owners[twins[firsts]])]
        own[0, nodes_on(firsts)], own[1, nodes_on(firsts)] = 1, np.repeat(resistances, ORDER)
        across[0, nodes_on(firsts)] = -1
        own[:, nodes_on(twins[firsts])] = across[:, nodes_on(twins[firsts])] = [[0], [1]]
        return Conditions(own, across, twins)
