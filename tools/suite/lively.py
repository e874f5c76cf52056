"""Ten unsteady flows at Re from 100 to 2,000, with no numerical setting.

They have no other code's answers. Each is held against a run of its own at a sixteenth of the accuracy.
"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from parinsefiem import Results

from .problems import Table, channel, circle

FINER = {"solver.accuracy": 1e-2 / 16}
RAMP = "tanh(2 * t)**2"


def _case(reynolds: float, walls: list[Table], end: float, probe: list[float], **flow: Any) -> Table:
    return {
        "flow": {"reynolds": reynolds, **flow},
        "boundary": walls,
        "time": {"end": end},
        "output": {"probes": [probe], "fields_every": 0},
    }


def _duct(rate: str) -> Table:
    duct = channel(-1.2, 2.4, 1.2, 1)
    duct["patch"][0]["flow_rate"] = rate
    return duct


def _tee() -> Table:
    points = [
        [-1.5, -0.5],
        [2, -0.5],
        [2, 0.5],
        [0.4, 0.5],
        [0.4, 1.5],
        [-0.4, 1.5],
        [-0.4, 0.5],
        [-1.5, 0.5],
    ]
    patches = [
        {"name": "inlet", "where": "x < -1.499", "flow_rate": f"0.6 * {RAMP} * (1 + 0.5 * sin(2 * t))"},
        {"name": "run", "where": "x > 1.999", "pressure": 0},
        {"name": "branch", "where": "y > 1.499", "pressure": 0},
    ]
    return {"name": "tee", "shape": "polygon", "points": points, "patch": patches}


def _ellipse(angle: float) -> Table:
    return {"name": "body", "shape": "ellipse", "semi_axes": [0.5, 0.25], "angle": angle}


DISC, SWIRL = circle("body", 0.5), "exp(-((t - 2) / 0.4)**2)"
BOX = {"name": "box", "shape": "rounded_box", "size": [4.5, 3], "center": [0.7, 0], "corner_radius": 0.5}
STIRRING = ["-y * sin(t) / 2", "x * sin(t) / 2"]
CELL = {"x": [-1.25, 1.25], "y": [-1, 1]}
EDDIES = ["sin(pi * y) + 0.3 * cos(2 * pi * y)", "0.5 * sin(0.8 * pi * x)"]
LIVELY = {
    "gust": _case(200, [DISC], 5, [1.2, 0.3], stream=[RAMP, f"0.5 * {SWIRL}"]),
    "swinging": _case(150, [_ellipse(30)], 6, [0.9, 0.3], stream=["sin(t)", 0]),
    "spun": _case(
        400, [DISC | {"velocity": [f"{SWIRL} * tx", f"{SWIRL} * ty"]}], 4, [1, 0.2], stream=[RAMP, 0]
    ),
    "start": _case(2000, [DISC], 1.5, [0.8, 0.4], stream=[RAMP, 0]),
    "tandem": _case(100, [DISC, circle("second", 0.4, 1.8 + 0.3j)], 6, [3, 0], stream=[RAMP, 0]),
    "boxed": _case(500, [BOX | {"velocity": [RAMP, 0], "outflow": "x > 2.6"}, _ellipse(-25)], 3, [1, 0.3]),
    "pulse": _case(250, [_duct("0.6 * sin(t)**2"), circle("body", 0.25, 0.05j)], 4, [0.7, 0.1]),
    "junction": _case(200, [_tee()], 5, [0.1, 0.7]),
    "drum": _case(1000, [circle("drum", 1), circle("body", 0.25, 0.45)], 3, [-0.6, 0], force=STIRRING),
    "eddies": _case(800, [], 3, [0.3, 0.2], periodic=CELL, initial=EDDIES),
}


def error(run: Results, finer: Results) -> float:
    """The largest in any body's force, or in the probe's velocity, after the first tenth of the time.

    Each is over the greatest that it gets.
    """
    own = run.series()
    other = finer.series()
    worst = 0.0
    late = own["t"] > own["t"][-1] / 10
    for pair in (("body_fx", "body_fy"), ("second_fx", "second_fy"), ("probe0_u", "probe0_v")):
        if pair[0] in own:
            found, wanted = (series[pair[0]] + 1j * series[pair[1]] for series in (own, other))
            wanted = CubicSpline(other["t"], wanted)(own["t"][late])
            worst = max(worst, np.abs(found[late] - wanted).max() / np.abs(wanted).max())
    return worst
