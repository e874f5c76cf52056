"""Signs that a marched flow's forces will miss `solver.accuracy`, and the warnings that they get.

The limits are from the suite of problems, on its own grids and on coarser ones.
"""

from collections.abc import Callable
from dataclasses import replace

from parinsefiem.flow.loads.resolution import Resolution, outgrown
from parinsefiem.flow.unsteady.flow import MarchedFlow
from parinsefiem.planning.defaults import choose_spacing
from parinsefiem.planning.plan import MarchPlan

from .features import RunFeature

SETTLING = 20  # steps, over which the forces of an impulsive start jump about
COARSE = 1.5  # the spacing, over the one that we would choose, from which a body's loads miss the accuracy
COARSE_DUCT = 2.6  # the same for a duct's
SHEARED = 1e-2  # the error beside a gap like that of `sheared_gap`, over (α · spacing)²
OUTGROWN = 0.15  # of the accuracy: what the coarse cells may fail to resolve
UNRESOLVED = 1.5e-2  # of `roughness`. A sharp corner in a moving wall gives half of it, and does no harm


def allowed_mismatch(accuracy: float) -> float:
    """Return the relative mismatch that is allowed, which is 5% at the default accuracy.

    On the grids that we choose, the wall's stress is off by up to half of this.
    """
    return 0.5 * accuracy**0.5


def coarse_grid(plan: MarchPlan, speed: float = 0) -> str | None:
    """Return a warning, if the grid is too coarse for the data, or for a flow of this greatest speed."""
    scales, problem, spacing = plan.scales, plan.problem, plan.space.grid.spacing
    scales = replace(scales, given_speed=scales.given_speed * max(speed / (2 * scales.peak_speed), 1))
    wanted = choose_spacing(scales, problem.viscosity, plan.aim, problem.domain.width)
    if spacing <= wanted * (COARSE if problem.domain.bodies or problem.members else COARSE_DUCT):
        return None
    return (
        f"grid.spacing {spacing:g} is coarse for this flow, and the forces are likely to miss "
        f"solver.accuracy ({plan.aim:g}). That needs about {wanted:g}."
    )


def sheared_gap(plan: MarchPlan) -> str | None:
    """Return a warning, if walls slide past each other in a gap that the grid does not see."""
    gap, spacing = plan.scales.narrowest_sheared, plan.space.grid.spacing
    if gap >= 2 * spacing or SHEARED * (plan.alpha * spacing) ** 2 <= plan.aim:
        return None
    return (
        f"walls slide past each other in a gap of {gap:.2g}, which grid.spacing {spacing:g} does not "
        f"resolve, and the forces are likely to miss solver.accuracy ({plan.aim:g}). Halve the spacing; or, "
        "if the flow settles, use time.steady."
    )


class AccuracyWarnings:
    """`unresolved` and `mismatch` are those of the last look.

    A warning is repeated if its cause doubles, and at the end, since it bears on the numbers that follow.
    """

    def __init__(self, plan: MarchPlan, say: Callable[[str], None]) -> None:
        self._say = say
        self.unresolved = self.mismatch = self._warned_unresolved = self._warned_mismatch = 0.0
        self._warned_outgrown = 0.0
        foreseen = [text for feature in plan.problem.using(RunFeature) for text in feature.warnings(plan)]
        self._said = dict.fromkeys(foreseen, 1.0)  # the sizes of the features' concerns
        self._warned_coarse = bool(coarse_grid(plan))

    def look(self, plan: MarchPlan, flow: MarchedFlow, last: bool = False) -> Resolution:
        """Collective."""
        advice, time = plan.settings.grid.how_to_refine, flow.time
        if (last or not self._warned_coarse) and (warning := coarse_grid(plan, flow.health.speed)):
            self._warned_coarse = True
            self._say(f"Warning: {warning}")
        for feature in plan.problem.using(RunFeature):
            for text, key, size in feature.concerns(plan, flow, last):
                if last or size > 2 * self._said.get(key, 0):
                    self._said[key] = size
                    self._say(f"Warning: {text}")
        self._look_at_coarse_cells(plan, flow, last)
        resolution = flow.resolution()
        self.unresolved, where, mismatches = resolution
        if self.unresolved > max(UNRESOLVED, 0 if last else 2 * self._warned_unresolved):
            self._warned_unresolved = self.unresolved
            self._say(
                f"Warning: the grid does not resolve the flow at t = {time:.6g}: {self.unresolved:.1e} of "
                f"the velocity is in its shortest waves, most near {flow.problem.domain.place(where)}. "
                f"{advice}; or, if that place is an outlet, mark it with `outflow`."
            )
        self.mismatch = resolution.mismatch
        if self.mismatch > max(allowed_mismatch(plan.aim), 0 if last else 2 * self._warned_mismatch):
            self._warned_mismatch = self.mismatch
            self._say(
                f"Warning: on boundary.{flow.problem.walls[int(mismatches.argmax())].name}, the wall's "
                f"stress and the momentum balance around it disagree by {self.mismatch:.1%} of the force at "
                f"t = {time:.6g}. Its surface values are no better than that, and its loads may "
                "not be. " + (f"{advice}." if flow.steps > SETTLING else "The run may be too short to tell.")
            )
        return resolution

    def _look_at_coarse_cells(self, plan: MarchPlan, flow: MarchedFlow, last: bool) -> None:
        if not plan.settings.grid.has_stretches:
            return
        error, where = outgrown(flow.solver, flow.unresolved())
        if error > max(OUTGROWN * plan.aim, 0 if last else 2 * self._warned_outgrown):
            self._warned_outgrown = error
            uniform = ", or use grid.growth = 0" * plan.problem.kind.is_bounded
            self._say(
                f"Warning: at t = {flow.time:.6g} the flow has outgrown the coarse cells near "
                f"{plan.problem.domain.place(where)}: they fail to resolve {error:.1e} of its range, and the "
                f"results may miss solver.accuracy. Put that place in a grid.fine{uniform}."
            )
