"""Slow steady flows on the defaults, against finite elements."""

import numpy as np
from studies import cells
from studies.stopwatch import Stopwatch
from studies.study import Study, study
from suite.ducts import DUCTS
from suite.references import reference

# The peer's order, the size of its elements, and its layers of them around a corner.
PEER = (3, 10, 1), (4, 10, 2), (3, 4, 3), (4, 4, 3), (4, 2, 4), (5, 2, 5), (6, 1.5, 7)
OURS, GOAL = (1e-2, 1e-3), 1e-3


def _error(found: dict[str, float], name: str) -> float:
    """The largest in an inlet's pressure or a body's force, over the largest of its kind."""
    errors = []
    for endings in (("pressure",), ("fx", "fy")):
        wanted = {column: pair[0] for column, pair in reference(name).items() if column.endswith(endings)}
        size = max(map(abs, wanted.values()), default=1)
        errors += [abs(found[column] - value) / size for column, value in wanted.items()]
    return max(errors)


def _ours(case: dict, accuracy: float) -> dict[str, float]:
    flow = cells.finished(case, {"solver.accuracy": accuracy})
    flow.errors()
    loads = {name: force._asdict() for name, force in flow.forces().items()} | flow.patches()
    return {f"{name}_{key}": value for name, values in loads.items() for key, value in values.items()}


@study
def race_ducts(report: Study) -> None:
    """The suite's ducts to an error of 1e-3. Our time includes the estimate, and the peer's its mesh."""
    from suite import elements

    ratios = []
    _ours(DUCTS["wire"].case, 1e-2)  # loads the compiled loops
    for name, problem in DUCTS.items():
        row, best = {"flow": name}, []
        for code, solve, choices in (("ours", _ours, zip(OURS)), ("peer", elements.answers, PEER)):
            for choice in choices:
                with Stopwatch() as watch:
                    error = _error(solve(problem.case, *choice), name)
                if error < GOAL:
                    break
            best.append(watch.cpu)
            row |= {f"{code}, s": watch.cpu, f"{code}, error": error}
        ratios.append(best[0] / best[1])
        report.row(row | {"ratio": ratios[-1]})
    report.row({"geometric mean of the ratios": float(np.exp(np.mean(np.log(ratios))))})
