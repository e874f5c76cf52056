"""The scalars' part of a run's summary."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.state import Flow
from parinsefiem.planning.plan import Plan

from .balance import scalar_imbalance
from .columns import heated
from .diffusion.solution import ScalarSolution
from .equations import OnAllWalls, part_of
from .heated import Heated, gain_name, net_name
from .narrow_sources import missed_sources
from .readings import bulk_name, flow_moments, mixed, passage_names, trend_name
from .scalar import Scalar
from .scalar_equation import ScalarEquation
from .solids.readings import SolidColumns, contact_name, contacts

CycleMean = Callable[[str], float | None]  # a column's mean over the last cycle, if there is one


def scalar_summary(
    plan: Plan, flow: Flow, number: int, on_walls: OnAllWalls, means: CycleMean
) -> dict[str, Any]:
    """Return the results of the scalar with this number. Collective."""
    scalars, time, entering = part_of(flow.equations), plan.settings.time, on_walls.entering
    (equation, state), read = list(scalars.each(flow.solution))[number], scalars.readings[number].values
    scalar = equation.scalar
    elapsed = np.inf if time.steady else flow.time - time.start
    jumps = equation.walls.jumps(entering > 0, flow.time)
    values = scalar.stated(on_walls.values + scalar.reference)
    fluxes = scalar.stated(on_walls.conducted) + scalar.fluid.capacity * entering * values
    drift = scalars.totals.drift(equation, state)
    parts, nets = heated(flow, equation, on_walls)
    low, high = _range(equation, state, values)
    span = scalar.stated_span(low, high)
    by_part = _heated(flow, scalar.name, parts, nets, values, fluxes, means)
    stream = read.get(bulk_name(scalar))
    if stream is None and plan.problem.kind.is_bounded and (entering > 0).any():
        stream = _mixed(flow, values, entering, entering > 0)[0]
    _add_nusselt_numbers(plan, scalar, stream, by_part, span)
    developed = {}
    if scalar.developed:
        developed = {trend_name(scalar).rpartition("_")[2]: read[trend_name(scalar)], "bulk": stream}
    return developed | {
        "range": [low, high],
        "span": span,
        "gain": nets.get(gain_name(scalar.name)) if any(len(p.inlet) for p in parts.values()) else None,
        "overshoot": equation.overshoot(state),
        "imbalance": scalar_imbalance(flow, equation, state, elapsed) if drift is None else drift,
        "is_sealed": drift is not None,
        "jump": plan.problem.domain.place(flow.solver.boundary.points[jumps[0]]) if len(jumps) else None,
        "heated": by_part,
        "outlets": _outlets(flow, values, entering, span),
        "missed_sources": missed_sources(
            plan.problem, equation, plan.scales.instants, plan.settings.solver.accuracy
        ),
        "solids": _solids(equation, read, flow.time),
    }


def _solids(equation: ScalarEquation, read: Mapping[str, float], time: float) -> dict[str, Any]:
    """Return each solid's values, and where its heat comes from and goes. Collective."""
    scalar, entries = equation.scalar, dict[int, dict[str, Any]]()
    for k, conductor in scalar.named_solids.items():
        mean, hottest, flux = (read[column] for column in SolidColumns.of(scalar, conductor))
        entries[k] = {
            "mean": mean,
            "max": hottest,
            "area": 0.0,
            "volume": 0.0,
            "source": 0.0,
            "flux": flux,
            "to": {},
            "patches": {},
        }
    for piece in equation.solids.pieces:
        entry = entries[piece.conductor.original]
        entry["volume"] += piece.piece.domain.volume
        entry["area"] += piece.piece.domain.area
        entry["source"] += 0 if piece.material.source.zero else scalar.unit * piece.made(time)
    for first, second in contacts(scalar):
        for own, other, way in ((first, second, 1), (second, first, -1)):
            entry = entries[own]
            entry["to"][scalar.solids[other].name] = way * read[contact_name(scalar, first, second)]
    for patch in scalar.named_dry:
        entry, column = entries[patch.solid], f"{patch.name}_{scalar.name}"
        entry["patches"][patch.name] = {"mean": read[column], "flux": read[f"{column}_flux"]}
    return {scalar.solids[k].name: entry for k, entry in entries.items()}


def _mixed(flow: Flow, values: Array, entering: Array, nodes: Array) -> list[float]:
    """Return the bulk and the spread on some nodes that fluid passes."""
    rates, values = (flow.solver.boundary.areas * entering)[nodes], values[nodes]
    size = float(np.ptp(values)) or 1.0
    bulk, spread = size * mixed(flow_moments(rates, (values - values[0]) / size))
    return [float(values[0] + bulk), float(spread)]


def _range(equation: ScalarEquation, state: ScalarSolution, walls: Array) -> tuple[float, float]:
    """Return its least and its greatest value: in the fluid, on the walls and in the solids. Collective."""
    scalar, world = equation.scalar, equation.solver.world
    inside = [fields[0][region.volume.mask] for region, fields in zip(equation.regions, state.fields)]
    for piece, own in zip(equation.solids.pieces, equation.in_solids(state)):
        inside += [own.walls[0], np.array([peak] if (peak := piece.hottest(own)) > -np.inf else [])]
    values = np.append(walls, scalar.stated(scalar.reference + np.concatenate(inside).astype(float)))
    low, high = world.max([-values.min(initial=np.inf), values.max(initial=-np.inf)]).tolist()
    return -low, high


def _heated(
    flow: Flow,
    name: str,
    parts: Mapping[str, Heated],
    nets: Mapping[str, float],
    values: Array,
    fluxes: Array,
    means: CycleMean,
) -> dict[str, Any]:
    """Return the results of each boundary or patch that has a condition, on the stretch where that holds."""
    weights, entries = flow.solver.boundary.areas, {}
    for key, part in parts.items():
        on = part.nodes
        flux, mean = (means(f"{key}_{name}{ending}") if part.is_whole else None for ending in ("_flux", ""))
        entries[key] = {
            "flux": float(fluxes[on] @ weights[on]) if flux is None else flux,
            "net_flux": nets[net_name(name, key)] if len(part.inlet) else None,
            "has_limit": part.is_bounded,
            "mean": float(np.average(values[on], weights=weights[on])) if mean is None else mean,
            "length": float(flow.solver.boundary.weights[on].sum()),
            "area": float(weights[on].sum()),
            "is_whole": part.is_whole,
            "is_given": part.is_given,
        }
    return entries


def kept_flux(entry: Mapping[str, Any]) -> float:
    """Return the flux of a heated part, less any that is conducted out of an inlet."""
    return float(entry["flux"] if entry["net_flux"] is None else entry["net_flux"])


def _add_nusselt_numbers(
    plan: Plan, scalar: Scalar, stream: float | None, parts: Mapping[str, Any], span: float
) -> None:
    """`stream` is any value of the inflow, or the bulk value of a developed state."""
    is_bounded, means = plan.problem.kind.is_bounded, sorted(part["mean"] for part in parts.values())

    def reference(mean: float) -> float:
        """Return the stream's value; or in a closed domain, that of the wall that differs most."""
        if stream is not None:
            return stream
        if is_bounded and len(parts) > 1:
            return max(means[0], means[-1], key=lambda other: abs(other - mean))
        return scalar.ambient * scalar.unit

    length, conductivity = plan.settings.output.reference_length, scalar.fluid.conductivity
    digits = 8 - int(np.log10(span))  # beyond which a given value has only rounding
    for part in parts.values():
        part["mean"] = round(part["mean"], digits) + 0.0
        part["reference_value"] = round(reference(part["mean"]), digits) + 0.0
        excess = part["mean"] - part["reference_value"]
        part["nusselt"] = None
        if abs(excess) > 1e-3 * span:
            part["nusselt"] = kept_flux(part) / excess * length / (conductivity * part["area"])


def _outlets(flow: Flow, values: Array, entering: Array, span: float) -> dict[str, Any]:
    """`mixed` is one less the spread over that of all the fluid that enters.

    It is None if that has none, or if the mean of what leaves is not that of what enters.
    """
    if not (entering > 0).any():
        return {}
    inflow, given = _mixed(flow, values, entering, entering > 0)
    outflow = _mixed(flow, values, entering, entering < 0)[0] if entering.min() < 0 else np.inf
    is_mixing = given > max(0.02 * span, 10 * abs(outflow - inflow))
    outlets = {}
    for name, nodes in zip(passage_names(flow.problem), part_of(flow.equations).parts.passages):
        if entering[nodes] @ flow.solver.boundary.areas[nodes] < 0:
            bulk, spread = _mixed(flow, values, entering, nodes)
            outlets[name] = {
                "bulk": bulk,
                "spread": spread,
                "mixed": 1 - spread / given if is_mixing else None,
            }
    return outlets
