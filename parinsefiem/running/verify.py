"""`parinsefiem verify`: from a run's folder to verification.json."""

import json
import math
import shutil
from pathlib import Path
from typing import Any

from parinsefiem.accuracy.advice import advice
from parinsefiem.accuracy.budget import budget
from parinsefiem.accuracy.columns import PERMEABILITY
from parinsefiem.accuracy.estimates import Estimate
from parinsefiem.accuracy.outcome import AMPLITUDE, STROUHAL, Outcome
from parinsefiem.base.digits import with_error
from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.case import agreed_settings
from parinsefiem.case.keys import keys_of
from parinsefiem.case.reading import read_settings
from parinsefiem.case.settings import SolverSettings
from parinsefiem.case.source import CaseSource
from parinsefiem.flow.domains.mean_flow import DRIVE_COLUMNS, MEAN_COLUMNS
from parinsefiem.output.checkpoints import newest_sound
from parinsefiem.output.files import write_text
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.results import Results
from parinsefiem.parallel.world import World
from parinsefiem.planning.choice import make_plan
from parinsefiem.planning.plan import Plan

from .console import Console, clock
from .reruns import Reruns
from .triggers import StopRequest

MOST_SHOWN = 40
COMPARED = {
    "steady": "The flow is steady, and is solved again from its solution.",
    "settled": "The flow has settled, and is followed on from its last state.",
    "periodic": "The flow is periodic, and is followed on for a few cycles. Values are means over a cycle.",
    "transient": "The flow is neither steady nor periodic, and is run again from its start.",
}
UNFINISHED = {
    None: "is still going, or was killed",
    "stopped": "was stopped. Carry it on with --restart",
    "contact": "ended early, where its bodies came too close or left the grid. Run it to an earlier time.end",
    "diverged": "diverged, or found no steady flow",
    "failed": "failed before its end; its log says why",
}


def verify_run(
    world: World,
    folder: Path,
    output: Path | None,
    accuracy: float | None,
    case: CaseSource | None,
    stop: StopRequest,
    console: Console,
) -> dict[str, Any]:
    """Returns what it writes. `case` is needed only for its Python functions. Collective."""
    if accuracy is not None:
        keys_of(SolverSettings)["accuracy"].metadata["read"](accuracy, "accuracy")
    run = world.on_root(lambda: _finished(folder))
    target = RunFolder(output or folder)
    plan = _plan_of(world, run, case, console)
    outcome = world.on_root(lambda: Outcome.of(run, plan))
    scratch = target.path / "verification-runs"
    console.say(COMPARED[outcome.kind])
    reruns = Reruns(world, run, plan, outcome, scratch, stop, console).all()

    def conclude() -> dict[str, Any]:
        content = _content(plan, outcome, budget(plan, outcome, reruns), accuracy)
        write_text(target.verification, json.dumps(content, indent=2) + "\n")
        for purpose in reruns:
            for path in scratch.glob(f"{purpose}-????????"):
                shutil.rmtree(path, ignore_errors=True)
        if not any(scratch.iterdir()):
            scratch.rmdir()
        return content

    content = world.on_root(conclude)
    for line in [*_lines(content), f"This is in {target.verification}."]:
        console.say(line)
    return content


def _finished(folder: Path) -> Results:
    run = Results(folder)
    if (status := run.summary().get("status")) != "finished":
        raise CaseError(f"{folder} has no result to verify: its run {UNFINISHED.get(status, status)}")
    return run


def _plan_of(world: World, run: Results, case: CaseSource | None, console: Console) -> Plan:
    table = world.on_root(run.case)
    changes = {} if case is None else world.together(lambda: _functions(case))
    if case is None and "'Python function " in repr(table):
        raise CaseError(
            f"{run.path} was run with Python functions: call parinsefiem.verify(folder, case=...)"
        )
    table["solver"].setdefault("kernel", "modified")  # the only one before release 1.2.0
    if table["grid"].get("growth"):  # and up to that release, a stream's grid had one core
        table["grid"].setdefault("stretches", {})
    if table["flow"].get("push") is True:  # its time may have been that of a restart
        files = world.on_root(RunFolder(run.path).checkpoint_files)
        if files:
            start = newest_sound(world, files, console.say).header["push"]["start"]
            changes["flow.push"] = start if start < table["time"]["end"] else False
    return make_plan(world, agreed_settings(world, table, changes))


def _functions(case: CaseSource) -> dict[str, Any]:
    return {key: value for key, value in read_settings(case).values() if callable(value)}


def _content(plan: Plan, outcome: Outcome, estimate: Estimate, accuracy: float | None) -> dict[str, Any]:
    names = estimate.error_scales.names
    shares = estimate.shares()

    def table(values: Any, amplitudes: bool = False) -> dict[str, float | None]:
        return {
            name.removesuffix(AMPLITUDE): float(value) if math.isfinite(value) else None
            for name, value in zip(names, values)
            if name.endswith(AMPLITUDE) == amplitudes
        }

    values = [outcome.values[name] for name in names]
    content: dict[str, Any] = {"values": table(values), "errors": table(estimate.errors)}
    if outcome.period:
        content |= {"amplitudes": table(values, True), "amplitude_errors": table(estimate.errors, True)}
    content |= {"kind": outcome.kind, "verdict": estimate.verdict, "reason": estimate.reason}
    content["sources"] = {source: table(errors) for source, errors in estimate.sources.items()}
    content["relative_errors"] = shares
    if shares and any(
        judged for name, judged in zip(names, estimate.error_scales.judged) if name != STROUHAL
    ):
        asked = plan.settings.solver.accuracy
        while not accuracy and asked >= sum(shares.values()) and asked > 1e-6:
            asked = float(f"{asked / 10:.3g}")
        content["rules"] = max(shares, key=shares.__getitem__)
        content["advice"] = advice(plan, outcome.summary, shares, accuracy or asked)
    return content


def _lines(content: dict[str, Any]) -> list[str]:
    if content["verdict"] == "chaotic":
        return [
            f"The flow is chaotic, or grows from rounding errors: {content['reason']}. No error is given.",
            "Compare long averages (output.average_from) on two grids, or run on until the flow is periodic.",
        ]
    if content["verdict"] != "converged":
        return [
            f"The levels do not converge: {content['reason']}. No error is given. Try a smaller grid.spacing."
        ]
    lines = []
    for name in sorted(
        content["values"],
        key=lambda name: name not in (STROUHAL, *MEAN_COLUMNS, *DRIVE_COLUMNS, *PERMEABILITY),
    )[:MOST_SHOWN]:
        line = f"  {name:24} {with_error(content['values'][name], content['errors'][name])}"
        if name in content.get("amplitudes", {}):
            swing = with_error(content["amplitudes"][name], content["amplitude_errors"][name])
            line = f"{line:56} amplitude {swing}"
        lines.append(line)
    if len(content["values"]) > MOST_SHOWN:
        lines.append(f"  and {len(content['values']) - MOST_SHOWN} more")
    if None in content["errors"].values():
        lines.append(
            "An unknown error is one that does not converge, as a load's does where the velocity jumps."
        )
    if "advice" not in content:
        return lines
    parts = ", ".join(f"{source} {share:.1e}" for source, share in content["relative_errors"].items())
    lines.append(f"The largest relative errors are: {parts}. That of {content['rules']} rules.")
    advised = content["advice"]
    if not advised["settings"]:
        return [*lines, f"An accuracy of {advised['accuracy']:g} is reached already."]
    return [
        *lines,
        f"For an accuracy of {advised['accuracy']:g}, use "
        + " ".join(f"--set {key}={value:.15g}" for key, value in advised["settings"].items()),
        f"That would cost about {advised['cost']:.2g} times as much: {clock(advised['core_seconds'])} "
        "on one core.",
    ]
