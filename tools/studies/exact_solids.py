"""Conduction in solids, and thermally developed flow, with exact answers by the series' columns."""

from typing import Any

import numpy as np
from scipy import optimize, special
from suite.problems import Problem, circle
from suite.solid import box, patch


def _solid(entry: dict[str, Any], conductivity: float, capacity: float = 1, **more: Any) -> dict[str, Any]:
    return entry | {"scalar": {"T": {"diffusivity": conductivity / capacity, "capacity": capacity, **more}}}


def layered_wall(ratios: tuple[float, float, float] = (200, 0.05, 3), resistance: float = 0.4) -> Problem:
    """Three layers beside a still gap of unit conductivity. The gap's far side is at 0, the wall's at 1."""
    edges, names = [1, 1.1, 1.15, 1.45], ("steel", "foam", "brick")
    solids = [
        _solid(box(name, (a, b), (0, 0.8)), k) for name, a, b, k in zip(names, edges, edges[1:], ratios)
    ]
    solids[1]["scalar"]["T"]["resistance"] = {"brick": resistance}
    solids[2]["patch"] = [patch("hot", "x > 1.44999", value=1)]
    gap = box("gap", (0, 1), (0, 0.8), patch=[patch("cold", "x < 1e-5", value=0)])
    steps = np.diff(edges) / ratios
    flux = 1 / (1 + steps.sum() + resistance)
    ends = flux * (1 + np.cumsum(steps) + [0, 0, resistance])
    known = {"hot_T_flux": 0.8 * flux, "steel_T_flux": 0.8 * flux, "mean_T": flux / 2}
    known |= {f"{name}_T": end - flux * step / 2 for name, end, step in zip(names, ends, steps)}
    known |= {f"{name}_T_max": end for name, end in zip(names, ends)}
    known["probe0_T"] = ends[1] - flux * steps[1] * 0.2
    case = {"scalar": {"T": {"diffusivity": 1}}, "boundary": [gap], "solid": solids, "time": {"steady": True}}
    return Problem(case | {"output": {"probes": [[1.14, 0.3]]}}, 12, known)


def heated_pipe(ratio: float = 30) -> Problem:
    """A pipe's wall, from radius 1 to 1.2, makes heat and loses it outside. The fluid takes its value."""
    outer, transfer = 1.2, 2.0
    wall = _solid(
        circle("wall", outer, patch=[patch("skin", "x < 9", transfer=transfer, outside=0)]), ratio, source=1
    )
    skin = (outer**2 - 1) / (2 * outer * transfer)

    def profile(r: np.ndarray) -> np.ndarray:
        return skin + ((outer**2 - r**2) / 4 + np.log(r / outer) / 2) / ratio

    nodes, weights = np.polynomial.legendre.leggauss(20)
    radii = 1 + (outer - 1) * (nodes + 1) / 2
    known = {
        "skin_T": skin,
        "skin_T_flux": -np.pi * (outer**2 - 1),
        "wall_T_max": profile(1),
        "mean_T": profile(1),
    }
    known["wall_T"] = np.average(profile(radii), weights=weights * radii)
    case = {"scalar": {"T": {"diffusivity": 1}}, "boundary": [circle("pipe", 1)], "solid": [wall]}
    return Problem(case | {"time": {"steady": True}}, 0, known)


def warming_pipe(ratio: float = 30, capacity: float = 3, end: float = 0.3) -> Problem:
    """The same wall takes a unit flux outside from t = 0, and warms the fluid. By Laplace's transform."""
    outer = 1.2

    def transforms(s: np.ndarray) -> np.ndarray:
        """Those of T on the axis and outside, and of the flux into the fluid."""
        p, q = np.sqrt(s), np.sqrt(s * capacity / ratio)
        inner, slope = special.iv(0, p), p * special.iv(1, p) / ratio
        a = q * inner * special.kv(1, q) + slope * special.kv(0, q)
        b = q * inner * special.iv(1, q) - slope * special.iv(0, q)
        axis = 1 / (s * ratio * q * (a * special.iv(1, q * outer) - b * special.kv(1, q * outer)))
        skin = a * special.iv(0, q * outer) + b * special.kv(0, q * outer)
        return axis * np.array([1 + 0 * s, skin, 2 * np.pi * ratio * slope])

    # Talbot's contour, as Abate and Valkó (2004) fix it.
    count = 24
    angles, radius = np.pi * np.arange(1, count) / count, 2 * count / (5 * end)
    s = np.append(radius, radius * angles * (1 / np.tan(angles) + 1j))
    turns = np.append(0.5, 1 + 1j * (angles + (angles / np.tan(angles) - 1) / np.tan(angles)))
    axis, skin, flux = radius / count * (transforms(s) @ (np.exp(end * s) * turns)).real
    wall = _solid(circle("wall", outer, patch=[patch("skin", "x < 9", flux=1)]), ratio, capacity)
    case = {"scalar": {"T": {"diffusivity": 1}}, "boundary": [circle("pipe", 1)], "solid": [wall]}
    case |= {"time": {"end": end}, "output": {"probes": [[0, 0]]}}
    return Problem(case, 0, {"probe0_T": axis, "skin_T": skin, "wall_T_max": skin, "wall_T_flux": flux})


def thin_fin(ratio: float = 1e4, biot: float = 4e-4) -> Problem:
    """A fin, 100 times as long as thick, stands on a value of 1 and is cooled on its two sides.

    Its tip touches a small pocket of still fluid whose far side is insulated, and so takes no heat.
    The series is that of two dimensions, to which the pocket adds only what it conducts across the tip.
    """
    length, half = 1.0, 0.005
    roots = np.array(
        [
            optimize.brentq(lambda z: z * np.tan(z) - biot, n * np.pi, (n + 0.5) * np.pi - 1e-9, xtol=1e-15)
            for n in range(4000)
        ]
    )
    amounts = 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots))
    tangents = np.tanh(roots * length / half)
    known = {
        "root_T_flux": 2 * ratio * float(amounts @ (np.sin(roots) * tangents)),
        "fin_T": float(amounts @ (np.sin(roots) * tangents / roots**2)) * half / length,
        "probe0_T": float(amounts[0] * np.cosh(roots[0] * 0.5 / half) / np.cosh(roots[0] * length / half)),
    }
    patches = [
        patch("root", "x < 1e-9", value=1),
        patch("sides", "abs(ny) > 0.9", transfer=biot * ratio / half, outside=0),
    ]
    fin = _solid(box("fin", (0, length), (-half, half), patch=patches), ratio)
    case = {
        "scalar": {"T": {"diffusivity": 1}},
        "boundary": [box("pocket", (1, 1.01), (-half, half))],
        "solid": [fin],
    }
    return Problem(case | {"time": {"steady": True}, "output": {"probes": [[0.5, 0]]}}, 4e-4, known)


def plates(
    floor: dict[str, float], roof: dict[str, float], peclet: float, period: float = 1
) -> dict[str, Any]:
    """A periodic channel of unit gap and mean speed, in its developed state."""
    walls = [
        {"name": name, "shape": "wall", "y": y} | ({"scalar": {"T": condition}} if condition else {})
        for y, (name, condition) in enumerate((("floor", floor), ("roof", roof)))
    ]
    flow = {"viscosity": 1, "periodic": {"x": [0, period]}, "mean_velocity": [1, 0]}
    scalar = {"diffusivity": 1 / peclet, "developed": True}
    return {"flow": flow, "scalar": {"T": scalar}, "boundary": walls, "time": {"steady": True}}
