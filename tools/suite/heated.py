"""Ten seeded steady problems with a scalar, with no numerical setting. A third are kept aside."""

import numpy as np

from .disparate import DISPARATE
from .ducts import DUCTS
from .polygons import POLYGONS
from .problems import PROBLEMS, Problem, Table, channel, circle, contact, junction, polygon
from .revolved import REVOLVED
from .solid import SOLID


def _with(problem: Problem, scalar: Table, conditions: dict[str, Table], settling: float = 0) -> Problem:
    """The `conditions` are by the name of a boundary or a patch."""
    for entry in problem.case["boundary"]:
        for part in (entry, *entry.get("patch", [])):
            if part["name"] in conditions:
                part["scalar"] = {"T": conditions[part["name"]]}
    return Problem(problem.case | {"scalar": {"T": scalar}}, settling)


def _pins(seed: int, prandtl: float, ratio: float) -> Problem:
    """Two pins in a duct. One makes heat and conducts it, and the other is cooled."""
    random = np.random.default_rng(seed)
    centers = random.uniform(-0.3, 0.3, 2) * 1j + [0, random.uniform(1, 1.4)]
    pins = [circle(name, round(random.uniform(0.2, 0.35), 3), z) for name, z in zip(("hot", "cold"), centers)]
    case = {
        "flow": {"viscosity": 0.05},
        "boundary": [channel(-1.5, 4, 2, 1.5), *pins],
        "time": {"steady": True},
    }
    conditions = {
        "hot": {"diffusivity": ratio * 0.05 / prandtl, "source": 1},
        "cold": {"transfer": 0.3, "outside": -0.5},
    }
    return _with(Problem(case | {"output": {"probes": [[2.5, 0.1]]}}), {"prandtl": prandtl}, conditions, 40)


def _enclosure(seed: int, rayleigh: float, prandtl: float, condition: Table) -> Problem:
    """A heated ellipse in a cold drum."""
    random = np.random.default_rng(seed)
    body = {
        "name": "body",
        "shape": "ellipse",
        "semi_axes": np.round(random.uniform(0.12, 0.25, 2), 3).tolist(),
    }
    body |= {
        "angle": round(random.uniform(0, 180)),
        "center": np.round(random.uniform(-0.12, 0.12, 2), 3).tolist(),
    }
    case = {"flow": {"viscosity": prandtl}, "boundary": [circle("drum", 0.5), body], "time": {"steady": True}}
    scalar = {"diffusivity": 1, "buoyancy": [0, rayleigh * prandtl]}
    conditions = {"drum": {"value": 0}, "body": condition}
    return _with(Problem(case | {"output": {"probes": [[0.05, 0.42]]}}), scalar, conditions, 0.5)


HEATED = {
    "hot-polygon": _with(polygon(500, 20), {"prandtl": 0.7}, {"body": {"value": 1}}, 25),
    "hot-pins-0": _pins(501, 2, 20),
    "hot-drum-0": _enclosure(502, 1e5, 0.71, {"value": 1}),
    "hot-polygon-flux": _with(polygon(503, 10), {"prandtl": 7, "capacity": 3}, {"body": {"flux": 1}}, 40),
    "hot-fork": _with(
        junction(504, 20),
        {"prandtl": 5, "source": "exp(-2 * x**2 - 8 * (y - 0.2)**2)"},
        {"inlet": {"value": 1}},
    ),
    "hot-pins-1": _pins(505, 0.7, 0.1),
    "hot-drum-1": _enclosure(506, 3e5, 7, {"flux": 5}),
    "hot-contact": _with(
        contact(507, 10), {"prandtl": 3}, {"drum": {"transfer": 0.2, "outside": 0}, "first": {"flux": 0.1}}
    ),
    "hot-polygon-stokes": _with(
        polygon(508, 0), {"diffusivity": 2e-3}, {"body": {"transfer": 0.05, "outside": 1}}
    ),
    "hot-drum-2": _enclosure(509, 2e4, 0.1, {"diffusivity": 30, "source": 40}),
}
HEATED_ASIDE = set(list(HEATED)[2::3])
EVERY = PROBLEMS | HEATED | DUCTS | POLYGONS | DISPARATE | SOLID | REVOLVED
