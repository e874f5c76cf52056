"""Problems as users state them, with no numerical setting but the accuracy: patches, corners, steady flow."""

import numpy as np
from scipy.interpolate import RectBivariateSpline

from parinsefiem import Results, Snapshot

from .study import Study, study

# The least u, and the greatest and least v, on the centre lines: of Marchi and others, and of Botella and
# Peyret.
CAVITY = {100: (-0.2140417, 0.1795728, -0.2538030), 1000: (-0.3885698, 0.3769447, -0.5270771)}
EDDY = [0.515, 0.535], -1.940547  # its middle and its vorticity at Re = 5000, of Erturk and Gökçöl
# Wannier's force and torque, by the journal's radius and offset.
BEARINGS = {
    (0.5, 0.25): (13.8337, -10.0120),
    (0.9, 0.05): (826.16, -87.148),
    (0.9, 0.09): (2365.32, -231.367),
}
REATTACHMENT = 2.922  # Erturk's
TEE = 0.640991, 0.359009  # by finite elements


def cavity_extremes(last: Snapshot, middle: float) -> list[float]:
    i = np.abs(last.x - middle) < 0.47
    j = np.abs(last.y - middle) < 0.47
    line = middle + np.linspace(-0.44, 0.44, 999)
    u, v = (RectBivariateSpline(last.y[j], last.x[i], part[np.ix_(j, i)]) for part in (last.u, last.v))
    return [u(line, middle).min(), v(middle, line).max(), v(middle, line).min()]


def reattachment(last: Snapshot) -> float:
    wall = last.boundaries["duct"]
    floor = np.abs(wall["points"] - [3, 0]).max(axis=1) < 0.5
    return float(np.interp(0, wall["wall_shear"][floor], wall["points"][floor, 0]))


def womersley(viscosity: float, gradient: float) -> tuple[dict, complex]:
    """A channel's flow under gradient · cos 2πt, as a case's `flow`; and its flow rate's complex
    amplitude.
    """
    k = np.sqrt(2j * np.pi / viscosity)
    plug = gradient / (2j * np.pi)

    def initial(x: np.ndarray, y: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        return (plug * (1 - np.cosh(k * y) / np.cosh(k / 2))).real, 0 * y

    return {"viscosity": viscosity, "initial": initial}, plug * (1 - np.tanh(k / 2) / (k / 2))


def _last(run: Results, *columns: str) -> list[float]:
    return [run.series()[column][-1] for column in columns]


@study
def problems(report: Study) -> None:
    """What the suite does not judge: slip, given grids, the cavity's extremes, and reattachment."""

    def show(label: str, run: Results, ours: object, reference: object, allowed: float) -> None:
        error = float(np.abs(np.divide(ours, reference) - 1).max())
        report.missed |= not error <= allowed
        report.row(
            {
                "case": label,
                "solves": run.summary()["solves"],
                "error": f"{error:.1e}",
                "allowed": f"{allowed:.0e}",
            }
        )

    inlet = {"name": "in", "where": "x < -1.999"}
    outlet = {"name": "out", "where": "x > 1.999", "pressure": 0}
    fine = {"solver.accuracy": 1e-3}

    def channel(flow: dict, time: dict, *patches: dict, bodies: tuple = ()) -> dict:
        duct = {"name": "duct", "shape": "rectangle", "size": [4, 1], "patch": [outlet, *patches]}
        return {"flow": flow, "boundary": [duct, *bodies], "time": time}

    ends = {"viscosity": 0.01}, {"steady": True}, inlet | {"velocity": ["1 - 4 * y * y", 0]}
    body = {"name": "body", "shape": "circle", "radius": 0.15}
    whole = report.run("whole", channel(*ends, bodies=(body,)), fine)
    half = channel(
        *ends, {"name": "axis", "where": "y < 0.001", "slip": True}, bodies=(body | {"merge_with": "duct"},)
    )
    run = report.run("half", half, fine | {"boundary.duct.size": [4, 0.5], "boundary.duct.center": [0, 0.25]})
    show(
        "half a flow",
        run,
        np.multiply(_last(run, "body_fx", "in_pressure"), [2, 1]),
        _last(whole, "body_fx", "in_pressure"),
        1e-3,
    )

    for name, drag, most in (("dfg-2d1", 5.57953523384 / 500, 400), ("cylinder-re25", 1.6770952, 200)):
        run = report.run(f"{name}-steady", name, {"time.steady": True})
        show(name, run, _last(run, "cylinder_fx"), drag, 3e-5)
        report.missed |= run.summary()["solves"] > most
    for reynolds, extremes in CAVITY.items():
        run = report.run(f"cavity-{reynolds}", "cavity", {"flow.reynolds": reynolds})
        show(f"cavity, Re = {reynolds}", run, cavity_extremes(run.snapshot(), 0.5), extremes, 2e-3)
    run = report.run("cavity-5000", "cavity", {"flow.reynolds": 5000, "output.probes": [EDDY[0]]})
    show("cavity, Re = 5000", run, _last(run, "probe0_vorticity"), EDDY[1], 1e-3)
    run = report.run("step", "step", {})
    show("step", run, reattachment(run.snapshot()), REATTACHMENT, 5e-3)
