"""What a restart keeps from its checkpoint, what it may change, and what it must not."""

from dataclasses import replace
from functools import partial
from typing import Any

from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.case import Case, alike
from parinsefiem.case.features import of_features
from parinsefiem.case.keys import Table
from parinsefiem.case.settings import Settings
from parinsefiem.case.shapes import File
from parinsefiem.flow.push import Push
from parinsefiem.output.checkpoints import Checkpoint
from parinsefiem.planning.request import Resumed

from .checkpointing import source_digests, stored_choices

# What a restart may change. The start is past, and an outline is compared by its points, not its path.
_FREE = {
    "time.end", "time.steady_tolerance", "flow.initial", "flow.start_from", "flow.push",
    "solver.method", "solver.placement", "solver.memory_mb", "solver.accuracy", "solver.sharpness",
}  # fmt: skip
# What it keeps from the run so far, where the case leaves it to be chosen.
_INHERITED = {
    "grid": ("spacing", "growth", "stretches"),
    "time": ("step", "scheme", "adaptive"),
    "solver": ("tolerance", "extension_order", "panel_accuracy"),
    "output": ("fields_every", "energy_every", "reference_speed", "reference_angle"),
}


def inherited(settings: Settings, checkpoint: Checkpoint) -> Settings:
    earlier = checkpoint.header["case"]
    for section, keys in _INHERITED.items():
        settings = settings.or_else(
            section, **{k: earlier[section][k] for k in keys if k in earlier[section]}
        )
    settings = settings.or_else("solver", kernel=earlier["solver"].get("kernel", "modified"))
    # Version 1 gave every outline one rounding, which it chose if the case did not.
    roundings = {entry["name"]: entry.get("rounding") for entry in earlier["boundary"]}
    entries = (
        replace(e, form=replace(e.form, rounding=e.form.rounding or roundings.get(e.name)))
        if isinstance(e.form, File)
        else e
        for e in settings.boundaries
    )
    return replace(settings, boundaries=tuple(entries))


def _same_push(header: Table, settings: Settings) -> Push | None:
    same = repr(header["case"]["flow"].get("push")) == repr(settings.flow.push)  # true is not the time 1
    return Push(**header["push"]) if same else None


def _fixed_values(table: Table, digests: dict[str, str]) -> dict[str, Any]:
    values = {
        f"{name}.{key}": v for name in ("flow", "grid", "time", "solver") for key, v in table[name].items()
    }
    for kind in ("boundary", *of_features("shapes")):
        values[kind] = [entry["name"] for entry in table.get(kind, [])]
        for entry in table.get(kind, []):
            prefix = f"{kind}.{entry['name']}"
            values |= {f"{prefix}.{key}": value for key, value in entry.items()}
            for patch in values.pop(f"{prefix}.patch", []):
                values |= {f"{prefix}.patch.{patch['name']}.{key}": v for key, v in patch.items()}
            if "path" in entry:
                values[f"{prefix}.path"] = (
                    f"points with digest {digests[prefix.removeprefix('boundary.')][:12]}"
                )
    for kind in of_features("sections"):
        for name, entry in table.get(kind, {}).items():
            values |= {f"{kind}.{name}.{key}": value for key, value in entry.items()}
    for name, entry in table.get("table", {}).items():
        values |= {f"table.{name}.{key}": value for key, value in ({"interpolation": "auto"} | entry).items()}
        values[f"table.{name}.path"] = f"a file with digest {digests[f'table.{name}'][:12]}"
    values.setdefault("solver.kernel", "modified")  # the only one before version 3
    if reynolds := values.pop("flow.reynolds", None):
        values["flow.viscosity"] = 1 / reynolds
    return {key: value for key, value in values.items() if key not in _FREE}


def _refuse_changes(checkpoint: Checkpoint, case: Case) -> None:
    header = checkpoint.header
    digests = source_digests(case)
    then = _fixed_values(header["case"], header["outlines"])
    now, special = (_fixed_values(case.settings.table(defaults), digests) for defaults in (True, False))
    # A key that is newer than the checkpoint is unchanged while it has its default.
    changed = [key for key in {**then, **special} if not alike(then.get(key), now.get(key))]
    if "flow.viscosity" in changed and case.settings.flow.reynolds:
        changed[changed.index("flow.viscosity")] = "flow.reynolds"
        then["flow.reynolds"] = f"{1 / then['flow.viscosity']:.12g}"
        now["flow.reynolds"] = case.settings.flow.reynolds
    if case.settings.time.steady and header["time"] != case.settings.time.stop:
        changed.append("time.end")
        then["time.end"], now["time.end"] = header["time"], case.settings.time.stop
    if changed:
        listed = "; ".join(
            f"{key} was {then.get(key, 'unset')!s:.200} and is now {now.get(key, 'unset')!s:.200}"
            for key in changed[:4]
        )
        raise CaseError(
            f"a restart cannot change the problem, but {listed}. To go on from that flow with these "
            "settings, start a new run in another folder with --set "
            f"flow.start_from={checkpoint.path.parent.parent}"
        )
    time = case.settings.time
    if not time.steady and time.stop <= header["time"] - (1 - 1e-6) * time.step:
        raise CaseError(f"time.end: {time.stop:g} is before the checkpoint, at t = {header['time']:g}")


def resumed(checkpoint: Checkpoint) -> Resumed:
    return Resumed(
        stored_choices(checkpoint),
        partial(_same_push, checkpoint.header),
        partial(_refuse_changes, checkpoint),
    )
