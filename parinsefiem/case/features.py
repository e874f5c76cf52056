"""What a feature adds to a case: its keys, and what they state."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from parinsefiem.base.arrays import Array
from parinsefiem.base.features import Feature, implementations
from parinsefiem.flow.problem import Problem

from .fields import Scope
from .keys import Reader
from .settings import Settings


class CaseFeature(Feature):
    module = "keys"

    # By KIND, the reader of the tables [KIND.NAME]. It returns a dataclass for each, with its `name`.
    sections: ClassVar[Mapping[str, Callable[[Any], tuple[Any, ...]]]] = {}
    # The readers of its tables in a boundary, and in a patch.
    boundary_keys: ClassVar[Mapping[str, Reader]] = {}
    patch_keys: ClassVar[Mapping[str, Reader]] = {}
    # By KIND of entry [[KIND]] that is a shape and no boundary, the readers of its tables and its patches'.
    shapes: ClassVar[Mapping[str, tuple[Mapping[str, Reader], Mapping[str, Reader]]]] = {}
    stored_as: ClassVar[tuple[str, ...]] = ()  # how the names of its `choices` start

    def located(self, table: Any, dotted: str) -> tuple[Any, str]:
        """Return the table and the key that `--set` means in one of its own, and drop what that replaces."""
        return table, dotted

    def completed(self, settings: Settings) -> Settings:
        """Fill in any general keys that it makes needless."""
        return settings

    def added_to(
        self, problem: Problem, settings: Settings, scope: Scope, stored: Mapping[str, Array] | None
    ) -> Problem:
        """Return the problem with what the settings state of it, if anything. Raises CaseError.

        `settings` has a boundary for each of the problem's names. A restart has `stored` choices.
        """
        return problem

    def choices(self, problem: Problem) -> dict[str, Array]:
        """Return what a restart must keep as it is, since it depends on the run's end."""
        return {}


def of_features(kind: str) -> dict[str, Any]:
    """Return all the `sections`, `shapes`, `boundary_keys` or `patch_keys`."""
    return {
        key: reader
        for one in implementations(CaseFeature).values()
        for key, reader in getattr(one, kind).items()
    }
