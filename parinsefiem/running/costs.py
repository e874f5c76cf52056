"""What a run cost."""

from typing import Any

import numpy as np

from parinsefiem.parallel.memory import peak_rss_mb
from parinsefiem.parallel.world import World

PHASES = (
    "sweeps", "extension", "FFT", "trace", "boundary solve", "far field", "near field", "scalars", "moving",
    "exchanges", "diagnostics", "output", "other",
)  # fmt: skip


def costs(world: World, steps: int) -> dict[str, Any]:
    """Return time by phase with its spread over ranks, and each rank's work, since the meter was reset."""
    meter, steps = world.meter, max(steps, 1)
    meter.switch("other")
    figures = [meter.seconds[phase] for phase in PHASES]
    figures += [meter.compute_seconds(), meter.bytes / steps, meter.messages / steps, peak_rss_mb()]
    *phases, compute, sent, messages, memory = np.array(world.collect(figures)).T
    return {
        "peak_rss_mb": memory.tolist(),
        "phase_seconds": {
            name: {"min": times.min(), "mean": times.mean(), "max": times.max()}
            for name, times in zip(PHASES, phases)
        },
        "compute_seconds": compute.tolist(),
        "bytes_per_step": sent.tolist(),
        "messages_per_step": messages.tolist(),
    }


def phase_lines(summary: dict[str, Any]) -> list[str]:
    solves = max(summary["solves"], 1)
    lines = [
        f"Set-up took {summary['setup_seconds']:.1f} s, and {summary['solves']} solves "
        f"{summary['stepping_seconds']:.1f} s. Peak memory: {max(summary['peak_rss_mb']):.0f} MB a rank.",
        f"  {'ms a solve, over ranks':24}{'min':>8}{'mean':>8}{'max':>8}",
    ]
    for name, times in summary["phase_seconds"].items():
        lines.append(
            f"  {name:24}" + "".join(f" {1e3 * seconds / solves:7.2f}" for seconds in times.values())
        )
    return lines
