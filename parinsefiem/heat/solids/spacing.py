"""The spacing of the grid in each piece of a solid."""

from typing import NamedTuple

import numpy as np

from parinsefiem.heat.layout.pieces import Piece
from parinsefiem.heat.scalar import Conductor, Scalar
from parinsefiem.planning.defaults import choose_spacing
from parinsefiem.planning.details import radial_spacing
from parinsefiem.planning.plan import Plan

# The cells across its thin parts, and along it, for an error of 1%.
ACROSS, ALONG = 4.5, 24
# The spacing for that error, over the depth that diffusion reaches in the data's time scale, or in the run.
PER_DEPTH = 0.4
MOST_FINER = 4  # than the fluid's, for a solid that diffuses more slowly
MOST_POINTS = 1.5e6


class Spacing(NamedTuple):
    taken: float
    needed: float  # which is less, if that would make too many points


def needs_grid(piece: Piece, conductor: Conductor, is_steady: bool) -> bool:
    return not (is_steady and conductor.material.source.uniform and piece.domain.measure.is_even)


def spacing_in(plan: Plan, scalar: Scalar, piece: Piece, conductor: Conductor) -> Spacing:
    """It shrinks with the fluid's, so that levels and `verify` show its error too."""
    time, scales, material = plan.settings.time, plan.scales, conductor.material
    ratio = (material.diffusivity / scalar.fluid.diffusivity) ** 0.5
    if scalar.has_released_grids and not time.steady:
        return Spacing(*[_released(plan, piece, ratio)] * 2)
    usual = choose_spacing(scales, plan.problem.viscosity, 1e-2, plan.problem.domain.width)
    fineness = float(np.clip(plan.settings.grid.spacing / usual, 1 / 8, 1))
    fineness = min(fineness, (plan.aim / 1e-2) ** 0.25)
    if not needs_grid(piece, conductor, time.steady):  # its grid serves only another run's start
        fineness = 1
    low, high = piece.domain.box
    lengths = [piece.thickness / ACROSS, abs(high - low) / ALONG, conductor.spot_spacing]
    lengths.append(radial_spacing(piece.domain.measure, piece.outline))
    if not time.steady:
        lengths.append(usual * max(ratio, 1 / MOST_FINER))
        lengths.append(PER_DEPTH * (material.diffusivity * min(2 * scales.time, time.duration)) ** 0.5)
    needed = fineness * min(lengths)
    # Rounded, so that a restart on another processor has the same grid.
    least = ((high - low).real * (high - low).imag / MOST_POINTS) ** 0.5
    return Spacing(float(f"{max(needed, least):.2g}"), float(f"{needed:.2g}"))


def _released(plan: Plan, piece: Piece, ratio: float) -> float:
    """Return the spacing that release 1.2.0 gave a body, for a restart of one of its runs."""
    cells, domain = plan.space.grid.cell_at(piece.outline), piece.domain
    finer = np.clip(1 / ratio, 1, 4) * max(domain.curves[0].size / 2.5 / domain.width, 1)
    return float(min(cells.real.min(), cells.imag.min())) / min(float(finer), 6)
