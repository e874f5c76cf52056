"""The cost of a step with a body that moves."""

import numpy as np
from studies.motion import swung, through_the_grid
from studies.stopwatch import Stopwatch
from studies.study import Study, study

from parinsefiem import Simulation


@study
def moving_step(report: Study) -> None:
    """A step with a cylinder that swings in a stream, over a step of the same grid with it at rest."""
    moving, still = swung(100), swung(100)
    del still["boundary"][0]["motion"]
    settings = {"grid.spacing": 0.025, "grid.fine": [-1, 1.5, -1, 1.5], "time.step": 0.02}
    settings |= {"time.scheme": "implicit", "solver.tolerance": 1e-4}
    flows = [Simulation(case, settings, quiet=True) for case in (still, moving)]
    with through_the_grid():
        flows.append(Simulation(moving, settings, quiet=True))
    seconds = np.zeros((8, 3))
    for turn, k in np.ndindex(seconds.shape):
        with Stopwatch() as watch:
            for _ in range(10):
                flows[k].step()
                flows[k].forces()
        seconds[turn, k] = watch.cpu
    rest, frame, grid = 100 * np.median(seconds[1:], axis=0)
    report.row({"at rest, ms": rest, "in its frame, ratio": frame / rest, "through the grid": grid / rest})
