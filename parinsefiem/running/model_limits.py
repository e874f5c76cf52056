"""What a run says of an axisymmetric or a shallow flow, and where such a model stops being true."""

import numpy as np

from parinsefiem.planning.plan import Plan

LOPSIDED_WAKE = 210  # the Reynolds number, on its diameter, from which a sphere's wake leaves the axis
TURBULENT_PIPE = 2000  # on the mean speed and the diameter
# The Reynolds or Péclet number on the depth, times the depth over a length of the flow. From there on a
# profile across the depth needs a tenth of that length to develop.
DEVELOPING = 5
SWINGING = 10  # depth² / (viscosity · the data's time), at which the parabola's flow rate is 1% off
TAYLOR = 210  # the square of the depth's Péclet number, at which Taylor's dispersion equals the diffusion


def model_lines(plan: Plan) -> list[str]:
    flow = plan.settings.flow
    if not (flow.axisymmetric or flow.depth):
        return []
    model = "axisymmetric about y = 0" if flow.axisymmetric else f"shallow, of depth {flow.depth:g}"
    return [f"  model    {model}; fluxes, loads and energies are those of the whole"]


def _of_axisymmetry(plan: Plan) -> list[str]:
    problem, scales, domain = plan.problem, plan.scales, plan.problem.domain
    diameter = max(
        (2 * body.polygon.imag.max() for body in domain.bodies if body.polygon.imag.min() < 0), default=0
    )
    past_body = max(scales.through_speed, scales.body_speed) * diameter / problem.viscosity
    in_duct = scales.through_speed * domain.width / problem.viscosity if domain.is_bounded else 0
    for reynolds, most, where in (
        (past_body, LOPSIDED_WAKE, "a body"),
        (in_duct, 2 * TURBULENT_PIPE, "the duct"),
    ):
        if problem.convection and reynolds > most:
            return [
                f"flow.axisymmetric: the Reynolds number of {where} is about {reynolds:.2g}, on the peak "
                "speed. A real flow so fast is unlikely to stay axisymmetric, though this one must."
            ]
    return []


def _of_depth(plan: Plan, depth: float) -> list[str]:
    problem, scales, lines = plan.problem, plan.scales, []
    sizes = [wall.curve.size for wall in problem.walls if wall.is_body]
    sizes += [
        float(np.diff(patch.stretches).max())
        for _, patch in problem.patches
        if patch.flow_rate or patch.pressure
    ]
    sizes += [wall.height for wall in problem.domain.channel]
    # A short duct's mean width is less than its gap.
    width = min([*sizes, scales.narrowest, 2 * problem.domain.width])
    if depth > 1.001 * width:
        lines.append(
            f"flow.depth: {depth:g} is more than the narrowest gap, opening or body, which is {width:.3g}. "
            "The model holds to 1% only up to a square section. In a far deeper one it gives 6/5 of the drag."
        )
    passing = scales.given_speed * depth**2 / max(width, depth)
    if plan.settings.flow.convection and passing > DEVELOPING * problem.viscosity:
        reynolds = scales.given_speed * depth / problem.viscosity
        lines.append(
            f"flow.depth: the Reynolds number on the depth is about {reynolds:.2g}. "
            "Where so fast a flow turns or narrows, its profile is no parabola, and it has secondary eddies "
            "that the model leaves out."
        )
    if not plan.settings.time.steady and depth**2 > SWINGING * problem.viscosity * scales.time:
        lines.append(
            f"flow.depth: the data change within {scales.time:.2g}, which is quicker than viscosity "
            "crosses the depth. The profile is then flatter than the model's parabola."
        )
    diffusivity = min(scales.diffusivities, default=np.inf)
    peclet = scales.given_speed * depth / diffusivity
    disperses = not plan.settings.time.steady and peclet**2 > TAYLOR / 10
    if disperses or passing > DEVELOPING * diffusivity:
        lines.append(
            f"flow.depth: a scalar's Péclet number on the depth is about {peclet:.2g}. The model takes it as "
            "even across the depth, and leaves out how the profile spreads it along the flow."
        )
    return lines


def model_warnings(plan: Plan) -> list[str]:
    flow = plan.settings.flow
    if flow.axisymmetric:
        return _of_axisymmetry(plan)
    return _of_depth(plan, flow.depth) if flow.depth else []
