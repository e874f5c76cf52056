"""Two-dimensional incompressible flow in smooth geometry, by a parallel fast integral equation method.

The names in `__all__` are the public interface. Everything in the submodules may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .base.exceptions import CaseError, ContactError, DivergedError, Error
from .parallel import runtime

if TYPE_CHECKING:
    from .api import Brinkman, BrinkmanSolution, Force, Simulation, run, sweep, verify
    from .output.results import Results, Snapshot

__version__ = "1.3.0"
__all__ = [
    "Brinkman", "BrinkmanSolution", "CaseError", "ContactError", "DivergedError", "Error", "Force", "Results",
    "Simulation", "Snapshot", "run", "sweep", "verify",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Imported on first use: the command line must set up threads and signals before NumPy loads.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    runtime.launched_as()  # these two must come before MPI starts, which importing it does
    runtime.ask_for_funneled_threads()
    module = ".output.results" if name in ("Results", "Snapshot") else ".api"
    return getattr(importlib.import_module(module, __name__), name)
