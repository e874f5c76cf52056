"""Which kind of domain a case has."""

from .enclosure import Enclosure
from .kind import DomainKind
from .open_stream import OpenStream
from .periodic_cell import PeriodicCell
from .row import Row


def kind_for(has_stream: bool, is_periodic: bool) -> type[DomainKind]:
    """Choose by whether `flow.stream` and `flow.periodic` are given.

    Reading the case has checked their axes.
    """
    if has_stream:
        return Row if is_periodic else OpenStream
    return PeriodicCell if is_periodic else Enclosure
