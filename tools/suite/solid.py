"""Ten seeded steady problems with two to five solids, with no numerical setting. A third are kept aside."""

import numpy as np

from .problems import Problem, Table, channel, circle


def box(name: str, x: tuple[float, float], y: tuple[float, float], **more: object) -> Table:
    size, center = ([round(float(f(ends)), 9) for ends in (x, y)] for f in (np.ptp, np.mean))
    return {"name": name, "shape": "rectangle", "size": size, "center": center, **more}


def patch(name: str, where: str, **condition: float) -> Table:
    return {"name": name, "where": where, "scalar": {"T": condition}}


def _material(
    random: np.random.Generator, fluid: float, decades: tuple[float, float], source: float = 0
) -> Table:
    """Its conductivity is so many decades above the fluid's."""
    return {"T": {"diffusivity": float(f"{fluid * 10 ** random.uniform(*decades):.2g}"), "source": source}}


def _steady(flow: Table, scalar: Table, boundaries: list[Table], solids: list[Table], probes: list) -> Table:
    case = {"flow": flow, "scalar": {"T": scalar}, "boundary": boundaries, "solid": solids}
    return case | {"time": {"steady": True}, "output": {"probes": probes}}


def _board(seed: int, chips: int, reynolds: float) -> Problem:
    """Chips on a board in a duct's floor, which is cooled from below. Each meets the board and the air."""
    random, fluid = np.random.default_rng(seed), 1 / reynolds / 0.7
    mounted = []
    for k in range(chips):
        start, width, height = np.round(random.uniform((0.2, 0.4, 0.15), (0.4, 0.7, 0.4)), 2) + (
            1.2 * k,
            0,
            0,
        )
        scalar = _material(random, fluid, (0.5, 4), round(random.uniform(0.5, 1), 2))
        mounted.append(
            box(f"chip{k}", (start, start + width), (-0.05, height), merge_with="duct", scalar=scalar)
        )
    cooled = [patch("under", "y < -0.1999", transfer=2 * fluid, outside=-1)]
    board = box(
        "board", (-0.3, 1.2 * chips + 0.3), (-0.2, 0), scalar=_material(random, fluid, (-1, 2)), patch=cooled
    )
    duct = channel(-1.5, 1.2 * chips + 4, 1, 1, 0.5)
    return Problem(
        _steady({"viscosity": 1 / reynolds}, {"diffusivity": fluid}, [duct, *mounted], [board], [[0.1, -0.1]])
    )


def _window(seed: int, rayleigh: float) -> Problem:
    """A buoyant cavity between a wall of two layers and a wall of two parts."""
    random = np.random.default_rng(seed)
    a, b, c, split = np.round(random.uniform((0.05, 0.05, 0.1, 0.3), (0.2, 0.2, 0.3, 0.7)), 2)
    solids = [
        box("outer", (-a - b, 0), (0, 1), patch=[patch("warm", f"x < {-a - b + 1e-5}", value=1)]),
        box("inner", (-a, 0.5), (0, 1)),
        box(
            "lower",
            (1, 1 + c),
            (0, split),
            patch=[patch("cold", f"x > {1 + c - 1e-5}", transfer=8, outside=0)],
        ),
        box("upper", (1, 1 + c), (split, 1)),
    ]
    solids = [solid | {"scalar": _material(random, 1, (-0.5, 2))} for solid in solids]
    scalar = {"diffusivity": 1, "buoyancy": [0, 0.7 * rayleigh]}
    return Problem(_steady({"viscosity": 0.7}, scalar, [box("room", (0, 1), (0, 1))], solids, [[0.5, 0.8]]))


def _cable(seed: int, reynolds: float, decades: tuple[float, float]) -> Problem:
    """A round sheath with a hot core, and a wedge of a third material that reaches its surface."""
    random, fluid = np.random.default_rng(seed), 1 / reynolds / 2
    sheath = circle("sheath", 0.4, 1j * random.uniform(-0.2, 0.2), scalar=_material(random, fluid, decades))
    middle = complex(*sheath["center"])
    core = circle("core", 0.12, middle - 0.12 + 0.05j, scalar=_material(random, fluid, (2, 4), 1))
    corners = middle + np.exp(1j * random.uniform(-0.5, 0.5)) * np.array([0.08, 0.6 - 0.4j, 0.6 + 0.4j])
    wedge = {
        "name": "wedge",
        "shape": "polygon",
        "points": [[round(z.real, 3), round(z.imag, 3)] for z in corners.tolist()],
    }
    solids = [core, wedge | {"scalar": _material(random, fluid, (0, 3))}]
    boundaries = [channel(-2, 5, 2, 2), sheath]
    return Problem(
        _steady({"viscosity": 1 / reynolds}, {"diffusivity": fluid}, boundaries, solids, [[1.5, 0.1]])
    )


def _comb(seed: int, reynolds: float) -> Problem:
    """Two fins, a hundred times as long as thick, on a base that is heated from below."""
    random, fluid = np.random.default_rng(seed), 1 / max(reynolds, 5)
    fins = [
        box(
            f"fin{k}",
            (x, x + 0.006),
            (-0.02, 0.6),
            merge_with="duct",
            scalar=_material(random, fluid, (2, 3.5)),
        )
        for k, x in enumerate((0, round(random.uniform(0.5, 0.8), 2)))
    ]
    heater = [patch("heater", "y < -0.0999", flux=1)]
    base = box("base", (-0.2, 1), (-0.1, -0.0), scalar=_material(random, fluid, (2, 4)), patch=heater)
    flow = {"viscosity": 1 / reynolds} if reynolds else {"viscosity": 1, "convection": False}
    return Problem(
        _steady(flow, {"diffusivity": fluid}, [channel(-2, 5, 1, 1, 0.5), *fins], [base], [[2, 0.3]])
    )


SOLID = {
    "board-0": _board(700, 1, 20),
    "window-0": _window(701, 1e4),
    "cable-0": _cable(702, 10, (-2, -1.5)),
    "comb-0": _comb(703, 0),
    "board-1": _board(704, 4, 10),
    "window-1": _window(705, 1e5),
    "cable-1": _cable(706, 20, (0, 2)),
    "board-2": _board(707, 2, 50),
    "comb-1": _comb(708, 10),
    "cable-2": _cable(709, 5, (3.5, 4)),
}
SOLID_ASIDE = set(list(SOLID)[2::3])
