"""More ranks than cores: what each does, counted, and a projection from those counts."""

import numpy as np
from studies.study import Study, study

from .worker import measure

RANKS, STEPS = (1, 4, 16, 64), 5
LATENCY, BANDWIDTH = 2e-6, 1e9  # assumed: seconds a message, and bytes a second for each rank


@study
def crowd(report: Study) -> None:
    """cylinder-re200 on 4, 16 and 64 oversubscribed ranks, projected to 1,024. Needs 20 GB."""
    busiest, lines = [], ["ranks,rank,compute_seconds,bytes_per_step,messages_per_step,peak_rss_mb"]
    for ranks in RANKS:
        found = measure("cylinder-re200", {}, STEPS, ranks)
        counts = np.array([found[key] for key in lines[0].split(",")[2:]]).T
        lines += [",".join(map(str, [ranks, rank, *row])) for rank, row in enumerate(counts)]
        busiest.append(counts.max(axis=0) / [STEPS, 1, 1, 1])
        compute, sent, messages, memory = busiest[-1]
        row = {"ranks": ranks, "busiest, ms a step": 1e3 * compute, "mean": 1e3 * counts[:, 0].mean() / STEPS}
        row |= {"of one rank": f"1/{busiest[0][0] / compute:.1f}", "MB sent a step": sent / 1e6}
        report.row(row | {"messages a step": round(messages), "peak MB": round(memory)})
    (report.folder / "ranks.csv").write_text("\n".join(lines) + "\n")
    report.require(
        "The busiest of 64 computes at most 1/20 of one rank", busiest[-1][0] <= busiest[0][0] / 20
    )
    _project(report, np.array(busiest))


def _project(report: Study, busiest: np.ndarray) -> None:
    """Lines through the counts at 16 and 64 ranks.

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
    axes.loglog(RANKS, busiest[0, 0] / busiest[:, 0], "o-", label="measured, outside MPI")
    axes.loglog(counts, [busiest[0, 0] / step(n, 1).sum() for n in counts], "--", label="projection")
    axes.legend()
