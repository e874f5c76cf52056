"""More ranks than cores: what each does, counted, and a projection from those counts."""

import numpy as np
from studies.study import Study, study

from .worker import measure

RANKS, STEPS = (1, 4, 16, 64), 5
LATENCY, BANDWIDTH = 2e-6, 1e9  # assumed: seconds a message, and bytes a second for each rank


@study
def crowd(report: Study) -> None:
    """cylinder-re200 on 4, 16 and 64 oversubscribed ranks, projected to 1,024. Needs 20 GB."""
    keys = "compute_seconds", "seconds_alone", "bytes_per_step", "messages_per_step", "peak_rss_mb"
    busiest, lines = [], [",".join(["ranks", "rank", *keys])]
    for ranks in RANKS:
        found = measure("cylinder-re200", {}, STEPS, ranks, replay=True)
        counts = np.array([found[key] for key in keys]).T
        lines += [",".join(map(str, [ranks, rank, *row])) for rank, row in enumerate(counts)]
        busiest.append(counts.max(axis=0) / [STEPS, STEPS, 1, 1, 1])
        crowded, alone, sent, messages, memory = busiest[-1]
        gains = busiest[0][:2] / busiest[-1][:2]
        row = {"ranks": ranks, "crowded, ms a step": 1e3 * crowded, "of one rank": f"1/{gains[0]:.1f}"}
        row |= {"alone, ms": 1e3 * alone, "of one": f"1/{gains[1]:.1f}", "MB sent a step": sent / 1e6}
        report.row(row | {"messages a step": round(messages), "peak MB": round(memory)})
    (report.folder / "ranks.csv").write_text("\n".join(lines) + "\n")
    for how, gain in zip(("crowded", "alone"), gains):
        report.require(f"The busiest of 64, {how}, computes at most 1/20 of one rank", gain >= 20)
    _project(report, np.array(busiest)[:, 1:])


def _project(report: Study, busiest: np.ndarray) -> None:
    """Lines through the counts at 16 and 64 ranks, and their times alone.

    Work and bytes have a part that is shared out and a part that every rank repeats; messages grow with the
    ranks. For weak scaling the grid grows with the ranks, and the repeated part, like the boundary, as their
    square root.
    """
    known = np.array(RANKS[-2:])
    compute, sent = (np.polyfit(1 / known, busiest[-2:, k], 1) for k in (0, 1))
    messages = np.polyfit(known, busiest[-2:, 2], 1)

    def step(ranks: int, size: float) -> np.ndarray:
        shares = [size / ranks, np.sqrt(size)]
        return np.array([compute @ shares, np.polyval(messages, ranks) * LATENCY, sent @ shares / BANDWIDTH])

    counts = [64, 128, 256, 512, 1024]
    for ranks in counts:
        parts = step(ranks, 1)
        row = {"projected ranks": ranks} | dict(
            zip(("compute, ms", "latency, ms", "transfer, ms"), 1e3 * parts)
        )
        row |= {"speed-up": busiest[0, 0] / parts.sum()}
        report.row(row | {"weak efficiency": f"{step(64, 1).sum() / step(ranks, ranks / 64).sum():.0%}"})
    axes = report.figure.add_subplot(xlabel="ranks", ylabel="speed-up")
    axes.loglog(RANKS, busiest[0, 0] / busiest[:, 0], "o-", label="replayed alone, outside MPI")
    axes.loglog(counts, [busiest[0, 0] / step(n, 1).sum() for n in counts], "--", label="projection")
    axes.legend()
