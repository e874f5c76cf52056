"""The errors of a steady flow whose inertia was left out, as `planning.inertia` allows."""

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.planning.plan import Plan

from .error_scales import ErrorScales
from .features import FORCE


def inertia_errors(plan: Plan, error_scales: ErrorScales) -> dict[str, Array]:
    """Return them as a source of an `Estimate`; or no source, if nothing was left out.

    The plan's bound is for the results that are judged. A pressure gets no less than ρU². A load that is not
    judged may be small beside that, and gets its push on the fluid's width at two openings.
    """
    if not plan.leaves_out_inertia:
        return {}
    problem, speed = plan.problem, plan.scales.peak_speed
    head, force = (
        problem.density * speed**2,
        2 * problem.density * speed**2 * problem.domain.width * problem.domain.span,
    )
    bounds = {"pressure": head, "force": force, "torque": force * problem.domain.diameter}
    others = np.array([bounds.get(kind.quantity, 0.0) for kind in error_scales.kinds])
    is_load = np.array([kind.family == FORCE.family for kind in error_scales.kinds])
    others[is_load & error_scales.judged] = 0
    return {"inertia": np.maximum(plan.scales.inertia * error_scales.sizes, others)}
