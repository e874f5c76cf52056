"""The race on a cylinder in an open stream at Re = 100.

The end of a young wake is a sink, which speeds the stream up by 0.1 / t. So every entrant is followed over
the same times, after the same start, and so is the reference.
"""

import json
from typing import Any

import numpy as np
from studies.streams import QUIET, SHEDDING, cylinder
from studies.study import Study, study

from parinsefiem import Simulation
from parinsefiem.geometry.shapes import ellipse
from parinsefiem.statistics import force_statistics

from .race import STRIDE, cost_at, timed

PERIOD, DEVELOPED, FOLLOWED = 1 / SHEDDING[0], 60, 45
# The cheapest settings found for each error. Ours are the spacing, the growth and the step; the peer's
# are the mesh's fineness, the order and the step.
OURS = (0.055, 0.06, 0.016), (0.05, 0.05, 0.015), (0.04, 0.04, 0.012), (0.03, 0.03, 0.008)
PEER = (1.0, 3, 0.01), (1.0, 4, 0.008), (1.0, 5, 0.00625)
REFERENCE = 0.8, 6, 0.004


def open_mesh(fineness: float) -> Any:
    """Out to 2,000 diameters, with elements that grow slowly along the wake."""
    from .peer_mesh import Wall, build_mesh

    spots, x = [(0.95 * z, 0.36 * fineness) for z in np.exp(2j * np.pi * np.arange(24) / 24)], 0.8
    while x < 30:
        size = fineness * (0.3 + 0.1 * x)
        spots += [(x + 1j * y, size) for y in np.linspace(-1, 1, 7) * (0.7 + 0.1 * x)]
        x += size / 2
    body = Wall(ellipse(0.5, 0.5), 0.25 * fineness, (-0.06 * fineness, -0.18 * fineness))
    return build_mesh([Wall(ellipse(2000, 2000), 1500), body], 0.8, spots)


def values_of(advance: Any, step: float) -> list[float]:
    """St, the mean cD and the amplitude of cL."""
    forces = timed(advance, step, FOLLOWED)[0][:, 0]
    found = force_statistics(
        {"t": step * np.arange(len(forces)), "_fx": forces.real, "_fy": forces.imag}, [""], 1, 1
    )
    return [
        found["strouhal"],
        found["coefficients"][""]["drag"]["mean"],
        found["coefficients"][""]["lift"]["amplitude"],
    ]


def developed_peer(fineness: float) -> Any:
    from .peer import Peer

    def stream(t: float) -> complex:
        return np.tanh(4 * t) ** 2 + 0.3j * np.exp(-((t - 4) ** 2))

    peer = Peer(open_mesh(fineness), 3, 0.01, 0.01 * fineness, stream)
    timed(peer.advance, peer.step, DEVELOPED)
    return peer


def peer_after(start: Any, order: int, step: float) -> Any:
    from .peer import Peer

    peer = Peer(start.mesh, order, 0.01, step, lambda t: 1.0)
    peer.start_from(start)
    return peer


def reference(report: Study) -> list[float]:
    if not (stored := report.folder / "reference.json").exists():
        peer = peer_after(developed_peer(REFERENCE[0]), *REFERENCE[1:])
        stored.write_text(json.dumps(values_of(peer.advance, peer.step)))
    return json.loads(stored.read_text())


def ours(report: Study, spacing: float, growth: float, step: float) -> Any:
    start = report.run("stream-developed", cylinder(100, DEVELOPED, push=True), QUIET)
    settings = {"grid.spacing": spacing, "grid.growth": growth, "time.step": step, "time.scheme": "long2"}
    settings |= {"solver.tolerance": 1e-4, "flow.start_from": str(start.path)}
    flow = Simulation(cylinder(100, FOLLOWED), settings, quiet=True)

    def advance() -> list[complex]:
        flow.step(STRIDE)
        return [complex(*flow.forces()["cylinder"][:2])]

    return advance


@study
def race_stream(report: Study) -> None:
    """A cylinder in an open stream at Re = 100: the largest error in St, the drag and the lift."""
    exact, entered = reference(report), []
    report.row(dict(zip(("reference: St", "mean cD", "cL"), (f"{value:.6g}" for value in exact))))
    for choice in OURS:
        label = "spacing {:g}, growth {:g}, step {:g}".format(*choice)
        entered.append(("parinsefiem", label, ours(report, *choice), STRIDE * choice[2]))
    starts = {fineness: developed_peer(fineness) for fineness in {choice[0] for choice in PEER}}
    for fineness, order, step in PEER:
        peer = peer_after(starts[fineness], order, step)
        entered.append(
            ("NGSolve", f"order {order}, {peer.space.ndof} unknowns, step {step:g}", peer.advance, step)
        )
    errors = [np.abs(np.divide(values_of(*entry[2:]), exact) - 1) for entry in entered]
    costs = np.min([[timed(*entry[2:], PERIOD)[1] for entry in entered] for _ in range(3)], axis=0)
    results: dict[str, list] = {"parinsefiem": [], "NGSolve": []}
    for (code, label, *_), own, seconds in zip(entered, errors, costs):
        results[code].append((seconds, own.max()))
        report.row(
            {"code": code, "settings": label, "CPU s a period": seconds}
            | dict(zip(("St", "drag", "lift"), own))
        )
    for error, ratio in ((2e-3, 1 / 3), (5e-4, 1)):
        found = [cost_at(points, error) for points in results.values()]
        report.require(
            f"At {error:g}, {found[0] / found[1]:.2f} of the peer's time is under {ratio:.2f}",
            found[0] < ratio * found[1],
        )
