"""What is read off a scalar in the solids: each one's mean and hottest value, and where its heat goes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from parinsefiem.base.arrays import Array
from parinsefiem.geometry.panels import ORDER
from parinsefiem.heat.layout.faces import FLUID
from parinsefiem.heat.scalar import Conductor, Scalar
from parinsefiem.parallel.share import Share

from .solid import SolidState
from .solids import Solids


class SolidColumns(NamedTuple):
    """The names of a solid's values."""

    mean: str
    hottest: str
    flux: str  # to the fluid

    @classmethod
    def of(cls, scalar: Scalar, conductor: Conductor) -> "SolidColumns":
        """A whole body's own column is the mean along its wall, as any boundary's is."""
        stem = f"{conductor.name}_{scalar.name}"
        return cls(f"{stem}_mean" if conductor.is_body else stem, f"{stem}_max", f"{stem}_flux")


def solid_columns(scalar: Scalar) -> list[str]:
    """Return the columns of the solids and their patches. A boundary has some of these names too."""
    patches = [f"{one.name}_{scalar.name}{ending}" for one in scalar.named_dry for ending in ("", "_flux")]
    return [
        *(name for one in scalar.named_solids.values() for name in SolidColumns.of(scalar, one)),
        *patches,
    ]


def contacts(scalar: Scalar) -> list[tuple[int, int]]:
    """Return the numbers of each two solids that touch, the earlier first."""
    pairs = {(min(face.owners), max(face.owners)) for face in scalar.layout.faces} if scalar.layout else set()
    originals = {k: solid.original for k, solid in scalar.solids.items()}
    touching = {(originals[a], originals[b]) for a, b in pairs if a in originals and b in originals}
    return sorted((a, b) for a, b in touching if a != b)


def contact_name(scalar: Scalar, first: int, second: int) -> str:
    """Return the name of the flux from one solid to another, among a steady run's errors."""
    return f"{scalar.solids[first].name}_{scalar.name}_flux_to_{scalar.solids[second].name}"


class SolidReadings:
    """Making one and calling it are collective."""

    def __init__(self, scalar: Scalar, solids: Solids, nodes: Share, areas: Array) -> None:
        """`areas` are of this rank's `nodes`."""
        self._scalar, self._pieces, self._world = scalar, solids.pieces, nodes.world
        numbers = {solid: k for k, solid in enumerate(scalar.named_solids)}
        self._solid_of = np.array([numbers[piece.conductor.original] for piece in solids.pieces])
        self._volumes = np.bincount(self._solid_of, [piece.piece.domain.volume for piece in solids.pieces])
        self._columns = [SolidColumns.of(scalar, one) for one in scalar.named_solids.values()]
        self._contacts = contacts(scalar)
        rows = {(solid, FLUID): k for solid, k in numbers.items()}
        rows |= {pair: k for k, pair in enumerate(self._contacts, len(rows))}
        terms = list(self._terms(solids, nodes.index[::ORDER] // ORDER, rows))
        at, row, sign = np.repeat(np.reshape(terms, (-1, 3)).T.astype(int), ORDER, axis=1)
        at = ORDER * at + np.tile(np.arange(ORDER), len(terms))
        self._sums = sparse.csr_array(
            (sign * areas[at], (row, at)), (len(rows) + len(scalar.named_dry), len(areas))
        )
        self._areas = self._world.sum(self._sums.sum(axis=1))[len(rows) :]

    def _terms(
        self, solids: Solids, panels: Array, rows: dict[tuple[int, int], int]
    ) -> Iterator[tuple[int, int, int]]:
        """Yield each own panel that counts in a sum, with that sum and a sign.

        A flux across a face is read on the side that conducts less, where it is no small difference.
        """
        owners, twins, patches = solids.faces
        materials = {solid: (one.material.conductivity, solid) for solid, one in self._scalar.solids.items()}
        originals = {FLUID: FLUID} | {k: one.original for k, one in self._scalar.solids.items()}
        dry = {one.name: k for k, one in enumerate(self._scalar.named_dry, len(rows))}
        for k, panel in enumerate(panels.tolist()):
            own, other = originals[owners[panel]], originals[owners[twins[panel]]]
            if patches[panel] >= 0:
                yield k, dry[self._scalar.dry[patches[panel]].name], 1
            elif twins[panel] < 0 or other in (own, FLUID):
                continue
            elif own == FLUID:
                yield k, rows[other, FLUID], 1
            elif materials[own] < materials[other]:
                yield k, rows[min(own, other), max(own, other)], 1 if other < own else -1

    def __call__(self, states: Sequence[SolidState], walls: Array) -> dict[str, float]:
        """Return the values by name, in the user's units. `walls` has T and q at the nodes."""
        scalar, count = self._scalar, len(self._columns)
        sums = self._world.sum(self._sums @ walls.T)
        integrals = [piece.integral(state) for piece, state in zip(self._pieces, states)]
        hottest = np.full(count, -np.inf)
        np.maximum.at(
            hottest, self._solid_of, [piece.hottest(state) for piece, state in zip(self._pieces, states)]
        )
        means = np.bincount(self._solid_of, integrals) / self._volumes
        by_solid = np.column_stack(
            [means + scalar.reference, self._world.max(hottest) + scalar.reference, sums[:count, 1]]
        )
        on_patches = sums[count + len(self._contacts) :]
        on_patches[:, 0] = on_patches[:, 0] / self._areas + scalar.reference
        values = np.concatenate(
            [by_solid.ravel(), on_patches.ravel(), sums[count : count + len(self._contacts), 1]]
        )
        names = solid_columns(scalar) + [contact_name(scalar, *pair) for pair in self._contacts]
        return dict(zip(names, scalar.stated(values).tolist()))
