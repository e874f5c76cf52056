"""A bed of the paper's starfish, through which a stream is started smoothly."""

from typing import Any

import numpy as np

PITCH, RAMP, VISCOSITY = 1.8, 1.0, 0.1


def stream(time: float) -> float:
    return float(np.tanh(2 * time / RAMP) ** 4)


def bed(columns: int, rows: int) -> dict[str, Any]:
    """A case with staggered columns of bodies, each turned and shifted a little at random."""
    random = np.random.default_rng(2020)
    size = [PITCH * (columns + 1), PITCH * (rows + 0.8)]
    box = {"name": "box", "shape": "rounded_box", "size": size, "corner_radius": 0.8}
    walls = [box | {"velocity": [f"tanh(2 * t / {RAMP})**4", 0]}]
    for column, row in np.ndindex(columns, rows):
        center = PITCH * np.array([column - (columns - 1) / 2, row - (rows - 1) / 2 + (column % 2 - 0.5) / 2])
        star = {"shape": "starfish", "radius": 0.5, "amplitude": 0.2, "angle": random.uniform(0, 72)}
        walls.append(star | {"center": (center + random.uniform(-0.08, 0.08, 2)).tolist()})
    return {"flow": {"viscosity": VISCOSITY, "initial": "rest"}, "boundary": walls, "time": {"end": 2 * RAMP}}
