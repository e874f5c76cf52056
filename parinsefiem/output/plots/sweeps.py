"""A sweep's pictures: each value against a key, and its map over two keys."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.case.expressions import suggestion
from parinsefiem.output.sweeps import ERROR, WORDS, SweepFolder

from . import style
from .file_names import distinct_stems

MOST_COLUMNS, MOST_NAMED = 24, 10  # that are drawn unasked; lines in a legend
DECADES = 50  # the ratio of a key's ends from which its axis is logarithmic

Columns = Mapping[str, Array]


def _is_numeric(column: Array) -> bool:
    return column.dtype.kind == "f"


def _scale(key: Array) -> str:
    return "log" if _is_numeric(key) and 0 < DECADES * key.min() <= key.max() else "linear"


def _errors(columns: Columns, name: str) -> Array:
    return np.nan_to_num(columns.get(name + ERROR, 0 * columns[name]))


def _varies(columns: Columns, name: str) -> bool:
    """Return whether a value changes by more than its errors and its rounding."""
    known = np.isfinite(columns[name])
    values, errors = columns[name][known], _errors(columns, name)[known]
    return bool(known.any() and np.ptp(values) > max(np.median(errors), 1e-9 * np.abs(values).max()))


def curves(columns: Columns, name: str, along: str, others: Sequence[str], is_followed: bool) -> Figure:
    """Draw a line for each combination of the `others`. A followed one keeps its order, and may turn back."""
    figure = style.new_figure(3.6)
    axes, x = figure.add_subplot(), columns[along]
    shown = {
        key: np.char.mod("%g", columns[key]) if _is_numeric(columns[key]) else columns[key] for key in others
    }
    labels = np.array([", ".join(f"{key} = {shown[key][k]}" for key in others) for k in range(len(x))])
    lines, names = [], list(dict.fromkeys(labels.tolist()))
    for label in names:
        rows = np.flatnonzero(labels == label)
        rows = rows if is_followed or not _is_numeric(x) else rows[np.argsort(x[rows])]
        places = x[rows] if _is_numeric(x) else [style.literal(text) for text in x[rows]]
        bars = axes.errorbar(
            places, columns[name][rows], _errors(columns, name)[rows], fmt="o-", ms=3, capsize=2
        )
        lines.append(bars.lines[0])
    axes.set(xlabel=style.literal(along), ylabel=style.literal(name))
    if _scale(x) == "log":
        axes.set_xscale("log")
    if 1 < len(names) <= MOST_NAMED:
        figure.legend(lines, [style.literal(label) for label in names], loc="outside right upper")
    return figure


def value_map(columns: Columns, name: str, keys: Sequence[str]) -> Figure:
    """Colour a cell for each member. A cross marks one that has no value."""
    figure = style.new_figure(4.6)
    axes, values, (x, y) = figure.add_subplot(), columns[name], (columns[key] for key in keys)
    (xs, across), (ys, up) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[up, across] = values

    def edges(places: Array) -> Array:
        is_log = _scale(places) == "log"
        padded = np.pad(np.log(places) if is_log else places, 1, "reflect", reflect_type="odd")
        middles = (padded[1:] + padded[:-1]) / 2
        return np.exp(middles) if is_log else middles

    figure.colorbar(axes.pcolormesh(edges(xs), edges(ys), cells), label=style.literal(name))
    axes.plot(x[np.isnan(values)], y[np.isnan(values)], "kx")
    axes.set(xlabel=style.literal(keys[0]), ylabel=style.literal(keys[1]), xscale=_scale(x), yscale=_scale(y))
    return figure


def plot_sweep(
    folder: SweepFolder, output: Path, column: str | None, kind: str, say: Callable[[str], None]
) -> None:
    """Draw one `column`, or else those that vary. `kind` is the files' format."""
    columns, keys = folder.columns(), list(folder.members()[0].values)
    known = [name for name in columns if name not in (*keys, *WORDS) and name.removesuffix(ERROR) == name]
    if not known:
        raise CaseError(f"{folder.path} has no finished member yet")
    if column and column not in known:
        raise CaseError(f"--field: a sweep has no column {column!r}; {suggestion(column, known)}")
    names = [column] if column else [name for name in known if _varies(columns, name)] or known
    varied = [key for key in keys if len(np.unique(columns[key])) > 1] or keys
    is_followed = folder.follows()
    along = max(varied, key=lambda key: (_is_numeric(columns[key]), len(np.unique(columns[key]))))
    along = varied[-1] if is_followed else along
    others = [key for key in varied if key != along]
    has_map = len(varied) == 2 and all(
        len(np.unique(columns[k])) > 1 and _is_numeric(columns[k]) for k in varied
    )
    output.mkdir(parents=True, exist_ok=True)
    with style.styled([*keys, *names], say):
        for name, stem in distinct_stems(
            {name: quote(name, safe="") for name in names[:MOST_COLUMNS]}
        ).items():
            figures = {"sweep": curves(columns, name, along, others, is_followed)}
            figures |= {"map": value_map(columns, name, [along, *others])} if has_map else {}
            for prefix, figure in figures.items():
                style.save(figure, path := output / f"{prefix}-{stem}.{kind}")
                say(f"Drew {path}")
    if len(names) > MOST_COLUMNS:
        say(f"{len(names) - MOST_COLUMNS} more columns vary. Choose one with --field.")
