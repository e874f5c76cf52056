"""What the batch loop and the Python interface both step: a flow, which may give way to a better one."""

import gc
import time
from collections.abc import Callable
from typing import Any

from ..case.settings import Settings
from ..errors import Error
from ..parallel.state import State
from ..parallel.world import World
from ..physics.averages import Averages
from ..physics.flow import Flow
from ..planning.plan import Plan
from ..stokes import ModifiedStokes
from .transfer import StoredVelocity


class Driver:
    """Call `begin` or `resume`, and then `advance`. All methods are collective.

    `plan` and `flow` are the present ones: do not keep them over an `advance`. `renewals` counts the changes.
    """

    flow: Flow
    averages: Averages | None = None

    def __init__(self, world: World, given: Settings, plan: Plan, say: Callable[[str], None]) -> None:
        """`given` are the settings before anything was chosen."""
        self.world, self.given, self.plan, self._say = world, given, plan, say
        self.renewals = self._solves = 0

    @property
    def finished(self) -> bool:
        raise NotImplementedError

    @property
    def solves(self) -> int:
        """By all its flows."""
        return self._solves + self.flow.solver.solves

    def begin(self, origin: StoredVelocity | None) -> None:
        raise NotImplementedError

    def advance(self, loads: bool = True) -> None:
        """Raises DivergedError if there is no way on."""
        raise NotImplementedError

    def is_sound(self) -> bool:
        """Whether the state is fit to be written. If not, it has gone back to one that was."""
        return True

    def resume(self, read: Callable[[ModifiedStokes], State]) -> None:
        """`read` gives this rank's part of what was saved."""
        self._set_up(self.plan)
        self._load(self.world.together(lambda: read(self.flow.solver)))

    def save(self, state: State) -> None:
        state.notes["left"] = [key for key in self.given.left() if not key.startswith("output.")]
        self.flow.save(state)

    def _load(self, state: State) -> None:
        self.given = self.given.leaving(state.notes.get("left", []))
        self.flow.load(state)

    def _set_up(self, plan: Plan) -> None:
        """The old flow goes first, so that the two never share the memory.

        Its inverse stays, if it serves.
        """
        equation = None
        if hasattr(self, "flow"):
            self._solves, self.averages = self.solves, None
            if plan.has_the_equation_of(self.plan) and not self.flow.solver.equation.gmres:
                equation = self.flow.solver.equation
            self.close()
            del self.flow
            gc.collect()
            self.renewals += 1
        began = time.monotonic()
        self.plan, self.flow = plan, plan.flow(self.world, self._say, equation)
        self.set_up_at = time.monotonic()
        self.set_up_seconds = self.set_up_at - began

    def close(self) -> None:
        if hasattr(self, "flow"):
            self.flow.solver.close()

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, *details: Any) -> None:
        # Any other exception may have struck one rank alone, which must not wait for the rest.
        if kind is None or issubclass(kind, Error):
            self.close()
