"""The scalars' part of a run's summary and of its closing lines."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..figures import with_error
from ..physics.conservation import scalar_imbalance
from ..physics.flow import Flow
from ..physics.scalars.gauges import part_names, passage_names
from ..planning.plan import Plan

MOST_SHOWN = 12
OVERSHOOT = 3  # times the accuracy: it is of the worst point, and the accuracy is of means
AT_REST = 1e-2  # of the speed that buoyancy could bring


def overshoot(flow: Flow, number: int) -> float:
    """Return how far a scalar is outside the range of its data, over that range. Collective."""
    equation = flow.equations.scalars.equations[number]
    (least, most), (low, high) = equation.bounds, equation.extremes(flow.solution.scalars[number])
    return max(least - low, high - most, 0) / equation.size(flow.solution.scalars[number])


def scalar_summaries(plan: Plan, flow: Flow, means: Callable[[str], float | None]) -> dict[str, Any]:
    """Return each scalar's results, by its name.

    `means` gives a column's mean over a cycle, if any. Collective.
    """
    summaries = {}
    for k, equation in enumerate(flow.equations.scalars.equations):
        jumps = equation.walls.jumps(flow.entering > 0)
        values, fluxes = flow.equations.scalars.gauges.on_walls(
            equation.scalar, flow.solution.scalars[k], flow.entering
        )
        summaries[equation.scalar.name] = {
            "range": _range(flow, k, values),
            "overshoot": overshoot(flow, k),
            "imbalance": scalar_imbalance(flow, k, plan.settings.time.steady),
            "jump": plan.problem.domain.place(flow.solver.boundary.points[jumps[0]]) if len(jumps) else None,
            "heated": _heated(plan, flow, k, values, fluxes, means),
            "outlets": _outlets(flow, k, values),
        }
    return summaries


def _range(flow: Flow, number: int, walls: Array) -> list[float]:
    """Return its least and its greatest value: in the fluid, on the walls and in the bodies. Collective."""
    equation, solution = flow.equations.scalars.equations[number], flow.solution.scalars[number]
    inside = [fields[0][region.volume.mask] for region, fields in zip(equation.regions, solution.fields)]
    values = np.append(walls, equation.scalar.reference + np.concatenate(inside).astype(float))
    low, high = flow.solver.world.max(np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)]))
    return [-float(low), float(high)]


def _heated(
    plan: Plan, flow: Flow, number: int, values: Array, fluxes: Array, means: Callable[[str], float | None]
) -> dict[str, Any]:
    """Return the results of each boundary or patch that has a condition, on the stretch where that holds."""
    problem, scalars, weights = plan.problem, flow.equations.scalars, flow.solver.boundary.weights
    scalar, owners = problem.scalars[number], scalars.equations[number].walls.owners
    lengths = dict(zip(part_names(problem), scalars.gauges.weights.sum(axis=1)))
    parts: dict[str, Any] = {}
    for k, condition in enumerate(scalar.conditions):
        name = condition.part.name if condition.part else problem.walls[condition.wall].name
        if (on := (owners == k) & (scalars.passages.numbers < 0)).any():
            length, column = float(weights[on].sum()), f"{name}_{scalar.name}"
            is_whole = bool(np.isclose(length, lengths[name]))
            flux, mean = (means(column + ending) if is_whole else None for ending in ("_flux", ""))
            parts[name] = {
                "flux": float(fluxes[on] @ weights[on]) if flux is None else flux,
                "mean": float(values[on] @ weights[on]) / length if mean is None else mean,
                "length": length,
                "is_whole": is_whole,
            }
    span = np.ptp(np.append(scalar.extent, values))
    digits = 8 - int(np.log10(span + 1e-100))  # beyond which a given value has only rounding
    for part in parts.values():
        part["mean"] = round(part["mean"], digits) + 0.0
        part["reference_value"] = (
            round(_reference(plan, flow, number, values, part["mean"], parts), digits) + 0.0
        )
        conducted = scalar.fluid.conductivity * (part["mean"] - part["reference_value"]) * part["length"]
        is_driven = abs(part["mean"] - part["reference_value"]) > 1e-3 * span
        part["nusselt"] = (
            part["flux"] * plan.settings.output.reference_length / conducted if is_driven else None
        )
    return parts


def _reference(
    plan: Plan, flow: Flow, number: int, values: Array, mean: float, parts: Mapping[str, Any]
) -> float:
    """Return the inflow's value; or in a closed domain, that of the wall that differs most."""
    if plan.problem.kind.is_bounded and len(inflow := np.flatnonzero(flow.entering > 0)):
        return flow.equations.scalars.gauges.mixed(values, flow.entering, inflow)[0]
    if plan.problem.kind.is_bounded and len(parts) > 1:
        return max((part["mean"] for part in parts.values()), key=lambda other: abs(other - mean))
    return plan.problem.scalars[number].ambient


def _outlets(flow: Flow, number: int, values: Array) -> dict[str, Any]:
    """`mixed` is one less the spread over that of all the fluid that enters.

    It is None if that has none, or if the mean of what leaves is not that of what enters.
    """
    gauges, entering, scalar = flow.equations.scalars.gauges, flow.entering, flow.problem.scalars[number]
    if not (entering > 0).any():
        return {}
    inflow, given = gauges.mixed(values, entering, np.flatnonzero(entering > 0))
    outflow = (
        gauges.mixed(values, entering, np.flatnonzero(entering < 0))[0] if entering.min() < 0 else np.inf
    )
    is_mixing = given > max(0.02 * np.ptp([*scalar.extent, *values]), 10 * abs(outflow - inflow))
    outlets = {}
    for name, nodes in zip(passage_names(flow.problem), gauges.passages):
        if entering[nodes] @ flow.solver.boundary.weights[nodes] < 0:
            bulk, spread = gauges.mixed(values, entering, nodes)
            outlets[name] = {
                "bulk": bulk,
                "spread": spread,
                "mixed": 1 - spread / given if is_mixing else None,
            }
    return outlets


def scalar_lines(summary: Mapping[str, Any], shown: Callable[[str], str]) -> list[str]:
    """`shown` gives a column's last value, with any error."""
    lines, errors = [], summary.get("errors")
    for name, results in summary.get("scalars", {}).items():
        lines.append("  {} is from {:.6g} to {:.6g}".format(name, *results["range"]))
        for part, entry in list(results["heated"].items())[:MOST_SHOWN]:
            error = errors[f"{part}_{name}_flux"] if errors and entry["is_whole"] else None
            line = (
                f"    {part}: flux {_stated(entry['flux'], error)} into the fluid, mean {entry['mean']:.6g}"
            )
            if (nusselt := entry["nusselt"]) is not None:
                share = None if error is None else error / (abs(entry["flux"]) + 1e-300)
                line += f", Nusselt number {_stated(nusselt, share and share * abs(nusselt))}"
                line += f" on a length of {summary['reference_length']:g}"
                line += f" and against {entry['reference_value']:.6g}"
            lines.append(line)
        for part, entry in list(results["outlets"].items())[:MOST_SHOWN]:
            mixed = "" if entry["mixed"] is None else f", so {entry['mixed']:.2%} mixed"
            bulk, spread = (shown(f"{part}_{name}_{value}") for value in ("bulk", "spread"))
            lines.append(
                f"    {part}: it leaves at {bulk}, weighted by the flow, with a spread of {spread}{mixed}"
            )
        if results["jump"]:
            lines.append(
                f"Note: the given {name} jumps at {results['jump']}. The flux beside a jump has no limit, so "
                "solver.accuracy does not apply to it."
            )
    return lines


def _stated(value: float, error: float | None) -> str:
    return f"{value:.6g}" if error is None else with_error(value, error)


def scalar_warnings(plan: Plan, summary: Mapping[str, Any]) -> list[str]:
    """A steady run's balances are judged with its errors."""
    accuracy, lines = plan.settings.solver.accuracy, []
    advice = f"Reduce grid.spacing from {plan.settings.grid.spacing:g}."
    for name, results in summary.get("scalars", {}).items():
        if results["overshoot"] > OVERSHOOT * accuracy:
            lines.append(
                f"Warning: {name} is outside the range of its data, by {results['overshoot']:.1e} of "
                f"that. {advice}"
            )
        if results["imbalance"] > 2 * accuracy and not plan.settings.time.steady:
            lines.append(
                f"Warning: the balance of {name} is out by {results['imbalance']:.1e} of its flux. {advice}"
            )
    if not plan.problem.kind.is_bounded and any(scalar.buoyancy for scalar in plan.problem.scalars):
        lines.append(
            "Warning: buoyancy acts only as far as the grid reaches. Once a plume or a wake has left that, "
            "the loads depend on where it ends."
        )
    speed = (2 * (summary["kinetic_energy"] or 0) / plan.problem.density / plan.problem.domain.area) ** 0.5
    if (
        plan.settings.time.steady
        and plan.scales.rayleigh > 500
        and 0 < plan.problem.domain.area < np.inf
        and speed < AT_REST * plan.scales.given_speed
    ):
        lines.append(
            "Warning: the fluid is at rest. If it is heated from below, that state may be unstable: march "
            "without time.steady to see, and give that run as flow.start_from."
        )
    return lines
