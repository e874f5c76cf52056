"""A problem with its bodies somewhere else. Their conditions and patches go with them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parinsefiem.base.arrays import Array, cross
from parinsefiem.base.exceptions import ContactError
from parinsefiem.base.features import implementations
from parinsefiem.base.fields import Field, Mapped
from parinsefiem.flow.equations import FlowFeature
from parinsefiem.flow.problem import Problem
from parinsefiem.flow.walls import Wall
from parinsefiem.geometry.gaps import Gaps
from parinsefiem.geometry.ruler import MovedRuler

from .bodies import motions_of, vectors


class Placement(NamedTuple):
    """A curve's point z goes to turn · z + shift. Each array has one for each curve."""

    turns: Array
    shifts: Array

    @classmethod
    def of(cls, centers: Array, moves: Array) -> "Placement":
        """Turn the curves about their `centers`, and move them, by these displacements."""
        turns = np.exp(1j * moves[..., 2])
        return cls(turns, centers * (1 - turns) + vectors(moves))


def centers_of(problem: Problem) -> Array:
    return np.array([wall.center for wall in problem.walls], complex)


def placement_for(problem: Problem, pose: Array) -> Placement:
    """Return what takes a problem's curves from their first pose to this one, in the solver's frame."""
    return Placement.of(
        centers_of(problem), motions_of(problem).carrying(pose - motions_of(problem).first_pose)
    )


def _wall(wall: Wall, turn: complex, shift: complex) -> Wall:
    """Its velocities turn with it."""
    curve = wall.curve.moved(turn, shift)
    return replace(
        wall,
        curve=curve,
        center=turn * wall.center + shift,
        velocity=Mapped(wall.velocity, turn, turn, shift),
        ambient=Mapped(wall.ambient, turn, turn, shift),
        ruler=MovedRuler(wall.ruler, curve, turn, shift),
        corners=wall.corners.moved(turn, shift),
        members=[replace(member, center=turn * member.center + shift) for member in wall.members],
    )


def placed(problem: Problem, placement: Placement) -> Problem:
    """Return the problem with its bodies moved."""
    moves = {k: move for k, move in enumerate(zip(*map(np.ndarray.tolist, placement))) if move != (1, 0)}
    walls = [_wall(wall, *moves[k]) if k in moves else wall for k, wall in enumerate(problem.walls)]
    domain = replace(problem.domain, bodies=[walls[k].curve for k in problem.domain.body_numbers])

    def attach(wall: int, number: Field) -> Field:
        return Mapped(number, 1, *moves[wall]) if wall in moves else number

    features = dict(problem.features)
    for name, feature in implementations(FlowFeature, features).items():
        features[name] = feature.attached(features[name], attach)
    return replace(problem, kind=replace(problem.kind, domain=domain), walls=walls, features=features)


def by_curve(problem: Problem, forces: Array, turn: complex = 1) -> Array:
    """Return the load on each whole curve, from those on the problem's `names`. A curve may have turned."""
    loads = forces[: len(problem.walls)].copy()
    for (k, member), load in zip(problem.members, forces[len(loads) :]):
        loads[k] += load
        loads[k, 2] += cross(np.array(turn * (member.center - problem.walls[k].center)), vectors(load))
    return loads


def pushed(problem: Problem, force: complex) -> Array:
    """Return the loads on the free motions, of a uniform force on the fluid that their bodies displace."""
    loads = np.zeros((len(problem.walls), 3))
    if force:
        for k in problem.effects.free:
            curve, center = problem.walls[k].curve, problem.walls[k].center
            moment = cross(np.array(curve.centroid - center), np.array(force))
            loads[k] = (
                problem.domain.measure.enclosed(curve)
                * np.array([force.real, force.imag, moment])
                * motions_of(problem).is_free[k]
            )
    return loads


def in_words(problem: Problem, gaps: Gaps, curve: int, travelled: complex = 0j) -> tuple[str, str]:
    """Return the names of the two boundaries at a curve's gap, and its place."""
    first, second = (problem.walls[k].name for k in sorted((curve, gaps.others[curve]), reverse=True))
    other = "its own periodic image" if first == second else f"boundary.{second}"
    return f"boundary.{first} and {other}", problem.domain.place(gaps.places[curve] + travelled)


def too_close(
    problem: Problem, gaps: Gaps, curve: int, time: float, why: str, travelled: complex = 0j
) -> ContactError:
    names, place = in_words(problem, gaps, curve, travelled)
    return ContactError(
        f"At t = {time:.6g}, {names} would come within {max(gaps.widths[curve], 0):.2g} of each other near "
        f"{place}. {why} There is no model of contact."
    )
