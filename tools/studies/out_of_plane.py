"""Axisymmetric and shallow flow, against exact answers and finite elements."""

import numpy as np
from suite.problems import Problem, Table

from . import exact_out_of_plane as exact
from .study import Study, study


def _check(report: Study, label: str, problem: Problem, accuracy: float, allowed: float = 0) -> None:
    series = report.run(label, problem.case, {"solver.accuracy": accuracy}).series()
    for column, value in problem.known.items():
        report.compare(f"{label}: {column}", series[column][-1], value, allowed or accuracy)


@study
def pipes(report: Study) -> None:
    """Axisymmetric flows with exact answers: pipes, an annulus, two spheres, and heat."""
    for label, problem in {
        "pipe": exact.pipe(),
        "annulus": exact.pipe(0.4),
        "periodic-pipe": exact.periodic_pipe(),
        "spheres": exact.spheres(),
        "thick-pipe": exact.thick_pipe(),
    }.items():
        _check(report, label, problem, 1e-5)
    _check(report, "womersley", exact.womersley(end=3.2), 1e-3)
    for kind, nusselt in (("flux", 48 / 11), ("value", 3.6568)):
        found = report.run(f"pipe-{kind}", exact.developed_pipe(kind), {"solver.accuracy": 1e-4}).summary()
        heated = found["scalars"]["T"]["heated"]["pipe"]
        report.compare(f"a given {kind}: Nusselt number", heated["nusselt"], nusselt, 1e-4)


@study
def spheres(report: Study) -> None:
    """A sphere in an open stream and in two tubes; one that settles, and one that swings."""
    for reynolds in (0, 20, 100):
        _check(report, f"sphere-{reynolds}", exact.sphere(reynolds), 1e-3)
    _check(report, "sphere-in-tube", exact.sphere_in_tube(), 1e-3)
    _check(report, "sphere-in-closed-tube", exact.sphere_in_closed_tube(), 1e-3)
    _check(report, "settling", exact.settling_sphere(), 1e-3)
    error = exact.swinging_error(
        report.run("swinging", exact.swinging_sphere(), {"solver.accuracy": 1e-3}).series()
    )
    report.require(f"The force on a sphere that swings is {error:.1e} off, and within 1e-3", error < 1e-3)


@study
def revolved_orders(report: Study) -> None:
    """The orders of an axisymmetric march: in time on Hill's vortex, and in space on spherical waves."""

    def error(problem: Problem, scheme: str, step: float, spacing: float) -> float:
        settings = {"time.scheme": scheme, "time.step": step, "grid.spacing": spacing, "grid.growth": 0}
        settings |= {"solver.tolerance": 1e-10, "solver.extension_order": 8}
        series = report.run(f"orders-{scheme}-{step}-{spacing}", problem.case, settings).series()
        return max(abs(series[column][-1] - value) for column, value in problem.known.items())

    for scheme in ("euler", "sisdc2", "bdf2", "bdf3", "implicit"):
        long, short = (error(exact.hills_vortex(), scheme, step, 0.025) for step in (0.0125, 0.00625))
        report.row({"scheme": scheme, "error": short, "order in time": np.log2(long / short)})
    coarse, fine = (error(exact.ripples(), "bdf3", 0.002, spacing) for spacing in (0.06, 0.03))
    report.row({"error": fine, "order in space": np.log2(coarse / fine)})


@study
def shallow_ducts(report: Study) -> None:
    """Rectangular ducts, against the model's exact flow rate and the true one."""
    for depth in (0.001, 0.01, 0.1, 0.25, 0.5, 1):
        problem = exact.shallow_duct(depth)
        rate = report.run(f"duct-{depth}", problem.case, {"solver.accuracy": 1e-5}).series()["out_flux"][-1]
        report.compare(f"depth {depth}: the model's", rate, problem.known["out_flux"], 1e-5)
        report.compare(f"depth {depth}: the true one", rate, exact.rectangle_rate(depth), 1e-2)


def junction(depth: float) -> Table:
    ends = {"in": ("x < 1e-6", 1), "run": ("x > 4.999999", 0), "branch": ("y > 2.999999", 0)}
    chip = {
        "name": "chip",
        "shape": "polygon",
        "points": [[0, 0], [5, 0], [5, 1], [3, 1], [3, 3], [2, 3], [2, 1], [0, 1]],
        "patch": [{"name": name, "where": where, "pressure": value} for name, (where, value) in ends.items()],
    }
    flow = {"viscosity": 1, "depth": depth, "convection": False}
    return {"flow": flow, "boundary": [chip], "time": exact.STEADY}


@study
def shallow_junction(report: Study) -> None:
    """A T-junction, against finite elements in three dimensions on two meshes. It needs NGSolve."""
    from suite.junction_elements import junction_rates

    for depth in (0.25, 1):
        series = report.run(f"junction-{depth}", junction(depth), {"solver.accuracy": 1e-4}).series()
        rough, fine = (junction_rates(depth, size * depth**0.5) for size in (0.4, 0.28))
        for name, rate in fine.items():
            off = {
                "the model": series[f"{name}_flux"][-1] / rate - 1,
                "the coarser mesh": rough[name] / rate - 1,
            }
            report.row({"depth": depth, "outlet": name, "flow rate": f"{rate:.5g}"} | off)
