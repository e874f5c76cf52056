"""Axisymmetric and shallow flows with known answers, by the series' columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special
from suite.problems import Problem, Table, circle
from suite.solid import box, patch

STEADY = {"steady": True}
SPHERE_DRAG = {20: 2.719, 100: 1.088}  # the coefficients in an open stream, by Reynolds number


def duct(length: float, sides: tuple[float, float], **inlet: Any) -> Table:
    ends = [
        {"name": "in", "where": "x < 1e-6", **inlet},
        {"name": "out", "where": f"x > {length - 1e-6}", "pressure": 0},
    ]
    return box("duct", (0, length), sides, patch=ends)


def _revolved(flow: Table, *boundaries: Table, time: Table = STEADY, **more: Any) -> Table:
    return {"flow": {"axisymmetric": True, **flow}, "boundary": list(boundaries), "time": time, **more}


def pipe_rate(bore: float = 0) -> float:
    """That of a pipe of unit radius, or an annulus, at a unit gradient of the pressure over the viscosity."""
    return np.pi / 8 * (1 - bore**4 + ((1 - bore**2) ** 2 / np.log(bore) if bore else 0))


def pipe(bore: float = 0) -> Problem:
    """Hagen and Poiseuille's flow, from a given flow rate."""
    case = _revolved({"viscosity": 0.5}, duct(3, (bore, 1), flow_rate=pipe_rate(bore) / 1.5))
    return Problem(case, 8, {"in_pressure": 1})


def periodic_pipe(bore: float = 0) -> Problem:
    walls = [{"name": name, "shape": "wall", "y": y} for name, y in (("pipe", 1), ("rod", bore)) if y]
    case = _revolved({"viscosity": 0.5, "periodic": {"x": [0, 2]}, "force": [1, 0]}, *walls)
    return Problem(case, 8, {"flux": 2 * pipe_rate(bore)})


def spheres(radius: float = 0.4) -> Problem:
    """Stokes flow: a sphere slides at the middle of a unit one."""
    factor = (1 - radius**5) / np.polyval([1, -9 / 4, 0, 5 / 2, 0, -9 / 4, 1], radius)
    walls = circle("shell", 1), circle("sphere", radius, velocity=[1, 0])
    drag = 6 * np.pi * radius * factor
    case = _revolved({"viscosity": 1, "convection": False}, *walls)
    return Problem(case, 1, {"sphere_fx": -drag, "shell_fx": drag})


def womersley(viscosity: float = 0.1, end: float = 14) -> Problem:
    """A periodic pipe of unit radius under the force cos 2πt, from its periodic state."""
    root = np.sqrt(-2j * np.pi / viscosity)
    # J₀(root y) by its series, since a case's expressions are real.
    terms = [(-(root**2) / 4) ** k / special.factorial(k) ** 2 for k in range(25)]
    amounts = ((np.eye(25)[0] - np.array(terms) / special.jv(0, root)) / (2j * np.pi)).real
    initial = " + ".join(f"({amount:.17g}) * y**{2 * k}" for k, amount in enumerate(amounts))
    flow = {"viscosity": viscosity, "periodic": {"x": [0, 1]}, "force": ["cos(2*pi*t)", 0]}
    rate = (1 - 2 * special.jv(1, root) / (root * special.jv(0, root))) / 2j
    wall = {"name": "pipe", "shape": "wall", "y": 1}
    case = _revolved(flow | {"initial": [initial, 0]}, wall, time={"end": end})
    return Problem(case, 0, {"flux": (rate * np.exp(2j * np.pi * end)).real})


def hills_vortex(viscosity: float = 0.05, end: float = 0.5) -> Problem:
    """Hill's vortex in a unit sphere solves the full equations. A force makes it go as cos 3t instead."""
    u, v, swing = "(1 - x**2 - 2*y**2)", "(x*y)", "cos(3*t)"
    velocity = [f"{part} * {swing}" for part in (u, v)]
    flow = {"viscosity": viscosity, "initial": [u, v], "force": [f"-3 * sin(3*t) * {p}" for p in (u, v)]}
    case = _revolved(flow, circle("shell", 1, velocity=velocity), time={"end": end})
    known = {"probe0_u": 0.59 * np.cos(3 * end), "probe0_v": 0.12 * np.cos(3 * end)}
    return Problem(case | {"output": {"probes": [[0.3, 0.4]]}}, 0, known)


def ripples(viscosity: float = 0.01, end: float = 0.05) -> Problem:
    """Spherical waves of Stokes flow about (−2, 0), with ψ = y² g(r), die away in a unit sphere."""

    def velocity(x: Any, y: Any, t: float = 0) -> tuple[Any, Any]:
        r, size = np.hypot(x + 2, y), np.exp(-viscosity * 12**2 * t)
        g, slope = (
            size * special.spherical_jn(1, 12 * r) / r,
            -12 * size * special.spherical_jn(2, 12 * r) / r**2,
        )
        return 2 * g + y**2 * slope, -(x + 2) * y * slope

    flow = {"viscosity": viscosity, "convection": False, "initial": velocity}
    case = _revolved(flow, circle("shell", 1, velocity=velocity), time={"end": end})
    known = dict(zip(("probe0_u", "probe0_v"), velocity(-0.5, 0.8, end)))
    return Problem(case | {"output": {"probes": [[-0.5, 0.8]]}}, 0, known)


def sphere(reynolds: int = 20) -> Problem:
    """In an open stream. A Reynolds number of 0 stands for Stokes flow."""
    flow = {"reynolds": reynolds or 1, "convection": bool(reynolds), "stream": [1, 0]}
    drag = SPHERE_DRAG[reynolds] * np.pi / 8 if reynolds else 3 * np.pi
    return Problem(_revolved(flow, circle("sphere", 0.5)), 0, {"sphere_fx": drag})


def sphere_in_tube() -> Problem:
    """Its values are those of finite elements."""
    walls = duct(9, (0, 1), velocity=["1 - y**2", 0]), circle("sphere", 0.4, 2.5)
    return Problem(_revolved({"viscosity": 0.02}, *walls), 0, {"sphere_fx": 0.570258, "in_pressure": 1.05485})


def sphere_in_closed_tube() -> Problem:
    """Stokes flow about a sphere of half the tube's radius."""
    walls = box("tube", (-5, 5), (0, 1)), circle("sphere", 0.5, velocity=[1, 0])
    case = _revolved({"viscosity": 1, "convection": False}, *walls)
    return Problem(case, 0, {"sphere_fx": -3 * np.pi * 5.9474})


def settling_sphere(end: float = 40) -> Problem:
    """Its weight is the drag at Re = 20. It nears its final speed as 1 / t²."""
    flow = {"reynolds": 20, "stream": [0, 0], "force": [-SPHERE_DRAG[20] * 6 / 8, 0]}
    body = circle("sphere", 0.5, motion={"x": "free", "density": 2})
    return Problem(_revolved(flow, body, time={"end": end}), 0, {"sphere_vx": -1})


def swinging_sphere(end: float = 8) -> Table:
    body = circle("sphere", 0.5, motion={"x": "0.002 * sin(2*pi*t)"})
    return _revolved({"viscosity": 0.05, "stream": [0, 0]}, body, time={"end": end})


def swinging_error(series: Mapping[str, np.ndarray]) -> float:
    """That of the force's amplitude and phase in the last two periods, against Stokes's."""
    is_late = series["t"] > series["t"][-1] - 2
    t = series["t"][is_late]
    waves = np.transpose([np.cos(2 * np.pi * t), -np.sin(2 * np.pi * t), 1 + 0 * t, t])
    found = complex(*np.linalg.lstsq(waves, series["sphere_fx"][is_late], rcond=None)[0][:2])
    root = 0.5 * np.sqrt(2j * np.pi / 0.05)
    return abs(found / (-6 * np.pi * 0.05 * 0.5 * (1 + root + root**2 / 9) * 0.002 * 2 * np.pi) - 1)


def developed_pipe(kind: str, peclet: float = 1000) -> Table:
    flow = {"viscosity": 1, "periodic": {"x": [0, 1]}, "mean_velocity": [1, 0]}
    wall = {"name": "pipe", "shape": "wall", "y": 0.5, "scalar": {"T": {kind: 1}}}
    return _revolved(flow, wall, scalar={"T": {"diffusivity": 1 / peclet, "developed": True}})


def thick_pipe() -> Problem:
    """The same pipe takes a unit flux through a wall that is 20 times as conductive as the fluid."""
    case = developed_pipe("flux", 10)
    del case["boundary"][0]["scalar"]
    skin = [patch("skin", "y > 0.699", flux=1)]
    case["solid"] = [box("tube", (0, 1), (0.5, 0.7), scalar={"T": {"diffusivity": 2}}, patch=skin)]
    return Problem(case, 0, {"tube_T_flux": 1.4 * np.pi, "skin_T": 14 * 11 / 48 + 0.35 * np.log(1.4)})


def warm_core() -> Problem:
    """A sphere makes heat, within a still shell whose outside is at 0."""
    core = circle("core", 0.4, scalar={"T": {"diffusivity": 5, "source": 3}})
    case = _revolved(
        {}, circle("shell", 1, scalar={"T": {"value": 0}}), core, scalar={"T": {"diffusivity": 1}}
    )
    return Problem(case, 0, {"core_T_flux": 4 * np.pi * 0.4**3, "core_T_max": 0.112, "core_T": 0.096})


def shallow_rate(depth: float) -> float:
    """The model's, in a duct of unit width, at a unit gradient of the pressure over the viscosity."""
    half = 10**0.5 / depth / 2
    return depth**3 / 12 * (1 - np.tanh(half) / half)


def rectangle_rate(depth: float) -> float:
    """The true one, by its Fourier series."""
    odd = np.arange(1, 400, 2)
    return depth**3 / 12 * (1 - 192 * depth / np.pi**5 * (np.tanh(odd * np.pi / depth / 2) / odd**5.0).sum())


def shallow_duct(depth: float = 0.25, **flow: Any) -> Problem:
    flow = {"viscosity": 1, "depth": depth, "convection": False, **flow}
    case = {"flow": flow, "boundary": [duct(3, (0, 1), pressure=3)], "time": STEADY}
    return Problem(case, 0, {"out_flux": shallow_rate(depth)})


def shallow_wave(end: float = 0.7) -> Problem:
    """A stream carries a wave of shear at 9/7 of its speed, and the floor and the roof damp it."""
    flow = {"viscosity": 0.01, "depth": 0.5, "periodic": {"x": [0, 1], "y": [0, 1]}, "mean_velocity": [1, 0]}
    case = {"flow": flow | {"initial": [1, "0.3 * cos(2*pi*x)"]}, "time": {"end": end}}
    wave = 0.3 * np.cos(2 * np.pi * 9 / 7 * end) * np.exp(-0.01 * end * (4 * np.pi**2 + 40))
    return Problem(case | {"output": {"probes": [[0, 0.5]]}}, 0, {"probe0_v": wave, "drive_x": 0.48})
