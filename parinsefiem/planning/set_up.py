"""Building a plan's equations and its flow, at rest. All functions are collective."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.features import implementations
from parinsefiem.compiled.jit import load_cached
from parinsefiem.flow.equations import Equations, Stage
from parinsefiem.flow.forcing import Potential, Split
from parinsefiem.flow.problem import Effects, Problem
from parinsefiem.flow.steady.carrying import CarryingFlow
from parinsefiem.flow.steady.cell_drive import has_permeability
from parinsefiem.flow.steady.continuation import NewtonFlow
from parinsefiem.flow.steady.features import SteadyFeature
from parinsefiem.flow.steady.flow import SteadyFlow
from parinsefiem.flow.steady.stokes_flow import StokesFlow
from parinsefiem.flow.unsteady.explicit import ExplicitFlow
from parinsefiem.flow.unsteady.flow import MarchedFlow
from parinsefiem.flow.unsteady.implicit import ImplicitFlow
from parinsefiem.flow.unsteady.stabilisation import needs_balance
from parinsefiem.geometry.domain import Domain
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.method.beds.counts import counts_after, even_panels
from parinsefiem.method.beds.equation import Answers
from parinsefiem.method.boundary.equation import BoundaryEquation, Use
from parinsefiem.method.discretization import Discretization
from parinsefiem.method.solvers.bed_stokes import BedLayers, BedStokes
from parinsefiem.method.solvers.boundary_solver import BoundarySolver, Layers, Legacy
from parinsefiem.method.solvers.modified_stokes import modified_stokes_boundary
from parinsefiem.method.solvers.shallow_stokes import GridlessShallow
from parinsefiem.method.solvers.solver import Solver
from parinsefiem.method.solvers.stokes import (
    GridlessStokes,
    kept_of,
    slow_kernel,
    stokes_boundary,
    stokes_kernel,
)
from parinsefiem.method.solvers.volume_solver import GridOperators
from parinsefiem.method.volume.stokes_potential import StokesPotential
from parinsefiem.parallel.memory import recycle_memory
from parinsefiem.parallel.world import World

from .defaults import stokes_tolerance
from .features import PlanFeature
from .plan import CARRYING, GRIDLESS, MODIFIED, SLOW_FLOW, MarchPlan, Plan
from .scales import Scales

Say = Callable[[str], None]
EDDY_SHARE = 0.3  # of Newton's residual, that may be in the domain's slowest eddy
Kept = BoundarySolver | Legacy | Answers | None  # what spares a set-up some work, from another like it


def slenderness(domain: Domain, scales: Scales) -> float:
    """Return about how much larger the density is than the velocity.

    The pressure that drives a flow along a duct, or through a narrow gap, is in the density.
    """
    return max(domain.widths, scales.length / scales.narrowest, 1)


def _for_stokes_boundary(plan: Plan) -> tuple[Discretization, float, bool]:
    """A level that another must follow takes that one's tolerance, so that its solver may serve both."""
    space = plan.space
    if plan.is_followed and space.options.tolerance == stokes_tolerance(plan.aim):
        space = replace(
            space, options=replace(plan.settings.solver, tolerance=stokes_tolerance(plan.aim / 4))
        )
    return space, slenderness(plan.problem.domain, plan.scales), plan.is_followed


def _stage(plan: Plan, alpha: float, instants: Sequence[float] = ()) -> Stage:
    features = implementations(PlanFeature, plan.problem.features)
    of_features = {name: feature.stage(plan) for name, feature in features.items()}
    # With the Stokes kernel the grid carries only the convection, and its error hardly reaches the wall.
    # That is so in a steady shallow flow too.
    is_balanced = plan.solver == MODIFIED and not plan.problem.friction
    if isinstance(plan, MarchPlan):
        is_balanced = needs_balance(plan.problem, plan.space, plan.march)
    return Stage(plan.start, plan.substep, alpha, of_features, instants, is_balanced)


def _solver(plan: Plan, alpha: float, layers: Layers, stations: Array, margin: Array | None) -> Solver:
    if plan.solver.is_bed:
        return BedStokes(plan.space, alpha, layers, stations)
    assert isinstance(layers, BoundarySolver)
    if plan.solver in (GRIDLESS, CARRYING):
        return (GridlessShallow if plan.problem.friction else GridlessStokes)(
            plan.space, alpha, layers, stations
        )
    on_grid = GridOperators(
        plan.space, layers.local, alpha, StokesPotential if plan.solver == SLOW_FLOW else None
    )
    return plan.problem.kind.grid_solver(plan.space, on_grid, layers, stations, margin=margin)


def marched_flow(world: World, plan: MarchPlan, say: Say) -> MarchedFlow:
    world.agree(number_of_steps=plan.steps)
    march = plan.march
    alpha = float(np.hypot(march.alpha(plan.problem.viscosity), plan.problem.domain.measure.screening))
    stage = world.decide(_stage(plan, alpha, plan.scales.instants))

    def equations_of(problem: Problem) -> Equations:
        layers = modified_stokes_boundary(world, plan.space, stage.alpha, say)
        given = problem, plan.space, plan.split, stage, layers, partial(_solver, plan, stage.alpha, layers)
        equations = Equations(*given, march=march, push=plan.push)
        load_cached()  # so that the first steps tell how long the rest will take
        return equations

    with world.meter.phase("set-up"):
        own = (feature.marched_flow(plan, equations_of) for feature in plan.problem.using(PlanFeature))
        if not (flow := next(filter(None, own), None)):
            flow_type = ImplicitFlow if march.scheme.implicit else ExplicitFlow
            flow = flow_type(equations_of(plan.problem), march, plan.scales.given_speed)
        recycle_memory()
    return flow


def steady_equations(
    world: World, plan: Plan, say: Say, kept: Kept = None, time: float | None = None
) -> Equations:
    """They have the data of this `time`, or else of the plan's start."""
    stage = world.decide(_stage(plan, plan.alpha)._replace(start=plan.start if time is None else time))
    problem, space = plan.problem, plan.space
    layers: Layers
    if isinstance(kept, BoundarySolver):
        layers = kept
    elif plan.solver.is_bed:
        assert not isinstance(kept, Legacy)
        given = (
            LocalPanels(world, space.boundary),
            world.decide(stokes_kernel(space)),
            space.options.tolerance,
        )
        freedoms = (feature.freedom(problem) for feature in problem.using(SteadyFeature))
        layers = BedLayers(space.kind, *given, kept, next(filter(None, freedoms), None))
    elif plan.solver == MODIFIED:
        layers = modified_stokes_boundary(world, space, stage.alpha, say, Use.SOME_REFINED)
    else:
        assert not isinstance(kept, Answers)
        layers = stokes_boundary(world, *_for_stokes_boundary(plan), say, kept)
    return Equations(problem, space, plan.split, stage, layers, partial(_solver, plan, stage.alpha, layers))


def _lasting(plan: Plan) -> float:
    """Return a share of the time that the domain's own eddies last. A small body's substep is far shorter."""
    width, scales = plan.problem.domain.width, plan.scales
    passing = width / scales.given_speed if scales.convection else np.inf
    if not plan.problem.kind.is_bounded:
        return 0
    diffusing = 1 / (plan.problem.viscosity * (np.pi / width) ** 2 + plan.problem.friction)
    return EDDY_SHARE * min(diffusing, passing)


def steady_flow(world: World, plan: Plan, say: Say, kept: Kept = None) -> SteadyFlow:
    with world.meter.phase("set-up"):
        if isinstance(kept, Answers):
            plan = _with_nodes_after(world, plan, kept)
        equations, scales, problem = steady_equations(world, plan, say, kept), plan.scales, plan.problem
        flow: SteadyFlow
        if plan.uses_newton:
            others = [feature.reynolds(scales) for feature in problem.using(PlanFeature)]
            reynolds = max([scales.given_speed * scales.length / problem.viscosity, *others])
            flow = NewtonFlow(equations, plan.aim, reynolds, _lasting(plan))
        else:
            flow = CarryingFlow(equations, plan.aim) if plan.uses_grid else StokesFlow(equations)
        recycle_memory()
    return flow


def _with_nodes_after(world: World, plan: Plan, earlier: Answers) -> Plan:
    """A bed's `earlier` level shows which bodies need more nodes."""
    space, boundary = plan.space, plan.space.boundary
    planned, before = (np.diff(panels.first) for panels in (boundary, earlier.nodes.boundary))
    wanted = np.maximum.reduce([planned, before + 1, counts_after(earlier, space.options.tolerance)])
    wanted = world.decide(np.where([bool(count) for count in space.counts], planned, wanted))
    if (wanted != planned).any():
        boundary = world.on_root(lambda: even_panels(boundary.domain, wanted))
    return replace(plan, space=replace(space, boundary=boundary))


def kept_for(plan: Plan, earlier: Plan, layers: Layers) -> Kept:
    """Return what serves a steady plan, of the layers of another level or of its survey.

    Among many small bodies the panels owe nothing to the grid, and the levels often share their equation.
    """
    if isinstance(layers, BedLayers):
        return layers.bed.answers
    assert isinstance(layers, BoundarySolver) and isinstance(layers.equation, BoundaryEquation)
    if plan.solver != MODIFIED:
        kept = kept_of(layers, *_for_stokes_boundary(plan))
        # A restart has no inverse to borrow, and Newton's steps must go on from it to the last bit.
        return kept._replace(offered=[]) if isinstance(kept, Legacy) and plan.uses_grid else kept
    tolerances = plan.space.options.tolerance, earlier.space.options.tolerance
    is_alike = plan.substep == earlier.substep and tolerances[0] == tolerances[1]
    is_alike = is_alike and np.array_equal(plan.space.boundary.points, earlier.space.boundary.points)
    return layers if is_alike and not layers.equation.gmres else None


def permeability_of(world: World, plan: Plan, flow: SteadyFlow) -> Array | None:
    """Return a cell's tensor, (2, 2), if it has one.

    It depends on the walls alone. So if the flow needs a grid, it comes from a Stokes flow that needs none.
    """
    if not has_permeability(plan.problem):
        return None
    if isinstance(flow, StokesFlow):
        return flow.permeability
    problem = replace(plan.problem, probes=plan.problem.probes[:0], features={}, effects=Effects())
    # The levels may share their panels and their tolerance, so they would not show this solve's error.
    options = replace(plan.settings.solver, tolerance=max(plan.space.options.tolerance / 1000, 1e-13))
    alone = replace(
        plan,
        case=replace(plan.case, problem=problem),
        split=Split(Potential(problem.domain, 0), False),
        space=replace(plan.space, options=options, counts=plan.case.panel_counts),
        solver=GRIDLESS,
        substep=stokes_substep(world, problem, plan.space),
    )
    flow = StokesFlow(steady_equations(world, alone, lambda _: None))
    flow.solver.close()
    return flow.permeability


def stokes_substep(world: World, problem: Problem, space: Discretization) -> float:
    """Return the substep that goes with the Stokes kernel's vanishing α."""
    return world.decide(1 / (problem.viscosity * slow_kernel(space).alpha ** 2))
