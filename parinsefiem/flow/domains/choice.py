"""Which kind of domain a case has."""

from collections.abc import Collection

from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.revolved import Revolved

from .enclosure import Enclosure
from .kind import DomainKind
from .open_stream import OpenStream
from .periodic_cell import PeriodicCell
from .periodic_channel import PeriodicChannel
from .revolved import Pipe, RevolvedEnclosure, RevolvedStream
from .row import Row


def kind_for(measure: Measure, has_stream: bool = False, axes: Collection[str] = ()) -> type[DomainKind]:
    """Choose by the measure, by whether `flow.stream` is given, and by the axes of `flow.periodic`.

    Reading the case has checked that they go together.
    """
    if isinstance(measure, Revolved):
        return RevolvedStream if has_stream else Pipe if axes else RevolvedEnclosure
    if has_stream:
        return Row if axes else OpenStream
    if not axes:
        return Enclosure
    return PeriodicCell if "y" in axes else PeriodicChannel
