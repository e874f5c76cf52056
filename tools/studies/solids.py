"""Solids that conduct, and thermally developed flow, against exact answers and a long row of tubes."""

from typing import Any

import numpy as np
from suite.problems import circle

from . import exact_solids
from .study import Study, study


def tubes(count: int, **flow: Any) -> dict[str, Any]:
    """Tubes a unit apart along x, and periodic in y. They give a flux of the scalar A, and hold B at 1."""
    heated = {"A": {"flux": 1}, "B": {"value": 1}}
    return {
        "flow": {"viscosity": 0.05, **flow},
        "scalar": {name: {"diffusivity": 0.03, "developed": count == 1} for name in heated},
        "boundary": [circle(f"tube{k}", 0.25, center=k, scalar=heated) for k in range(count)],
        "time": {"steady": True},
        "output": {"probes": [[k, 0.5] for k in range(count)]},
    }


def tube_bank() -> dict[str, Any]:
    return tubes(1, periodic={"x": [-0.5, 0.5], "y": [-0.5, 0.5]}, mean_velocity=[1, 0])


def _last(results: Any) -> dict[str, float]:
    return {name: values[-1] for name, values in results.series().items()}


@study
def solids(report: Study) -> None:
    """Exact conduction in a layered wall, a pipe's wall and a thin fin."""
    for name, accuracy in (
        ("layered_wall", 1e-5),
        ("heated_pipe", 1e-5),
        ("thin_fin", 1e-5),
        ("warming_pipe", 1e-3),
    ):
        problem = getattr(exact_solids, name)()
        found = _last(report.run(name, problem.case, {"solver.accuracy": accuracy}))
        for column, value in problem.known.items():
            report.compare(f"{name}: {column}", found[column], value, accuracy)


@study
def developed(report: Study) -> None:
    """The developed state between plates, and in a tube bank against a row of nine tubes."""
    for kind, nusselt in (("flux", 140 / 17), ("value", 7.5407)):
        case = exact_solids.plates({kind: 1}, {kind: 1}, 1000)
        found = report.run(f"plates-{kind}", case, {"solver.accuracy": 1e-4}).summary()["scalars"]["T"]
        report.compare(
            f"plates at a given {kind}: Nusselt number", found["heated"]["floor"]["nusselt"], nusselt, 1e-4
        )
    bank = report.run("tube-bank", tube_bank(), {"solver.accuracy": 1e-3})
    cell, rates = _last(bank), bank.summary()["scalars"]
    row = _last(report.run("tube-row", tubes(9, periodic={"y": [-0.5, 0.5]}, stream=[1, 0]), {}))
    report.compare("tubes: rise", rates["A"]["rise"], row["tube5_A"] - row["tube4_A"], 1e-3)
    report.compare(
        "tubes: decay", rates["B"]["decay"], np.log(row["tube4_B_flux"] / row["tube5_B_flux"]), 1e-3
    )
    report.compare(
        "tubes: wall less gap", cell["tube0_A"] - cell["probe0_A"], row["tube4_A"] - row["probe4_A"], 1e-3
    )
