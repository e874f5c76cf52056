"""A scalar's closing lines."""

from collections.abc import Mapping
from typing import Any

from parinsefiem.base.digits import with_error, within

from .heated import gain_name, net_name
from .readings import bulk_name, trend_name
from .scalar import Scalar
from .solids.readings import SolidColumns
from .summary import kept_flux

MOST_SHOWN = 12
UNIFORM = 1e-3  # of its span: a scalar that varies by less is the same everywhere


class ScalarLines:
    def __init__(self, summary: Mapping[str, Any], scalar: Scalar) -> None:
        self._scalar, self._name, self._length = scalar, scalar.name, summary["reference_length"]
        self._results, self._errors = summary["scalars"][scalar.name], summary.get("errors") or {}

    def _level(self, value: float, column: str = "") -> str:
        errors = self._errors
        return with_error(value, errors[column]) if column in errors else within(value, self._results["span"])

    def _amount(self, value: float, column: str) -> str:
        return _stated(value, self._errors.get(column))

    def __call__(self) -> list[str]:
        name, results = self._name, self._results
        low, high = results["range"]
        if high - low < UNIFORM * results["span"] and not (results["gain"] or results["solids"]):
            return [f"  {name} is {(low + high) / 2:.4g} throughout"]
        lines = [f"  {name} is from {self._level(low)} to {self._level(high)}"]
        if results["gain"] is not None:
            gain = self._amount(results["gain"], gain_name(name))
            lines.append(f"    the fluid gains {gain}, between entering and leaving")
        if self._scalar.developed:
            lines.append(self._developed())
        lines += [self._heated(*pair) for pair in list(results["heated"].items())[:MOST_SHOWN]]
        lines += self._solids()
        lines += [self._outlet(*pair) for pair in list(results["outlets"].items())[:MOST_SHOWN]]
        return lines + self._jump_notes()

    def _developed(self) -> str:
        kind = "decay" if "decay" in self._results else "rise"
        trend = self._amount(self._results[kind], trend_name(self._scalar))
        rest = "its excess over the walls decays at a rate of" if kind == "decay" else "it rises by"
        return f"    this is its periodic part. Beside that, {rest} {trend} per unit length along the flow"

    def _heated(self, part: str, entry: Mapping[str, Any]) -> str:
        name, errors, flux = self._name, self._errors, kept_flux(entry)
        error = (
            errors.get(net_name(name, part), errors.get(f"{part}_{name}_flux"))
            if entry["has_limit"]
            else None
        )
        line = f"    {part}: {'flux' if entry['net_flux'] is None else 'net flux'} {_stated(flux, error)}"
        line += f" into the fluid{'' if entry['has_limit'] else ' on this grid'}"
        line += f", mean {self._level(entry['mean'])}"
        if (nusselt := entry["nusselt"]) is None:
            return line
        if error is not None:
            of_excess = (errors.get(f"{part}_{name}") or 0) * (not entry["is_given"])
            of_excess += errors.get(bulk_name(self._scalar)) or 0
            error = abs(nusselt) * (
                error / abs(flux or 1) + of_excess / abs(entry["mean"] - entry["reference_value"])
            )
        line += f", Nusselt number {_stated(nusselt, error)} on a length of {self._length:g}"
        return line + f" and against {self._level(entry['reference_value'])}"

    def _solids(self) -> list[str]:
        """The hottest come first."""
        name, entries, lines = self._name, self._results["solids"], []
        for solid in sorted(self._scalar.named_solids.values(), key=lambda one: -entries[one.name]["max"])[
            :MOST_SHOWN
        ]:
            entry, columns = entries[solid.name], SolidColumns.of(self._scalar, solid)
            mean, hottest = (
                self._level(entry["mean"], columns.mean),
                self._level(entry["max"], columns.hottest),
            )
            line = f"    {solid.name}: mean {mean} over its volume, and at most {hottest}"
            lines.append(line + f". Its source gives {entry['source']:.6g}" * bool(entry["source"]))
            for other, flux in list(entry["to"].items())[:MOST_SHOWN]:
                columns_of = f"{solid.name}_{name}_flux_to_{other}", f"{other}_{name}_flux_to_{solid.name}"
                error = self._errors.get(columns_of[0], self._errors.get(columns_of[1]))
                lines += [f"      {_stated(flux, error)} goes to {other}"] * (flux > 0)
            for patch, own in entry["patches"].items():
                flux, mean = (
                    self._amount(own["flux"], f"{patch}_{name}_flux"),
                    self._level(own["mean"], f"{patch}_{name}"),
                )
                lines.append(f"      {patch}: flux {flux} into the solid, mean {mean}")
        return lines

    def _outlet(self, part: str, entry: Mapping[str, Any]) -> str:
        mixed = "" if entry["mixed"] is None else f", so {max(entry['mixed'], 0):.2%} mixed"
        bulk, spread = (self._level(entry[key], f"{part}_{self._name}_{key}") for key in ("bulk", "spread"))
        return f"    {part}: it leaves at {bulk}, weighted by the flow, with a spread of {spread}{mixed}"

    def _jump_notes(self) -> list[str]:
        name, results = self._name, self._results
        parts = list(results["heated"].items())[:MOST_SHOWN]
        notes = [
            f"Note: the given {name} jumps between {part} and an inlet. On this grid {part} gives "
            f"{entry['flux']:.4g} in all. The rest is conducted out of the inlet, "
            "and has no limit as the grid "
            "is refined."
            for part, entry in parts
            if entry["net_flux"] is not None
        ]
        if results["jump"] and not (notes and all(entry["has_limit"] for _, entry in parts)):
            notes.append(
                f"Note: the given {name} jumps at {results['jump']}. The flux beside a jump has no limit, so "
                "solver.accuracy does not apply to it."
            )
        return notes


def _stated(value: float, error: float | None) -> str:
    return f"{value:.6g}" if error is None else with_error(value, error)
