"""More ranks than cores: what each does, counted, and a projection from those counts."""

from typing import Any

import numpy as np
from studies import cells
from studies.streams import cylinder
from studies.study import Study, study

from .worker import measure_all

RANKS, STEPS = (1, 4, 16, 64), 5
LATENCY, BANDWIDTH = 2e-6, 1e9  # assumed: seconds a message, and bytes a second for each rank
KEYS = "compute_seconds", "seconds_alone", "bytes_per_step", "messages_per_step", "peak_rss_mb"
MARCHED = {
    "time.steady": False,
    "time.end": 1,
    "time.step": 0.002,
    "time.scheme": "sisdc2",
    "output.probes": [],
}
# Each is a case, settings and steps. Their grids are of about one size.
KINDS = {
    "cylinder-re200": ("cylinder-re200", {}, STEPS),
    "implicit": ("cylinder-re200", {"time.scheme": "implicit", "time.step": 0.025}, STEPS),
    "graded grid": (cylinder(100, 1), MARCHED | {"grid.spacing": 0.009, "grid.growth": 0.008}, 2),
    "periodic cell": (cells.pair(2), MARCHED | {"grid.spacing": 0.003}, 2),
    "steady": ("cylinder-re200", {"time.steady": True, "flow.reynolds": 5}, 2),
}


def _counts(found: dict[str, Any]) -> np.ndarray:
    """(ranks, keys), for one step."""
    return np.array([found[key] for key in KEYS]).T / [STEPS, STEPS, 1, 1, 1]


@study
def crowd(report: Study) -> None:
    """cylinder-re200 on 4, 16 and 64 oversubscribed ranks, projected to 1,024. Needs 22 GB."""
    jobs = [{"case": "cylinder-re200", "settings": {}, "steps": STEPS, "replay": True}]
    runs = [measure_all(jobs, ranks, by_messages=True)[0] for ranks in RANKS]
    busiest = np.array([_counts(found).max(axis=0) for found in runs])
    lines = [",".join(["ranks", "rank", *KEYS])]
    for ranks, found, (crowded, alone, sent, messages, memory) in zip(RANKS, runs, busiest):
        lines += [",".join(map(str, [ranks, rank, *row])) for rank, row in enumerate(_counts(found))]
        row = {"ranks": ranks, "crowded, ms a step": 1e3 * crowded, "alone, ms": 1e3 * alone}
        row |= {"of one rank's": f"1/{busiest[0, 1] / alone:.1f}", "MB sent a step": sent / 1e6}
        report.row(
            row
            | {"messages": round(messages), "set-up, s": max(found["setup_cpu"]), "peak MB": round(memory)}
        )
    (report.folder / "ranks.csv").write_text("\n".join(lines) + "\n")

    relayed = np.array([_counts(found["relayed"]).max(axis=0) for found in runs[-2:]])
    for ranks, (_, alone, sent, messages, _) in zip(RANKS[-2:], relayed):
        report.row(
            {
                "all relayed, ranks": ranks,
                "alone, ms": 1e3 * alone,
                "MB": sent / 1e6,
                "messages": round(messages),
            }
        )
    axes = report.figure.add_subplot(xlabel="ranks", ylabel="speed-up")
    axes.loglog(RANKS, busiest[0, 1] / busiest[:, 1], "o-", label="replayed alone, outside MPI")
    for label, counts in (("as run", busiest[-2:]), ("all relayed", relayed)):
        _project(report, label, busiest[0, 1], counts[:, 1:])
    axes.legend()


@study
def crowd_long_steps(report: Study) -> None:
    """cylinder-re200 on 64 ranks: the projected time for a unit of flow time, by scheme. Needs 22 GB."""
    steps = {"sisdc2": 0.005, "implicit": 0.025}
    totals = []
    for scheme, step in steps.items():
        settings = {"time.scheme": scheme, "time.step": step}
        job = {"case": "cylinder-re200", "settings": settings, "steps": STEPS, "replay": True, "relay": False}
        _, alone, sent, messages, _ = _counts(measure_all([job], 64, by_messages=True)[0]).max(axis=0)
        totals.append((alone + messages * LATENCY + sent / BANDWIDTH) / step)
        row = {
            "scheme": scheme,
            "alone, ms a step": 1e3 * alone,
            "MB": sent / 1e6,
            "messages": round(messages),
        }
        report.row(row | {"s a unit of flow time": totals[-1], "ratio": totals[-1] / totals[0]})


@study
def crowd_kinds(report: Study) -> None:
    """A box, a graded grid, a periodic cell and a steady solve on 64 ranks, against one. Needs 22 GB."""
    jobs = [dict(zip(("case", "settings", "steps"), job)) for job in KINDS.values()]
    for name, one, many in zip(KINDS, *(measure_all(jobs, ranks, by_messages=True) for ranks in (1, 64))):
        solves = many["solves"] / KINDS[name][-1]
        sent, messages = (max(many[key]) / solves for key in KEYS[2:4])
        difference = np.abs(np.subtract(many["forces"], one["forces"])).max() / np.abs(one["forces"]).max()
        row = {"on 64 ranks": name, "points": many["points"], "forces, from one rank's": difference}
        row |= {"MB a solve": sent / 1e6, "messages": round(messages)}
        report.row(row | {"over the transposes' bytes": 64 * sent / (5 * many["spectrum_bytes"])})
        report.missed |= not difference < 1e-6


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
