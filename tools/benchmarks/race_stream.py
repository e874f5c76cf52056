"""The race on a cylinder in an open stream at Re = 100.

Every entrant solves the same problem from rest, and is judged on the same cycle.
"""

import json
from typing import Any

import numpy as np
from studies.streams import END, FROM_REST, SHEDDING, cylinder
from studies.study import Study, study

from parinsefiem.geometry.shapes import ellipse

from .race import Entrant, cost_at, cycle_of, ours, theirs, timed

PERIOD = 1 / SHEDDING[0]
# We have the defaults for an accuracy. The peer has the cheapest settings found for each error: the relative
# size of the elements near the body, their growth along the wake, the order and the step.
OURS = 0.05, 0.03, 0.01, 0.003
PEER = (1.3, 0.3, 4, 0.014), (1.3, 0.2, 4, 0.0125), (1, 0.15, 4, 0.012), (1, 0.1, 4, 0.01)
REFERENCE = 1, 0.05, 5, 0.005


def open_mesh(near: float, growth: float) -> Any:
    """Out to 2,000 diameters."""
    from .peer_mesh import Wall, build_mesh

    spots, x = [(0.95 * z, 0.36 * near) for z in np.exp(2j * np.pi * np.arange(24) / 24)], 0.8
    while x < END:
        size = near * (0.3 + min(0.1 * x, 0.2)) + growth * max(x - 2, 0)
        spots += [(x + 1j * y, size) for y in np.linspace(-1, 1, 9) * (0.6 + 0.3 * x**0.5)]
        x += size / 2
    return build_mesh(
        [Wall(ellipse(2000, 2000), 1500), Wall(ellipse(0.5, 0.5), 0.25 * near, (-0.06, -0.18))], 0.8, spots
    )


def peer(near: float, growth: float, order: int, step: float) -> Entrant:
    from .peer import Peer

    made = Peer(
        open_mesh(near, growth),
        order,
        0.01,
        step,
        lambda t: np.tanh(4 * t) ** 2 + 0.3j * np.exp(-((t - 4) ** 2)),
    )
    return theirs(made, order, f"size {near:g}, growth {growth:g}, ")


def values_of(entrant: Entrant) -> list[float]:
    """St, the mean cD and the amplitude of cL."""
    strouhal, drag, lift = cycle_of(entrant, END)
    return [strouhal, drag["mean"], lift["amplitude"]]


def reference(report: Study) -> list[float]:
    if not (stored := report.folder / "reference.json").exists():
        stored.write_text(json.dumps(values_of(peer(*REFERENCE))))
    return json.loads(stored.read_text())


@study
def race_stream(report: Study) -> None:
    """A cylinder in an open stream at Re = 100: the largest error in St, the drag and the lift."""
    exact = reference(report)
    report.row(dict(zip(("reference: St", "mean cD", "cL"), (f"{value:.6g}" for value in exact))))
    entered = [("parinsefiem", ours(cylinder(100, END, FROM_REST), accuracy)) for accuracy in OURS] + [
        ("NGSolve", peer(*choice)) for choice in PEER
    ]
    errors = [np.abs(np.divide(values_of(entrant), exact) - 1) for _, entrant in entered]
    costs = np.min([[timed(entrant, PERIOD)[2] for _, entrant in entered] for _ in range(3)], axis=0)
    results: dict[str, list] = {"parinsefiem": [], "NGSolve": []}
    for (code, (*_, label)), own, seconds in zip(entered, errors, costs):
        results[code].append((seconds, own.max()))
        row = {"code": code, "settings": label, "CPU s a period": seconds}
        report.row(row | dict(zip(("St", "drag", "lift"), own)))
    for error in (3e-3, 1e-3):
        report.row(
            {
                "error": error,
                "of the peer's time": np.divide(*(cost_at(points, error) for points in results.values())),
            }
        )
