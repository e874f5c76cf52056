"""What the batch loop and the Python interface both step: a flow, which may give way to a better one.

A driver is one way in which time passes. It also says what a run of its kind writes and prints.
"""

import gc
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from parinsefiem.base.exceptions import DivergedError, Error
from parinsefiem.case.settings import Settings
from parinsefiem.flow.loads.resolution import Resolution
from parinsefiem.flow.state import Flow
from parinsefiem.flow.transfer import StoredVelocity
from parinsefiem.flow.unsteady.averages import Averages
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.parallel.state import State
from parinsefiem.parallel.world import World
from parinsefiem.planning.forecast import Forecast
from parinsefiem.planning.plan import Plan
from parinsefiem.planning.set_up import Say

from .console import Console

# The grid points and the panels of a level whose memory is not worth the time of a search for garbage.
SMALL = 300_000, 200

P = TypeVar("P", bound=Plan)
F = TypeVar("F", bound=Flow)
StateReader = Callable[[Solver | None], State]  # gives this rank's part of a checkpoint
Schedule = Sequence[tuple[float, float]]  # times, in order, and the step's level from each on


class Preview(NamedTuple):
    """What `check` says of a plan's steps in time, or of its steady solve."""

    heading: str  # for the line about time
    lines: Sequence[str] = ()  # for after those about the grid
    notes: Sequence[str] = ()  # for after all the others
    warnings: Sequence[str] = ()


class Driver(ABC, Generic[P, F]):
    """Call `begin` or `resume`, and then `advance`. Methods are collective, but for those that give words.

    `plan` and `flow` are the present ones: do not keep them over an `advance`. `renewals` counts the times
    that a new flow has voided what was written after its start.
    """

    flow: F
    averages: Averages | None = None
    schedule: Schedule | None = None  # if it is set, a step that follows the flow takes this course
    # Long work asks this after each solve, and is cut short if it is true. Not collective.
    halt: Callable[[], bool] = staticmethod(lambda: False)
    last_set_up = 0.0, 0.0  # when it began and ended, by the monotonic clock
    is_in_time: ClassVar[bool] = True  # if not, a step is an iteration, and its flow may be far from right

    def __init__(self, world: World, given: Settings, plan: P, say: Say) -> None:
        """`given` are the settings before anything was chosen."""
        self.world, self.given, self.plan, self._say = world, given, plan, say
        self.renewals = 0
        self._solves = 0  # by the flows that are gone

    # Before a run.

    @staticmethod
    @abstractmethod
    def preview(plan: P) -> Preview: ...

    @staticmethod
    @abstractmethod
    def forecast(plan: P, ranks: int, refines: bool) -> Forecast:
        """`refines` says that the run may choose its own grid."""

    # Stepping.

    @abstractmethod
    def begin(self, origin: StoredVelocity | None) -> None: ...

    @abstractmethod
    def resume(self, notes: Mapping[str, Any], read: StateReader) -> None:
        """Go on from a checkpoint with this header."""

    @abstractmethod
    def advance(self, loads: bool = True) -> None:
        """Raises DivergedError if there is no way on."""

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @property
    def solves(self) -> int:
        """The number of solves by all its flows."""
        return self._solves + self.flow.solver.solves

    @property
    def next_step(self) -> float:
        """About how long the next step will be."""
        return self.plan.settings.time.step

    def time_after(self, steps: int) -> float | None:
        """Return None if only the run can tell."""
        return None

    def is_sound(self) -> bool:
        """Return whether the state is fit to be written. If not, the flow has gone back to one that was."""
        return True

    def save(self, state: State) -> None:
        state.notes["left"] = [key for key in self.given.left() if not key.startswith("output.")]
        state.notes |= {
            "step_length": self.next_step,
            "step_changes": (),
            "step_scales": [0.0, 0.0],
            "push": None,
        }
        self.flow.save(state)

    # In a batch run.

    @property
    def repeats_step(self) -> bool:
        """Whether the next step takes the place of the last."""
        return False

    @property
    def seconds_ahead(self) -> float:
        """About how long any work will take that comes next and cannot be cut short."""
        return 0.0

    def inspect(self) -> str | None:
        """Look at the last step, and warn. Returns a reason for the run to end, if the flow gives one."""
        return None

    def is_due(self, interval: float | None) -> bool:
        """Return whether the last step is the first to reach a multiple of this interval."""
        return False

    def wants_energy(self, is_last: bool) -> bool:
        return is_last or self.is_due(self.plan.settings.output.energy_every)

    def wants_checkpoint(self, is_renewed: bool) -> bool:
        return is_renewed or self.is_due(self.plan.settings.output.checkpoint_every)

    @property
    def progress(self) -> int:
        return self.flow.steps

    @abstractmethod
    def show_progress(self, console: Console) -> None: ...

    def measure_errors(self) -> bool:
        """Estimate any errors after the last step. Returns false if that was left incomplete."""
        return True

    def last_look(self) -> Resolution:
        return self.flow.resolution()

    def explained(self, error: DivergedError, summary: dict[str, Any], folder: Path) -> DivergedError:
        """It may add advice, and add to the summary."""
        return error

    def summary(self, ending: str | None) -> dict[str, Any]:
        """Return what the summary says of the flow's steadiness and its errors."""
        return {"steady": False}

    def remarks(self, summary: Mapping[str, Any], folder: Path) -> list[str]:
        """Return the lines that follow the results."""
        is_whole = summary["status"] == "finished"
        return [f"To measure the errors, run: parinsefiem verify {folder}"] * is_whole

    def place(self) -> str:
        return f"at t = {self.flow.time:.6g}, step {self.flow.steps}"

    # Its memory.

    def _discard_flow(self) -> None:
        """Free any present flow, so that it never shares the memory with the next."""
        if hasattr(self, "flow"):
            self._solves, self.averages = self.solves, None
            self.close()
            grid, panels = self.flow.solver.grid, self.flow.boundary.panels
            del self.flow
            if self.is_in_time or grid.nx * grid.ny > SMALL[0] or panels > SMALL[1]:
                gc.collect()
            self.renewals += 1

    def close(self) -> None:
        if hasattr(self, "flow"):
            self.flow.solver.close()

    def __enter__(self) -> None:  # noqa: B027
        pass

    def __exit__(self, kind: type | None, *details: Any) -> None:
        # Any other exception may have struck one rank alone, which must not wait for the rest.
        if kind is None or issubclass(kind, Error):
            self.close()
