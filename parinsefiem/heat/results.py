"""What a run says of its scalars."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from parinsefiem.accuracy.columns import values_of
from parinsefiem.base.arrays import Array
from parinsefiem.base.digits import within
from parinsefiem.flow.state import Flow
from parinsefiem.output.statistics import cycle_mean
from parinsefiem.planning.plan import MarchPlan, Plan
from parinsefiem.planning.spots import missed_spot
from parinsefiem.running.features import Concern, RunFeature

from .conduction import is_pure_conduction
from .equations import each_scalar, part_of
from .lines import ScalarLines
from .opening_warnings import foreseen, measured
from .readings import probe_columns, scalar_columns
from .scalar import scalars_of
from .scales import scalar_scales
from .solid_warnings import solid_warnings
from .summary import scalar_summary

OVERSHOOT = 3  # times the accuracy: it is of the worst point, and the accuracy is of means
SWITCHING = 2  # steps after a jump in a scalar's data, in which its layer is thinner than a cell
AT_REST = 1e-2  # of the speed that buoyancy could bring


class HeatResults(RunFeature):
    def description(self, plan: Plan) -> list[str]:
        problem, scales, lines = plan.problem, plan.scales, []
        for scalar in scalars_of(problem):
            diffusivity, extent = scalar.fluid.diffusivity, scalar.stated(np.array(scalar.extent))
            low, high = (within(value, scalar.span() * scalar.unit) for value in extent)
            lines.append(
                f"  scalar   {scalar.name}: Prandtl number {problem.viscosity / diffusivity:.4g}, "
                f"Péclet number about {scales.given_speed * scales.length / diffusivity:.2g}"
                + f", data from {low} to {high}" * (low != high)
                + f", Rayleigh number about {scalar_scales(scales).rayleigh:.2g}" * bool(scalar.buoyancy)
                + f", {len(scalar.named_solids)} solid(s)" * bool(scalar.solids)
            )
        return lines

    def warnings(self, plan: Plan) -> list[str]:
        lines, given = foreseen(plan), (plan.space.grid, plan.problem.domain)
        for scalar in scalars_of(plan.problem):
            lines += solid_warnings(plan, scalar)
            lines += missed_spot(scalar.fluid.source.key, scalar.source_spots, *given)
            lines += missed_spot(scalar.fluid.initial.key, scalar.initial_spots, *given)
        return lines

    def concerns(self, plan: Plan, flow: Flow, is_last: bool) -> list[Concern]:
        concerns = [Concern(text, text) for text in measured(plan, flow)]
        if is_last or not isinstance(plan, MarchPlan):  # the closing warnings have the overshoot
            return concerns
        if any(0 <= flow.time - switch <= SWITCHING * plan.march.step for switch in plan.scales.switches):
            return concerns
        for equation, state in each_scalar(flow):
            if (share := equation.overshoot(state)) > OVERSHOOT * plan.aim:
                text = (
                    f"at t = {flow.time:.6g}, {equation.scalar.name} is outside the range of its data, by "
                    f"{share:.1e} of that. {plan.settings.grid.how_to_refine}."
                )
                concerns.append(Concern(text, "overshoot", share))
        return concerns

    def summary(
        self, plan: Plan, flow: Flow, series: Mapping[str, Array], so_far: Mapping[str, Any]
    ) -> dict[str, Any]:
        if plan.settings.time.steady and so_far["status"] == "stopped":  # it may not have come to them yet
            return {}
        means = partial(cycle_mean, series, so_far)
        each = enumerate(zip(scalars_of(plan.problem), part_of(flow.equations).on_all_walls(flow.solution)))
        return {
            "scalars": {
                one.name: scalar_summary(plan, flow, k, on_walls, means) for k, (one, on_walls) in each
            }
        }

    def closing_lines(self, plan: Plan, summary: Mapping[str, Any], shown: Callable[[str], str]) -> list[str]:
        scalars = scalars_of(plan.problem) if "scalars" in summary else ()
        return [line for scalar in scalars for line in ScalarLines(summary, scalar)()]

    def closing_warnings(self, plan: Plan, summary: Mapping[str, Any]) -> list[str]:
        """A steady run's balances are judged with its errors."""
        accuracy, lines = plan.settings.solver.accuracy, []
        advice = f"{plan.settings.grid.how_to_refine}."
        for name, results in summary.get("scalars", {}).items():
            if results["overshoot"] > OVERSHOOT * accuracy:
                lines.append(
                    f"Warning: {name} is outside the range of its data, by {results['overshoot']:.1e} of "
                    f"that. {advice}"
                )
            lines += [
                f"Warning: {key} is too narrow or too sheer for its grid, so its total is out by "
                f"{share:.1e} of itself. Make its edges smooth, or draw a [[solid]] with a uniform source."
                for key, share in results["missed_sources"].items()
            ]
            if results["imbalance"] > 2 * accuracy and not plan.settings.time.steady:
                share = f"{results['imbalance']:.1e} of its {'total' if results['is_sealed'] else 'flux'}"
                lines.append(f"Warning: the balance of {name} is out by {share}. {advice}")
        if not plan.problem.kind.is_bounded and any(scalar.buoyancy for scalar in scalars_of(plan.problem)):
            lines.append(
                "Warning: buoyancy acts only as far as the grid reaches. Once a plume or a wake has left "
                "that, the loads depend on where it ends."
            )
        speed = (
            2 * (summary["kinetic_energy"] or 0) / plan.problem.density / plan.problem.domain.volume
        ) ** 0.5
        if (
            plan.settings.time.steady
            and scalar_scales(plan.scales).rayleigh > 500
            and 0 < plan.problem.domain.area < np.inf
            and speed < AT_REST * plan.scales.given_speed
        ):
            lines.append(
                "Warning: the fluid is at rest. If it is heated from below, that state may be unstable: "
                "march without time.steady to see, and give that run as flow.start_from."
            )
        return lines

    def without_flow(self, plan: Plan) -> str | None:
        return (
            "Nothing drives a flow, so this is pure conduction."
            if is_pure_conduction(plan.settings)
            else None
        )

    def has_limits(self, summary: Mapping[str, Any]) -> bool:
        return not any(results["jump"] for results in summary.get("scalars", {}).values())

    def values(self, plan: Plan, flow: Flow) -> dict[str, Any]:
        problem, scalars, values = plan.problem, scalars_of(plan.problem), values_of(plan, flow)
        names = scalar_columns(problem, *scalars) + probe_columns(problem, *scalars)
        return {name: values[name] for name in names}


FEATURE = HeatResults()
