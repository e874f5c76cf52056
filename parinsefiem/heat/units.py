"""The unit that the solver measures a scalar in, so that its results do not depend on the user's.

Single precision holds neither the square of 1e-20 nor that of 1e25. So a scalar's data are divided by a power
of two that is near its range, which changes none of their digits.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field, Mapped
from parinsefiem.flow.problem import Problem

from .scalar import DryScalar, Material, Scalar, WallScalar
from .walls import supplied_fluxes

ROUNDING = 1e-14  # of a value: a smaller range is none
BITS = 32  # between one unit and the next, so that any range from 2e-5 to 6e4 has a unit of 1

Owner = TypeVar("Owner", Material, WallScalar, DryScalar)


def in_own_unit(problem: Problem, scalar: Scalar, times: Array) -> Scalar:
    """Return a scalar with its `unit` and its `least_range`. Its data are looked at at these times.

    A scalar that nothing varies has no range. Its errors are then measured against its excess over the
    ambient value, which is all that a flow can feel of it.
    """
    low, high = scalar.extent
    rounding = ROUNDING * max(abs(low), abs(high))
    size = max(high - low, _raised(problem, scalar, times))
    least = max(rounding, ROUNDING * size)
    if size <= rounding and scalar.stays_within_extent:
        excess = abs(scalar.reference - scalar.ambient)
        size = least = excess if excess > rounding else abs(scalar.reference) or 1.0
    elif not size:  # its sources or fluxes act between the times, or not at all
        size, least = 1.0, 1e-30
    unit = 2.0 ** (BITS * int(np.clip(round(np.log2(size) / BITS), -31, 31)))
    if unit == 1:
        return replace(scalar, least_range=least)
    return replace(
        scalar,
        fluid=_divided(scalar.fluid, unit),
        conditions=[_divided(condition, unit) for condition in scalar.conditions],
        dry=[_divided(condition, unit) for condition in scalar.dry],
        solids={k: replace(one, material=_divided(one.material, unit)) for k, one in scalar.solids.items()},
        ambient=scalar.ambient / unit,
        buoyancy=scalar.buoyancy * unit,
        reference=scalar.reference / unit,
        extent=(low / unit, high / unit),
        least_range=least / unit,
        unit=unit,
    )


def _divided(owner: Owner, unit: float) -> Owner:
    names = ("source", "initial") if isinstance(owner, Material) else ("value", "flux", "outside")
    fields: dict[str, Any] = {
        name: Mapped(field, 1 / unit) for name in names if (field := getattr(owner, name))
    }
    return replace(owner, **fields)


def _raised(problem: Problem, scalar: Scalar, times: Array) -> float:
    """Return the order of magnitude by which sources and fluxes raise it, with conduction alone."""

    def largest(field: Field, *places: Array) -> float:
        with np.errstate(all="ignore"):
            values = np.abs(field.over_time(places[0], times[: 1 if field.steady else None], *places[1:]))
        return float(values[np.isfinite(values)].max(initial=0))

    fluid, domain = scalar.fluid, problem.domain
    reach = min(domain.width, domain.diameter, abs(domain.box[1] - domain.box[0]))
    fluxes = supplied_fluxes(problem, scalar, largest)
    if not fluid.source.zero:
        fluxes.append(fluid.capacity * largest(fluid.source, domain.scattered(1000)) * reach)
    return max(max(fluxes, default=0) * reach / fluid.conductivity, scalar.raised_by_spots(reach))
