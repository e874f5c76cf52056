"""Seeded axisymmetric problems: pipes with steps and cones, and spheres, cones and rings in them."""

import numpy as np

from .problems import Problem, Table, _case, _pairs, circle

LENGTH = 7


def _pipe(random: np.random.Generator, kind: str) -> Table:
    """It is drawn halved. Its radius is 1 around the bodies, which lie from x = 2.5 to 4."""
    other, x = random.uniform(0.45, 0.7), random.uniform(1.2, 1.6)
    bore = random.uniform(0.2, 0.3) * (kind == "annulus")
    walls = {
        "expansion": [LENGTH + 1j, x + 1j, x + 1j * other, 1j * other],
        "diffuser": [LENGTH + 1j, x + 0.6 + 1j, x - 0.6 + 1j * other, 1j * other],
        "contraction": [LENGTH + 1j * other, x + 3.5 + 1j * other, x + 3.5 + 1j, 1j],
        "nozzle": [LENGTH + 1j * other, x + 4 + 1j * other, x + 3.2 + 1j, 1j],
        "orifice": [LENGTH + 1j, x + 0.15 + 1j, x + 0.15 + 1j * other, x + 1j * other, x + 1j, 1j],
    }.get(kind, [LENGTH + 1j, 1j])
    return {
        "name": "duct",
        "shape": "polygon",
        "points": _pairs([1j * bore, LENGTH + 1j * bore, *walls]),
        "patch": [
            {"name": "inlet", "where": "x < 1e-4", "flow_rate": 1},
            {"name": "outlet", "where": f"x > {LENGTH - 1e-4}", "pressure": 0},
        ],
    }


def _body(random: np.random.Generator, kind: str) -> Table:
    x, radius = random.uniform(3, 3.4), random.uniform(0.25, 0.45)
    if kind == "sphere":
        return circle("body", round(radius, 3), x)
    if kind == "ring":
        return circle("body", round(radius / 3, 3), x + 1j * random.uniform(0.55, 0.7))
    length = random.uniform(0.6, 1.1)
    points = {
        "cone": np.array([-length / 2, length / 2 - 1j * radius, length / 2 + 1j * radius]),
        "spindle": np.array([-length / 3, -1j * radius, length, 1j * radius]),
        "washer": 0.6j + np.array([-0.15 - 0.1j, 0.15 - 0.13j, 0.1 + 0.1j, -0.1 + 0.14j]),
    }[kind]
    return {"name": "body", "shape": "polygon", "points": _pairs(x + points)}


def _problem(seed: int, duct: str, body: str, reynolds: float, is_heated: bool) -> Problem:
    """The Reynolds number is on the mean speed and the diameter of the wide part."""
    random = np.random.default_rng(seed)
    boundaries = [_pipe(random, duct), *([_body(random, body)] if body else [])]
    probes = [complex(random.uniform(4.4, 4.6), random.uniform(0.32, 0.4))]
    case = _case(reynolds and round(2 / np.pi / reynolds, 5), boundaries, probes)
    case["flow"]["axisymmetric"] = True
    if is_heated:
        case["scalar"] = {"T": {"diffusivity": 0.02}}
        boundaries[-1]["scalar"] = {"T": {"value": 1}}
    return Problem(case, 40 * (reynolds > 0))


_KINDS = (
    ("expansion", "", 40, False),
    ("pipe", "cone", 30, True),
    ("contraction", "ring", 20, False),
    ("nozzle", "sphere", 0, True),
    ("orifice", "", 25, False),
    ("diffuser", "spindle", 50, True),
    ("annulus", "ring", 30, True),
    ("pipe", "washer", 0, False),
    ("expansion", "cone", 10, False),
    ("contraction", "washer", 60, True),
)
REVOLVED = {f"revolved-{k}": _problem(1300 + k, *kind) for k, kind in enumerate(_KINDS)}
