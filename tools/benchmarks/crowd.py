"""More ranks than cores: what each does, counted, and a projection from those counts."""

import json
from typing import Any

import numpy as np
from studies import cells
from studies.streams import cylinder
from studies.study import Study, study
from suite.disparate import DISPARATE

from .worker import measure_all

RANKS, STEPS = (1, 4, 16, 64), 5
LATENCY, BANDWIDTH = 2e-6, 1e9  # assumed: seconds a message, and bytes a second for each rank
SAME = 1e-5  # the relative difference that the forces may have from one rank's
KEYS = "compute_seconds", "seconds_alone", "bytes_per_step", "messages_per_step", "peak_rss_mb"
COSTS = "compute_seconds", "bytes_per_step", "messages_per_step"
MARCHED = {
    "time.steady": False,
    "time.end": 1,
    "time.step": 0.002,
    "time.scheme": "sisdc2",
    "output.probes": [],
}
IMPLICIT = {"time.scheme": "implicit", "time.step": 0.025}
HEATED = {"scalar.T.prandtl": 0.71, "boundary.cylinder.scalar.T.value": 1}
MOVING = {"boundary.cylinder.motion.y": "0.1 * (1 - cos(t))"}
PLAIN = {"case": "cylinder-re200", "settings": {}, "steps": STEPS, "replay": True}
# Each is a case and its settings, for `crowd`. They have the grid of the plain case.
FEATURES = {
    "implicit": ("cylinder-re200", IMPLICIT),
    "heated": ("cylinder-re200", IMPLICIT | HEATED),
    "moving": ("cylinder-re200", IMPLICIT | MOVING),
}
BED = 500  # discs
# The same, for `crowd_kinds`. Their grids are of about that size.
KINDS = {
    "open stream": (cylinder(100, 1), MARCHED | {"grid.spacing": 0.009, "grid.growth": 0.008}),
    "graded duct": (
        DISPARATE["speck-1"].case | {"time": {"end": 1}},
        MARCHED | {"grid.spacing": 0.003, "grid.growth": 0.04},
    ),
    "periodic cell": (cells.pair(2), MARCHED | {"grid.spacing": 0.003}),
    "steady": ("cylinder-re200", {"time.steady": True, "flow.reynolds": 5}),
}


def _jobs(kinds: dict[str, tuple]) -> list[dict[str, Any]]:
    """A march takes two steps before the one that counts."""
    return [
        {"case": case, "settings": settings, "steps": 1, "first_steps": 2}
        for case, settings in kinds.values()
    ]


def _counts(found: dict[str, Any]) -> np.ndarray:
    """(ranks, keys), for one step."""
    return np.array([found[key] for key in KEYS]).T / [STEPS, STEPS, 1, 1, 1]


def _measured(report: Study, jobs: list[dict[str, Any]], ranks: int) -> list[dict[str, Any]]:
    """A launch's figures are kept, so a benchmark that is stopped goes on. Delete them to measure again."""
    if not (stored := report.folder / f"{ranks}-ranks.json").exists():
        stored.write_text(json.dumps(measure_all(jobs, ranks, by_messages=True)))
    return json.loads(stored.read_text())


@study
def crowd(report: Study) -> None:
    """cylinder-re200 on 4, 16 and 64 oversubscribed ranks, projected to 1,024. Needs 22 GB."""
    runs = [_measured(report, [PLAIN], ranks)[0] for ranks in RANKS]
    busiest = np.array([_counts(found).max(axis=0) for found in runs])
    for ranks, found, (crowded, alone, sent, messages, memory) in zip(RANKS, runs, busiest):
        row = {"ranks": ranks, "crowded, ms a step": 1e3 * crowded, "alone, ms": 1e3 * alone}
        row |= {"of one rank's": f"1/{busiest[0, 1] / alone:.1f}", "MB sent a step": sent / 1e6}
        report.row(
            row
            | {
                "messages": round(messages),
                "set-up, s": max(found["setup"]["compute_seconds"]),
                "peak MB": round(memory),
            }
        )

    relayed = np.array([_counts(found["relayed"]).max(axis=0) for found in runs[-2:]])
    for ranks, (_, alone, sent, messages, _) in zip(RANKS[-2:], relayed):
        row = {"all relayed, ranks": ranks, "alone, ms": 1e3 * alone}
        report.row(row | {"MB": sent / 1e6, "messages": round(messages)})
    axes = report.figure.add_subplot(xlabel="ranks", ylabel="speed-up")
    axes.loglog(RANKS, busiest[0, 1] / busiest[:, 1], "o-", label="replayed alone, outside MPI")
    for label, counts in (("as run", busiest[-2:]), ("all relayed", relayed)):
        _project(report, label, busiest[0, 1], counts[:, 1:])
    axes.legend()


@study
def crowd_features(report: Study) -> None:
    """Long steps, heat, a moving body and a bed, on 16 and 64 ranks against one. Needs 22 GB."""
    # The small bed loads the compiled loops, which would count as the large one's set-up.
    beds = _jobs({"small": (cells.packing(40), {}), "large": (cells.packing(BED), {})})
    alone = None
    for ranks in (1, *RANKS[-2:]):
        *marches, _, bed = _measured(report, _jobs(FEATURES) + beds, ranks)
        whole_bed = bed | {
            key: np.add(bed[key], bed["setup"][key]) for key in COSTS
        }  # it is solved in set-up
        found = [*marches, whole_bed]
        alone = alone or found
        for name, one, many in zip([*FEATURES, "bed"], alone, found if ranks > 1 else []):
            _compare(report, name, one, many)


@study
def crowd_kinds(report: Study) -> None:
    """Two graded grids, a periodic cell and a steady solve on 64 ranks, against one. Needs 22 GB."""
    for name, one, many in zip(KINDS, *(_measured(report, _jobs(KINDS), n) for n in (RANKS[0], RANKS[-1]))):
        _compare(report, name, one, many)


def _compare(report: Study, name: str, one: dict[str, Any], many: dict[str, Any]) -> None:
    """The busiest rank's step against one rank's, by their CPU times while crowded."""
    (alone,), (crowded, sent, messages) = one["compute_seconds"], (max(many[key]) for key in COSTS)
    difference = np.abs(np.subtract(many["forces"], one["forces"])).max() / np.abs(one["forces"]).max()
    row = {
        "flow": name,
        "ranks": len(many["peak_rss_mb"]),
        "one rank, ms": round(1e3 * alone),
        "crowded, ms": 1e3 * crowded,
    }
    row |= {"MB": sent / 1e6, "messages": round(messages)}
    row |= {"speed-up": alone / (crowded + messages * LATENCY + sent / BANDWIDTH)}
    report.row(row | {"forces, from one rank's": difference})
    report.missed |= not difference < SAME


def _project(report: Study, label: str, one: float, busiest: np.ndarray) -> None:
    """Lines through the counts at 16 and 64 ranks, and their times alone.

    Work and bytes have a part that is shared out and a part that every rank repeats; messages grow with the
    ranks. For weak scaling the grid grows with the ranks, and the repeated part, like the boundary, as their
    square root.

    These ranks send most transposes directly, where a few hundred would relay them all. So that is run too.
    """
    known = np.array(RANKS[-2:])
    compute, sent = (np.polyfit(1 / known, busiest[:, k], 1) for k in (0, 1))
    messages = np.polyfit(known, busiest[:, 2], 1)

    def step(ranks: int, size: float) -> np.ndarray:
        shares = [size / ranks, np.sqrt(size)]
        return np.array([compute @ shares, np.polyval(messages, ranks) * LATENCY, sent @ shares / BANDWIDTH])

    counts = [64, 128, 256, 512, 1024]
    for ranks in counts:
        parts = step(ranks, 1)
        row = {f"projected ranks, {label}": ranks} | dict(
            zip(("compute, ms", "latency, ms", "transfer, ms"), 1e3 * parts)
        )
        row |= {"speed-up": one / parts.sum()}
        report.row(row | {"weak efficiency": f"{step(64, 1).sum() / step(ranks, ranks / 64).sum():.0%}"})
    report.figure.axes[0].loglog(
        counts, [one / step(n, 1).sum() for n in counts], "--", label=f"projection, {label}"
    )
