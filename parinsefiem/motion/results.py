"""What a run says of the bodies' motions."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.flow.state import Flow
from parinsefiem.planning.plan import Plan
from parinsefiem.running.driver import Driver
from parinsefiem.running.features import Concern, RunFeature

from .bodies import AXES, COLUMNS, NAME, motions_of, named_bodies
from .columns import motion_values
from .control import set_motion
from .drift import Drifter
from .summary import motion_summaries
from .warnings import about_free_bodies, among_coarse_cells

MOST_SHOWN = 10


class MotionResults(RunFeature):
    drivers = {"drift": Drifter}

    def description(self, plan: Plan) -> list[str]:
        problem, lines = plan.problem, []
        motions = motions_of(problem)
        for k in named_bodies(problem):
            motion, density = motions.by_wall[k], problem.walls[k].copies * problem.density
            parts = [
                f"{axis} {'given' if given else 'free'}"
                for axis, given, varies in zip(AXES, motion.given, motion.varies)
                if varies
            ]
            line = f"  motion   {problem.walls[k].name}: {', '.join(parts) or 'at rest'}"
            if motions.is_free[k].any():
                mass, inertia = motion.mass * density, motion.inertia * density
                line += f"; mass {mass:.5g}, inertia {inertia:.5g}"
            gap = motions.path.closest[k]
            lines.append(line + f"; its narrowest known gap is {gap:.2g}" * bool(gap < np.inf))
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN:] = [f"  motion   {len(lines) - MOST_SHOWN} more"]
        ways = ["travels with the bodies"] * motions.has_frame
        ways += ["has curves that move through it"] * bool(motions.moved.any())
        if ways and plan.uses_grid and not plan.settings.time.steady:
            lines.append(f"  motion   the grid {', and '.join(ways)}")
        return lines

    def warnings(self, plan: Plan) -> list[str]:
        return about_free_bodies(plan)

    def concerns(self, plan: Plan, flow: Flow, is_last: bool) -> list[Concern]:
        return among_coarse_cells(plan, flow)

    def summary(
        self, plan: Plan, flow: Flow, series: Mapping[str, Array], so_far: Mapping[str, Any]
    ) -> dict[str, Any]:
        return {
            NAME: flow.solver.world.on_root(
                lambda: motion_summaries(plan.problem, series, so_far, plan.uses_grid)
            )
        }

    def closing_lines(self, plan: Plan, summary: Mapping[str, Any], shown: Callable[[str], str]) -> list[str]:
        problem, lines = plan.problem, []
        for k in named_bodies(problem)[:MOST_SHOWN]:
            name, motion = problem.walls[k].name, motions_of(problem).by_wall[k]
            entry = summary["motion"][name]
            for axis, rate, varies in zip(AXES, COLUMNS[3:], motion.varies):
                line = f"  {name}: {axis} {shown(f'{name}_{axis}')}, {rate} {shown(f'{name}_{rate}')}"
                if "amplitude" in (part := entry[axis]):
                    line += f"; its last swing has amplitude {part['amplitude']:.5g}"
                    line += f" and frequency {part['frequency']:.5g}"
                lines += [line] * varies
            if "mean_power" in entry:
                start, end = entry["power_between"]
                when = f", as a mean from t = {start:.5g} to {end:.5g}" * (end > start)
                lines.append(f"  {name}: its given motion takes a power of {entry['mean_power']:.6g}{when}")
        if len(summary.get("motion", ())) > MOST_SHOWN:
            lines.append(f"  The motions of all {len(summary['motion'])} are in summary.json.")
        return lines

    def closing_warnings(self, plan: Plan, summary: Mapping[str, Any]) -> list[str]:
        shares = {name: entry.get("scatter", 0) for name, entry in summary.get("motion", {}).items()}
        if not shares or shares[name := max(shares, key=shares.__getitem__)] <= plan.aim:
            return []
        return [
            f"Warning: the loads on boundary.{name} scatter by {shares[name]:.1e} from step to step, which "
            f"misses solver.accuracy ({plan.aim:g}). Take their means over many steps, or a finer grid."
        ]

    def values(self, plan: Plan, flow: Flow) -> dict[str, Any]:
        names = [plan.problem.walls[k].name for k in named_bodies(plan.problem)]
        return {name: dict(zip(COLUMNS, row)) for name, row in zip(names, motion_values(flow).tolist())}

    def change(self, driver: Driver, name: str, values: Mapping[str, Any]) -> None:
        set_motion(driver, name, values)


FEATURE = MotionResults()
