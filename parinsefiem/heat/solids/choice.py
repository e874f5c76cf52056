"""The classes that solve for a scalar, by the measure of its domain."""

from typing import NamedTuple

from parinsefiem.geometry.measure import Measure
from parinsefiem.heat.diffusion.region import GridRegion
from parinsefiem.heat.diffusion.revolved import RevolvedDiffusion, RevolvedRegion
from parinsefiem.heat.diffusion.solver import Diffusion

from .revolved import RevolvedPiece
from .steady import SteadyPiece


class Solvers(NamedTuple):
    region: type[GridRegion]
    diffusion: type[Diffusion]
    steady_piece: type[SteadyPiece]


def solvers_for(measure: Measure) -> Solvers:
    if measure.is_even:
        return Solvers(GridRegion, Diffusion, SteadyPiece)
    return Solvers(RevolvedRegion, RevolvedDiffusion, RevolvedPiece)
