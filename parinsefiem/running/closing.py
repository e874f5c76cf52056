"""A run's results in words."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parinsefiem.accuracy.columns import columns, probed, row
from parinsefiem.base.digits import with_error
from parinsefiem.flow.domains.periodic_channel import FLUX
from parinsefiem.flow.state import Flow
from parinsefiem.flow.walls import is_passage
from parinsefiem.planning.plan import Plan

from .features import RunFeature

MOST_BODIES, MOST_PATCHES, MOST_PROBES = 10, 20, 10
FEW = 3  # bodies that are shown of more than the most


def closing_lines(summary: dict[str, Any], plan: Plan, flow: Flow) -> list[str]:
    """Return the lines that end a run's log.

    If the summary has `errors`, each value is given with its own.
    """
    values = dict(zip(columns(plan), row(plan, flow)))
    errors = summary.get("errors") or {}

    def shown(column: str) -> str:
        return with_error(values[column], errors[column]) if errors else f"{values[column]:.6g}"

    def probe_lines(names: list[str]) -> list[str]:
        return [
            f"  probe{k}: "
            + ", ".join(
                f"{name} {shown(f'probe{k}_{name}')}" for name in names if f"probe{k}_{name}" in errors
            )
            for k in range(min(len(plan.problem.probes), MOST_PROBES) if errors else 0)
        ]

    features = plan.problem.using(RunFeature)
    of_features = [line for one in features for line in one.closing_lines(plan, summary, shown)]
    warnings = [line for one in features for line in one.closing_warnings(plan, summary)]
    if verdict := next(filter(None, (feature.without_flow(plan) for feature in features)), None):
        return [verdict, *of_features, *probe_lines(list(plan.problem.effects.carried)), *warnings]
    lines = [_verdict(summary)]
    # In a duct the flow through it matters first, and its wall's load is no drag.
    passages = [
        patch.name
        for _, patch in plan.problem.named_patches
        if is_passage(patch, values[f"{patch.name}_flux"], summary["reference_speed"])
    ]
    lines += _passage_lines(passages, values, errors, shown)
    if not plan.problem.walls:
        lines.append(
            f"  kinetic energy {summary['kinetic_energy']:.6g}, enstrophy {summary['enstrophy']:.6g}"
        )
    if FLUX in summary:
        lines.append(f"  flux {shown(FLUX)} along the channel, mean velocity {shown('mean_u')}")
    elif "porosity" in summary:
        lines.append(
            f"  porosity {summary['porosity']:.6g}, mean velocity ({shown('mean_u')}, {shown('mean_v')})"
        )
    if "drive_x" in summary:
        lines.append(f"  the force that holds it: ({shown('drive_x')}, {shown('drive_y')})")
    for k, entries in enumerate(summary.get("permeability", [])):
        stated = summary.get("permeability_errors", [[], []])[k]
        cells = [with_error(*pair) for pair in zip(entries, stated)] or [f"{value:.6g}" for value in entries]
        lines.append(f"  {'' if k else 'permeability':12} [{cells[0]}, {cells[1]}]")
    is_empty = len(plan.problem.names) == plan.problem.domain.body_numbers.start > 0
    count = 0 if is_empty else len(summary["coefficients"])
    for name, entry in list(summary["coefficients"].items())[: FEW if count > MOST_BODIES else count]:
        parts = [_coefficient(entry[way]) for way in ("along", "across")]
        if errors:
            stated = _coefficient_errors(summary, name, plan.reference_force)
            parts = [with_error(entry[way]["last"], error) for way, error in zip(("along", "across"), stated)]
        lines.append(f"  {name}: drag coefficient {parts[0]}, lift coefficient {parts[1]}")
        if errors:
            lines.append(
                f"    force ({shown(f'{name}_fx')}, {shown(f'{name}_fy')}), torque {shown(f'{name}_torque')}"
            )
    if count > MOST_BODIES:
        drags = {
            name: entry["along"].get("mean", entry["along"]["last"])
            for name, entry in summary["coefficients"].items()
        }
        least, most = (pick(drags, key=drags.__getitem__) for pick in (min, max))
        lines.append(
            f"  All {count} are in summary.json. Their drag coefficients average "
            f"{np.mean(list(drags.values())):.5g}, from {drags[least]:.4g} ({least}) to {drags[most]:.4g} "
            f"({most})."
        )
    if summary["periodic"] and count:
        lines.append("  Each is a cycle's mean and its amplitude, which is not an error.")
    if count:
        lines += [
            f"  These are for a reference length of {summary['reference_length']:g} and a reference speed of "
            f"{summary['reference_speed']:g}, along and across a stream at {summary['reference_angle']:g} "
            "degrees.",
            *[f"  The reference area is {plan.reference_area:.5g}."]
            * bool(plan.problem.domain.measure.notes()),
            "  To change those, set output.reference_length, output.reference_speed or "
            "output.reference_angle.",
        ]
    for name in [name for name in summary["patches"] if name not in passages][:MOST_PATCHES]:
        lines.append(
            f"  {name}: force ({shown(f'{name}_fx')}, {shown(f'{name}_fy')}), "
            f"mean pressure {shown(f'{name}_pressure')}"
        )
    for name in dict.fromkeys(plan.problem.names) if is_empty else []:
        lines.append(
            f"  {name}, all round: force ({shown(f'{name}_fx')}, {shown(f'{name}_fy')}), "
            f"torque {shown(f'{name}_torque')}"
        )
    lines += of_features
    lines += probe_lines(probed(plan))
    if summary["inflow"] > 1e-3 * plan.reference_area * summary["reference_speed"]:
        entering = f"  A flux of {summary['inflow']:.5g} enters the fluid."
        lines.insert(1 if is_empty and not passages else len(lines), entering)
    return lines + warnings


def _passage_lines(
    names: list[str], values: dict[str, float], errors: dict[str, Any] | None, shown: Callable[[str], str]
) -> list[str]:
    """Return each one's flux and pressure; and the drop from the largest inlet to each outlet."""
    lines = [
        f"  {name}: flux {shown(f'{name}_flux')} out of the fluid, mean pressure {shown(f'{name}_pressure')}"
        for name in names[:MOST_PATCHES]
    ]
    inlet = min(names, key=lambda name: values[f"{name}_flux"], default="")
    outlets = [name for name in names[:MOST_PATCHES] if values[f"{inlet}_flux"] < 0 < values[f"{name}_flux"]]
    for outlet in outlets:
        ends = f"{inlet}_pressure", f"{outlet}_pressure"
        drop = values[ends[0]] - values[ends[1]]
        stated = with_error(drop, np.array([errors[end] for end in ends], float).sum()) if errors else ""
        lines.append(f"  pressure drop from {inlet} to {outlet}: {stated or f'{drop:.6g}'}")
    return lines


def _verdict(summary: dict[str, Any]) -> str:
    if summary["periodic"]:
        period, strouhal = summary["period"], summary["strouhal"]
        return f"The flow is periodic: period {period:.6g}, Strouhal number {strouhal:.5g}."
    if "residual" in summary:
        solved = "Found a steady solution" if summary["steady"] else "The steady solver has not converged yet"
        return f"{solved}: the residual is {summary['residual']:.1e}. Whether it is stable is not known."
    if summary["steady"]:
        return "The flow is steady."
    return "The flow is not yet periodic or steady, so there is no Strouhal number. At the last step:"


def _coefficient(entry: dict[str, float]) -> str:
    return f"{entry['mean']:.6g} +/- {entry['amplitude']:.4g}" if "mean" in entry else f"{entry['last']:.6g}"


def _coefficient_errors(summary: dict[str, Any], name: str, scale: float) -> list[float]:
    """Return the errors of a body's coefficients along the stream, and across it."""
    errors = np.array([summary["errors"][f"{name}_{load}"] for load in ("fx", "fy")], float)
    turn = np.abs([np.cos(angle := np.radians(summary["reference_angle"])), np.sin(angle)])
    return [float(errors @ weights / scale) for weights in (turn, turn[::-1])]
