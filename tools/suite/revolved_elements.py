"""The steady answers of an axisymmetric case by NGSolve, on the half above the axis."""

from typing import Any

import ngsolve as ng
import numpy as np

from .elements import LAYERS, Table, _newton, mesh_of


def _inflow(case: Table) -> ng.CoefficientFunction:
    """Return the developed flow of the inlet's pipe or annulus, at x = 0, for its flow rate."""
    duct = case["boundary"][0]
    inner, outer = sorted(y for x, y in duct["points"] if x == 0)
    slope = (outer**2 - inner**2) / np.log(outer / inner) if inner else 0
    rate = np.pi / 2 * (outer**2 - inner**2) * (outer**2 + inner**2 - slope)
    speed = outer**2 - ng.y**2 + (slope * ng.log(ng.y / outer) if inner else 0)
    return ng.CF((duct["patch"][0]["flow_rate"] * speed / rate, 0))


def _scalar(case: Table, mesh: ng.Mesh, order: int, velocity: Any) -> dict[str, float]:
    """The last boundary is at 1, and the fluid enters at 0."""
    name, diffusivity = case["boundary"][-1]["name"], case["scalar"]["T"]["diffusivity"]
    space = ng.H1(mesh, order=order, dirichlet=f"inlet|{name}")
    trial, test = space.TnT()
    inner = diffusivity * ng.grad(trial) * ng.grad(test) + velocity * ng.grad(trial) * test
    form = ng.BilinearForm(2 * np.pi * ng.y * inner * ng.dx(bonus_intorder=4)).Assemble()
    value, held = ng.GridFunction(space), ng.GridFunction(space)
    held.Set(1, definedon=mesh.Boundaries(name))
    value.vec.data = held.vec - form.mat.Inverse(space.FreeDofs(), inverse="umfpack") * (form.mat * held.vec)
    found = {f"{name}_T_flux": ng.InnerProduct((form.mat * value.vec).Evaluate(), held.vec)}
    return found | {f"probe{k}_T": value(mesh(*point)) for k, point in enumerate(case["output"]["probes"])}


def answers(case: Table, order: int, fineness: float, layers: int = LAYERS) -> dict[str, float]:
    """By the columns of series.csv."""
    ng.SetNumThreads(1)
    mesh, viscosity, span = (
        mesh_of(case, fineness, order, layers),
        case["flow"]["viscosity"],
        2 * np.pi * ng.y,
    )
    held = set(mesh.GetBoundaries()) - {"outlet"}
    velocities = ng.VectorH1(
        mesh, order=order, dirichletx="|".join(held - {"axis"}), dirichlety="|".join(held)
    )
    state = ng.GridFunction(space := velocities * ng.H1(mesh, order=order - 1))
    state.components[0].Set(_inflow(case), definedon=mesh.Boundaries("inlet"), bonus_intorder=4)

    def terms() -> Any:
        (u, p), (v, q) = space.TnT()
        of_u, of_v = (ng.div(w) + w[1] / ng.y for w in (u, v))
        viscous = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) + u[1] * v[1] / ng.y**2
        return (span * (viscosity * viscous + (0.1 * of_u - p) * of_v - q * of_u)).Compile() * ng.dx(
            bonus_intorder=3
        )

    shares = [0.0, 0.3, 0.6, 1.0, 1.0] if case["flow"].get("convection", True) else [0.0]
    residual = _newton(terms, state, viscosity, shares, span)
    (u, p), found = state.components, {}
    for entry in case["boundary"][1:]:
        test = ng.GridFunction(space)
        test.components[0].Set(ng.CF((1, 0)), definedon=mesh.Boundaries(entry["name"]))
        found[f"{entry['name']}_fx"] = -ng.InnerProduct(residual, test.vec)
    inlet = mesh.Boundaries("inlet")
    force, area = (ng.Integrate(f * span, mesh, definedon=inlet, order=2 * order + 4) for f in (p, 1))
    found["inlet_pressure"] = force / area
    for k, point in enumerate(case["output"]["probes"]):
        at = mesh(*point)
        found[f"probe{k}_u"], found[f"probe{k}_v"] = u(at)
        found[f"probe{k}_vorticity"], found[f"probe{k}_p"] = ng.Grad(u)(at)[2] - ng.Grad(u)(at)[1], p(at)
    return found | (_scalar(case, mesh, order, u) if "scalar" in case else {})
