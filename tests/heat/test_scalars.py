"""Scalars that the flow carries, against exact solutions, in each kind of domain."""

import numpy as np
import pytest
from scipy import special
from studies import exact_scalars, heat
from studies.cells import finished

from parinsefiem.method.stepping.tables import SCHEMES

STEADY = {"steady": True}


def circle(name, radius, condition=None, **more):
    return {"name": name, "shape": "circle", "radius": radius, **more} | (
        {"scalar": {"T": condition}} if condition else {}
    )


@pytest.mark.parametrize("kind", ["value", "flux", "transfer", "conducting"])
def test_the_order_in_space(kind):
    coarse, fine = (exact_scalars.in_space(kind, spacing, 8) for spacing in (0.06, 0.03))
    assert fine < 5e-7
    assert coarse / fine > 2**7


@pytest.mark.parametrize("ratio", [1e-2, 1e4])
def test_bodies_that_conduct_very_badly_and_very_well(ratio):
    assert exact_scalars.in_space("conducting", 0.03, 6, ratio) < 3e-6


@pytest.mark.parametrize(
    "kind, scheme, order",
    [("swinging transfer", "bdf3", 3), ("flux", "implicit", 2), ("conducting", "implicit", 2)],
)
def test_the_order_in_time_with_walls(kind, scheme, order):
    coarse, fine = (exact_scalars.in_time(kind, scheme, step) for step in (0.04, 0.02))
    assert fine < 1e-3
    assert np.log2(coarse / fine) > order - 0.25


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_has_its_order_with_buoyancy(scheme):
    """A shear wave that the scalar drives, and that carries none of it: v = cos(x − t) · t · exp(−t / 10)."""
    flow = {"viscosity": 0.1, "periodic": {"x": [0, 2 * np.pi], "y": [0, 2 * np.pi]}, "initial": [1, 0]}
    scalar = {"diffusivity": 0.1, "buoyancy": [0, 1], "initial": "cos(x)"}

    def error(step):
        settings = {"time.end": 1, "time.step": step, "time.scheme": scheme, "grid.spacing": 0.27}
        last = finished(
            {"flow": flow, "scalar": {"T": scalar}}, settings | {"solver.tolerance": 1e-12}
        ).snapshot()
        wave = np.cos(last.x - 1) * np.exp(-0.1)
        return max(np.abs(last.scalar("T") - wave).max(), np.abs(last.v - wave).max())

    assert np.log2(error(0.05) / error(0.025)) > SCHEMES[scheme].order - 0.2


def test_conduction_between_circles_in_watts():
    """The outer one loses heat to its surroundings. Water is at rest between them."""
    shell, wire = circle("shell", 0.05, {"transfer": 20, "outside": 290}), circle("wire", 0.01, {"flux": 500})
    scalar = {"diffusivity": 1.4e-7, "capacity": 4.2e6}
    case = {"flow": {"viscosity": 1e-6}, "scalar": {"T": scalar}, "boundary": [shell, wire], "time": STEADY}
    flow = finished(case, {"solver.accuracy": 1e-4, "output.probes": [[0.02, 0], [0, 0.01]]})
    values, errors, power = flow.scalars(), flow.errors(), 500 * 2 * np.pi * 0.01
    exact = {"wire_T_flux": power, "shell_T_flux": -power, "shell_T": 295.0}
    for name, radius in (("wire_T", 0.01), ("probe0_T", 0.02), ("probe1_T", 0.01)):
        exact[name] = 295 + power / (2 * np.pi * 0.588) * np.log(0.05 / radius)
    for name, value in exact.items():
        assert abs(values[name] - value) <= errors[name] < 4e-3


def test_a_cylinder_in_a_stream_that_passes_through_it():
    """With the stream's own velocity on its wall, T = exp(x · Pe) K₀(r · Pe) solves the equation."""
    exact = lambda x, y, t: 20 + np.exp(2 * x) * special.k0(2 * np.hypot(x, y))  # noqa: E731
    case = {
        "flow": {"viscosity": 0.1, "stream": [1, 0]},
        "scalar": {"T": {"diffusivity": 0.25, "ambient": 20}},
        "boundary": [circle("rod", 0.5, {"value": exact}, velocity=[1, 0])],
        "time": STEADY,
        "output": {"probes": [[-1, 0], [3, 1], [30, 0]]},
    }
    values = finished(case, {"grid.spacing": 0.05}).scalars()
    found = [values[f"probe{k}_T"] for k in range(3)]
    np.testing.assert_allclose(found, exact(*np.transpose(case["output"]["probes"]), 0), rtol=0, atol=3e-4)
    assert values["rod_T_flux"] == pytest.approx(2 * np.pi * 0.25, rel=1e-3)


@pytest.mark.parametrize("time", [STEADY, {"end": 25}])
def test_a_row_warms_the_stream_by_what_it_gives(time):
    case = {
        "flow": {"viscosity": 0.1, "stream": [1, 0], "periodic": {"y": [-1, 1]}},
        "scalar": {"T": {"diffusivity": 0.2, "capacity": 3}},
        "boundary": [circle("tube", 0.5, {"flux": 1})],
        "time": time,
        "output": {"probes": [[7, 0.3]]},
    }
    assert finished(case).scalars()["probe0_T"] == pytest.approx(np.pi / (3 * 2), rel=5e-3)


def test_a_cell_gives_its_post_what_its_source_makes():
    case = {
        "flow": {"viscosity": 0.05, "periodic": {"x": [0, 2], "y": [0, 1.5]}, "mean_velocity": [1, 0.2]},
        "scalar": {"T": {"diffusivity": 0.05, "source": 1}},
        "boundary": [
            circle("post", 0.3, {"value": 0}, center=[0.1, 0.2]),
            circle("grain", 0.2, {"diffusivity": 1, "source": 3}, center=[1.9, 0.9]),
        ],
        "time": STEADY,
    }
    values = finished(case, {"solver.accuracy": 1e-3}).scalars()
    assert values["grain_T_flux"] == pytest.approx(3 * np.pi * 0.04, rel=1e-3)
    assert values["post_T_flux"] == pytest.approx(-(3 - np.pi * 0.13) - 3 * np.pi * 0.04, rel=1e-3)


@pytest.mark.parametrize("time", [STEADY, {"end": 12}])
def test_convection_in_a_slot(time):
    """Between a hot and a cold plate, with gravity along them, the velocity is a cubic."""
    walls = [
        {"name": name, "shape": "wall", "y": y, "scalar": {"T": {"value": y}}}
        for name, y in (("cold", -0.5), ("hot", 0.5))
    ]
    case = {
        "flow": {"viscosity": 0.1, "periodic": {"x": [0, 1]}},
        "scalar": {"T": {"diffusivity": 0.2, "buoyancy": [3, 0]}},
        "boundary": walls,
        "time": time,
        "output": {"probes": [[0.3, 0.25]]},
    }
    flow = finished(case, {"solver.accuracy": 1e-3})
    assert flow.probes()[0, 0] == pytest.approx(3 / 0.6 * 0.25 * (0.25 - 0.25**2), rel=1e-3)
    assert flow.scalars()["hot_T_flux"] == pytest.approx(0.2, rel=1e-3)
    assert flow.forces()["hot"].fx == pytest.approx(0.25, rel=2e-3)


@pytest.mark.parametrize("time", [STEADY, {"end": 10}])
def test_a_stable_stratification_stays_at_rest_and_bears_a_body(time):
    profile = {"value": "300 + 2 * y"}
    case = {
        "flow": {"viscosity": 0.01, "density": 3},
        "scalar": {
            "T": {"diffusivity": 0.01, "buoyancy": [0, 1], "ambient": 299, "initial": profile["value"]}
        },
        "boundary": [circle("tank", 1, profile), circle("ball", 0.25, profile, center=[0.2, 0.3])],
        "time": time,
    }
    flow = finished(case)
    last = flow.snapshot()
    assert np.hypot(last.u, last.v).max() < 3e-4  # of the speed that the buoyancy could bring
    assert flow.forces()["ball"].fy == pytest.approx(-3 * 1.6 * np.pi * 0.25**2, rel=1e-3)


@pytest.mark.slow
def test_the_heated_cavity():
    flow = finished("heated-cavity", {"solver.accuracy": 1e-3})
    assert (
        abs(flow.scalars()["hot_temperature_flux"] - 4.52164) < flow.errors()["hot_temperature_flux"] < 4e-3
    )


def test_the_heated_cylinder():
    flux = finished("heated-cylinder").scalars()["cylinder_temperature_flux"]
    assert flux * 20 * 0.71 / np.pi == pytest.approx(2.444, rel=1e-3)


@pytest.mark.slow
def test_a_rod_that_conducts_in_a_duct():
    values = finished(heat.conducting_rod(), {"solver.accuracy": 2e-3}).scalars()
    assert values["rod_T"] == pytest.approx(2.82849, rel=2e-3)
    assert values["out_T_bulk"] == pytest.approx(np.pi / 8, rel=2e-3)


@pytest.mark.slow
def test_graetz_with_a_given_flux():
    assert heat.developed_nusselt({"flux": 0.01}, 1e-2, 50) == pytest.approx(140 / 17, rel=3e-3)


@pytest.mark.slow
def test_fluid_that_comes_back_in_brings_its_value():
    """A piston pushes fluid out, and draws it back from a reservoir at 1."""
    patches = [
        {"name": "piston", "where": "x < -1.4999", "flow_rate": "sin(t)"},
        {"name": "mouth", "where": "x > 1.4999", "pressure": 0, "scalar": {"T": {"value": 1}}},
    ]
    duct = {"name": "duct", "shape": "rectangle", "size": [3, 1], "patch": patches}
    case = {"flow": {"viscosity": 0.05}, "scalar": {"T": {"diffusivity": 0.02}}, "boundary": [duct]}
    out, back = (finished(case, {"time.end": end}).scalars() for end in (2, 4.5))
    assert abs(out["mouth_T"]) < 1e-3
    assert back["mouth_T"] == pytest.approx(1, abs=1e-3)
    assert back["mouth_T_flux"] == pytest.approx(-np.sin(4.5), rel=0.02)


@pytest.mark.parametrize("scheme", ["bdf2", "implicit"])
def test_no_heat_is_lost_when_a_step_is_far_shorter_than_diffusion_across_a_cell(scheme):
    """A flux into a half-plane, whose wall lies almost a whole cell from the first grid points."""
    floor = {"name": "floor", "where": "y < -0.0379", "scalar": {"T": {"flux": 1}}}
    box = {"shape": "rectangle", "size": [1.2, 0.8], "center": [0, 0.362], "patch": [floor]}
    case = {
        "flow": {"viscosity": 1, "convection": False},
        "scalar": {"T": {"diffusivity": 1}},
        "boundary": [box],
    }
    settings = {
        "time.end": 0.01,
        "time.step": 5e-5,
        "time.scheme": scheme,
        "grid.spacing": 0.04,
        "solver.tolerance": 1e-4,
    }
    assert finished(case, settings).scalars()["floor_T"] == pytest.approx(2 * (0.01 / np.pi) ** 0.5, rel=5e-3)
