"""The inside of a body that conducts. It is an enclosure with a small grid of its own, and no flow."""

import numpy as np
import shapely

from parinsefiem.base.arrays import Array, as_pairs
from parinsefiem.flow.domains.enclosure import Enclosure
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.panels import Boundary
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.solvers.boundary_solver import Layers
from parinsefiem.method.solvers.modified_stokes import ModifiedStokes
from parinsefiem.method.solvers.volume_solver import GridOperators, VolumeSolver
from parinsefiem.method.volume.partitions import place
from parinsefiem.parallel.share import Share

from .diffusion.kernel import YukawaKernel
from .diffusion.region import ScalarRegion
from .scalar import Material
from .substeps import resolved_substep

FINEST = 6  # times the fluid's grid


class ConductingBody:
    """Making one and `paint` are collective."""

    def __init__(
        self,
        solver: ModifiedStokes,
        wall: int,
        material: Material,
        substep: float,
        finer: float,
        tolerance: float,
    ) -> None:
        """Its grid is `finer` than the fluid's by this factor, and more so if it is thin."""
        world, outer, curve = solver.world, solver.space, solver.boundary.curves[wall]
        domain = Domain(curve, [], solver.boundary.domain.origin)
        kind, boundary = Enclosure(domain), Boundary(domain, [solver.boundary.edges[wall]])
        cells = outer.grid.cell_at(curve.polygon)
        spacing = float(min(cells.real.min(), cells.imag.min())) / min(
            finer * max(curve.size / 2.5 / domain.width, 1), FINEST
        )
        grid = world.on_root(lambda: kind.grid(spacing, outer.layout, outer.trace_width, None))
        partitions = world.on_root(lambda: place(domain, grid, outer.layout))
        space = Discretization(kind, outer.options, grid, boundary, [], outer.layout, partitions, True)
        self.substep = resolved_substep(substep, material.diffusivity, spacing)
        alpha = world.decide((material.diffusivity * self.substep) ** -0.5)
        kernel, none = YukawaKernel(alpha, boundary.lengths.min()), np.empty(0, complex)
        layers = Layers(kind, LocalPanels(world, boundary), kernel, tolerance, space.dtype)
        volume = VolumeSolver(GridOperators(space, layers.local, alpha), space, layers, [], none, None)
        self.region = ScalarRegion(
            volume, layers, material.conductivity, none, Share(world, np.empty(0, int), 0)
        )

        rows, columns, points = outer.grid.block(*domain.box)
        rows = rows % outer.grid.ny - solver.rows.start
        own = (rows >= 0) & (rows < len(solver.mask))
        places, points = outer.grid.flat(columns, rows[own, None]).ravel(), points[own].ravel()
        outline = shapely.Polygon(as_pairs(curve.polygon)).buffer(0.01 * spacing)
        inside = ~solver.mask.ravel()[places] & shapely.contains_xy(outline, points.real, points.imag)
        self.places = places[inside]  # on this rank's slab of the fluid's grid
        self._trace = volume.trace_at(points[inside])

    def paint(self, own: Array, field: Array) -> None:
        """Copy T from its `own` fields into a field on the fluid's grid."""
        field.ravel()[self.places] = self._trace(self.region.extended(own))[0]
