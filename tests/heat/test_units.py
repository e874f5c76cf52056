"""A case against itself in other units, which needs no reference."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import assert_same_run

import parinsefiem


@dataclass(frozen=True)
class Units:
    """What one of each is, in the new units. A scalar c becomes offset + scalar · c."""

    length: float = 1
    time: float = 1
    density: float = 1
    scalar: float = 1
    offset: float = 0

    def level(self, value):
        """`value` is an expression in the old units' X, Y and S, which is the time."""
        for old, name, unit in (("X", "x", self.length), ("Y", "y", self.length), ("S", "t", self.time)):
            value = value.replace(old, f"({name} / {unit})")
        return f"{self.offset} + {self.scalar} * ({value})"

    def of(self, column):
        """The unit of a column of the series, and its offset."""
        speed, capacity = self.length / self.time, self.density
        pressure = self.density * speed**2
        if column.endswith("_c_flux"):
            return capacity * self.scalar * speed * self.length, 0
        return {
            "c": (self.scalar, self.offset),
            **dict.fromkeys(["bulk", "mean", "max"], (self.scalar, self.offset)),
            "spread": (abs(self.scalar), 0),
            **dict.fromkeys(["fx", "fy"], (pressure * self.length, 0)),
            **dict.fromkeys(["p", "pressure"], (pressure, 0)),
            **dict.fromkeys(["u", "v", "vx", "vy"], (speed, 0)),
            **dict.fromkeys(["x", "y"], (self.length, 0)),
            **dict.fromkeys(["vorticity", "spin"], (1 / self.time, 0)),
            "torque": (pressure * self.length**2, 0),
            "flux": (speed * self.length, 0),
            "angle": (1, 0),
        }[column.rpartition("_")[2]]


def heated_duct(units, body, steady=False):
    """A buoyant stream passes a body that "conducts" or "moves", and leaves by a duct."""
    length, time, level = units.length, units.time, units.level
    diffusivity = length**2 / time
    rod = {"name": "rod", "shape": "circle", "radius": 0.2 * length, "center": [-0.2 * length, 0]}
    if body == "conducts":
        solid = {"diffusivity": 0.2 * diffusivity, "source": 2 * units.scalar / time}
        rod["scalar"] = {"c": solid}
    else:
        rod["scalar"] = {"c": {"flux": 0.2 * units.density * units.scalar * length / time}}
        rod["motion"] = {"y": f"{0.1 * length} * (1 - cos(3 * t / {time}))"}
    inlet = {"flow_rate": 0.5 * diffusivity, "scalar": {"c": {"value": level("Y")}}}
    patches = [
        {"name": "in", "where": f"x < {-0.799 * length}"} | inlet,
        {"name": "out", "where": f"x > {0.799 * length}", "pressure": 0, "beyond": "duct"},
    ]
    cooled = {"transfer": 0.1 * units.density * length / time, "outside": level("-1")}
    wall = {"name": "duct", "shape": "rectangle", "size": [1.6 * length, 1.2 * length], "patch": patches}
    scalar = {"diffusivity": 0.05 * diffusivity, "capacity": units.density, "initial": level("Y")}
    scalar |= {"ambient": units.offset, "buoyancy": [0, length / time**2 / units.scalar]}
    return {
        "flow": {"viscosity": 0.05 * diffusivity, "density": units.density},
        "scalar": {"c": scalar},
        "boundary": [wall | {"scalar": {"c": cooled}}, rod],
        "grid": {"spacing": 0.05 * length},
        "time": {"steady": True}
        if steady
        else {"end": 0.2 * time, "step": 0.025 * time, "scheme": "implicit"},
        "solver": {"tolerance": 1e-4},
        "output": {"probes": [[0.4 * length, 0.2 * length]]},
    }


def in_old_units(units, folder, *kind):
    """The last row of the series, and the scalar's last field and results."""
    results = parinsefiem.run(heated_duct(units, *kind), folder, quiet=True)
    series = results.series()
    carrying = {"step", "t", "time", "duct_c_flux", "in_c_flux", "out_c_flux"}  # these fluxes hold the offset
    values = {
        name: (series[name][-1] - units.of(name)[1]) / units.of(name)[0] for name in series.keys() - carrying
    }
    said = results.summary()["scalars"]["c"]
    values["lowest"], values["highest"] = sorted((np.array(said["range"]) - units.offset) / units.scalar)
    values |= {f"{name} Nusselt": part["nusselt"] for name, part in said["heated"].items()}
    snapshot = results.snapshot()
    values["mean"] = np.mean((snapshot.scalar("c")[snapshot.mask] - units.offset) / units.scalar)
    return values


@pytest.mark.motion
@pytest.mark.parametrize(
    ("kind", "others"),
    [
        (("conducts",), [Units(1e-3, 40, 998, 1e-20), Units(scalar=-1e40, offset=1e48)]),
        pytest.param(("conducts", True), [Units(300, 1e-2, 1.2, 1e-30, 3e-23)], marks=pytest.mark.slow),
        pytest.param(("moves",), [Units(1e-2, 7, 1e3, 1e25, 273e25)], marks=pytest.mark.slow),
    ],
    ids=["marched", "steady", "moving"],
)
def test_a_heated_duct_is_the_same_in_any_units(tmp_path, kind, others):
    expected = in_old_units(Units(), tmp_path / "plain", *kind)
    for k, units in enumerate(others):
        found = in_old_units(units, tmp_path / str(k), *kind)
        if units.scalar < 0:  # the hottest place is then another
            found["rod_c_max"] = expected["rod_c_max"]
        assert found == pytest.approx(expected, rel=1e-3, abs=1e-3)


def tank(units):
    wall = {"name": "tank", "shape": "circle", "radius": 1, "velocity": ["tanh(t) * tx", "tanh(t) * ty"]}
    return {
        "flow": {"viscosity": 0.05},
        "scalar": {"c": {"diffusivity": 0.05, "initial": units.level("X")}},
        "boundary": [wall],
        "time": {"end": 2},
        "solver": {"accuracy": 0.05},
        "output": {"probes": [[-0.5, 0]]},
    }


def test_the_defaults_do_not_depend_on_a_scalars_units(tmp_path):
    plain = parinsefiem.run(tank(Units()), tmp_path / "plain", quiet=True).series()["probe0_c"]
    for k, units in enumerate([Units(scalar=1e-20), Units(offset=1e8)]):
        other = parinsefiem.run(tank(units), tmp_path / str(k), quiet=True).series()["probe0_c"]
        assert (other - units.offset) / units.scalar == pytest.approx(plain, abs=1e-5)


def test_a_tiny_scalar_restarts_bit_for_bit_and_starts_another_run(tmp_path):
    case = tank(Units(scalar=1e-50))
    settings = {"time.step": 0.125, "time.scheme": "implicit", "grid.spacing": 0.1, "output.fields_every": 1}
    settings |= {"solver.tolerance": 1e-4}
    whole = parinsefiem.run(case, tmp_path / "whole", settings, quiet=True)
    parinsefiem.run(case, tmp_path / "broken", settings | {"time.end": 1}, quiet=True)
    later = settings | {"time.start": 1, "flow.start_from": str(tmp_path / "broken")}
    started = parinsefiem.run(case, tmp_path / "started", later, quiet=True)
    parinsefiem.run(case, tmp_path / "broken", settings, restart=True, quiet=True)
    assert_same_run(tmp_path / "whole", tmp_path / "broken")
    assert started.series()["probe0_c"][-1] / whole.series()["probe0_c"][-1] == pytest.approx(1, abs=1e-2)
