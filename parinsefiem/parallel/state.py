"""What the parts of a flow hand over for a checkpoint, and take back from one."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array


@dataclass
class State:
    """By name. Each part with a history has `save(state)` and `load(state)`."""

    notes: dict[str, Any] = field(default_factory=dict)  # numbers, and lists of them
    whole: dict[str, Array] = field(default_factory=dict)  # the same on every rank
    rows: dict[str, Array] = field(default_factory=dict)  # on this rank's slab, (…, rows, nx)
    spectra: dict[str, Array] = field(default_factory=dict)  # this rank's columns, (columns, ny)
