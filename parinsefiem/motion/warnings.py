"""What is doubtful about the bodies of a plan, or of a flow."""

import numpy as np

from parinsefiem.flow.loads.resolution import COARSE
from parinsefiem.flow.state import Flow
from parinsefiem.planning.plan import Plan
from parinsefiem.running.features import Concern


def about_free_bodies(plan: Plan) -> list[str]:
    if not plan.problem.effects.free or plan.problem.force.uniform:
        return []
    return [
        "flow.force may vary from place to place, so it acts on the fluid alone, and free bodies have no "
        "weight. If it is to act on their mass too, give that as their motion.load."
    ]


def among_coarse_cells(plan: Plan, flow: Flow) -> list[Concern]:
    """A body that a script or a restart has taken further may have left the cells that were laid for it."""
    grid, boundary = flow.solver.grid, flow.solver.boundary
    concerns = []
    for k in plan.problem.effects.crossing if plan.uses_grid and not grid.is_lattice else ():
        points = boundary.points[boundary.nodes_of(k)]
        cells = grid.cell_at(points)
        sizes = np.maximum(cells.real, cells.imag) / grid.spacing
        if sizes.max() > COARSE:
            text = (
                f"at t = {flow.time:.6g}, boundary.{plan.problem.walls[k].name} has left the fine cells near "
                f"{boundary.domain.place(points[sizes.argmax()])}, and its loads may miss solver.accuracy. "
                "Start again with a grid.fine that holds its path."
            )
            concerns.append(Concern(text, f"left {k}", float(sizes.max())))
    return concerns
