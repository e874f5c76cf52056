"""The settings at which a run would reach an accuracy, and what they would cost."""

import math
from collections.abc import Mapping
from typing import Any

from parinsefiem.planning.defaults import dividing, round_down
from parinsefiem.planning.plan import MarchPlan, Plan

from . import variants

MARGIN = 0.8


def _cuts(shares: Mapping[str, float], wanted: float) -> dict[str, float]:
    """Return the factor by which each error must fall.

    The least keep theirs, and the others share what is left.
    """
    left, cuts = MARGIN * wanted, {}
    for k, source in enumerate(sorted(shares, key=shares.__getitem__)):
        cuts[source] = max(shares[source] * (len(shares) - k) / left, 1.0)
        left -= shares[source] / cuts[source]
    return cuts


def advice(
    plan: Plan, summary: Mapping[str, Any], shares: Mapping[str, float], wanted: float
) -> dict[str, Any]:
    """The error in space is taken to fall as the spacing's fourth power.

    Where the grid does not carry a solve's layer, the error in space also grows as the step shrinks.
    """
    settings = plan.settings
    cuts = _cuts(shares, wanted)
    if isinstance(plan, MarchPlan):
        order = min(plan.march.scheme.order, 2)
        growth = cuts["time"] ** (1 / order) * min(plan.alpha * settings.grid.spacing, 1) ** 2
        cuts = _cuts({**shares, "space": shares["space"] * max(growth, 1)}, wanted)
    advised: dict[str, float] = {}
    finer = cuts["space"] ** 0.25
    if finer > 1:
        advised["grid.spacing"] = round_down(settings.grid.spacing / finer)
        finer = settings.grid.spacing / advised["grid.spacing"]
        solver = variants.in_space(settings, 2 * math.log2(finer)).solver
        advised |= {"solver.tolerance": solver.tolerance, "solver.panel_accuracy": solver.panel_accuracy}
    if cuts.get("inertia", 1) > 1:  # it is then no longer left out
        advised["solver.accuracy"] = wanted
    gentler, grading = cuts.get("grading", 1) ** 0.25, settings.grid.growth or 0
    if gentler > 1:
        advised["grid.growth"] = round_down(grading / gentler)
        gentler = grading / advised["grid.growth"]
    cost = finer**2 * gentler if plan.problem.kind.is_bounded else finer * gentler**2
    solves = summary["solves"]
    if isinstance(plan, MarchPlan):
        # After a restart, the summary's seconds and solves are those of the last part alone.
        solves = summary["steps"] * plan.march.scheme.solves
        stable = finer if plan.problem.convection and not plan.march.scheme.implicit else 1
        shorter = max(cuts["time"] ** (1 / order), stable)
        if shorter > 1 and plan.is_adaptive:  # the accuracy sets the step, and must leave the grid alone
            advised = {
                "grid.spacing": settings.grid.spacing,
                "solver.tolerance": settings.solver.tolerance,
            } | advised
            advised["solver.accuracy"] = round_down(max(plan.aim / shorter**3, 1e-6))
            cost *= (plan.aim / advised["solver.accuracy"]) ** (1 / 3)
        elif shorter > 1:
            advised["time.step"] = dividing(settings.time.duration, settings.time.step / shorter)
            cost *= settings.time.step / advised["time.step"]
        if cuts.get("settling", 1) > 1:
            advised["time.end"] = settings.time.start + 2 * (summary["time"] - settings.time.start)
            cost *= 2
    if "grid.spacing" in advised and settings.grid.has_stretches:  # alone, it would make the grid uniform
        advised.setdefault("grid.growth", grading)
    stepping = summary["stepping_seconds"] * solves / max(summary["solves"], 1)
    seconds = (finer * summary["setup_seconds"] + cost * stepping) * summary["ranks"]
    return {"accuracy": wanted, "settings": advised, "cost": cost, "core_seconds": seconds}
