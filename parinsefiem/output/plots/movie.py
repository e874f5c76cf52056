"""A movie of one field, with a frame for each snapshot."""

from collections.abc import Sequence
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from parinsefiem.output.results import Results, Snapshot

from . import fields, views

FRAME_RATE = 20
DPI = 180
IN_SIGHT = 0.2  # of the window's lesser side: bodies that travel farther are followed


def _has_travelled(first: Snapshot, last: Snapshot, window: Sequence[float]) -> bool:
    if last.enclosure or any(last.period):
        return False
    side = min(window[1] - window[0], window[3] - window[2])
    return bool(np.abs(views.middle_of(last) - views.middle_of(first)).max() > IN_SIGHT * side)


def write_movie(
    run: Results, steps: list[int], field: str, given: Sequence[float] | None, path: Path, has_motion: bool
) -> None:
    """With no `given` window, the view follows bodies that travel through an unbounded fluid."""
    last = run.snapshot(steps[-1])
    window = given or views.extent_of(last)
    follows = has_motion and not given and _has_travelled(run.snapshot(steps[0]), last, window)
    axes = fields.canvas(window)
    image = fields.draw_field(axes, views.evened(last, window), field, window=window)
    canvas = FigureCanvasAgg(axes.figure)  # type: ignore[arg-type]
    canvas.figure.set_dpi(DPI)
    pixels = 2 * np.ceil(canvas.figure.get_size_inches() * DPI / 2)  # H.264 needs even numbers
    canvas.figure.set_size_inches(*(pixels + 1e-6) / DPI)
    image.set_interpolation("bilinear")
    clock = axes.set_title("$t$", loc="right", fontsize=9)
    canvas.draw()
    canvas.figure.set_layout_engine("none")  # so that the frames do not shift
    clock.set_text("")
    canvas.draw()
    background = canvas.copy_from_bbox(canvas.figure.bbox)
    writer = imageio_ffmpeg.write_frames(
        str(path.absolute()),
        canvas.get_width_height(physical=True),
        "rgba",
        fps=FRAME_RATE,
        quality=7,
        output_params=["-preset", "veryfast"],
        macro_block_size=2,
        ffmpeg_log_level="error",
    )
    writer.send(None)
    try:
        for snapshot in map(run.snapshot, steps):
            shift = views.middle_of(snapshot) - views.middle_of(last) if follows else np.zeros(2)
            view = np.add(window, np.repeat(shift, 2)).tolist()
            snapshot = views.evened(snapshot, view)
            image.set_data(views.filled(snapshot, fields.values_of(snapshot, field), field))
            clock.set_text(f"t = {snapshot.time:.6g}")
            if has_motion:
                image.set_extent(fields.edges_of(snapshot))
                for patch in list(axes.patches):
                    patch.remove()
                fields.draw_walls_of(axes, snapshot, field, view)
            for collection in list(axes.collections):
                collection.remove()
            solids = fields.draw_solids(axes, snapshot, field, image.get_clim())
            if follows:  # the ticks move too
                canvas.draw()
            else:
                canvas.restore_region(background)
                for artist in (image, *axes.patches, *solids, *axes.spines.values(), clock):
                    axes.draw_artist(artist)
            writer.send(bytes(canvas.buffer_rgba()))
    finally:
        writer.close()
