"""Periodic packings of discs: a race for the permeability, and the cost of many bodies and their images."""

import numpy as np
import tomli_w
from studies import cells, launch
from studies.stopwatch import Stopwatch
from studies.study import Study, study

from parinsefiem import Results

from .race_steady import race
from .worker import measure

# Ours is the accuracy; the peer's the size of an element on a disc, and the order.
OURS, PEER, REFERENCE = ((3e-2,), (1e-2,), (1e-3,)), ((0.4, 4), (0.3, 4), (0.25, 5)), (0.15, 7)


@study
def race_packing(report: Study) -> None:
    """The permeability of 200 discs at a solid fraction of 0.4: the error in a column of the tensor."""
    from .peer_periodic import permeability

    case, discs = cells.packing(200), cells.random_discs(200)

    def ours(accuracy: float) -> tuple[np.ndarray, str]:
        flow = cells.finished(case, {"solver.accuracy": accuracy})
        flow.errors()
        return [1, 1j] @ flow.permeability(), f"accuracy {accuracy:g}"

    def peer(size: float, order: int) -> tuple[np.ndarray, str]:
        tensor, unknowns = permeability(*discs, size, order)
        return [1, 1j] @ tensor, f"order {order}, {unknowns} unknowns"

    cells.finished(cells.packing(12))  # loads the compiled loops
    race(report, (ours, peer), (OURS, PEER), peer(*REFERENCE)[0])


@study
def growth_packing(report: Study) -> None:
    """200, 2,000 and 20,000 discs from a table, on two ranks and on the defaults. Needs 12 GB."""
    for count in (200, 2000, 20000):
        side, centers = cells.random_discs(count)
        folder = report.folder / str(count)
        np.savetxt(table := folder.with_suffix(".csv"), centers, delimiter=",", header="x,y")
        discs = [{"name": "disc", "shape": "circle", "radius": 0.5, "copies": table.name}]
        (case := folder.with_suffix(".toml")).write_text(tomli_w.dumps(cells.stokes_cell(side, discs)))
        with Stopwatch() as watch:
            launch.finish(launch.run_line(str(case), folder, "overwrite", {}, 2))
        found = Results(folder).summary()
        row = {
            "discs": count,
            "points": found["grid_points"],
            "s": round(watch.wall),
            "set-up, s": round(found["setup_seconds"]),
        }
        row |= {"MB": round(sum(found["peak_rss_mb"])), "kxx": f"{found['permeability'][0][0]:.6g}"}
        report.row(row | {"error": found["permeability_errors"][0][0], "accuracy met": found["accuracy_met"]})


@study
def images(report: Study) -> None:
    """A solve in a periodic cell, against one with the same bodies in a box."""
    for count, spacing in ((1, 0.01), (6, 0.04)):
        side = 1.6 * count
        ellipse = {"shape": "ellipse", "semi_axes": [0.5, 0.3]}
        bodies = [
            ellipse | {"center": [1.6 * i + 0.8, 1.6 * j + 0.8], "angle": 50 * (i + 2 * j)}
            for i, j in np.ndindex(count, count)
        ]
        box = {
            "shape": "rounded_box",
            "size": [side, side],
            "center": [side / 2, side / 2],
            "corner_radius": 0.3,
            "velocity": [1, 0],
        }
        cases = cells.stokes_cell(side, bodies), {"flow": {"viscosity": 1}, "boundary": [box, *bodies]}
        settings = {
            "time.steady": False,
            "time.end": 1,
            "time.step": 0.001,
            "grid.spacing": spacing,
            "solver.tolerance": 1e-6,
        }
        runs = [[measure(case, settings, 30) for case in cases] for _ in range(3)]
        cell, boxed = np.min(
            [[1e3 * run["stepping_seconds"] / run["solves"] for run in pair] for pair in runs], axis=0
        )
        report.row({"bodies": count**2, "in a cell, ms": cell, "in a box, ms": boxed, "ratio": cell / boxed})
