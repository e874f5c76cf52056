"""The suite's flows that never settle, with no numerical setting."""

from typing import Any

import numpy as np
from studies import exact
from studies.flows import SHEDDING
from studies.problems import womersley

from .problems import PROBLEMS

Unsteady = tuple[dict[str, Any], dict[str, tuple[float, float]]]


def _shedding(reynolds: int, end: float) -> Unsteady:
    case = PROBLEMS["cylinder"].case | {"flow": {"reynolds": reynolds, "push": True}, "time": {"end": end}}
    return case, dict(zip(("strouhal", "cylinder_fx"), ((value, 2e-6) for value in SHEDDING[reynolds])))


def _exact(flow: exact.ExactFlow, end: float, loaded: bool) -> Unsteady:
    case = flow.case() | {"time": {"start": flow.start, "end": end}, "output": {"probes": [[0.6, 0.3]]}}
    values = dict(zip(("probe0_u", "probe0_v"), flow.fields(np.array(0.6), np.array(0.3), end)))
    values |= dict(zip(("hole_fx", "hole_fy", "hole_torque"), flow.loads(end))) if loaded else {}
    return case, {name: (float(value), 0.0) for name, value in values.items()}


def _pulsing() -> Unsteady:
    flow, rate = womersley(0.02, 5)
    end = 1.25
    inlet = {"name": "in", "where": "x < -1.999", "pressure": "20 * cos(2 * pi * t)"}
    outlet = {"name": "out", "where": "x > 1.999", "pressure": 0}
    duct = {"name": "duct", "shape": "rectangle", "size": [4, 1], "patch": [inlet, outlet]}
    flux = (rate * np.exp(2j * np.pi * end)).real
    return {"flow": flow, "boundary": [duct], "time": {"end": end}}, {"out_flux": (flux, 0.0)}


UNSTEADY = {
    "walsh": _exact(exact.walsh(), 0.5, loaded=True),
    "spin-down": _exact(exact.spin_down(), 0.15, loaded=False),
    "womersley": _pulsing(),
    "cylinder-re100": _shedding(100, 50),
}
