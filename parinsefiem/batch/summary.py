"""The end of a run: what it cost, and its summary in words."""

from typing import Any

import numpy as np

from ..parallel.memory import peak_rss_mb
from ..parallel.world import World

PHASES = (
    "extension", "FFT", "trace", "boundary solve", "far field", "near field", "exchanges", "diagnostics",
    "output", "other",
)  # fmt: skip


def costs(world: World, steps: int) -> dict[str, Any]:
    """Time by phase with its spread over ranks, and each rank's work, since the meter was reset."""
    meter, steps = world.meter, max(steps, 1)
    meter.switch("other")
    own = [meter.seconds[phase] for phase in PHASES]
    own += [meter.compute_seconds(), meter.bytes / steps, meter.messages / steps, peak_rss_mb()]
    *phases, compute, sent, messages, memory = np.array(world.collect(own)).T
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
        f"Set-up took {summary['setup_seconds']:.1f} s, "
        f"and {summary['solves']} solves {summary['stepping_seconds']:.1f} s. "
        f"Peak memory: {max(summary['peak_rss_mb']):.0f} MB a rank.",
        f"  {'ms a solve, over ranks':24}{'min':>8}{'mean':>8}{'max':>8}",
    ]
    for name, times in summary["phase_seconds"].items():
        lines.append(f"  {name:24}" + "".join(f"{1e3 * seconds / solves:8.2f}" for seconds in times.values()))
    return lines


def closing_lines(found: dict[str, Any]) -> list[str]:
    if found["periodic"]:
        lines = [
            f"The flow is periodic: period {found['period']:.6g}, Strouhal number {found['strouhal']:.5g}."
        ]
    elif "residual" in found:
        solved = "Found a steady solution" if found["steady"] else "The steady solver has not converged yet"
        lines = [f"{solved}: the residual is {found['residual']:.1e}. Whether it is stable is not known."]
    elif found["steady"]:
        lines = ["The flow is steady."]
    else:
        lines = ["The flow is not yet periodic or steady, so there is no Strouhal number. At the last step:"]
    for name, entry in list(found["coefficients"].items())[:10]:
        parts = [
            f"{label} coefficient "
            + (f"{c['mean']:.6g} +/- {c['amplitude']:.4g}" if "mean" in c else f"{c['last']:.6g}")
            for label, c in (("drag", entry["along"]), ("lift", entry["across"]))
        ]
        lines.append(f"  {name}: {', '.join(parts)}")
    if len(found["coefficients"]) > 10:
        lines.append("  The other bodies are in summary.json.")
    lines.append(
        f"  These are for a reference length of {found['reference_length']:g} and a reference speed of "
        f"{found['reference_speed']:g}, along and across a stream at {found['reference_angle']:g} degrees."
    )
    lines.append(
        "  To change those, set output.reference_length, output.reference_speed or output.reference_angle."
    )
    for name, patch in list(found["patches"].items())[:20]:
        lines.append(
            f"  {name}: flux {patch['flux']:.6g} out of the fluid, mean pressure {patch['pressure']:.6g}, "
            f"force ({patch['fx']:.6g}, {patch['fy']:.6g})"
        )
    if found["inflow"] > 1e-3 * found["reference_length"] * found["reference_speed"]:
        lines.append(f"  A flux of {found['inflow']:.5g} enters the fluid.")
    return lines
