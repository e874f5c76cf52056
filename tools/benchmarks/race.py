"""Error against CPU time, for the solver and for the finite element peer."""

import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from studies.flows import SHEDDING, developed
from studies.stopwatch import Stopwatch
from studies.study import Study, study

from parinsefiem import Simulation
from parinsefiem.case.case import build_case
from parinsefiem.case.reading import read_settings
from parinsefiem.case.source import builtin_cases
from parinsefiem.geometry.curves import Curve
from parinsefiem.output.statistics import force_statistics

from . import bed

PERIOD, PERIODS = 1 / SHEDDING[100][0], 6

# We have the defaults for an accuracy. The peer has the cheapest settings found for each error: the turn of
# an edge, the order and the step.
OURS_ON_THE_CYLINDER, OURS_ON_THE_BED = (0.01, 0.004, 0.002, 0.001), (0.01, 0.003, 0.001)
PEER_ON_THE_BED = (1.1, 3, 0.016), (1.1, 4, 0.0125), (1.1, 5, 0.01)
BED_REFERENCE = 0.7, 5, 0.005

# A function that steps and returns the force on each body; one that tells the time; and its settings in
# words.
Entrant = tuple[Callable[[], Any], Callable[[], float], str]


def timed(entrant: Entrant, duration: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The times and the forces of its steps, and the CPU time that it takes for this duration."""
    advance, clock, label = entrant
    times, forces = [clock()], []
    with Stopwatch() as watch:
        while times[-1] < times[0] + duration * (1 - 1e-9):
            forces.append(advance())
            times.append(clock())
    if not np.abs(forces[-1]).max() < 1e6:
        raise RuntimeError(f"unstable: {label}")
    return np.array(times[1:]), np.array(forces), watch.cpu * duration / (times[-1] - times[0])


def ours(case: Any, accuracy: float, **more: Any) -> Entrant:
    flow = Simulation(case, {"solver.accuracy": accuracy} | more, quiet=True)
    chosen, walls = flow._plan.settings, flow._plan.problem.leading

    def advance() -> Any:
        flow.step()
        return flow._flow.forces()[walls, :2] @ [1, 1j]

    label = f"accuracy {accuracy:g}: {chosen.time.scheme}, spacing {chosen.grid.spacing:g}"
    return advance, lambda: flow.time, f"{label}, step {chosen.time.step:.3g}"


def theirs(peer: Any, order: int, more: str = "") -> Entrant:
    return (
        peer.advance,
        lambda: peer.time,
        f"{more}order {order}, {peer.space.ndof} unknowns, step {peer.step:g}",
    )


def cycle_of(entrant: Entrant, duration: float) -> tuple[float, dict[str, float], dict[str, float]]:
    """St, and the statistics of the first body's drag and lift coefficients, in the last cycle."""
    times, forces, _ = timed(entrant, duration)
    found = force_statistics(
        {"t": times, "_fx": forces[:, 0].real, "_fy": forces[:, 0].imag}, [""], 1, 1, 0, 0.5
    )
    return found["strouhal"], found["coefficients"][""]["drag"], found["coefficients"][""]["lift"]


def curves_of(case: Any) -> list[Curve]:
    return build_case(read_settings(case)).problem.domain.curves


def cost_at(points: list[tuple[float, float]], error: float) -> float:
    """Along the line through the runs that no cheaper one beat. It is the cheapest's if all met the error."""
    best = [(cost, own) for cost, own in points if not any(a < cost and b <= own for a, b in points)]
    seconds, errors = np.log(sorted(best, reverse=True)).T
    return float(np.exp(np.interp(np.log(error), errors, seconds, left=np.nan)))


def conclude(report: Study, results: dict[str, list[tuple[float, float]]], cost: str) -> float:
    """Draw the race, and return our cost over the peer's at an error of 1e-3, along the measured lines."""
    axes = report.figure.add_subplot(xlabel=cost, ylabel="error")
    needed = []
    for name, points in results.items():
        axes.loglog(*np.array(points).T, "o-", label=name)
        needed.append(cost_at(points, 1e-3))
    axes.axhline(1e-3, color="0.7", linewidth=0.5)
    axes.legend()
    report.row({"at an error of 1e-3": cost} | dict(zip(results, needed)) | {"ratio": needed[0] / needed[1]})
    return needed[0] / needed[1]


def cylinder_mesh() -> Any:
    """Graded towards the box, the cylinder and the outlet, with a band of middling elements for the wake."""
    from .peer_mesh import Wall, build_mesh

    box, body = curves_of("cylinder-re100")
    wake = (np.arange(-3, 4.9, 0.2) + 1j * np.arange(-1.3, 1.25, 0.2)[:, None]).ravel()
    spots = [(z, 0.3 if z.real < -1 and abs(z.imag + 0.1) < 0.75 else 0.52) for z in wake]
    spots += [(4.72 + 1j * y, 0.37) for y in np.arange(-1.6, 1.5, 0.2)]
    spots += [(-3.5 - 0.1j + 0.95 * z, 0.33) for z in np.exp(2j * np.pi * np.arange(24) / 24)]
    return build_mesh([Wall(box, 1.0, (0.03, 0.095, 0.26)), Wall(body, 0.25, (-0.06, -0.18))], 0.6, spots)


def shedding_errors(entrant: Entrant) -> np.ndarray:
    """In St, the mean drag and the lift's extremes, once the flow has settled."""
    strouhal, drag, lift = cycle_of(entrant, PERIODS * PERIOD)
    values = strouhal, drag["mean"] / 2, lift["min"] / 2, lift["max"] / 2
    return np.abs(np.divide(values, SHEDDING[100]) - 1)


@study
def race_cylinder(report: Study) -> None:
    """The paper's cylinder at Re = 100: the largest error in St, the mean drag and the lift's extremes."""
    from .peer import Peer

    entered = []

    def enter(code: str, entrant: Entrant) -> None:
        entered.append((code, entrant[2], shedding_errors(entrant), partial(timed, entrant, PERIOD)))

    start = {"flow.start_from": str(developed(report, 100).path)}
    case = tomllib.loads(builtin_cases()["cylinder-re100"].read_text())
    case |= {"grid": {}, "time": {"end": 10 * PERIODS * PERIOD}, "output": {}}
    for accuracy in OURS_ON_THE_CYLINDER:
        enter("parinsefiem", ours(case, accuracy, **start))

    mesh = cylinder_mesh()
    before = Peer(mesh, 3, 0.01, 0.008, lambda t: np.tanh(t) ** 3 + 0.3j * np.exp(-((t - 4) ** 2)))
    timed(theirs(before, 3), 42)
    for order, step in ((3, 0.009), (4, 0.007), (5, 0.00625)):
        peer = Peer(mesh, order, 0.01, step, lambda t: 1.0)
        peer.start_from(before)
        enter("NGSolve", theirs(peer, order))
        before = peer

    # The best of a few rounds, taken in turn, so that a busy spell on the host favours neither code.
    costs = np.min([[period()[2] for *_, period in entered] for _ in range(3)], axis=0)
    results: dict[str, list] = {"parinsefiem": [], "NGSolve": []}
    for (code, label, errors, _), seconds in zip(entered, costs):
        results[code].append((seconds, errors.max()))
        row = {"code": code, "settings": label, "CPU s a period": seconds}
        report.row(row | {"St": errors[0], "drag": errors[1], "lift": errors[2:].max()})
    conclude(report, results, "CPU seconds a period")


def peer_on_the_bed(case: Any, turn: float, order: int, step: float) -> Entrant:
    from .peer import Peer
    from .peer_mesh import Wall, build_mesh

    box, *bodies = curves_of(case)
    mesh = build_mesh([Wall(box, 0.8), *(Wall(body, 0.4) for body in bodies)], turn)
    return theirs(Peer(mesh, order, bed.VISCOSITY, step, bed.stream), order)


@study
def race_bed(report: Study) -> None:
    """108 starfish, from rest to t = 2: the largest error in a body's force, over the mean force."""
    case = bed.bed(12, 9)
    results = {"parinsefiem": [], "NGSolve": []}
    stored = report.folder / "reference.npy"
    if not stored.exists():
        np.save(stored, timed(peer_on_the_bed(case, *BED_REFERENCE), case["time"]["end"])[1][-1])
    reference = np.load(stored)

    def enter(code: str, build: Callable[..., Entrant], choice: tuple) -> None:
        with Stopwatch() as watch:
            entrant = build(case, *choice)
        setup, label = watch.cpu, entrant[2]
        _, forces, seconds = timed(entrant, case["time"]["end"])
        error = np.abs(forces[-1] - reference).max() / np.abs(reference).mean()
        results[code].append((setup + seconds, error))
        report.row({"code": code, "settings": label, "set-up, s": setup, "steps, s": seconds, "error": error})

    for accuracy, choice in zip(OURS_ON_THE_BED, PEER_ON_THE_BED, strict=True):  # in turn, as on the cylinder
        enter("parinsefiem", ours, (accuracy,))
        enter("NGSolve", peer_on_the_bed, choice)
    conclude(report, results, "CPU seconds in all")
