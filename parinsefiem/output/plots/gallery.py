"""All that `parinsefiem plot` makes from a run's folder."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.features import implementations
from parinsefiem.case.expressions import suggestion
from parinsefiem.case.out_of_plane import measure_of
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.results import Results, Snapshot

from . import fields, histories, streaks, style, views, walls
from .features import PictureFeature
from .file_names import distinct_stems, wall_stems
from .movie import write_movie


@dataclass
class Choices:
    field: str  # of the movie
    time: float | None
    window: Sequence[float] | None
    format: str
    movie: bool
    walls: Sequence[str] = ()  # boundaries and patches, each to get a figure of its own
    averages: bool = False  # whether the pictures are of the time averages


def plot_run(folder: Path, output: Path, choices: Choices, say: Callable[[str], None]) -> None:
    """The snapshots are listed once, so a run may go on writing meanwhile."""
    run = Results(folder)
    case, steps, series = run.case(), run.snapshot_steps(), run.series()
    window = choices.window
    if window and not (np.isfinite(window).all() and window[0] < window[1] and window[2] < window[3]):
        raise CaseError("--window: expected X0 X1 Y0 Y1 with X0 < X1 and Y0 < Y1")
    has_history = len(series["t"]) >= 4
    if not (steps or has_history):
        raise CaseError(f"{folder} has nothing to draw yet")
    scalars = list(case.get("scalar", {}))
    known = [*fields.COLOURS, *scalars]
    if choices.field not in known:
        raise CaseError(f"--field: unknown value {choices.field!r}; {suggestion(choices.field, known)}")
    output.mkdir(parents=True, exist_ok=True)
    times = np.array(run.snapshot_times()[: len(steps)])
    marched = not case["time"].get("steady")
    density = case["flow"].get("density", 1)
    if not marched:  # the others are of coarser levels
        steps, times = steps[-1:], times[-1:]
    chosen = (
        int(np.abs(times - choices.time).argmin()) if steps and choices.time is not None else len(steps) - 1
    )
    snapshot = run.averages() if choices.averages else run.snapshot(steps[chosen]) if steps else None
    along = {name: snapshot.along_wall(name) for name in choices.walls} if snapshot else {}
    if choices.averages:  # they have no history, for streaklines or a movie
        steps, times = [], times[:0]
    names = [entry["name"] for entry in case["boundary"]]
    if snapshot:
        outer = set(snapshot.boundaries) - set(snapshot.bodies)
        names = [name for name in names if name not in outer] or names
    features = implementations(PictureFeature).values()
    others = [history for feature in features for history in feature.histories(case, series) if marched]
    length, speed = case["output"]["reference_length"], case["output"]["reference_speed"]

    # The files' names follow from the case alone, and not from how far it has run.
    in_time = {"mean-flow": "mean_u" in series, "forces": names, "energy": True}
    own = ["streamlines", "surface-pressure"]
    own += ["streaklines", *(name for name, applies in in_time.items() if applies)] if marched else []
    wanted = {(name, "field"): name for name in known}
    own += [history.name for history in others if history.is_own]
    wanted |= {(history.name, "history"): history.name for history in others if not history.is_own}
    stems = distinct_stems(wanted, own)

    def save(name: str, figure: Figure) -> None:
        style.save(figure, output / f"{name}.{choices.format}")
        say(f"Drew {output / name}.{choices.format}")

    with style.styled([*names[: histories.MOST_BODIES], *along, *scalars], say):
        if marched and has_history and "mean_u" in series:
            save("mean-flow", histories.mean_figure(series))
        if marched and has_history and names:
            angle = case["output"].get("reference_angle", 0)
            measure = measure_of(case["flow"].get("axisymmetric", False), case["flow"].get("depth"))
            scale = density * speed**2 * measure.frontal_area(length) / 2
            save("forces", histories.force_figure(series, names, length, speed, angle, scale))
        for history in others if has_history else []:
            save(stems.get((history.name, "history"), history.name), history.draw())
        if marched and RunFolder(folder).energy.exists() and len((energy := run.energy())["t"]) > 1:
            save("energy", histories.energy_figure(energy))
        if snapshot is None:
            say("There is no snapshot yet.")
            return
        window = window or views.extent_of(snapshot)
        # Merged shapes have no curve of their own.
        curves = [name for name in names if name in snapshot.boundaries] or list(snapshot.boundaries)
        if curves:
            save("surface-pressure", walls.surface_figure(snapshot, curves, speed * density**0.5))
        for name, stem in wall_stems(snapshot, [*own, *stems.values()]).items():
            if name in along:
                save(stem, walls.wall_figure(name, along[name]))
        snapshot = views.evened(snapshot, window)
        for name in (*fields.COLOURS, *snapshot.scalars):
            fields.draw_field(axes := fields.canvas(window), snapshot, name, window=window)
            save(stems[name, "field"], axes.figure)  # type: ignore[arg-type]
        for name, figure in _line_figures(run, steps[: chosen + 1], times[: chosen + 1], snapshot, window):
            save(name, figure)
        if choices.movie and marched and steps:
            path = output / f"{stems[choices.field, 'field']}.mp4"
            walls_move = any(feature.moves_walls(series) for feature in features)
            write_movie(run, steps, choices.field, choices.window, path, walls_move)
            say(f"Wrote {path}, of {len(steps)} frame(s)")


def _line_figures(
    run: Results, steps: list[int], times: np.ndarray, snapshot: Snapshot, window: Sequence[float]
) -> Iterator[tuple[str, Figure]]:
    """Yield the streamlines over the vorticity, and the streaklines if there is a history for them."""
    fields.draw_field(axes := fields.canvas(window), snapshot, "vorticity", window=window)
    fields.draw_streamlines(axes, snapshot)
    yield "streamlines", axes.figure  # type: ignore[misc]
    if len(steps) < 2:
        return
    fields.draw_field(axes := fields.canvas(window), snapshot, "vorticity", window=window)
    # Long enough for dye to cross the domain, even in a wake.
    crossing = np.ptp(snapshot.x) / (np.hypot(snapshot.u, snapshot.v)[snapshot.mask].mean() or 1)
    first = min(int(np.searchsorted(times, times[-1] - 1.5 * crossing)), len(steps) - 2)
    history = (views.evened(run.snapshot(step), window, snapshot) for step in steps[first:])
    streaks.draw_streaks(axes, streaks.trace(history, streaks.seeds_for(snapshot)))
    yield "streaklines", axes.figure  # type: ignore[misc]
