"""Steady flows: error against CPU time, from the case to its forces, with set-up and meshing counted."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from studies.stopwatch import Stopwatch
from studies.study import Study, study

from parinsefiem import Simulation

from . import bed
from .race import conclude, curves_of

DFG_FORCE = (5.57953523384 + 0.010618948146j) / 500  # of Nabh, and of John and Matthies
# Ours are the spacing, the extension's order and the tolerance; the peer's the turn of an edge and the order.
OURS_ON_DFG = (0.014, 4, 1e-3), (0.01, 4, 1e-3), (0.007, 4, 1e-4), (0.005, 4, 1e-5)
PEER_ON_DFG = (0.8, 2), (0.8, 3), (0.6, 4), (0.4, 4)
OURS_ON_THE_BED = (0.07, 4, 1e-3), (0.06, 4, 1e-3), (0.05, 4, 1e-3), (0.04, 4, 1e-4)
PEER_ON_THE_BED = (1.1, 2), (1.1, 3), (1.1, 4), (0.9, 4)
BED_REFERENCE = 0.7, 5

Entrant = Callable[
    ..., tuple[np.ndarray, str]
]  # from its settings: the force on each body, and those in words


def _ours(case: Any, growth: float = 0) -> Entrant:
    def solve(spacing: float, order: int, tolerance: float) -> tuple[np.ndarray, str]:
        settings = {"grid.spacing": spacing, "solver.extension_order": order, "solver.tolerance": tolerance}
        settings |= {"grid.growth": growth, "time.steady": True, "output.probes": []}
        with Simulation(case, settings, quiet=True) as flow:
            while not flow.finished:
                flow.step()
            forces = np.array([complex(force.fx, force.fy) for force in flow.forces().values()][1:])
        return forces, f"spacing {spacing:g}, order {order}, to {tolerance:.0e}"

    return solve


def _peer(case: Any, sizes: tuple[float, float], viscosity: float, stream: Callable[[Any], Any]) -> Entrant:
    import ngsolve as ng

    from .peer_mesh import Wall, build_mesh
    from .peer_steady import steady_forces

    def solve(turn: float, order: int) -> tuple[np.ndarray, str]:
        outer, *bodies = curves
        mesh = build_mesh([Wall(outer, sizes[0]), *(Wall(body, sizes[1]) for body in bodies)], turn)
        forces, unknowns = steady_forces(mesh, order, viscosity, ng.CF((stream(ng.y), 0)))
        return forces, f"order {order}, {unknowns} unknowns"

    curves = curves_of(case)
    return solve


def race(
    report: Study, entrants: Sequence[Entrant], choices: Sequence[Sequence[tuple]], reference: Any
) -> float:
    results: dict[str, list] = {"parinsefiem": [], "NGSolve": []}
    for pair in zip(*choices, strict=True):  # in turn, so that a busy spell on the host favours neither
        for code, entrant, choice in zip(results, entrants, pair):
            with Stopwatch() as watch:
                forces, label = entrant(*choice)
            error = np.abs(forces - reference).max() / np.abs(reference).mean()
            results[code].append((watch.cpu, error))
            report.row({"code": code, "settings": label, "CPU s": watch.cpu, "error": error})
    return conclude(report, results, "CPU seconds in all")


@study
def race_steady_dfg(report: Study) -> None:
    """The steady DFG benchmark: the error in the cylinder's force."""
    peer = _peer("dfg-2d1", (0.12, 0.04), 0.001, lambda y: 1.2 * y * (0.41 - y) / 0.41**2)
    ours = _ours("dfg-2d1", 0.2)
    ours(*OURS_ON_DFG[0]), peer(*PEER_ON_DFG[0])  # each loads its code
    race(report, (ours, peer), (OURS_ON_DFG, PEER_ON_DFG), DFG_FORCE)


@study
def race_steady_bed(report: Study) -> None:
    """The steady flow through 108 starfish: the largest error in a body's force, over the mean force."""
    case = bed.bed(12, 9)
    stored = report.folder / "reference.npy"
    case["boundary"][0]["velocity"] = [1, 0]
    peer = _peer(case, (0.8, 0.4), bed.VISCOSITY, lambda y: 1)
    if not stored.exists():
        np.save(stored, peer(*BED_REFERENCE)[0])
    race(report, (_ours(case), peer), (OURS_ON_THE_BED, PEER_ON_THE_BED), np.load(stored))
