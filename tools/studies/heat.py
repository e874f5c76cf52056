"""Forced and natural convection, against published values and finite elements."""

from typing import Any

import numpy as np

from parinsefiem import Simulation

from .cells import finished
from .study import Study, study

CAVITY = {1e4: 2.24475, 1e5: 4.52164, 1e6: 8.82513}  # Hortmann, Perić and Scheuerer (1990)
ONSET, WAVENUMBER = 1707.762, 3.116  # Chandrasekhar (1961)
ROLLS = {5e3: 2.11, 1e4: 2.66}  # Clever and Busse (1974)
AIR = 0.71


def rod_in_a_square() -> dict[str, Any]:
    square = {"name": "square", "shape": "rectangle", "size": [1, 1], "scalar": {"T": {"value": 0}}}
    rod = {"name": "rod", "shape": "circle", "radius": 0.2, "scalar": {"T": {"value": 1}}}
    scalar = {"diffusivity": 1, "buoyancy": [0, 1e5 * AIR]}
    return {
        "flow": {"viscosity": AIR},
        "scalar": {"T": scalar},
        "boundary": [square, rod],
        "time": {"steady": True},
    }


def conducting_rod() -> dict[str, Any]:
    patches = [
        {"name": "in", "where": "x < -2.9999", "velocity": ["1 - y**2 / 2.25", 0]},
        {"name": "out", "where": "x > 7.9999", "pressure": 0},
    ]
    duct = {"name": "duct", "shape": "rectangle", "size": [11, 3], "center": [2.5, 0], "patch": patches}
    solid = {"T": {"diffusivity": 0.2, "source": 1}}
    rod = {"name": "rod", "shape": "circle", "radius": 0.5, "center": [0, 0.2], "scalar": solid}
    flow, scalar = {"viscosity": 0.05}, {"T": {"diffusivity": 0.02}}
    return {"flow": flow, "scalar": scalar, "boundary": [duct, rod], "time": {"steady": True}}


def layer(rayleigh: float, end: float, seed: float) -> dict[str, Any]:
    """One pair of rolls, between plates. The unit of time is that of diffusion across them."""
    walls = [
        {"name": name, "shape": "wall", "y": y, "scalar": {"T": {"value": 1 - y}}}
        for y, name in enumerate(("floor", "roof"))
    ]
    initial = f"1 - y + {seed} * sin(pi * y) * cos({WAVENUMBER} * x)"
    return {
        "flow": {"viscosity": AIR, "periodic": {"x": [0, 2 * np.pi / WAVENUMBER]}},
        "scalar": {"T": {"diffusivity": 1, "buoyancy": [0, rayleigh * AIR], "initial": initial}},
        "boundary": walls,
        "time": {"end": end},
        "output": {"probes": [[0, 0.5]]},
    }


def graetz(condition: dict[str, float], peclet: float = 100) -> dict[str, Any]:
    """A channel of unit gap and speed. The fluid enters at 0, and the probes are across x = 17."""
    patches = [
        {"name": "in", "where": "x < 1e-4", "flow_rate": 1},
        {"name": "out", "where": "x > 19.9999", "pressure": 0},
    ]
    duct = {"name": "duct", "shape": "rectangle", "size": [20, 1], "center": [10, 0], "patch": patches}
    heights = np.polynomial.legendre.leggauss(12)[0] / 2
    return {
        "flow": {"viscosity": 1, "convection": False},
        "scalar": {"T": {"diffusivity": 1 / peclet}},
        "boundary": [duct | {"scalar": {"T": condition}}],
        "time": {"steady": True},
        "output": {"probes": [[17, y] for y in heights.tolist()]},
    }


def developed_nusselt(condition: dict[str, float], accuracy: float, peclet: float = 100) -> float:
    """Return it on twice the gap, at x = 17."""
    flow = finished(graetz(condition, peclet), {"solver.accuracy": accuracy})
    nodes, weights = np.polynomial.legendre.leggauss(12)
    profile = [flow.scalars()[f"probe{k}_T"] for k in range(12)]
    bulk = np.average(profile, weights=weights * (1 - nodes**2))
    wall = flow.snapshot().along_wall("duct")
    floor = np.flatnonzero((wall["y"] < -0.499) & (np.abs(wall["x"] - 17) < 1))
    floor = floor[np.argsort(wall["x"][floor])]
    value, flux = (
        np.polyval(np.polyfit(wall["x"][floor] - 17, wall[name][floor], 4), 0) for name in ("T", "T_flux")
    )
    return float(2 * peclet * flux / (value - bulk))


def growth_rate(rayleigh: float, accuracy: float) -> float:
    """Return that of small rolls, from the speed between the plates."""
    flow, speeds = Simulation(layer(rayleigh, 2, 1e-2), {"solver.accuracy": accuracy}, quiet=True), []
    while not flow.finished:
        flow.step()
        speeds.append((flow.time, np.log(abs(flow.probes()[0, 1]))))
    return float(np.polyfit(*np.array([pair for pair in speeds if pair[0] > 1]).T, 1)[0])


@study
def heat(report: Study) -> None:
    """Steady convection: the heated cavity, rods, a cylinder, and Graetz's channel."""
    for rayleigh, nusselt in CAVITY.items():
        settings = {"solver.accuracy": 1e-4, "scalar.temperature.buoyancy": [0, AIR * rayleigh]}
        found = finished("heated-cavity", settings).scalars()["hot_temperature_flux"]
        report.compare(f"the cavity at Ra = {rayleigh:g}: Nusselt number", found, nusselt, 1e-4)
    settings = {"solver.accuracy": 1e-3, "scalar.temperature.buoyancy": [0, AIR * 1e7]}
    found = finished("heated-cavity", settings).scalars()["hot_temperature_flux"]
    report.compare("the cavity at Ra = 1e7: Nusselt number", found, 16.523, 1e-3)  # Le Quéré (1991)
    found = finished(rod_in_a_square(), {"solver.accuracy": 1e-4}).scalars()["rod_T_flux"]
    report.compare("a rod in a cold square: flux", found, 9.81872, 1e-4)
    found = finished("heated-cylinder", {"solver.accuracy": 1e-3}).scalars()["cylinder_temperature_flux"]
    report.compare("a cylinder at Re = 20: Nusselt number", found * 20 * AIR / np.pi, 2.444, 1e-3)
    flow = finished(conducting_rod(), {"solver.accuracy": 1e-3})
    report.compare("a conducting rod: mean on its surface", flow.scalars()["rod_T"], 2.82849, 1e-3)
    report.compare("and its drag", flow.forces()["rod"].fx, 2.04544, 1e-3)
    for condition, peclet, nusselt in (({"value": 1}, 100, 7.5407), ({"flux": 0.01}, 50, 140 / 17)):
        found = developed_nusselt(condition, 1e-3, peclet)
        report.compare(f"Graetz's channel, given the {next(iter(condition))}", found, nusselt, 1e-3)


@study
def rolls(report: Study) -> None:
    """Rayleigh-Bénard convection in a periodic channel, marched."""
    numbers = 1680, 1740
    onset = np.polyval(np.polyfit([growth_rate(rayleigh, 1e-3) for rayleigh in numbers], numbers, 1), 0)
    report.compare("the Rayleigh number of onset", float(onset), ONSET, 1e-3)
    for rayleigh, nusselt in ROLLS.items():
        flux = finished(layer(rayleigh, 2, 0.1), {"solver.accuracy": 1e-3}).scalars()["floor_T_flux"]
        report.compare(
            f"rolls at Ra = {rayleigh:g}: Nusselt number", flux * WAVENUMBER / (2 * np.pi), nusselt, 5e-3
        )
