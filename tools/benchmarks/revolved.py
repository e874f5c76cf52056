"""The cost of an axisymmetric flow, beside the planar one."""

import numpy as np
from studies.exact_out_of_plane import duct
from studies.stopwatch import Stopwatch
from studies.study import Study, study
from suite.problems import Table, circle

import parinsefiem


def _tube(is_round: bool, inflow: str, **time: object) -> Table:
    return {
        "flow": {"viscosity": 0.02, "axisymmetric": is_round},
        "boundary": [duct(9, (-1, 1), velocity=[inflow, 0]), circle("sphere", 0.4, 2.5)],
        "grid": {"spacing": 0.04, "growth": 0},
        "solver": {"tolerance": 1e-4},
        "time": time,
    }


def _step_seconds(case: Table, steps: int = 200) -> float:
    with parinsefiem.Simulation(case, quiet=True) as flow:
        flow.step(steps // 2)
        with Stopwatch() as watch:
            flow.step(steps)
    return watch.cpu / steps


@study
def revolved_cost(report: Study) -> None:
    """A sphere in a tube, over a cylinder in a duct on the same grid: steps in a pulse, and a steady run."""
    pulse = "(1 - y**2) * (1 + 0.5 * sin(t))"
    for scheme, step in (("bdf2", 0.005), ("implicit", 0.05)):
        cases = [_tube(is_round, pulse, end=100, scheme=scheme, step=step) for is_round in (False, True)]
        planar, revolved = (1e3 * _step_seconds(case) for case in cases)
        report.row(
            {"scheme": scheme, "planar ms": planar, "axisymmetric": revolved, "ratio": revolved / planar}
        )
    seconds = np.zeros((3, 2))
    for turn, k in np.ndindex(seconds.shape):
        with Stopwatch() as watch:
            case = _tube(bool(k), "1 - y**2", steady=True)
            parinsefiem.run(case, report.folder / "steady", quiet=True, overwrite=True)
        seconds[turn, k] = watch.cpu
    planar, revolved = np.median(seconds, axis=0)
    report.row({"steady: planar s": planar, "axisymmetric": revolved, "ratio": revolved / planar})
