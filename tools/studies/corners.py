"""Checks that need no reference: exact flows through every kind of corner, and cases in other frames.

The duct has a floor at Y = 0, a roof at Y = 1, and ends about X = 0 and X = 2 that may lean.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from parinsefiem import Simulation

from .study import Study, study

Table = dict[str, Any]
LENGTH, VISCOSITY, PROBES = 2.0, 0.25, (0.6 + 0.3j, 1.4 + 0.8j)
# By flow: u(Y), its slope on the floor, and the pressure's fall along X over the viscosity.
FLOWS = {
    "uniform": ("1 + 0 * Y", 0, 0),
    "couette": ("Y", 1, 0),
    "poiseuille": ("4 * Y * (1 - Y)", 4, 8),
    "half-poiseuille": ("Y * (2 - Y)", 2, 2),
}


@dataclass(frozen=True)
class Frame:
    """How the duct's X + iY lies in the case's plane. Speeds stay, and the viscosity goes with the scale."""

    angle: float = 0
    scale: float = 1
    mirrored: bool = False
    origin: complex = 0j

    @property
    def along(self) -> complex:
        return complex(np.exp(1j * np.radians(self.angle)))

    def point(self, place: complex) -> list[float]:
        moved = self.origin + self.scale * self.along * (np.conj(place) if self.mirrored else place)
        return [float(moved.real), float(moved.imag)]

    def back(self, vector: complex) -> complex:
        return complex(np.conj(vector / self.along) if self.mirrored else vector / self.along)

    def formula(self, text: str) -> str:
        """An expression in X and Y, as one in x and y."""
        x, y = f"(x - {self.origin.real!r})", f"(y - {self.origin.imag!r})"
        cosine = self.along.real / self.scale
        sine = self.along.imag / self.scale
        sign = 1 - 2 * self.mirrored
        text = text.replace("X", f"({cosine!r} * {x} + {sine!r} * {y})")
        return text.replace("Y", f"({sign * cosine!r} * {y} - {sign * sine!r} * {x})")

    def velocity(self, speed: str) -> list[str]:
        return [self.formula(f"{part!r} * ({speed})") for part in (self.along.real, self.along.imag)]


@dataclass(frozen=True)
class Duct:
    """`lean` is the angle between the floor and the inlet. The outlet is its mirror image."""

    flow: str
    inlet: str
    outlet: str
    roof: str = "velocity"
    lean: float = 90
    marched: bool = False
    frame: Frame = Frame()

    def __str__(self) -> str:
        time = "marched" if self.marched else "steady"
        return f"{self.flow}-{self.inlet}-{self.outlet}-{self.roof}-{self.lean:g}-{time}"

    def _condition(self, kind: str, x: float) -> Table:
        (speed, _, fall), frame = FLOWS[self.flow], self.frame
        return {
            "velocity": {"velocity": frame.velocity(speed)},
            "normal": {"velocity": [frame.formula(f"{1 - x} * ({speed}) * {axis}") for axis in ("nx", "ny")]},
            "tangent": {"velocity": [f"{2 * frame.mirrored - 1} * {axis}" for axis in ("tx", "ty")]},
            "flow_rate": {"flow_rate": (1 - x) * 2 / 3 * frame.scale},
            "pressure": {"pressure": VISCOSITY * fall * (LENGTH - x)},
            "slip": {"slip": True},
        }[kind]

    def case(self) -> Table:
        frame = self.frame
        shift = float(round(1 / np.tan(np.radians(self.lean)), 12))
        corners = [0, LENGTH, LENGTH - shift + 1j, shift + 1j]
        ends = {"inlet": f"X - {shift} * Y < 1e-4", "outlet": f"X + {shift} * Y > {LENGTH - 1e-4}"}
        duct: Table = {"name": "duct", "shape": "polygon", "points": [frame.point(z) for z in corners]}
        floor = {"velocity": frame.velocity("1")} if self.flow == "uniform" else {}
        patches = {"floor": ("Y < 1e-4", floor), "inlet": (ends["inlet"], self._condition(self.inlet, 0))}
        if self.roof == "switched":  # the idiom of a lid with no patch
            duct["velocity"] = frame.velocity("where(Y > 0.9999, 1, 0)")
        else:
            patches["roof"] = "Y > 0.9999", self._condition(self.roof, LENGTH)
        if self.outlet == "outflow":
            duct["outflow"] = frame.formula(ends["outlet"])
        else:
            patches["outlet"] = ends["outlet"], self._condition(self.outlet, LENGTH)
        duct["patch"] = [
            {"name": name, "where": frame.formula(at)} | kind for name, (at, kind) in patches.items()
        ]
        # Fluid that enters an opening is turned towards its normal, unless the boundary's velocity says
        # otherwise.
        if self.inlet == "pressure" and (self.lean != 90 or self.roof == "pressure"):
            duct["velocity"] = frame.velocity("1")
        settling = (16 if self.roof in ("slip", "pressure") else 4) * frame.scale
        return {
            "flow": {"viscosity": VISCOSITY * frame.scale},
            "boundary": [duct],
            "time": {"end": settling} if self.marched else {"steady": True},
            "output": {"probes": [frame.point(probe) for probe in PROBES]},
        }

    def error(self) -> float:
        """The largest, in the probes' velocities and pressure difference and in the floor's drag."""
        speed, slope, fall = FLOWS[self.flow]
        flow = finished(self.case())
        probes = flow.probes()
        floor = flow.patches()["floor"]
        exact = np.array([eval(speed, {"Y": probe.imag}) for probe in PROBES])  # noqa: S307
        velocities = np.array([self.frame.back(complex(u, v)) for u, v in probes[:, :2]])
        drop = (probes[0, 2] - probes[1, 2]) / VISCOSITY - fall * (PROBES[1] - PROBES[0]).real
        drag = self.frame.back(complex(floor["fx"], floor["fy"])).real / (
            VISCOSITY * self.frame.scale * LENGTH
        )
        return max(
            np.abs(velocities - exact).max(), abs(drop) / max(fall, 1), abs(drag - slope) / max(slope, 1)
        )


def finished(case: Table) -> Simulation:
    flow = Simulation(case, quiet=True)
    while not flow.finished:
        flow.step()
    return flow


def ducts() -> Iterator[Duct]:
    """Every choice for which the flow is exact. Each is turned by an angle of its own."""
    roofs = {
        "uniform": ("velocity", "tangent", "slip", "pressure"),
        "couette": ("velocity", "tangent", "switched"),
        "poiseuille": ("velocity",),
        "half-poiseuille": ("slip",),
    }
    ends = "velocity", "normal", "flow_rate", "pressure", "outflow"
    random = np.random.default_rng(0)
    for flow, end, lean, marched in itertools.product(FLOWS, ends, (90, 65, 130), (False, True)):
        needs_square = end in ("normal", "flow_rate") or (end == "pressure" and flow != "uniform")
        if (end == "flow_rate" and flow != "poiseuille") or (needs_square and lean != 90):
            continue
        for roof in roofs[flow]:
            is_opening = not marched or roof in ("slip", "pressure")
            if end == "outflow" and is_opening and lean != 90 and flow != "uniform":
                continue
            frame = Frame(float(random.integers(0, 360)), mirrored=bool(random.integers(2)))
            yield Duct(flow, "velocity" if end == "outflow" else end, end, roof, lean, marched, frame)


def rotation_error(depth: float, wall: Table, marched: bool) -> float:
    """Solid rotation in a drum with a block in its wall, which meets it at an angle that its depth sets."""
    turning = {"velocity": ["-y", "x"]}
    drum = {"name": "drum", "shape": "circle", "radius": 1, "patch": [{"name": "rim", "where": "1"} | wall]}
    block = {
        "name": "block",
        "shape": "rectangle",
        "size": [1, 2 * depth],
        "center": [0, 1],
        "merge_with": "drum",
    }
    case = {
        "flow": {"viscosity": 0.5},
        "boundary": [drum, block | turning],
        "output": {"probes": [[0, 0], [0.6, -0.3]]},
    }
    probes = finished(case | {"time": {"end": 6} if marched else {"steady": True}}).probes()
    return float(np.abs([*(probes[1, :2] - [0.3, 0.6]), probes[1, 2] - probes[0, 2] - 0.225]).max())


ROTATIONS = [
    (depth, wall, marched)
    for depth in (0.25, 0.6)
    for wall in ({"velocity": ["-y", "x"]}, {"velocity": ["tx", "ty"]}, {"slip": True})
    for marched in (False, True)
]


def obstacle_values(seed: int, frame: Frame, pieces: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """A seeded triangle under a belt between two openings, with its roof in so many patches.

    Returns its force and torque, the flux and the belt's drag, in the duct's units; and their stated errors.
    """
    random = np.random.default_rng(seed)
    case = Duct("couette", "pressure", "pressure", frame=frame).case()
    middle = complex(random.uniform(0.8, 1.2), random.uniform(0.4, 0.55))
    points = middle + random.uniform(0.15, 0.25, 3) * np.exp(
        2j * np.pi * (np.arange(3) / 3 + random.random())
    )
    center = frame.point(middle)
    offsets = [np.subtract(frame.point(z), center).tolist() for z in points]
    case["boundary"].append({"name": "body", "shape": "polygon", "points": offsets, "center": center})
    case["output"]["probes"] = []
    floor, inlet, roof, outlet = case["boundary"][0]["patch"]
    inlet["pressure"] = random.uniform(0, 3)
    edges = [-1, *np.sort(random.uniform(0.3, 1.7, pieces - 1)), 3]
    spans = [frame.formula(f" * (X > {a}) * (X <= {b})") for a, b in itertools.pairwise(edges)]
    roofs = [roof | {"name": f"roof{k}", "where": f"({roof['where']}){span}"} for k, span in enumerate(spans)]
    case["boundary"][0]["patch"] = [floor, inlet, outlet, *roofs]

    flow = finished(case)
    body = flow.forces()["body"]
    patches = flow.patches()
    errors = flow.errors()
    force = frame.back(complex(body.fx, body.fy))
    belt = frame.back(sum(complex(patches[own["name"]]["fx"], patches[own["name"]]["fy"]) for own in roofs))
    torque = body.torque * (1 - 2 * frame.mirrored) / frame.scale
    values = force.real, force.imag, torque, patches["outlet"]["flux"], belt.real
    on_body = np.hypot(errors["body_fx"], errors["body_fy"])
    on_belt = sum(np.hypot(errors[f"{own['name']}_fx"], errors[f"{own['name']}_fy"]) for own in roofs)
    stated = on_body, on_body, errors["body_torque"] / frame.scale, errors["outlet_flux"], on_belt
    return np.array(values) / frame.scale, np.array(stated) / frame.scale


def restatements(seed: int) -> dict[str, tuple[Frame, int]]:
    random = np.random.default_rng(seed)
    return {
        "turned": (Frame(angle=random.uniform(0, 360)), 1),
        "mirrored": (Frame(mirrored=True), 1),
        "scaled": (Frame(scale=10 ** random.uniform(-5, 3)), 1),
        "moved": (Frame(origin=complex(*random.uniform(-1e3, 1e3, 2))), 1),
        "split": (Frame(), 3),
    }


@study
def corners(report: Study) -> None:
    """Exact flows through every pair of conditions that can meet at a corner, on the defaults."""
    errors: dict[tuple[str, bool], dict[str, float]] = {}
    for duct in ducts():
        errors.setdefault((duct.flow, duct.marched), {})[str(duct)] = duct.error()
    for depth, wall, marched in ROTATIONS:
        errors.setdefault(("rotation", marched), {})[f"{depth} {wall}"] = rotation_error(depth, wall, marched)
    for (flow, marched), found in errors.items():
        worst = max(found, key=found.__getitem__)
        report.row(
            {
                "flow": flow,
                "marched": marched,
                "cases": len(found),
                "largest error": found[worst],
                "in": worst,
            }
        )
        report.missed |= not found[worst] < 1e-2


@study
def frames(report: Study) -> None:
    """Seeded cases that are turned, mirrored, scaled, moved, or split into more patches."""
    for seed in range(5):
        values, stated = obstacle_values(seed, Frame())
        for name, restated in restatements(seed).items():
            others, other_stated = obstacle_values(seed, *restated)
            share = float((np.abs(others - values) / (stated + other_stated)).max())
            report.row({"seed": seed, "case": name, "change, over the stated errors": share})
            report.missed |= not share < 1
