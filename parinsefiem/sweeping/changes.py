"""What a sweep's restart may change. All the rows of its table must be of one problem."""

import hashlib
from collections.abc import Mapping
from typing import Any

from parinsefiem.case.settings import Settings

from .values import identity

Brief = dict[str, Any]

FREE = "output.", "solver.method", "solver.placement", "solver.memory_mb"  # and all keys that begin so
PATHS = "path", "copies"  # a file counts by its content


def _portable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _portable(part) for key, part in value.items() if key not in PATHS}
    if isinstance(value, list | tuple):
        return list(map(_portable, value))
    return "a function" if callable(value) else value


def in_brief(settings: Settings, files: Mapping[str, str]) -> Brief:
    """Return the numbers that a case states, and a digest of all else. Defaults are left out."""
    stated = {"a file that it reads": dict(files)}
    for section, content in _portable(settings.table(defaults=False)).items():
        stated |= (
            {f"{section}.{k}": v for k, v in content.items()}
            if isinstance(content, dict)
            else {section: content}
        )
    return {
        key: value
        if isinstance(value, int | float)
        else hashlib.sha256(identity({key: value}).encode()).hexdigest()[:16]
        for key, value in stated.items()
    }


def forbidden_change(then: Brief, now: Brief, follow: bool) -> str | None:
    """Return a key that has changed and may not.

    A steady member can be refined. A march can only go on for longer, and not if another began from its end.
    """
    is_steady = then.get("time.steady")
    goes_on = not (is_steady or follow) and now.get("time.end", 0) >= then.get("time.end", 0)
    free = (*FREE, *["solver.accuracy"] * bool(is_steady), *["time.end"] * goes_on)
    return next(
        (key for key in then | now if then.get(key) != now.get(key) and not key.startswith(free)), None
    )
