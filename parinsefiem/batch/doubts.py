"""Signs in a running flow that its numbers are not to be trusted, and the warnings that they get."""

from collections.abc import Callable

from ..driving.driver import Driver
from ..physics import health

SETTLING = 20  # steps, over which the forces of an impulsive start jump about


def allowed_mismatch(accuracy: float) -> float:
    """5% at the default accuracy.

    On the grids that we choose, the wall's stress is off by up to half of this.
    """
    return 0.5 * accuracy**0.5


class Doubts:
    """`unresolved` and `mismatch` are those of the last look.

    A warning is repeated only if its cause doubles.
    """

    def __init__(self, driver: Driver, say: Callable[[str], None]) -> None:
        # A steady flow's errors are measured, and need no warning.
        self._driver, self._say = driver, say if driver.flow.marches else lambda _: None
        self.unresolved = self.mismatch = self._warned_unresolved = self._warned_mismatch = 0.0

    def look(self, last: bool = False) -> None:
        """Collective. The last look repeats a mismatch, since it bears on the numbers that follow."""
        flow = self._driver.flow
        spacing, time = flow.solver.grid.spacing, flow.stepper.time
        advice = f"Reduce grid.spacing from {spacing:g} to about {spacing / 1.5:.2g}"
        self.unresolved, where = health.roughness(flow.solver, flow.extended_velocity())
        if self.unresolved > max(health.UNRESOLVED, 2 * self._warned_unresolved):
            self._warned_unresolved = self.unresolved
            self._say(
                f"Warning: the grid does not resolve the flow at t = {time:.6g}: {self.unresolved:.1e} of "
                f"the "
                f"velocity is in its shortest waves, most near {flow.problem.domain.place(where)}. "
                f"{advice}; or, if that place is an outlet, mark it with `outflow`."
            )
        mismatches = flow.gauges.disagreement(flow.loads)
        self.mismatch = float(mismatches.max())
        limit = max(
            allowed_mismatch(self._driver.plan.settings.solver.accuracy),
            0 if last else 2 * self._warned_mismatch,
        )
        if self.mismatch > limit:
            self._warned_mismatch = self.mismatch
            self._say(
                f"Warning: on boundary.{flow.problem.walls[int(mismatches.argmax())].name}, the wall's "
                f"stress and the "
                f"momentum balance around it disagree by {self.mismatch:.1%} of the force at t = {time:.6g}. "
                "Its torque and surface values are no better than that, and its force may not be. "
                + (f"{advice}." if flow.stepper.steps > SETTLING else "The run may be too short to tell.")
            )
