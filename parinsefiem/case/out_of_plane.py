"""What `flow.axisymmetric` and `flow.depth` refuse, and the measure that they state."""

from collections.abc import Iterator, Sequence

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import CaseError
from parinsefiem.base.fields import Field
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.measure import Measure
from parinsefiem.geometry.revolved import Revolved
from parinsefiem.geometry.shallow import Shallow

from .settings import FlowSettings, TimeSettings

LOPSIDED = 1e-4  # of a field's size: a radial part on the axis that is no rounding
BESIDE = 1e-9  # of the domain's size: how far from the axis a field is read
TIMES = 9


def check_keys(flow: FlowSettings) -> None:
    if flow.depth and flow.axisymmetric:
        raise CaseError("flow.depth: a flow is either shallow or flow.axisymmetric, and not both")
    if flow.depth and flow.stream is not None:
        raise CaseError(
            "flow.stream: with flow.depth the fluid must be bounded. Put the bodies in a box, or in a "
            "periodic cell with a flow.mean_velocity."
        )
    if flow.axisymmetric and "y" in (flow.periodic or {}):
        raise CaseError("flow.periodic.y: with flow.axisymmetric, y is the radius. Only x can be periodic.")
    if flow.axisymmetric and flow.push is not False:
        raise CaseError("flow.push: it would break the symmetry of flow.axisymmetric")


def measure_of(axisymmetric: bool, depth: float | None) -> Measure:
    """An axisymmetric flow's geometry says whether it is mirrored."""
    if axisymmetric:
        return Revolved(is_mirrored=True)
    return Shallow(depth) if depth else Measure()


def across_axis(key: str) -> CaseError:
    return CaseError(f"{key}: with flow.axisymmetric it must be along the axis, so its second part must be 0")


def _on_axis(problem: Problem) -> Iterator[tuple[Field, Sequence[Array], Sequence[Array]]]:
    """Yield each vector with its places just above the axis, and those that show its size."""
    low, high = problem.domain.box
    inside, beside = problem.domain.scattered(400), 1j * BESIDE * abs(high - low)
    on_axis = (inside.real + beside)[problem.domain.roughly_contains(inside.real + beside)]
    for field in (problem.force, problem.initial):
        if not isinstance(field, str):
            yield field, [on_axis], [inside]
    for wall in problem.walls:
        s = np.array(wall.seams) + np.array([[-1], [1]]) * BESIDE
        tangents = wall.curve(s.ravel(), 1) / np.abs(wall.curve(s.ravel(), 1))
        yield wall.velocity, [wall.curve(s.ravel()), 1j * wall.side * tangents, tangents], wall.samples[:3]


def refuse_lopsided(problem: Problem, time: TimeSettings) -> None:
    """Refuse the data that no axisymmetric flow can have."""
    if problem.domain.measure.is_lateral:
        return
    times = np.linspace(time.start, time.stop, TIMES)
    times = np.append(times, times[:-1] + 0.618 * np.diff(times))
    for field in (problem.kind.through, problem.force):
        if field and field.uniform and field.over_time(np.array([1j]), times).imag.any():
            raise across_axis(field.key)
    for field, (points, *ways), (others, *other_ways) in _on_axis(problem):
        if len(points) and not field.zero:
            with np.errstate(all="ignore"):
                radial = np.nan_to_num(np.abs(field.over_time(points, times, *ways).imag))
                size = np.nan_to_num(np.abs(field.over_time(others, times[::4], *other_ways))).max()
            if radial.max() > LOPSIDED * size:
                place = problem.domain.place(complex(points[radial.max(axis=0).argmax()].real))
                raise CaseError(
                    f"{field.key}: with flow.axisymmetric its second part is radial, and must be 0 on the "
                    f"axis. It is {radial.max():.3g} at {place}."
                )
