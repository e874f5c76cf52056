"""Whether the errors that runs state are true, on the suite of problems."""

import json

import numpy as np
from suite import references, trials
from suite.disparate import DISPARATE
from suite.ducts import DUCTS
from suite.heated import EVERY, HEATED, HEATED_ASIDE
from suite.polygons import POLYGONS
from suite.problems import ASIDE, PROBLEMS
from suite.revolved import REVOLVED
from suite.solid import SOLID, SOLID_ASIDE
from suite.unsteady import UNSTEADY

import parinsefiem

from .study import Study, study

ACCURACIES = 1e-2, 1e-3, 1e-4
TIMED = ACCURACIES[:2]  # to time the last, whose levels are the longest, would add an hour
PARTS = {"tuned on": [name for name in PROBLEMS if name not in ASIDE], "kept aside": sorted(ASIDE)}


@study
def suite(report: Study) -> None:
    """All of the suite: steady at three accuracies, marched on the defaults, and verified."""
    axes = report.figure.add_subplot(xscale="log", yscale="log", xlabel="true error", ylabel="stated error")
    for part, names in PARTS.items():
        axes.plot(*np.array(_steady(report, part, names)).T, ".", markersize=2.5, label=f"steady, {part}")
    for part, names in PARTS.items():
        _marched(report, part, [name for name in names if PROBLEMS[name].settling])
    axes.plot(*np.array(_verified(report)).T, "k+", markersize=5, label="marched, by verify")
    ends = np.array([1e-9, 1e-1])
    axes.plot(ends, ends, "k", ends, ends / 3, "k:", linewidth=0.6)
    axes.set(xlim=ends, ylim=ends)
    axes.legend()


@study
def duct_suite(report: Study) -> None:
    """The suite's slow flows in ducts and bearings, at three accuracies."""
    _steady(report, "ducts", list(DUCTS))


@study
def corner_suite(report: Study) -> None:
    """The suite's seeded polygons: steady at three accuracies, and marched on the defaults."""
    _steady(report, "polygons", list(POLYGONS))
    _marched(report, "polygons", [name for name in POLYGONS if POLYGONS[name].settling])


@study
def graded_suite(report: Study) -> None:
    """The suite's problems of disparate sizes: steady at three accuracies, and marched on the defaults."""
    _steady(report, "disparate", list(DISPARATE))
    _marched(report, "disparate", [name for name in DISPARATE if DISPARATE[name].settling])


@study
def heated_suite(report: Study) -> None:
    """The suite's problems with a scalar: steady at three accuracies, and marched on the defaults."""
    parts = {
        "tuned on": [name for name in HEATED if name not in HEATED_ASIDE],
        "kept aside": sorted(HEATED_ASIDE),
    }
    for part, names in parts.items():
        _steady(report, part, names)
    for part, names in parts.items():
        _marched(report, part, [name for name in names if HEATED[name].settling])


@study
def solid_suite(report: Study) -> None:
    """The suite's problems with solids, steady at two accuracies."""
    _steady(report, "tuned on", [name for name in SOLID if name not in SOLID_ASIDE], ACCURACIES[:2])
    _steady(report, "kept aside", sorted(SOLID_ASIDE), ACCURACIES[:2])


@study
def revolved_suite(report: Study) -> None:
    """The suite's axisymmetric problems, steady at two accuracies."""
    aside = list(REVOLVED)[2::3]
    _steady(report, "tuned on", [name for name in REVOLVED if name not in aside], ACCURACIES[:2])
    _steady(report, "kept aside", aside, ACCURACIES[:2])


def _steady(
    report: Study, part: str, names: list[str], accuracies: tuple[float, ...] = ACCURACIES
) -> list[tuple[float, float]]:
    root = report.root / "suite-runs"
    every = []
    for accuracy in accuracies:
        found = [trials.steady(name, accuracy, root) for name in names]
        ratios = trials.ratios(found)
        costs = [trials.cost(name, accuracy, root) for name in names] if accuracy in TIMED else [np.nan]
        met = [trial for trial in found if trial.summary["accuracy_met"]]
        wrong = sum(trial.true > accuracy for trial in met)
        report.missed |= bool(wrong or ratios.min() < 1 / 3 or np.mean(ratios >= 1) < 0.95)
        report.missed |= bool(np.median(ratios) > 5 or max(costs) > 2)
        report.row(
            {"problems": f"{len(names)}, {part}", "accuracy": f"{accuracy:.0e}", "met": len(met) - wrong}
            | {"says not": len(found) - len(met), "wrongly says met": wrong, "values": len(ratios)}
            | {"stated ≥ true": f"{np.mean(ratios >= 1):.1%}", "least ratio": ratios.min()}
            | {
                "median ratio": np.median(ratios),
                "median cost": np.median(costs),
                "greatest cost": max(costs),
            }
        )
        every += [pair for trial in found for pair in trial.pairs]
    return every


def _marched(report: Study, part: str, names: list[str]) -> None:
    found = [trials.settled(name, report.root / "suite-runs") for name in names]
    errors = np.array([trial.true for trial in found])
    warned = np.array([trial.warned for trial in found])
    report.missed |= bool(np.mean(errors <= 1e-2) < 0.9 or np.any(~warned & (errors > 3e-2)))
    report.row(
        {
            "marched": f"{len(names)}, {part}",
            "within 0.01": np.sum(errors <= 1e-2),
            "median": np.median(errors),
        }
        | {"worst": f"{errors.max():.2g}, {names[errors.argmax()]}", "warned": warned.sum()}
        | {"steps changed": sum(bool(trial.summary["step_changes"]) for trial in found)}
    )


def _verified(report: Study) -> list[tuple[float, float]]:
    every = []
    for name, (case, answers) in UNSTEADY.items():
        run = report.run(f"suite-{name}", case, {"output.fields_every": 0})
        if not (path := run.path / "verification.json").exists():
            parinsefiem.verify(run.path, case=case, quiet=True)
        found = json.loads(path.read_text(encoding="utf-8"))
        trial = trials.judged(run, case, answers, found)
        ratios = trials.ratios([trial])
        report.missed |= bool(ratios.min() < 1 / 3 or (trial.true > 3e-2 and not trial.warned))
        report.row(
            {"verified": name, "true error": trial.true, "rules": found["rules"]}
            | {"stated / true": f"{ratios.min():.2g} to {ratios.max():.2g}"}
        )
        every += trial.pairs
    return every


@study
def suite_references(report: Study) -> None:
    """Work out the suite's answers again by finite elements, which needs NGSolve."""
    references.remake(EVERY)
    for name in EVERY:
        report.row(
            {
                "problem": name,
                "greatest uncertainty": max(
                    uncertainty for _, uncertainty in references.reference(name).values()
                ),
            }
        )
