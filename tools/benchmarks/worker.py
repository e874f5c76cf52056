"""Set a case up and step it, in fresh processes, and report what that cost."""

import json
import sys
from pathlib import Path
from typing import Any

from studies import launch
from studies.stopwatch import Stopwatch

from parinsefiem import runtime


def measure(
    case: Any, settings: dict[str, Any], steps: int, ranks: int = 1, replay: bool = False, relay: bool = False
) -> dict[str, Any]:
    """The costs that summary.json has, for some steps after the first few, and with no files written.

    `replay` adds `seconds_alone`, and has the ranks talk by messages only, as they would between nodes.
    `relay` sends every transpose in two stages, as many more ranks would.
    """
    line = [*launch.python_on(ranks), "-m", __name__, json.dumps([case, settings, steps, replay, relay])]
    return json.loads(launch.finish(line, Path(__file__).parents[1]).splitlines()[-1])


def _work(case: Any, settings: dict[str, Any], steps: int, replay: bool, relay: bool) -> None:
    runtime.limit_threads()
    runtime.start_mpi()
    from parinsefiem.batch import costs
    from parinsefiem.planning import memory
    from parinsefiem.planning.plan import plan_case
    from parinsefiem.volume import transposes

    from .replay import TapedWorld, seconds_alone

    if replay:
        transposes.MOST_SHARING = 1
    if relay:
        transposes.MESSAGE_BYTES = 2**60
    world = TapedWorld()
    world.collect(None)
    world.meter.reset()
    with Stopwatch() as setup:
        plan = plan_case(world, case, settings)
        flow = plan.flow(world, print)
        flow.begin()
    setup_cpu = world.meter.compute_seconds()
    for _ in range(5):
        flow.advance()
    world.meter.reset()
    solver, solves = flow.solver, flow.solver.solves
    with Stopwatch() as stepping:
        for _ in range(steps):
            flow.advance()
    found = {
        "setup_seconds": setup.wall,
        "setup_cpu": world.collect(setup_cpu),
        "stepping_seconds": stepping.wall,
        "solves": solver.solves - solves,
    }
    found["sizes"] = list(map(float, memory.sizes_of(plan.space)))
    found["estimate_mb"] = memory.needed(plan.settings, world.size, *found["sizes"]) / 2**20
    found |= costs.costs(world, steps)
    found |= {"grid": solver.mask.shape, "points": solver.grid.nx * solver.grid.ny}
    found |= {"nodes": len(solver.boundary.points), "work": solver.work()}
    if replay:
        found["seconds_alone"], found["phases_alone"] = zip(*seconds_alone(world, flow, steps))
    solver.close()
    if world.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    _work(*json.loads(sys.argv[1]))
