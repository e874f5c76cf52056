"""A case, checked and with every default filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tomli_w

from ..arrays import Array
from ..discretization import Discretization, SolverOptions, extension_order_for
from ..errors import CaseError
from ..stepping.tables import SCHEMES, Scheme
from . import defaults
from .expressions import VectorField
from .schema import Table, read_case
from .source import Source, apply_setting, guessed_names, read_source
from .walls import Wall, build_walls, check_flux, locate

MOST_STEPS = 10**9


@dataclass
class Case:
    """Made by `load_case`. `table` is the case as it will run."""

    name: str
    table: Table
    walls: list[Wall]  # the outer one first
    viscosity: float
    force: VectorField
    initial: VectorField | None
    probes: Array
    scales: defaults.Scales
    guessed_names: list[str]  # of boundaries, read from a file that is not Unicode

    @property
    def scheme(self) -> Scheme:
        return SCHEMES[self.table["time"]["scheme"]]

    @property
    def start(self) -> float:
        return float(self.table["time"]["start"])

    @property
    def step(self) -> float:
        return float(self.table["time"]["step"])

    @property
    def steps(self) -> int:
        """The step is fixed, so the last one may pass `time.end` by less than itself."""
        return max(int(np.ceil((self.table["time"]["end"] - self.start) / self.step - 1e-6)), 1)

    @property
    def alpha(self) -> float:
        return float((self.viscosity * self.step * self.scheme.substep) ** -0.5)

    @property
    def stable_step(self) -> float:
        """An estimate, on the safe side."""
        spacing, degree = self.table["grid"]["spacing"], self.table["solver"]["extension_order"]
        return defaults.stable_step(self.scales, self.viscosity, self.scheme, spacing, degree)

    @cached_property
    def space(self) -> Discretization:
        options = SolverOptions(
            **{key: value for key, value in self.table["solver"].items() if key != "accuracy"}
        )
        curves, panels = [wall.curve for wall in self.walls], [wall.panels for wall in self.walls]
        return Discretization(curves, self.table["grid"]["spacing"], options, panels)

    def plain(self) -> Table:
        """The table with Python functions replaced by their names."""
        return _plain(self.table)

    def toml(self) -> str:
        sections = []
        for name, content in self.plain().items():
            for table in content if isinstance(content, list) else [content]:
                lines = [f"[[{name}]]" if isinstance(content, list) else f"[{name}]"]
                sections.append(
                    "\n".join(lines + [f"{key} = {_value(value)}" for key, value in table.items()])
                )
        return "\n\n".join(sections) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"v": value})[4:-1]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    return f"Python function {getattr(value, '__name__', type(value).__name__)}" if callable(value) else value


def load_case(source: Source, settings: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case: a built-in name, a TOML file, or a dictionary laid out like one.

    `settings` replace values by dotted key, as `--set` does. Raises CaseError for bad input.
    """
    return build_case(source, settings or {}, {})


def build_case(source: Source, settings: Mapping[str, Any], earlier: Table) -> Case:
    """`earlier` is the table of the run being restarted, whose choices stand where the case makes none."""
    document, folder, name = read_source(source)
    for key, value in settings.items():
        apply_setting(document, key, value)
    table = read_case(document)
    flow, time, output = table["flow"], table["time"], table["output"]
    if time["end"] <= time.setdefault("start", 0):
        raise CaseError(f"time.end: must be after time.start, which is {time['start']:g}")
    viscosity = flow.get("viscosity") or 1 / flow["reynolds"]
    force = VectorField(flow.setdefault("force", [0, 0]), "flow.force")
    initial = (
        None
        if isinstance(flow.setdefault("initial", "auto"), str)
        else VectorField(flow["initial"], "flow.initial")
    )
    if "start_from" in flow:
        flow["start_from"] = str(folder / flow["start_from"])

    walls = build_walls(table["boundary"], folder)
    # Uneven, so that a periodic signal cannot hide between them.
    times = time["start"] + (time["end"] - time["start"]) * np.sort(
        np.append(np.arange(32) * 0.618034 % 1, 1)
    )
    for instant in times[:1] if all(wall.velocity.steady for wall in walls) else times:
        check_flux(walls, instant)
    probes = np.array([complex(*point) for point in output.setdefault("probes", [])], complex)
    probes = locate(walls, probes, "output.probes")
    scales = defaults.estimate_scales(walls, viscosity, times, force, initial)

    case = Case(name, table, walls, viscosity, force, initial, probes, scales, guessed_names(source, table))
    _fill_resolution(case, earlier)
    _fill_output(case, earlier.get("output", {}))
    return case


def _fill_resolution(case: Case, earlier: Table) -> None:
    grid, time, solver = (case.table[section] for section in ("grid", "time", "solver"))
    accuracy = solver.setdefault("accuracy", 1e-2)
    # Someone who sets the spacing is after its own accuracy, so the solves stay out of the way.
    solver.setdefault("tolerance", SolverOptions.tolerance if grid else defaults.choose_tolerance(accuracy))
    solver.setdefault("extension_order", extension_order_for(solver["tolerance"]))
    for key in ("method", "placement", "trace", "memory_mb"):
        solver.setdefault(key, getattr(SolverOptions, key))
    time.setdefault("steady_tolerance", 0)

    spacing = defaults.choose_spacing(case.scales, case.viscosity, accuracy)
    grid.setdefault("spacing", earlier.get("grid", {}).get("spacing", spacing))
    duration = time["end"] - time["start"]

    def longest(name: str) -> float:
        flow = case.scales, case.viscosity, SCHEMES[name]
        stable = defaults.stable_step(*flow, grid["spacing"], solver["extension_order"])
        return min(stable, defaults.accurate_step(*flow, accuracy))

    # long2 has one solve a step to sisdc2's two, but needs a shorter step, and carries a longer history.
    cheaper = "step" not in time and longest("long2") > 2 / 3 * longest("sisdc2")
    time.setdefault("scheme", earlier.get("time", {}).get("scheme", "long2" if cheaper else "sisdc2"))
    step = longest(time["scheme"])
    step = duration / max(np.ceil(duration / defaults.round_down(step) - 1e-6), 10)
    time.setdefault("step", earlier.get("time", {}).get("step", float(f"{step:.15g}")))

    if duration / time["step"] > MOST_STEPS:
        raise CaseError(
            f"time.step: {time['step']:g} makes {duration / time['step']:.2g} steps; "
            f"the limit is {MOST_STEPS:.0e}"
        )
    fluid = case.walls[0].curve.area - sum(wall.curve.area for wall in case.walls[1:])
    width = 2 * fluid / sum(wall.curve.length for wall in case.walls)
    if grid["spacing"] > width / 2:
        raise CaseError(
            f"grid.spacing: {grid['spacing']:g} is too coarse for a fluid region about {width:.2g} wide"
        )


def _fill_output(case: Case, earlier: Table) -> None:
    time, output = case.table["time"], case.table["output"]
    chosen = {
        "fields_every": max(defaults.round_down((time["end"] - time["start"]) / 100), 10 * case.step),
        "checkpoint_every": 0,
        "checkpoint_minutes": 10,
        "checkpoints_kept": 3,
        "average_from": "never",
        "reference_length": float(f"{case.walls[min(1, len(case.walls) - 1)].size:.4g}"),
        "reference_speed": float(f"{case.scales.stream_speed:.4g}"),
    }
    chosen |= {key: earlier[key] for key in ("fields_every", "reference_speed") if key in earlier}
    for key, value in chosen.items():
        output.setdefault(key, value)
