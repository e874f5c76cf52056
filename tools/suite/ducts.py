"""Slow flows in chips and bearings, which the Stokes kernel solves. A duct is 1 wide and carries about 1."""

import numpy as np
import shapely

from .problems import Problem, Table, _bearing, _case, channel, circle


def _duct(points: list, inlets: dict[str, tuple[str, float]], outlet: str) -> Table:
    patches = [{"name": name, "where": where, "flow_rate": rate} for name, (where, rate) in inlets.items()]
    patches.append({"name": "outlet", "where": outlet, "pressure": 0})
    return {"name": "duct", "shape": "polygon", "points": points, "patch": patches}


def _along(*line: tuple[float, float], outlet: str) -> Table:
    outline = shapely.LineString(line).buffer(0.5, cap_style="flat", join_style="mitre").exterior
    return _duct(np.round(outline.coords[:-1], 9).tolist(), {"inlet": ("x < 1e-4", 1)}, outlet)


def _focusing() -> Table:
    half = [(-10, 1), (-1, 1), (-1, 10), (1, 10), (1, 0.1), (2, 0.1), (2, 3), (20, 3)]
    inlets = {"core": ("x < -9.999", 0.2), "top": ("y > 9.999", 0.4), "bottom": ("y < -9.999", 0.4)}
    return _duct([[x, -y] for x, y in half] + [[x, y] for x, y in half[::-1]], inlets, "x > 19.999")


def _pillars() -> list[Table]:
    posts = [circle(f"post{i}{j}", 0.5, 1.5 * complex(i, j - 1.6 + 0.1 * i)) for i, j in np.ndindex(5, 4)]
    return [channel(-2, 8, 7, 1), *posts]


_TURNS = [(3 * k + x, 8 * ((k + y) % 2)) for k in range(1, 5) for x, y in ((0, 1), (0, 0))]
DUCTS = {
    "long": Problem(_case(1, [channel(0, 500, 1, 1)])),
    "elbow": Problem(_case(2, [_along((0, 0), (100, 0), (100, 100), outlet="y > 99.999")])),
    "serpentine": Problem(_case(1, [_along((0, 0), *_TURNS, (15, 0), outlet="x > 14.999")])),
    "focusing": Problem(_case(1, [_focusing()])),
    "pillars": Problem(_case(2, _pillars())),
    "bearing": _bearing(0.98, 0.01),
    "wire": Problem(_case(0, [circle("tank", 1), circle("wire", 0.005, velocity=[1, 0])])),
}
