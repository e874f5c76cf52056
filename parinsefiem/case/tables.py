"""Measured data, as a function that expressions can call."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..errors import CaseError
from .intervals import Interval
from .outlines.rows import read_rows
from .text import decode, read_bytes


class Measured:
    """A cubic spline through a file's two columns. Outside them it repeats, or else is nan.

    The last row of a periodic table either repeats the first, a period later, or is one step short of that.
    """

    def __init__(self, name: str, path: Path, periodic: bool) -> None:
        self.name, self.path, self.periodic = name, path, periodic
        try:
            self.data = read_bytes(path)
            x, y = _columns(decode(self.data, str(path)), str(path))
        except CaseError as error:
            raise CaseError(f"table.{name}.path: {error}") from None
        if periodic:
            beside = max(abs(y[1] - y[0]), abs(y[-1] - y[-2]))
            if abs(y[-1] - y[0]) > max(beside / 4, 1e-6 * np.ptp(y)):
                x, y = np.append(x, x[-1] + (x[1] - x[0] + x[-1] - x[-2]) / 2), np.append(y, y[0])
            y[0] = y[-1] = (y[0] + y[-1]) / 2
        self._spline = CubicSpline(x, y, bc_type="periodic" if periodic else "not-a-knot")
        self.first, self.last = float(x[0]), float(x[-1])
        turns = self._spline.derivative().roots(extrapolate=False)
        self._turns = np.unique(np.append(turns[np.isfinite(turns)], x[[0, -1]]))
        self.missed: float | None = None  # the last argument that was outside it

    def __call__(self, x: Any) -> Array:
        if self.periodic:
            return self._spline(x)
        outside = np.abs(x - (self.first + self.last) / 2) > (0.5 + 1e-9) * (self.last - self.first)
        self.missed = float(np.ravel(x)[np.ravel(outside)][0]) if np.any(outside) else self.missed
        return np.where(outside, np.nan, self._spline(x))

    def bounds(self, span: Interval) -> Interval:
        low, high = np.broadcast_arrays(*span)
        turns, period = self._turns, self.last - self.first
        if self.periodic:
            start = self.first + (low - self.first) % period
            low, high, turns = start, start + np.minimum(high - low, period), np.append(turns, turns + period)
        else:
            low, high = np.clip([low, high], self.first, self.last)
        cuts = np.searchsorted(turns, np.stack([low, high], -1)).ravel()
        ends, some = self._spline([low, high]), (cuts[1::2] > cuts[::2]).reshape(low.shape)
        values = np.append(self._spline(turns), 0)
        least, most = (
            f(f(*ends), np.where(some, f.reduceat(values, cuts)[::2].reshape(low.shape), ends[0]))
            for f in (np.minimum, np.maximum)
        )
        return least, most


def _columns(text: str, name: str) -> tuple[Array, Array]:
    rows = read_rows(text, name)
    for number in rows.titles():
        raise rows.stray(number)
    for number, values in rows.numbers.items():
        if any(values[2:]):
            raise rows.error(number, "has a third column; a table has two")
    if len(rows.numbers) < 3:
        raise CaseError(f"{name} has {len(rows.numbers)} rows of two numbers; a table needs three or more")
    lines, (x, y) = np.array(list(rows.numbers)), np.array([row[:2] for row in rows.numbers.values()]).T
    kept = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    order = 1 if x[-1] > x[0] else -1
    if len(back := np.flatnonzero(order * np.diff(x[kept]) <= 0)):
        raise rows.error(lines[kept][back[0] + 1], "is out of order: the first column must rise, or fall")
    return x[kept][::order], y[kept][::order]
