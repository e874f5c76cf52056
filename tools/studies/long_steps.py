"""The implicit scheme: the benchmarks in few solves, and unsteady flows on the defaults."""

import numpy as np
from suite import lively

import parinsefiem

from .flows import OPEN_CHANNEL, SHEDDING, dfg_periodic, dfg_transient, shedding_values
from .streams import QUIET, cylinder
from .study import Study, study

LONG = {"time.scheme": "implicit", "time.step": 0.0015625}  # a fifth of the solves of the built-in cases


@study
def long_cylinder(report: Study) -> None:
    """The paper's cylinder at Re = 200, in a tenth of its solves."""
    run = report.run("re200-fast", "cylinder-re200-fast", QUIET)
    for name, ours, reference in zip(
        ("St", "mean Fx", "least Fy", "greatest Fy"), shedding_values(run), SHEDDING[200]
    ):
        report.compare(name, ours, reference, 1e-3)


@study
def long_dfg(report: Study) -> None:
    """The unsteady DFG benchmarks in a fifth of their solves, with an open outlet too."""
    for label, outlet in (("long", {}), ("long-open", OPEN_CHANNEL)):
        dfg_periodic(report, f"dfg2-{label}", LONG | outlet)
        dfg_transient(report, f"dfg3-{label}", LONG | outlet)


@study
def long_lively(report: Study) -> None:
    """Ten unsteady flows on the defaults, each against a finer run."""
    errors = []
    for name, case in lively.LIVELY.items():
        run = report.run(f"lively-{name}", case, {})
        finer = report.run(f"lively-{name}-finer", case, lively.FINER)
        errors.append(lively.error(run, finer))
        warned = "Warning:" in (run.path / "run.log").read_text(encoding="utf-8")
        summary = run.summary()
        report.missed |= errors[-1] > 2e-2 and not warned
        row = {"flow": name, "Re": case["flow"]["reynolds"], "scheme": run.case()["time"]["scheme"]}
        row |= {"solves": summary["solves"], "changes of step": len(summary["step_changes"])}
        report.row(row | {"error": errors[-1], "warned": warned})
    report.require("Nine in ten are within the accuracy", np.mean(np.array(errors) <= 1e-2) >= 0.9)


@study
def long_re5000(report: Study) -> None:
    """A cylinder in an open stream at Re = 5,000: its start under `verify`, and a run to t = 20."""
    start = report.run("re5000-start", cylinder(5000, 1.5, ("tanh(4 * t)**2", 0)), QUIET)
    found = parinsefiem.verify(start.path, quiet=True)
    report.row({"verdict": found["verdict"], "Fx": found["values"]["cylinder_fx"]} | found["relative_errors"])
    report.missed |= found["verdict"] != "converged"
    summary = report.run("re5000", cylinder(5000, 20, push=True), QUIET).summary()
    report.row({key: summary[key] for key in ("time", "grid_points", "solves", "step_error", "unresolved")})
