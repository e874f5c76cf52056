"""What the scalars add to a plan: the spacing, the panels, the first step, a length, and the costs."""

from dataclasses import replace
from functools import partial

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.fields import Field
from parinsefiem.case.settings import Settings, TimeSettings
from parinsefiem.flow.problem import Problem
from parinsefiem.geometry.corner_panels import SHARP
from parinsefiem.geometry.panels import ORDER, Boundary
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.stepping.tables import SCHEMES
from parinsefiem.planning.defaults import GIVEN_START, PER_LENGTH
from parinsefiem.planning.details import Detail, points_on
from parinsefiem.planning.features import Costs, Places, PlanFeature
from parinsefiem.planning.panels import interpolation_errors
from parinsefiem.planning.plan import Plan
from parinsefiem.planning.scales import Scales, Timeline

from .conduction import is_pure_conduction
from .equations import ScalarStages
from .layout.panels import AT_A_CORNER, passes_corners, shortest_at
from .narrow_fluxes import missed_flux
from .nusselt_length import nusselt_length
from .scalar import DryScalar, scalars_of
from .scales import scalar_scales, thin_fins, with_scalars
from .solids.spacing import spacing_in
from .substeps import THINNEST, Substeps, steady_substep
from .walls import JUMP, inside_of, wall_samples

PER_SCALAR_LAYER = 0.35  # the spacing for an error of 1%, in thicknesses of a scalar's layer
PER_SCALAR_LENGTH = 6  # cells across the smallest feature of its data
ITERATED_COST = 3  # of an explicit stage that is too short for a scalar's layer
END = 0.05  # of a scalar's range: what the end of a condition counts for
TIME_SHARE = 0.7  # of the flow's own cost, for each scalar
RAYLEIGH_PER_REYNOLDS = 40  # at which Newton's method finds two flows about equally hard


def _starts_with_a_jump(problem: Problem, start: float) -> bool:
    """Return whether a scalar's initial state misses a condition, so that a layer grows from nothing."""
    for scalar in scalars_of(problem):
        for condition in scalar.every_condition:
            points, *ways = wall_samples(problem, condition)
            inner, level = scalar.fluid.initial, condition.value or condition.outside
            if isinstance(condition, DryScalar):
                inner = scalar.solids[condition.solid].material.initial
            elif condition.solid is not None:
                level = scalar.solids[condition.solid].material.initial
            if condition.flux and condition.flux(points, start, *ways).any():
                return True
            misses = np.abs(level(points, start, *ways) - inner(points, start)) if level else 0
            if np.any(misses > JUMP * scalar.span()):
                return True
        starts = [
            solid.material.initial(piece.outline, start).real.mean() for _, piece, solid in scalar.pieces
        ]
        if starts and np.ptp(starts) > JUMP * scalar.span():
            return True
    return False


def _has_heated_walls_alone(settings: Settings, problem: Problem) -> bool:
    """Return whether the reference length serves the walls' Nusselt numbers, and no body's coefficients."""
    heated = [condition for scalar in scalars_of(problem) for condition in scalar.conditions]
    if not heated or any(problem.walls[condition.wall].is_body for condition in heated):
        return False
    return is_pure_conduction(settings) or not (problem.domain.bodies or problem.members)


class HeatDefaults(PlanFeature):
    def varying_data(self, problem: Problem) -> list[tuple[Field, Places]]:
        data = []
        for scalar in scalars_of(problem):
            for condition in scalar.every_condition:
                data += [
                    (field, wall_samples(problem, condition))
                    for field in condition.fields
                    if not field.steady
                ]
            sources = [
                (solid.material.source, partial(inside_of, piece)) for _, piece, solid in scalar.pieces
            ]
            for source, places in [(scalar.fluid.source, partial(problem.domain.scattered, 400)), *sources]:
                if not source.steady:
                    data.append((source, (points := places(), 0 * points, 0 * points)))
        return data

    def with_scales(self, problem: Problem, scales: Scales, timeline: Timeline, time: TimeSettings) -> Scales:
        return with_scalars(problem, scales, np.inf if time.steady else time.duration)

    def spacing(self, scales: Scales, viscosity: float) -> float:
        """Inside a wall's viscous layer the speed grows with the distance, so a scalar's layer thins only as
        the cube root of its diffusivity. Away from walls it thins as the square root.
        """
        if not scales.diffusivities:
            return np.inf
        own = scalar_scales(scales)
        length, diffusivity = scales.layer_length, min(scales.diffusivities)
        peclet, reynolds = (scales.given_speed * length / value for value in (diffusivity, viscosity))
        layer = length * peclet ** (-1 / 3) * max(reynolds * scales.convection, 1) ** (-1 / 6)
        layer = min(
            layer,
            2 * length * peclet**-0.5 if own.is_stirred else np.inf,
            (2 * diffusivity * scales.time) ** 0.5,
        )
        return min(
            PER_SCALAR_LAYER * own.scalar_slack * layer,
            own.scalar_length / PER_SCALAR_LENGTH,
            own.spot_spacing,
            scales.length / PER_LENGTH,
        )

    def details(self, problem: Problem, scales: Scales, time: TimeSettings) -> list[Detail]:
        spots = [spot.detail for scalar in scalars_of(problem) for spot in scalar.spots]
        return (
            spots
            + thin_fins(problem)
            + [
                Detail(
                    points_on(problem.walls[condition.wall], part.stretches),
                    spacing=part.length / PER_SCALAR_LENGTH,
                    wake=part.length,
                )
                for scalar in scalars_of(problem)
                for condition in scalar.conditions
                if (part := condition.part)
            ]
        )

    def apart_from_details(self, scales: Scales, axis: int | None) -> Scales:
        length = scalar_scales(scales).scalar_lengths[0 if axis is None else 1 + axis]
        return replace(scales, extras={**scales.extras, "scalar_length": length, "spot_spacing": np.inf})

    def stage_cost(self, scales: Scales, spacing: float, substep: float) -> float:
        is_iterated = spacing**2 > THINNEST**2 * min(scales.diffusivities, default=np.inf) * substep
        return ITERATED_COST if is_iterated else 1

    def panel_errors(self, problem: Problem, scales: Scales, boundary: Boundary) -> Array:
        """Where a condition ends, the flux is singular."""
        errors = np.zeros(boundary.panels)
        for scalar in scalars_of(problem):
            for condition in scalar.conditions:
                k, part = condition.wall, condition.part
                of_wall, panels = boundary.nodes_of(k), slice(*boundary.first[k : k + 2])
                on = np.zeros(boundary.panels, bool)
                on[problem.nodes_on(boundary, k, part) // ORDER if part else panels] = True
                errors = np.maximum(errors, END * boundary.beside_ends_of(on))
                if condition.flux and not condition.flux.uniform:
                    missed = missed_flux(condition.flux, boundary, on, scales.instants)
                    errors[on] = np.maximum(errors[on], missed * scales.length / boundary.lengths[on])
                for field in (field for field in condition.fields if not field.uniform):
                    for time in scales.instants[: 1 if field.steady else None]:
                        values = field(
                            boundary.points[of_wall],
                            time,
                            boundary.normals[of_wall],
                            boundary.tangents[of_wall],
                        ).real
                        is_level = field is condition.value or field is condition.outside
                        size = scalar.span() if is_level else np.abs(values).max() or 1
                        errors[panels] = np.fmax(
                            errors[panels], on[panels] * interpolation_errors(values, boundary, k) / size
                        )
        return errors

    def corner_lengths(
        self, problem: Problem, boundary: Boundary, around: Array, accuracy: float
    ) -> Array | float:
        """A single layer's density is singular at every corner, even where the scalar is smooth."""
        factor, power = AT_A_CORNER
        lengths = np.where(
            np.abs(boundary.angles - np.pi) > SHARP, around * (factor * accuracy) ** power, np.inf
        )
        layout = scalars_of(problem)[0].layout
        return np.minimum(lengths, shortest_at(layout, boundary.starts, accuracy)) if layout else lengths

    def too_long(self, problem: Problem, boundary: Boundary, accuracy: float) -> Array | bool:
        """A wall's panels shrink towards the ends of a solid's wet face, and opposite its dry corners."""
        if not (layout := scalars_of(problem)[0].layout):
            return False
        at_starts = np.where(boundary.at_corner[:, 0], np.inf, shortest_at(layout, boundary.starts, accuracy))
        marks = boundary.lengths > 1.5 * np.minimum(at_starts, at_starts[boundary.neighbours[:, 1]])
        return marks | passes_corners(layout, boundary, layout.corners.points[~layout.corners.is_wet])

    def first_level(self, problem: Problem, scales: Scales, start: float) -> int:
        return GIVEN_START if _starts_with_a_jump(problem, start) else 0

    def with_output(self, settings: Settings, problem: Problem, scales: Scales) -> Settings:
        if not _has_heated_walls_alone(settings, problem):
            return settings
        return settings.or_else(
            "output", reference_length=float(f"{nusselt_length(problem, scales.instants):.4g}")
        )

    def costs(
        self, problem: Problem, settings: Settings, space: Discretization | None, value_bytes: int
    ) -> Costs:
        """A scalar has about the flow's fields, and a steady one the sparse factors of its model too.

        Its solids have about as many panels again.
        """
        equations = sum(1 + bool(scalar.solids) for scalar in scalars_of(problem))
        count, steady = len(scalars_of(problem)), settings.time.steady
        solutions = SCHEMES[settings.time.scheme or "euler"].solutions
        return Costs(
            point_bytes=count * (2000 if steady else value_bytes * (12 + 5 * solutions)),
            panel_share=equations / 2,
            time_share=equations * TIME_SHARE,
        )

    def reynolds(self, scales: Scales) -> float:
        return scalar_scales(scales).rayleigh / RAYLEIGH_PER_REYNOLDS

    def stage(self, plan: Plan) -> ScalarStages:
        problem, scales, tolerance = plan.problem, plan.scales, plan.space.options.tolerance
        scalars, ranges = scalars_of(problem), scalar_scales(scales).scalar_ranges
        is_steady, every = plan.settings.time.steady, []
        for scalar in scalars:
            substep = plan.substep
            if is_steady:
                substep = steady_substep(problem, scalar, scales.given_speed, scales.length, substep)
            spacings = [spacing_in(plan, scalar, piece, solid).taken for _, piece, solid in scalar.pieces]
            inner = max(tolerance / 10, 1e-14) if is_steady else tolerance
            every.append(
                Substeps(
                    substep, inner, is_steady, spacings, plan.settings.solver.panel_accuracy, scales.instants
                )
            )
        spans = [one.span(one.extent[0] + span / one.unit) for one, span in zip(scalars, ranges)]
        return ScalarStages(every, ranges, [scales.given_speed / span for span in spans] if is_steady else ())


FEATURE = HeatDefaults()
