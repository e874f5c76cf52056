"""A sweep's members: their folders over restarts, and which are whose neighbours."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count, pairwise

from parinsefiem.base.exceptions import CaseError
from parinsefiem.output.sweeps import Member

from .values import Values, identity


def enlisted(asked: Sequence[Values], earlier: Sequence[Member]) -> list[Member]:
    """Return the members of a sweep that has these already. None is lost, and each keeps its folder."""
    if earlier and earlier[0].values.keys() != asked[0].keys():
        raise CaseError(
            f"a restart may add values, but must vary the same keys: {', '.join(earlier[0].values)}"
        )
    unmatched = defaultdict(list)
    for member in earlier:
        unmatched[identity(member.values)].append(member)
    folders, members, added = (f"member-{k:03d}" for k in count(len(earlier))), [], []
    for values in asked:
        if not (same := unmatched[identity(values)]):
            added.append(Member(next(folders), values))
        members.append(same.pop(0) if same else added[-1])
    return [*earlier, *added] if any(unmatched.values()) else members


def lines_along(key: str, members: Sequence[Member]) -> list[list[Member]]:
    """Return the sets of members that differ in this key alone, each in the sweep's order."""
    lines = defaultdict(list)
    for member in members:
        lines[identity(member.values | {key: None})].append(member)
    return list(lines.values())


def neighbours(members: Sequence[Member]) -> dict[str, list[Member]]:
    """Return, by folder, the members that are next to each along any numeric key."""
    found = defaultdict(list)
    for key in members[0].values:
        numeric = [member for member in members if isinstance(member.values[key], int | float)]
        for line in lines_along(key, numeric):
            for lower, higher in pairwise(sorted(line, key=lambda member: member.values[key])):
                found[lower.folder].append(higher)
                found[higher.folder].append(lower)
    return found
