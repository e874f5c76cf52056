"""The steady problems, stated as a user would: no numerical setting. The random ones are seeded."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from studies import exact

Table = dict[str, Any]


@dataclass(frozen=True)
class Problem:
    """`known` are exact values by column. Without them, the answers are those of finite elements.

    A flow with a `settling` time is stable, and is marched for that long too.
    """

    case: Table
    settling: float = 0
    known: dict[str, float] = field(default_factory=dict)


def _case(viscosity: float, boundaries: Sequence[Table], probes: Sequence[complex] = ()) -> Table:
    return {
        "flow": {"viscosity": viscosity} if viscosity else {"viscosity": 1, "convection": False},
        "boundary": list(boundaries),
        "time": {"steady": True},
        "output": {"probes": _pairs(probes)},
    }


def _pairs(points: Sequence[complex] | np.ndarray) -> list[list[float]]:
    return [[round(float(z.real), 4), round(float(z.imag), 4)] for z in np.asarray(points, complex)]


def circle(name: str, radius: float, center: complex = 0j, **more: Any) -> Table:
    return {"name": name, "shape": "circle", "radius": radius, "center": _pairs([center])[0], **more}


def channel(left: float, right: float, height: float, rate: float, middle: float = 0) -> Table:
    return {
        "name": "duct",
        "shape": "rectangle",
        "size": [right - left, height],
        "center": [(left + right) / 2, middle],
        "patch": [
            {"name": "inlet", "where": f"x < {left + 1e-4}", "flow_rate": rate},
            {"name": "outlet", "where": f"x > {right - 1e-4}", "pressure": 0},
        ],
    }


def polygon(seed: int, reynolds: float) -> Problem:
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 8))
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.25, 0.25, count) + random.random()) / count
    points = random.uniform(0.3, 0.6, count) * np.exp(1j * angles) + 1j * random.uniform(-0.4, 0.4)
    body = {"name": "body", "shape": "polygon", "points": _pairs(points)}
    probes = [complex(random.uniform(1, 2), random.uniform(-1, 1))]
    case = _case(reynolds and 1 / reynolds, [channel(-2, 4.5, 3, 2), body], probes)
    return Problem(case, 25 * (0 < reynolds <= 40))


def _wing(seed: int, reynolds: float) -> Problem:
    random = np.random.default_rng(seed)
    code = f"{random.integers(2, 7)}{random.integers(3, 6)}{random.integers(4, 11):02d}"
    wing = {"name": "wing", "shape": "naca", "code": code, "angle": -round(random.uniform(2, 9), 1)}
    box = {"name": "box", "shape": "ellipse", "semi_axes": [2, 1.1], "center": [0.8, 0], "velocity": [1, 0]}
    outer = box if reynolds < 100 else channel(-0.8, 2.6, 1.6, 1.1)
    return Problem(_case(1 / reynolds, [outer, wing], [1.4 + 0.1j]), 10 if reynolds < 300 else 20)


def contact(seed: int, reynolds: float) -> Problem:
    """Two discs that nearly touch, in a drum that turns or in a stream."""
    random = np.random.default_rng(seed)
    radii = np.round(random.uniform(0.25, 0.45, 2), 3)
    gap = 10 ** random.uniform(-2.3, -1.3)
    along = np.exp(2j * np.pi * random.random())
    middle = complex(*random.uniform(-0.25, 0.25, 2))
    centers = middle + along * (radii + gap / 2) * [-1, 1]
    spin = {"velocity": ["tx", "ty"]}
    drum = circle("drum", 1.6, **(spin if seed % 2 else {"velocity": [1, 0]}))
    first = circle("first", float(radii[0]), centers[0], **({} if seed % 2 else spin))
    discs = [first, circle("second", float(radii[1]), centers[1])]
    case = _case(reynolds and 1 / reynolds, [drum, *discs], [middle + 0.7j * along])
    return Problem(case, (30 if seed % 2 else 10) * (reynolds > 0))


def junction(seed: int, reynolds: float) -> Problem:
    """A duct that forks into two of other widths, at random angles."""
    random = np.random.default_rng(seed)
    ends = random.uniform(3, 4.5, 2) * np.exp(1j * np.radians(random.uniform(25, 80, 2)) * [1, -1])
    ends = np.append(-2.5, ends)
    widths = [1, *random.uniform(0.5, 0.9, 2)]
    arms = [
        shapely.LineString([(0, 0), (end.real, end.imag)]).buffer(width / 2, cap_style="flat")
        for end, width in zip(ends, widths)
    ]
    outline = np.array(shapely.union_all(arms).simplify(1e-9).exterior.coords)[:-1]
    patches = [
        {"name": name, "where": f"x * {end.real:.9f} + y * {end.imag:.9f} > {abs(end) ** 2 - 1e-3:.9f}"}
        | kind
        for name, end, kind in zip(
            ("inlet", "upper", "lower"), ends, ({"flow_rate": 1}, {"pressure": 0}, {"pressure": 0})
        )
    ]
    duct = {"name": "duct", "shape": "polygon", "points": np.round(outline, 9).tolist(), "patch": patches}
    return Problem(_case(reynolds and 1 / reynolds, [duct], [ends[1] / 3]), 20 * (0 < reynolds <= 60))


def _exact(flow: exact.ExactFlow, probe: complex, settling: float) -> Problem:
    case = flow.case() | {"time": {"steady": True}, "output": {"probes": _pairs([probe])}}
    del case["flow"]["initial"]
    u, v, _ = flow.fields(probe.real, probe.imag, 0)
    loads = {f"{flow.boundaries[-1]['name']}_{n}": x for n, x in zip(("fx", "fy", "torque"), flow.loads(0))}
    return Problem(case, settling, {k: float(x) for k, x in (loads | {"probe0_u": u, "probe0_v": v}).items()})


def _bearing(radius: float, offset: float) -> Problem:
    journal = circle("journal", radius, offset, velocity=["tx", "ty"])
    return Problem(_case(0, [circle("shell", 1), journal]))


def _named() -> dict[str, Problem]:
    """The benchmarks of the literature, and flows that are known in closed form."""
    box = {"name": "box", "shape": "superellipse", "semi_axes": [5, 3], "power": 10, "velocity": [1, 0]}
    square = {"name": "body", "shape": "rectangle", "size": [1, 1], "center": [0, 3]}
    lid = {"name": "lid", "where": "y > 0.9999", "velocity": [1, 0]}
    cavity = {"name": "cavity", "shape": "rectangle", "size": [1, 1], "center": [0.5, 0.5], "patch": [lid]}
    step = channel(-4, 12, 2, 1) | {
        "shape": "polygon",
        "points": _pairs([-4 + 1j, 1j, 0, 12, 12 + 2j, -4 + 2j]),
    }
    corners = [-4 - 0.5j, -0.5j, -4.5j, 1 - 4.5j, 1 + 8.5j, 8.5j, 0.5j, -4 + 0.5j]
    tee = {"name": "duct", "shape": "polygon", "points": _pairs(corners)}
    tee["patch"] = [
        {"name": "inlet", "where": "x < -3.999", "flow_rate": 1},
        {"name": "short", "where": "y < -4.499", "pressure": 0},
        {"name": "long", "where": "y > 8.499", "pressure": 0},
    ]
    del step["size"], step["center"]
    pressed = channel(-2, 2, 1, 0)
    pressed["patch"][0] = {"name": "inlet", "where": "x < -1.999", "pressure": 1}
    bumps = [circle(name, 0.6, y * 1j, merge_with="duct") for name, y in (("floor", -0.8), ("roof", 0.85))]
    dfg = [channel(0, 2.2, 0.41, 0.082, 0.205), circle("cylinder", 0.05, 0.2 + 0.2j)]
    return {
        "cylinder": Problem(_case(1 / 25, [box, circle("cylinder", 0.5, -3.5 - 0.1j)], [-2, 0.5j]), 40),
        "dfg-2d1": Problem(_case(1e-3, dfg, [0.13 + 0.2j, 0.3 + 0.23j]), 15),
        "square-near-wall": Problem(_case(1 / 40, [channel(-8, 14, 8, 16 / 3), square]), 40),
        "tee": Problem(_case(0.1, [tee]), 8),
        "cavity-100": Problem(_case(1e-2, [cavity], [0.5 + 0.4581j, 0.237 + 0.5j, 0.8104 + 0.5j]), 25),
        "step": Problem(_case(0.02, [step], [1.5 + 0.3j]), 50),
        "bearing-wide": _bearing(0.5, 0.25),
        "stenosis": Problem(_case(0.04, [channel(-2, 6, 1, 1), *bumps], [1.5]), 10),
        "bearing-tight": _bearing(0.9, 0.09),
        "kovasznay": _exact(exact.kovasznay(), 0.6 + 0.3j, 8),
        "poiseuille": Problem(
            _case(0.05, [pressed], [0.3 + 0.2j]),
            30,
            {"outlet_flux": 5 / 12, "probe0_u": 0.525, "probe0_p": 0.425, "probe0_vorticity": 1.0},
        ),
        "cavity-500": Problem(_case(2e-3, [cavity], [0.5 + 0.25j, 0.9 + 0.5j])),
    }


def _drawn() -> dict[str, Problem]:
    kinds = {
        polygon: (0, 10, 25, 40, 80, 100),
        _wing: (20, 200, 100, 500),
        contact: (0, 10, 30, 20),
        junction: (0, 150, 50, 20),
    }
    return {
        f"{make.__name__.lstrip('_')}-{k}": make(100 * number + k, reynolds)
        for number, (make, series) in enumerate(kinds.items())
        for k, reynolds in enumerate(series)
    }


PROBLEMS = _named() | _drawn()
ASIDE = set(list(PROBLEMS)[2::3])  # no constant of the estimates was chosen on these
