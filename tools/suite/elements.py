"""The steady answers by NGSolve's Taylor-Hood elements, refined towards sharp corners.

It reads a case's own numbers and shares no code with the solver. Loads are the residual, tested with a body's
rigid motions.
"""

from collections.abc import Callable
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ

Table = dict[str, Any]
LAYERS, SHRINK = 7, 0.2  # of elements around a corner


def _spline(points: np.ndarray, closed: bool = False) -> Any:
    return occ.SplineInterpolation([occ.Pnt(z.real, z.imag, 0) for z in points], periodic=closed, tol=1e-10)


def _naca(code: str) -> list:
    """In pieces: the nose is tightly curved, and the camber's curvature jumps."""
    camber = int(code[0]) / 100
    crest = int(code[1]) / 10
    thickness = int(code[2:]) / 100

    def side(root: np.ndarray) -> np.ndarray:
        x = root**2
        half = 0.2969 * np.abs(root) + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x)
        reach = np.where(x < crest, crest, 1 - crest)
        slope = 1 + 2j * camber * (crest - x) / reach**2
        line = x + 1j * camber * (1 - ((x - crest) / reach) ** 2)
        return line + 5j * thickness * np.sign(root) * half * slope / np.abs(slope)

    ends = [1, crest**0.5, 0.08, -0.08, -(crest**0.5), -1]
    return [side(np.linspace(a, b, 200)) for a, b in zip(ends, ends[1:])]


def _face(entry: Table) -> tuple[Any, np.ndarray]:
    """A shape, and its corners."""
    center = complex(*entry.get("center", (0, 0)))
    shape = entry["shape"]
    turn = np.exp(1j * np.radians(entry.get("angle", 0)))
    s = np.arange(720) * np.pi / 360
    if shape == "circle":
        return occ.Circle((center.real, center.imag), entry["radius"]).Face(), np.empty(0)
    if shape in ("ellipse", "superellipse"):
        a, b = entry["semi_axes"]
        power = entry.get("power", 2)
        points = (a * np.cos(s) + 1j * b * np.sin(s)) / (np.cos(s) ** power + np.sin(s) ** power) ** (
            1 / power
        )
        return occ.Face(occ.Wire([_spline(center + turn * points, closed=True)])), np.empty(0)
    if shape == "naca":
        edges = [_spline(center + turn * piece) for piece in _naca(entry["code"])]
        return occ.Face(occ.Wire(edges)), np.array([center + turn])
    if shape == "rectangle":
        points = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / 2
        points = entry["size"][0] * points.real + 1j * entry["size"][1] * points.imag
    else:
        points = np.array(entry["points"]) @ [1, 1j]
    points = center + turn * points[:: 1 if (points.conj() @ np.roll(points, -1)).imag > 0 else -1]
    places = [occ.Pnt(z.real, z.imag, 0) for z in points]
    return occ.Face(occ.Wire(list(map(occ.Segment, places, places[1:] + places[:1])))), points


def solids_of(case: Table) -> list[Table]:
    """The entries that conduct. A later one takes what it shares with an earlier."""
    entries = [*case["boundary"], *case.get("solid", [])]
    return [e for e in entries if any("diffusivity" in keys for keys in e.get("scalar", {}).values())]


def _with_solids(case: Table, fluid: Any, fineness: float) -> Any:
    """A solid's wet edges get its name, and its dry ones their patch's."""
    taken, faces = fluid, []
    for entry in solids_of(case)[::-1]:
        faces.append(face := _face(entry)[0] - taken)
        face.faces.name, taken = entry["name"], occ.Glue([taken, face])
    if not faces:
        return fluid
    whole, entries = occ.Glue([fluid, *faces]), {entry["name"]: entry for entry in solids_of(case)}
    owners: dict[Any, list[str]] = {}
    for face in whole.faces:
        for edge in face.edges:
            owners.setdefault(edge, []).append(face.name)
    for edge, names in owners.items():
        entry = next((entries[name] for name in names if name != "fluid"), None)
        if not entry:
            continue
        middle = {"x": edge.center.x, "y": edge.center.y}
        patches = [patch["name"] for patch in entry.get("patch", []) if eval(patch["where"], middle)]
        edge.name = entry["name"] if "fluid" in names else [*patches * (len(names) == 1), "inner"][0]
        edge.maxh = min(edge.maxh, fineness * edge.mass / 3)
        if len(edge.vertices) > 1:
            edge.vertices.hpref = 1
    return whole


def mesh_of(case: Table, fineness: float, order: int, layers: int = LAYERS) -> ng.Mesh:
    fluid = None
    for entry in case["boundary"]:
        face = _face(entry)[0]
        size = 4 * face.mass / sum(edge.mass for edge in face.edges)
        for edge in face.edges:
            middle = {"x": edge.center.x, "y": edge.center.y}
            taken = [patch["name"] for patch in entry.get("patch", []) if eval(patch["where"], middle)]
            on_axis = case["flow"].get("axisymmetric") and not fluid and edge.center.y == 0
            edge.name = "axis" if on_axis else [*taken, entry["name"]][0]
            edge.maxh = fineness * (
                min(0.07, edge.mass / 10) if entry["shape"] == "naca" else size / 6 if fluid else 1e9
            )
        fluid = fluid - face if fluid else face
    fluid.faces.name = "fluid"
    width = 2 * fluid.faces[0].mass / sum(edge.mass for edge in fluid.edges)
    corners = np.concatenate([_face(entry)[1] for entry in case["boundary"]])
    merged = any("merge_with" in entry for entry in case["boundary"])
    for vertex in fluid.vertices:
        if merged or np.abs(corners - complex(vertex.p.x, vertex.p.y)).min(initial=1) < 1e-6:
            vertex.hpref = 1
    geometry = occ.OCCGeometry(_with_solids(case, fluid, fineness), dim=2)
    mesh = ng.Mesh(
        geometry.GenerateMesh(maxh=fineness * width / 5, grading=0.25, closeedgefac=0.3 / fineness)
    )
    if len(corners) or "solid" in case:
        mesh.RefineHP(layers, SHRINK)
    return mesh.Curve(order + 1)


def given_flow(case: Table, mesh: ng.Mesh) -> tuple[Table, Table]:
    """The velocities and the pressures, by the name of their part of the boundary."""
    velocities = {}
    pressures = {}
    normal = ng.specialcf.normal(2)
    for entry in case["boundary"]:
        for part in (entry, *entry.get("patch", [])):
            region = mesh.Boundaries(part["name"])
            if "pressure" in part:
                pressures[part["name"]] = part["pressure"]
            elif "flow_rate" in part:
                length, x, y = (ng.Integrate(ng.CF(f), mesh, definedon=region) for f in (1, ng.x, ng.y))
                squared = (ng.x - x / length) ** 2 + (ng.y - y / length) ** 2
                speed = 1.5 * part["flow_rate"] / length * (1 - 4 * squared / length**2)
                velocities[part["name"]] = -speed * normal
            elif part.get("velocity") == ["tx", "ty"]:
                velocities[part["name"]] = _turning(entry) / entry["radius"]
            elif "velocity" in part:
                velocities[part["name"]] = ng.CF(tuple(part["velocity"]))
    return velocities, pressures


def _turning(entry: Table) -> ng.CoefficientFunction:
    x, y = entry.get("center", (0, 0))
    return ng.CF((y - ng.y, ng.x - x))


def _newton(
    terms: Callable, state: ng.GridFunction, viscosity: float, shares: list[float], span: Any = 1
) -> Any:
    """Returns the residual. `terms` are the form's, for a velocity that carries and one that is carried."""
    space = state.space
    share = ng.Parameter(0)
    u, _ = state.components
    (trial, _), (test, _) = space.TnT()
    linear = terms()
    dx = ng.dx(bonus_intorder=4)
    whole = ng.BilinearForm(space, nonassemble=True)
    whole += linear + span * share * (ng.Grad(trial) * trial) * test * dx
    slope = ng.BilinearForm(space, condense=True)
    slope += linear + (span * share * (ng.Grad(trial) * u + ng.Grad(u) * trial) * test).Compile() * dx
    residual = state.vec.CreateVector()
    change = np.inf
    for value in shares + 20 * shares[-1:]:
        share.Set(value)
        whole.Apply(state.vec, residual)
        if change < 1e-6 and value == shares[-1]:
            return residual
        if change > 1e-4 or value != shares[-1]:
            slope.Assemble()
            inverse = slope.mat.Inverse(space.FreeDofs(True), inverse="umfpack")
        residual.data += slope.harmonic_extension_trans * residual
        step = (inverse * residual).Evaluate()
        step.data += slope.harmonic_extension * step
        step.data += slope.inner_solve * residual
        state.vec.data -= step
        change = np.abs(step.FV().NumPy()[: u.space.ndof]).max()
    raise RuntimeError(f"Newton's method stalled at {change:.1e}, for a viscosity of {viscosity}")


def answers(case: Table, order: int, fineness: float, layers: int = LAYERS) -> dict[str, float]:
    """By the columns of series.csv."""
    ng.SetNumThreads(1)
    mesh = mesh_of(case, fineness, order, layers)
    viscosity = case["flow"]["viscosity"]
    velocities, pressures = given_flow(case, mesh)
    outer = case["boundary"][0]
    walls = "|".join(set(mesh.GetBoundaries()) - set(pressures))
    space = ng.VectorH1(mesh, order=order, dirichlet=walls) * ng.H1(mesh, order=order - 1)
    state = ng.GridFunction(space)
    state.components[0].Set(mesh.BoundaryCF(velocities, default=(0, 0)), ng.BND, bonus_intorder=4)

    def terms() -> Any:
        # An opening's condition is natural to the plain gradient, and a moving wall's torque to the stress.
        (u, p), (v, q) = space.TnT()
        gradient = ng.Grad(u) if pressures else ng.Grad(u) + ng.Grad(u).trans
        inner = viscosity * ng.InnerProduct(gradient, ng.Grad(v)) + (0.1 * ng.div(u) - p) * ng.div(v)
        return (inner - q * (ng.div(u) + (not pressures) * 1e-10 * p)).Compile() * ng.dx(bonus_intorder=2)

    assert not any(pressures.values()), "openings are at a pressure of zero"
    stages = int(np.ceil(np.log(max(0.05 / viscosity, 1)) / np.log(1.6)))
    convects = case["flow"].get("convection", True)
    shares = [0.0, *np.repeat(1.6 ** -np.arange(stages, -1.0, -1), 2)] if convects else [0.0]
    residual = _newton(terms, state, viscosity, shares)
    u, p = state.components
    found = {}

    def along(f: Any, name: str) -> float:
        return ng.Integrate(ng.CF(f), mesh, definedon=mesh.Boundaries(name), order=2 * order + 4)

    for entry in case["boundary"][1:]:
        for load, motion in (("fx", (1, 0)), ("fy", (0, 1)), ("torque", _turning(entry))):
            test = ng.GridFunction(space)
            test.components[0].Set(ng.CF(motion), definedon=mesh.Boundaries(entry["name"]), bonus_intorder=4)
            found[f"{entry['name']}_{load}"] = -ng.InnerProduct(residual, test.vec)
        if pressures and entry.get("velocity") == ["tx", "ty"]:  # the plain gradient lacks the other half
            found[f"{entry['name']}_torque"] -= 2 * np.pi * viscosity * entry["radius"]
    level = 0 if pressures or "patch" in outer else along(p, outer["name"]) / along(1, outer["name"])
    for name in [patch["name"] for patch in outer.get("patch", []) if pressures]:
        if name in velocities:
            found[f"{name}_pressure"] = along(p, name) / along(1, name)
        elif len(pressures) > 1:
            found[f"{name}_flux"] = along(u * ng.specialcf.normal(2), name)
    for k, point in enumerate(case["output"]["probes"]):
        at = mesh(*point)
        found[f"probe{k}_u"], found[f"probe{k}_v"] = u(at)
        found[f"probe{k}_vorticity"] = ng.Grad(u)(at)[2] - ng.Grad(u)(at)[1]
        if pressures or "patch" not in outer:
            found[f"probe{k}_p"] = p(at) - level
    return found
