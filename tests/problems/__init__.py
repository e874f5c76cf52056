"""The problems that several tests share. Those with reference values are in `tools/studies`."""

from pathlib import Path

SMALL, HEATED, MOVING, GRADED = (
    Path(__file__).with_name(f"{name}.toml") for name in ("small", "heated", "moving", "graded")
)
# Mirror-symmetric, with nothing given but the end. The stream doubles at t = 3.
STREAM = {
    "flow": {"reynolds": 30},
    "boundary": [
        {
            "name": "box",
            "shape": "ellipse",
            "semi_axes": [2.5, 1.5],
            "velocity": ["1.5 + tanh(t - 3) / 2", 0],
        },
        {"name": "body", "shape": "circle", "radius": 0.5},
    ],
    "time": {"end": 6},
}
# Wannier's journal bearing, in a shell of radius 1.
JOURNAL = {"name": "journal", "shape": "circle", "radius": 0.9, "center": [0.05, 0], "velocity": ["tx", "ty"]}


def gust():
    """A brief side wind in a long run, with no numerical setting."""
    flow = {"reynolds": 100, "stream": [1, "0.4 * exp(-((t - 3) / 0.15)**2)"]}
    body = {"name": "body", "shape": "circle", "radius": 0.5}
    return {
        "flow": flow,
        "boundary": [body],
        "time": {"end": 8},
        "output": {"average_from": 2, "fields_every": 4},
    }
