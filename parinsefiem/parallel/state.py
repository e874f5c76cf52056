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

    def _arrays(self) -> tuple[dict[str, Array], ...]:
        return self.whole, self.rows, self.spectra

    def copy(self) -> "State":
        arrays = ({name: array.copy() for name, array in kind.items()} for kind in self._arrays())
        return State(dict(self.notes), *arrays)

    def put(self, name: str, part: "State") -> None:
        """Hold another state, under a name."""
        self.notes[name] = part.notes
        for own, other in zip(self._arrays(), part._arrays()):
            own |= {f"{name}/{key}": array for key, array in other.items()}

    def part(self, name: str) -> "State":
        """What was `put`."""
        arrays = (
            {key.partition("/")[2]: array for key, array in kind.items() if key.startswith(f"{name}/")}
            for kind in self._arrays()
        )
        return State(self.notes[name], *arrays)
