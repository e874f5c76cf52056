"""Sizes, speeds and times that are absurdly far apart are refused by a key, and give no traceback."""

import pytest
from helpers import planned

from parinsefiem import CaseError

TANK = {"name": "tank", "shape": "circle", "radius": 1}
BALL = {"name": "ball", "shape": "circle", "radius": 0.3}
FREE = {
    "flow": {"viscosity": 0.1},
    "boundary": [TANK, BALL | {"motion": {"x": "free", "load": [1, 0, 0]}}],
    "time": {"end": 1},
}
STREAM = FREE | {"flow": {"viscosity": 0.1, "stream": [1, 0]}, "boundary": [BALL]}
CELL = STREAM | {"flow": {"viscosity": 0.1, "force": [1, 0], "periodic": {"x": [-1, 1], "y": [-1, 1]}}}


@pytest.mark.motion
@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("wavy-channel", {"boundary.floor.y": -1e9}, "flow.periodic: .* between the walls' y is 1e.09"),
        (CELL, {"flow.periodic.x": [0, 1e9]}, "flow.periodic: the period in x is 1e.09"),
        (CELL, {"boundary.ball.radius": 1e-5, "grid.growth": 0}, "boundary.ball: a grid that follows"),
        (CELL, {"flow.force": [1e99, 0]}, "flow.force: .* Reynolds number above"),
        (FREE, {"boundary.tank.radius": 1e9}, "boundary.ball: a grid that follows"),
        (FREE, {"time.end": 1e-300}, "time.end: .* too short"),
        (FREE, {"time.end": 1e-40}, "time.end: .* lost in rounding"),
        (FREE, {"time.step": 1e99}, "time.step: .* far longer than the run"),
        (FREE, {"time.step": 1e-12, "flow.convection": False}, "time.step: .* more steps than the limit"),
        (FREE, {"time.start": 1e15, "time.end": 1e15 + 1}, "time.start: .* rounding"),
        (
            FREE,
            {"time.start": 1e11, "time.end": 1e11 + 1, "boundary.ball.motion.y": "0.1 * sin(t)"},
            "time.start: .* too few digits",
        ),
        (STREAM, {"flow.viscosity": 1e-99}, "flow.stream: .* Reynolds number above"),
        (STREAM, {"flow.stream": [1e-300, 0]}, "flow.stream: .* too small"),
        (STREAM, {"flow.stream": ["1e300", 0]}, "flow.stream: too large"),
    ],
)
def test_it_is_refused_by_its_key(case, changes, message):
    with pytest.raises(CaseError, match=f"^{message}"):
        planned(case, changes)
