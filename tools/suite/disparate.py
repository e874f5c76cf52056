"""Ten seeded problems whose sizes differ by 30 to 300 times, so that their grids are graded.

Three have walls that slide, and four are marched too. No outlet has backflow, whose drag the
finite elements lack.
"""

import numpy as np

from .problems import Problem, Table, _case, _pairs, channel, circle


def _body(random: np.random.Generator, name: str, size: float, center: complex) -> Table:
    """An ellipse or a polygon of about this diameter."""
    placed = {"name": name, "center": _pairs([center])[0], "angle": round(random.uniform(0, 180), 1)}
    if random.random() < 0.5:
        return placed | {
            "shape": "ellipse",
            "semi_axes": [size / 2, round(size * random.uniform(0.25, 0.45), 5)],
        }
    count = int(random.integers(4, 7))
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.15, 0.15, count)) / count
    return placed | {"shape": "polygon", "points": _pairs(size / 2 * np.exp(1j * angles))}


def _place(random: np.random.Generator, low: complex, high: complex) -> complex:
    return complex(random.uniform(low.real, high.real), random.uniform(low.imag, high.imag))


def _in_duct(seed: int, sizes: tuple[float, ...], viscosity: float, settling: float = 0) -> Problem:
    random = np.random.default_rng(seed)
    places = [_place(random, 3 * k - 2 - 1.2j, 3 * k - 1 + 1.2j) for k in range(len(sizes))]
    bodies = [_body(random, f"body{k}", *given) for k, given in enumerate(zip(sizes, places))]
    probes = [_place(random, 3 - 1j, 5 + 1j), places[0] + 4 * sizes[0]]
    return Problem(_case(viscosity, [channel(-4, 6, 3, 2), *bodies], probes), settling)


def _spinning(seed: int) -> Problem:
    random = np.random.default_rng(seed)
    rod = circle("rod", 0.017, _place(random, -1 - 1j, 1j), velocity=["tx", "ty"])
    return Problem(_case(2e-3, [channel(-4, 6, 3, 2), rod], [_place(random, 1 - 1j, 4 + 1j)]))


def _in_polygon(
    seed: int, points: list[complex], patches: list[Table], size: float, viscosity: float
) -> Problem:
    """Its body lies near the origin."""
    random = np.random.default_rng(seed)
    walls = [{"name": "duct", "shape": "polygon", "points": _pairs(points), "patch": patches}]
    walls += [_body(random, "body", size, _place(random, -0.2 - 0.2j, 0.2 + 0.2j))] if size else []
    return Problem(_case(viscosity, walls, [_place(random, 0.5 - 0.3j, 1 + 0.3j)]))


def _opening(name: str, where: str, rate: float = 0) -> Table:
    return {"name": name, "where": where} | ({"flow_rate": rate} if rate else {"pressure": 0})


def _cavity(seed: int) -> Problem:
    random = np.random.default_rng(seed)
    lid = {"name": "lid", "where": "y > 0.9999", "velocity": [1, 0]}
    box = {"name": "box", "shape": "rectangle", "size": [3, 2], "patch": [lid]}
    body = _body(random, "body", 0.06, _place(random, -0.5 + 0.5j, 0.5 + 0.7j))
    return Problem(_case(0.02, [box, body], [_place(random, -1 - 0.5j, 1 + 0j)]), 30)


def _drum(seed: int) -> Problem:
    random = np.random.default_rng(seed)
    body = _body(random, "body", 0.05, 0.6 * np.exp(2j * np.pi * random.random()))
    drum = circle("drum", 1, velocity=["tx", "ty"])
    return Problem(_case(0.02, [drum, body], [_place(random, -0.3 - 0.3j, 0.3 + 0.3j)]), 25)


def _belts(seed: int) -> Problem:
    """The sides move with the stream that enters."""
    random = np.random.default_rng(seed)
    patches = [{"name": "inlet", "where": "x < 3.9999", "velocity": [1, 0]}, _opening("outlet", "x > 3.9999")]
    duct = {"name": "duct", "shape": "rectangle", "size": [6, 3], "center": [1, 0], "patch": patches}
    body = _body(random, "body", 0.1, _place(random, -0.5 - 0.8j, 0.5 + 0.8j))
    return Problem(_case(5e-3, [duct, body], [_place(random, 1 - 1j, 3 + 1j)]), 12)


_ELBOW = [-2 - 0.6j, 2.5 - 0.6j, 2.5 + 3j, 1.3 + 3j, 1.3 + 0.6j, -2 + 0.6j]
_TANK = [-1 - 1j, 3 - 1j, 3 - 0.5j, 2 - 0.5j, 2 + 1.5j, -1 + 1.5j]
_TANK += [-1 + 0.04j, -1.2 + 0.04j, -1.2 - 0.04j, -1 - 0.04j]
_EXPANSION = [-2 - 0.3j, -1 - 0.3j, -1 - 1j, 6 - 1j, 6 + 0.6j, -2 + 0.6j]
DISPARATE = {
    "speck-0": _in_duct(1100, (0.05,), 2e-3),
    "speck-1": _in_duct(1101, (0.25,), 1e-2, 30),
    "specks": _in_duct(1102, (0.3, 0.04), 1e-2),
    "spinning-rod": _spinning(1103),
    "elbow-speck": _in_polygon(
        1104, _ELBOW, [_opening("inlet", "x < -1.9999", 0.8), _opening("outlet", "y > 2.9999")], 0.04, 1e-2
    ),
    "tank-jet": _in_polygon(
        1105, _TANK, [_opening("inlet", "x < -1.1999", 0.06), _opening("outlet", "x > 2.9999")], 0, 5e-3
    ),
    "expansion-speck": _in_polygon(
        1106,
        _EXPANSION,
        [_opening("inlet", "x < -1.9999", 0.6), _opening("outlet", "x > 5.9999")],
        0.05,
        8e-3,
    ),
    "cavity-speck": _cavity(1107),
    "drum-speck": _drum(1108),
    "belts-speck": _belts(1109),
}
