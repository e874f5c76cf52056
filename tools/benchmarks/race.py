"""Error against CPU time, for the solver and for the finite element peer."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from studies.flows import SHEDDING, developed
from studies.study import Study, study

from parinsefiem import Simulation
from parinsefiem.case.case import load_case
from parinsefiem.simulation.statistics import force_statistics

from . import bed

PERIOD = 1 / SHEDDING[100][0]

# A function that steps and returns the force on each body; its step; and its settings in words.
Entrant = tuple[Callable[[], Any], float, str]


def _timed(advance: Callable[[], Any], step: float, duration: float) -> tuple[np.ndarray, float]:
    """What each step returns, and the CPU time of them all."""
    began = time.process_time()
    forces = np.array([advance() for _ in range(round(duration / step))])
    if not np.abs(forces[-1]).max() < 1e6:
        raise RuntimeError(f"a step of {step:g} is unstable")
    return forces, time.process_time() - began


def _ours(case: Any, spacing: float, order: int, step: float, tolerance: float, **more: Any) -> Entrant:
    settings = {"grid.spacing": spacing, "solver.extension_order": order, "time.step": step}
    flow = Simulation(
        case, settings | {"solver.tolerance": tolerance, "output.probes": []} | more, quiet=True
    )

    def advance() -> list[complex]:
        flow.step()
        return [complex(force.fx, force.fy) for force in flow.forces().values()][1:]

    return advance, step, f"spacing {spacing:g}, order {order}, step {step:g}, tolerance {tolerance:.0e}"


def _outlines(case: Any, count: int) -> list[np.ndarray]:
    walls = load_case(case).walls
    return [wall.curve(wall.curve.equal_arcs(count * (1 if k else 8))[:-1]) for k, wall in enumerate(walls)]


def _conclude(report: Study, results: dict[str, list[tuple[float, float]]], cost: str) -> float:
    """Draw the race, and return our cost over the peer's at an error of 1e-3, along the measured lines."""
    axes, needed = report.figure.add_subplot(xlabel=cost, ylabel="error"), []
    for name, points in results.items():
        seconds, errors = np.array(points).T
        axes.loglog(seconds, errors, "o-", label=name)
        rising = np.argsort(errors)
        line = make_interp_spline(np.log(errors[rising]), np.log(seconds[rising]), k=1)
        needed.append(float(np.exp(line(np.log(1e-3)))))
    axes.axhline(1e-3, color="0.7", linewidth=0.5)
    axes.legend()
    report.row({"at an error of 1e-3": cost} | dict(zip(results, needed)) | {"ratio": needed[0] / needed[1]})
    return needed[0] / needed[1]


@study
def race_cylinder(report: Study) -> None:
    """The paper's cylinder at Re = 100: the largest error in St, the mean drag and the lift's extremes."""
    from .peer import Outline, Peer, triangulate

    results: dict[str, list] = {"parinsefiem": [], "NGSolve": []}

    def enter(code: str, advance: Callable[[], Any], step: float, label: str) -> None:
        forces, seconds = _timed(advance, step, 5 * PERIOD)
        series = {"t": step * np.arange(len(forces)), "_fx": forces[:, 0].real, "_fy": forces[:, 0].imag}
        found = force_statistics(series, [""], 1, 1)
        drag, lift = found["coefficients"][""].values()
        values = found["strouhal"], drag["mean"] / 2, lift["min"] / 2, lift["max"] / 2
        errors = np.abs(np.divide(values, SHEDDING[100]) - 1)
        results[code].append((seconds / 5, errors.max()))
        row = {"code": code, "settings": label, "CPU s a period": seconds / 5}
        report.row(row | {"St": errors[0], "drag": errors[1], "lift": errors[2:].max()})

    start = {"flow.start_from": str(developed(report, 100).path)}
    for choice in ((0.04, 4, 0.016, 1e-4), (0.028, 4, 0.0135, 1e-5)):
        enter("parinsefiem", *_ours("cylinder-re100", *choice, **start))

    box, body = _outlines("cylinder-re100", 128)
    wake = np.arange(-3, 4.9, 0.2) + 1j * np.arange(-1.1, 1, 0.2)[:, None]
    spots = [
        (z, 0.4 if z.real < -1 else 0.5) for z in wake.ravel() if z.real > -1 or abs(z.imag + 0.1) < 0.75
    ]
    mesh = triangulate([Outline(box, 1.0, True), Outline(body, 0.27, True)], 1.0, spots)
    mesh.RefineHP(2, 0.25)
    before = Peer(mesh, 4, 0.01, 0.008, lambda t: np.tanh(t) ** 3)  # order 3 is unstable on this mesh
    _timed(before.advance, before.step, 70)
    for order, step in ((4, 0.008), (5, 0.00625)):
        peer = Peer(mesh, order, 0.01, step, lambda t: 1.0)
        peer.start_from(before)
        enter("NGSolve", peer.advance, step, f"order {order}, {peer.space.ndof} unknowns, step {step:g}")
        before = peer
    report.require("Within twice the peer's time", _conclude(report, results, "CPU seconds a period") <= 2)


@study
def race_bed(report: Study) -> None:
    """108 starfish, from rest to t = 2: the largest error in a body's force, over the mean force."""
    from .peer import Outline, Peer, triangulate

    case, results = bed.bed(12, 9), {"parinsefiem": [], "NGSolve": []}
    box, *bodies = _outlines(case, 120)

    def peer(order: int, step: float) -> Entrant:
        mesh = triangulate(
            [Outline(box, 0.8, False), *(Outline(body, 0.3, False) for body in bodies)], 0.8, []
        )
        made = Peer(mesh, order, bed.VISCOSITY, step, bed.stream)
        return made.advance, step, f"order {order}, {made.space.ndof} unknowns, step {step:g}"

    stored = report.folder / "reference.npy"
    if not stored.exists():
        np.save(stored, _timed(*peer(6, 0.005)[:2], case["time"]["end"])[0][-1])
    reference = np.load(stored)
    ours = (0.06, 4, 0.025, 1e-4), (0.02, 7, 0.025, 1e-5)
    theirs = (3, 0.01), (4, 0.008), (5, 0.00625)
    for code, build, choices in (("parinsefiem", partial(_ours, case), ours), ("NGSolve", peer, theirs)):
        for choice in choices:
            began = time.process_time()
            advance, step, label = build(*choice)
            setup = time.process_time() - began
            forces, seconds = _timed(advance, step, case["time"]["end"])
            error = np.abs(forces[-1] - reference).max() / np.abs(reference).mean()
            results[code].append((setup + seconds, error))
            report.row(
                {"code": code, "settings": label, "set-up, s": setup, "steps, s": seconds, "error": error}
            )
    report.require("Ahead of the peer", _conclude(report, results, "CPU seconds in all") < 1)
