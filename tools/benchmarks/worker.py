"""Set a case up and step it, in fresh processes, and report what that cost."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from studies import launch

from parinsefiem import runtime


def measure(
    case: Any, settings: dict[str, Any], steps: int, ranks: int = 1, replay: bool = False
) -> dict[str, Any]:
    """The costs that summary.json has, for some steps after the first few, and with no files written.

    `replay` adds `seconds_alone`, and has the ranks talk by messages only, as they would between nodes.
    """
    line = [*launch.python_on(ranks), "-m", __name__, json.dumps([case, settings, steps, replay])]
    done = subprocess.run(
        line, cwd=Path(__file__).parents[1], env=launch.environment(), check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout.splitlines()[-1])


def _work(case: Any, settings: dict[str, Any], steps: int, replay: bool) -> None:
    runtime.limit_threads()
    runtime.start_mpi()
    from parinsefiem.case.case import load_case
    from parinsefiem.simulation import summary
    from parinsefiem.simulation.flow import Flow
    from parinsefiem.volume import transposes

    from .replay import TapedWorld, seconds_alone

    if replay:
        transposes.MOST_SHARING = 1
    world = TapedWorld()
    world.collect(None)
    began = time.perf_counter()
    flow = Flow(world, load_case(case, settings), print)
    flow.begin()
    found = {"setup_seconds": time.perf_counter() - began}
    for _ in range(5):
        flow.advance()
    world.meter.reset()
    began, solver, solves = time.perf_counter(), flow.solver, flow.solver.solves
    for _ in range(steps):
        flow.advance()
    found |= {"stepping_seconds": time.perf_counter() - began, "solves": solver.solves - solves}
    found |= summary.costs(world, steps)
    found |= {"grid": solver.mask.shape, "points": solver.grid.nx * solver.grid.ny}
    found |= {"nodes": len(solver.boundary.points), "work": solver.work()}
    if replay:
        found["seconds_alone"] = seconds_alone(world, flow, steps)
    solver.close()
    if world.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    _work(*json.loads(sys.argv[1]))
