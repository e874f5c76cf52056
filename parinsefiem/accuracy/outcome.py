"""What a finished run found, in the form in which it is compared with another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from parinsefiem.base.arrays import Array
from parinsefiem.output import statistics
from parinsefiem.output.results import Results
from parinsefiem.planning.plan import Plan

from .columns import ENERGY, PERMEABILITY

AMPLITUDE, STROUHAL = " amplitude", "strouhal"
LATELY = 0.5  # of the run


@dataclass(frozen=True)
class Outcome:
    """`kind` is "steady" for the steady solver; or else "periodic", "settled" or "transient".

    `values` are the last ones. For a periodic flow they are a cycle's means and amplitudes.
    """

    kind: str
    values: dict[str, float]
    series: dict[str, Array]
    summary: dict[str, Any]
    period: float | None

    @classmethod
    def of(cls, run: Results, plan: Plan) -> "Outcome":
        series = run.series()
        effects = plan.problem.effects
        if effects.moving or effects.solid_probes:  # what a body has lately covered has no error
            late = series["t"] >= series["t"][-1] - LATELY * np.ptp(series["t"])
            series = {name: values for name, values in series.items() if not np.isnan(values[late]).any()}
        summary = run.summary()
        output = plan.settings.output
        columns = [name for name in series if name not in ("step", "t")]
        names = [plan.problem.names[k] for k in plan.problem.leading]
        scales = output.reference_length, output.reference_speed, output.reference_angle or 0
        statistics_of_run = statistics.force_statistics(series, names, *scales, plan.reference_force)
        if not statistics_of_run["periodic"]:
            kind = "steady" if plan.settings.time.steady else "settled" if summary["steady"] else "transient"
            return cls(kind, last_values(series, summary), series, summary, None)
        values = {}
        for name in columns:  # a probe that a restart added has no values before it
            values[name], values[name + AMPLITUDE] = statistics.mean_and_amplitude(
                series["t"], _without_gaps(series[name]), *statistics_of_run["cycle"]
            )
        return cls(
            "periodic",
            values | {STROUHAL: statistics_of_run["strouhal"]},
            series,
            summary,
            statistics_of_run["period"],
        )

    def course(self, names: list[str], times: Array) -> Array:
        """Return the values of a marched run, (times, names)."""
        first = max(int(np.searchsorted(self.series["t"], times[0])) - 4, 0)
        series = self.series | {ENERGY: 0 * self.series["t"]}  # only its last value is compared
        values = np.array([_without_gaps(series[name][first:]) for name in names]).T
        return (
            scipy.interpolate.CubicSpline(self.series["t"][first:], values)(times)
            if len(values) > 1
            else values
        )


def last_values(series: dict[str, Array], summary: dict[str, Any]) -> dict[str, float]:
    """Return the last values, with the kinetic energy, if the run has one, and any
    permeability.
    """
    values = {name: float(column[-1]) for name, column in series.items() if name not in ("step", "t")}
    values |= zip(PERMEABILITY, sum(summary.get("permeability", []), []))
    return values | ({ENERGY: summary[ENERGY]} if summary.get(ENERGY) is not None else {})


def _without_gaps(values: Array) -> Array:
    return np.where(np.isnan(values), values[-1], values)
