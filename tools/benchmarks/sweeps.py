"""Sweeps: their time beside separate runs and on more ranks, and their tables after kills."""

import csv
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
from studies import launch
from studies.study import Study, study

ANGLE = "boundary.plate.angle"
PLATE = """
[flow]
reynolds = 40
stream = [1, 0]
[[boundary]]
name = "plate"
shape = "ellipse"
semi_axes = [0.5, 0.25]
[time]
steady = true
"""


def _case(report: Study) -> Path:
    (path := report.folder / "plate.toml").write_text(PLATE, encoding="utf-8")
    return path


def _line(report: Study, name: str, count: int, mode: str = "--overwrite", ranks: int = 1) -> list[str]:
    varied = "--vary", f"{ANGLE}=-24:0:{count}"
    return launch.command(
        "sweep", _case(report), *varied, mode, "--output", report.folder / name, ranks=ranks
    )


def _seconds(line: list[str]) -> float:
    began = time.monotonic()
    launch.finish(line)
    return time.monotonic() - began


def _table(folder: Path) -> dict[str, np.ndarray]:
    with open(folder / "sweep.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {
        name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name.startswith("plate")
    }


def _difference(first: Path, second: Path) -> float:
    """The largest, in stated errors."""
    a, b = _table(first), _table(second)
    return max(np.abs((a[name] - b[name]) / a[f"{name}_error"]).max() for name in a if f"{name}_error" in a)


@study
def sweep_polar(report: Study) -> None:
    """A steady polar of 13 angles on one rank, beside 13 commands."""
    together, apart = _seconds(_line(report, "polar", 13)), 0.0
    for angle in range(-24, 1, 2):
        apart += _seconds(launch.run_line(_case(report), report.folder / "one", "overwrite", {ANGLE: angle}))
    report.row({"sweep, s": together, "separate runs": apart, "ratio": together / apart})


@study
def sweep_ranks(report: Study) -> None:
    """64 short members on one rank, on two, and on 64."""
    alone = _seconds(_line(report, "ranks-1", 64))
    for ranks in (2, 64):
        seconds = _seconds(_line(report, f"ranks-{ranks}", 64, ranks=ranks))
        off = _difference(report.folder / "ranks-1", report.folder / f"ranks-{ranks}")
        report.row({"ranks": ranks, "s": seconds, "speed-up": alone / seconds, "off, in stated errors": off})


@study
def sweep_kills(report: Study) -> None:
    """A sweep that is killed at 20 seeded moments, and restarted on one rank or two."""
    whole, random = _seconds(_line(report, "whole", 49, ranks=2)), np.random.default_rng(0)
    shutil.rmtree(report.folder / "killed", ignore_errors=True)
    start, kills = _seconds(_line(report, "whole", 49, "--restart")), 0
    while kills < 20:
        process = launch.start(_line(report, "killed", 49, "--restart", 1 + kills % 2))
        try:
            process.communicate(timeout=start * random.uniform(0.7, 1) + whole / 15 * random.random())
            break
        except subprocess.TimeoutExpired:
            for pid in reversed(launch.descendants(process.pid)):
                subprocess.run(["kill", "-KILL", str(pid)], capture_output=True)
            process.communicate()
            kills += 1
    launch.finish(_line(report, "killed", 49, "--restart"))
    off = _difference(report.folder / "whole", report.folder / "killed")
    report.row({"kills": kills, "off, in stated errors": off})
    report.require("The table is the same", off < 1)
