"""The steady answers with one scalar, by NGSolve: Taylor-Hood elements and a continuous T, solved together.

A flux at a given value is the residual, tested with 1 on that boundary.
"""

import contextlib
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve import solvers

from .elements import LAYERS, Table, given_flow, mesh_of, solids_of


def _number(source: Any) -> ng.CoefficientFunction:
    return ng.CF(eval(source, {"x": ng.x, "y": ng.y, "exp": ng.exp}) if isinstance(source, str) else source)


def _conditions(case: Table, name: str) -> Table:
    """By the name of their part. An inlet with none has the ambient value."""
    parts = [
        part
        for entry in [*case["boundary"], *case.get("solid", [])]
        for part in (entry, *entry.get("patch", []))
    ]
    inlets = {
        part["name"]: {"value": case["scalar"][name].get("ambient", 0)}
        for part in parts
        if "flow_rate" in part
    }
    return inlets | {part["name"]: part["scalar"][name] for part in parts if "scalar" in part}


def answers(case: Table, order: int, fineness: float, converged: float = 1e-7) -> dict[str, float]:
    """By the columns of series.csv. `converged` is Newton's own measure, over the size of its first step."""
    ng.SetNumThreads(1)
    layers = order + 4 if "solid" in case else LAYERS  # a flux may go as r^−½ where three materials meet
    mesh, viscosity = mesh_of(case, fineness, order, layers), case["flow"]["viscosity"]
    ((name, scalar),) = case["scalar"].items()
    diffusivity, capacity = (
        scalar.get("diffusivity") or viscosity / scalar["prandtl"],
        scalar.get("capacity", 1),
    )
    (velocities, pressures), conditions = given_flow(case, mesh), _conditions(case, name)
    values = {part: condition["value"] for part, condition in conditions.items() if "value" in condition}
    walls = "|".join(set(mesh.GetBoundaries()) - set(pressures))
    space = ng.VectorH1(mesh, order=order, dirichlet=walls, definedon="fluid") * ng.H1(
        mesh, order=order - 1, definedon="fluid"
    )
    space *= ng.H1(mesh, order=order, dirichlet="|".join(values))
    state, share = ng.GridFunction(space), ng.Parameter(0)
    state.components[0].Set(mesh.BoundaryCF(velocities, default=(0, 0)), ng.BND, bonus_intorder=4)
    state.components[2].Set(mesh.BoundaryCF(values, default=0), ng.BND)

    (u, p, t), (v, q, s) = space.TnT()
    lift = ng.CF(tuple(scalar.get("buoyancy", (0, 0)))) * (t - scalar.get("ambient", 0))
    inertia = share * case["flow"].get("convection", True) * (ng.Grad(u) * u)
    terms = viscosity * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) + (inertia - lift) * v
    terms += (0.1 * ng.div(u) - p) * ng.div(v) - q * (ng.div(u) + (not pressures) * 1e-10 * p)
    carried = capacity * (
        diffusivity * ng.grad(t) * ng.grad(s)
        + (share * (u * ng.grad(t)) - _number(scalar.get("source", 0))) * s
    )
    form = ng.BilinearForm(space, condense=True)
    form += (terms + carried).Compile() * ng.dx("fluid", bonus_intorder=2)
    in_fluid = ng.BilinearForm(space, nonassemble=True)
    in_fluid += carried * ng.dx("fluid", bonus_intorder=2)
    for part, condition in conditions.items():
        if "diffusivity" in condition:
            form += (
                condition.get("capacity", capacity)
                * (condition["diffusivity"] * ng.grad(t) * ng.grad(s) - condition.get("source", 0) * s)
                * ng.dx(part)
            )
        elif "value" not in condition:
            form += (
                (condition.get("transfer", 0) * (t - condition.get("outside", 0)) - condition.get("flux", 0))
                * s
                * ng.ds(part)
            )
    stages = 1 + int(
        np.log(max(np.hypot(*scalar.get("buoyancy", (0, 0))) / viscosity / diffusivity / 4e3, 1)) / np.log(4)
    )
    for value in [0, *4.0 ** -np.arange(stages, 0, -1)]:
        share.Set(value)
        with contextlib.redirect_stdout(None):  # it warns that a stage has not converged
            solvers.Newton(form, state, maxit=2 if value else 1, inverse="umfpack", printing=False)
    share.Set(1)
    size = max(np.abs(state.components[0].vec.FV().NumPy()).max(), 1)
    if solvers.Newton(form, state, maxerr=converged * size * 10, maxit=20, inverse="umfpack", printing=False)[
        0
    ]:
        raise RuntimeError("Newton's method did not converge")
    found = _read(case, name, state, form, conditions, pressures)
    return found | (_of_solids(case, name, state, in_fluid) if "solid" in case or _merges(case) else {})


def _merges(case: Table) -> bool:
    return any("merge_with" in entry for entry in solids_of(case))


def _of_solids(case: Table, name: str, state: ng.GridFunction, in_fluid: Any) -> dict[str, float]:
    """A solid's flux is the fluid's own residual, tested with 1 on its wet edges."""
    mesh, scalar, residual = state.space.mesh, state.components[2], state.vec.CreateVector()
    in_fluid.Apply(state.vec, residual)

    def mean(region: Any) -> float:
        return ng.Integrate(scalar, mesh, definedon=region, order=16) / ng.Integrate(
            1, mesh, definedon=region, order=16
        )

    found = {f"mean_{name}": mean(mesh.Materials("fluid"))}
    lattice = [(i / 24, j / 24) for i in range(25) for j in range(25 - i)]
    rules = {ng.TRIG: lattice, ng.QUAD: [(i / 16, j / 16) for i in range(17) for j in range(17)]}
    rules = {kind: ng.IntegrationRule(points, [1] * len(points)) for kind, points in rules.items()}
    for entry in solids_of(case):
        stem, region = f"{entry['name']}_{name}", mesh.Materials(entry["name"])
        is_body = entry in case["boundary"] and "merge_with" not in entry
        found[stem + "_mean" * is_body] = mean(region)
        found[f"{stem}_max"] = float(scalar(mesh.MapToAllElements(rules, region)).max())
        test = ng.GridFunction(state.space)
        test.components[2].Set(1, definedon=mesh.Boundaries(entry["name"]))
        found[f"{stem}_flux"] = ng.InnerProduct(residual, test.vec)
    return found


def _read(
    case: Table, name: str, state: ng.GridFunction, form: Any, conditions: Table, pressures: Table
) -> dict[str, float]:
    mesh, (velocity, _, scalar), found = state.space.mesh, state.components, {}
    residual = state.vec.CreateVector()
    form.Apply(state.vec, residual)

    def along(f: Any, part: str) -> float:
        return ng.Integrate(ng.CF(f), mesh, definedon=mesh.Boundaries(part), order=20)

    whole = [entry["name"] for entry in case["boundary"] if "patch" not in entry] * ("solid" not in case)
    plain = [
        patch["name"]
        for entry in [*case["boundary"], *case.get("solid", [])]
        for patch in entry.get("patch", [])
        if "flow_rate" not in patch
    ]
    for part in (part for part in whole + plain if part in conditions or part in whole):
        condition = conditions.get(part, {})
        if "value" in condition:
            test = ng.GridFunction(state.space)
            test.components[2].Set(1, definedon=mesh.Boundaries(part))
            found[f"{part}_{name}_flux"] = ng.InnerProduct(residual, test.vec)
            continue
        found[f"{part}_{name}"] = along(scalar, part) / along(1, part)
        if "transfer" in condition:
            found[f"{part}_{name}_flux"] = condition["transfer"] * along(condition["outside"] - scalar, part)
    for part in pressures:
        leaving = velocity * ng.specialcf.normal(2)
        bulk = found[f"{part}_{name}_bulk"] = along(leaving * scalar, part) / along(leaving, part)
        found[f"{part}_{name}_spread"] = (
            along(leaving * (scalar - bulk) ** 2, part) / along(leaving, part)
        ) ** 0.5
    for k, point in enumerate(case.get("output", {}).get("probes", [])):
        found[f"probe{k}_{name}"] = scalar(mesh(*point))
        if ng.CF(mesh.MaterialCF({"fluid": 1}, default=0))(mesh(*point)):
            found[f"probe{k}_u"], found[f"probe{k}_v"] = velocity(mesh(*point))
    return found
