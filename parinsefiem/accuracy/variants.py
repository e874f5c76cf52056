"""A run's settings at other resolutions, for comparisons that measure its errors."""

from dataclasses import replace

from parinsefiem.case.settings import Settings
from parinsefiem.planning.defaults import choose_tolerance
from parinsefiem.planning.plan import Plan

TOLERANCES = 1e-14, 1e-3


def _with_panels(settings: Settings, factor: float) -> Settings:
    """Return the settings with the panels multiplied, where the user gave their number."""
    entries = (
        replace(entry, panels=max(round(entry.panels * factor), 3))
        if isinstance(entry.panels, int)
        else entry
        for entry in settings.boundaries
    )
    return replace(settings, boundaries=tuple(entries))


def in_space(settings: Settings, levels: float) -> Settings:
    """Return the settings with a grid finer by √2 for each level, and a tolerance and panels to match.

    `settings` have nothing left to choose.
    """
    factor = 2 ** (levels / 2)
    tolerance = settings.solver.tolerance / 4**levels
    settings = settings.having("grid", spacing=float(f"{settings.grid.spacing / factor:.4g}"))
    tolerance = float(f"{min(max(tolerance, TOLERANCES[0]), TOLERANCES[1]):.2g}")
    panel_accuracy = float(
        f"{min((settings.solver.panel_accuracy or settings.solver.accuracy) / 4**levels, 1):.4g}"
    )
    return _with_panels(settings.having("solver", tolerance=tolerance, panel_accuracy=panel_accuracy), factor)


def in_grading(settings: Settings, levels: float) -> Settings:
    if not settings.grid.growth:
        return settings
    return settings.having("grid", growth=float(f"{settings.grid.growth / 2 ** (levels / 2):.3g}"))


def shifted(settings: Settings, levels: int) -> Settings:
    """Return the settings with the grid and its grading refined by so many levels."""
    return in_grading(in_space(settings, levels), levels)


def given_refined(given: Settings, plan: Plan) -> tuple[Settings, list[str]]:
    """Return the plan's settings with those refined that the user fixed and that may matter; and their
    keys.
    """
    settings = _with_panels(plan.settings, 2)
    solver = given.solver
    keys = [f"{entry.prefix}.panels" for entry in given.boundaries if isinstance(entry.panels, int)]
    if solver.tolerance > (tolerance := choose_tolerance(plan.aim) / 10):
        settings = settings.having(
            "solver", tolerance=max(min(tolerance, solver.tolerance / 10), TOLERANCES[0])
        )
        keys.append("solver.tolerance")
    if solver.panel_accuracy:
        settings = settings.having("solver", panel_accuracy=solver.panel_accuracy / 4)
        keys.append("solver.panel_accuracy")
    if given.grid.growth and not plan.problem.kind.is_bounded:  # between walls, the levels refine every cell
        settings = in_grading(settings, 1)
        keys.append("grid.growth")
    return settings, keys
